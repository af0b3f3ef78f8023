"""Sampling/importance resampling, for any model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stocklab._arguments import Seed, choice, whole
from stocklab._jit import Array
from stocklab._origin import remembered
from stocklab._running import progress_bar, run_jobs
from stocklab.errors import warn
from stocklab.inference.definition.base import BaseModel, check_assumptions, require_model
from stocklab.inference.definition.density import Density
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import random_uniforms
from stocklab.inference.samplers.diagnostics import LEAST_ESS, MOST_PARETO_K, pareto_k
from stocklab.inference.samplers.importance import importance_function

_KINDS = {"adaptive": "an adaptive mixture", "t": "a multivariate t at the mode", "prior": "the prior"}
_BLOCK, _MOST_DRAWS = 10_000, 100_000_000


def _problems(found: Mapping[str, float], draws: int, kind: str) -> Iterator[str]:
    cure = "Try more draws, " + ("or sl.mcmc." if kind == "adaptive" else "or importance='adaptive'.")
    if found["ess"] < LEAST_ESS or found["largest_weight"] > 0.01:
        yield (
            f"The importance weights are degenerate: {draws:,} draws are worth only {found['ess']:,.0f}, and "
            f"one holds {found['largest_weight']:.1%} of the weight. {cure}"
        )
    elif found["pareto_k"] > MOST_PARETO_K and found["largest_weight"] > max(20 / draws, 1e-3):
        yield (
            f"The importance weights have a heavy tail (Pareto k = {found['pareto_k']:.2f}, above "
            f"{MOST_PARETO_K}): the importance function is thin somewhere that the posterior is not. {cure}"
        )


@remembered
def sir(
    model: BaseModel,
    draws: int = 100_000,
    *,
    resample: int = 10_000,
    importance: str = "adaptive",
    seed: Seed = None,
    check: bool = True,
    progress: bool = True,
) -> Posterior:
    """Draw from an importance function, weight each draw, and resample in proportion to the weights.

    Parameters
    ----------
    model
        Any model of up to about ten free parameters.
    draws
        The number of draws from the importance function. Only their weights are held in memory.
    resample
        The number of equally weighted draws in the result.
    importance
        "prior"; "t", a multivariate t at the mode, with positive parameters on a log scale; or
        "adaptive", a mixture of t's refitted to its own weighted draws, plus 5% of the prior for safety.
    seed
        Makes the result repeatable, on any number of cores.
    check
        Whether to compute Pareto k, and warn of degenerate weights.
    progress
        Whether to show a progress bar for a long run.

    Returns
    -------
    Posterior
        Its `diagnostics` hold the weights' effective sample size ``ess``, the ``largest_weight``, the share
        of the resample taken by the ``most_repeated`` draw, ``pareto_k``, and the
        ``log_marginal_likelihood`` with its standard error, ``log_marginal_likelihood_se``.
    """
    require_model(model, "sir")
    draws, resample = whole("draws", draws, 2, _MOST_DRAWS), whole("resample", resample)
    kind, rng = choice("importance function", importance, tuple(_KINDS)), np.random.default_rng(seed)
    density = Density(target := model.target(integrate=True), walls=True)
    function, base = importance_function(density, kind, rng), int(rng.integers(2**63))
    starts, weights = range(0, draws, _BLOCK), np.empty(draws)

    def block(start: int) -> Array:
        """Each block has its own seed, so that it can be made again in place of being stored."""
        return function.draw(min(_BLOCK, draws - start), np.random.default_rng([base, start]))

    def weigh(start: int) -> int:
        weights[start : start + _BLOCK] = function.log_weights(z := block(start))
        return len(z)

    with progress_bar(draws, "SIR", progress) as advance:
        for done in run_jobs(weigh, starts, threads=target.compiled):
            advance(done)
    if (top := weights.max()) == -np.inf:
        target.nowhere(density.to_x(block(0)))
    found: dict[str, Any] = {"pareto_k": pareto_k(weights)} if check else {}
    weights -= top
    weights /= (total := np.exp(weights, out=weights).sum())
    ess = 1 / (weights @ weights)
    found |= {"ess": ess, "largest_weight": weights.max()}
    found["log_marginal_likelihood"] = top + np.log(total / draws)
    found["log_marginal_likelihood_se"] = np.sqrt(np.maximum(1 / ess - 1 / draws, 0))

    cumulative = np.cumsum(weights, out=weights)
    picked = np.searchsorted(cumulative, np.sort(rng.random(resample)) * cumulative[-1], side="right")
    found["most_repeated"] = np.unique(picked, return_counts=True)[1].max() / resample
    blocks, places = np.divmod(picked, _BLOCK)
    chosen = [block(starts[i])[places[blocks == i]] for i in np.unique(blocks)]
    theta = target.expand(density.to_x(rng.permutation(np.vstack(chosen))))

    check_assumptions(model, check)
    problems = list(_problems(found, draws, kind)) if check else []
    for problem in problems:
        warn(problem)
    report = (
        f"ESS {ess:,.0f}; largest weight {found['largest_weight']:.3%}; most repeated draw "
        f"{found['most_repeated']:.2%}" + (f"; Pareto k {found['pareto_k']:.2f}." if check else ".")
    )
    return Posterior(
        model,
        model.lazy_quantities(theta, random_uniforms(resample, rng)),
        np.full(resample, 1 / resample),
        f"SIR, with {draws:,} draws from {_KINDS[kind]}{model.traits().approximation}",
        {name: float(x) for name, x in found.items()},
        notes=(report, *problems),
    )
