"""The work that runs the model: one group's simulated data sets, and their summaries.

Each group has a short first look, from which the summaries are chosen, and then several tasks that
each simulate a batch of data sets. Only their summaries come back.
"""

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitkit.analyses.predict.axes import is_blank, plain_values
from fitkit.analyses.predict.choosing import PERIODS
from fitkit.analyses.predict.summaries import Datasets, Summary, summarise
from fitkit.data import find_column, model_frame
from fitkit.engine.plans import Shared, Task
from fitkit.engine.tasks import Context
from fitkit.errors import FitkitError, InputError
from fitkit.fitting.shipping import pack_model
from fitkit.fitting.simulated_data import Design
from fitkit.fitting.target import Target
from fitkit.model.definition import Model
from fitkit.model.preparing import still_prepared
from fitkit.model.simulator.rows import Columns
from fitkit.model.user_code import call
from fitkit.seeds import GLOBAL_STATE, derive, global_generators
from fitkit.space import Array
from fitkit.wording import quoted

Params = dict[str, float]
_TRIES = 3  # data sets on which a question about the model is tried


@dataclass(frozen=True, eq=False)
class Group:
    """One group's rows and model, as they are sent to a worker."""

    model: Model
    rows: pd.DataFrame
    fitted_seed: int  # the group's seed in its fit, so that `prepare` draws what it drew there
    seed: int
    along: tuple[str, ...]  # x and hue
    choices: Columns  # that any group made
    key: str = field(default_factory=lambda: secrets.token_hex(8))

    def task(self, work: Callable[..., Any], *arguments: Any, seconds: float = 0.0) -> Task:
        shared = Shared(self.model, pack_model)
        return Task(_in_worker, (self, work, arguments), shared, seconds)

    def design(self) -> Design:
        return Design(self.model, self.rows, derive(self.fitted_seed, "prepare"), self.choices)


def _in_worker(context: Context, group: Group, work: Callable[..., Any], arguments: Any) -> Any:
    with GLOBAL_STATE, np.errstate(all="ignore"):
        design = still_prepared(context.cache, group.key, group.design)
        return work(context, group, design, *arguments)


class FirstLook(NamedTuple):
    """What one group's real data and a few simulated data sets show."""

    rows: Array  # the positions in the group of those that the model scores, in order
    observed: Columns  # the responses, x and hue of those rows
    simulated: Columns  # a sample of each response
    own: dict[str, bool]  # whether each of the model's own summaries has a value for each row
    periods: dict[str, float | None]
    forward: bool  # whether the history in the data must be replaced by the simulated one
    peeks: bool  # whether the simulation depends on the real responses even so


class Batch(NamedTuple):
    """The summaries of some data sets, as arrays (data set, cell)."""

    values: Array
    counts: Array  # only for the real data
    responses: Columns  # of as many data sets as were asked for


def first_look(
    context: Context, group: Group, design: Design, draws: Sequence[Params], sample: int
) -> FirstLook:
    model, seeds = group.model, [derive(group.seed, "first", n) for n in range(len(draws))]
    # By asking this again, the engine notices a change in what the model uses.
    context.log.through(np.empty(0), lambda: (_checksum(group, design, draws[0], seeds[0]),))

    def reads(forward: bool) -> bool:
        tries = zip(draws[:_TRIES], seeds, strict=False)
        return any(design.reads_responses(*each, forward=forward) for each in tries)

    design.simulate(draws[0], seeds[0])
    peeks = reads(forward=False)
    forward = peeks and model.sequential
    drawn = [design.responses(*each, forward=forward) for each in zip(draws, seeds, strict=True)]
    real, simulated = (_datasets(group, design, x) for x in (None, drawn))
    if not real.kept.any():
        raise InputError("Every response is blank, so there is nothing to compare with.")
    observed = {name: values[real.kept] for name, values in real.columns.items()}
    pooled = {name: simulated.columns[name][simulated.kept] for name in model.response}
    rng = np.random.default_rng(seeds[0])
    return FirstLook(
        rows=np.sort(design.rows)[real.kept[0]],
        observed=observed,
        simulated={name: rng.permutation(values)[:sample] for name, values in pooled.items()},
        own={name: values.ndim == 2 for name, values in real.own.items()},
        periods={name: _period(group, draws[0], name, observed[name]) for name in model.response},
        forward=forward,
        peeks=reads(forward=True) if forward else peeks,
    )


