"""Population fits against closed forms, and what is built on them."""

import json

import arviz
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import i0e, logsumexp

import fitkit
from fitkit import Parameter
from fitkit.report.figures.plotting import drawn
from fitkit.report.view import Plot
from tests.population_kit import closed_form, codes, fit_population, mean_model, normal, study

TABLE = study(effect=1.0)


@pytest.fixture(scope="module")
def plain():
    return fit_population(mean_model(derived=lambda params: {"twice": 2 * params["mu"]}), TABLE)


@pytest.fixture(scope="module")
def with_effects():
    return fit_population(mean_model(), TABLE, covariates={"mu": "group + age"})


def test_a_balanced_study_gives_the_closed_form_and_the_t_interval(plain):
    mean, sd, peak = closed_form(TABLE)
    found, means = plain.to_json(), TABLE.groupby("subject")["y"].mean()
    mu, exact = found["population"]["mu"], stats.ttest_1samp(means, 0).confidence_interval()
    assert found["log_likelihood"] == pytest.approx(peak, abs=0.01)
    assert (mu["mean"]["estimate"], mu["sd"]["estimate"]) == pytest.approx((mean, sd), abs=0.005)
    assert mu["typical"]["interval"] == pytest.approx(list(exact), abs=0.01)
    assert found["derived"]["twice"]["interval"] == pytest.approx(2 * np.array(exact), abs=0.03)
    assert (found["n"], found["k"], found["warnings"]) == (60, 2, [])
    shrunken = mean + (means - mean) * sd**2 / (sd**2 + 1 / 5)
    assert plain.individuals["mu"].to_numpy() == pytest.approx(shrunken, abs=0.02)
    assert plain.subjects["alone"][:, 0].to_numpy() == pytest.approx(means, abs=0.01)


def test_effects_agree_with_a_regression_on_the_subjects(with_effects):
    people = TABLE.groupby("subject").agg({"y": "mean", "age": "first", "group": "first"})
    regression = smf.ols("y ~ group + age", people).fit()
    effects = with_effects.to_json()["population"]["mu"]["effects"]
    assert list(effects) == ["group[T.patient]", "age"]
    for name, effect in effects.items():
        ends = pytest.approx(regression.conf_int().loc[name].tolist(), abs=0.03 * effect["se"])
        assert effect["interval"] == ends
    said = with_effects.view().page().effects
    assert f"group[T.patient] on mu is {effects['group[T.patient]']['estimate']:.3g} on" in said


def test_a_stored_result_opens_without_evaluating_its_formula(with_effects, tmp_path, monkeypatch):
    with_effects.save(tmp_path / "population.nc")
    monkeypatch.setattr("formulaic.Formula", None)
    opened = fitkit.load(tmp_path / "population.nc")
    assert json.dumps(opened.to_json()) == json.dumps(with_effects.to_json())
    assert repr(opened) == repr(with_effects)
    assert "linear in group + age" in opened.view().page().methods
    assert len(arviz.summary(opened.to_arviz(), kind="stats")) == 12
    assert list(opened.to_frame()["quantity"]).count("individual") == 12


@pytest.mark.parametrize("name", ["population", "shrinkage", "effects"])
def test_each_plot_draws(with_effects, name):
    with drawn(Plot(with_effects, name, "")) as figure:
        assert len(figure.axes) == (2 if name == "effects" else 1)


def test_an_sd_whose_best_value_is_0_is_0_and_subjects_keep_an_interval():
    table = study(sd=0, seed=3)
    mean, sd, peak = closed_form(table)
    assert sd == 0
    result = fit_population(mean_model(), table)
    found = result.to_json()
    assert found["population"]["mu"]["sd"] == {"estimate": 0, "se": None}
    assert result.log_likelihood == pytest.approx(peak, abs=1e-3)
    assert codes(result) == {"zero_sd"}
    lower, upper = found["individuals"][0]["intervals"]["mu"]
    assert lower < mean < upper and upper - lower > 2 * 1.96 / np.sqrt(60)


def test_a_contrast_between_conditions_is_a_paired_t_test():
    first, change = study(6, rows=20, seed=1), study(6, rows=20, seed=2)
    second = first.assign(y=0.5 * first["y"] + change["y"])
    table = pd.concat([first.assign(task="a"), second.assign(task="b")], ignore_index=True)
    means = table.groupby(["subject", "task"])["y"].mean().unstack()
    varied = fit_population(mean_model(), table, vary={"mu": "task"})
    found = varied.to_json()
    exact = stats.ttest_rel(means["b"], means["a"]).confidence_interval()
    assert found["derived"]["mu[b] - mu[a]"]["interval"] == pytest.approx(list(exact), abs=0.03)
    assert (list(found["correlations"]), found["k"]) == (["mu[a],mu[b]"], 5)
    assert varied.view().page().effects.startswith("Effects: mu[b] - mu[a] is ")
    (test,) = fitkit.compare([fit_population(mean_model(), table), varied]).to_json()["tests"]
    assert (test["df"], test["on_bound"]) == (3, ["SD of mu by task"])


