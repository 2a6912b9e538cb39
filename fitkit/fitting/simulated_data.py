"""Simulated data sets: a group's real rows, with a model's responses in place of the real ones.

`simulate` sees prepared rows, but its responses go back into the table as it was read. Each fit
then prepares that table anew, so whatever `prepare` derives from the responses is up to date.
A sequential model goes forward on its own responses, even if `prepare` supplies its history.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fitkit.data import find_column, model_frame
from fitkit.data.frame import DOUBTS
from fitkit.errors import Caution, FitkitError, InputError
from fitkit.model.definition import Model
from fitkit.model.imports import use_modules_of
from fitkit.model.isolation import Isolated
from fitkit.model.levels import split_cells
from fitkit.model.preparing import run_prepare
from fitkit.model.simulator.rows import (
    Columns,
    column_of,
    count_rows,
    draw_responses,
    identical,
    keeps_rows,
    row_arrays,
    same_responses,
)
from fitkit.seeds import derive, global_generators
from fitkit.space import Array

_MOST_CODES = 10  # a response with more values than this is a measurement or a count


class Design:
    """One group's rows, ready for one model to respond to.

    `choices`, from `choices_in`, are responses that it may give although these rows lack them.
    """

    def __init__(
        self, model: Model, frame: pd.DataFrame, seed: int, choices: Columns | None = None
    ) -> None:
        self._choices = choices or {}
        self._model, self._frame, self._seed = model, frame, seed
        self._raw = model_frame(frame.reset_index(drop=True))
        self._cells = split_cells(frame, model.converter.levels.values())
        use_modules_of(model.source)
        self._prepared = self._prepare(frame)
        self._isolated = Isolated(self._prepared)
        self._rows: Array | None = None  # of the frame, for each prepared row
        self._shared: dict[str, str] = {}  # columns that `prepare` hands on: its name, and ours
        self._codes: dict[str, tuple[dict[Any, int], Array] | None] = {}
        for name in model.response:
            if name not in self._raw:
                raise InputError(
                    f"The response of model {model.name!r} is {name!r}, which is not a column of "
                    f"the data ({', '.join(map(str, frame.columns))}). Name the column that the "
                    "simulated responses replace; prepare may round it, under the same name."
                )
        self._columns = {name: np.asarray(self._raw[name]) for name in model.response}

    def simulate(self, params: dict[str, float], seed: int) -> pd.DataFrame:
        """The whole table, with simulated responses in the rows that `prepare` keeps."""
        drawn = self._draw(params, seed, forward=self._model.sequential)
        frame = self.table(self._in_file_codes(drawn))
        self._require_intact(frame, drawn)
        return frame

    def responses(self, params: dict[str, float], seed: int, *, forward: bool = False) -> Columns:
        """Only the responses, one for each of `rows`, which is quicker. Call `simulate` once first.

        With `forward`, history that `simulate` takes from its data is the simulated history.
        """
        return self._in_file_codes(self._draw(params, seed, forward=forward))

    @property
    def rows(self) -> Array:
        """The position in the table of each prepared row. It is known after `simulate`."""
        assert self._rows is not None
        return self._rows

    def observed(self) -> Columns:
        """The real responses of `rows`, rounded or pooled as `prepare` does it."""
        found = {}
        for name in self._model.response:
            coded = self.prepared_column(name)
            found[name] = self._real(name) if coded is None else self._uncoded(name, coded)
        return found

    def prepared_column(self, name: str) -> Array | None:
        """What `prepare` returned under this name, if it has one value for each of `rows`."""
        column = column_of(self._prepared, name)
        return column if column is not None and column.shape == self.rows.shape else None

    def table(self, responses: Columns) -> pd.DataFrame:
        """The whole table, with these responses in `rows`."""
        frame = self._frame.copy(deep=False)
        for name, values in responses.items():
            frame[find_column(frame, name)] = _placed(self._columns[name], self.rows, values)
        return frame

    def prepared_again(self, responses: Columns, names: Sequence[str]) -> tuple[Array, Columns]:
        """Which of `rows` `prepare` keeps with these responses, and its columns called `names`."""
        table = self.table(responses)
        prepared = self._prepare(table)
        columns = {name: np.asarray(column_of(prepared, name)) for name in names}
        after = [column_of(prepared, name) for name in self._shared]
        if not after or any(column is None for column in after):
            return np.ones(len(self.rows), bool), columns
        if {find_column(table, name) for name in responses} <= set(self._shared.values()):
            before = [table[name].to_numpy()[self.rows] for name in self._shared.values()]
            return np.isin(_row_keys(before), _row_keys(after)), columns
        count = len(np.asarray(after[0]))
        if count == len(self.rows):
            return np.ones(count, bool), columns
        kept = Design(self._model, table, self._seed)._source_rows(count)
        return np.isin(self.rows, kept), columns

    def reads_responses(self, params: dict[str, float], seed: int, *, forward: bool) -> bool:
        """Whether the simulated responses change when the real ones are shuffled."""
        order = np.random.default_rng(seed).permutation(len(self.rows))
        shuffled = self.table({name: self._real(name)[order] for name in self._model.response})
        ours = self._draw(params, seed, forward=forward)
        try:
            design = Design(self._model, shuffled, self._seed, self._choices)
            other = design._draw(params, seed, forward=forward)
        except FitkitError:  # The model may reject a table that no experiment could give.
            return False
        return count_rows(other) == count_rows(ours) and not _agree(ours, other)

    def _prepare(self, frame: pd.DataFrame) -> Any:
        data = model_frame(frame.reset_index(drop=True))
        if self._model.prepare is None:
            return data
        with global_generators(self._seed):
            return run_prepare(self._model.prepare, data)

    def _real(self, name: str) -> Array:
        return self._columns[name][self.rows]

    def _draw(self, params: dict[str, float], seed: int, *, forward: bool) -> Columns:
        """In the codes of the prepared data."""
        use_modules_of(self._model.source)
        drawn = self._call(params, seed, self._isolated)
        if self._rows is None:
            self._require_repeatable(drawn, self._call(params, seed, self._isolated))
            self._rows = self._source_rows(count_rows(drawn))
            drawn = self._call(params, seed, self._isolated) if len(self._cells) > 1 else drawn
        if count_rows(drawn) != len(self._rows):
            raise self._unplaceable(count_rows(drawn))
        return self._forward(params, seed, drawn) if forward else drawn

    def _call(self, params: dict[str, float], seed: int, data: Isolated) -> Columns:
        """If parameters vary, all the rows are simulated for each cell, which keeps its own."""
        converter, ((first, _), *others) = self._model.converter, self._cells
        drawn = self._call_with(converter.in_cell(params, first) if first else params, seed, data)
        if self._rows is None or count_rows(drawn) != len(self._rows):
            return drawn
        for number, (cell, rows) in enumerate(others):
            own = self._call_with(converter.in_cell(params, cell), derive(seed, number), data)
            is_own = np.isin(self._rows, rows)
            drawn = {name: np.where(is_own, own[name], drawn[name]) for name in drawn}
        return drawn

    def _call_with(self, params: dict[str, float], seed: int, data: Isolated) -> Columns:
        with global_generators(seed), np.errstate(all="ignore"):
            return draw_responses(self._model, params, data.fresh(), np.random.default_rng(seed))

    def _forward(self, params: dict[str, float], seed: int, first: Columns) -> Columns:
        """Simulate again on the simulated table, with the same random numbers, until it settles.

        A row depends only on earlier ones, so each round settles at least one more row, and the
        end is what a loop over the rows would give. If that fails, the first draw is returned.
        """
        drawn = first
        for _ in range(len(self.rows) + 1):
            try:
                prepared = self._prepare(self.table(self._in_file_codes(drawn)))
                again = self._call(params, seed, Isolated(prepared))
            except FitkitError:
                break
            if count_rows(again) != len(self.rows):
                break
            if _agree(again, drawn):
                return drawn
            drawn = again
        return first

    def _require_repeatable(self, first: Columns, second: Columns) -> None:
        if not all(identical(first[name], second[name]) for name in first):
            raise InputError(
                f"simulate of model {self._model.name!r} does not follow the seed, so the study "
                "could be neither repeated nor resumed. Draw from its `rng` argument."
            )

    def _source_rows(self, n: int) -> Array:
        """Columns that come through `prepare` unchanged tell which rows it kept, in what order."""
        shared = self._shared_columns(n)
        for rows in self._candidate_rows(n, shared):
            if all(identical(np.asarray(self._raw[name])[rows], x) for name, x in shared.items()):
                return rows
        raise self._unplaceable(n)

    def _shared_columns(self, n: int) -> Columns:
        names = {find_column(self._raw, name): name for name in self._model.response}
        shared = {}
        for name in self._raw.columns.difference(list(self._frame.attrs.get(DOUBTS, ()))):
            column = column_of(self._prepared, names.get(name, name))
            if column is not None and column.shape == (n,) and _among(column, self._raw[name]):
                shared[name] = column
                self._shared[names.get(name, name)] = name
        return shared

    def _candidate_rows(self, n: int, shared: Columns) -> Iterator[Array]:
        if self._model.prepare is None:
            yield from [np.arange(n)] if n == len(self._raw) else []
            return
        if keeps_rows(self._prepare, self._raw, n):
            yield np.arange(n)
        if not shared:
            return
        index = getattr(self._prepared, "index", None)
        if isinstance(index, pd.Index) and len(index) == n and index.is_unique:
            yield from [index.to_numpy(int)] if index.isin(self._raw.index).all() else []
        rows, is_certain = _matching_rows(self._raw[list(shared)], pd.DataFrame(shared))
        if len(rows) == n and (is_certain or self._prepare_to_the_same(np.sort(rows))):
            yield rows

    def _prepare_to_the_same(self, rows: Array) -> bool:
        whole = row_arrays(self._prepared, len(rows))
        part = row_arrays(self._prepare(self._frame.iloc[rows]), len(rows))
        return len(whole) == len(part) and all(map(identical, whole, part))

    def _unplaceable(self, n: int) -> InputError:
        return InputError(
            f"simulate of model {self._model.name!r} returned {n} responses, and it is not clear "
            f"which of the {len(self._raw)} rows they belong to. Return one for each prepared row; "
            "if prepare drops or reorders rows, let it keep a column that numbers them."
        )

    def _in_file_codes(self, drawn: Columns) -> Columns:
        return {name: self._uncoded(name, values) for name, values in drawn.items()}

    def _uncoded(self, name: str, values: Array) -> Array:
        """Undo a one-to-one recoding by `prepare`, such as "left" and "right" to 0 and 1."""
        if name not in self._codes:
            self._codes[name] = self._code_book(name)
        if (book := self._codes[name]) is None:
            return values
        which, distinct = pd.factorize(values, use_na_sentinel=False)
        places = np.array([book[0].get(code, -1) for code in distinct.tolist()], int)
        return values if (places < 0).any() else book[1][places[which]]

    def _code_book(self, name: str) -> tuple[dict[Any, int], Array] | None:
        """The place of each prepared code, and the file's code at each place."""
        coded, raw = self.prepared_column(name), self._real(name)
        if coded is None or (raw.dtype.kind == "f" and identical(coded, raw)):
            return None
        codes = pd.DataFrame({"coded": coded, "raw": raw}).drop_duplicates()
        if not codes["coded"].is_unique:
            return None
        if not identical(coded, raw) and (unseen := dict(self._unseen_codes(name, raw))):
            more = pd.DataFrame({"coded": list(unseen), "raw": list(unseen.values())})
            codes = pd.concat([codes, more]).drop_duplicates("coded")
        return {code: at for at, code in enumerate(codes["coded"])}, codes["raw"].to_numpy()

    def _unseen_codes(self, name: str, raw: Array) -> Iterator[tuple[Any, Any]]:
        """Put each choice that this group never made into its last row, to see how it is coded."""
        for choice in self._choices.get(name, ()):
            if not _among(np.array([choice]), raw):
                with suppress(FitkitError):
                    prepared = self._prepare(self.table({name: np.append(raw[:-1], choice)}))
                    if (coded := column_of(prepared, name)) is not None and len(coded) == len(raw):
                        yield coded[-1], choice

    def _require_intact(self, frame: pd.DataFrame, drawn: Columns) -> None:
        """A `prepare` that converts units would convert the simulated responses a second time."""
        again = None
        for name, values in drawn.items():
            coded, raw = column_of(self._prepared, name), self._real(name)
            if coded is None or identical(coded, raw) or _among(values, raw):
                continue
            again = self._prepare(frame) if again is None else again
            after = np.asarray(column_of(again, name))
            known = pd.unique(values)
            if not all(same_responses(known, np.array([x])).any() for x in pd.unique(after)):
                raise InputError(
                    f"prepare of model {self._model.name!r} changes the response {name!r}, and "
                    "would change the simulated responses too. Keep the converted values under "
                    f"another name, and let simulate return {name!r} in the units of the data file."
                )


