"""The `Histories` that the kernels in this folder give: exact, or with process error.

Under process error the biomasses are not parameters but drawn quantities. `mcmc` samples them, and every
other method sees a likelihood from which they are integrated out. The errors are on the log scale.
"""

import functools
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy import special

from stocklab._arguments import choice
from stocklab._display import brief
from stocklab._fields import columns
from stocklab._jit import Array, Kernel
from stocklab.errors import DataError
from stocklab.inference.definition.base import LazyDraws
from stocklab.inference.definition.interfaces import Draws, Uniforms
from stocklab.inference.definition.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    Parameter,
    Setting,
    middle,
    parameter,
)
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.priors import LogNormal, LogUniform
from stocklab.inference.samplers.chains import Sampler
from stocklab.models.histories import WIPED_OUT, Histories
from stocklab.models.indexed import IndexedModel, PerIndex, per_index
from stocklab.models.lognormal import new_errors
from stocklab.models.observed import Observed
from stocklab.models.state_space.dynamics import (
    Delay,
    begin,
    delay_difference,
    histories,
    predictions,
    process_sd,
)
from stocklab.models.state_space.gibbs import gibbs_chain
from stocklab.models.state_space.hamiltonian import hamiltonian_chain
from stocklab.models.state_space.likelihood import exact_loglik, laplace_draws, laplace_loglik
from stocklab.models.state_space.notes import inseparable_errors, pressed_bounds, unsaid_bounds
from stocklab.models.state_space.recruits import recruits_histories

_SIGMA = LogNormal(median=0.15, log_sd=0.75, low=0.001, high=3)
_SAMPLERS = {
    "hmc": ("Hamiltonian Monte Carlo", hamiltonian_chain),
    "gibbs": ("Metropolis within Gibbs", gibbs_chain),
}


def with_errors(
    observed: Observed, kind: int, dynamics: list[Parameter], q: PerIndex, sigma: PerIndex, process: Setting
) -> tuple[list[Parameter], bool]:
    """Return the parameters of the dynamics and then those of the errors; and whether the process has any."""
    sigma_process, indices = parameter("sigma_process", process, NOT_NEGATIVE, 0.0), observed.indices
    noisy, has_cv = sigma_process.setting != 0, [row.any() for row in observed.known]
    defaults = [_SIGMA if cv or noisy else None for cv in has_cv]
    sigmas = per_index("sigma", sigma, indices, defaults, [NOT_NEGATIVE if cv else POSITIVE for cv in has_cv])
    if not noisy:
        return [*dynamics, *per_index("q", q, indices), *sigmas], False
    first = begin.py_func(kind, np.array([middle(p.setting) for p in dynamics])).first
    sizes = np.log10([x for x in (first, observed.catch.max()) if x])
    typical = np.nanmean(observed.logs, axis=1) / np.log(10)
    wide = [
        LogUniform(10 ** np.floor(y - sizes.max() - 3), 10 ** np.ceil(y - sizes.min() + 2)) for y in typical
    ]
    return [*dynamics, *per_index("q", q, indices, wide), *sigmas, sigma_process], True


@dataclass(frozen=True)
class Exact(Histories):
    """Each year's biomass is its prediction."""

    kind: int

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return exact_loglik, self.observed.packed(self.kind, integrate=integrate)

    def fitted(self, theta: Array) -> Array:
        no_luck = np.ones((1, len(self.observed.steps)))
        return histories(np.ascontiguousarray(theta), self.observed.packed(self.kind), no_luck)

    def sampler(self, model: IndexedModel, method: str | None) -> None:
        if method == "gibbs":
            raise ValueError("The Gibbs sampler needs process error. Give sigma_process a value or a prior.")

    def remarks(self, posterior: Any) -> list[str]:
        return unsaid_bounds(posterior)


def _standardised(residuals: Array) -> Array:
    """Centre and scale the last axis. A fit shrinks both kinds of residual, so only their shape is used."""
    residuals = residuals - np.nanmean(residuals, axis=-1, keepdims=True)
    return residuals / np.maximum(np.nanstd(residuals, axis=-1, keepdims=True), 1e-300)


