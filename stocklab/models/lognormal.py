"""New data for any model whose `Observations` are independent: each its prediction times exp(an error)."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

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
    (expected,), (sd,) = series.predict(model._named(theta[None]), np.arange(1))
    return np.where(np.isnan(series.logs), np.nan, expected + new_errors(sd, expected.shape, rng, residuals))


def lognormal_traits(
    model: BaseModel, replicate: Callable[[Array, Generator, Array | None], BaseModel]
) -> Traits:
    """Return the traits of a model whose residuals a bootstrap may resample."""
    series = model.observations()
    assert series

    def residuals(theta: Array) -> tuple[Array, Array]:
        return series.residuals(model.quantities(theta[None]))

    size = int(np.count_nonzero(~np.isnan(series.scored)))
    return Traits(series.scored, size, residuals=residuals, replicate=replicate)


def simulated_table(data: pd.DataFrame, columns: Sequence[str], logs: Array) -> pd.DataFrame:
    """Return a table with new values in these columns. It keeps the units of the old, and not its source."""
    table = data.assign(**dict(zip(columns, np.exp(logs), strict=True)))
    table.attrs = {key: x for key, x in table.attrs.items() if key.endswith("_units")}
    table.attrs["title"] = "Simulated data"
    return table


class LognormalModel(BaseModel):
    """A model of one or more series, each of which is its prediction times exp(a normal error).

    Attributes
    ----------
    years
        The years of the data.
    indices
        The names of the columns that are fitted.
    """

    years: pd.Index
    indices: list[str]
    _log_index: Array  # (series, year), with NaN where there is no observation

    def _expected(self, theta: Array) -> Array:
        """Return the log of the predictions for rows of `theta`, as (row, series, year)."""
        raise NotImplementedError

    def _predictions(self, draws: Mapping[str, Array], rows: Array) -> tuple[Array, Array]:
        """Return `_expected` and `_sigmas` for chosen draws."""
        theta = self._rows(draws, rows)
        return self._expected(theta), self._sigmas(theta)

    def peeled(self, years: int) -> Self:
        return self.replace(data=self.data.iloc[:-years])

    def _hiding_last_year(self) -> Self:
        """Return the model without the observations of its last year, which it must then predict."""
        raise NotImplementedError

    def _generate(self, theta: Array, errors: Array) -> Array:
        """Return the log observations that these errors would give."""
        return self._expected(theta[None])[0] + errors

    def _scored(self) -> Array:
        """Return the log observations that count in the likelihood."""
        return self._log_index

    def observations(self) -> Observations:
        series = self.years, self.indices, self._log_index, self._scored()
        return Observations(*series, self._predictions, self.peeled, self._hiding_last_year)

    def traits(self) -> Traits:
        return Traits(
            observed=(scored := self._scored()),
            size=int(np.count_nonzero(~np.isnan(scored))),
            residuals=lambda theta: (self._residuals(theta[None])[0], self._sigmas(theta[None])[0]),
            replicate=self._replicate,
        )

    def _residuals(self, theta: Array) -> Array:
        return self._log_index - self._expected(theta)

    def residuals(self, **values: Any) -> Any:
        """Return the log of observed over predicted at the given values, by year."""
        found = self._residuals(self.complete(self._theta(values)[None], None))[0]
        table = pd.DataFrame(found.T, self.observations().years, self.indices)
        return table.iloc[:, 0].rename("residual") if len(self.indices) == 1 else table

    def _sigmas(self, theta: Array) -> Array:
        """Return the SD of each observation's error, in a shape that spreads to (row, series, year)."""
        return theta[:, self._groups["sigma"], None]

    def _replicate(self, theta: Array, rng: np.random.Generator, residuals: Array | None) -> Self:
        """Swap the observations that the kernels see. To be quick, the copy's `data` are not rebuilt."""
        shape = self._log_index.shape
        if residuals is None:
            errors = rng.standard_normal(shape)
        else:
            pools = (row[~np.isnan(row)] for row in residuals / self._sigmas(theta[None])[0])
            errors = np.array([pool[rng.integers(len(pool), size=shape[1])] for pool in pools])
        return self._observing(self._generate(theta, errors * self._sigmas(theta[None])[0]))

    def _observing(self, logs: Array) -> Self:
        other = copy.copy(self)
        other._log_index = np.where(np.isnan(self._log_index), np.nan, logs)
        return other

    def new_data(self, theta: Array, rng: np.random.Generator) -> Any:
        observed = np.exp(self._replicate(theta, rng, None)._log_index)
        table = self.data.assign(**dict(zip(self.indices, observed, strict=True)))
        table.attrs = {key: x for key, x in table.attrs.items() if key.endswith("_units")}
        table.attrs["title"] = "Simulated data"
        return table
