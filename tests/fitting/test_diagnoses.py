"""Robust standard errors, likelihoods with no maximum, and what a whole fit says of them."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, log_expit

import fitkit
from fitkit import Model, Parameter
from tests.fitting_kit import codes, message, quick_fit

WIDE, POSITIVE = Parameter((-10, 10), (-2, 2)), Parameter((0, math.inf), (0.1, 3), log=True)


def normal(params, data):
    z = (data["y"].to_numpy() - params["mu"]) / params["sd"]
    return -(z**2) / 2 - np.log(params["sd"])


def regression(family, data):
    def log_likelihood(params, data):
        eta, y = params["a"] + params["b"] * data["x"].to_numpy(), data["y"].to_numpy()
        return log_expit((2 * y - 1) * eta) if family == "Logit" else y * eta - np.exp(eta)

    return quick_fit(Model({"a": WIDE, "b": WIDE}, log_likelihood), data, intervals="none")


@pytest.mark.parametrize("family", ["Logit", "Poisson"])
def test_robust_errors_match_statsmodels_and_warn_only_of_overdispersion(family):
    from statsmodels.discrete import discrete_model

    rng = np.random.default_rng(0)
    x = rng.normal(1, 1, 200)
    y = rng.random(200) < 1 / (1 + np.exp(1 - x))
    if family == "Poisson":
        y = rng.poisson(np.exp(1 + x / 2) * rng.gamma(2, 0.5, 200))
    fit = regression(family, pd.DataFrame({"x": x, "y": y.astype(int)}))
    peer = getattr(discrete_model, family)(y, np.column_stack([np.ones(200), x]))
    expected = peer.fit(disp=False, cov_type="HC0").bse
    assert list(fit.robust_standard_errors.values()) == pytest.approx(expected, rel=0.002)
    assert ("errors_disagree" in codes(fit)) == (family == "Poisson")


def added_in_a_loop(weights, values):
    total = 0.0
    for weight, value in zip(weights, values, strict=True):
        total += weight * value
    return total


@pytest.mark.parametrize(
    "returned",
    [np.multiply, lambda w, values: (w * values).sum(), np.matmul, added_in_a_loop],
    ids=["rows", "total", "product", "loop"],
)
def test_sampling_weights_get_a_robust_error_beside_the_usual_one(returned, tmp_path):
    rng = np.random.default_rng(1)
    y, w = rng.normal(1, 2, 50), rng.uniform(100, 900, 50)
    model = Model(
        {"mu": WIDE, "sd": POSITIVE}, lambda p, x: returned(x["w"].to_numpy(), normal(p, x))
    )
    quick_fit(model, pd.DataFrame({"y": y, "w": w}), intervals="profile").save(tmp_path / "fit.nc")
    fit = fitkit.load(tmp_path / "fit.nc")
    expected = np.linalg.norm(w * (y - np.average(y, weights=w))) / w.sum()
    (entry,) = fit.to_json()["fits"]
    assert entry["robust_standard_errors"]["mu"] == pytest.approx(expected, rel=0.002)
    assert fit.to_frame()["mu_robust_se"][0] == entry["robust_standard_errors"]["mu"]
    assert "too narrow" in entry["interval_notes"]["mu"] and "errors_disagree" in codes(fit)
    assert "robust SE" in repr(fit) and f"{expected:.3}" in repr(fit)


def test_a_sound_total_gets_no_rough_robust_errors_from_blocks_of_rows():
    model = Model({"mu": WIDE, "sd": POSITIVE}, lambda p, x: np.ones(len(x)) @ normal(p, x))
    fit = quick_fit(model, pd.DataFrame({"y": np.random.default_rng(1).normal(1, 2, 300)}))
    assert "errors_disagree" not in codes(fit) and math.isnan(fit.robust_standard_errors["mu"])


@pytest.mark.parametrize("mean", [lambda x: x / len(x), np.mean], ids=["rows", "total"])
def test_a_mean_in_place_of_a_sum_is_noticed(mean):
    y = np.random.default_rng(2).normal(1, 1, 100)
    model = Model({"mu": WIDE}, lambda p, data: mean(normal(p | {"sd": 1}, data)))
    fit = quick_fit(model, pd.DataFrame({"y": y}))
    assert "too wide" in message(fit, "errors_disagree")
    assert fit.robust_standard_errors["mu"] == pytest.approx(y.std() / 10, rel=0.002)


def test_a_prior_is_no_disagreement():
    y = np.random.default_rng(2).normal(1, 1, 100)
    model = Model(
        {"mu": WIDE}, lambda p, x: normal(p | {"sd": 1}, x), log_prior=lambda p: -450 * p["mu"] ** 2
    )
    fit = quick_fit(model, pd.DataFrame({"y": y}))
    expected = math.sqrt(100 * y.var() + 900) / 1000
    assert fit.robust_standard_errors["mu"] == pytest.approx(expected, rel=0.002)
    assert "errors_disagree" not in codes(fit)


def _line(params, data):
    return normal(params | {"mu": params["a"] + params["b"] * np.arange(len(data))}, data)


def _precision(params, data):
    return normal({"mu": params["mu"], "sd": params["tau"] ** -0.5}, data)


def _shifted_gamma(params, data):
    t = data["y"].to_numpy() - params["shift"]
    return np.where(t > 0, -0.5 * np.log(t) - t, -np.inf)


@pytest.mark.parametrize(
    ("parameters", "function", "y", "cause"),
    [
        ({"mu": WIDE, "sd": POSITIVE}, normal, [0.3] * 4, "sd goes to 0"),
        ({"mu": WIDE, "sd": Parameter((0, 5), (0.5, 2))}, normal, [1.1] * 9, "sd goes to 0"),
        ({"a": WIDE, "b": WIDE, "sd": POSITIVE}, _line, 0.1 + 0.3 * np.arange(6), "sd goes to 0"),
        ({"mu": WIDE, "tau": POSITIVE}, _precision, [0.3] * 4, "tau goes to inf"),
        ({"shift": WIDE}, _shifted_gamma, [0.5, 0.7, 1.9, 1.1], "shift closes in on 0.5"),
    ],
    ids=["constant", "linear scale", "perfect line", "precision", "threshold"],
)
def test_an_unbounded_likelihood_has_no_criteria_or_intervals(parameters, function, y, cause):
    model, data = Model(parameters, function), pd.DataFrame({"y": y})
    fit = quick_fit(model, data, intervals="profile", max_evals=300)
    assert cause in message(fit, "unbounded") and codes(fit) == {"unbounded"}
    (entry,) = fit.to_json()["fits"]
    assert (entry["bic"], entry["aic"], entry["intervals"]) == (None, None, {})
    assert set(entry["standard_errors"].values()) == {None}


def test_a_group_without_a_maximum_is_left_out_of_the_mean_across_groups():
    y = np.append(np.random.default_rng(0).normal(size=30), np.full(10, 7.0))
    data = pd.DataFrame({"y": y, "subject": np.repeat(range(4), 10)})
    fit = quick_fit(Model({"mu": WIDE, "sd": POSITIVE}, normal), data, by="subject", max_evals=300)
    assert fit.across_groups["mu"].mean == pytest.approx(y[:30].mean(), abs=1e-3)
    assert "of 3 groups" in repr(fit)


def test_a_tiny_sd_is_still_a_maximum():
    y = 0.3 + 1e-7 * np.random.default_rng(0).normal(size=20)
    fit = quick_fit(Model({"mu": WIDE, "sd": POSITIVE}, normal), pd.DataFrame({"y": y}))
    assert "unbounded" not in codes(fit) and math.isfinite(fit.bic)


def test_the_interval_of_a_rounded_parameter_covers_whole_steps():
    def gamma(params, data):
        k, y = round(params["k"]), data["y"].to_numpy()
        return (k - 1) * np.log(y) - y / params["scale"] - k * np.log(params["scale"]) - gammaln(k)

    data = pd.DataFrame({"y": np.random.default_rng(3).gamma(4, 1, 120)})
    heights = {k: gamma({"k": k, "scale": data["y"].mean() / k}, data).sum() for k in range(1, 10)}
    within = [k for k in heights if heights[k] > max(heights.values()) - 1.92]
    model = Model({"k": Parameter((1, 9)), "scale": POSITIVE}, gamma)
    fit = quick_fit(model, data, starts=4, intervals="profile")
    assert len(within) > 1 and "steps along k" in message(fit, "rough_likelihood")
    assert fit.intervals["k"] == pytest.approx((min(within) - 0.5, max(within) + 0.5), abs=0.01)


def test_the_search_does_not_take_round_off_for_a_maximum():
    y = np.random.default_rng(0).binomial(12, 0.3, 80)  # less varied than any negative binomial
    positive = Parameter((0, np.inf), plausible=(1, 10), log=True)

    def counts(p, data):
        return stats.nbinom.logpmf(y, p["size"], p["size"] / (p["size"] + p["mu"]))

    model = Model({"mu": positive, "size": positive}, counts)
    fit = quick_fit(model, pd.DataFrame({"y": y}), starts=10, max_evals=None)
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(y, y.mean()).sum(), abs=0.05)
