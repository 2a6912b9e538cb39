import math
import os

import numpy as np
import pandas as pd
import pytest

import fitkit
from fitkit import Estimate, FitkitError, Model, Parameter
from fitkit.errors import InputError
from fitkit.fitting.search.multistart import count_at_best, next_batch
from fitkit.results.group import Start
from tests.fitting_kit import (
    codes,
    line_model,
    message,
    normal_maximum,
    normal_model,
    quick_fit,
    sample,
)

Y = sample()["y"].to_numpy()


def bowl(params, data):
    return -10 - 4 * (params["x"] - 1) ** 2


def test_a_default_fit_matches_the_closed_form_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = fitkit.fit(normal_model(), sample(), seed=1, jobs=1)
    best = normal_maximum(Y)
    assert fit.estimates == pytest.approx({"mu": Y.mean(), "sd": Y.std()}, abs=5e-3)
    assert fit.standard_errors["mu"] == pytest.approx(Y.std() / math.sqrt(40), rel=0.02)
    expected = [best, 4 - 2 * best, 4 - 2 * best + 12 / 37, 2 * math.log(40) - 2 * best]
    assert [fit.log_likelihood, fit.aic, fit.aicc, fit.bic] == pytest.approx(expected, abs=1e-3)
    assert (len(fit.groups[0].starts), fit.groups[0].starts_at_best, fit.warnings) == (10, 10, [])
    assert os.listdir() == []


def test_the_posterior_leaves_the_estimates_alone_and_a_fresh_call_agrees():
    model = normal_model()
    plain, sampled = quick_fit(model), quick_fit(model, draws=200)
    assert plain.estimates == sampled.estimates
    assert plain.log_likelihood == model.log_likelihood(plain.estimates, Y).sum()
    assert plain.log_likelihood == plain.groups[0].trace.value.max()


@pytest.mark.parametrize("method", ["bads", "ballsd", "argmax"])
def test_a_small_budget_is_kept_and_reported(method, tmp_path):
    fit = quick_fit(normal_model(), method=method, max_evals=10, output=tmp_path / "fit.nc")
    (group,) = fit.groups
    assert [start.evaluations for start in group.starts] == [10, 10]
    assert group.log_likelihood == group.trace.value.max()
    assert "budget_exhausted" in codes(fit)
    assert fitkit.load(tmp_path / "fit.nc").to_json() == fit.to_json()


@pytest.mark.parametrize("method", ["bads", "ballsd", "argmax"])
@pytest.mark.parametrize("form", [np.sum, pd.Series, lambda terms: Estimate(terms.sum(), 0.1)])
def test_every_method_takes_every_form_of_return_and_survives_storing(method, form):
    model = line_model(lambda p, d: form(-((Y - p["x"]) ** 2) / 2))
    fit = quick_fit(model, method=method, max_evals=40)
    assert fit.n == 40 and fit.estimates["x"] == pytest.approx(Y.mean(), abs=0.3)
    assert fit.log_likelihood == pytest.approx(-np.sum((Y - fit.estimates["x"]) ** 2) / 2)
    assert fitkit.Fit.from_datatree(fit.to_datatree()).to_json() == fit.to_json()


def test_one_number_for_many_rows_counts_the_rows_left_by_prepare():
    fit = quick_fit(line_model(bowl, prepare=lambda data: data[:200]), sample(rows=250))
    assert fit.n == 200
    assert fit.bic == pytest.approx(math.log(200) + 20, abs=1e-3)


def test_uncountable_observations_are_refused_before_the_starts():
    calls = []
    model = line_model(lambda p, d: calls.append(1) or -1.0, prepare=lambda data: {"y": 1})
    with pytest.raises(InputError, match="n_observations"):
        quick_fit(model)
    assert len(calls) < 25


