"""A stock and its configuration, as the arrays that the likelihood reads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import choice
from stocklab._jit import Array
from stocklab.data.aged import AgedStock, refuse_cells, span
from stocklab.data.ages import check_at_age
from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, unknown, warn
from stocklab.inference.definition.parameters import by_label
from stocklab.models.state_space_age.sampling import sampling_covariance
from stocklab.models.state_space_age.sharing import Sharing
from stocklab.models.vpa.deterministic import Layout
from stocklab.models.vpa.surveys import SurveySeries

_MOST_ZEROS = 0.2  # of the years in which an age is fished
_RECRUITMENT = ("random_walk", "beverton_holt", "ricker")


def catches(stock: AgedStock, fleets: Sequence[str] | None) -> dict[str, pd.DataFrame]:
    """Return each fleet's catch, with the years and ages of the stock's."""
    total, found = stock.catch_n, {}
    if fleets is None:
        return {"": total}
    if isinstance(fleets, str | Mapping) or not len(fleets):
        raise TypeError(
            "fleets is a list of the names of tables in stock.other, as in StateSpaceAge(stock.replace("
            "other={'trawl': trawl, 'nets': nets}), fleets=['trawl', 'nets'])."
        )
    for name in fleets:
        if name not in stock.other:
            raise DataError(unknown("table in stock.other", name, stock.other))
        table = check_at_age(stock.other[name], where := f"The catch of {name!r}").replace(-1.0, np.nan)
        for axis, given in zip(total.axes, table.axes, strict=True):
            if len(absent := axis.difference(given)):
                raise DataError(
                    f"{where} lacks the {axis.name} {listed(absent)}. Enter 0 where it caught nothing, and "
                    "NaN where its catch is unknown."
                )
        found[name] = table.loc[total.index, total.columns]
        refuse_cells(found[name], found[name] < 0, where, "the catch is negative. It must be 0 or more.")
    problem = "the fleets' catches are over 1% from the stock's catch_n. Name every fleet, in the same units."
    refuse_cells(total, abs(sum(found.values()) - total) > 0.01 * total, "The catch", problem)
    return found


class Fleet:
    """One fleet's catch. The only fleet has no name."""

    def __init__(
        self, name: str, catch: pd.DataFrame, plus: bool, neighbours: bool, sampling: Any, s: Sharing
    ) -> None:
        self.name, who = name, f"The catch of {name!r}" if name else "The catch"
        if (catch > 0).any(axis=1).sum() < 2:
            raise DataError(f"{who} is above zero in fewer than two years, so its F cannot be estimated.")
        if unseen := listed(catch.columns[catch.isna().all()]):
            raise DataError(f"{who} is missing at age {unseen} in every year. Enter 0 if none are caught.")
        #: Whether it ever catches each age.
        self.caught = caught = (catch > 0).any().to_numpy()
        closed = (catch.loc[:, caught] == 0).all(axis=1).where(catch.notna().any(axis=1))
        closed.iloc[-1:] = closed.ffill().iloc[-1:]  # a fleet that has stopped does not start again unseen
        #: 1 by year and age; but 0 for an age that it never catches, and a year in which it caught nothing.
        self.fished = np.outer(closed != 1, caught).astype(float)
        #: How many zeros are left out at each age.
        self.zeros = ((catch == 0) * self.fished).sum().astype(int)
        if many := listed(catch.columns[self.zeros > _MOST_ZEROS * self.fished.sum(axis=0)]):
            warn(
                f"{who} is often zero at age {many}. A zero has no logarithm and is left out, which biases "
                "that age's F upwards. Pool it in a plus group; or set it to 0 in every year, if it is "
                "negligible.",
                DataWarning,
            )
        ages, plus = list(catch.columns[caught]), plus and caught[-1]
        #: For each age, its column of log_F and the place of its SD.
        self.walk, self.sd = np.zeros((2, len(caught)), dtype=int)
        self.walk[caught], self.sd[caught] = (s.places(what, ages, name, plus) for what in ("F", "sd_catch"))
        #: Those columns; the place of each one's SD; and the power of rho that correlates two of them.
        self.walks, first = np.unique(self.walk[caught], return_index=True)
        self.sd_f = s.places("sd_f", [ages[i] for i in first], name, plus)
        gaps = abs(self.walks[:, None] - self.walks)
        self.apart = gaps if neighbours else np.minimum(gaps, 1)
        #: The log of the catch, with NaN where it is missing or zero; any covariance, as (year, age, age).
        self.logs = (logs := np.log(catch.where(catch > 0))).to_numpy()
        self.sampling = None if sampling is None else sampling_covariance(sampling, logs)


