"""Procedures that go straight from data to a catch, and what all procedures share."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab._arguments import number, whole
from stocklab._display import brief
from stocklab._jit import Array
from stocklab.advice.closed_loop.seen import Seen
from stocklab.advice.settings import name_of, require_function, require_ramp
from stocklab.data.series import by_year, numeric, refuse
from stocklab.errors import DataError, LikelihoodError
from stocklab.inference.own.functions import wanted

#: What a procedure keeps of each replicate, by its number, from one year's advice to the next.
Memory = dict[int, Any]


class Advice(NamedTuple):
    """One year's advice for several replicates."""

    catch: Array
    failures: Mapping[int, str] = {}  # the reason for each, by its place, that could not be given
    limited: Array | bool = True  # whether the limits on change apply


def checked_history(data: object) -> pd.DataFrame:
    """Return a table of series with a row for every year. A year without advice takes its catch as that."""
    table = by_year(data)
    names = [name for name in table if not str(name).endswith(("_cv", "_timing"))]
    table = pd.DataFrame({name: numeric(table, name) for name in names}, table.index)
    for name in table:
        refuse(table, name, table[name] < 0, "is negative", "Use NaN for a missing value.")
    years = pd.RangeIndex(table.index[0], table.index[-1] + 1, name="year")
    table = table.reindex(years, columns=list(dict.fromkeys(["catch", "advice", *table])))
    return table.assign(advice=table["advice"].fillna(table["catch"]))


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """A complete recipe for turning data into a catch. Every procedure takes these settings.

    Attributes
    ----------
    lag
        The age of the newest data. With 1, the catch of 2030 is set from the data up to 2029. With 0, an
        index from the start of 2030 is known too.
    every
        The number of years for which advice stands.
    most_cut, most_rise
        The largest change from the last advice, as a fraction of it: 0.2 is 20%. A fishery that was closed
        may reopen at any level.
    name
        Its label in tables and plots.
    """

    lag: int = 1
    every: int = 1
    most_cut: float | None = None
    most_rise: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(lag=whole("lag", self.lag, low=0), every=whole("every", self.every))
        for name in ("most_cut", "most_rise"):
            if (limit := getattr(self, name)) is not None:
                number(f"{name}, as a fraction (0.2 for 20%),", limit, 0, 1 if name == "most_cut" else 4)

    def advise(self, data: pd.DataFrame, year: int) -> float:
        """Return the catch for one year, from real data.

        `data` is a table by year of the series that the procedure uses. Its ``advice``, if it has any, is
        what the limits on change refer to; otherwise its ``catch`` is. Rows newer than the `lag` allows are
        not used.
        """
        advice = self.decide(self._seen(data, year), {})
        for reason in advice.failures.values():
            raise LikelihoodError(f"{self} can give no advice for {year}. {reason}")
        return float(advice.catch[0])

    def _seen(self, data: pd.DataFrame, year: int) -> Seen:
        table, year = checked_history(data), whole("year", year, -np.inf)
        if (last := table.index[-1]) < year - max(self.lag, 1):
            raise DataError(
                f"With lag={self.lag}, the advice for {year} rests on data up to {year - self.lag}, but they "
                f"end in {last}. Add the later years, or change the year or the lag."
            )
        records = {name: table[name].to_numpy()[None] for name in table}
        return Seen.of(records, table.index[0], year, self.lag, np.arange(1))

    def decide(self, seen: Seen, memory: Memory) -> Advice:
        """Return the advice for many replicates, within the limits. After a failure, the last stands."""
        try:
            catch, failures, limited = self._propose(seen, memory)
        except Exception as error:
            error.add_note(f"This was in the procedure {str(self)!r}, in its advice for {seen.year}.")
            raise
        if failures:
            catch[list(failures)] = seen.last_advice[list(failures)]
        if (bad := ~((catch >= 0) & (catch < np.inf))).any():
            found = catch[bad.argmax()]
            gaps = " A series holds NaN in a year without an observation: np.nanmean passes over those."
            raise ValueError(
                f"The procedure {str(self)!r} gave a catch of {found:g} for {seen.year}. It must give a "
                f"finite number, 0 or more.{gaps if np.isnan(found) else ''}"
            )
        if self.most_cut is None and self.most_rise is None:
            return Advice(catch, failures)
        last = seen.last_advice
        low = 0 if self.most_cut is None else last * (1 - self.most_cut)
        high = np.inf if self.most_rise is None else last * (1 + self.most_rise)
        return Advice(np.where(limited & (last > 0), np.clip(catch, low, high), catch), failures)

    def _propose(self, seen: Seen, memory: Memory) -> Advice:
        """Return the advice before any check or limit."""
        raise NotImplementedError

    def _describe(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        if self.name is not None:
            return str(self.name)
        settings = ("lag", "every", "most_cut", "most_rise")
        changed = [f"{key} {x}" for key in settings if (x := getattr(self, key)) != getattr(type(self), key)]
        return self._describe() + (f" ({', '.join(changed).replace('_', ' ')})" if changed else "")


def each_catch(function: Callable[..., float], columns: Mapping[str, Any], count: int) -> Array:
    """Call a user's function on each row of its arguments, and check that it gives one number."""
    catch = np.empty(count)
    for k in range(count):
        found: object = function(**{name: x[k] for name, x in columns.items()})
        if isinstance(found, np.ndarray) and found.ndim == 0:
            found = found.item()
        if isinstance(found, bool) or not isinstance(found, numbers.Real):
            what = "nothing. Does it have a return line?" if found is None else f"a {type(found).__name__}."
            raise TypeError(f"The function must return one number, the catch, but it returned {what}")
        catch[k] = found
    return catch


@dataclass(frozen=True)
class Function(Procedure):
    """A procedure of your own: a function that returns the catch. See `Procedure` for the other settings.

    The function takes, by name, any of these:

    - ``index``, ``catch`` and any other series: arrays by year, oldest first, with NaN in a year that has
      no observation. ``index[-1]`` is the newest that the lag allows.
    - ``advice``, the same for its own past advice, and ``last_advice``, which is the newest of that.
    - ``year``, whose catch it is setting, and ``data``, the series as one table, which is slower.

    It is called for many replicates in turn, so it must remember nothing and use no random numbers.
    """

    function: Callable[..., float]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_function(self.function, "A procedure")

    def _propose(self, seen: Seen, memory: Memory) -> Advice:
        given: dict[str, Any] = dict(seen.series)
        if seen.usual:
            given["index"] = given[seen.usual]
        only = "A procedure sees only data, never the stock itself. It can take"
        names, count = wanted(self.function, [*given, "last_advice", "year", "data"], only), len(seen.rows)
        given["year"] = [seen.year] * count
        if "last_advice" in names:
            given["last_advice"] = seen.last_advice
        if "data" in names:
            given["data"] = list(map(seen.table, range(count)))
        columns = {name: given[name].copy() for name in names}  # the function may change them
        return Advice(each_catch(self.function, columns, count))

    def _describe(self) -> str:
        return name_of(self.function) or "Function"


@dataclass(frozen=True)
class IndexRule(Procedure):
    """A catch of `rate` times the recent index. See `Procedure` for the other settings.

    Attributes
    ----------
    rate
        The catch for each unit of the index. A past year's catch over its index gives the scale.
    limit, trigger
        Values of the index. The rate falls in a straight line from the `trigger` to zero at the `limit`.
    average
        The number of observations in the recent index.
    index
        The name of the index, if there are several and it is not "index".
    """

    rate: float
    limit: float = field(default=0, kw_only=True)
    trigger: float = field(default=0, kw_only=True)
    average: int = field(default=3, kw_only=True)
    index: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        number("rate", self.rate, low=0)
        vars(self)["average"] = whole("average", self.average)
        limit, trigger = number("limit", self.limit, low=0), number("trigger", self.trigger, low=0)
        if limit:
            require_ramp(limit, trigger)

    def _propose(self, seen: Seen, memory: Memory) -> Advice:
        recent = seen.latest(seen.index(self.index), self.average).mean(axis=1)
        brake = np.interp(recent, [self.limit, self.trigger], [0, 1]) if self.trigger else 1
        return Advice(self.rate * brake * recent)

    def _describe(self) -> str:
        brake = f", {brief(self.limit)} to {brief(self.trigger)}" if self.trigger else ""
        return f"Index rule {brief(float(f'{self.rate:.4g}'))}{brake}"
