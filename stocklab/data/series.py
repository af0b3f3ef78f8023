"""Checks on yearly series, made before any model sees them."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from stocklab.errors import DataError, DataWarning, warn

_ABOUT = r"cv|se|sd|std|stderr|var|variance|lower|upper|lo|hi|lcl|ucl|timing|time|month"  # a column's suffix
_REMOVALS = r"(catch|landing|discard|bycatch)(e?s)?"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items for a message."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def span(labels: Any) -> str:
    """Write a range of years or ages."""
    return f"{labels[0]} to {labels[-1]}" if len(labels) > 1 else listed(labels) or "none"


def spans(numbers: Iterable[int]) -> str:
    """Write whole numbers with their runs shortened: "2, 5 to 9"."""
    ordered = np.unique(list(numbers))
    return listed(map(span, np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)))


def refuse_data(data: object, message: str) -> NoReturn:
    """Raise a `DataError` that names the file, if the data came from one."""
    file = data.attrs.get("file") if isinstance(data, pd.DataFrame | pd.Series) else None
    raise DataError(f"{file}: {message}" if file else message)


def refuse(table: pd.DataFrame, column: str, bad: pd.Series, problem: str, cure: str) -> None:
    """Raise a `DataError` that names the years marked `bad`, if there are any."""
    if bad.any():
        found = table.loc[bad.to_numpy(), column].items()
        where = listed(year if pd.isna(x) else f"{year} ({x})" for year, x in found)
        refuse_data(table, f"Column {column!r} {problem} in year {where}. {cure}")


def by_year(data: object) -> pd.DataFrame:
    """Return a copy of a table, indexed by whole years that are in order and do not repeat."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"The data must be a table with a row for each year, such as sl.load('namibian_hake') gives, "
            f"not a {type(data).__name__}."
        )
    if len(data) == 0:
        refuse_data(data, "The table has no rows.")
    if data.columns.has_duplicates:
        twice = listed(data.columns[data.columns.duplicated()])
        refuse_data(data, f"More than one column is called {twice}. Rename or drop the others.")
    named = [column for column in data.columns if str(column).strip().lower() == "year"]
    table = data.set_index(named[0]) if named else data.copy()
    labels = table.index.year if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) else table.index
    years = pd.to_numeric(pd.Series(list(labels), dtype=object), errors="coerce").to_numpy(dtype=float)
    if (bad := ~np.isfinite(years) | (years != np.round(years))).any():
        rows = listed(f"{i + 1} ({labels[i]})" for i in np.flatnonzero(bad))
        refuse_data(data, f"The year is not a whole number in row {rows}. Give every row its year.")
    table.index = pd.Index(years.astype(np.int64), name="year")
    if table.index.has_duplicates:
        twice = listed(table.index[table.index.duplicated()].unique())
        refuse_data(data, f"Year {twice} is repeated. Correct the year, or merge its rows into one.")
    return table.sort_index()


