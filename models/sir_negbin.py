"""The SIR epidemic with overdispersed counts, whose variance is mean + mean**2 / size.

It builds on sir_poisson.py, which must lie beside it, and reads the same columns.
On this form of the negative binomial: Lloyd-Smith (2007), PLoS ONE 2:e180.
"""

import numpy as np
import sir_poisson
from scipy.special import gammaln

from fitkit import Parameter

parameters = {
    **sir_poisson.parameters,
    "size": Parameter(bounds=(0.1, 1000), plausible=(2, 50)),
}
response = "in_bed"
prepare = sir_poisson.prepare


def log_likelihood(params, data):
    mean, count, size = sir_poisson.infected(params, data["day"]), data["in_bed"], params["size"]
    ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
    return ways - size * np.log1p(mean / size) - count * np.log1p(size / mean)


def simulate(params, data, rng):
    mean, size = sir_poisson.infected(params, data["day"]), params["size"]
    return rng.negative_binomial(size, size / (size + mean))
