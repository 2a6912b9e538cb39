"""What a population fit refuses, and what it warns of."""

import numpy as np
import pytest

from fitkit import FitkitError, Parameter
from fitkit.errors import InputError
from fitkit.uncertainty.population import rounds
from tests.population_kit import codes, fit_population, mean_model, normal, study

TABLE = study(8)
TWO = {"mu": Parameter(plausible=(-2, 2)), "nu": Parameter(plausible=(-2, 2))}


def never_called(params, data):
    raise AssertionError("It should have been refused first.")


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("y", r"'y' changes within subject=1, subject=2"),
        ("center(y)", r"'y' changes within subject=1"),
        ("score", r"'score' is blank in rows of subject=3\."),
        ("age + months", r"'months' is collinear with 'age'"),
        ("site", r"'site' is 'here' for every subject"),
        ("grup", r"no column 'grup'. Did you mean 'group'"),
        ("np.log(age - 100)", r"not a finite number for subject=1"),
        ("C(subject)", r"too many for 8 subjects"),
        ("C(subject % 3, levels=[0, 1])", r"outside of the nominated levels"),
        ("0 + group", r"from an intercept"),
        ("mu ~ group", r"no ~ or \|"),
        ("age +", r"cannot be read"),
        ("nothing(age)", r"cannot be evaluated"),
    ],
)
def test_a_bad_covariate_is_named_before_any_work(formula, said):
    table = TABLE.assign(
        score=TABLE["age"].mask(TABLE.index == 11), months=12 * TABLE["age"], site="here"
    )
    with pytest.raises(InputError, match=f"covariates of mu.*{said}"):
        fit_population(mean_model(never_called), table, covariates={"mu": formula})


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"by": None}, "needs to know its subjects"),
        ({"by": "group"}, "2 subjects .* at least 3"),
        ({"shared": ["mo"]}, "Cannot share 'mo'"),
        ({"shared": ["mu", "nu"]}, "nothing differs between subjects"),
        ({"shared": "nu", "fix": {"nu": 0}}, "because it is fixed"),
        ({"covariates": "age"}, "must be a dict"),
    ],
)
def test_a_form_that_cannot_be_estimated_is_refused(options, said):
    with pytest.raises(InputError, match=said):
        fit_population(mean_model(never_called, TWO), TABLE, **options)


@pytest.mark.parametrize("declared", [{"noise_sd": 20}, {}])
def test_too_much_noise_is_refused(declared):
    model = mean_model(lambda params, y, rng: 20 * rng.standard_normal(), **declared)
    with pytest.raises(InputError, match="too noisy"):
        fit_population(model, TABLE)


def test_every_subject_whose_model_fails_is_named():
    def prepare(data):
        if data["subject"].iloc[0] in (2, 7):
            raise ValueError("no trials")
        return data["y"].to_numpy()

    with pytest.raises(
        FitkitError, match=r"(?s)subject=2; subject=7 failed.*no trials.*drops nobody"
    ):
        fit_population(mean_model(prepare=prepare), TABLE)
    with pytest.raises(FitkitError, match=r"subject=1 failed: No point gave a finite.*NaN"):
        fit_population(mean_model(), TABLE.assign(y=TABLE["y"].mask(TABLE.index == 0)))


def test_a_subject_that_the_model_fits_exactly_is_named():
    table = study(6, rows=20).assign(y=lambda rows: rows["y"].mask(rows["subject"] == 3, 1.0))
    parameters = {"mu": TWO["mu"], "sd": Parameter((0, np.inf), plausible=(0.5, 2))}
    model = mean_model(lambda params, y: normal(y, params["mu"], params["sd"]), parameters)
    with pytest.raises(FitkitError, match=r"subject=3 failed.*too narrow.*share sd"):
        fit_population(model, table)


def test_an_outlying_subject_is_named():
    table = TABLE.assign(y=TABLE["y"] + 12 * (TABLE["subject"] == 4))
    result = fit_population(mean_model(), table)
    assert codes(result) == {"outlying_subject", "few_subjects"}
    assert "In mu, subject=4 lies further" in str(result.cautions())


def test_a_ridge_has_no_standard_errors():
    model = mean_model(lambda params, y: normal(y, params["mu"] + params["nu"]), TWO)
    result = fit_population(model, study(5), shared="nu")
    assert "do not determine mu and nu" in str(result.cautions())
    assert result.to_json()["shared"]["nu"]["interval"] == [None, None]


def test_a_ridge_in_every_subject_is_named_though_the_population_picks_a_point_on_it():
    model = mean_model(lambda params, y: normal(y, params["mu"] + params["nu"] ** 3 / 9), TWO)
    assert "cannot tell mu and nu apart" in str(fit_population(model, study(5)).cautions())


def test_a_singular_covariance_is_said():
    table = study(6, rows=10)
    halves = table["y"].to_numpy().reshape(6, 2, 5)
    table["y"] = np.repeat(halves[:, :1], 2, axis=1).ravel()
    model = mean_model(lambda params, y: normal(y, np.repeat([params["mu"], params["nu"]], 5)), TWO)
    result = fit_population(model, table, correlated=True)
    assert "singular_covariance" in codes(result) and "flat_direction" not in codes(result)
    assert result.to_json()["correlations"]["mu,nu"] == {"estimate": pytest.approx(1), "se": None}


def test_failures_and_walls_inside_the_population_are_said():
    def fragile(params, y):
        return normal(y, params["mu"]) + (np.nan if params["mu"] > 1.2 else 0)

    result = fit_population(
        mean_model(fragile, feasible=lambda params: params["mu"] > -0.3), study(5)
    )
    assert {"failed_points", "population_ruled_out"} <= codes(result)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(rounds, "MOST_ROUNDS", 1)
    assert "not_converged" in codes(fit_population(mean_model(), study(4)))


def test_a_log_prior_is_said_to_be_unused():
    model = mean_model(log_prior=lambda params: -50 * (params["mu"] - 3) ** 2)
    result, plain = fit_population(model, study(4)), fit_population(mean_model(), study(4))
    assert "prior_ignored" in codes(result)
    assert result.log_likelihood == pytest.approx(plain.log_likelihood, abs=0.02)


def test_angles_all_round_the_circle_have_no_typical_value():
    table = study(8).assign(y=lambda rows: rows["subject"] * np.pi / 4)
    angle = {"mu": Parameter((-np.pi, np.pi), periodic=True)}
    model = mean_model(lambda params, y: 4 * np.cos(y - params["mu"]), angle)
    assert "spread_angle" in codes(fit_population(model, table))


@pytest.mark.parametrize(("depth", "code"), [(4, "monte_carlo_error"), (300, "collapsed_weights")])
def test_a_likelihood_too_spiky_to_integrate_is_said(depth, code, monkeypatch):
    def spiky(params, y):
        return normal(y, params["mu"]).sum() + depth * np.sin(1e5 * params["mu"]) ** 9

    monkeypatch.setattr(rounds, "_MOST_POINTS", 4000)
    assert code in codes(fit_population(mean_model(spiky), study(4)))
