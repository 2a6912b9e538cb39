"""How a population fit is shown: the population first, then its effects, then each subject."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from fitkit.analyses.population.result import Population
from fitkit.model.parameter import fixed_values
from fitkit.report import parts
from fitkit.report.cells import BLANK, MISSING, Cell, fixed, interval, plus_minus, significant
from fitkit.report.repeat import how_to_repeat, options
from fitkit.report.view import Block, Card, Page, Plot, Section, Table, Text, View
from fitkit.wording import assignments, counted, listed

_SCALES = "Typical values are in your units. Means, SDs and effects are on the scale shown."
_AT_ZERO = (
    "With covariates, a typical value is that of the first level, with every number at 0. "
    "Write center(age) in the formula to have it at the mean age."
)
_UNCERTAINTY = (
    "Intervals are 95% confidence intervals, widened for the number of subjects. Those of single "
    "subjects also allow for the uncertainty of the population."
)


def view(result: Population) -> View:
    sections = [Section("The population", [*_population(result)])]
    if result.of("effect"):
        sections.append(Section("Effects of covariates", [*_effects(result)]))
    sections += [
        Section("The fit", [*_criteria(result)]),
        Section("Each subject", [*_subjects(result)]),
        parts.bounds_section({result.model: result.parameters}),
    ]
    return View(result.headline(), sections, partial(_page, result))


def _value(row: Any) -> Cell:
    return significant(row.estimate, 3, error=row.se)


def _with_error(row: Any) -> Cell:
    return plus_minus(_value(row), significant(row.se, 2))


def _ends(row: Any) -> Cell:
    return MISSING if math.isnan(row.lower) else interval(row.lower, row.upper, 3, error=row.se)


def _population(result: Population) -> Iterator[Block]:
    spreads = zip(result.of("typical"), result.of("mean"), result.of("sd"), strict=True)
    rows = [
        (x.parameter, _value(x), _ends(x), result.scales[x.parameter], *map(_with_error, others))
        for x, *others in spreads
    ]
    rows += [
        (x.parameter, _value(x), _ends(x), _shared(result, x.parameter), BLANK, BLANK)
        for x in result.of("shared")
    ]
    header = ["parameter", "typical", "95% interval", "scale", "mean (SE)", "SD (SE)"]
    caption = "The typical value is the population's median. The SD says how much subjects differ."
    yield Table("population", header, rows, caption, note=_SCALES)
    for word, meaning in result.meta["meanings"].items():
        if any(name.endswith(f" ({word})") for name in result.scales):
            yield Text(f"({word}) is {meaning}. The elements are among the derived.", "dim")
    if held := fixed_values(result.parameters):
        yield Text(f"Fixed: {assignments(held)}")
    if derived := [(x.parameter, _with_error(x), _ends(x)) for x in result.of("derived")]:
        header = ["derived", "estimate (SE)", "95% interval"]
        caption = "" if result.of("effect") else "Computed from the typical values."
        note = "Derived values are at the subjects' average covariates." * (not caption)
        yield Table("derived", header, derived, caption, note=note)
    if pairs := [(f"{x.parameter}, {x.term}", _with_error(x)) for x in result.of("correlation")]:
        caption = "Across subjects, on the parameters' scales, and free of each subject's error."
        yield Table("correlations", ["parameters", "correlation (SE)"], pairs, caption)
    chosen, others = parts.plotted([row.parameter for row in result.of("sd")])
    caption = "The fitted population, and the subjects' shrunken estimates, which spread less."
    yield Plot(result, "population", caption + others, chosen)


def _shared(result: Population, name: str) -> str:
    """A shared parameter's scale matters only to its effects."""
    has_effects = any(row.parameter == name for row in result.of("effect"))
    return f"{result.scales[name]}, shared" if has_effects else "shared"


def _effects(result: Population) -> Iterator[Block]:
    rows = [(x.parameter, x.term, _with_error(x), _ends(x)) for x in result.of("effect")]
    caption = "What one unit, or a level against the first, adds to the mean on its scale."
    header = ["parameter", "covariate", "effect (SE)", "95% interval"]
    yield Table("effects", header, rows, caption, note=_AT_ZERO)
    yield Plot(result, "effects", "An interval that leaves out 0 is significant at the 5% level.")


def _criteria(result: Population) -> Iterator[Block]:
    error = result.log_likelihood_se
    value = f"{result.log_likelihood:.2f}" + f" ± {error:.2f}" * (error >= 0.005)
    yield Text(
        f"marginal log-likelihood {value}   AIC {result.aic:.2f}   BIC {result.bic:.2f}   "
        f"(n = {result.n}, k = {result.k})",
        only="brief",
    )
    header = ["marginal log-likelihood", "Monte Carlo error", "n", "k", "AIC", "BIC"]
    cells = (fixed(result.log_likelihood), fixed(error, 3), result.n, result.k)
    caption = "These can be compared with those of other population fits, and of nothing else."
    yield Table(
        "criteria", header, [(*cells, fixed(result.aic), fixed(result.bic))], caption, only="page"
    )


