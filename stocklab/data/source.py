"""One file of yearly series: which column is which, and what becomes of the others."""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.columns import Column, Names, Table, rivals
from stocklab.data.headings import recognise, words
from stocklab.data.layout import find_table, turned, years_across
from stocklab.data.numbers import Cell, Row, is_number, text
from stocklab.data.series import listed, spans
from stocklab.data.sheet import Sheet, filled

_ROUNDING = 0.02  # how far the parts of a catch may be from their total, over all the years
_SERIES = ("year", "catch", "index", "spawners", "recruits")
_SEVERAL = {"catch": ", or a list to add them up", "index": ", or a list to fit several"}


class _Score(NamedTuple):
    """How much a row is like the header of a series, with what matters most first."""

    kinds: int
    recognised: int
    lack_of_numbers: int


def _score(row: Row, asked: list[list[str]]) -> _Score:
    short = [cell for cell in row if len(words(cell)) <= 6]
    found = [reading for cell in short if (reading := recognise(cell)).kind in _SERIES]
    kinds = len({x.kind for x in found}) + sum(name in map(words, short) for name in asked)
    return _Score(kinds if filled(row) > 1 else 0, sum(x.whole for x in found), -sum(map(is_number, row)))


def _find(sheet: Sheet, asked: list[list[str]], stock: str | None) -> Table:
    """Return the table under the row that has the most kinds of heading, or has years across it."""
    rows = sheet.top()
    best = max(rows, key=lambda line: _score(rows[line], asked))
    kinds = _score(rows[best], asked).kinds
    across = next((line for line, row in rows.items() if years_across(row)), None)
    if across is not None and kinds < 2 and (across <= best or not kinds):
        places, table = years_across(rows[across]), find_table(sheet, across, totals=False)
        labels = [c for c in table.columns[: places[0]] if c.kind != "stock" and not c.has_numbers()]
        known = [c for c in labels if any(recognise(cell).kind for cell in c.distinct)]
        return turned(table, places, stock, known or labels)
    if kinds:
        return find_table(sheet, best)
    for line, row in rows.items():
        if row[0] == "" and not any(map(is_number, row)):  # a blank corner, above the rows' names
            return find_table(sheet, line)
    problem = "no row has headings such as year, catch and index"
    cure = "Add a header row, or name the columns with year=, catch= and index=."
    sheet.refuse(None, f"{problem}; the first has {listed(map(text, rows[min(rows)]))}. {cure}")


