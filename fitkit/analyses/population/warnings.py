"""Signs that a population fit cannot be trusted, or is easy to misread."""

from collections.abc import Iterator, Sequence
from types import SimpleNamespace

import numpy as np
from scipy.special import stdtrit

from fitkit.analyses.population.form import Form
from fitkit.analyses.population.summary import OPEN_ERROR, Row
from fitkit.analyses.population.workers import OwnFit, Subjects
from fitkit.errors import Caution
from fitkit.model.misspelling import misspelt_hooks
from fitkit.results.labels import describe_label
from fitkit.results.warnings import ABOUT_THE_MODEL, grouped_warnings
from fitkit.space import Array
from fitkit.uncertainty.population.clouds import nearest_turn
from fitkit.uncertainty.population.inference import Inference
from fitkit.uncertainty.population.rounds import Maximum
from fitkit.wording import counted, listed

_FEW_SUBJECTS = 10
_COLLAPSED = 30  # effective points
_FAILED_SHARE = 0.01  # of a subject's calls in the last round
_RULED_OUT = 0.02  # of the population
_OUTLIER_ALARMS = 0.01  # the chance that a study with no outlier is said to have one
_ABOUT_A_SUBJECT = (ABOUT_THE_MODEL | {"n_assumed", "not_repeatable"}) - {"all_at_bounds"}


def about_the_numerics(subjects: Subjects, maximum: Maximum, found: Inference) -> Iterator[Caution]:
    if not maximum.converged:
        yield Caution(
            "not_converged",
            f"The fit had not settled after {maximum.rounds} rounds, so do not rely on these "
            "estimates. If the likelihood ends at a hard edge, as a shifted exponential does, give "
            "it a lapse rate. Otherwise share or fix parameters that the data say little about.",
        )
    error = float(np.linalg.norm(found.errors))
    # Noise alone makes weights uneven, and the stated error allows for that.
    fewest = min(_COLLAPSED, 0.1 * found.marginal.count) * np.exp(-(found.state.noise**2) / 2)
    if (collapsed := found.sizes < fewest).any():
        yield Caution(
            "collapsed_weights",
            f"For {_named(subjects, collapsed)}, a few of the {found.marginal.count:,} points "
            f"carry all the weight (they count as {found.sizes.min():.0f} at worst). The "
            "log-likelihood may be further off than its error says, and those subjects' intervals "
            "are unreliable. Look for a ridge, or several peaks, in their own fits.",
        )
    elif error > 3 * found.state.aim:
        yield Caution(
            "monte_carlo_error",
            f"The log-likelihood is known only to ± {error:.2g}, with {found.marginal.count:,} "
            "points for each subject. Repeat with another --seed to see which digits hold, or let "
            "fewer parameters vary.",
        )


def about_the_model(
    subjects: Subjects, own: Sequence[OwnFit], ruled_out: float
) -> Iterator[Caution]:
    model = subjects.form.model
    yield from misspelt_hooks(model)
    groups = tuple(
        _Subject(x.label, [each for each in x.warnings if each.code in _ABOUT_A_SUBJECT])
        for x in own
    )
    yield from grouped_warnings(SimpleNamespace(groups=groups, by=tuple(own[0].label)))
    ridges = [x.ridge for x in own if x.ridge is not None]
    if 2 * sum(map(bool, ridges)) > len(ridges):
        names = list(dict.fromkeys(name for ridge in ridges for name in ridge))
        yield Caution(
            "flat_direction",
            f"A subject's own data cannot tell {listed(names, 12)} apart: they can move together "
            f"without changing the fit, in {sum(map(bool, ridges))} of the {len(ridges)} subjects "
            "examined. Their estimates may then follow from the population's normal shape rather "
            "than from the data. Fix one of them, with --fix.",
        )
    failing = np.array([x.failures > _FAILED_SHARE * x.calls for x in subjects.latest])
    if failing.any():
        first = subjects.latest[int(failing.argmax())]
        yield Caution(
            "failed_points",
            f"The model failed at points near the estimates of {_named(subjects, failing)}: for "
            f"the first, in {first.failures:,} of {first.calls:,} calls, such as {first.example}. "
            "Those points were taken to be impossible. If they are not, the estimates are biased: "
            "mend the model there.",
        )
    if model.log_prior or any(x.prior is not None for x in model.converter.elements.values()):
        yield Caution(
            "prior_ignored",
            "The model's priors were not used, except where a log_prior is minus infinity: in a "
            "population fit, the population is each subject's prior.",
        )
    if ruled_out > _RULED_OUT:
        yield Caution(
            "population_ruled_out",
            f"{ruled_out:.0%} of the fitted population lies where feasible or log_prior rules it "
            "out. A normal population cannot follow that edge, so the log-likelihood is too low "
            "and the estimates are pushed away from it. Use bounds or a constraint instead.",
        )