def real_data(_: Context, group: Group, design: Design, first: Params, summaries: Any) -> Batch:
    design.responses(first, 0)  # which shows the rows that the model scores
    return _summarised(summaries, _datasets(group, design, None), group, 0)


def simulated_data(
    _: Context,
    group: Group,
    design: Design,
    draws: Mapping[int, Params],
    summaries: Sequence[Summary],
    forward: bool,
    stored: int,
) -> Batch:
    """`draws` are the parameters by the data set's number, and those below `stored` come back."""
    drawn = [
        design.responses(params, derive(group.seed, "simulate", number), forward=forward)
        for number, params in draws.items()
    ]
    data = _datasets(group, design, drawn)
    batch = _summarised(summaries, data, group, sum(number < stored for number in draws))
    scored = _datasets(group, design, None).kept[0] if batch.responses else slice(None)
    responses = {name: values[:, scored] for name, values in batch.responses.items()}
    return Batch(batch.values, np.empty(0), responses)


def _summarised(summaries: Sequence[Summary], data: Datasets, group: Group, stored: int) -> Batch:
    own = {summary.column for summary in summaries if summary.kind == "own"}
    if own != set(data.own):
        raise _unsteady()
    responses = {}
    for name in group.model.response if stored else ():
        values = data.columns[name][:stored]
        is_whole = values.dtype.kind != "f" or (values % 1 == 0).all()
        # Choices and counts stay whole numbers, by which ArviZ knows them.
        responses[name] = values if is_whole else np.where(data.kept[:stored], values, np.nan)
        if values.dtype.kind == "U":
            (levels,) = {x.axis for x in summaries if x.axis.name == x.column == name}
            responses[name] = levels.codes(values)
    return Batch(*summarise(summaries, data), responses)


def _checksum(group: Group, design: Design, params: Params, seed: int) -> float:
    table = design.simulate(params, seed)
    columns = [plain_values(table[find_column(table, name)]) for name in group.model.response]
    numbers = [x if x.dtype.kind == "f" else np.unique(x, return_inverse=True)[1] for x in columns]
    return float(sum(np.nansum(x * np.linspace(1, 2, len(x))) for x in numbers))


def _datasets(group: Group, design: Design, drawn: Sequence[Columns] | None) -> Datasets:
    """Simulated data sets, or with None the real one, with their rows in the table's order."""
    real, order = design.observed(), np.argsort(design.rows)
    scored = ~np.any([is_blank(plain_values(values)) for values in real.values()], axis=0)
    sets = [real] if drawn is None else drawn
    shape = (len(sets), len(order))
    kept = np.tile(scored, (len(sets), 1))
    columns = {name: np.stack([plain_values(each[name]) for each in sets]) for name in real}
    for name, values in columns.items():
        if (is_blank(values) & scored).all(axis=1).any() and scored.any():
            raise FitkitError(f"simulate returned no {name!r} at all: every value is NaN.")
    along = [name for name in group.along if name not in real]
    prepared = [name for name in along if name not in model_frame(group.rows[:0])]
    steady = {name: plain_values(_column(group, design, name)) for name in along}
    if drawn is not None and _depends_on_responses(design, drawn, prepared):
        changing = {name: np.tile(steady.pop(name), (len(sets), 1)) for name in prepared}
        for number, responses in enumerate(drawn):
            survives, again = design.prepared_again(responses, prepared)
            kept[number] &= survives
            for name, values in again.items():
                if values.shape != (survives.sum(),):
                    raise InputError(f"prepare's {name!r} does not have one value for each row.")
                values = plain_values(values)
                changing[name] = changing[name].astype(np.result_type(changing[name], values))
                changing[name][number, survives] = values
        columns |= changing
    columns = {name: values[:, order] for name, values in columns.items()}
    columns |= {name: np.broadcast_to(values[order], shape) for name, values in steady.items()}
    kept = kept[:, order]
    return Datasets(kept, columns, _own_summaries(group, design, sets, kept))


def _column(group: Group, design: Design, name: str) -> Any:
    """A column of the table, or else one that `prepare` makes."""
    table = model_frame(group.rows)
    if name not in table and (column := design.prepared_column(name)) is not None:
        return column
    return table[name].iloc[design.rows]


