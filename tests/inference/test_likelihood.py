"""mle, mode, profile and bootstrap."""

import warnings

import numpy as np
import pytest
from calibration import repeats
from pytest import approx
from scipy import optimize, stats
from stocks import hake_model, herring_model

import stocklab as sl

pytestmark = pytest.mark.filterwarnings("error::stocklab.ConvergenceWarning")
X = np.arange(12.0)
Y = 3 + 0.5 * X + np.random.default_rng(1).normal(0, 1, 12)
WIDE = sl.Uniform(-100, 100)


def line(a, b, sigma, data):
    return np.sum(-np.log(sigma * np.sqrt(2 * np.pi)) - (data - a - b * X) ** 2 / (2 * sigma**2))


def regression(**changes):
    settings = {
        "a": WIDE,
        "b": WIDE,
        "sigma": sl.Uniform(0, 50),
        "derived": lambda a, b: {"at_20": a + 20 * b, "root": -a / b},
    }
    return sl.Model(
        line, data=Y, simulate=lambda a, b, sigma, rng: rng.normal(a + b * X, sigma), **settings | changes
    )


@pytest.mark.parametrize("compiled", [True, False])
def test_regression_matches_least_squares(compiled):
    fit = sl.mle(regression(compiled=compiled))
    (b, a), unscaled = np.polyfit(X, Y, 1, cov="unscaled")
    sigma = np.std(Y - a - b * X)
    assert [fit["a"], fit["b"], fit["sigma"]] == approx([a, b, sigma], rel=1e-6)
    assert fit.covariance.loc[["b", "a"], ["b", "a"]].to_numpy() == approx(sigma**2 * unscaled, rel=1e-4)
    assert fit.se("sigma") == approx(sigma / np.sqrt(24), rel=1e-4)
    assert fit.se("at_20") == approx(sigma * np.sqrt([20, 1] @ unscaled @ [20, 1]), rel=1e-4)
    assert fit.aic == approx(6 - 2 * stats.norm(a + b * X, sigma).logpdf(Y).sum())


def test_aic_warns_unless_the_likelihood_alone_was_maximised():
    with pytest.warns(sl.DataWarning, match="AIC needs a fit by maximum likelihood.*posterior mode"):
        assert np.isfinite(sl.mode(herring_model()).aic)


def test_closed_forms_give_the_same_errors_as_free_parameters():
    short, long = sl.mle(herring_model()), sl.mle(herring_model(q=sl.Uniform(0, 9), sigma=sl.Uniform(0, 2)))
    assert short.summary().to_numpy() == approx(long.summary().to_numpy(), rel=1e-3)
    assert short.aic == approx(long.aic)


def test_mle_ignores_the_prior_and_mode_does_not():
    model = sl.Model(lambda mu: -0.5 * (mu - 4) ** 2, mu=sl.Normal(0, 1))
    assert sl.mle(model)["mu"] == approx(4)
    assert [(found := sl.mode(model))["mu"], found.se("mu")] == approx([2, 0.5**0.5], rel=1e-5)


def test_several_starts_find_the_higher_summit():
    model = sl.Model(
        lambda x: np.log(np.exp(-((x + 5) ** 2)) + 2 * np.exp(-30 * (x - 6) ** 2)), x=sl.Uniform(-10, 10)
    )
    assert sl.mle(model)["x"] == approx(6)
    assert sl.mle(model, starts=0, start={"x": -3})["x"] == approx(-5)


def test_warnings():
    with pytest.warns(sl.ConvergenceWarning, match="K is on its upper bound"):
        assert np.isnan(sl.mle(hake_model(K=sl.Uniform(1e6, 2.5e6))).se("K"))
    ridge = sl.Model(
        lambda a, b, c: -((a + b - 1) ** 2) - c**2,
        a=WIDE,
        b=WIDE,
        c=WIDE,
        derived=lambda a, b: {"sum": a + b},
    )
    with pytest.warns(sl.ConvergenceWarning, match="flat in a direction that involves a, b:"):
        fit = sl.mle(ridge)
    assert [fit.se(name) for name in ("a", "c", "sum")] == approx([np.inf, 0.5**0.5, 0.5**0.5], rel=1e-3)
    with pytest.warns(sl.ConvergenceWarning, match="did not converge"):
        assert sl.mle(sl.Model(lambda x: x if x < 3 else -np.inf, x=WIDE))["x"] == approx(3)


def test_a_thin_curved_ridge_is_not_called_flat():
    def thin(a, b):
        return -0.5 * ((np.log(a * b) - 0.1 * np.log(a) ** 2) / 3e-5) ** 2 - 0.5 * (np.log(a) / 0.1) ** 2

    model = sl.Model(thin, a=sl.LogUniform(0.1, 10), b=sl.LogUniform(0.1, 10))
    assert sl.mle(model).se("a") == approx(0.1, rel=0.01)
    with pytest.warns(sl.ConvergenceWarning, match="flat"):  # control: the same ridge, with a level top
        sl.mle(sl.Model(lambda a, b: -100 * (a * b - 1) ** 2, a=sl.Uniform(0.1, 10), b=sl.Uniform(0.1, 10)))


def test_refusals():
    with pytest.raises(sl.DataError, match=r"fewer observations \(2\) than parameters to estimate \(3\)"):
        sl.mle(hake_model(2))
    with pytest.raises(sl.LikelihoodError, match="zero at all.*K="):
        sl.mle(hake_model(K=sl.Uniform(1, 100)))
    with pytest.raises(ValueError, match="sigma is fixed"):
        sl.profile(hake_model(), "sigma")
    with pytest.raises(ValueError, match="Did you mean 'msy'"):
        sl.profile(hake_model(), "mys")
    with pytest.raises(ValueError, match="between 0 and 1"):
        sl.profile(hake_model(), "r").interval(95)


