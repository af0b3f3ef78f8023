"""What the age-structured model assumes or leaves out, it says. With -s, this prints the rates."""

import warnings
from pathlib import Path

import age_stocks
import numpy as np
import pandas as pd
import pytest
from aged_fisheries import fishery
from calibration import repeats
from stocks import validation

import stocklab as sl
from stocklab import parts
from stocklab.course.stocks.perch import simulated_perch

P = simulated_perch(years=20, oldest=12)
CATCH, INDEX = parts.Catch(P.catch), parts.Index(P.survey, cv=0.2)
COUNTS = P.fishery_ages + 1.0
HOLED = COUNTS.mask(np.outer(COUNTS.index == 1990, COUNTS.columns == 5), 0)
VALUES = {"R0": 9000, "steepness": 0.6, "M": 0.07, "q": 0.7, "a50": 7, "width": 3}


def smooth(*more, **changes):
    return P.model(
        **{"data": [CATCH, INDEX, *more], "recruitment": "deterministic", "sigma_r": None} | changes
    )


def test_a_stock_that_started_fished_is_noticed():
    folder = Path(__file__).parents[2] / "cases"
    catch, survey = (pd.read_csv(folder / f"plus_{name}.csv", index_col=0) for name in ("catch", "survey"))
    biology = {"weight": pd.Series(0.5 * np.arange(1, 9), range(1, 9)), "maturity": 1, "M": 0.2}
    model = sl.AgeStructured([parts.CatchAtAge(catch), parts.SurveyAtAge(survey)], steepness=0.9, **biology)
    with pytest.warns(sl.DataWarning, match="unfished stock in 2001.*initial='free'"):
        assert sl.mle(model, starts=1)["biomass"].iloc[0] > 2 * 2459
    assert sl.mle(model.replace(initial="free"), starts=1)["biomass"].iloc[0] == pytest.approx(2459, rel=0.02)
    sl.mle(model.replace(initial="equilibrium"), starts=1)


@pytest.mark.parametrize(
    "method",
    [
        sl.mode,
        lambda model: sl.profile(model, "q"),
        lambda model: sl.bootstrap(model, 2, seed=1),
        lambda model: sl.mcmc(model, 20, 1, warmup=20, seed=1),
        lambda model: sl.retrospective(model, 2, starts=1),
        lambda model: sl.hindcast(model, 2, starts=1),
    ],
)
def test_every_method_warns_once(method):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        method(fishery(1, f_before=0.4, recruitment="deterministic", steepness=0.75)[0])
    assert sum("initial=" in str(w.message) for w in caught) == 1


def test_north_sea_cod_did_not_start_unfished():
    model = age_stocks.north_sea_cod(validation("nscod"))[0].replace(recruitment="deviations")
    assert "unfished stock in 1963" in model.contradictions()[0]


def test_stocks_that_started_unfished_are_seldom_accused():
    def rate(n, **case):
        share = np.mean([bool(fishery(2000 + seed, **case)[0].contradictions()) for seed in range(n)])
        print(f"{case}: {share:.1%} of {n} warn")
        return share

    cases = [{}, {"data": "numbers"}, {"data": "index", "recruitment": "deterministic"}]
    cases += [{"true_sigma": 0.9}, {"worth": 30}, {"true_m": 0.3}]
    assert max(rate(repeats(2, 60), **case) for case in cases) < 0.05
    assert rate(repeats(3, 40), f_before=0.25) > 0.6


def test_reference_points_can_use_a_mean_over_years():
    weight = pd.DataFrame([P.weight] * 20, P.catch.index)
    weight.loc[1998] *= 0.85
    dipped, steady = smooth(weight=weight), smooth().evaluate(**VALUES)
    assert dipped.evaluate(**VALUES)["msy"] < 0.85 * steady["msy"] and "biology_years" in repr(dipped)
    before = dipped.replace(biology_years=range(1990, 1998)).evaluate(**VALUES)
    assert [before[x] for x in ("msy", "b0", "f40")] == pytest.approx(
        [steady[x] for x in ("msy", "b0", "f40")]
    )
    model, same = dipped.replace(biology_years=5), weight.copy()
    same.loc[1998] = 0.97 * P.weight
    assert model.evaluate(**VALUES)["msy"] == pytest.approx(smooth(weight=same).evaluate(**VALUES)["msy"])
    one = sl.Posterior(model, model.quantities(model.theta_at(VALUES)[None]), np.ones(1))
    future = sl.project(one, sl.FishingMortality("f_msy"), first_year=1999, years=700)
    assert future["catch_path"][0, -1] == pytest.approx(one.mean("msy"))
    assert dipped.replace(biology_years=[1997, 1998]).peeled(2).evaluate(**VALUES)["msy"] == pytest.approx(
        steady["msy"]
    )
    with pytest.raises(sl.DataError, match="among the years"):
        dipped.replace(biology_years=[1998, 2005])


