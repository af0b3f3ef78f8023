import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from stocks import hake_model

import stocklab as sl

matplotlib.use("agg")


@pytest.fixture(scope="module")
def post():
    return sl.grid(hake_model())


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", ["K", "msy"])
def test_a_marginal_is_a_density_with_the_right_moments(post, name):
    ax = sl.plots.marginal(post, name, scale=1e3)
    x, y = ax.lines[0].get_data()
    mean = np.trapezoid(x * y, x)
    assert np.trapezoid(y, x) == approx(1, abs=0.003) and mean == approx(post.mean(name) / 1e3, rel=0.003)
    assert np.sqrt(np.trapezoid((x - mean) ** 2 * y, x)) == approx(post.sd(name) / 1e3, rel=0.04)
    assert ax.get_xlabel().endswith("(thousand t)")


@pytest.mark.parametrize("names", [("K", "r"), ("msy", "depletion")])
def test_the_inner_contour_holds_half(post, names):
    inner = sl.plots.joint(post, *names).collections[0].get_paths()[-1]
    inside = inner.contains_points(np.column_stack([post[name] for name in names]))
    assert post.probability(inside) == approx(0.5, abs=0.04)


def test_fans_follow_the_median_and_join_up(post):
    _, given = plt.subplots()
    assert sl.plots.fan(post, "depletion", given) is given
    sl.plots.fan(sl.project(post, sl.Quota(3e5), first_year=1988, years=5), "depletion", given)
    past, future = (line.get_xydata() for line in given.lines)
    assert past[-1] == approx(future[0]) and past[-1, 1] == approx(post.quantile("depletion", 0.5), abs=0.003)


@pytest.mark.parametrize(("first_year", "bridged"), [(1989, True), (1988, False), (1985, False)])
def test_a_projection_after_the_last_catch_is_bridged_to_the_past(post, first_year, bridged):
    ax = sl.plots.fan(post, "depletion")
    sl.plots.fan(sl.project(post, sl.Quota(3e5), first_year=first_year, years=5), "depletion", ax)
    past, future = (line.get_xydata() for line in ax.lines)
    bridges = [c.get_segments()[0] for c in ax.collections if hasattr(c, "get_segments")]
    assert [bridge.tolist() for bridge in bridges] == [[past[-1].tolist(), future[0].tolist()]] * bridged


def test_the_fit_shows_q_times_biomass(post):
    model, observed = sl.plots.fit(post).lines
    assert model.get_ydata()[-1] == approx(post.quantile(post["q"] * post["b_final"], 0.5), rel=0.005)
    assert observed.get_ydata()[-1] == 0.63


def test_tables_and_series_draw_with_any_names(post):
    table = sl.decision_table(
        post, {r"$\bad{$": sl.Quota(3e5)}, first_year=1989, years=5, by="msy", limit=0.5
    )
    bars, lines = sl.plots.risk(table, acceptable=0.1), sl.plots.outcomes(table)
    assert bars.patches[0].get_width() == table.risk.item()
    assert lines.lines[0].get_ydata() == approx(table.outcomes.iloc[0].to_numpy())
    for ax in (bars, lines, *sl.plots.series(post.model.data.assign(index_2=3.0))):
        ax.figure.canvas.draw()
