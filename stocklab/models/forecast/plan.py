"""What a forecast assumes: the years that stand for the future, and the kind of recruitment."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import whole
from stocklab._jit import Array
from stocklab.data.aged import AgedStock, span
from stocklab.data.series import listed
from stocklab.errors import DataError
from stocklab.inference.definition.interfaces import Draws
from stocklab.models.forecast.equilibrium import Fish
from stocklab.models.forecast.recruitment import WORDS
from stocklab.models.forecast.stock import Future

_USUAL_YEARS = 3


def mean_f_ages(stock: AgedStock, given: tuple[int, int] | None) -> pd.Index:
    """Return the ages in the mean F: by default, all the true ages but the youngest and oldest."""
    ages = stock.catch_n.columns
    if given is None:
        true_ages = ages[: len(ages) - stock.plus_group]
        return true_ages[1:-1] if len(true_ages) > 2 else true_ages
    if np.shape(given) != (2,):
        raise TypeError(f"fbar_ages is the first and last age, such as (2, 6), not {given!r}.")
    first = whole("The first of fbar_ages", given[0], ages[0], ages[-1])
    return pd.RangeIndex(first, whole("The last of fbar_ages", given[1], first, ages[-1]) + 1)


def chosen_years(name: str, given: Any, years: pd.Index) -> Array:
    """Return the places of the years that a setting names: the last so many, or those listed."""
    if not np.ndim(given):
        return np.arange(len(years))[-whole(f"{name}, as a number of years,", given, 1, len(years)) :]
    places = years.get_indexer(list(given))
    if not len(places) or (places < 0).any():
        raise DataError(
            f"{name} must be among the years of the catch, {years[0]} to {years[-1]}, but is "
            f"{listed(given) or 'empty'}."
        )
    return places


def worded(years: pd.Index) -> str:
    return span(years) if (np.diff(years) == 1).all() else listed(years)


@dataclass(frozen=True, eq=False)
class Plan:
    """A stock and the assumptions of its forecast. See `aged_dynamics` and `forecast`."""

    stock: AgedStock
    _: KW_ONLY
    fbar_ages: tuple[int, int] | None = None
    M: Callable[[Draws], ArrayLike] | None = None
    survival_sd: Callable[[Draws], ArrayLike] | None = None
    recruitment: str = "resample"
    recruitment_years: Any = None
    biology_years: Any = None
    selection_years: Any = None
    lag: int | None = None
    breakpoint: float | None = None
    sigma_r: float | None = None
    autocorrelation: float | None = None

    @property
    def years(self) -> pd.Index:
        """The years of the catch."""
        return self.stock.catch_n.index

    @property
    def ages(self) -> pd.Index:
        """The ages of the catch."""
        return self.stock.catch_n.columns

    def places(self, name: str) -> Array:
        """Return the places of the years that one of the three settings chooses."""
        if (given := getattr(self, name)) is not None:
            return np.unique(chosen_years(name, given, self.years))
        if name == "selection_years":
            return self.places("biology_years")
        return np.arange(len(self.years))[-_USUAL_YEARS if name == "biology_years" else 0 :]

    def table(self, name: str) -> Array:
        """Return one of the stock's tables as (year, age). A missing catch_wt is the stock_wt."""
        table = getattr(self.stock, name)
        return (self.stock.stock_wt if table is None else table).loc[self.years, self.ages].to_numpy()

    def _usual(self, name: str, ahead: bool = False) -> Array:
        """Return a table's mean; or, if `ahead`, any values that it has for the year after the catch."""
        rows = self.table(name)[self.places("biology_years")]
        count = np.count_nonzero(rows, axis=0) if "wt" in name else len(rows)  # 0 kg means not weighed
        mean = rows.sum(axis=0) / np.maximum(count, 1)
        if not ahead:
            return mean
        given = getattr(self.stock, name).reindex([self.years[-1] + 1], columns=self.ages).to_numpy()[0]
        return np.where(given > 0 if "wt" in name else given >= 0, given, mean)

    def future(self) -> Future:
        """Return what is assumed for all the draws."""
        return Future(
            self.ages,
            self._usual("catch_wt"),
            self._usual("stock_wt") * self._usual("mat"),
            self._usual("stock_wt", ahead=True) * self._usual("mat", ahead=True),
            self._usual("harvest_spwn"),
            self._usual("m_spwn"),
            self.stock.plus_group,
            self.recruitment,
            whole("lag", self.ages[0] if self.lag is None else self.lag, 0, len(self.years)),
        )

    def life(self, found: Draws) -> Fish:
        """Return each draw's biology and selection, as the equilibrium takes them."""
        future, (M, s) = self.future(), (np.array(found[x], order="C") for x in ("forecast_M", "selection"))
        return Fish(M, s, future.catch_weight, future.fecundity, future.f_spawn, future.m_spawn, future.plus)

    def notes(self) -> list[str]:
        """Say what is assumed."""
        biology, selection, recruits = (
            worded(self.years[self.places(f"{name}_years")])
            for name in ("biology", "selection", "recruitment")
        )
        how = f"are resampled from {recruits}, however few the spawners"
        if self.recruitment != "resample":
            how = f"follow a {WORDS[self.recruitment]} fitted to {recruits}"
        means = f"Biology is the mean of {biology}, and selection of {selection}"
        if biology == selection:
            means = f"Biology and selection are the means of {biology}"
        ages = span(mean_f_ages(self.stock, self.fbar_ages))
        return [f"Biomass is spawning biomass, and F is the mean of ages {ages}. {means}. Recruits {how}."]