def _require(stock: AgedStock, needed_by: str, *names: str) -> None:
    if absent := [name for name in names if getattr(stock, name) is None]:
        raise DataError(
            f"{needed_by} needs the stock's {' and '.join(absent)}. Give it: stock.replace({absent[0]}=...)."
        )


def _by_year(table: pd.DataFrame | None, years: pd.Index, ages: pd.Index) -> Any:
    """Return biology as an array. A year beyond the catch repeats the last, unless the table has its own."""
    return None if table is None else table.reindex(years)[ages].ffill().to_numpy()


class Inputs:
    """All that is known, from a stock and the checked settings of `StateSpaceAge`.

    Attributes
    ----------
    M, stock_wt, catch_wt, mat, harvest_spwn, m_spwn
        The biology by year and age, or None where the stock lacks it.
    born
        The row in which each year's recruits, after the first year's, were spawned; or else the first row.
    q, sd_survey, sd_survival, multiplier
        Places among those parameters: for each survey series; each age after the first; each year (or -1).
    fbar
        The places of the ages whose mean F is fbar.
    """

    def __init__(self, stock: AgedStock, given: Mapping[str, Any]) -> None:
        _require(stock, "StateSpaceAge", "m")
        self.layout = layout = Layout(stock, given["fbar_ages"])
        tables = catches(stock, given["fleets"])
        if min(stock.catch_n.shape) < 3:
            raise DataError(f"StateSpaceAge needs three years and three ages, not {stock.catch_n.shape}.")
        if not stock.surveys:
            raise DataError(
                "The stock has no survey, and catches alone cannot tell a large stock from a heavily fished "
                "one. Give it one: stock.replace(surveys={'autumn': sl.Survey(table, timing=0.75)})."
            )
        ahead = any(survey.table.index[-1] > layout.years[-1] for survey in stock.surveys.values())
        self.years = years = pd.RangeIndex(layout.years[0], layout.years[-1] + 1 + ahead, name="year")
        self.ages = ages = layout.ages
        self.plus_group, self.fbar = layout.plus, ages.get_indexer(layout.fbar_ages)
        self.M = np.maximum(_by_year(stock.m, years, ages), 1e-9)  # so that F / Z exists where nothing dies
        self.stock_wt, self.catch_wt, self.mat, self.harvest_spwn, self.m_spwn = (
            _by_year(table, years, ages)
            for table in (stock.stock_wt, stock.catch_wt, stock.mat, stock.harvest_spwn, stock.m_spwn)
        )
        self.recruitment = choice("recruitment", given["recruitment"], _RECRUITMENT)
        self.born = np.maximum(np.arange(1, len(years)) - ages[0], 0)
        if self.recruitment != "random_walk":
            _require(stock, "A curve for recruitment", "stock_wt", "mat")
            if ages[0] == 0 and self.mat[:, 0].any():
                raise DataError("Fish of age 0 cannot spawn themselves. Set their maturity, stock.mat, to 0.")

        self.sharing = sharing = Sharing(given["share"], list(ages), list(tables), list(stock.surveys))
        self.fleets = self._fleets(tables, given)
        self.surveys = SurveySeries(layout, np.full(self.M.shape, True), given["biomass_of"])
        self.q, self.sd_survey = self._survey_places("q"), self._survey_places("sd_survey")
        self.sd_survival = sharing.places("sd_survival", list(ages[1:]), plus=layout.plus)
        self.multiplier, scaled = np.full(len(years), -1), sorted(set(given["multiplier_years"]))
        if stray := listed(year for year in scaled if year not in layout.years):
            raise DataError(f"multiplier_years has {stray}, but the catches are for {span(layout.years)}.")
        self.multiplier[years.get_indexer(scaled)] = sharing.places("multiplier", scaled)

    def _fleets(self, tables: dict[str, pd.DataFrame], given: Mapping[str, Any]) -> list[Fleet]:
        neighbours = choice("correlation", given["correlation"], ("neighbours", "equal")) == "neighbours"
        known, alone = given["catch_covariance"], given["fleets"] is None
        if not alone and not isinstance(known, Mapping | None):
            raise TypeError("With fleets, give catch_covariance as a dict by fleet.")
        return [
            Fleet(name, tables[name].reindex(self.years), self.plus_group, neighbours, x, self.sharing)
            for name, x in zip(tables, [known] if alone else by_label(known, tables, "fleet"), strict=True)
        ]

    def _survey_places(self, what: str) -> Array:
        places = []
        for i, (name, survey) in enumerate(self.layout.stock.surveys.items()):
            own = [index for index in self.surveys.each if index.survey == i]
            ages = [-1] if survey.biomass else [self.ages[index.age] for index in own]
            plus = own[-1].oldest > own[-1].age or (self.plus_group and ages[-1] == self.ages[-1])
            places.append(self.sharing.places(what, ages, name, plus))
        return np.concatenate(places)
