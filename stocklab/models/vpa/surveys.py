"""Surveys lined up with a VPA's cells, as one series for each survey and age, or index of biomass."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab._arguments import choice
from stocklab._jit import Array
from stocklab.data.aged import AgedStock, Survey, line_up, span
from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.parameters import Parameter, Setting, by_label, per_label
from stocklab.models.vpa.deterministic import Layout

_MOST_ZEROS = 0.2  # of a series' years


def _weights(name: str, given: Any, layout: Layout, years: pd.Index) -> pd.DataFrame:
    """Return what a fish adds to an index of biomass. A year that lacks biology repeats the one before."""
    stock = layout.stock
    if given is None and stock.stock_wt is not None and stock.mat is not None:
        warn(
            f"The index of biomass {name!r} is taken to weigh the spawners. Say so with "
            "biomass_of='ssb'; or give 'total', or the share of each age that it sees.",
            DataWarning,
        )
    if given is None or isinstance(given, str):
        whole = choice("biomass_of", given or "ssb", ("ssb", "total")) == "total"
        share = line_up(1, stock.catch_n, "") if whole else stock.mat
    else:
        share = line_up(given, stock.catch_n, "biomass_of")
    if stock.stock_wt is None or share is None:
        raise DataError(
            f"The index of biomass {name!r} needs weights at age, and maturity if it is of the spawners. "
            "Give sl.AgedStock(catch, stock_wt=, mat=), or leave the index out."
        )
    weight, share = (x.reindex(index=years, columns=layout.ages).ffill() for x in (stock.stock_wt, share))
    if not (weight * share).any(axis=None):
        raise DataError(f"The index of biomass {name!r} sees no age. Correct biomass_of, stock_wt or mat.")
    return weight * share


def _comparable(name: str, survey: Survey, layout: Layout, years: pd.Index) -> pd.DataFrame:
    """Return a survey in the model's years and ages, and warn of what does not fit into them."""
    table, oldest = survey.table.copy(), layout.ages[-1]
    last, plus = table.columns[-1], table.attrs["plus_group"]
    ages = [age for age in table if age not in layout.ages]
    if last > oldest >= table.columns[0] and layout.plus:
        if plus:
            table[oldest] = table.loc[:, oldest:].sum(axis=1, skipna=False)
            ages = [age for age in ages if age < oldest]
        else:
            ages = sorted([*ages, oldest])  # one true age in the survey, and many in the catch
    elif last == oldest and plus and not layout.plus:
        ages.append(oldest)  # and the other way round
    seen = table > 0
    outside = {
        "age": [f"{age}{'+' * (plus and age == last)}" for age in ages if seen[age].any()],
        "year": list(table.index[seen.any(axis=1)].difference(years)),
    }
    table = table.drop(columns=ages).reindex(index=years, columns=layout.ages)
    lost = " and ".join(f"{axis} {listed(labels)}" for axis, labels in outside.items() if labels)
    if lost and (table > 0).any(axis=None):
        warn(
            f"The survey {name!r} has {lost}, which the model leaves out: it predicts the years "
            f"{span(years)}, at ages {span(layout.ages)}{'+' * layout.plus}. Cut the survey's table to "
            "those. If its last age and the catch's both hold all older fish, end both labels with +.",
            DataWarning,
        )
    if many := listed(table.columns[(table == 0).sum() > _MOST_ZEROS * table.count()]):
        where = f" at age {many}"
        cure = "that age's index upwards. Drop the age from the survey's table, or pool it"
        if layout.stock.surveys[name].biomass:
            where, cure = "", "the index upwards. Use NaN for a year with no survey, or leave the index out"
        warn(
            f"The survey {name!r} is often zero{where}. A zero has no logarithm and is left out, "
            f"which biases {cure}.",
            DataWarning,
        )
    return table


class Series(NamedTuple):
    """One age of a survey, or an index of biomass. The survey and the ages are given by their places."""

    name: str
    survey: int
    age: int
    oldest: int  # that it counts: above `age` for an index of biomass, or a plus group that starts early
    timing: float
    weight: Array  # what a fish adds to the survey, by year and age: 1, or the weight that is seen of it
    logs: Array  # by year, with NaN where there is no observation


