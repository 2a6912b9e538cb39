"""Working memory for a colour or an orientation: a noisy memory, or else a guess.

Column: error (the response minus the target, in radians).
Zhang & Luck (2008), Nature 453:233.
"""

import numpy as np
from scipy.special import i0e

from fitkit import Parameter

parameters = {
    "bias": Parameter(bounds=(-np.pi, np.pi), periodic=True),
    "kappa": Parameter(bounds=(0.1, 200), plausible=(2, 30)),
    "guess": Parameter(bounds=(0, 1), plausible=(0.01, 0.5)),
}
response = "error"


def prepare(data):
    return {"error": data["error"].to_numpy()}


def log_likelihood(params, data):
    kappa, guess = params["kappa"], params["guess"]
    # The von Mises density times 2 pi, in a form that cannot overflow.
    remembered = np.exp(kappa * (np.cos(data["error"] - params["bias"]) - 1)) / i0e(kappa)
    return np.log(((1 - guess) * remembered + guess) / (2 * np.pi))


def simulate(params, data, rng):
    n = len(data["error"])
    remembered = rng.vonmises(params["bias"], params["kappa"], n)
    return np.where(rng.random(n) < params["guess"], rng.uniform(-np.pi, np.pi, n), remembered)
