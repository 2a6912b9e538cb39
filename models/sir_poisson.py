"""An SIR epidemic in a closed population, with Poisson counts of those who are ill.

Columns: day (rising; the epidemic is seeded on day 0) and in_bed.
Kermack & McKendrick (1927), Proceedings of the Royal Society A 115:700.
"""

import math

import numpy as np
from scipy.integrate import odeint
from scipy.special import gammaln

from fitkit import Parameter

parameters = {
    "beta": Parameter(bounds=(0.1, 10), plausible=(1, 3)),
    "gamma": Parameter(bounds=(0.05, 5), plausible=(0.2, 1)),
    "i0": Parameter(bounds=(0.01, 20), plausible=(0.2, 3)),
}
response = "in_bed"

POPULATION = 763


def prepare(data):
    return {name: data[name].to_numpy() for name in ("day", "in_bed")}


def infected(params, days):
    """Solved for log S and log I, which keeps both positive and accurate however small."""
    beta, gamma, i0 = params["beta"] / POPULATION, params["gamma"], params["i0"]

    def growth(logs, _day):
        return -beta * math.exp(logs[1]), beta * math.exp(logs[0]) - gamma

    # A loose tolerance would make the likelihood rough.
    logs = odeint(growth, np.log([POPULATION - i0, i0]), [0, *days], rtol=1e-10, atol=1e-10)
    return np.exp(logs[1:, 1])


def log_likelihood(params, data):
    mean, count = infected(params, data["day"]), data["in_bed"]
    return count * np.log(mean) - mean - gammaln(count + 1)


def simulate(params, data, rng):
    return rng.poisson(infected(params, data["day"]))
