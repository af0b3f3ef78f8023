"""Checks on measured fish, and their lengths as counts in equal classes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import number
from stocklab.data.series import listed
from stocklab.data.series import refuse_data as refuse
from stocklab.errors import DataWarning, warn

#: The headings of each kind of column, in lower case with underscores, as `read_table` gives them.
_HEADINGS = {
    "count": r"(counts?|n|no|nr|num|numbers?|freq|frequency)(_(of|at|fish|length|measured|caught))*",
    "length": r"(?!(n|no|numbers?)_)(.*_)?(lengths?|len|lngt|lmids?|mids?|midpoint|size|tl|fl|cm|mm)(_.*)?",
    "age": r"ages?(_(y|yr|yrs|years?|months?|days?))?",
    "year": r"years?|yr",
    "species": r"species|stock",
}
_CLASSES = 40  # up to the asymptotic length. Many more add time, and show the steps between growth types.
_FEWEST, _MOST = 30, 100_000  # fish that can be taken for one year's sample
_ASSUMED = 200  # the effective sample size of anything else


def _when(year: Any) -> str:
    return f" in {year:.0f}" if year else ""


def _is(kind: str, heading: object) -> bool:
    return bool(re.fullmatch(_HEADINGS[kind], "_".join(re.findall(r"[a-z0-9]+", str(heading).lower()))))


def _heading(table: pd.DataFrame, kind: str) -> Any:
    """Return the heading of the one column of a kind, or None."""
    found = [name for name in table.columns if _is(kind, name)]
    if kind == "count":  # "No." may only number the rows
        found = [x for x in found if not pd.to_numeric(table[x], errors="coerce").diff()[1:].eq(1).all()]
    if len(found := [name for name in found if name == kind] or found) > 1:
        refuse(table, f"The {kind} could be in any of {listed(found)}. Rename the right one to {kind!r}.")
    return found[0] if found else None


def _numbers(table: pd.DataFrame, heading: Any, kind: str) -> pd.Series:
    given = table[heading]
    if not pd.api.types.is_numeric_dtype(given):
        given = given.astype(object).map(lambda x: getattr(x, "mid", x))  # the classes of pd.cut
    values = pd.to_numeric(given, errors="coerce").astype(float)
    if (bad := given.notna() & ~values.between(0, np.inf, "left")).any():
        cure = "Label each class by its middle, as a number." if kind == "length" else "Correct it."
        refuse(table, f"Column {heading!r} holds {listed(given[bad].unique())}, which is no {kind}. {cure}")
    return values


def measured(table: pd.DataFrame, *kinds: str, optional: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return a table's columns of these kinds, as numbers, without the rows that lack one of them."""
    headings = {kind: _heading(table, kind) for kind in (*kinds, *optional)}
    for kind in (kind for kind in kinds if headings[kind] is None):
        refuse(table, f"None of the columns ({listed(table.columns)}) is the {kind}. Rename one to {kind!r}.")
    if (species := _heading(table, "species")) is not None and table[species].nunique() > 1:
        names = listed(table[species].dropna().unique())
        warn(f"{names} were taken as one stock. Choose rows, or drop the column {species!r}.", DataWarning)
    found = pd.DataFrame({kind: _numbers(table, x, kind) for kind, x in headings.items() if x is not None})
    found.attrs = table.attrs
    if (zero := (found["length"] == 0) & (found.get("count", 1) > 0)).any():
        refuse(table, f"The length is 0 in row {listed(found.index[zero])}. Use NaN for a missing one.")
    if (gaps := found.isna().any(axis=1)).any():
        lacking = " or ".join(found.columns[found.isna().any()])
        rows = f"{gaps.sum():,} of {len(found):,} rows"
        warn(f"{rows} have no {lacking}, and were left out. Fill them in, or drop them first.", DataWarning)
    return found[~gaps]