def _subjects(result: Population) -> Iterator[Block]:
    yield Text(
        "Each subject's estimates are in `fitkit show --csv` and in the report.", "dim", "brief"
    )
    chosen, others = parts.plotted([row.parameter for row in result.of("sd")])
    caption = "The less a subject's own data say, the further it is drawn towards the others."
    yield Plot(result, "shrinkage", caption + others, chosen)
    table = result.subjects
    shared = {row.parameter for row in result.of("shared")}
    shared -= {row.parameter for row in result.of("effect")}
    table = table.sel(parameter=[x for x in table["parameter"].values if x not in shared])
    numbers = zip(*(table[key].values for key in ("estimate", "lower", "upper")), strict=True)
    rows = [
        (*label.values(), *map(_individual, *own))
        for label, own in zip(result.meta["labels"], numbers, strict=True)
    ]
    caption = (
        "Shrunken estimates with 95% intervals. They are not independent of each other, so test a "
        "difference between groups with a covariate, and not with a t test on these."
    )
    header = [*result.by, *map(str, table["parameter"].values)]
    yield Table("individuals", header, rows, caption, only="page")


def _individual(estimate: float, lower: float, upper: float) -> Cell:
    error = (upper - lower) / 4
    text = f"{significant(estimate, 3, error=error)} ({interval(lower, upper, 3, error=error)})"
    return Cell(text, estimate, lower=lower, upper=upper)


def _page(result: Population) -> Page:
    meta, file = result.meta, f"{result.model}.py"
    varying = [row.parameter for row in result.of("sd")]
    cards = [
        Card(row.parameter, _value(row), f"{row.quantity}; 95% from {_ends(row)}")
        for row in (*result.of("typical"), *result.of("shared"))
    ]
    cards += [
        Card(f"{row.parameter}: {row.term}", _value(row), f"effect; 95% from {_ends(row)}")
        for row in result.of("effect")
    ]
    checks = (
        f"The Monte Carlo error of the log-likelihood is {result.log_likelihood_se:.2g}, from "
        f"{meta['points']:,} points for each subject."
    )
    command = ["population", file, "DATA", *options(meta)]
    return Page(
        kind="Population fit",
        title=result.model,
        answer=f"{counted(len(meta['labels']), 'subject')} were fitted together, as members of "
        f"one population in which {listed(varying, 12)} may differ between subjects.",
        cards=cards[: parts.MOST_PLOTTED],
        uncertainty=_UNCERTAINTY,
        checks=checks,
        repeat=how_to_repeat([command], meta, {file: meta["model_source"]}),
        methods=" ".join(_methods(result)),
        effects=parts.effects(_all_effects(result), "95% interval"),
    )


def _all_effects(result: Population) -> Iterator[tuple[str, str, str]]:
    for row in result.of("derived"):
        if parts.no_difference(row.parameter, result.parameters) is not None:
            yield row.parameter, _value(row), _ends(row)
    for row in result.of("effect"):
        value = f"{_value(row)} on the {result.scales[row.parameter]} scale"
        yield f"{row.term} on {row.parameter}", value, _ends(row)


def _methods(result: Population) -> Iterator[str]:
    meta, settings = result.meta, result.meta["settings"]
    on_scales = [f"{x.parameter} ({_scale_words(result, x.parameter)})" for x in result.of("sd")]
    yield (
        f"We fitted the model {result.model} to all {len(meta['labels']):,} subjects at once "
        f"({counted(result.n, 'observation')}) by marginal maximum likelihood, using "
        f"{parts.software(meta)}. Across subjects, we took {listed(on_scales, 30)} to be normally "
        f"distributed{_dependence(result)}."
    )
    if shared := [row.parameter for row in result.of("shared")]:
        yield f"We let {listed(shared, 30)} have no random variation between subjects."
    for name, column in (settings.get("vary") or {}).items():
        yield f"Each subject had one value of {name} for each {column}."
    for name, formula in settings["covariate"].items():
        yield f"The mean of {name} was linear in {formula}."
    if held := fixed_values(result.parameters):
        yield f"We fixed {assignments(held)}."
    if meta["simulated_likelihood"]:
        yield "Likelihoods came from inverse binomial sampling (van Opheusden et al., 2020)."
    yield (
        "Each subject's parameters were integrated out by adaptive importance sampling with "
        f"{meta['points']:,} quasi-random points, which left a Monte Carlo error of "
        f"{result.log_likelihood_se:.2g} in the log-likelihood. Standard errors are from the "
        "observed information. The 95% intervals use Student's t, with the variance corrected for "
        "the degrees of freedom of the means. A subject's estimates are posterior means on those "
        "scales, and their intervals also allow for the uncertainty of the population. "
        f"{parts.AIC_AND_BIC} count {counted(result.k, 'parameter')}, and BIC counts observations."
    )


def _dependence(result: Population) -> str:
    if result.meta["settings"]["correlated"] and result.of("correlation"):
        return ", with correlations"
    if result.of("correlation"):
        return ", and correlated only between the conditions of one parameter"
    return " and independent" * (len(result.of("sd")) > 1)


def _scale_words(result: Population, name: str) -> str:
    scale, (low, high) = result.scales[name], result.meta["scale_bounds"][name]
    if scale == "logit":
        return f"as the logit of its place between {low:g} and {high:g}"
    if scale in ("log", "-log"):
        bound = low if scale == "log" else high
        return f"as {'minus ' * (scale == '-log')}the log of its distance from {bound:g}"
    return "wrapped round its circle" if scale == "angle" else "untransformed"
