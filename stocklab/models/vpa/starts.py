"""What a chain of the stochastic VPA is given, and where it begins."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from stocklab._jit import Array
from stocklab.errors import LikelihoodError
from stocklab.inference.definition.stock import fraction_caught
from stocklab.inference.distributions.prior import Prior, Row
from stocklab.models.vpa.counting import CELL, Cohorts, fates, follow
from stocklab.models.vpa.links import Links, best_shift, measure


class Problem(NamedTuple):
    """A stochastic VPA, as its samplers take it."""

    data: Cohorts
    links: Links
    settings: list[float | Prior]  # from which each element of x is first drawn
    free: Array  # whether it moves
    shared: Array  # whether it moves, and so changes every cohort
    names: list[str]  # of the cohorts
    kept: list[str]  # the fields of the cells that a draw keeps

    def row(self, x: Array, cells: Array) -> Array:
        """Return one draw. `Cells.draws` takes it apart again."""
        return np.concatenate([x, *(cells[name] for name in self.kept)])


def log_scale(prior: Prior) -> tuple[float, float]:
    """Return the middle and the spread of a positive prior, on the log scale."""
    low, high = np.log(prior.interval(0.68))
    return (low + high) / 2, (high - low) / 2


def _tight_fit(data: Cohorts, settings: list[float | Prior], x: Array) -> Array:
    """Move x to the best fit of F = q E, and return the axes of the posterior there, as rows.

    That posterior is far too narrow for a chain to find by itself.
    """
    cohort = np.repeat(np.arange(len(data.terminal)), np.diff(data.first))
    landed, most = np.bincount(cohort, data.catch), Row(*data.n_prior[0]).high
    priors = {k: p for k in (data.shared_m, *np.unique(data.q)) if isinstance(p := settings[k], Prior)}
    if not (free := list(priors)):
        return np.empty((0, len(x)))
    middle, spread = np.array([log_scale(prior) for prior in priors.values()]).T
    bounds = np.log([prior.interval(1 - 1e-6) for prior in priors.values()]).T

    def residuals(values: Array) -> Array:
        x[free] = values
        F, M = np.exp(x[data.q]) * data.effort, data.m * np.exp(x[data.shared_m])
        before = np.cumsum(F + M) - F - M
        p = np.exp(before[data.first[cohort]] - before) * fraction_caught(F, F + M)
        N = (landed + 1e-9) / np.bincount(cohort, p)
        expected = N[cohort] * p
        deviance = np.sign(data.catch - expected) * np.sqrt(2 * abs(special.kl_div(data.catch, expected)))
        too_many = np.maximum((N + 5 * N / np.sqrt(landed + 25)) / data.units / most - 1, 0)
        return np.r_[deviance, (values - middle) / spread, 1e3 * np.sqrt(data.catch.sum()) * too_many]

    guess = np.where(np.array(free) == data.shared_m, middle, np.log(0.4 / data.effort).mean())
    found = optimize.least_squares(
        residuals, np.clip(guess, *bounds), "3-point", bounds, diff_step=1e-5, ftol=1e-13
    )
    x[free] = found.x
    _, precision, axes = np.linalg.svd(found.jac, full_matrices=False)
    return axes / precision[:, None] @ np.eye(len(x))[free]


def dispersed_start(problem: Problem, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return a possible x drawn from its settings, the cells, and any directions (as rows) that suit it."""
    data, links, settings = problem.data, problem.links, problem.settings
    with np.errstate(divide="ignore"):
        x = np.log([s.quantile(rng.uniform(0.2, 0.8)) if isinstance(s, Prior) else s for s in settings])
    cells = np.zeros(len(data.catch), CELL)
    directions = _tight_fit(data, settings, x) if data.tight else np.empty((0, len(x)))
    for c, (name, k) in enumerate(zip(problem.names, data.terminal, strict=True)):
        drawn = x[k]
        for width in np.linspace(0.1, 4, 2000):
            if all(follow(data, c, x, cells, rng) > -np.inf for _ in range(5 if width < 2 else 1)):
                fates(data, c, cells, rng)
                break
            x[k] = drawn + width * rng.standard_normal() * isinstance(settings[k], Prior)
        else:
            raise LikelihoodError(
                f"No history of {name} fits both its catches and the priors. Widen n_first, f or terminal_f, "
                "and check that n_first is in the units of the catch."
            )
    gaps = np.zeros(len(links.each))
    measure(links, np.arange(len(gaps)), x, cells, gaps)
    bounds = {k: np.log(p.interval(0.999)) for k in links.effects if isinstance(p := settings[k], Prior)}
    for k in 20 * list(bounds):  # least squares, by one effect at a time
        x[k] = np.clip(x[k] + best_shift(links, k, x, gaps), *bounds[k])
    return x, cells, directions
