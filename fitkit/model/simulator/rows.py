"""Pick rows from a simulator's data and read its responses, whatever shape `prepare` gave them."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fitkit.errors import InputError, did_you_mean
from fitkit.model.definition import Model
from fitkit.model.preparing import run_prepare
from fitkit.model.user_code import call
from fitkit.space import Array

Columns = dict[str, Array]


def draw_responses(
    model: Model, params: dict[str, float], data: Any, rng: np.random.Generator
) -> Columns:
    """Call `simulate`, and return one array for each name in `response`."""
    assert model.simulate is not None
    names = model.response
    drawn = call(model.simulate, "simulate", params, model.converter.arguments(params), data, rng)
    if isinstance(drawn, Mapping | pd.DataFrame):
        parts = [drawn[name] for name in names if name in drawn]
    elif isinstance(drawn, tuple):
        parts = list(drawn)
    elif np.ndim(drawn) == 2:
        parts = list(np.asarray(drawn).T)
    else:
        parts = [drawn]
    arrays = [np.asarray(part) for part in parts]
    shapes = {array.shape for array in arrays}
    if len(arrays) != len(names) or len(shapes) != 1 or arrays[0].ndim != 1:
        wanted = "an array" if len(names) == 1 else f"a dict of arrays with the keys {list(names)}"
        raise InputError(
            f"simulate of model {model.name!r} returned {_describe(drawn)}. "
            f"Return {wanted}, with one response for each row of the data that it is given."
        )
    return dict(zip(names, arrays, strict=True))


def _describe(value: Any) -> str:
    if isinstance(value, Mapping | pd.DataFrame):
        return f"a {type(value).__name__} with the keys {list(value)}"
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    return "nothing" if value is None else f"a {type(value).__name__}"


def count_rows(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def column_of(data: Any, name: str) -> Array | None:
    """The column, key or attribute of that name, where `data` has one."""
    try:
        found = data[name] if isinstance(data, Mapping | pd.DataFrame) else getattr(data, name)
    except (KeyError, AttributeError):
        return None
    return np.asarray(found) if isinstance(found, np.ndarray | pd.Series | list) else None


def require_column(model: Model, frame: pd.DataFrame, name: str) -> Array:
    column = column_of(frame, name)
    if column is None:
        raise InputError(
            f"the response of model {model.name!r} is {name!r}, but the data's columns are "
            f"{', '.join(map(str, frame.columns))}.{did_you_mean(name, frame.columns)}"
        )
    return column


def take_rows(data: Any, n: int, rows: Array) -> Any:
    """`data` with `rows` picked from everything in it that has n rows."""

    def take(part: Any) -> Any:
        if isinstance(part, pd.DataFrame | pd.Series):
            return part.take(rows).reset_index(drop=True)
        return [part[row] for row in rows.tolist()] if isinstance(part, list) else part[rows]

    return _map_row_parts(data, n, take)


def row_arrays(data: Any, n: int) -> list[Array]:
    """Everything in `data` that has n rows."""
    parts: list[Any] = []
    _map_row_parts(data, n, parts.append)
    tables = [part for part in parts if isinstance(part, pd.DataFrame)]
    others = [part for part in parts if not isinstance(part, pd.DataFrame)]
    others += [column for table in tables for _, column in table.items()]
    return [np.fromiter(x, object) if isinstance(x, list) else np.asarray(x) for x in others]


def _map_row_parts(data: Any, n: int, change: Callable[[Any], Any]) -> Any:
    if _has_rows(data):
        return change(data) if len(data) == n else data
    if isinstance(data, Mapping):
        return {key: _map_row_parts(value, n, change) for key, value in data.items()}
    if isinstance(data, tuple):
        parts = [_map_row_parts(value, n, change) for value in data]
        return data._make(parts) if hasattr(data, "_make") else tuple(parts)
    if getattr(data, "__dict__", None) and not callable(data) and _holds_rows(vars(data), n):
        twin = copy.copy(data)
        vars(twin).update(_map_row_parts(vars(data), n, change))
        return twin
    return data


def _holds_rows(attributes: dict[str, Any], n: int) -> bool:
    return any(_has_rows(x) and len(x) == n for x in attributes.values())


def _has_rows(value: Any) -> bool:
    return isinstance(value, list) or getattr(value, "ndim", 0) > 0


def same_responses(first: Array, second: Array) -> Array:
    """Equality, forgiving the round-off that binning leaves: 3 * 0.1 is 0.3."""
    if first.dtype.kind == second.dtype.kind == "f":
        return (first == second) | (np.abs(first - second) < 1e-9 * np.abs(second))
    return np.asarray(first == second, dtype=bool)


def identical(first: Array, second: Array) -> bool:
    """Whether two arrays hold the same values, counting blank cells as equal."""
    if first.shape != second.shape:
        return False
    blank = pd.isna(first)
    return np.array_equal(blank, pd.isna(second)) and np.array_equal(first[~blank], second[~blank])


def keeps_rows(prepare: Callable[[pd.DataFrame], Any], frame: pd.DataFrame, n: int) -> bool:
    """Whether row i of the prepared data is row i of `frame`.

    Reversing the frame then reverses a prepared column, which it would not if `prepare` sorted.
    """
    if n != len(frame):
        return False
    both_ways = (frame.copy(), frame.iloc[::-1].reset_index(drop=True))
    forward, backward = (row_arrays(run_prepare(prepare, x), n) for x in both_ways)
    pairs = zip(forward, backward, strict=False)
    telling = [(ahead, back) for ahead, back in pairs if not identical(ahead, ahead[::-1])]
    return not telling or any(identical(ahead[::-1], back) for ahead, back in telling)
