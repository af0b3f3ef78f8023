"""Importance functions: the prior, a multivariate t at the mode, and an adaptive mixture."""

from dataclasses import dataclass

import numpy as np

from stocklab._jit import Array
from stocklab.inference.definition.density import Density
from stocklab.inference.distributions.priors import RandomEffect
from stocklab.inference.optimisers.newton import Box, newton
from stocklab.inference.optimisers.search import Search
from stocklab.inference.samplers.mixture import Mixture

_FROM_PRIOR = 0.05  # the adaptive function's share of prior draws, which puts a ceiling on the weights
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 16


@dataclass(frozen=True, eq=False)
class Importance:
    """An importance function: the prior with probability `from_prior`, and otherwise a mixture of t's."""

    density: Density
    mixture: Mixture | None
    from_prior: float

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        z = self.density.from_prior(rng.binomial(n, self.from_prior), rng)
        return z if self.mixture is None else np.vstack([z, self.mixture.draw(n - len(z), rng)])

    def log_weights(self, z: Array) -> Array:
        """Return the log of likelihood times prior over this function's density."""
        log_prior, loglik = self.density.parts(z)
        if self.mixture is None:
            return loglik
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.log1p(-self.from_prior) + self.mixture.logpdf(z)
            own = np.logaddexp(own, np.log(self.from_prior) + log_prior)
            return np.where(loglik > -np.inf, loglik + log_prior - own, -np.inf)


def _at_modes(density: Density) -> Mixture:
    """Return a t at each distinct mode found, the highest first, with the curvature there as its scale."""
    search, d, spreads = Search(density.target, with_priors=True), len(density.table), 10 * density.spreads()
    (low, high), found = density.to_z(search.bounds), []
    box = np.array(Box(low, high, logged=np.zeros(d), step=1e-3 * spreads))
    known: Mixture | None = None

    def height(z: Array, _: Array) -> float:
        return float(np.sum(density.parts(z[None])))

    def is_new(z: Array) -> bool:
        return known is None or known.distances(z[None]).min() > 1

    for summit in search.explore(4):
        z, H = density.to_z(search.to_x(summit.u)[None])[0], np.zeros((d, d))
        if not is_new(z):
            continue
        top, _ = newton(height, z, z.copy(), np.arange(d), np.empty((0, 0)), box, z, H)
        H = H * np.outer(spreads, spreads) if np.isfinite(H).all() else np.eye(d)
        values, vectors = np.linalg.eigh(H)  # where it is flat or unknown, be about as wide as the prior
        values = np.clip(values, 0.25, 1e14 * max(values[0], 0.25))
        if is_new(z):
            found.append((-top, z, spreads[:, None] * np.linalg.cholesky(vectors / values @ vectors.T)))
            _, centres, roots = map(np.array, zip(*sorted(found, key=lambda x: x[0]), strict=True))
            known = Mixture(centres, roots, np.full(len(found), 1 / len(found)))
    assert known is not None
    return known


def importance_function(density: Density, kind: str, rng: np.random.Generator) -> Importance:
    """Build the "prior", "t" or "adaptive" importance function.

    The adaptive one starts from the modes. Each round draws from it, adds a component where the weight is
    largest, and refits all the components to the weighted draws. It stops when no weight stands out.
    """
    if any(isinstance(prior, RandomEffect) for prior in density.target.priors):
        raise ValueError(
            "Importance sampling cannot cope with a random effect for every year. Use sl.mcmc, or the "
            "deterministic version of the model."
        )
    if kind == "prior":
        return Importance(density, None, 1)
    mixture = _at_modes(density)
    if kind == "t":
        return Importance(density, Mixture(mixture.centres[:1], mixture.roots[:1], np.ones(1)), 0)
    n, calm = (1500 if density.target.compiled else 400) * (len(density.table) + 1), 0
    for done in range(_MOST_ROUNDS):
        function = Importance(density, mixture, 3 * _FROM_PRIOR)
        log_weights = function.log_weights(z := function.draw(n, rng))
        if log_weights.max() == -np.inf:
            continue
        weights = np.exp(log_weights - log_weights.max())
        calm = calm + 1 if weights.mean() > 0.2 else 0
        if calm >= 2 and done >= _LEAST_ROUNDS:
            break
        if not calm:
            heaviest = z[weights.argmax()]
            nearest = mixture.distances(heaviest[None]).argmin()
            mixture = mixture.plus(heaviest, mixture.roots[nearest], 0.1)
        weights = np.minimum(weights, weights.mean() * np.sqrt(n))  # no one draw may decide the fit
        useful = weights > 1e-4 * weights.mean()
        for _ in range(3):
            mixture = mixture.refitted(z[useful], weights[useful] / weights.sum())
    return Importance(density, mixture, _FROM_PRIOR)