def test_profile_of_a_ratio_is_fiellers_interval():
    model = regression(sigma=1)
    (b, a), V = np.polyfit(X, Y, 1, cov="unscaled")
    k = stats.chi2.ppf(0.95, 1)
    exact = np.sort(np.roots([b**2 - k * V[0, 0], 2 * (a * b - k * V[0, 1]), a**2 - k * V[1, 1]]))
    found = sl.profile(model, "root")
    assert found.interval() == approx(exact, rel=1e-5)
    assert -found["a"] / found["b"] == approx(found.values, rel=1e-4)
    assert sl.mle(model).interval("root") != approx(exact, rel=0.05)  # control: the quadratic approximation


def test_profile_of_msy_equals_that_of_a_model_written_in_msy():
    model = herring_model()
    found = sl.profile(model, "msy", values=[52, 57, 66, 75])

    def nll(x, msy):
        return min(1e6, -model.loglik(r=abs(x[0]), K=msy * np.e / abs(x[0]), deplete=abs(x[1])))

    direct = [
        optimize.minimize(nll, [0.4, 0.6], (m,), method="Nelder-Mead", tol=1e-7).fun for m in found.values
    ]
    assert found.nll == approx(direct, abs=1e-5)


def test_profile_of_a_closed_form_and_of_an_element():
    free = herring_model(q=sl.LogUniform(0.01, 100))
    assert sl.profile(herring_model(), "q").interval() == approx(sl.profile(free, "q").interval(), rel=1e-5)
    assert sl.profile(free, "biomass[30]").interval() == approx(
        sl.profile(herring_model(), "b_final").interval(), rel=1e-4
    )


def test_an_interval_that_never_closes_is_open():
    early = sl.load("workshop").loc[:1984]
    for name in ("R", "b_final"):
        found = sl.profile(sl.ConstantRecruitment(early, sigma=0.4), name).interval()
        assert np.isfinite(found.low) and found.high == np.inf and "open" in repr(found)


def test_a_second_peak_is_inside_the_interval():
    model = sl.Model(lambda x: np.logaddexp(-((x + 5) ** 2), -0.5 - (x - 6) ** 2), x=sl.Uniform(-10, 10))
    with pytest.warns(sl.ConvergenceWarning, match="more than one peak"):
        assert sl.profile(model, "x").interval() == approx((-5 - 1.9207**0.5, 6 + 1.4207**0.5), abs=1e-4)


def test_profile_intervals_cover_and_a_wrong_sigma_does_not():
    model, n, hits = hake_model(), repeats(150, 2000), []
    for seed in range(n):
        other = model.replace(data=model.simulate(seed, r=0.35, K=3e6))
        found = sl.profile(other, "msy")
        # With half the true sigma, a 95% interval would be what is really a 67% one.
        with warnings.catch_warnings(action="ignore"):  # that K's bound was reached
            ends = found.interval(0.95), found.interval(2 * stats.norm.cdf(1.96 / 2) - 1)
        hits.append([low < 262_500 < high for low, high in ends])
    right, wrong = (stats.binomtest(int(k), n, 0.95).pvalue for k in np.sum(hits, axis=0))
    assert right > 0.01 and wrong < 1e-6


@pytest.mark.parametrize("kind", ["residual", "parametric"])
def test_bootstrap_of_a_linear_model_has_the_known_spread(kind):
    fit = sl.mle(sl.SpawnerRecruit(sl.load("skeena_sockeye"), b=0))  # ln a is then a mean
    boot = sl.bootstrap(fit, 1500, kind=kind, seed=1)
    assert np.log(boot["a"]).std() == approx(fit["sigma"] / np.sqrt(28), rel=0.06)
    assert np.mean(boot["sigma"] ** 2) == approx(fit["sigma"] ** 2 * 27 / 28, rel=0.02)
    assert np.mean(boot["sigma"] ** 2) != approx(fit["sigma"] ** 2, rel=0.02)  # control: no bias


def test_bootstrap_refits_are_the_real_maxima():
    fit = sl.mle(herring_model())
    boot, rng = sl.bootstrap(fit, 5, kind="parametric", seed=4), np.random.default_rng(4)
    assert boot["K"] == approx(
        [sl.mle(herring_model().replace(data=fit.simulate(rng)))["K"] for _ in range(5)], rel=1e-5
    )


def test_a_bootstrap_is_not_a_posterior():
    boot = sl.bootstrap(regression(), 20, seed=1)
    assert (
        boot.kind == "parametric" and not isinstance(boot, sl.Posterior) and "not a posterior" in repr(boot)
    )
    with pytest.raises(TypeError, match="needs a Posterior"):
        sl.decision_table(boot, sl.Quota(1), first_year=1, years=1)
    with pytest.raises(ValueError, match="simulate="):
        sl.bootstrap(regression().replace(simulate=None), 2)


def test_failed_replicates_are_counted():
    with pytest.warns(sl.ConvergenceWarning, match="failed.*no recaptures"):
        boot = sl.bootstrap(sl.MarkRecapture(marked=50, caught=50, recaptured=1), 400, seed=1)
    assert boot.failed + len(boot) == 400 and f"{boot.failed} failed" in repr(boot)
    assert boot.failed / 400 == approx(0.98**50, abs=0.07)