@dataclass(frozen=True)
class OnBiomass(Histories):
    """Each year's biomass is its prediction times a lognormal error. A sampler's states are the biomasses."""

    kind: int
    latent = True
    on_recruits: ClassVar[bool] = False
    #: Set once the priors are known to support the catches. A bootstrap's copies share it.
    _supported: set[bool] = field(default_factory=set)

    @functools.cached_property
    def data(self) -> Array:
        """The data of the kernels."""
        return self.observed.packed(self.kind, self.on_recruits)

    def forwards(self, theta: Array, normals: Array) -> Array:
        """Return the histories that these standardised errors would give, whatever the index."""
        with np.errstate(over="ignore"):
            return histories(theta, self.data, np.exp(process_sd(theta.T)[:, None] * normals))

    def approximate(self, theta: Array, normals: Array) -> tuple[Array, Array]:
        """Return histories and their errors from Laplace's approximation: its centre, if `normals` are 0."""
        return self.from_states(theta, laplace_draws(theta, self.data, normals)[0])

    def from_states(self, theta: Array, states: Array) -> tuple[Array, Array]:
        """Return the histories and their errors for a sampler's states."""
        F = predictions(theta, self.data, states)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.c_[states, F[:, -1]], np.log(states / F[:, :-1])

    def named(self, B: Array, errors: Array) -> dict[str, Array]:
        """Return histories and their errors under the names that users see."""
        found = self.observed.by_year(B) | {"process_error": errors}
        if len(self.observed.steps) > len(self.observed.catch) + 1:
            found["b_assumed"] = B[:, -2]
        return found

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return laplace_loglik, self.data

    def derive(self, theta: Array, uniform: Uniforms | None) -> dict[str, Array]:
        normals = np.zeros((len(theta), len(self.observed.steps)))
        if uniform is not None:
            normals = np.column_stack([special.ndtri(uniform(t)) for t in range(normals.shape[1])])
        return self.named(*self.approximate(np.ascontiguousarray(theta), normals))

    def drawn(self, theta: Array, draws: Draws, rows: Array) -> Array:
        return np.column_stack([draws[x][rows] for x in ("biomass", "b_next", "b_assumed") if x in draws])

    def simulate(
        self, theta: Array, sd: Array, rng: Generator, residuals: Array | None
    ) -> tuple[Array, Array]:
        if residuals is None:
            B = self._survivor(theta, rng.standard_normal)
            return B, new_errors(sd, self.observed.logs.shape, rng, None)
        pool = _standardised(self.derive(theta[None], None)["process_error"][0])
        B = self._survivor(theta, functools.partial(rng.choice, pool))
        return B, sd * [rng.choice(z[~np.isnan(z)], len(z)) for z in _standardised(residuals / sd)]

    def _survivor(self, theta: Array, errors: Any) -> Array:
        """Simulate a history that yields the recorded catches, drawing its standardised `errors` by shape."""
        for n in (1, 30, 10_000):
            B = self.forwards(np.tile(theta, (n, 1)), errors((n, len(self.observed.steps))))
            if B[:, -1].any():
                return B[np.argmax(B[:, -1] > 0)]
        raise DataError(WIPED_OUT)

    def adapted(self, target: Target) -> Target:
        """Refuse catches that no stock from the priors could yield, even with mostly good years."""
        rng, seen = np.random.default_rng(0), self.observed
        if self._supported:
            return target
        for n in (50, 10_000):
            theta = target.expand(target.from_priors(n, rng))
            alive = self.forwards(theta, 1 + rng.standard_normal((n, len(seen.steps)))).max(axis=0) > 0
            if alive[-1]:
                self._supported.add(True)
                return target
        last = np.clip(alive.argmin() - 1, 0, len(seen.catch) - 1)
        raise DataError(
            f"No biomass that the priors allow can support the catches: of {n:,} stocks drawn from them, and "
            f"given good luck, none outlasted the catch of {brief(seen.catch[last])} in {seen.years[last]}. "
            "Widen the priors, and check that they are in the units of the catch."
        )

    def from_priors(self, target: Target, n: int, rng: Generator) -> tuple[Array, Array, dict[str, Array]]:
        theta = target.expand(target.from_priors(n, rng))
        B = self.forwards(theta, normals := rng.standard_normal((n, len(self.observed.steps))))
        return theta, B[:, -1] > 0, self.named(B, process_sd(theta.T)[:, None] * normals)

    def remarks(self, posterior: Any) -> list[str]:
        return unsaid_bounds(posterior)

    def sampler(self, model: IndexedModel, method: str | None) -> Sampler:
        name, chain = _SAMPLERS[
            choice("MCMC method for a state-space model", method or "hmc", tuple(_SAMPLERS))
        ]
        target, known = model.target(integrate=True), np.median(self.observed.known, axis=1)

        def finish(rows: Array, rng: Generator) -> Draws:
            theta, states = target.expand(rows[:, : len(target.free)]), rows[:, len(target.free) :]
            named, B = model.split_theta(theta), states[:, : len(self.observed.catch)]

            def everything() -> dict[str, Array]:
                found = self.named(*self.from_states(theta, np.ascontiguousarray(states)))
                return named | found | model.population.reference_points(theta, found["b_final"])

            return LazyDraws(
                named if self.on_recruits else named | {"biomass": B, "b_final": B[:, -1]}, everything
            )

        def notes(posterior: Any) -> list[str]:
            return [*pressed_bounds(posterior), *inseparable_errors(posterior, known)]

        return Sampler(name, functools.partial(chain, target), finish, notes=notes)


class OnRecruits(OnBiomass):
    """Each year's recruits are lognormal with mean R. A sampler's states are their standardised errors."""

    on_recruits = True

    def forwards(self, theta: Array, normals: Array) -> Array:
        return recruits_histories(theta, self.data, normals)

    def approximate(self, theta: Array, normals: Array) -> tuple[Array, Array]:
        (B, u), C = laplace_draws(theta, self.data, normals), self.observed.steps
        (R, M, rho, omega), sd = columns(Delay, theta), process_sd(theta.T)
        last, left = R * np.exp(sd * u[:, -1] - sd**2 / 2), B[:, -2] - C[-2] if len(C) > 1 else B[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            after = delay_difference.py_func(B[:, -1], C[-1], left, last, np.exp(-M), rho, omega) + R - last
        return np.c_[B, np.where(B[:, -1] > C[-1], np.maximum(after, 0), 0)], sd[:, None] * u

    def from_states(self, theta: Array, states: Array) -> tuple[Array, Array]:
        return recruits_histories(theta, self.data, states), process_sd(theta.T)[:, None] * states