def test_a_zero_at_one_age_is_left_out_or_replaced():
    def loglik(table, **options):
        return smooth(parts.CatchAtAge(table, sigma=0.5, **options)).loglik(**VALUES)

    with pytest.warns(sl.DataWarning, match="1990 at age 5.*zeros="):
        assert loglik(HOLED) == loglik(HOLED.replace(0, np.nan)) > -np.inf
    assert loglik(HOLED, zeros="missing") == loglik(HOLED.replace(0, np.nan))
    assert loglik(HOLED, zeros=0.5) == loglik(HOLED.replace(0, 0.5))


def test_a_survey_of_biomass_is_an_index():
    survey = sl.Survey(P.survey, timing=0.5, biomass=True)
    given, plain = parts.Index(survey, cv=0.2), parts.Index(P.survey, cv=0.2, time=0.5)
    assert smooth(data=[CATCH, given]).loglik(**VALUES) == smooth(data=[CATCH, plain]).loglik(**VALUES)
    with pytest.raises(sl.DataError, match="parts.Index"):
        parts.SurveyAtAge(survey)
    with pytest.raises(sl.DataError, match="SurveyAtAge"):
        parts.Index(sl.Survey(COUNTS, timing=0))


def test_a_plus_group_is_kept_or_refused():
    survey = sl.Survey(COUNTS.loc[:, :6].rename(columns={6: "6+"}), timing=0)
    assert smooth(parts.SurveyAtAge(survey, name="trawl")).keys["trawl"][-1].sum() == 7
    for part in (parts.Ages(COUNTS, plus_group=False), parts.CatchAtAge(COUNTS, plus_group=False)):
        with pytest.raises(sl.DataError, match="is the model's plus group"):
            smooth(part)


UNUSED = {
    "Say plus_group=True": lambda: smooth(parts.SurveyAtAge(COUNTS, name="trawl")),
    "goes on to age 12": lambda: smooth(ages=range(3, 10)),
    "f is not used": lambda: smooth(f=sl.Uniform(0, 1)),
    "does not use n": lambda: parts.Ages(COUNTS, n=50, likelihood="lognormal"),
    "key trawl is not used": lambda: smooth(data={"catch": CATCH, "trawl": INDEX}),
    "1990 at age 5": lambda: parts.SurveyAtAge(sl.Survey(HOLED, timing=0)),
}


@pytest.mark.parametrize("message", UNUSED)
def test_what_is_not_used_is_named(message):
    with pytest.warns(sl.DataWarning, match=message):
        UNUSED[message]()


def test_a_readers_error_lines_up_by_age():
    sd = pd.Series([0.2, 0.5, 0.9], [3, 4, 5])
    expected = sl.compositions.ageing_error([3, 4, 5], sd=sd.to_numpy())
    pd.testing.assert_frame_equal(sl.compositions.ageing_error([3, 4, 5], sd=sd[::-1]), expected)


def test_a_young_survey_drops_out_of_the_early_peels():
    model, truth = fishery(1, steepness=0.75)
    young = parts.Index(truth.iloc[-3:], cv=0.2, name="new", selectivity=parts.Logistic(4, 2))
    ages = parts.Ages(model.data["fishery ages"].observed.iloc[-3:], of="new")
    sharing = parts.Index(truth, cv=0.3, name="old", selectivity="new")
    model = model.replace(data=[*model.data.values(), young, ages, sharing])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.DataWarning)
        retro, skill = sl.retrospective(model, 4, starts=1), sl.hindcast(model, 4, starts=1)
    assert ["new" in fit.model.data for fit in retro.results] == [True] + 4 * [False]
    assert abs(retro.rho) < 0.3 and {"survey", "old"} <= set(skill.mase.index)
