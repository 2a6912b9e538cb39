"""Axes that suit a parameter: linear, logarithmic or circular, with plain numbers as ticks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from fitkit.model.parameter import Parameter
from fitkit.report.figures.canvas import literal
from fitkit.space import Array, Interval

Side = Literal["x", "y"]

_HUGE = 1e100  # Log axes end here: a parameter that ran off would overflow Matplotlib's sums.


@dataclass(frozen=True)
class Scale:
    """How one parameter is drawn."""

    name: str
    log: bool = False
    periodic: bool = False
    bounds: Interval = (-math.inf, math.inf)

    @classmethod
    def of(cls, name: str, parameter: Parameter) -> "Scale":
        return cls(name, parameter.axis.log, parameter.periodic, parameter.bounds)

    @property
    def period(self) -> float:
        return self.bounds[1] - self.bounds[0]

    def label(self, most: int = 22) -> str:
        name = literal(self.name, most, lines=2)
        note = "(log scale)" if self.log else "(circular)" if self.periodic else ""
        gap = " " if len(name) + len(note) < most else "\n"
        return f"{name}{gap}{note}" if note else name

    def straight(self, values: Any) -> Array:
        """Values as they are spaced on the page."""
        return np.log(np.clip(values, 1 / _HUGE, _HUGE)) if self.log else np.asarray(values)

    def natural(self, values: Any) -> Array:
        limit = 1.2 * math.log(_HUGE)
        return np.exp(np.clip(values, -limit, limit)) if self.log else np.asarray(values)

    def near(self, values: Array, centre: float | Array) -> Array:
        """Angles on the turn of the circle around `centre`; other values as they are."""
        if not self.periodic:
            return values
        return values - self.period * np.floor((values - centre) / self.period + 0.5)

    def middle(self, values: Array) -> float:
        """The median, or the circular mean, of the values that are not NaN."""
        values = values[np.isfinite(values)]
        if not self.periodic:
            return float(np.median(values))
        turns = np.exp(2j * np.pi * (values - self.bounds[0]) / self.period)
        return float(self.bounds[0] + np.angle(turns.sum()) / (2 * np.pi) % 1 * self.period)

    def view(self, values: Array, margin: float = 0.07) -> Interval:
        """Limits that hold the finite values, even if they are all the same."""
        straight = self.straight(values[np.isfinite(values)])
        low, high = (straight.min(), straight.max()) if straight.size else (0.0, 0.0)
        size = 1.0 if self.log else max(abs(low), abs(high)) or 1.0
        room = margin * (high - low) if high - low > 1e-11 * size else 0.05 * size
        first, last = self.natural(np.array([low - room, high + room]))
        return float(first), float(last)

    def apply(self, axes: Axes, side: Side, view: Interval, ticks: int = 4) -> None:
        axes.set(**{f"{side}scale": "log" if self.log else "linear", f"{side}lim": view})
        axis = axes.xaxis if side == "x" else axes.yaxis
        axis.set_major_locator(_Ticks(ticks, self.log, crowds=side == "x"))
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_formatter(plain_number)


def plain_number(value: float, _position: object = None) -> str:
    """Without an offset or a power of ten in the corner, which readers miss."""
    if value and not 1e-4 <= abs(value) < 1e6:
        digits, power = f"{value:.14e}".split("e")
        text = f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
    else:
        text = f"{value + 0:.15g}"
    return text.replace("-", "\N{MINUS SIGN}")


class _Ticks(ticker.Locator):
    """A few round numbers. A log axis that spans little gets evenly spaced ones."""

    def __init__(self, most: int, log: bool, crowds: bool) -> None:
        self._most, self._log, self._crowds = most, log, crowds

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if self._log and vmax > 6 * vmin > 0:
            return self._powers(vmin, vmax)
        ticks = self._even(vmin, vmax, self._most)
        while self._crowds and len(ticks) > 2 and self._letters(ticks) > 5.5 * self._most:
            ticks = ticks[::2]
        return ticks

    @staticmethod
    def _letters(ticks: Sequence[float]) -> int:
        return len(ticks) * (max(len(plain_number(tick)) for tick in ticks) + 1)

    @staticmethod
    def _even(low: float, high: float, most: int) -> list[float]:
        ticks = ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        decimals = 3 - math.floor(math.log10(high - low))
        return [round(float(tick), decimals) + 0.0 for tick in ticks if low <= tick <= high]

    def _powers(self, low: float, high: float) -> list[float]:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for digits in ((1, 2, 5), (1, 3), (1,)):
            candidates = (float(f"{digit}e{power}") for power in powers for digit in digits)
            ticks = [tick for tick in candidates if low <= tick <= high]
            if len(ticks) <= self._most:
                return ticks
        return ticks[:: math.ceil(len(ticks) / self._most)]
