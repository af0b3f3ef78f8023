"""How to sample a model of a hundred parameters."""

import dataclasses
from typing import Any

import numpy as np

from stocklab._display import figures
from stocklab._jit import Array
from stocklab.errors import warn
from stocklab.inference.definition.density import Density
from stocklab.inference.optimisers.ascent import normal_approximation
from stocklab.inference.samplers.chains import Chain, Sampler, Settings
from stocklab.inference.samplers.hmc import hmc_chain
from stocklab.models.age_structured.fitting import AgeModel


def _unidentified(posterior: Any) -> list[str]:
    """Warn if the size of the stock is left to a default prior, which nobody chose."""
    scales = (p for p in posterior.model.layout.parameters if p.group in ("R0", "R") and p.by_default)
    for p in scales:
        low, high = np.quantile(posterior[p.name], [0.01, 0.99])
        if p.setting.cdf(high) > 0.95 or (p.name == "R0" and high > 20 * low):
            problem = (
                f"The data cannot identify the size of the stock: {p.name} runs from {figures(low, 2)} to "
                f"{figures(high, 2)}, so its default prior, {p.setting.name}, sets the answer. Put an "
                "informative prior on it or on a survey's q, or add data."
            )
            warn(problem)
            return [problem]
    return []


def sampler(model: AgeModel) -> Sampler:
    """Return HMC that starts from the normal approximation at the mode.

    If sigma_r is free, a deviation is sampled as its value over sigma_r to a power. The power is near 1
    where the data say little about it and near 0 where they say much, which removes most of the funnel.
    """
    target = model.whole_target
    if "sigma_r" not in target.names:
        centre, root = normal_approximation(density := Density(target))
    else:
        j, deviations = target.names.index("sigma_r"), slice(-len(model.theta_places["deviation"]), None)
        sigma = target.priors[j].quantile(0.5)
        centre, root = normal_approximation(Density(target.holding(target.free[j], sigma)))
        power = np.clip(np.sum(root[deviations] ** 2, axis=1) / sigma**2, 0, 1)
        density = Density(target := dataclasses.replace(target, data=model.packed(power)))
        centre[deviations] /= sigma**power
        root[deviations] /= sigma ** power[:, None]
        centre, root = np.insert(centre, j, 0), np.insert(np.insert(root, j, 0, axis=0), j, 0, axis=1)
        x = np.tile(density.to_x(centre[None]), (2, 1))
        x[:, j] = sigma, target.priors[j].quantile(0.65)
        centre[j], above = density.to_z(x)[:, j]
        root[j, j] = abs(above - centre[j])

    def chain(rng: np.random.Generator, settings: Settings) -> Chain:
        starts = centre + 0.85 ** np.arange(60)[:, None] * rng.standard_normal((60, len(centre))) @ root.T
        heights = np.sum(density.parts(np.vstack([starts, centre])), axis=0)
        start = starts[np.argmax(heights[:-1] > heights[-1] - 2 * len(centre))]  # dispersed, but plausible
        return hmc_chain(density, rng, settings, start, root, retries=3)

    def finish(rows: Array, rng: np.random.Generator) -> dict[str, Array]:
        if "sigma_r" in target.names:
            rows[:, deviations] *= rows[:, [j]] ** power
        return model.quantities(target.expand(rows))

    return Sampler("Hamiltonian Monte Carlo", chain, finish, notes=_unidentified)
