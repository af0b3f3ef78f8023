"""The forecast of an assessment by age, against a plain projection, mathematics and real stocks."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from forecasting import CURVES, SELECTION, WEIGHT, Assessment, assessed, run, year
from pytest import approx
from stocks import plaice, validation

import stocklab as sl
from stocklab.advice.forecast import normal_draws
from stocklab.advice.projection import shared_seed
from stocklab.advice.risk import risk
from stocklab.course.stocks.simulated_cohorts import simulated_stock
from stocklab.models.forecast.recruitment import SHAPES, fit_curve

pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning", "error::stocklab.ConvergenceWarning")
STOCK = simulated_stock(1)[0]
NEXT = {"first_year": 2021, "seed": 1}


@pytest.fixture(scope="module")
def tuned():
    return sl.mle(sl.TunedVPA(STOCK), starts=1)


def own_curve(ahead, curve):
    return lambda S: ahead["sr_top"][0] * SHAPES[curve](S / ahead["sr_scale"][0])


@pytest.mark.parametrize(
    ("curve", "first_age", "kind"),
    [
        ("beverton_holt", 1, {}),
        ("ricker", 0, {"plus": False}),
        ("hockey_stick", 3, {"early": 0.4}),
        ("beverton_holt", 2, {"plus": False, "early": 0.7}),
    ],
)
def test_a_forecast_equals_an_independent_projection(curve, first_age, kind):
    post, _, survivors = assessed(curve, first_age=first_age, **kind)
    ahead, Fs = sl.forecast(post, recruitment=curve, sigma_r=0), [0.7, 0.2, 0.0, 0.9, 0.5]
    assert own_curve(ahead, curve)(400) == approx(CURVES[curve](400), rel=0.02)
    _, caught, ssb, _ = run(
        survivors, [*Fs, 0.5], own_curve(ahead, curve), ahead["ssb"][0], lag=first_age, **kind
    )
    catch = 1.1 * caught @ WEIGHT
    future = sl.project(ahead, sl.FishingMortality(Fs), years=5, **NEXT)
    assert future["biomass_path"][0] == approx(ssb, rel=1e-8)
    assert future["catch_path"][0] == approx(catch[:5], rel=1e-8)
    for interim in (catch[:2], sl.FishingMortality(Fs[:2])):
        later = sl.project(ahead, sl.Quota(catch[2:5]), first_year=2023, years=3, interim=interim)
        assert later["fishing_path"][0] == approx(Fs[2:], abs=1e-8)
        assert later["biomass_path"][0] == approx(ssb[2:], rel=1e-8)


def test_a_plain_vpa_is_projected_from_its_survivors_and_the_means_of_the_chosen_years():
    weight = STOCK.stock_wt.mul(np.linspace(1, 2, 25), axis=0)
    result = sl.vpa(STOCK.replace(stock_wt=weight), terminal_f=0.6, fbar_ages=(3, 6))
    ahead = sl.forecast(result, recruitment_years=[2010], biology_years=5, selection_years=range(2015, 2020))
    F = 0.3 * result.F.loc[2015:2019].mean() / result.fbar.loc[2015:2019].mean()
    N = np.r_[result.recruitment[2010], result.n_next.loc[:8]]
    future = sl.project(ahead, sl.FishingMortality(0.3), first_year=2026, years=1)
    assert future["first_catch"] == approx(N * F / (F + 0.2) * -np.expm1(-F - 0.2) @ STOCK.catch_wt.loc[2025])
    assert future["biomass_path[2026]"] == approx(N @ (weight.loc[2021:].mean() * STOCK.mat.loc[2025]))
    assert ahead.mean("ssb").to_numpy() == approx(result.ssb)
    table = sl.decision_table(result, sl.Quota(1e4), first_year=2026, years=2)
    assert all("taken as exact" in repr(x) for x in (table, future, sl.status(result)))


@pytest.mark.parametrize("kind", [{}, {"plus": False, "early": 0.5}])
@pytest.mark.parametrize("curve", list(CURVES))
def test_reference_points_meet_a_stock_that_is_run_to_equilibrium(curve, kind):
    post, _, start = assessed(curve, **kind)
    ahead = sl.forecast(post, recruitment=curve)
    point = {name: x[0] for name, x in ahead.draws.items()}

    def steady(F, recruits=lambda S: 1):
        _, caught, ssb, _ = run(start, [F] * 400, recruits, [1000], **kind)
        return np.array([1.1 * caught[-1] @ WEIGHT, ssb[-1]])

    assert steady(point["f35"])[1] == approx(0.35 * steady(0)[1])
    slope = (steady(point["f01"] + 1e-5)[0] - steady(point["f01"] - 1e-5)[0]) / 2e-5
    assert slope == approx(steady(1e-6)[0] / 1e-6 / 10, rel=1e-3)
    assert np.ravel([x[0] for x in ahead.per_recruit(0.3)]) == approx(steady(0.3))
    fitted = own_curve(ahead, curve)
    assert steady(0, fitted)[1] == approx(point["b0"], rel=1e-4)
    if curve != "hockey_stick":  # whose F_MSY may be on the edge of a crash, which takes for ever
        assert steady(point["f_msy"], fitted) == approx([point["msy"], point["b_msy"]], rel=1e-5)
    assert all(steady(x * point["f_msy"], fitted)[0] < point["msy"] for x in (0.97, 1.03))


def test_a_survey_year_starts_the_forecast_and_survival_has_its_error():
    post, stock, survivors = assessed(ahead=True, n=4000)
    post.draws["N"][:, -1] = [555, *(2 * survivors[1:])]
    noisy = dataclasses.replace(post, model=Assessment(stock, survival_sd=lambda draws: np.full(4000, 0.2)))
    ahead, rng = sl.forecast(noisy, recruitment_years=5), np.random.default_rng(1)
    future = ahead.model.dynamics().stock(ahead.draws, 2021, rng)
    assert (post["N"][:, -1] == future.N).all()
    future.fish(np.zeros(4000), rng)
    errors = np.log(future.N[:, 1:] / year(post["N"][0, -1], 0)[2][1:])
    assert errors.std(axis=0) == approx(0.2, abs=0.01) and errors.mean() == approx(0, abs=0.01)
    assert set(future.N[:, 0]) == set(post["N"][0, -6:-1, 0])


def test_weights_that_run_a_year_past_the_catch_serve_for_that_year_alone():
    weight = STOCK.stock_wt.copy()
    weight.loc[2026] = [np.nan, *(2 * weight.loc[2025, 2:])]
    plain, heavy = (
        sl.project(sl.vpa(stock, terminal_f=0.6), sl.Quota(1e4), first_year=2026, years=1, seed=1)["ssb_path"]
        for stock in (STOCK, STOCK.replace(stock_wt=weight))
    )
    assert heavy == approx(plain * [2, 1])


def test_a_curve_is_recovered_at_the_nominal_rate():
    rng = np.random.default_rng(1)
    S, years = np.geomspace(100, 2000, 30), pd.RangeIndex(30)

    def covered(true_top):
        R = true_top * SHAPES["hockey_stick"](S / 500) * rng.lognormal(-0.08, 0.4, 30)
        found = fit_curve("hockey_stick", np.tile(S, (100, 1)), np.tile(R, (100, 1)), years, None, rng)
        ends = (np.quantile(found[name], [0.1, 0.9]) for name in ("sr_top", "sr_scale", "sr_sd"))
        return [low < x < high for (low, high), x in zip(ends, (1000, 500, 0.4), strict=True)]

    assert np.mean([covered(1000) for _ in range(100)], axis=0) == approx(0.8, abs=0.1)
    assert np.mean([covered(1400)[0] for _ in range(20)]) < 0.3


def test_errors_in_recruitment_have_their_mean_and_memory():
    post = assessed("hockey_stick", sd=0.3, rho=0.7, n=4000)[0]
    ahead = sl.forecast(post, recruitment="hockey_stick", breakpoint=500, sigma_r=0.5, autocorrelation=0.6)
    assert sl.forecast(post, recruitment="hockey_stick", breakpoint=500).mean("sr_rho") > 0.35
    stock, errors = ahead.model.dynamics().stock(ahead.draws, 2021, rng := np.random.default_rng(1)), []
    first = np.log(stock.N[:, 0] / ahead["sr_top"] / min(ahead["b_final"][0] / 500, 1)) + 0.125
    assert first.mean() == approx(0.6 * 0.5 * ahead.mean("sr_last"), abs=0.02)
    for _ in range(20):
        stock.fish(np.zeros(4000), rng)
        errors.append(stock.N[:, 0] / ahead["sr_top"])
    assert np.mean(errors[10:]) == approx(1, abs=0.02)
    assert np.log(errors[-1]).std() == approx(0.5, abs=0.02)
    assert np.corrcoef(np.log(errors[-2:]))[0, 1] == approx(0.6, abs=0.03)


def test_a_fit_carries_its_uncertainty(tuned):
    ahead = sl.forecast(tuned)
    assert ahead.sd("ssb[2025]") == approx(tuned.se("ssb[2025]"), rel=0.15)
    assert ahead.quantile("ssb[2025]", 0.5) == approx(tuned["ssb[2025]"], rel=0.03)
    assert ahead.model.result is tuned and "normal approximation" in repr(ahead)
    fit = sl.mle(sl.SurplusProduction(sl.load("namibian_hake")))
    assert normal_draws(fit).sd("r") == approx(fit.se("r"), rel=0.15)
    assert "leaves out the uncertainty" in repr(sl.project(fit, sl.Quota(0), first_year=1989, years=1))


def test_a_students_random_effects_are_drawn_too():
    _, stock, _ = assessed()
    seen = np.log(assessed()[0]["N"][0]) + np.random.default_rng(1).normal(0, 0.2, (40, 5))

    def loglik(mean, log_N, data):
        return sl.densities.normal(data, log_N, 0.2) + sl.densities.normal(log_N, mean, 3)

    def derived(log_N):
        return {"N": np.exp(log_N), "F": np.outer(np.full(40, 0.4), SELECTION)}

    fit = sl.mle(
        sl.Model(loglik, seen, derived=derived, mean=sl.Uniform(0, 9), log_N=sl.Latent(seen)), starts=1
    )
    ahead = sl.forecast(fit, stock=stock, recruitment_years=10, draws=400)
    assert np.log(ahead["N"][:, -1]).std(axis=0) == approx(0.2, abs=0.03)
    with pytest.raises(TypeError, match="give stock="):
        sl.forecast(fit)


def test_the_three_risks(tuned):
    below = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]], dtype=bool)
    assert [risk(below, np.array([0.1, 0.3, 0.2, 0.4]), w) for w in ("last", "worst", "any")] == approx(
        [0.2, 0.4, 0.6]
    )
    ahead, policy = sl.forecast(tuned), sl.FishingMortality(0.55)
    run = {"first_year": 2026, "years": 8, "seed": 1}
    future, found = sl.project(ahead, policy, **run | {"seed": shared_seed(1)}), []
    for when in ("last", "worst", "any"):
        table = sl.decision_table(
            ahead, policy, **run, by="b_final", limit=5e4, risk_of="biomass", risk_when=when
        )
        found.append(table.risk.iloc[0])
        assert found[-1] == approx(future.risk(5e4, when))
    assert 0 < found[0] < found[1] < found[2] < 1
    assert found[1] == approx((future["biomass_path"][:, 1:] < 5e4).mean(axis=0).max())
    with pytest.raises(ValueError, match="risk_when='any' needs"):
        sl.decision_table(ahead, policy, **run, risk_of="change", risk_when="any")


def test_the_worst_year_of_rival_models_is_that_of_their_mixture():
    hake = sl.load("namibian_hake")
    shapes = {shape: sl.SurplusProduction(hake, shape=shape, sigma=0.2) for shape in ("schaefer", "fox")}
    rivals = sl.compare(
        {
            shape: sl.sir(model, 4000, importance="t", seed=1, progress=False)
            for shape, model in shapes.items()
        }
    )
    policy, run = sl.Quota([4e5, 4e5, 0]), {"first_year": 1989, "years": 4}
    table = sl.decision_table(rivals, policy, **run, limit=0.4, risk_when="worst")
    futures = {name: sl.project(post, policy, **run) for name, post in rivals.posteriors.items()}
    yearly = sum(
        rivals.probabilities[name] * x.mean(x.below(0.4, "depletion")) for name, x in futures.items()
    )
    assert table.risk.iloc[0] == approx(yearly.max()) and yearly.max() > yearly[-1]


def test_the_wrong_year_is_refused():
    result = sl.vpa(STOCK, terminal_f=0.6)
    for wrong, words in [
        ({"first_year": 2025}, "cannot start in 2025. Use first_year=2026"),
        ({"first_year": 2027}, "needs 1 interim"),
        ({"first_year": 2026, "interim": sl.FishingMortality("f_sq")}, "none for interim"),
        ({"first_year": 2027, "interim": sl.Quota({2025: 1})}, "start in 2025"),
    ]:
        with pytest.raises(ValueError, match=words):
            sl.project(result, sl.Quota(0), years=1, **wrong)
    with pytest.warns(sl.DataWarning, match="cannot give an interim catch"):
        future = sl.project(result, sl.Quota(1e9), first_year=2027, years=30, interim=3e7)
    assert all(np.isfinite(x).all() for x in future.draws.values())


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"mat": None}, {}, r"the maturity at age.*mat=\.\.\."),
        ({"stock_wt": None, "mat": None}, {}, "the weights and the maturity"),
        ({"mat": 0}, {}, "No age is mature"),
        ({"m": 0}, {}, "M is 0"),
        ({}, {"biology_years": [1999]}, "2001 to 2025"),
        ({}, {"recruitment": "riker"}, "Did you mean 'ricker'"),
        ({}, {"sigma_r": 0.3}, "needs a curve"),
        ({}, {"recruitment": "ricker", "recruitment_years": 4}, "there are 4"),
    ],
)
def test_what_a_forecast_lacks_is_named(changes, settings, words):
    with pytest.raises(ValueError, match=words):
        sl.forecast(sl.vpa(STOCK.replace(**changes), terminal_f=0.6), **settings)


def test_zeros_never_give_nan():
    catch, weight = STOCK.catch_n.copy(), STOCK.catch_wt.copy()
    catch.loc[2025, 1] = catch.loc[2024, 8] = weight.loc[2024, 8] = 0
    result = sl.vpa(STOCK.replace(catch_n=catch, catch_wt=weight), terminal_f=0.6)
    for settings in ({}, {"recruitment": "hockey_stick", "breakpoint": 6e4}):
        with pytest.warns(sl.DataWarning) as warned:
            ahead = sl.forecast(result, **settings)
        assert "no fish of age 2" in str(warned[0].message) and "recruits of 2025" in str(warned[1].message)
        future = sl.project(ahead, sl.FishingMortality("f40"), first_year=2026, years=5)
        assert all(np.isfinite(x).all() for x in future.draws.values())
        assert ahead.model.plan.future().catch_weight[-1] == approx(5.9)


def test_what_the_data_cannot_give_is_said():
    result = sl.vpa(STOCK, terminal_f=0.6)
    with pytest.warns(sl.ConvergenceWarning, match="not seen to fall"):
        sl.forecast(result, recruitment="hockey_stick")
    with pytest.warns(sl.DataWarning, match="no catch_wt"):
        sl.forecast(sl.vpa(STOCK.replace(catch_wt=None), terminal_f=0.6))
    flat = sl.forecast(sl.vpa(STOCK.replace(catch_wt=1), terminal_f=0.6))
    assert "f_max" not in flat and "There is no f_max" in repr(flat) and "f_max" in sl.forecast(result)
    post, stock, _ = assessed(sd=0.1)
    post.draws["F"][:, :, :2] = 0  # a third of the spawners now escape any F
    with pytest.warns(sl.ConvergenceWarning, match="There is no f"):
        sl.forecast(post, stock=stock.replace(mat=1, stock_wt=1), recruitment_years=5)


def test_plots(tuned):
    ahead = sl.forecast(assessed(sd=0.2)[0], recruitment="beverton_holt")
    dots, curve = sl.plots.recruitment(ahead).lines
    assert dots.get_xydata() == approx(np.c_[ahead["ssb"][0, :-1], ahead["N"][0, 1:, 0]])
    assert curve.get_ydata()[30:] == approx(CURVES["beverton_holt"](curve.get_xdata()[30:]), rel=0.2)
    future = sl.project(sl.forecast(tuned), sl.Quota(0), first_year=2026, years=2)
    sl.plots.fan(future, "ssb", sl.plots.fan(tuned, "ssb"))
    with pytest.warns(sl.DataWarning, match="Draw both as 'ssb'"):
        sl.plots.fan(future, "biomass", sl.plots.fan(tuned, "biomass"))
    assert "F40%" in sl.plots.kobe(sl.vpa(STOCK, terminal_f=0.6)).get_xlabel()
    plt.close("all")


def test_real_stocks_are_right_or_warn():
    cod = sl.vpa(sl.read_lowestoft(validation("nscod")), terminal_f=0.4, fbar_ages=(2, 4))
    with pytest.warns(sl.DataWarning, match="Recruitment since 2005 has been 0.2"):
        sl.status(cod)
    with pytest.warns(sl.ConvergenceWarning, match="not seen to level off"):
        sl.forecast(cod, recruitment="ricker")
    herring = sl.vpa(sl.read_lowestoft(validation("nsher")).window(1980), terminal_f=0.3, fbar_ages=(2, 6))
    with pytest.warns(sl.DataWarning, match="lag=1"):
        sl.forecast(herring, recruitment="hockey_stick", breakpoint=8e5)
    ahead = sl.forecast(sl.mle(sl.TunedVPA(plaice(), fbar_ages=(2, 6)), starts=1))
    assert ahead.mean("f01") < ahead.mean("f_max") < ahead.mean("f_sq")


def test_an_m_by_draw_is_not_taken_for_one_by_year():
    post, stock, _ = assessed(n=50)
    own = np.outer(np.linspace(0.5, 1.5, 50), stock.m.iloc[0])

    def forecast(M):
        model = Assessment(stock, M=lambda draws: M)
        return sl.forecast(dataclasses.replace(post, model=model), recruitment_years=10)

    np.testing.assert_allclose(forecast(own[:, None])["forecast_M"], own)
    for ambiguous in (own, own[:, :1], own[:, 0]):
        with pytest.raises(ValueError, match="must spread to"):
            forecast(ambiguous)
