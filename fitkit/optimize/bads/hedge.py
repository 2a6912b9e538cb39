"""Chooses among the search strategies by their recent gains."""

import math

import numpy as np
from scipy.special import ndtr

_FLOOR = 0.125  # the least probability of any strategy


class Hedge:
    def __init__(self, scores: list[float], dim: int, tolerance: float) -> None:
        self._scores = scores
        self._decay = 0.1 ** (1 / (2 * dim))
        self._sharpness = 1e-3 / tolerance

    def probabilities(self) -> list[float]:
        top = max(self._scores)
        weights = [math.exp(self._sharpness * (score - top)) for score in self._scores]
        share = (1 - _FLOOR * len(weights)) / sum(weights)
        return [_FLOOR + share * weight for weight in weights]

    def choose(self, rng: np.random.Generator) -> int:
        left = rng.random()
        for index, probability in enumerate(self.probabilities()):
            left -= probability
            if left < 0:
                return index
        return 0

    def reward(self, index: int, gain: float) -> None:
        probability = self.probabilities()[index]
        self._scores = [self._decay * score for score in self._scores]
        self._scores[index] += min(gain / probability, 1e300)


def expected_gain(gain: float, sd: float) -> float:
    """The mean of max(0, true gain), when the gain is known to within `sd`."""
    if not (math.isfinite(gain) and math.isfinite(sd)):
        return 0.0
    if abs(gain) >= 30 * sd:
        return max(gain, 0.0)
    z = gain / sd
    return gain * float(ndtr(z)) + sd * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
