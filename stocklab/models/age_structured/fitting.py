"""The likelihood, quantities and predictions of an age-structured model, once it has been set up."""

import copy
import dataclasses
import functools
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._jit import Array, Kernel, pack
from stocklab.errors import DataWarning
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Draws
from stocklab.inference.definition.stock import fraction_caught
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.results.fit import Fit, as_sample
from stocklab.inference.results.sample import Sample
from stocklab.models.age_structured import likelihood, references
from stocklab.models.age_structured.biology import scaled
from stocklab.models.age_structured.dynamics import Biology
from stocklab.models.age_structured.layout import Fleets, Layout, long_enough, part_pieces
from stocklab.models.age_structured.part import Part, Parts, SurveyPart
from stocklab.models.forecast.equilibrium import yield_and_spawners

_TRIALS = 24  # stock sizes to start from
_NO_SLOPE, _NO_PREDICTIONS = np.empty(0), np.empty((0, 0))
_DEVIATIONS = "recruitment deviations"


class AgeModel(BaseModel):
    """The workings of `AgeStructured`, which reads the settings and fills in these attributes."""

    data: Parts
    years: pd.Index
    longer: pd.Index  # those years and the next
    scored: list[str]  # the parts that count in the likelihood
    ages: pd.Index
    recruitment: str
    biology: Biology
    catch: pd.Series  # NaN where it is not known exactly
    spawn_time: float
    lag: int
    free_start: bool
    keys: dict[str, Array]  # each part's share of each age in each bin
    fleets: Fleets
    layout: Layout
    is_recentred = False

    def predict(self, result: Sample | Fit) -> dict[str, pd.DataFrame]:
        """Return what a fit expects of each part, in the shape of its data: the mean, for a posterior."""
        sample = as_sample(result)
        rows, weights = sample.representative(1000)
        return self._mean_tables(self.join_theta(sample.draws, rows), weights)

    def per_recruit(self, result: Sample | Fit, F: ArrayLike) -> tuple[Array, Array]:
        """Return the yield per recruit and the spawners per recruit at each steady F, both as (draw, F)."""
        fish = references.fish_of(as_sample(result).draws, self.biology.usual, self.spawn_time)
        return yield_and_spawners(F, fish)

    def _label(self) -> None:
        self.longer = pd.Index([*self.years, self.years[-1] + 1], name="year")
        self.scored = [name for name, part in self.data.items() if len(part.scored())]
        shares = [*self.scored, _DEVIATIONS] if self.recruitment == "deviations" else self.scored
        self.labels = self.layout.labels() | {
            **dict.fromkeys(("biomass", "spawners", "total_biomass", "recruits", "F"), (self.years,)),
            "N": (self.longer, self.ages),
            "selectivity": (pd.Index(self.fleets.names, name="fleet"), self.ages),
            "nll_parts": (pd.Index(shares, name="part"),),
        }
        self._data = self.packed()

    def packed(self, looseness: Array | float = 0, centres: Array | float = 0) -> Array:
        """Return the kernel's data, with any other treatment of the deviations."""
        form = self.spawn_time, self.lag, self.recruitment != "free", self.free_start, self.ages[0]
        inputs = self.layout.template, np.array(self.layout.slots), np.array(self.fleets.shapes)
        zeros = np.zeros(len(self.theta_places.get("deviation", ())))
        deviations = zeros + looseness, zeros + centres
        parts = part_pieces(self.data, self.fleets, self.keys, self.longer)
        return pack(*likelihood.Given(*form, np.array(self.biology), self.catch, *inputs, *deviations, parts))

    def recentred(self, centres: Array, data: Parts | None = None) -> Self:
        """Return a quick copy with other centres for the deviations, and perhaps other observed values."""
        other = copy.copy(self)
        other.data = self.data if data is None else data
        other._data = other.packed(centres=centres)
        other.whole_target = dataclasses.replace(self.whole_target, data=other._data)
        other.is_recentred = True
        return other

    def shortened(self, parts: list[Part], **changes: Any) -> Self:
        """Return the model on fewer data, without any part that is now too short to fit."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the whole model has given them
            return self.replace(data=Parts(long_enough(parts, self.data), self.data.stock), **changes)

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return likelihood.loglik, self._data

    @functools.cached_property
    def whole_target(self) -> Target:
        """The `target`, even if sigma_r is free."""
        target = dataclasses.replace(super().target(False), gradient=likelihood.gradient)
        return dataclasses.replace(target, start=self._starting_point(target))

    def target(self, integrate: bool) -> Target:
        if isinstance(self.parameters.get("sigma_r"), Prior):
            raise ValueError(
                "sigma_r has a prior, and only sl.mcmc can estimate it, by averaging over the deviations. "
                "A best fit cannot: as sigma_r and all the deviations shrink to zero together, their density "
                "grows without limit, whatever the data. Fix it, as with model.replace(sigma_r=0.6)."
            )
        return self.whole_target

    def derive(self, theta: Array, references_too: bool = True) -> dict[str, Array]:
        n, curves = len(theta), [self.fleets.curve[name] for name in self.fleets.names]
        N, s = (np.empty((n, len(axis), len(self.ages))) for axis in (self.longer, self.fleets.shapes))
        (F, S), shares = np.empty((2, n, len(self.longer))), np.empty((n, len(self.data) + 1))
        for k, row in enumerate(np.array(theta, order="C")):
            _, stock, s[k], shares[k] = likelihood.run(row, self._data, _NO_SLOPE, _NO_PREDICTIONS)
            N[k], F[k], S[k] = stock.N, stock.F, stock.S
        mature = np.einsum("kta,ta->kt", N, self.biology.fecundity[: len(self.longer)])
        total = np.einsum("kta,ta->kt", N, self.biology.weight[: len(self.longer)])
        by_year = dict(biomass=mature, spawners=S, total_biomass=total, recruits=N[:, :, 0], F=F)
        scored = [[*self.data, _DEVIATIONS].index(name) for name in self.labels["nll_parts"][0]]
        found = {name: x[:, :-1] for name, x in by_year.items()}
        found |= dict(N=N, selectivity=s[:, curves], nll_parts=-shares[:, scored])
        found |= dict(b_final=mature[:, -2], b_next=mature[:, -1])
        if not references_too:
            return found
        points = references.reference_points(self.split_theta(theta) | found, self.biology, self.spawn_time)
        return found | {"depletion": found["b_final"] / points["b0"]} | points

    def expected(self, theta: Array) -> dict[str, Array]:
        """Return each part's predictions as (row, year, bin), up to the year after the catch."""
        ends = np.cumsum([len(key) for key in self.keys.values()])
        found = np.empty((len(theta), ends[-1], len(self.longer)))
        for row, out in zip(np.array(theta, order="C"), found, strict=True):
            likelihood.run(row, self._data, _NO_SLOPE, out)
        return dict(zip(self.data, np.split(found.swapaxes(1, 2), ends[:-1], axis=2), strict=True))

    def _mean_tables(self, theta: Array, weights: Array) -> dict[str, pd.DataFrame]:
        means = {name: np.tensordot(weights, x, 1) for name, x in self.expected(theta).items()}
        return {
            name: pd.DataFrame(means[name], self.longer, part.observed.columns).reindex(part.observed.index)
            for name, part in self.data.items()
        }

    def scatter(self, theta: Array, name: str) -> Array:
        """Return a part's sigma or theta, for each row."""
        return self.layout.values(theta, "scatter", list(self.data).index(name))

    def catchability(self, draws: Draws, name: str) -> Array:
        """Return a survey's q in each draw."""
        theta = self.join_theta(draws, np.arange(len(draws["N"])))
        return self.layout.values(theta, "q", list(self.data).index(name))

    def caught(self, draws: Draws) -> Array:
        """Return the numbers caught in the years of the data, as (draw, year, age)."""
        F = draws["F"][:, :, None] * draws["selectivity"][:, None, 0]
        return draws["N"][:, :-1] * fraction_caught(F, F + scaled(self.biology.M[: len(self.years)], draws))

    def new_data(self, theta: Array, rng: np.random.Generator) -> Parts:
        if likelihood.loglik(np.array(theta), self._data) == -np.inf:
            raise ValueError(
                "With these values the stock cannot give the recorded catches. Try a larger one."
            )
        parts, expected = Parts(self.data), self._mean_tables(theta[None], np.ones(1))
        for name in self.scored:
            (scatter,) = self.scatter(theta[None], name)
            parts[name] = parts[name].simulated(expected[name].to_numpy(), scatter, rng)
        return parts

    def from_priors(self, n: int, rng: np.random.Generator, feasible: bool) -> tuple[Draws, float]:
        target = self.whole_target
        theta = target.expand(target.from_priors(n, rng))
        if "deviation" in self.theta_places:  # drawn as standard normals
            theta[:, self.theta_places["deviation"]] *= theta[:, self.theta_places["sigma_r"]]
        if not (possible := target.loglik(theta[:, target.free]) > -np.inf).any() and feasible:
            target.nowhere(theta[:, target.free])
        return self.quantities(theta[possible] if feasible else theta), float(possible.mean())

    def _starting_point(self, target: Target) -> Array:
        """Return the best of a range of stock sizes, each with its best q and all else typical."""
        theta = np.tile(target.expand(np.array([p.quantile(0.5) for p in target.priors])), (_TRIALS, 1))
        first, ages = self.biology.at(0), len(self.ages)
        grown = self.ages[np.argmax(first.fecundity > first.fecundity.max() / 4)]
        typical = {"f": 0.2, "selected": 1, "sigma": 0.4, "a50": grown, "peak": grown + 1}
        typical |= {"width": ages / 4, "left": ages / 4, "right": ages}

        def put(i: int, value: Any) -> None:
            if isinstance(prior := self.theta_elements[i].setting, Prior):
                theta[:, i] = np.clip(value, *prior.interval(0.998))

        for i, p in enumerate(self.theta_elements):
            if p.group == "f_initial":  # much more, and the stock might not persist
                put(i, np.minimum(theta[:, i], 0.02))
            elif p.group in typical and p.by_default:
                put(i, typical[p.group])
            elif p.group in ("R0", "R") and isinstance(p.setting, Prior):
                put(i, p.setting.quantile(np.linspace(0, 1, _TRIALS)))
        named = self.split_theta(theta)
        recruits = named["R0"] if "R0" in named else named["R"][:, 0]
        Z = first.M * (named["M"][0] if "M" in named else 1) + 0.1
        for i, lost in zip(self.theta_places.get("n_first", ()), np.cumsum(Z), strict=False):
            put(i, recruits * np.exp(-lost))

        expected = self.expected(theta)
        surveys = [part for part in self.data.values() if isinstance(part, SurveyPart)]
        for i, part in zip(self.theta_places.get("q", ()), surveys, strict=True):
            logs = part.scored().reindex(self.longer).to_numpy()
            misfit = np.nanmean(logs - np.log(np.maximum(expected[part.name], 1e-100)), axis=(1, 2))
            put(i, theta[:, i] * np.exp(misfit))
        points = theta[:, target.free]
        return theta[np.argmax(target.loglik(points) + target.log_prior(points))]
