"""Pictures through time: the data, the fit and the future."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from stocklab._arguments import choice
from stocklab._jit import Array
from stocklab.advice.forecast import is_forecast
from stocklab.advice.needs import history_of, observations_of
from stocklab.advice.projection import Projection
from stocklab.data.series import by_year, index_columns, numeric
from stocklab.errors import DataWarning, warn
from stocklab.inference.definition.interfaces import Observations
from stocklab.inference.results.fit import Fit, as_sample
from stocklab.inference.results.sample import Sample, weighted_quantile
from stocklab.models.forecast.recruitment import SHAPES, WORDS
from stocklab.models.spawner_recruit import SpawnerRecruit
from stocklab.plots.style import COLOURS, DASHES, axes, plain, quantity_axis, year_axis

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
#: Where the last fan of the past on each axes ended: its quantity and year, its quantiles, and its colour.
_ENDS: WeakKeyDictionary[Axes, tuple[Any, Array, str]] = WeakKeyDictionary()
#: The axes that show a total biomass, which no projection goes on from.
_TOTALS: WeakSet[Axes] = WeakSet()


def catch(data: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the catches as bars."""
    ax, table = axes(ax), by_year(data)
    ax.bar(table.index, numeric(table, "catch"), color=COLOURS["grey"])
    quantity_axis(ax.yaxis, "catch", data)
    year_axis(ax)
    return ax


def index_axis(ax: Axes, data: pd.DataFrame, column: str) -> None:
    """Label the axes of an index through time."""
    units = getattr(data, "attrs", {}).get(f"{column}_units")
    ax.set_ylabel(plain((column[:1].upper() + column[1:]) + (f" ({units})" if units else "")))
    ax.set_ylim(0, 1.05 * ax.dataLim.y1)
    year_axis(ax)


