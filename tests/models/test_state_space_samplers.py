"""The state-space samplers against other programs, brute force, simulated stocks and real ones."""

import numpy as np
import pandas as pd
import pytest
from calibration import rank, repeats, uniformity
from scipy import stats
from stocks import albacore_model, reference_model, validation

import stocklab as sl
from stocklab._fields import blank
from stocklab.inference.definition.density import Density
from stocklab.inference.results.sample import weighted_quantile
from stocklab.inference.samplers.chains import Sampler, Settings, run_chains
from stocklab.inference.samplers.diagnostics import chain_statistics
from stocklab.inference.samplers.hmc import hmc_chain
from stocklab.inference.samplers.leapfrog import STATE, plan

pytestmark = pytest.mark.filterwarnings("error::stocklab.ConvergenceWarning")
VAGUE, PROCESS = sl.Uniform(0, 0.4), sl.LogNormal(median=0.1, log_sd=0.7)
#: The mean, SD, and 2.5% and 97.5% points on which JAGS, NumPyro and nutpie agree.
REFERENCE = {
    "K": (2369.4, 820.0, 1050, 3889),
    "R": (344.9, 95.6, 206.1, 555.0),
    "q": (5.589, 2.133, 2.777, 10.61),
    "b_final": (1312.2, 490.3, 582, 2372),
}


def matches_reference(post):
    table = post.summary(*REFERENCE)[["mean", "sd", "2.5%", "97.5%"]].to_numpy()
    expected = np.array(list(REFERENCE.values()))
    return np.all(abs(table - expected) < expected[:, 1:2] * [0.015, 0.015, 0.04, 0.06])


def test_the_reference_posterior():
    assert matches_reference(sl.mcmc(reference_model(), 25_000, seed=1, check=False))
    nearly_fixed = reference_model(sigma=sl.Uniform(0.0999, 0.1001))  # so sampled in the other coordinates
    assert matches_reference(sl.mcmc(nearly_fixed, 25_000, thin=1, seed=1, check=False))
    assert not matches_reference(
        sl.mcmc(reference_model(K=sl.Uniform(400, 3900)), 25_000, seed=1, check=False)
    )


def test_tails_and_squares_mix_as_well_as_means():
    post = sl.mcmc(reference_model(), 5000, thin=1, seed=1, check=False)
    squares = {f"{name}²": (post[name] - post.mean(name)) ** 2 for name in REFERENCE}
    worth = chain_statistics({name: post[name] for name in REFERENCE} | squares, 4) / len(post)
    assert worth["ess_bulk"].min() > 0.45 and worth["ess_tail"][list(REFERENCE)].min() > 0.5


@pytest.mark.parametrize("length", [2, np.pi, 2 * np.pi])
def test_a_rotating_path_seldom_ends_as_far_out_as_it_began(length):
    state, rng = blank(STATE), np.random.default_rng(1)
    state.rotate, state.step, state.length = 1, 1, length
    angles = np.array([np.prod(plan(state, rng)) for _ in range(2000)])
    assert angles.mean() == pytest.approx(length, rel=0.03) and np.mean(np.cos(angles) ** 2) < 0.65


def test_albacore_matches_meyer_and_millar():
    post = sl.mcmc(albacore_model(), 5000, seed=1, check=False)
    means = [post.mean(name) for name in ("K", "r", "q", "msy", "b_next")]
    assert np.allclose(means, [279.8, 0.293, 0.2389, 19.26, 83.97], rtol=0.04)  # as printed
    assert np.allclose(means, [274.5, 0.300, 0.243, 19.40, 82.1], rtol=0.012)  # by another program


def test_bounds_and_inseparable_errors_are_pointed_out():
    shown = repr(sl.mcmc(reference_model(), seed=1))
    assert "K is pressed against its prior's upper bound, 4,000" in shown and "separate" not in shown
    assert not sl.mcmc(reference_model(q=9.39), seed=1).notes
    assert "do little to separate" in repr(sl.mcmc(reference_model(sigma=VAGUE, sigma_process=VAGUE), seed=1))
    assert "pressed" not in repr(sl.mcmc(albacore_model(), seed=1))
    with pytest.warns(sl.ConvergenceWarning, match="R is piled up against its prior's upper bound, 200"):
        sl.mcmc(reference_model(q=9.39, R=sl.Uniform(0, 200)), seed=1)

    years = pd.DataFrame({"catch": 50.0, "index": 1.0, "index2": 1.0}, range(100))
    two = reference_model(data=years, q=1, sigma=VAGUE, sigma_process=VAGUE)
    data = two.simulate(1, K=1000, R=200, sigma=0.1, sigma_process=0.1)
    assert not sl.mcmc(two.replace(data=data), seed=1).notes


