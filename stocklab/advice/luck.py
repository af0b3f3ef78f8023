"""Random numbers that simulations share, so that their differences are not due to luck."""

from collections.abc import Iterator

import numpy as np

from stocklab._arguments import Seed
from stocklab._jit import Array


def shared_seed(seed: Seed) -> int:
    """Turn any seed, or none, into a number that several projections can share."""
    return int(np.random.default_rng(seed).integers(2**63))


def streams(seed: int) -> list[np.random.Generator]:
    """Return a random stream for nature and one for management, so that no policy can shift the bad years."""
    return np.random.default_rng(seed).spawn(2)


def autocorrelated(n: int, correlation: float, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `n` standard normal errors a year, each with this correlation to that of the year before."""
    errors = rng.standard_normal(n)
    while True:
        yield errors
        errors = correlation * errors + np.sqrt(1 - correlation**2) * rng.standard_normal(n)
