"""SIR and MCMC: against conjugate posteriors, the grid, and calibration."""

import _thread
import signal
import threading

import numpy as np
import pytest
from calibration import rank, repeats, uniformity
from pytest import approx
from scipy import special, stats
from stocks import hake_model

import stocklab as sl
from stocklab.inference.samplers.diagnostics import pareto_k

pytestmark = pytest.mark.filterwarnings("error::stocklab.ConvergenceWarning")
METHODS = {
    "sir-prior": lambda model, **k: sl.sir(model, importance="prior", **k),
    "sir-t": lambda model, **k: sl.sir(model, importance="t", **k),
    "sir-adaptive": sl.sir,
    "metropolis": lambda model, **k: sl.mcmc(model, method="metropolis", **k),
    "hmc": lambda model, **k: sl.mcmc(model, method="hmc", **k),
}


def three(p, rate, mu, data):
    """Three unrelated experiments: 10 trials, a count in unit time, and one measurement."""
    return (
        data[0] * np.log(p)
        + (10 - data[0]) * np.log(1 - p)
        + data[1] * np.log(rate)
        - rate
        - 0.5 * (data[2] - mu) ** 2
    )


def slopes(p, rate, mu, data):
    return {"p": data[0] / p - (10 - data[0]) / (1 - p), "rate": data[1] / rate - 1, "mu": data[2] - mu}


def without_jacobian(p, rate, mu, data):
    """What a sampler would target if it forgot the Jacobian of ln(rate)."""
    return three(p, rate, mu, data) - np.log(rate)


def slopes_without_jacobian(p, rate, mu, data):
    return slopes(p, rate, mu, data + np.array([0, -1, 0]))


PRIORS = {"p": sl.Beta(2, 2), "rate": sl.Gamma(shape=2, rate=1), "mu": sl.Normal(0, 1)}
MODEL = sl.Model(three, data=np.array([3.0, 2, 1]), gradient=slopes, **PRIORS)
WRONG = MODEL.replace(loglik=without_jacobian, gradient=slopes_without_jacobian)
EXACT = {"p": stats.beta(5, 9), "rate": stats.gamma(4, scale=0.5), "mu": stats.norm(0.5, 0.5**0.5)}


