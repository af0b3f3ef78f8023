"""New data for any model whose `Observations` are independent: each its prediction times exp(an error)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

from stocklab._jit import Array
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Observations, Traits


def new_errors(sd: Array, shape: tuple[int, ...], rng: Generator, residuals: Array | None) -> Array:
    """Return log errors as (series, year): normal ones, or else each series' own residuals, resampled."""
    if residuals is None:
        return sd * rng.standard_normal(shape)
    pools = (row[~np.isnan(row)] for row in residuals / sd)
    return sd * np.array([pool[rng.integers(len(pool), size=shape[1])] for pool in pools])


def new_logs(model: BaseModel, theta: Array, rng: Generator, residuals: Array | None) -> Array:
    """Return new log observations around the predictions at one `theta`, with the gaps of the old."""
    series = model.observations()
    assert series
    (expected,), (sd,) = series.predict(model.split_theta(theta[None]), np.arange(1))
    return np.where(np.isnan(series.logs), np.nan, expected + new_errors(sd, expected.shape, rng, residuals))


def lognormal_traits(series: Observations) -> Traits:
    """Return the traits of a model whose residuals a bootstrap may resample."""
    return Traits(series.scored, int(np.count_nonzero(~np.isnan(series.scored))), resampled=True)


def simulated_table(data: pd.DataFrame, columns: Sequence[str], logs: Array) -> pd.DataFrame:
    """Return a table with new values in these columns. It keeps the units of the old, and not its source."""
    table = data.assign(**dict(zip(columns, np.exp(logs), strict=True)))
    table.attrs = {key: x for key, x in table.attrs.items() if key.endswith("_units")}
    table.attrs["title"] = "Simulated data"
    return table


LognormalModel = BaseModel  # a released name
