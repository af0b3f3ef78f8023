"""The years of a user's model: which they are, what they label, and the model without the last of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.errors import DataWarning, warn
from stocklab.inference.own.arrays import Axes, shortened
from stocklab.inference.own.declared import Declared


def _tables(data: Any) -> list[pd.Series | pd.DataFrame]:
    items = data.values() if isinstance(data, Mapping) else data if isinstance(data, tuple) else [data]
    return [x for x in items if isinstance(x, pd.Series | pd.DataFrame)]


def own_years(model: Declared) -> pd.Index | None:
    """Return the years of the data, if they are a table indexed by year; or else those of an array."""
    in_data = [table.index for table in _tables(model.data) if table is model.data or model.array_axes]
    for axes in (in_data, [axis for found in model.array_axes.values() for axis in found]):
        if years := [axis for axis in axes if axis.name == "year"]:
            return min(years, key=len)
    return None


def labels_for(model: Declared, value: Any) -> Axes:
    """Return a derived quantity's labels: its own, or those of the model's arrays of the same length."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return tuple(value.axes)
    if not model.array_axes or not np.ndim(value):
        return ()
    known = [axis for axes in model.array_axes.values() for axis in axes] + [
        t.index for t in _tables(model.data)
    ]
    known = [axis for axis in known if axis.name or not axis.equals(pd.RangeIndex(len(axis)))]
    found = []
    for n in np.shape(value):
        same = [axis for axis in known if len(axis) == n]
        found.append(same[0] if same and all(same[0].equals(axis) for axis in same) else pd.RangeIndex(n))
    return tuple(found)


def derived(model: Declared, x: Array) -> dict[str, Array]:
    """Return the user's derived quantities for rows of all the unknowns, and note their labels."""
    if "derived" not in model.functions:
        return {}
    names = model.takes("derived")
    rows = [model.call("derived", names, model.keywords_at(row)) for row in x]
    if not isinstance(rows[0], Mapping):
        raise TypeError(f"derived must return a dict such as {{'msy': r * K / 4}}, not {rows[0]!r}.")
    if clash := rows[0].keys() & model.parameter_keywords:
        raise ValueError(f"derived returns {', '.join(clash)}, which is already a parameter's name.")
    found = {name: model.derived_labels.get(name) or labels_for(model, x) for name, x in rows[0].items()}
    model.labels = model.array_axes | {name: axes for name, axes in found.items() if axes}
    return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}


def peeled(model: Declared, years: int) -> Declared:
    """Return a model in which every array of the data, and each other by year, has lost its last rows."""
    lengths = set()

    def cut(data: Any) -> Any:
        if isinstance(data, tuple | dict):
            return {k: cut(x) for k, x in data.items()} if isinstance(data, dict) else tuple(map(cut, data))
        if np.ndim(data) == 0:
            return data
        lengths.add(len(data))
        return getattr(data, "iloc", data)[:-years]

    data = cut(model.data)
    if len(lengths) > 1:
        warn(
            f"The data's arrays differ in length, {sorted(lengths)}, and each loses its last rows. Give any "
            "that is not by year as a keyword of its own, and pad the others to the same years with NaN.",
            DataWarning,
        )
    arrays = {
        name: shortened(model.given_keywords[name], years, max(lengths, default=0))
        for name in model.array_axes
    }
    return model.altered(data=data, **arrays)
