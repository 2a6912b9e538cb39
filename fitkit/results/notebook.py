"""A result as a notebook shows it."""

from collections.abc import Iterable
from html import escape

import pandas as pd

_MOST_ROWS = 40
# Jupyter would otherwise set whatever lies between two dollar signs as a formula.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def notebook_html(
    headline: str, table: pd.DataFrame, note: str, remarks: Iterable[str], number: str = "{:.6g}"
) -> str:
    """`note` says how to read the table, and `number` is the format of its floats."""
    rows = table.to_html(max_rows=_MOST_ROWS, na_rep="", float_format=number.format, escape=True)
    items = "".join(f'<li style="white-space: pre-wrap">{escape(each)}</li>' for each in remarks)
    return (
        f'<div class="{_NO_FORMULAS}"><p><b>{escape(headline)}</b></p>'
        f'<div style="overflow-x: auto">{rows}</div><p><small>{escape(note)}</small></p>'
        + (f"<p><b>Warnings</b></p><ul>{items}</ul>" if items else "")
        + "</div>"
    )