@pytest.mark.parametrize("method", METHODS)
def test_conjugate_posteriors(method):
    more = {"draws": 5000} if "sir" not in method else {}
    post, wrong = (METHODS[method](model, seed=1, **more) for model in (MODEL, WRONG))
    for name, exact in EXACT.items():
        assert [post.mean(name), post.sd(name)] == approx(
            [exact.mean(), exact.std()], abs=0.045 * exact.std()
        )
        assert exact.cdf(post.interval(name)) == approx([0.025, 0.975], abs=0.007)
    assert wrong.mean("rate") != approx(2, abs=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_calibration(method):
    small = (
        {"draws": 2000, "resample": 200} if "sir" in method else {"draws": 200, "chains": 1, "warmup": 100}
    )

    def calibration(model, n):
        rng, ranks = np.random.default_rng(1), []
        for _ in range(n):
            truth = {name: prior.sample(1, rng)[0] for name, prior in PRIORS.items()}
            data = np.array(
                [rng.binomial(10, truth["p"]), rng.poisson(truth["rate"]), rng.normal(truth["mu"])]
            )
            post = METHODS[method](model.replace(data=data), seed=rng, check=False, **small)
            ranks.append([rank(post, name, x) for name, x in truth.items()])
        return uniformity(ranks)

    assert calibration(MODEL, repeats(70, 1000)) > 0.01 > calibration(WRONG, repeats(70, 1000))


@pytest.mark.parametrize("years", [5, 15, 24])
@pytest.mark.parametrize("K", [sl.Uniform(5e5, 5e6), sl.LogUniform(5e5, 5e6)], ids=["K", "logK"])
@pytest.mark.parametrize(
    "r", [sl.Uniform(0.01, 1), sl.LogNormal(median=0.4, log_sd=0.5)], ids=["flat", "informed"]
)
def test_grid_sir_and_mcmc_agree_on_hake(years, K, r):
    model = hake_model(years, r=r, K=K)
    exact, weighted, chains = sl.grid(model, 400), sl.sir(model, seed=1), sl.mcmc(model, 2000, seed=1)
    for name in ("r", "K", "q", "msy", "depletion"):
        errors = (
            exact.sd(name) * np.sqrt(1e-4 + 1 / weighted.diagnostics["ess"]),
            chains.summary(name)["mcse"].item(),
        )
        for post, error in zip((weighted, chains), errors, strict=True):
            assert post.mean(name) == approx(exact.mean(name), abs=4 * error)
            assert post.sd(name) == approx(exact.sd(name), rel=0.08)
    found, key = weighted.diagnostics, "log_marginal_likelihood"
    assert found[key] == approx(exact.diagnostics[key], abs=4 * found[f"{key}_se"] + 1e-3)


@pytest.mark.parametrize("importance", ["prior", "t", "adaptive"])
def test_marginal_likelihood_and_its_error(importance):
    exact = (
        special.betaln(5, 9) - special.betaln(2, 2) + np.log(special.gamma(4) / 2**4) - 0.25 - 0.5 * np.log(2)
    )
    runs = [
        sl.sir(MODEL, 5000, importance=importance, seed=seed, check=False).diagnostics for seed in range(20)
    ]
    z = np.array(
        [(run["log_marginal_likelihood"] - exact) / run["log_marginal_likelihood_se"] for run in runs]
    )
    assert abs(z.mean()) < 0.7 and 0.55 < z.std() < 1.5
    assert sl.sir(WRONG, seed=1, check=False).diagnostics["log_marginal_likelihood"] != approx(exact, abs=0.1)


def test_pareto_k_recovers_the_tail():
    for k in (0.2, 1.0):
        assert pareto_k(np.log(stats.genpareto(k).rvs(100_000, random_state=1))) == approx(k, abs=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_one_result_on_any_number_of_cores(method, monkeypatch):
    results = []
    for threads, seed in [("1", 1), ("3", 1), ("3", 2)]:
        monkeypatch.setenv("STOCKLAB_THREADS", threads)
        results.append(METHODS[method](MODEL, seed=seed, check=False)["p"])
    assert np.array_equal(results[0], results[1]) and not np.array_equal(results[1], results[2])


@pytest.mark.parametrize("method", ["metropolis", "hmc"])
def test_plain_python_gives_the_same_chain_and_adaptation_ends_with_warmup(method):
    fast, slow = (
        sl.mcmc(m, 60, 1, warmup=40, thin=1, method=method, seed=1, check=False)
        for m in (MODEL, MODEL.replace(compiled=False))
    )
    assert slow.mean("mu") == approx(fast.mean("mu"), abs=0.6)
    longer = sl.mcmc(MODEL, 600, 1, warmup=40, thin=1, method=method, seed=1, check=False)
    assert np.array_equal(longer["mu"][:60], fast["mu"])
    assert (
        longer.diagnostics["by_chain"].get("step_size", np.zeros(1))[0]
        == fast.diagnostics["by_chain"].get("step_size", np.zeros(1))[0]
    )


def test_both_modes_are_found():
    model = sl.Model(
        lambda x: np.log(np.exp(-8 * (x + 4) ** 2) + 3 * np.exp(-8 * (x - 4) ** 2)), x=sl.Uniform(-9, 9)
    )
    for post in (sl.sir(model, seed=1), sl.mcmc(model, seed=1)):
        assert post.probability(post["x"] > 0) == approx(0.75, abs=0.04)


def test_bad_runs_warn():
    with pytest.warns(sl.ConvergenceWarning, match="degenerate"):
        sl.sir(hake_model(), 2000, importance="prior", seed=1)
    with pytest.warns(sl.ConvergenceWarning) as caught:
        sl.mcmc(hake_model(), 30, seed=1)
    assert "effective sample size" in " ".join(str(w.message) for w in caught)
    funnel = sl.Model(
        lambda v, x: -v - 0.5 * x**2 * np.exp(-2 * v),
        gradient=lambda v, x: {"v": x**2 * np.exp(-2 * v) - 1, "x": -x * np.exp(-2 * v)},
        v=sl.Normal(0, 3),
        x=sl.Normal(0, 100),
    )
    with pytest.warns(sl.ConvergenceWarning) as caught:
        assert sl.mcmc(funnel, seed=1, acceptance=0.6).summary()["divergences"].min() > 0
    assert "divergence" in " ".join(str(w.message) for w in caught)


def test_stuck_chains_warn():
    noisy = sl.Model(lambda x: 1e3 * np.sin(1e15 * x) ** 2 * np.sin(3e14 * x), x=sl.Uniform(1, 2))
    with pytest.warns(sl.ConvergenceWarning) as caught:
        sl.mcmc(noisy, seed=1, thin=1)
    assert "disagree" in (text := " ".join(str(w.message) for w in caught)) and "stuck" in text


@pytest.mark.parametrize("method", [sl.sir, sl.mcmc, sl.mle])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: np.log(x), "NaN at x=-"),
        (lambda x: [0.0][int(x > 0)], "IndexError.* at x="),
        (lambda x: -np.inf, "zero at all.*x="),
    ],
)
def test_a_failing_likelihood_shows_the_values(method, function, message):
    with pytest.raises(sl.LikelihoodError, match=message):
        method(sl.Model(function, x=sl.Uniform(-1, 1)))


