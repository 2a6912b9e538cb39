"""The columns along which responses are summarised: `x` and `hue`, by their levels or in bins."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitkit import limits
from fitkit.space import Array

_FEW_LEVELS = 24  # are never binned
_FEW_HUES = 8
_FULL_LEVELS, _FULL = 60, 20  # nor are this many, if a group has this many rows at each
_DAY = pd.Timedelta(days=1)


def plain_values(column: Any) -> Array:
    """Numbers, flags and dates (in days) as floats, and the rest as text. Blanks stay blank."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column.astype(float, copy=False)
    series = pd.Series(column).infer_objects()
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object).infer_objects()
    if series.dtype.kind == "M":
        series = (series.dt.tz_localize(None) - pd.Timestamp(0)) / _DAY
    if series.dtype.kind in "biuf" or series.isna().all():
        return series.to_numpy(float, na_value=np.nan)
    return series.astype(object).mask(series.isna(), "").to_numpy(str)


def is_blank(values: Array) -> Array:
    return np.isnan(values) if values.dtype.kind == "f" else values == ""


def typed(value: Any) -> Any:
    """1.0 as 1, for a label."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


class Axis(NamedTuple):
    """The places along one column. Without a column there is one place, which holds every row."""

    name: str | None = None
    places: tuple[Any, ...] = (None,)  # the levels, or each bin's typical value
    edges: tuple[float, ...] = ()  # one more than the bins; the outer bins are open
    is_date: bool = False

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.places[0], float)

    def codes(self, values: Array) -> Array:
        """Each value's place, or -1 if it has none."""
        if self.edges:
            return np.where(np.isnan(values), -1, np.digitize(values, self.edges[1:-1]))
        if self.is_numeric != (values.dtype.kind == "f"):
            return np.full(values.shape, -1)
        return pd.Index(self.places).get_indexer(values.ravel()).reshape(values.shape)

    def value(self, place: int) -> Any:
        """As JSON and tables of results hold it."""
        return self._shown(self.places[place])

    def span(self, place: int) -> list[Any] | None:
        return [*map(self._shown, self.edges[place : place + 2])] if self.edges else None

    def label(self, place: int) -> str:
        """Such as "12.5", "left" or "11 to <21"."""
        ends = self.span(place) or [self.value(place)]
        digits = 4 if self.edges else 6
        is_open = place < len(self.places) - 1
        return (" to <" if is_open else " to ").join(
            f"{x:.{digits}g}" if isinstance(x, float) else str(x) for x in ends
        )

    def _shown(self, value: Any) -> Any:
        if not self.is_date:
            return typed(value)
        return str((pd.Timestamp(0) + value * _DAY).round("s")).removesuffix(" 00:00:00")


def x_axis(name: str, values: Array, groups: int, bins: int | None, *, of_choices: bool) -> Axis:
    """Levels if they are few or well filled, or if they are the times of a measured series."""
    values = values[~is_blank(values)]
    levels, rows = np.unique(values), len(values) / groups
    if values.dtype.kind != "f":
        limits.check_limit(limits.PLACES, len(levels), f"Column {name!r}")
        return by_level(name, values)
    if bins is None:
        is_filled = len(levels) <= _FULL_LEVELS and rows >= _FULL * len(levels)
        is_series = not of_choices and len(levels) <= limits.PLACES.most and _on_a_grid(levels)
        if len(levels) <= _FEW_LEVELS or is_filled or is_series:
            return by_level(name, values)
    return _by_quantile(name, values, bins or int(np.clip(rows / 5, 5, 10)))


def hue_axis(name: str, values: Array) -> Axis:
    """Levels, or thirds of a measurement."""
    values = values[~is_blank(values)]
    count = len(np.unique(values))
    if values.dtype.kind == "f" and count > _FEW_HUES:
        return _by_quantile(name, values, 3)
    limits.check_limit(limits.HUES, count, f"Column {name!r}")
    return by_level(name, values)


def by_level(name: str, values: Array) -> Axis:
    """Numbers in their order, and words as they first appear."""
    levels = np.unique(values) if values.dtype.kind == "f" else pd.unique(values)
    return Axis(name, tuple(levels.tolist()))


def histogram_axis(name: str, values: Array, rows: int, circle: tuple[float, ...] = ()) -> Axis:
    """Bins of equal width over nearly all of the values; whole numbers stay within one bin."""
    count = int(np.clip(2.5 * rows ** (1 / 3), 5, 30))
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.001, 0.999])
    if circle:
        edges = np.linspace(circle[0], circle[1], (count * 3 // 2 | 1) + 1)
    elif (step := _grid_step(np.unique(values))) is not None:
        width = step * np.ceil((high - low + step) / step / count)
        edges = np.arange(values[values >= low].min() - step / 2, high + width, width)
    else:
        edges = _round_edges(low, high, count)
    return Axis(name, tuple(((edges[1:] + edges[:-1]) / 2).tolist()), tuple(edges.tolist()))


def _round_edges(low: float, high: float, count: int) -> Array:
    wanted = (high - low) / count or abs(high) or 1.0
    widths = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(wanted))
    width = widths[np.abs(np.log(widths / wanted)).argmin()]
    return width * np.arange(np.floor(low / width), np.floor(high / width) + 2)


def _grid_step(levels: Array) -> float | None:
    """The spacing of which every gap is a multiple, as with counts or rounded measurements."""
    if len(levels) < 2:
        return 1.0
    gaps = np.diff(levels) / np.diff(levels).min()
    is_even = np.allclose(gaps, gaps.round(), rtol=0, atol=1e-6)
    return float(np.diff(levels).min()) if is_even else None


def _on_a_grid(levels: Array) -> bool:
    step = _grid_step(levels)
    return step is not None and np.ptp(levels) / step < 2 * len(levels)


def _by_quantile(name: str, values: Array, bins: int) -> Axis:
    """Bins with about equally many rows. Each edge is a value, and belongs to the bin above it."""
    ordered = np.sort(values)
    starts = np.unique(ordered[np.arange(bins) * len(ordered) // bins])
    codes = np.digitize(values, starts[1:])
    means = np.bincount(codes, values) / np.bincount(codes)
    return Axis(name, tuple(means.tolist()), (*starts.tolist(), float(ordered[-1])))
