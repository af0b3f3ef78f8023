"""What the VPAs make of a survey: its plus group, and whatever they cannot fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import simulate, table
from pytest import approx

import stocklab as sl
from stocklab.course.stocks.simulated_cohorts import simulated_stock

STOCK, TRUTH = simulated_stock(1)
CASES = Path(__file__).parents[1] / "cases"
ALIVE = TRUTH["N"] * np.exp(-0.4 * (TRUTH["F"] + 0.2))
BOTH = pytest.mark.parametrize("kind", [sl.TunedVPA, sl.StochasticVPA])
pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning")


def pooled(numbers, age, mark="+"):
    return numbers.loc[:, : age - 1].assign(**{f"{age}{mark}": numbers.loc[:, age:].sum(axis=1)})


def test_an_exact_survey_with_a_plus_group_gives_the_truth():
    survivors = (TRUTH["N"] * np.exp(-TRUTH["F"] - 0.2)).loc[2025].shift(1)
    alive = pd.concat([ALIVE, (survivors * np.exp(-0.4 * (TRUTH["F"].loc[2025] + 0.2))).to_frame(2026).T])

    def fit(mark):
        surveys = {"s": sl.Survey(0.01 * pooled(alive, 5, mark), 0.4)}
        return sl.mle(sl.TunedVPA(STOCK, surveys=surveys, sigma=0.1), starts=1, check=False)

    right = fit("+")
    np.testing.assert_allclose(right["F"], TRUTH["F"], rtol=1e-3)
    assert right["q[s 5+]"] == approx(0.01, rel=1e-4)
    assert fit("")["fbar[2025]"] != approx(right["fbar[2025]"], rel=0.1)
    again = right.model.replace(data=right.simulate(1))
    assert again.indices == again.peeled(2).indices == right.model.indices


def test_plus_groups_in_both_the_catch_and_the_survey():
    catch, survey = (sl.read_at_age(CASES / f"plus_{name}.csv") for name in ("catch", "survey"))
    fit = sl.mle(sl.TunedVPA(catch, M=0.2, surveys={"s": sl.Survey(survey, 0)}), starts=1)
    assert [fit["N[2020, 4]"], fit["N[2020, 6]"]] == approx([412, 113], rel=0.05)


def test_a_survey_with_more_ages_is_summed_into_the_catchs_plus_group():
    def loglik(age):
        surveys = {"s": sl.Survey(pooled(ALIVE, age), 0.4)}
        return sl.TunedVPA(pooled(STOCK.catch_n, 6), M=0.2, surveys=surveys).loglik(terminal_f=0.5)

    assert loglik(8) == approx(loglik(6))


def test_the_stochastic_posterior_with_a_plus_group_is_the_one_without_it_reweighted():
    rng = np.random.default_rng(1)
    N, catch = simulate(rng, rng.integers(2000, 6000, (4, 4)), np.full((4, 4), 0.3), 0.2)
    index = pooled(table(N * np.exp(-0.5 * 0.5)), 2)
    model = sl.StochasticVPA(catch, M=0.2, n_first=sl.Uniform(0, 5e4), terminal_f=sl.Gamma(mean=0.25, cv=0.3))
    free = sl.mcmc(model, 20_000, 1, seed=1, check=False)
    alive = free["N"] * np.exp(-0.5 * (free["F"] + 0.2))
    z = np.log(index["2+"].to_numpy() / alive[:, :, 1:].sum(axis=2))
    weights = np.exp(-0.5 * np.sum(z**2, axis=1) / 0.1**2)
    reweighted = sl.Posterior(model, free.draws, weights / weights.sum())

    def sampled(label):
        surveys = {"s": sl.Survey(index["2+"].to_frame(label), 0.5)}
        return sl.mcmc(model.replace(surveys=surveys, survey_q=1, sigma=0.1), 4000, 1, seed=2, check=False)

    post = sampled("2+")
    np.testing.assert_allclose(post.mean("N"), reweighted.mean("N"), rtol=0.03)
    np.testing.assert_allclose(post.sd("N").loc[4, 2:], reweighted.sd("N").loc[4, 2:], rtol=0.12)
    for control in (free, sampled("2")):
        assert (control.mean("N") / reweighted.mean("N") - 1).abs().max(axis=None) > 0.15


@BOTH
@pytest.mark.parametrize(
    ("index", "message"),
    [
        (ALIVE.set_axis(range(8), axis=1), "has age 0, which"),
        (ALIVE.set_axis(range(1999, 2024)), "has year 1999, 2000, which"),
        (pooled(ALIVE, 8), r"has age 8\+, which"),
        (ALIVE.mask(ALIVE[8].quantile(0.5) > ALIVE, 0), "often zero at age .*8"),
    ],
)
def test_what_is_left_out_of_a_survey_is_named(kind, index, message):
    with pytest.warns(sl.DataWarning, match=message):
        kind(STOCK, surveys={"s": sl.Survey(index, 0.4)}, terminal_f=0.5)


def test_a_stochastic_vpa_names_the_inputs_that_it_does_not_use():
    with pytest.warns(sl.DataWarning, match=r"surveys=stock.surveys"):
        sl.StochasticVPA(STOCK)
    model = sl.StochasticVPA(STOCK, surveys={}, effort=TRUTH["F"][8])
    for name in ("terminal_f", "f"):
        with pytest.warns(sl.DataWarning, match=f"so {name} is not used"):
            model.replace(**{name: sl.Uniform(0, 2)})
        model.replace(**{name: sl.Uniform(0, 2)}, effort=TRUTH["F"][8].drop(2010))
    with pytest.raises(TypeError, match="sigma has no meaning without surveys"):
        model.replace(sigma=0.2)
    with pytest.warns(sl.DataWarning, match="acceptance"):
        sl.mcmc(model.replace(effort=None), 2, 1, warmup=20, method="paper", acceptance=0.5, check=False)


@BOTH
def test_other_data_do_not_undo_the_settings_of_the_stock(kind):
    for M in (0.4, np.full(STOCK.catch_n.shape, 0.4)):
        model = kind(STOCK, M=M, plus_group=True, surveys=STOCK.surveys)
        for other in (model.replace(data=STOCK), model.peeled(2)):
            assert other.data.plus_group and (other.data.m == 0.4).all(axis=None)


def test_a_stochastic_vpa_says_when_it_keeps_its_old_surveys():
    model, other = sl.StochasticVPA(STOCK, surveys=STOCK.surveys), simulated_stock(2)[0]
    with pytest.warns(sl.DataWarning, match="keeps the values .* spring, autumn.*surveys=stock.surveys"):
        model.replace(data=other)
    model.replace(data=other, surveys=other.surveys)