def test_a_simplex_is_reported_by_its_elements():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet([12, 6, 3], 6)
    table = pd.DataFrame({"subject": np.repeat(range(6), 60)})
    table["y"] = np.concatenate([rng.choice(3, 60, p=each) for each in weights])
    model = mean_model(
        lambda params, y: np.log(params["w"][y]), {"w": Parameter(size=3, constraint="simplex")}
    )
    result = fit_population(model, table)
    assert list(result.individuals) == ["w[0]", "w[1]", "w[2]"]
    assert result.individuals.sum(axis=1).to_numpy() == pytest.approx(1)
    assert result.individuals.mean().to_numpy() == pytest.approx(
        np.bincount(table["y"]) / 360, abs=0.02
    )
    assert "w[2]" in result.to_json()["derived"]
    with drawn(Plot(result, "shrinkage", "")) as figure:
        assert len(figure.axes) == 2


def test_angles_across_the_seam_follow_a_wrapped_normal():
    rng = np.random.default_rng(0)
    y = rng.vonmises(np.repeat(rng.normal(3.0, 1.3, 10), 4), 4)
    table = pd.DataFrame({"subject": np.repeat(range(10), 4), "y": y})

    def von_mises(params, y):
        return 4 * (np.cos(y - params["mu"]) - 1) - np.log(2 * np.pi * i0e(4))

    result = fit_population(
        mean_model(von_mises, {"mu": Parameter((-np.pi, np.pi), periodic=True)}), table
    )
    mean, sd = (result.of(quantity)[0].estimate for quantity in ("mean", "sd"))
    grid = np.linspace(-20, 20, 4001)
    each = von_mises({"mu": grid}, y.reshape(10, 4, 1)).sum(axis=1)

    def on_grid(mean, sd):
        return logsumexp(each + normal(grid, mean, sd) + np.log(0.01), axis=1).sum()

    assert result.log_likelihood == pytest.approx(on_grid(mean, sd), abs=0.03)
    assert all(
        on_grid(mean + a, sd + b) < on_grid(mean, sd)
        for a, b in 0.05 * np.vstack([np.eye(2), -np.eye(2)])
    )
    assert (result.individuals["mu"].abs() <= np.pi).all()


def test_noise_is_averaged_out_and_does_not_raise_the_log_likelihood():
    table = study(8)

    def noisy(params, y, rng):
        return normal(y, params["mu"]).sum() + rng.standard_normal()

    result, (mean, sd, peak) = fit_population(mean_model(noisy), table), closed_form(table)
    assert 0.05 < result.log_likelihood_se < 0.6
    assert result.log_likelihood == pytest.approx(peak, abs=1.2)  # Uncorrected, it is 4 higher.
    assert [result.of(x)[0].estimate for x in ("mean", "sd")] == pytest.approx([mean, sd], abs=0.08)


def test_compare_tests_the_covariates(with_effects):
    plain = fit_population(mean_model(), TABLE)
    (test,) = fitkit.compare({"plain": plain, "group": with_effects}).to_json()["tests"]
    assert test["df"] == 2
    assert test["statistic"] == pytest.approx(
        2 * (with_effects.log_likelihood - plain.log_likelihood)
    )


def test_noise_that_grows_with_the_parameter_does_not_pull_the_mean():
    table = study(30, rows=4, sd=0.6)

    def noisy(params, y, rng):
        sd = 1 + 0.6 * np.tanh(params["mu"] - 0.5)
        return normal(y, params["mu"]).sum() + sd * rng.standard_normal()

    found = fit_population(mean_model(noisy), table).of("mean")[0].estimate
    assert found == pytest.approx(closed_form(table)[0], abs=0.04)  # Uncorrected, it is 0.09 off.


def test_a_shared_frequency_is_found_among_its_many_peaks():
    rng = np.random.default_rng(1)
    table = study(8, rows=12).assign(x=rng.uniform(0, 20, 96))
    table["y"] = np.repeat(rng.normal(1.5, 0.4, 8), 12) * np.sin(4.7 * table["x"])
    table["y"] += rng.standard_normal(96)
    model = mean_model(
        lambda params, data: normal(data[1], params["a"] * np.sin(params["w"] * data[0])),
        {"a": Parameter(plausible=(-2, 2)), "w": Parameter((1, 6), start=4.6)},
        prepare=lambda data: data[["x", "y"]].to_numpy().T,
    )
    (found,) = fit_population(model, table, shared="w").of("shared")
    assert found.lower < 4.7 < found.upper


def test_a_contrast_is_that_of_the_average_subject_whatever_the_covariates():
    first, change = study(8, rows=10, seed=1), study(8, rows=10, seed=2)
    second = first.assign(y=first["y"] + change["y"] + 0.1 * first["age"])
    table = pd.concat([first.assign(task="a"), second.assign(task="b")], ignore_index=True)
    result = fit_population(mean_model(), table, vary={"mu": "task"}, covariates={"mu": "age"})
    expected = (second["y"] - first["y"]).mean()
    assert result.of("derived")[0].estimate == pytest.approx(expected, abs=0.03)


def test_a_shared_value_near_its_bound_has_an_interval_that_reaches_it():
    def with_offset(params, y):
        return normal(y, params["mu"]).sum() + normal(0.014, params["offset"], 0.05)

    parameters = {"mu": Parameter(plausible=(-2, 2)), "offset": Parameter((0, 1))}
    result = fit_population(mean_model(with_offset, parameters), study(10), shared="offset")
    (found,) = result.of("shared")
    assert found.estimate == pytest.approx(0.014, abs=0.003)
    assert found.lower == 0 and 0.04 < found.upper < 0.07  # The profile gives 0.045.
