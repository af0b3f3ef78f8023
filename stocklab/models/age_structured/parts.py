"""The observations of an `AgeStructured` model, and its selectivity curves. Combine as many as you have.

Tables are labelled by year, and by age across the top. A year that is absent or NaN is not observed.
A survey may run one year past the catch.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stocklab._jit import Array
from stocklab.data.aged import Survey
from stocklab.data.ages import check_at_age
from stocklab.data.series import by_year, listed, numeric
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.parameters import Setting
from stocklab.models.age_structured.biology import at_age
from stocklab.models.age_structured.part import FISHERY, Amounts, Composition, SurveyPart, yearly
from stocklab.models.age_structured.selectivity import ByAge, Dome, Logistic
from stocklab.models.compositions.ageing import as_matrix, matrix_for

__all__ = ["Ages", "ByAge", "Catch", "CatchAtAge", "Dome", "Index", "Lengths", "Logistic", "SurveyAtAge"]


def _plus_group(table: pd.DataFrame, stated: bool | None) -> bool | None:
    return (table.attrs["plus_group"] or None) if stated is None else stated


class Catch(Amounts):
    """The total weight caught in each year. It sets the model's years, so none may be skipped.

    Parameters
    ----------
    catch
        A Series by year. A zero gives F = 0. In a year that is NaN, F is a parameter.
    cv
        Left out, the catch is exact, and F is whatever takes it. Otherwise the catch has a lognormal
        error with this CV (a number, or a Series by year), and each year's F is a parameter.
    """

    by_weight = True

    def __init__(self, catch: pd.Series, *, cv: Any = None, name: str = "catch") -> None:
        self.name, self.exact = name, cv is None or (np.isscalar(cv) and cv == 0)
        self._read(yearly(catch, name), None if self.exact else cv, None, exact=True)
        self.units = catch.attrs.get("catch_units") if isinstance(catch, pd.Series) else None

    def scored(self) -> pd.DataFrame:
        return super().scored().iloc[: 0 if self.exact else None]


class CatchAtAge(Amounts):
    """The numbers caught at each age, with lognormal errors.

    Parameters
    ----------
    table
        Year by age. A year of zeros gives F = 0.
    sigma
        The SD of the log errors. Default: log-uniform from 0.01 to 3.
    plus_group
        Whether the last column includes all older fish. Needed only if it is younger than the model's
        oldest age, and its label has no "+".
    zeros
        What to do with a zero in a year that has fish at other ages: leave it out as "missing", or put this
        small number in its place. By default it is left out, with a warning.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        sigma: Setting = None,
        plus_group: bool | None = None,
        zeros: float | str | None = None,
        name: str = "catch at age",
    ) -> None:
        self.name, table = name, check_at_age(table, name)
        self._read(self._fill_zeros(table, zeros, closed=(table == 0).all(axis=1).to_numpy()), None, sigma)
        self._plus = _plus_group(table, plus_group)

    def key(self, ages: pd.Index) -> Array:
        return self._binned(ages, self._plus)


class Index(SurveyPart):
    """An index of biomass: q times the selected biomass at a time of year, with lognormal error.

    Parameters
    ----------
    index
        A Series by year, or a `stocklab.Survey` of biomass, which brings its own `time`.
    cv, sigma
        Its known CV (a number, or a Series by year), and the SD of any further log error. With neither,
        `sigma` is log-uniform from 0.01 to 3.
    q
        Catchability. Default: log-uniform, over a very wide range.
    time
        When it is taken, from 0 (the start of the year, and the default) to 1.
    selectivity
        A curve, a Series by age, or the name of the "fishery" or of a survey whose curve it shares.
        By default it is `Logistic` if the model has compositions of this index, and else the fishery's.
    numbers
        Whether it counts fish in place of weighing them.
    """

    def __init__(
        self,
        index: pd.Series | Survey,
        *,
        cv: Any = None,
        sigma: Setting = None,
        q: Setting = None,
        time: float | None = None,
        selectivity: Any = None,
        numbers: bool = False,
        name: str = "survey",
    ) -> None:
        self.name, self.by_weight = name, not numbers
        if isinstance(index, Survey):
            if numbers or not index.biomass:
                raise DataError(
                    f"{name}: Index takes a Survey only as biomass. Give numbers at age to SurveyAtAge."
                )
            index, time = index.table[-1], index.timing if time is None else time
        self._read(yearly(index, name), cv, sigma)
        self._define(name, q, time or 0, selectivity)


