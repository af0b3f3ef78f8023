"""From a file, however it was saved, to rows of cells."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from stocklab.data.decoding import decode
from stocklab.data.layout import with_row_names
from stocklab.data.ledger import Ledger
from stocklab.data.numbers import Missing, is_number, missing_codes, several
from stocklab.data.sheet import MOST_BYTES, MOST_CELLS, MOST_COLUMNS, MOST_ROWS, Sheet, filled, too_big
from stocklab.data.workbooks import SIGNATURES, read_workbook
from stocklab.errors import DataError

FilePath = str | os.PathLike[str]

_WORD = re.compile(r'"[^"]*"|[^ \t]+(?: +(?:\([^)]*\)|\[[^]]*\]))?')  # a header keeps its "(units)"


def _bytes(path: FilePath) -> bytes:
    file = Path(path).expanduser()
    if not file.is_file():
        absent = f"was not found; Python is looking in {Path.cwd()}"
        raise FileNotFoundError(f"{file} {'is a folder, not a file' if file.is_dir() else absent}.")
    if file.stat().st_size > MOST_BYTES:
        too_big(file.name, f"{MOST_BYTES // 10**6} MB")
    return file.read_bytes()


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """Return a text file's contents, in any usual encoding and with any line endings."""
    return decode(_bytes(path), Path(path).name, encoding)[0]


def _by_spaces(text: str) -> dict[int, list[str]]:
    """Split lines at spaces, keeping the place of a blank cell where the layout shows it."""
    lines = {i: line for i, line in enumerate(text.split("\n"), 1) if line.strip()}
    rows = {i: [word.strip('"') for word in _WORD.findall(line)] for i, line in lines.items()}
    numeric = {i for i, row in rows.items() if is_number(row[0])}
    numeric = numeric or {i for i, row in rows.items() if is_number(row[-1])}
    widths = Counter(len(rows[i]) for i in numeric)
    width = max(widths, default=0)
    if len(widths) > 1:
        words = {i: list(_WORD.finditer(lines[i].expandtabs())) for i in numeric}
        full = [found for found in words.values() if len(found) == width]
        spans = [(min(w[j].start() for w in full), max(w[j].end() for w in full)) for j in range(width)]
        single = all(len(lines[i].split(" ")) == width for i in numeric)
        for i in (i for i in numeric if len(rows[i]) < width):
            places = [
                [j for j, (a, b) in enumerate(spans) if w.start() < b and a < w.end()] for w in words[i]
            ]
            if single:
                rows[i] = [cell.strip('"') for cell in lines[i].split(" ")]
            elif all(len(p) == 1 for p in places) and len({p[0] for p in places}) == len(places):
                placed = {p[0]: cell for p, cell in zip(places, rows[i], strict=True)}
                rows[i] = [placed.get(j, "") for j in range(width)]
    for i in rows.keys() - numeric:  # headings of several words, set apart by wider gaps
        if len(rows[i]) > width == len(wide := re.split(r"\s{2,}|\t", lines[i].strip())):
            rows[i] = wide
    return rows


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    if delimiter == " ":
        return _by_spaces(text)
    reader, rows, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), {}, 1
    for row in reader:
        rows[line], line = row, reader.line_num + 1
    return rows


def _delimiter(text: str) -> str:
    """Choose the delimiter that leaves most lines with clean numbers in them."""
    sample = "\n".join(line[:2000] for line in text[:200_000].split("\n")[:300])

    def score(delimiter: str) -> tuple[int, int]:
        rows = [row for row in _split(sample, delimiter).values() if len(row) > 1]
        joined = (
            any(re.fullmatch(r"[\d.,]+[;\t| ][-\d.,;\t| ]*", c.strip()) and not is_number(c) for c in row)
            for row in rows
        )
        clean = sum(any(map(is_number, row)) and not bad for row, bad in zip(rows, joined, strict=True))
        return clean, len(rows) * (delimiter != " ")

    scores = {delimiter: score(delimiter) for delimiter in "\t;|, "}
    best = max(scores.values())
    lone_numbers = len(re.findall(r"^-?[\d.]+$", sample, re.M))
    if 2 * lone_numbers >= len(re.findall(r"^.*\S", sample, re.M)) > 2:  # a single column
        return "\t"
    return next(d for d, s in scores.items() if (s[0] >= 0.7 * best[0] if best[0] else s == best))


def _from_text(content: bytes, name: str, encoding: str | None, given: str | None, ledger: Ledger) -> Sheet:
    text, guessed = decode(content, name, encoding)
    if guessed:
        ledger.add(name, f"it does not say its encoding, and was read as {guessed}")
    if text.count("\n") > MOST_ROWS:
        too_big(name, f"{MOST_ROWS:,} rows")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        text, given = text[declared.end() - 1 :], given or declared[1]
    text = text.replace("\u200b", "")
    try:
        if len(delimiter := given or _delimiter(text)) != 1:
            raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
        if (text.count(delimiter) if delimiter != " " else len(text.split(None, MOST_CELLS))) > MOST_CELLS:
            too_big(name, f"{MOST_CELLS:,} cells")
        rows: dict[int, Any] = _split(text, delimiter)
    except csv.Error as error:
        message = f"{name} cannot be split into cells ({error}). Is a quotation mark unclosed?"
        raise DataError(message) from None
    for row in rows.values():
        row[:] = map(str.strip, row)
    quoted = frozenset(i for i, line in enumerate(text.split("\n", 300)[:300], 1) if line.startswith('"'))
    loose = delimiter == " " and given != " "
    sheet = Sheet(name, rows, ledger, delimiter, guessed=guessed, loose=loose, quoted=quoted)
    if delimiter != " " and '"' in text:
        _refuse_swallowed(sheet, text)
    return sheet


def _refuse_swallowed(sheet: Sheet, text: str) -> None:
    """Refuse a cell that runs over several lines, if those lines are really rows of the table."""
    if len(sheet.rows) >= text.rstrip("\n").count("\n") + 1:
        return
    gaps = Counter(map(len, sheet.rows.values())).most_common(1)[0][0] - 1
    for line, row in sheet.rows.items():
        for cell in (cell for cell in map(str, row) if "\n" in cell):
            pieces = (piece.split(sheet.delimiter) for piece in cell.split("\n")[1:])
            if any(len(cells) > gaps > 0 and any(map(is_number, cells)) for cells in pieces):
                sheet.refuse(line, "a quotation mark is not closed, and swallows the rows below. Remove it.")


def read_sheet(
    path: FilePath,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    skip: int | Iterable[int] = (),
    missing: Missing = None,
    decimal: str | None = None,
    ledger: Ledger | None = None,
) -> Sheet:
    """Read a workbook or a text file, whatever its name ends in. The arguments are `read_series`'s."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    content, name, ledger = _bytes(path), Path(path).name, ledger or Ledger()
    if content.startswith(SIGNATURES):
        found = read_workbook(content, name, sheet, ledger)
    else:
        found = _from_text(content, name, encoding, delimiter, ledger)
    rows = {line: row for line, row in found.rows.items() if filled(row)}
    for row in (row for row in rows.values() if len(row) > MOST_COLUMNS):
        if filled(row[MOST_COLUMNS:]):
            too_big(name, f"{MOST_COLUMNS:,} columns")
        del row[MOST_COLUMNS:]
    if skipped := [line for line in several(skip) if rows.pop(line, None)]:
        found.note(skipped, "left out by skip=")
    if not rows:
        raise DataError(f"{name} is empty.")
    return with_row_names(replace(found, rows=rows, missing=missing_codes(missing), decimal=decimal))
