"""The warning about an unfished start, and inputs that a model cannot use."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from unfished_starts import simulated

import stocklab as sl

CASES = Path(__file__).parents[1] / "cases"
RECOVERING = pd.read_csv(CASES / "recovering_stock.csv")
HAKE = sl.load("namibian_hake")
KINDS = {
    "production": sl.SurplusProduction,
    "delay": sl.DelayDifference,
    "delay, on biomass": sl.DelayDifference,
    "constant": sl.ConstantRecruitment,
}


def data_warnings(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return [str(w.message) for w in caught if w.category is sl.DataWarning]


def share_warned(kind, start, process, n):
    rng = np.random.default_rng([2, round(100 * process)])
    stocks = (simulated(kind, rng, start, process) for _ in range(n))
    return np.mean([any(KINDS[kind](table, **biology).contradictions()) for table, biology in stocks])


@pytest.mark.parametrize(
    ("make", "argument", "sure"),
    [
        (sl.SurplusProduction, "deplete", 1),
        (sl.DelayDifference, "K", "b0"),
        (sl.ConstantRecruitment, "deplete", 1),
    ],
)
def test_a_recovering_stock_warns_until_the_start_is_given(make, argument, sure):
    (message,) = data_warnings(sl.mle, model := make(RECOVERING))
    assert "unfished in 1991" in message and f"{argument}=sl." in message
    assert not data_warnings(sl.mle, settled := model.replace(**{argument: sure}))
    assert sl.mle(settled, check=False).nll == pytest.approx(sl.mle(model, check=False).nll)


def test_the_cure_finds_the_true_msy():
    assert sl.mle(sl.SurplusProduction(RECOVERING, deplete=sl.Uniform(0.05, 1)))["msy"] == pytest.approx(
        100, 0.1
    )


def test_process_error_and_refits_warn_once():
    model = sl.SurplusProduction(RECOVERING)
    assert len(data_warnings(sl.mcmc, model.replace(sigma_process=0.05), 20, 1, warmup=20, seed=1)) == 1
    for check in (sl.retrospective, sl.hindcast):
        assert len(data_warnings(check, model, 2)) == 1


def test_abalone_warns():
    if not (folder := os.environ.get("STOCKLAB_VALIDATION")):
        pytest.skip("Set STOCKLAB_VALIDATION.")
    model = sl.SurplusProduction(pd.read_csv(Path(folder) / "series/abalone.csv"), indices="cpue")
    assert "near 37%" in data_warnings(sl.mle, model)[0]  # Haddon's 3,385 of 9,128


@pytest.mark.parametrize("name", ["namibian_hake", "albacore", "georgia_herring", "workshop"])
def test_the_bundled_series_do_not_warn(name):
    assert not data_warnings(sl.mle, sl.SurplusProduction(sl.load(name)))


@pytest.mark.parametrize("kind", KINDS)
def test_false_alarms_and_power(kind):
    long = bool(os.environ.get("STOCKLAB_LONG_TESTS"))
    n = 250 if long else 15
    rate = np.mean([share_warned(kind, 1, process, n) for process in (0, 0.05, 0.1, 0.15)])
    assert rate < 0.05 if long else rate <= stats.binom.ppf(0.95, 4 * n, 0.05) / (4 * n)
    assert share_warned(kind, 0.3, 0, n) > 0.35


def test_constant_recruitment_starts_where_it_is_told():
    model = sl.ConstantRecruitment(HAKE, R=900, deplete=0.9, floor=None, q=1e-3, sigma=0.2)
    B = [0.9 * 900 / 0.3]
    for catch in HAKE["catch"][:-1] / 1e3:
        B.append(0.7 * B[-1] + 900 - catch)
    model = model.replace(data=HAKE.assign(catch=HAKE["catch"] / 1e3))
    z = np.log(HAKE["index"] / (1e-3 * np.array(B))).dropna()
    assert np.allclose(model.evaluate()["biomass"], B)
    assert model.loglik() == pytest.approx(np.sum(-np.log(2 * np.pi * 0.04) / 2 - z**2 / 0.08))
    with pytest.raises(ValueError, match="deplete has no effect"):
        sl.ConstantRecruitment(sl.load("workshop"), error="process", deplete=0.5)


@pytest.mark.parametrize(
    ("make", "data", "column"),
    [
        (sl.ConstantRecruitment, HAKE, "index_cv"),
        (sl.SurplusProduction, HAKE, "cv"),
        (sl.SurplusProduction, HAKE, "catch_cv"),
        (sl.SurplusProduction, HAKE, "index2_timing"),
        (sl.DelayDifference, HAKE, "discards"),
        (sl.SpawnerRecruit, sl.load("skeena_sockeye"), "recruits_cv"),
        (sl.MetaAnalysis, sl.load("skeena_sockeye").assign(stock=lambda t: t.index % 3), "spawners_se"),
    ],
)
def test_a_column_that_is_not_used_is_named(make, data, column):
    (message,) = data_warnings(make, data.assign(**{column: 0.2}))
    assert f"{make.__name__} does not use the column '{column}'" in message
    assert not data_warnings(make, data.assign(effort=1, catch_rate=1, survey=1, survey_cv=0.2))


@pytest.mark.parametrize(
    ("make", "columns", "words"),
    [
        (sl.SurplusProduction, {"index_se": 0.2}, "seems to describe 'index'"),
        (sl.SurplusProduction, {"index_timing": 1}, "index_timing' is out of range"),
        (sl.SurplusProduction, {"index_timing": np.nan}, "index_timing' is missing"),
        (sl.SurplusProduction, {"catch": [*HAKE["catch"][:-2], np.nan, np.nan]}, "missing in year 1987"),
        (sl.ConstantRecruitment, {"index_timing": 0.5}, "cannot use the column 'index_timing'"),
        (sl.ConstantRecruitment, {"catch": [*HAKE["catch"][:-1], np.nan]}, "after the last catch"),
    ],
)
def test_what_cannot_be_used_is_refused(make, columns, words):
    with pytest.raises(sl.DataError, match=words):
        make(HAKE.assign(**columns))


def test_a_young_survey_drops_out_of_a_peel():
    model = sl.SurplusProduction(
        pd.read_csv(CASES / "new_survey_six_years.csv"), q={"index_new": sl.Uniform(0, 1)}
    )
    assert [model.peeled(years).indices for years in (2, 3)] == [["index", "index_new"], ["index"]]
    assert "q" not in model.peeled(3).priors
