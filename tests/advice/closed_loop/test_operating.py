"""The data that each kind of operating model makes."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stocks import hake_model

import stocklab as sl
from stocklab.advice.closed_loop.observing import mean_length
from stocklab.advice.closed_loop.procedures import RFB, IndexRule, Refit
from stocklab.course.stocks.perch import simulated_perch
from stocklab.course.stocks.simulated_cohorts import simulated_stock

HAKE = sl.load("namibian_hake")
PLAN = {"first_year": 1989, "years": 8, "seed": 1, "replicates": 2}


def run(result, plan=None, **settings):
    found = sl.mse(sl.OperatingModel(result, **settings), sl.Quota(3e5), **PLAN | (plan or {}))
    return found.data().loc[1989:], found.future()["biomass_path"][0], found


@functools.cache
def fit():
    return sl.mle(hake_model())


def test_errors_have_the_stated_size_and_memory():
    settings = dict(autocorrelation=0.6, implementation_error=0.3, implementation_bias=0.5)
    found = run(fit(), {"replicates": 1500}, **settings)[2]
    errors = np.log(found.series("index") / (fit()["q"] * found.future()["biomass_path"][:, :-1]))
    assert errors.mean() == pytest.approx(0, abs=0.012) and errors.std() == pytest.approx(0.2, rel=0.04)
    assert np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1] == pytest.approx(0.6, abs=0.03)
    taken = found.future()["catch_path"] / 3e5
    assert taken.mean() == pytest.approx(0.5, rel=0.012) and np.log(taken).std() == pytest.approx(
        0.3, rel=0.03
    )


def test_hyperstability_and_creep_begin_where_the_data_end():
    data, B, found = run(fit(), sd=0, power=0.5, creep=0.03)
    expected = fit()["q"] * np.sqrt(fit()["b_final"] * B[:-1]) * 1.03 ** np.arange(1, 9)
    assert np.allclose(data["index"], expected) and "power 0.50, creep 3.0%" in repr(found)
    assert "no process error" in repr(found) and "one draw" in repr(found)


def test_each_index_keeps_its_schedule_and_its_timing():
    index = HAKE["index"]
    table = HAKE.assign(index_old=index.loc[:1975], index_survey=index.iloc[1::2], index_survey_timing=0.25)
    best = sl.mle(hake_model().replace(data=table))
    with pytest.warns(sl.DataWarning, match="'index_old' was last observed in 1975"):
        data, B, found = run(best, sd=0, creep={"index": 0.1})
    assert data["index_old"].isna().all() and "stopped in 1975" in repr(found)
    expected = best["q[index_survey]"] * B[:-1] ** 0.75 * B[1:] ** 0.25
    assert (
        np.allclose(data["index_survey"].iloc[::2], expected[::2])
        and data["index_survey"].iloc[1::2].isna().all()
    )
    assert run(best, every=1)[0].notna().all(axis=None)
    refit = sl.mse(
        sl.OperatingModel(best, every={"index_old": 0}),
        Refit(best.model, sl.HarvestRate(0.1)),
        **PLAN | {"years": 2},
    )
    assert refit.future()["first_catch"][0] == pytest.approx(0.1 * best["b_next"], rel=1e-4)


def test_interim_years_are_observed_and_an_early_start_hides_the_later_data():
    data = run(fit(), {"first_year": 1991, "interim": [1e5, 2e5]}, sd=0)[0]
    assert data["catch"].tolist()[:3] == data["advice"].tolist()[:3] == [1e5, 2e5, 3e5]
    assert data.loc[1989, "index"] == pytest.approx(fit()["q"] * fit()["b_next"])
    early = run(fit(), {"first_year": 1980}, sd=0)[2].data()
    assert early.loc[1979, "index"] == HAKE.loc[1979, "index"] and early.loc[1980, "catch"] == 3e5
    assert early.loc[1980, "index"] == pytest.approx(fit()["q"] * fit()["biomass[1980]"])


def test_a_real_survey_after_the_last_catch_is_kept():
    later = pd.concat([HAKE, pd.DataFrame({"index": 0.7}, [1989])]).rename_axis("year")
    assert run(sl.mle(hake_model().replace(data=later)))[0].loc[1989, "index"] == 0.7


def history(r, K):
    B = [K]
    for catch in HAKE["catch"]:
        B.append(B[-1] + r * B[-1] * (1 - B[-1] / K) - catch)
    return np.array(B)


def own(data=HAKE, **functions):
    def derived(r, K):
        return {"biomass": history(r, K)[:-1], "b_next": history(r, K)[-1]}

    def project(biomass, catch, r, K):
        return biomass + r * biomass * (1 - biomass / K) - catch

    given = dict(r=sl.Uniform(0.36, 0.4), K=2.8e6, derived=derived, project=project, **functions)
    return sl.mle(sl.Model(lambda r, data: -1e4 * (r - 0.38) ** 2, data, **given))


def test_a_students_index_keeps_its_own_power():
    data, B, _ = run(own(predict=lambda r, K: {"index": (1.3 * (history(r, K)[:-1] / K) ** 0.6, 1e-9)}))
    assert np.allclose(data["index"], 1.3 * (B[:-1] / 2.8e6) ** 0.6)


def test_observe_sees_the_state_that_a_student_carries():
    def derived(r, K):
        return {"biomass": history(r, K)[:-1], "b_next": history(r, K)[-1], "clock": 1.0}

    def project(biomass, catch, clock):
        return {"biomass": biomass, "clock": clock + 1}

    result = sl.mle(own().model.replace(derived=derived, project=project))
    data, _, _ = run(result, observe=lambda clock: {"index": (clock, 0)})
    assert np.allclose(data["index"], np.arange(1, 9))


def test_an_index_that_the_biomass_does_not_explain_is_assumed_aloud():
    q = np.linspace(4e-7, 5e-7, 25)
    drifting = own(predict=lambda r, K: {"index": (q * history(r, K)[:-1], 1e-9)})
    with pytest.warns(sl.DataWarning, match="last catchability"):
        data, B, _ = run(drifting)
    assert np.allclose(data["index"], 5e-7 * B[:-1])
    ratio = np.exp(np.log(HAKE["index"] / history(0.38, 2.8e6)[:-1]).mean())
    for result, settings in ((own(), {}), (own(data=(1, 2)), {"history": HAKE})):
        with pytest.warns(sl.DataWarning, match="does not predict 'index'"):
            run(result, **settings)
        data, B, _ = run(result, sd=0, power=1, **settings)
        assert np.allclose(data["index"], ratio * B[:-1])
    with pytest.raises(sl.DataError, match="catches end in 1985"):
        run(own(data=(1, 2)), history=HAKE.loc[:1985])
    data, B, _ = run(own(), observe=lambda biomass, K: {"index": (np.sqrt(biomass / K), 0)})
    assert np.allclose(data["index"], np.sqrt(B[:-1] / 2.8e6))


def test_an_index_that_is_made_up_does_not_reveal_the_size_of_the_stock():
    post = sl.grid(
        sl.CatchOnly(HAKE[["catch"]], r=sl.LogUniform(0.2, 0.8), deplete=1, final=sl.Beta(4, 6)), points=200
    )
    found = run(post, sd=0)[2]
    assert found.data().loc[:1989, "index"].mean() == pytest.approx(1) and "past simulated" in repr(found)
    with pytest.raises(sl.DataError, match="no index. Give the OperatingModel an sd="):
        sl.mse(post, IndexRule(1), **PLAN)
    with pytest.raises(ValueError, match="creep has no index"):
        run(post, creep=0.02)


def test_a_biomass_model_refuses_to_invent_lengths():
    with pytest.raises(sl.DataError, match="A biomass model has no sizes"):
        sl.mse(fit(), RFB(lc=30, linf=70), **PLAN)
    with pytest.warns(sl.DataWarning, match="mean_length is left out"):
        run(fit(), history=pd.DataFrame({"mean_length": 40.0}, [1988]))
    with pytest.raises(sl.DataError, match="needs a stock with ages"):
        run(fit(), length_at_age=pd.Series([10, 20]))


def test_the_mean_length_is_that_of_a_mixture_cut_at_lc():
    lengths, caught, x = np.array([20.0, 30, 38]), np.array([[5.0, 3, 1]]), np.arange(24.0005, 90, 0.001)
    density = stats.norm.pdf(x[:, None], lengths, 0.15 * lengths) @ caught[0]
    mean = np.average(x, weights=density)
    cv = np.sqrt(np.average((x - mean) ** 2, weights=density)) / mean
    assert np.allclose(np.ravel(mean_length(caught, lengths, 0.15, 24)), [mean, cv])


def test_an_age_structured_future_is_what_the_model_would_have_predicted():
    """Started early and given the recorded catches, it must make the model's own predictions."""
    perch = simulated_perch(years=16, oldest=10)
    best = sl.mode(perch.model(sigma_r=0.6), starts=1, check=False)
    lengths = pd.Series(40 * (1 - np.exp(-0.16 * perch.weight.index.to_numpy())), perch.weight.index)
    world = sl.OperatingModel(best, sd=0, length_at_age=lengths, measured=1e20)
    plan = {"replicates": 2, "seed": 1}
    early = (
        sl.mse(world, sl.Quota(perch.catch.loc[1995:]), first_year=1995, years=4, **plan).data().loc[1995:]
    )
    predicted = best.model.predict(best)["survey"].iloc[:, 0]
    assert np.allclose(early["survey"].dropna(), predicted[[1996, 1998]])
    whole = sl.mse(world, RFB(lc=0.001, linf=45), first_year=2003, interim=[500] * 4, years=3, **plan).data()
    assert np.allclose(early["mean_length"], whole.loc[1995:1998, "mean_length"])
    assert whole.loc[1998, "mean_length"] < whole.loc[1983, "mean_length"] - 0.1
    with pytest.raises(sl.DataError, match="units agree"):
        sl.mse(world, RFB(lc=200, linf=400), first_year=1999, years=1, **plan)


