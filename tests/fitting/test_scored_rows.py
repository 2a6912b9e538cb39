"""Each model below is a known function of each row, so the true rows can be written down."""

import math

import numpy as np
import pandas as pd
import pytest

from fitkit import Model, Parameter
from fitkit.fitting.scored_rows import score_rows, term_rows
from fitkit.fitting.target import Target

X = np.array([0.3])


def table(n=400):
    rng = np.random.default_rng(3)
    y = rng.normal(size=n).round(1)  # with many ties
    y[[5, 100]] = 6, -7
    return pd.DataFrame(
        {
            "y": y,
            "x": np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n)),
            "side": rng.choice(["right", "left"], n),
            "block": np.arange(n) // 90,
            "trial": np.arange(n) % 90,
        }
    )


DATA = table()
EVERY, HAS_X = np.arange(len(DATA)), np.flatnonzero(DATA["x"].notna())
LATER, BY_SIDE = np.flatnonzero(DATA["trial"] > 0), np.argsort(DATA["side"], kind="stable")


def normal(params, y):
    return -0.5 * (np.asarray(y) - params["m"]) ** 2 - 0.9


def of_y(params, data):
    return normal(params, data["y"])


def with_history(params, data):
    y = np.asarray(data["y"])
    return normal(params, y - 0.5 * np.r_[0, y[:-1]])


def target(log_likelihood, prepare=None, **options):
    return Target(
        Model({"m": Parameter((-3, 3))}, log_likelihood, prepare=prepare, **options), DATA
    )


def renumbered_twice(data):
    data = data.dropna(subset=["x"]).reset_index(drop=True)
    return {"y": data[data["trial"] > 0]["y"].to_numpy() * 2}


def without_outliers(data):
    return data[(data["y"] - data["y"].mean()).abs() < 2 * data["y"].std()]


CASES = {
    "every row": (of_y, None, EVERY),
    "history": (with_history, None, EVERY),
    "centred": (normal, lambda d: (d["y"] - d["y"].mean()).to_numpy(), EVERY),
    "renumbered": (with_history, renumbered_twice, np.intersect1d(HAS_X, LATER)),
    "columns first": (with_history, lambda d: d[["x", "y"]].dropna(ignore_index=True), HAS_X),
    "last column": (normal, lambda d: d[["x", "y"]].dropna().iloc[:, -1].to_numpy(), HAS_X),
    "numpy filter": (normal, lambda d: d["y"].to_numpy()[~np.isnan(d["x"].to_numpy())], HAS_X),
    "filter in the call": (lambda p, d: with_history(p, d)[d["x"].notna()], None, HAS_X),
    "masked": (lambda p, d: np.ma.array(of_y(p, d), mask=np.isnan(d["x"].values)), None, HAS_X),
    "not the first": (lambda p, d: with_history(p, d)[1:], None, EVERY[1:]),
    "no block's first": (lambda p, d: with_history(p, d)[d["trial"].values > 0], None, LATER),
    "shuffled": (
        of_y,
        lambda d: d.sort_values("x").dropna(),
        np.argsort(DATA["x"].values)[: len(HAS_X)],
    ),
    "loop over sides": (
        lambda p, d: np.concatenate([of_y(p, part) for _, part in d.groupby("side")]),
        None,
        BY_SIDE,
    ),
    "outliers": (of_y, without_outliers, without_outliers(DATA).index),
    "two a row": (lambda p, d: np.r_[of_y(p, d), normal(p, d["trial"])], None, np.tile(EVERY, 2)),
}


@pytest.mark.parametrize("name", CASES)
def test_terms_are_traced_to_their_rows(name):
    log_likelihood, prepare, rows = CASES[name]
    assert term_rows(target(log_likelihood, prepare), X).tolist() == list(rows)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda d: d.groupby("trial")[["y"]].mean(),
        lambda d: d.groupby("trial", as_index=False).first().assign(y=lambda t: len(d) * t["y"]),
        lambda d: d.assign(y=d.groupby("trial")["y"].transform("sum")).drop_duplicates("trial"),
        lambda d: {"y": np.random.default_rng(len(d)).permutation(d["y"])},
    ],
)
def test_values_that_are_not_rows_or_are_in_no_known_order_get_no_answer(prepare):
    assert term_rows(target(of_y, prepare), X) is None


def scoring(target):
    likelihood = target.likelihood()
    found = likelihood.evaluate(X, np.random.default_rng(0))
    return score_rows(target, X, found, likelihood.count_observations(found.size))


def kept(data):
    return data["y"].to_numpy()[~np.isnan(data["x"].to_numpy())]


@pytest.mark.parametrize("add_up", [lambda x: x.sum(), lambda x: np.sum(x), lambda x: sum(x)])
def test_the_terms_of_a_total_are_found_and_counted(add_up):
    found = scoring(target(lambda p, d: -add_up(-normal(p, kept(d)))))
    assert (found.n, found.scored.rows.tolist()) == (len(HAS_X), HAS_X.tolist())
    assert found.scored.values == pytest.approx(normal({"m": 0.3}, kept(DATA)))


def test_a_sum_of_squares_gives_the_rows_but_no_values():
    found = scoring(target(lambda p, d: -0.5 * np.sum((kept(d) - p["m"]) ** 2) - len(kept(d))))
    assert (found.n, found.scored.values, found.scored.assumed) == (len(HAS_X), None, False)


def test_a_sum_over_some_rows_is_not_taken_for_the_whole():
    def log_likelihood(params, data):
        return normal(params, kept(data)).sum() + data["y"] @ data["y"]

    found = scoring(target(log_likelihood))
    assert (found.n, found.scored.assumed, found.warnings) == (len(DATA), True, ())


def test_an_assumed_n_is_tested():
    def in_a_loop(params, data):
        total = 0.0
        for x, value in zip(data["x"], of_y(params, data), strict=True):
            total += 0 if math.isnan(x) else value
        return total

    (warning,) = scoring(target(in_a_loop)).warnings
    assert warning.code == "n_assumed"
    filtered = scoring(target(in_a_loop, lambda data: data.dropna(ignore_index=True)))
    assert (filtered.warnings, filtered.scored.assumed) == ((), True)
    assert filtered.scored.rows.tolist() == HAS_X.tolist()


def test_what_prepare_keeps_outside_its_result_is_left_as_it_was():
    state = {}

    def prepare(data):
        state["y"] = data["y"].to_numpy()
        return data

    assert term_rows(target(lambda p, d: normal(p, state["y"]), prepare), X) is not None
    assert len(state["y"]) == len(DATA)
