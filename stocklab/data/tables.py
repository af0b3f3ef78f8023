"""Reading a tidy table, with a row for each record."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from stocklab.data.ages import check_at_age
from stocklab.data.at_age import read_at_age
from stocklab.data.columns import Column, Table
from stocklab.data.decoding import EncodingGuess
from stocklab.data.files import FilePath, read_sheet
from stocklab.data.headings import words
from stocklab.data.layout import find_header, find_table
from stocklab.data.numbers import Cell, Missing, is_missing, is_number, several, text
from stocklab.data.series import listed
from stocklab.errors import unknown

__all__ = ["check_at_age", "read_at_age", "read_table"]

_CODE = re.compile(r"^(?:0\d.*|\d{16,})$", re.M)  # a number would lose its first zero, or its last digits
_MAYBE_LABELS = ("none", "nd")


def _names(table: Table) -> dict[Column, str]:
    """Return a name for each column that is to be kept."""
    first, *rest = table.columns
    names = {c: c.name for c in table.columns if c.words or not c.is_blank()}
    worded = not all(is_number(c.heading) for c in rest)
    if worded and first.heading in ("", "Unnamed: 0") and first.is_row_numbers():
        first.set_aside("only numbers the rows")
        del names[first]
    if twice := [name for name, count in Counter(names.values()).items() if count > 1]:
        table.refuse(f"more than one column is called {listed(twice)}. Give them different headings.")
    return names


def _is_numeric(column: Column) -> bool:
    """Whether a column is all numbers. One that is spoilt by a few other cells is recorded."""
    if any(map(is_number, _CODE.findall("\n".join(c for c in column.distinct if isinstance(c, str))))):
        return False
    odd = [cell for cell in column.marked if not is_number(cell)]
    if not (stray := [cell for cell in odd if not is_missing(cell) and cell not in column.sheet.missing]):
        return True
    counts, cell = Counter(column.cells if len(odd) < len(column.distinct) else ()), stray[0]
    numbers = counts.total() - sum(counts[c] for c in odd)
    if numbers > sum(counts[c] for c in stray) and not re.fullmatch(r"[\d.]+[a-f]", cell):
        reason = f"{cell!r} is not a number, so the whole column {column} was kept as text"
        cure = f"Correct it, or give missing={cell!r} or text_columns=[{column}]."
        column.sheet.note(column.line_of(cell), reason, cure)
    return False


def _labels(column: Column, declared: bool) -> list[str | None]:
    """Return a column as text. "None" may be a label or a gap: it is a label in a `declared` column."""
    column.check_flaws(codes := column.sheet.missing)
    labels: dict[Cell, str | None] = {}
    for cell in column.distinct:
        doubtful = text(cell).lower() in _MAYBE_LABELS and cell not in codes
        gap = cell in codes or (is_missing(cell) and not (doubtful and declared))
        labels[cell] = None if gap else text(cell)
        if gap and cell != "":
            cure = f"Give missing={cell!r} if it is, or else text_columns=[{column}]."
            column.sheet.note(None, f"{cell!r} under {column} was taken to be missing", cure, doubtful)
    return list(map(labels.__getitem__, column.cells))


def read_table(
    path: FilePath,
    *,
    text_columns: Sequence[str] = (),
    header: int | None = None,
    totals: bool | None = None,
    skip: int | Iterable[int] = (),
    missing: Missing = None,
    decimal: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a tidy table, with a row for each record and a heading on each column.

    Headings come back in lower case, with underscores for spaces, and any (units) moved to ``attrs``.
    A column of numbers becomes numeric, unless one has a leading zero: codes such as "00" stay text.
    Row names from R or pandas become ``column_1``, unless they only count the rows.

    Parameters
    ----------
    text_columns
        Further columns to keep as text.
    header
        The number of the header's row, counting from 1, if it is not found by itself.
    totals
        Whether rows labelled "Total" or "Mean" are to be left out. By default they are if their numbers are
        the sums or means of other rows.
    path, skip, missing, decimal, sheet, delimiter, encoding
        As for `read_series`.
    """
    found = read_sheet(path, sheet, encoding, delimiter, skip, missing, decimal)
    if header is not None and header not in found.rows:
        found.refuse(header, "there is nothing here to be the header.")
    table = find_table(found, header or find_header(found), totals)
    names, declared = _names(table), {"_".join(words(x)) for x in several(text_columns)}
    for name in declared - set(names.values()):
        table.refuse(unknown("column", name, names.values()))
    numeric = [column for column, name in names.items() if name not in declared and _is_numeric(column)]
    result, written = pd.DataFrame(index=pd.RangeIndex(len(table.lines))), table.header
    for column, name in names.items():
        if column in numeric:
            x = column.numbers(numeric)
            result[name] = x.astype(np.int64) if np.all((x == np.round(x)) & (abs(x) < 2**53)) else x
        else:
            result[name], written = _labels(column, name in declared), column.distinct + written
        if column.units:
            result.attrs[f"{name}_units"] = column.units
    accented = (cell for cell in map(text, written) if not cell.isascii() and not is_missing(cell))
    if found.guessed and (odd := next(accented, None)):
        reason = f"it does not say its encoding, and was read as {found.guessed}"
        found.ledger.add(found.name, reason, f"If {odd!r} looks wrong, give encoding=.", EncodingGuess)
    result.attrs |= {"file": found.name, "set_aside": found.ledger.close()}
    return result
