"""Try a model on its data for a few seconds: what would a fit do, cost, and trip over?"""

import statistics
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitkit.analyses.check import counting, mistakes
from fitkit.analyses.check.trial import Clock, Trial
from fitkit.data import Table, explain_blanks
from fitkit.data.frame import DOUBTS
from fitkit.engine.workers.threads import one_thread
from fitkit.errors import Caution, FitkitError
from fitkit.fitting.inputs import Inputs
from fitkit.fitting.search.multistart import BATCH, MOST_STARTS
from fitkit.fitting.settings import FitSettings
from fitkit.fitting.target import Target
from fitkit.model.definition import Model
from fitkit.model.misspelling import misspelt_hooks
from fitkit.optimize.loop import default_budget
from fitkit.optimize.methods import METHODS
from fitkit.results.labels import describe_label
from fitkit.results.plain import plain

_POINTS = 50
_SECONDS_PER_STAGE = 5.0
_SECONDS_FOR_EFFECTS = 60.0

_TYPICAL_NOISY_CALLS = 170  # for each start and parameter, on the models in models/
_POSTERIOR_SECONDS = 0.1


class Cost(NamedTuple):
    """On one core. A typical fit stops early; the largest spends the budget of every start."""

    seconds_per_call: float
    typical_calls: int
    typical_seconds: float
    most_calls: int
    most_seconds: float


@dataclass(frozen=True)
class Check:
    model: Model
    table: Table
    groups: int
    groups_tried: int
    n: int | None  # of the groups tried
    noisy: bool | None
    noise_sd: float | None
    cost: Cost | None
    warnings: list[Caution]
    errors: list[str]  # what would end the fit of a group
    n_assumed: bool = False  # n is the number of rows, since the model returns only a total

    def columns(self) -> list[dict[str, Any]]:
        frame = self.table.frame
        doubtful = frame.attrs.get(DOUBTS, {})
        return [_describe(str(name), cells, name in doubtful) for name, cells in frame.items()]

    def parameters(self) -> list[dict[str, Any]]:
        rows = []
        for name, each in self.model.converter.elements.items():
            row = {"name": name, "scale": "fixed", "bounds": each.bounds, "plausible": None}
            if each.fixed is None:
                axis = each.axis
                row["scale"] = "periodic" if axis.periodic else "log" if axis.log else "linear"
                row["plausible"] = axis.plausible
            rows.append(row | {"start": each.start, "fixed": each.fixed})
        return rows

    def to_json(self) -> dict[str, Any]:
        data = {"rows": len(self.table.frame), "columns": self.columns()}
        counts = {"groups": self.groups, "groups_tried": self.groups_tried, "n": self.n}
        counts["n_assumed"] = self.n_assumed
        model = {"k": len(self.model.free), "parameters": self.parameters()}
        noise = {"noisy": self.noisy, "noise_sd": self.noise_sd}
        findings = {"cost": self.cost, "warnings": self.warnings, "errors": self.errors}
        return plain({"model": self.model.name, **data, **counts, **model, **noise, **findings})


def _describe(name: str, cells: pd.Series, in_doubt: bool) -> dict[str, Any]:
    kinds = {"i": "integer", "u": "integer", "f": "number", "b": "true/false", "M": "date"}
    kind = "in doubt" if in_doubt else kinds.get(cells.dtype.kind, "text")
    values = cells.dropna()
    row = {"name": name, "type": kind, "blanks": len(cells) - len(values)}
    if kind in ("integer", "number", "date") and len(values):
        ends = [values.min(), values.max()]
        shown = [str(end).removesuffix(" 00:00:00") for end in ends] if kind == "date" else ends
        return row | {"range": shown, "examples": []}
    examples = values.astype(str).unique()[:4]
    return row | {"range": None, "examples": list(examples)}


