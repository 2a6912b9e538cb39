"""What `minimize` promises whatever the method, checked against a record of the calls."""

import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds

import fitkit
from fitkit import Estimate, FitkitWarning
from fitkit.errors import InputError
from fitkit.optimize import evaluator
from fitkit.optimize.methods import METHODS

BOX = [(-5, 5), (0.1, 100)]  # the second is log-scaled
BEST = [1, 3]


def bowl(x):
    return (x[0] - 1) ** 2 + math.log(x[1] / 3) ** 2


def noisy_bowl(sd):
    rng = np.random.default_rng(0)
    return lambda x: bowl(x) + sd * rng.normal()


class Recorded:
    def __init__(self, fun=bowl):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.tolist())
        self.values.append(self.fun(x))
        return self.values[-1]

    def best(self, calls=None):
        index = np.nanargmin(self.values[:calls])
        return self.points[index], self.values[index]


def within(points, bounds):
    low, high = np.transpose(bounds)
    return np.all((low <= points) & (points <= high))


@pytest.fixture(params=METHODS, scope="module")
def minimize(request):
    return partial(fitkit.minimize, bounds=BOX, method=request.param, max_evals=120, seed=1)


@pytest.mark.parametrize("budget", [1, 2, 3, 10, 23])
def test_the_budget_is_kept_and_the_best_point_returned(minimize, budget):
    fun = Recorded()
    result = minimize(fun, [-4, 50], max_evals=budget)
    assert fun.points[0] == [-4, 50]
    assert result.nfev == len(fun.values) <= budget
    assert (result.x.tolist(), result.fun) == fun.best()
    assert (result.fun_se, result.noisy) == (0, False)
    if budget <= 10:
        assert not result.success and "max_evals" in result.message


@settings(max_examples=12)
@given(
    ranges=st.lists(st.tuples(st.floats(-9, 9), st.floats(0.01, 99)), min_size=1, max_size=4),
    unit=st.sampled_from([1e-8, 1, 1e8]),
    budget=st.integers(1, 45),
    noisy=st.booleans(),
)
def test_a_slope_never_leads_past_a_bound_or_the_budget(minimize, ranges, unit, budget, noisy):
    bounds = [(low * unit, (low + width) * unit) for low, width in ranges]
    fun = Recorded(lambda x: (x[::2].sum() - x[1::2].sum()) / unit)
    result = minimize(fun, bounds=bounds, max_evals=budget, noisy=noisy)
    assert result.nfev == len(fun.points) <= budget
    assert within([*fun.points, result.x], bounds)


def test_an_exact_function_converges_within_the_default_budget(minimize):
    result = minimize(bowl, max_evals=None)
    assert result.x == pytest.approx(BEST, rel=0.05)
    assert result.success and result.message.startswith("Converged")
    assert (result.fun, result.nfailed) == (bowl(result.x), 0)


@pytest.mark.parametrize("method", ["bads", "ballsd"])
@pytest.mark.parametrize("seed", range(5))
def test_an_ill_conditioned_ellipsoid_is_solved(method, seed):
    result = fitkit.minimize(
        lambda x: [1, 1e3, 1e6] @ (x - 1) ** 2, bounds=[(-5, 5)] * 3, method=method, seed=seed
    )
    assert result.success and result.fun < 0.01


@pytest.mark.parametrize("bounds", [[(0, 4)], [[0, 4]], np.array([[0, 4]]), Bounds(0, 4)])
def test_one_variable_with_integer_bounds_in_any_form(minimize, bounds):
    result = minimize(lambda x: (x - 1.5) ** 2, 3, bounds=bounds, max_evals=50)
    assert result.x == pytest.approx([1.5], abs=0.05)


def test_very_wide_hard_bounds_are_taken_as_given(minimize):
    fun = Recorded(lambda x: math.log(x[0] / 2) ** 2)
    result = minimize(fun, [10], bounds=[(6e-6, 1.6e5)], plausible_bounds=[(0.05, 20)])
    assert fun.points[0] == [10] and result.x == pytest.approx([2], rel=0.05)


def test_the_optimum_may_lie_outside_the_plausible_box(minimize):
    result = minimize(lambda x: (x[0] - 1.5) ** 2, bounds=None, plausible_bounds=[(-1, 1)])
    assert result.x == pytest.approx([1.5], abs=0.05)


def test_a_scale_taken_from_the_start_is_a_warning():
    with pytest.warns(FitkitWarning, match=r"Variables \[0\].*plausible_bounds") as caught:
        result = fitkit.minimize(bowl, [2, 5], [(None, None), BOX[1]], seed=1)
    assert caught[0].filename == __file__
    assert result.x == pytest.approx(BEST, rel=0.05)


