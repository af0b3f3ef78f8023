"""A tuned VPA's indices of biomass, and its hindcasts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import stocklab as sl
from stocklab.course.stocks.simulated_cohorts import simulated_stock

STOCK, TRUTH = simulated_stock(1)
Z, LAST_F = TRUTH["F"] + 0.2, TRUTH["F"].loc[2025, :7]
NEXT = (TRUTH["N"] * np.exp(-Z)).loc[2025].shift(1) * np.exp(-0.5 * Z.loc[2025])
BIOMASS = pd.concat([TRUTH["N"] * np.exp(-0.5 * Z), NEXT.to_frame(2026).T]) * STOCK.stock_wt.loc[2025]
SHARES = {"ssb": STOCK.mat.loc[2025], "total": 1, "young": {a: float(a in (2, 3)) for a in range(1, 9)}}
pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning")


def acoustic(kind):
    share = pd.Series(SHARES[kind], range(1, 9))
    return {"acoustic": sl.Survey(0.7 * (BIOMASS * share).sum(axis=1), 0.5, biomass=True)}


@pytest.mark.parametrize("kind", SHARES)
def test_an_exact_index_of_biomass_has_no_residual(kind):
    model = sl.TunedVPA(STOCK, surveys=acoustic(kind), biomass_of=SHARES[kind] if kind == "young" else kind)
    residuals = model.residuals(terminal_f=LAST_F, q=0.7)
    assert residuals.abs().max() < 1e-9 and np.isnan(residuals[2026]) == (kind == "total")  # no recruits yet
    wrong = model.replace(biomass_of="ssb" if kind == "total" else {"acoustic": "total"})
    assert wrong.residuals(terminal_f=LAST_F).std() > 0.03


def test_an_index_of_biomass_is_fitted_simulated_and_peeled_beside_surveys_at_age():
    surveys = STOCK.surveys | acoustic("ssb")
    model = sl.TunedVPA(STOCK, surveys=surveys, biomass_of="ssb", sigma={"acoustic": 0.02})
    fit, without = sl.mle(model, starts=1), sl.mle(sl.TunedVPA(STOCK), starts=1)
    assert fit["ssb[2025]"] == approx(TRUTH["ssb"][2025], rel=0.02)
    assert fit.se("ssb[2025]") < without.se("ssb[2025]") / 3 and fit["q[acoustic]"] == approx(0.7, rel=0.01)
    again = model.replace(data=fit.simulate(1))
    assert again.data.surveys["acoustic"].biomass and again.peeled(2).indices == model.indices


@pytest.mark.parametrize("kind", [sl.TunedVPA, sl.StochasticVPA])
def test_what_an_index_weighs_is_never_guessed_in_silence(kind):
    surveys = {"acoustic": sl.Survey(TRUTH["ssb"], 0, biomass=True)}
    with pytest.warns(sl.DataWarning, match="taken to weigh the spawners"):
        kind(STOCK, surveys=STOCK.surveys | surveys)
    with pytest.raises(sl.DataError, match="needs weights at age"):
        kind(STOCK.catch_n, M=0.2, surveys=surveys)
    with pytest.raises(sl.DataError, match="sees no age"):
        kind(STOCK, surveys=surveys, biomass_of=0)
    with pytest.raises(ValueError, match="Did you mean 'acoustic'"):
        kind(STOCK, surveys=surveys, biomass_of={"acustic": "total"})
    with pytest.raises(TypeError, match="no meaning"):
        kind(STOCK, surveys=STOCK.surveys, biomass_of="total")


def test_a_hindcast_is_a_fit_that_never_saw_the_year():
    found = sl.hindcast(sl.TunedVPA(STOCK), 3, starts=1)
    assert len(found.predictions) == 27 and found.mase.median() < 1
    surveys = {name: replace(s, table=s.table.loc[:2024]) for name, s in STOCK.surveys.items()}
    model = sl.TunedVPA(STOCK, surveys=surveys, terminal_f={1: 0.1})
    fit = sl.mle(
        model.replace(terminal_f={1: sl.mle(model, starts=1)["F"].loc[2022:2024, 1].mean()}), starts=1
    )
    for age in (1, 4):
        seen = fit[f"N[2025, {age}]"] * np.exp(-0.2 * (fit[f"F[2025, {age}]"] + 0.2))
        predicted = found.predictions.loc[(f"spring {age}", 2025), "predicted"]
        assert predicted == approx(fit[f"q[spring {age}]"] * seen, rel=1e-3)


def test_a_hindcast_tests_surveys_that_end_in_different_years_and_sees_no_hidden_value():
    def predictions(factor):
        index = acoustic("ssb")["acoustic"].table.copy()
        index.loc[2026] *= factor
        surveys = STOCK.surveys | {"acoustic": sl.Survey(index, 0.5, biomass=True)}
        model = sl.TunedVPA(STOCK, surveys=surveys, biomass_of="ssb", sigma={"acoustic": 0.1})
        return sl.hindcast(model, 1, starts=1).predictions["predicted"]

    found = predictions(1)
    assert {("acoustic", 2026), ("autumn 2", 2025)} < set(found.index) and len(found) == 10
    np.testing.assert_allclose(predictions(5), found)


def test_the_zeros_of_an_index_of_biomass_have_no_age():
    index = sl.Survey(TRUTH["ssb"].where(TRUTH["ssb"].index > 2010, 0), 0, biomass=True)
    with pytest.warns(sl.DataWarning, match="'acoustic' is often zero. .* leave the index out"):
        sl.TunedVPA(STOCK, surveys={"acoustic": index}, biomass_of="ssb")
