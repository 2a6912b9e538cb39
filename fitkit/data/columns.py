"""Giving each column a type: numbers, true and false, dates or text."""

import re
import shlex
import unicodedata
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fitkit.data.dates import date_labels, is_date, read_dates
from fitkit.data.grid import Grid, Integers, Mask, Words
from fitkit.data.markers import MISSING, TRUTH
from fitkit.data.numbers import OTHER_MARK, TWO_WAYS, Spelling, is_number, spell, to_numbers
from fitkit.data.options import ReadOptions
from fitkit.data.wording import listed, quoted

# With fewer numbers than this among its words, a column is plainly text.
_DOUBTFUL_SHARE = 0.1
_MOST_CATEGORIES = 1000
_MARK_NAMES = {".": "point", ",": "comma"}
_LEADING_ZERO = re.compile(r"^0\d+$", re.MULTILINE)


@dataclass(frozen=True)
class Cells:
    """One column: its distinct words, and for each row the index of its word (-1 if blank)."""

    name: str
    words: Words
    rows: Integers
    grid: Grid

    @classmethod
    def of(cls, grid: Grid, name: str, position: int) -> "Cells":
        rows, codes = pd.factorize(grid.codes[:, position])
        return cls(name, grid.words[codes], rows.astype(np.int32), grid).without(codes == 0)

    def without(self, blank: Mask) -> "Cells":
        if not blank.any():
            return self
        renumbered = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1).astype(np.int32)
        return replace(self, words=self.words[~blank], rows=renumbered[self.rows])

    def among(self, words: frozenset[str] | set[str]) -> Mask:
        return np.fromiter(map(words.__contains__, self.words), bool, len(self.words))

    @cached_property
    def markers(self) -> Mask:
        """Which words stand for a missing value, should the column not be text."""
        lower = map(str.lower, self.words)
        return np.fromiter(map(MISSING.__contains__, lower), bool, len(self.words))

    @cached_property
    def present(self) -> "Cells":
        return self.without(self.markers)

    @cached_property
    def has_blanks(self) -> bool:
        return bool((self.rows < 0).any())

    @cached_property
    def spellings(self) -> list[Spelling]:
        """The words as numbers with a decimal point and, if that may matter, with a comma."""
        has_stored = not self.grid.separator
        if not is_number(self.words[0]) and not any(map(is_number, self.words[:: self._step])):
            return []
        joined = "".join(self.words)
        marks = "." if "," not in joined else ".," if "." in joined else ","
        return [spell(self.words, mark, has_stored=has_stored) for mark in marks]

    @property
    def _step(self) -> int:
        return 1 + len(self.words) // _MOST_CATEGORIES

    def spread(self, values: np.ndarray, blank: Any) -> np.ndarray:
        """From one value per word to one per row."""
        if self.has_blanks:
            values = np.append(values, np.array([blank], values.dtype))
        return values[self.rows]

    def count(self, words: Mask) -> int:
        return int(self.spread(words, False).sum())

    def line(self, words: Mask) -> int:
        return int(self.grid.lines[np.argmax(self.spread(words, False))])

    def first(self, words: Mask) -> str:
        """The place and content of the first cell with one of these words."""
        word = self.words[np.argmax(words)]
        return f"{self.grid.noun} {self.line(words)}, column {quoted(self.name)}: {quoted(word)}"

    @property
    def keep_as_text(self) -> str:
        return f"--text {_as_argument(self.name)}"


@dataclass
class Column:
    values: np.ndarray
    labels: Words | None = None  # per word, where another locale would have typed them otherwise
    doubt: str = ""  # why a model must not use the column as it stands
    notes: list[str] = field(default_factory=list)
    decimal_comma: bool = False


def _as_argument(word: str) -> str:
    return shlex.quote(word) if word.isprintable() and len(word) <= 40 else quoted(word)


def shown_marks(cells: Cells) -> set[str]:
    """The decimal mark that a column of numbers proves, if it does."""
    spellings = cells.present.spellings if len(cells.present.words) else []
    return {each.mark for each in spellings if each.valid.all() and each.shows_mark()}


