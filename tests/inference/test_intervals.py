"""A fit's intervals: on the log scale for what cannot be negative, and symmetric for the rest."""

import numpy as np
import pytest
from pytest import approx
from stocks import hake_model

import stocklab as sl

Z = 1.959964


def test_intervals_are_exact_for_lognormal_and_normal_estimates():
    def loglik(a, b):
        return -(np.log(a / 3) ** 2) / (2 * 0.8**2) - (b - 1) ** 2 / 2

    def derived(a, b):
        return {"square": a**2, "gap": b + 2}  # the gap is positive over all but a sliver of the prior

    model = sl.Model(loglik, derived=derived, compiled=False, a=sl.Uniform(0, 50), b=sl.Uniform(-3, 1000))
    fit, ends = sl.mle(model), np.array([-Z, Z])
    expected = {"a": 3 * np.exp(0.8 * ends), "b": 1 + ends, "square": 9 * np.exp(1.6 * ends), "gap": 3 + ends}
    for name, interval in expected.items():
        assert fit.interval(name) == approx(interval, rel=1e-3)
        assert fit.summary().loc[name, ["2.5%", "97.5%"]].tolist() == approx(interval, rel=1e-3)
    assert fit.interval("a", log=False) == approx(3 + 2.4 * ends, rel=1e-3)


def test_msy_and_biomass_stay_above_zero():
    fit = sl.mle(hake_model(sigma=3), check=False)
    assert fit.interval("msy", log=False)[0] < 0 < fit.interval("msy")[0]
    low, high = fit.interval("biomass")
    np.testing.assert_allclose(low * high, fit["biomass"] ** 2)
    assert fit.interval("biomass[1970]") == approx((low[1970], high[1970]))
    assert (fit.summary()["2.5%"] >= 0).all()


def test_a_process_error_keeps_its_sign():
    fit = sl.mle(hake_model(sigma=0.1, sigma_process=0.05), starts=1)
    np.testing.assert_allclose(fit.interval("process_error"), fit.interval("process_error", log=False))
    with pytest.raises(ValueError, match="has no log"):
        fit.interval("process_error", log=True)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_probability_and_a_correlation_stop_at_one(compiled):
    def loglik(p, rho, rate):
        binomial = 9 * np.log(p[0]) + np.log(1 - p[0]) + 50 * np.log(p[1] * (1 - p[1]))
        return binomial - 2 * rho + np.log(1 - rho**2) / 2 - (rate - 0.9) ** 2 / 2

    priors = {"p": sl.Each(sl.Uniform(0, 1), 2), "rho": sl.Uniform(-0.99, 0.99), "rate": sl.Uniform(-1, 1)}
    fit = sl.mle(sl.Model(loglik, compiled=compiled, **priors))
    assert (
        fit.interval("p[0]")[1]
        == fit.summary().loc["p[0]", "97.5%"]
        == 1
        < fit.interval("p[0]", log=False)[1]
    )
    assert list(fit.interval("p")[1]) == approx([1, 0.5 * np.exp(Z * 0.1)], rel=1e-4)
    assert fit.interval("rho") == (-1, fit.interval("rho", log=False)[1])
    assert fit.interval("rate") == approx((0.9 - Z, 0.9 + Z), rel=1e-4)  # its bounds are arbitrary


def test_an_interval_stays_in_a_declared_domain():
    fit = sl.mle(hake_model(shape=sl.Uniform(-0.99, 5), sigma=0.5), check=False)
    low, high = fit.interval("shape", log=False)
    assert low < -1 and fit.interval("shape") == (-1, high)


def test_a_quantile_does_not_take_nan_for_a_large_value():
    post = sl.grid(hake_model(), 30, check=False)
    holed = np.where(post["r"] < post.quantile("r", 0.3), np.nan, post["r"])
    assert np.isnan([post.quantile(holed, 0.5), *post.interval(holed)]).all()
    assert post.assign(x=holed).summary("x").isna().all(axis=None)