class Source:
    """The rows of one stock and the chosen years in a file, and the columns that have been used so far.

    A file other than the `main` one need not have a column of stocks, or the same heading for its years.

    Attributes
    ----------
    times
        The year of each row, with its fraction.
    reserved
        The words of headings that the user named for one purpose, and that may not be guessed for another.
    """

    def __init__(
        self,
        sheet: Sheet,
        named: list[str],
        year: str | None,
        stock: str | None,
        years: range | None,
        main: bool,
    ) -> None:
        asked = [words(name) for name in named]
        self.table = table = _find(sheet, asked, stock)
        self.sheet, upright = table.sheet, table.sheet.unit != "column"
        has_year = year is not None and upright and (main or words(year) in map(words, table.header))
        self.year = table.named("year", year)[0] if has_year else table.year_column()
        self.used, self.reserved = {self.year}, list[list[str]]()
        series = [c for c in table.columns if c.kind in _SERIES or c.words in asked]
        if upright and (main or any(c.kind == "stock" or not c.has_numbers() for c in table.without(series))):
            table.keep_stock(stock, [self.year], series)
        self._numeric = [c for c in series if c is not self.year] or self.unused()
        self.times = table.keep_dated(self.year, self._numeric)
        if years is not None:
            if not (wanted := (self.times >= years.start) & (self.times < years.stop)).any():
                sheet.refuse(None, f"it has no year from {years[0]} to {years[-1]}. Check years=.")
            table.keep(wanted, "left out by years=")
            self.times = self.times[wanted]

    def unused(self) -> list[Column]:
        """Return the columns that nothing has been read from."""
        return self.table.without(self.used)

    def take(self, kind: str, given: Names, every: bool = False) -> list[Column]:
        """Return the columns of one kind: those named, or else the likeliest, or `every` possible index."""
        if given is not None:
            found = self.table.named(kind, given)
        else:
            found = self._every_index() if every else self._guess(kind)
        self.used.update(found)
        return found

    def _every_index(self) -> list[Column]:
        found = [c for c in self.unused() if c.has_numbers() and c.heading]
        found = [c for c in found if not (c.recognised and c.kind in ("unrelated", "stock", "year"))]
        found = [c for c in found if c.kind not in ("cv", "se", "timing", "catch")] or self._guess("index")
        if known := [c for c in found if c.recognised and c.kind in ("index", "biomass")]:
            for column in (c for c in found if c.kind is None):
                column.set_aside("was taken for an index", f"Name the ones to fit, as in index={known[0]}.")
        return found

    def _guess(self, kind: str) -> list[Column]:
        free = [c for c in self.unused() if c.words not in self.reserved]
        found = [c for c in free if c.kind == kind]
        found = [c for c in found if c.has_numbers()] or found
        if kind == "index" and not found:
            found = [c for c in free if c.kind == "biomass"]
        if not found:
            self.table.refuse_absent(kind)
        if kind == "index" and len({c.heading for c in found if c.heading.startswith("index")}) == len(found):
            return found  # they are named as this package names them
        column, *others = found
        if others:
            cure = f"Choose with {kind}={column}{_SEVERAL.get(kind, '')}."
            self.table.refuse(f"{rivals(found)} the {kind}. {cure}")
        if column.kind != kind or not column.recognised:
            column.set_aside(f"was taken for the {kind}", f"If it is, give {kind}={column}.")
        return found

    def _peers(self) -> set[Column]:
        return {*self._numeric, *self.used} - {self.year}

    def values(self, column: Column, missing: Collection[Cell] | None = None) -> Array:
        """Return a column as numbers. `missing` replaces the user's codes."""
        self.used.add(column)
        return column.numbers(self._peers(), missing)

    def yearly(self, column: Column, times: Array | None = None, values: Array | None = None) -> pd.Series:
        """Return a column, or other `values` for its rows, by whole year.

        Rows may share a year if at most one has a value, at its own time.
        """
        values = self.values(column) if values is None else values
        times = self.times if times is None else times
        series = pd.Series(values, np.floor(np.nan_to_num(times)).astype(np.int64))[~np.isnan(times)]
        seen = series.dropna()
        twice = seen.index[seen.index.duplicated()]
        if times is self.times and (again := pd.Index(times).duplicated()).any():
            twice = twice.append(series.index[again])
        if len(twice):
            lines = spans(itertools.compress(column.lines, np.floor(times) == twice[0]))
            self.sheet.refuse(
                None,
                f"Year {spans(twice)} is repeated ({self.sheet.unit} {lines}), but {column} can have only "
                "one value a year. Correct the year, or merge its rows into one.",
            )
        return seen.reindex(series.index.unique().sort_values())

    def _are_parts(self, columns: list[Column], catch: pd.Series) -> bool:
        """Whether these columns add up to the catch."""
        totals = catch.reindex(np.floor(self.times)).to_numpy()
        added = np.nansum([column.rough_numbers(self._peers()) for column in columns], axis=0)
        return bool(np.nansum(abs(totals - added)) <= _ROUNDING * np.nansum(totals))

    def account(self, catch: pd.Series, chose_catch: bool, chose_index: bool) -> None:
        """Record each unused column. Warn of one with numbers, unless it is known not to matter."""
        numeric = [c for c in self.unused() if c.has_numbers() and (c.place > 0 or c.heading)]
        unknown = [] if chose_catch else [c for c in numeric if c.kind is None]
        if unknown and self._are_parts(unknown, catch):
            for column in unknown:
                column.set_aside("is a part of the catch, which includes it")
        elif unknown:
            used = [c for c in self.table.of_kind("catch") if c in self.used]
            self.sheet.note(
                None,
                f"the column {listed(unknown, 20)} was left out, and may hold removals or an index",
                f"To add it to the catch, give catch=[{', '.join(map(str, used + unknown))}]. Otherwise give "
                f"catch={used[0]}, and name any further index in index=.",
            )
        for column in self.table.without({*self.used, *unknown}):
            if column in numeric:
                cure = "It could be an index: name the ones to fit with index=."
                column.set_aside("was not asked for", cure, column.kind == "biomass" and not chose_index)
            else:
                column.set_aside("has row names" if column.has_numbers() else "has no numbers")
