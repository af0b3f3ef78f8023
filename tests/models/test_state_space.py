"""The state-space kernels against plain NumPy and finite differences, and the methods that use Laplace."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats
from stocks import albacore_model, reference_model

import stocklab as sl
from stocklab._elementwise import exp_each, log_each
from stocklab._fields import fields
from stocklab.inference.definition.density import Density
from stocklab.models.state_space.hamiltonian import plain_coordinates
from stocklab.models.state_space.joint import ROWS, Work, log_joint

DATA = sl.load("albacore").iloc[:10].assign(index2=[np.nan, 5, 4, np.nan, np.nan, 3, 2.5, 3, np.nan, 2])
DATA = DATA.assign(index2_cv=np.linspace(0.1, 0.3, 10))
DATA.loc[[1970, 1973], "index"] = np.nan
ERRORS = {"q": [0.25, 0.015], "sigma": [0.15, 0.1], "sigma_process": 0.12}
GROWTH = {"R": 40, "M": 0.3, "rho": 0.8, "omega": 0.4}
CASES = {
    "tied": (sl.DelayDifference, GROWTH),
    "untied": (sl.DelayDifference, GROWTH | {"K": 280}),
    **{
        f"p={p}": (sl.SurplusProduction, {"r": 0.3, "K": 280, "deplete": 0.9, "shape": p})
        for p in (1, 0, 0.4)
    },
}
each_case = pytest.mark.parametrize("case", CASES)


def free_model(case):
    """Return a model with every parameter free, and values for them."""
    kind, values = CASES[case]
    priors = {
        name: sl.LogNormal(median=x, log_sd=0.1) if x else sl.Uniform(-0.5, 0.5) for name, x in values.items()
    }
    errors = {"sigma": sl.Uniform(0, 1), "sigma_process": sl.Gamma(mean=0.1, cv=0.5)}
    return kind(DATA, **priors, **errors), values | ERRORS


def plain_joint(v, x):
    """Return the log density of the indices and log biomasses `x`, year last, from the equations."""
    B, C = np.exp(x), DATA["catch"].to_numpy()
    if "r" in v:
        p, first = v["shape"], v["deplete"] * v["K"]
        F = B + v["r"] * B * ((1 - (B / v["K"]) ** p) / p if p else np.log(v["K"] / B)) - C
    else:
        s0, rho, omega, R = np.exp(-v["M"]), v["rho"], v["omega"], v["R"]
        s, first = (
            s0 * (B - C) / B,
            v.get("K", R * (1 - rho * s0 * omega) / (1 - (1 + rho) * s0 + rho * s0**2)),
        )
        lagged = np.concatenate([s0 * B[..., :1], (s * B)[..., :-1]], axis=-1)
        F = (1 + rho) * s * B - rho * s * lagged + R * (1 - rho * omega * s)
    total = stats.norm.logpdf(x, np.log(np.insert(F[..., :-1], 0, first, axis=-1)), v["sigma_process"]).sum(
        -1
    )
    sds = v["sigma"][0], np.sqrt(v["sigma"][1] ** 2 + np.log1p(DATA["index2_cv"].to_numpy() ** 2))
    for column, q, sd in zip(("index", "index2"), v["q"], sds, strict=True):
        total += np.nansum(stats.norm.logpdf(np.log(DATA[column].to_numpy()), np.log(q) + x, sd), axis=-1)
    return total


def slopes(f, x, h=1e-6):
    return np.array([(f(x + step) - f(x - step)) / (2 * h) for step in h * np.eye(len(x))])


def test_exp_and_log_agree_with_numpy():
    x, out = np.r_[np.linspace(-699, 699, 20001), np.linspace(-1, 1, 2001)], np.empty(22002)
    exp_each(x, out)
    assert np.allclose(out, np.exp(x), rtol=2e-15, atol=0)
    log_each(np.exp(x), out)
    assert np.allclose(out, np.log(np.exp(x)), rtol=2e-15, atol=0)


@each_case
def test_the_joint_density_is_the_equations(case):
    model, values = free_model(case)
    theta, work, by_theta = model.theta_at(values), np.zeros((ROWS, 12)), np.zeros(len(model.parameters))
    fields(Work, work).x[:10] = x = np.log(np.linspace(270, 150, 10)) + 0.1 * np.sin(np.arange(10))
    assert log_joint(theta, model.likelihood(True)[1], work, by_theta) == pytest.approx(
        plain_joint(values, x)
    )
    expected = slopes(lambda theta: log_joint(theta, model.likelihood(True)[1], work, 0 * theta), theta, 1e-7)
    needed = np.array(list(model.parameters)) != ("shape" if case == "p=1" else "")  # p is then fixed
    assert np.allclose(by_theta[needed], expected[needed], rtol=1e-4, atol=1e-5)


@each_case
@pytest.mark.parametrize("guided", [False, True])
def test_the_gradient_matches_finite_differences(case, guided):
    (model, values), rng = free_model(case), np.random.default_rng(1)
    plain = plain_coordinates(target := model.target(integrate=True), guided)
    names = ["R" if "R" in values else "r", "q[index]", "q[index2]"]
    first = [target.names.index(name) for name in names]
    order = np.array(first + [j for j in range(len(target.free)) if j not in first])
    plain.ridge[["unit", "upper", "far_upper", "far_lower"]] = 2, 1.01, 0.01, 0.02
    for term in ("straight", "bent", "wider"):
        plain.ridge[term] = rng.normal(0, 0.01, plain.ridge[term].shape)
    own = replace(plain, order=order, leaders=3).density().target
    z = Density(target).to_z(model.theta_at(values)[None])[0, order]
    w = np.r_[z, rng.normal(size=10) if guided else rng.normal(4, 0.1, 10)]

    def height(w, out=None):
        return own.gradient(own.expand(w), own.data, 0 * own.theta if out is None else out)

    assert np.isfinite(height(w, gradient := 0 * own.theta))
    assert np.allclose(gradient[: len(w)], slopes(height, w), rtol=1e-5, atol=1e-5)


@each_case
def test_laplace_against_a_dense_hessian_and_the_exact_integral(case):
    model, values = free_model(case)
    x = np.log(model.evaluate(**values)["biomass"].to_numpy())
    found = optimize.minimize(lambda x: -plain_joint(values, x), x + 0.05)
    assert np.allclose(found.x, x, atol=1e-5)
    steps = 1e-4 * np.eye(10)
    H = (
        -sum(
            a * b * plain_joint(values, x + a * steps[:, None] + b * steps) for a in (1, -1) for b in (1, -1)
        )
        / 4e-8
    )
    laplace = plain_joint(values, x) - np.linalg.slogdet(H / (2 * np.pi))[1] / 2
    assert model.loglik(**values) == pytest.approx(laplace, abs=1e-5)
    proposal = stats.multivariate_t(x, np.linalg.inv(H), df=30, seed=1)
    draws = proposal.rvs(20_000)
    exact = special.logsumexp(plain_joint(values, draws) - proposal.logpdf(draws), b=1 / len(draws))
    assert laplace == pytest.approx(exact, abs=0.02)
    latent = model.latent_sds(model.theta_at(values))["biomass"][0]
    assert np.allclose(latent / np.exp(x), np.sqrt(np.diag(np.linalg.inv(H))), rtol=1e-3)


@each_case
def test_a_vanishing_process_error_gives_the_deterministic_model(case):
    model, values = free_model(case)
    del values["sigma_process"]
    exact = model.replace(sigma_process=0).loglik(**values)
    assert np.isfinite(exact) and model.loglik(sigma_process=1e-9, **values) == pytest.approx(exact, abs=1e-4)


def test_maximum_likelihood_profile_and_bootstrap():
    model = reference_model(q=9.39)
    fit, post = sl.mle(model), sl.mcmc(model, seed=1)
    assert "Laplace" in repr(fit)
    for name in ("R", "K", "b_final", "biomass[1950]"):  # with q known, the posterior is nearly normal
        assert abs(fit[name] - post.mean(name)) < 0.3 * post.sd(name)
        assert fit.se(name) == pytest.approx(post.sd(name), rel=0.1)
    assert fit.summary().loc["b_final", "se"] == pytest.approx(fit.se("b_final"))
    assert np.allclose(sl.profile(fit, "R").interval(), post.interval("R"), rtol=0.015)
    for kind in ("parametric", "residual"):
        assert sl.bootstrap(fit, 200, kind=kind, seed=1).sd("R") == pytest.approx(fit.se("R"), rel=0.25)
    with pytest.warns(sl.ConvergenceWarning, match="leaves out the process error"):
        sl.profile(reference_model(q=9.39, K=None), "b_final")


def test_grid_and_sir_are_close_and_say_that_they_approximate():
    model = albacore_model(q=0.24, sigma=0.11, sigma_process=0.05)
    exact = sl.mcmc(model, 2000, seed=1)
    for post in (sl.grid(model, 80), sl.sir(model, 10_000, resample=4000, seed=1)):
        assert "Laplace" in post.method
        for name in ("K", "msy", "b_final"):
            assert abs(post.mean(name) - exact.mean(name)) < 0.12 * exact.sd(name)
            assert post.sd(name) == pytest.approx(exact.sd(name), rel=0.07)
