"""Beyond a fit's best point: standard errors, rival optima and the posterior over optima."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fitkit.fitting.optimum.peak_warnings import disagreement, named, peak_warnings
from fitkit.optimize.estimate import Estimate
from fitkit.results.group import FLAT
from fitkit.space import Array, Space
from fitkit.uncertainty.argmax.fit_posterior import sample_optima
from fitkit.uncertainty.local_shape import Cause, LocalShape
from fitkit.uncertainty.optima import Optimum, find_optima, shares
from fitkit.uncertainty.profile.noisy import Surface
from fitkit.uncertainty.recorded import Recorded
from fitkit.uncertainty.sampling.diagnostics import R_HAT_LIMIT, r_hat, unwrap
from fitkit.uncertainty.sandwich import Rows, Sandwich, sandwich

Warnings = tuple[tuple[str, str], ...]

_REASONS = {
    Cause.BOUND: "on a bound",
    Cause.EDGE: "at the edge of the region where the model is feasible and finite",
    Cause.FLAT: FLAT,
    Cause.NO_PEAK: "the estimate is not at a peak",
    Cause.STEPS: "the log-likelihood changes in steps",
    Cause.ROUND_OFF: "round-off hides the peak",
    Cause.UNMEASURED: "too few points near the estimate have a finite value",
}
_SERIOUS_RIVAL = 0.05  # of the posterior


@dataclass(frozen=True)
class Uncertainty:
    """In the user's units. Without a posterior, `draws`, `lp` and `acceptance` are None."""

    standard_errors: Array  # NaN where there is none
    correlation: Array
    se_method: str
    se_reasons: tuple[str, ...]  # why a parameter has no error, or what qualifies it
    r_hat: Array
    rivals: Array  # other optima than the best, (m, D)
    rival_values: Array = field(default_factory=lambda: np.empty(0))
    rival_shares: Array = field(default_factory=lambda: np.empty(0))
    draws: Array | None = None  # (chains, draws, D), periodic parameters unwrapped
    lp: Array | None = None
    acceptance: Array | None = None
    warnings: Warnings = ()
    robust_errors: Array | None = None
    robust_correlation: Array | None = None
    # What qualifies the intervals. The tuples hold positions of parameters.
    has_maximum: bool = True
    disagreeing: tuple[int, ...] = ()  # with their robust errors
    stepped: tuple[int, ...] = ()
    on_lucky_step: bool = False  # the highest of many small ones
    rippled: bool = False
    at_edge: tuple[int, ...] = ()
    # What the profiles start from, in internal coordinates.
    directions: Array | None = None
    rough: bool = False
    surfaces: tuple[Surface, ...] = ()


def assess(
    objective: Callable[[Array], Estimate],
    space: Space,
    names: Sequence[str],
    x: Array,
    y: Array,
    sd: Array,
    ends: Array,
    end_values: Array,
    best: Array,
    *,
    noisy: bool,
    feasible: Callable[[Array], bool] | None,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    rows: Rows | None = None,
    blocks: Iterable[Rows] | None = None,
    values_at: Callable[[Array], Mapping[str, float]] | None = None,
) -> Uncertainty:
    """Examine the optimum of one group. Higher values are better, and failed ones are -inf.

    `x`, `y` and `sd` are all starts' traces, and `ends` their last points. `objective` is called
    afresh near the optima, never outside the bounds or where `feasible` says no. `rows`, in the
    user's units like `objective`, allows robust errors. If it gives none, ever finer `blocks` of
    rows may. `values_at` gives a point as messages should quote it, if not by `names`.
    """
    if space.dim == 0:
        return _unmeasured(names)
    probe = Recorded(
        lambda u: objective(space.to_user(u))[0],
        space.box,
        space.to_internal(x),
        np.asarray(y, dtype=float),
        noisy=noisy,
        feasible=None if feasible is None else lambda u: feasible(space.to_user(u)),
    )
    inner_best, inner_ends = space.to_internal(best), space.to_internal(ends)
    peak, optima = find_optima(probe, inner_best, inner_ends, np.asarray(end_values), rng)
    if peak is None:
        return _unmeasured(names)
    values_at = values_at or (lambda point: dict(zip(names, point, strict=True)))
    result = _with_rivals(_from_peak(peak, space, names, noisy), optima, space, values_at)
    surfaces = tuple(Surface.of(found) for each in optima for found in each.quadratics)
    is_rough = peak.rough or bool(peak.stepped)
    result = replace(result, directions=peak.directions, rough=is_rough, surfaces=surfaces)
    sampled = sample_optima(probe, peak, optima, draws, chains, rng) if draws else None
    # This comes last, because its calls are never spread and would be made again in each rerun.
    result = _with_robust(result, _robust(rows, blocks or (), peak, space), names)
    if sampled is None:
        return result
    points = unwrap(space.to_user(sampled.points), space.user_box)
    mixing = r_hat(points)
    return replace(
        result,
        draws=points,
        lp=sampled.log_density,
        acceptance=sampled.acceptance,
        r_hat=mixing,
        warnings=result.warnings + _mixing_warnings(mixing, names),
    )


def without_maximum(dim: int, warning: tuple[str, str]) -> Uncertainty:
    """For a likelihood that is unbounded, as `warning` says."""
    return replace(_nothing(dim, "there is no maximum", (warning,)), has_maximum=False)


