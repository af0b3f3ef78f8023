"""A student's own model as the checks and plots of yearly series see it, through its `predict` function."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.errors import DataError, unknown
from stocklab.inference.definition.interfaces import Draws, Observations
from stocklab.inference.definition.parameters import middle
from stocklab.inference.own.declared import Declared
from stocklab.inference.own.peeling import own_years


def own_observations(model: Declared) -> Observations:
    """Return the series that a `Model` predicts. A table by year and age is one series for each age."""
    takes = model.takes("predict", "A check of the fit")
    if not isinstance(model.data, Mapping | pd.DataFrame):
        raise TypeError("With predict=, data must be a DataFrame or a dict, so that each series has a name.")
    with np.errstate(all="ignore"):
        keys = list(
            _predicted(model, takes, np.r_[[*map(middle, model.parameters.values())], model.latent_guess])
        )
    observed, years = pd.concat([_observed(model.data, key) for key in keys], axis=1), own_years(model)
    years = pd.RangeIndex(1, len(observed) + 1, name="year") if years is None else years
    if len(years) != len(observed):
        raise DataError(f"The model has {len(years)} years, but its series have {len(observed)} rows.")
    logs = np.log(observed.where(observed > 0).to_numpy().T)
    hidden = [key for key in keys if not str(key).startswith("catch")] or keys  # a hindcast knows the catch
    given = tuple(name for key in keys if key not in hidden for name in _observed(model.data, key))
    predict = functools.partial(_predictions, model, takes, keys)
    hiding = functools.partial(_hiding, model, hidden)
    return Observations(years, list(observed), logs, logs, predict, model.peeled, hiding, given)


def _observed(data: Any, key: str) -> pd.DataFrame:
    if key not in data:
        raise ValueError(f"predict returns {key!r}. {unknown('series in the data', key, data.keys())}")
    table = pd.DataFrame(data[key]).reset_index(drop=True).astype(float)
    if (table < 0).any(axis=None):
        raise DataError(f"{key!r} has negative values. predict is for positive series, and not their logs.")
    return table.set_axis([key] if np.ndim(data[key]) == 1 else [f"{key}[{a}]" for a in table], axis=1)


def _predicted(model: Declared, takes: list[str], x: Array) -> Mapping[str, Any]:
    found = model.call("predict", takes, model.keywords_at(x))
    if not isinstance(found, Mapping) or not all(type(x) is tuple and len(x) == 2 for x in found.values()):
        raise TypeError("predict must return a dict of pairs, such as {'index': (q * biomass, sigma)}.")
    return found


def _predictions(
    model: Declared, takes: list[str], keys: list[str], draws: Draws, rows: Array
) -> tuple[Array, Array]:
    shapes, found = {key: np.shape(model.data[key]) for key in keys}, []
    for x in model.join_theta(draws, rows):
        pairs = _predicted(model, takes, x)
        for key, shape in shapes.items():
            if np.shape(pairs[key][0]) != shape:
                raise ValueError(f"predict gives {key!r} the shape {np.shape(pairs[key][0])}, not {shape}.")
        found.append(
            [np.column_stack([np.broadcast_to(pairs[k][i], shapes[k]) for k in shapes]).T for i in (0, 1)]
        )
    predicted, sd = np.array(found, dtype=float).swapaxes(0, 1)
    return np.log(predicted), sd


def _hiding(model: Declared, keys: list[str]) -> Declared:
    model.require_own_data("A hindcast")
    data = model.data.copy() if isinstance(model.data, pd.DataFrame) else dict(model.data)
    for key in keys:
        table = isinstance(data[key], pd.Series | pd.DataFrame)
        hidden: Any = data[key].astype(float) if table else np.array(data[key], dtype=float)
        (hidden.iloc if table else hidden)[-1] = np.nan
        data[key] = hidden
    return model.altered(data=data)
