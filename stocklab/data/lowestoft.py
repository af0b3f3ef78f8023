"""The Lowestoft files in which ICES stocks are kept: one text file for each table."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.aged import AgedStock, Survey
from stocklab.data.files import FilePath
from stocklab.data.ledger import Ledger
from stocklab.data.lowestoft_folder import Folder
from stocklab.data.lowestoft_format import File
from stocklab.data.numbers import several
from stocklab.data.series import listed, span, spans
from stocklab.errors import DataError, unknown

_TOTALS = ("landings", "discards", "catch")  # in weight, one for each year
_TOLERANCE = 0.01  # of a year's catch in numbers, between a total and its parts


def _is_caught(role: str) -> bool:
    return role.endswith("_n") and role != "stock_n"


def _numbers(tables: dict[str, Any], parts: list[str]) -> pd.DataFrame:
    """Return the numbers of these parts together."""
    total, *others = numbers = [tables[f"{part}_n"] for part in parts]
    for table in others:
        total = total.add(table, fill_value=0)
        total.attrs = {"file": " + ".join(t.attrs["file"] for t in numbers)}
    return total


def _stacked(tables: dict[str, Any], parts: list[str], ending: str, total: pd.DataFrame) -> Array:
    """Return a table of each part, for the years and ages of the `total`."""
    return np.array([tables[f"{part}_{ending}"].reindex_like(total) for part in parts])


def _weights(tables: dict[str, Any], parts: list[str], total: pd.DataFrame) -> pd.DataFrame | None:
    """Return the mean weight of these parts, if each has one."""
    if not all(f"{part}_wt" in tables for part in parts):
        return None
    if len(parts) == 1:
        return tables[f"{parts[0]}_wt"]
    n, w = np.nan_to_num(_stacked(tables, parts, "n", total)), _stacked(tables, parts, "wt", total)
    share = np.where(n.sum(axis=0) > 0, n, w > 0)  # where none were caught, the plain mean
    with np.errstate(invalid="ignore"):
        mean = np.where(share > 0, share * w, 0).sum(axis=0) / share.sum(axis=0)
    return pd.DataFrame(mean, total.index, total.columns)


def _default_parts(tables: dict[str, Any], known: list[str], ledger: Ledger) -> list[str]:
    """Return the total catch if there is one, or else all its parts; and record any doubt about that."""
    fates = [part for part in known if part in ("landings", "discards")]
    fleets = [part for part in known if part not in ("catch", *fates)]
    parts = ["catch"] if "catch" in known else fates if "landings" in fates or not fleets else fleets
    place, total = listed(tables[f"{part}_n"].attrs["file"] for part in parts), _numbers(tables, parts)
    cure = f"Say which to add up, from {listed(map(repr, known), 20)}: as in catch={parts!r}."
    doubt = functools.partial(ledger.add, place, cure=cure)
    uneven = np.isnan(_stacked(tables, parts, "n", total)).any(axis=0) & total.notna()
    if parts == fleets or parts == ["discards"]:
        doubt("these were taken for all the parts of the catch, and added up")
    elif parts == ["landings"] and ("discards" in tables and tables["discards"].any(axis=None)):
        doubt("the landings were taken for the catch, since the discards are not given by age")
    elif len(gaps := total.index[uneven.any(axis=1)]):
        doubt(f"in {spans(gaps)}, one is missing, and was counted as no catch")
    elif parts != ["catch"]:
        ledger.add(place, "taken for the whole catch")
    elif fates == ["discards"] and tables["discards_n"].any(axis=None):
        doubt("this was taken for the whole catch, but may be the landings without the discards")
    for group in (g for g in (fates if "landings" in fates else [], fleets) if g and g != parts):
        ours, theirs = total.sum(axis=1).align(_numbers(tables, group).sum(axis=1), join="inner")
        excess = theirs - ours if group == ["landings"] else abs(theirs - ours)
        if len(off := ours.index[excess > _TOLERANCE * ours]):
            doubt(f"this was taken for the catch, but differs from {' + '.join(group)} in {spans(off)}")
    return parts


def _settle_catch(tables: dict[str, Any], given: Any, place: Path, ledger: Ledger) -> None:
    """Put the catch's numbers and weights among the `tables`."""
    known = [role.removesuffix("_n") for role in tables if _is_caught(role)]
    known.sort(key=lambda part: (part != "catch", part != "landings"))
    if not known:
        cure = "Call that file cn.dat or canum.txt, or give the path of the stock's index file."
        raise DataError(f"{place} has no catch in numbers. {cure}")
    parts = _default_parts(tables, known, ledger) if given is None else list(dict.fromkeys(several(given)))
    for part in (part for part in parts or [""] if part not in known):
        raise DataError(f"{place}: {unknown('part of the catch', part, known)}")
    numbers = _numbers(tables, parts)
    weights = _weights(tables, parts, numbers)
    if parts != ["catch"]:
        tables |= {f"total_{x}": tables[f"catch_{x}"] for x in ("n", "wt") if f"catch_{x}" in tables}
    if weights is None and (stand_in := tables.get("catch_wt", tables.get("landings_wt"))) is not None:
        weights, file = stand_in, stand_in.attrs["file"]
        cure = f"Add the missing weights, or give ignore=[{file!r}]."
        ledger.add(file, f"taken for the weights of {' + '.join(parts)}", cure)
    if weights is not None:
        unneeded = weights.isna() & ~(numbers.reindex_like(weights) > 0)
        if unneeded.any(axis=None):
            weights = weights.mask(unneeded, weights.mean().fillna(0), axis=1)
            reason = "where nothing was caught, a missing weight is its age's mean"
            ledger.add(weights.attrs.get("file", place.name), reason)
    tables |= {"catch_n": numbers, "catch_wt": weights}