def test_a_prior_moves_the_estimate_but_stays_out_of_the_criteria():
    fit = quick_fit(line_model(bowl, log_prior=lambda params: -12 * params["x"] ** 2))
    assert fit.objective == "map"
    assert fit.estimates["x"] == pytest.approx(0.25, abs=2e-3)
    assert fit.log_likelihood == bowl(fit.estimates, None)
    assert fit.aic == 2 - 2 * fit.log_likelihood
    assert fit.to_json()["fits"][0]["log_prior"] == -12 * fit.estimates["x"] ** 2


def test_fixing_the_first_parameter_and_then_all():
    one = quick_fit(normal_model(), fix={"mu": 0}, draws=100)
    assert one.estimates == pytest.approx({"sd": math.sqrt(np.mean(Y**2))}, abs=5e-3)
    assert list(one.summary()["note"]) == ["fixed", ""]
    assert list(one.to_datatree()["posterior"].data_vars) == ["argmax_sd"]
    null = quick_fit(normal_model(), fix={"mu": Y.mean(), "sd": Y.std()}, draws=100)
    assert (null.k, null.estimates, null.warnings) == (0, {}, [])
    assert null.aic == null.aicc == null.bic == pytest.approx(-2 * normal_maximum(Y))


def test_the_first_start_is_the_users_and_infeasible_points_are_never_called():
    def guarded(params, data):
        assert params["x"] <= 0.5
        return bowl(params, data)

    start = Parameter((-5, 5), start=-3)
    fit = quick_fit(line_model(guarded, start, feasible=lambda params: params["x"] <= 0.5))
    assert fit.groups[0].trace.x[0, 0] == -3
    assert fit.estimates["x"] == pytest.approx(0.5, abs=0.01)
    with pytest.raises(InputError, match="rules out the start x=-3"):
        quick_fit(line_model(bowl, start, feasible=lambda params: params["x"] > 0))


@pytest.mark.parametrize("bad", [math.nan, -math.inf, "raise"])
def test_failed_points_are_counted_and_passed_over(bad):
    def patchy(params, data):
        return bowl(params, data) if params["x"] > -1 else float(bad)

    model = line_model(patchy, Parameter((-5, 5), start=-4))
    fit = quick_fit(model, on_error="skip")
    failed = np.isinf(fit.groups[0].trace.value).sum()
    assert fit.estimates["x"] == pytest.approx(1, abs=0.01)
    assert message(fit, "failed_points").startswith(f"{failed} of ")
    assert "x=-4.0" in message(fit, "failed_points")
    if bad == "raise":
        with pytest.raises(FitkitError, match=r"ValueError.*x=-4.0"):
            quick_fit(model)


def test_blank_cells_are_named_whether_they_give_nan_or_pass_unseen():
    data = sample().assign(unused=[np.nan] + [1.0] * 39)
    assert quick_fit(normal_model(), data).warnings == []
    data.loc[[4, 6], "y"] = np.nan
    with pytest.raises(InputError, match=r"No point gave a finite.*'y'.*5.*7"):
        quick_fit(normal_model(), data)
    skipping = line_model(lambda p, d: -((d["y"] - p["x"]) ** 2).sum(), prepare=lambda d: d[["y"]])
    assert "(2 in 'y')" in message(quick_fit(skipping, data), "blank_cells")
    assert quick_fit(normal_model(prepare=lambda d: d["y"].dropna().to_numpy()), data).n == 38


@pytest.mark.parametrize("first", [0.0, 1.0])
@pytest.mark.parametrize(
    ("keep", "is_counted"),
    [("trial >= 20", True), ("trial >= 20 and hit == hit", False), ("trial >= 30", False)],
)
def test_a_blank_is_noticed_among_the_rows_that_a_filter_keeps(first, keep, is_counted):
    data = pd.DataFrame({"trial": range(40), "hit": [first, 1 - first] * 20, "note": "x"})
    data.loc[[22, 25], ["hit", "note"]] = None
    model = line_model(
        lambda p, hit: np.log(np.where(hit, p["x"], 1 - p["x"])),
        Parameter((0.01, 0.99)),
        prepare=lambda d: (d.query(keep)["hit"] == 1).to_numpy(),
    )
    said = message(quick_fit(model, data), "blank_cells")
    assert "(2 in 'hit')" in said if is_counted else not said


