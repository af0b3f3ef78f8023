"""Lining up weights, maturity and mortality with a model's ages and years."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.ages import check_at_age
from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.interfaces import Draws
from stocklab.inference.definition.parameters import POSITIVE, Parameter, parameter
from stocklab.inference.distributions.prior import Prior
from stocklab.models.age_structured.dynamics import Biology
from stocklab.models.forecast.plan import chosen_years


def scaled(M: Array, draws: Draws) -> Array:
    """Return a table of M times each draw's parameter M, if there is one."""
    return np.multiply.outer(draws["M"] if "M" in draws else np.ones(len(draws["N"])), M)


class Scaled(NamedTuple):
    """Known values of M, all multiplied by one parameter."""

    values: Any
    multiplier: Prior


def _as_table(given: Any, name: str) -> pd.DataFrame:
    """Return a table by age, with one row if it is the same in every year."""
    if not isinstance(given, pd.DataFrame):
        given = pd.Series(given).to_frame().T.set_axis([0])
    return check_at_age(given, name)


def model_ages(ages: Any, weight: Any) -> pd.Index:
    """Return the ages that were stated, or else those of the weights."""
    if ages is None and not isinstance(weight, pd.DataFrame | pd.Series | Mapping):
        raise DataError("Give weight as a Series labelled by age, or else say ages=range(first, last + 1).")
    found = np.asarray(_as_table(weight, "weight").columns if ages is None else list(ages))
    if len(found) < 2 or found[0] < 0 or np.any(found != int(found[0]) + np.arange(len(found))):
        raise DataError(f"The ages must be two or more whole numbers in a row, not {listed(found)}.")
    return pd.Index(found.astype(np.int64), name="age")


def at_age(given: Any, name: str, ages: pd.Index, years: pd.Index | None = None) -> Array:
    """Return a number, a Series by age or a year-by-age table as an array for the ages, and any `years`.

    Those gain one more at the end, which repeats the last unless the table goes that far.
    """
    if not isinstance(given, pd.DataFrame | pd.Series | Mapping):
        if np.shape(given) not in ((), (len(ages),)):
            raise DataError(f"{name} has shape {np.shape(given)}, but there are {len(ages)} ages. Label it.")
        given = pd.Series(given, ages)
    table = _as_table(given, name)
    if missing := [age for age in ages if age not in table or table[age].isna().all()]:
        raise DataError(
            f"{name} has no value for age {listed(missing)}. It must cover ages {ages[0]} to {ages[-1]}."
        )
    older = table.loc[:, ages[-1] + 1 :]
    if (older.notna() & older.ne(table[ages[-1]], axis=0)).any(axis=None):
        warn(
            f"{name} goes on to age {older.columns[-1]}, but the model's plus group is {ages[-1]}+ and takes "
            f"the value at age {ages[-1]} alone. Extend ages=, or end {name} with the plus group's mean.",
            DataWarning,
        )
    table = table[ages]
    if isinstance(given, pd.DataFrame):
        if years is None:
            raise DataError(f"{name} must be the same in every year: give a Series by age.")
        table = table.reindex([*years, years[-1] + 1])
        if (gaps := table.iloc[:-1].isna().any(axis=1)).any():
            raise DataError(
                f"{name} has no value for year {listed(years[gaps])}. It must cover the years of the catch, "
                f"{years[0]} to {years[-1]}."
            )
    values = table.ffill().to_numpy()
    if (negative := (values < 0).any(axis=0)).any():
        raise DataError(f"{name} is negative at age {listed(ages[negative])}.")
    return values[0].copy() if years is None else np.broadcast_to(values, (len(years) + 1, len(ages))).copy()


def _with_usual(table: Array, given: Any, name: str, years: pd.Index, chosen: Any) -> Array:
    """Add the mean of the `chosen` years as a last row. It also fills the year after the catch, if absent."""
    usual = table[-1] if chosen is None else table[chosen_years("biology_years", chosen, years)].mean(axis=0)
    ahead = (
        isinstance(given, pd.DataFrame) and years[-1] + 1 in _as_table(given, name).dropna(how="all").index
    )
    return np.vstack([table[:-1], table[-1] if ahead else usual, usual])


def read_biology(
    given: Mapping[str, Any], ages: pd.Index, years: pd.Index
) -> tuple[Biology, Parameter | float]:
    """Return the biology, and the parameter that multiplies its M."""
    M, weight, catch_weight, chosen = (given[x] for x in ("M", "weight", "catch_weight", "biology_years"))
    if M is None:
        raise TypeError("Give M, the natural mortality: a number, a prior, or values by age.")
    known = not isinstance(M, Prior | Scaled) and (np.ndim(M) > 0 or isinstance(M, Mapping))
    values, multiplier = M if isinstance(M, Scaled) else (M, None) if known else (1, M)
    tables = {
        "M": values,
        "weight": weight,
        "catch_weight": weight if catch_weight is None else catch_weight,
        "maturity": given["maturity"],
    }
    b = {name: at_age(x, name, ages, years) for name, x in tables.items()}
    if (bad := (b["M"] == 0).any(axis=0)).any():
        raise DataError(f"M must be above 0, but is 0 at age {listed(ages[bad])}.")
    if (bad := (b["maturity"] > 1).any(axis=0)).any():
        raise DataError(f"maturity is above 1 at age {listed(ages[bad])}. Give it as a fraction.")
    b = {name: _with_usual(x, tables[name], name, years, chosen) for name, x in b.items()}
    biology = Biology(b["M"], b["weight"], b["catch_weight"], b["weight"] * b["maturity"])
    if not (biology.catch_weight.any(axis=1) & biology.fecundity.any(axis=1)).all():
        raise DataError("In every year, some age must be mature and have a weight above 0.")
    return biology, 1.0 if known else parameter("M", multiplier, POSITIVE)
