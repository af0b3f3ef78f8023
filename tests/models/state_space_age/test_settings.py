"""What the state-space age model makes of its settings, and of bad ones."""

import numpy as np
import pandas as pd
import pytest

import stocklab as sl
from tests.wandering import AGES, wandering

STOCK = wandering(1, 10)[0]
CATCH, SEEN = STOCK.catch_n, STOCK.surveys["summer"].table
COVARIANCE = pd.DataFrame(0.04 * np.eye(5), AGES, AGES)


def with_survey(table, **more):
    return STOCK.replace(surveys={**STOCK.surveys, "extra": sl.Survey(table, 0.2, **more)})


def test_labels_say_which_ages_share_and_take_their_own_settings():
    share = {"sd_catch": "1-2, 3+", "q": {"summer": "3-4"}}
    model = sl.StateSpaceAge(
        with_survey(SEEN[[1]]), share=share, q={"extra": 1, "summer 3-4": sl.Uniform(0, 2)}
    )
    found = model.parameters
    assert list(model.labels["q"][0]) == ["summer 1", "summer 2", "summer 3-4", "summer 5+", "extra 1"]
    assert list(model.labels["log_F"][1]) == ["1", "2", "3", "4+"]
    assert list(model.labels["sd_catch"][0]) == ["1-2", "3+"]
    assert found["q[extra 1]"] == 1 and found["q[summer 3-4]"] == sl.Uniform(0, 2)
    assert 0.003 < found["q[summer 1]"].quantile(0.5) < 0.03


def test_each_takes_a_setting_for_each_label():
    model = sl.Model(lambda x: -np.sum((x - 1) ** 2), x=sl.Each({"b": 3, "a": sl.Uniform(-5, 5)}, ["a", "b"]))
    assert sl.mle(model)["x"].to_dict() == pytest.approx({"a": 1, "b": 3})
    with pytest.raises(ValueError, match="label 'b'"):
        sl.Each({"a": 1}, ["a", "b"])


