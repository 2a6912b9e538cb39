"""Profile intervals against closed forms and published limits."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import log_expit, xlogy

import fitkit
from fitkit import Model, Parameter
from fitkit.errors import InputError
from tests.fitting_kit import (
    NORMAL,
    codes,
    line_model,
    normal_model,
    quick_fit,
    sample,
    write_study,
)

FALL = stats.chi2.ppf(0.95, 1) / 2
Z = stats.norm.ppf(0.975)
INF = math.inf


def fitted(model, data=None, **options):
    return quick_fit(model, data, **{"intervals": "profile"} | options)


def surface(function, derived=None, feasible=None, **parameters):
    """A fit of `function(**params)`, which needs no data."""
    hooks = {"derived": derived, "feasible": feasible, "n_observations": lambda data: 1000}
    return fitted(Model(parameters, lambda params, data: function(**params), **hooks))


def assert_ends(found, wanted):
    assert found == pytest.approx(wanted, abs=(wanted[1] - wanted[0]) / 100)


def notes(fit):
    return fit.to_json()["fits"][0]["interval_notes"]


@pytest.mark.parametrize("level", [0.95, 0.68])
def test_a_normal_mean_and_variance(level):
    model = normal_model(derived=lambda params: {"variance": params["sd"] ** 2})
    y, fall = sample()["y"], stats.chi2.ppf(level, 1) / 2
    fit, n, variance = fitted(model, level=level), len(y), np.var(y)

    def excess(ratio):
        return n / 2 * (math.log(ratio) + 1 / ratio - 1) - fall

    ends = variance * np.array([brentq(excess, 0.1, 1), brentq(excess, 1, 10)])
    reach = math.sqrt(variance * math.expm1(2 * fall / n))
    assert_ends(fit.intervals["mu"], (y.mean() - reach, y.mean() + reach))
    assert_ends(fit.intervals["sd"], tuple(ends**0.5))
    assert_ends(fit.intervals["variance"], tuple(ends))
    derived = fit.to_json()["fits"][0]["derived"]["variance"]
    assert derived["se"] == pytest.approx(variance * math.sqrt(2 / n), rel=0.01)


def test_a_poisson_rate_with_no_events():
    model = line_model(lambda params, data: -params["x"] * np.ones(40), Parameter((0, INF), (1, 5)))
    fit = fitted(model)
    assert_ends(fit.intervals["x"], (0, FALL / 40))
    assert "below 0.0480" in str(fit)


@pytest.mark.parametrize("hits", [39, 40])
def test_a_proportion_near_one(hits):
    def value(p):
        return xlogy(hits, p) + xlogy(40 - hits, 1 - p)

    def excess(p):
        return value(hits / 40) - value(p) - FALL

    upper = 1 if hits == 40 else brentq(excess, hits / 40, 1 - 1e-12)
    fit = surface(value, p=Parameter((0, 1)))
    assert_ends(fit.intervals["p"], (brentq(excess, 0.5, hits / 40), upper))
    assert ("p" in notes(fit)) == (hits == 40)


@pytest.mark.parametrize("name", ["budworm", "mtcars"])
def test_published_logistic_regressions(name, public_data):
    folder = public_data / "profile" / name
    known = json.loads((folder / "references.json").read_text())["models"]["fit"]["parameters"]
    data = pd.read_csv(folder / "data.csv").assign(intercept=1.0)
    hits, tries = (data["dead"], data["n"]) if name == "budworm" else (data["manual"], 1)
    design, hits, misses = data[list(known)].to_numpy(), hits.to_numpy(), (tries - hits).to_numpy()

    def log_likelihood(params, _):
        odds = design @ list(params.values())
        return hits * log_expit(odds) + misses * log_expit(-odds)

    fit = fitted(Model(dict.fromkeys(known, Parameter((-50, 50), (-5, 5))), log_likelihood), data)
    for parameter, each in known.items():
        assert_ends(fit.intervals[parameter], tuple(each["profile_95"]))


def test_on_a_curved_ridge_only_the_product_is_determined():
    fit = surface(
        lambda a, b: -0.5 * ((a * b - 2) / 0.1) ** 2,
        lambda params: {"product": params["a"] * params["b"]},
        a=Parameter((0.5, 2)),
        b=Parameter((0.1, 3)),
    )
    assert_ends(fit.intervals["product"], (2 - Z / 10, 2 + Z / 10))
    assert_ends(fit.intervals["a"], ((2 - Z / 10) / 3, 2))
    assert_ends(fit.intervals["b"], ((2 - Z / 10) / 2, 3))
    assert fit.to_json()["fits"][0]["derived"]["product"]["se"] == pytest.approx(0.1, rel=0.02)


def test_derived_quantities_that_turn_or_run_to_infinity():
    def derived(params):
        a, b = params["a"], params["b"]
        return {"cosine": math.cos(a), "ratio": 3 / a, "half_life": 1 / b, "constant": 2}

    fit = surface(
        lambda a, b: -0.5 * ((a - 0.5) ** 2 + (b - 0.5) ** 2),
        derived,
        a=Parameter((-10, 10), (-2, 2)),
        b=Parameter((0, 10), (0.1, 2)),
    )
    assert fit.intervals["cosine"] == pytest.approx((math.cos(0.5 + Z), 1), abs=0.001)
    assert fit.intervals["ratio"] == (-INF, INF)
    assert fit.intervals["half_life"] == pytest.approx((1 / (0.5 + Z), INF), rel=0.01)
    assert fit.intervals["constant"] == (2, 2)


def test_an_unused_parameter_is_not_determined_and_an_infinite_end_is_null():
    fit = surface(
        lambda a, b: -5 * math.exp(-min(a, 700)), a=Parameter((0, INF), (1, 5)), b=Parameter((0, 1))
    )
    entry = fit.to_json()["fits"][0]
    assert entry["intervals"] == {"a": [pytest.approx(math.log(5 / FALL), 0.01), None], "b": [0, 1]}
    assert entry["interval_notes"]["b"] == "not determined by these data"
    assert "above 0.95" in str(fit)


def test_an_angle_passes_through_its_seam():
    angle = Parameter((0, 2 * math.pi), periodic=True)
    fit = surface(lambda a, b: 10 * math.cos(a - 0.1) - b**2, a=angle, b=Parameter((-5, 5)))
    reach = math.acos(1 - FALL / 10)
    assert_ends(fit.intervals["a"], (0.1 - reach, 0.1 + reach))
    assert "seam" in notes(fit)["a"]


def test_an_interval_follows_the_edge_of_the_feasible_region():
    fit = surface(
        lambda a, b: -0.5 * (a**2 + b**2),
        feasible=lambda params: params["a"] + params["b"] < 1 and params["b"] > -0.5,
        a=Parameter((-5, 5), (-1, 0.2)),
        b=Parameter((-5, 5), (-0.4, 0.5)),
    )
    along_wall = brentq(lambda b: (b**2 + (1 - b) ** 2) / 2 - FALL, 1, 3)
    assert_ends(fit.intervals["a"], (-Z, 1.5))
    assert_ends(fit.intervals["b"], (-0.5, along_wall))
    assert "feasible" in notes(fit)["b"]


def test_an_interval_covers_a_rival_optimum():
    def two_peaks(params, data):
        return max(-50 * (params["x"] + 2) ** 2, -1 - 50 * (params["x"] - 2) ** 2)

    fit = fitted(line_model(two_peaks), starts=8)
    assert_ends(fit.intervals["x"], (-2 - Z / 10, 2 + math.sqrt((FALL - 1) / 50)))


def test_the_fit_moves_to_a_higher_point_that_a_profile_meets():
    fit = fitted(normal_model(), method="ballsd", max_evals=10)
    assert "moved_by_profile" in codes(fit)
    assert len(fit.warnings) == len(codes(fit))
    assert fit.estimates["mu"] == pytest.approx(sample()["y"].mean(), abs=0.02)
    assert_ends(fit.intervals["mu"], fitted(normal_model()).intervals["mu"])


def test_under_noise_the_interval_is_labelled_and_close():
    def noisy(params, data, rng):
        return -0.5 * (params["a"] ** 2 + (params["b"] - params["a"]) ** 2) / 0.04 + rng.normal()

    box = Parameter((-5, 5), (-1, 1))
    fit = fitted(Model({"a": box, "b": box}, noisy, n_observations=len))
    assert fit.groups[0].interval_method == "profile of a fitted surface"
    for name, error in (("a", 0.2), ("b", 0.2 * 2**0.5)):
        lower, upper = fit.intervals[name]
        assert 0.9 < (upper - lower) / (2 * Z * error) < 1.35


def test_wald_intervals_and_none_take_no_calls():
    wald, none = (fitted(normal_model(), intervals=way) for way in ("wald", "none"))
    mu, error = wald.estimates["mu"], wald.standard_errors["mu"]
    assert wald.intervals["mu"] == pytest.approx((mu - Z * error, mu + Z * error))
    calls = [each.groups[0].extra_evaluations for each in (wald, none, fitted(normal_model()))]
    assert calls[0] == calls[1] < calls[2] < calls[0] + 4 * 25
    assert "has no confidence intervals" in str(none)


def test_groups_are_summarised_and_everything_is_stored(tmp_path):
    model = normal_model(derived=lambda params: {"cv": params["sd"] / params["mu"]})
    fit = fitted(model, sample(("a", "b", "c")), by="g", output=tmp_path / "fit.nc")
    across = fit.to_json()["across_groups"]
    logs = np.log(fit.estimates["sd"])
    assert across["sd"]["mean"] == pytest.approx(math.exp(logs.mean()))
    wanted = np.exp(stats.ttest_1samp(logs, 0).confidence_interval())
    assert across["sd"]["interval"] == pytest.approx(wanted)
    assert across["cv"]["median"] == pytest.approx(fit.derived["cv"].median())
    assert fit.to_frame()["cv_upper"].tolist() == fit.intervals["cv", "upper"].tolist()
    assert fitkit.load(tmp_path / "fit.nc").to_json() == fit.to_json()


@pytest.mark.parametrize(
    "code", ["derived = 3", "def derived(a, b): pass", "def derived(x): return 2 * x"]
)
def test_a_model_that_uses_the_name_derived_otherwise_still_fits(code, tmp_path):
    model, data = write_study(tmp_path, NORMAL + code)
    fit = fitted(model, data)
    assert list(fit.intervals) == ["mu", "sd"]


def test_a_level_in_percent_is_refused():
    with pytest.raises(InputError, match=r"give 0\.95"):
        fitted(normal_model(), level=95)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("seed", [2, 7], ids=["saturates", "straight"])
def test_a_ridge_that_runs_to_infinity_leaves_an_end_open(log, seed):
    x = np.linspace(0.1, 2, 15)
    y = (10 * x / (8 + x) if seed == 2 else x) + np.random.default_rng(seed).normal(0, 0.15, 15)

    def height(v, k):
        return -0.5 * ((y - v * x / (k + x)) ** 2).sum() / 0.15**2

    def profile(k):
        z = x / (k + x)
        return height(z @ y / (z @ z), k)

    level = max(map(profile, np.geomspace(1, 1e9, 500))) - FALL
    assert profile(1e9) > level
    positive = Parameter((0, INF), plausible=(1, 30), log=log)
    fit = surface(height, lambda p: {"slope": p["v"] / p["k"]}, v=positive, k=positive)
    lowest = brentq(lambda k: profile(k) - level, 0.1, 1e9)
    assert fit.intervals["k"] == (pytest.approx(lowest, rel=0.02), INF)
    assert set(notes(fit)) == {"v", "k"}


@pytest.mark.parametrize("b", [0.05, 0.2, 0.5])
def test_a_ratio_has_fiellers_interval(b):
    def height(top, bottom):
        return -0.5 * (((top - 1) / 0.18) ** 2 + ((bottom - b) / 0.15) ** 2)

    free = Parameter(plausible=(-3, 3))
    fit = surface(height, lambda p: {"ratio": p["top"] / p["bottom"]}, top=free, bottom=free)
    if b < Z * 0.15:
        assert fit.intervals["ratio"] == (-INF, INF)
    else:
        roots = np.roots([b**2 - (Z * 0.15) ** 2, -2 * b, 1 - (Z * 0.18) ** 2])
        assert_ends(fit.intervals["ratio"], tuple(sorted(roots)))


def test_the_wait_for_an_event_that_never_came_has_a_lower_end():
    rate = Parameter((0, INF), plausible=(0.01, 10), log=True)
    fit = surface(lambda rate: -20 * rate, lambda p: {"wait": 1 / p["rate"]}, rate=rate)
    assert fit.intervals["wait"] == (pytest.approx(20 / FALL, rel=0.02), INF)


def test_a_derived_angle_that_jumps_at_its_seam_says_so():
    def derived(params):
        return {"phase": math.atan2(params["b"], params["a"])}

    free = Parameter(plausible=(-3, 3))
    fit = surface(lambda a, b: -8 * ((a + 1.5) ** 2 + (b + 0.1) ** 2), derived, a=free, b=free)
    assert fit.intervals["phase"] == pytest.approx((-math.pi, math.pi), abs=0.01)
    assert "it jumps" in notes(fit)["phase"]


def test_under_noise_a_rival_that_every_start_left_is_covered():
    def two_peaks(params, data, rng):
        return -10 * (abs(params["a"]) - 2) ** 2 - 1.2 * (params["a"] < 0) + 0.1 * rng.normal()

    fit = fitted(Model({"a": Parameter((-5, 5))}, two_peaks), starts=4, max_evals=None)
    exact = (-2 - math.sqrt((FALL - 1.2) / 10), 2 + math.sqrt(FALL / 10))
    assert fit.intervals["a"] == pytest.approx(exact, abs=0.06)
    assert "approximate_interval" not in codes(fit)


def test_a_profile_stops_before_the_arithmetic_of_a_plateau_breaks_down():
    counts = np.random.default_rng(3).negative_binomial(15, 15 / 19, 80)

    def height(mean, size):
        return stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()

    top = max(height(counts.mean(), size) for size in np.geomspace(1, 1e4, 400))
    assert stats.poisson.logpmf(counts, counts.mean()).sum() > top - FALL
    positive = Parameter((0, INF), plausible=(1, 30), log=True)
    fit = surface(height, mean=positive, size=positive)
    lowest = brentq(lambda size: height(counts.mean(), size) - top + FALL, 1, 12)
    assert fit.log_likelihood == pytest.approx(top, abs=0.01)
    assert fit.intervals["size"] == (pytest.approx(lowest, rel=0.02), INF)


@pytest.mark.parametrize("error", [2, 9])
def test_an_odds_ratio_has_the_interval_of_its_logarithm(error):
    free = Parameter(plausible=(-5, 5))
    fit = surface(lambda b: -0.5 * (b / error) ** 2, lambda p: {"or": math.exp(p["b"])}, b=free)
    assert np.log(fit.intervals["or"]) == pytest.approx((-Z * error, Z * error), abs=0.02)
    assert not notes(fit)


def test_the_square_of_a_parameter_that_runs_to_0_has_an_upper_end():
    sd = Parameter((0, INF), plausible=(0.05, 1), log=True)
    fit = surface(lambda sd: -15 * sd**2, lambda p: {"variance": p["sd"] ** 2}, sd=sd)
    assert fit.intervals["variance"] == pytest.approx((0, FALL / 15), abs=0.003)


def test_a_median_that_may_never_be_reached_has_no_upper_end():
    def derived(params):
        return {"median": -np.log(1 - 0.5 / (1 - params["cured"]))}

    fit = surface(lambda cured: -50 * (cured - 0.4) ** 2, derived, cured=Parameter((0, 1)))
    assert fit.intervals["median"][1] == INF and "no value at some" in notes(fit)["median"]
