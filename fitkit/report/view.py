"""The blocks with which a result describes itself, once, for every place that shows it.

Each analysis has a `view.py` whose function `view(result)` returns a `View`: a headline, and
sections that hold `Text`, `Table` and `Plot` blocks. All text is plain, and the renderers escape
it. They know no kind of result, and show a view in one of two lengths:

- Brief: the terminal, `print` and notebooks. No plots, captions or titles of sections.
- The page that `fitkit report` writes: everything, between the parts of a `Page`.

A view is built whenever a result is printed, so it must not import Matplotlib. For example:

    def view(result: Scores) -> View:
        rows = [(name, fixed(score)) for name, score in result.scores.items()]
        table = Table("scores", ["model", "score"], rows, note="Higher is better.")
        plot = Plot(result, "scores", "Each model's score.")
        return View(result.headline(), [Section("Scores", [table, plot])], lambda: _page(result))
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, NamedTuple

import pandas as pd

from fitkit.errors import Caution
from fitkit.report.cells import Cell

Only = Literal["brief", "page"] | None  # None shows a block in both


@dataclass(frozen=True)
class Text:
    """A line or a short paragraph."""

    text: str
    style: Literal["", "bold", "dim"] = ""
    only: Only = None


@dataclass(frozen=True)
class Table:
    """Rows of words and numbers. Words are `str`; a number is an `int` or comes from `cells`."""

    name: str  # such as "estimates", for an exported file; it may hold a user's text
    header: Sequence[str]
    rows: Sequence[Sequence[str | int]]
    caption: str = ""  # how to read it, on the page
    _: KW_ONLY
    note: str = ""  # what its symbols mean: after the caption, and in brief at the section's end
    title: str = ""  # above it, everywhere
    only: Only = None

    @property
    def roles(self) -> list[str]:
        """For each column: "number", "label" for words before the first number, or else "words"."""
        columns = list(zip(self.header, *self.rows, strict=True))
        numeric = [any(isinstance(cell, Cell | int) for cell in column) for column in columns]
        labels = numeric.index(True) if any(numeric) else 1
        return [
            "number" if is_numeric else "label" if place < labels else "words"
            for place, is_numeric in enumerate(numeric)
        ]

    def to_frame(self) -> pd.DataFrame:
        """The unrounded values. A cell of several, such as "1.2 ± 0.3", has a column for each."""
        columns = []
        for title, *cells in zip(self.header, *self.rows, strict=True):
            values = [cell.values if isinstance(cell, Cell) else {"": cell} for cell in cells]
            for part in dict.fromkeys(part for each in values for part in each):
                name = f"{title.removesuffix(' (SE)')} {part}".strip()
                columns.append(pd.Series([each.get(part) for each in values], name=name))
        return pd.concat(columns, axis=1) if columns else pd.DataFrame(columns=list(self.header))


@dataclass(frozen=True)
class Plot:
    """A figure on the page: `function(result, **options)` from the analysis's `figures.py`.

    Nothing is drawn until `figures.plotting.drawn` is asked for it.
    """

    result: Any
    function: str
    caption: str
    options: Mapping[str, Any] = field(default_factory=dict)
    only: Only = "page"

    @property
    def name(self) -> str:
        """Such as "comparison bic", for an exported file. It may hold a user's text."""
        words = [self.function]
        for option in self.options.values():
            words += option.values() if isinstance(option, Mapping) else [option]
        return " ".join(word for word in words if isinstance(word, str))


Block = Text | Table | Plot


@dataclass(frozen=True)
class Section:
    """Blocks under a title. The page shows a `folded` one only when the reader opens it."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False
    only: Only = None
    in_study: bool = True  # False keeps it off the page of a whole study, as a closer look


class Card(NamedTuple):
    """One number of the answer, in large type."""

    name: str
    value: str
    note: str = ""


class Repeat(NamedTuple):
    """How to repeat a run. `repeat.how_to_repeat` makes one."""

    command: str
    advice: str
    facts: Mapping[str, str]
    sources: Mapping[str, str]  # file name to code


@dataclass(frozen=True)
class Page:
    """What the page says before and after the sections."""

    kind: str  # such as "Model comparison"
    title: str
    answer: str  # in a sentence or two
    cards: Sequence[Card]
    uncertainty: str  # which kind of uncertainty the page shows
    checks: str  # what speaks for the answer
    repeat: Repeat
    methods: str  # for a paper; the page lists each work of `references.py` that this cites
    effects: str = ""  # of conditions and covariates, from `parts.effects`; it follows the answer


@dataclass(frozen=True)
class View:
    """All that a result says. `Result.view` adds the warnings and failures itself."""

    headline: str  # the first line in brief
    sections: Sequence[Section]
    page: Callable[[], Page] | None = None  # called only when a page is written
    warnings: Sequence[Caution] = ()
    failures: Sequence[str] = ()

    def on_page(self) -> Iterator[Section]:
        """The sections of the page, each with only the blocks that the page shows."""
        return self._without("brief")

    def in_brief(self, most_rows: int | None = None) -> Iterator[Text | Table | None]:
        """The blocks of the brief form in order, with None where a paragraph ends."""
        if self.headline:
            yield from (Text(self.headline, "bold"), None)
        for section in self._without("page"):
            tables = [block for block in section.blocks if isinstance(block, Table)]
            for block in section.blocks:
                if isinstance(block, Table):
                    yield from (None, *_shortened(block, most_rows), None)
                elif isinstance(block, Text):
                    yield block
            notes = dict.fromkeys(table.note for table in tables if table.note)
            yield from (None, *(Text(note, "dim") for note in notes), None)

    def _without(self, hidden: Only) -> Iterator[Section]:
        for section in self.sections:
            blocks = [block for block in section.blocks if block.only != hidden]
            if blocks and section.only != hidden:
                yield replace(section, blocks=blocks)


def _shortened(table: Table, most_rows: int | None) -> Iterator[Text | Table]:
    if table.title:
        yield Text(table.title, "bold")
    shown = table.rows[:most_rows]
    yield replace(table, rows=shown)
    if len(shown) < len(table.rows):
        yield Text(f"The first {len(shown)} of {len(table.rows):,} rows.", "dim")
