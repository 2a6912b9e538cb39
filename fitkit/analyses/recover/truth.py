"""The true parameters of simulated data sets: from the plausible box, or from stored fits."""

from collections.abc import Sequence
from typing import NamedTuple

from fitkit.engine.watcher import warn
from fitkit.errors import InputError
from fitkit.model.definition import Model
from fitkit.model.fingerprint import model_hash
from fitkit.model.imports import use_modules_of
from fitkit.model.levels import variant_name
from fitkit.model.parameter import fixed_values
from fitkit.model.simulator.points import plausible_points
from fitkit.results.fit import Fit
from fitkit.results.group import GroupFit
from fitkit.results.labels import Label, describe_label
from fitkit.seeds import generator

Params = dict[str, float]


class Source(NamedTuple):
    """A model that simulates. `estimates` has an entry for each group, None without a maximum."""

    model: Model
    estimates: list[Params | None] | None = None

    def truths(self, groups: Sequence[int], seed: int) -> list[Params]:
        """The parameters of each data set, given the group whose design it uses."""
        if self.estimates is not None:
            return [self.estimates[group] or {} for group in groups]
        use_modules_of(self.model.source)
        return plausible_points(self.model, len(groups), generator(seed, "truth", self.model.name))


def pair_fits(models: Sequence[Model], fits: Sequence[Fit]) -> list[tuple[Model, Fit]]:
    """Each model with its fit, found by name. Several fits of one are named by what varies."""
    variants = {variant_name(fit.model, fit.vary) for fit in fits}
    if {fit.model for fit in fits} != {model.name for model in models} or len(variants) < len(fits):
        raise InputError(
            f"The true values must come from one fit of each model, but the models are "
            f"{', '.join(model.name for model in models)} and the fits are of "
            f"{', '.join(fit.model for fit in fits)}. Give --from once for each model."
        )
    pairs = []
    for model in models:
        own = [fit for fit in fits if fit.model == model.name]
        names = [variant_name(model.name, fit.vary if len(own) > 1 else {}) for fit in own]
        pairs += [(model.altered(name=name), fit) for name, fit in zip(names, own, strict=True)]
    return pairs


def from_fit(original: Model, fix: Params, fit: Fit, labels: Sequence[Label]) -> Source:
    """What the fit held fixed stays fixed, so that the study repeats the analysis."""
    if fit.parameters.keys() != original.converter.elements.keys():
        raise InputError(
            f"The fit of {fit.model} has the parameters {', '.join(fit.parameters)}, but the model "
            f"now has {', '.join(original.converter.elements)}. Fit it again."
        )
    if fit.meta["model_hash"] != model_hash(original):
        warn(f"The model {fit.model} has changed since the fit that gives its true values.")
    model = original.with_fixed(fit.fixed | fix)
    held = fixed_values(model.converter.elements)
    estimates: list[Params | None] = []
    for group in _groups_for(fit, labels):
        values = dict(zip(fit.free, group.x.tolist(), strict=True)) | held
        estimates.append(
            _within_bounds(model, values) if group.ok and not group.unbounded else None
        )
    return Source(model, estimates)


def _groups_for(fit: Fit, labels: Sequence[Label]) -> list[GroupFit]:
    """A fit without groups serves them all."""
    if not fit.by:
        return [fit.groups[0]] * len(labels)

    def key(label: Label) -> frozenset[tuple[str, str]]:
        return frozenset((column.casefold(), cell) for column, cell in label.items())

    known = {key(group.label): group for group in fit.groups}
    for label in labels:
        if key(label) not in known:
            raise InputError(
                f"The fit of {fit.model}, by {', '.join(fit.by)}, has no group "
                f"{describe_label(label)}. Use the data and the --by of that fit."
            )
    return [known[key(label)] for label in labels]


def _within_bounds(model: Model, values: Params) -> Params:
    """A level that the group lacks is NaN. A constraint is met again if more is fixed now."""
    converter = model.converter
    for name, each in converter.elements.items():
        if values[name] < each.bounds[0] or values[name] > each.bounds[1]:
            raise InputError(
                f"The fit of {model.name} has {name} = {values[name]:g}, outside the bounds that "
                "the model has now. Fit it again."
            )
    values = converter.values(converter.point(values)) if converter.constraints else values
    return {name: values[name] for name in converter.elements}
