"""How often the likelihood-ratio test rejects at 5%, on data simulated under the simple model.

    python -m benchmarks.ratio_tests [CASE...] [--datasets 1000] [--folder DIR]

Each data set is one group of a grouped fit, so its p is the one that `compare` gives that group.
Fits are kept in the folder in batches, and a run that is started again carries on.
"""

import argparse
import math
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import fitkit
from fitkit import Model, Parameter

_BATCH, _ROWS, _LEVEL = 50, 280, 0.05
_NOISE_SD = 0.5


def _gambles(rng: np.random.Generator) -> pd.DataFrame:
    gain, loss = rng.uniform(2, 12, _ROWS), rng.uniform(1, 12, _ROWS)
    sure = np.where(rng.random(_ROWS) < 0.25, gain * rng.uniform(0.2, 0.6, _ROWS), 0)
    data = pd.DataFrame({"gain": gain, "loss": np.where(sure > 0, 0, loss), "sure": sure})
    chance = special.expit(_advantage({"lam": 1.4, "rho": 0.9, "tau": 1.5}, data))
    return data.assign(took=rng.random(_ROWS) < chance, condition=np.arange(_ROWS) % 2)


def _advantage(params: dict[str, float], data: Any) -> Any:
    gain, loss, sure = (data[name] ** params["rho"] for name in ("gain", "loss", "sure"))
    return params["tau"] * ((gain - params["lam"] * loss) / 2 - sure)


def _prospect(params: dict[str, float], data: Any) -> Any:
    return special.log_expit(np.where(data["took"], 1, -1) * _advantage(params, data))


def _normals(rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame({"y": rng.normal(size=_ROWS), "condition": np.arange(_ROWS) % 3})


def _normal(params: dict[str, float], data: Any) -> Any:
    return -0.5 * ((data["y"] - params["mean"]) / params["sd"]) ** 2 - math.log(params["sd"])


def _noisy_normal(params: dict[str, float], data: Any, rng: np.random.Generator) -> float:
    return _normal(params, data).sum() + rng.normal(0, _NOISE_SD)


def _model(parameters: dict[str, Parameter], log_likelihood: Any) -> Model:
    return Model(
        parameters,
        log_likelihood,
        prepare=lambda data: {x: data[x].values for x in data},
        n_observations=lambda data: len(data["dataset"]),
    )


class Case(NamedTuple):
    model: Model
    simulate: Callable[[np.random.Generator], pd.DataFrame]
    simple: dict[str, Any]  # arguments of `fitkit.fit`
    full: dict[str, Any]


_RISK = {
    "lam": Parameter((0.05, 10), (0.7, 3), log=True),
    "rho": Parameter((0.1, 2.5), (0.6, 1.2), log=False),
    "tau": Parameter((0.01, 50), (0.5, 5), log=True),
}
_NORMAL = {"mean": Parameter((-5, 5), (-1, 1)), "sd": Parameter((0.1, 10), (0.5, 2))}
_POSITIVE = _NORMAL | {"mean": Parameter((0, 5), (0.1, 1))}
_AT_ZERO = {"fix": {"mean": 0}}
CASES = {
    "prospect": Case(_model(_RISK, _prospect), _gambles, {}, {"vary": {"lam": "condition"}}),
    "three-levels": Case(_model(_NORMAL, _normal), _normals, {}, {"vary": {"mean": "condition"}}),
    "fixed": Case(_model(_NORMAL, _normal), _normals, _AT_ZERO, {}),
    "on-bound": Case(_model(_POSITIVE, _normal), _normals, _AT_ZERO, {}),
    "noisy": Case(_model(_NORMAL, _noisy_normal), _normals, _AT_ZERO, {}),
}


def p_values(name: str, batch: int, folder: Path) -> np.ndarray:
    kept = folder / f"{name}-{batch}.npy"
    if not kept.exists():
        case, rng = CASES[name], np.random.default_rng([batch, *name.encode()])
        data = pd.concat([case.simulate(rng).assign(dataset=x) for x in range(_BATCH)])
        options = {"by": "dataset", "seed": batch, "starts": 1, "draws": 0, "intervals": "none"}
        fits = [
            fitkit.fit(case.model, data, **options, **own, jobs=1, quiet=True)
            for own in (case.simple, case.full)
        ]
        np.save(kept, fitkit.compare(fits).tests(per_group=True)["p"].to_numpy())
    return np.load(kept)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    folder = arguments.folder or Path(tempfile.mkdtemp())
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", fitkit.FitkitWarning)
    for name in arguments.cases:
        batches = range(math.ceil(arguments.datasets / _BATCH))
        p = np.concatenate([p_values(name, batch, folder) for batch in batches])
        rejected = stats.binomtest(int((p < _LEVEL).sum()), len(p))
        low, high = rejected.proportion_ci()
        share = f"{rejected.statistic:.1%} ({low:.1%} to {high:.1%})"
        print(f"{name}: rejects {share} of {len(p):,} data sets", flush=True)


if __name__ == "__main__":
    main()