def test_a_fixed_first_variable_keeps_its_place_everywhere(minimize):
    fun, tested, told = Recorded(lambda x: bowl(x[1:])), Recorded(lambda x: True), []
    result = minimize(fun, bounds=[(7, 7), *BOX], feasible=tested, callback=told.append)
    for points in (fun.points, tested.points, told):
        assert {(len(point), point[0]) for point in points} == {(3, 7)}
    assert result.x == pytest.approx([7, *BEST], rel=0.1)


def test_an_angle_is_followed_across_its_seam(minimize):
    fun = Recorded(lambda x: -20 * math.cos(math.radians(x[0] - 358)))
    result = minimize(fun, [380], bounds=[(0, 360)], periodic=[0])
    assert fun.points[0] == [20] and within(fun.points, [(0, 360)])
    assert result.x == pytest.approx([358], abs=1)


@pytest.mark.parametrize("noisy", [False, True])
def test_an_infeasible_point_is_never_called(minimize, noisy):
    fun = Recorded(lambda x: (x[0] - 1) ** 2)
    result = minimize(fun, bounds=[(-5, 5)], feasible=lambda x: x[0] <= 0, noisy=noisy)
    assert within(fun.points, [(-5, 0)])
    assert -0.5 < result.x[0] <= 0


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_failed_points_are_counted_even_at_the_start(minimize, bad):
    fun = Recorded(lambda x: bowl(x) if x[0] > -1 else bad)
    result = minimize(fun, [-4, 50])
    assert (result.x.tolist(), result.fun) == fun.best() and result.fun < 0.05
    assert result.nfailed == np.sum(~np.isfinite(fun.values))
    assert "failed, the first at [-4.0, 50.0]" in result.message


def test_a_function_that_always_fails_is_no_success(minimize):
    result = minimize(lambda x: math.nan, max_evals=30)
    assert (result.success, result.fun, result.nfailed) == (False, math.inf, 30)
    assert "No point gave a finite value" in result.message


def test_the_callback_is_told_the_best_point_after_every_call(minimize):
    fun, told = Recorded(), []

    def callback(intermediate_result):
        told.append((intermediate_result.x.tolist(), intermediate_result.fun))
        return intermediate_result.nfev  # Only True ends the run.

    minimize(fun, callback=callback, max_evals=25)
    assert told == [fun.best(calls + 1) for calls in range(len(fun.values))]


@pytest.mark.parametrize("noisy", [None, True])
@pytest.mark.parametrize("last", [1, 8])
@pytest.mark.parametrize("stop", [lambda: True, lambda: np.True_, lambda: next(iter(()))])
def test_the_callback_ends_the_run_at_once(minimize, stop, last, noisy):
    fun = Recorded()
    result = minimize(fun, noisy=noisy, callback=lambda x: len(fun.values) == last and stop())
    assert (len(fun.values), result.success) == (last, False)
    assert "callback" in result.message and within(result.x, BOX)


@pytest.mark.parametrize("noisy", [False, True])
def test_no_call_starts_after_max_time(minimize, noisy, monkeypatch):
    fun = Recorded()  # On this clock each call takes a second.
    monkeypatch.setattr(evaluator, "time", SimpleNamespace(monotonic=lambda: len(fun.values)))
    result = minimize(fun, max_time=6.5, noisy=noisy)
    assert (len(fun.values), result.success) == (7, False)
    assert "max_time" in result.message


def test_functions_that_overwrite_their_argument_change_nothing(minimize):
    def spoiling(fun):
        return lambda x: (fun(x), x.fill(np.nan))[0]

    clean = {"fun": bowl, "feasible": lambda x: x[0] < 3, "callback": lambda x: None}
    spoilt = {name: spoiling(fun) for name, fun in clean.items()}
    assert minimize(**spoilt, max_evals=30).x.tolist() == minimize(**clean, max_evals=30).x.tolist()


def test_noise_is_detected_and_the_result_valued_by_fresh_calls(minimize):
    fun = Recorded(noisy_bowl(0.3))
    result = minimize(fun)
    fresh = fun.values[-10:]
    assert result.noisy and fun.points[-10:] == [result.x.tolist()] * 10
    assert result.fun == pytest.approx(np.mean(fresh))
    assert result.fun_se == pytest.approx(np.std(fresh, ddof=1) / math.sqrt(10))
    assert bowl(result.x) < 1


