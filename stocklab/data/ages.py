"""Checks on tables by year and age, made before any model sees them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from stocklab.data.series import by_year, listed, numeric
from stocklab.errors import DataError

_PLUS = r"(?P<after>\+|plus|gp)|(?P<dot>\.$)"  # R writes "10+" as "X10."
_AGE = rf"(?:[^\W\d]+[ ._-]*)?(?P<before>\+)?(?P<age>\d{{1,3}})(?:\.0)? *(?:{_PLUS})?(?: *(?:y|yrs?|years?))?"


class Age(NamedTuple):
    """An age, and whether it is a plus group."""

    years: int
    plus: bool


def age_in(label: object) -> Age | None:
    """Return the age in a heading such as 3, "Age 3", "10+" or R's "X10."."""
    if not (found := re.fullmatch(_AGE, heading := str(label).strip(), re.I)):
        return None
    plus = found["before"] or found["after"] or (found["dot"] and heading.startswith("X"))
    return Age(int(found["age"]), bool(plus))


def check_at_age(table: object, name: str = "The table") -> pd.DataFrame:
    """Return a year-by-age table as floats, with whole years down the side and whole ages across the top.

    NaN is left for the caller to judge. ``attrs["plus_group"]`` says whether the last age was marked "+".
    """
    if not isinstance(table, pd.DataFrame):
        wanted = "a table with a row for each year and a column for each age"
        raise DataError(f"{name} must be {wanted}, not a {type(table).__name__}.")
    if len(table.columns) and all(re.match(r"X?\d{4}\b", str(label)) for label in table.columns):
        cure = "Give it a row for each year, with table.T."
        raise DataError(f"{name} looks transposed: it has years across the top. {cure}")
    named = table.copy()
    named.attrs.setdefault("file", name)
    named = by_year(named)
    if bad := [repr(label) for label in named.columns if not age_in(label)]:
        cure = "Label the columns 1, 2, ... or drop it."
        raise DataError(f"{name} has the column {listed(bad)}, which is not an age. {cure}")
    labels = {age: label for label in named.columns if (age := age_in(label))}
    ages = sorted(labels)
    in_steps = len(ages) == len(named.columns) and (np.diff([age.years for age in ages]) == 1).all()
    if not ages or not in_steps or any(age.plus for age in ages[:-1]):
        rule = "They must run without a gap or a repeat, with a + only on the last."
        raise DataError(f"{name} has the ages {listed(named.columns, 30)}. {rule}")
    result = pd.DataFrame({age.years: numeric(named, labels[age]) for age in ages})
    last = ages[-1]
    # attrs outlive a slice, so a mark holds only while the age that carried it is still the last.
    marked = bool(table.attrs.get("plus_group")) and table.attrs.get("last_age", last.years) == last.years
    result.attrs = {**table.attrs, "plus_group": last.plus or marked, "last_age": last.years}
    return result.rename_axis(columns="age")
