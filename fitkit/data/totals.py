"""Noticing a row of totals below the data, which would otherwise be fitted as an observation."""

import re

import numpy as np

from fitkit.data.cells import Cells
from fitkit.data.columns import Column
from fitkit.errors import InputError
from fitkit.wording import quoted

_SUMMARY = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|mean|average|avg|median"
    r"|mittelwert|moyenne|promedio|stdev)\s*:?",
    re.IGNORECASE,
)
_LAST_ROWS = 4


def check_totals(
    columns: list[Cells], converted: dict[str, Column], name: str, notes: list[str]
) -> None:
    for cells in columns:
        for index in cells.rows[1:][-_LAST_ROWS:]:
            if index < 0 or not _SUMMARY.fullmatch(cells.words[index]):
                continue
            word = cells.words == cells.words[index]
            if cells.count(word) == 1:
                raise InputError(
                    f"{name}, {cells.first(word)} looks like a summary of the rows above, not an "
                    f"observation. Leave it out with --skip-lines {cells.line(word)}, or keep it "
                    f"with {cells.keep_as_text}."
                )
    if summed := [cells for cells in columns if _ends_in_sum(converted[cells.name].values)]:
        grid = summed[0].grid
        notes.append(
            f"The last {quoted(summed[0].name)} is the sum of those above it. If that row holds "
            f"totals, leave it out with --skip-lines {grid.lines[-1]}."
        )


def _ends_in_sum(values: np.ndarray) -> bool:
    if values.dtype.kind not in "if" or np.count_nonzero(values[:-1]) < 4:
        return False
    with np.errstate(all="ignore"):
        above, last = values[:-1].astype(float), float(values[-1])
        stands_out = abs(last) > 2 * np.abs(np.nan_to_num(above)).max()
        return bool(stands_out and np.isclose(np.nansum(above), last, rtol=1e-6, atol=0))
