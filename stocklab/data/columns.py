"""A table inside a sheet: its columns as numbers or as years, and the rows of one stock."""

import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NoReturn

import numpy as np

from stocklab._jit import Array
from stocklab.data.headings import recognise, units, words
from stocklab.data.numbers import Cell, Row, is_missing, is_number, marks_shown, parse, several, text, time_in
from stocklab.data.series import listed
from stocklab.data.sheet import Sheet, filled
from stocklab.errors import unknown

Names = str | Sequence[str] | None


class Column:
    """The cells under one heading. In a message, it is written as that heading.

    Attributes
    ----------
    kind, recognised
        What the heading says that it holds, and whether every word of the heading is known.
    lines
        Where each of the `cells` came from.
    distinct, marked
        The different cells, in order; and those of them that are not plain whole numbers. A long table has
        few, so work is done on these.
    marks
        The decimal marks that the cells prove.
    """

    def __init__(self, sheet: Sheet, place: int, heading: Cell, lines: list[int], cells: list[Cell]) -> None:
        self.sheet, self.place, self.heading = sheet, place, text(heading)
        self.words, self.units = words(heading), units(heading)
        self.name = "_".join(self.words) or f"column_{place + 1}"
        self.kind, self.recognised = recognise(heading)
        self.fill(lines, cells)

    def __str__(self) -> str:
        return repr(self.heading) if self.heading else f"{self.place + 1} (no heading)"

    def fill(self, lines: list[int], cells: list[Cell]) -> None:
        self.lines, self.cells, self.distinct = lines, cells, list(dict.fromkeys(cells))
        written = [c for c in self.distinct if isinstance(c, str)]
        self.marked = [c for c in written if not (c.isdigit() and c.isascii() and len(c) < 16)]
        self.marks = marks_shown(self.marked)

    def is_blank(self) -> bool:
        return self.distinct == [""]

    def has_numbers(self) -> bool:
        return any(map(is_number, self.distinct))

    def has_years(self) -> bool:
        return any(time_in(cell) is not None for cell in self.distinct)

    def is_row_numbers(self) -> bool:
        """Whether it only counts the rows, from 0 as pandas does or from 1 as R does."""
        start = parse(self.cells[0], ".")
        return start in (0, 1) and all(parse(c, ".") == i for i, c in enumerate(self.cells, int(start)))

    def line_of(self, cell: Cell) -> int:
        return self.lines[self.cells.index(cell)]

    def set_aside(self, reason: str, cure: str = "", warn_if: object = True) -> None:
        """Record why it was not used, unless there is nothing in it."""
        if self.heading or not self.is_blank():
            what = "row" if self.sheet.unit == "column" else "column"
            self.sheet.note(None, f"the {what} {self} {reason}", cure, warn_if)

    def check_flaws(self, allowed: Collection[Cell] = ()) -> None:
        """Refuse an error that is not `allowed`, a bare formula or a merged cell."""
        for line in self.lines if self.sheet.flaws else ():
            if (flaw := self.sheet.flaws.get((line, self.place))) and flaw.code not in allowed:
                self.sheet.refuse(line, flaw.message)

    def _marks(self, peers: Iterable["Column"]) -> set[str]:
        """Return the decimal marks that its own cells prove, or else those that its `peers` prove."""
        return self.marks or {mark for peer in peers for mark in peer.marks}

    def _decimal(self, peers: Iterable["Column"]) -> str:
        """Work out the decimal mark, and refuse to guess one."""
        if len(self.marks) > 1:
            cell = next(cell for cell in self.marked if marks_shown([cell]) == {","})
            problem = f"{self} mixes decimal commas, as in {cell!r}, with decimal points."
            self.sheet.refuse(self.line_of(cell), f"{problem} Use one or the other.")
        if len(shown := self._marks(peers)) == 1:
            return min(shown)
        doubtful = [c for c in self.marked if len({parse(c, "."), parse(c, ",")} - {None}) > 1]
        if doubtful and (shown or self.sheet.delimiter == ";" or any("," in c for c in doubtful)):
            cell, cure = doubtful[0], "Say which mark starts the decimals, with decimal='.' or decimal=','."
            problem = f"{cell!r} under {self} could be {parse(cell, '.'):g} or {parse(cell, ','):g}."
            self.sheet.refuse(self.line_of(cell), f"{problem} {cure}")
        return "."

    def _parsed(self, mark: str) -> Array:
        """Return the cells as numbers, with NaN for any that is not one."""
        marked: dict[Cell, Cell] = {c: np.nan if (x := parse(c, mark)) is None else x for c in self.marked}
        return np.array(list(map(marked.get, self.cells, self.cells)), dtype=float)

    def rough_numbers(self, peers: Iterable["Column"]) -> Array:
        """Return the numbers in a column that may never be read, refusing nothing."""
        return self._parsed(self.sheet.decimal or ("," if self._marks(peers) == {","} else "."))

    def numbers(self, peers: Iterable["Column"], missing: Collection[Cell] | None = None) -> Array:
        """Return the cells as numbers, with NaN where they are missing.

        `peers` are the table's other numeric columns, and `missing` replaces the user's codes.
        """
        codes = self.sheet.missing if missing is None else missing
        self.check_flaws(codes)
        values = self._parsed(mark := self.sheet.decimal or self._decimal(peers))
        for cell in dict.fromkeys(itertools.compress(self.cells, ~np.isfinite(values))):
            if not is_missing(cell) and cell not in codes:
                cure = f"Correct it; or, if it means no data, give missing={cell!r}."
                cure = "Check decimal=." if self.sheet.decimal and is_number(cell) else cure
                self.sheet.refuse(self.line_of(cell), f"{cell!r} under {self} is not a number. {cure}")
        coded = np.array([parse(code, mark) for code in codes], dtype=float)
        return np.where(np.isin(values, coded), np.nan, values)


