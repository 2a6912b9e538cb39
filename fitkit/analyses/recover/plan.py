"""Parameter and model recovery: simulate on the real design, fit again, and compare.

Each model simulates some data sets, and every model is fitted to each of them. The estimates show
whether a parameter can be recovered, and the winners whether the models can be told apart.
"""

import itertools
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from fitkit import limits
from fitkit.analyses.recover.layout import Simulated, tabulate
from fitkit.analyses.recover.result import Recovery
from fitkit.analyses.recover.truth import Source, from_fit, pair_fits
from fitkit.data import Data, Table, data_files, find_column
from fitkit.engine.plans import Counted, Names, Plan
from fitkit.engine.running import Job, Options, run
from fitkit.engine.watcher import warn
from fitkit.engine.workers.pools import Execution
from fitkit.errors import FitkitError, InputError, did_you_mean, whole_number
from fitkit.fitting.groups import Groups, by_columns, read_groups
from fitkit.fitting.inputs import Read, data_identity, model_identity
from fitkit.fitting.refit import refit
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.simulated_data import Design, strange_codes
from fitkit.fitting.target import Target
from fitkit.fitting.terms import reported
from fitkit.fitting.varying import vary_as_stored, vary_over
from fitkit.model.definition import Model
from fitkit.model.derived import derived_values
from fitkit.model.fingerprint import model_text
from fitkit.model.loading import ModelLike, as_model
from fitkit.model.source import digest
from fitkit.results.fit import Fit
from fitkit.results.group import GroupFit
from fitkit.results.loading import as_fit
from fitkit.results.storage import PathLike
from fitkit.seeds import derive

DATASETS = 50
_FITS = limits.Limit(limits.GROUPS.most, "fits", "Ask for fewer data sets with --datasets.")


def recover(
    models: ModelLike | Sequence[ModelLike],
    data: Data,
    *,
    by: str | Sequence[str] | None = None,
    vary: Mapping[str, str] | None = None,
    datasets: int | None = None,
    from_fits: Fit | PathLike | Sequence[Fit | PathLike] = (),
    method: str = FitSettings.method,
    starts: int | None = None,
    max_evals: int | None = None,
    seed: int | None = None,
    fix: Mapping[str, float] | None = None,
    on_error: str = FitSettings.on_error,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Any = None,
    output: PathLike | None = None,
    force: bool = False,
    quiet: bool = False,
    read: Read = None,
) -> Recovery:
    """Simulate data sets from each model, and fit every model to each of them.

    Args:
        models: One model or several, each with `simulate` and `response`.
        data: The real table. Its responses are replaced, and the rest is the design.
        by: The data sets take their designs from these groups in turn.
        datasets: How many each model simulates. By default 50, rounded up to use every group
            equally often.
        from_fits: One fit of each model, whose estimates become the true values and whose groups
            are the default for `by`. Without, true values are spread over the plausible box.
            What varied in a fit varies here too, and fits that differ in that are rival models.
        vary: Parameters that get a value for each level of a column, in each model that has them.
        fix: Parameters to hold, in simulating and fitting, in each model that has them.

    The other arguments are those of `fitkit.fit`.

    Returns:
        The `Recovery`. Doubts are issued as `FitkitWarning`, and kept in it.

    Example:
        >>> recovery = fitkit.recover(["simple.py", "full.py"], "trials.csv", by="subject")
        >>> recovery.confusion("bic")
    """
    settings = FitSettings(
        method, starts, max_evals, on_error=on_error, fix=fix or {}, vary=vary or {}
    )
    options = Options(seed, output, force, quiet, Execution(jobs, scheduler, executor))
    job = recover_job(_as_tuple(models), data, by, settings, read, datasets, _as_tuple(from_fits))
    return run(job, options)


