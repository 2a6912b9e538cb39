"""A group's fit in the user's terms, and in the coordinates that were searched.

`refit` works in coordinates, and a `Fit` holds the user's values. The two differ only under a
constraint, and where a group lacks a level. Points are converted exactly, and errors by the delta
method. Intervals need no converting: a constrained element was profiled as a derived quantity.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitkit.errors import Caution
from fitkit.model.converter import Converter
from fitkit.results.group import FLAT, GroupFit
from fitkit.space import Array
from fitkit.uncertainty.sampling.diagnostics import r_hat

Convert = Callable[[Array], Array]

_ON_A_BOUND = "on a bound"
_LACKING = "the group has no rows at this level"


def reported(group: GroupFit, converter: Converter) -> GroupFit:
    """What `refit` returned, over `converter.reported`. The converter is the group's own."""
    if converter.reported == converter.free:
        return group
    moved = replace(_with_points(group, converter.report), dimensions=group.k)
    if not group.ok:
        blank = GroupFit.failed(group.label, len(converter.reported), "", False)
        return replace(
            blank,
            error=group.error,
            bad_input=group.bad_input,
            dimensions=group.k,
            warnings=group.warnings,
        )
    own = _own_coordinates(converter)
    idle = converter.idle(group.x)
    # Like any parameter on its bound, these count as known when the others' errors are found.
    held = [
        x in idle or why == _ON_A_BOUND
        for x, why in zip(converter.free, group.se_reasons, strict=True)
    ]
    errors, correlation = _carried(
        converter.report, group.x, np.where(held, 0.0, group.standard_errors), group.correlation
    )
    reasons, held_names = _reasons(converter, group, own)
    errors[[reason in (_ON_A_BOUND, _LACKING) for reason in reasons]] = np.nan
    robust = None
    if group.robust_errors is not None and group.robust_correlation is not None:
        known = np.where(held, 0.0, group.robust_errors)
        robust = _carried(converter.report, group.x, known, group.robust_correlation)[0]
        robust[np.isnan(errors)] = np.nan
    mixing = np.array([np.nan if index is None else group.r_hat[index] for index in own])
    if moved.posterior is not None and converter.tied:
        with np.errstate(all="ignore"):
            mixing = np.where(
                np.isin(converter.reported, converter.tied), r_hat(moved.posterior.draws), mixing
            )
    warnings = group.warnings
    flat = {x for x, why in zip(converter.free, group.se_reasons, strict=True) if FLAT in why}
    if flat and flat <= set(idle):  # The coordinates are undetermined, but the values are not.
        warnings = tuple(each for each in warnings if each.code != "flat_direction")
    hidden = set(converter.free) - set(converter.reported)
    return replace(
        moved,
        standard_errors=errors,
        correlation=_without(correlation, np.isnan(errors)),
        robust_errors=robust,
        robust_correlation=None,
        se_reasons=reasons,
        r_hat=mixing,
        warnings=tuple(_explained(each, converter) for each in warnings),
        derived={
            name: each._replace(se_note=_conditional_on(each.se_note, held_names))
            for name, each in group.derived.items()
            if name not in converter.tied
        },
        intervals={x: each for x, each in group.intervals.items() if x not in hidden},
    )


def searched(group: GroupFit, converter: Converter) -> GroupFit:
    """A group of a `Fit`, over `converter.free`: its points can be given to the likelihood."""
    if converter.reported == converter.free:
        return group
    if not group.ok:
        return GroupFit.failed(group.label, len(converter.free), group.error or "", False)
    own = _own_coordinates(converter)
    first = [own.index(index) for index in range(len(converter.free))]
    known = np.nan_to_num(group.standard_errors)
    errors, correlation = _carried(converter.unreport, group.x, known, group.correlation)
    errors[np.isnan(group.standard_errors[first])] = np.nan
    return replace(
        _with_points(group, converter.unreport),
        dimensions=None,
        robust_errors=None,
        standard_errors=errors,
        correlation=_without(correlation, np.isnan(errors)),
        se_reasons=tuple(group.se_reasons[index] for index in first),
        r_hat=group.r_hat[first],
    )


def _explained(warning: Caution, converter: Converter) -> Caution:
    """A warning from the search may name a coordinate, which the user has never met."""
    meanings = {each.word: each.meaning for each in converter.constraints}
    said = [f" ({x}) is {what}." for x, what in meanings.items() if f"] ({x})" in warning.message]
    return warning._replace(message=warning.message + "".join(f" Here{each}" for each in said))


def _with_points(group: GroupFit, convert: Convert) -> GroupFit:
    drawn = group.posterior
    return replace(
        group,
        x=convert(group.x),
        trace=group.trace._replace(x=convert(group.trace.x)),
        starts=tuple(
            x._replace(first=convert(x.first), last=convert(x.last)) for x in group.starts
        ),
        rivals=tuple(rival._replace(x=convert(rival.x)) for rival in group.rivals),
        posterior=drawn and drawn._replace(draws=convert(drawn.draws)),
    )


def _own_coordinates(converter: Converter) -> list[int | None]:
    """For each reported value, the coordinate that places it; None for a level that is lacking."""
    names = {name: name for name in converter.free}
    for each in converter.constraints:
        elements = [name for name in each.names if name in converter.reported]
        coordinates = list(each.coordinates)
        names.update(zip(elements, coordinates + coordinates[-1:], strict=False))
    return [converter.free.index(names[x]) if x in names else None for x in converter.reported]


def _carried(convert: Convert, x: Array, errors: Array, correlation: Array) -> tuple[Array, Array]:
    """The errors and correlation of `convert(x)`. NaN spreads to whatever depends on it."""
    sizes = np.where(np.isnan(errors), np.abs(x) + 1e-3, errors)
    steps = np.diag(np.maximum(1e-5 * sizes, 1e-9 * np.abs(x) * (sizes > 0)))
    change = np.nan_to_num(convert(x + steps) - convert(x - steps)).T
    effects = change / np.where(sizes > 0, 2 * np.diag(steps), 1.0) * sizes
    covariance = effects @ np.nan_to_num(correlation) @ effects.T
    found = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    found[(effects[:, np.isnan(errors)] != 0).any(axis=1) | (found == 0)] = np.nan
    return found, np.clip(covariance / np.outer(found, found), -1.0, 1.0)


def _without(correlation: Array, unknown: Array) -> Array:
    return np.where(unknown | unknown[:, None], np.nan, correlation)


def _reasons(
    converter: Converter, group: GroupFit, own: list[int | None]
) -> tuple[tuple[str, ...], str]:
    """The note on each value's error, which is that of its own coordinate but in the user's names.

    Also the values that the notes call the errors conditional on.
    """
    edges = converter.edges(group.x)
    reasons = [_LACKING if index is None else group.se_reasons[index] for index in own]
    for position, name in enumerate(converter.reported):
        if name in edges:
            reasons[position] = _ON_A_BOUND
        elif reasons[position] == _ON_A_BOUND and name not in _unconstrained(converter):
            reasons[position] = "conditional on "
    held = ", ".join(
        name
        for name, index, reason in zip(converter.reported, own, reasons, strict=True)
        if index is not None
        and not reason.startswith("conditional on ")
        and (name in edges or np.isnan(group.standard_errors[index]))
    )
    return tuple(_conditional_on(reason, held) for reason in reasons), held


def _unconstrained(converter: Converter) -> set[str]:
    return set(converter.reported).difference(*(each.names for each in converter.constraints))


def _conditional_on(reason: str, held: str) -> str:
    return re.sub("conditional on [^;]*", lambda _: f"conditional on {held or 'a bound'}", reason)
