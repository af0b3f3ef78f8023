"""Standard errors from the curvature at a summit."""

import functools

import numpy as np

from stocklab._jit import Array
from stocklab.inference.optimisers.search import Search, Summit

_FLAT = 2e-6  # an eigenvalue of the scaled curvature that cannot be told from zero
_MOST_TO_REMEASURE = 12  # parameters


class Quadratic:
    """The quadratic approximation at a summit. Parameters on a bound are held there.

    Attributes
    ----------
    root
        A matrix whose product with its transpose is the covariance, in the search's coordinates.
    flat
        In its columns, the directions in which the surface does not curve down.
    """

    def __init__(self, search: Search, summit: Summit) -> None:
        self.search, self.u, self.held = search, summit.u, search.on_bounds(summit.u) != 0
        inside, step = np.flatnonzero(~self.held), search.box.step
        H = summit.curvature[np.ix_(inside, inside)]
        self.known = bool(np.isfinite(H).all())
        H = H if self.known else np.zeros_like(H)
        scale = np.maximum(np.abs(np.diag(H)), 1e-8 / step[inside] ** 2) ** -0.5
        values, vectors = np.linalg.eigh(H * np.outer(scale, scale))
        axes = np.zeros((len(self.u), len(inside)))
        axes[inside] = scale[:, None] * vectors
        if self.known and 1 < len(inside) <= _MOST_TO_REMEASURE and values[0] < 1e-3:
            values, vectors, axes = self._remeasured(values, vectors, axes)
        curved = values > _FLAT
        self.root, self.flat = axes[:, curved] / np.sqrt(values[curved]), axes[:, ~curved]
        self.on_ridge = np.zeros(len(self.u), dtype=bool)
        self.on_ridge[inside] = np.abs(vectors[:, ~curved]).max(axis=1, initial=0) > 0.05

    def _remeasured(self, values: Array, vectors: Array, axes: Array) -> tuple[Array, Array, Array]:
        """Measure the curvature again along a thin ridge's own axes.

        Steps along the parameters all cross such a ridge, so its gentle curve is lost in their errors.
        """
        search, d = self.search, len(values)
        room = np.minimum(self.u - search.box.low, search.box.high - self.u)
        room = np.minimum(room / 3, np.where(search.logged, 1e-3, 1e3 * search.box.step))
        with np.errstate(divide="ignore"):
            limit = np.min(room[~self.held, None] / np.abs(axes[~self.held]), axis=0)
        lengths = np.minimum(3e-3 / np.sqrt(np.maximum(values, 1e-12)), limit)
        steps = (axes * lengths).T
        moves = np.array([a * steps[:, None] + b * steps for a in (1, -1) for b in (1, -1)]) / 2
        f = search.heights(self.u + moves.reshape(4 * d * d, -1)).reshape(4, d, d)
        if not np.isfinite(f).all():
            return values, vectors, axes
        up_up, up_down, down_up, down_down = f
        H = (up_down + down_up - up_up - down_down) / 9e-6  # about the identity, if the first was right
        again, turn = np.linalg.eigh(H)
        directions = vectors * lengths @ turn
        return again, directions / np.linalg.norm(directions, axis=0), steps.T @ turn / 3e-3

    @functools.cached_property
    def _steps(self) -> list[Array]:
        return [self.search.box.clip(self.u + sign * np.diag(self.search.box.step)) for sign in (1, -1)]

    @property
    def stencil(self) -> Array:
        """Rows of all the parameters: a step up in each, and then a step down."""
        return self.search.to_theta(np.vstack(self._steps))

    def slopes(self, values: Array) -> Array:
        """Turn a quantity's values on the `stencil` into its gradient, with the parameter last."""
        (above, below), (up, down) = np.split(values, 2), self._steps
        return np.moveaxis(above - below, 0, -1) / np.diag(up - down)

    def errors(self, values: Array) -> Array:
        """Return the delta-method standard error of a quantity, given its values on the `stencil`."""
        J = self.slopes(values)
        se = np.sqrt(np.sum((J @ self.root) ** 2, axis=-1))
        negligible = 1e-3 * (np.abs(J) @ np.abs(self.flat)) + 1e-3 * se[..., None]
        se = np.where((np.abs(J @ self.flat) > negligible).any(axis=-1), np.inf, se)
        stuck = (se == 0) & (J[..., self.held] != 0).any(axis=-1)
        return np.where(stuck | (not self.known), np.nan, se)
