"""The stochastic VPA against quadrature, enumeration and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from calibration import rank, repeats, uniformity
from cohorts import simulate, table
from scipy import stats

import stocklab as sl
from stocklab.course.stocks.simulated_cohorts import simulated_stock, virtala_catches
from stocklab.models.vpa.paper import cycle

PAPER = sl.StochasticVPA(virtala_catches(), M=0.1, n_first=sl.Uniform(0, 5e6))
QUADRATURE = {  # the mean and SD of N at age 1, F at age 1 and terminal F, by the terminal prior's mean
    0.1: [(1_109_000, 58_800), (0.1791, 0.0100), (0.1215, 0.0263)],
    0.2: [(987_900, 32_300), (0.2030, 0.0071), (0.2290, 0.0512)],
    0.4: [(923_200, 17_600), (0.2187, 0.0046), (0.4343, 0.1010)],
}
DIAGONAL = ["N[1, 1]", "F[1, 1]", "F[10, 10]"]


def draw(model, draws=1000, chains=2, warmup=200, seed=1, **options):
    return sl.mcmc(model, draws, chains, warmup=warmup, seed=seed, check=False, **options)


@pytest.mark.parametrize("mean", QUADRATURE)
def test_the_exact_sampler_matches_quadrature(mean):
    post = draw(PAPER.replace(terminal_f=sl.Gamma(mean=mean, cv=0.25)), 2000)
    for name, (expected, sd) in zip(DIAGONAL, QUADRATURE[mean], strict=True):
        assert post.mean(name) == pytest.approx(expected, abs=0.08 * sd)
        assert post.sd(name) == pytest.approx(sd, rel=0.07)
    if mean == 0.2:
        assert post.mean("F").loc[10, [1, 2, 5]].tolist() == pytest.approx([0.189, 0.198, 0.216], abs=0.004)


def test_the_papers_sampler_is_tuned_labelled_and_misses_the_quadrature():
    post = draw(PAPER, 1000, 1, 500, method="paper")
    rates = post.diagnostics["by_chain"].filter(like="acceptance")
    assert ((rates > 0.2) & (rates < 0.4)).all(axis=None) and "not exact" in post.method
    assert post.mean("F[10, 10]") < 0.19 and post.sd("F[10, 10]") > 0.07


def test_the_papers_step_1_alone_weights_the_ridge_by_its_height():
    """By quadrature, that gives a terminal F of 0.202. The rest of the bias comes from step 2."""
    data, rng, found = PAPER._cells.problem.data, np.random.default_rng(1), []
    data = data._replace(first=data.first[9:11].copy())  # the full cohort alone
    N, F, spread = np.zeros((1, 11)), np.zeros((1, 11)), np.zeros((3, 1, 11))
    N[0], F[0], spread[0] = np.round(1e6 * np.exp(-0.3 * np.arange(11))), 0.21, 1.5e5
    for _ in range(4000):
        cycle(data, N, F, spread, 0 * spread, rng, 5)
        found.append(F[0, 9])
    assert np.mean(found) == pytest.approx(0.202, abs=0.006) and np.std(found) < 0.06


def test_both_samplers_against_enumeration_of_a_tiny_cohort():
    """Two ages, and a bound on N that matters. Every N is summed over, and each F integrated."""
    C, M, most = (3, 2), 0.3, 14
    priors, F = (stats.gamma(2, scale=0.3), stats.gamma(4, scale=0.1)), np.arange(0.005, 6, 0.01)
    n, Z = np.arange(most + 1), F + M
    p = np.column_stack([np.exp(-Z), M / Z * (1 - np.exp(-Z)), F / Z * (1 - np.exp(-Z))])
    years = np.zeros((2, most + 1, most + 1, len(F)))  # by N, survivors and F
    for a in (0, 1):
        for N, left in ((i, j) for i in n for j in range(i - C[a] + 1)):
            years[a, N, left] = stats.multinomial.pmf([left, N - left - C[a], C[a]], N, p) * priors[a].pdf(F)
    joint = np.einsum("ijf,jkg->ijk", *years)
    mean_f = [np.einsum(f"ijf,jkg,{f}->", *years, F) / joint.sum() for f in "fg"]
    f, terminal_f = sl.Gamma(shape=2, rate=1 / 0.3), sl.Gamma(shape=4, rate=10)
    catch = table(np.array([[3.0, 1], [1, 2]]))
    model = sl.StochasticVPA(catch, M=M, f=f, terminal_f=terminal_f, n_first=sl.Uniform(0, most))

    def gap(post):
        counts = np.column_stack([post["N[1, 1]"], post["N[2, 2]"], post["n_next[3]"]])
        found = np.histogramdd(counts, [np.arange(most + 2) - 0.5] * 3)[0] / len(post)
        return abs(found - joint / joint.sum()).sum() / 2

    exact = draw(model, 4000, 10)
    assert exact.by_chain("F[2, 2]").std(axis=1).min() > 0.15  # no chain is trapped against the bound
    assert gap(exact) < 0.035 and gap(draw(model, 20_000, 1, method="paper")) > 0.07
    assert [exact.mean("F[1, 1]"), exact.mean("F[2, 2]")] == pytest.approx(mean_f, rel=0.015)


def test_a_fixed_terminal_f_leaves_only_the_counting_error():
    post, p = (
        draw(sl.StochasticVPA(table(np.full((1, 1), 2e6)), M=0.1, terminal_f=0.2, units=1000)),
        0.2 / 0.3 * -np.expm1(-0.3),
    )
    assert post.mean("N[1, 1]") == pytest.approx(2e6 / p, rel=1e-5)
    assert post.sd("N[1, 1]") == pytest.approx(np.sqrt(2e9 * (1 - p)) / p / 1000, rel=0.06)
    ratio = post["n_next[2]"] / (post["N[1, 1]"] - 2e6)
    survive = np.exp(-0.3) / (1 - p)
    assert ratio.std() == pytest.approx(np.sqrt(survive * (1 - survive) / (2e9 / p - 2e9)), rel=0.06)


SHAPE, EFFORT = (5, 3), np.array([1, 1.6, 2.2, 1.2, 0.7])
BASE = {"M": 0.2, "f": sl.Gamma(mean=0.4, cv=0.4), "terminal_f": sl.Gamma(mean=0.4, cv=0.3)}
BASE["n_first"] = sl.LogNormal(median=20_000, log_sd=0.6)
Q, SD, M_PRIOR = (sl.LogNormal(median=m, log_sd=s) for m, s in ((0.3, 0.3), (0.2, 0.3), (0.2, 0.4)))
SURVEY = {"survey_q": sl.LogNormal(median=0.01, log_sd=0.5), "sigma": SD}
EXTENSIONS = {
    "none": {},
    "effort": {"effort": EFFORT, "q": Q, "sigma_f": SD},
    "exact effort": {"effort": EFFORT, "q": Q, "sigma_f": 0},
    "survey": SURVEY,
    "one M": {"M": M_PRIOR},
    "M by cell": {"M": M_PRIOR, "m_by_cell": True},
    "Dirichlet": {"concentration": sl.LogNormal(median=60, log_sd=0.4)},
    "catch error": {"sigma_catch": SD},
}
EXTENSIONS["all"] = {k: x for name, e in EXTENSIONS.items() if name != "exact effort" for k, x in e.items()}


def from_the_prior(settings, rng):
    """Return catches, any surveys, and the truth, all drawn from the model with these settings."""

    def sample(name, *shape):
        x = settings.get(name, 0)
        return x.sample(int(np.prod(shape)), rng).reshape(shape)[()] if isinstance(x, sl.Prior) else x

    F = sample("f", *SHAPE)
    F[-1], F[:, -1] = sample("terminal_f", SHAPE[1]), sample("terminal_f", SHAPE[0])
    truth = {name: sample(name) for name in ("sigma_f", "concentration", "sigma_catch")}
    if "effort" in settings:
        q = sample("q", SHAPE[1])
        F, truth["q[2]"] = np.outer(EFFORT, q) * rng.lognormal(0, truth["sigma_f"], SHAPE), q[1]
    M = sample("M", *SHAPE) if "m_by_cell" in settings else sample("M")
    truth |= {"M_at_age[2, 2]": M[1, 1]} if np.ndim(M) else {"M": M} if settings["M"] is M_PRIOR else {}
    N, catch = simulate(rng, np.round(sample("n_first", *SHAPE)), F, M, truth["concentration"])
    truth["true_catch[2, 2]"], surveys = catch.loc[2, 2] * (truth["sigma_catch"] > 0), None
    if "survey_q" in settings:
        q, truth["sigma[s]"] = sample("survey_q", SHAPE[1]), sample("sigma")
        when = 0 if "concentration" in settings else 0.6  # the simulator does not return the Z that was felt
        index = q * N * np.exp(-when * (F + M)) * rng.lognormal(0, truth["sigma[s]"], SHAPE)
        surveys, truth["survey_q[s 1]"] = {"s": sl.Survey(table(index), when)}, q[0]
    truth |= {"N[2, 1]": N[1, 0], "N[5, 2]": N[4, 1], "F[3, 2]": F[2, 1], "F[5, 3]": F[4, 2]}
    reported = catch * rng.lognormal(0, truth["sigma_catch"], SHAPE)
    return reported, surveys, {name: x for name, x in truth.items() if x}


def in_use(settings):
    """Drop the priors for F where the effort takes their place."""
    return settings | (dict.fromkeys(("terminal_f", "f")) if "effort" in settings else {})


def ranks(settings, count, thin=4, **wrong):
    rng, found = np.random.default_rng(7), []
    for _ in range(count):
        catch, surveys, truth = from_the_prior(settings, rng)
        post = draw(
            sl.StochasticVPA(catch, surveys=surveys, **in_use(settings) | wrong), 100, 1, 150, rng, thin=thin
        )
        found.append({name: rank(post, name, x) for name, x in truth.items()})
    return pd.DataFrame(found)


@pytest.mark.parametrize("name", EXTENSIONS)
def test_every_extension_is_calibrated(name):
    count = repeats(30, 200)
    found = ranks(BASE | EXTENSIONS[name], count, thin=30 if name == "all" else 4)  # ranks need loose draws
    covered = (abs(found - 0.5) < 0.45).mean(axis=None)
    print(f"{name}: 90% intervals cover {covered:.3f}; p = {uniformity(found):.2f}")
    assert uniformity(found) > 0.005 and abs(covered - 0.9) < 0.45 / np.sqrt(count)


def test_exact_effort_fails_on_noisy_catches_and_says_so():
    settings = BASE | EXTENSIONS["effort"]
    found = ranks(settings | {"sigma_f": 0.2}, 20, sigma_f=0).drop(columns="sigma_f")
    assert uniformity(found) < 1e-4 and (abs(found - 0.5) < 0.45).mean(axis=None) < 0.4
    model = sl.StochasticVPA(
        from_the_prior(settings, np.random.default_rng(1))[0], **in_use(settings) | {"sigma_f": 0}
    )
    with pytest.warns(sl.ConvergenceWarning, match="stray .* far too narrow"):
        sl.mcmc(model, seed=1)


def test_the_priors_on_f_and_n_move_m_as_quadrature_says():
    """Along the ridge of large counts, each cohort's weight is a Jacobian times its priors."""
    model = PAPER.replace(M=sl.Gamma(mean=0.1, cv=0.5))
    M, last = np.linspace(0.001, 0.3, 300)[:, None], np.linspace(0.02, 0.8, 200)
    catches, log_weight = virtala_catches().iloc[0].to_numpy(), model.priors["M"].logpdf(M[:, 0])
    for C in [catches[:k] for k in range(1, 11)] + [catches[k:] for k in range(1, 10)]:
        N = C[-1] * (last + M) / last / -np.expm1(-last - M)
        weight = model.priors["terminal_f"].pdf(last) * N
        for c in C[-2::-1]:
            F = np.log1p(c / N * np.exp(-M / 2))  # Pope's approximation
            weight = weight * np.exp(-F) * 1e5 * np.exp(M / 2) / N  # the prior, and the Jacobian
            N = N * np.exp(F + M)
        log_weight += np.log(np.sum(weight * (N < 5e6), axis=1))
    expected = np.average(M[:, 0], weights=np.exp(log_weight - log_weight.max()))
    assert expected < 0.05 and draw(model, 500).mean("M") == pytest.approx(expected, rel=0.1)


