import math

import numpy as np
import pytest

from fitkit import Model, Parameter
from fitkit.errors import InputError


def flat(params, data):
    return 0.0


@pytest.mark.parametrize("bounds", [(0, 5), [0, 5], np.array([0, 5]), (np.int64(0), np.float32(5))])
def test_bounds_of_any_sequence_type_become_floats(bounds):
    assert repr(Parameter(bounds).bounds) == "(0.0, 5.0)"


def test_wide_bounds_are_kept_as_given():
    parameter = Parameter((6e-6, 1.6e5), (0.05, 20), start=10)
    assert (parameter.axis.bounds, parameter.axis.plausible) == ((6e-6, 1.6e5), (0.05, 20))
    assert parameter.axis.log


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"bounds": (1, 0)}, "out of order"),
        ({"bounds": (0, math.nan)}, "out of order"),
        ({"bounds": (1, 1)}, "fixed=1"),
        ({"bounds": 3}, "a pair"),
        ({"bounds": ("0", "1")}, "a number"),
        ({"bounds": (0, 1), "plausible": (0.5, 2)}, "outside the hard bounds"),
        ({"bounds": (0, 1), "start": 2}, "within the bounds"),
        ({"bounds": (0, 1), "fixed": 2}, "within the bounds"),
        ({"bounds": (0, 1), "fixed": True}, "a number"),
        ({"bounds": (0, 1), "log": True}, "above 0"),
        ({"bounds": (0, 1), "log": "no"}, "True or False"),
        ({"bounds": (0, 9), "plausible": (1, 2), "log": True, "start": 0}, "log scale"),
    ],
)
def test_mistakes_are_named(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Parameter(**arguments)


def test_an_unbounded_parameter_needs_a_plausible_range_unless_it_is_fixed():
    model = Model({"a": Parameter(), "b": Parameter((0, 1))}, flat)
    with pytest.raises(InputError, match=r"'a'.*not finite"):
        model.space()
    assert model.with_fixed({"a": 3}).space().dim == 1


@pytest.mark.parametrize("name", ["draw", "chain", "group", "a/b", "", "a\n", 3])
def test_names_that_cannot_be_stored_are_refused_at_once(name):
    with pytest.raises(InputError, match="cannot name a parameter"):
        Model({name: Parameter((0, 1))}, flat)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"log_likelihood": lambda data, params: 0}, r"called as log_likelihood\(params, data\)"),
        ({"log_likelihood": lambda params: 0}, "called as"),
        ({"log_likelihood": None}, "no log_likelihood"),
        ({"log_likelihood": None, "simulate": lambda p, d, r: 0}, "no response"),
        ({"parameters": {"a": (0, 1)}}, "not a fitkit.Parameter"),
        ({"parameters": {f"p{i}": Parameter() for i in range(201)}}, "limit is 200"),
        ({"noisy": "yes"}, "True or False"),
        ({"noisy": False, "noise_sd": 1}, "Remove one"),
        ({"n_observations": 12}, "must be a function"),
    ],
)
def test_mistakes_in_a_model_are_named(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Model(**{"parameters": {"a": Parameter((0, 1))}, "log_likelihood": flat} | arguments)


def test_fixing_an_unknown_parameter_suggests_a_name():
    with pytest.raises(InputError, match="Did you mean 'lapse'"):
        Model({"lapse": Parameter((0, 1))}, flat).with_fixed({"laspe": 0})