def rivals(columns: list[Column]) -> str:
    """Begin a message about several columns that could each be the one wanted."""
    return f"{' and '.join(map(str, columns))} could each be"


class Table:
    """The records under the header at `line`, column by column. A reader narrows it to the rows it wants."""

    def __init__(self, sheet: Sheet, line: int, rows: dict[int, Row]) -> None:
        self.sheet, self.line, self.header, self.lines = sheet, line, sheet.rows[line], list(rows)
        self.columns = [
            Column(sheet, j, heading, self.lines, [row[j] if j < len(row) else "" for row in rows.values()])
            for j, heading in enumerate(self.header)
        ]

    def refuse(self, message: str) -> NoReturn:
        """Raise a `DataError` that names the line of the header."""
        self.sheet.refuse(self.line, message)

    def refuse_absent(self, kind: str) -> NoReturn:
        cure = f"Name it with {kind}=."
        self.refuse(f"no column looks like the {kind}. The headings are {self.headings()}. {cure}")

    def headings(self) -> str:
        return listed((column for column in self.columns if column.heading), 20)

    def of_kind(self, kind: str) -> list[Column]:
        return [column for column in self.columns if column.kind == kind]

    def without(self, taken: Collection[Column | None]) -> list[Column]:
        return [column for column in self.columns if column not in taken]

    def first_column(self) -> Column:
        """Return the first column that has anything near its top."""
        return next((column for column in self.columns if filled(column.cells[:200])), self.columns[0])

    def named(self, argument: str, given: Names) -> list[Column]:
        """Return the columns that the user named."""
        chosen = []
        for name in map(str, several(given)):
            found = [c for c in self.columns if c.heading.casefold() == name.strip().casefold()]
            found = found or [c for c in self.columns if c.words == words(name)]
            if len(found) != 1:
                count = len(found) or "no"
                self.refuse(f"{count} columns are called {name!r}. The headings are {self.headings()}.")
            chosen += found
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError(f"{argument}= needs one or more different column names.")
        return chosen

    def year_column(self) -> Column:
        """Return the years: by their heading, or as the row names that R and pandas write."""
        found = [c for c in self.of_kind("year") if c.has_years()] or self.of_kind("year")
        found = [c for c in found if c.words != ["time"]] or found  # which may be hours fished
        if len(found) > 1:
            self.refuse(f"{rivals(found)} the year. Choose with year={found[0]}.")
        if found:
            return found[0]
        first = self.first_column()
        if first.kind or not all((time_in(cell) or 0) > 1000 for cell in first.distinct):
            self.refuse_absent("year")
        return first

    def keep(self, wanted: Sequence[bool] | Array, reason: str = "") -> None:
        """Keep these rows only. With a `reason`, the others are recorded."""
        if reason and not all(wanted):
            self.sheet.note(itertools.compress(self.lines, np.logical_not(wanted)), reason)
        self.lines = list(itertools.compress(self.lines, wanted))
        for column in self.columns:
            column.fill(self.lines, list(itertools.compress(column.cells, wanted)))

    def keep_dated(self, year: Column, data: list[Column]) -> Array:
        """Keep the rows that have a year, and return their years. The others must have no `data`."""
        year.check_flaws()
        times = np.array([time_in(cell) for cell in year.cells], dtype=float)
        for i in np.flatnonzero(undated := np.isnan(times)):
            line = self.lines[i]
            first, *rest = self.sheet.rows[line]
            if not rest and re.fullmatch(r"\d{4}[\d\s.,;]*[\d.,;]", text(first)):
                cure = "Use one separator throughout."
                self.sheet.refuse(line, f"{first!r} is not split into cells like the other rows. {cure}")
            if any(is_number(column.cells[i]) for column in data):
                label = repr(text(year.cells[i])) if year.cells[i] != "" else "blank"
                cure = f"Give it a year, or give skip=[{line}]."
                self.sheet.refuse(line, f"the year is {label}, but the row has data. {cure}")
        if undated.all():
            self.refuse("there are no rows of data under the header.")
        self.keep(~undated, "there is no year, and no data")
        return times[~undated]

    def keep_stock(self, stock: object, keys: list[Column], data: list[Column]) -> None:
        """Keep one stock's rows, and ask which if there are several. `keys` tell one stock's rows apart."""
        labels = {c: list(map(text, c.cells)) for c in self.without(keys + data)}
        marks, n = list(zip(*(c.cells for c in keys), strict=True)) or [()] * len(self.lines), len(self.lines)
        declared = [c for c in labels if c.kind == "stock" and c.recognised]
        declared = [c for c in declared if not c.has_numbers() or 2 * len(set(labels[c])) <= n]
        repeating = [c for c in labels if len(set(labels[c])) < n and len(set(marks)) < n]
        splitting = [c for c in repeating if len(set(zip(labels[c], marks, strict=True))) == n]
        candidates = declared + ([c for c in splitting if not c.has_numbers()] or splitting)
        if stock is not None:
            for column in candidates + [c for c in labels if not c.has_numbers()]:
                if any(ours := [x.casefold() == str(stock).strip().casefold() for x in labels[column]]):
                    column.check_flaws()
                    self.keep(ours, f"the rows are not those of {stock!r}")
                    return self.keep_stock(None, keys, [*data, column])
            self.sheet.refuse(None, unknown("stock", stock, labels[candidates[0]] if candidates else ()))
        for column in candidates:
            column.check_flaws()
            if len(names := [name for name in dict.fromkeys(labels[column]) if name]) > 1:
                cure = f"Choose one, as in stock={names[0]!r}."
                cure += "" if column in declared else " If they are parts of one stock, add them up."
                self.refuse(f"the column {column} splits the rows into {listed(map(repr, names))}. {cure}")
