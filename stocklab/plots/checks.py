"""Pictures that check a model, and show the state of the stock."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from stocklab._arguments import choice
from stocklab.advice.forecast import Result
from stocklab.advice.needs import observations_of, with_forecast
from stocklab.advice.residuals import PredictiveCheck, check_residuals
from stocklab.advice.retrospective import Hindcast, Retrospective
from stocklab.advice.status import status
from stocklab.inference.results.fit import Fit, as_sample
from stocklab.inference.results.sample import Sample
from stocklab.plots.style import COLOURS, axes, plain, quantity_axis, year_axis
from stocklab.plots.trends import among, index_axis


def residuals(result: Sample | Fit, ax: Axes | None = None, *, column: str | None = None) -> Axes:
    """Draw one index's log residuals by year, with the runs test in the title."""
    observations_of(as_sample(result, "plots.residuals").model, "plots.residuals")
    ax, check = axes(ax), check_residuals(result)
    column = choice("index", column or check.table.index[0], tuple(check.table.index))
    z, test = check.residuals[column].dropna(), check.table.loc[column]
    ax.bar(z.index, z, color=np.where(z > 0, COLOURS["blue"], COLOURS["vermilion"]))
    ax.axhline(0, color=COLOURS["black"], linewidth=0.8)
    runs = f"{test['runs']:.0f} runs, {test['expected']:.1f} expected (p = {test['p']:.2g})"
    ax.set_title("Too few residuals for a runs test" if np.isnan(test["p"]) else runs)
    ax.set_ylabel("One-step-ahead residual (SDs)" if check.one_step_ahead else "ln(observed / predicted)")
    year_axis(ax)
    return ax


def predictive(
    check: PredictiveCheck, statistic: str | None = None, ax: Axes | None = None, *, column: str | None = None
) -> Axes:
    """Draw an index among the 50% and 95% bands of its replicates; or, if one is named, a `statistic`."""
    ax = axes(ax)
    if statistic is None and check.replicates is not None:
        series = observations_of(check.model, "This plot")
        column = choice("index", column or series.names[0], tuple(series.names))
        among(ax, series, column, check.replicates, np.ones(len(check.replicates)), "Replicates")
        index_axis(ax, check.model.data, column)
    else:
        name = choice("statistic", statistic or check.p.index[0], tuple(check.p.index))
        if np.isnan(check.p[name]):
            raise ValueError(f"{name!r} was not tested: there are too few data, or no replicate changes it.")
        ax.hist(check.replicated[name], 30, color=COLOURS["sky"], label="Replicates")
        ax.axvline(check.observed[name].mean(), color=COLOURS["black"], label="Observed")
        ax.set(xlabel=plain(name), ylabel="Number of replicates", title=f"p = {check.p[name]:.3f}")
    ax.legend()
    return ax


def retrospective(result: Retrospective, ax: Axes | None = None) -> Axes:
    """Draw the full fit in black and each peel in colour, with a dot at its last year."""
    ax, (full, *peels) = axes(ax), result.estimates.columns
    for year, colour in zip(peels, colormaps["viridis"](np.linspace(0.15, 0.85, len(peels))), strict=True):
        series = result.estimates[year].dropna()
        ax.plot(series, color=colour, linewidth=1.2, marker="o", markevery=[len(series) - 1])
    ax.plot(result.estimates[full], color=COLOURS["black"], label="All the data")
    title = "No Mohn's ρ" if np.isnan(result.rho) else f"Mohn's ρ = {result.rho:+.2f}"
    ax.set(title=title, ylim=(0, 1.05 * ax.dataLim.y1))
    quantity_axis(ax.yaxis, result.name, result.results[0].model.data)
    year_axis(ax)
    ax.legend()
    return ax


def hindcast(result: Hindcast, ax: Axes | None = None, *, column: str | None = None) -> Axes:
    """Draw an index, with the model's and the naive predictions of its last years."""
    ax, series = axes(ax), observations_of(result.model, "This plot")
    column = choice("index", column or result.mase.index[0], tuple(result.mase.index))
    guesses, seen = result.predictions.loc[column], np.exp(series.logs[series.names.index(column)])
    shown = series.years >= guesses.index[0] - len(guesses)
    ax.plot(series.years[shown], seen[shown], "o-", color=COLOURS["black"], linewidth=1, label="Observed")
    ax.plot(guesses["predicted"], "s", color=COLOURS["blue"], label="Model's prediction")
    ax.plot(guesses["naive"], "x", color=COLOURS["vermilion"], label="Last observation")
    ax.set_title(f"MASE = {result.mase[column]:.2f}")
    index_axis(ax, result.model.data, column)
    ax.legend(loc="lower center", ncols=3, fontsize="small", columnspacing=1)
    return ax


def kobe(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the median path of biomass against fishing, the last year's draws, and each quadrant's chance."""
    ax, sample = axes(ax), as_sample(with_forecast(result))
    found = status(sample)
    x, y = sample.quantile(found.biomass, 0.5), sample.quantile(found.fishing, 0.5)
    rows = sample.even_rows(500)
    cloud = found.biomass[rows, -1], found.fishing[rows, -1]
    right, top = (
        1.1 * max(2, path.max(), np.quantile(end, 0.98)) for path, end in zip((x, y), cloud, strict=True)
    )
    corners = {"neither": (1, 0, "green"), "overfishing only": (1, 1, "orange")}
    corners |= {"overfished only": (0, 0, "orange"), "both": (0, 1, "vermilion")}
    for name, (i, j, colour) in corners.items():
        across, up = (1, right) if i else (0, 1), (1, top) if j else (0, 1)
        ax.fill_between(across, *up, color=COLOURS[colour], alpha=0.18, linewidth=0)
        words = f"{name.capitalize()}: {found.probabilities[name]:.0%}"
        # An unfished stock starts in the bottom right corner, so that quadrant's words go at its top.
        height = 1 / top - 0.02 if name == "neither" else 0.02 + 0.96 * j
        place: dict = {"ha": ("left", "right")[i], "va": "top" if i or j else "bottom"}
        ax.text(0.02 + 0.96 * i, height, words, fontsize="small", transform=ax.transAxes, **place)
    ax.plot(*cloud, ".", color=COLOURS["blue"], alpha=0.3, markersize=3)
    ax.plot(x, y, ".-", color=COLOURS["black"], linewidth=1)
    hollow: dict = {"color": "white", "markeredgecolor": COLOURS["black"], "markersize": 8}
    for k, marker in ((0, "s"), (-1, "o")):
        ax.plot(x[k], y[k], marker, label=str(found.years[k]), **hollow)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    names = (f"{what} over its {found.reference} level" for what in ("Biomass", "Fishing"))
    ax.set(xlim=(0, right), ylim=(0, top), xlabel=next(names), ylabel=next(names))
    return ax
