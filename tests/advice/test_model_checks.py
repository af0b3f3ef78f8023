import itertools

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
    return sl.grid(hake_model(), 200)


def test_the_runs_test_matches_enumeration():
    orders = [np.where(np.isin(range(10), up), 1, -1) for up in itertools.combinations(range(10), 4)]
    runs = np.array([1 + np.count_nonzero(np.diff(x)) for x in orders])
    for x, count in zip(orders, runs, strict=True):
        assert sl.runs_test(x) == approx((count, runs.mean(), np.mean(runs <= count)))
    assert sl.runs_test([1, np.nan, 2, 0, 3]).p == 0.25


def test_residuals_are_the_fits():
    fit = sl.mle(hake_model(sigma=None))
    check = sl.check_residuals(fit)
    assert check.table.loc["index", "rmse"] == approx(fit["sigma"])
    assert check.table.loc["index", "p"] == sl.runs_test(fit.residuals).p


def test_predictive_checks_pass_a_true_model_and_catch_false_ones():
    model = hake_model()
    wave, alarms = np.exp(0.4 * np.sin(np.arange(25) / 1.3)), []
    for seed in range(20):
        data = model.simulate(seed, r=0.35, K=3e6)
        cases = [
            {"data": data},
            {"data": data, "sigma": 0.1},
            {"data": data.assign(index=data["index"] * wave)},
        ]
        posts = (sl.grid(model.replace(**case), 200, check=False) for case in cases)
        alarms.append([sl.posterior_predictive(post, replicates=200, seed=1).p < 0.05 for post in posts])
    true, too_precise, wavy = np.mean(alarms, axis=0)
    assert true.max() <= 0.15 and too_precise[0] >= 0.9 and wavy[2] >= 0.8


def test_a_predictive_check_of_your_own():
    def loglik(rate, data):
        return np.sum(data * np.log(rate) - rate)

    clumped = np.array([0, 0, 0, 9, 0, 12, 0, 0, 7, 0])
    model = sl.Model(
        loglik, data=clumped, rate=sl.Uniform(0, 20), simulate=lambda rate, rng: rng.poisson(rate, 10)
    )
    p = sl.posterior_predictive(sl.grid(model), {"mean": np.mean, "sd": np.std}, seed=1).p
    assert 0.4 < p["mean"] < 0.7 and p["sd"] < 0.01


def test_a_peel_cuts_catch_and_index_together():
    found = sl.retrospective(hake_model(), 3)
    assert [fit.model.data.index[-1] for fit in found.results] == [1988, 1987, 1986, 1985]
    full = sl.mle(hake_model())["biomass"]
    assert found.rho == approx(
        np.mean([sl.mle(hake_model(n))["b_final"] / full[1964 + n] - 1 for n in (21, 22, 23)])
    )
    assert sl.retrospective(hake_model(), 3, method=sl.grid, points=200, seed=1).rho == approx(
        found.rho, abs=0.03
    )


def test_perfect_data_have_no_retrospective_and_a_drift_in_q_has():
    data = hake_model().simulate(1, r=0.35, K=3e6, sigma=1e-9)
    drift = data.assign(index=data["index"] * np.exp(-0.08 * np.clip(data.index - 1982, 0, None)))
    assert sl.retrospective(hake_model().replace(data=data)).rho == approx(0, abs=1e-5)
    assert sl.hindcast(hake_model().replace(data=data)).mase.item() == approx(0, abs=1e-4)
    assert abs(sl.retrospective(hake_model().replace(data=drift)).rho) > 0.05


def test_a_hindcast_never_sees_what_it_predicts():
    found, index = sl.hindcast(hake_model(), 2), sl.load("namibian_hake")["index"]
    predicted = [(fit := sl.mle(hake_model(n)))["q"] * fit["b_next"] for n in (22, 23)]
    assert found.predictions["predicted"].tolist() == approx(predicted, rel=1e-5)
    errors = (
        np.abs(np.log(predicted / index.loc[1987:])).mean() / np.log(index).diff().loc[1987:].abs().mean()
    )
    assert found.mase.item() == approx(errors, rel=1e-4)


@pytest.mark.parametrize("peels", [0, -1, 2.5, 21, 100])
@pytest.mark.parametrize("check", [sl.retrospective, sl.hindcast])
def test_nonsensical_peels(check, peels):
    with pytest.raises(ValueError, match="peels"):
        check(hake_model(), peels)


def test_status(post):
    found = sl.status(post).probabilities
    assert found.sum() == approx(1)
    assert found[["both", "overfished only"]].sum() == approx(post.probability(post["depletion"] < 0.5))
    assert found[["both", "overfishing only"]].sum() == approx(
        post.probability(212_000 / post["b_final"] > post["r"] / 2)
    )


def test_plots_show_the_numbers(post):
    check, fit = sl.posterior_predictive(post, seed=1), sl.mle(post.model)
    peels, ahead = sl.retrospective(post.model, 2), sl.hindcast(post.model, 2)
    assert [bar.get_height() for bar in sl.plots.residuals(fit).patches] == approx(
        fit.residuals.dropna().tolist()
    )
    assert sl.plots.predictive(check).lines[1].get_ydata()[-1] == approx(0.63)
    assert f"{check.p['autocorrelation']:.3f}" in sl.plots.predictive(check, "autocorrelation").get_title()
    assert sl.plots.retrospective(peels).lines[1].get_xdata()[-1] == 1986
    assert sl.plots.hindcast(ahead).lines[1].get_ydata() == approx(ahead.predictions["predicted"].to_numpy())
    assert sl.plots.kobe(fit).lines[1].get_xdata()[-1] == approx(2 * fit["depletion"])
    assert sl.plots.profile(sl.profile(fit, "r"), quadratic=True).lines[0].get_ydata().min() == 0
    assert len(sl.plots.trace(sl.mcmc(post.model, 20, 3, check=False), "r").lines) == 3
    assert (
        sl.plots.recruitment(sl.mle(sl.SpawnerRecruit(sl.load("skeena_sockeye")))).lines[2].get_ydata()[0]
        == 0
    )
    plt.close("all")


@pytest.mark.parametrize("statistics", [20, np.mean, [np.mean], {"mean": 3.0}])
def test_statistics_must_be_a_dict_of_functions(post, statistics):
    with pytest.raises(TypeError, match="dict of functions.*replicates="):
        sl.posterior_predictive(post, statistics)
