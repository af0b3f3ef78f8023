"""Bad tables and impossible requests get a message that names the cause."""

import numpy as np
import pandas as pd
import pytest
from ports import coast, fishery, quick, sampled

import stocklab as sl

MODEL = sampled()
FISH, HAULS, LANDINGS, _ = MODEL.data


def also(**level):
    return pd.concat([LANDINGS, LANDINGS.head(1).assign(**level)])


def changed(table, column, row, value):
    return table.assign(**{column: table[column].astype(object).mask(table.index == row, value)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"landings": also(gear="jig")}, "gear 'jig' is landed but never sampled"),
        ({"landings": also(season=3)}, "season '3' is landed but never sampled"),
        ({"landings": also(region="09")}, "Region '09' is not in the neighbours"),
        ({"landings": LANDINGS.drop(columns="gear")}, "landings table has none"),
        ({"landings": changed(LANDINGS, "landed_kg", 2, -1)}, r"row 2 \(-1\)"),
        ({"landings": LANDINGS.assign(landed_kg=1)}, "landings look like the wrong unit"),
        ({"hauls": HAULS.drop(index=1)}, r"not in the hauls table in row 10 \(2\).*Add haul 2 "),
        ({"hauls": pd.concat([HAULS, HAULS.tail(1)])}, r"repeated in row 23 \(24\)"),
        ({"hauls": HAULS.assign(region=HAULS["region"].astype(int))}, "'0' and '00'"),
        ({"hauls": changed(HAULS, "gear", 3, None)}, "'gear' is empty in row 3"),
        ({"neighbours": coast().drop(index=0)}, "not symmetric: '01' lists '00'"),
        ({"age_error": np.eye(6) * [1, 1, 0.9, 1, 1, 1]}, r"column 5 \(0.900\)"),
        ({"age_error": sl.compositions.ageing_error(range(3, 8), sd=1)}, "no column for true age 8"),
        ({"fish": changed(FISH, "weight_kg", 7, 1800)}, r"wrong unit.* row 7 \(1800\)"),
        ({"fish": FISH.rename(columns={"weight_kg": "weight_g"})}, "'weight_g' looks like the wrong unit"),
        ({"fish": FISH.assign(length_cm=10 * FISH["length_cm"])}, "centimetres"),
        ({"fish": changed(FISH, "age", 4, "5+")}, r"row 4 \(5\+\)"),
        ({"fish": changed(FISH, "count", 4, 3)}, "above 1 for a weighed fish in row 4"),
        ({"fish": FISH.assign(age=np.nan)}, "has an age"),
        ({"fish": FISH.drop(columns="length_cm")}, "a column 'length_cm'"),
        ({"fish": "fish.csv"}, "must be a table"),
        ({"ages": range(3, 8)}, "cannot come from the model's ages, 3 to 7"),
        ({"terms": ["haul_size"]}, "'haul_size' or 'catch_kg'"),
        ({"terms": ["year"]}, "year needs a column"),
        ({"seasons": [1]}, "seasons must list each of 1, 2"),
        ({"stocks": {"a": (1, 1), "b": (1, 1)}}, "a column 'stock'"),
    ],
)
def test_bad_data(changes, message):
    with pytest.raises(sl.DataError, match=message):
        MODEL.replace(**changes)


def test_an_unsampled_gear_is_fine_without_its_fixed_effect():
    model = MODEL.replace(landings=also(gear="jig"), terms=["season", "cell"], neighbours=None)
    assert model.coverage("gear").loc["jig", "hauls"] == 0
    with pytest.raises(sl.DataError, match="No haul was sampled in jig"):
        model.design_based("gear")


def test_bad_requests():
    with pytest.raises(TypeError, match="Did you mean 'age_sd_haul'"):
        MODEL.replace(age_sd_hauls=1)
    with pytest.raises(ValueError, match="Did you mean 'gear'"):
        MODEL.replace(terms=["gears"])
    with pytest.raises(ValueError, match="blocks"):
        sl.mcmc(MODEL, method="hmc")
    post = quick(MODEL, 10, 20)
    with pytest.raises(sl.DataError, match="no effect for region '09'"):
        MODEL.predict(post, also(region="09"))
    with pytest.raises(TypeError, match="this very model"):
        MODEL.replace().predict(post)


def test_a_simulated_haul_needs_a_season_that_the_fishery_has():
    with pytest.raises(sl.DataError, match=r"'season' is unknown in row 3 \(7\)"):
        fishery(terms=[]).sample(changed(HAULS, "season", 3, 7))


@pytest.mark.parametrize("method", [sl.mle, sl.mode, sl.grid, sl.sir, sl.bootstrap, sl.prior_predictive])
def test_other_methods_refuse(method):
    with pytest.raises(TypeError, match=r"sl\.mcmc"):
        method(MODEL)
