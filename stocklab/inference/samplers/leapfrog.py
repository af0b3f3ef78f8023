"""The moves of Hamiltonian Monte Carlo, compiled. `hmc` tunes them.

The chain moves in y, where z = centre + root y, so that the metric is the identity. A model may ask for more:

- Rotation. Between kicks the point follows the exact orbit of a standard normal, and the kicks supply only
  the difference from that. A nearly normal posterior then allows much longer steps.
- Retries. A path that fails is followed again with steps a quarter as long. The move stays reversible
  because it is refused unless the longer steps also fail on the way back.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable

from stocklab._elementwise import copy_rows
from stocklab._fields import fields, floats
from stocklab._jit import GRADIENT, INDICES, INT, MATRIX, RNG, VECTOR, Array, Kernel, driver, kernel
from stocklab.inference.definition.density import constrain
from stocklab.inference.samplers.steps import leap, steered

#: A chain's settings and running totals. `gain` is 0 after warm-up; `rate` is the acceptance sought.
STATE = floats("step length gain rate rotate retries paths accepted leaps log_steps")
_MOST_LEAPS = 256
_BEST_ARC, _WIDEST_TURN = 1.8, 1.3  # in radians, of a rotating path and of one of its steps
_RETRY, _DIVERGED = 20.0, 1000.0  # errors in the energy


class Landscape(NamedTuple):
    """A `Density` and a metric, as arrays. `root` is a lower triangular root of the covariance of z."""

    data: Array
    theta: Array
    free: Array
    table: Array
    centre: Array
    root: Array
    root_t: Array  # its transpose
    by_theta: Array  # scratch: the log-likelihood's gradient
    dx: Array  # scratch: each free parameter's derivative by its z
    kept: Array  # the places in theta that make a draw; or none, for z


class _Point(NamedTuple):
    y: Array
    z: Array
    slope: Array  # of the log density, by z
    force: Array  # the same, by y
    velocity: Array


_ROWS = len(_Point._fields)
_LANDSCAPE = numba.types.NamedTuple(
    (VECTOR, VECTOR, INDICES, MATRIX, VECTOR, MATRIX, MATRIX, VECTOR, VECTOR, INDICES), Landscape
)


@register_jitable(_nrt=False, forceinline=True)
def _copy(source: Array, out: Array) -> None:
    for j in range(len(source)):
        out[j] = source[j]


@kernel(fastmath=True, _nrt=False)
def _add_product(vector: Array, triangle: Array, upper: bool, out: Array) -> None:
    """Add `vector` times a triangular matrix to `out`. Four rows at a time keep the processor busy."""
    d = len(out)
    for k in range(0, d - 3, 4):
        a, b, c, e = vector[k], vector[k + 1], vector[k + 2], vector[k + 3]
        first, second, third, fourth = triangle[k], triangle[k + 1], triangle[k + 2], triangle[k + 3]
        for j in range(np.uint64(k if upper else 0), np.uint64(d if upper else k + 4)):
            out[j] += a * first[j] + b * second[j] + c * third[j] + e * fourth[j]
    for k in range(d - d % 4, d):
        a, first = vector[k], triangle[k]
        for j in range(np.uint64(k if upper else 0), np.uint64(d)):
            out[j] += a * first[j]


@register_jitable(_nrt=False, forceinline=True)
def height_and_slope(gradient: Kernel, land: Landscape, z: Array, g: Array) -> float:
    """Return the log posterior density of `z`, and fill `g` with its gradient by the chain rule."""
    theta, free, table, dx, total = land.theta, land.free, land.table, land.dx, 0.0
    for j in range(len(table)):
        theta[free[j]], dx[j], prior, g[j] = constrain(z[j], table[j])
        total += prior
    if not total > -np.inf:
        return -np.inf
    for j in range(len(table), len(z)):  # an unsigned index spares numba its test for a negative one
        theta[np.uint64(free[j])] = z[j]
    total += gradient(theta, land.data, land.by_theta)
    for j in range(len(table)):
        g[j] += land.by_theta[free[j]] * dx[j]
    for j in range(len(table), len(z)):
        g[j] = land.by_theta[np.uint64(free[j])]
    return total


@register_jitable(_nrt=False)
def _visit(gradient: Kernel, land: Landscape, point: Array) -> float:
    """Fill in the rest of a point from its y, and return the log density there."""
    y, z, slope, force, _ = fields(_Point, point)
    for j in range(len(z)):
        z[j], force[j] = land.centre[j], 0.0
    _add_product(y, land.root_t, True, z)
    height = height_and_slope(gradient, land, z, slope)
    _add_product(slope, land.root, False, force)
    return height


@register_jitable(_nrt=False, forceinline=True)
def _keep(land: Landscape, point: Array) -> None:
    """Replace the z of the point last visited, which a path does not need, with what is kept of it."""
    z = fields(_Point, point).z
    for j in range(len(land.kept)):
        z[j] = land.theta[np.uint64(land.kept[j])]


@register_jitable(forceinline=True)
def plan(state: Any, rng: np.random.Generator) -> tuple[float, int]:
    """Draw the step of a path, and its number of leaps."""
    step = state.step * (0.7 + 0.5 * rng.random())
    if state.rotate:
        # Just past a quarter of the orbit is best. A longer path must vary widely: after half an orbit, a
        # normal point is as far out as it began.
        length = _BEST_ARC + 2 * (state.length - _BEST_ARC) * rng.random()
        leaps = int(length / step) + 1
        return length / leaps, min(leaps, _MOST_LEAPS)
    leaps = int(state.length * (0.6 + 0.8 * rng.random()) / step + 0.5 + 0.5 * rng.random())
    return step, max(min(leaps, _MOST_LEAPS), 1)


@register_jitable(_nrt=False)
def _leapfrog(
    gradient: Kernel, land: Landscape, state: Any, point: Array, height: float, step: float, leaps: int
) -> tuple[float, float]:
    """Move a `point`, whose log density is `height`, along its path.

    Return the log density at the end, and the error in the energy: so far, if it met an impossible point.
    """
    y, _, _, force, velocity = fields(_Point, point)
    cos, sin = (np.cos(step), np.sin(step)) if state.rotate else (1.0, step)
    half_kick, error = sin / (1 + cos), 0.0
    for i in range(leaps):
        error += leap(y, velocity, force, 2 * half_kick if i else half_kick, state.rotate, cos, sin)
        new = _visit(gradient, land, point)
        state.leaps += 1
        if not np.isfinite(new):
            return new, error
        height, error = new, error + height - new
    return height, error + leap(y, velocity, force, half_kick, state.rotate, 1.0, 0.0)


@driver(GRADIENT, _LANDSCAPE, VECTOR, numba.from_dtype(STATE), RNG, INT, MATRIX, MATRIX, VECTOR)
def hamiltonian(
    gradient: Kernel,
    land: Landscape,
    y: Array,
    state: Any,
    rng: np.random.Generator,
    thin: int,
    out: Array,
    slopes: Array,
    diverged: Array,
) -> bool:
    """Move `y` on, and keep every `thin`-th z in `out`. Return False, at that point, on meeting a NaN."""
    d, retries = len(y), int(state.retries)
    here, there, back = np.zeros((_ROWS, d)), np.zeros((_ROWS, d)), np.zeros((_ROWS, d))
    _copy(y, fields(_Point, here).y)
    height = _visit(gradient, land, here)
    _keep(land, here)
    for i in range(len(out)):
        for _ in range(thin):
            (step, leaps), velocity = plan(state, rng), fields(_Point, here).velocity
            for j in range(d):
                velocity[j] = rng.standard_normal()
            for tries in range(retries + 1):
                finer = 1 << 2 * tries
                copy_rows(here, there, 0, len(here))
                proposed, error = _leapfrog(gradient, land, state, there, height, step / finer, leaps * finer)
                if error < _RETRY:
                    break
            _keep(land, there)
            chance = np.exp(min(-error, 0.0)) if np.isfinite(proposed) and error < np.inf else 0.0
            if not error < (_DIVERGED if np.isfinite(proposed) else _DIVERGED / 10):
                diverged[i] += 1  # otherwise the path was sound, even if it ran into a wall
            elif not proposed < np.inf and not state.gain:
                _copy(fields(_Point, there).y, y)
                return False
            if not state.gain:  # the way back must need just as many tries
                chance = 0.0 if tries < retries and error <= -_RETRY else chance
                for earlier in range(tries if chance else 0):
                    finer = 1 << 2 * earlier
                    copy_rows(there, back, 0, len(there))
                    _, error = _leapfrog(gradient, land, state, back, proposed, -step / finer, leaps * finer)
                    chance = 0.0 if error < _RETRY else chance
            if rng.random() < chance:
                height, here, there = proposed, there, here
            state.paths += 1
            state.accepted += chance
            if state.gain:  # in warm-up, steer the acceptance rate of the first try
                miss = (0.0 if tries else chance) - state.rate
                state.step = steered(state.step, state.gain, miss, (state.paths + 1) ** 0.6)
                state.step = min(state.step, _WIDEST_TURN) if state.rotate else state.step
                state.log_steps += np.log(state.step)
        _copy(fields(_Point, here).z, out[i])
        if len(slopes):
            _copy(fields(_Point, here).slope, slopes[i])
    _copy(fields(_Point, here).y, y)
    return True
