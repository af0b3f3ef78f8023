"""Every method and model check on the age-structured model, and its recovery of simulated stocks."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from calibration import rank, repeats, uniformity
from scipy import optimize

import stocklab as sl
from stocklab import parts
from stocklab.course.stocks.perch import simulated_perch
from stocklab.inference.optimisers.search import Search

P = simulated_perch(years=50, oldest=18)
DATA = list(P.model().data.values())


@pytest.fixture(scope="module")
def big():
    model = P.model(data=[parts.Catch(P.catch, cv=0.1), *DATA[1:]], sigma_r=0.6, steepness=0.65)
    assert len(model.priors) > 100
    return sl.mle(model)


def test_the_penalised_fit_is_a_summit_near_the_truth(big):
    assert big.converged and np.ptp(big.starts) < 1e-6
    assert big["nll_parts"].sum() == pytest.approx(big.nll)
    assert "penalised" in repr(big) and "fishery ages" in repr(big) and len(big.summary()) < 25
    for name in ("M", "q", "b0"):
        assert abs(big[name] - P.truth[name]) < 3 * big.se(name)
    target = big._quadratic.search.target
    steps = 0.01 * np.linalg.cholesky(big.covariance).T
    falls = -big.nll - target.loglik(big._theta[target.free] + np.vstack([steps, -steps]))
    np.testing.assert_allclose(falls, 0.01**2 / 2, rtol=0.3)


def test_profiles_of_a_parameter_and_a_quantity_agree(big):
    low, high = sl.profile(big, "M").interval()
    held = Search(big._quadratic.search.target.holding(big.model.theta_places["M"][0], high))
    assert -held.explore(1)[0].height - big.nll == pytest.approx(1.9207, abs=1e-3)
    afresh = sl.mle(big.model.replace(M=high), starts=1)  # which works out its own bias correction
    assert afresh.nll - big.nll == pytest.approx(1.9207, abs=0.2)
    spr0 = [big.model.evaluate(**big.parameters | {"M": M})["spr0"] for M in (high, low)]
    assert sl.profile(big, "spr0").interval() == pytest.approx(spr0, rel=1e-3)


def test_mcmc_and_the_checks_work_on_a_hundred_parameters(big):
    post = sl.mcmc(big.model, 400, 2, warmup=300, seed=1, check=False)
    low, high = post.interval("b_final", 0.99)
    assert low < P.truth["biomass"].iloc[-1] < high
    residuals = sl.check_residuals(post).table
    assert list(residuals.index) == ["survey", "mean of survey ages", "catch", "mean of fishery ages"]
    assert 0.1 < residuals.loc["survey", "rmse"] < 0.4
    check = sl.posterior_predictive(post, replicates=300, seed=1)
    assert check.p.between(0.005, 0.995).all()
    own = sl.posterior_predictive(
        post, {"top": lambda d: d["survey"].observed.max().item()}, replicates=20, seed=1
    )
    assert own.replicated["top"].nunique() == 20
    assert sl.status(post).probabilities.sum() == pytest.approx(1)
    retro, skill = sl.retrospective(big.model, 3, starts=1), sl.hindcast(big.model, 4, starts=1)
    assert list(retro.estimates) == [1998, 1997, 1996, 1995] and abs(retro.rho) < 0.5
    assert set(skill.mase.index) == {"survey", "mean of survey ages"}
    plots = sl.plots
    drawn = [f(post) for f in (plots.fit, plots.residuals, plots.kobe, plots.fan)]
    drawn += [plots.predictive(check), plots.retrospective(retro), plots.hindcast(skill)]
    assert all(ax.has_data() for ax in drawn)
    plt.close("all")


def test_a_hindcast_has_not_seen_what_it_predicts():
    def predicted(last):
        survey = parts.Index(pd.concat([P.survey, pd.Series({1999: last})]), cv=0.25, q=0.7)
        model = P.model(data=[DATA[0], survey, *DATA[2:]], sigma_r=0.6, steepness=0.65, initial="equilibrium")
        return sl.hindcast(model, 1, starts=1).predictions.loc[("survey", 1999), "predicted"]

    assert predicted(1e3) == pytest.approx(predicted(1e6))


def test_the_checks_notice_recruitment_that_is_wrongly_held_to_the_curve():
    post = sl.mcmc(
        P.model(recruitment="deterministic", sigma_r=None), 200, 1, warmup=200, seed=1, check=False
    )
    assert sl.posterior_predictive(post, seed=1).p["mean square, mean of fishery ages"] < 0.01


def test_sir_and_mcmc_agree_on_the_deterministic_version():
    data = [DATA[0], parts.Index(P.survey, cv=0.25, q=sl.LogNormal(median=0.8, log_sd=0.3))]
    model = P.model(data=data, recruitment="deterministic", sigma_r=None, selectivity=parts.Logistic(8, 3))
    weighted, chained = sl.sir(model, 20_000, resample=4000, seed=1), sl.mcmc(model, seed=1, check=False)
    for name in ("R0", "M", "depletion", "f_msy"):
        assert weighted.quantile(name, 0.5) == pytest.approx(
            chained.quantile(name, 0.5), abs=0.12 * chained.sd(name)
        )
    with pytest.raises(ValueError, match="deterministic version"):
        sl.sir(P.model(sigma_r=0.6))


def test_the_gradient_climb_finds_scipys_mode():
    model = P.model(recruitment="deterministic", sigma_r=None)
    fit, target = sl.mode(model), model.target(True)

    def depth(u):
        return -(target.loglik(np.exp(u)[None]) + target.log_prior(np.exp(u)[None]))[0]

    other = optimize.minimize(
        depth,
        np.log(best := fit._theta[target.free]) + 0.01,
        method="Nelder-Mead",
        tol=1e-6,
        options={"maxfev": 5000},
    )
    np.testing.assert_allclose(np.exp(other.x), best, rtol=1e-3)


def test_sigma_r_cannot_be_freed_in_a_best_fit():
    for method in (sl.mle, sl.mode, lambda model: sl.profile(model, "M")):
        with pytest.raises(ValueError, match="only sl.mcmc.*without limit"):
            method(P.model())


def test_a_model_that_cannot_be_identified_says_so():
    with pytest.raises(sl.DataError, match="fewer observations"):
        sl.mle(P.model(data=DATA[:1], sigma_r=0.6))
    known = {"recruitment": "deterministic", "sigma_r": None, "steepness": 0.65, "M": 0.06}
    known["selectivity"] = parts.Logistic(8, 3)
    gap = parts.Catch(P.catch.mask(P.catch.index == 1998))  # nothing after it can tell this year's F
    with pytest.warns(sl.ConvergenceWarning, match=r"f\[1998\].*cannot identify"):
        sl.mle(P.model(data=[gap, parts.Index(P.survey, cv=0.25, q=0.7)], **known))
    flat = P.model(data=[DATA[0], parts.Index(0 * P.survey + 1, cv=0.25)], R0=None, **known)
    with pytest.warns(sl.ConvergenceWarning) as caught:
        sl.mcmc(flat, 200, 2, warmup=200, seed=1)
    assert any("cannot identify the size of the stock" in str(w.message) for w in caught)


def test_free_recruitment_is_projected_without_msy():
    free = {"recruitment": "free", "R0": None, "sigma_r": None, "M": 0.06}
    small = simulated_perch(years=16, oldest=10)
    data = [parts.Catch(small.catch), parts.Index(small.survey, cv=0.1, q=0.7, selectivity="fishery")]
    ages = pd.DataFrame(20.0, small.catch.index, small.weight.index)
    model = small.model(data=[*data, parts.Ages(ages)], selectivity=parts.Logistic(4, 2), **free)
    post = sl.mcmc(model, 100, 1, warmup=100, seed=1, check=False)
    np.testing.assert_allclose(post["N"][:, -1, 0], post["recruits"].mean(axis=1))
    table = sl.rebuilding_table(post, seed=1)
    assert "f_msy" not in post and sl.status(post).reference == "F40%" and len(table.outcomes) == 3
    assert table.outcomes["biomass"]["Expected"].is_monotonic_decreasing


def test_simulated_stocks_are_recovered_with_nominal_coverage():
    small, rng = simulated_perch(years=16, oldest=10), np.random.default_rng(1)
    priors = {"R0": sl.LogNormal(median=12_000, log_sd=0.3), "M": sl.LogNormal(median=0.1, log_sd=0.2)}
    curve = parts.Logistic(sl.Normal(6, 0.7), sl.LogNormal(median=3, log_sd=0.2))
    survey = parts.Index(small.survey, cv=0.15, q=sl.LogNormal(median=0.7, log_sd=0.3), time=0.5)
    data = [parts.Catch(small.catch), survey, parts.Ages(small.fishery_ages, ageing_error=small.ageing_error)]
    model = small.model(data=data, selectivity=curve, **priors)
    names, n = ["b_final", "depletion", "M", "q", "sigma_r", "f40", "recruits[1990]"], repeats(40, 300)
    draws = model.from_priors(2 * n, rng, feasible=True)[0]
    truths, ranks = sl.Posterior(model, draws, np.ones(len(draws["M"]))), []
    for i, theta in enumerate(model.join_theta(draws, np.arange(n))):
        fake = model.replace(data=model.new_data(theta, rng))
        post = sl.mcmc(fake, 300, 1, warmup=150, thin=1, seed=rng, check=False)
        true = [truths[name][i] for name in names]
        control = rank(post, "recruits[1990]", truths["recruits[1991]"][i])  # the wrong year class
        ranks.append([*(rank(post, name, x) for name, x in zip(names, true, strict=True)), control])
    ranks = np.array(ranks)
    coverage = np.mean(abs(ranks[:, :-1] - 0.5) < 0.45, axis=0)
    print(f"Coverage of 90% intervals: {dict(zip(names, coverage.round(3).tolist(), strict=True))}")
    print(f"Uniformity: p = {uniformity(ranks[:, :-1]):.2f}")
    assert uniformity(ranks[:, :-1]) > 0.01 and abs(coverage.mean() - 0.9) < 0.08
    assert uniformity(ranks[:, -1]) < 0.01