def as_text(cells: Cells) -> Column:
    return Column(cells.spread(cells.words, np.nan))


def convert(cells: Cells, options: ReadOptions, file_marks: set[str]) -> Column:
    """`file_marks` are the decimal marks that the file's columns prove."""
    present = cells.present
    if not len(present.words):
        column: Column | None = Column(np.full(len(cells.rows), np.nan))
    else:
        column = (_as_truth(present) or _as_numbers(present, options, file_marks)) or _as_dates(
            present, options
        )
    if column is None:
        return replace(as_text(cells), notes=_text_notes(cells))
    if column.doubt:
        return replace(as_text(cells), doubt=column.doubt)
    if cells.markers.any():
        markers = listed(sorted(set(cells.words[cells.markers])), quote=True)
        column.notes.append(f"In column {quoted(cells.name)}, {markers} was read as blank.")
    return column


def _doubt(message: str) -> Column:
    return Column(np.empty(0), doubt=message)


def _stray(cells: Cells, valid: Mask, kind: str) -> Column | None:
    """A column of `kind` with other words in it is in doubt; one with only a few is text."""
    if cells.count(valid) < _DOUBTFUL_SHARE * cells.count(np.ones_like(valid)):
        return None
    word, others = cells.words[np.argmin(valid)], cells.count(~valid) - 1
    nor = f" (nor {'is' if others == 1 else 'are'} {others:,} more)" if others else ""
    return _doubt(
        f"{cells.first(~valid)} is not {kind}{nor}, unlike the column's other cells. Correct it, "
        f"or use --missing {_as_argument(word)} to read it as blank, --skip-lines "
        f"{cells.line(~valid)} to leave the row out, or {cells.keep_as_text} to keep all as text."
    )


def _as_truth(cells: Cells) -> Column | None:
    if not any(word.lower() in TRUTH for word in cells.words[:10]):
        return None
    values = np.array([TRUTH.get(word.lower(), np.nan) for word in cells.words], float)
    valid = ~np.isnan(values)
    if valid.all():
        labels = np.where(values == 1, "True", "False").astype(object)
        return Column(cells.spread(values if cells.has_blanks else values == 1, np.nan), labels)
    is_mostly_truth = cells.count(valid) > 9 * cells.count(~valid)
    return _stray(cells, valid, "true or false") if is_mostly_truth else None


def _as_numbers(cells: Cells, options: ReadOptions, file_marks: set[str]) -> Column | None:
    if not cells.spellings:
        return None
    if options.decimal:
        spelling = spell(cells.words, options.decimal, has_stored=not cells.grid.separator)
    else:
        spelling = max(cells.spellings, key=lambda each: cells.count(each.valid))
    if not spelling.valid.all():
        if not options.decimal and all(map(is_number, cells.words[~spelling.valid])):
            return _doubt(
                f"{cells.first(~spelling.valid)} has another decimal mark than the column's "
                f"other cells. Correct it, or use {cells.keep_as_text} to keep all as text."
            )
        is_other_mark = options.decimal and any(each.valid.all() for each in cells.spellings)
        if is_other_mark:
            return _doubt(
                f"{cells.first(~spelling.valid)} is not a number with a decimal "
                f"{_MARK_NAMES[spelling.mark]}. Correct it or --decimal, or use "
                f"{cells.keep_as_text} to keep all as text."
            )
        return _stray(cells, spelling.valid, "a number")
    if not options.decimal and (word := _undecided(spelling, file_marks)):
        return _doubt(
            f"{cells.first(_spelt(cells, word))} could be {word.replace(',', '.')} or "
            f"{re.sub('[.,]', '', word)}. Say which mark is the decimal one, with --decimal point "
            "or --decimal comma."
        )
    return _numbers(cells, spelling, options, file_marks)


def _spelt(cells: Cells, word: str) -> Mask:
    digits = word.lstrip("+-")
    return np.array([unicodedata.normalize("NFKC", each).endswith(digits) for each in cells.words])