def choices_in(table: pd.DataFrame, model: Model) -> Columns:
    """The values of each response that has few, the commonest first."""
    present = (name for name in model.response if name in model_frame(table[:0]))
    counts = {name: table[find_column(table, name)].value_counts() for name in present}
    return {name: np.asarray(x.index) for name, x in counts.items() if len(x) <= _MOST_CODES}


def strange_codes(
    model: Model, real: pd.DataFrame, simulated: Sequence[pd.DataFrame]
) -> Iterator[Caution]:
    """Notice a simulator that says 0 and 1 where the data say 1 and 2."""
    for name in (find_column(real, name) for name in model.response):
        codes = real[name].unique()
        if len(codes) > min(_MOST_CODES, len(real) / 10):
            continue
        drawn = pd.concat([frame[name].astype(object) for frame in simulated])
        strange = drawn[~drawn.isin(codes.tolist())]
        if len(strange) > len(drawn) / 10:
            yield Caution(
                "strange_responses",
                f"{model.name}: {len(strange) / len(drawn):.0%} of the simulated {name!r} have "
                f"values that the real data never have, such as {strange.iloc[0]!r}. Check that "
                f"simulate uses the data file's codes: {', '.join(map(repr, codes.tolist()))}.",
            )


def _agree(first: Columns, second: Columns) -> bool:
    return all(
        (same_responses(values, second[name]) | (pd.isna(values) & pd.isna(second[name]))).all()
        for name, values in first.items()
    )


