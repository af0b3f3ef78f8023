"""The settings of policies and procedures: numbers that may change from year to year, and functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import whole
from stocklab._display import brief


@dataclass(frozen=True)
class Schedule:
    """A value for each year in turn, the last of which goes on. `first_year` is known if they had labels."""

    values: tuple[float, ...]
    first_year: int | None = None

    @classmethod
    def of(cls, given: Any, check: Callable[[Any], float]) -> "Schedule":
        """Check a list of numbers, or a dict or Series of them by year."""
        if not isinstance(given, Mapping | pd.Series) or not len(given):
            return cls(tuple(map(check, given)))
        by_year = {whole("A year", year, -np.inf): x for year, x in given.items()}
        if len(by_year) != len(given) or len(by_year) != max(by_year) - min(by_year) + 1:
            raise ValueError(f"Give one value for every year from {min(by_year)} to {max(by_year)}.")
        first = min(by_year) or None  # a Series without labels counts from 0
        return cls(tuple(check(by_year[year]) for year in sorted(by_year)), first)

    def require(self, first_year: int, years: int) -> None:
        """Refuse a projection that would shift the values or leave some unused."""
        if self.first_year not in (None, first_year):
            raise ValueError(
                f"The values {self} start in {self.first_year}, but are wanted from {first_year}. Change "
                "their years or first_year=."
            )
        if len(self.values) > years:
            raise ValueError(
                f"There are {len(self.values)} yearly values ({self}), but years={years}. Project further, "
                "or give fewer. To compare them, make a policy of each: [sl.Quota(60), sl.Quota(70)]."
            )

    def __str__(self) -> str:
        *early, last = map(brief, self.values)
        return f"{' / '.join(early)}, then {last}" if early else last


def yearly(given: Any, check: Callable[[Any], float]) -> float | Schedule:
    """Check one number; or a list of them, or a dict or Series by year."""
    if isinstance(given, Schedule):
        return given
    several = (isinstance(given, Mapping) or np.ndim(given) == 1) and len(given)
    return Schedule.of(given, check) if several else check(given)


def in_year(setting: Any, year: int) -> float:
    """Return a setting in a projection's first year (0), or a later one."""
    return setting.values[min(year, len(setting.values) - 1)] if isinstance(setting, Schedule) else setting


def worded(setting: Any) -> str:
    """Write a setting for a policy's label."""
    return str(setting) if isinstance(setting, Schedule) else brief(setting)


def require_ramp(limit: float, trigger: float) -> None:
    """Refuse a rule that would close the fishery before it began to cut the rate."""
    if limit >= trigger:
        raise ValueError(f"The limit ({limit:g}) must be below the trigger ({trigger:g}).")


def require_function(function: object, needed_by: str) -> None:
    """Refuse what is probably the result of a user's function."""
    if not callable(function):
        raise TypeError(f"{needed_by} needs a function, given without brackets; not {function!r}.")


def name_of(function: object) -> str:
    """Return the name of a user's function for a label, or nothing if it has none."""
    return getattr(function, "__name__", "").replace("<lambda>", "")