def _undecided(spelling: Spelling, file_marks: set[str]) -> str | None:
    """A word like 1,234 that neither its column nor the rest of the file settles."""
    unproven = spelling.grouped and not spelling.shows_thousands()
    if unproven and (word := spelling.first_with(OTHER_MARK[spelling.mark])):
        return word
    if spelling.shows_mark() or (file_marks or {"."}) == {spelling.mark}:
        return None
    return spelling.first_with(spelling.mark)


def _numbers(
    cells: Cells, spelling: Spelling, options: ReadOptions, file_marks: set[str]
) -> Column:
    values = to_numbers(spelling.plain, has_blanks=cells.has_blanks)
    column = Column(cells.spread(values, np.nan), spelling.plain)
    column.decimal_comma = spelling.mark == "," and not options.decimal
    example = np.zeros(len(values), bool)
    if spelling.grouped and not options.decimal:
        example = np.array(
            [len(a) > len(b) for a, b in zip(cells.words, spelling.plain, strict=True)]
        )
        advice = "--decimal"
    elif cells.grid.separator == ";" and not file_marks and not options.decimal:
        example = np.fromiter(map(TWO_WAYS.fullmatch, cells.words), bool, len(values))
        advice = "--decimal"
    if not example.any():
        example, advice = _changed_by_reading(cells, values), cells.keep_as_text
    if example.any():
        value = values[np.argmax(example)].item()
        column.notes.append(f"On {cells.first(example)} was read as {value!r} ({advice}).")
    return column


def _changed_by_reading(cells: Cells, values: np.ndarray) -> Mask:
    """Codes that are not quite numbers: 007, or more digits than a float holds."""
    changed = np.zeros(len(values), bool)
    if match := _LEADING_ZERO.search("\n".join(cells.words)):
        changed |= cells.words == match[0]
    if values.dtype == float:
        for index in np.flatnonzero(np.abs(values) >= 2**53):
            word = cells.words[index]
            changed[index] |= word.isdigit() and word != f"{values[index]:.0f}"
    return changed


def _as_dates(cells: Cells, options: ReadOptions) -> Column | None:
    if not any(map(is_date, cells.words[:10])):
        return None
    orders = [True, False] if options.dayfirst is None else [options.dayfirst]
    readings = [read_dates(cells.words, dayfirst=orders[0])]
    if readings[0].respelled:
        readings += [read_dates(cells.words, dayfirst=order) for order in orders[1:]]
    readings.sort(key=lambda dates: np.isnat(dates.values).sum())
    best, rival = readings[0].values, readings[-1].values
    if np.isnat(best).any():
        return _stray(cells, ~np.isnat(best), "a date")
    labels = date_labels(best)
    if not np.isnat(rival).any() and (differ := best != rival).any():
        one, other = (pd.Timestamp(each[np.argmax(differ)]) for each in (best, rival))
        return _doubt(
            f"{cells.first(differ)} could be {one.day} {one.month_name()} or {other.day} "
            f"{other.month_name()}. Say which with --dayfirst or --monthfirst."
        )
    column = Column(cells.spread(best, "NaT"), labels)
    if readings[0].respelled:
        first = np.arange(len(best)) == 0
        column.notes.append(f"On {cells.first(first)} was read as the date {labels[0]}.")
    return column


def _text_notes(cells: Cells) -> list[str]:
    notes = []
    if cells.markers.any():
        marker = _as_argument(cells.words[np.argmax(cells.markers)])
        notes.append(
            f"On {cells.first(cells.markers)} was kept as text, like the rest of that column. "
            f"If it means a blank, use --missing {marker}."
        )
    return notes + look_alikes(cells)


def look_alikes(cells: Cells) -> list[str]:
    """A note if two categories may be one, typed in two ways."""
    distinct = dict.fromkeys(cells.words)
    seen: dict[str | float, str] = {}
    for word in distinct if len(distinct) <= _MOST_CATEGORIES else ():
        key = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        twin = seen.setdefault(
            float(key) if re.fullmatch(r"-?\d{1,15}(\.\d+)?", key) else key, word
        )
        if twin != word:
            return [
                f"On {cells.first(cells.words == word)} and {quoted(twin)} above it count as "
                "different values. If they are the same, correct one."
            ]
    return []
