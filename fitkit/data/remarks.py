"""Notes on columns that were read as typed, but may not mean what they seem to."""

import re
import unicodedata

import numpy as np

from fitkit.data.cells import Cells
from fitkit.data.grid import Mask
from fitkit.wording import as_argument, quoted

_MOST_CATEGORIES = 1000
_WITH_UNIT = re.compile(r"[-+]?[\d.,]*\d ?(%|°|[^\W\d]{1,4})|[$€£¥] ?[\d.,]+")
_LEADING_ZERO = re.compile(r"\n(0\d+)\n")
_DATE_SERIALS = (15_000, 60_000)  # 1941 to 2064, in a spreadsheet's count of days


def text_notes(cells: Cells) -> list[str]:
    notes = []
    if cells.markers.any():
        marker = as_argument(cells.words[np.argmax(cells.markers)])
        notes.append(
            f"On {cells.first(cells.markers)} was kept as text, like the rest of that column. "
            f"If it means a blank, use --missing {marker}."
        )
    if all(map(_WITH_UNIT.fullmatch, cells.present.words)):
        notes.append(
            f"On {cells.first(~cells.markers)} is text, like the rest of that column. To have "
            "numbers, move the unit to the column's name."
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


def number_notes(cells: Cells, values: np.ndarray) -> list[str]:
    """`values` holds the number that each word was read as."""
    if (changed := _changed_by_reading(cells, values)).any():
        value = values[np.argmax(changed)].item()
        return [f"On {cells.first(changed)} was read as {value!r} ({cells.keep_as_text})."]
    low, high = _DATE_SERIALS
    if (
        re.search(r"(\b|_)dat(e|um)(\b|_)", cells.name.lower())
        and low < values.min() <= values.max() < high
    ):
        return [
            f"On {cells.first(values == values[0])} was read as a number. If it is a "
            "spreadsheet's count of days, format the column as dates and save it again."
        ]
    return []


def _changed_by_reading(cells: Cells, values: np.ndarray) -> Mask:
    """Codes that are not quite numbers: 007, or more digits than a float holds."""
    changed = np.zeros(len(values), bool)
    is_whole = bool((values == np.round(values)).all())
    if is_whole and (match := _LEADING_ZERO.search("\n".join(["", *cells.words, ""]))):
        changed |= cells.words == match[1]
    if values.dtype == float:
        for index in np.flatnonzero(np.abs(values) >= 2**53):
            word = cells.words[index]
            changed[index] |= word.isdigit() and word != f"{values[index]:.0f}"
    return changed