def test_effort_with_the_default_priors_finds_the_stock():
    rng, effort = np.random.default_rng(1), np.array([1, 1.2, 1.6, 2, 2.2, 1.8, 1.2, 0.9, 0.8, 1])
    F = 0.15 * effort[:, None] * rng.lognormal(0, 0.15, (10, 10))
    N, catch = simulate(rng, 1e6 * np.exp(-0.3 * np.arange(10)) * rng.lognormal(0, 0.3, F.shape), F, 0.1)
    model, truth = sl.StochasticVPA(catch, M=0.1, effort=effort), np.sum(N * np.exp(-F - 0.1), axis=1)[-1]
    low, high = draw(model, 200).interval("n_next_total")
    assert low < truth < high < 2.5 * low
    assert draw(model.replace(n_first=sl.Uniform(0, 5e7)), 200).quantile("n_next_total", 0.025) > 2 * truth


def test_every_draw_balances_and_a_seed_gives_one_result(monkeypatch):
    stock = simulated_stock(1)[0].window(2018).replace(plus_group=True, surveys={})
    post = draw(model := sl.StochasticVPA(stock, terminal_f=sl.Gamma(mean=0.6, cv=0.2)), 50)
    N, C = post["N"], stock.catch_n.to_numpy()
    assert N.shape == post["F"].shape == (100, 8, 8) and post["n_next"].shape == (100, 7)
    assert (N[:, :-1, :6] - C[:-1, :6] > N[:, 1:, 1:7]).all() and np.allclose(N * 1000, np.round(N * 1000))
    np.testing.assert_allclose(
        post["n_next_total"], np.sum(N * np.exp(-post["F"] - 0.2), axis=2)[:, -1], rtol=0.01
    )
    np.testing.assert_allclose(post.mean("ssb"), sl.vpa(stock, terminal_f=0.6, oldest_f=0.6).ssb, rtol=0.12)
    monkeypatch.setenv("STOCKLAB_THREADS", "1")
    np.testing.assert_array_equal(draw(model, 50)["N"], N)
    retro = sl.retrospective(
        model.replace(surveys=stock.surveys), 1, method=sl.mcmc, draws=20, warmup=20, check=False
    )
    assert list(retro.estimates.columns) == [2025, 2024]