def numeric(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a column as floats, with NaN only where it was missing."""
    if column not in table.columns:
        cure = f"Rename one, as in table.rename(columns={{'old name': {column!r}}})."
        refuse_data(table, f"There is no column {column!r}; the table has {listed(table.columns)}. {cure}")
    if (values := table[column]).dtype == float and not np.isinf(values.to_numpy()).any():
        return values.copy()
    values = pd.to_numeric(table[column], errors="coerce").astype(float)
    bad = (values.isna() & table[column].notna()) | np.isinf(values)
    refuse(table, column, bad, "is not a finite number", "Correct it, or use NaN for a missing value.")
    return values


def index_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns whose names mark them as indices: ``index``, ``index_survey``, ``index2``..."""
    names = (c for c in table.columns if isinstance(c, str))
    return [c for c in names if c.startswith("index") and not c.endswith(("_cv", "_timing"))]


def check_series(data: object, indices: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Check a table of catches and abundance indices, and return a clean copy.

    Parameters
    ----------
    data
        A DataFrame (or dict of columns) with a row for each year and a ``catch`` column. The years are
        its row labels, or a ``year`` column.
    indices
        The columns that are abundance indices. By default, those whose names start with "index".

    Returns
    -------
    DataFrame
        In order of year, with ``catch`` and then the indices. A zero catch is a real zero, and NaN in an
        index is a year without an observation. The last row may have no catch if it has an index: that is
        a survey made after the last catch.

    Raises
    ------
    DataError
        For a repeated or skipped year, a missing or negative catch, or an index that is not positive.
    """
    table = by_year(data)
    if skipped := [span(range(a + 1, b)) for a, b in itertools.pairwise(table.index) if b > a + 1]:
        cure = "Every year needs a row with its catch (0 if there was no fishing); the index may be missing."
        refuse_data(table, f"Year {listed(skipped)} is skipped. {cure}")
    clean = {"catch": numeric(table, "catch")}
    if isinstance(indices, str):
        indices = [indices]
    names = index_columns(table) if indices is None else list(indices)
    missing = clean["catch"].isna()
    if late := len(table) > 1 and missing.iloc[-1]:
        missing.iloc[-1] = table.iloc[-1].reindex([*names, *index_columns(table)]).isna().all()
    cure = "A missing catch is not a zero: enter 0 if there was no fishing, or else your best estimate."
    refuse(table, "catch", missing, "is missing", cure)
    refuse(table, "catch", clean["catch"] < 0, "is negative", "A catch must be 0 or more.")
    if not names:
        cure = "Say which columns are abundance indices, as in indices=['cpue', 'survey']."
        refuse_data(table, f"There is no column 'index'; the table has {listed(table.columns)}. {cure}")
    for name, about in itertools.permutations(names, 2):
        if indices is None and re.fullmatch(rf"{re.escape(about)}[_. ]({_ABOUT})", name, re.I):
            refuse_data(
                table,
                f"Column {name!r} seems to describe {about!r}, but its name marks it as an index. Give CVs "
                f"as '{about}_cv' and fractions of the year as '{about}_timing'; or say which columns are "
                "indices, with indices=[...].",
            )
    for name in names:
        clean[name] = numeric(table, name)
        cure = "An index must be above 0, since its logarithm is taken. Use NaN for a year without one."
        refuse(table, name, clean[name] <= 0, "is zero or negative", cure)
        if clean[name].isna().all():
            refuse_data(table, f"Column {name!r} has no values. Fill it in, or drop it.")
    check_timings(table, names)
    result = pd.DataFrame(clean)
    result.attrs = dict(table.attrs)
    return result.iloc[:-1] if late and result.iloc[-1].isna().all() else result  # its index is not fitted


def _beside(data: object, indices: Sequence[str], suffix: str) -> Iterator[tuple[pd.DataFrame, str, str]]:
    """Yield the table, the index and the column, for each index that has a column with this suffix."""
    for name in indices:
        if (column := f"{name}_{suffix}") in data and column not in indices:  # type: ignore[operator]
            yield by_year(data), name, column


def check_cvs(data: object, indices: Sequence[str]) -> dict[str, pd.Series]:
    """Return the yearly CVs of each index that has them, in a column with its name and ``_cv``."""
    found = {}
    for table, name, column in _beside(data, indices, "cv"):
        cv, seen = numeric(table, column), numeric(table, name).notna()
        cure = "Give a CV for every year that has an index, or drop the column."
        refuse(table, column, seen & cv.isna(), "is missing", cure)
        refuse(table, column, seen & (cv <= 0), "is zero or negative", "A CV must be above 0.")
        refuse(table, column, seen & (cv >= 5), "is too large", "Give a CV as a fraction: 0.2 for 20%.")
        found[name] = cv.where((cv > 0) & (cv < 5))
    return found


def check_timings(data: object, indices: Sequence[str]) -> dict[str, pd.Series]:
    """Return when in its year each observation was made, for each index with a ``_timing`` column."""
    found = {}
    for table, name, column in _beside(data, indices, "timing"):
        timing, seen = numeric(table, column), numeric(table, name).notna()
        cure = "Give the fraction of the year that had passed, from 0 to under 1: 0.5 for midyear."
        refuse(table, column, seen & timing.isna(), "is missing", cure)
        refuse(table, column, seen & ((timing < 0) | (timing >= 1)), "is out of range", cure)
        found[name] = timing.where((timing >= 0) & (timing < 1))
    return found


def unused_columns(data: object, used: Iterable[str], model: str) -> list[str]:
    """Return the columns that a model leaves out, and warn of any that looks meant for it.

    Those are further removals, and the precision or timing of anything but a series that is itself left out.
    """
    columns = data.keys() if isinstance(data, Mapping | pd.DataFrame) else ()
    years = ("year", "brood_year")
    unused = [str(c) for c in columns if c not in used and str(c).strip().lower() not in years]
    for name in unused:
        about = re.fullmatch(rf"(?:(.*)[_. ])?({_ABOUT})", name, re.I)
        if about and about[1] not in unused:
            cure = "Only SurplusProduction and DelayDifference take a CV or a timing, as '<index>_cv' or "
            cure += "'<index>_timing'."
        elif "catch" in used and re.fullmatch(rf"(.*[_. ])?{_REMOVALS}([_. ](?!per|rate).*)?", name, re.I):
            cure = "Only 'catch' is taken from the stock, so it should hold all the removals."
        else:
            continue
        warn(f"{model} does not use the column {name!r}. {cure} Drop the column to go without.", DataWarning)
    return unused
