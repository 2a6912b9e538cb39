"""A table as a netCDF group and back, whatever its columns are called or hold."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fitkit.data.frame import DOUBTS
from fitkit.space import Array

ROW = "row"
_TAKEN = (ROW, "fitkit_group")
_UNSAFE = re.compile(r"^[\s._]|\s$|[/%\x00-\x1f\x7f\ud800-\udfff]")
_UNSTORABLE_TEXT = re.compile("[\x00\ud800-\udfff]")


def frame_to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    variables: dict[str, xr.Variable] = {}
    for position, (name, column) in enumerate(frame.items()):
        key = _variable_name(str(name))
        while key in variables or key in _TAKEN:
            key += "_"
        values, form = _encode(column)
        attrs = {"column": _as_json(name), "position": position, "form": form}
        variables[key] = xr.Variable(ROW, values, {**attrs, "pandas_dtype": str(column.dtype)})
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = np.array([_as_json(each) for each in column.cat.categories], dtype=object)
            attrs = {"ordered": int(column.cat.ordered)}
            variables[f"%levels{position}"] = xr.Variable(f"%level{position}", levels, attrs)
    doubts = frame.attrs.get(DOUBTS)
    return xr.Dataset(variables, attrs={DOUBTS: json.dumps(doubts)} if doubts else {})


def dataset_to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    stored = [each for each in dataset.data_vars.values() if "position" in each.attrs]
    stored.sort(key=lambda each: each.attrs["position"])
    columns = {position: _decode(each, dataset) for position, each in enumerate(stored)}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(dataset.sizes.get(ROW, 0)))
    frame.columns = pd.Index([json.loads(each.attrs["column"]) for each in stored])
    if DOUBTS in dataset.attrs:
        frame.attrs[DOUBTS] = json.loads(dataset.attrs[DOUBTS])
    return frame


def _variable_name(name: str) -> str:
    """The name itself where netCDF allows it; else escaped as in a URL (`mg%2Fkg`)."""
    return _UNSAFE.sub(lambda found: f"%{ord(found[0]):02X}", name[:200]) or "%"


def _as_json(cell: Any) -> str:
    if cell is pd.NA or cell is pd.NaT:
        return "null"
    return json.dumps(
        cell, default=lambda odd: odd.tolist() if hasattr(odd, "tolist") else str(odd)
    )


def _encode(column: pd.Series) -> tuple[Array, str]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy(), "native"
    blank = column.isna().to_numpy()
    if column.dtype.kind in "Mm":
        return np.where(blank, "", column.astype(str).to_numpy(dtype=object)), "time"
    cells = column.to_numpy(dtype=object)
    if _is_plain_text(cells[~blank]) and not isinstance(column.dtype, pd.CategoricalDtype):
        return np.where(blank, "", cells), "text"
    return np.array([_as_json(cell) for cell in column.astype(object)], dtype=object), "json"


def _is_plain_text(cells: Array) -> bool:
    """Whether the empty string is free to stand for a blank cell."""
    if not all(isinstance(cell, str) and cell for cell in cells):
        return False
    return not _UNSTORABLE_TEXT.search("".join(cells))


def _decode(variable: xr.DataArray, dataset: xr.Dataset) -> pd.Series:
    form, dtype = variable.attrs["form"], variable.attrs["pandas_dtype"]
    if form == "native":
        return pd.Series(variable.to_numpy())
    cells = pd.Series(variable.to_numpy().astype(object), dtype=object)
    if form == "json":
        cells = pd.Series([json.loads(cell) for cell in cells], dtype=object)
    else:
        cells = cells.mask(cells == "")
    if dtype == "category":
        stored = dataset[f"%levels{variable.attrs['position']}"]
        levels = [json.loads(each) for each in stored.to_numpy()]
        return cells.astype(pd.CategoricalDtype(levels, bool(stored.attrs["ordered"])))
    if form == "time" and dtype.startswith("datetime64"):
        cells = pd.to_datetime(cells, format="ISO8601", utc="," in dtype)
    try:
        return cells.astype(dtype).mask(cells.isna()) if dtype == "str" else cells.astype(dtype)
    except (TypeError, ValueError, ImportError):  # A type that this pandas does not have.
        return cells
