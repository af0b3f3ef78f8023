"""What a stochastic VPA can be told beside its catches: calibration, defaults, refusals and advice."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from calibration import rank, repeats, uniformity
from cohorts import table
from pytest import approx

import stocklab as sl
from stocklab.course.stocks.simulated_cohorts import simulated_stock, virtala_catches

pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning")
STOCK, TRUTH = simulated_stock(1)
YEARS, AGES, UNITS = 6, 3, 10
WEIGHT, MATURE = np.array([0.5, 1.5, 3]), np.array([0, 0.6, 1])
PREDATOR, WARMTH = np.array([1, 4, 0.5, 3, 0, 2]), np.array([9, 11, 8, 12, 10.5, 8.5])


def about(median, log_sd):
    return sl.LogNormal(median=median, log_sd=log_sd)


BASE = {"M": 0.2, "f": about(0.4, 0.4), "terminal_f": about(0.4, 0.3), "n_first": about(5000, 0.6)}
SURVEY = {"survey_q": about(0.01, 0.3), "sigma": about(0.07, 0.3)}
RECRUITS = {"sigma_r": about(0.15, 0.3)}
CURVE = RECRUITS | {"recruit_a": about(1, 0.3), "recruit_b": about(1e-4, 0.4)}
#: Each extension's settings, and a mistake in them that calibration must find.
EXTENSIONS = {
    "biomass": (SURVEY | {"biomass_of": "ssb"}, {"biomass_of": "total"}),
    "selectivity": (
        {"selectivity": {1: about(0.3, 0.5), 2: 1, 3: about(0.8, 0.1)}, "sigma_f": about(0.1, 0.3)},
        {"selectivity": {1: about(0.3, 0.5), 2: 1, 3: about(2, 0.1)}},
    ),
    "oldest F": (
        SURVEY | {"terminal_f": {1: about(0.4, 0.3), 2: about(0.4, 0.3)}},
        {"terminal_f": about(0.15, 0.3)},
    ),
    "predator": (
        SURVEY | {"predator": PREDATOR, "predation": {1: about(0.15, 0.5), 2: about(0.05, 0.5)}},
        {"predator": PREDATOR[::-1]},
    ),
    "environment": (
        RECRUITS
        | {"environment": WARMTH, "environment_effect": about(1.4, 0.2), "recruit_a": about(5000, 0.3)},
        {"environment": np.roll(WARMTH, 1)},
    ),
    "ricker": (CURVE | {"recruitment": "ricker"}, {"recruitment": "beverton_holt", "recruit_b": 1e-5}),
    "beverton_holt": (CURVE | {"recruitment": "beverton_holt"}, {"recruitment": "ricker", "recruit_b": 2e-4}),
}
TOGETHER = "environment", "biomass", "selectivity", "predator", "ricker"
EXTENSIONS["all"] = (
    {k: x for name in TOGETHER for k, x in EXTENSIONS[name][0].items()},
    {"biomass_of": "total"},
)


def from_the_prior(given, rng):
    """Return a stock, simulated fish by fish from these settings, and the truth. Ages are 1, 2 and 3."""
    truth, shape = {}, (YEARS, AGES)

    def drawn(prior, *size):
        return prior.sample(int(np.prod(size)), rng).reshape(size)[()]

    def value(name, age=None, label=""):
        setting = given[name] if age is None else given[name].get(age, 0)
        if not isinstance(setting, sl.Prior):
            return setting
        truth[name + (f"[{age or label}]" if age or label else "")] = x = drawn(setting)
        return x

    F, M, N = drawn(given["f"], *shape), np.full(shape, 0.2), drawn(given["n_first"], *shape)
    if "selectivity" in given:
        f = np.r_[F[:-1, 0], drawn(given["terminal_f"])]
        F = np.outer(f, [value("selectivity", a) for a in (1, 2, 3)])
        F, truth["f_year[6]"] = F * rng.lognormal(0, value("sigma_f"), shape), f[-1]
    elif isinstance(given["terminal_f"], dict):
        F[-1] = drawn(given["terminal_f"][1], AGES)
        F[:, -1] = F[:, :-1].mean(axis=1) * rng.lognormal(0, 0.3, YEARS)
    else:
        F[-1], F[:, -1] = drawn(given["terminal_f"], AGES), drawn(given["terminal_f"], YEARS)
    if "predator" in given:
        M += np.outer(PREDATOR, [value("predation", a) for a in (1, 2, 3)])
    curve, Z, catch = given.get("recruitment"), F + M, np.zeros(shape)
    linked = range(bool(curve), YEARS * ("sigma_r" in given))
    if linked:
        a, b, sd = value("recruit_a"), value("recruit_b") if curve else 0, value("sigma_r")
        warmth = (WARMTH - WARMTH[linked].mean()) / WARMTH[linked].std(ddof=1)
        factor = (value("environment_effect") if "environment" in given else 1) ** warmth
    for t in range(YEARS):
        if t in linked:
            S = N[t - 1] * np.exp(-0.3 * F[t - 1] - 0.5 * M[t - 1]) @ (WEIGHT * MATURE)
            R = {None: a, "ricker": a * S * np.exp(-b * S), "beverton_holt": a * S / (1 + b * S)}[curve]
            N[t, 0] = R * factor[t] * rng.lognormal(0, sd)
        fish = np.round(N[t] * UNITS).astype(int)
        left = rng.binomial(fish, np.exp(-Z[t]))
        N[t], catch[t] = fish / UNITS, rng.binomial(fish - left, F[t] / Z[t]) / UNITS
        N[t + 1 : t + 2, 1:] = left[:-1] / UNITS
    surveys, alive = {}, N * np.exp(-0.6 * Z)
    if "biomass_of" in given:
        index = value("survey_q", label="s") * alive @ (WEIGHT * MATURE)
        index = table(index[:, None] * rng.lognormal(0, value("sigma", label="s"), (YEARS, 1)))
        surveys = {"s": sl.Survey(index, 0.6, biomass=True)}
    elif "sigma" in given:
        q = [value("survey_q", label=f"s {a}") for a in (1, 2, 3)]
        surveys = {"s": sl.Survey(table(q * alive * rng.lognormal(0, value("sigma", label="s"), shape)), 0.6)}
    biology = {"stock_wt": WEIGHT, "mat": MATURE, "harvest_spwn": 0.3, "m_spwn": 0.5}
    truth |= {"N[2, 1]": N[1, 0], "N[6, 1]": N[5, 0], "N[6, 2]": N[5, 1], "F[3, 3]": F[2, 2]}
    return sl.AgedStock(table(catch), **biology, surveys=surveys, units=UNITS), truth


def ranks(given, count, thin, **wrong):
    rng, found = np.random.default_rng(7), []
    for _ in range(count):
        stock, truth = from_the_prior(given, rng)
        model = sl.StochasticVPA(stock, surveys=stock.surveys, **given | wrong)
        # With 99 draws there are 100 ranks, of which exactly 90 are within the interval.
        post = sl.mcmc(model, 99, 1, warmup=150, thin=thin, seed=rng, check=False)
        found.append({name: rank(post, name, x) for name, x in truth.items()})
    return pd.DataFrame(found)


@pytest.mark.parametrize("name", EXTENSIONS)
def test_each_kind_of_information_is_calibrated(name):
    (given, wrong), count = EXTENSIONS[name], repeats(12, 200)
    found = ranks(BASE | given, count, thin=repeats(4, 10))
    covered = (abs(found - 0.5) < 0.45).mean(axis=None)
    mistaken = ranks(BASE | given, repeats(8, 20), 2, **wrong)
    control = uniformity(mistaken[[x for x in mistaken if x.partition("[")[0] not in wrong]])
    print(f"{name}: 90% intervals cover {covered:.3f}; p = {uniformity(found):.2f}; control {control:.0e}")
    assert uniformity(found) > 0.005 > control and abs(covered - 0.9) < 0.45 / np.sqrt(count)


def plus_group_stock():
    cases = Path(__file__).parents[1] / "cases"
    catch, survey = (sl.read_at_age(cases / f"plus_{name}.csv") for name in ("catch", "survey"))
    return sl.StochasticVPA(catch, M=0.2, units=1000, surveys={"s": sl.Survey(survey, 0)})


def test_with_a_survey_the_default_priors_leave_the_terminal_f_to_it():
    def misses(model):
        post = sl.mcmc(model, 400, 1, warmup=400, thin=4, seed=1, check=False)
        return abs(post.mean("N[2020, 4]") - 412) / post.sd("N[2020, 4]")

    papers = {"terminal_f": sl.Gamma(mean=0.2, cv=0.25), "f": sl.Gamma(mean=1, cv=1)}
    assert misses(model := plus_group_stock()) < 2 and misses(model.replace(**papers)) > 3


@pytest.mark.filterwarnings("ignore::stocklab.ConvergenceWarning")
def test_the_papers_prior_is_questioned_for_a_stock_unlike_the_papers():
    with pytest.warns(sl.DataWarning, match="paper's prior, 0.1 to 0.35.* F of about 0.[4-9]"):
        sl.mcmc(model := sl.StochasticVPA(STOCK.window(2016), surveys={}), 20, 1, warmup=20, seed=1)
    for quiet in (
        model.replace(terminal_f=sl.Gamma(mean=0.2, cv=0.25)),
        sl.StochasticVPA(virtala_catches(), M=0.1),
    ):
        assert not list(quiet.contradictions())


@pytest.mark.parametrize("tie", [{"selectivity": {3: 1, 7: 1}, "terminal_f": 0.15}, {"effort": np.ones(20)}])
def test_a_plus_group_borrows_what_catches_cannot_show(tie):
    model = plus_group_stock().replace(surveys={}, sigma_f=0.2, **tie)
    post = sl.mcmc(model, 100, 1, warmup=100, thin=1, seed=1, check=False)
    assert np.exp(np.log(post["F"][:, :, 7] / post["F"][:, :, 6]).mean()) == approx(1, abs=0.1)
    assert "The plus group has the" in repr(model)
    name = "q" if "effort" in tie else "selectivity"
    assert np.array_equal(post[f"{name}[8]"], post[f"{name}[7]"])


def test_selectivity_alone_does_not_pass_for_knowledge_of_the_terminal_f():
    def notes(log_sd):
        settings = {"selectivity": 1, "sigma_f": 0.2, "terminal_f": about(0.2, log_sd)}
        model = sl.StochasticVPA(virtala_catches(6, 8), M=0.1, **settings)
        with pytest.warns(sl.ConvergenceWarning):  # so short a chain has others too
            return str(sl.mcmc(model, 100, 1, warmup=200, thin=5, seed=1).notes)

    assert "pull it down" in notes(0.6) and "pull it down" not in notes(0.05)


def test_a_cohort_that_no_survey_counts_is_named():
    surveys = {"s": sl.Survey(STOCK.surveys["spring"].table.loc[:, 2:], 0.2)}
    with pytest.warns(sl.DataWarning, match=r"counts the cohort aged 1 in 2025.*terminal_f=\{1:"):
        model = sl.StochasticVPA(STOCK, surveys=surveys)
    for cure in ({"terminal_f": {1: 0.1}}, {"recruitment": "constant"}, {"selectivity": {4: 1, 8: 1}}):
        model.replace(**cure)


def test_a_missing_year_of_the_environment_is_named_and_left_out():
    warmth = pd.Series(np.sin(np.arange(24)), range(2001, 2025))
    with pytest.warns(sl.DataWarning, match="environment is missing in 2025"):
        model = sl.StochasticVPA(STOCK, surveys={}, environment=warmth)
    assert "in 24 years" in repr(model) and "in 22 years" in repr(model.peeled(3))
    assert np.isfinite(sl.mcmc(model, 5, 1, warmup=20, seed=1, check=False)["N"]).all()


def test_zero_catches_give_no_nan_with_every_link():
    catch = STOCK.catch_n.loc[2015:].copy()
    catch.loc[2018], catch.loc[2020:2021, 1], catch.loc[2016, 8] = 0, 0, 0
    stock = STOCK.window(2015).replace(catch_n=catch)
    for more in ({}, {"selectivity": {4: 1, 8: 1}, "recruitment": "ricker"}):
        model = sl.StochasticVPA(stock, surveys=stock.surveys, **more)
        post = sl.mcmc(model, 20, 1, warmup=40, thin=1, seed=1, check=False)
        assert np.isfinite(post["N"] + post["F"]).all() and post.mean("F[2018, 3]") < 1e-4


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"selectivity": {4: 1}}, ValueError, r"fully fished age and the oldest.*\{4: 1, 8: 1\}"),
        ({"selectivity": {4: 1, 9: 1}}, ValueError, "age for selectivity"),
        ({"selectivity": 1, "effort": np.ones(25)}, ValueError, "q is the selectivity"),
        ({"selectivity": 1, "terminal_f": {1: 0.2}}, TypeError, "one setting"),
        ({"selectivity": 1, "sigma_f": 0}, ValueError, "above 0"),
        ({"predator": np.ones(25)}, TypeError, "needs predation="),
        ({"predator": {2001: 5}, "predation": 0.1}, sl.DataError, "missing or negative in 2002"),
        ({"predation": 0.1}, TypeError, "without predator="),
        ({"recruitment": "riker"}, ValueError, "Did you mean 'ricker'"),
        ({"recruitment": "ricker", "data": STOCK.replace(mat=None)}, sl.DataError, "needs the spawners"),
        ({"recruitment": "constant", "recruit_b": 1}, TypeError, "without a curve"),
        ({"environment": np.ones(25)}, sl.DataError, "does not vary"),
        ({"environment": {1: 3}}, sl.DataError, "Label it by year"),
        ({"effort": np.ones(25), "sigma_f": 0, "recruitment": "ricker"}, ValueError, "with recruitment"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        sl.StochasticVPA(**{"data": STOCK, "surveys": {}} | changes)


@pytest.mark.parametrize("M", ["known", "shared", "predator"])
def test_a_forecast_starts_from_each_draws_survivors_and_its_own_m(M):
    more = {
        "known": {},
        "shared": {"M": about(0.2, 0.3)},
        "predator": {"predator": np.arange(11), "predation": {3: about(0.02, 0.3)}},
    }[M]
    model = sl.StochasticVPA(STOCK.window(2015), surveys={}, terminal_f=about(0.6, 0.2), **more)
    post = sl.mcmc(model, 30, 1, warmup=30, thin=1, seed=1, check=False)
    m = np.full((30, 8), 0.2) if M != "shared" else np.tile(post["M"][:, None], 8)
    m[:, 2] += 9 * post["predation"][:, 0] if M == "predator" else 0  # the mean of the last three years
    mature = (STOCK.stock_wt * STOCK.mat).loc[2025].to_numpy()
    expected = post["n_next"][:, :6] * np.exp(-m[:, 1:7]) @ mature[2:]
    ahead = sl.project(post, sl.Quota(0), first_year=2026, years=1, seed=1)
    recruits = (ahead["biomass"] - expected) / mature[1] / np.exp(-m[:, 0])
    assert abs(post["recruitment"] / recruits[:, None] - 1).min(axis=1).max() < 1e-6


def test_a_tuned_vpa_goes_to_a_decision_table():
    fit = sl.mle(sl.TunedVPA(STOCK), starts=1)
    ahead, exact = sl.forecast(fit, draws=200), sl.forecast(sl.vpa(STOCK, terminal_f=TRUTH["F"].loc[2025]))
    assert ahead.mean("f40") == approx(exact.mean("f40"), rel=0.1)
    assert ahead.sd("b_final") == approx(fit.se("ssb[2025]"), rel=0.2)
    sl.status(ahead)
    assert (
        "Quota" in repr(sl.decision_table(ahead, [sl.Quota(1e4)], first_year=2026, years=3, seed=1)).title()
    )


def test_estimated_catches_are_not_taken_for_single_fish_in_silence():
    catch = virtala_catches(4, 4) / 2e4
    with pytest.warns(sl.DataWarning, match="taken to be single fish.*units=1000"):
        model = sl.StochasticVPA(catch, M=0.1, sigma_catch=0.1)
    model.replace(units=1)


def test_a_curve_needs_no_time_of_spawning():
    stock = STOCK.replace(harvest_spwn=None, m_spwn=None)
    assert "in 24 years" in repr(sl.StochasticVPA(stock, surveys={}, recruitment="ricker"))
