"""Rows of cells, as any file becomes; and the limits on their size."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, NoReturn

from stocklab.data.ledger import Ledger
from stocklab.data.numbers import Cell, Row, several
from stocklab.data.series import spans
from stocklab.errors import DataError

MOST_BYTES, MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 20_000_000, 500_000, 1_000, 5_000_000
Lines = int | Iterable[int] | None


def too_big(name: str, what: str) -> NoReturn:
    """Refuse a file that is over a limit."""
    raise DataError(f"{name} is too big: the limit is {what}. Copy the table alone into a new file.")


def filled(row: Row) -> int:
    """Return the number of a row's cells that have anything in them."""
    return len(row) - row.count("")


class Flaw(NamedTuple):
    """A workbook's cell that looks empty but is not. ``missing=code`` lets it pass as missing."""

    message: str
    code: str | None = None


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that have anything in them, by line number.

    Attributes
    ----------
    delimiter
        None for a workbook.
    unit
        What the numbers of the rows count, for messages.
    guessed
        The code page, if the file did not say its own.
    loose
        Whether the text was split at runs of spaces without being told to, so that a blank cell may vanish.
    quoted
        Which of the first lines begin with a quotation mark.
    flaws
        By line, and place in the row.
    missing, decimal
        The user's own codes for no data, and decimal mark.
    """

    name: str
    rows: dict[int, Row]
    ledger: Ledger
    delimiter: str | None = None
    unit: str = "line"
    guessed: str | None = None
    loose: bool = False
    quoted: frozenset[int] = frozenset()
    flaws: dict[tuple[int, int], Flaw] = field(default_factory=dict)
    missing: set[Cell] = field(default_factory=set)
    decimal: str | None = None

    def top(self) -> dict[int, Row]:
        """Return the rows among which the header must be."""
        return dict(itertools.islice(self.rows.items(), 200))

    def _place(self, lines: Lines) -> str:
        return self.name if lines is None else f"{self.name}, {self.unit} {spans(several(lines))}"

    def refuse(self, line: int | None, message: str) -> NoReturn:
        """Raise a `DataError` that names the file and the line."""
        raise DataError(f"{self._place(line)}: {message}")

    def note(self, lines: Lines, reason: str, cure: str = "", warn_if: object = True) -> None:
        """Record why some lines were set aside. With a `cure`, it is a warning too, if `warn_if` holds."""
        self.ledger.add(self._place(lines), reason, cure if warn_if else "")

    def turned(self, lines: list[int], places: list[int]) -> "Sheet":
        """Return the cells at these lines and places, with each column made a row."""
        rows = {j + 1: [(self.rows[i][j : j + 1] or [""])[0] for i in lines] for j in places}
        order = {line: k for k, line in enumerate(lines)}
        flaws = {(j + 1, order[i]): flaw for (i, j), flaw in self.flaws.items() if i in order}
        rows = {j: row for j, row in rows.items() if filled(row)}
        return replace(self, rows=rows, unit="column", flaws=flaws, loose=False, quoted=frozenset())
