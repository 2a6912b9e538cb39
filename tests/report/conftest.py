import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy.special import i0

import fitkit
from fitkit import Model, Parameter

matplotlib.use("agg")

ANGLES = pd.DataFrame(
    {"who": np.repeat(["a", "b"], 30), "y": np.random.default_rng(0).vonmises(np.pi, 4, 60)}
)


def von_mises(name, kappa):
    return Model(
        {"angle": Parameter((-np.pi, np.pi), periodic=True), "$kappa": kappa},
        lambda p, y: p["$kappa"] * np.cos(y - p["angle"]) - np.log(2 * np.pi * i0(p["$kappa"])),
        name=name,
        prepare=lambda data: data["y"].to_numpy(),
        simulate=lambda p, y, rng: rng.vonmises(p["angle"], p["$kappa"], len(y)),
        response="y",
    )


FREE = von_mises("_free", Parameter((0.05, 200), (1, 20)))
HELD = von_mises("<held>", Parameter((0.05, 200), fixed=1))


@pytest.fixture(scope="session")
def real_samples():
    with warnings.catch_warnings(action="ignore", category=fitkit.FitkitWarning):
        fit = fitkit.fit(FREE, ANGLES, by="who", starts=2, draws=0, seed=1, jobs=1)
        return fitkit.sample(fit, FREE, seed=1, max_steps=100)


@pytest.fixture(scope="session")
def real_recovery():
    with warnings.catch_warnings(action="ignore", category=fitkit.FitkitWarning):
        return fitkit.recover([FREE, HELD], ANGLES, datasets=5, starts=1, seed=1, jobs=1)
