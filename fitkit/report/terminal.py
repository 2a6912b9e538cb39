"""Text for terminals, in which whatever a user wrote stays text."""

import math
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fitkit.errors import Caution
from fitkit.wording import safe

_GAP = 3
_UNLIMITED = 1_000_000


def console(*, stderr: bool = False, width: int | None = None) -> Console:
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def print_line(text: str = "", style: str = "") -> None:
    """A line of results, on standard output."""
    console().print(Text(safe(text, multiline=True), style), soft_wrap=True)


def print_notice(text: str, heading: str = "", style: str = "yellow") -> None:
    """Progress, a warning or an error, on standard error."""
    lead = (f"{heading}: ", f"bold {style}") if heading else ""
    console(stderr=True).print(Text.assemble(lead, safe(text, multiline=True)), soft_wrap=True)


def print_warning(warning: str | Caution) -> None:
    print_notice(str(warning), "Warning")


def print_error(text: str) -> None:
    print_notice(text, "Error", "red")


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 1, notes: int = 0
) -> None:
    """The first `labels` and last `notes` columns are words; those between are numbers.

    Nothing is ever cut short. A table too wide for the terminal goes out in several parts, each
    with the labels.
    """
    columns = [[safe(cell) for cell in column] for column in zip(header, *rows, strict=True)]
    room = console().width if sys.stdout.isatty() else _UNLIMITED
    for number, part in enumerate(_parts(columns, labels, room)):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index in part:
            is_number = labels <= index < len(columns) - notes
            table.add_column(Text(columns[index][0]), justify="right" if is_number else "left")
        for row in zip(*(columns[index][1:] for index in part), strict=True):
            table.add_row(*map(Text, row))
        if number:
            print_line()
        console(width=_UNLIMITED).print(table)


def _parts(columns: list[list[str]], labels: int, room: int) -> list[list[int]]:
    widths = [max(map(cell_len, column)) + _GAP for column in columns]
    parts = [list(range(labels))]
    for index in range(labels, len(columns)):
        is_full = sum(widths[each] for each in (*parts[-1], index)) - _GAP > room
        if is_full and len(parts[-1]) > labels:
            parts.append(list(range(labels)))
        parts[-1].append(index)
    return parts


def fixed(value: float, decimals: int = 2) -> str:
    """With so many decimals, or a dash if there is no number."""
    if not math.isfinite(value):
        return "-"
    return f"{value:.{decimals}f}" if abs(value) < 1e12 else f"{value:.6g}"


def significant(value: float, digits: int = 4, *, error: float = math.nan) -> str:
    """With so many digits, or more if that is needed to resolve `error`."""
    if not math.isfinite(value):
        return "-"
    if value and 0 < error < math.inf:
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
        digits = min(max(digits, needed), 15)
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}" if value else "0"
