"""Where the table is in a sheet: which row is its header, and which rows are its records.

Rows are told apart by their shape, which is where they have figures and where words. Every row that is not
a record goes into the ledger.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stocklab.data.columns import Column, Table
from stocklab.data.headings import is_unit, recognise, summary_in, words
from stocklab.data.numbers import Cell, Row, is_missing, is_number, parse, text, time_in
from stocklab.data.sheet import Sheet, filled
from stocklab.data.totals import drop_totals

_FIGURE = re.compile(r"[-+−<>~'.,( ]*\d")  # a number, a date, a time or a code
#: "# ..." or "Source: ...", but neither a spreadsheet's error, such as "#REF!", nor "Tow 10:30".
_MARKED = re.compile(r"#(?![^\sa-z]+[!?]$)|[*†]|[^\W\d][^:]*:(?!\d)")


class _Score(NamedTuple):
    """How much a row is like a header, with what matters most first."""

    not_units: bool
    headings: int
    cells: int


def _is_figure(cell: Cell) -> bool:
    return not isinstance(cell, str) or _FIGURE.match(cell) is not None


def _is_word(cell: Cell) -> bool:
    return not _is_figure(cell) and not is_missing(cell)


def _first(row: Row) -> Cell:
    return next(cell for cell in row if cell != "")


def _cells_at(places: Iterable[int], row: Row) -> Row:
    return [row[j] for j in places if j < len(row)]


def _shown(row: Row) -> str:
    joined = ", ".join(text(cell) for cell in row if cell != "")
    return repr(joined if len(joined) <= 50 else f"{joined[:47]}...")


def _figured(rows: Iterable[Row]) -> set[int]:
    """Return the columns that hold numbers, rather than words, in the rows that have any."""
    figures, others = Counter[int](), Counter[int]()
    for row in (row for row in rows if any(map(is_number, row))):
        figures.update(j for j, cell in enumerate(row) if is_number(cell))
        others.update(j for j, cell in enumerate(row) if _is_word(cell))
    return {j for j, count in figures.items() if count >= others[j]}


def years_across(row: Row) -> list[int]:
    """Return the places of a row's years, if it is a header with years that run across the top."""
    times = {j: t for j, cell in enumerate(row) if (t := time_in(cell)) is not None}
    steps = np.diff(list(times.values()))
    if len(times) < 2 or not all(1000 < t < 2200 for t in times.values()):
        return []
    return list(times) if ((steps > 0).all() or (steps < 0).all()) and abs(steps).min() <= 5 else []


def _is_year(cell: Cell) -> bool:
    return 1800 < (time_in(cell) or 0) < 2200


def with_row_names(sheet: Sheet) -> Sheet:
    """Give R's row names a blank heading. Its ``write.table`` leaves the header one cell short."""
    rows = sheet.top()
    widths = Counter(len(row) for row in reversed(rows.values()) if any(map(_is_figure, row)))
    width = max(widths, key=widths.__getitem__, default=0)
    body = {line: row for line, row in rows.items() if len(row) == width}
    line = max((line for line in rows if line < min(body, default=0)), default=0)
    if not line or not len(header := rows[line]) == filled(header) == width - 1:
        return sheet
    names, under_first, *_ = columns = list(zip(*body.values(), strict=True))
    if len(set(names)) < len(names) or not any(columns[-1]) or not any(map(_is_figure, body[min(body)])):
        return sheet
    kinds = [recognise(cell).kind for cell in header]
    counted = len(names) > 1 and [parse(name, ".") for name in names] == list(range(1, len(names) + 1))
    if kinds[0] == "year":  # a separator inside every number would look the same, but for the years
        named = all(map(_is_year, under_first)) or (counted and sheet.quoted >= set(body))
    else:
        yearly = all(map(_is_year, names)) and "year" not in kinds
        named = counted or yearly or sheet.quoted >= {line, *body}
    return replace(sheet, rows=sheet.rows | {line: ["", *header]}) if named else sheet


def _counts_up(row: Row) -> bool:
    """Whether a row's numbers could be headings: ages, years or lengths in equal steps."""
    numbers = [x for cell in row if (x := parse(text(cell).rstrip("+"), ".")) is not None]
    steps = set(np.diff(numbers).round(6).tolist())
    even = len(steps) == 1 and (steps == {1} or (len(numbers) > 2 and min(steps) > 0))
    return even or bool(years_across(row))


