"""The record of a run's evaluations."""

from array import array
from dataclasses import dataclass

import numpy as np

from fitkit.optimize.estimate import Estimate
from fitkit.optimize.protocol import Step
from fitkit.space import Array


@dataclass(frozen=True)
class Trace:
    """Every evaluation in order, in the user's units. A failed point's value is +inf."""

    x: Array
    value: Array
    sd: Array
    step: list[Step]


class TraceRecorder:
    """Grows a trace at a few bytes per evaluation."""

    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._numbers = array("d")
        self._steps: list[Step] = []

    def add(self, x: Array, outcome: Estimate, step: Step) -> None:
        self._numbers.frombytes(x.tobytes())
        self._numbers.extend(outcome)
        self._steps.append(step)

    def finish(self) -> Trace:
        rows = np.array(self._numbers).reshape(-1, self._dim + 2)
        return Trace(rows[:, :-2], rows[:, -2], rows[:, -1], self._steps)
