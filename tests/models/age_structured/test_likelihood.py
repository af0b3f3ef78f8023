"""The age-structured kernel against finite differences, SciPy's densities and the catch equation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stocklab as sl
from stocklab import parts
from stocklab.course.stocks.perch import simulated_perch
from stocklab.models.age_structured import dynamics, likelihood

P = simulated_perch(seed=3, years=20, oldest=12)
YEARS, AGES = P.catch.index, P.weight.index
GAPPY = P.catch.mask(YEARS == 1985).mask(YEARS == 1987, 0)
AHEAD = pd.concat([P.survey, pd.Series({1999: P.survey.mean()})])
COUNTS = (P.survey_ages.loc[:, :8] + 5).rename(index={1998: 1999}).mask(lambda x: x == 9)
LENGTHS = pd.DataFrame([[5, 20, 30, 0], [9, 25, 10, 4]], [1990, 1995], [10, 20, 25, 32])
GROWTH = {"mean_length": 40 * P.weight ** (1 / 3), "cv": 0.1}
DRIFT = pd.DataFrame(np.outer(np.linspace(0.9, 1.2, len(YEARS)), np.ones(len(AGES))), YEARS, AGES)
FISHERY = P.fishery_ages.drop(1987, errors="ignore")


def everything(shift=0):
    """One of each kind of part. `shift` lowers the ages."""

    def at(table):
        return table.rename(columns=lambda age: age - shift)

    error = at(P.ageing_error).rename(index=lambda age: age - shift)
    growth = GROWTH | {"mean_length": GROWTH["mean_length"].rename(lambda age: age - shift)}
    return [
        parts.Catch(GAPPY),
        parts.Index(AHEAD, cv=0.2, sigma=sl.Uniform(0, 1), time=0.4, selectivity=parts.Dome()),
        parts.Index(P.survey, numbers=True, name="cpue"),
        parts.SurveyAtAge(at(COUNTS), time=0.7, plus_group=True, name="trawl"),
        parts.CatchAtAge(at(FISHERY + 1) * 10),
        parts.Ages(at(FISHERY), ageing_error=error, n=30),
        parts.Ages(at(P.survey_ages), of="survey", likelihood="dirichlet_multinomial"),
        parts.Ages(at(P.survey_ages), of="trawl", likelihood="lognormal"),
        parts.Lengths(LENGTHS, likelihood="robust_normal", **growth),
    ]


YOUNG = {"ages": range(10), "weight": P.weight.to_numpy(), "maturity": np.r_[0, P.maturity.iloc[1:]]}
FORMS = {
    "unfished": {},
    "fished": {"f_initial": sl.Uniform(0, 0.05), "deviations_from": 1972, "spawn_time": 0.3},
    "free start": {"initial": "free", "spawn_time": 0.3, "selectivity": parts.ByAge(flat_from=9)},
    "deterministic": {"recruitment": "deterministic", "sigma_r": None, "catch_weight": DRIFT * P.weight},
    "free": {
        "recruitment": "free",
        "sigma_r": None,
        "R0": None,
        "M": DRIFT * 0.1,
        "weight": DRIFT * P.weight,
    },
    "free, fished": {
        "recruitment": "free",
        "sigma_r": None,
        "R0": None,
        "initial": "equilibrium",
        "f_initial": 0.1,
    },
    "age 0": {"data": everything(3), **YOUNG},
    "age 0, spawned in autumn": {"data": everything(3), **YOUNG, "lag": 1, "spawn_time": 0.7},
    "uncertain catch": {"data": [parts.Catch(GAPPY, cv=0.1), *everything()[1:]]},
}


def somewhere(form):
    model = P.model(**{"data": everything()} | FORMS[form])
    target, rng = model.whole_target, np.random.default_rng(1)
    theta = target.start.copy()
    x = theta[target.free]
    theta[target.free] = np.where(x == 0, rng.normal(0, 0.3, len(x)), x * rng.uniform(0.95, 1.05, len(x)))
    return model, theta


@pytest.mark.parametrize("form", FORMS)
def test_the_gradient_matches_finite_differences(form):
    model, theta = somewhere(form)
    loose = np.linspace(0, 1, len(model.theta_places.get("deviation", ())))
    for data in (model.packed(), model.packed(loose)):
        slope, size = np.full(len(theta), np.nan), np.where(theta == 0, 1e-2, abs(theta))
        assert likelihood.gradient(theta, data, slope) == likelihood.loglik(theta, data) > -np.inf
        steps = 1e-5 * np.diag(size)
        change = [likelihood.loglik(theta + h, data) - likelihood.loglik(theta - h, data) for h in steps]
        np.testing.assert_allclose(slope * size, np.array(change) / 2e-5, rtol=1e-5, atol=1e-4)
        assert np.count_nonzero(slope) >= len(theta) - 1


@pytest.mark.parametrize("form", ["fished", "free", "uncertain catch"])
def test_each_part_has_its_own_density(form):
    model, theta = somewhere(form)
    values = dict(zip(model.parameters, theta, strict=True))
    found = model.evaluate(**values)
    expected = model.predict(sl.Posterior(model, model.quantities(theta[None]), np.ones(1)))
    data, sigma, compositions = (
        {k: p.observed for k, p in model.data.items()},
        found["sigma"],
        sl.compositions,
    )

    def normal(name, sd):
        return np.nansum(stats.norm.logpdf(np.log(data[name].replace(0, np.nan) / expected[name]), 0, sd))

    def both(name):
        return data[name], expected[name]

    wanted = {
        "survey": normal("survey", np.sqrt(np.log(1.04) + sigma["survey"] ** 2)),
        **{name: normal(name, sigma[name]) for name in ("cpue", "trawl", "catch at age")},
        "fishery ages": compositions.multinomial(*both("fishery ages"), 30),
        "survey ages": compositions.dirichlet_multinomial(*both("survey ages"), theta=found["theta"]),
        "trawl ages": compositions.lognormal(*both("trawl ages"), sigma=sigma["trawl ages"]),
        "fishery lengths": compositions.robust_normal(*both("fishery lengths")),
    }
    if form != "free":
        wanted["recruitment deviations"] = stats.norm.logpdf(found["deviation"], 0, found["sigma_r"]).sum()
    if form == "uncertain catch":
        wanted["catch"] = normal("catch", np.sqrt(np.log(1.01)))
    else:
        np.testing.assert_allclose(expected["catch"]["catch"].drop(1985), GAPPY.drop(1985), rtol=1e-10)
    assert (-found["nll_parts"]).to_dict() == pytest.approx(wanted)
    assert found["nll_parts"].sum() == pytest.approx(-model.loglik(**values))
    assert found["F"][1987] == 0 and found["F"][1985] == values["f[1985]"]


def test_it_retraces_an_independent_simulation():
    truth, model = P.truth, P.model()
    b0, h, S = truth["b0"], truth["steepness"], truth["biomass"].shift(3, fill_value=truth["b0"])
    curve = 4 * h * truth["R0"] * S / ((1 - h) * b0 + (5 * h - 1) * S)
    deviation = np.r_[np.log(truth["recruits"] / curve) + truth["sigma_r"] ** 2 / 2, 0]
    values = {name: truth[name] for name in ("R0", "steepness", "M", "sigma_r", "q")}
    found = model.evaluate(**values, a50=[8, 6], width=[3, 3.5], deviation=deviation)
    for name in ("biomass", "recruits", "F", "b0"):
        np.testing.assert_allclose(found[name], truth[name], rtol=2e-3)  # the catches were rounded


def test_a_younger_plus_group_gathers_the_older_fish():
    model, theta = somewhere("unfished")
    one = sl.Posterior(model, model.quantities(theta[None]), np.ones(1))
    N, Z = (
        one.mean("N").loc[1990],
        one.mean("M") + one.mean("F")[1990] * one.mean("selectivity").loc["fishery"],
    )
    older = (N * np.exp(-0.7 * Z)).loc[8:].sum()
    assert model.predict(one)["trawl"].loc[1990, 8] == pytest.approx(one.mean("q[trawl]") * older)


def test_a_stock_that_starts_fished_stays_put_under_the_same_f():
    data = [
        parts.Catch(pd.Series([100.0] * 10, range(1989, 1999)), cv=0.1),
        parts.Index(P.survey.loc[1989:], cv=0.2),
    ]
    model = P.model(data=data, recruitment="deterministic", sigma_r=None, f_initial=0.08, spawn_time=0.4)
    found = model.evaluate(R0=5000, steepness=0.7, M=0.06, q=1, a50=7, width=2, f=0.08)
    np.testing.assert_allclose(found["N"], np.tile(found["N"].iloc[0], (11, 1)), rtol=1e-10)
    assert found["depletion"] < 0.5


def test_survival_and_the_catch_equation():
    for Z in (0, 1e-3, 0.2, 3, 8):
        assert dynamics.survival(float(Z)) == pytest.approx(np.exp(-Z), rel=1e-11)
    N, M, s, w = np.array([[900.0, 400, 50], [0.8, 0.3, 0.2], [0.1, 1, 2.5], [0.2, 1, 4]])
    for F in (0, 1e-6, 0.3, 4.5):
        catch = np.sum(w * N * s * F / (M + s * F) * (1 - np.exp(-M - s * F)))
        assert dynamics.solve_f(catch, N, M, s, w) == pytest.approx(F, rel=1e-9)
    assert dynamics.solve_f(N @ w, N, M, s, w) == dynamics.MOST_F


@pytest.mark.parametrize("form", ["free start", "free"])
def test_the_predictions_are_those_of_the_equations(form):
    model, theta = somewhere(form)
    one = sl.Posterior(model, model.quantities(theta[None]), np.ones(1))
    N, s, F = one["N"][0], one.mean("selectivity"), np.r_[one["F"][0], one["F"][0, -1]][:, None]
    drift = np.vstack([DRIFT, DRIFT.iloc[-1]])
    M, weight = (0.1 * drift, drift * P.weight.values) if form == "free" else (one["M"], P.weight.values)
    Z = M + F * s.loc["fishery"].values
    fish = {"fishery": N * (Z - M) / Z * (1 - np.exp(-Z))}
    for name, time in {"survey": 0.4, "cpue": 0, "trawl": 0.7}.items():
        fish[name] = N * s.loc[name].values * np.exp(-time * Z) * one.mean(f"q[{name}]")
    for name, found in model.predict(one).items():
        part = model.data[name]
        seen = fish[part.of] * (weight if name in ("catch", "survey") else 1)
        bins = seen[found.index - YEARS[0]] @ model.keys[name].T
        total = bins.sum(axis=1, keepdims=True) if name.endswith(("ages", "lengths")) else 1
        np.testing.assert_allclose(found, bins / total, rtol=1e-10)


@pytest.mark.parametrize("shared", ["young", "old"])
def test_the_fishery_can_share_the_curve_of_any_survey(shared):
    curves = {"young": parts.Logistic(5, 2), "old": parts.Logistic(9, 3)}
    surveys = [parts.Index(P.survey, cv=0.2, selectivity=x, name=name) for name, x in curves.items()]
    values = {"R0": 9000, "steepness": 0.6, "M": 0.07, "q": 0.7, "sigma_r": 0.5, "deviation": 0}
    by_name, by_curve = (
        P.model(data=[parts.Catch(P.catch), *surveys], selectivity=x).evaluate(**values)
        for x in (shared, curves[shared])
    )
    for name in ("N", "F", "nll_parts", "f_msy"):
        np.testing.assert_allclose(by_name[name], by_curve[name])
