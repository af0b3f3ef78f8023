"""A table inside a sheet: its headings, its rows, and each column as numbers."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stocklab._jit import Array
from stocklab.data.files import Sheet
from stocklab.data.numbers import Cell, is_missing, is_number, marks_shown, parse

Missing = float | str | Iterable[float | str] | None

_UNITS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_TOTAL = re.compile(
    r"(grand |sub)?(total|sum|mean|average|median|max|min|gesamt|summe|moyenne|promedio)", re.I
)
_YEAR = re.compile(r"(\d{4})(?:[-/–](?:\d\d|\d{4})|-\d\d-\d\d(?:[ T]00:00(?::00)?)?)")  # a season, or a date


def text(cell: Cell) -> str:
    """Return a cell as it would be seen in a spreadsheet."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def words(heading: Cell) -> list[str]:
    """Return the words of a heading, in lower case, without accents, punctuation or (units)."""
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _UNITS.sub(" ", text(heading)))
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", plain.casefold()) if not unicodedata.combining(c)
    )
    return re.findall(r"[^\W_]+", re.sub(r"\b(\w)\.(?=\w\b)", r"\1", plain))


def units(heading: Cell) -> str | None:
    """Return what a heading has in brackets."""
    return found[1].strip() if (found := _UNITS.search(text(heading))) else None


def year_in(cell: Cell) -> int | None:
    """Return the year in a cell. That of a season such as 1987/88 is its first."""
    if found := _YEAR.fullmatch(text(cell)):
        return int(found[1])
    readings = [
        x for mark in ",." if (x := parse(cell, mark)) is not None and x.is_integer() and abs(x) < 1e4
    ]
    return int(max(readings)) if readings else None


def is_total(cell: Cell) -> bool:
    """Whether a cell labels a row or column of totals or means."""
    return bool(_TOTAL.match(text(cell)))


@dataclass(frozen=True)
class Body:
    """The rows under a header, by line number, each as wide as the header."""

    sheet: Sheet
    header: list[Cell]
    rows: dict[int, list[Cell]]

    def column(self, j: int) -> list[Cell]:
        return [row[j] for row in self.rows.values()]

    def _decimal(self, j: int, used: list[int]) -> str:
        """Work out a column's decimal mark from its own cells, or else from the other columns'."""
        own = marks_shown(cells := self.column(j))
        doubtful = [
            (line, c)
            for line, c in zip(self.rows, cells, strict=True)
            if len({parse(c, "."), parse(c, ",")} - {None}) > 1
        ]
        if len(own) > 1:
            line = next(line for line, row in self.rows.items() if marks_shown([row[j]]) == {","})
            self.sheet.refuse(
                line,
                f"column {text(self.header[j])!r} mixes decimal commas, as in {self.rows[line][j]!r}, with "
                "decimal points. Use one or the other.",
            )
        shown = own or (set().union(*(marks_shown(self.column(k)) for k in used)) if doubtful else {"."})
        if len(shown) == 1:
            return shown.pop()
        if not shown and self.sheet.delimiter != ";" and not any("," in text(c) for _, c in doubtful):
            return "."  # nothing hints at a decimal comma
        line, cell = doubtful[0]
        self.sheet.refuse(
            line,
            f"{cell!r} in column {text(self.header[j])!r} could be {parse(cell, '.'):g} or "
            f"{parse(cell, ','):g}. "
            "Say which mark starts the decimals, with decimal='.' or decimal=','.",
        )

    def numbers(self, j: int, used: list[int], decimal: str | None, missing: Missing = None) -> Array:
        """Return a column as numbers, with NaN where it is missing. `used` are all the numeric columns."""
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
        codes, mark, values = missing_codes(missing), decimal or self._decimal(j, used), []
        for line, row in self.rows.items():
            value = parse(row[j], mark)
            if is_missing(row[j]) or row[j] in codes or value in codes:
                value = np.nan
            elif value is None or np.isinf(value):
                cure = f"Correct it; or, if it means no data, give missing={row[j]!r}."
                cure = "Check decimal=." if decimal and is_number(row[j]) else cure
                self.sheet.refuse(
                    line, f"{row[j]!r} in column {text(self.header[j])!r} is not a number. {cure}"
                )
            values.append(value)
        return np.array(values, dtype=float)


def missing_codes(missing: Missing) -> set[Cell]:
    """Return the user's own codes for a missing value. One such as "-999" stands for the number too."""
    given = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    codes = (code if isinstance(code, str) else float(code) for code in given if code is not None)
    return {code if (x := parse(code, ".")) is None else x for code in codes}


def body(sheet: Sheet, header_line: int, lines: list[int]) -> Body:
    """Take the given lines as the table, refusing any that has more cells than the header."""
    header = sheet.rows[header_line]
    if not lines:
        sheet.refuse(header_line, "there are no rows of data under the header.")
    uneven = len({len(sheet.rows[line]) for line in lines}) > 1
    for line in lines:
        if (extra := sheet.rows[line][len(header) :]) and (uneven or any(cell != "" for cell in extra)):
            sheet.refuse(
                line,
                f"there are {len(sheet.rows[line])} cells under a header of {len(header)}. Does a number or "
                f"a name contain the separator {sheet.delimiter!r}? Put it in quotation marks, or give the "
                "right delimiter=.",
            )
    blank: list[Cell] = [""] * len(header)
    return Body(sheet, header, {line: (sheet.rows[line] + blank)[: len(header)] for line in lines})


def yearly_body(sheet: Sheet, header_line: int, year: int, used: list[int]) -> tuple[Body, list[int]]:
    """Return the rows that have a year, and their years. Only notes and totals are passed over."""
    years = {}
    for line, row in sheet.rows.items():
        if line <= header_line:
            continue
        label = row[year] if year < len(row) else ""
        has_numbers = any(is_number(row[j]) for j in used if j < len(row))
        prose = sheet.delimiter == " " and not has_numbers and sum(not is_missing(c) for c in row) > 3
        cut_note = len(row) != len(sheet.rows[header_line]) and _is_note(row, sheet) and year > 0
        if (found := year_in(label)) is not None and not prose and not (cut_note and ":" in text(row[0])):
            years[line] = found
        elif has_numbers and not is_total(row[0]) and not is_total(label) and not _is_note(row, sheet):
            sheet.refuse(
                line,
                f"the year is {repr(text(label)) if label != '' else 'blank'}, but the row has data. Give "
                "it a whole year, or delete it.",
            )
        elif len(row) == 1 and re.fullmatch(r"\d{4}[\d\s.,;]*[\d.,;]", text(row[0])) and not prose:
            sheet.refuse(
                line, f"{row[0]!r} is not split into cells like the other rows. Use one separator throughout."
            )
    return body(sheet, header_line, list(years)), list(years.values())


def _is_note(row: list[Cell], sheet: Sheet) -> bool:
    """Whether a row is a sentence that the delimiter happened to cut, as in "Source: ICSEAF, 1989"."""
    first = text(row[0])
    wordy = first.startswith(("#", "*")) or ":" in first or len(words(first)) > 1 or sheet.delimiter == " "
    return wordy and not re.search(r"^\W*\d", first) and first != ""