def _depends_on_responses(design: Design, drawn: Sequence[Columns], names: Sequence[str]) -> bool:
    """Whether `prepare` must see every data set: it drops some responses, or derives `names`.

    Each row's lowest and highest responses are tried, since those are the ones that get dropped.
    """
    extremes: list[Columns] = [{}, {}]
    for name in drawn[0]:
        values = np.stack([each[name] for each in drawn])
        ranks = np.argsort(plain_values(values.ravel()).reshape(values.shape), axis=0)
        for extreme, rank in zip(extremes, (ranks[:1], ranks[-1:]), strict=True):
            extreme[name] = np.take_along_axis(values, rank, axis=0)[0]
    for responses in (*drawn[:_TRIES], *extremes):
        try:
            survives, again = design.prepared_again(responses, names)
        except FitkitError:  # It refuses such responses, which is not to drop them.
            continue
        pairs = ((pd.Series(again[x]), pd.Series(design.prepared_column(x))) for x in names)
        if not survives.all() or not all(new.equals(old) for new, old in pairs):
            return True
    return False


def _own_summaries(group: Group, design: Design, sets: Sequence[Columns], kept: Array) -> Columns:
    summaries = group.model.summaries
    if summaries is None:
        return {}
    found, rows = [], np.sort(design.rows)
    with global_generators(group.seed):
        for responses, survives in zip(sets, kept, strict=True):
            table = design.table(responses)
            if survives.sum() < len(table):
                table = table.iloc[rows[survives]]
            table = model_frame(table.reset_index(drop=True))
            found.append(_checked(call(summaries, "summaries", None, table), survives))
    if len({tuple((name, x.ndim) for name, x in each.items()) for each in found}) > 1:
        raise _unsteady()
    return {name: np.stack([each[name] for each in found]) for name in found[0]}


def _checked(returned: Any, kept: Array) -> Columns:
    wanted = "Return a dict, with for each name one number, or one number for each row."
    if not isinstance(returned, Mapping):
        raise InputError(f"summaries returned a {type(returned).__name__}. {wanted}")
    found = {}
    for name, given in returned.items():
        try:
            is_series = isinstance(given, pd.Series)
            values = given.to_numpy(float, na_value=np.nan) if is_series else np.array(given, float)
        except (TypeError, ValueError):
            raise InputError(f"The summary {quoted(name)} is not a number. {wanted}") from None
        if values.shape not in ((), (kept.sum(),)):
            raise InputError(
                f"The summary {quoted(name)} has {values.size} values for {kept.sum()} rows. "
                f"{wanted} Give NaN for a row that does not count."
            )
        found[str(name)] = np.full(kept.shape if values.ndim else (), np.nan)
        found[str(name)][kept if values.ndim else ()] = np.where(np.isinf(values), np.nan, values)
    return found


def _unsteady() -> InputError:
    return InputError(
        "summaries must return the same names for every data set. Give NaN where one has no value."
    )


def _period(group: Group, params: Params, name: str, observed: Array) -> float | None:
    """A response is an angle if a full turn, and not a part of one, leaves the likelihood alone."""
    model = group.model
    if observed.dtype.kind != "f" or model.takes_rng or len(np.unique(observed)) < 3:
        return None
    column = find_column(group.rows, name)

    def value(shift: float) -> float:
        try:
            rows = group.rows.assign(**{column: group.rows[column] + shift})
            target = Target(model, rows, group.fitted_seed)
            point = target.fitted_model.converter.point(params)
            return target.likelihood().evaluate(point).log_likelihood
        except (FitkitError, TypeError):
            return math.nan

    declared = [x.bounds[1] - x.bounds[0] for x in model.converter.declared.values() if x.periodic]
    periods = sorted(x for x in {*PERIODS, *declared} if np.ptp(observed) <= 2.001 * x)
    unmoved = value(0.0) if periods else math.nan
    for period in periods if math.isfinite(unmoved) else ():
        if math.isclose(value(period), unmoved, rel_tol=1e-7):
            is_flat = math.isclose(value(0.37 * period), unmoved, rel_tol=1e-7)
            return None if is_flat else period
    return None
