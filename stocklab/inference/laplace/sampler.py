"""Exact MCMC for a model with random effects, with Laplace's approximation as its guide.

Write the random effects as u = û(theta) + L(theta)⁻ᵀ z, where L Lᵀ is their sparse Hessian. Were the
approximation exact, z would be standard normal whatever theta is, so there is no funnel as an SD goes to
zero. The true posterior of theta and z is the approximate one times a weight, and each draw has three steps:

1. Hamiltonian Monte Carlo moves theta under the approximation.
2. That move is kept with the ratio of the weights, at the same z.
3. Elliptical slice sampling moves z (Murray, Adams and MacKay 2010).

A poor approximation therefore costs speed, and never accuracy.
"""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.inference.definition.density import Density
from stocklab.inference.definition.target import Target
from stocklab.inference.laplace.kernels import FOUND, Peak, Problem, displaced, summit
from stocklab.inference.optimisers.ascent import normal_approximation
from stocklab.inference.recording.tape import replay
from stocklab.inference.samplers.chains import Chain, ChainResult, Sampler, Settings
from stocklab.inference.samplers.hmc import hmc_chain

_MOST_SLICES = 60  # in one draw
_EFFECTS_A_SLICE = 50  # among many effects a few are far from normal, and forget more slowly than the mean


@kernel
def log_weight(data: Array, peak: Peak, z: Array) -> float:
    """Return how far the log density at z is above the parabola that fits it at û."""
    value = (
        replay(fields(Problem, data).value, displaced(data, peak, z))[0] - peak.height + 0.5 * np.sum(z**2)
    )
    return value if value < np.inf else -np.inf


@kernel
def slices(data: Array, peak: Peak, z: Array, count: int, rng: np.random.Generator) -> float:
    """Move `z` round so many ellipses. Return the mean cosine of the angles, which is what z remembers."""
    tape, x, memory = fields(Problem, data).value, peak.x, 0.0
    here = displaced(data, peak, z)
    height = replay(tape, here)[0] + 0.5 * np.sum(z**2)
    for _ in range(count):
        noise, floor = rng.standard_normal(len(z)), height + np.log(1 - rng.random())
        there, angle = displaced(data, peak, noise), 2 * np.pi * rng.random()
        low, high = angle - 2 * np.pi, angle
        while high - low > 1e-9:
            cos, sin = np.cos(angle), np.sin(angle)
            turned, trial = cos * z + sin * noise, x + cos * (here - x) + sin * (there - x)
            value = replay(tape, trial)[0] + 0.5 * np.sum(turned**2)
            if floor < value < np.inf:
                z[:], here, height = turned, trial, value
                break
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * rng.random()
        memory += np.cos(angle) / count
    return memory


class _Effects:
    """One chain's random effects, and steps 2 and 3."""

    def __init__(self, density: Density, start: Array, rng: np.random.Generator) -> None:
        self.density, self.rng, self.data = density, rng, density.target.data
        self.peak = self._peak(start)
        self.z, self.slices, self.memory, self.kept = np.zeros(len(self.peak.L)), 4, 0.0, list[bool]()

    def _peak(self, point: Array) -> Peak:
        return summit(self.density.target.expand(self.density.to_x(point[None]))[0], self.data)

    def correct(self, point: Array, tuning: bool) -> bool:
        """Say whether to keep a move of the parameters to `point`, and then move the random effects."""
        peak, before = self._peak(point), log_weight(self.data, self.peak, self.z)
        keep = peak.outcome == FOUND and self.rng.exponential() > before - log_weight(self.data, peak, self.z)
        if keep:
            self.peak = peak
        memory = slices(self.data, self.peak, self.z, self.slices, self.rng)
        if tuning:  # enough ellipses for z to forget two thirds of where it was
            self.memory += 0.05 * (memory - self.memory)
            least = max(2, len(self.z) // _EFFECTS_A_SLICE)
            self.slices = int(np.clip(np.ceil(1.1 / max(1 - self.memory, 1e-3)), least, _MOST_SLICES))
            fields(Problem, self.data).failures[0] = 0
        else:
            self.kept.append(keep)
        return keep

    def values(self) -> Array:
        """Return the random effects, and whether the search for û has failed since the last time."""
        failures = fields(Problem, self.data).failures
        row = np.r_[displaced(self.data, self.peak, self.z)[-len(self.z) :], failures[0]]
        failures[0] = 0
        return row


def exact_sampler(target: Target, name_draws: Callable[[Array, Array], Mapping[str, Array]]) -> Sampler:
    """Sample a `Marginal`'s target and its random effects. `name_draws` takes rows of theta and of those."""
    centre, root = normal_approximation(Density(target))
    d = len(centre)

    def chain(rng: np.random.Generator, settings: Settings) -> Chain:
        density = Density(dataclasses.replace(target, data=target.data.copy()))
        starts = centre + 0.5 ** np.arange(-1, 30)[:, None] * (root @ rng.standard_normal(d))
        start = next(z for z in starts if np.isfinite(np.sum(density.parts(z[None]))))
        effects = _Effects(density, start, rng)
        result = yield from hmc_chain(density, rng, settings, start, root, companion=effects)
        own = {"kept": sum(effects.kept) / len(effects.kept), "slices": effects.slices}
        rows, failures = result.rows[:, :-1], result.rows[:, -1]
        return ChainResult(rows, {**result.statistics, **own}, np.asarray(result.diverged) | (failures > 0))

    def finish(rows: Array, rng: np.random.Generator) -> Mapping[str, Array]:
        return name_draws(target.expand(rows[:, :d]), rows[:, d:])

    return Sampler("Hamiltonian Monte Carlo, with the random effects sampled exactly", chain, finish)