class SurveyAtAge(SurveyPart):
    """A survey's numbers at age, with lognormal errors. It may cover only some of the model's ages.

    `sigma`, `q`, `time` and `selectivity` are as for `Index`, but the default selectivity is `ByAge`, so
    that each age has its own catchability and `q` is that of the oldest. The last column is a true age,
    unless its label has a "+" or `plus_group` is true. A `stocklab.Survey`, as read from Lowestoft files,
    may stand in for the table: it brings its own `time`. `zeros` is as for `CatchAtAge`.
    """

    def __init__(
        self,
        table: pd.DataFrame | Survey,
        *,
        sigma: Setting = None,
        q: Setting = None,
        time: float | None = None,
        selectivity: Any = None,
        plus_group: bool | None = None,
        zeros: float | str | None = None,
        name: str = "survey",
    ) -> None:
        self.name = name
        if isinstance(table, Survey):
            if table.biomass:
                raise DataError(f"{name} measures biomass, and has no ages. Give it to parts.Index.")
            table, time = table.table, table.timing if time is None else time
        self._read(self._fill_zeros(table := check_at_age(table, name), zeros), None, sigma)
        self._define(name, q, time or 0, ByAge() if selectivity is None else selectivity)
        self._plus = _plus_group(table, plus_group)

    def key(self, ages: pd.Index) -> Array:
        if self._plus is not None or self.observed.columns[-1] != ages[-1]:
            return self._binned(ages, bool(self._plus))
        warn(
            f"{self.name} ends at age {ages[-1]}, which in the model is a plus group, so it is taken to "
            "include all older fish. Say plus_group=True if it does. If not, drop that column.",
            DataWarning,
        )
        return self._binned(ages, True)


class Ages(Composition):
    """Age compositions of the catch or of a survey.

    Parameters
    ----------
    table
        Counts or proportions, year by age.
    n
        The effective sample size: a number, or a Series by year. By default, the number of fish counted.
    of
        "fishery", or the name of a survey in the same model, whose selectivity and time these share.
    ageing_error
        A matrix with a column for each true age, as from `stocklab.compositions.ageing_error`.
    likelihood, theta, sigma
        "multinomial", "robust_normal", "dirichlet_multinomial" (with the parameter `theta`) or
        "lognormal" (with `sigma`), as in `stocklab.compositions`.
    plus_group
        As for `CatchAtAge`.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        n: Any = None,
        of: str = FISHERY,
        ageing_error: Any = None,
        likelihood: str = "multinomial",
        theta: Setting = None,
        sigma: Setting = None,
        plus_group: bool | None = None,
        name: str | None = None,
    ) -> None:
        self.name, self.of = name or f"{of} ages", of
        self._read(table := check_at_age(table, self.name), n, likelihood, theta, sigma)
        self._plus, self.middles = _plus_group(table, plus_group), table.columns.to_numpy(dtype=float)
        self._misread = None if ageing_error is None else as_matrix(ageing_error)

    def key(self, ages: pd.Index) -> Array:
        if self._misread is None:
            return self._binned(ages, self._plus)
        matrix = matrix_for(self._misread, ages)
        plus = True if self._plus is None and self.observed.columns[-1] == ages[-1] else self._plus
        return self._binned(matrix.index, plus) @ matrix.to_numpy()


class Lengths(Composition):
    """Length compositions of the catch or of a survey. The other arguments are those of `Ages`.

    Parameters
    ----------
    table
        Counts or proportions by year. Each column is labelled with the lower edge of its length bin, and
        the first and last bins take all smaller and all larger fish.
    mean_length, cv
        The mean length at each age, as a Series, and the CV of the normal spread of lengths around it.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        mean_length: pd.Series,
        cv: Any,
        n: Any = None,
        of: str = FISHERY,
        likelihood: str = "multinomial",
        theta: Setting = None,
        sigma: Setting = None,
        name: str | None = None,
    ) -> None:
        self.name, self.of, self._growth = name or f"{of} lengths", of, (mean_length, cv)
        table = by_year(table)
        edges = pd.to_numeric(table.columns.astype(str).str.rstrip("+"), errors="coerce").to_numpy(float)
        if not (np.all(edges >= 0) and np.all(np.diff(edges) > 0)):
            raise DataError(
                f"{self.name} has the columns {listed(table.columns)}. Label each with the lower edge of "
                "its length bin, in increasing order."
            )
        table = pd.concat([numeric(table, column) for column in table], axis=1).set_axis(edges, axis=1)
        self._read(table, n, likelihood, theta, sigma)
        self.middles = edges + np.diff(edges, append=2 * edges[-1] - edges[-2]) / 2

    def key(self, ages: pd.Index) -> Array:
        mean, cv = (
            at_age(x, name, ages) for x, name in zip(self._growth, ("mean_length", "cv"), strict=True)
        )
        if not np.all(mean * cv > 0):
            raise DataError(f"{self.name}: mean_length and cv must be above 0 at every age.")
        edges = np.r_[-np.inf, self.observed.columns[1:], np.inf]
        z = (edges[:, None] - mean) / (cv * mean)
        return np.where(z[:-1] > 0, -np.diff(special.ndtr(-z), axis=0), np.diff(special.ndtr(z), axis=0))