def check(inputs: Inputs, seed: int) -> Check:
    """Whatever would end or spoil a fit is a finding of the result, not an error."""
    model, settings = inputs.model.with_fixed(inputs.settings.fix), inputs.settings
    targets, warnings = inputs.targets(seed), misspelt_hooks(model)
    with np.errstate(all="ignore"), one_thread():
        trials, errors = _try_each(targets)
        tried, noisy, noise_sd, cost = len(trials) + len(errors), None, None, None
        if trials:
            try:
                noisy, noise_sd = _examine(trials, warnings)
                cost = _cost(trials, len(targets), settings, noisy)
            except FitkitError as error:
                errors.append((trials[0].target, str(error)))
    n = sum(trial.n for trial in trials) if trials else None
    return Check(
        model,
        inputs.table,
        len(targets),
        tried,
        n,
        noisy,
        noise_sd,
        cost,
        warnings,
        _gathered(errors),
        any(trial.n_assumed for trial in trials),
    )


def quick_cost(inputs: Inputs) -> Cost | None:
    """The cost of a fit, from a few calls for a few groups. None if the model fails on them."""
    targets = inputs.targets(0)
    with np.errstate(all="ignore"), one_thread(), suppress(FitkitError):
        if trials := _try_each(targets[:: 1 + len(targets) // 4])[0]:
            for trial in trials:
                trial.explore(_POINTS // 2, Clock(1))
            return _cost(trials, len(targets), inputs.settings, trials[0].screen().noisy)
    return None


def _try_each(targets: list[Target]) -> tuple[list[Trial], list[tuple[Target, str]]]:
    """One finite value for each group, as far as time allows."""
    trials, errors, clock = [], [], Clock(_SECONDS_PER_STAGE)
    for target in targets:
        try:
            trial = Trial(target)
            if trial.find_finite(_POINTS):
                trials.append(trial)
            else:
                errors.append((target, _nothing_finite(trial)))
        except FitkitError as error:
            errors.append((target, str(error)))
        if clock.is_up():
            break
    return trials, errors


def _nothing_finite(trial: Trial) -> str:
    remedy = explain_blanks(trial.target.rows) or "Check the model there, or move the ranges."
    return (
        f"None of {len(trial.results)} points in the plausible box gave a finite log-likelihood; "
        f"for example, {trial.example_failure()}. {remedy}"
    )


def _examine(trials: list[Trial], warnings: list[Caution]) -> tuple[bool, float | None]:
    """Look closely at the first group that works. Findings are added to `warnings`."""
    trial = trials[0]
    screening = trial.screen()
    trial.explore(_POINTS, Clock(_SECONDS_PER_STAGE))
    spread = trial.noise_sd(Clock(_SECONDS_PER_STAGE if screening.noisy else 1))
    warnings += mistakes.about_noise(trial.likelihood.model, screening, spread)
    warnings += mistakes.failures(trial) + mistakes.wrong_scale(trial)
    warnings += mistakes.changed_data(trial)
    warnings += mistakes.scored_blanks(trials, Clock(_SECONDS_PER_STAGE))
    warnings += counting.recount(trials, Clock(_SECONDS_PER_STAGE))
    if screening.repeatable:
        warnings += counting.rows_of_counts(trial, Clock(_SECONDS_PER_STAGE))
        warnings += mistakes.idle_parameters(trials, Clock(_SECONDS_FOR_EFFECTS))
    return screening.noisy, spread if screening.noisy else None


def _cost(trials: list[Trial], groups: int, settings: FitSettings, noisy: bool) -> Cost:
    per_call = statistics.fmean(statistics.median(trial.seconds) for trial in trials)
    dim = len(trials[0].likelihood.model.free)
    budget = settings.max_evals or default_budget(dim)
    method = METHODS[settings.method]
    usual = max(method.typical_calls, _TYPICAL_NOISY_CALLS * noisy) * dim
    typical = groups * max(1, (settings.starts or BATCH) * min(usual, budget) * bool(dim))
    most = groups * max(1, (settings.starts or MOST_STARTS) * budget * bool(dim))
    each = per_call + method.overhead
    rest = groups * _POSTERIOR_SECONDS * bool(dim)
    return Cost(per_call, typical, typical * each + rest, most, most * each + rest)


def _gathered(errors: list[tuple[Target, str]]) -> list[str]:
    """Groups that fail for one cause share a message."""
    labels: dict[str, list[str]] = {}
    for target, message in errors:
        labels.setdefault(message, []).append(describe_label(target.label))
    return [
        f"{'; '.join(named[:5])}{f' and {len(named) - 5} more' * (len(named) > 5)}: {message}"
        if named[0]
        else message
        for message, named in labels.items()
    ]
