"""The posterior by direct search: prior times likelihood in every cell of a grid."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import whole
from stocklab._jit import Array, kernel
from stocklab._origin import remembered
from stocklab._running import run_blocks
from stocklab.errors import LikelihoodError, unknown, warn
from stocklab.inference.definition.base import BaseModel, check_assumptions, require_model
from stocklab.inference.definition.target import WIDEN, Target
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import spread_evenly
from stocklab.inference.samplers.axes import Axis, given_axis, spanning_axis

MOST_POINTS = 20_000_000
_POINTS, _POINTS_IN_PYTHON = {1: 2000, 2: 700, 3: 100, 4: 40}, {1: 2000, 2: 250, 3: 50, 4: 24}
_NEGLIGIBLE = 1e-9  # the most probability that is dropped with the points of no consequence
_ADJUSTMENTS = 8


@dataclass(frozen=True, eq=False, repr=False)
class GridPosterior(Posterior):
    """A `Posterior` whose draws are the cells of a grid, less those of negligible probability.

    Attributes
    ----------
    axes
        The axis of each free parameter, with its ``values`` and the ``edges`` of its cells.
    cells
        The probability of every cell, with an array axis for each parameter.
    """

    axes: Mapping[str, Axis] = field(default_factory=dict)
    cells: Array = field(default_factory=lambda: np.empty(0))

    def marginal(self, name: str) -> pd.Series:
        """Return the probability of each grid value of a parameter, summed over the other parameters."""
        if name not in self.axes:
            raise ValueError(unknown("axis of the grid", name, self.axes))
        values = pd.Index(self.axes[name].values, name=name)
        return pd.Series(_margin(self.cells, list(self.axes).index(name)), values, name="probability")


def _margin(cells: Array, axis: int) -> Array:
    return cells.sum(axis=tuple(i for i in range(cells.ndim) if i != axis))


@kernel
def _fill_in(out: Array, places: Array, values: Array, shape: Array, cells: Array) -> None:
    """Write each cell's parameters at these `places` of its row. `np.unravel_index` is much slower."""
    for i in range(len(cells)):
        rest = np.uint32(cells[i])  # which divides fastest
        for j in range(len(shape) - 1, 0, -1):
            size = np.uint32(shape[j])
            out[i, places[j]], rest = values[j, rest % size], np.uint32(rest // size)
        out[i, places[0]] = values[0, rest]


def _points(axes: list[Axis], cells: ArrayLike, target: Target | None = None) -> Array:
    """Return a row for each cell of the flattened grid: the free parameters, or all those of a `target`."""
    cells, shape = np.asarray(cells, dtype=np.int64), np.array([len(axis) for axis in axes], dtype=np.int64)
    values = np.array([np.resize(axis.values, shape.max()) for axis in axes])
    out = np.empty((len(cells), len(axes))) if target is None else np.tile(target.theta, (len(cells), 1))
    _fill_in(out, np.arange(len(axes)) if target is None else target.free, values, shape, cells)
    return out


def _probabilities(target: Target, axes: list[Axis]) -> tuple[Array, float]:
    """Return each cell's posterior probability, and the log of the sum that normalised them."""
    cells = functools.reduce(np.add.outer, [axis.log_prior for axis in axes], np.zeros(())).ravel()

    def fill(start: int, stop: int) -> None:
        block = cells[start:stop]
        possible = np.flatnonzero(block > -np.inf)
        loglik = target.block(_points(axes, start + possible))
        block[possible if len(possible) < len(block) else ...] += loglik

    run_blocks(fill, len(cells), "grid", target.compiled)
    best = int(cells.argmax())  # a NaN counts as the largest
    if (top := cells[best]) == -np.inf:
        first, last = map(target.describe, _points(axes, [0, len(cells) - 1]))
        raise LikelihoodError(
            "No point of the grid is feasible: the likelihood is zero everywhere from "
            f"{first} to {last}. " + WIDEN.format("the priors and the grid")
        )
    if not np.isfinite(top):
        target.fail(_points(axes, [best])[0])
    cells -= top  # so that the largest is exp(0), and nothing that matters underflows
    np.exp(np.maximum(cells, -200, out=cells), out=cells)
    cells *= cells > 1e-80
    cells /= (total := cells.sum())
    return cells.reshape([len(axis) for axis in axes]), float(top + np.log(total))


def _lay_out(target: Target, points: int | None, given: Mapping[str, ArrayLike]) -> list[Axis]:
    """Make an axis for each free parameter, unless the grid would be too big."""
    default = (_POINTS if target.compiled else _POINTS_IN_PYTHON).get(len(target.names), 30)
    count = whole("points", default if points is None else points, 2)
    settings = [given.get(name, count) for name in target.names]
    sizes = [
        np.size(x) if np.ndim(x) else whole(f"The number of grid points for {name}", x, 2)
        for name, x in zip(target.names, settings, strict=True)
    ]
    if math.prod(sizes) > MOST_POINTS:
        shape = " x ".join(f"{n:,}" for n in sizes[:6]) + (" x ..." if len(sizes) > 6 else "")
        raise ValueError(
            f"A grid of {shape} points is too big for memory: the limit is {MOST_POINTS:,}. Use fewer "
            "points, fix some parameters, or use SIR (sl.sir) or MCMC (sl.mcmc), which suit larger models."
        )
    return [
        given_axis(name, prior, x) if np.ndim(x) else spanning_axis(name, prior, n)
        for name, prior, x, n in zip(target.names, target.priors, settings, sizes, strict=True)
    ]


def _too_thin(cells: Array, axis: int) -> bool:
    """Whether a ridge runs between the grid's points: then odd and even cells disagree on the margin."""
    for other in set(range(cells.ndim)) - {axis}:
        if cells.shape[other] >= 4:
            odd, even = (_margin(cells[(slice(None),) * other + (slice(k, None, 2),)], axis) for k in (0, 1))
            if np.abs(odd - even).sum() > 0.4:
                return True
    return False


@remembered
def grid(
    model: BaseModel, /, points: int | None = None, *, check: bool = True, **axes: ArrayLike
) -> GridPosterior:
    """Compute the posterior on a grid. This suits up to three or four free parameters.

    Parameters
    ----------
    model
        Any model.
    points
        The number of values along each axis: by default 2000, 700, 100 or 40, for one to four parameters,
        and fewer for a function that numba cannot compile. An axis spans its prior, and widens or closes
        in if that does not cover the posterior well.
    check
        Whether to warn if the grid cuts off probability, or is too coarse.
    **axes
        For any parameter, its own number of points, or an array of the exact values to use.

    Returns
    -------
    GridPosterior
        No random numbers are used, so the result is always the same.

    Examples
    --------
    >>> sl.grid(model, r=500, K=np.linspace(2e6, 5e6, 301))
    """
    require_model(model, "grid")
    target = model.target(integrate=True)
    for name in axes.keys() - set(target.names):
        raise TypeError(unknown("free parameter", name, target.names))
    layout = _lay_out(target, points, axes)
    for attempt in range(_ADJUSTMENTS + 1):
        cells, log_total = _probabilities(target, layout)
        margins = [_margin(cells, j) for j in range(len(layout))]
        thin = [_too_thin(cells, j) for j in range(len(layout))]
        better = [axis.adjusted(margin, any(thin)) for axis, margin in zip(layout, margins, strict=True)]
        if attempt == _ADJUSTMENTS or all(new is old for new, old in zip(better, layout, strict=True)):
            break
        layout = better
    check_assumptions(model, check)
    if check:
        for axis, margin, ridge in zip(layout, margins, thin, strict=True):
            if problem := axis.problem(margin, ridge):
                warn(problem)
    kept = np.flatnonzero(cells.ravel() > _NEGLIGIBLE / cells.size)
    weights = cells.ravel()[kept]
    return GridPosterior(
        model,
        model.lazy_quantities(_points(layout, kept, target), functools.partial(spread_evenly, len(kept))),
        weights / weights.sum(),
        f"a grid of {' x '.join(f'{n:,}' for n in cells.shape)} points{model.traits().approximation}",
        {"log_marginal_likelihood": log_total},
        axes=dict(zip(target.names, layout, strict=True)),
        cells=cells,
    )