def test_a_wrong_or_missing_gradient_is_refused():
    with pytest.raises(sl.LikelihoodError, match="gradient for rate disagrees"):
        sl.mcmc(MODEL.replace(gradient=slopes_without_jacobian), seed=1)
    with pytest.raises(ValueError, match="gradient="):
        sl.mcmc(hake_model(), method="hmc")


def test_an_interrupt_stops_every_chain(request):
    # A process started in the background ignores Ctrl-C, unless it is told otherwise.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    sl.mcmc(MODEL, 10, check=False)
    before = threading.active_count()
    (timer := threading.Timer(1, _thread.interrupt_main)).start()
    with pytest.raises(KeyboardInterrupt):
        sl.mcmc(MODEL, 1000, thin=20_000, progress=False)  # minutes of work, if it were not stopped
    timer.join()
    assert threading.active_count() == before


def test_conversions():
    import arviz_stats

    post = sl.mcmc(hake_model(), seed=1)
    tree = post.to_arviz()
    assert tree.posterior["biomass"].sel(year=1988, chain=1).to_numpy() == approx(post.by_chain("b_final")[1])
    assert float(arviz_stats.rhat(tree, var_names=["K"])["K"]) == approx(post.summary().loc["K", "r_hat"])
    assert post.to_frame().loc[(1, 0), "K"] == post["K"][1000]
    assert "r_hat" not in sl.mcmc(hake_model(), 10, check=False).summary()
    assert float(sl.grid(hake_model(), 200).to_arviz().posterior["K"].mean()) == approx(3.005e6, rel=0.01)


def test_model_probabilities_and_their_decision_table():
    posts = {shape: sl.grid(hake_model(shape=shape), 300) for shape in ("schaefer", "fox")}
    rivals = sl.compare(posts, prior={"fox": 0.2, "schaefer": 0.8})
    evidence = {name: np.exp(post.diagnostics["log_marginal_likelihood"]) for name, post in posts.items()}
    assert rivals.probabilities["fox"] == approx(1 / (1 + 4 * evidence["schaefer"] / evidence["fox"]))
    table, alone = (
        sl.decision_table(x, sl.Quota(3e5), first_year=1989, years=5) for x in (rivals, posts["fox"])
    )
    assert table.outcomes["fox"].item() == alone.expected.item()
    assert table.probabilities.tolist() == rivals.probabilities.tolist()


def test_rivals_must_be_comparable():
    base = sl.grid(hake_model(), 150)
    for other, message in [
        (hake_model(sigma=None), "improper 1/x prior on sigma"),
        (hake_model(15), "different observations"),
    ]:
        with pytest.raises(ValueError, match=message):
            sl.compare({"a": base, "b": sl.grid(other, 300)})
    with pytest.raises(TypeError, match="no marginal likelihood"):
        sl.compare({"a": base, "b": base.resample(10)})


def test_arviz_gets_the_divergences():
    model = sl.Model(lambda x: -(x**2) / 2, x=sl.Uniform(-9, 9))
    post = sl.mcmc(model, 30, 2, warmup=50, method="hmc", seed=1, check=False)
    assert post.to_arviz()["sample_stats"]["diverging"].sizes == {"chain": 2, "draw": 30}
