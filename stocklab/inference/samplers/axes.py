"""One axis of a grid: where its points lie, and whether they cover the posterior."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stocklab._jit import Array
from stocklab.inference.distributions.prior import Prior

_TAIL = 1e-7  # the probability left beyond an axis that the grid chooses for itself
_EDGE = 2e-3  # an end is cut off if its density is over this fraction of the peak


@dataclass(frozen=True, eq=False)
class Axis:
    """The `values` of one parameter, each standing for the cell between two `edges`."""

    name: str
    prior: Prior
    values: Array
    edges: Array
    movable: bool

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def log_prior(self) -> Array:
        """The log of each cell's prior probability: density times width."""
        with np.errstate(divide="ignore", invalid="ignore"):
            result = self.prior.logpdf(self.values) + np.log(np.diff(self.edges))
            # A density may be infinite at a bound, as a beta's can. There the cell's area is used.
            if (pole := ~(result < np.inf)).any():
                result[pole] = np.log(np.diff(self.prior.cdf(self.edges))[pole])
        return result

    def _cut_ends(self, margin: Array) -> tuple[bool, bool]:
        """At each end, whether the posterior is still substantial although the prior goes on."""
        scale = np.log(self.edges) if self.prior.logarithmic and self.edges[0] > 0 else self.edges
        width = np.diff(scale)
        density = np.divide(margin, width, out=np.zeros(len(self)), where=width > 0)
        high = density[[0, -1]] > _EDGE * density.max()
        below, above = self.edges[0] > self.prior.low, self.edges[-1] < self.prior.high
        return bool(high[0] and below), bool(high[1] and above)

    def adjusted(self, margin: Array, thin: bool) -> "Axis":
        """Return a wider axis if this one cuts the posterior, a narrower if most is wasted, or itself."""
        if not self.movable:
            return self
        low, high = self.edges[[0, -1]]
        if any(cut := self._cut_ends(margin)):
            if self.prior.logarithmic:
                wider = low * (low / high), high * (high / low)
            else:
                wider = low - (high - low), high + (high - low)
            low, high = np.where(cut, wider, (low, high))
        else:
            first, last = np.searchsorted(np.cumsum(margin), [_TAIL, 1 - _TAIL])
            first, stop = max(first - 2, 0), min(last + 3, len(self))
            coarse = thin or 1 / np.sum(margin**2) < len(self) / 12
            if not coarse or stop - first > 0.6 * len(self):
                return self
            low, high = self.edges[[first, stop]]
        low, high = max(low, self.prior.low), min(high, self.prior.high)
        return spanning_axis(self.name, self.prior, len(self), (low, high))

    def problem(self, margin: Array, thin: bool) -> str | None:
        """Say what is wrong with this axis, given the posterior probability along it."""
        cut = self._cut_ends(margin)
        if ends := [f"{x:g}" for x, bad in zip(self.values[[0, -1]], cut, strict=True) if bad]:
            return (
                f"The edge of the grid cuts off probability at {self.name} = {' and '.join(ends)}: the "
                f"posterior has not died away there, and the prior goes on. Widen the grid for {self.name}."
            )
        if not thin and margin.max() <= 0.5:
            return None
        ridge = "the posterior is a ridge thinner than its cells"
        cause = ridge if thin else "one value holds over half of the probability"
        cure = "Use more points, a narrower range, or sl.mcmc."
        return f"The grid is too coarse for {self.name}: {cause}. {cure}"


def spanning_axis(name: str, prior: Prior, n: int, span: tuple[float, float] | None = None) -> Axis:
    """Divide `span`, or else the prior's range, into `n` equal cells: on a log scale if the prior is."""
    if span is None:
        low, high = prior.quantile([_TAIL, 1 - _TAIL])
        has_floor = prior.low > (0 if prior.logarithmic else -np.inf)
        low = prior.low if has_floor else max(low, 1e-30) if prior.logarithmic else low
        span = low, prior.high if prior.high < np.inf else min(high, 1e30)
    marks = (np.geomspace if prior.logarithmic else np.linspace)(*span, 2 * n + 1)
    return Axis(name, prior, marks[1::2].copy(), marks[::2].copy(), movable=True)


def given_axis(name: str, prior: Prior, given: ArrayLike) -> Axis:
    """Make an axis from the user's own values. Each cell reaches halfway to its neighbours."""
    values = np.asarray(given, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all() or len(values := np.unique(values)) < 2:
        raise ValueError(f"The grid for {name} must be a list of at least two different, finite values.")
    if not np.any((values >= prior.low) & (values <= prior.high)):
        raise ValueError(
            f"No point of the grid is feasible: {name} runs from {values[0]:g} to {values[-1]:g}, all "
            f"outside its prior, {prior.name}. Move the grid, or check its units."
        )
    beyond = np.r_[2 * values[0] - values[1], values, 2 * values[-1] - values[-2]]
    edges = (beyond[1:] + beyond[:-1]) / 2
    # If the next value would lie outside the prior, the last cell inside runs right up to its bound.
    edges[beyond[:-1] < prior.low] = prior.low
    edges[beyond[1:] > prior.high] = prior.high
    slack = 1e-6 * (values[-1] - values[0])
    edges[0] = prior.low if beyond[0] <= prior.low + slack else edges[0]
    edges[-1] = prior.high if beyond[-1] >= prior.high - slack else edges[-1]
    return Axis(name, prior, values, np.clip(edges, prior.low, prior.high), movable=False)
