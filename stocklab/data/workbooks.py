"""The cells of a workbook, with those that only look empty: errors, bare formulas and merged cells.

calamine reads the values, but gives all three as blanks. So they are looked up in the file itself.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from stocklab.data.ledger import Ledger
from stocklab.data.numbers import Cell, is_number
from stocklab.data.series import listed
from stocklab.data.sheet import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, Flaw, Sheet, too_big
from stocklab.errors import DataError, unknown

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_UNPACKED = 200_000_000
#: A row and a column from 0, and an error's text, or None for a formula that has no value.
Fault = tuple[int, int, str | None]
Merge = tuple[tuple[int, int], tuple[int, int]]


def _column(letters: str) -> int:
    return sum((ord(c) - 64) * 26**i for i, c in enumerate(letters[::-1])) - 1


def _address(row: int, column: int) -> str:
    return (_address(-1, column // 26 - 1) if column > 25 else "") + f"{chr(65 + column % 26)}{row + 1 or ''}"


def _check_unpacked(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a workbook that would fill the memory, such as one with a stray cell in its far corner."""
    if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
        too_big(name, f"{_MOST_UNPACKED // 10**6} MB unpacked")
    for part in (part for part in archive.namelist() if part.startswith("xl/worksheets/")):
        cells = re.findall(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>', archive.read(part))
        columns = max((_column(x.decode()) + 1 for x in {x for x, _ in cells}), default=0)
        if columns * max((int(row) for _, row in cells), default=0) > MOST_CELLS:
            too_big(name, f"{MOST_CELLS:,} cells up to the furthest one used")


def _plain(element: ElementTree.Element) -> dict[str, str]:
    """Return an element's attributes without their namespaces."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}


def _xlsx_faults(archive: zipfile.ZipFile, title: str) -> Iterator[Fault]:
    def entries(part: str, tag: str) -> list[dict[str, str]]:
        return [_plain(x) for x in ElementTree.fromstring(archive.read(part)).iterfind(f".//{{*}}{tag}")]

    link = next(x["id"] for x in entries("xl/workbook.xml", "sheet") if x["name"] == title)
    part = next(x["Target"] for x in entries("xl/_rels/workbook.xml.rels", "Relationship") if x["Id"] == link)
    content = archive.read(part[1:] if part.startswith("/") else f"xl/{part}")
    if not re.search(rb"""t=["']e["']|<(?:\w+:)?f[ />]""", content):
        return
    i = -1
    for _, row in ElementTree.iterparse(io.BytesIO(content)):
        if row.tag.endswith("}row"):
            i, j = int(row.get("r", i + 2)) - 1, -1
            for cell in row.iterfind("{*}c"):
                j = _column(cell.get("r", "").rstrip("0123456789")) if cell.get("r") else j + 1
                value, kind = cell.findtext("{*}v"), cell.get("t")
                if kind == "e":
                    yield i, j, value or "#VALUE!"
                elif cell.find("{*}f") is not None and not value and (value is None or kind != "str"):
                    yield i, j, None
            row.clear()


def _ods_faults(archive: zipfile.ZipFile, title: str, merges: list[Merge]) -> Iterator[Fault]:
    """Yield the faults, and add to `merges`."""
    content = archive.read("content.xml")
    if not re.search(rb':formula=|-spanned=|value-type="error"', content):
        return
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    i = 0
    for row in next(t for t in tables if _plain(t).get("name") == title).iterfind(".//{*}table-row"):
        down, j = int(_plain(row).get("number-rows-repeated", 1)), 0
        for cell in row:
            has, shown = _plain(cell), "".join(cell.itertext()).strip()
            across = int(has.get("number-columns-repeated", 1))
            error = "error" in cell.attrib.values() or ("formula" in has and re.match("#|Err:", shown))
            if error or ("formula" in has and len(cell) == 0 and "value-type" not in has):
                places = ((i + a, j + b) for a in range(min(down, 100)) for b in range(min(across, 100)))
                yield from ((a, b, shown if error else None) for a, b in places)
            height, width = (int(has.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
            if height * width > 1:
                merges.append(((i, j), (i + height - 1, j + width - 1)))
            j += across
        i += down


def _xls_faults(content: bytes, title: str, merges: list[Merge]) -> Iterator[Fault]:
    """Yield the faults, and add to `merges`."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)
        sheet = book.sheet_by_name(title)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, AssertionError) as error:
        raise OSError(error) from None
    merges += [((top, left), (end - 1, beyond - 1)) for top, end, left, beyond in sheet.merged_cells]
    for i in range(sheet.nrows):
        errors = (j for j, kind in enumerate(sheet.row_types(i)) if kind == xlrd.XL_CELL_ERROR)
        yield from ((i, j, xlrd.error_text_from_code.get(sheet.cell_value(i, j), "#VALUE!")) for j in errors)


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.replace("\u200b", "").strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.date) else str(value)


def _choose(book: Any, name: str, given: str | None, ledger: Ledger) -> str:
    """Return the title of the sheet that was asked for, or else of the one visible sheet with a table."""
    if given is not None and given not in book.sheet_names:
        raise DataError(f"{name}: {unknown('sheet', given, book.sheet_names)}")
    shown = [s.name for s in book.sheets_metadata if s.visible == type(s.visible).Visible] or book.sheet_names
    if given is None:
        tops = {t: book.get_sheet_by_name(t).to_python(nrows=200) for t in shown} if len(shown) > 1 else {}
        tables = [t for t, top in tops.items() if sum(any(is_number(_cell(x)) for x in r) for r in top) > 1]
        if len(tables) > 1:
            titles = ", ".join(tables)
            raise DataError(f"{name} has several sheets with numbers: {titles}. Choose one with sheet=.")
        given = tables[0] if tables else max(shown, key=lambda title: len(tops.get(title, ())))
    if others := [repr(t) if t in shown else f"{t!r} (hidden)" for t in book.sheet_names if t != given]:
        ledger.add(name, f"the sheet {given!r} was read, and not {listed(others, 30)}")
    return given


def _flaws(rows: dict[int, list[Cell]], faults: list[Fault], merges: list[Merge]) -> dict[Any, Flaw]:
    """Describe the faults and merges. A faulty cell is put among the `rows`, so that its row is not empty."""
    flaws: dict[tuple[int, int], Flaw] = {}
    for (top, left), (bottom, right) in merges:
        message = f"the cells {_address(top, left)}:{_address(bottom, right)} are merged."
        flaw = Flaw(f"{message} Unmerge them, and give each its own value.")
        for i in range(top + 1, min(bottom + 1, len(rows)) + 1):
            inside = range(left + (i == top + 1), min(right + 1, len(rows[i])))
            flaws |= {(i, j): flaw for j in inside}
    for i, j, error in ((i, j, error) for i, j, error in faults if i < MOST_ROWS and j < MOST_COLUMNS):
        row = rows.setdefault(i + 1, [])
        row += [""] * (j + 1 - len(row))
        row[j] = "NA"
        cause = (
            f"holds the error {error}. Correct it; or, if it means no data, give missing={error!r}."
            if error
            else "has a formula with no stored value. Open the workbook in a spreadsheet, and save it again."
        )
        flaws[i + 1, j] = Flaw(f"the cell {_address(i, j)} {cause}", error)
    return flaws


def read_workbook(content: bytes, name: str, title: str | None, ledger: Ledger) -> Sheet:
    """Read one sheet of an xlsx, xls or ods file."""
    import python_calamine

    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive:
            _check_unpacked(archive, name)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = book.get_sheet_by_name(title := _choose(book, name, title, ledger))
        values, merges = sheet.to_python(skip_empty_area=False), list(sheet.merged_cell_ranges or ())
        if archive is None:
            faults = list(_xls_faults(content, title, merges))
        elif "xl/workbook.xml" in archive.namelist():
            faults = list(_xlsx_faults(archive, title))
        elif "content.xml" in archive.namelist():
            faults = list(_ods_faults(archive, title, merges))
        else:
            faults = []
            ledger.add(name, "in this format, error cells cannot be told from blanks", "Save it as xlsx.")
    except (python_calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError, OSError) as error:
        cure = "Save it again, with no password."
        raise DataError(f"{name} cannot be opened as a workbook ({error}). {cure}") from None
    rows = {i: [_cell(value) for value in row] for i, row in enumerate(values, 1)}
    flaws = _flaws(rows, faults, merges)
    width = max(map(len, rows.values()), default=0)
    rows = {i: rows[i] + [""] * (width - len(rows[i])) for i in sorted(rows)}
    return Sheet(name, rows, ledger, unit="row", flaws=flaws)
