"""What all models of a catch series and abundance indices share."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from stocklab._jit import Array, Kernel
from stocklab.errors import DataError
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Draws, Dynamics, Observations, Traits, Uniforms
from stocklab.inference.definition.parameters import POSITIVE, Domain, Parameter, Setting, by_label, parameter
from stocklab.inference.definition.stock import Stock, history
from stocklab.inference.definition.target import Target
from stocklab.models.histories import Histories, Population
from stocklab.models.lognormal import lognormal_traits, simulated_table
from stocklab.models.observed import Observed
from stocklab.models.start import false_start

PerIndex = Setting | Mapping[str, Setting]


def per_index(
    name: str,
    given: PerIndex,
    indices: list[str],
    default: Setting | Sequence[Setting] = None,
    domains: Sequence[Domain] = (),
) -> list[Parameter]:
    """Make a parameter for each index, from one setting for all or a dict of settings by column."""
    settings = by_label(given, indices, f"index for {name}")
    names = [f"{name}[{c}]" for c in indices] if len(indices) > 1 else [name]
    defaults = default if isinstance(default, Sequence) else [default] * len(names)
    return list(map(parameter, names, settings, domains or [POSITIVE] * len(names), defaults))


class IndexedModel(BaseModel):
    """A model whose biomass is seen through lognormal indices, each with its own q and sigma.

    A subclass supplies its parameters, its `population` and its `histories`, and need override nothing.

    Attributes
    ----------
    years
        The years that have a catch.
    indices
        The names of the columns that are fitted.
    """

    def __init__(
        self,
        population: Population,
        histories: Histories,
        parameters: Sequence[Parameter],
        keywords: Mapping[str, Any],
    ) -> None:
        self.population, self.histories, observed = population, histories, histories.observed
        self.years, self.indices = observed.years, observed.indices
        self.labels = {"biomass": (self.years,)}
        if len(self.indices) > 1:
            self.labels |= dict.fromkeys(("q", "sigma"), (pd.Index(self.indices),))
        self.declare(observed.table, keywords, parameters)
        if histories.latent:
            states = pd.Index(self.years[0] + np.arange(len(observed.steps)), name="year")
            self.labels |= {"process_error": (states,)}

    @property
    def _observed(self) -> Observed:
        return self.histories.observed

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return self.histories.likelihood(integrate)

    def _too_few(self, counts: Array) -> Iterator[tuple[str, int, int]]:
        """Name each index that the model could fit exactly, with its numbers of values and of parameters."""
        shared = sum(name.partition("[")[0] not in ("q", "sigma") for name in self.priors)
        places = zip(self.theta_places["q"], self.theta_places["sigma"], strict=True)
        for column, n, (q, sigma) in zip(self.indices, counts, places, strict=True):
            fitted = shared + (not isinstance(self.theta_elements[q].setting, float))
            if n <= (fitted if self.theta_elements[sigma].setting is None else 0):
                yield column, n, fitted

    def target(self, integrate: bool) -> Target:
        """Refuse to estimate a sigma in closed form from too few observations."""
        for column, n, fitted in self._too_few(np.count_nonzero(~np.isnan(self._observed.scored), axis=1)):
            raise DataError(
                f"Column {column!r} has too few observations ({n}) to estimate sigma as well as "
                f"{fitted} other parameters. Give sigma a value or a prior, or add data."
            )
        return self.histories.adapted(super().target(integrate))

    def complete(self, theta: Array, uniform: Uniforms | None) -> Array:
        if all(p.setting is not None for p in self.theta_elements):
            return theta
        theta, B = theta.copy(), self.histories.fitted(theta)
        for k, (i, j) in enumerate(zip(self.theta_places["q"], self.theta_places["sigma"], strict=True)):
            uniforms = None if uniform is None else (uniform(i), uniform(j))
            theta[:, i], theta[:, j] = self._observed.q_and_sigma(k, B, theta[:, i], theta[:, j], uniforms)
        return theta

    def derive(self, theta: Array, uniform: Uniforms | None = None) -> dict[str, Array]:
        found = self.histories.derive(theta, uniform)
        return found | self.population.reference_points(theta, found["b_final"])

    def quantities(self, theta: Array, uniform: Uniforms | None = None) -> dict[str, Array]:
        theta = self.complete(theta, uniform)
        return self.split_theta(theta) | self.derive(theta, uniform)

    def _simulated(self, theta: Array, rng: Generator, residuals: Array | None) -> tuple[Array, Observed]:
        """Return a true history, and new observations of it."""
        q, sigma = (theta[None, self.theta_places[name]] for name in ("q", "sigma"))
        B, errors = self.histories.simulate(theta, self._observed.sds(sigma)[0], rng, residuals)
        return B, self._observed.observing(self._observed.expected(q, B[None])[0] + errors)

    def replicate(self, theta: Array, rng: Generator, residuals: Array | None) -> Self:
        """Swap the observations that the kernels see. To be quick, the copy's `data` are not rebuilt."""
        other, (_, observed) = copy.copy(self), self._simulated(theta, rng, residuals)
        other.histories = dataclasses.replace(self.histories, observed=observed)
        return other

    def new_data(self, theta: Array, rng: Generator) -> pd.DataFrame:
        B, observed = self._simulated(theta, rng, None)
        table = simulated_table(self.data, self.indices, observed.logs)
        return table.assign(true_biomass=B[: len(table)]) if self.histories.latent else table

    def traits(self) -> Traits:
        traits = lognormal_traits(self.observations())
        if self.histories.latent:
            return traits._replace(watched=("biomass",), integrated="the biomasses")
        return traits

    def own_sampler(self, method: str | None) -> Any:
        return self.histories.sampler(self, method)

    def remarks(self, posterior: Any) -> list[str]:
        return self.histories.remarks(posterior)

    def latent_sds(self, theta: Array) -> Draws:
        if not self.histories.latent:
            return {}
        T, step = len(self._observed.steps), 1e-5
        nudges = special.ndtr(step * np.eye(T, T + 1))  # each year's error in turn, and then none
        found = self.derive(np.tile(theta, (T + 1, 1)), lambda t: nudges[t])
        return {name: np.linalg.norm(x[:-1] - x[-1], axis=0)[None] / step for name, x in found.items()}

    def from_priors(self, n: int, rng: Generator, feasible: bool) -> tuple[Draws, float]:
        if not self.histories.latent:
            return super().from_priors(n, rng, feasible)
        theta, alive, found = self.histories.from_priors(target := self.target(integrate=False), n, rng)
        if feasible and not alive.any():
            target.nowhere(theta[:, target.free])
        found = self.split_theta(theta) | found | self.population.reference_points(theta, found["b_final"])
        return {name: x[alive] for name, x in found.items()} if feasible else found, float(alive.mean())

    def _refitted_to(self, data: pd.DataFrame) -> Self:
        """Return the model for part of its data, without any index that is then too short to fit."""
        short = [column for column, *_ in self._too_few(data[self.indices].count().to_numpy())]
        if not short or not (kept := [c for c in self.indices if c not in short]):
            return self.replace(data=data)
        given = {name: by_label(self.given_keywords[name], self.indices, "index") for name in ("q", "sigma")}
        own = {name: {c: x[self.indices.index(c)] for c in kept} for name, x in given.items()}
        return self.replace(data=data, indices=kept, **own)

    def peeled(self, years: int) -> Self:
        return self._refitted_to(self._observed.peeled(years))

    def observations(self) -> Observations:
        """Return the series over the years of the observations, which may outlast the catches."""
        data, seen = self.data, self._observed

        def predict(draws: Draws, rows: Array) -> tuple[Array, Array]:
            theta = self.join_theta(draws, rows)
            expected = seen.expected(draws["q"][rows], self.histories.drawn(theta, draws, rows))
            return np.where(seen.unscored, np.nan, expected), seen.sds(draws["sigma"][rows])

        def earlier(years: int) -> BaseModel:
            return self._refitted_to(data.iloc[:-years])

        def hiding_last_year() -> BaseModel:
            hidden = data.assign(catch=seen.steps[: len(data)])  # so that a row with no catch can stay
            hidden.loc[data.index[-1], self.indices] = np.nan
            return self._refitted_to(hidden)

        return Observations(
            data.index, self.indices, seen.logs, seen.scored, predict, earlier, hiding_last_year
        )

    def dynamics(self) -> Dynamics:
        return Dynamics(self.years, self._stock, self._status)

    def _stock(self, draws: Draws, year: int, rng: Generator) -> Stock:
        stock = self.population.stock(draws, history(draws, year - self.years[0]))
        if len(stock.past) > len(self._observed.steps):
            stock.take_luck(rng)  # b_next is a prediction, and has its own error to come
        return stock

    def _status(self, draws: Draws) -> tuple[Array, Array, str, pd.Index]:
        biomass, harvest, name = self.population.targets
        if biomass not in draws:
            raise ValueError(
                f"A {type(self).__name__} has no {name} reference points. Use sl.SurplusProduction, "
                "sl.DelayDifference or sl.AgeStructured."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = self._observed.catch / draws["biomass"]
        return draws["biomass"] / draws[biomass][:, None], rate / draws[harvest][:, None], name, self.years

    @functools.cached_property
    def _false_start(self) -> list[str]:
        start = self.population.start
        return false_start(type(self), self._observed, start) if start else []

    def contradictions(self) -> list[str]:
        return self._observed.assumed_catch() + self._false_start

    def footnotes(self) -> list[str]:
        return self._observed.notes()


StateSpaceModel = IndexedModel  # a released name