class _Subject:
    def __init__(self, label: dict[str, str], warnings: Sequence[Caution]) -> None:
        self.label, self.warnings = label, warnings


def about_the_estimates(
    subjects: Subjects, found: Inference, rows: Sequence[Row]
) -> Iterator[Caution]:
    form, count = subjects.form, subjects.form.structure.subjects
    if count < _FEW_SUBJECTS:
        yield Caution(
            "few_subjects",
            f"With only {counted(count, 'subject')}, the SDs are rough and tend to be too small, "
            "and AIC and likelihood-ratio tests are unreliable. The intervals allow for this.",
        )
    if zero := [row.parameter for row in rows if row.quantity == "sd" and row.estimate == 0]:
        yield Caution(
            "zero_sd",
            f"The SD of {listed(zero, 12)} is estimated as 0: the subjects differ no more than "
            "chance explains, so each gets the population's value. They may still differ a "
            "little, and their intervals allow for that. With --shared the fit is the same.",
        )
    if found.is_singular:
        yield Caution(
            "singular_covariance",
            "The covariance is singular: across subjects, one parameter follows exactly from the "
            "others. There are too few subjects or trials to estimate these correlations, so do "
            "not interpret them. Let fewer parameters be correlated, or share one.",
        )
    if open_ := _undetermined(form, rows):
        yield Caution(
            "not_determined",
            f"The data do not determine {listed(open_, 12)}: other values fit about as well, "
            "because parameters trade off or one is pressed against a bound. A standard error is "
            "left out where it would mean nothing, and the log-likelihood may fall short of its "
            "maximum by more than its Monte Carlo error. Fix one of these parameters, with --fix.",
        )
    spreads = np.sqrt(found.estimate.covariance.diagonal()) / form.structure.periods
    if (even := spreads > 0.25).any():
        yield Caution(
            "spread_angle",
            f"The subjects' values of {listed(list(np.array(form.names)[even]))} lie nearly all "
            "round the circle, so the typical value and the SD mean little.",
        )
    yield from _outliers(subjects, found)


def _undetermined(form: Form, rows: Sequence[Row]) -> list[str]:
    names = []
    for row in rows:
        if row.quantity in ("typical", "shared", "effect"):
            k = form.names.index(row.parameter)
            error = row.se
            if row.quantity != "effect" and form.scales.names[k] not in ("linear", "angle"):
                with np.errstate(all="ignore"):
                    twin = form.scales.on_scale(np.full(len(form.names), row.estimate))
                    error = row.se / form.scales.slopes(twin)[k]
                error = error if error < OPEN_ERROR else np.nan
            names += [row.parameter] * bool(np.isnan(error))
        elif row.quantity == "sd" and row.estimate and np.isnan(row.se):
            names += [f"the SD of {row.parameter}"] * (row.parameter not in names)
    return list(dict.fromkeys(names))


def _outliers(subjects: Subjects, found: Inference) -> Iterator[Caution]:
    """Studentised residuals, as in a regression. A shrunken estimate varies by SD² - its error²."""
    form, structure, state = subjects.form, subjects.form.structure, found.state
    means, variances = (
        structure.means(found.estimate.coefficients),
        found.estimate.covariance.diagonal(),
    )
    offsets = nearest_turn(state.centres, means, structure.periods) - means
    expected = variances - state.spreads.diagonal(axis1=1, axis2=2)
    for k in np.flatnonzero(variances):
        left = structure.subjects - np.count_nonzero(structure.owners == k) - 1
        squares = offsets[:, k] ** 2 / np.maximum(expected[:, k], np.mean(offsets[:, k] ** 2))
        t = np.sqrt(squares * left / np.maximum(left + 1 - squares, 1e-9))
        share = _OUTLIER_ALARMS / (2 * structure.subjects * np.count_nonzero(variances))
        if left > 1 and (outlying := t > -stdtrit(left, share)).any():
            yield Caution(
                "outlying_subject",
                f"In {form.names[k]}, {_named(subjects, outlying)} lies further from the others "
                f"than a normal population explains (by {t.max():.1f} of their SDs). That inflates "
                "the SD and pulls the mean. Check those data, and whether your conclusions hold "
                "without them.",
            )


def _named(subjects: Subjects, chosen: Array) -> str:
    return listed(
        [describe_label(subjects.targets[i].label) for i in np.flatnonzero(chosen).tolist()], 8
    )
