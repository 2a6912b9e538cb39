"""The one way in for data: from a file or a DataFrame to a `Table`."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitkit.data.cells import Cells
from fitkit.data.columns import Column, as_text, convert, shown_marks
from fitkit.data.dates import date_labels
from fitkit.data.frame import DOUBTS
from fitkit.data.grid import Grid, Words, check_shape
from fitkit.data.layout import find_table
from fitkit.data.names import find_column
from fitkit.data.options import ReadOptions
from fitkit.data.remarks import look_alikes
from fitkit.data.sources import open_source
from fitkit.data.totals import check_totals
from fitkit.errors import InputError
from fitkit.wording import listed, named, quoted

_DOUBTS_IN_FULL = 3


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    notes: tuple[str, ...]  # what was guessed, for standard error
    labels: dict[str, Words]  # by the name asked for: each row's cell as text, "" if blank


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    options: ReadOptions | Mapping[str, Any] | None = None,
    *,
    labels: Sequence[str] = (),
) -> Table:
    """Read a table. `labels` names the columns whose cells identify groups."""
    options = ReadOptions.of(options)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, options, labels, "The data")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data must be a file's path or a pandas DataFrame, not {type(source).__name__}. "
            "Wrap arrays as pandas.DataFrame({'x': x, 'y': y})."
        )
    path, notes = Path(source).expanduser(), list[str]()
    content = open_source(path, options, notes)
    if isinstance(content, pd.DataFrame):
        return _from_frame(content, options, labels, path.name)
    return _from_grid(content, options, labels, path.name, notes)


def _from_grid(
    grid: Grid, options: ReadOptions, labels: Sequence[str], name: str, notes: list[str]
) -> Table:
    positions, body = find_table(grid, options, name, notes)
    typed = {column: Cells.of(body, column, index) for column, index in positions.items()}
    label_columns = {label: find_column(typed, label) for label in labels}
    text = {find_column(typed, column) for column in options.text}
    cells = {column: _without_missing(each, options) for column, each in typed.items()}
    guessed = [each for column, each in cells.items() if column not in text]
    marks = {mark for each in guessed for mark in shown_marks(each)}
    columns = {
        column: as_text(each) if column in text else convert(each, options, marks)
        for column, each in cells.items()
    }
    check_totals(guessed, columns, name, notes)
    as_typed = {}
    for label, column in label_columns.items():
        columns[column], as_typed[label] = _as_labels(cells[column], columns[column])
    frame = pd.DataFrame({column: each.values for column, each in columns.items()}, copy=False)
    if doubts := {key: f"{name}, {each.doubt}" for key, each in columns.items() if each.doubt}:
        frame.attrs[DOUBTS] = doubts
    notes += _column_notes(columns)
    return Table(frame, tuple(f"{name}: {note}" for note in notes), as_typed)


def _without_missing(cells: Cells, options: ReadOptions) -> Cells:
    """Blank the words that the user named. A code like -999 also stands for -999.0."""
    if not options.missing:
        return cells
    blank = cells.among(set(options.missing))
    for code in options.missing:
        if re.fullmatch(r"-?\d+([.,]0+)?", code):
            spelling = re.compile(re.split("[.,]", code)[0] + r"([.,]0+)?")
            blank |= np.fromiter(map(spelling.fullmatch, cells.words), bool, len(blank))
    return cells.without(blank)


def _as_labels(cells: Cells, column: Column) -> tuple[Column, Words]:
    """Labels stay as typed, but for the locale's spelling of decimals, dates and truth."""
    if column.labels is not None and not cells.markers.any():
        words = column.labels
        is_code = any(re.match(r"0\d|\d{16}", word) for word in words)
        if not is_code and len(set(words)) == pd.Series(column.values).nunique():
            return column, cells.spread(np.array(list(map(str, words)), object), "")
    text = as_text(cells)
    text.notes = look_alikes(cells)
    return text, cells.spread(np.array(list(map(str, cells.words)), object), "")


def _column_notes(columns: dict[str, Column]) -> list[str]:
    notes = []
    if commas := [name for name, column in columns.items() if column.decimal_comma]:
        where = named("column", commas, quote=True)
        notes.append(f"The comma is a decimal mark in {where} (--decimal).")
    if marked := [name for name, column in columns.items() if column.read_as_blank]:
        words = sorted({word for name in marked for word in columns[name].read_as_blank})
        notes.append(
            f"Read {listed(words, quote=True)} as blank in {named('column', marked, quote=True)}."
        )
    notes += [note for column in columns.values() for note in column.notes]
    doubtful = [name for name, column in columns.items() if column.doubt]
    notes += [f"On {columns[name].doubt}" for name in doubtful[:_DOUBTS_IN_FULL]]
    if doubtful:
        notes.append(f"Until then, a model cannot use {named('column', doubtful, quote=True)}.")
    return notes


def _from_frame(
    source: pd.DataFrame, options: ReadOptions, labels: Sequence[str], name: str
) -> Table:
    """Types are already settled here, so cells are left as they are."""
    check_shape(len(source), len(source.columns), name)
    if source.columns.nlevels > 1:
        raise InputError(f"{name} has several levels of column names. Join them into one.")
    if given := [key for key, value in vars(options).items() if value not in (None, ())]:
        raise InputError(
            f"{name} is not text or a workbook, so the {named('option', given)} cannot apply. "
            "Make the change in pandas instead."
        )
    index = [level for level in source.index.names if level is not None and level not in source]
    frame = pd.DataFrame(source.reset_index(index) if index else source).reset_index(drop=True)
    frame = frame.copy()
    frame.columns = pd.Index([str(column) for column in frame.columns])
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{name} has two columns named {quoted(twice)}. Rename or drop one.")
    if not len(frame):
        raise InputError(f"{name} has no rows. Check the step that made or filtered it.")
    return Table(frame, (), {key: _labels(frame[find_column(frame, key)]) for key in labels})


def _labels(column: pd.Series) -> Words:
    rows, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex) and distinct.tz is None:
        distinct = date_labels(distinct.to_numpy())
    return np.array([*map(str, distinct), ""], object)[rows]
