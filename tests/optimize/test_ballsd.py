"""BALLSD through `fitkit.minimize`: the basic method, each extension, and awkward functions."""

import math
from functools import partial

import numpy as np
import pytest

import fitkit
from benchmarks.ballsd import (
    BASIC,
    ROSENBROCK_START,
    ours,
    powell,
    powell_start,
    relative_error,
    rosenbrock,
)
from fitkit.errors import FitkitWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
minimize = partial(fitkit.minimize, method="ballsd", seed=1)
both_forms = pytest.mark.parametrize("options", [BASIC, {}], ids=["basic", "default"])


def sphere(x):
    return float(x @ x)


def two_wells(x):
    """A shallow well at -2, and a deep one at 2 in both variables."""
    return min(sphere(x + 2), sphere(x - 2) - 1)


def visited(fun, x0, **arguments):
    """Every point that a run evaluates, in order."""
    points = []
    minimize(lambda x: points.append(x) or fun(x), x0, **{"noisy": False, **arguments})
    return np.array(points)


def median_value(fun, x0, calls, options, seeds=9):
    return relative_error(partial(ours, options=options), fun, x0, calls, seeds) * fun(x0)


@pytest.mark.parametrize(
    ("fun", "x0", "calls", "seeds", "expected"),
    [
        (rosenbrock, ROSENBROCK_START, 50, 40, 7.1e-4),
        (rosenbrock, ROSENBROCK_START, 70, 40, 4.6e-4),
        (powell, powell_start(4), 1000, 11, 3.2e-7),
        (powell, powell_start(12), 1000, 11, 5.3e-6),
        (powell, powell_start(20), 2000, 7, 3.7e-6),
        (powell, powell_start(100), 5000, 3, 3.3e-5),
    ],
)
def test_the_basic_method_has_its_known_median_errors(fun, x0, calls, seeds, expected):
    error = relative_error(partial(ours, options=BASIC), fun, x0, calls, seeds)
    assert expected / 3 < error < expected * 3


@pytest.mark.parametrize(
    ("dim", "calls", "most"), [(4, 1000, 1e-11), (20, 2000, 1e-7), (100, 5000, 2e-5)]
)
def test_the_default_goes_further_on_powells_quartic(dim, calls, most):
    assert relative_error(ours, powell, powell_start(dim), calls, 3) < most


def test_first_steps_are_a_fifth_of_the_start_and_their_mean_at_zero():
    x0 = np.array([10.0, -30.0, 0.0])
    steps = np.abs(visited(lambda x: 0.0, x0, max_evals=25, options=BASIC) - x0)
    assert steps.max(axis=0) == pytest.approx([2, 6, 4])


def test_a_step_grows_after_a_success_and_shrinks_after_a_failure():
    options = {"step_growth": 3, "step_shrink": 4, "initial_probabilities": [(1, 1e-9)], **BASIC}
    points = visited(lambda x: abs(x[0] - 9), [5.0], max_evals=5, options=options)
    assert points.ravel() == pytest.approx([5, 6, 9, 18, 11.25])


def test_calls_go_to_the_variables_that_matter():
    points = visited(lambda x: -x[0], np.ones(10), max_evals=60, options=BASIC)
    assert (points[-30:, 1:] == 1).all(axis=1).mean() > 0.9


@pytest.mark.parametrize(
    ("probabilities", "second"),
    [([(1, 1e-9), (1e-9, 1e-9)], 1.5), ([(1e-9, 1), (1e-9, 1e-9)], 0.75)],
)
@pytest.mark.parametrize("bounds", [(-10, 10), (1e-3, 1e3)], ids=["linear", "log"])
def test_initial_steps_and_probabilities_set_the_first_move(probabilities, second, bounds):
    options = {"initial_steps": [(0.5, 0.25), (1, 1)], "initial_probabilities": probabilities}
    points = visited(sphere, [1.0, 1.0], bounds=[bounds] * 2, max_evals=2, options=options)
    assert points[1] == pytest.approx([second, 1])


