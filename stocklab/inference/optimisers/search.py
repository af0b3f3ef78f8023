"""Finding the highest point of a likelihood, or of a posterior density, within the priors' bounds."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from stocklab._fields import fields
from stocklab._jit import Array
from stocklab.inference.definition.target import Target
from stocklab.inference.optimisers.ascent import approach, ascend, gradients
from stocklab.inference.optimisers.newton import Box, newton
from stocklab.inference.results.sample import spread_evenly

_CANDIDATES = 300  # for each free parameter
_MOST_FOR_SIMPLEX = 12  # free parameters; with more, a gradient is used if there is one


@dataclass(frozen=True, eq=False)
class Summit:
    """Where a climb ended, in the search's own coordinates, with minus the Hessian there."""

    u: Array
    height: float
    converged: bool
    curvature: Array


class Search:
    """A target, in coordinates that make a search the same in any units: logs, for positive parameters."""

    def __init__(self, target: Target, with_priors: bool = False) -> None:
        self.target, priors = target, target.priors
        self.rows = np.array([p.row for p in priors]) if with_priors and priors else np.empty((0, 0))
        self.logged = np.array([p.low > 0 or p.logarithmic for p in priors], dtype=bool)
        self.bounds = np.array([[p.low for p in priors], [p.high for p in priors]]).reshape(2, -1)
        ends = self.to_u(self.bounds)
        low, high = np.where(self.logged, np.clip(ends, -300, 300), ends)
        # Stay a hair inside a bound of 0 or 1, where a log-likelihood is apt to be 0 * log(0).
        share = 1e-4 if target.costly else 1e-13  # Laplace's Hessian loses its digits as an SD nears 0
        hair = [0 if p.logarithmic or p.low > 0 else share * np.ptp(p.interval(0.9)) for p in priors]
        self.box = Box(low + hair, high - hair, self.logged, np.full(len(priors), 1e-4))
        large = target.start is not None or len(priors) > _MOST_FOR_SIMPLEX
        self.by_gradient = large and target.gradient is not None

    def on(self, target: Target) -> "Search":
        """Return this search for a target that differs only in its data or its fixed values."""
        new = copy.copy(self)
        new.target, new.box = target, self.box._replace(step=self.box.step.copy())
        return new

    def to_u(self, x: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logged, np.log(x), x)

    def to_x(self, u: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(np.where(self.logged, np.exp(u), u), *self.bounds)

    def to_theta(self, u: Array) -> Array:
        return self.target.expand(self.to_x(u))

    def on_bounds(self, u: Array) -> Array:
        """Return -1, 0 or 1 for each parameter: at its lower bound, inside, or at its upper."""
        near = 1e-3 * self.box.step
        return (u >= self.box.high - near).astype(int) - (u <= self.box.low + near)

    def heights(self, u: Array) -> Array:
        """Return the height at each row of `u`."""
        x = self.to_x(u)
        return self.target.loglik(x) + (self.target.log_prior(x) if len(self.rows) else 0)

    def slopes(self, u: Array) -> tuple[Array, Array]:
        """Return the height and its gradient at each row of `u`, from the target's own gradient."""
        heights, slopes = gradients(self.target, x := self.to_x(u), self.rows)
        return heights, slopes * np.where(self.logged, x, 1)

    @functools.cached_property
    def units(self) -> Array:
        """A large but sensible step in each coordinate."""
        widths = {prior: np.ptp(prior.interval(0.5)) / 2 for prior in set(self.target.priors)}
        return np.where(self.logged, 1.0, [widths[prior] for prior in self.target.priors])

    def _approach(self, start: Array, slope: float = 0.02, known: Sequence[Summit] = ()) -> Summit:
        """Climb without a Hessian. Only the best of several such climbs needs to be polished.

        A climb that comes close under a `known` summit is taken to end there.
        """

        def joined(u: Array, height: float) -> list[Summit]:
            return [s for s in known if 0 < s.height - height < 2 and (abs(s.u - u) < self.units / 5).all()]

        low, high = self.box.ends
        u, height = approach(self.slopes, self.box.clip(start), low, high, self.units, slope, joined)
        return (joined(u, height) or [Summit(u, height, False, np.full((len(u), len(u)), np.nan))])[0]

    def _finish(self, near: Summit) -> Summit:
        """Hold on its bound each parameter that does as well there, as an SD may; polish the rest."""
        ends, u, H = self.box.ends, near.u.copy(), np.zeros_like(near.curvature)
        inside = np.ones(len(u), dtype=bool)
        for side, j in np.argwhere(np.abs(ends - u) < 0.02 * self.units):
            (trial := u.copy())[j] = ends[side, j]
            if self.heights(trial[None])[0] > near.height - 1e-5:
                u, inside[j] = trial, False

        def slopes(rows: Array) -> tuple[Array, Array]:
            (whole := np.tile(u, (len(rows), 1)))[:, inside] = rows
            heights, found = self.slopes(whole)
            return heights, found[:, inside]

        low, high = ends[:, inside]
        u[inside], height, converged, H[np.ix_(inside, inside)] = ascend(
            slopes, u[inside], low, high, self.units[inside]
        )
        return Summit(u, height, converged, H)

    def _ascend(self, start: Array) -> Summit:
        low, high = self.box.ends
        if self.target.costly:
            summit = self._finish(self._approach(start, 1e-4))
        else:
            summit = Summit(*ascend(self.slopes, self.box.clip(start), low, high, self.units))
        with np.errstate(divide="ignore"):  # steps that suit the curvature, as `newton` leaves them
            self.box.step[:] = np.fmin(1e-3 / np.sqrt(np.abs(np.diag(summit.curvature))), 0.02 * self.units)
        return summit

    def _around(self, start: Array, n: int) -> list[Array]:
        """Return the model's own start, and feasible points scattered about it."""
        centre = self.to_u(start[self.target.free])
        offsets = np.column_stack([spread_evenly(n, j) - 0.5 for j in range(len(centre))]) * self.units
        offsets[:1] = 0
        shrunk = (centre + 0.5 ** np.arange(12)[:, None] * offset for offset in offsets)
        trials = (self.box.clip(u) for u in shrunk)
        found = (next((u for u in rows if np.isfinite(self.heights(u[None])[0])), None) for rows in trials)
        return [u for u in found if u is not None]

    def polish(self, start: Array) -> Summit:
        """Climb by Newton's method, which is quick and exact from close by."""
        if self.by_gradient:
            return self._ascend(start)
        t, box, u, H = self.target, np.array(self.box), self.box.clip(start), np.zeros((len(start),) * 2)
        height, converged = newton(t.kernel, t.data, t.theta, t.free, self.rows, box, u, H)
        self.box = fields(Box, box)  # with the steps that it tuned
        if not height < np.inf:
            t.fail(self.to_x(u))
        return Summit(u, height, converged, H)

    def climb(self, start: Array) -> Summit:
        """Climb by the simplex method, which copes with cliffs and kinks, and then polish."""
        t, theta = self.target, self.target.theta.copy()
        if not len(start) or self.by_gradient:
            return self.polish(start)
        widths = np.array([np.ptp(p.interval(0.5)) for p in t.priors])
        unit = np.where(self.logged, 1, np.minimum(widths, np.maximum(np.abs(start), 1e-3 * widths)))

        def depth(v: Array) -> float:
            theta[t.free] = x = np.exp(v * unit, where=self.logged, out=v * unit)
            if not (value := t.kernel(theta, t.data)) < np.inf:
                t.fail(x)
            return -value - (t.log_prior(np.clip(x, *self.bounds)[None])[0] if len(self.rows) else 0)

        def simplex(u: Array, **options: object) -> Array:
            bounds = optimize.Bounds(*self.box.ends / unit)
            found = optimize.minimize(depth, u / unit, method="Nelder-Mead", bounds=bounds, options=options)
            return found.x * unit

        inward = np.where(start - self.box.low < self.box.high - start, 0.1, -0.1)
        corners = np.vstack([start / unit, start / unit + np.diag(inward)])
        self.box.step[:] = 1e-4 * unit
        with np.errstate(all="ignore"):
            near = simplex(start, initial_simplex=corners, xatol=1e-3, fatol=1e-4, adaptive=len(start) > 3)
            if (summit := self.polish(near)).converged:
                return summit
            near = simplex(summit.u, xatol=1e-9, fatol=1e-10, maxfev=2000 * len(start))  # perhaps at a cliff
        return self.polish(near)

    def refit(self, start: Array) -> Summit:
        """Climb from a point that is probably near the summit."""
        if (summit := self.polish(start)).converged:
            return summit
        return self.climb(summit.u) if summit.height > -np.inf else self.explore(2, quiet=True)[0]

    def explore(self, starts: int, also: Array | None = None, quiet: bool = False) -> list[Summit]:
        """Climb from well-separated, promising points all over the priors. The highest comes first."""
        priors = self.target.priors
        if not priors:
            return [self.polish(np.empty(0))]
        if self.target.start is not None:
            if chosen := ([] if also is None else [also]) + self._around(self.target.start, starts):
                return self.climb_all(chosen)
            if not quiet:
                self.target.nowhere(self.target.start[None, self.target.free])
            return [self.polish(self.to_u(self.target.start[self.target.free]))]
        for n in (_CANDIDATES * len(priors), 20 * _CANDIDATES * len(priors)):
            p = np.column_stack([spread_evenly(n, j) for j in range(len(priors))])
            x = np.column_stack([prior.quantile(column) for prior, column in zip(priors, p.T, strict=True)])
            for j, prior in enumerate(priors):  # a wide flat range hides its small values: try those too
                if not prior.logarithmic and prior.low >= 0:
                    x[::3, j] = prior.quantile(1e-6 ** p[::3, j])
            u = self.box.clip(self.to_u(x))
            if np.isfinite(heights := self.heights(u)).any():
                break
        else:
            if quiet:
                return [Summit(u[0], -np.inf, False, np.zeros((len(priors),) * 2))]
            self.target.nowhere(x)
        chosen, ranks = [] if also is None else [also], u.argsort(axis=0).argsort(axis=0) / n
        for _ in range(starts):
            if heights[best := heights.argmax()] > -np.inf:
                chosen.append(u[best])
                heights[np.abs(ranks - ranks[best]).max(axis=1) < 0.5 / starts ** (1 / len(priors))] = -np.inf
        return self.climb_all(chosen)

    def climb_all(self, starts: list[Array]) -> list[Summit]:
        """Climb from each of these points. The highest summit comes first."""
        summits: list[Summit] = []
        for start in starts:
            if self.target.costly:  # the first usually wins, so it goes all the way while it knows the curve
                summits.append(self._approach(start, 0.02 if summits else 1e-4, summits))
            else:
                summits.append(self.climb(start))
        summits.sort(key=lambda s: -s.height - 1e-7 * s.converged)
        return [self.polish(summits[0].u), *summits[1:]]  # which leaves the steps tuned to the best
