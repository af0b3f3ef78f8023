"""Numbers as people write them: with a decimal point or comma, and with thousands set apart."""

import re
from collections.abc import Iterable
from typing import Any

from stocklab._arguments import whole

Cell = str | float
Row = list[Cell]
Missing = float | str | Iterable[float | str] | None

MISSING = {"", "na", "n/a", "n.a.", "n.a", "nan", "#n/a", "#nv", "null", "none", "nd", "n.d."}
MISSING |= {"-", "--", "---", "–", "—", "−", ".", "..", "...", "…"}

# A year as a season, as a date, or as R writes it in a heading.
_YEAR = re.compile(r"X?(\d{4})(?:[-/–](?:\d\d|\d{4})|-\d\d-\d\d(?:[ T][\d:]+)?)?")
_SPACES = " \xa0\u2009\u202f'’"
_ASCII = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}([{other}{_SPACES}])(?:\d{{2,3}}\1)*\d{{3}}"
    exponent = r"[eE][-+]?\d{1,3}"
    return re.compile(rf"[-+]?(?:(?:\d+|{groups})(?:[{mark}]\d*)?|[{mark}]\d+)(?:{exponent})?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_DIGITS = {mark: re.compile(rf"-?\d{{1,25}}(?:[{mark}]\d{{1,25}})?", re.ASCII) for mark in ".,"}
_PLAIN = {mark: str.maketrans(mark, ".", other + _SPACES) for mark, other in (".,", ",.")}


def parse(cell: Cell, decimal: str) -> float | None:
    """Return the number in a cell, if it is one when `decimal` is the decimal mark."""
    if not isinstance(cell, str):
        return cell
    if _DIGITS[decimal].fullmatch(cell):  # most cells, and ten times as quick
        return float(cell if decimal == "." else cell.replace(",", "."))
    text = cell.strip().lstrip("'").translate(_ASCII)
    if len(text) < 60 and _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_PLAIN[decimal]))
    return None


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    """Whether a cell is blank, or one of the usual marks for a missing value."""
    return isinstance(cell, str) and cell.lower() in MISSING


def marks_shown(cells: list[str]) -> set[str]:
    """Return the decimal marks that these cells prove: "1,5" proves a comma, but "1,815" proves nothing."""

    def proved(mark: str, other: str) -> bool:
        having = (cell for cell in cells if mark in cell or cell.count(other) > 1 or not cell.isascii())
        return any(parse(cell, other) is None and parse(cell, mark) is not None for cell in having)

    return {mark for mark, other in (".,", ",.") if proved(mark, other)}


def text(cell: Cell) -> str:
    """Return a cell as it would be seen in a spreadsheet."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def time_in(cell: Cell) -> float | None:
    """Return the year in a cell, with any fraction. That of a season such as 1987/88 is its first."""
    if found := _YEAR.fullmatch(text(cell)):
        return float(found[1])
    readings = [x for mark in ",." if (x := parse(cell, mark)) is not None and abs(x) < 1e4]
    return max([x for x in readings if x.is_integer()] or readings, default=None)


def several(given: Any) -> list[Any]:
    """Return an argument that may be one thing or a list of them as a list. None is no things."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def missing_codes(missing: Missing) -> set[Cell]:
    """Return the user's own codes for a missing value. One such as "-999" stands for the number too."""
    codes = {code if isinstance(code, str) else float(code) for code in several(missing) if code is not None}
    return codes | {x for code in codes if (x := parse(code, ".")) is not None}


def inclusive(name: str, given: Iterable[int] | None) -> range | None:
    """Return the years or ages from an argument's first to its last. A range of them will do."""
    if given is None:
        return None
    if not (ends := several(given)) or (len(ends) != 2 and not isinstance(given, range)):
        raise ValueError(f"{name} must be the first and the last, in brackets, not {given!r}.")
    first = whole(name, ends[0], 0)
    return range(first, whole(f"the last of {name}", ends[-1], first) + 1)