def _read_tables(files: dict[str, File]) -> dict[str, Any]:
    """Read the catches first, since they say which years the other tables need."""
    tables: dict[str, Any] = {}
    for role in sorted(files, key=_is_caught, reverse=True):
        file, ignore = files[role], f"give ignore=[{files[role].name!r}]."
        if not _is_caught(role):
            file.needed_until = max((t.index[-1] for r, t in tables.items() if _is_caught(r)), default=np.inf)
        try:
            table = file.table()
        except DataError as error:
            if role not in (*_TOTALS, "stock_n", "harvest", "landed_fraction"):
                raise DataError(f"{error} To do without it, {ignore}") from None
            file.note(None, f"not needed, and not readable ({str(error).partition(', ')[2]})")
            continue
        if table.isna().all(axis=None):  # FLR writes a file for every table, known or not
            needed = role in AgedStock.__dataclass_fields__ and not role.startswith("catch")
            file.note(None, "it has no values", f"Fill it in, or {ignore}", warn_if=needed)
        else:
            tables[role] = table
    return tables


def _read_surveys(files: list[File]) -> dict[str, Survey]:
    surveys: dict[str, Survey] = {}
    for file in files:
        for name, survey in file.surveys().items():
            if (first := surveys.setdefault(name, survey)) is not survey:
                file.refuse(f"another file also has a fleet called {name!r}, for {span(first.table.index)}.")
    return surveys


def read_lowestoft(
    path: FilePath,
    *,
    surveys: FilePath | Sequence[FilePath] | None = None,
    catch: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] = (),
    trust_headers: bool = False,
    units: float = 1000,
    plus_group: bool = True,
    encoding: str | None = None,
) -> AgedStock:
    """Read a stock from Lowestoft files, as the VPA suite, FLR and SAM keep them.

    Negative values and NA become NaN. Tables that no model needs, such as the landings, are kept in the
    stock's ``other``. Whatever is not read is listed by `stocklab.data.set_aside`.

    Parameters
    ----------
    path
        An index file that lists the others; or a folder with one called ``index``, or with files under
        their usual names: ``cn.dat``, ``nm.dat``, ``survey.dat``... or ``canum.txt``, ``natmor.txt``...
    surveys
        The file or files of surveys, if not found by themselves. Each row is divided by its effort, and a
        survey's timing is the middle of its season. The ages ``-1 -1`` mark an index of biomass.
    catch
        What to add up to make the catch: "catch", "landings", "discards", or the fleets "A", "B"... of files
        such as ``cn_A.dat``. By default the total catch, or all its parts if there is none. Weights are
        averaged by the numbers caught, and a value that one part lacks counts as no catch.
    ignore
        The names of files to leave out.
    trust_headers
        Whether rows and columns beyond those that a header declares are known to be surplus.
    units, plus_group
        The number of fish in one unit of catch, and whether the last age holds all older fish. The files
        say neither, and these defaults are the custom in ICES.
    encoding
        Of the files, if it is not found by itself.
    """
    place, ledger = Path(path).expanduser(), Ledger()
    ignored = {Path(name).name.lower() for name in several(ignore)}
    folder = Folder(place, ignored, lambda file: File(file, encoding, ledger, trust_headers), ledger)
    title = folder.sort(None if surveys is None else [Path(file).expanduser() for file in several(surveys)])
    tables = _read_tables(folder.tables)
    _settle_catch(tables, catch, place, ledger)
    other = {role: tables.pop(role) for role in list(tables) if role not in AgedStock.__dataclass_fields__}
    other |= {role: other[role].iloc[:, 0].rename(role) for role in _TOTALS if role in other}
    found = _read_surveys(folder.surveys)
    stock = AgedStock(**tables, surveys=found, units=units, plus_group=plus_group, name=title, other=other)
    return stock.replace(notes=ledger.close())
