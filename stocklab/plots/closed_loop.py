"""Pictures of a closed-loop evaluation."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from stocklab._arguments import choice, whole
from stocklab.advice.closed_loop.results import Evaluation
from stocklab.plots.style import COLOURS, DASHES, axes, plain, quantity_axis, year_axis
from stocklab.plots.trends import QUANTILES, shade


def trade_off(
    result: Evaluation,
    x: str = "catch",
    y: str = "risk",
    ax: Axes | None = None,
    *,
    model: str | None = None,
    acceptable: float | None = None,
) -> Axes:
    """Draw two scores of each procedure against each other, with bars of two Monte Carlo errors.

    The scores are those of the summary: overall, or in one operating `model`. A line marks the `acceptable`
    value of `y`, if one is given.
    """
    ax, table = axes(ax), result.summary(each=model is not None)
    if model is not None:
        table = table.xs(choice("model", model, tuple(result.weights.index)), level=1)
    x, y = (choice("score", name, ("risk", "catch", "variability", result.risk_of)) for name in (x, y))
    for (name, row), marker in zip(table.iterrows(), itertools.cycle("osD^v<>PX")):
        errors = 2 * row[f"{y} se"], 2 * row[f"{x} se"]
        ax.errorbar(row[x], row[y], *errors, marker=marker, linestyle="", elinewidth=1, label=plain(name))
    if acceptable is not None:
        ax.axhline(acceptable, color=COLOURS["black"], linestyle=":", linewidth=1)
    for axis, name in ((ax.xaxis, x), (ax.yaxis, y)):
        if name in ("risk", "variability"):
            axis.set_major_formatter(lambda share, _: f"{100 * share:g}")
            axis.set_label_text("Risk (%)" if name == "risk" else "Yearly change in catch (%)")
        else:
            quantity_axis(axis, name, next(iter(result.runs.values())).future.model.data)
    ax.legend(frameon=True)  # or its markers could be taken for results
    return ax


def worms(
    result: Evaluation,
    name: str = "depletion",
    ax: Axes | None = None,
    *,
    procedure: str | None = None,
    model: str | None = None,
    count: int = 3,
) -> Axes:
    """Draw a few single futures of "depletion", "biomass" or "catch", over bands of 50% and 95%.

    They are spread from poor to good, by the stock's growth under the first procedure. The same replicates
    are drawn for every procedure, so they meet the same luck. A dotted line is the limit.
    """
    ax, future = axes(ax), result.future(procedure, model)
    values, years = future.by_year(choice("quantity", name, ("depletion", "biomass", "catch")))
    median = shade(ax, years, np.quantile(values, QUANTILES, axis=0), COLOURS["grey"])
    ax.plot(years, median, color=COLOURS["grey"])
    order, count = result.future(result.procedures[0], model)["change"].argsort(), whole("count", count)
    rows = order[(2 * np.arange(count) + 1) * len(order) // (2 * count)]
    looks = zip(itertools.cycle(list(COLOURS.values())[:5]), itertools.cycle(DASHES[:3]))
    for row, (colour, dashes) in zip(values[rows], looks, strict=False):
        ax.plot(years, row, color=colour, linestyle=dashes, linewidth=1.2)
    if name == result.risk_of:
        ax.axhline(result.limit, color=COLOURS["black"], linestyle=":", linewidth=1)
    ax.set_ylim(bottom=0)
    quantity_axis(ax.yaxis, name, future.model.data)
    year_axis(ax)
    return ax