def test_the_papers_sampler_is_right_with_q_frozen_and_stalls_with_it_free():
    frozen = reference_model(q=9.39)
    gibbs = sl.mcmc(frozen, 2000, 2, thin=50, method="gibbs", seed=1, check=False)
    default = sl.mcmc(frozen, 5000, seed=1, check=False)
    for name in ("K", "R", "biomass[1934]", "biomass[1935]", "biomass[1958]", "b_final"):
        assert abs(gibbs.mean(name) - default.mean(name)) < 0.15 * default.sd(name)
        assert gibbs.sd(name) == pytest.approx(default.sd(name), rel=0.08)
    with pytest.warns(sl.ConvergenceWarning):
        stalled = sl.mcmc(reference_model(), 500, thin=20, method="gibbs", seed=1)
    assert stalled.summary().loc["q", "ess_bulk"] < 20
    with pytest.raises(ValueError, match="needs process error"):
        sl.mcmc(reference_model(sigma_process=0), method="gibbs")


@pytest.mark.parametrize("method", ["hmc", "gibbs"])
def test_a_seed_gives_one_result_on_any_number_of_cores(method, monkeypatch):
    runs = []
    for threads in "12":
        monkeypatch.setenv("STOCKLAB_THREADS", threads)
        runs.append(sl.mcmc(albacore_model(), 3000, 2, warmup=200, method=method, seed=1, check=False))
    assert np.array_equal(runs[0]["biomass"], runs[1]["biomass"])


def test_sds_and_tails_in_two_funnels_match_brute_force():
    """Six years leave both SDs free to vanish and K with a long tail, yet importance sampling works."""
    data = pd.DataFrame({"catch": [20, 35, 40, 10, 5, 20], "index": [1.0, 1.1, np.nan, 0.55, 0.75, 0.6]})
    priors = dict(r=sl.LogUniform(0.05, 1), K=sl.LogUniform(50, 5000), sigma=VAGUE, sigma_process=VAGUE)
    rng, n, y = np.random.default_rng(1), 1_000_000, np.log(data["index"].to_numpy())
    v = {name: prior.sample(n, rng) for name, prior in priors.items()}
    F, z, process, from_index = v["K"], [], 1, np.arange(n) % 2 == 1
    errors = v["sigma"] * rng.standard_normal((6, n))
    with np.errstate(all="ignore"):  # half the histories follow the dynamics, and half the index
        for t, C in enumerate(data["catch"]):
            x = np.log(F) + v["sigma_process"] * rng.standard_normal(n)
            if z and not np.isnan(y[t]):
                x = np.where(from_index, y[t] - z[0] + errors[t] - errors[0], x)
                process = process * stats.norm.pdf(x, np.log(F), v["sigma_process"])
            z, B = z if np.isnan(y[t]) else [*z, y[t] - x], np.exp(x)
            F = B + v["r"] * B * (1 - B / v["K"]) - C
            F[~(F > 0)] = np.nan
        seen = (
            np.exp(-2.5 * np.var(z, axis=0) / v["sigma"] ** 2) / (2 * np.pi * v["sigma"] ** 2) ** 2 / 5**0.5
        )
        w = np.nan_to_num(1 / (1 / seen + 1 / process)) * (F > 0)
    assert w.sum() ** 2 / (w @ w) > 10_000
    post = sl.mcmc(sl.SurplusProduction(data, **priors), 10_000, seed=1, check=False)
    levels = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    for name, x in (v | {"b_final": np.nan_to_num(B)}).items():
        cuts = weighted_quantile(x, w, levels)
        below = np.mean(post[name][:, None] < cuts, axis=0)
        assert np.all(abs(below - levels) < 0.05 * np.sqrt(levels * (1 - levels))), name
        assert post.sd(name) == pytest.approx(np.sqrt(np.cov(x, aweights=w)), rel=0.05)


def test_retries_and_rotation_sample_a_funnel_that_plain_paths_miss():
    def loglik(v, a, b):
        return -v - np.exp(-v) * (a * a + b * b) / 2 + (a * a + b * b) / 2e6

    def gradient(v, a, b):
        pull = 1e-6 - np.exp(-v)
        return {"v": np.exp(-v) * (a * a + b * b) / 2 - 1, "a": a * pull, "b": b * pull}

    model = sl.Model(loglik, gradient=gradient, v=sl.Normal(0, 2), a=sl.Normal(0, 1e3), b=sl.Normal(0, 1e3))
    density, rngs = Density(model.target(integrate=True)), np.random.default_rng(1).spawn(4)

    def neck(**options):
        def chain(rng, settings):
            return hmc_chain(density, rng, settings, np.full(3, 0.1), np.eye(3), **options)

        results = run_chains(Sampler("", chain, None), Settings(1000, 20_000, 5, 0.7), rngs, False)
        return np.mean([result.rows[:, 0] < -4 for result in results]) / stats.norm.cdf(-2)

    assert neck() < 0.7
    assert neck(retries=3) == pytest.approx(1, abs=0.2)
    assert neck(retries=3, centre=np.zeros(3)) == pytest.approx(1, abs=0.2)


