"""From a workflow file to its steps: one for each result, with the steps that it needs.

Everything that can be checked without a fit is checked here, so that a typo in the last table does
not wait for the first model's fit to be noticed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fitkit.analyses.check.plan import Cost
from fitkit.analyses.compare.plan import compare_job
from fitkit.analyses.crossval.folds import Scheme
from fitkit.analyses.crossval.plan import crossval_job
from fitkit.analyses.fit.plan import fit_job
from fitkit.analyses.population.plan import population_job
from fitkit.analyses.population.settings import PopulationSettings
from fitkit.analyses.predict.plan import DATASETS, predict_job
from fitkit.analyses.predict.source import require_simulate
from fitkit.analyses.profile.plan import check_names, profile_job
from fitkit.analyses.recover.plan import recover_job
from fitkit.analyses.sample.plan import check_choices, sample_job
from fitkit.data import data_files, find_column
from fitkit.engine.running import Job
from fitkit.errors import InputError, did_you_mean, require_choice, whole_number
from fitkit.fitting.inputs import Inputs
from fitkit.fitting.settings import FitSettings
from fitkit.model.definition import Model
from fitkit.model.loading import as_model
from fitkit.workflow.file import Request, Workflow, file_key, inside

COMPARISON, RECOVERY = "comparison", "recovery"
_SAMPLED_CALLS = 20_000  # for one group, as a rule
_OWN_SECONDS = 1e-4  # that fitkit adds to each call


@dataclass(frozen=True)
class Step:
    """One result of a study, stored as `<name>.nc`.

    Its cost, for a dry run, is so many fits of each of its `models` and so many calls a group.
    """

    name: str
    analysis: str
    job: Callable[..., Job[Any]]  # takes the results of `needs`
    needs: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    fits: float = 0.0
    calls: float = 0.0

    def seconds(self, cost: Cost, groups: int) -> float:
        each = cost.seconds_per_call + _OWN_SECONDS
        return self.fits * cost.typical_seconds + self.calls * groups * each


class Steps:
    """A study's steps in `all`, each after those that it needs, and its models' `inputs`."""

    def __init__(self, workflow: Workflow) -> None:
        self.workflow, self.files = workflow, data_files(workflow.data)
        self.written = {x.name: as_model(x.file).altered(name=x.name) for x in workflow.models}
        self.inputs = self._read()
        self.all: list[Step] = []
        with inside(workflow.path.name):
            for model in workflow.models:
                job = partial(fit_job, self.inputs[model.name], self.files)
                needs = (model.start_from,) if model.start_from else ()
                self._add(Step(model.name, "fit", job, needs, (model.name,), 1))
            self._compare(COMPARISON, list(self.inputs))
            for request in workflow.requests:
                with inside(f"[{request.analysis}]"):
                    added = [self._add(x) for x in getattr(self, f"_{request.analysis}")(request)]
                if request.analysis == "sample":  # Evidence compares only under one kind of prior.
                    self._compare(f"{request.name or 'samples'}_{COMPARISON}", added)
            populations = [step.name for step in self.all if step.analysis == "population"]
            self._compare(f"population_{COMPARISON}", populations)

    def _read(self) -> dict[str, Inputs]:
        """The table is read once, with every column that will serve as a label."""
        workflow, first = self.workflow, self.workflow.models[0]
        held_out = [request.options.get("hold_out") for request in workflow.requests]
        levels = [column for step in workflow.models for column in step.settings.vary.values()]
        levels += [column for column in held_out if isinstance(column, str)]
        model = self.written[first.name]
        read = Inputs.read(model, workflow.data, workflow.by, first.settings, workflow.read, levels)
        return {
            step.name: replace(read, model=self.written[step.name], settings=step.settings)
            for step in workflow.models
        }

    def _add(self, step: Step) -> str:
        if any(file_key(step.name) == file_key(other.name) for other in self.all):
            raise InputError(
                f'{step.name}.nc is taken by another step. Give one of them a name = "...".'
            )
        if not step.needs:
            step = replace(step, job=partial(lambda job: job, step.job()))
        self.all.append(step)
        return step.name

    def _compare(self, name: str, steps: Sequence[str]) -> None:
        def job(*results: Any) -> Job[Any]:
            return compare_job(dict(zip(steps, results, strict=True)))

        if len(steps) > 1:
            self._add(Step(name, "compare", job, tuple(steps)))

    def _population(self, request: Request) -> Iterator[Step]:
        asked = PopulationSettings(**request.options)
        self._require_parameters([*asked.shared, *asked.covariates], request)
        for name in request.models:
            inputs = self.inputs[name]
            covariates = {key: asked.covariates[key] for key in self._own(asked.covariates, name)}
            own = replace(asked, shared=self._own(asked.shared, name), covariates=covariates)
            job = partial(population_job, inputs, own, self.files)
            yield Step(f"{name}_{request.name or 'population'}", "population", job, (), (name,), 2)

    def _profile(self, request: Request) -> Iterator[Step]:
        FitSettings(level=request.options.get("level", 0.95))
        for name in request.models:
            check_names(self._fitted(name), request.options.get("parameters"))
            job = partial(profile_job, model=self.written[name], **request.options)
            yield Step(f"{name}_{request.name or 'profile'}", "profile", job, (name,), (name,), 1)

    def _sample(self, request: Request) -> Iterator[Step]:
        check_choices(
            **{key: x for key, x in request.options.items() if key in ("prior", "method")}
        )
        for name in request.models:
            job = partial(sample_job, model=self.written[name], **request.options)
            step = f"{name}_{request.name or 'samples'}"
            chosen, groups = request.options.get("group"), len(self.inputs[name].groups.labels)
            share = (len(chosen) if isinstance(chosen, list) else 1) / groups if chosen else 1
            yield Step(step, "sample", job, (name,), (name,), calls=share * _SAMPLED_CALLS)

    def _predict(self, request: Request) -> Iterator[Step]:
        options = dict(request.options)
        source = options.pop("from", "fit")
        datasets = whole_number(options.get("datasets", DATASETS), "datasets", 2)
        for name in request.models:
            model = require_simulate(self.written[name])
            for column in (options[key] for key in ("x", "hue") if key in options):
                if model.prepare is None:  # which might make the column
                    find_column(self.inputs[name].table.frame, str(column))
            job, step = partial(predict_job, model=model, **options), request.name or "prediction"
            needs = (self._source(name, source),)
            yield Step(f"{name}_{step}", "predict", job, needs, (name,), calls=3 * datasets)

    def _source(self, model: str, source: object) -> str:
        """The step whose parameter values a prediction simulates from."""
        known = {"fit": model} | {
            step.name.removeprefix(f"{model}_"): step.name
            for step in self.all
            if step.models == (model,) and step.analysis in ("sample", "population")
        }
        require_choice("from", source, tuple(known))
        return known[str(source)]

    def _crossval(self, request: Request) -> Iterator[Step]:
        # The starts of [fit] do not carry over, since they would make each fold a whole search.
        search: dict[str, Any] = {"starts": None, **request.options}
        scheme = Scheme(search.pop("folds", None), search.pop("hold_out", None))
        inputs = [
            replace(each, model=self.written[name], settings=replace(each.settings, **search))
            for name, each in self.inputs.items()
            if name in request.models
        ]
        job = partial(crossval_job, inputs, scheme, self.files)
        yield Step(request.name or "crossval", "crossval", job, (), request.models, 2)

    def _recover(self, request: Request) -> Iterator[Step]:
        workflow, search = self.workflow, dict(request.options)
        datasets, source = search.pop("datasets", None), search.pop("true_values", "fits")
        require_choice("true_values", source, ("fits", "plausible"))
        datasets = None if datasets is None else whole_number(datasets, "datasets", 1)
        chosen, settings = [self.inputs[name] for name in request.models], FitSettings(**search)
        models = [require_simulate(x.model).with_fixed(x.settings.fix) for x in chosen]

        def job(*fits: Any) -> Job[Any]:
            data, by, read = workflow.data, workflow.by, workflow.read
            return recover_job(models, data, by, settings, read, datasets, fits)

        needs = request.models if source == "fits" else ()
        fits = len(models) * (datasets or 50) / len(chosen[0].groups.labels)
        yield Step(request.name or RECOVERY, "recover", job, needs, request.models, fits)

    def _own(self, names: Sequence[str] | Mapping[str, str], model: str) -> list[str]:
        """Those of the names that are free parameters of this model."""
        return [name for name in names if name.partition("[")[0] in _stems(self._fitted(model))]

    def _fitted(self, model: str) -> Model:
        return self.inputs[model].model.with_fixed(self.inputs[model].settings.fix)

    def _require_parameters(self, names: Sequence[str], request: Request) -> None:
        for name in names:
            if not any(self._own([name], model) for model in request.models):
                known = {x for model in request.models for x in _stems(self.inputs[model].model)}
                raise InputError(
                    f"no model has a free parameter {name!r}.{did_you_mean(name, sorted(known))}"
                )


def _stems(model: Model) -> set[str]:
    return {name.partition("[")[0] for name in model.free}