def test_a_forecast_is_an_operating_model():
    stock = simulated_stock(1)[0]
    ahead, ages = sl.forecast(sl.vpa(stock, terminal_f=0.3), draws=100), stock.catch_n.columns
    lengths = pd.Series(60 * (1 - np.exp(-0.2 * ages.to_numpy())), ages)
    world = sl.OperatingModel(ahead, sd=0.2, length_at_age=lengths, measured=1e20)
    year, last = stock.catch_n.index[-1], stock.catch_n.iloc[-1]
    plan = dict(first_year=year + 2, interim=sl.FishingMortality("f_sq"), years=6, replicates=20, seed=1)
    result = sl.mse(world, {"rfb": RFB(lc=0.001, linf=120), "none": sl.Quota(0)}, **plan)
    data = result.data("rfb")
    assert data.loc[year, "catch"] == pytest.approx(last @ stock.catch_wt.iloc[-1])
    assert data.loc[year, "mean_length"] == pytest.approx(np.average(lengths, weights=last))
    assert 0.6 < data.loc[year + 1, "catch"] / data.loc[year, "catch"] < 1.5
    assert data.loc[year + 2, "advice"] == pytest.approx(RFB(lc=0.001, linf=120).advise(data, year + 2))
    assert result.summary()["depletion"].is_monotonic_increasing