def calibration_models():
    years = pd.DataFrame({"catch": 30 + 20 * np.sin(np.arange(20) / 3), "index": 1.0})
    two = years.assign(index2=[1, np.nan] * 10, index2_cv=np.linspace(0.1, 0.3, 20))
    q, wide = sl.LogUniform(0.1, 10), sl.LogUniform(100, 20_000)
    free = dict(q=q, sigma=VAGUE, sigma_process=sl.Uniform(0, 0.25))
    return {
        "free variances": sl.DelayDifference(
            two, M=0.3, rho=0.8, omega=0.4, R=sl.LogUniform(15, 150), **free
        ),
        "long tails": sl.SurplusProduction(years, r=sl.LogUniform(0.05, 1), K=wide, **free),
        "long tails, fixed variances": sl.DelayDifference(
            years,
            M=0.6,
            K=sl.LogNormal(median=400, log_sd=1),
            R=sl.LogNormal(median=80, log_sd=1),
            q=q,
            sigma=0.1,
            sigma_process=0.1,
        ),
    }


@pytest.mark.parametrize("case", ["free variances", "long tails", "long tails, fixed variances"])
def test_calibration(case):
    model, rng, n = calibration_models()[case], np.random.default_rng(1), repeats(100, 1000)
    truths, names = sl.prior_predictive(model, 5 * n, seed=1), [*model.priors, "b_final"]
    expected, sd = model.observations().predict(truths.draws, np.arange(n))
    observed = np.exp(expected + sd * rng.standard_normal(expected.shape) + model.observations().logs)
    ranks = []
    for k, indices in enumerate(observed):
        data = model.data.assign(**dict(zip(model.indices, indices, strict=True)))
        post = sl.mcmc(model.replace(data=data), 300, 1, warmup=400, seed=k, check=False)
        ranks.append([rank(post, name, truths[name][k]) for name in names])
    outside = np.mean(abs(np.array(ranks) - 0.5) > 0.475)
    print(f"{case}: p = {uniformity(ranks):.2f}; 95% intervals cover {1 - outside:.1%}")
    assert uniformity(ranks) > 0.005 and abs(outside - 0.05) < 0.4 / np.sqrt(n)
    assert uniformity(stats.norm.cdf(stats.norm.ppf(ranks) / 0.65)) < 0.005  # as if the SDs were too small


def test_yellowfin_converges():
    data = pd.read_csv(validation("series/yellowfin.csv")).rename(columns={"cpue": "index"})
    papers = dict(M=0.6, K=sl.Uniform(4e5, 4e6), R=sl.Uniform(0, 2e6))
    for kind, settings in [
        (sl.DelayDifference, papers),
        (sl.DelayDifference, {"M": 0.6}),
        (sl.SurplusProduction, {}),
    ]:
        found = sl.mcmc(model := kind(data, sigma_process=PROCESS, **settings), seed=1).diagnostics
        print(
            model.heading(),
            *model.priors,
            [found[k] for k in ("r_hat", "ess_bulk", "ess_tail", "divergences")],
        )
        assert found["r_hat"] < 1.01 and found["ess_tail"] > 400 and not found["divergences"]


def test_sablefish_converges_and_follows_noaas_trend():
    def read(name):
        return pd.read_csv(validation(f"sablefish/{name}.csv"), index_col=0)

    data = read("indices").reindex((catch := read("catch")["catch_t"] / 1e3).index).assign(catch=catch)
    weight = read("biology")[["weight_male_kg", "weight_female_kg"]].mean(axis=1).to_numpy()
    rho, gain = np.polyfit(weight[:-1], weight[1:], 1)
    model = sl.DelayDifference(
        data,
        indices=["domestic_ll_rpw", "coop_ll_rpw", "goa_trawl", "japan_cpue"],
        M=0.1143,
        rho=rho,
        omega=(weight[0] - gain) / rho / weight[0],
        sigma_process=PROCESS,
    )
    noaa = read("assessment_2024")["biomass_kt"]
    for q in (None, {"domestic_ll_rpw": sl.LogNormal(median=6.38, log_sd=0.3)}):
        post = sl.mcmc(model.replace(q=q), seed=1)
        ours = post.quantile("biomass", 0.5)
        trends = pd.DataFrame({"ours": ours, "NOAA": noaa}).apply(lambda x: x / x.mean())
        print(post, trends.iloc[[0, 10, 18, 25, 35, 45, 55, 60, 63]].round(2), ours.mean(), noaa.mean())
        print(
            model.parameters, post.diagnostics["r_hat"], post.diagnostics["ess_bulk"], np.log(trends).corr()
        )
        assert np.log(trends).corr().iloc[0, 1] > 0.85
