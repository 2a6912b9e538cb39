"""`fitkit.fit`, with its default search, reaches the best values known on the public data."""

import math

import pandas as pd
import pytest

import fitkit
from benchmarks.public_models import GALLERY, gallery_model, real_fit

pytestmark = pytest.mark.filterwarnings("ignore::fitkit.FitkitWarning")


def fitted(real, model=None, **options):
    return fitkit.fit(model or real.model, real.data, seed=1, jobs=1, draws=0, **options)


@pytest.mark.parametrize(("method", "tolerance"), [("bads", 0.01), ("ballsd", 0.05)])
def test_the_mouse_repeats_itself_on_day_14(public_data, method, tolerance):
    plain, habit = (
        fitted(real_fit(name, session=14), method=method) for name in ("psychometric", "repeat")
    )
    assert plain.log_likelihood == pytest.approx(-298.658, abs=tolerance)
    assert habit.log_likelihood == pytest.approx(-280.486, abs=tolerance)
    assert (plain.bic, habit.bic) == pytest.approx((623.64, 593.88), abs=2 * tolerance)
    assert fitkit.compare([plain, habit]).to_json()["models"][0]["model"] == "repeat"


@pytest.mark.parametrize(("subject", "set_size"), [(1, 1), (7, 6)])
def test_an_optimum_at_the_seam_of_a_periodic_parameter(public_data, subject, set_size):
    real = real_fit("mixture", subject=subject, set_size=set_size)
    bias = fitkit.Parameter(bounds=(0, 2 * math.pi), periodic=True)
    fit = fitted(real, real.model.altered(parameters=real.model.parameters | {"bias": bias}))
    assert fit.log_likelihood == pytest.approx(real.log_likelihood, abs=0.01)
    assert fit.estimates["bias"] == pytest.approx(real.estimates["bias"] % math.tau, abs=0.01)


@pytest.mark.parametrize(
    ("name", "group", "options"),
    [
        ("sir_poisson", {}, {}),
        ("sir_negbin", {}, {}),
        ("ddm", {"monkey": 1}, {}),
        ("ddm", {"monkey": 2}, {}),
        ("delta", {"subject": 1}, {}),
        ("two_rates", {"subject": 1}, {}),
        ("fixed_criterion", {"subject": 1}, {"starts": 3}),
        ("bayes_observer", {"subject": 2}, {"starts": 1}),
    ],
)
def test_a_fit_reaches_its_reference(public_data, name, group, options):
    real = real_fit(name, **group)
    fit = fitted(real, **options)
    assert fit.log_likelihood == pytest.approx(real.log_likelihood, abs=0.01)


def test_a_simulator_alone_finds_the_exact_maximum():
    choices, options = pd.read_csv(GALLERY / "data" / "choices.csv")[:80], {"seed": 1, "jobs": 1}
    options |= {"fix": {"lapse": 0.15, "lapse_bias": 0.5}, "starts": 1, "draws": 0}
    exact = fitkit.fit(gallery_model("psychometric"), choices, **options)
    simulated = fitkit.fit(gallery_model("psychometric_simulator"), choices, **options)
    options["fix"] = options["fix"] | simulated.estimates
    there = fitkit.fit(gallery_model("psychometric"), choices, **options).log_likelihood
    assert there > exact.log_likelihood - 1
    assert simulated.n == 80 and simulated.log_likelihood_se < 0.5
    assert simulated.log_likelihood == pytest.approx(there, abs=3 * simulated.log_likelihood_se)
