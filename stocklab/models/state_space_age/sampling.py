"""The sampling error of a catch at age, as `CatchSampling` gives it, lined up with a stock's catch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.aged import span
from stocklab.data.ages import age_in
from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, warn
from stocklab.models.catch_sampling.prediction import CatchAtAge

_MOST_VARIANCE = 25.0  # of a log


def _table(given: Any) -> pd.DataFrame:
    table = given.covariance(log=True) if isinstance(given, CatchAtAge) else given
    if not isinstance(table, pd.DataFrame) or list(table.index.names[:-1]) not in ([], ["year"]):
        raise TypeError(
            "catch_covariance must be the result of CatchSampling.predict for one stock, or its "
            ".covariance(log=True): a table with the ages, or the years and ages, along both sides."
        )
    return table


def _matrix(table: pd.DataFrame, ages: pd.Index, where: str) -> Array:
    """Return one year's covariance in the order of the catch's `ages`."""
    rows, columns = ([(age_in(label) or (-1,))[0] for label in axis] for axis in table.axes)
    if not sorted(rows) == sorted(columns) == list(ages):
        raise DataError(
            f"{where} has the ages {listed(table.index, 30)}, and the catch has {span(ages)}. They must be "
            "the same: see plus_group= in CatchSampling.predict."
        )
    matrix = table.to_numpy(float)[np.ix_(np.argsort(rows), np.argsort(columns))]
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T):
        raise DataError(f"{where} must be symmetric, with no value missing.")
    if (values := np.linalg.eigvalsh(matrix))[0] < -1e-10 * values[-1]:
        raise DataError(f"{where} is not a covariance: it gives some sum of the ages a negative variance.")
    if (largest := matrix.diagonal().max()) > _MOST_VARIANCE:
        raise DataError(
            f"{where} has a variance of {largest:.3g}, too large for a log. Use .covariance(log=True), and "
            "pool any age that is hardly ever sampled."
        )
    return (matrix + matrix.T) / 2


def sampling_covariance(given: Any, logs: pd.DataFrame) -> Array:
    """Return the covariance of a fleet's log catch as (year, age, age). Years are taken as independent."""
    if not isinstance(given, Mapping):
        if (table := _table(given)).index.nlevels == 1:
            return np.array([_matrix(table, logs.columns, "catch_covariance")] * len(logs))
        given = {year: table.loc[year, year] for year in table.index.unique("year")}
    known = {
        year: _matrix(_table(given[year]), logs.columns, f"catch_covariance for {year}")
        for year in logs.index
        if year in given
    }
    if not known:
        raise DataError(f"catch_covariance is for {listed(given)}, and the catch for {span(logs.index)}.")
    if absent := listed(year for year in logs.dropna(how="all").index if year not in known):
        warn(
            f"catch_covariance has nothing for {absent}, which get the mean of the other years'. To choose "
            "for yourself, give a dict with a table for every year.",
            DataWarning,
        )
    mean = np.mean(list(known.values()), axis=0)
    return np.array([known.get(year, mean) for year in logs.index])
