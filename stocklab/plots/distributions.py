"""Pictures of a distribution, in one dimension or two."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from stocklab._jit import Array
from stocklab.inference.methods.grid import GridPosterior
from stocklab.inference.results.sample import Sample, weighted_quantile
from stocklab.plots.style import COLOURS, axes, plain, quantity_axis

_LEVELS = (0.95, 0.8, 0.5)


def _on_grid(sample: Sample, names: tuple[str, ...]) -> tuple[list[Array], Array, Array] | None:
    """As `_density`, from the margin of a grid, if the names are its axes."""
    if not isinstance(sample, GridPosterior) or not set(names) <= set(sample.axes):
        return None
    order = [list(sample.axes).index(name) for name in names]
    mass = np.einsum(sample.cells, list(range(sample.cells.ndim)), order)
    widths = np.meshgrid(*(np.diff(sample.axes[name].edges) for name in names), indexing="ij")
    size = np.prod(widths, axis=0)
    density = np.divide(mass, size, out=np.zeros_like(mass), where=size > 0)
    return [sample.axes[name].values for name in names], mass, density


def _smoothed(sample: Sample, names: tuple[str, ...]) -> tuple[list[Array], Array, Array]:
    """As `_density`, from a fine histogram of the draws blurred by a normal kernel."""
    x, w, bins = np.array([sample.scalar(name) for name in names]), sample.weights, 400 // len(names) ** 2
    ranges, blur = [], []
    for name, values in zip(names, x, strict=True):
        low, quarter, three_quarters, high = weighted_quantile(values, w, [2e-4, 0.25, 0.75, 1 - 2e-4])
        if not low < high:
            raise ValueError(f"{name} is {low:g} in every draw, so it has no distribution to show.")
        spread = min(sample.sd(values), (three_quarters - quarter) / 1.35 or np.inf)
        ranges.append((low, high))
        blur.append(0.9 * spread * np.sum(w**2) ** (1 / (4 + len(names))) * bins / (high - low))
    if len(names) == 2:  # a kernel as wide as the margins would smear a ridge
        blur = [b * max(1 - sample.correlation(*names) ** 2, 0.02) ** 0.25 for b in blur]
    mass, edges = np.histogramdd(x.T, bins, ranges, weights=w)
    size = np.prod([e[1] - e[0] for e in edges])
    return [(e[1:] + e[:-1]) / 2 for e in edges], mass, gaussian_filter(mass, blur) / size


def _density(sample: Sample, *names: str) -> tuple[list[Array], Array, Array]:
    """Return points along each axis, with the probability and the density at each."""
    return _on_grid(sample, names) or _smoothed(sample, names)


def _reach(mass: Array) -> slice:
    first, last = np.searchsorted(np.cumsum(mass) / mass.sum(), [2e-4, 1 - 2e-4])
    return slice(max(first - 1, 0), last + 2)


def marginal(
    sample: Sample,
    name: str,
    ax: Axes | None = None,
    *,
    prior: bool | Sample = False,
    level: float | None = None,
    scale: float | None = None,
    label: str | None = None,
    **style: Any,
) -> Axes:
    """Draw the distribution of one quantity. Call it again on the same axes to compare several.

    Parameters
    ----------
    sample
        A posterior, a projection or a bootstrap.
    name
        The quantity.
    prior
        True to draw the parameter's prior too. For a derived quantity, give the result of
        `stocklab.prior_predictive`, which shows the prior that the parameters' priors imply.
    level
        Shade the central interval that holds this probability.
    scale
        Divide the values by this, such as 1e3 for thousands.
    label, **style
        The curve's entry in the legend, and matplotlib's options for a line.
    """
    ax, unit = axes(ax), scale or 1
    (x,), mass, density = _density(sample, name)
    if isinstance(prior, Sample):
        (wide,), _, height = _density(prior, name)
        ax.plot(wide / unit, height * unit, "--", color=COLOURS["grey"], label="Prior")
        label = label or "Posterior"
    elif prior:
        if name not in sample.model.priors:
            raise ValueError(f"{name} has no prior of its own. Use prior=sl.prior_predictive(model).")
        belief, label = sample.model.priors[name], label or "Posterior"
        low, high = belief.interval(0.99)
        wide = np.linspace(min(low, x[_reach(mass)][0]), max(high, x[_reach(mass)][-1]), 400)
        ax.plot(wide / unit, belief.pdf(wide) * unit, "--", color=COLOURS["grey"], label="Prior")
    x, density = x[_reach(mass)], density[_reach(mass)]
    (line,) = ax.plot(x / unit, density * unit, label=None if label is None else plain(label), **style)
    if level is not None:
        inside = np.linspace(*sample.interval(name, level), 200)
        height = np.interp(inside, x, density) * unit
        ax.fill_between(inside / unit, height, color=line.get_color(), alpha=0.2, linewidth=0)
    quantity_axis(ax.xaxis, name, sample.model.data, scale)
    ax.set(ylabel="Probability density", yticks=[], ylim=(0, 1.05 * ax.dataLim.y1))
    if label is not None:
        ax.legend()
    return ax


def joint(sample: Sample, x: str, y: str, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw the smallest regions that hold 50%, 80% and 95% of the probability of two quantities."""
    ax = axes(ax)
    (across, up), mass, density = _density(sample, x, y)
    order = np.argsort(density, axis=None)[::-1]
    held = np.cumsum(mass.ravel()[order]) / mass.sum()
    heights = np.r_[density.ravel()[order][np.searchsorted(held, _LEVELS)], density.max()]
    heights *= 1 + 1e-9 * np.arange(-3, 1) + 1e-9  # contours must differ, even on a flat top
    shades = colormaps["Blues"]([0.3, 0.55, 0.85])
    i, j = _reach(mass.sum(axis=1)), _reach(mass.sum(axis=0))
    ax.contourf(across[i], up[j], density[i, j].T, heights, colors=shades)
    quantity_axis(ax.xaxis, x, sample.model.data)
    quantity_axis(ax.yaxis, y, sample.model.data)
    if legend:
        keys = [Patch(color=shade, label=f"{p:.0%}") for shade, p in zip(shades, _LEVELS, strict=True)]
        ax.legend(handles=keys[::-1], title="Probability inside")
    return ax