class SurveySeries:
    """`each` of a stock's series. `usable` marks, by year and age, the cells that the model predicts."""

    def __init__(self, layout: Layout, usable: Array, biomass_of: Any) -> None:
        surveys, self._layout = layout.stock.surveys, layout
        indices = [name for name, survey in surveys.items() if survey.biomass]
        if biomass_of is not None and not indices:
            raise TypeError("biomass_of has no meaning without an sl.Survey(index, timing, biomass=True).")
        if isinstance(biomass_of, Mapping) and not all(isinstance(key, str) for key in biomass_of):
            biomass_of = pd.Series(biomass_of)  # by age, and not by survey
        by_survey = biomass_of if isinstance(biomass_of, Mapping) else dict.fromkeys(indices, biomass_of)
        shares = dict(zip(indices, by_label(by_survey, indices, "index of biomass"), strict=True))
        self.years = pd.RangeIndex(layout.years[0], layout.years[0] + len(usable), name="year")
        self.surveys = pd.Index(list(surveys), name="survey")
        self.each, self.notes = list[Series](), list[str]()
        for i, name in enumerate(surveys):
            self._add(i, name, usable.copy(), shares.get(name))
        self.names = pd.Index([s.name for s in self.each], name="series")
        self.logs = np.array([s.logs for s in self.each])

    def _add(self, i: int, name: str, usable: Array, share: Any) -> None:
        """Add one survey's series, and say what was made of it."""
        layout, survey = self._layout, self._layout.stock.surveys[name]
        biomass, weight, fished = survey.biomass, np.ones(usable.shape), slice(len(layout.years))
        top, last = survey.table.columns[-1] - layout.ages[0], len(layout.ages) - 1
        pooled = biomass or (survey.table.attrs["plus_group"] and 0 <= top < last)
        if biomass:  # it is treated as a plus group from the first age that it sees
            weight[:] = _weights(name, share, layout, self.years)
            top = int(weight.any(axis=0).argmax())
            survey = Survey(survey.table.set_axis([layout.ages[top]], axis=1), survey.timing)
        if pooled:
            usable[fished, top] = (usable * weight)[fished, top:].any(axis=1)
        table = _comparable(name, survey, layout, self.years)
        logs = np.log(table.where(usable & (table > 0)))
        if not (used := logs.count().sum()):
            raise DataError(
                f"The survey {name!r} has years {span(survey.table.index)} and ages "
                f"{span(survey.table.columns)}, and no value above zero within the catch's years, "
                f"{span(layout.years)}, and ages, {span(layout.ages)}. Correct it, or leave it out."
            )
        for a, age in enumerate(logs):
            if logs[age].count():
                plus = bool(pooled and a == top)
                label = name if biomass else f"{name} {age}{'+' * plus}"
                oldest = np.flatnonzero(weight.any(axis=0))[-1] if plus else a
                self.each.append(Series(label, i, a, oldest, survey.timing, weight, logs[age].to_numpy()))
        unknown = (table > 0).sum(axis=None) - used
        self.notes.append(
            f"{name}: {used} values used; left out, {survey.zeros} zeros and {unknown} from cohorts "
            "that have no catch."
        )
        if biomass:
            self.notes.append(f"It is an index of biomass, from age {layout.ages[top]}.")
        elif pooled or (layout.plus and logs.iloc[:, -1].count()):
            older = "and older" if layout.plus else f"to {layout.ages[-1]}, where the catches end"
            self.notes.append(f"Its last column counts ages {layout.ages[min(top, last)]} {older}.")

    def catchabilities(self, name: str, given: Any, default: Setting = None) -> list[Parameter]:
        """Make a parameter for each series, from one setting for all or a dict of settings by survey."""
        by_survey = per_label(name, given, self.surveys, default)
        return [replace(by_survey[s.survey], name=f"{name}[{s.name}]") for s in self.each]

    def rebuilt(self, logs: Array) -> dict[str, Survey]:
        """Return the surveys with other observations, given as (series, year)."""
        found, ages = {}, self._layout.ages
        for i, (name, survey) in enumerate(self._layout.stock.surveys.items()):
            old = survey.table.loc[:, : ages[-1]]
            own = {ages[s.age]: np.exp(row) for s, row in zip(self.each, logs, strict=True) if s.survey == i}
            table = pd.DataFrame(own, self.years)
            table = (table.set_axis(old.columns, axis=1) if survey.biomass else table).reindex_like(old)
            if survey.table.attrs["plus_group"]:
                table = table.rename(columns={old.columns[-1]: f"{old.columns[-1]}+"})
            found[name] = replace(survey, table=table)
        return found


def peeled(
    stock: AgedStock, years: int, settings: Mapping[str, Any], short: Collection[str] = ()
) -> dict[str, Any]:
    """Return a model's data and `settings` some years earlier, without the surveys then too `short`.

    One year of a survey is always too short, since it only sets its own q.
    """
    stock = stock.window(last=stock.catch_n.index[-1] - years)
    long = {n: s for n, s in stock.surveys.items() if (s.table > 0).any(axis=1).sum() > 1 and n not in short}
    kept = long or stock.surveys
    found = {
        key: {name: x for name, x in given.items() if name in kept or not isinstance(name, str)}
        if isinstance(given, Mapping | pd.Series)
        else given
        for key, given in settings.items()
    }
    if not any(survey.biomass for survey in kept.values()):
        found["biomass_of"] = None
    return found | {"data": stock.replace(surveys=kept)}
