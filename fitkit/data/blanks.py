"""Saying where a table's blank cells are, for when they make a likelihood NaN."""

import pandas as pd

from fitkit.wording import listed, named, quoted


def explain_blanks(frame: pd.DataFrame) -> str:
    """Which columns and rows hold blank cells, with the remedy; "" if none do.

    Rows are numbered by the index, so that a part of a table keeps the numbers of the whole.
    """
    places = []
    for name, column in frame.items():
        rows = frame.index[column.isna().to_numpy()] + 1
        if len(rows):
            where = "every row" if len(rows) == len(frame) else named("data row", rows)
            places.append(f"{quoted(name)} ({where})")
    if not places:
        return ""
    return (
        f"The data has blank cells, which are NaN to the model, in {named('column', places, 8)}. "
        "Fill them in, or leave those rows out in the model file: "
        f"def prepare(data): return data.dropna(subset=[{_first_blank(frame)}])"
    )


def _first_blank(frame: pd.DataFrame) -> str:
    return listed(frame.columns[frame.isna().any().to_numpy()][:1], quote=True)
