"""How far the error in Laplace's approximation moves an estimate.

The exact likelihood is the approximation times the mean of a weight (see `sampler`). The slope of the log of
that mean is the slope of the log weight, averaged over exact draws of the random effects. In units of
standard errors, that slope is also how far the peak would move.
"""

import numpy as np

from stocklab._jit import Array
from stocklab.inference.laplace.kernels import FOUND, resume_from, summit
from stocklab.inference.laplace.sampler import log_weight, slices

MOST_SHIFT = 0.5  # standard errors
_BATCH, _MOST_BATCHES = 10, 30


def shifts(data: Array, theta: Array, nearby: Array, step: float, axes: Array) -> Array:
    """Return each parameter's shift in standard errors, or 0 where chance could explain it.

    Each row of `nearby` is `theta` moved by `step` standard errors in an independent direction. Each row of
    `axes` says how much of one parameter's standard error lies in each direction.
    """
    resume_from(peak := summit(theta, data), data)
    others = [summit(row, data) for row in nearby]
    if any(x.outcome != FOUND for x in (peak, *others)):
        return np.zeros(len(axes))
    rng, z, found = np.random.default_rng(0), np.zeros(len(peak.L)), []
    slices(data, peak, z, 30, rng)
    for _ in range(_MOST_BATCHES):  # a good approximation is cleared by the first
        for _ in range(_BATCH):
            slices(data, peak, z, 3, rng)
            moved = np.array([log_weight(data, other, z) for other in others])
            found.append(axes @ np.clip((moved - log_weight(data, peak, z)) / step, -100, 100))
        mean, error = np.mean(found, axis=0), 2 * np.std(found, axis=0) / np.sqrt(len(found))
        if (abs(mean) + 2 * error < MOST_SHIFT).all():
            break
    return np.where(abs(mean) > 2 * error, mean, 0)
