"""A stock whose catches are known by age: its tables, lined up by year and age, and its surveys."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import number, positive, whole
from stocklab._display import Tabular, brief
from stocklab.data.ages import check_at_age
from stocklab.data.series import by_year, listed, numeric, span
from stocklab.errors import DataError

_BIOLOGY = ("m", "catch_wt", "stock_wt", "mat", "harvest_spwn", "m_spwn")
_PROPORTIONS = ("mat", "harvest_spwn", "m_spwn")


def origin(table: Any, name: str, axis: str = "") -> str:
    """Name a table for a message: by its file if it has one, with the line that declares an `axis`."""
    attrs = getattr(table, "attrs", {})
    if "file" not in attrs:
        return name
    line = attrs.get(f"{axis}_line")
    return f"{name} ({attrs['file']}{f', line {line}' if line else ''})"


def refuse_cells(table: pd.DataFrame, bad: pd.DataFrame, name: str, problem: str) -> None:
    """Raise a `DataError` that names the year and age of the cells marked `bad`."""
    if bad.any(axis=None):
        where = (f"{table.index[t]} at age {table.columns[a]}" for t, a in np.argwhere(bad.to_numpy()))
        raise DataError(f"{name}, in {listed(where, 4)}: {problem}")


def line_up(given: Any, catch: pd.DataFrame, name: str, most: float = np.inf) -> pd.DataFrame:
    """Return a value for each year and age of the catch, from one number, one for each age, or a table."""
    years, ages, table = catch.index, catch.columns, given
    if isinstance(given, Mapping | pd.Series):
        row = pd.Series(given)
        if years.isin(row.index).any() and not ages.isin(row.index).all():
            table = pd.DataFrame(dict.fromkeys(ages, row))
        else:
            table = pd.DataFrame([row.to_numpy()] * len(years), years, row.index)
    elif not isinstance(given, pd.DataFrame):
        values = np.asarray(given if np.ndim(given) else number(name, given))
        if values.shape not in ((), (len(ages),), catch.shape):
            raise DataError(
                f"{name} has the shape {values.shape}. Give one number, one for each of the {len(ages)} "
                "ages, or a table by year and age."
            )
        table = pd.DataFrame(np.broadcast_to(values, catch.shape), years, ages)
    table = check_at_age(table, origin(given, name))
    for axis, wanted, found in (("year", years, table.index), ("age", ages, table.columns)):
        if len(absent := wanted.difference(found)):
            raise DataError(
                f"{origin(given, name, axis)} does not cover the catch's {axis}s, {span(wanted)}: it lacks "
                f"{listed(absent)}. Extend it, or shorten the catch."
            )
    table = table.loc[years, ages]
    limits = "0 or more" if most == np.inf else f"from 0 to {most:g}"
    problem = f"the value is missing or impossible. It must be {limits}."
    refuse_cells(table, ~((table >= 0) & (table <= most)), origin(given, name), problem)
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Survey(Tabular):
    """An index of numbers at age, with its own years and ages.

    Attributes
    ----------
    table
        The index by year and age. NaN or -1 is a missing value. Zeros are kept here, but have no
        logarithm, so a model leaves them out and counts them.
    timing
        When the survey is made, as a fraction of the year: 0 is 1 January.
    biomass
        Whether it measures biomass, and not numbers at age. Its table then has one column, which gets the
        label -1, as in Lowestoft files.
    """

    table: pd.DataFrame
    timing: float
    biomass: bool = False

    def __post_init__(self) -> None:
        name = origin(self.table, "The survey")
        if self.biomass:
            table = by_year(self.table.to_frame() if isinstance(self.table, pd.Series) else self.table)
            if table.shape[1] != 1:
                raise DataError(f"{name} has {table.shape[1]} columns, but an index of biomass has one.")
            table = numeric(table, table.columns[0]).to_frame(-1).rename_axis(columns="age")
            table.attrs["plus_group"] = False
        else:
            table = check_at_age(self.table, name)
        table = table.replace(-1.0, np.nan)
        refuse_cells(table, table < 0, name, "the index is negative. Use NaN or -1 for a missing value.")
        vars(self).update(table=table, timing=number("timing", self.timing, 0, 1))

    @property
    def zeros(self) -> int:
        """The number of zeros in the table."""
        return int((self.table == 0).sum(axis=None))

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [f"Zeros, which a fit leaves out: {self.zeros}."] if self.zeros else []
        kind = "Survey of biomass" if self.biomass else "Survey"
        return f"{kind}, made {self.timing:.0%} of the way through the year", self.table, notes


def check_surveys(surveys: object) -> dict[str, Survey]:
    """Return surveys by name."""
    if not isinstance(surveys, Mapping) or not all(isinstance(s, Survey) for s in surveys.values()):
        raise TypeError("Give the surveys by name, as in surveys={'autumn': sl.Survey(table, timing=0.75)}.")
    return {str(name): survey for name, survey in surveys.items()}


@dataclass(frozen=True, eq=False, repr=False)
class AgedStock(Tabular):
    """Catches at age, with the biology and surveys that go with them. Table names are FLCore's.

    Give each piece of biology as one number, one for each age, or a table that covers the catch's years
    and ages. It is kept as a DataFrame by year and age, or None if it was not given.

    Attributes
    ----------
    catch_n
        The catch in numbers, with NaN where it is missing.
    m
        Natural mortality, per year.
    catch_wt, stock_wt
        The weight of a fish in the catch, and in the stock. Thousands of fish times kg give tonnes.
    mat
        The proportion mature.
    harvest_spwn, m_spwn
        The proportions of a year's F and M that come before spawning.
    surveys
        Each `Survey`, by name.
    units
        The number of fish in one unit of catch. By default, what the catch table says, or else 1.
    plus_group
        Whether the last age holds all older fish. By default, whether its label ended in "+".
    other
        Further tables that came with the stock, such as ``"landings"``.
    notes
        What the reader set aside or assumed.
    """

    catch_n: pd.DataFrame
    _: KW_ONLY
    m: Any = None
    catch_wt: Any = None
    stock_wt: Any = None
    mat: Any = None
    harvest_spwn: Any = 0
    m_spwn: Any = 0
    surveys: Mapping[str, Survey] = field(default_factory=dict)
    units: Any = None
    plus_group: Any = None
    name: str = "Stock"
    other: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        name = origin(self.catch_n, "The catch")
        catch = check_at_age(self.catch_n, name)
        catch = catch.reindex(pd.RangeIndex(catch.index[0], catch.index[-1] + 1, name="year"))
        catch = catch.replace(-1.0, np.nan)
        refuse_cells(catch, catch < 0, name, "the catch is negative. It must be 0 or more.")
        units = positive("units", catch.attrs.get("units", 1) if self.units is None else self.units)
        plus = bool(catch.attrs["plus_group"] if self.plus_group is None else self.plus_group)
        catch.attrs |= {"units": units, "plus_group": plus}
        vars(self).update(catch_n=catch, units=units, plus_group=plus, surveys=check_surveys(self.surveys))
        for key in _BIOLOGY:
            if (given := getattr(self, key)) is not None:
                table = line_up(given, catch, key, 1 if key in _PROPORTIONS else np.inf)
                vars(self)[key] = check_at_age(given) if isinstance(given, pd.DataFrame) else table

    def replace(self, **changes: Any) -> "AgedStock":
        """Return the stock with other tables or settings: ``stock.replace(m=0.2)``."""
        return replace(self, **changes)

    def window(self, first: int | None = None, last: int | None = None) -> "AgedStock":
        """Return the stock with the catches of these years only, both included.

        A survey that ran a year past the catch still does, as it would have in an assessment of that time.
        """
        years = self.catch_n.index
        first = years[0] if first is None else whole("first", first, years[0], years[-1])
        last = years[-1] if last is None else whole("last", last, first, years[-1])
        surveys = {}
        for name, survey in self.surveys.items():
            end = last + 1 if survey.table.index[-1] > years[-1] else last
            if len(table := survey.table.loc[first:end]):
                surveys[name] = replace(survey, table=table)
        return replace(self, catch_n=self.catch_n.loc[first:last], surveys=surveys)

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        tables = {key: t for key in ("catch_n", *_BIOLOGY) if (t := getattr(self, key)) is not None}
        tables |= {f"survey {name}": survey.table for name, survey in self.surveys.items()}
        rows = {
            name: [span(t.index), span(t.columns).replace("-1", "biomass"), int(t.isna().sum(axis=None))]
            for name, t in tables.items()
        }
        last = "is a plus group" if self.plus_group else "is a true age"
        notes = [f"One unit of catch is {brief(self.units)} fish. Age {self.catch_n.columns[-1]} {last}."]
        zeros = {name: survey.zeros for name, survey in self.surveys.items()}
        notes += [f"Zeros in {name}, which a fit leaves out: {n}." for name, n in zeros.items() if n]
        return self.name, pd.DataFrame(rows, ["years", "ages", "missing"]).T, [*notes, *self.notes]


def complete_stock(data: Any, M: Any = None, **changes: Any) -> AgedStock:
    """Return a stock or a bare table of catches as a stock with every catch, as a cohort method needs."""
    changes = {key: x for key, x in changes.items() if x is not None}
    stock = data if isinstance(data, AgedStock) else AgedStock(data)
    stock = stock.replace(**changes) if changes else stock
    catch, name = stock.catch_n, origin(stock.catch_n, "The catch")
    if len(gaps := catch.index[catch.isna().all(axis=1)]):
        start = gaps[-1] + 1
        cut = f"stock.window({start})" if isinstance(data, AgedStock) else f"catch.loc[{start}:]"
        cure = f"Start later, with {cut}" if gaps[-1] < catch.index[-1] else "End earlier"
        raise DataError(
            f"{name} is missing for {listed(gaps)}. A VPA adds up every catch of a cohort, so it cannot "
            f"cross a gap. {cure}, or use a statistical catch-at-age model."
        )
    refuse_cells(catch, catch.isna(), name, "the value is missing. Enter 0 if none were caught.")
    if not catch.to_numpy().any():
        raise DataError(f"{name} is zero throughout, so it says nothing about the stock.")
    if catch.shape[1] < 1 + stock.plus_group:
        raise DataError(f"{name} has only a plus group. A VPA needs at least one true age.")
    return stock if M is None else stock.replace(m=line_up(M, catch, "M"))
