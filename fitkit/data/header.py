"""Guessing which row holds the column names.

Every column has a name, but not every column holds words. So the header is the first row with
the most words, among those that come before the data and are about as wide.
"""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from fitkit.data.dates import is_date
from fitkit.data.grid import Grid
from fitkit.data.markers import is_missing
from fitkit.data.numbers import is_number

COMMENT = re.compile(r"[#%](\s|$)")
_SEARCHED_ROWS = 200


def is_word(cell: str) -> bool:
    return bool(cell) and not (is_number(cell) or is_missing(cell) or is_date(cell))


def usual_width(widths: list[int]) -> int:
    """The most common width in the later half of the rows, since titles and notes come first."""
    counts = Counter(widths[len(widths) // 2 :])
    return max(counts, key=lambda width: (counts[width], width), default=0)


def guess_header(grid: Grid) -> tuple[int, bool]:
    """The table's first row, and whether it holds names."""
    head = grid.take(slice(_SEARCHED_ROWS))
    codes, inverse = np.unique(head.codes, return_inverse=True)
    wordy = np.array([is_word(word) for word in head.words[codes]])
    words = wordy[inverse.reshape(head.codes.shape)].sum(axis=1)
    filled = np.count_nonzero(head.codes, axis=1)
    comments = np.array([bool(COMMENT.match(word)) for word in head.words[head.codes[:, 0]]])
    body, width = slice(len(filled) // 2, None), usual_width(head.widths.tolist())
    usual_words, usual_filled = np.median(words[body]), np.median(filled[body])

    fits = (filled > usual_filled / 2) & (~comments | (filled >= filled[body].max()))
    if head.separator == " ":  # a title has as many cells as it has words
        fits &= (head.widths == width) | (head.widths == width - 1)
    is_data = fits & (words == 0) & (filled >= usual_filled)
    score = np.where(fits & (np.cumsum(is_data) == 0), np.minimum(words, width), 0)
    if not score.any():
        return (int(np.argmax(is_data)), False) if is_data.any() else (0, True)

    best = np.flatnonzero(score == score.max())
    if score.max() <= usual_words:
        # The best row is like any other: all is text, or the header leaves columns unnamed.
        is_names = (words == filled) & ~comments & (filled >= min(2, width))
        return int(min([best[0], *np.flatnonzero(is_names)[:1]])), True
    for index, following in pairwise(best):
        set_apart = comments[index] or head.lines[index + 1] > head.lines[index] + 1
        if not (set_apart and words[following] > usual_words and following == index + 1):
            return int(index), True
    return int(best[-1]), True
