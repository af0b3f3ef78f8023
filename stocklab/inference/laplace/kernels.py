"""Laplace's approximation for any recorded model, compiled.

With f(theta, u) the log density of the data and n random effects u, its highest point û, and H minus its
Hessian in u there,

    ln ∫ exp(f) du ≈ f(theta, û) - ½ ln det H + (n / 2) ln 2π.

The gradient in theta is exact, and needs H⁻¹ only where H is not zero (Kristensen et al. 2016).
"""

from typing import NamedTuple

import numpy as np

from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.inference.laplace.banded import cholesky, inverse_in_band, solve_lower, solve_upper
from stocklab.inference.recording.tape import replay

FOUND, IMPOSSIBLE, NO_SUMMIT = range(3)
_HOPELESS = 100.0  # a fall in the log density


class Problem(NamedTuple):
    """A model's packed data, by name. The random effects are numbered so that H is banded.

    Attributes
    ----------
    value, newton, weighted, cross
        The tape of f, and those of `LaplaceTapes`.
    order
        The model's own number for each random effect.
    width, column, below
        The width of the band, and where each element of H lies in it.
    guess, last
        Two places to start the search for û, in the model's order. `resume_from` leaves û in `last`.
    height, best, failures
        One number each, which `marginal_gradient` keeps: f at `last`; the highest approximation so far; and
        how often it has found no summit where one could matter. Parameters that collapse a stock often have
        none, but then f is hopelessly low.
    """

    value: Array
    newton: Array
    weighted: Array
    cross: Array
    order: Array
    width: int
    column: Array
    below: Array
    guess: Array
    last: Array
    height: Array
    best: Array
    failures: Array


class Peak(NamedTuple):
    """The end of a search for û."""

    outcome: int
    value: float  # the approximation, or minus infinity
    height: float  # f there
    x: Array  # theta, and then the random effects
    L: Array  # the factor of H
    culprit: int  # the effect at which H last failed to be positive definite, or -1


@kernel
def _factor(p: Problem, elements: Array, damping: float, L: Array) -> int:
    """Factor H, with its diagonal raised by so much `damping`. Return as `cholesky` does."""
    L[:] = 0
    for k in range(len(elements)):
        L[int(p.column[k]), int(p.below[k])] = elements[k]
    if damping:
        typical = np.abs(L[:, 0]).mean() + 1e-300
        for j in range(len(L)):
            L[j, 0] += damping * (abs(L[j, 0]) + 1e-3 * typical)
    diagonal = L[:, 0].copy()
    bad = cholesky(L)
    for j in range(len(L) if bad < 0 else 0):
        if L[j, 0] ** 2 < 1e-14 * diagonal[j]:  # zero, but for rounding
            return j
    return bad


@kernel
def _add(order: Array, step: Array, length: float, x: Array) -> Array:
    """Return `x` with its random effects moved along a `step`, which is in the band's order."""
    moved, first = x.copy(), len(x) - len(step)
    for j in range(len(step)):
        moved[first + int(order[j])] += length * step[j]
    return moved


@kernel
def _climb(p: Problem, theta: Array, start: Array) -> Peak:
    """Move the random effects from `start` to û, by Newton's method."""
    n, outcome, damping, before, culprit = len(start), NO_SUMMIT, 0.0, np.inf, -1
    x, L, step = np.concatenate((theta, start)), np.empty((n, p.width)), np.empty(n)
    found = replay(p.newton, x)
    for _ in range(200):
        f, slope, H = found[0], found[1 : 1 + n], found[1 + n :]
        if not np.isfinite(found.sum()):
            outcome = NO_SUMMIT if np.isfinite(f) else IMPOSSIBLE
            break
        bad = _factor(p, H, 0.0, L)
        if bad >= 0:
            culprit, damping = int(p.order[bad]), max(damping / 10, 1e-4)
            while _factor(p, H, damping, L) >= 0 and damping < 1e20:
                damping *= 10
        for j in range(n):
            step[j] = slope[int(p.order[j])]
        solve_lower(L, step)
        promised = np.sum(step**2)  # twice the gain, if f is a parabola
        if promised < (1e-19 if before == np.inf else 1e-13) or (promised < 1e-9 and promised > before / 10):
            outcome = FOUND if bad < 0 else NO_SUMMIT
            break
        solve_upper(L, step)
        length, before = 1.0, promised
        while length > 1e-10:
            trial = _add(p.order, step, length, x)
            found = replay(p.newton, trial)
            if promised < 1e-6 or found[0] > f + 1e-4 * length * promised:
                x = trial
                break
            length /= 3
        else:
            outcome = FOUND if bad < 0 and promised < 1e-4 else NO_SUMMIT
            break
    value = f - np.log(L[:, 0]).sum() + n / 2 * np.log(2 * np.pi) if outcome == FOUND else -np.inf
    return Peak(outcome, value, f, x, L, culprit)


@kernel
def summit(theta: Array, data: Array) -> Peak:
    """Search for û from where it last was; and from the guess too, if that may have found a false peak."""
    p = fields(Problem, data)
    peak = _climb(p, theta, p.last)
    if not peak.value > p.best[0] - _HOPELESS and (p.last != p.guess).any():
        other = _climb(p, theta, p.guess)
        if other.value >= peak.value:
            return other
    return peak


@kernel
def resume_from(peak: Peak, data: Array) -> None:
    """Let later searches begin at this û."""
    last = fields(Problem, data).last
    for j in range(len(last)):
        last[j] = peak.x[j - len(last)]


@kernel
def marginal_loglik(theta: Array, data: Array) -> float:
    """Return the approximation, or minus infinity where it does not exist."""
    return summit(theta, data).value


@kernel
def marginal_gradient(theta: Array, data: Array, out: Array) -> float:
    """As `marginal_loglik`, filling `out` with the gradient. It writes to `data`: give each thread a copy."""
    p, peak = fields(Problem, data), summit(theta, data)
    if peak.outcome != FOUND:
        p.failures[0] += peak.outcome == NO_SUMMIT and not peak.height < p.height[0] - _HOPELESS
        return peak.value
    p.best[0], p.height[0] = max(p.best[0], peak.value), peak.height
    resume_from(peak, data)
    S, weights = inverse_in_band(peak.L), np.empty(len(p.column))
    for k in range(len(weights)):
        weights[k] = S[int(p.column[k]), p.width - 1 + int(p.below[k])] * (2 if p.below[k] else 1)
    direct, v = replay(p.weighted, np.concatenate((peak.x, weights))), np.empty(len(S))
    for j in range(len(v)):  # û moves with theta, and H with it
        v[j] = direct[len(theta) + int(p.order[j])]
    solve_lower(peak.L, v)
    solve_upper(peak.L, v)
    through_u = replay(p.cross, _add(p.order, v, 1.0, np.concatenate((peak.x, np.zeros(len(v))))))
    for j in range(len(theta)):
        out[j] = direct[j] + through_u[j]
    return peak.value


@kernel
def displaced(data: Array, peak: Peak, z: Array) -> Array:
    """Return theta and û + L⁻ᵀ z, which is a draw from the approximation if z is N(0, 1)."""
    shift = z.copy()
    solve_upper(peak.L, shift)
    return _add(fields(Problem, data).order, shift, 1.0, peak.x)
