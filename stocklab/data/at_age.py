"""Reading values by year and age, in each of the ways that they are laid out."""

import itertools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.ages import age_in, check_at_age
from stocklab.data.columns import Column, Table, rivals
from stocklab.data.files import FilePath, read_sheet
from stocklab.data.headings import Reading, recognise, summary_in
from stocklab.data.layout import find_table, turned, years_across
from stocklab.data.numbers import Missing, Row, inclusive, is_missing, text, time_in
from stocklab.data.series import listed
from stocklab.data.sheet import Sheet, filled
from stocklab.data.totals import agrees

_YEAR, _AGE = Reading("year", whole=True), Reading("age", whole=True)


def _age_places(row: Row) -> dict[int, int]:
    """Return a row's ages by their places, if it is a header: ages that count up by one, or follow "year"."""
    ages = {j: age.years for j, cell in enumerate(row) if (age := age_in(text(cell)))}
    order, labels = list(ages.values()), [cell for j, cell in enumerate(row) if j not in ages and cell != ""]
    if labels and time_in(labels[0]) is not None:
        return {}
    return ages if _YEAR in map(recognise, labels) or (len(order) > 1 and order[1] == order[0] + 1) else {}


def _find(sheet: Sheet, stock: str | None) -> tuple[Table, Column | None]:
    """Return the table under the first row that can be a header; and its column of ages, if it is long."""
    for line, row in sheet.top().items():
        age = [j for j, cell in enumerate(row) if recognise(cell) == _AGE and not age_in(cell)]
        below = next((cells for i, cells in sheet.rows.items() if i > line), [])
        if _YEAR in map(recognise, below) and _age_places(below):
            continue  # a title with numbers in it
        if places := years_across(row):
            table = find_table(sheet, line)
            labels = [c for c in table.columns[: places[0]] if all(age_in(text(x)) for x in c.distinct)]
            return turned(table, places, stock, [table.columns[j] for j in age] or labels), None
        if _age_places(row):
            return find_table(sheet, line), None
        if len(age) == 1 and filled(row) >= max(2, filled(below) - (row[0] == "")):
            table = find_table(sheet, line)
            return table, table.columns[age[0]]
    sheet.refuse(None, "no row has ages as its headings. The header should read: year, 1, 2, 3, ...")


def _amounts(table: Table, columns: list[Column]) -> Array:
    """Return these columns as numbers, none of which may be negative."""
    values = np.column_stack([column.numbers(columns) for column in columns])
    for i, k in np.argwhere(values < 0):
        cure = f"If that is a code for no data, give missing={values[i, k]:g}."
        table.sheet.refuse(table.lines[i], f"{columns[k]} has the negative value {values[i, k]:g}. {cure}")
    return values


def _year_beside(table: Table, first_age: Column) -> Column | None:
    """Return the column of years, which may have no heading if it is left of the ages."""
    if named := table.of_kind("year"):
        return named[0]
    before = [c for c in table.columns[: first_age.place] if c.has_years()]
    if before and (len(table.lines) > 1 or (time_in(before[-1].cells[0]) or 0) > 1):
        return next((c for c in before if not c.is_row_numbers()), before[0])
    return None


def _check_lengths(table: Table, ages: dict[Column, int], chosen: bool) -> None:
    """Refuse a row that stops short, unless they all stop at the same age."""
    *_, last = ages
    lengths = {line: min(len(table.sheet.rows[line]), last.place + 1) for line in table.lines}
    reach = max(lengths.values())
    for line in (line for line, length in lengths.items() if length < reach):
        cure = "Write NA where a value is missing."
        table.sheet.refuse(line, f"the row is ragged: it stops short of age {last.heading}. {cure}")
    if all(is_missing(cell) for column in ages for cell in column.distinct):
        table.refuse("there are no values under the ages.")
    if not chosen and (short := [age for column, age in ages.items() if column.place >= reach]):
        cure = f"If the values are for the first ages, give ages=({min(ages.values())}, {short[0] - 1})."
        table.sheet.note(table.line, f"no row reaches age {listed(short)}, so that is missing", cure)


def _account_for(table: Table, column: Column, year: Column | None, values: Array) -> None:
    """Record a column that has numbers but is not an age, or refuse it if it may be one."""
    cure = "If it is not needed, give the first and last age as ages=."
    if kind := summary_in(column.heading):
        given, n = column.numbers([column]), values.shape[1]
        made = np.nansum(values, axis=1) / (1 if kind == "sum" else n)
        if all(np.isnan(x) or agrees(x, y, n) for x, y in zip(given, made, strict=True)):
            column.set_aside(f"is the {kind} of the ages")
        else:
            column.set_aside("was left out, but is not the sum of the ages", f"Is an age missing? {cure}")
    elif year and column.place > year.place and column.kind != "stock":
        table.refuse(f"the column {column} has numbers, but its heading is not an age. Correct it. {cure}")
    else:
        column.set_aside("has numbers, but is not an age", cure, warn_if=column.kind != "stock")


