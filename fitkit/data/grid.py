"""A file's cells before any has a type: the form that text files and workbooks share."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitkit import limits

Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Words = NDArray[np.object_]

# Rows become codes a batch at a time, so that only one batch's strings are alive at once.
BATCH_CELLS = 20_000
_INVISIBLE = "\ufeff\u200b\u200e\u200f"


class StoredNumber(str):
    """A number that a workbook holds as a number, so that its decimal mark is beyond doubt."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """Cells as indices into `words`, so that work is done per word and not per cell."""

    codes: Integers  # (rows, columns); 0 is a blank cell
    words: Words  # may hold a word more than once
    lines: Integers  # where each row starts in the file, from 1
    widths: Integers  # how many cells each row had, blank ones included
    noun: str = "line"  # what the user calls a row: a workbook has no lines
    separator: str = ""
    quotes_first_cell: bool = False

    def row(self, index: int) -> list[str]:
        return list(self.words[self.codes[index]])

    def take(self, rows: Mask | slice) -> "Grid":
        return replace(
            self, codes=self.codes[rows], lines=self.lines[rows], widths=self.widths[rows]
        )


def build_grid(batches: Iterable[tuple[Sequence[Sequence[Any]], Integers]], name: str) -> Grid:
    """Gather batches of (rows, their lines). A cell is text, or a float from a workbook."""
    words = [""]
    blocks, lines, widths = [], [np.empty(0, int)], [np.empty(0, int)]
    height = width = 0
    for rows, row_lines in batches:
        lengths = np.fromiter(map(len, rows), int, len(rows))
        height, width = height + len(rows), max(width, int(lengths.max()))
        check_shape(height, width, name)
        block = np.zeros((len(rows), lengths.max()), np.int32)
        block[np.arange(lengths.max()) < lengths[:, None]] = _encode(rows, lengths.sum(), words)
        blocks.append(block)
        lines.append(row_lines)
        widths.append(lengths)
    codes = np.zeros((height, width), np.int32, order="F")
    top = 0
    for block in blocks:
        codes[top : top + len(block), : block.shape[1]] = block
        top += len(block)
    return Grid(codes, np.array(words, object), np.concatenate(lines), np.concatenate(widths))


def check_shape(rows: int, columns: int, name: str) -> None:
    limits.check_limit(limits.COLUMNS, columns, name)
    limits.check_limit(limits.ROWS, rows, name)
    limits.check_limit(limits.CELLS, rows * columns, name)


def _encode(rows: Sequence[Sequence[Any]], count: int, words: list[str]) -> Integers:
    """The codes of the rows' cells, in order. Their words are appended to `words`."""
    codes, distinct = pd.factorize(np.fromiter(chain.from_iterable(rows), object, count))
    tidy = list(map(str.strip if _is_ascii(distinct) else _tidy, distinct))
    numbers = np.arange(len(words), len(words) + len(tidy))
    numbers[np.array(tidy, object) == ""] = 0
    words.extend(tidy)
    return numbers[codes]


def _is_ascii(cells: Words) -> bool:
    try:
        return "".join(cells).isascii()
    except TypeError:
        return False


def _tidy(cell: str | float) -> str:
    if isinstance(cell, str):
        text = unicodedata.normalize("NFC", cell).replace("\u00a0", " ")
        return text.strip().strip(_INVISIBLE).strip()
    is_whole = abs(cell) < 2**53 and cell == int(cell)
    return StoredNumber(int(cell) if is_whole else repr(cell))