def test_proportional_reward_favours_the_variable_that_gains_most():
    def steep_steps(seed, proportional):
        options = {"proportional_reward": proportional, "step_growth": 1.01, **BASIC}
        points = visited(
            lambda x: -100 * x[0] - x[1], [1, 1], max_evals=40, seed=seed, options=options
        )
        return (np.diff(points[:, 0]) > 0).sum()

    plain, proportional = (sum(steep_steps(s, each) for s in range(60)) for each in (False, True))
    assert proportional > 1.1 * plain


def test_a_step_changes_up_to_variables_per_step():
    options = {"variables_per_step": 3, **BASIC}
    points = visited(lambda x: 0.0, np.ones(6), max_evals=60, options=options)
    assert set((points[1:] != 1).sum(axis=1)) == {1, 2, 3}


@pytest.mark.parametrize("options", [{"restarts": 8}, {"temperature": 10.0}])
def test_restarts_and_temperature_escape_a_shallow_well(options):
    search = partial(minimize, two_wells, [-2.0, -2.0], [(-4, 4)] * 2, max_evals=2000)
    assert search().fun == pytest.approx(0, abs=1e-6)
    assert search(options=options).fun == pytest.approx(-1, abs=1e-6)


def test_failed_steps_regrow_only_when_asked():
    def longest(chance):
        options = {"regrow_probability": chance, **BASIC}
        return np.abs(visited(lambda x: 0.0, np.ones(5), max_evals=60, options=options) - 1).max()

    assert longest(0) == pytest.approx(0.2)
    assert longest(0.4) > 0.39


@pytest.mark.parametrize(("extension", "gain"), [("momentum", 3), ("learn_directions", 1e6)])
def test_combined_steps_follow_a_curved_valley(extension, gain):
    search = partial(median_value, rosenbrock, np.array([-1.2, 1.0]), 600)
    assert gain * search(BASIC | {extension: True}) < search(BASIC)


def test_learning_solves_a_narrow_slanted_quadratic():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    result = minimize(lambda x: sphere(np.geomspace(1, 1e3, 6) * (rotation @ x)), np.ones(6))
    assert result.success and result.fun < 1e-6


def test_a_weight_of_zero_does_not_hide_its_component_for_good():
    def fun(x):
        weight, place = x
        return weight * (1 - 2 * math.exp(-((place - 1.5) ** 2)))

    found = [minimize(fun, [0.0, -2.5], [(0, 1), (-3, 3)], seed=seed).fun for seed in range(9)]
    assert np.median(found) == pytest.approx(-1, abs=1e-6)


@both_forms
def test_bounds_are_reached_and_never_crossed(options):
    def fun(x):
        assert ((x >= -1) & (x <= 1)).all()
        return sphere(x - [3, -3, 0.5])

    result = minimize(fun, np.zeros(3), [(-1, 1)] * 3, options=options)
    assert result.success and result.x[:2].tolist() == [1, -1]
    assert result.x[2] == pytest.approx(0.5, abs=1e-3)


@both_forms
def test_a_step_that_a_bound_cancels_costs_no_call(options):
    points = visited(np.sum, np.zeros(3), bounds=[(0, 1)] * 3, options=options)
    assert points[1:].any(axis=1).all() and len(points) < 200


def test_a_slanted_valley_is_followed_along_a_bound():
    def fun(x):
        return 1e4 * (x[0] + x[1] + x[2]) ** 2 + (x[1] - x[2] - 1) ** 2 - x[0]

    result = minimize(fun, [-0.5, 1.0, 1.0], [(-1, 1), (-3, 3), (-3, 3)])
    assert result.x == pytest.approx([1, 0, -1], abs=1e-3)


@both_forms
def test_a_periodic_variable_crosses_its_seam(options):
    def fun(x):
        assert 0 <= x[0] < math.tau
        return (x[1] - 1) ** 2 - math.cos(x[0] + 0.1)

    result = minimize(fun, [0.5, 0.0], [(0, math.tau), (-3, 3)], periodic=[0], options=options)
    assert result.x == pytest.approx([math.tau - 0.1, 1], abs=2e-3)