def _row_keys(columns: Sequence[Any]) -> Array:
    """A number for each row, equal for rows that are equal."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        values = column.astype(float) if column.dtype.kind in "biuf" else column.astype(object)
        keys = keys * np.uint64(1_000_003) + pd.util.hash_array(values)
    return keys


def _among(values: Array, others: Any) -> bool:
    distinct, known = (pd.Series(pd.unique(np.asarray(x))) for x in (values, others))
    return bool(distinct.astype(object).isin(known.astype(object)).all())


def _matching_rows(raw: pd.DataFrame, kept: pd.DataFrame) -> tuple[Array, bool]:
    """The row of `raw` for each row of `kept`, and whether no row that was left out looks alike."""
    both = pd.concat([pd.DataFrame(raw), kept], ignore_index=True)
    kinds = both.groupby(list(both.columns), dropna=False, sort=False).ngroup()
    ours, theirs = kinds[: len(raw)], kinds[len(raw) :]
    numbered = [pd.MultiIndex.from_arrays([x, x.groupby(x).cumcount()]) for x in (ours, theirs)]
    rows = numbered[0].get_indexer(numbered[1])
    return rows[rows >= 0], ours.isin(theirs).sum() == len(kept)


def _placed(column: Array, rows: Array, values: Array) -> Array:
    """Rows that `prepare` drops keep their real responses, and so are dropped again."""
    numeric = column.dtype.kind in "biuf" and values.dtype.kind in "biuf"
    kind = np.result_type(column, values) if numeric else object
    placed = (
        np.empty_like(values) if len(rows) == len(column) and not numeric else column.astype(kind)
    )
    placed[rows] = values
    return placed
