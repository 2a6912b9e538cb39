"""A result as a notebook shows it."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

_MOST_ROWS = 40
# Jupyter would otherwise set whatever lies between two dollar signs as a formula.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def notebook_html(
    headline: str,
    tables: Mapping[str, pd.DataFrame],
    note: str,
    remarks: Iterable[str],
    number: str = "{:.6g}",
) -> str:
    """`tables` are by title, `note` says how to read them, and `number` formats their floats."""
    body = "".join(_table(title, table, number) for title, table in tables.items())
    items = "".join(f'<li style="white-space: pre-wrap">{escape(each)}</li>' for each in remarks)
    return (
        f'<div class="{_NO_FORMULAS}"><p><b>{escape(headline)}</b></p>'
        f"{body}<p><small>{escape(note)}</small></p>"
        + (f"<p><b>Warnings</b></p><ul>{items}</ul>" if items else "")
        + "</div>"
    )


def _table(title: str, table: pd.DataFrame, number: str) -> str:
    rows = table.to_html(max_rows=_MOST_ROWS, na_rep="", float_format=number.format, escape=True)
    heading = f"<p>{escape(title)}</p>" if title else ""
    return f'{heading}<div style="overflow-x: auto">{rows}</div>'