def _unmeasured(names: Sequence[str]) -> Uncertainty:
    dim, reason = len(names), _REASONS[Cause.UNMEASURED]
    message = (
        f"There are no standard errors and no posterior over optima: {reason}. "
        "Rewrite a thin constraint as a change of variables, or find out why the model fails there."
    )
    return _nothing(dim, reason, (("no_standard_errors", message),) if dim else ())


def _nothing(dim: int, reason: str, warnings: Warnings) -> Uncertainty:
    return Uncertainty(
        standard_errors=np.full(dim, np.nan),
        correlation=np.full((dim, dim), np.nan),
        se_method="none",
        se_reasons=(reason,) * dim,
        r_hat=np.full(dim, np.nan),
        rivals=np.empty((0, dim)),
        warnings=warnings,
    )


def _from_peak(peak: LocalShape, space: Space, names: Sequence[str], noisy: bool) -> Uncertainty:
    inner = peak.errors
    inner[list(peak.causes)] = np.nan
    errors = inner * space.jacobian(peak.centre)
    correlation = np.clip(peak.covariance / np.outer(inner, inner), -1.0, 1.0)
    np.fill_diagonal(correlation, np.where(np.isnan(inner), np.nan, 1.0))
    return Uncertainty(
        standard_errors=errors,
        correlation=correlation,
        se_method="local quadratic" if peak.fitted else "finite differences",
        se_reasons=tuple(_reason(peak, space, names, index) for index in range(space.dim)),
        r_hat=np.full(space.dim, np.nan),
        rivals=np.empty((0, space.dim)),
        warnings=tuple(peak_warnings(peak, names, noisy)),
        stepped=tuple(sorted(peak.stepped)),
        on_lucky_step=bool(peak.stepped - peak.held_by(Cause.STEPS)),
        rippled=peak.rippled,
        at_edge=tuple(sorted(peak.held_by(Cause.EDGE))),
    )


def _robust(rows: Rows | None, blocks: Iterable[Rows], peak: LocalShape, space: Space) -> Sandwich:
    """Errors from a few blocks are too rough to report, unless they show a disagreement."""

    def measured(parts: Rows | None) -> Sandwich:
        return sandwich(parts and (lambda u: parts(space.to_user(u))), peak, space.box)

    robust = measured(rows)
    if np.isnan(robust.ratios).all() and len(peak.causes) < space.dim:
        for number, parts in enumerate(blocks):
            found = measured(parts)
            if not (number or found.disagree.any()):
                break
            robust = found
    return robust


def _with_robust(result: Uncertainty, robust: Sandwich, names: Sequence[str]) -> Uncertainty:
    return replace(
        result,
        robust_errors=result.standard_errors * robust.ratios,
        robust_correlation=robust.correlation,
        disagreeing=tuple(np.flatnonzero(robust.disagree).tolist()),
        warnings=(*result.warnings, *disagreement(robust, result.standard_errors, names)),
    )


def _reason(peak: LocalShape, space: Space, names: Sequence[str], index: int) -> str:
    box, centre = space.box, peak.centre[index]
    room = min(centre - box.lower[index], box.upper[index] - centre)
    if peak.causes.get(index) is Cause.BOUND and room > 0.01:
        return "fits as well on its bound"
    if index in peak.causes:
        return _REASONS[peak.causes[index]]
    notes = [f"conditional on {named(names, peak.causes)}"] if peak.causes else []
    if not box.periodic[index] and room < 2 * peak.errors[index]:
        notes.append("a bound is within two standard errors")
    elif index in peak.misshapen:
        notes.append("approximate: the peak is far from a parabola")
    return "; ".join(notes)


def _with_rivals(
    result: Uncertainty, optima: list[Optimum], space: Space, values_at: Callable[[Array], Any]
) -> Uncertainty:
    if len(optima) == 1:
        return result
    points = space.to_user(np.array([optimum.point for optimum in optima[1:]]))
    parts = shares(optima)[1:]
    serious = [
        ", ".join(f"{name} = {value:.4g}" for name, value in values_at(point).items())
        + f" ({part:.0%} of the posterior over optima)"
        for point, part in zip(points, parts, strict=True)
        if part >= _SERIOUS_RIVAL
    ]
    message = (
        f"Other optima fit about as well as the one reported: {'; '.join(serious)}. "
        "The estimates and standard errors describe only the reported one: report the others "
        "too, or rule them out with bounds."
    )
    return replace(
        result,
        rivals=points,
        rival_values=np.array([optimum.value for optimum in optima[1:]]),
        rival_shares=parts,
        warnings=result.warnings + ((("rival_optima", message),) if serious else ()),
    )


def _mixing_warnings(mixing: Array, names: Sequence[str]) -> Warnings:
    poor = np.flatnonzero(~(mixing < R_HAT_LIMIT))
    if not poor.size:
        return ()
    size = "unknown" if np.isnan(mixing).all() else f"up to {np.nanmax(mixing):.2f}"
    message = (
        f"The chains of the posterior over optima disagree on {named(names, poor)} (R-hat is "
        f"{size}; it should be below {R_HAT_LIMIT}). Ask for more draws before you use it. "
        "The estimates and standard errors do not depend on it."
    )
    return (("r_hat", message),)
