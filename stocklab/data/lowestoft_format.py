"""One Lowestoft file: a title, a few lines of header, and a table or a run of surveys.

The format is as read by FLCore (``readVPAFile``) and by SAM (``read.ices``).
"""

import re
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from stocklab.data.aged import Survey
from stocklab.data.files import read_text
from stocklab.data.ledger import Ledger
from stocklab.data.sheet import Sheet

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|na|nan", re.I)
_MOST_YEARS, _OLDEST = 1000, 200


class Line(NamedTuple):
    number: int
    text: str


class File:
    """The lines of a file that have anything in them, to be taken in order.

    Attributes
    ----------
    note
        Records what was set aside, as for any `Sheet`.
    cure
        What to advise about values that the header does not declare; nothing if it is to be trusted.
    needed_until
        The last year that an assessment could use. Rows past it do not matter.
    """

    def __init__(self, path: Path, encoding: str | None, ledger: Ledger, trusted: bool) -> None:
        self._sheet = Sheet(path.name, {}, ledger)
        self.name, self.note, self.needed_until = path.name, self._sheet.note, np.inf
        self.cure = "" if trusted else "Correct the header; or, if it is right, give trust_headers=True."
        lines = enumerate(read_text(path, encoding).split("\n"), 1)
        self.left = [Line(i, text.strip()) for i, text in lines if re.search(r"[^\s,;]", text)]
        titled = self.left and not self.is_numbers(0)
        self.line, self.title = self.left.pop(0) if titled else (1, "")

    def refuse(self, message: str) -> NoReturn:
        self._sheet.refuse(self.line, message)

    def words(self, i: int) -> list[str]:
        """Split a line at spaces; or, if it has none between its values, at commas or semicolons."""
        text = self.left[i].text.partition("#")[0].strip(" \t,;")
        words = re.split(r"[,;]\s+|\s*;|\s+", text)
        return text.split(",") if len(words) == 1 else words

    def is_numbers(self, i: int) -> bool:
        return all(NUMBER.fullmatch(word) for word in self.words(i))

    def take(self, what: str, count: int | None = None) -> list[float]:
        """Return the next line's numbers: all of them, or the first `count`, which a remark may follow."""
        if not self.left:
            self.refuse(f"the file ends here, before {what}.")
        words, self.line = self.words(0)[:count], self.left.pop(0).number
        for word in (word for word in words if not NUMBER.fullmatch(word)):
            self.refuse(f"expected {what}, but {word[:40]!r} is not a plain number such as 1234.5.")
        if count and len(words) < count:
            self.refuse(f"expected {what}, which is {count} numbers.")
        values = [np.nan if w.lower() == "na" else float(w.lower().replace("d", "e")) for w in words]
        if np.isinf(values).any():
            self.refuse("a number is too large to be real.")
        return values

    def codes(self) -> list[int]:
        """Return the numbers on the line under the title, without taking it; none if it has other things."""
        words = self.words(0)[:2] if self.left else []
        return [int(word) for word in words if word.isdecimal()] if words and words[0].isdecimal() else []

    def kind(self) -> int:
        """Return the code for the kind of table, or 0."""
        return codes[-1] if (codes := self.codes()) else 0

    def has_surveys(self) -> bool:
        """Whether it starts with 100 plus a count of fleets, or has a name where a table has its years."""
        if not (codes := self.codes()):
            return False
        named = len(self.left) > 3 and not NUMBER.fullmatch(self.words(1)[0]) and self.is_numbers(2)
        return named or codes[0] > 100

    def labels(self, axis: str, biomass: bool = False) -> pd.Index:
        """Take a range of years or ages. Where there may be an index of `biomass`, it has the age -1."""
        first, last = self.take(f"the first and last {axis}", 2)
        if biomass and first == last < 0:
            return pd.Index([-1], name=axis)
        sane = last - first < _MOST_YEARS if axis == "year" else last <= _OLDEST
        if not (0 <= first <= last and sane and first.is_integer() and last.is_integer()):
            self.refuse(f"expected the first and last {axis}, not {first:g} and {last:g}. Years come first.")
        return pd.Index(range(int(first), int(last) + 1), name=axis)

    def block(self, rows: int, width: int, shape: str, years: pd.Index) -> np.ndarray:
        """Return the numbers under a header, with NaN for the negative ones, which mark missing values."""
        found = next((i for i in range(len(self.left)) if not self.is_numbers(i)), len(self.left))
        if rows != width and found == width and len(self.words(0)) == rows:
            self.line = self.left[0].number
            self.refuse(f"the table looks transposed. It must have {shape}.")
        taken = {}
        for i in range(rows):
            row = self.take(f"row {i + 1} of the {rows} that the header declares")
            taken[self.line] = row
        usual = max(width, min(map(len, taken.values())))  # surplus columns must be in every row
        for self.line, row in taken.items():  # noqa: B020
            if len(row) != usual:
                self.refuse(f"the row is ragged, with {len(row)} values. The table must have {shape}.")
        values = np.array(list(taken.values()))
        if usual > width and np.array_equal(values[:, 0], years):
            values = values[:, 1:]
            self.note(taken, "the first column only repeats the years")
        if surplus := values.shape[1] - width:
            reason = f"ignored after column {usual - surplus} of {usual}, being past the header's last age"
            self.note(taken, reason, self.cure)
        if extra := [self.left.pop(0).number for _ in range(found - rows)]:
            matters = years[-1] < self.needed_until
            self.note(extra, "ignored, being past the header's last year", self.cure, warn_if=matters)
        return np.where(values < 0, np.nan, values)[:, :width]

    def table(self) -> pd.DataFrame:
        """Read the file as one table by year and age."""
        self.take("the codes for sex and for the kind of file", 1)
        years, year_line = self.labels("year"), self.line
        ages, age_line = self.labels("age"), self.line
        layouts = {
            1: (len(years), len(ages), f"a row for each of {len(years)} years, of {len(ages)} ages"),
            2: (1, len(ages), f"one row, of {len(ages)} ages"),
            3: (1, 1, "one value"),
            5: (len(years), 1, f"a row for each of {len(years)} years, of one value"),
        }
        if (code := self.take("the format code", 1)[0]) not in layouts:
            self.refuse(
                f"the format code is {code:g}. It must be 1 (by year and age), 2 (by age), 3 (one value) "
                "or 5 (by year)."
            )
        values = np.broadcast_to(self.block(*layouts[int(code)], years), (len(years), len(ages)))
        if self.left:
            numbers = any(map(self.is_numbers, range(len(self.left))))
            self.note([line.number for line in self.left], "under the table", self.cure, warn_if=numbers)
        table = pd.DataFrame(values.copy(), years, ages)
        table.attrs = {"file": self.name, "year_line": year_line, "age_line": age_line}
        return table

    def surveys(self) -> dict[str, Survey]:
        """Read fleets to the end of the file, since the count at the top is often wrong."""
        declared, found = self.take("100 plus the number of fleets", 1)[0] - 100, dict[str, Survey]()
        while self.left:
            self.line, name = self.left.pop(0)
            if (name := " ".join(name.strip(",;").split())) in found:
                self.refuse(f"a second fleet is called {name!r}. Give each its own name.")
            years = self.labels("year")
            *_, start, end = self.take("the sex, the effort code, and the start and end of fishing", 4)
            if not 0 <= start <= end <= 1:
                self.refuse(f"{name} runs from {start:g} to {end:g}. Give fractions of a year, in order.")
            ages = self.labels("age", biomass=True)
            shape = f"a row for each of {len(years)} years, of the effort and then {len(ages)} ages"
            values = self.block(len(years), 1 + len(ages), shape, years)
            effort = np.where(values[:, :1] > 0, values[:, :1], np.nan)
            table = pd.DataFrame(values[:, 1:] / effort, years, ages)
            table.attrs["file"] = self.name
            found[name] = Survey(table, (start + end) / 2, biomass=bool(ages[0] < 0))
        if declared != len(found) and 0 < declared < 100:
            reason = f"it declares {declared:g} fleets, but holds {len(found)}, which were all read"
            self.note(None, reason, self.cure, warn_if=declared > len(found))
        return found
