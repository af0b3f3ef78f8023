"""Rows of totals and means, which are known by their numbers. A label alone never makes one."""

from typing import Any

import numpy as np

from stocklab._jit import Array
from stocklab.data.columns import Column, Table
from stocklab.data.headings import summary_in
from stocklab.data.numbers import Cell, is_missing, text

_STATISTICS: dict[str, list[Any]] = {"sum": [np.sum], "mean": [np.mean], "other": [np.median, np.min, np.max]}
_MOST_CHECKED = 200


def agrees(value: float, wanted: float, terms: int = 1) -> bool:
    """Whether a number is a statistic of so many `terms`, but for the rounding of it and of them."""
    decimals = len(f"{value:.10f}".rstrip("0").partition(".")[2])
    own, theirs = 0.5 * 10.0**-decimals, min(0.5 * terms * 10.0**-decimals, 0.002 * abs(wanted))
    return abs(value - wanted) <= max(min(own, 0.05 * abs(wanted)), theirs) + 1e-9 * abs(wanted)


def _summarises(row: Array, others: Array, kinds: list[str]) -> bool:
    """Whether a row's numbers are statistics of the `others`, with at least one of these `kinds`."""
    found = []
    for value, column in zip(row, others.T, strict=True):
        if not np.isnan(value) and len(seen := column[~np.isnan(column)]):
            met = {k for k, fs in _STATISTICS.items() if any(agrees(value, f(seen), len(seen)) for f in fs)}
            found.append(met)
    explained = sum(map(bool, found))  # a ratio of two totals is neither a sum nor a mean
    return any(met & set(kinds) for met in found) and 2 * explained >= len(found)


def _labelled(table: Table, figured: list[Column]) -> dict[int, tuple[Cell, bool]]:
    """Return the rows that may be totals, with their label, and whether records have a figure there."""
    found: dict[int, tuple[Cell, bool]] = {}
    for column in reversed(table.columns):
        worded = (c for c in column.marked if c[:1].isalpha() or c[-1:].isalpha())
        if labels := set(filter(summary_in, worded)):
            found |= {i: (cell, column in figured) for i, cell in enumerate(column.cells) if cell in labels}
    first = table.first_column()
    last = first.cells[-1]
    if first in figured and len(table.lines) > 2 and (is_missing(last) or text(last)[0].isalpha()):
        found.setdefault(len(table.lines) - 1, (last, True))
    for i, (label, misfit) in sorted(found.items()):
        if summary_in(label) == "other" and not misfit and i - 1 not in found:
            del found[i]  # Max may be a boat
    return dict(sorted(found.items()))


def drop_totals(table: Table, figured: list[Column], totals: bool | None) -> None:
    """Take the rows of totals out of a table. `totals` is as for `read_table`."""
    labelled = {} if totals is False else _labelled(table, figured)
    if not labelled or len(labelled) == len(table.lines):
        return
    values = np.reshape([c.rough_numbers(figured) for c in figured], (len(figured), len(table.lines))).T
    plain = np.ones(len(values), dtype=bool)
    plain[list(labelled)] = False
    aside: dict[tuple[str, str], list[int]] = {}
    kept, previous, last_record = np.ones(len(values), dtype=bool), -1, int(np.flatnonzero(plain)[-1])
    for count, (i, (label, misfit)) in enumerate(labelled.items()):
        kind, line = summary_in(label), table.lines[i]
        since = values[previous + 1 : i][plain[previous + 1 : i]]
        groups = [since, values[plain]] if count < _MOST_CHECKED or i > last_record else [since]
        kinds = list(_STATISTICS) if kind == "other" else [kind] if kind else ["sum"]
        says_so = any(_summarises(values[i], group, kinds) for group in groups)
        if says_so or (kind and (misfit or totals)):
            kept[i], previous = False, i
            if says_so:
                reason = "its numbers are totals or means of other rows"
                choose = "Give totals=True to leave such rows out, or totals=False to keep them."
                cure = choose if kind else f"If so, give skip=[{line}]."
                settled = bool(kind) and (misfit or i > last_record)
            else:
                reason = f"{text(label)!r} was left out, but its numbers are not those of the other rows"
                cure = f"Is a row missing? If not, give skip=[{line}]."
                settled = bool(np.isnan(values[i]).all())
            aside.setdefault((reason, "" if settled or totals else cure), []).append(line)
        elif kind and len(text(label).split()) < 3:
            reason = f"{text(label)!r} was kept as a record, since its numbers are not a {kind} of the others"
            cure = "Give totals=False if that is right, or totals=True to leave it out."
            aside.setdefault((reason, cure), []).append(line)
    for (reason, cure), lines in aside.items():
        table.sheet.note(lines, reason, cure)
    table.keep(kept)
