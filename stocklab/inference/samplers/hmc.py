"""Hamiltonian Monte Carlo, which follows the gradient and tunes itself during warm-up.

Warm-up learns a dense metric, a step size and a path length. Each path then has a random length and step,
so that no regular orbit can trap the chain. The moves themselves are in `leapfrog`.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from stocklab._fields import blank
from stocklab._jit import Array
from stocklab.errors import LikelihoodError
from stocklab.inference.definition.density import Density
from stocklab.inference.samplers.chains import Chain, ChainResult, Pace, Settings, thinning, windows
from stocklab.inference.samplers.leapfrog import STATE, Landscape, hamiltonian, height_and_slope

_Z = np.zeros(0, int)  # as what is `kept`, this stands for z itself


class Companion(Protocol):
    """Further unknowns, which are moved after each path and may veto it."""

    def correct(self, point: Array, tuning: bool) -> bool:
        """Say whether to keep the path that ended at `point`, and move the further unknowns."""

    def values(self) -> Array:
        """Return their values, to be kept with a draw."""


def _powers(matrix: Array, *powers: float) -> list[Array]:
    values, vectors = np.linalg.eigh(matrix)
    return [vectors * np.maximum(values, 1e-14 * values[-1]) ** power @ vectors.T for power in powers]


def _better_root(root: Array, rows: Array, slopes: Array) -> Array:
    """Return a square root of the next metric, which lies midway between two estimates of the covariance.

    One is the covariance of the draws, and the other the inverse of the covariance of their gradients.
    For a normal posterior the two err in opposite ways, so few draws are enough.
    """
    y, g = np.linalg.solve(root, (rows - rows.mean(axis=0)).T), root.T @ (slopes - slopes.mean(axis=0)).T
    n, d = rows.shape
    if not (np.isfinite(g).all() and y.any(axis=1).all() and g.any()):
        return root
    if n < 2 * d:  # too few draws for a shape: first even out the scales
        scale = np.clip(y.std(axis=1) / np.maximum(g.std(axis=1), 1e-300), 1e-6, 1e6) ** 0.5
        root, y, g = root * scale, y / scale[:, None], g * scale[:, None]
    ridge = np.eye(d) * np.median(y.std(axis=1) * g.std(axis=1)) * (0.01 + 0.1 * d / n)
    draws, gradients = y @ y.T / n + ridge, g @ g.T / n + ridge
    half, inverse_half = _powers(gradients, 0.5, -0.5)
    (middle,) = _powers(half @ draws @ half, 0.5)
    return root @ _powers(inverse_half @ middle @ inverse_half, 0.5)[0]


def _landscape(density: Density, centre: Array, upper: Array, kept: Array = _Z) -> Landscape:
    t, roots = density.target, (upper.T.copy(), np.ascontiguousarray(upper))
    scratch = np.zeros(len(t.theta)), np.zeros(len(centre))
    return Landscape(t.data, t.theta.copy(), t.free, density.table, centre, *roots, *scratch, kept)


def check_gradient(density: Density, z: Array) -> None:
    """Compare the gradient with finite differences. A wrong one would only slow the chain, but badly."""
    t, d = density.target, len(z)
    assert t.gradient is not None
    g, step = np.zeros(d), 1e-5 * np.minimum(density.spreads(), 1)
    height = height_and_slope(t.gradient, _landscape(density, z, np.eye(d)), z, g)
    up, down = np.split(np.sum(density.parts(np.vstack([z + np.diag(step), z - np.diag(step)])), axis=0), 2)
    with np.errstate(invalid="ignore"):
        expected, noise = (up - down) / (2 * step), (abs(up + down - 2 * height) + 1e-13 * abs(height)) / step
    if (wrong := np.isfinite(expected) & ~(abs(g - expected) <= 1e-3 * abs(expected) + 1e-5 + noise)).any():
        raise LikelihoodError(
            f"The gradient for {t.names[wrong.argmax()]} disagrees with the log-likelihood's own slope at "
            f"{t.describe(density.to_x(z[None])[0])}. Correct it, or use method='metropolis'."
        )


def hmc_chain(
    density: Density,
    rng: np.random.Generator,
    settings: Settings,
    start: Array | None = None,
    shape: Array | None = None,
    *,
    centre: Array | None = None,
    retries: int = 0,
    worth: float = 0.4,
    kept: Array = _Z,
    companion: Companion | None = None,
) -> Chain:
    """Run one chain, and return its draws of the free parameters.

    A model may supply a `start`, and as `shape` a square root of the posterior's covariance, both for z.
    If it knows the posterior's `centre` too, paths rotate about that. It may ask for `retries` of a path that
    fails, and for thinning that makes a draw `worth` more. If its gradient leaves a draw's values in theta,
    one for each coordinate, their places may be `kept` instead. The values of a `companion` follow each row.
    """
    t, pace, state = density.target, Pace(), blank(STATE)
    z = density.start(rng) if start is None else start.copy()
    if t.original is not None:  # the user's own
        check_gradient(density, z)
    d, extras = len(z), list[Array]()
    root = np.diag(density.spreads()) if shape is None else shape

    def run(rows: Array, slopes: Array, diverged: Array, thin: int = 1, kept: Array = _Z) -> Iterator[float]:
        state.paths = state.accepted = state.leaps = state.log_steps = 0
        upper, origin = np.linalg.qr(root.T).R, z.copy() if centre is None else centre
        y, land = np.linalg.solve(upper.T, z - origin), _landscape(density, origin, upper, kept)

        def paths(part: slice, thin: int) -> None:
            if not hamiltonian(
                t.gradient, land, y, state, rng, thin, rows[part], slopes[part], diverged[part]
            ):
                t.fail(density.to_x((origin + y @ upper)[None])[0])

        def corrected(i: int, companion: Companion) -> None:
            for _ in range(thin):
                before = y.copy()
                paths(slice(i, i + 1), 1)
                if not companion.correct(rows[i], tuning := len(slopes) > 0):
                    y[:] = before
            if not tuning:  # warm-up learns from the paths' own ends, whose slopes it has
                rows[i] = origin + y @ upper
                extras.append(companion.values())

        for block in pace(len(rows), thin):
            if companion is None:
                paths(block, thin)
            else:
                for i in range(block.start, block.stop):
                    corrected(i, companion)
            z[:] = origin + y @ upper if companion or len(kept) else rows[block.stop - 1]
            yield block.stop / len(rows)

    state.rotate, state.retries = centre is not None, retries
    state.step, state.length, state.rate = 0.5, np.pi / 2, settings.acceptance or 0.85
    least = 1.6 if state.rotate else 1  # a little past the quarter, which makes up for refused paths
    last, done = max(settings.warmup // 5, 10), 0
    sizes = [*windows(max(settings.warmup - last, 10), 10), last]
    for i, size in enumerate(sizes):
        state.gain, (rows, slopes), diverged = 2 if i < 4 else 1, np.empty((2, size, d)), np.zeros(size)
        yield from (0.5 * (done + part * size) / sum(sizes) for part in run(rows, slopes, diverged))
        done += size
        if i < len(sizes) - 1:
            before, root = root, _better_root(root, rows[size // 5 :], slopes[size // 5 :])
            if root is not before:  # long enough for the widest coordinate to turn a quarter of its orbit
                widest = np.max(rows[size // 5 :].var(axis=0) / np.sum(root**2, axis=1)) if size > 50 else 1
                state.step = max(state.step, 0.2)
                state.length = np.pi / 2 * np.sqrt(np.clip(widest, least, 25))
            if settings.acceptance is None and done > settings.warmup / 4 and diverged[size // 3 :].any():
                state.rate = (1 + state.rate) / 2  # shorter steps, for a posterior with tight corners

    state.step, state.gain = np.exp(state.log_steps / state.paths), 0
    thin = settings.thin or thinning(rows[:, : max(len(density.table), 10)], worth)
    rows, diverged = np.empty((settings.draws, d)), np.zeros(settings.draws)
    yield from (0.5 + part / 2 for part in run(rows, np.empty((0, d)), diverged, thin, kept))
    statistics = {"acceptance": state.accepted / state.paths, "step_size": state.step, "thin": thin}
    statistics["gradients_per_draw"] = state.leaps / settings.draws
    rows = rows if len(kept) else density.to_x(rows)
    return ChainResult(np.hstack([rows, extras]) if extras else rows, statistics, diverged > 0)