def _as_table(data: Any) -> pd.DataFrame:
    """Return any of the forms of lengths as a table whose columns say what they hold."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        if isinstance(data, str) or np.ndim(data) != 1:
            refuse(data, f"Give a list of lengths, a Series or a table; not {data!r:.50}. See sl.read_table.")
        return pd.DataFrame({"length": data})
    named = any(_is(kind, name) for kind in ("length", "year") for name in data.index.names)
    counted = data.index.equals(pd.RangeIndex(len(data)))  # the index only counts the rows
    if isinstance(data, pd.Series):
        if counted and not named and _is("count", data.name):
            refuse(data, f"{data.name!r} has no lengths. Give the whole table, or index it by mid-length.")
        by_length = data.index.dtype.kind == "f" or any(_is("length", name) for name in data.index.names)
        raw = not by_length and (counted or _is("length", data.name))
        data = data.to_frame("length" if raw else "count")
    if named:
        return data.reset_index()
    if _heading(data, "length") is None and _heading(data, "year") is None and not counted:
        return data.rename_axis("length").reset_index()
    return data


def _records(data: Any) -> pd.DataFrame:
    """Return rows of length, with the year and the count if the data have them."""
    table = _as_table(data)
    length, year = _heading(table, "length"), _heading(table, "year")
    across = {x: str(x).replace("_", ".") for x in table.columns if re.fullmatch(r"\d+([._]\d+)?", str(x))}
    if across and (length is None or year is None):  # years or lengths head the columns
        down = {x: kind for x, kind in ((length, "length"), (year, "year")) if x is not None}
        if others := [x for x in table.columns if x not in across and x not in down]:
            warn(f"Column {listed(others)} was not used. Drop it first, or give it a year.", DataWarning)
        wide = table[[*down, *across]].rename(columns=down | across)
        names = ("year" if year is None else "length", "count" if down else "length")
        table = wide.melt(list(down.values()), None, *names)
        table = table.fillna({"count": 0}) if down else table.dropna()  # a blank cell holds no fish
    table.attrs = getattr(data, "attrs", {})
    return measured(table, "length", optional=("year", "count"))


def _step(records: pd.DataFrame) -> float:
    """Return the width of the classes; or, for single fish, the unit that most were measured to."""
    fish = records.assign(count=records.get("count", 1)).groupby(records["length"].round(6))["count"].sum()
    if (fish > 0).sum() < 5:
        refuse(records, f"The fish have only {(fish > 0).sum()} different lengths. Use narrower classes.")
    gaps, beside = np.diff(fish.index).round(6), np.minimum(fish.to_numpy()[1:], fish.to_numpy()[:-1])
    if "count" not in records:
        if (fish == fish.iloc[0]).mean() > 0.9 and (gaps == np.median(gaps)).mean() > 0.9:
            cure = "Call the column of fish 'count'."
            refuse(records, f"Each length occurs equally often, like classes. {cure}")
        return float(np.quantile(gaps, 0.5, weights=beside, method="inverted_cdf"))
    steps = gaps / gaps.min()
    skipped = (steps > 1.5) & (beside > max(8, fish.sum() / 200))  # too full for the next to be empty
    for i in np.flatnonzero(skipped | (abs(steps - steps.round()) > 0.05))[:1]:
        j = gaps.argmin()
        refuse(
            records,
            f"The classes are unequal: {fish.index[j]:g} is followed by {fish.index[j + 1]:g}, but "
            f"{fish.index[i]:g} by {fish.index[i + 1]:g}. Merge them to one width, or enter 0 if empty.",
        )
    return float(gaps.min())


def _check_sizes(records: pd.DataFrame, linf: float, longest: float) -> None:
    fish = records[records["count"] > 0]
    length, units = fish["length"], "Give the lengths and linf in one unit."
    sizes = f"The lengths run from {length.min():g} to {length.max():g}, and linf is about {linf:.4g}."
    if (over := fish["count"][length > longest].sum() / fish["count"].sum()) > 0.01:
        cure = f"{units} If they are, linf or cv_linf is too small for this stock."
        refuse(records, f"{sizes} {over:.0%} of the fish are over {longest:.4g}, the model's longest. {cure}")
    if (far := length[length > 1.25 * longest]).size:
        refuse(records, f"{sizes} No such fish grows to {listed(far.unique())}. Correct or drop those rows.")
    for year, most in length.groupby(fish["year"]).max().loc[lambda x: x < linf / 2].items():
        young = "If they are, these are young fish, which say nothing of the adults."
        refuse(records, f"No fish{_when(year)} is over {most:g}, and linf is {linf:.4g}. {units} {young}")


def length_classes(data: Any, linf: float, spread: tuple[float, float]) -> tuple[pd.DataFrame, float]:
    """Count the fish in equal classes from length zero, with a column for each year.

    Parameters
    ----------
    data
        Lengths, in any form that `stocklab.LengthBased` takes.
    linf
        The asymptotic length. Classes much narrower than a fortieth of it are merged.
    spread
        A length in the last class, which holds all longer fish too; and the longest that is expected.

    Returns
    -------
    The counts by mid-length, and the width of the data's own classes. Without years, the column is 0.
    """
    records, (in_last, longest) = _records(data), spread
    step = _step(records)
    records = records.assign(count=records.get("count", 1.0), year=records.get("year", 0))
    _check_sizes(records, linf, longest)
    if step > linf / 8:
        refuse(records, f"Classes {step:g} wide are too few for a linf of {linf:.4g}. Use narrower ones.")
    if (odd := records["year"][records["year"] % 1 > 0]).size:
        refuse(records, f"The year {listed(odd.unique())} is not a whole number. Round it down.")
    unit = max(step, 10 ** np.floor(np.log10(linf / 400)))
    first = round(records["length"].mode()[0] - step / 2, 6) % step if unit == step else 0.0
    first = first if first < 0.999 * step else 0.0
    width = unit * max(1, round(linf / _CLASSES / unit))
    places = ((records["length"] - first) // width).clip(0, last := int((in_last - first) // width))
    counts = records.groupby([places.astype(int), records["year"].astype(int)])["count"].sum().unstack()
    counts = counts.reindex(range(last + 1)).fillna(0).astype(float)
    counts.index = pd.Index(first + width * (counts.index + 0.5), name="length").round(6)
    counts.attrs = records.attrs
    return counts, step


def effective(counts: pd.DataFrame, n_eff: Any) -> pd.DataFrame:
    """Scale each year's counts to its effective sample size: one for all, or one for each by its label."""
    fish, whole = counts.sum(), np.allclose(counts, counts.round(), rtol=0)
    if (few := fish[fish < (_FEWEST if whole else 1e-9)]).size:
        where = listed(f"{n:g}{_when(year)}" for year, n in few.items())
        cure = "Measure more, or pool years."
        refuse(counts, f"There are too few fish: {where}. The least is {_FEWEST}. {cure}")
    if n_eff is None and whole and fish.max() <= _MOST:
        return counts
    if n_eff is None:
        warn(
            "The counts look like proportions, or numbers raised to the catch, and not the fish measured. "
            f"Each year was taken to be worth {_ASSUMED}. Give the effective number as n_eff=.",
            DataWarning,
        )
        n_eff = _ASSUMED
    sizes = dict(n_eff) if isinstance(n_eff, Mapping | pd.Series) else dict.fromkeys(counts, n_eff)
    return counts / fish * [number(f"n_eff{_when(year)}", sizes.get(year), low=5) for year in counts]
