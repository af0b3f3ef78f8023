"""Reference points, projections and the rebuilding table of the age-structured model."""

import numpy as np
import pandas as pd
import pytest
from stocks import hake_model

import stocklab as sl
from stocklab.course.stocks.perch import simulated_perch

P = simulated_perch()
VALUES = {"R0": 9000, "steepness": 0.6, "M": 0.07, "q": 0.7, "a50": [7, 6], "width": 3}


def known(model, n=1, **values):
    """A posterior of n equal draws."""
    theta = np.tile(model.theta_at(VALUES | values), (n, 1))
    return sl.Posterior(model, model.quantities(theta), np.full(n, 1 / n))


def deterministic(**changes):
    return known(P.model(recruitment="deterministic", sigma_r=None, **changes))


def settled(post, F):
    future = sl.project(post, sl.FishingMortality(F), first_year=1999, years=700)
    return future["biomass"].item(), future["catch_path"][0, -1]


@pytest.fixture(scope="module")
def post():
    return sl.mcmc(P.model(), 300, 2, warmup=200, seed=1, check=False)


GROWING = pd.DataFrame(np.outer(np.linspace(1, 1.2, len(P.catch)), P.weight), P.catch.index, P.weight.index)


@pytest.mark.parametrize(
    "changes", [{}, {"spawn_time": 0.4, "weight": GROWING, "catch_weight": 1.1 * P.weight}]
)
def test_reference_points_agree_with_a_long_projection(changes):
    one = deterministic(**changes)
    assert settled(one, 0)[0] == pytest.approx(one.mean("b0"), rel=1e-6)
    assert settled(one, "f_msy") == pytest.approx((one.mean("b_msy"), one.mean("msy")), rel=1e-6)
    assert settled(one, "f40")[0] == pytest.approx(one.mean("b_f40"), rel=1e-6)
    assert all(settled(one, k * one.mean("f_msy"))[1] < one.mean("msy") for k in (0.98, 1.02))


def test_per_recruit_follows_one_cohort():
    one = deterministic()
    F = [0, *(one.mean(name) for name in ("f40", "f35", "f30"))]
    (ypr,), (spr,) = one.model.per_recruit(one, F)
    np.testing.assert_allclose(spr / spr[0], [1, 0.4, 0.35, 0.3], rtol=1e-8)
    age = np.minimum(np.arange(3, 900), 25)
    fishing = F[1] * one.mean("selectivity").loc["fishery"][age].to_numpy()
    Z = 0.07 + fishing
    left = np.exp(Z - np.cumsum(Z))
    assert spr[1] == pytest.approx(left @ (P.weight * P.maturity)[age])
    assert ypr[1] == pytest.approx((left * fishing / Z * (1 - np.exp(-Z))) @ P.weight[age])


def test_replaying_the_recorded_catches_retraces_the_fit(post):
    stock = post.model.dynamics().stock(post.draws, 1957, rng := np.random.default_rng(1))
    for catch in P.catch.loc[1957:]:
        np.testing.assert_allclose(stock.fish(np.full(len(post), catch), rng), catch, rtol=1e-9)
    np.testing.assert_allclose(stock.N, post["N"][:, -1], rtol=1e-8)


def test_future_recruitment_varies_around_the_curve():
    many = known(P.model(), 4000, sigma_r=0.5, deviation=0)
    stock = many.model.dynamics().stock(many.draws, 1999, rng := np.random.default_rng(1))
    stock.fish(np.zeros(4000), rng)
    S, b0 = many.mean("biomass")[1997], many.mean("b0")
    assert stock.N[:, 0].mean() == pytest.approx(2.4 * 9000 * S / (0.4 * b0 + 2 * S), rel=0.03)
    assert np.log(stock.N[:, 0]).std() == pytest.approx(0.5, rel=0.05)


def test_the_other_policies_work_too(post):
    def first_catch(policy):
        return sl.project(post, policy, first_year=1999, years=3, seed=1)["first_catch"]

    s = post["selectivity"][:, 0]
    selected = (post["N"][:, -1] * s / s.max(axis=1, keepdims=True)) @ P.weight.to_numpy()
    np.testing.assert_allclose(first_catch(sl.Quota(1500)), 1500)
    np.testing.assert_allclose(first_catch(sl.HarvestRate(0.05)), 0.05 * selected)
    rate = np.interp(post["b_next"] / post["b0"], [0.1, 0.6], [0, 0.05])
    np.testing.assert_allclose(first_catch(sl.HockeyStick(0.05, trigger=0.6)), rate * selected)
    high = first_catch(sl.FishingMortality(0.1, bias=1.2))
    np.testing.assert_allclose(high, 1.2 * first_catch(sl.FishingMortality(0.1)))
    ruin = sl.project(post, sl.Quota(1e9), first_year=1999, years=30, seed=1)
    assert np.isfinite(ruin["catch_path"]).all() and ruin.quantile("depletion", 0.5) < 1e-3


def test_the_rebuilding_table_is_made_of_ordinary_decision_tables(post):
    table = sl.rebuilding_table(post, seed=1)
    assert list(table.outcomes["catch"].index) == ["F = 0", "F_MSY", "F40%", "F35%", "F30%"]
    policies = [future.policy for future in table.projections.values()]
    outcomes = {"catch": "first_catch", "biomass": "biomass", "relative_to_b_msy": "relative_to_b_msy"}
    for name, outcome in (outcomes | {"relative_to_today": lambda p: p["biomass"] / post["b_final"]}).items():
        seed = np.random.default_rng(1)
        same = sl.decision_table(
            post, policies, first_year=1999, years=10, by="b_final", outcome=outcome, seed=seed
        )
        np.testing.assert_allclose(table.outcomes[name], same.outcomes.assign(all=same.expected))
    assert table.today.iloc[:3].is_monotonic_increasing
    assert table.today["Expected"] == pytest.approx(post.mean("b_final"))
    assert "2009 over 1998" in repr(table) and table.to_frame().shape == (21, 4)


def test_a_bad_fishing_mortality_is_explained(post):
    with pytest.raises(ValueError, match="Did you mean 'f_msy'"):
        sl.project(post, sl.FishingMortality("fmsy"), first_year=1999, years=1)
    with pytest.raises(ValueError, match="at least 0"):
        sl.FishingMortality(-0.1)
    with pytest.raises(ValueError, match="HarvestRate"):
        sl.project(sl.mle(hake_model()), sl.FishingMortality(0.1), first_year=1989, years=1)