def recover_job(
    models: Sequence[ModelLike],
    data: Data,
    by: str | Sequence[str] | None,
    settings: FitSettings,
    read: Read,
    datasets: int | None,
    from_fits: Sequence[Fit | PathLike],
) -> Job[Recovery]:
    originals, fits = _checked_models(models), [as_fit(each) for each in from_fits]
    by = by_columns(by) or next((fit.by for fit in fits if fit.by), ())
    table, groups = read_groups(data, read, by, settings.vary.values())
    sources = _sources(originals, settings, fits, table, groups)
    designs = _designs(sources, groups, datasets)
    identity = {
        **_models_identity(originals),
        "models": [each.model.name for each in sources],
        **data_identity(table, groups),
        "true_values_hash": digest(json.dumps([each.estimates for each in sources]).encode()),
        "settings": _settings_json(settings, by, len(designs)),
    }
    plan = partial(_plan, sources, table.frame, groups, designs, replace(settings, draws=0))
    files = [*data_files(data), *models, *from_fits]
    return Job("recovery", identity, plan, files, checked_by=_model_on_its_own_data)


def _plan(
    sources: Sequence[Source],
    real: pd.DataFrame,
    groups: Groups,
    designs: Sequence[int],
    settings: FitSettings,
    seed: int,
) -> Plan[Recovery]:
    simulations = [_Simulation(source, groups, designs, seed) for source in sources]
    models, numbers = range(len(sources)), range(len(designs))

    def one_fit(true: int, number: int, fitted: int) -> Plan[GroupFit]:
        simulation, model = simulations[true], sources[fitted].model
        label = {"data set": str(number + 1), "from": simulation.model.name}
        own_seed = derive(seed, "fit", simulation.model.name, number, model.name)
        skip = settings.on_error == "skip"
        target = Target(model, simulation.table(number), own_seed, label, skip_errors=skip)
        return reported((yield from refit(target, settings)), target.fitted_model.converter)

    cells = itertools.product(models, numbers, models)
    fits = yield Counted("fits", {"{} {} {}".format(*cell): one_fit(*cell) for cell in cells})
    if not any(each.ok for each in fits.values()):
        kind = InputError if fits["0 0 0"].bad_input else FitkitError
        raise kind(f"No simulated data set could be fitted. The first: {fits['0 0 0'].error}")
    derived = {
        each.model.name: list(
            dict.fromkeys(name for n in numbers for name in fits[f"{own} {n} {own}"].derived)
        )
        for own, each in enumerate(sources)
    }
    simulated = [
        [
            Simulated(
                groups.labels[group],
                _with_derived(each.model, truth, derived[each.model.name]),
                [fits[f"{true} {number} {x}"] for x in models],
            )
            for number, (group, truth) in enumerate(zip(designs, each.truths, strict=True))
        ]
        for true, each in enumerate(simulations)
    ]
    parameters = {each.model.name: dict(each.model.converter.elements) for each in sources}
    doubts = [x for each in simulations for x in strange_codes(each.model, real, each.responses())]
    meta = _provenance(sources) | {"simulation_warnings": [list(doubt) for doubt in doubts]}
    table = tabulate(parameters, derived, simulated)
    return Recovery(parameters, table, real, meta | {"derived": derived})


def _with_derived(model: Model, truth: dict[str, float], names: list[str]) -> dict[str, float]:
    with np.errstate(all="ignore"):
        return truth | dict(zip(names, derived_values(model, truth, names), strict=True))


def _model_on_its_own_data(path: Names) -> str | None:
    """Such a fit depends on both the model's `simulate` and its likelihood."""
    true, _, fitted = path[0].split()
    return true if true == fitted else None


class _Simulation:
    """One model's data sets. Each is made when its turn comes, and only its responses are kept."""

    def __init__(self, source: Source, groups: Groups, designs: Sequence[int], seed: int) -> None:
        self.model, self.truths = source.model, source.truths(designs, seed)
        self._groups, self._designs, self._seed = groups, designs, seed
        self._ready: dict[int, Design] = {}
        self._responses: dict[int, pd.DataFrame] = {}
        self.table = lru_cache(maxsize=1)(self._table)
        self.table(0)  # A mistake in the last model must not wait for the others' fits.

    def responses(self) -> list[pd.DataFrame]:
        return list(self._responses.values())

    def _table(self, number: int) -> pd.DataFrame:
        group, model = self._designs[number], self.model
        if group not in self._ready:
            rows = self._groups.frames[group]
            self._ready[group] = Design(model, rows, derive(self._seed, "prepare"))
        seed = derive(self._seed, "simulate", model.name, number)
        table = self._ready[group].simulate(self.truths[number], seed)
        self._responses[number] = table[[find_column(table, name) for name in model.response]]
        return table


