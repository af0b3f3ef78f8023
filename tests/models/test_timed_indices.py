"""Indices timed within the year or after the last catch, and error on recruits alone, against plain NumPy."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import stocklab as sl
from stocklab.inference.definition.density import Density
from stocklab.models.state_space.hamiltonian import plain_coordinates

pytestmark = pytest.mark.filterwarnings("ignore:.*was observed during:stocklab.DataWarning")

T, N = 9, np.nan
BASE = sl.load("albacore").iloc[: T + 1].assign(index2=[N, 5, 4, N, N, 3, 2.5, 3, N, 2], index2_cv=0.2)
LATE = BASE.assign(catch=[*BASE["catch"][:-1], N])
TABLES = {
    "late": LATE,
    "timed": BASE.iloc[:-1].assign(index_timing=np.linspace(0.1, 0.9, T)),
    "both": LATE.assign(index_timing=0.0, index2_timing=0.6),
}
ERRORS = {"q": [0.22, 0.015], "sigma": [0.15, 0.1]}
GROWTH = {"R": 40, "M": 0.3, "rho": 0.8, "omega": 0.4}
MODELS = {
    "schaefer": (sl.SurplusProduction, {"r": 0.3, "K": 280, "deplete": 0.9}, {}),
    "delay": (sl.DelayDifference, GROWTH, {}),
    "recruits": (sl.DelayDifference, GROWTH, {"error_on": "recruitment"}),
    "recruits, untied": (sl.DelayDifference, GROWTH | {"K": 250}, {"error_on": "recruitment"}),
}
each_table = pytest.mark.parametrize("table", TABLES)
each_model = pytest.mark.parametrize("kind", MODELS)


def build(kind, table, sd, free=()):
    make, values, options = MODELS[kind]
    values = values | {"sigma_process": sd}
    settings = {k: sl.LogNormal(median=x, log_sd=0.1) if k in free else x for k, x in values.items()}
    errors = {name: dict(zip(("index", "index2"), x, strict=True)) for name, x in ERRORS.items()}
    return make(TABLES[table], **settings, **errors, **options), {k: values[k] for k in free}


def plain_history(kind, table, eta, sd):
    """Return biomasses, year last. The delay-difference stock is followed as numbers and weights."""
    v, C = MODELS[kind][1], TABLES[table]["catch"].ffill().to_numpy()
    if kind == "schaefer":
        B = [v["deplete"] * v["K"] * np.exp(eta[..., 0])]
        for t in range(eta.shape[-1] - 1):
            B.append((B[t] + v["r"] * B[t] * (1 - B[t] / v["K"]) - C[t]) * np.exp(eta[..., t + 1]))
        return np.stack(B, axis=-1)
    s0, rho, omega, R = np.exp(-v["M"]), v["rho"], v["omega"], v["R"]
    first = v.get("K", R * (1 - rho * omega * s0) / ((1 - s0) * (1 - rho * s0)))
    recruits = R * np.exp(eta - sd**2 / 2) if "recruits" in kind else R + 0 * eta
    luck = 1 + 0 * eta if "recruits" in kind else np.exp(eta)
    B = [(first + recruits[..., 0] - R) * luck[..., 0]]
    a_year_ago = s0 * first * luck[..., 0] + omega * recruits[..., 0]  # what today's fish then weighed
    for t in range(eta.shape[-1] - 1):
        s = s0 * (1 - C[t] / B[t])
        B.append((s * (B[t] + rho * (B[t] - a_year_ago)) + recruits[..., t + 1]) * luck[..., t + 1])
        a_year_ago = s * B[t] + omega * recruits[..., t + 1]
    return np.stack(B, axis=-1)


def plain_predictions(table, B):
    data, x = TABLES[table], np.log(np.concatenate([B, B[..., -1:]], axis=-1))
    for column, q in zip(("index", "index2"), ERRORS["q"], strict=True):
        f = np.asarray(data.get(f"{column}_timing", 0))
        yield column, np.log(q) + (1 - f) * x[..., : len(data)] + f * x[..., 1 : len(data) + 1]


def plain_loglik(table, B):
    sds = {"index": 0.15, "index2": np.sqrt(0.1**2 + np.log1p(0.2**2))}
    return sum(
        np.nansum(stats.norm.logpdf(np.log(TABLES[table][column].to_numpy()), mean, sds[column]), axis=-1)
        for column, mean in plain_predictions(table, B)
    )


def states(table):
    return T + 1 + (table == "both")


def exact(kind, table, sd, n=100_000):
    """Return the log-likelihood, and weighted histories, by drawing the process errors from their prior."""
    B = plain_history(kind, table, np.random.default_rng(1).normal(0, sd, (n, states(table))), sd)
    logs = plain_loglik(table, B := B[(B > 0).all(axis=1)])
    return special.logsumexp(logs) - np.log(n), B, special.softmax(logs)


def size(kind):
    return 0.5 if "recruits" in kind else 0.05


@each_table
@pytest.mark.parametrize("kind", ["schaefer", "delay"])
def test_without_process_error(kind, table):
    model, B = build(kind, table, 0)[0], plain_history(kind, table, np.zeros(T + 2 - (table == "timed")), 0)
    assert model.loglik() == pytest.approx(plain_loglik(table, B))
    found, residuals = model.evaluate(), model.residuals()
    assert np.allclose([*found["biomass"], found["b_next"]], B[: T + 1])
    for column, mean in plain_predictions(table, B):
        assert np.allclose(residuals[column], np.log(TABLES[table][column]) - mean, equal_nan=True)
    closed = model.replace(q=None)
    best = closed.evaluate()["q"]
    assert closed.loglik() == pytest.approx(model.loglik(q=best.to_numpy()))
    assert best["index"] == pytest.approx(0.22 * np.exp(residuals["index"].mean()))


def test_the_fast_kernels_fit_a_late_survey():
    model = sl.SurplusProduction(LATE[["catch", "index"]], K=280, deplete=0.9, q=0.22, sigma=0.15)
    B = plain_history("schaefer", "late", np.zeros(T + 1), 0)
    expected = stats.norm.logpdf(np.log(LATE["index"] / (0.22 * B)), 0, 0.15).sum()
    assert model.loglik(r=0.3) == pytest.approx(expected)
    assert np.allclose(model.target(integrate=False).loglik(np.full((200, 1), 0.3)), expected)


@each_table
@each_model
def test_laplace_against_a_dense_hessian_and_the_exact_integral(kind, table):
    sd, S = size(kind), states(table)

    def joint(eta):
        return plain_loglik(table, plain_history(kind, table, eta, sd)) + stats.norm.logpdf(eta, 0, sd).sum(
            -1
        )

    steps, signs = 1e-3 * sd * np.eye(S), [(a, b) for a in (1, -1) for b in (1, -1)]
    top = optimize.minimize(
        lambda e: -joint(e), np.zeros(S), jac=lambda e: (joint(e - steps) - joint(e + steps)) / (2e-3 * sd)
    ).x
    H = -sum(a * b * joint(top + a * steps[:, None] + b * steps) for a, b in signs) / (2e-3 * sd) ** 2
    found = build(kind, table, sd)[0].loglik()
    assert found == pytest.approx(joint(top) - np.linalg.slogdet(H / (2 * np.pi))[1] / 2, abs=1e-4)
    error = found - exact(kind, table, sd, 30_000)[0]  # a sum of lognormal recruitments is less nearly normal
    assert abs(error) < (0.2 if "recruits" in kind else 0.05)


@each_model
def test_the_samplers_gradient(kind):
    names = [*MODELS[kind][1], "sigma_process"]
    model, values = build(kind, "both", size(kind), names)
    model = model.replace(q=None, sigma=sl.Uniform(0, 1))
    own = plain_coordinates(target := model.target(integrate=True), True).density().target
    z = Density(target).to_z(model.theta_at(values | ERRORS)[None, target.free])[0]
    w = np.r_[z, np.random.default_rng(1).normal(size=T + 2)]
    own.gradient(own.expand(w), own.data, gradient := 0 * own.theta)
    up, down = (
        np.array([own.gradient(own.expand(w + h), own.data, 0 * own.theta) for h in sign * np.eye(len(w))])
        for sign in (1e-6, -1e-6)
    )
    assert np.allclose(gradient[: len(w)], (up - down) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", ["schaefer", "delay", "recruits"])
@pytest.mark.parametrize("method", ["hmc", "gibbs", "sir"])
def test_the_posterior_of_the_biomasses(kind, method):
    _, B, weights = exact(kind, "both", size(kind))
    mean, name = weights @ B, next(iter(MODELS[kind][1]))
    sd, value = np.sqrt(weights @ (B - mean) ** 2), MODELS[kind][1][name]
    model = build(kind, "both", size(kind))[0].replace(**{name: sl.Uniform(0.9999 * value, 1.0001 * value)})
    if method == "sir":
        post = sl.sir(model, 1000, resample=4000, importance="prior", seed=1, check=False)
    else:
        post = sl.mcmc(model, 3000, 1, method=method, thin=3 if method == "hmc" else 30, seed=1, check=False)
    found = np.c_[post["biomass"], post["b_next"], post["b_assumed"]]
    assert np.abs((found.mean(axis=0) - mean) / sd).max() < 0.15
    assert np.allclose(found.std(axis=0), sd, rtol=0.15)
    _, B, weights = exact(kind, "timed", size(kind))  # the control: other data give another posterior
    assert np.abs((found.mean(axis=0)[:-1] - weights @ B) / sd[:-1]).max() > 0.15


@pytest.mark.parametrize(
    ("kind", "sd"), [("schaefer", 0), ("delay", 0), ("schaefer", 0.05), ("recruits", 0.5)]
)
@each_table
def test_the_checks_and_the_advice(kind, sd, table):
    model, _ = build(kind, table, sd, ["r" if kind == "schaefer" else "R"])
    data, fit, last = TABLES[table], sl.mle(model), BASE.index[T - 1]
    assert sl.check_residuals(fit).residuals.count().tolist() == data[["index", "index2"]].count().tolist()
    assert sl.status(fit).years[-1] == last == fit["biomass"].index[-1]
    simulated = model.simulate(seed=1, **{name: fit[name] for name in model.priors})
    assert simulated[data.columns].isna().equals(data.isna())
    assert len(sl.bootstrap(fit, 3, seed=1, check=False)) == 3
    future = sl.project(fit, sl.Quota(10), first_year=last + 1, years=2, seed=1)
    assert future["biomass_path"][0, 0] == fit["b_next"]  # observed, so it gets no second error
    peel = sl.retrospective(model, 2).results[2].model
    assert (peel.years[-1], peel.data.index[-1]) == (last - 2, data.index[-3])
    guess = sl.hindcast(model, 1).predictions.loc["index", data.index[-1]]
    hidden = data.ffill().assign(**{c: [*data[c][:-1], N] for c in ("index", "index2")})
    plain = sl.mle(model.replace(data=hidden))
    expected = np.exp(plain.model.observations().predict(plain._draws, np.arange(1))[0][0, 0, -1])
    assert guess["predicted"] == pytest.approx(expected, rel=1e-4)


def test_the_plots_reach_the_late_survey():
    post = sl.grid(build("schaefer", "both", 0.05, ["r"])[0], 40)
    for ax in (sl.plots.fit(post), sl.plots.predictive(sl.posterior_predictive(post, replicates=20, seed=1))):
        assert int(ax.lines[0].get_xdata()[-1]) == BASE.index[-1]


def test_an_assumed_catch_is_stated():
    with pytest.warns(sl.DataWarning, match=r"index2 was observed during 1976.* 17\.5 a year.*index2_timing"):
        sl.mle(build("schaefer", "both", 0, ["r"])[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        unseen = TABLES["both"].assign(index2=[*BASE["index2"][:-1], N])
        sl.mle(build("schaefer", "both", 0, ["r"])[0].replace(data=unseen))


def test_recruitment_error_leaves_an_unfished_stock_unfished():
    still = pd.DataFrame({"catch": 0.0, "index": 1.0}, range(1990, 2030))
    model = sl.DelayDifference(still, R=sl.Uniform(9.99, 10), M=0.6, q=1 / 49, sigma=10, sigma_process=0.8)
    fit = sl.mode(model.replace(error_on="recruitment"), check=False)
    assert fit["depletion"] == pytest.approx(1, abs=0.01)  # the most probable errors would give 0.73
    post = sl.sir(fit.model, 100, resample=4000, importance="prior", seed=1, check=False)
    end = sl.project(post, sl.Quota(0), first_year=2030, years=30, seed=1)["depletion"]
    s, ages = np.exp(-0.6), np.arange(200)
    share = (ages + 1) * s**ages * (1 - s) ** 2  # of the biomass at each age
    assert end.mean() == pytest.approx(1, abs=0.02)
    assert end.std() == pytest.approx(np.sqrt(np.expm1(0.8**2) * share @ share), rel=0.06)


@pytest.mark.parametrize("kind", ["recruits", "recruits, untied"])
def test_a_projection_continues_the_recruits_history(kind):
    post = sl.mcmc(build(kind, "late", 0.5, ["R"])[0], 20, 1, warmup=50, seed=1, check=False)
    for t in (0, 4):
        stock = post.model.dynamics().stock(post.draws, BASE.index[t], np.random.default_rng(1))
        stock.fish(np.full(20, BASE["catch"].iloc[t]), np.random.default_rng(1))
        real = post["R"] * np.exp(post["process_error"][:, t + 1] - 0.125)
        assert np.allclose(stock.biomass - stock.recruits, post["biomass"][:, t + 1] - real)


def test_a_model_prints_what_its_error_implies():
    model = sl.DelayDifference(sl.load("albacore"), sigma_process=0.1)
    assert "carried forward as growth" in (note := model.footnotes()[-1])
    assert float(note.split("SD ")[1][:4]) == pytest.approx(1, abs=0.1)
    assert "carried" not in repr(model.replace(error_on="recruitment"))
    with pytest.raises(ValueError, match="sigma_process=0.5"):
        sl.DelayDifference(sl.load("albacore"), error_on="recruitment")
