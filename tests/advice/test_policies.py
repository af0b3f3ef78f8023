"""The harvest simulator, and control rules."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from stocks import hake_model

import stocklab as sl

WORLD = {"growth": [1.1, 1.3], "K": 1e4, "sigma": 0.15, "replicates": 200, "seed": 1}
WHEN = {"first_year": 1989, "years": 8, "seed": 1}


@pytest.fixture(scope="module")
def post():
    return sl.grid(hake_model(), 150).resample(3000, seed=1)


@pytest.mark.parametrize("curve", ["beverton_holt", "ricker"])
def test_outcomes_follow_the_equations_and_everyone_has_the_same_luck(curve):
    found, luck = (
        sl.simulate_harvest({"none": sl.Quota(0), "some": sl.HarvestRate(0.08)}, **WORLD, curve=curve),
        [],
    )
    for policy, growth in [("none", 1.1), ("some", 1.1), ("some", 1.3)]:
        N, C = (found.paths(policy, growth, what).to_numpy() for what in ("stock", "catch"))
        S = (N - C)[:-1]
        median = (
            growth
            * S
            * (np.exp(-np.log(growth) * S / 1e4) if curve == "ricker" else 1e4 / (1e4 + (growth - 1) * S))
        )
        luck.append(np.log(N[1:] / median))
    assert (
        luck[0] == approx(luck[1]) and luck[0] == approx(luck[2]) and luck[0].std() == approx(0.15, rel=0.05)
    )
    assert luck[0][:, 0] != approx(luck[0][:, 1], abs=0.1)  # control: another replicate
    direct = [C[-10:].mean(0), C[-10:].std(0, ddof=1) / C[-10:].mean(0), N[-10:].mean(0), (N < 1000).mean(0)]
    for outcome, values in zip(["mean_catch", "catch_cv", "mean_stock", "years_below"], direct, strict=True):
        assert found[outcome][1, 1, :20] == approx(values)


def test_states_are_weighted_and_a_quota_above_msy_collapses():
    table = sl.simulate_harvest(sl.Quota(400), growth=[1.1, 1.3], probabilities=[0.25, 0.75], K=1e4).table(
        risk="ever_below"
    )
    assert table.outcomes.to_numpy().tolist() == [[0, 400]] and [
        table.expected.item(),
        table.risk.item(),
    ] == [300, 0.25]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": [0.5, 0.6]}, "sum to 1.1"),
        ({"probabilities": [1]}, "2 states"),
        ({"growth": [0.05]}, "1.05"),
        ({"sigma": -1}, "sigma"),
    ],
)
def test_bad_worlds(change, message):
    with pytest.raises(ValueError, match=message):
        sl.simulate_harvest(sl.Quota(1), **WORLD | change)


def test_hockey_stick_and_the_same_rule_by_hand(post):
    def with_if(biomass, unfished):
        if biomass < 0.3 * unfished:
            return 0
        return biomass * min(0.4, 0.4 * (biomass / unfished - 0.3) / 0.25)

    def with_arrays(biomass, unfished):
        return biomass * np.clip(1.6 * (biomass / unfished - 0.3), 0, 0.4)

    rules = [
        sl.HockeyStick(0.4, limit=0.3, trigger=0.55, error=0.3),
        *(sl.ControlRule(f, error=0.3) for f in (with_if, with_arrays)),
    ]
    first, *others = (sl.project(post, rule, **WHEN)["catch_path"] for rule in rules)
    assert (first == 0).any() and all(np.allclose(other, first) for other in others)


def test_a_late_estimate_uses_the_past(post):
    future = sl.project(post, sl.HarvestRate(0.1, lag=2, bias=1.5), **WHEN)
    assert future["catch_path"][:, 0] == approx(0.15 * post["biomass[1987]"])
    assert future["catch_path"][:, 5] == approx(0.15 * future["biomass_path"][:, 3])


def test_the_estimates_error_has_its_sd_and_autocorrelation(post):
    for rho in (0.7, 0):
        future = sl.project(post, sl.HarvestRate(0.05, error=0.3, autocorrelation=rho), **WHEN)
        z = np.log(future["catch_path"] / 0.05 / future["biomass_path"][:, :-1])
        assert z.std(axis=0) == approx(0.3, rel=0.06) and np.corrcoef(z.T)[3, 4] == approx(rho, abs=0.06)


def test_a_rule_can_limit_its_own_change(post):
    rule = sl.ControlRule(lambda last_catch: 1000 if np.isnan(last_catch) else 1.1 * last_catch)
    assert sl.project(post, rule, **WHEN)["catch_path"][0] == approx(1000 * 1.1 ** np.arange(8))


def test_bad_rules(post):
    with pytest.raises(ValueError, match="catch of -1 at biomass="):
        sl.project(post, sl.ControlRule(lambda biomass: -1), **WHEN)
    with pytest.raises(TypeError, match="takes 'B'.*biomass"):
        sl.ControlRule(lambda B: B)
    with pytest.raises(ValueError, match="below the trigger"):
        sl.HockeyStick(0.1, limit=0.5, trigger=0.4)
    with pytest.raises(ValueError, match="lag"):
        sl.HarvestRate(0.1, lag=-1)


def test_labelled_probabilities_go_with_their_growth_rates():
    given = pd.Series({1.3: 0.2, 1.1: 0.8})
    found = sl.simulate_harvest(sl.Quota(5), growth=[1.1, 1.3], probabilities=given, K=100, years=5)
    assert found.probabilities.to_dict() == given.to_dict()
