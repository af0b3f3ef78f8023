"""Adaptive Metropolis: a random walk that learns the posterior's shape during warm-up.

A walk is slow along a curved ridge. So each step is followed by a jump, proposed from a mixture of t's that
was fitted to the posterior beforehand. The walk in turn keeps a chain moving where the mixture is thin.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.random import Generator

from stocklab._fields import blank, floats
from stocklab._jit import CUBE, INDICES, INT, LOGLIK, MATRIX, RNG, VECTOR, Array, Kernel, driver
from stocklab.inference.definition.density import Density, log_posterior
from stocklab.inference.samplers.chains import Chain, ChainResult, Pace, Settings, thinning, windows
from stocklab.inference.samplers.mixture import Mixture, degrees, mixture_density
from stocklab.inference.samplers.steps import steered

#: A chain's height, settings and totals. `gain` is 0 after warm-up; `rate` is the acceptance sought.
_STATE = floats("height scale gain rate jumping steps walked jumped")


class _Ground(NamedTuple):
    """A `Density`, and the `Mixture` that proposes the jumps, as arrays."""

    data: Array
    theta: Array
    free: Array
    table: Array
    roots: Array
    shares: Array
    centres: Array
    inverses: Array
    peaks: Array


_GROUND = numba.types.NamedTuple(
    (VECTOR, VECTOR, INDICES, MATRIX, CUBE, VECTOR, MATRIX, CUBE, VECTOR), _Ground
)


@register_jitable
def _propose(origin: Array, size: float, root: Array, rng: Generator, new: Array) -> None:
    """Set `new` to `origin` plus `size` times a normal draw whose covariance is root times its transpose."""
    for j in range(len(new)):
        new[j] = origin[j]
    for k in range(root.shape[1]):
        noise = size * rng.standard_normal()
        for j in range(len(new)):
            new[j] += root[j, k] * noise


@driver(LOGLIK, _GROUND, VECTOR, MATRIX, numba.from_dtype(_STATE), RNG, INT, MATRIX)
def metropolis(
    loglik: Kernel, ground: _Ground, z: Array, root: Array, state: Any, rng: Generator, thin: int, out: Array
) -> bool:
    """Move `z` on, and keep every `thin`-th point in `out`. Return False, at that point, on meeting a NaN."""
    data, theta, free, table, roots, shares, centres, inverses, peaks = ground
    new, height, nu = z.copy(), state.height, degrees(len(z))
    for i in range(len(out)):
        for step in range(thin * (2 if state.jumping else 1)):
            jump, correction = state.jumping and step % 2 == 1, 0.0
            if jump:  # not symmetric, so Hastings' correction is needed
                c, pick = 0, rng.random()
                while c < len(shares) - 1 and pick > shares[c]:
                    c, pick = c + 1, pick - shares[c]
                _propose(centres[c], np.sqrt(nu / rng.chisquare(nu)), roots[c], rng, new)
                here = mixture_density(z, centres, inverses, peaks)
                there = mixture_density(new, centres, inverses, peaks)
                correction = np.log(here / max(there, 1e-300))
            else:
                _propose(z, state.scale, root, rng, new)
            proposed = log_posterior(loglik, data, theta, free, table, new)
            accepted = not proposed - height + correction < -rng.standard_exponential()
            if accepted:
                height = state.height = proposed
                for j in range(len(z)):
                    z[j] = new[j]
                if not height < np.inf:
                    return False
            if jump:
                state.jumped += accepted
            else:
                state.walked += accepted
                state.steps += 1
                if state.gain:  # in warm-up, steer the acceptance rate
                    miss = accepted - state.rate
                    state.scale = steered(state.scale, state.gain, miss, np.sqrt(state.steps))
        for j in range(len(z)):
            out[i, j] = z[j]
    return True


def metropolis_chain(density: Density, jumps: Mixture | None, rng: Generator, settings: Settings) -> Chain:
    """Run one chain, and return its draws of the free parameters."""
    t, z, spreads = density.target, density.start(rng).copy(), density.spreads()
    d, pace, state = len(z), Pace(), blank(_STATE)
    state.height = np.sum(density.parts(z[None]))
    mix = jumps or Mixture(z[None].copy(), np.eye(d)[None], np.ones(1))  # the second is never used
    ground = _Ground(t.data, t.theta.copy(), t.free, density.table, mix.roots, mix.shares, *mix.arrays)

    def run(root: Array, out: Array, thin: int = 1) -> Iterator[float]:
        """Fill `out` with draws, yielding the fraction done."""
        state.steps = state.walked = state.jumped = 0
        for block in pace(len(out), thin):
            if not metropolis(t.kernel, ground, z, root, state, rng, thin, out[block]):
                t.fail(density.to_x(z[None])[0])
            yield block.stop / len(out)

    # First one parameter at a time, which finds the scale of each however different they are.
    for j in np.tile(np.arange(d), 3):
        state.scale, state.gain, state.rate = spreads[j], 4, 0.44
        yield from (0.0 for _ in run(np.eye(d)[:, [j]].copy(), np.empty((25, d))))
        spreads[j] = state.scale
    root = np.diag(spreads / 2.4)

    # Then all together. Each window's draws give the next its covariance.
    steps = max(3 * d, d * d // 2) if jumps is None else min(3 * d, 18)  # jumps know the shape already
    total, done = settings.warmup * steps, 0
    for size in windows(total, 30 * d):
        rate = settings.acceptance or 0.234 + 0.2 / d
        state.scale, state.gain, state.rate, rows = 2.38 / np.sqrt(d), 1, rate, np.empty((size, d))
        yield from (0.5 * (done + part * size) / total for part in run(root, rows))
        rows, done = rows[size // 4 :], done + size
        guess = root * state.scale * np.sqrt(d) / 2.38
        weight = d / (d + state.walked)  # lean on the old shape only if the chain has hardly moved
        whitened = np.linalg.solve(guess, (rows - rows.mean(axis=0)).T)
        covariance = (1 - weight) * whitened @ whitened.T / len(rows) + weight * np.eye(d)
        root = guess @ np.linalg.cholesky(covariance)

    # Last, with the shape fixed, settle the step, try the jumps, and see how much thinning is needed.
    rows = np.empty((max(total // 4, 50), d))
    state.scale, state.jumping = 2.38 / np.sqrt(d), jumps is not None
    yield from (0.5 for _ in run(root, rows))
    state.gain, state.jumping = 0, state.jumped > 0.05 * state.steps
    thin, rows = settings.thin or thinning(rows), np.empty((settings.draws, d))

    yield from (0.5 + part / 2 for part in run(root, rows, thin))
    rates = {"acceptance": state.walked / state.steps, "jump_acceptance": state.jumped / state.steps}
    return ChainResult(density.to_x(rows), rates | {"thin": thin})
