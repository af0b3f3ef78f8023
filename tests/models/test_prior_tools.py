import numpy as np
import pandas as pd
import pytest
from calibration import rank, repeats, uniformity
from pytest import approx
from scipy import integrate, stats
from stocks import hake_model, validation

import stocklab as sl


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma", "beta"])
def test_a_prior_from_two_quantiles(family):
    prior = sl.prior_from_quantiles({0.9: 0.8, 0.05: 0.35}, family, between=(0.2, 1))
    assert prior.cdf([0.35, 0.8]) == approx([0.05, 0.9])
    with pytest.raises(ValueError, match="larger"):
        sl.prior_from_quantiles({0.9: 0.35, 0.05: 0.8}, family)


def test_priors_print_their_intervals():
    assert "median 1.00, 95% from 0.375 to 2.66" in str(sl.LogNormal(median=1, log_sd=0.5))
    assert "0.0348 to 0.975" in repr(hake_model())


def test_prior_predictive():
    everything = sl.prior_predictive(hake_model(), feasible=False, seed=1)
    possible = sl.prior_predictive(hake_model(), seed=1)
    assert everything.mean("msy") == approx(0.505 * 2.75e6 / 4, rel=0.04) != possible.mean("msy")
    assert (
        everything.probability(everything["b_next"] > 0) == approx(possible.feasible) == len(possible) / 4000
    )
    with pytest.raises(ValueError, match="q cannot be drawn"):
        possible.simulate()
    (data,) = sl.prior_predictive(hake_model(q=1, sigma=1e-9), 50, seed=1).simulate(1, seed=1)
    assert 5e5 < data.loc[1965, "index"] < 5e6


def stocks(log_a, rng, years=8):
    S = rng.uniform(1, 3, (len(log_a), years))
    R = S * np.exp(log_a[:, None] - 0.3 * S + rng.normal(0, 0.3, S.shape))
    return pd.DataFrame(
        {"stock": np.repeat(np.arange(len(log_a)), years), "spawners": S.ravel(), "recruits": R.ravel()}
    )


def test_each_stock_enters_as_a_student_t_convolved_with_a_normal():
    model = sl.MetaAnalysis(stocks(np.array([0.5, 1, 2.5]), np.random.default_rng(1), years=5))

    def one(estimate, se, years):
        return integrate.quad(
            lambda x: stats.t(years - 2, estimate, se).pdf(x) * stats.norm(1.2, 0.4).pdf(x), -4, 6
        )[0]

    assert model.loglik(mu=1.2, tau=0.4) == approx(
        np.log([one(*row) for row in model.stocks.to_numpy()]).sum(), abs=1e-4
    )


def test_meta_analysis_is_calibrated():
    rng, priors, ranks = np.random.default_rng(1), {"mu": sl.Normal(1, 0.5), "tau": sl.Uniform(0.1, 0.6)}, []
    for _ in range(repeats(80, 600)):
        mu, tau = (prior.sample(1, rng)[0] for prior in priors.values())
        *own, new = rng.normal(mu, tau, 7)
        post = sl.grid(sl.MetaAnalysis(stocks(np.array(own), rng), **priors), 30, check=False)
        truths = {"mu": mu, "tau": tau, "a[0]": np.exp(own[0]), "a_new": np.exp(new)}
        ranks.append([*(rank(post, name, x) for name, x in truths.items()), rank(post, "mu", new)])
    assert uniformity(np.array(ranks)[:, :4]) > 0.01
    assert (
        uniformity(np.array(ranks)[:, 4]) < 0.01
    )  # control: the posterior of mu used as a new stock's prior


@pytest.mark.filterwarnings("error::stocklab.ConvergenceWarning")
def test_the_47_sockeye_stocks():
    model = sl.MetaAnalysis(sl.read_table(validation("sockeye_stocks/sockeye_brood.csv")))
    post = sl.mcmc(model, seed=1)
    assert len(model.stocks) == 47 and post.summary("mu", "tau", "a")["r_hat"].max() < 1.01
    assert post.mean("tau") == approx(sl.grid(model, 60).mean("tau"), abs=0.006)
    assert np.log(model.prior(post).interval()) == approx(np.log(post.interval("a_new")), abs=0.1)
    assert np.log(post.quantile("a", 0.5)).std() < model.stocks["log_a"].std()


def test_models_of_other_stocks_or_samples_are_not_rivals():
    data = stocks(np.ones(5), np.random.default_rng(1))
    tagged = sl.MarkRecapture(marked=200, caught=150, recaptured=12)
    for model, rival, other in [
        (sl.MetaAnalysis(data), sl.MetaAnalysis(data[::-1], tau=0.1), sl.MetaAnalysis(data[8:])),
        (tagged, tagged.replace(marked=180), tagged.replace(recaptured=20)),
    ]:
        first, second, third = (sl.grid(x, 50, check=False) for x in (model, rival, other))
        assert sl.compare({"a": first, "b": second}).probabilities.sum() == approx(1)
        with pytest.raises(ValueError, match="different observations"):
            sl.compare({"a": first, "b": third})


def test_a_short_stock_is_named():
    with pytest.raises(sl.DataError, match="Stock 0 needs 5 complete years"):
        sl.MetaAnalysis(stocks(np.ones(4), np.random.default_rng(1))[4:])
