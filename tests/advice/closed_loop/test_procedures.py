"""Each procedure's arithmetic, its refusals, and the plaice advice."""

import functools

import numpy as np
import pandas as pd
import pytest
from stocks import hake_model, validation

import stocklab as sl
from stocklab.advice.closed_loop.procedures import RFB, Function, IndexRule, Refit

PLAN = {"first_year": 1989, "years": 6, "seed": 1, "replicates": 3}
DATA = pd.DataFrame(
    {"catch": 100.0, "index": [1, 6, 4, np.nan, 5, 5, 7], "mean_length": 44.0}, range(2014, 2021)
)


@functools.cache
def fit():
    return sl.mle(hake_model())


def test_the_plaice_advice():
    catch, index = (
        pd.read_csv(validation(f"plaice_7e/{x}.csv"), index_col="year") for x in ("catch", "index")
    )
    fish = pd.read_csv(validation("plaice_7e/lengths.csv")).query("length >= 260")  # the class that holds Lc
    length = (fish["length"] * fish["numbers"]).groupby(fish["year"]).sum() / fish.groupby("year")[
        "numbers"
    ].sum()
    parts = RFB(lc=264, linf=585).components(catch.join(index).assign(mean_length=length), 2023)
    assert round(length[2021]) == 319
    assert parts[["r", "f", "b"]].round(2).tolist() == [0.74, 0.93, 1]
    assert parts[["before the limits", "advice"]].round().tolist() == [1134, 1219]


def test_the_rfb_rule_and_its_stability_clause():
    rule = RFB(lc=30, linf=70, m=0.9)
    parts = rule.components(DATA.assign(advice=80.0).reindex(range(2014, 2022)).fillna({"advice": 90}), 2022)
    assert parts.tolist() == pytest.approx([90, 1.4, 1.2, 1.1, 1, 90 * 1.188, 90 * 1.188])
    assert rule.advise(DATA.assign(mean_length=60), 2022) == pytest.approx(120)
    fallen = DATA.replace({"index": {7: 2}})
    assert rule.advise(fallen, 2022) == pytest.approx(70)
    assert RFB(lc=30, linf=70, m=0.9, trigger=4).advise(fallen, 2022) == pytest.approx(
        100 * 0.7 * 1.1 * 0.5 * 0.9
    )
    with pytest.raises(sl.DataError, match="same units"):
        rule.advise(DATA.assign(mean_length=440), 2022)
    with pytest.raises(sl.DataError, match="end in 2020"):
        rule.advise(DATA, 2024)


def test_the_rfb_trigger_is_set_once():
    history = pd.DataFrame({"mean_length": 50.0}, [1987, 1988])
    world = sl.OperatingModel(
        fit(), observe=lambda: {"mean_length": (50, 0)}, history=history, creep=-0.2, sd=0
    )
    data = sl.mse(world, RFB(lc=30, linf=70), **PLAN | {"years": 7}).data()
    assert data.loc[:1993, "index"].min() < 0.35
    assert data.loc[1995, "advice"] == pytest.approx(
        RFB(lc=30, linf=70, trigger=1.4 * 0.4).advise(data, 1995)
    )
    assert data.loc[1995, "advice"] != pytest.approx(RFB(lc=30, linf=70).advise(data, 1995))
    assert data.loc[1993, "advice"] == data.loc[1994, "advice"] != data.loc[1995, "advice"]


def test_the_index_rule_and_the_limits_on_change():
    assert IndexRule(10, average=4).advise(DATA, 2021) == pytest.approx(52.5)
    assert IndexRule(10, average=1, lag=2, limit=2, trigger=6).advise(DATA, 2021) == pytest.approx(37.5)
    assert IndexRule(1, most_cut=0.25).advise(DATA, 2021) == 75
    assert IndexRule(30, average=1, most_rise=0.1).advise(DATA, 2021) == pytest.approx(110)
    assert IndexRule(30, average=1, most_rise=0.1).advise(DATA.assign(advice=0), 2021) == 210
    with pytest.raises(sl.DataError, match="which series is the index"):
        IndexRule(1).advise(DATA.rename(columns={"index": "landings"}), 2021)
    with pytest.raises(ValueError, match="0.2 for 20%"):
        IndexRule(1, most_rise=20)