def find_header(sheet: Sheet) -> int:
    """Return the line of a table's header: the fullest row with words where the records have figures."""
    rows = sheet.top()
    figured = _figured(rows.values())
    sizes = Counter(filled(row) for row in rows.values())
    usual = max([size for size in sizes if size > 1] or [1], key=lambda size: (sizes[size], size))

    def is_wide(row: Row) -> bool:
        return filled(row) + (row[0] == "" and len(row) == usual) >= usual

    scores: dict[int, _Score] = {}
    for line, row in rows.items():
        over = sum(map(_is_word, _cells_at(figured, row)))
        if over and (filled(row) > 1 or is_wide(row)):
            labels = sum(map(_is_figure, row)) if _counts_up(row) else 0
            under = all(map(is_unit, row)) and any(score.headings >= over for score in scores.values())
            scores[line] = _Score(not under, over + labels, filled(row))
        elif is_wide(row) and (scores or any(map(_is_figure, row)) or not figured):
            if not any(is_wide(rows[i]) or filled(rows[i]) > usual / 2 for i in scores):
                return _header_like_a_record(sheet, line, figured)
            break
    if not scores:
        return next((line for line, row in rows.items() if is_wide(row)), next(iter(rows)))
    best = [line for line, score in scores.items() if score == max(scores.values())]
    for line in best[:0:-1]:  # a row whose labels come again below is a record, or the header repeated
        below = (row for i, row in rows.items() if i > line)
        again = any(a == b and _is_word(a) for row in below for a, b in zip(rows[line], row, strict=False))
        if again or rows[line] == rows[best[0]]:
            best.remove(line)
    if len(best) > 1 and best[-2] == best[-1] - 1:
        reason = f"{_shown(rows[best[-2]])} could be the header, but the row under it was taken"
        sheet.note(best[-2], reason, "Say which it is with header=.")
    return best[-1]


def _header_like_a_record(sheet: Sheet, line: int, figured: set[int]) -> int:
    """Accept the first full row as the header, unless it has numbers that cannot be headings."""
    row, below = sheet.rows[line], [row for i, row in sheet.top().items() if i > line]
    places = [j for j, cell in enumerate(row) if _is_figure(cell)]
    if not places or (_counts_up(row) and len(places) < len(row)):
        return line
    if all(_is_year(row[j]) and not any(_is_year(r[j]) for r in below if j < len(r)) for j in places):
        return line
    numbers = [parse(row[j], ".") or 0 for j in places]
    if not 2 < len(places) < len(row) or numbers != sorted(set(numbers)):
        sheet.refuse(line, "no row looks like a header. Add one, or give its number as header=.")
    sheet.note(line, f"{_shown(row)} was taken for the header", f"If it is, give header={line}.")
    return line


def _is_note(row: Row, width: int, figured: set[int], loose: bool) -> bool:
    """Whether a row starts with words, and is not shaped like the records."""
    if summary_in(first := _first(row)) and any(map(is_number, row)):  # perhaps a row of totals
        return False
    if not _is_word(first):  # "1989 is provisional", split at its spaces
        return loose and len(row) > 3 and all(map(_is_word, row[1:])) and len(figured) > 1
    fits = any(map(_is_figure, _cells_at(figured, row)))
    misfit = any(_is_word(cell) and (j in figured or j >= width) for j, cell in enumerate(row))
    if filled(row) == 1:
        sentence = len(words(first)) > 4 or (len(row) < width and len(words(first)) > 1)
        return misfit or (width > 1 and (sentence or _MARKED.match(text(first)) is not None))
    if _MARKED.match(text(first)):
        return misfit or len(row) != width
    if row.index(first) in figured:
        return not fits or (len(row) != width and (loose or len(words(first)) > 1))
    return misfit and not fits and len(row) != width


def _is_second_heading(row: Row, figured: set[int]) -> bool:
    over = sum(map(_is_word, _cells_at(figured, row)))
    return over > 0 and (all(map(is_unit, row)) or (over > 1 and not any(map(_is_figure, row))))