@pytest.mark.parametrize("add_up", [np.sum, lambda terms: np.nansum(terms.to_numpy())])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_sum_that_passes_over_nan_is_noticed(add_up, noisy):
    def log_likelihood(params, data):
        return add_up(np.log(0.05 * (data["y"] - params["x"])))  # NaN wherever y is below x

    before = pd.Series.sum, np.nansum
    fit = quick_fit(line_model(log_likelihood, Parameter((-5, 2)), noisy=noisy), max_evals=60)
    undefined = (sample()["y"] < fit.estimates["x"]).sum()
    assert undefined and f"passed over {undefined} NaN" in message(fit, "skipped_nan")
    assert (pd.Series.sum, np.nansum) == before
    sound = quick_fit(line_model(log_likelihood, Parameter((-9, -5))))
    assert "skipped_nan" not in codes(sound)


def test_a_negative_log_likelihood_prompts_a_look_at_the_sign():
    right = normal_model().log_likelihood
    fit = quick_fit(normal_model(log_likelihood=lambda params, y: -right(params, y)))
    assert {"at_bound", "check_sign"} <= codes(fit)


def test_a_perfect_fit_at_the_bounds_is_not_blamed_on_the_sign():
    parameters = {"a": Parameter((0, 5)), "b": Parameter((0, 5))}
    fit = quick_fit(Model(parameters, lambda params, data: -math.exp(-sum(params.values()) / 3)))
    assert codes(fit) == {"at_bound", "all_at_bounds"}


def test_one_bound_with_a_positive_log_density_does_not():
    parameters = {"x": Parameter((-5, 5)), "lapse": Parameter((0, 1))}
    fit = quick_fit(Model(parameters, lambda p, d: 50 + bowl(p, d) - 9 * p["lapse"]))
    assert codes(fit) == {"at_bound"}


def test_probabilities_that_were_not_logged_prompt_a_look():
    fit = quick_fit(line_model(lambda p, d: np.full(40, 1 / (2 + p["x"] ** 2))))
    assert "check_log" in codes(fit)


@pytest.mark.parametrize(
    ("shape", "parameter", "expected"),
    [
        (lambda x: -x, Parameter((0, 1)), "at_bound"),
        (lambda x: -math.exp(-x), Parameter((0, math.inf), (1, 3)), "runs_off"),
        (lambda x: -math.exp(-x), Parameter((0, 1000), (1, 3)), "runs_off"),
        (lambda x: -x, Parameter((0, 10), (0.1, 3), log=True), "runs_off"),
        (lambda x: -((x - 30) ** 2), Parameter((0, math.inf), (1, 3)), None),
        (lambda x: -((x - 3) ** 2), Parameter((0, 1e4)), None),
    ],
)
def test_estimates_on_or_heading_for_a_bound(shape, parameter, expected):
    fit = quick_fit(line_model(lambda params, data: shape(params["x"]) - 1, parameter))
    assert codes(fit) & {"at_bound", "runs_off"} == ({expected} if expected else set())


def test_an_angle_at_the_seam():
    import arviz

    angle = Parameter((-math.pi, math.pi), periodic=True)
    model = line_model(lambda params, data: -50 - 40 * math.cos(params["x"]), angle)
    fit = quick_fit(model, starts=4, draws=300)
    draws = fit.groups[0].posterior.draws
    assert abs(fit.estimates["x"]) == pytest.approx(math.pi, abs=0.01)
    assert (fit.groups[0].starts_at_best, fit.warnings) == (4, [])
    assert abs(draws.mean()) == pytest.approx(math.pi, abs=0.05)
    assert draws.std() < 0.2
    assert fit.standard_errors["x"] == pytest.approx(40**-0.5, rel=0.02)
    mean, sd = arviz.summary(fit.to_arviz(), round_to=6).loc["argmax_x", ["mean", "sd"]]
    assert abs(float(mean)) == pytest.approx(math.pi, abs=0.05) and float(sd) < 0.2