@both_forms
def test_units_do_not_change_the_path(options):
    search = partial(visited, max_evals=60, options=options)
    plain = search(rosenbrock, [-1.0, 1.5], bounds=[(-2, 2)] * 2)
    scaled = search(lambda x: rosenbrock(x / 1024), [-1024.0, 1536.0], bounds=[(-2048, 2048)] * 2)
    assert scaled / 1024 == pytest.approx(plain)


@both_forms
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e5), (1e-9, 0), (1e12, 0)])
def test_stopping_ignores_an_offset_and_the_scale(options, scale, offset):
    result = minimize(lambda x: scale * sphere(x - 0.3) + offset, np.ones(4), options=options)
    assert result.x == pytest.approx(0.3, abs=2e-3)


def test_a_seed_repeats_a_run():
    first, again, other = (
        visited(powell, powell_start(4), max_evals=150, seed=s) for s in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("failure", [math.nan, math.inf])
def test_failed_points_are_stepped_around(failure):
    result = minimize(lambda x: failure if x[0] < 0 else sphere(x - [0.9, 2]), [4.0, 4.0])
    assert result.x == pytest.approx([0.9, 2], abs=1e-3)


def test_infeasible_points_are_not_called_and_an_edge_is_reported():
    with pytest.warns(FitkitWarning, match="edge of the region"):
        points = visited(sphere, [2.0, 2.0], feasible=lambda x: x[0] >= 1)
    assert points[:, 0].min() >= 1
    assert min(map(sphere, points)) == pytest.approx(1, abs=1e-3)


@both_forms
def test_a_run_with_no_feasible_step_ends(options):
    result = minimize(sphere, [1.0, 1.0], feasible=lambda x: (x == 1).all(), options=options)
    assert not result.success and "infeasible" in result.message


@pytest.mark.parametrize("fun", [lambda x: 0.0, np.sum, lambda x: 1e300 * math.tanh(x[0])])
def test_flat_bottomless_and_huge_functions_keep_the_points_finite(fun):
    assert np.isfinite(visited(fun, np.ones(3), max_evals=1500)).all()


@both_forms
def test_noise_neither_freezes_the_search_nor_flatters_the_result(options):
    errors, surprises = [], []
    for seed in range(12):
        noise = np.random.default_rng(seed + 100)
        result = minimize(
            lambda x, noise=noise: 5 * sphere(x) + noise.normal(),
            np.full(3, 3.0),
            [(-5, 5)] * 3,
            max_evals=600,
            seed=seed,
            options=options,
        )
        assert result.noisy and 0.1 < result.fun_se < 0.7
        errors.append(5 * sphere(result.x))
        surprises.append(result.fun - errors[-1])
    assert np.median(errors) < 0.7
    assert abs(np.mean(surprises)) < 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"momentun": True}, "momentum"),
        ({"momentum": "yes"}, "True or False"),
        ({"tolerance": 0}, "tolerance must be a positive"),
        ({"step_tolerance": math.nan}, "step_tolerance must be a positive"),
        ({"step_growth": 1}, "above 1"),
        ({"step_shrink": "2"}, "must be a number"),
        ({"probability_growth": 0.5}, "at least 1"),
        ({"variables_per_step": 1.5}, "whole number"),
        ({"restarts": -1}, "0 or more"),
        ({"restarts": 1.5}, "whole number"),
        ({"temperature": -1}, "0 or more"),
        ({"regrow_probability": 0.5}, "below 0.5"),
        ({"initial_steps": [1, 0]}, "positive numbers"),
        ({"initial_steps": [1, 1, 1]}, "2 variables are free"),
        ({"initial_probabilities": "high"}, "positive numbers"),
    ],
)
def test_a_bad_option_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        minimize(sphere, [1.0, 1.0], options=options)
