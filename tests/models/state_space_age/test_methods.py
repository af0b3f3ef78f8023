"""The state-space age model with each method, check and kind of advice, on simulated stocks."""

import functools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stocklab as sl
from stocklab.models.state_space_age.doubts import misfits
from tests.calibration import repeats, uniformity
from tests.wandering import AGES, MATURE, SHARE, TRUTH, WEIGHT, M, wandering


@functools.cache
def fitted():
    return sl.mle(sl.StateSpaceAge(wandering(3)[0], share=SHARE), starts=1)


def errors(fit, N, F):
    """Return the error of the last ssb, fbar and recruits, and of a q, in standard errors of their logs."""
    truth = {"ssb": N.iloc[-1] @ (WEIGHT * MATURE), "fbar": F.iloc[-1, 1:3].mean(), "recruits": N.iloc[-1, 0]}
    truth = {f"{name}[{N.index[-1]}]": x for name, x in truth.items()} | {"q[summer 2]": 0.01}
    return [np.log(fit[name] / x) * fit[name] / fit.se(name) for name, x in truth.items()]


def test_simulated_stocks_are_recovered_at_the_nominal_rate():
    z, ahead, smoothed, alarms = [], [], [], 0
    for seed in range(n := repeats(16, 200)):
        stock, N, F = wandering(seed, repeats(20, 40))
        fit = sl.mle(model := sl.StateSpaceAge(stock, share=SHARE), starts=1, check=False)
        z.append(errors(fit, N, F))
        ahead.append(sl.check_residuals(fit).residuals.to_numpy().ravel())
        series = model.observations()
        expected, sd = series.predict(fit._draws, np.arange(1))
        smoothed.append((series.logs - expected[0]) / sd[0])
        alarms += any(misfits(model._one_step_ahead(fit), model._inputs))
    z, ahead = np.array(z), np.array(ahead)
    print(f"Inside the 95% intervals {(abs(z) < 1.96).mean(axis=0)}; {alarms} warn; SD {np.nanstd(ahead)}")
    assert stats.binom.cdf((abs(z) < 1.96).sum(axis=0), n, 0.95).min() > 0.001
    assert uniformity(stats.norm.cdf(z)) > 0.001 > uniformity(stats.norm.cdf(4 * z))
    assert stats.binom.sf(alarms - 1, n, 0.02) > 0.001
    assert abs(np.nanmean(ahead)) < 0.05 and abs(np.nanstd(ahead) - 1) < 0.05
    assert np.median(np.std(smoothed, axis=(1, 2))) < 0.85  # the control: plain residuals are too small


def test_one_step_ahead_residuals_are_those_of_refitting_without_the_observation():
    fit = fitted()
    held = {name: fit[name] for name in ("q", *TRUTH)}
    stock, table = fit.model.data, fit.model.data.surveys["summer"].table
    found = []
    for change in (-0.05, 0, 0.05):  # the last observation's density given the rest is a parabola in its log
        (moved := table.copy()).iloc[-1, -1] *= np.exp(change)
        found.append(
            fit.model.replace(data=stock.replace(surveys={"summer": sl.Survey(moved, 0.5)})).loglik(**held)
        )
    slope, curvature = (found[2] - found[0]) / 0.1, (2 * found[1] - found[0] - found[2]) / 0.05**2
    check = sl.check_residuals(fit)
    assert check.residuals.iloc[-1, -1] == pytest.approx(-slope / np.sqrt(curvature), abs=0.03)
    assert check.residuals.iloc[0].isna().sum() >= 8 and check.residuals.iloc[2:].notna().all(axis=None)
    assert check.one_step_ahead and "One-step-ahead" in repr(check)


def test_a_wrongly_shared_sd_is_warned_of():
    stock = wandering(3)[0]
    table = stock.surveys["summer"].table.copy()
    table[2] *= np.random.default_rng(0).lognormal(0, 1.2, len(table))
    stock = stock.replace(surveys={"summer": sl.Survey(table, 0.5)})
    said = sl.StateSpaceAge(stock, share=SHARE, **TRUTH).contradictions()
    assert re.search(r"root mean square near 1, but do not for .*summer 2 \(", said[0])


@pytest.mark.parametrize(
    ("creep", "step", "words"), [(0.08, 1, "a rise from 2001 to 2020"), (0, 0.4, "a fall in 2015")]
)
def test_a_change_of_catchability_is_found(creep, step, words):
    stock = wandering(3, creep=creep)[0]
    (table := stock.surveys["summer"].table.copy()).loc[2015:] *= step
    model = fitted().model.replace(
        data=stock.replace(surveys={"summer": sl.Survey(table, 0.5)}), sd_catch=0.15
    )
    with pytest.warns(sl.DataWarning, match=rf"summer \({words}"):
        sl.mle(model, starts=1)
    assert not fitted().model.contradictions()


