"""Simulated tables, for one's own analyses and for planning an experiment."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitkit import limits
from fitkit.analyses.predict.source import read_source, require_simulate
from fitkit.data import Data, model_frame
from fitkit.errors import FitkitError, InputError, whole_number
from fitkit.fitting.groups import by_columns, read_groups
from fitkit.fitting.inputs import Read
from fitkit.fitting.simulated_data import Design, choices_in
from fitkit.fitting.varying import vary_over
from fitkit.model.definition import Model
from fitkit.model.loading import ModelLike, as_model
from fitkit.model.parameter import fixed_values
from fitkit.model.simulator.rows import Columns
from fitkit.results.labels import describe_label, typed_labels
from fitkit.seeds import derive, draw_seed, generator, group_seed, without_decimals
from fitkit.wording import listed

_STAND_INS = (1, 0, 0.5, -1, 500)  # for responses that have not been collected yet


class _Part(NamedTuple):
    """One group of the design."""

    label: dict[str, str]
    rows: pd.DataFrame
    draws: Sequence[dict[str, float]]  # the parameters of each data set
    seed: int  # decides what `prepare` draws
    choices: Columns  # that the real data have


def simulate(
    fit: Any,
    model: ModelLike,
    data: Data | None = None,
    datasets: int = 1,
    seed: int | None = None,
    *,
    by: str | Sequence[str] | None = None,
    vary: Mapping[str, str] | None = None,
    read: Read = None,
) -> pd.DataFrame:
    """Simulate a model's responses, from a fit or from parameter values.

    Args:
        fit: What `fit`, `sample` or `population` returned, or the path of its file. Or a dict
            with a value for each parameter, and a list for a vector.
        model: A model with `simulate` and `response`.
        data: The design: by default the fitted table. It needs no column of responses. Each of a
            fit's groups responds to the rows with its label, or to all rows if there are no labels.
        datasets: How many to simulate.
        seed: Decides every random draw. The one that was used is in the result's `attrs["seed"]`.
        by: With a dict of values, simulate each of these groups of rows on its own.
        vary: With a dict of values, as in `fitkit.fit`: `{"lam": "strategy"}` takes values such
            as `lam[attend]`.
        read: How to read `data`, as in `fitkit.fit`.

    Returns:
        The design's rows with simulated responses, once for each data set, and a column `dataset`
        that counts from 1. Rows that `prepare` drops from the design have no response to simulate,
        and are left out.

    Example:
        >>> design = pd.DataFrame({"contrast": [-20, -5, 5, 20] * 50})
        >>> fitkit.simulate({"mu": 0, "sigma": 10}, "model.py", design, datasets=100, seed=1)
    """
    datasets = whole_number(datasets, "datasets", 1)
    limits.check_limit(limits.DATASETS, datasets, "The simulation")
    seed = draw_seed() if seed is None else whole_number(seed, "seed", 0)
    if isinstance(fit, Mapping | pd.Series):
        loaded, parts = _from_values(dict(fit), model, data, by, vary or {}, read, datasets, seed)
    elif by or vary:
        raise InputError("A fit has its own groups and conditions. Leave out by and vary.")
    else:
        loaded, parts = _from_result(fit, model, data, read, datasets, seed)
    limits.check_limit(limits.ROWS, datasets * sum(len(x.rows) for x in parts), "The simulation")
    if any("dataset" in part.rows.columns for part in parts):
        raise InputError("The data has a column 'dataset', which simulate adds. Rename yours.")
    tables = [table for part in parts for table in _tables(loaded, part, seed)]
    joined = pd.concat(tables).sort_index().sort_values("dataset", kind="stable")
    joined.attrs = {"seed": seed}
    return joined.reset_index(drop=True)


def _from_values(
    values: dict[str, Any],
    given: ModelLike,
    data: Data | None,
    by: str | Sequence[str] | None,
    vary: Mapping[str, str],
    read: Read,
    datasets: int,
    seed: int,
) -> tuple[Model, list[_Part]]:
    model = require_simulate(as_model(given))
    if data is None:
        raise InputError("Values alone do not say which trials to simulate. Give a table as data.")
    table, groups = read_groups(data, read, by_columns(by), tuple(vary.values()))
    model = vary_over(model, vary, table, groups)
    for name in [name for name, value in values.items() if np.ndim(value) == 1]:
        first, bracket, level = name.partition("[")
        values |= {f"{first}[{at}]{bracket}{level}": x for at, x in enumerate(values.pop(name))}
    held = model.with_fixed(values).converter
    if held.reported:
        raise InputError(f"There is no value for {listed(held.reported, 20)}. Give one for each.")
    draws = [fixed_values(held.elements)] * datasets
    pairs = zip(groups.labels, groups.frames, strict=True)
    choices = choices_in(table.frame, model)
    return model, [_Part(x, rows, draws, group_seed(seed, x), choices) for x, rows in pairs]


def _from_result(
    fit: Any, model: ModelLike, data: Data | None, read: Read, datasets: int, seed: int
) -> tuple[Model, list[_Part]]:
    source = read_source(fit, model)
    labels = list(source.values.labels)
    usable = [at for at, values in enumerate(source.values.values) if values is not None]
    if data is None:
        designs = {at: source.rows_of(at) for at in usable}
    else:
        designs = _new_designs(data, read, labels, usable)
    parts, choices = [], choices_in(source.result.data, source.model)
    for at, rows in designs.items():
        draws = source.draws(at, datasets, generator(group_seed(seed, labels[at]), "draws"))
        needed = source.model.within(rows).converter.reported
        if lacking := [name for name in needed if math.isnan(draws[0][name])]:
            raise InputError(
                f"The fit has no value of {listed(lacking)} for {describe_label(labels[at])}, "
                "which had no such rows. Remove them, or simulate from a dict of values."
            )
        fitted_seed = group_seed(source.fitted_seed, labels[at])
        parts.append(_Part(labels[at], rows, draws, fitted_seed, choices))
    return source.model, parts


def _new_designs(
    data: Data, read: Read, labels: list[dict[str, str]], usable: Sequence[int]
) -> dict[int, pd.DataFrame]:
    table = read_groups(data, read, ())[0].frame
    if not any(column in model_frame(table[:0]) for column in labels[0]):
        typed = typed_labels(labels)
        numbered = (table.set_axis(np.arange(len(table)) + at * len(table)) for at in usable)
        return {at: rows.assign(**typed[at]) for at, rows in zip(usable, numbered, strict=True)}
    groups = read_groups(data, read, tuple(labels[0]))[1]
    known = {describe_label(without_decimals(labels[at])): at for at in usable}
    names = [describe_label(without_decimals(label)) for label in groups.labels]
    if unknown := [name for name in names if name not in known]:
        raise InputError(
            f"The fit has no values for {listed(unknown)}. Remove those rows, or simulate them "
            "from a dict of values."
        )
    return {known[name]: rows for name, rows in zip(names, groups.frames, strict=True)}


def _tables(model: Model, part: _Part, seed: int) -> Iterator[pd.DataFrame]:
    design = _design(model, part)
    for number, params in enumerate(part.draws):
        table = design.simulate(params, derive(group_seed(seed, part.label), "simulate", number))
        table = table.iloc[np.sort(design.rows)]
        table.insert(0, "dataset", number + 1)
        yield table


def _design(model: Model, part: _Part) -> Design:
    """`prepare` may check or filter the responses. Missing ones get a stand-in that it keeps."""
    rows, seed = part.rows, derive(part.seed, "prepare")
    table = model_frame(rows)
    missing = [x for x in model.response if x not in table or table[x].isna().all()]
    if not missing:
        return Design(model, rows, seed, part.choices)
    others = rows.drop(columns=[table[name].name for name in missing if name in table])
    designs, errors = [], []
    for value in _STAND_INS:
        stand_ins = {name: next(iter(part.choices.get(name, ())), value) for name in missing}
        try:
            design = Design(model, others.assign(**stand_ins), seed, part.choices)
            design.simulate(part.draws[0], seed)
        except FitkitError as error:
            errors.append(error)
            continue
        if len(design.rows) == len(rows):
            return design
        designs.append(design)
    if not designs:
        raise InputError(
            f"The model cannot simulate this table, which has no {listed(missing)}. If prepare "
            f"needs responses, add a column with some that are possible. {errors[0]}"
        )
    return max(designs, key=lambda design: len(design.rows))
