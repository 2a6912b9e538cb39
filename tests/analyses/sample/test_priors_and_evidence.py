"""Priors of every kind, noise, and the warnings about summaries that would mislead."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fitkit
from fitkit import Model, Parameter
from fitkit.errors import FitkitError, InputError
from fitkit.uncertainty.sampling.importance import Weighted

pytestmark = pytest.mark.filterwarnings("ignore::fitkit.FitkitWarning")

COINS = pd.DataFrame(
    {"y": [1, 0, 0, 1, 1, 0, 1, 1], "who": list("abababab"), "hand": list("llllrrrl")}
)
QUICK = {"seed": 1, "starts": 1, "max_evals": 60, "draws": 0, "jobs": 1, "intervals": "none"}


def model_of(parameters, log_likelihood, **more):
    return Model(parameters, log_likelihood, prepare=lambda data: data["y"].to_numpy(), **more)


def coin(parameter, **more):
    return model_of({"p": parameter}, lambda x, y: np.log(np.where(y, x["p"], 1 - x["p"])), **more)


def sampled(model, fitting=None, **options):
    fit = fitkit.fit(model, COINS, **QUICK | (fitting or {}))
    return fitkit.sample(fit, model, seed=1, jobs=1, **options)


def codes(samples):
    return {warning["code"] for warning in samples.warnings} - {"n_assumed"}


def assert_evidence(samples, expected):
    assert samples.log_evidence == pytest.approx(expected, abs=4 * samples.log_evidence_se)


def test_a_parameters_prior_is_cut_off_and_used_by_map_but_not_by_a_plain_fit():
    model = coin(Parameter((0, 0.9), prior=stats.beta(2, 6)), derived=lambda x: {"a/b": 2 * x["p"]})
    assert fitkit.fit(model, COINS, **QUICK).estimates["p"] == pytest.approx(5 / 8, abs=1e-3)
    fit = fitkit.fit(model, COINS, map=True, **QUICK)
    assert fit.objective == "map" and fit.estimates["p"] == pytest.approx(6 / 14, abs=1e-3)
    samples = fitkit.sample(fit, model, seed=1, jobs=1)
    kept = stats.beta(7, 9).cdf(0.9) / stats.beta(2, 6).cdf(0.9)
    assert_evidence(samples, special.betaln(7, 9) - special.betaln(2, 6) + math.log(kept))
    again = fitkit.Samples.from_datatree(samples.to_datatree())
    assert again.summary()["mean"].to_dict() == pytest.approx({"p": 7 / 16, "a/b": 7 / 8}, rel=0.02)
    assert not codes(samples) and "p ~ beta(2, 6)" in repr(again)


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm,
        stats.poisson(3),
        stats.norm(0, -1),
        stats.uniform(5, 1),
        "beta",
        stats.norm([0, 1]),
    ],
)
def test_what_is_no_prior_is_refused(prior):
    with pytest.raises(InputError, match="prior"):
        Parameter((0, 1), prior=prior)


def test_map_without_a_prior_is_refused():
    with pytest.raises(InputError, match="needs a prior"):
        fitkit.fit(coin(Parameter((0, 1))), COINS, map=True, **QUICK)


def test_a_flat_prior_pulls_a_log_scaled_parameter_and_the_scale_prior_does_not():
    def plateau(x, y):
        return math.log(math.exp(-2 * math.log(x["k"] / 0.01) ** 2) + math.exp(-9))

    model = model_of({"k": Parameter((1e-5, 1e5), start=0.02)}, plateau)
    assert "prior_pulls" in codes(sampled(model))
    samples = sampled(model, prior="scale")
    assert samples.summary().loc["k", "median"] == pytest.approx(0.01, rel=0.05)
    assert_evidence(samples, math.log(math.sqrt(math.pi / 2) / math.log(1e10) + math.exp(-9)))
    assert not codes(samples) & {"prior_pulls", "bound_decides"}


def test_a_bound_that_decides_is_named_but_a_natural_one_is_not():
    def separated(x, y):
        return special.log_expit(x["slope"]) - 20 * x["lapse"]

    model = model_of(
        {"slope": Parameter((-50, 50), (-2, 2)), "lapse": Parameter((0, 1))}, separated
    )
    (warning,) = (each for each in sampled(model).warnings if each["code"] == "bound_decides")
    assert "upper bound of slope" in warning["message"] and "lapse" not in warning["message"]


def test_modes_get_their_own_summaries_also_when_emcee_takes_over(monkeypatch):
    def mirrored(x, y):
        return -50 * (abs(x["m"]) - 2) ** 2

    monkeypatch.setattr(Weighted, "failed_checks", lambda self: ["a check failed"])
    samples = sampled(model_of({"m": Parameter((-5, 5))}, mirrored))
    (entry,) = samples.to_json()["samples"]
    assert entry["method"] == "emcee" and codes(samples) == {"several_modes"}
    means = sorted(mode["parameters"]["m"]["mean"] for mode in entry["modes"])
    assert means == pytest.approx([-2, 2], abs=0.02) and "emcee took over" in repr(samples)
    assert_evidence(samples, math.log(2 * 0.1 * math.sqrt(2 * math.pi) / 10))


def test_noise_that_changes_from_place_to_place_is_corrected_and_too_much_is_refused():
    def noisy(size):
        def log_likelihood(x, y, rng):
            return -(x["m"] ** 2) / 2 + rng.normal(0, size * (1.5 if x["m"] > 0 else 0.2))

        return model_of({"m": Parameter((-8, 8), (-2, 2))}, log_likelihood)

    samples = sampled(noisy(1))
    assert samples.summary().loc["m", "mean"] == pytest.approx(0, abs=0.1)  # 0.4 if uncorrected
    assert_evidence(samples, math.log(math.sqrt(2 * math.pi) / 16))
    with pytest.raises(FitkitError, match="limit for sampling"):
        sampled(noisy(30))
    with pytest.raises(InputError, match="noisy"):
        sampled(noisy(1), method="emcee")


def test_a_flat_prior_on_a_simplex_is_a_dirichlet():
    weights = {"w": Parameter(size=3, constraint="simplex")}
    samples = sampled(model_of(weights, lambda x, y: np.log(x["w"]) @ [1, 2, 5]))
    assert list(samples.summary()["mean"]) == pytest.approx(np.array([2, 3, 6]) / 11, abs=0.01)
    assert_evidence(samples, math.log(2 * 1 * 2 * 120 / math.factorial(10)))


def test_an_improper_prior_has_draws_but_no_evidence():
    endless = {"m": Parameter(plausible=(-1, 1))}
    samples = sampled(model_of(endless, lambda x, y: -(x["m"] ** 2), log_prior=lambda x: 0.0))
    assert math.isnan(samples.log_evidence) and codes(samples) == {"improper_prior"}


def test_interleaved_groups_keep_file_order_and_a_level_may_be_lacking():
    data = COINS.assign(hand=list("llllrlrl"))
    model = coin(Parameter((0, 1)))
    fit = fitkit.fit(model, data, by="who", vary={"p": "hand"}, **QUICK)
    samples = fitkit.sample(fit, model, seed=1, jobs=1, max_steps=100)
    tree = samples.to_datatree()
    draw = samples.posterior.isel(chain=0, draw=0)
    p = np.array([draw[f"p[{x.hand}]"].sel(group=x.who) for x in data.itertuples()])
    expected = np.log(np.where(data["y"], p, 1 - p))
    assert tree["log_likelihood"]["pointwise"].to_numpy()[0, 0] == pytest.approx(expected)
    assert_evidence(samples, sum(special.betaln(*counts) for counts in [(2, 2), (3, 1), (3, 3)]))
    contrast = samples.summary().loc[("a", "p[r] - p[l]"), "mean"]
    assert contrast == pytest.approx(3 / 4 - 1 / 2, abs=0.03)
    assert fitkit.Samples.from_datatree(tree).to_datatree().identical(tree)
    with pytest.raises(InputError, match="no group 'c'"):
        fitkit.sample(fit, model, group="c")


def sampled_one(parameter, log_likelihood, log_prior=None, **options):
    model = model_of({"t": parameter}, lambda p, y: log_likelihood(p["t"]), log_prior=log_prior)
    return sampled(model, **options)


@pytest.mark.parametrize("bounds", [(0.001, 100), (0, math.inf)])
def test_a_log_prior_is_left_alone_by_the_scale_prior_and_needs_no_bounds(bounds):
    rate = Parameter(bounds, plausible=(0.1, 10), log=True)
    samples = sampled_one(
        rate, lambda t: 3 * math.log(t) - 3 * t, lambda p: math.log(p["t"]) - p["t"], prior="scale"
    )
    assert float(samples.posterior["t"].mean()) == pytest.approx(5 / 4, abs=0.03)
    assert samples.log_evidence == pytest.approx(math.log(24 / 4**5), abs=0.04)


def test_mass_within_round_off_of_a_bound_is_not_lost_in_silence():
    def jeffreys(params):
        return -math.log(params["t"]) if params["t"] else -math.inf

    ranges = {"bounds": (0, 1e4), "plausible": (0.1, 10)}
    samples = sampled_one(Parameter(**ranges), lambda t: 15 * np.log(t) - 12 * t, jeffreys)
    assert math.isnan(samples.log_evidence)
    samples = sampled_one(Parameter(**ranges, prior=stats.gamma(0.01)), lambda t: -((t - 1) ** 2))
    assert "within round-off of a bound" in str(samples.cautions())


def test_a_wall_in_log_prior_leaves_the_scale_prior_in_force():
    def wall(params):
        return 0.0 if params["t"] < 3 else -math.inf

    samples = sampled_one(Parameter((0.001, 10), log=True), lambda t: -50 * t, wall, prior="scale")
    assert_evidence(samples, math.log(special.exp1(0.05) / math.log(3000)))
