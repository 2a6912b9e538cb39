"""NIST's nonlinear regression problems as maximum-likelihood fits with Gaussian errors."""

import math
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy import exp

import fitkit
from benchmarks.public_models import RealFit, public_folder


def _saturation(x, b1, b2):
    return b1 * (1 - exp(-b2 * x))


def _two_peaks(x, b1, b2, b3, b4, b5, b6, b7, b8):
    return b1 * exp(-b2 * x) + b3 * exp(-(((x - b4) / b5) ** 2)) + b6 * exp(-(((x - b7) / b8) ** 2))


def _three_decays(x, b1, b2, b3, b4, b5, b6):
    return b1 * exp(-b2 * x) + b3 * exp(-b4 * x) + b5 * exp(-b6 * x)


def _cubic_ratio(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + x * (b2 + x * (b3 + x * b4))) / (1 + x * (b5 + x * (b6 + x * b7)))


CURVES = {
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
    "BoxBOD": _saturation,
    "Chwirut1": lambda x, b1, b2, b3: exp(-b1 * x) / (b2 + b3 * x),
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "Gauss1": _two_peaks,
    "Gauss3": _two_peaks,
    "Hahn1": _cubic_ratio,
    "Lanczos1": _three_decays,
    "Lanczos2": _three_decays,
    "Lanczos3": _three_decays,
    "MGH10": lambda x, b1, b2, b3: b1 * exp(b2 / (x + b3)),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * exp(-x * b4) + b3 * exp(-x * b5),
    "Misra1a": _saturation,
    "Misra1b": lambda x, b1, b2: b1 * (1 - (1 + b2 * x / 2) ** -2),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Nelson": lambda x, b1, b2, b3: b1 - b2 * x[0] * exp(-b3 * x[1]),
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + exp(b2 - b3 * x)),
    "Thurber": _cubic_ratio,
}


@dataclass(frozen=True)
class NistFit(RealFit):
    """`estimates` and `standard_deviations` are NIST's certified values.

    The latter come from the Jacobian alone and divide the residual sum of squares by n - p, so
    they are close to the likelihood's standard errors times sqrt(n / (n - p)), but not equal.
    """

    standard_deviations: dict[str, float]


def nist_fits(free_noise: bool = False) -> list[NistFit]:
    return [nist_fit(name, free_noise) for name in CURVES]


def nist_fit(name: str, free_noise: bool = False) -> NistFit:
    """The noise SD is profiled out, or else a last, log-scaled parameter called `noise`."""
    rows, rss, data = _read(public_folder() / "nist" / f"{name}.dat")
    if name == "Nelson":
        data["y"] = np.log(data["y"])
    parameters = {b: fitkit.Parameter(plausible=_around(row[:2])) for b, row in rows.items()}
    estimates = {b: row[2] for b, row in rows.items()}
    n = len(data)
    if free_noise:
        # What one would guess before fitting: the curve explains much of the spread of y.
        spread = float(data["y"].std())
        parameters["noise"] = fitkit.Parameter((0, math.inf), (spread / 1000, spread), log=True)
        estimates["noise"] = math.sqrt(rss / n)
    model = fitkit.Model(
        parameters=parameters,
        log_likelihood=partial(_log_likelihood, name),
        prepare=_arrays,
        name=name,
    )
    certified = -n / 2 * (math.log(2 * math.pi * rss / n) + 1)
    deviations = {b: row[3] for b, row in rows.items()}
    return NistFit("nist", model, {}, data, certified, estimates, deviations)


def _read(path: Path) -> tuple[dict[str, list[float]], float, pd.DataFrame]:
    """Each parameter's two starts, value and SD; the residual sum of squares; and the data."""
    text = path.read_text()
    rows = re.findall(r"^\s*(b\d+)\s*=(.*)$", text, re.MULTILINE)
    rss = float(text.partition("Residual Sum of Squares:")[2].split()[0])
    header, *lines = text.rpartition("Data:")[2].splitlines()
    data = pd.DataFrame(np.loadtxt(lines), columns=header.split())
    return {b: [float(number) for number in rest.split()] for b, rest in rows}, rss, data


def _around(starts: list[float]) -> tuple[float, float]:
    """Span both of NIST's starts, each end moved outward by half its own size."""
    low, high = sorted(starts)
    return low - abs(low) / 2, high + abs(high) / 2


def _arrays(data: pd.DataFrame) -> dict[str, np.ndarray]:
    y, *predictors = data.to_numpy().T
    return {"x": np.squeeze(predictors), "y": y.copy()}


def _log_likelihood(name: str, params: dict[str, float], data: dict[str, np.ndarray]) -> np.ndarray:
    # NumPy's numbers divide by zero without raising.
    b = [np.float64(value) for key, value in params.items() if key != "noise"]
    with np.errstate(all="ignore"):
        squares = (data["y"] - CURVES[name](data["x"], *b)) ** 2
        variance = np.square(params["noise"]) if "noise" in params else squares.mean()
        return -0.5 * (squares / variance + np.log(2 * math.pi * variance))
