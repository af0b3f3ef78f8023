"""Reading a yearly series from files of the user's own."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from stocklab._arguments import choice
from stocklab.data.columns import Column, Names
from stocklab.data.files import FilePath, read_sheet
from stocklab.data.headings import words
from stocklab.data.ledger import Ledger
from stocklab.data.numbers import Missing, inclusive, parse, several
from stocklab.data.series import check_series, listed, refuse, span, spans
from stocklab.data.source import Source
from stocklab.data.uncertainty import Given, Timing, cvs_of, timings_of


def _catch(source: Source, columns: list[Column], blank_is_zero: bool) -> pd.Series:
    """Return the sum of these catches, for the years from the first catch to the last."""
    if len(units := {c.units for c in columns} - {None}) > 1:
        source.table.refuse(f"the catches to be added are in different units: {listed(units)}.")
    codes = {code for code in source.sheet.missing if 0 not in (parse(code, "."), parse(code, ","))}
    parts = pd.DataFrame({c.place: source.yearly(c, values=source.values(c, codes)) for c in columns})
    if not len(caught := parts.dropna(how="all")):
        source.table.refuse(f"there is no catch under {listed(columns)}.")
    parts = parts.loc[caught.index[0] : caught.index[-1]]
    for column in columns:
        if blank_is_zero and len(blank := parts.index[parts[column.place].isna()]):
            column.set_aside(f"is blank in {spans(blank)}, which was read as no catch")
        elif len(blank := caught.index[caught[column.place].isna()]):
            problem = f"the catch under {column} is blank in {spans(blank)}."
            cure = "If that fleet caught nothing then, give blank_is_zero=True."
            source.sheet.refuse(None, f"{problem} {cure} Otherwise enter your best estimate.")
    parts = parts.fillna(0.0) if blank_is_zero else parts
    least = parts.min(axis=1)
    return parts.sum(axis=1, skipna=False).mask(least < 0, least)  # a negative part is not hidden in the sum


def _index_names(source: Source, columns: list[Column]) -> dict[str, Column]:
    names: dict[str, Column] = {}
    for column in columns:
        name = column.name if column.name.startswith("index") else f"index_{column.name}"
        if names.setdefault(name if len(columns) > 1 else "index", column) is not column:
            source.table.refuse(f"two indices would both be called {name!r}. Give them different headings.")
    return names


def _within_catch(table: pd.DataFrame, catch: pd.Series, indices: list[str], source: Source) -> pd.DataFrame:
    """Keep the years of the catch, and the one after if it has an index."""
    first, last = catch.index[0], catch.index[-1]
    seen = table[indices].notna().any(axis=1)
    last += bool(seen.get(last + 1, False))
    outside = ~table.index.to_series().between(first, last)
    if len(empty := table.index[outside & ~seen]):
        source.sheet.note(None, f"{spans(empty)} was left out, having no catch and no index")
    if len(lost := table.index[outside & seen]):
        reason = f"the index for {spans(lost)} was left out, since the catches are for {span(catch.index)}"
        cure = f"Enter the missing catches (0 if there was no fishing), or give years=({first}, {last})."
        source.sheet.note(None, reason, cure)
    return table[~outside]


def _label(table: pd.DataFrame, source: Source, columns: Iterable[tuple[str, Column]]) -> None:
    """Give a table the name of its file, and the units of the `columns` that it was read from."""
    table.attrs = {"file": source.sheet.name} | {f"{name}_units": c.units for name, c in columns if c.units}


def _check_positive(table: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if (bad := table[name] <= 0).any():
            code = table[name][bad].iloc[0]
            cure = f"It must be above 0. If that is a code for no data, give missing={code:g}."
            refuse(table, name, bad, "is zero or negative", cure)


def _spawners_and_recruits(source: Source, **given: str | None) -> pd.DataFrame:
    columns = {kind: source.take(kind, name)[0] for kind, name in given.items()}
    table = pd.DataFrame({kind: source.yearly(c) for kind, c in columns.items()}).rename_axis("year")
    _label(table, source, columns.items())
    _check_positive(table, columns)
    reason = "was left out, since the file was read as spawners and recruits"
    cure = "Give spawners= and recruits= to confirm that, or catch= and index= for a series of catches."
    for column in source.unused():
        column.set_aside(reason, cure, warn_if=column.kind == "catch" and not any(given.values()))
    return table


def read_series(
    path: FilePath,
    *,
    year: str | None = None,
    catch: Names = None,
    index: Names | Literal[False] = None,
    cv: Given = None,
    se: Given = None,
    se_scale: Literal["log", "natural"] | None = None,
    timing: Timing = None,
    index_file: FilePath | None = None,
    cv_file: FilePath | None = None,
    se_file: FilePath | None = None,
    spawners: str | None = None,
    recruits: str | None = None,
    stock: str | None = None,
    years: tuple[int, int] | None = None,
    blank_is_zero: bool = False,
    skip: int | Iterable[int] = (),
    missing: Missing = None,
    decimal: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read catches and abundance indices from CSV, TSV, space-separated text, xlsx, xls or ods.

    The years may run down the side or across the top. Every row and column is used, or else listed with its
    reason by `stocklab.data.set_aside`. A `DataWarning` says what was left out or assumed that could change
    an assessment, and a `DataError` asks where the file is ambiguous. Each names the argument that settles
    it. A file may have up to 20 MB, 500,000 rows, 1,000 columns and 5 million cells.

    Parameters
    ----------
    path
        The file.
    year, catch, index
        The headings of these columns, if they are not usual ones such as "Landings (t)" or "CPUE".
        Several catches are added up, and several indices become ``index_<heading>``. ``index=False`` reads
        the catches alone.
    cv, se
        The heading of each index's CV or standard error, in the order of the indices, if it is not found by
        itself. False leaves them out.
    se_scale
        "log" if the standard errors are those of ln(index), as JABBA's are; "natural" if they are in the
        index's own units. They become CVs: sqrt(exp(SE²) - 1), or SE / index.
    timing
        The fraction of the year at which an index is taken, or the heading of a column that gives it; or a
        dict of these by index. By default it is the fraction in a year such as 1998.5.
    index_file, cv_file, se_file
        Files that hold these apart from the catch. Every column of `index_file` is an index unless `index`
        chooses, and the other two have the same headings.
    spawners, recruits
        The headings of these columns, to read them in place of a catch and an index.
    stock
        The stock to read, if a column of labels splits the rows into several.
    years
        The first and last year to read.
    blank_is_zero
        Whether a blank catch means that nothing was caught, as for a fleet that started late. Blank years
        before the first catch and after the last stay blank. NA and the `missing` codes count as blanks.
    skip
        The numbers of lines to leave out of `path`, counting from 1.
    missing
        Codes that mean no data, such as -999, beyond blank, NA and a dash. A 0 applies to indices only.
    decimal
        "." or ",".
    sheet, delimiter, encoding
        The name of a workbook's sheet; a text file's separator and its code page.

    Returns
    -------
    DataFrame
        Indexed by year, with ``catch`` and ``index`` (NaN where missing), and ``index_cv`` and
        ``index_timing`` if they are known. An index in the year after the last catch is kept, in a last row
        whose catch is NaN. A file of spawners and recruits gives ``spawners`` and ``recruits``.
    """
    if se_scale is not None:
        choice("se_scale", se_scale, ("log", "natural"))
    ledger, wanted, codes = Ledger(), inclusive("years", years), several(missing)
    named = [str(name) for x in (year, catch, index, spawners, recruits) if x for name in several(x)]

    def open_file(file: FilePath, main: bool = False) -> Source:
        title, skipped = (sheet, skip) if main else (None, ())
        found = read_sheet(file, title, encoding, delimiter, skipped, codes, decimal, ledger)
        return Source(found, named, year, stock, wanted, main)

    source = open_file(path, main=True)
    kinds = {column.kind for column in source.unused()}
    unasked = catch is None and index is None and index_file is None
    if spawners or recruits or (unasked and "index" not in kinds and {"spawners", "recruits"} <= kinds):
        if not unasked:
            raise ValueError("Give either spawners= and recruits=, or catch= and index=.")
        table = _spawners_and_recruits(source, spawners=spawners, recruits=recruits)
        table.attrs["set_aside"] = ledger.close()
        return table

    purposes = (catch, None if index_file else index, cv, se)
    source.reserved = [words(str(name)) for x in purposes if x for name in several(x)]
    parts = source.take("catch", catch)
    catches = _catch(source, parts, blank_is_zero)
    surveys = source if index_file is None else open_file(index_file)
    indices = [] if index is False else surveys.take("index", index, every=index_file is not None)
    names = _index_names(surveys, indices)
    times = timings_of(surveys, names, timing)
    values = {column: surveys.yearly(column, times[column]) for column in indices}
    files = {kind: open_file(file) for kind, file in (("cv", cv_file), ("se", se_file)) if file is not None}
    cvs = cvs_of(surveys, times, {"cv": cv, "se": se}, files, se_scale)
    columns = {"catch": catches}
    for name, column in names.items():
        columns[name] = values[column]
        if column in cvs:
            columns[f"{name}_cv"] = cvs[column]
        fractions = np.where(np.isnan(surveys.values(column)), np.nan, np.round(times[column] % 1, 9))
        if (yearly := surveys.yearly(column, times[column], fractions)).any():
            columns[f"{name}_timing"] = yearly
    table = _within_catch(pd.DataFrame(columns).sort_index().rename_axis("year"), catches, [*names], source)
    _label(table, source, [*(("catch", part) for part in parts), *names.items()])
    _check_positive(table, (name for name in table.columns[1:] if not name.endswith("_timing")))
    check_series(table if names else table.assign(index=1.0))
    source.account(catches, chose_catch=catch is not None, chose_index=index is not None or surveys != source)
    for other in (other for other in (surveys, *files.values()) if other is not source):
        other.account(catches, chose_catch=True, chose_index=True)
    table.attrs["set_aside"] = ledger.close()
    return table