@pytest.mark.parametrize(
    ("stock", "settings", "message"),
    [
        (CATCH, {}, "needs an AgedStock"),
        (STOCK.replace(m=None), {}, "needs the stock's m"),
        (STOCK.replace(surveys={}), {}, "no survey"),
        (STOCK.window(2009), {}, "three years"),
        (STOCK.replace(catch_n=0 * CATCH), {}, "fewer than two years"),
        (STOCK.replace(catch_n=CATCH * [np.nan, 1, 1, 1, 1]), {}, "missing at age 1"),
        (with_survey(0 * SEEN[1], biomass=True), {"biomass_of": "ssb"}, "no value above zero"),
        (with_survey(SEEN[1], biomass=True).replace(mat=None), {"biomass_of": "ssb"}, "and maturity"),
        (STOCK, {"biomass_of": "ssb"}, "no meaning without"),
        (STOCK, {"share": "4+"}, "must be a dict"),
        (STOCK, {"share": {"sd_cach": "all"}}, "Did you mean 'sd_catch'"),
        (STOCK, {"share": {"F": (4, 5)}}, "must be text"),
        (STOCK, {"share": {"F": "1-3, 3+"}}, "overlap"),
        (STOCK, {"share": {"F": "7+"}}, "from 1 up to 5"),
        (STOCK, {"share": {"F": "4-2"}}, "from 1 up to 5"),
        (STOCK, {"share": {"q": {"sumer": "all"}}}, "Did you mean 'summer'"),
        (STOCK, {"q": {"winter": 1}}, "no element of q"),
        (STOCK, {"sd_survival": 0}, "above 0"),
        (STOCK, {"sd_catch": 0}, "no error at all"),
        (STOCK, {"sd_catch": 0, "catch_covariance": 0 * COVARIANCE + 0.01}, "no error at all"),
        (STOCK, {"a": 2}, "no parameter of this StateSpaceAge"),
        (STOCK, {"recruitment": "riker"}, "Did you mean 'ricker'"),
        (STOCK, {"multiplier_years": [1990]}, "has 1990"),
        (STOCK, {"fleets": {"trawl": CATCH}}, "stock.other"),
        (STOCK.replace(other={"trawl": CATCH / 2}), {"fleets": ["trawl"]}, "Name every fleet"),
        (STOCK.replace(other={"trawl": CATCH.iloc[1:]}), {"fleets": ["trawl"]}, "lacks the year 2001"),
        (STOCK, {"catch_covariance": COVARIANCE.to_numpy()}, "a table with the ages"),
        (STOCK, {"catch_covariance": 1e6 * COVARIANCE}, "log=True"),
        (STOCK, {"catch_covariance": COVARIANCE.loc[2:, 2:]}, "must be the same"),
        (STOCK, {"catch_covariance": COVARIANCE - 0.02}, "not a covariance"),
        (STOCK, {"catch_covariance": {1990: COVARIANCE}}, "is for 1990"),
    ],
)
def test_bad_settings_are_refused(stock, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sl.StateSpaceAge(stock, **settings)


@pytest.mark.parametrize(
    ("stock", "settings", "message"),
    [
        (STOCK, {"multiplier_years": CATCH.index}, "any size fits"),
        (
            STOCK.replace(catch_n=CATCH.drop(2004)),
            {"multiplier_years": [2004]},
            "no catch to multiply in 2004",
        ),
        (with_survey(SEEN.tail(1)), {}, "only sets a q"),
    ],
)
def test_what_cannot_be_identified_is_refused(stock, settings, message):
    with pytest.raises(sl.DataError, match=message):
        sl.mle(sl.StateSpaceAge(stock, **settings))


def test_a_peel_forgets_the_settings_of_an_index_that_it_drops():
    model = sl.StateSpaceAge(with_survey(SEEN[1].tail(2), biomass=True), biomass_of="ssb", q={"extra": 1})
    assert list(model.peeled(1).data.surveys) == ["summer"]


def test_a_fixed_q_identifies_a_multiplier_on_every_year():
    assert not sl.StateSpaceAge(STOCK, multiplier_years=CATCH.index, q=0.01).traits().no_estimate


@pytest.mark.parametrize(
    ("stock", "settings", "message"),
    [
        (STOCK, {"catch_covariance": {2003: COVARIANCE}}, "mean of the other"),
        (
            STOCK.replace(catch_n=CATCH * np.where(np.outer(CATCH.index < 2005, AGES == 1), 0, 1)),
            {},
            "often zero at age 1",
        ),
        (
            with_survey(SEEN[1].rename(lambda year: year - 2), biomass=True),
            {"biomass_of": "ssb"},
            "1999, 2000",
        ),
        (with_survey(SEEN[1], biomass=True), {}, "taken to weigh the spawners"),
    ],
)
def test_what_is_left_out_or_assumed_is_warned_of(stock, settings, message):
    with pytest.warns(sl.DataWarning, match=message):
        sl.StateSpaceAge(stock, **settings)


def test_the_result_of_catch_sampling_is_lined_up_by_year_and_age():
    landings = pd.DataFrame({"year": [2001, 2002, 2003], "landed_t": 100})
    fishery = sl.SimulatedFishery(
        landings, dict(zip(range(1, 7), [0.2, 0.3, 0.2, 0.1, 0.1, 0.1], strict=True)), seed=1
    )
    sampling = sl.CatchSampling(*fishery.sample(15, seed=1), fishery.landings)
    post = sl.mcmc(sampling, draws=40, chains=1, warmup=20, seed=1, check=False)
    catch = sampling.predict(post, plus_group=5)
    found = sl.StateSpaceAge(STOCK.window(last=2003), catch_covariance=catch)._inputs.fleets[0].sampling
    np.testing.assert_allclose(found[1], np.cov(np.log(catch["catch_at_age"][:, 1]).T, ddof=0))
