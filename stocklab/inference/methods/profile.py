"""Likelihood profiles, and the intervals that they give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from stocklab._arguments import number, tails
from stocklab._display import Tabular, figures
from stocklab._jit import Array
from stocklab.errors import warn
from stocklab.inference.definition.base import BaseModel, check_assumptions
from stocklab.inference.methods.mle import fitted, maximise
from stocklab.inference.optimisers.constrained import HeldParameter, HeldQuantity, Point
from stocklab.inference.results.fit import Fit, as_sample, model_and_fit
from stocklab.inference.results.sample import find, scalars

Held = HeldParameter | HeldQuantity
_DEPTH = 3.4  # follow a profile down to this many standard errors: past the 99.9% interval


class Interval(NamedTuple):
    """The two ends of an interval. An end that the data leave open is infinite."""

    low: float
    high: float

    def __repr__(self) -> str:
        low, high = map(figures, self)
        if math.isinf(self.low):
            return "open at both ends" if math.isinf(self.high) else f"up to {high}, open below"
        return f"from {low}, open above" if math.isinf(self.high) else f"{low} to {high}"


class _Walk(NamedTuple):
    """Points outwards from the best fit; and whether they end at a cliff, where the likelihood is zero."""

    points: list[Point]
    cliff: bool


def _depth(held: Held, point: Point) -> float:
    """Return the fall in log-likelihood, as the equivalent number of standard errors."""
    return math.sqrt(2 * max(held.best.loglik - point.loglik, 0))


def _walk(held: Held, step: float, origin: Point | None = None) -> _Walk:
    """Follow the profile outwards in steps that suit its slope, to a depth of `_DEPTH`."""
    points, first = [origin or held.best], abs(step)
    limit = held.range[int(step > 0)]
    reach = 1e9 * max(abs(held.best.value), first)
    for _ in range(400):
        last, before = points[-1], points[max(len(points) - 2, 0)]
        if abs(last.value - limit) <= 1e-9 * first or abs(last.value) > reach:
            return _Walk(points, cliff=False)
        if _depth(held, last) > _DEPTH:
            if (higher := held.recheck(last)) is last:
                return _Walk(points, cliff=False)
            points[-1] = last = before = higher
        value = min(last.value + step, limit) if step > 0 else max(last.value + step, limit)
        if value == limit == 0:  # approach zero, where most models are undefined
            value = last.value / 4
        trend = (last.u - before.u) / (last.value - before.value) if last is not before else 0
        point = held.solve(value, last, last.u + trend * (value - last.value))
        change = math.inf if point is None else abs(_depth(held, point) - _depth(held, last))
        small = abs(value - last.value) < 1e-5 * min(first, abs(last.value) or first)
        if point is not None and (small or change < max(0.45, 0.2 * _depth(held, last))):
            points.append(point)
            step = (value - last.value) * min(2, max(0.2, 0.1 * _depth(held, last)) / max(change, 1e-9))
        elif small:
            break
        else:
            step = (value - last.value) / 3
    return _Walk(points, cliff=not points[-1].at_bounds and abs(step) < first)


def _side(held: Held, step: float, fit: Fit, name: str) -> _Walk:
    """Walk outwards from the best fit, and on from any other summit beyond that is nearly as high."""
    points, cliff = _walk(held, step)
    higher = False
    for i in range(len(points) - 2, 0, -1):  # where the walk stepped up onto another ridge, follow that back
        outer = points[i + 1]
        if higher or outer.loglik > points[i].loglik + 0.02:
            other = held.solve(points[i].value, outer, outer.u)
            higher = other is not None and other.loglik > points[i].loglik + 1e-3
            points[i] = other if other is not None and higher else points[i]
    close = np.array(fit.starts) > -fit.nll - _DEPTH**2 / 2
    thetas, heights = fit.model.complete(fit.summits[close], None), np.array(fit.starts)[close]
    values = find(fit.model.quantities(thetas), fit.model.labels, name)
    for i in np.argsort(values * step):
        if (values[i] - points[-1].value) * step > step**2:
            u = held.search.to_u(thetas[i, held.search.target.free])
            further, cliff = _walk(held, step, Point(values[i], heights[i], thetas[i], u, ()))
            points += further
    return _Walk(points, cliff)


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Tabular):
    """The best log-likelihood at each value of one quantity. Index it by name for the others along it.

    Attributes
    ----------
    name, values
        The quantity, and the values at which it was held, in order.
    nll
        The least negative log-likelihood at each.
    fit
        The overall best fit.
    """

    name: str
    values: Array
    nll: Array
    fit: Fit
    _draws: Mapping[str, Array]
    _held: Held
    _sides: tuple[_Walk, _Walk]

    def __getitem__(self, name: str) -> Array:
        return find(self._draws, self.fit.model.labels, name)

    @property
    def likelihood(self) -> Array:
        """The likelihood at each value, relative to the best."""
        return np.exp(self.fit.nll - self.nll)

    def _end(self, side: int, depth: float) -> float:
        held, (points, cliff) = self._held, self._sides[side]
        inside = [i for i, p in enumerate(points) if _depth(held, p) < depth]
        if len(inside) < (outer := inside[-1] + 1):
            warn(f"The profile of {self.name} has more than one peak, so its interval spans a gap. Plot it.")
        if outer == len(points):
            return points[-1].value if cliff else math.inf * (2 * side - 1)
        a, b = points[outer - 1], points[outer]
        tried = [b]

        def excess(value: float) -> float:
            share = (value - a.value) / (b.value - a.value)
            point = a if share == 0 else b if share == 1 else held.solve(value, a, a.u + share * (b.u - a.u))
            if point is None:
                return _depth(held, a) + share * (_depth(held, b) - _depth(held, a)) - depth
            tried.append(point)
            return _depth(held, point) - depth

        end = optimize.brentq(excess, a.value, b.value, xtol=1e-6 * abs(b.value - a.value))
        if limiting := min(tried, key=lambda point: abs(point.value - end)).at_bounds:
            warn(
                f"At the {('lower', 'upper')[side]} end of the interval for {self.name}, {limiting[0]} is on "
                "a bound of its prior. That end depends on the bound, and a wider one may leave it open."
            )
        return end

    def interval(self, level: float = 0.95) -> Interval:
        """Return the values whose log-likelihood is within half a chi-square quantile of the best.

        If the profile has not fallen that far when the parameters reach their bounds, that end is open,
        and is given as infinite.
        """
        if (depth := float(special.ndtri(tails(level)[1]))) > _DEPTH:
            raise ValueError(f"A profile gives intervals up to a level of 0.999, not {level}.")
        return Interval(self._end(0, depth), self._end(1, depth))

    def to_frame(self) -> pd.DataFrame:
        """Return the profile, with the other quantities along it."""
        others = {k: x for k, x in scalars(self.fit.model, self._draws).items() if k != self.name}
        columns = {"nll": self.nll, "likelihood": self.likelihood, **others}
        return pd.DataFrame(columns, pd.Index(self.values, name=self.name))

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        ends = {f"{p:.0%}": ["open" if math.isinf(x) else x for x in self.interval(p)] for p in (0.8, 0.95)}
        title = f"Likelihood profile of {self.name}"
        return title, pd.DataFrame(ends, ["low", "high"], dtype=object).T, list(self.fit.problems)


def _at(held: Held, known: list[Point], value: float) -> Point | None:
    """Walk to one value from the nearest point already found, and add it to those."""
    near = min(known, key=lambda p: abs(p.value - value))
    for parts in (1, 4, 16):
        point: Point | None = near
        for between in np.linspace(near.value, value, parts + 1)[1:]:
            point = point and held.solve(between, point, point.u)
        if point is not None:
            known.append(point)
            return point
    return None


def profile(model: BaseModel | Fit, name: str, values: ArrayLike | None = None) -> Profile:
    """Hold one quantity at each of a range of values, and maximise the likelihood over all else.

    Parameters
    ----------
    model
        Any model, or its fit from `mle`.
    name
        A parameter (one in closed form too), a derived quantity, or an element such as "biomass[1980]".
    values
        Where to hold it; those that no parameters can give are left out. By default the profile runs
        outwards until it has fallen well past the 99.9% interval, or the parameters reach their bounds.
        Intervals always come from that search, whatever `values` is.
    """
    model, fit = model_and_fit(model, "profile")
    if isinstance(model.parameters.get(name), float):
        raise ValueError(f"{name} is fixed, so it has no profile. Give it a prior to free it.")
    if fit is None:
        fit = fitted(model, *maximise(model, 5, None), "maximum likelihood")
        check_assumptions(model)
    as_sample(fit).scalar(name)
    if fit.latent_sd(name) > 0:
        warn(
            f"The parameters alone do not fix {name}, so its profile leaves out the process error and is too "
            "narrow. Use the fit's own interval, or sl.mcmc."
        )
    for _ in range(4):
        held = HeldParameter(fit, name) if name in model.parameters else HeldQuantity(fit, name)
        se, size = fit.se(name), abs(fit[name]) or 1.0
        step = 0.2 * se if 0 < se < np.inf else 0.01 * size
        below, above = _side(held, -step, fit, name), _side(held, step, fit, name)
        points = below.points[:0:-1] + above.points
        if (top := max(points, key=lambda p: p.loglik)).loglik < 1e-4 - fit.nll:
            break
        start = {n: x for n, x in zip(model.parameters, top.theta, strict=True) if n in model.priors}
        fit = fitted(model, *maximise(model, 0, start), "maximum likelihood")  # a higher summit was found
    if not fit.converged:
        warn(fit.problems[0])
    if values is not None:
        wanted = sorted({number("Each value", x) for x in np.ravel(values)}, key=lambda x: abs(x - fit[name]))
        found = [_at(held, points, x) for x in wanted if held.range[0] <= x <= held.range[1]]
        if not (points := sorted((p for p in found if p is not None), key=lambda p: p.value)):
            raise ValueError(f"No parameters within the priors' bounds give any of those values of {name}.")
    draws = model.quantities(np.array([p.theta for p in points]))
    held_at, nll = np.array([[p.value, -p.loglik] for p in points]).T
    return Profile(name, held_at, nll, fit, draws, held, (below, above))
