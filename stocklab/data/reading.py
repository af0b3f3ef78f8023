"""Reading a yearly series from a file of the user's own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stocklab.data.columns import Missing, missing_codes, text, units, words, yearly_body
from stocklab.data.files import FilePath, Sheet, read_sheet
from stocklab.data.numbers import Cell
from stocklab.data.series import by_year, check_series, listed, refuse

#: The words that mark each kind of column, tried in this order.
SYNONYMS = {
    "cv": "cv",
    "other": "se sd error lower upper low high lcl ucl effort note notes comment comments source class",
    "index": (
        "index indices indice indeks cpue lpue survey surveys abundance abundancia abondance rate per индекс"
    ),
    "catch": "catch catches landings landing landed yield harvest removals captura capturas capture captures "
    "desembarques debarquements fang fange fangst landinger catture vangst saalis улов вылов",
    "spawners": "spawners spawner escapement ssb",
    "recruits": "recruits recruit recruitment return returns",
    "year": "year years yr yearclass season ano anio annee anno jahr ar aar jaar vuosi rok год 年",
}
Names = str | Sequence[str] | None


def kind_of(heading: Cell) -> str | None:
    """Return what a column holds, judging by its heading."""
    found = [word.rstrip("0123456789") for word in words(heading)]
    if " per year" in (phrase := " ".join(found)) or "per unit effort" in phrase:
        return "catch" if "catch per year" in phrase else "index"
    if phrase == "year class" or "rate" in found and "catch" not in found:
        return "year" if phrase == "year class" else "other"
    return next((kind for kind, names in SYNONYMS.items() if set(found) & set(names.split())), None)


def _places(sheet: Sheet, line: int, kind: str, given: Names) -> list[int]:
    """Return the columns of one kind: those that the user named, or else the one that looks right."""
    header = sheet.rows[line]
    headings = listed((repr(text(cell)) for cell in header if cell != ""), 20)
    if given is None:
        found = [j for j, cell in enumerate(header) if kind_of(cell) == kind]
        ours = kind == "index" and all(text(header[j]).startswith("index") for j in found)
        if len(found) == 1 or (found and ours and len({header[j] for j in found}) == len(found)):
            return found
        if not found:
            sheet.refuse(
                line, f"no column looks like the {kind}. The headings are {headings}. Name it with {kind}=."
            )
        several = {"catch": ", or a list to add them up", "index": ", or a list to fit several"}.get(kind, "")
        rivals = " and ".join(repr(text(header[j])) for j in found)
        sheet.refuse(
            line,
            f"{rivals} could each be the {kind}. Choose with {kind}={text(header[found[0]])!r}{several}.",
        )
    places = []
    for name in [given] if isinstance(given, str) else given:
        exact = [j for j, cell in enumerate(header) if text(cell).casefold() == str(name).strip().casefold()]
        found = exact or [j for j, cell in enumerate(header) if words(cell) == words(str(name))]
        if len(found) != 1:
            sheet.refuse(
                line, f"{len(found) or 'no'} columns are called {name!r}. The headings are {headings}."
            )
        places += found
    if not places or len(set(places)) < len(places):
        raise ValueError(f"{kind}= needs one or more different column names.")
    return places


def _header_line(sheet: Sheet, named: list[str]) -> int:
    """Return the line that has the most kinds of heading in cells of their own."""

    def score(line: int) -> tuple[int, int]:
        short = [cell for cell in sheet.rows[line] if len(words(cell)) <= 6]
        kinds = {kind_of(cell) for cell in short} - {None, "other", "cv"}
        return len(kinds) + sum(words(name) in map(words, short) for name in named), -len(sheet.rows[line])

    best = max(list(sheet.rows)[:200], key=score)
    if not score(best)[0]:
        first = listed(map(text, next(iter(sheet.rows.values()))))
        sheet.refuse(
            None,
            f"no row has headings such as year, catch and index; the first has {first}. Add a header row, "
            "or name the columns with year=, catch= and index=.",
        )
    down_the_side = {kind_of(row[0]) for row in list(sheet.rows.values())[:200] if len(row) > 3}
    if score(best)[0] == 1 and {"year", "catch"} <= down_the_side:
        sheet.refuse(best, "the years run across the sheet. Turn the table, so that each year has a row.")
    return best


def read_series(
    path: FilePath,
    *,
    year: str | None = None,
    catch: Names = None,
    index: Names = None,
    missing: Missing = None,
    decimal: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read catches and an abundance index from CSV, TSV, space-separated text, xlsx, xls or ods.

    A title, notes, totals, empty rows and other columns are passed over. Everything is worked out from the
    file; where it is ambiguous, a `DataError` names the argument that settles it. A file may have up to
    20 MB, 500,000 rows, 1,000 columns and 5 million cells.

    Parameters
    ----------
    path
        The file.
    year, catch, index
        The headings of these columns, if they are not usual ones such as "Landings (t)" or "CPUE".
        Several catches are added up, and several indices become ``index_<heading>``.
    missing
        Codes that mean no data, such as -999, beyond blank, NA and a dash. A 0 applies to indices only.
    decimal
        "." or ",".
    sheet, delimiter, encoding
        The name of a workbook's sheet; a text file's separator and its code page.

    Returns
    -------
    DataFrame
        Indexed by year, with ``catch`` and ``index`` (NaN where missing), and ``index_cv`` if the file has
        a CV. A file of spawners and recruits gives ``spawners`` and ``recruits``.
    """
    found = read_sheet(path, sheet, encoding, delimiter)
    line = _header_line(
        found, [str(name) for x in (year, catch, index) if x is not None for name in np.ravel(x)]
    )
    header, kinds = found.rows[line], {kind_of(cell) for cell in found.rows[line]}
    (year_place,) = _places(found, line, "year", year)
    if (
        salmon := catch is None
        and index is None
        and "index" not in kinds
        and {"spawners", "recruits"} <= kinds
    ):
        columns = {kind: _places(found, line, kind, None) for kind in ("spawners", "recruits")}
    else:
        columns = {"catch": _places(found, line, "catch", catch)}
        indices = _places(found, line, "index", index)
        cvs = [j for j, cell in enumerate(header) if kind_of(cell) == "cv"]
        for j in indices:
            label = "_".join(words(header[j]))
            name = "index" if len(indices) == 1 else label if label.startswith("index") else f"index_{label}"
            if name in columns:
                found.refuse(
                    line, f"two indices would both be called {name!r}. Give them different headings."
                )
            columns[name] = [j]
            own = [k for k in cvs if set(words(header[k])) - {"cv"} == set(words(header[j]))]
            if own := own or [k for k in cvs if words(header[k]) == ["cv"] and k == j + 1]:
                columns[f"{name}_cv"] = own[:1]
    used = [j for places in columns.values() for j in places]
    body, years = yearly_body(found, line, year_place, used)
    table = pd.DataFrame(index=pd.Index(years, name="year"))
    for name, places in columns.items():
        codes = missing_codes(missing) - ({0.0} if name == "catch" else set())
        table[name] = sum(body.numbers(j, used, decimal, codes) for j in places)
        if name == "catch" and len(places) > 1:  # so that a negative part is not hidden in the sum
            least = np.min([body.numbers(j, used, decimal, codes) for j in places], axis=0)
            table[name] = np.where(least < 0, least, table[name])
        if len(found_units := {units(header[j]) for j in places} - {None}) > 1:
            found.refuse(line, f"the catches to be added are in different units: {listed(found_units)}.")
        table.attrs |= {f"{name}_units": unit for unit in found_units}
    table.attrs["file"] = found.name
    table = by_year(table)
    for name in (name for name in columns if name != "catch"):
        if (bad := table[name] <= 0).any():
            code = table[name][bad].iloc[0]
            cure = f"It must be above 0. If that is a code for no data, give missing={code:g}."
            refuse(table, name, bad, "is zero or negative", cure)
    if not salmon:
        check_series(table)
    return table
