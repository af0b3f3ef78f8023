"""Checks on the tables of fish, hauls, landings and neighbours."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, warn

FACTORS = ("year", "season", "gear", "region")
ALIASES = {"quarter": "season", "area": "region"}
# 100 x grams / cm³ is about 1 for a cod and 0.2 for an eel. A wrong unit is 1,000 times out.
_THINNEST, _FATTEST = 0.03, 30.0
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Tables(NamedTuple):
    """The data of a `CatchSampling` model."""

    fish: pd.DataFrame
    hauls: pd.DataFrame
    landings: pd.DataFrame
    neighbours: pd.DataFrame | None = None


def code(value: Any) -> str:
    """Write a label as text, so that 5, 5.0 and "5" agree, and "05" stays as it is."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


class Checked:
    """A copy of one table, whose columns are converted or refused with the rows named."""

    def __init__(self, table: Any, name: str) -> None:
        if not isinstance(table, pd.DataFrame):
            raise DataError(
                f"{name} must be a table, such as sl.read_table gives, not a {type(table).__name__}."
            )
        self.name = f"the {name} table" + (f" ({table.attrs['file']})" if "file" in table.attrs else "")
        if table.empty:
            raise DataError(f"There are no rows in {self.name}.")
        table = table.reset_index() if table.index.name == "haul" and "haul" not in table else table
        table = table.rename(columns=lambda column: str(column).strip().lower())
        self.table = table.rename(columns={old: new for old, new in ALIASES.items() if new not in table})
        if (twice := self.table.columns[self.table.columns.duplicated()]).size:
            raise DataError(f"More than one column of {self.name} is called {listed(twice)}.")

    def column(self, *names: str) -> str:
        """Return the first of these columns that the table has."""
        if found := [name for name in names if name in self.table]:
            return found[0]
        wanted = " or ".join(map(repr, names))
        raise DataError(f"Give {self.name} a column {wanted}. It has {listed(self.table.columns, 12)}.")

    def refuse(self, column: str, bad: Any, problem: str, cure: str) -> None:
        """Raise a `DataError` for the rows marked `bad`, if there are any."""
        if np.any(bad):
            found = self.table.loc[np.asarray(bad), column].items()
            rows = listed(row if pd.isna(x) else f"{row} ({code(x)})" for row, x in found)
            raise DataError(f"In {self.name}, {column!r} {problem} in row {rows}. {cure}")

    def codes(self, column: str, optional: bool = False) -> pd.Series:
        """Make a column text."""
        values = self.table[self.column(column)].astype(object)
        text = values.map({x: code(x) or None for x in values.dropna().unique()}).astype(object)
        self.refuse(column, text.isna() & (not optional), "is empty", "Fill it in, or drop the row.")
        self.table[column] = text
        return text

    def numbers(self, column: str, *, zero: bool = False, whole: bool = False, optional: bool = False) -> Any:
        """Make a column numbers above 0, or from 0 if `zero`."""
        given = self.table[self.column(column)]
        x = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        good = np.isfinite(x) & ((x >= 0) if zero else (x > 0)) & ((x == np.round(x)) | (not whole))
        wanted = f"is not a {'whole ' * whole}number {'from 0 up' if zero else 'above 0'}"
        cure = "Leave it empty if it is unknown." if optional else "Correct it, or drop the row."
        self.refuse(column, ~good & ~(given.isna().to_numpy() & optional), wanted, cure)
        self.table[column] = x if optional or not whole else x.astype(np.int64)
        return x

    def flags(self, column: str, default: bool) -> Any:
        """Make a column true or false; `default` where it is empty or absent."""
        if column not in self.table:
            self.table[column] = default
        elif self.table[column].dtype != bool:
            text = self.codes(column, optional=True).fillna(str(default))
            answers = text.map(lambda word: _ANSWERS.get(word.lower()))
            self.refuse(column, answers.isna(), "is neither true nor false", "Write True or False.")
            self.table[column] = answers.astype(bool)
        return self.table[column].to_numpy()

    def kilograms(self, name: str, other: str, factor: float, **rules: bool) -> Any:
        """Make a column `name`_kg, from itself or from the same in the `other` unit."""
        column = self.column(f"{name}_kg", f"{name}_{other}")
        x = self.numbers(column, **rules) * (1 if column.endswith("_kg") else factor)
        if (second := f"{name}_{other}") != column and second in self.table:
            y = factor * pd.to_numeric(self.table[second], errors="coerce").to_numpy(float, na_value=np.nan)
            differs = ~np.isnan(y) & ~np.isclose(x, y, rtol=0.05, atol=factor)
            self.refuse(second, differs, f"does not match {column!r}", "Put them all in one column.")
        self.table[f"{name}_kg"] = x
        return column

    def factors(self) -> None:
        """Make the year a whole number, and the other factors text."""
        for factor in (factor for factor in FACTORS if factor in self.table):
            self.numbers(factor, zero=True, whole=True) if factor == "year" else self.codes(factor)


def check_landings(landings: Any) -> pd.DataFrame:
    """Return the rows of the landings that are above zero, in kilograms."""
    checked = Checked(landings, "landings")
    checked.factors()
    checked.kilograms("landed", "t", 1000, zero=True)
    if not (landed := checked.table["landed_kg"] > 0).any():
        raise DataError(f"Nothing is landed in {checked.name}.")
    return checked.table[landed].drop(columns="landed_t", errors="ignore")


