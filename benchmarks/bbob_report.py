"""The kept BBOB results as a table of scores, differences from PyBADS, and a plot."""

import pandas as pd

from benchmarks.bbob_protocol import score

BUDGETS = (50, 100, 500)
PEER = "pybads"
_CASE = ["dim", "instance", "function"]
_NAMES = {
    "bads": "fitkit BADS",
    "ballsd": "fitkit BALLSD",
    "argmax": "fitkit argmax",
    "pybads": "PyBADS",
    "lq-cma": "lq-CMA-ES",
    "cma": "CMA-ES",
    "slsqp": "SLSQP",
    "asd": "sciris.asd",
}


def scores(rows: pd.DataFrame, noisy: bool) -> pd.DataFrame:
    """One row per case and one column per budget."""
    rows = rows[rows["noisy"] == noisy]
    rows = rows.assign(score=score(rows["error"].astype(float), noisy))
    return rows.pivot(index=_CASE, columns="calls_per_dim", values="score")


def _cells(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Each case's score, for every cell of the table that has results."""
    exact, noisy = scores(rows, False), scores(rows, True)
    cells = {}
    for dim, part in exact.groupby("dim"):
        cells |= {f"D{dim} {budget}D": part[budget] for budget in BUDGETS}
    if len(exact):
        cells["exact"] = exact[list(BUDGETS)].mean(axis=1)
    if len(noisy):
        cells["noisy"] = noisy.iloc[:, 0]
    return cells


def table(results: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Differences are paired by case, and their standard errors are over cases."""
    cells = {solver: _cells(rows) for solver, rows in results.items()}
    lines = {
        solver: {name: f"{cell.mean():.3f}" for name, cell in own.items()}
        for solver, own in cells.items()
    }
    for ours, peer in (("bads", PEER), ("ballsd", "asd")):
        shared = [name for name in cells[ours] if name in cells[peer]]
        gaps = {name: (cells[ours][name] - cells[peer][name]).dropna() for name in shared}
        lines[f"{ours} - {peer}"] = {name: f"{gap.mean():+.3f}" for name, gap in gaps.items()}
        lines[f"SE of {ours} - {peer}"] = {name: f"{gap.sem():.3f}" for name, gap in gaps.items()}
    return pd.DataFrame.from_dict(lines, orient="index").reindex(list(lines)).fillna("")


def by_function(results: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """BADS's score less PyBADS's, to show where the peer wins."""
    ours, peer = _cells(results["bads"]), _cells(results[PEER])
    gaps = {
        kind: (ours[kind] - peer[kind]).groupby("function").mean() for kind in ("exact", "noisy")
    }
    return pd.DataFrame(gaps).T.round(2)


def plot(results: dict[str, pd.DataFrame], path: str) -> None:
    from matplotlib.figure import Figure

    colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for (solver, rows), colour, marker in zip(results.items(), colours, "os^vDPX", strict=True):
        means = scores(rows, False).groupby("dim").mean()
        style = {"color": colour, "marker": marker, "markersize": 4, "label": _NAMES[solver]}
        style |= {"linewidth": 2.2} if "fitkit" in _NAMES[solver] else {"linewidth": 1}
        for panel, (dim, curve) in zip(panels, means.iterrows(), strict=True):
            panel.plot(curve, **style)
            panel.set(title=f"{dim} variables", xscale="log", xlabel="calls per variable")
    for panel in panels:
        panel.set_xticks([10, 20, 50, 100, 200, 500], [10, 20, 50, 100, 200, 500])
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.3)
    panels[0].set(ylabel="share of tolerances met", ylim=(0, 1))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