def index(data: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the abundance index. Several are each divided by their mean, to share an axis."""
    ax, table = axes(ax), by_year(data)
    columns = index_columns(table) or [
        c for c in table.columns if c != "catch" and not str(c).endswith(("_cv", "_timing"))
    ]
    for column, marker in zip(columns, "osD^v<>" * len(columns), strict=False):
        values = numeric(table, column).dropna()
        ax.plot(values / values.mean() if len(columns) > 1 else values, marker=marker, label=plain(column))
    index_axis(ax, data, columns[0] if len(columns) == 1 else "Index, relative to its mean")
    if len(columns) > 1:
        ax.legend()
    return ax


def series(data: pd.DataFrame) -> tuple[Axes, Axes]:
    """Draw the catches above the index, on a new figure."""
    _, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6.4, 4.6), layout="constrained")
    catch(data, top).set_xlabel("")
    return top, index(data, bottom)


def shade(ax: Axes, x: pd.Index | Array, quantiles: Array, color: str) -> Array:
    """Draw the bands between the five `QUANTILES`, and return the median."""
    lowest, low, median, high, highest = quantiles
    for bottom, top in ((lowest, highest), (low, high)):
        ax.fill_between(x, bottom, top, color=color, alpha=0.2, linewidth=0)
    return median


def bands(
    ax: Axes, x: pd.Index | Array, values: Array, weights: Array, color: str, label: str | None
) -> Array:
    """Draw the median of draws in bands of 50% and 95%, and return those five quantiles."""
    q = np.apply_along_axis(weighted_quantile, 0, values, weights, QUANTILES)
    ax.plot(x, shade(ax, x, q, color), color=color, label=None if label is None else plain(label))
    return q


def among(
    ax: Axes, seen: Observations, name: str, expected: Array, weights: Array, label: str, marker: str = "o"
) -> None:
    """Draw a series as dots, among the bands of what is `expected` of all of them as (draw, series, year)."""
    known = np.isfinite(expected[0, i := seen.names.index(name)])
    bands(ax, seen.years[known], expected[:, i, known], weights, COLOURS["blue"], label)
    ax.plot(seen.years, np.exp(seen.logs[i]), marker, color=COLOURS["black"], label="Observed")


def fan(
    sample: Sample | Fit,
    name: str = "biomass",
    ax: Axes | None = None,
    *,
    color: str = COLOURS["blue"],
    label: str | None = None,
) -> Axes:
    """Draw a quantity through time: its median, in bands that hold 50% and 95% of the probability.

    For a posterior, `name` is "biomass", "depletion" or any quantity by year. For a projection, it is
    "biomass", "depletion" or "catch". Draw both on one axes to join the past to the future: after a VPA,
    as "ssb".
    """
    ax, sample = axes(ax), as_sample(sample)
    if name == "biomass" and "ssb_path" in sample and ax in _TOTALS:
        warn(
            "The projection is of spawning biomass, but the past is of all ages. Draw both as 'ssb'.",
            DataWarning,
        )
    elif name == "biomass" and "ssb" in sample:
        _TOTALS.add(ax)
    rows, weights = sample.representative()
    values, years = history_of(sample, name)
    q = bands(ax, years, values[rows], weights, color, label)
    if not isinstance(sample, Projection):
        _ENDS[ax] = (name, years[-1]), q[:, -1], color
    elif ax in _ENDS and _ENDS[ax][0] == (name, years[0] - 1):  # bridge the year of the last recorded catch
        _, end, before = _ENDS[ax]
        median = shade(ax, gap := np.array([years[0] - 1, years[0]]), np.c_[end, q[:, 0]], before)
        ax.add_collection(LineCollection([np.c_[gap, median]], colors=before))
    quantity_axis(ax.yaxis, name, sample.model.data)
    low, high = ax.dataLim.intervaly
    margin = 0.05 * (high - min(low, 0))
    ax.set_ylim(low - margin if low < 0 else 0, high + margin)
    year_axis(ax)
    if label is not None:
        ax.legend()
    return ax


def fit(result: Sample | Fit, ax: Axes | None = None, *, column: str | None = None) -> Axes:
    """Draw an index, and the model's estimate of it: the median, with 50% and 95% bands.

    The bands show uncertainty about q times biomass, so observations are expected to scatter beyond them.
    """
    result = as_sample(result, "plots.fit")
    seen, ax = observations_of(result.model, "plots.fit"), axes(ax)
    column = choice("index", column or seen.names[0], tuple(seen.names))
    rows, weights = result.representative()
    among(ax, seen, column, np.exp(seen.predict(result.draws, rows)[0]), weights, "Model")
    index_axis(ax, result.model.data, column)
    ax.legend()
    return ax


def _curve(result: Sample, rows: Array) -> tuple[pd.DataFrame, Callable[[Array], Array], str]:
    """Return the spawners and recruits, some draws' median curves as a function, and their name."""
    if isinstance(model := result.model, SpawnerRecruit):
        a, b = result["a"][rows, None], result["b"][rows, None]
        return model.data, lambda S: model.recruits(S, a, b), model.curve_name
    if not is_forecast(result) or "sr_top" not in result:
        raise TypeError(
            f"plots.recruitment needs a SpawnerRecruit model, not a {type(model).__name__}; or an "
            "sl.forecast with a curve."
        )
    plan, top, scale, sd = result.model.plan, *(result[f"sr_{x}"][rows, None] for x in ("top", "scale", "sd"))
    t, lag = plan.places("recruitment_years"), plan.future().lag
    t = t[t >= lag]
    pairs = {"spawners": result["ssb"][:, t - lag], "recruits": result["N"][:, t, 0]}
    shape, words = SHAPES[plan.recruitment], WORDS[plan.recruitment]
    data = pd.DataFrame({name: result.quantile(x, 0.5) for name, x in pairs.items()})
    return data, lambda S: top * shape(S / scale) * np.exp(-(sd**2) / 2), words[0].upper() + words[1:]


def recruitment(result: Sample | Fit, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw recruits against spawners, with the curve of a `SpawnerRecruit` or a `forecast`.

    Call it again to add another curve.
    """
    result = as_sample(result, "plots.recruitment")
    rows, weights = result.representative()
    (data, curves, name), ax = _curve(result, rows), axes(ax)
    S = np.linspace(0, 1.15 * data["spawners"].max(), 100)
    salmon = not is_forecast(result)  # whose recruits and spawners are counted alike
    if not (drawn := max(len(ax.lines) - 1 - salmon, 0)):
        ax.plot(data["spawners"], data["recruits"], "o", color=COLOURS["black"])
        if salmon:
            ax.plot(S, S, ":", color=COLOURS["grey"], label="Replacement")
        ax.set_ylim(0, 1.1 * data["recruits"].max())
    bands(ax, S, curves(S), weights, list(COLOURS.values())[drawn % len(COLOURS)], label or name)
    ax.lines[-1].set_linestyle(DASHES[drawn % len(DASHES)])
    quantity_axis(ax.xaxis, "spawners" if salmon else "ssb", data)
    quantity_axis(ax.yaxis, "recruits", data)
    ax.legend()
    return ax
