"""Information criteria from a maximum log-likelihood, k free parameters and n observations."""

import math


def aic(log_likelihood: float, k: int) -> float:
    return 2 * k - 2 * log_likelihood


def aicc(log_likelihood: float, k: int, n: int) -> float:
    """NaN unless n > k + 1: below that the correction is infinite, or rewards parameters."""
    if k == 0:
        return aic(log_likelihood, k)
    return aic(log_likelihood, k) + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.nan


def bic(log_likelihood: float, k: int, n: int) -> float:
    return k * math.log(n) - 2 * log_likelihood if n > 0 else math.nan