def _as_tuple(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    is_many = isinstance(given, Sequence) and not isinstance(given, str | os.PathLike)
    return tuple(given) if is_many else (given,)


def _checked_models(given: Sequence[ModelLike]) -> list[Model]:
    models = [as_model(each) for each in given]
    if not models:
        raise InputError("There is no model to recover. Give one or more.")
    names = [model.name for model in models]
    for model in models:
        if model.simulate is None or not model.response:
            raise InputError(
                f"Recovery needs model {model.name!r} to simulate its data. Define "
                'simulate(params, data, rng), and name the column it draws: response = "choice".'
            )
        if names.count(model.name) > 1:
            raise InputError(f"Two models are called {model.name!r}. Rename one, or give it once.")
        if {*map(str.casefold, model.response)} != {*map(str.casefold, models[0].response)}:
            raise InputError(
                f"{models[0].name} simulates {', '.join(models[0].response)}, but {model.name} "
                f"simulates {', '.join(model.response)}. Only models of the same responses can "
                "be confused: recover them one at a time."
            )
    return models


def _sources(
    models: Sequence[Model],
    settings: FitSettings,
    fits: Sequence[Fit],
    table: Table,
    groups: Groups,
) -> list[Source]:
    known = [name for model in models for name in model.converter.declared]
    for name in settings.vary.keys() - known:
        raise InputError(f"Cannot vary {name!r}: no model has it.{did_you_mean(name, known)}")
    sources = []
    for model, fit in pair_fits(models, fits) if fits else [(model, None) for model in models]:
        vary = {x: column for x, column in settings.vary.items() if x in model.converter.declared}
        model = vary_over(model, vary, table, groups)
        if fit is not None and not vary:
            model = vary_as_stored(model, fit.meta, table.frame)
        known += [*model.converter.elements]
        fix = {
            x: at
            for x, at in settings.fix.items()
            if x in model.converter.elements | model.converter.declared
        }
        sources.append(
            Source(model.with_fixed(fix))
            if fit is None
            else from_fit(model, fix, fit, groups.labels)
        )
    for name in settings.fix.keys() - known:
        raise InputError(f"Cannot fix {name!r}: no model has it.{did_you_mean(name, known)}")
    return sources


def _designs(sources: Sequence[Source], groups: Groups, datasets: int | None) -> list[int]:
    """For each data set, the position of the group whose rows it uses."""
    usable = [
        group
        for group in range(len(groups.labels))
        if all(each.estimates is None or each.estimates[group] is not None for each in sources)
    ]
    if not usable:
        raise InputError("No group has estimates in every fit. Mend the fits that failed.")
    if left_out := len(groups.labels) - len(usable):
        warn(
            f"{left_out} of {len(groups.labels)} groups are left out: their fits found no maximum."
        )
    if datasets is None:
        datasets = len(usable) * math.ceil(DATASETS / len(usable))
    datasets = whole_number(datasets, "datasets", 1)
    limits.check_limit(_FITS, datasets * len(sources) ** 2, "The recovery")
    return [usable[number % len(usable)] for number in range(datasets)]


def _models_identity(models: Sequence[Model]) -> dict[str, Any]:
    """With the fixed values, in which alone a workflow's variants of one file differ."""
    each = [model_identity(model) for model in models]
    fixed = [{name: x.fixed for name, x in model.parameters.items()} for model in models]
    files = {
        key: {f"{name} (of {one['model']})": one[key][name] for one in each for name in one[key]}
        for key in ("model_modules", "model_inputs")
    }
    hashed = json.dumps([[one["model_hash"] for one in each], fixed]).encode()
    return {"model_hash": digest(hashed), **files}


def _settings_json(settings: FitSettings, by: Sequence[str], datasets: int) -> dict[str, Any]:
    used = {key: x for key, x in settings.to_json().items() if key not in ("draws", "chains")}
    return used | {"by": list(by), "datasets": datasets}


def _provenance(sources: Sequence[Source]) -> dict[str, Any]:
    models = [source.model for source in sources]
    return {
        "true_values": "plausible" if sources[0].estimates is None else "fits",
        "objectives": {model.name: "map" if model.log_prior else "ml" for model in models},
        "model_sources": {model.name: model_text(model) for model in models},
    }