@pytest.mark.parametrize(("bad", "words"), [(-5.0, "-5"), (np.nan, "nan"), (np.inf, "inf")])
def test_an_impossible_catch_is_named_with_its_year(bad, words):
    def careless(year):
        return bad if year == 1992 else 2e5

    for procedure in (careless, Function(careless, most_cut=0.1, most_rise=0.1)):
        with pytest.raises(ValueError, match=f"'careless.*' gave a catch of {words} for 1992"):
            sl.mse(fit(), procedure, **PLAN)
    with pytest.raises(ValueError, match=f"'mine' gave a catch of {words} for 1989"):
        sl.mse(fit(), {"mine": Refit(hake_model(), lambda msy: bad)}, **PLAN)


def test_an_error_in_a_function_is_named_with_its_year():
    for function, error in (
        (lambda: None, TypeError),
        (lambda index: index, TypeError),
        (lambda: 1 / 0, ZeroDivisionError),
    ):
        with pytest.raises(error) as caught:
            sl.mse(fit(), {"mine": function}, **PLAN)
        assert "'mine', in its advice for 1989" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({}, {"lag": 0}),
        ({"shape": "fox", "sigma": None, "deplete": sl.Uniform(0.5, 1.2)}, {"lag": 2}),
        ({"r": sl.LogNormal(median=0.2, log_sd=0.1)}, {"priors": True}),
    ],
)
def test_the_fast_refit_finds_what_a_fresh_fit_does(changes, settings):
    model, world = hake_model(**changes), sl.OperatingModel(fit(), implementation_error=0.2)

    def rule(biomass, f_msy, depletion):
        return f_msy * biomass * min(1, 2 * depletion)

    procedures = {
        "fast": Refit(model, rule, **settings),
        "slow": Refit(lambda data: model.replace(data=data), rule, **settings),
    }
    result = sl.mse(world, procedures, **PLAN | {"replicates": 2})
    fast, slow = (result.future(name)["catch_path"] for name in procedures)
    assert np.allclose(fast, slow, rtol=1e-4) and not np.allclose(fast[0], fast[1], rtol=1e-2)


def test_a_failed_refit_is_counted_and_the_last_advice_stands():
    def assessment(data):  # in one year, its bounds allow no stock that could have given the catches
        return hake_model(
            K=sl.Uniform(1, 2) if data.index[-1] == 1990 else sl.Uniform(1e6, 5e6), r=0.4
        ).replace(data=data)

    with pytest.warns(sl.ConvergenceWarning, match="3 of the 18 refits.*likelihood is zero"):
        result = sl.mse(fit(), Refit(assessment, sl.HarvestRate(0.1)), **PLAN)
    advice = result.data()["advice"]
    assert result.summary()["failed"].tolist() == [3] and advice[1990] == advice[1991] != advice[1992]
    cramped = Refit(hake_model(r=0.37, K=sl.Uniform(2e6, 2.85e6)), sl.Quota(5e5))
    with pytest.warns(sl.ConvergenceWarning, match="refits"):
        assert (
            sl.mse(sl.mle(hake_model(K=8e6)), cramped, **PLAN | {"years": 8}).summary()["failed"].iloc[0] > 0
        )


def test_a_refit_refuses_what_it_would_ignore():
    for rule in (sl.HarvestRate(0.1, error=0.2), sl.HarvestRate(0.1, lag=1), sl.HarvestRate([0.1, 0.2])):
        with pytest.raises(ValueError, match="(?i)refit"):
            Refit(hake_model(), rule)
    with pytest.raises(TypeError, match="result.model"):
        Refit(fit(), sl.HarvestRate(0.1))
    other = hake_model().replace(data=sl.load("namibian_hake").rename(columns={"index": "index_survey"}))
    with pytest.raises(sl.DataError, match="needs index_survey"):
        sl.mse(fit(), Refit(other, sl.HarvestRate(0.1)), **PLAN)


@pytest.mark.parametrize("model", [hake_model(), lambda table: hake_model().replace(data=table)])
def test_a_refit_needs_the_advice_for_the_years_of_its_lag(model):
    hake, rule = sl.load("namibian_hake"), Refit(model, sl.HarvestRate(0.1), lag=2)
    longer = hake.reindex(range(1964, 1990))
    for data in (hake, longer):
        with pytest.raises(sl.DataError, match="needs the advice or the catch for 1989"):
            rule.advise(data, 1990)
    expected = sl.project(fit(), sl.HarvestRate(0.1), first_year=1990, years=1, interim=[5e5])["first_catch"]
    assert rule.advise(longer.assign(advice=5e5), 1990) == pytest.approx(expected[0], rel=1e-4)
