"""The record of what a reader left out of a file, or assumed about it."""

from typing import Any

import pandas as pd

from stocklab._display import Summary
from stocklab.errors import DataWarning, warn

_MOST_WARNINGS = 10


class Doubt(str):
    """An entry that was also given as a warning, because it could change an assessment."""

    __slots__ = ()


class Ledger:
    """Everything that one call of a reader sets aside or assumes, each with its place and its reason."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[str, type[Warning]]] = {}

    def add(self, place: str, reason: str, cure: str = "", category: type[Warning] = DataWarning) -> None:
        """Record one decision. Give the `cure` that settles it if it could change an assessment."""
        self._entries[f"{place}: {reason}."] = cure, category

    def close(self) -> tuple[str, ...]:
        """Warn of each decision that has a cure, and return them all. Call it once the reading has worked."""
        doubts = [(f"{entry} {cure}", kind) for entry, (cure, kind) in self._entries.items() if cure]
        for message, category in doubts[:_MOST_WARNINGS]:
            warn(message, category)
        if more := len(doubts[_MOST_WARNINGS:]):
            warn(f"There are {more} more such doubts. sl.data.set_aside(result) lists them all.", DataWarning)
        return tuple(Doubt(entry) if cure else entry for entry, (cure, _) in self._entries.items())


def set_aside(result: Any) -> pd.DataFrame:
    """List every row, column, sheet or file that a reader did not use, and all that it assumed.

    Parameters
    ----------
    result
        What `read_series`, `read_at_age`, `read_table` or `read_lowestoft` returned.

    Returns
    -------
    DataFrame
        The reason, by place. It is empty if everything was used as it stood.
    """
    entries = result.attrs.get("set_aside") if isinstance(result, pd.DataFrame | pd.Series) else None
    if entries is None and not isinstance(entries := getattr(result, "notes", None), tuple):
        raise ValueError("This has no record of a reading. Give the result of a reader, before changing it.")
    parts = [entry.partition(": ") for entry in entries]
    return Summary({"reason": [p[2] for p in parts]}, pd.Index([p[0] for p in parts], name="place"))
