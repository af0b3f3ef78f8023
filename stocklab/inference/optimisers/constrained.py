"""The best fit that can be had while one quantity is held at a given value."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from stocklab._jit import Array
from stocklab.inference.optimisers.search import Search
from stocklab.inference.results.fit import Fit
from stocklab.inference.results.sample import find


@dataclass(frozen=True, eq=False)
class Point:
    """A point on a profile: the value held, the best log-likelihood there, and its parameters."""

    value: float
    loglik: float
    theta: Array
    u: Array
    at_bounds: tuple[str, ...]


class _Local(NamedTuple):
    """How far a point is below its neighbour and off the constraint, with the gradient of each."""

    loss: float
    miss: float
    loss_slope: Array
    miss_slope: Array


def _point(search: Search, value: float, loglik: float, u: Array) -> Point:
    held = tuple(name for name, side in zip(search.target.names, search.on_bounds(u), strict=True) if side)
    return Point(value, loglik, search.to_theta(u), u, held)


class HeldParameter:
    """Holds a parameter by fixing it, and maximises over the others."""

    def __init__(self, fit: Fit, name: str) -> None:
        self.place = list(fit.model.parameters).index(name)
        prior, value = fit.model.priors.get(name), fit.theta[self.place]
        self.range = (0.0, np.inf) if prior is None else (prior.low, prior.high)
        climbed = fit.quadratic.search.target.data  # which holds any correction that the fit made
        target = replace(fit.model.target(integrate=False), data=climbed)
        self.search = Search(target.holding(self.place, value))
        self.best = _point(self.search, value, -fit.nll, self.search.to_u(fit.theta[self.search.target.free]))

    def solve(self, value: float, near: Point, guess: Array) -> Point | None:
        """Return the best point at `value`, or None if no parameters are feasible there."""
        search = self.search.on(self.search.target.holding(self.place, value))
        if not (summit := search.polish(guess)).converged:
            summit = max(summit, search.refit(near.u), key=lambda s: s.height)
        return _point(search, value, summit.height, summit.u) if summit.height > -np.inf else None

    def recheck(self, point: Point) -> Point:
        """Look all over the other parameters for a higher ridge than the one followed."""
        search = self.search.on(self.search.target.holding(self.place, point.value))
        summit = search.explore(2, quiet=True)[0]
        better = summit.height > point.loglik + 1e-3
        return _point(search, point.value, summit.height, summit.u) if better else point


class HeldQuantity:
    """Holds a derived quantity by a constraint, with sequential quadratic programming."""

    range = (-np.inf, np.inf)

    def __init__(self, fit: Fit, name: str) -> None:
        self.model, self.name, q = fit.model, name, fit.quadratic
        self.search, slopes = q.search, q.slopes(self._quantity(q.stencil))
        if not slopes.any():
            raise ValueError(f"{name} does not change with the free parameters here, so it has no profile.")
        # Axes along which the likelihood falls equally fast: the optimiser's natural units.
        self.axes = np.hstack([q.root, q.flat, np.diag(300 * self.search.box.step)[:, q.held]])
        self.axes /= np.maximum(np.abs(self.axes[self.search.logged]).max(axis=0, initial=0), 1)
        self.unit = float(np.linalg.norm(slopes @ self.axes))
        self.best = _point(self.search, fit[name], -fit.nll, q.u)

    def _quantity(self, theta: Array) -> Array:
        derived = self.model.derive_one(theta, self.name) or self.model.derive(theta)
        found = {**derived, **self.model.split_theta(theta)}
        return find(found, self.model.labels, self.name)

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        """Return the log-likelihood and the quantity at each row of `u`."""
        if self.search.by_gradient:  # the other rows are tiny steps from the first
            (height,), (slope,) = self.search.slopes(u[:1])
            loglik = height + (u - u[0]) @ slope
        else:
            loglik = self.search.heights(u)
        quantity = np.full(len(u), np.nan)
        if (alive := loglik > -np.inf).any():
            quantity[alive] = self._quantity(self.search.to_theta(u[alive]))
        return loglik, quantity

    def solve(self, value: float, near: Point, guess: Array) -> Point | None:
        """Return the best point at `value`, or None if the constraint could not be met."""
        box, guess, d = self.search.box, self.search.box.clip(guess), len(guess)
        (height,), _ = self._evaluate(guess[None])
        start = guess if height > near.loglik - 3 else near.u
        unit = max(self.unit, abs(value - near.value))

        @functools.cache
        def local(*v: float) -> _Local:
            """Look at the point `v` along the axes, in one batch with the steps around it."""
            u = box.clip(start + self.axes @ v)
            up, down = (box.clip(u + s * np.diag(box.step / 10)) for s in (1, -1))
            loglik, quantity = self._evaluate(np.vstack([u, up, down]))
            both = np.array([near.loglik - loglik, (quantity - value) / unit])
            if not np.isfinite(both).all():  # over a cliff: a large loss sends the line search back
                return _Local(1e3, 10.0, np.zeros(d), np.zeros(d))
            here, above, below = np.split(both, [1, d + 1], axis=1)
            return _Local(*here.ravel(), *((above - below) / np.diag(up - down) @ self.axes))

        sides = np.vstack([self.axes, -self.axes])
        room = np.r_[start - box.low, box.high - start]
        sides, room = sides[np.isfinite(room)], room[np.isfinite(room)]
        size = np.abs(sides).max(axis=1, initial=1e-300)
        held = {"type": "eq", "fun": lambda v: local(*v).miss, "jac": lambda v: local(*v).miss_slope.copy()}
        inside = {"fun": lambda v: (room + sides @ v) / size, "jac": lambda v: sides / size[:, None]}
        found = optimize.minimize(
            lambda v: (local(*v).loss, local(*v).loss_slope.copy()),
            np.zeros(d),
            jac=True,
            method="SLSQP",
            constraints=[held, {"type": "ineq", **inside}] if len(room) else [held],
            options={"ftol": 1e-9, "maxiter": 80},
        )
        if abs((end := local(*found.x)).miss) > 1e-5 or not found.success:
            return None
        return _point(self.search, value, near.loglik - end.loss, box.clip(start + self.axes @ found.x))

    def recheck(self, point: Point) -> Point:
        """Try the same constraint from the overall best fit, in case that finds a higher ridge."""
        other = self.solve(point.value, replace(self.best, loglik=point.loglik), self.best.u)
        return other if other is not None and other.loglik > point.loglik + 1e-3 else point