def test_units_are_printed_and_the_default_bound_scales_with_the_catches():
    small, large = (sl.StochasticVPA(virtala_catches() / k, M=0.1, units=k) for k in (1000, 1))
    assert "one unit of catch to be 1,000" in repr(small) and "one unit of catch to be 1 " in repr(large)
    assert large.priors["n_first"].high == 1000 * small.priors["n_first"].high
    np.testing.assert_allclose(1000 * draw(small, 20)["N"], draw(large, 20)["N"])


@pytest.mark.parametrize("method", ["exact", "paper"])
def test_zero_catches_give_no_nan(method):
    catch = virtala_catches(6, 4)
    catch.loc[3], catch.loc[1:2, 1] = 0, 0
    for data in (catch, catch.loc[:3]):
        post = draw(sl.StochasticVPA(data, M=0.1), 100, method=method)
        assert np.isfinite(post["N"] + post["F"]).all() and (post["N"] >= data.to_numpy()).all()
    assert draw(sl.StochasticVPA(catch, M=0.1), 100).mean("F[3, 2]") < 1e-4


def test_doubtful_results_warn():
    catch = virtala_catches(3, 3)
    with pytest.warns(sl.ConvergenceWarning, match="upper bound of n_first"):
        sl.mcmc(sl.StochasticVPA(catch, M=0.1, terminal_f=sl.Gamma(mean=0.2, cv=1)), seed=1)
    catch.loc[3, 2] = 0
    with pytest.warns(sl.ConvergenceWarning, match="last catch is zero for the cohort aged 1 in 2"):
        sl.mcmc(sl.StochasticVPA(catch, M=0.1), seed=1)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"n_first": sl.Uniform(0, 6e5)}, sl.DataError, "at most 600,000.*aged 1 in 1 yielded .* 633,47"),
        ({"data": virtala_catches() / 1e5}, sl.DataError, "units=1000"),
        ({"data": virtala_catches().drop(4)}, sl.DataError, "missing for 4"),
        ({"n_first": 1e6}, TypeError, "n_first needs a prior"),
        ({"sigma_f": 0.1}, TypeError, "without effort="),
        ({"effort": [1, 2]}, sl.DataError, "Series by year"),
        ({"effort": np.arange(10)}, sl.DataError, "zero despite a catch"),
        ({"effort": {1: 1.0}, "sigma_f": 0}, sl.DataError, "every year"),
        ({"effort": np.ones(10), "sigma_f": 0, "sigma_catch": 0.1}, ValueError, "cannot be combined"),
        ({"m_by_cell": True}, TypeError, "must be a prior"),
        ({"concentration": 50, "M": 0}, ValueError, "M above 0"),
        ({"terminalf": 0.2}, TypeError, "Did you mean 'terminal_f'"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        PAPER.replace(**changes)


def test_methods_that_do_not_apply_say_so():
    for method in (sl.mle, sl.sir):
        with pytest.raises(TypeError, match="only sl.mcmc"):
            method(PAPER)
    with pytest.raises(ValueError, match="paper's model"):
        sl.mcmc(PAPER.replace(sigma_catch=0.1), method="paper")
    with pytest.raises(sl.LikelihoodError, match="No history of the cohort"):
        sl.mcmc(PAPER.replace(f=sl.Uniform(3, 4), terminal_f=0.2))


def test_simulated_catches_are_binomial_about_the_catch_equation():
    catch = PAPER.simulate(1, N=1e6, F=0.2).catch_n.to_numpy()
    chance = np.exp(-0.3 * np.minimum(*np.indices(catch.shape))) * 2 / 3 * -np.expm1(-0.3)
    z = ((catch - 1e6 * chance) / np.sqrt(1e6 * chance * (1 - chance))).ravel()
    assert stats.kstest(z, "norm").pvalue > 0.01
    assert abs(PAPER.simulate(1, N=1e6, F=0.21).catch_n.iloc[0, 0] - 1e6 * chance[0, 0]) > 2000  # control
