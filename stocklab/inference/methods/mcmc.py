"""Markov chain Monte Carlo, for any model."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numba.extending import is_jitted

from stocklab._arguments import Seed, choice, number, whole
from stocklab._display import Summary
from stocklab._jit import Array
from stocklab._origin import remembered
from stocklab.errors import warn
from stocklab.inference.definition.base import BaseModel, check_assumptions, require_model
from stocklab.inference.definition.density import Density
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import random_uniforms, scalars
from stocklab.inference.samplers.chains import Sampler, Settings, run_chains
from stocklab.inference.samplers.diagnostics import chain_problems, chain_statistics
from stocklab.inference.samplers.hmc import hmc_chain
from stocklab.inference.samplers.importance import importance_function
from stocklab.inference.samplers.metropolis import metropolis_chain

_MOST_FOR_JUMPS = 12  # free parameters; with more, fitting a mixture costs more than it saves


@dataclass(frozen=True, eq=False, repr=False)
class ChainPosterior(Posterior):
    """A `Posterior` from Markov chains.

    Its `diagnostics` hold ``by_chain``, a table of each chain's acceptance rate and tuning; the number of
    ``divergences`` for a gradient sampler; and, if they were checked, the worst ``r_hat``, ``ess_bulk``
    and ``ess_tail``.
    """

    diverged: Array | None = None

    def by_chain(self, name: str) -> Array:
        """Return a quantity as (chain, draw, ...)."""
        return self[name].reshape(self.chains, -1, *self[name].shape[1:])

    def summary(self, *names: str) -> pd.DataFrame:
        """As for any posterior, with the Monte Carlo error of each mean, the ESS, R-hat and divergences."""
        table = super().summary(*names)
        if "table" in self.diagnostics:
            known, wanted = self.diagnostics["table"], scalars(self.model, self.draws, names)
            fresh = chain_statistics({k: x for k, x in wanted.items() if k not in known.index}, self.chains)
            table = table.join(pd.concat([known, fresh]) if len(fresh) else known)
        if self.diverged is not None:
            table["divergences"] = int(self.diverged.sum())
        return Summary(table)

    def to_frame(self, *names: str) -> pd.DataFrame:
        """Return a row for each draw, labelled by its chain and its place in it."""
        places = [range(self.chains), range(len(self) // self.chains)]
        return super().to_frame(*names).set_axis(pd.MultiIndex.from_product(places, names=["chain", "draw"]))

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        title, table, notes = super()._display()
        if "r_hat" in table:  # the whole summary is too wide for a page
            table["ess"] = table[["ess_bulk", "ess_tail"]].min(axis=1)
            table = table[["mean", "sd", "2.5%", "50%", "97.5%", "ess", "r_hat"]]
            count = "" if self.diverged is None else f"Divergences: {self.diverged.sum()}. "
            notes.append(f"{count}The ESS shown is the lesser of bulk and tail; summary() gives more.")
        return title, table, notes

    def to_arviz(self, draws: int = 4000, seed: Seed = 0) -> Any:
        """As for any posterior, with the divergences among the ``sample_stats``."""
        import xarray as xr

        tree = super().to_arviz(draws, seed)
        if self.diverged is not None:
            diverging = ("chain", "draw"), self.diverged.reshape(self.chains, -1)
            tree["sample_stats"] = xr.Dataset({"diverging": diverging})
        return tree


def _general_sampler(model: BaseModel, method: str | None, rng: np.random.Generator) -> Sampler:
    target = model.target(integrate=True)
    best = "hmc" if target.gradient else "metropolis"
    method = choice("MCMC method", method or best, ("metropolis", "hmc"))
    if method == "hmc" and target.gradient is None:
        target = model.with_gradient(target)

    def finish(rows: Array, rng: np.random.Generator) -> Any:
        return model.lazy_quantities(target.expand(rows), random_uniforms(len(rows), rng))

    if method == "hmc":
        chain = functools.partial(hmc_chain, Density(target))
        return Sampler("Hamiltonian Monte Carlo", chain, finish, bool(is_jitted(target.gradient)))  # type: ignore[arg-type]
    density, few = Density(target, walls=True), len(target.free) <= _MOST_FOR_JUMPS
    jumps = importance_function(density, "adaptive", rng).mixture if few else None
    chain = functools.partial(metropolis_chain, density, jumps)
    return Sampler("adaptive Metropolis", chain, finish, target.compiled)


@remembered
def mcmc(
    model: BaseModel,
    draws: int = 1000,
    chains: int = 4,
    *,
    warmup: int = 1000,
    thin: int | None = None,
    method: str | None = None,
    acceptance: float | None = None,
    seed: Seed = None,
    check: bool = True,
    progress: bool = True,
) -> ChainPosterior:
    """Sample the posterior with Markov chains, run in parallel from dispersed starts.

    Parameters
    ----------
    model
        Any model.
    draws, chains
        The draws kept from each chain, and the number of chains.
    warmup
        The length of each chain's tuning phase, which is thrown away. Nothing adapts after it.
        Metropolis takes several steps for each unit of warm-up, and more with more parameters.
    thin
        The steps between kept draws. By default warm-up chooses it, up to 200, so that a draw is worth
        about half an independent one.
    method
        "metropolis", "hmc" (for a model with a gradient), or one that the model documents.
        The default is the model's best.
    acceptance
        The acceptance rate that warm-up aims for. For HMC, a higher one means shorter, safer steps.
    seed
        Makes the result repeatable, on any number of cores.
    check
        Whether to compute the convergence diagnostics, and warn if they are bad.
    progress
        Whether to show a progress bar for a long run.
    """
    require_model(model, "mcmc")
    draws, chains = whole("draws", draws), whole("chains", chains)
    settings = Settings(
        whole("warmup", warmup, 20),
        draws,
        None if thin is None else whole("thin", thin),
        None if acceptance is None else number("acceptance", acceptance, 0.01, 0.999),
    )
    shared, *rngs = np.random.default_rng(seed).spawn(chains + 1)
    traits = model.traits()
    sampler: Sampler = model.own_sampler(method) or _general_sampler(model, method, shared)
    results = run_chains(sampler, settings, rngs, progress)
    found = sampler.finish(np.concatenate([result.rows for result in results]), shared)

    diagnostics: dict[str, Any] = {"by_chain": pd.DataFrame([result.statistics for result in results])}
    diverged, notes = None, []
    if results[0].diverged is not None:
        diverged = np.concatenate([np.asarray(result.diverged) for result in results])
        diagnostics["divergences"] = int(diverged.sum())
    if check:
        watched = scalars(model, found) | (scalars(model, found, traits.watched) if traits.watched else {})
        diagnostics["table"] = table = chain_statistics(watched, chains)
        diagnostics |= {"r_hat": table["r_hat"].max(), **table[["ess_bulk", "ess_tail"]].min()}
        moved = [np.diff(result.rows, axis=0).any(axis=1) for result in results]
        stuck = [i for i, moves in enumerate(moved) if draws > 20 and moves.mean() < 0.02]
        notes = list(chain_problems(table, stuck, diagnostics.get("divergences", 0)))
    name = f"{sampler.name}, {chains} chain{'s' * (chains > 1)} of {draws:,} draws"
    weights = np.full(draws * chains, 1 / (draws * chains))
    posterior = ChainPosterior(model, found, weights, name, diagnostics, chains, diverged=diverged)
    check_assumptions(model, check)
    for problem in notes:
        warn(problem)
    return replace(posterior, notes=(*notes, *(sampler.notes(posterior) if check and sampler.notes else ())))
