import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fitkit.errors import InputError
from fitkit.space import Box, Space, make_axis

INF = math.inf
MARGINS = st.sampled_from([0, 0.3, 1e3, INF])
SHARES = st.floats(0, 1)


@st.composite
def axes(draw):
    """Linear, log-scaled or periodic; with hard bounds that are tight, wide or absent."""
    kind, unit = (
        draw(st.sampled_from(["linear", "log", "circle"])),
        10.0 ** draw(st.integers(-9, 9)),
    )
    width, below, above = draw(st.floats(0.1, 100)) * unit, draw(MARGINS), draw(MARGINS)
    first = draw(st.floats(1e-3, 10) if kind == "log" else st.floats(-10, 10)) * unit
    last = first + width
    if kind == "circle":
        return make_axis((first, last), periodic=True)
    low = first / (1 + below) if kind == "log" else first - below * width
    return make_axis((low, last + above * width), (first, last), log=kind == "log")


@given(st.lists(st.tuples(axes(), SHARES), min_size=1, max_size=5))
def test_a_point_survives_the_round_trip(variables):
    space, shares = Space([axis for axis, _ in variables]), [share for _, share in variables]
    first, last = np.transpose([axis.plausible for axis in space.axes])
    x = first + (last - first) * shares
    error = np.abs(space.to_user(space.to_internal(x)) - x) / (last - first)
    assert np.all(np.where(space.box.periodic, np.minimum(error, abs(1 - error)), error) < 1e-11)


@given(axes())
def test_the_plausible_range_is_minus_one_to_one(axis):
    first, last = axis.plausible
    middle = math.sqrt(first * last) if axis.log else (first + last) / 2
    u = Space([axis]).to_internal([[first], [middle], [last]])
    assert u.ravel() == pytest.approx([-1, 0, 1], abs=1e-11)


@given(axes(), st.lists(st.floats(-1e12, 1e12) | st.floats(-2, 2), min_size=1, max_size=20))
def test_no_internal_point_lies_outside_the_hard_bounds(axis, u):
    x, (low, high) = Space([axis]).to_user(np.array(u)[:, None]), axis.bounds
    assert np.all(np.isfinite(x) & (low <= x) & (x <= high))
    assert not axis.log or np.all(x > 0)
    assert not axis.periodic or np.all(x < high)


@given(axes(), st.floats(-0.9, 0.9))
def test_the_jacobian_is_the_slope(axis, u):
    space = Space([axis])
    below, above = space.to_user(np.array([[u - 1e-5], [u + 1e-5]]))
    assert space.jacobian(np.array([u])) == pytest.approx((above - below) / 2e-5, rel=1e-6, abs=0)


def test_a_bound_is_reached_to_the_last_bit():
    space = Space([make_axis((6e-6, 1.6e5), (0.05, 20)), make_axis((0.1, 0.7), (0.2, 0.3))])
    assert space.to_user(space.box.lower).tolist() == [6e-6, 0.1]
    assert space.to_user(space.box.upper).tolist() == [1.6e5, 0.7]


@given(st.floats(-2000, 2000), st.floats(-2000, 2000))
def test_angles_behave_as_on_the_unit_circle(one, other):
    box = Box([-90, -INF], [270, INF], [True, False])
    points = np.array([[one, one], [other, other]])
    wrapped, offset = box.wrap(points[0]), box.difference(*points)
    for angle, truth in ((wrapped[0], one), (offset[0], one - other)):
        assert np.exp(1j * np.radians(angle)) == pytest.approx(np.exp(1j * np.radians(truth)))
    assert -90 <= wrapped[0] < 270 and abs(offset[0]) <= 180 + 1e-9
    assert (wrapped[1], offset[1]) == (one, one - other)
    assert points.tolist() == [[one, one], [other, other]]


def test_confining_wraps_an_angle_and_clips_the_rest():
    box, points = Box([0, 0], [360, 1], [True, False]), np.array([[370, 2], [-1e-20, 0.5]])
    assert box.confine(points).tolist() == [[10, 1], [0, 0.5]]
    assert box.contains(points).tolist() == [False, True]


@pytest.mark.parametrize(
    ("bounds", "plausible", "periodic", "log"),
    [
        ((0.1, 100), (1, 10), False, True),
        ((0.1, 100), (1, 9), False, False),
        ((0, 100), (1, 50), False, False),
        ((1, 361), None, True, False),
    ],
)
def test_a_positive_range_of_a_decade_is_log_scaled(bounds, plausible, periodic, log):
    assert make_axis(bounds, plausible, periodic=periodic).log is log


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"bounds": (0, INF), "plausible": (0, 1), "periodic": True}, "one period"),
        ({"bounds": (1, 100), "log": True, "periodic": True}, "drop log or periodic"),
        ({"bounds": (-1, 9), "plausible": (1, 2), "log": True}, "at least 0"),
        ({"bounds": (0, 9), "plausible": (2, 1)}, "plausible bounds .* out of order"),
        ({"bounds": (-1e308, 1e308)}, "not finite"),
    ],
)
def test_an_impossible_axis_is_refused(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        make_axis(**arguments)