def test_an_ignored_parameter_is_named_and_gets_no_error():
    fit = quick_fit(Model({"x": Parameter((-5, 5)), "idle": Parameter((0, 1))}, bowl))
    assert "idle" in message(fit, "flat_direction")
    assert math.isnan(fit.standard_errors["idle"])


def test_a_narrow_well_that_is_missed_gives_no_confident_estimate():
    well = line_model(lambda p, d: -10 + 5 * math.exp(-(((p["x"] - 1.2345) / 1e-6) ** 2)))
    fit = quick_fit(well)
    assert "flat_direction" in codes(fit)
    assert math.isnan(fit.standard_errors["x"])


def test_too_few_observations_give_no_aicc():
    fit = quick_fit(normal_model(), pd.DataFrame({"y": [0.0, 1.0, 3.0]}))
    assert fit.to_json()["fits"][0]["aicc"] is None
    assert "few_observations" in codes(fit)


def test_doubts_reach_a_python_user_at_their_own_line():
    with pytest.warns(fitkit.FitkitWarning, match="only 1 start") as caught:
        fitkit.fit(line_model(bowl), sample(), starts=1, draws=0)
    assert caught[0].filename == __file__


def test_starts_come_in_batches_until_three_agree():
    def ended(values, error=0.0):
        return [Start(None, None, value, error, 1, "stalled", 0) for value in values]

    apart = [-float(number) for number in range(40)]
    assert next_batch([], None) == range(10)
    assert next_batch(ended([0, -0.009, -0.011, *apart[3:10]]), None) == range(10, 20)
    assert not next_batch(ended([0, -0.009, -0.009, *apart[3:10]]), None)
    assert not next_batch(ended(apart[:10], error=1.0), None)
    assert not next_batch(ended(apart), None)
    assert not next_batch(ended(apart[:5]), 5)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "bad"}, "Did you mean 'bads'"),
        ({"starts": 0}, "1 or more"),
        ({"starts": 10**6}, "limit is"),
        ({"draws": 10**6, "chains": 256}, "limit is"),
        ({"max_evals": 2.5}, "whole number"),
        ({"seed": -1}, "0 or more"),
        ({"jobs": 2, "scheduler": "x"}, "not both"),
        ({"by": "G2"}, "G2"),
        ({"by": ["g", "G"]}, "twice"),
        ({"fix": {"x": 9}}, "within the bounds"),
    ],
)
def test_mistakes_in_the_call_cost_no_evaluation(options, complaint):
    with pytest.raises(InputError, match=complaint):
        quick_fit(line_model(lambda params, data: pytest.fail("called")), **options)


def test_an_estimate_on_the_edge_of_the_feasible_region_is_reported():
    parameters = {"a": Parameter((-3, 3)), "b": Parameter((-3, 3))}
    model = Model(
        parameters,
        lambda params, data: -9 * (params["a"] - 1) ** 2 - 9 * (params["b"] - 1) ** 2,
        feasible=lambda params: params["a"] + params["b"] <= 1,
    )
    fit = quick_fit(model)
    assert fit.estimates == pytest.approx({"a": 0.5, "b": 0.5}, abs=0.01)
    assert "a, b" in message(fit, "at_edge")


def test_one_lucky_value_does_not_make_noisy_starts_disagree():
    def agreeing(*values):
        return count_at_best([Start(None, None, x, 0.5, 1, "stalled", 0) for x in values])

    assert agreeing(0.6, -0.1, -0.9, -1.0, -3.0) == 4
    assert agreeing(0.6, -0.9, -0.9, -1.0) == 1