def check_hauls(hauls: Any) -> pd.DataFrame:
    """Return the hauls, each listed once."""
    checked = Checked(hauls, "hauls")
    twice = checked.codes("haul").duplicated(keep=False)
    checked.refuse("haul", twice, "is repeated", "Give each haul one row, and a name of its own.")
    checked.factors()
    return checked.table


def check_neighbours(neighbours: Any) -> pd.DataFrame | None:
    """Return the pairs of regions that touch. A region with an empty neighbour is an island."""
    if neighbours is None:
        return None
    checked = Checked(neighbours, "neighbours")
    region, other = checked.codes("region"), checked.codes("neighbour", optional=True)
    checked.refuse("neighbour", region == other, "is the region itself", "Drop the row.")
    pairs = set(zip(region[other.notna()], other.dropna(), strict=True))
    if lone := sorted(pair for pair in pairs if pair[::-1] not in pairs):
        found = listed(f"{a!r} lists {b!r}" for a, b in lone)
        raise DataError(
            f"The pairs in {checked.name} are not symmetric: {found}, but not the other way round. "
            "List every pair in both orders."
        )
    return checked.table


def _check_fish(fish: Any, hauls: pd.DataFrame) -> pd.DataFrame:
    checked = Checked(fish, "fish")
    table = checked.table
    missing = ~checked.codes("haul").isin(hauls["haul"])
    cure = f"Add haul {listed(table.loc[missing.to_numpy(), 'haul'].unique())} to it, or drop those fish."
    checked.refuse("haul", missing, "is not in the hauls table", cure)
    length = checked.numbers("length_cm")
    if np.isnan(checked.numbers("age", zero=True, whole=True, optional=True)).all():
        raise DataError(f"No fish in {checked.name} has an age, so lengths cannot be turned into ages.")
    column = checked.kilograms("weight", "g", 1e-3, optional=True)
    if np.isnan(weight := table["weight_kg"].to_numpy()).all():
        raise DataError(f"No fish in {checked.name} has a weight, so landings cannot be turned into numbers.")
    condition = 1e5 * weight / length**3
    checked.refuse(
        column,
        (condition < _THINNEST) | (condition > _FATTEST),
        "looks like the wrong unit for a fish of that length",
        "Use weight_kg for kilograms or weight_g for grams, and centimetres for length_cm.",
    )
    table["count"] = table["count"].fillna(1) if "count" in table else 1
    several = checked.numbers("count", zero=True, whole=True) > 1
    checked.refuse("count", several & ~np.isnan(weight), "is above 1 for a weighed fish", "Give each a row.")
    checked.flags("stratified", False)
    if "interval_cm" in table:
        checked.numbers("interval_cm", optional=True)
    if "stock" in table:
        checked.codes("stock", optional=True)
        checked.flags("certain", True)
    return table[table["count"] > 0].drop(columns="weight_g", errors="ignore")


def _check_codes(factor: str, *tables: pd.DataFrame | None) -> None:
    """Refuse labels that differ only as 0 does from "00", or "trawl" from "Trawl"."""
    alike: dict[str, set[str]] = {}
    for table in tables:
        for label in table[factor].unique() if table is not None and factor in table else ():
            alike.setdefault(str(label).lstrip("0").lower(), set()).add(label)
    if clashes := [" and ".join(map(repr, sorted(labels))) for labels in alike.values() if len(labels) > 1]:
        raise DataError(
            f"The tables write one {factor} in two ways: {listed(clashes)}. Spell it the same everywhere. "
            "sl.read_table keeps codes such as '00' as text."
        )


def check_tables(fish: Any, hauls: Any, landings: Any, neighbours: Any) -> Tables:
    """Check each table, and that they agree with each other. Hauls without any fish are dropped."""
    hauls, landings, neighbours = check_hauls(hauls), check_landings(landings), check_neighbours(neighbours)
    fish = _check_fish(fish, hauls)
    if not (sampled := hauls["haul"].isin(fish["haul"])).all():
        empty = listed(hauls.loc[~sampled, "haul"])
        warn(f"Haul {empty} has no fish, and is left out. Add its fish, or drop it from hauls.", DataWarning)
    hauls = hauls[sampled]
    for factor in FACTORS:
        if (factor in hauls) != (factor in landings):
            has, lacks = ("hauls", "landings") if factor in hauls else ("landings", "hauls")
            raise DataError(
                f"The {has} table has a column for the {factor}, but the {lacks} table has none. "
                "Give it to both, or to neither."
            )
        _check_codes(factor, hauls, landings, neighbours)
    caught = pd.to_numeric(hauls["catch_kg"], errors="coerce").sum() if "catch_kg" in hauls else 0
    sampled, landed = max(fish["weight_kg"].sum(), caught), landings["landed_kg"].sum()
    if sampled > 1.5 * landed:
        raise DataError(
            f"The landings look like the wrong unit: all their rows add up to {landed:,.0f} kg, but the "
            f"sampled hauls alone held {sampled:,.0f} kg. If they are in tonnes, call the column landed_t."
        )
    return Tables(fish, hauls, landings, neighbours)


def haul_sizes(hauls: pd.DataFrame) -> Any:
    """Return the log of each haul's size, in SDs from the mean."""
    checked = Checked(hauls, "hauls")
    x = np.log(checked.numbers(column := checked.column("haul_size", "catch_kg", "catch_number")))
    if np.ptp(x) == 0:
        raise DataError(f"Every haul has the same {column}, so leave 'haul_size' out of the terms.")
    return (x - x.mean()) / x.std()
