"""Fitting all subjects at once: find each alone, take rounds on all, and describe the result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fitkit import limits
from fitkit.analyses.population import individuals, subjects, warnings
from fitkit.analyses.population.form import Form, make_form
from fitkit.analyses.population.other_peak import highest_peak
from fitkit.analyses.population.result import Population
from fitkit.analyses.population.settings import PopulationSettings
from fitkit.analyses.population.summary import Row, Summary
from fitkit.analyses.population.workers import Subjects
from fitkit.data import Data, data_files
from fitkit.engine.plans import Plan, single
from fitkit.engine.running import Job, Options, run
from fitkit.engine.workers.pools import Execution
from fitkit.errors import Caution
from fitkit.fitting.inputs import Inputs, Read
from fitkit.fitting.settings import FitSettings
from fitkit.model.derived import has_derived
from fitkit.model.fingerprint import model_text
from fitkit.model.loading import ModelLike
from fitkit.results import scored_layout
from fitkit.results.fit_layout import parameter_table
from fitkit.results.observed import ROW
from fitkit.results.plain import plain
from fitkit.results.storage import PathLike
from fitkit.seeds import generator
from fitkit.space import Array
from fitkit.uncertainty.population import draws
from fitkit.uncertainty.population.inference import Inference, infer
from fitkit.uncertainty.population.structure import cholesky

_FEWER = "Fit fewer subjects at once, or hold some parameters with --fix."
_TRIED_FOR_FEASIBLE = 2000  # members of the population


def population(
    model: ModelLike,
    data: Data,
    *,
    by: str | Sequence[str] | None = None,
    shared: str | Sequence[str] = (),
    covariates: Mapping[str, str] | None = None,
    correlated: bool = False,
    vary: Mapping[str, str] | None = None,
    fix: Mapping[str, float] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    executor: Any = None,
    output: PathLike | None = None,
    force: bool = False,
    quiet: bool = False,
    read: Read = None,
) -> Population:
    """Fit all subjects at once, as draws from one normal population.

    Each parameter is normal across subjects on a scale without bounds: logit between two bounds,
    log with one, and otherwise its own. The fit maximises the marginal likelihood.

    Args:
        model: A model file's path, a module, or a `Model`, exactly as for `fit`.
        data: A DataFrame, or a table's path.
        by: The column or columns that name a subject.
        shared: Parameters that have one value for everybody.
        covariates: For a parameter, a formula of the columns that its mean depends on, such as
            "group + age". A formula is evaluated as code, so use only ones that you trust.
        correlated: Also estimate the correlations between parameters.
        vary: Parameters of which each subject has one value for each level of a column:
            `{"lam": "strategy"}`. The contrasts of the typical values are among the derived.
        fix: Parameters to hold at given values.
        seed, jobs, scheduler, executor, output, force, quiet, read: As for `fit`.

    Returns:
        The `Population`. Doubts are issued as `FitkitWarning`, and kept in it.

    Raises:
        FitkitError: If the model fails for any subject. None is ever left out.

    Example:
        >>> found = fitkit.population("model.py", "trials.csv", by="subject", seed=1,
        ...                           covariates={"alpha": "group"})
        >>> found.estimates
    """
    settings = PopulationSettings(shared, covariates or {}, correlated)
    options = Options(seed, output, force, quiet, Execution(jobs, scheduler, executor))
    inputs = Inputs.read(
        model, data, by, FitSettings(fix=fix or {}, vary=vary or {}, draws=0), read
    )
    return run(population_job(inputs, settings, [model, *data_files(data)]), options)


def population_job(
    inputs: Inputs, settings: PopulationSettings, files: Sequence[object] = ()
) -> Job[Population]:
    """Of `inputs.settings`, only `fix` and `vary` are used."""
    form = make_form(inputs, settings)
    count = form.structure.subjects * len(form.names) * draws.POPULATIONS * draws.DRAWS_OF_EACH
    limits.check_limit(limits.STORED_DRAWS._replace(remedy=_FEWER), count, "The population fit")
    subjects.check_noise(form.model.noise_sd or 0.0)
    used = {key: inputs.identity["settings"].get(key) for key in ("by", "fix", "vary")}
    identity = inputs.identity | {"settings": used | settings.to_json()}
    return Job("population", identity, partial(_plan, inputs, form), files)


def _plan(inputs: Inputs, form: Form, seed: int) -> Plan[Population]:
    everyone = Subjects(form, inputs.targets(seed))
    yield from everyone.begin()
    maximum = yield from highest_peak(everyone, (yield from everyone.maximise()))
    found = infer(maximum)
    drawn = yield from everyone.serve(draws.draw(found, generator(seed, "draws")))
    points = individuals.in_user_units(form, found, drawn)
    own = yield from everyone.fit_alone(form.scales.box.wrap(points[0]))

    summary = Summary(form, found, sum(each.n for each in own))
    typical = summary.typical_points(generator(seed, "typical"))
    names, values, derived_rows, doubts = yield from _quantities(everyone, summary, typical, points)
    rows = [*summary.rows(), *derived_rows]
    ruled_out = yield from _share_ruled_out(everyone, found, generator(seed, "feasible"))
    cautions = [
        *warnings.about_the_model(everyone, own, ruled_out),
        *warnings.about_the_numerics(everyone, maximum, found),
        *warnings.about_the_estimates(everyone, found, rows),
        *doubts,
    ]
    meta = _described(inputs, form) | {
        "noisy": any(each.noise for each in everyone.alone),
        "rounds": maximum.rounds,
        "points": found.marginal.count,
        "evaluations": everyone.calls,
        "warnings": [each._asdict() for each in cautions],
    }
    owners = inputs.groups.row_groups
    return Population(
        pd.DataFrame(rows),
        *individuals.datasets(form, found, own, names, values),
        parameter_table(elements := form.model.converter.elements).assign_coords(
            parameter=list(elements)
        ),
        scored_layout.to_dataset([each.scored for each in own], owners).assign(
            subject=(ROW, owners)
        ),
        inputs.table.frame,
        meta,
    )


def _quantities(
    everyone: Subjects, summary: Summary, typical: Array, points: Array
) -> Plan[tuple[list[str], Array, list[Row], list[Caution]]]:
    """What is reported for each subject and its values, and what is derived for an average one.

    An element of a constrained vector that is no coordinate counts as derived.
    """
    form, targets = everyone.form, everyone.targets
    converter, wrap = form.model.converter, form.scales.box.wrap
    names, doubts = list(converter.reported), []
    values, at_typical = converter.report(points), converter.report(typical)
    if has_derived(form.model):
        task = everyone.task(0, "names", subjects.name_derived, (targets[0], typical[0]))
        derived, doubts = yield from single("derived-names", task)
        derived = [name for name in derived if name not in names]
        arguments = [(x, wrap(points[:, i]), derived) for i, x in enumerate(targets)]
        each = yield from everyone.run("derived", subjects.evaluate_derived, arguments)
        task = everyone.task(
            0, "typical", subjects.evaluate_derived, (targets[0], typical, derived)
        )
        at_typical = np.hstack([at_typical, (yield from single("derived-typical", task))])
        names, values = names + derived, np.concatenate([values, np.stack(each, axis=1)], axis=2)
    others = [k for k, name in enumerate(names) if name not in form.names]
    rows = summary.derived_rows([names[k] for k in others], at_typical[:, others])
    return names, values, list(rows), doubts


def _share_ruled_out(everyone: Subjects, found: Inference, rng: np.random.Generator) -> Plan[float]:
    form = everyone.form
    if form.model.feasible is None and form.model.log_prior is None:
        return 0.0
    means = rng.choice(form.structure.means(found.estimate.coefficients), _TRIED_FOR_FEASIBLE)
    members = means + rng.standard_normal(means.shape) @ cholesky(found.estimate.covariance).T
    task = everyone.task(0, "feasible", subjects.share_ruled_out, (everyone.coordinates, members))
    return (yield from single("feasible", task))


def _described(inputs: Inputs, form: Form) -> dict[str, Any]:
    return {
        "labels": inputs.groups.labels,
        "k": form.structure.size,
        "scales": dict(zip(form.names, form.scales.names, strict=True)),
        "scale_bounds": plain({name: form.model.parameters[name].bounds for name in form.names}),
        "meanings": {x.word: x.meaning for x in form.model.converter.constraints},
        "simulated_likelihood": form.model.log_likelihood is None,
        "model_source": model_text(form.model),
        "reading_notes": list(inputs.table.notes),
    }