def _take_notes(sheet: Sheet, header: Row, rows: dict[int, Row], figured: set[int]) -> None:
    """Move the notes, and any repeats of the header, from the `rows` to the ledger."""
    width, spaced = len(header), sheet.delimiter == " "
    starts = {row[0] for row in rows.values() if not text(row[0]).isdecimal()}
    odd = {c for c in starts if c == "" or (_is_word(c) and (0 in figured or _MARKED.match(text(c))))}
    odd.add(header[0])
    unusual = {i: row for i, row in rows.items() if row[0] in odd or len(row) != width or filled(row) == 1}
    if repeats := [line for line, row in unusual.items() if row == header]:
        sheet.note(repeats, "the header again")
    notes = {i: row for i, row in unusual.items() if row != header and _is_note(row, width, figured, spaced)}
    for line in (*repeats, *notes):
        del rows[line]
    last = max(rows, default=0)
    for line, row in notes.items():
        first = text(_first(row))
        struck_out = first[0] in "#*" and is_number(first[1:]) and len(row) == width
        label = 0 not in figured and filled(row) == 1 and len(words(first)) < 5
        unsure = struck_out or (not _MARKED.match(first) and (line < last or label))
        reason = f"{_shown(row)} is not shaped like the records, and was taken for a note"
        sheet.note(line, reason, f"If it is no part of the data, give skip=[{line}].", warn_if=unsure)


def _check_widths(sheet: Sheet, header: Row, rows: dict[int, Row]) -> None:
    """Refuse a row with more cells than the header, and doubt one whose blanks could be anywhere."""
    lengths, width = set(map(len, rows.values())), len(header)
    for line, row in rows.items() if max(lengths) > width else ():
        if len(row) > width and (len(lengths) > 1 or filled(row[width:])):
            sheet.refuse(
                line,
                f"there are {len(row)} cells under a header of {width}. Does a number or a name contain the "
                f"separator {sheet.delimiter!r}? Put it in quotation marks, or give the right delimiter=.",
            )
    if sheet.loose and min(lengths) < width:
        sheet.note(
            [line for line, row in rows.items() if len(row) < width],
            "there are fewer cells than headings, and the last ones were taken to be blank",
            "Write NA in the blank cells; or, if that is right, give delimiter=' '.",
        )


def find_table(sheet: Sheet, line: int, totals: bool | None = None) -> Table:
    """Return the records under the header at this line. `totals` is as for `read_table`."""
    header, rows = sheet.rows[line], {i: row for i, row in sheet.rows.items() if i > line}
    sample = list(rows.values())[:: len(rows) // 500 + 1]
    figured = _figured([row for row in sample if len(row) == len(header)] or sample)
    for j in (j for j, cell in enumerate(header) if recognise(cell).kind == "year"):
        if 2 * sum(time_in(row[j]) is not None for row in sample if j < len(row)) >= len(sample):
            figured.add(j)
    for i, row in ((i, row) for i, row in sheet.rows.items() if i < line):
        record = len(figured) > 1 and all(j < len(row) and is_number(row[j]) for j in figured)
        cure = f"If it is no data, give skip=[{i}]."
        sheet.note(i, f"{_shown(row)} is above the header", cure, warn_if=record)
    if len(rows) > 1 and rows[first := min(rows)] != header and _is_second_heading(rows[first], figured):
        under = rows.pop(first)
        reason = f"{_shown(under)} was taken for units, or a second row of headings"
        cure = f"If it is no record, give skip=[{first}]."
        sheet.note(first, reason, cure, warn_if=not all(map(is_unit, under)))
    _take_notes(sheet, header, rows, figured)
    if not rows:
        sheet.refuse(line, "there are no rows of data under the header.")
    _check_widths(sheet, header, rows)
    table = Table(sheet, line, rows)
    drop_totals(table, [column for column in table.columns if column.place in figured], totals)
    return table


def turned(table: Table, places: list[int], stock: str | None, keys: list[Column]) -> Table:
    """Return a table whose years ran across the top, at these `places`, with a row for each year.

    It has one `stock`, whose rows the last of the `keys` tells apart.
    """
    table.keep_stock(stock, keys[-1:], [table.columns[j] for j in places])
    left = table.columns[: places[0]]
    labels = [c for c in left if "" not in c.distinct]
    labels = [c for c in labels if len(c.distinct) == len(c.cells)] or labels
    if not labels:
        table.refuse("years run across the top, but the rows have no names on their left.")
    named = [c for c in labels if c.heading or not c.is_row_numbers()] or labels
    likeliest = max(named, key=lambda c: sum(bool(recognise(cell).kind) for cell in c.cells))
    label = next((c for c in named if c.kind == "age"), likeliest)
    label.check_flaws()
    for column in (c for c in left if c is not label):
        column.set_aside("is neither a year nor the names of the rows")
    right = range(places[0], len(table.columns))
    sheet = table.sheet.turned([table.line, *table.lines], [label.place, *right])
    sheet.rows[label.place + 1][0] = "year"
    for row in sheet.rows.values():
        row[0] = text(row[0]).removeprefix("X") if time_in(row[0]) else row[0]
    return find_table(sheet, label.place + 1)
