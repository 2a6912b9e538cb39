"""The examination of a slow likelihood goes to the workers, and gives the same numbers."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fitkit import Model, Parameter
from fitkit.fitting import spreading
from tests.fitting_kit import assert_same_numbers, quick_fit

PARAMETERS = {"a": Parameter((-5, 5)), "b": Parameter((-5, 5)), "sd": Parameter((0.1, 10))}


def normal(mean, params, data):
    return -0.5 * ((data["y"].to_numpy() - mean) / params["sd"]) ** 2 - np.log(params["sd"])


LIKELIHOODS = {
    "smooth": lambda p, data: normal(p["a"] + p["b"] * np.linspace(0, 1, len(data)), p, data),
    "ridge as a total": lambda p, data: normal(p["a"] + p["b"], p, data).sum(),
    "steps": lambda p, data: normal(round(p["a"]) + p["b"] * np.linspace(0, 1, len(data)), p, data),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_spread_calls_change_no_number_and_none_is_made_twice(name, monkeypatch):
    calls, alone, answer = [], [], spreading._answer

    def counted(params, data):
        calls.append(params)
        return LIKELIHOODS[name](params, data)

    plain = quick_fit(Model(PARAMETERS, counted), draws=100)
    needed = len(calls)
    monkeypatch.setattr(spreading, "_SLOW", -1.0)
    monkeypatch.setattr(spreading, "_DEAREST_RERUN", math.inf)
    monkeypatch.setattr(spreading, "_answer", lambda *given: alone.append(1) or answer(*given))
    spread = quick_fit(Model(PARAMETERS, counted), draws=100)
    assert_same_numbers(plain, spread)
    assert len(calls) == 2 * needed and len(alone) > 40


def test_spread_calls_pass_through_workers_and_the_journal(tmp_path, monkeypatch):
    model = Model(PARAMETERS, LIKELIHOODS["smooth"])
    plain = quick_fit(model, output=tmp_path / "plain.nc")
    monkeypatch.setattr(spreading, "_SLOW", -1.0)
    monkeypatch.setattr(spreading, "_DEAREST_RERUN", math.inf)
    with ThreadPoolExecutor(2) as pool:
        assert_same_numbers(plain, quick_fit(model, executor=pool, output=tmp_path / "spread.nc"))
