"""What a file says about each index besides its values: its CV or standard error, and its timing."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from stocklab._arguments import number
from stocklab._jit import Array
from stocklab.data.columns import Column
from stocklab.data.headings import subject, words
from stocklab.data.numbers import several, text
from stocklab.data.source import Source
from stocklab.errors import unknown

Given = str | Sequence[str | None] | Literal[False] | None
Timing = float | str | Mapping[str, float | str] | None


def _owner(source: Source, column: Column, indices: list[Column]) -> Column | None:
    """Return the column that a CV, SE or timing belongs to: the one it names, or else the one before it."""
    about, only = subject(column.heading), indices[0] if len(indices) == 1 else None
    others = [c for c in source.table.columns if c.kind not in ("cv", "se", "timing", "year")]
    if not about:
        before = [c for c in others if c.place < column.place and c.has_numbers()]
        return before[-1] if before else only
    if column.kind == "timing" and about <= {"time", "i", "i1", "i2", "i3"}:  # SPiCT's timeI precedes obsI
        about = about - {"time"} | {"obs"}
    same = [c for c in others if set(c.words) == about] or [c for c in others if about <= set(c.words)]
    return same[0] if len(same) == 1 else only if about == {"index"} else None


def _companions(source: Source, kind: str, indices: list[Column]) -> dict[Column, Column]:
    """Return the column of this kind for each index that has one, and record those that belong to none."""
    found: dict[Column, Column] = {}
    for column in (c for c in source.unused() if c.kind == kind and c.has_numbers()):
        owner = _owner(source, column, indices)
        if owner is None or owner not in indices or found.setdefault(owner, column) is not column:
            unchosen = owner is not None and owner not in source.used and subject(column.heading)
            off = 0 if kind == "timing" else False
            cure = f"Name it with {kind}= if it is an index's; otherwise give {kind}={off}."
            column.set_aside("was not matched to an index", cure, warn_if=not unchosen)
            source.used.add(column)
    return found


def _times(source: Source, index: Column, setting: float | str) -> Array:
    """Return the time of each of an index's rows, from a fraction of the year or a column's heading."""
    years = np.floor(source.times)
    if not isinstance(setting, str):
        if number("timing", setting, 0, 1) == 1:
            raise ValueError("timing must be under 1: the end of a year is the start of the next.")
        return years + setting
    [column] = source.table.named("timing", setting)
    when = source.values(column, missing=())
    dated = np.nanmin(when, initial=np.inf) >= max(1, years.min())
    possible = (when >= 0) & (dated | (when < 1))
    for i in np.flatnonzero(~np.isnan(source.values(index)) & ~possible):
        message = f"{column} must be a fraction of the year, or a year such as 1998.5."
        source.sheet.refuse(column.lines[i], message)
    return when if dated else years + when


def timings_of(source: Source, names: dict[str, Column], given: Timing) -> dict[Column, Array]:
    """Return the time of each row for each index, as a year with its fraction."""
    indices = list(names.values())
    settings: dict[Column, float | str] = {}
    if isinstance(given, Mapping):
        settings = {names.get(key) or source.table.named("timing", key)[0]: x for key, x in given.items()}
        for column in (c for c in settings if c not in indices):
            source.sheet.refuse(None, unknown("index", column.heading, names))
    elif given is not None:
        settings = dict.fromkeys(indices, given)
    elif indices:
        settings = {index: c.heading for index, c in _companions(source, "timing", indices).items()}
        if any(re.match(r"\d{4}-(?!01-01)\d\d-\d\d", text(cell)) for cell in source.year.distinct):
            reason = "the years are dates, and each index was taken to be for the start of its year"
            source.sheet.note(None, reason, "Give its fraction of the year as timing=, or timing=0.")
    return {c: _times(source, c, settings[c]) if c in settings else source.times for c in indices}


def _chosen(source: Source, kind: str, given: Given, indices: list[Column]) -> dict[Column, Column]:
    if len(names := several(given)) != len(indices):
        raise ValueError(f"{kind}= needs a heading, or None, for each of the {len(indices)} indices.")
    return {c: source.table.named(kind, x)[0] for c, x in zip(indices, names, strict=True) if x is not None}


def _alike(file: Source, kind: str, indices: list[Column]) -> dict[Column, Column]:
    """Match each index to the column of another file that has its heading."""
    found, columns = {}, [c for c in file.unused() if c.has_numbers()]
    for index in indices:
        same = [c for c in columns if subject(c.heading) == subject(index.heading)]
        if len(indices) == len(columns) == 1:
            same = columns
        if len(same) != 1:
            file.table.refuse(
                f"there is not one column for the index {index}. The headings are {file.table.headings()}. "
                f"Name one, or None, for each index with {kind}=."
            )
        [found[index]] = same
    return found


def cvs_of(
    source: Source,
    times: dict[Column, Array],
    given: dict[str, Given],
    files: dict[str, Source],
    se_scale: str | None,
) -> dict[Column, pd.Series]:
    """Return the CVs of each index in `times` that has them, from a CV or else from a standard error."""
    indices, found, any_se = list(times), dict[Column, pd.Series](), False
    told = [kind for kind in given if given[kind] or kind in files]
    for kind in told or [kind for kind in given if given[kind] is None and indices]:
        home = files.get(kind, source)
        if given[kind]:
            columns = _chosen(home, kind, given[kind], indices)
        else:
            columns = _companions(source, kind, indices) if home is source else _alike(home, kind, indices)
        for index in (index for index in indices if index in columns):
            column, any_se = columns[index], any_se or kind == "se"
            values = home.yearly(column, times[index] if home is source else None)
            says_log = {"log", "ln"} & {*column.words, *words(column.units or "")}
            if index in found:
                column.set_aside("was left out, since its index has a CV")
            elif kind == "cv":
                found[index] = values / (100 if "%" in column.heading else 1)
            elif se_scale == "natural":
                found[index] = values / source.yearly(index, times[index])
            elif se_scale == "log" or says_log:
                found[index] = np.sign(values) * np.sqrt(np.expm1(values.clip(-20, 20) ** 2))
            else:
                home.sheet.note(
                    None,
                    "the standard errors were left out, since their scale is not known",
                    "Give se_scale='log' if they are of ln(index), or se_scale='natural' if they are in the "
                    "index's own units; or se=False.",
                )
    if se_scale is not None and not any_se:
        source.sheet.refuse(None, "se_scale= is given, but no standard error was found. Name it with se=.")
    return found
