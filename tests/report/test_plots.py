import io
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest

import fitkit
from fitkit import plots
from fitkit.errors import InputError
from tests.report.invented import AWKWARD, invented_fit

pytestmark = pytest.mark.filterwarnings("ignore:Glyph", "error:.*layout", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def written(figure):
    """Every piece of text that a reader of the finished figure sees."""
    buffer = io.BytesIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return [each.text for each in ElementTree.fromstring(buffer.getvalue()).findall(".//{*}text")]


def points(axes, marker):
    return np.vstack([line.get_xydata() for line in axes.lines if line.get_marker() == marker])


def test_starts_are_sorted_and_told_apart():
    (axes,) = plots.starts(invented_fit()).axes
    assert points(axes, "o") == pytest.approx(np.array([[1, 0], [2, -0.001], [3, -0.002]]))
    assert points(axes, "s") == pytest.approx(np.array([[4, -5]]))
    assert points(axes, "x")[0, 0] == 5


def test_convergence_follows_each_starts_own_evaluations():
    fit = invented_fit()
    (group,), (axes,) = fit.groups, plots.convergence(fit).axes
    for line, values in zip(axes.lines[:2], group.trace.value.reshape(5, 30), strict=False):
        counts, gaps = line.get_data()
        assert (counts[0], counts[-1]) == (1, 30)
        assert gaps == pytest.approx(
            [values[:count].max() - fit.log_likelihood for count in counts]
        )


def test_estimates_keep_each_parameters_scale():
    fit = invented_fit(labels=range(8), failed=[2])
    shift, rate, angle = plots.estimates(fit).axes
    assert (shift.get_xscale(), rate.get_xscale()) == ("linear", "log")
    assert shift.get_yticklabels()[2].get_text() == "2 (failed)"
    x, error = fit.estimates["shift"][0], fit.standard_errors["shift"][0]
    assert shift.collections[1].get_segments()[0][:, 0] == pytest.approx([x - error, x + error])
    ends = rate.collections[1].get_segments()[0][:, 0]
    assert ends == pytest.approx(fit.estimates["rate"][0] * np.exp([-0.2, 0.2]))
    angles, drawn = fit.estimates["angle"].dropna(), points(angle, "o")[:, 0]
    assert np.ptp(angles) > 5 and np.ptp(drawn) < 1.5  # They lie on both sides of the seam.
    assert np.exp(1j * drawn) == pytest.approx(np.exp(1j * angles.to_numpy()))


def test_the_optimum_of_an_angle_is_drawn_in_one_piece():
    fit = invented_fit(seed=3)
    (axes,) = plots.optimum(fit, parameters="angle").axes
    low, high = axes.get_xlim()
    assert low < fit.estimates["angle"] < high < low + 1
    assert points(axes, "o")[:, 0] == pytest.approx([fit.estimates["angle"]] * 3)
    assert "where the optimum lies" in axes.figure.get_suptitle()


def test_without_draws_the_end_points_remain():
    figure = plots.optimum(invented_fit(["only"], draws=0))
    assert "where the starts ended" in figure.get_suptitle()
    assert len(points(figure.axes[0], "o")) == 3
    assert {"only", "start that ended lower"} <= set(written(figure))


def test_of_twenty_parameters_the_correlated_ones_are_paired():
    figure = plots.optimum_pairs(invented_fit([f"p{index}" for index in range(20)]))
    names = [axes.get_xlabel().split()[0] for axes in figure.axes[-6:]]
    assert len(figure.axes) == 21 and (names[0], names[-1]) == ("p0", "p19")


@pytest.mark.parametrize("plot", [plots.starts, plots.convergence, plots.estimates, plots.optimum])
def test_three_hundred_groups_fit_on_a_page(plot):
    figure = plot(invented_fit(labels=range(300), failed=[7], draws=10))
    assert max(figure.get_size_inches()) < 9
    assert len(written(figure)) < 60 and "1 failed group" in figure.get_suptitle()


def test_users_text_stays_text():
    fit = invented_fit(AWKWARD[:2], AWKWARD, model="$\\nosuch$", by="$a$")
    with plt.rc_context({"text.usetex": True}):
        figure = plots.estimates(fit)
    assert not any(label.get_usetex() for label in figure.axes[0].get_yticklabels())
    texts = written(plots.estimates(fit))
    assert {"$\\frac{1}$", "_hidden", "$a$", "{{ 7*7 }} & \\$5", "被験者"} <= set(texts)
    assert "bell\\x07\\nline\\uffff" in texts
    assert any(text.startswith("$\\nosuch$: ") for text in texts)
    long = {text for text in texts if text.startswith("longlong")}
    assert len(long) == 2 and max(map(len, long)) < 30


def test_a_comparison_shows_each_groups_difference():
    fits = [
        invented_fit(labels="abc", model=name, seed=at) for at, name in enumerate(["_a", "$b$"])
    ]
    best, other = sorted(fits, key=lambda fit: fit.bic.sum())
    figure = plots.comparison(fitkit.compare(fits), criterion="AIC")
    widths = [bar.get_width() for bar in figure.axes[0].patches]
    assert widths == pytest.approx((other.aic - best.aic).tolist())
    assert {"favours _a", "favours $b$"} <= set(written(figure))


def test_samples_are_drawn_on_their_own_scales(real_samples):
    figure = plots.posterior_pairs(real_samples, group="b")
    assert (figure.axes[1].get_xscale(), figure.axes[1].get_yscale()) == ("linear", "log")
    assert np.ptp(figure.axes[1].get_xlim()) < 2
    assert "the data and the prior determine" in figure.get_suptitle()
    ends = plots.posterior(real_samples).axes[1].collections[1].get_segments()[1][:, 0]
    row = real_samples.summary().loc["b", "$kappa"]
    assert ends == pytest.approx([row["lower_95"], row["upper_95"]])


def test_recovery_and_confusion(real_recovery):
    angle, kappa = plots.recovery(real_recovery, model="_free").axes
    table = real_recovery.to_frame().query("model == '_free' and parameter == 'angle'")
    truth, estimate = points(angle, "o").T
    assert estimate - truth == pytest.approx(table["error"].to_numpy())
    assert kappa.get_xscale() == kappa.get_yscale() == "log"
    cells = [text.get_text() for text in plots.confusion(real_recovery).axes[0].texts]
    assert cells == [f"{share:.0%}" for share in real_recovery.confusion().to_numpy().ravel()]


def test_groups_are_found_by_their_labels():
    fit = invented_fit(labels=["007", "7"])
    assert "subject=007" in plots.starts(fit, group="007").get_suptitle()
    assert "subject=7" in plots.starts(fit, group={"subject": 7}).get_suptitle()
    two = replace(fit, groups=tuple(replace(g, label=g.label | {"day": "1"}) for g in fit.groups))
    assert "subject=7, day=1" in plots.starts(two, group=("7", 1)).get_suptitle()


GROUPED = invented_fit(labels="abc", failed=[2], draws=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.optimum_pairs(GROUPED), "choose it with group=.*'a', 'b' and 'c'"),
        (lambda: plots.starts(GROUPED, group="z"), "no group 'z'"),
        (lambda: plots.starts(GROUPED, group="c"), "subject=c failed"),
        (lambda: plots.optimum(GROUPED), "draws above 0"),
        (lambda: plots.estimates(GROUPED, parameters=["shfit"]), "Did you mean 'shift'"),
        (lambda: plots.optimum_pairs(invented_fit(["only"])), "at least two"),
        (lambda: plots.starts(invented_fit([])), "Every parameter is fixed"),
        (lambda: plots.posterior(GROUPED), "fitkit.sample"),
        (lambda: plots.starts("nowhere.nc"), "no stored result"),
    ],
)
def test_mistakes_are_explained_and_leave_no_figure(call, message):
    with pytest.raises(InputError, match=message):
        call()
    assert not plt.get_fignums()