def test_a_reported_sd_gives_the_standard_error(minimize):
    noisy = noisy_bowl(0.3)
    result = minimize(lambda x: Estimate(noisy(x), 0.3), max_evals=60)
    assert result.noisy and result.fun_se == pytest.approx(0.3 / math.sqrt(10))
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_se


def test_round_off_is_not_noise(minimize):
    assert not minimize(noisy_bowl(1e-14), max_evals=25).noisy


def test_noise_that_the_first_check_missed_is_a_warning(minimize):
    noisy = noisy_bowl(0.3)
    fun = Recorded(lambda x: noisy(x) if len(fun.values) > 1 else 99.0)
    with pytest.warns(FitkitWarning, match="seemed exact"):
        result = minimize(fun, max_evals=30)
    assert result.noisy and result.fun == fun.values[-1]


def test_the_seed_alone_decides_the_path(minimize):
    def path(seed):
        minimize(fun := Recorded(), seed=seed, max_evals=25)
        return fun.points

    assert path(2**100) == path(np.random.default_rng(2**100)) != path(3)
    assert path(None) != path(None)


def test_an_exception_in_the_function_reaches_the_caller(minimize):
    fun = Recorded(lambda x: 1 / (5 - len(fun.values)))
    with pytest.raises(ZeroDivisionError):
        minimize(fun, noisy=False)


def test_a_stop_iteration_in_the_function_is_not_taken_for_convergence(minimize):
    values = iter(range(5))
    with pytest.raises(StopIteration):
        minimize(lambda x: next(values), noisy=False)


@pytest.mark.parametrize(
    ("returned", "complaint"),
    [
        (None, "a NoneType at"),
        ("1", "a str at"),
        (1j, "a complex at"),
        (np.ones(3), "3 values at"),
        (-math.inf, "minus infinity at"),
        (Estimate(1, -1), "SD of -1.0 at"),
    ],
)
def test_a_wrong_return_is_named_with_the_point(returned, complaint):
    with pytest.raises(InputError, match=rf"{complaint} \[0.0, 1.0\]"):
        fitkit.minimize(lambda x: returned, [0, 1], BOX)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"x0": [0]}, "x0 has length 1 but bounds has length 2"),
        ({"x0": [9, 1]}, r"x0\[0\] = 9 is not within its bounds \(-5, 5\)"),
        ({"x0": [[0, 1]]}, "flat list"),
        ({"x0": "middle"}, "list of numbers"),
        ({"x0": [0, 1], "feasible": lambda x: False}, "start .* not feasible"),
        ({"feasible": lambda x: False}, "None of 10,000 random points"),
        ({"bounds": None}, "nothing to optimise"),
        ({"bounds": (0, 1)}, "pair per variable"),
        ({"bounds": [(0, 1), (2, 1)]}, "Variable 1: .* out of order"),
        ({"bounds": [(0, None)]}, "Give finite plausible bounds"),
        ({"bounds": [(1, 1)]}, "fix every variable"),
        ({"plausible_bounds": [(-9, 1), (1, 2)]}, "Variable 0: .* outside the hard bounds"),
        ({"periodic": [2]}, "from 0 to 1"),
        ({"method": "bad"}, "Did you mean 'bads'"),
        ({"options": {"tolerence": 1}}, "Did you mean 'tolerance'"),
        ({"options": 3}, "options must be a dict"),
        ({"noisy": 0.5}, "noise_sd"),
        ({"max_evals": 0}, "max_evals must be a positive"),
        ({"max_evals": 2.5}, "whole number"),
        ({"max_time": -1}, "max_time must be a positive"),
        ({"seed": -1}, "seed must be"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_a_mistake_is_named_before_any_call(arguments, complaint):
    fun = Recorded()
    with pytest.raises(InputError, match=complaint):
        fitkit.minimize(fun, **{"bounds": BOX} | arguments)
    assert fun.points == []


@pytest.mark.parametrize("feasible", [lambda x: 1 - x @ x, lambda x: x > 0, lambda x: None])
def test_a_constraint_that_is_no_verdict_is_refused(feasible):
    with pytest.raises(fitkit.FitkitError, match="True or False"):
        fitkit.minimize(np.sum, bounds=[(-1, 1)] * 2, feasible=feasible)


@pytest.mark.parametrize("bounds", [([0, 1], [5, 10]), [np.array([0, 1]), np.array([5, 10])]])
def test_bounds_that_may_be_all_lower_and_all_upper_are_queried(bounds):
    with pytest.warns(fitkit.FitkitWarning, match="zip"):
        assert fitkit.minimize(np.sum, bounds=bounds, seed=0).x == pytest.approx([0, 5])
