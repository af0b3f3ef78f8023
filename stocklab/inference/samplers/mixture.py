"""A mixture of multivariate t distributions: a stand-in for a posterior that is easy to draw from."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from stocklab._jit import Array, kernel


@kernel
def degrees(d: int) -> int:
    """Return the degrees of freedom: few, for heavy tails, and such that the density's power is whole."""
    return 4 + d % 2


@kernel
def mixture_density(z: Array, centres: Array, inverses: Array, peaks: Array) -> float:
    """Return the mixture's density at one point, in the units of its components' `peaks`."""
    nu, total = degrees(len(z)), 0.0
    for c in range(len(peaks)):
        distance = 0.0
        for j in range(len(z)):
            y = 0.0
            for k in range(j + 1):
                y += inverses[c, j, k] * (z[k] - centres[c, k])
            distance += y * y
        total += peaks[c] * (nu / (nu + distance)) ** ((nu + len(z)) // 2)
    return total


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each component's centre, the Cholesky factor of its scale matrix, and its share."""

    centres: Array
    roots: Array
    shares: Array

    @functools.cached_property
    def _log_peaks(self) -> Array:
        nu = degrees(d := self.centres.shape[1])
        constant = math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d / 2 * np.log(nu * np.pi)
        return constant + np.log(self.shares) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)

    @functools.cached_property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The arguments of `mixture_density`."""
        inverses = np.ascontiguousarray(np.linalg.inv(self.roots))
        return self.centres, inverses, np.exp(self._log_peaks - self._log_peaks.max())

    def logpdf(self, z: Array) -> Array:
        nu, (*_, peaks) = degrees(d := z.shape[1]), self.arrays
        nearness = nu / (nu + self.distances(z))
        with np.errstate(divide="ignore"):
            return np.log(peaks @ nearness ** ((nu + d) // 2)) + self._log_peaks.max()

    def distances(self, z: Array) -> Array:
        """Return the squared Mahalanobis distances, as (component, row of `z`)."""
        centres, inverses, _ = self.arrays
        return np.sum((inverses @ (z - centres[:, None]).swapaxes(1, 2)) ** 2, axis=1)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        nu = degrees(d := self.centres.shape[1])
        standard = rng.standard_normal((n, d)) * np.sqrt(nu / rng.chisquare(nu, (n, 1)))
        groups = np.split(standard, np.cumsum(rng.multinomial(n, self.shares))[:-1])
        components = zip(self.centres, self.roots, groups, strict=True)
        return np.vstack([centre + y @ root.T for centre, root, y in components])

    def plus(self, centre: Array, root: Array, share: float) -> "Mixture":
        """Return the mixture with one more component."""
        shares = np.r_[(1 - share) * self.shares, share]
        return Mixture(np.vstack([self.centres, centre]), np.concatenate([self.roots, root[None]]), shares)

    def refitted(self, z: Array, weights: Array) -> "Mixture":
        """Take one step of the EM algorithm towards weighted draws."""
        nu = degrees(d := z.shape[1])
        (_, inverses, peaks), nearness = self.arrays, nu / (nu + self.distances(z))
        belongs = peaks[:, None] * nearness ** ((nu + d) // 2)
        belongs *= weights / np.maximum(belongs.sum(axis=0), 1e-300)
        found = []
        for root, inverse, w, near in zip(self.roots, inverses, belongs, nearness, strict=True):
            if (share := w.sum()) > 1e-5:
                pull = w / share * near * (nu + d) / nu
                centre, trust = pull @ z / pull.sum(), 1 / (1 + d * np.sum((w / share) ** 2))
                whitened = inverse @ (z - centre).T
                scale = trust * (whitened * pull) @ whitened.T + (1 - trust) * np.eye(d)
                found.append((centre, root @ np.linalg.cholesky(scale), share + 0.01))  # none is starved
        if not found:
            return self
        centres, roots, shares = map(np.array, zip(*found, strict=True))
        return Mixture(centres, roots, shares / shares.sum())