def _wide(table: Table, stock: str | None, wanted: range | None) -> pd.DataFrame:
    """Read a column for each age, and a row for each year or a single row."""
    if not (every := {table.columns[j]: age for j, age in _age_places(table.header).items()}):
        table.sheet.refuse(None, f"{table.headings()} are not ages. Label them 1, 2, 3...")
    if not (ages := {column: age for column, age in every.items() if wanted is None or age in wanted}):
        table.refuse(f"none of the headings {table.headings()} is one of the ages wanted.")
    year, columns = _year_beside(table, first := next(iter(every))), list(ages)
    table.keep_stock(stock, [year] if year else [], list(every))
    if not year and len(table.lines) > 1:
        names = listed(map(repr, table.columns[0].cells)) if first.place else "no names"
        table.refuse(f"the rows have no years, but {names}. Add years, or choose with stock=.")
    years = table.keep_dated(year, columns) if year else None
    _check_lengths(table, ages, chosen=wanted is not None)
    values = _amounts(table, columns)
    for column in table.without([year, *columns]):
        if wanted or not column.has_numbers() or (column.place == 0 and column.is_row_numbers()):
            column.set_aside("is not one of the ages")
        else:
            _account_for(table, column, year, values)
    prefix = re.split(r"[\W\d]", first.heading)[0].lower()
    if not wanted and prefix not in ("", "a", "x") and recognise(prefix).kind != "age":
        cure = f"If they are, give ages=({min(ages.values())}, {max(ages.values())})."
        table.sheet.note(table.line, f"headings such as {first} were taken for ages", cure)
    return pd.DataFrame(values, years, [column.heading for column in columns])


def _long(table: Table, age: Column, value: str | None, stock: str | None) -> pd.Series:
    """Read a row for each age, of every year or of none. Return the values by year and age."""
    sheet, year = table.sheet, table.year_column() if table.of_kind("year") else None
    keys = [age, year] if year else [age]
    found = [c for c in table.without(keys) if c.has_numbers() and c.heading and c.kind != "stock"]
    flr = [c for c in found if c.heading == "data" and "iter" in table.header]
    found = table.named("value", value) if value is not None else flr or found
    if len(found) != 1:
        table.refuse(f"{rivals(found) if found else 'no column has'} the values. Choose one with value=.")
    table.keep_stock(stock, keys, found)
    years = table.keep_dated(year, found) if year else np.zeros(len(table.lines))
    age.check_flaws()
    seen: dict[tuple[float, int], int] = {}
    for line, when, cell in zip(table.lines, years, age.cells, strict=True):
        if (whole := age_in(text(cell))) is None:
            sheet.refuse(line, f"{text(cell)!r} is not a whole age. Correct it, or give skip=[{line}].")
        if (first := seen.setdefault((when, whole.years), line)) != line:
            sheet.refuse(line, f"this repeats the age in {sheet.unit} {first}. Keep one, or add them up.")
    for column in table.without(keys + found):
        column.set_aside("is not the year, the age or the value")
    return pd.Series(_amounts(table, found).ravel(), pd.MultiIndex.from_tuples(list(seen)))


def _widened(long: pd.Series, age: Column, wanted: range | None, blank_is_zero: bool | None) -> pd.DataFrame:
    """Give each age of a long table its own column."""
    values = long.unstack()
    if blank_is_zero is None and (absent := values.size - len(long)):
        year, example = next(pair for pair in itertools.product(*values.axes) if pair not in long)
        reason = f"{absent} pairs of year and age have no row, such as age {example} in {year:.0f}"
        cure = "Give blank_is_zero=True if there were no such fish, or else blank_is_zero=False."
        age.sheet.note(None, f"{reason}, and are missing", cure)
    if unwanted := [a for a in values.columns if wanted and a not in wanted]:
        age.sheet.note(None, f"age {listed(unwanted)} was left out by ages=")
    pluses = {a.years for cell in age.distinct if (a := age_in(text(cell))) and a.plus}
    return values.drop(columns=unwanted).rename(columns=lambda a: f"{a}+" if a in pluses else str(a))


def read_at_age(
    path: FilePath,
    *,
    value: str | None = None,
    stock: str | None = None,
    ages: tuple[int, int] | None = None,
    blank_is_zero: bool | None = None,
    skip: int | Iterable[int] = (),
    missing: Missing = None,
    decimal: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame | pd.Series:
    """Read values by year and age, such as catches or weights.

    The ages (1, 2, ... "10+") may run across the top, with a row for each year, or down the side, with years
    across the top. Or the table may be long, with columns for the year, the age and the value.

    Parameters
    ----------
    value
        In a long table with several columns of numbers, the heading of the one to read.
    stock
        The stock, survey or fleet to read, if a column of labels splits the rows into several.
    ages
        The first and last age to read. Other columns are then left out, and are not added to a plus group.
    blank_is_zero
        Whether a blank cell, or a row that a long table lacks, means no fish. Otherwise it is missing.
        NA and the `missing` codes count as blanks.
    path, skip, missing, decimal, sheet, delimiter, encoding
        As for `read_series`.

    Returns
    -------
    DataFrame or Series
        By whole year and age, with NaN where a value is missing, and ``attrs["plus_group"]``. A file with no
        years gives a Series by age, which serves as a model's ``M``, weight or maturity.
    """
    found = read_sheet(path, sheet, encoding, delimiter, skip, missing, decimal)
    wanted = inclusive("ages", ages)
    table, age = _find(found, stock)
    upright = table.sheet.unit != "column"  # or else it was turned, and its stock is already chosen
    if age:
        values = _widened(_long(table, age, value, stock), age, wanted, blank_is_zero)
    else:
        values = _wide(table, stock if upright else None, wanted)
    if value is not None and not table.of_kind("age"):
        found.refuse(table.line, "value= is for a long table, but this one has a column for each age.")
    yearless = not table.of_kind("year") if age else isinstance(values.index, pd.RangeIndex)
    values.attrs = {"file": found.name}
    if upright:
        values.attrs |= {"age_line": table.line, "year_line": table.lines[0]}
    result = check_at_age(values.fillna(0.0) if blank_is_zero else values, found.name)
    result.attrs["set_aside"] = found.ledger.close()
    return result.iloc[0].rename(None) if yearless else result