def test_a_known_covariance_of_the_catch_is_used():
    sd = np.array([0.5, 0.2, 0.1, 0.2, 0.4])
    covariance = pd.DataFrame(
        np.outer(sd, sd) * (-0.7) ** abs(np.subtract.outer(range(5), range(5))), AGES, AGES
    )
    stock, given = wandering(2, 12, covariance)[0], TRUTH | {"q": 0.01, "sd_catch": 0}
    right, control = (
        sl.StateSpaceAge(stock, catch_covariance=x, **given).loglik()
        for x in (covariance, covariance * np.eye(5))
    )
    assert right > control + 5


def test_mcmc_agrees_with_laplace():
    fit = fitted()
    post = sl.mcmc(fit.model, draws=250, chains=1, warmup=150, seed=1, check=False)
    logs, se = np.log(post["ssb"]), fit.se("ssb") / fit["ssb"]
    assert (abs(logs.mean(axis=0) - np.log(fit["ssb"])) < 0.6 * se).all()
    assert 0.85 < (logs.std(axis=0) / se).mean() < 1.25
    assert post["N"].shape == (250, 20, 5) and sl.check_residuals(post).table["rmse"].between(0.5, 1.5).all()
    assert (
        sl.posterior_predictive(post, replicates=100, seed=1)
        .p.filter(like="mean square")
        .between(0.01, 0.99)
        .all()
    )


def test_a_peel_is_the_model_of_the_shorter_stock():
    stock = wandering(3, 10)[0]
    table = stock.surveys["summer"].table
    stock = stock.replace(surveys={**stock.surveys, "new": sl.Survey(table.loc[2009:, :2], 0.5)})
    settings = dict(share={"q": {"new": "all"}}, multiplier_years=[2005, 2010], multiplier={2010: 1.2})
    model = sl.StateSpaceAge(stock, **settings, **TRUTH, q={"new 1-2": 0.01})
    retro = sl.retrospective(model, 1, quantity="ssb", starts=1, check=False)
    alone = sl.StateSpaceAge(wandering(3, 10)[0].window(last=2009), multiplier_years=[2005], **TRUTH)
    np.testing.assert_allclose(retro.estimates[2009].dropna(), sl.mle(alone, starts=1)["ssb"], rtol=1e-4)
    assert "new 1, new 2" in retro.notes[0] and retro.rho != 0


def test_a_hindcast_does_not_see_what_it_predicts():
    stock = wandering(3, 10)[0]
    (table := stock.surveys["summer"].table.copy()).iloc[-1] *= 10
    plain, spoilt = (
        sl.hindcast(sl.StateSpaceAge(x, **TRUTH), 1, starts=1, check=False).predictions
        for x in (stock, stock.replace(surveys={"summer": sl.Survey(table, 0.5)}))
    )
    assert len(plain) == 5 and np.allclose(plain["predicted"], spoilt["predicted"])
    assert np.allclose(10 * plain["observed"], spoilt["observed"])


def test_a_forecast_is_the_projection_of_the_same_numbers():
    fit = sl.mle(fitted().model.replace(sd_survival=1e-3), starts=1, check=False)
    ahead = sl.forecast(fit, draws=50, selection_years=1, recruitment_years=1)
    N, F = ahead["N"][:, -1], ahead["F"][:, -1]
    recruits, selection, catches = N[:, 0], F / F[:, 1:3].mean(axis=1, keepdims=True), []
    for _ in range(3):
        left = N * np.exp(-F - M)
        N, F = np.c_[recruits, left[:, :3], left[:, 3:].sum(axis=1)], 0.3 * selection
        catches.append(N * F / (F + M) * (1 - np.exp(-F - M)) @ WEIGHT)
    plan = dict(first_year=2021, years=3, seed=1)
    found = sl.project(ahead, sl.FishingMortality(0.3), **plan)
    np.testing.assert_allclose(found.mean("catch_path"), np.mean(catches, axis=1), rtol=2e-3)
    assert sl.status(ahead).years[-1] == 2020
    with pytest.raises(ValueError, match="first_year=2021"):
        sl.project(ahead, sl.FishingMortality(0.3), **plan | {"first_year": 2020})


def test_there_is_no_bootstrap():
    with pytest.raises(ValueError, match="no bootstrap"):
        sl.bootstrap(fitted(), 2)
