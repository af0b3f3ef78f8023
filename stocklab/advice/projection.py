"""Carrying every draw of a posterior into the future under a policy."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, choice, number, whole
from stocklab._display import brief
from stocklab._jit import Array
from stocklab.advice.forecast import Result
from stocklab.advice.luck import shared_seed, streams
from stocklab.advice.needs import assumptions, ready
from stocklab.advice.policies import Policy, by_name
from stocklab.advice.risk import risk
from stocklab.advice.settings import Schedule
from stocklab.errors import DataWarning, warn
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Dynamics
from stocklab.inference.definition.stock import Stock
from stocklab.inference.results.sample import Sample

Interim = Policy | ArrayLike | None

#: The outcomes of a projection, with their descriptions.
OUTCOMES = {
    "depletion": "depletion {when} {end}",
    "biomass": "biomass {when} {end}",
    "change": "biomass in {end} relative to {first}",
    "relative_to_b_msy": "biomass in {end} relative to B_MSY",
    "lowest_depletion": "lowest depletion up to {end}",
    "first_catch": "catch in {first}",
    "mean_catch": "mean yearly catch, {first} to {last}",
    "catch_cv": "CV of the yearly catch, {first} to {last}",
}


class _Future(BaseModel):
    """Stands in for the model, to label a projection's arrays by year."""

    def __init__(self, years: pd.Index, data: object) -> None:
        self.labels = dict.fromkeys(("biomass_path", "ssb_path", "depletion_path"), (years,))
        self.labels |= dict.fromkeys(("catch_path", "fishing_path"), (years[:-1],))
        self.declare(data, {}, [])


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Sample):
    """A future for each draw under one policy, with the same summaries as a `Posterior`.

    It holds ``biomass_path``, ``depletion_path`` and ``catch_path`` as (draw, year), and these outcomes:

    - ``biomass`` and ``depletion``, after the policy's last catch;
    - ``change`` and ``relative_to_b_msy``: that biomass over the one at the start, and over ``b_msy``;
    - ``lowest_depletion``, over the years that follow a catch of the policy;
    - ``first_catch``, ``mean_catch`` and ``catch_cv``, of the catches really taken.

    A stock with ages also has ``fishing_path``, its F, and ``ssb_path``, the same as its biomass.

    Attributes
    ----------
    policy
        The policy.
    years
        The years of the biomass: those with a catch, and one more.
    start
        The biomass and depletion that the policy met, before any fishing that precedes spawning.
    when, notes
        When in a year the biomass is taken, and what was assumed.
    """

    policy: Policy
    years: pd.Index
    start: Mapping[str, Array] = field(default_factory=dict)
    when: str = Stock.when
    notes: tuple[str, ...] = ()

    def below(self, limit: float, of: str = "biomass") -> Array:
        """Return whether the "biomass" or "depletion" is below a limit after each catch, as (draw, year)."""
        path = self[f"{choice('quantity with a yearly risk', of, ('biomass', 'depletion'))}_path"]
        return path[:, 1:] < number("limit", limit, low=0)

    def risk(self, limit: float, when: str = "worst", *, of: str = "biomass") -> float:
        """Return the probability of being `below` a limit in the "worst" year, "any" year or the "last"."""
        return risk(self.below(limit, of), self.weights, when)

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        title = f"{self.policy}, from {self.years[0]} to {self.years[-2]}"
        note = f"Biomass and depletion are those {self.when} {self.years[-1]}."
        return title, self.summary(), [note, *self.notes]


def simulate_policy(stock: Stock, policy: Policy, years: int, seed: int) -> tuple[Array, Array]:
    """Apply a policy for some years, and return the biomass and the catch as (draw, year).

    Every policy meets the same good and bad years when it is given the same seed.
    """
    nature, management = streams(seed)
    asked = policy.catches(stock, management)
    catch = np.array([stock.fish(next(asked), nature) for _ in range(years)])
    return np.array(stock.past[-years - 1 :]).T, catch.T


def variability(catch: Array) -> Array:
    """Return the CV of each row of catches: 0 if nothing was caught, or in a single year."""
    mean = catch.mean(axis=1)
    sd = catch.std(axis=1, ddof=min(1, catch.shape[1] - 1))
    return np.divide(sd, mean, out=np.zeros_like(mean), where=mean > 0)


def interim_catches(interim: Any) -> Schedule:
    """Check the catches that are to be assumed between the data and a policy. There may be none."""
    if not isinstance(interim, Mapping | pd.Series):
        interim = np.ravel([] if interim is None else interim)
    return Schedule.of(interim, functools.partial(number, "An interim catch", low=0))


def after_the_data(dynamics: Dynamics, year: int, interim: Interim) -> int:
    """Return the first year with no recorded catch. If the model has no years, count back from `year`."""
    if dynamics.years is not None:
        return int(dynamics.years[-1]) + 1
    return year if isinstance(interim, Policy) else year - len(interim_catches(interim).values)


def stock_in(dynamics: Dynamics, draws: Mapping[str, Array], year: int, interim: Interim, seed: int) -> Stock:
    """Return the stock at the start of `year`, bridging any gap after the data with the `interim`."""
    years, rng = dynamics.years, np.random.default_rng([seed, 1])
    after = after_the_data(dynamics, year, interim)
    gap = max(year - after, 0)
    if isinstance(interim, Policy):
        if not gap:
            raise ValueError(
                f"No year is known to lie between the recorded catches and {year}, so there is none for "
                f"interim={interim}. Leave it out, or start the policy later."
            )
        interim.require(after, gap)
        simulate_policy(stock := dynamics.stock(draws, after, rng), interim, gap, shared_seed(rng))
        return stock
    catches = interim_catches(interim)
    if years is not None and year < years[0]:
        raise ValueError(f"first_year={year} is before the data, which run from {years[0]} to {years[-1]}.")
    if len(catches.values) != gap:
        raise ValueError(
            f"The recorded catches end in {after - 1}, so first_year={year} needs {gap} interim catches, "
            f"not {len(catches.values)}. Give one for each year between, as interim=[...] or as a policy, or "
            f"use first_year={after}."
        )
    if (labelled := catches.first_year) not in (None, after):
        raise ValueError(f"The interim catches are labelled from {labelled}, but must start in {after}.")
    stock = dynamics.stock(draws, year - gap, rng)
    for catch in catches.values:
        taken = stock.fish(np.full(len(stock.biomass), catch), rng)
        if stock.fishing and np.median(taken) < 0.99 * catch:
            warn(
                f"Most draws cannot give an interim catch of {brief(catch)}, and give what they can. "
                "Check its units, or give interim= an sl.FishingMortality.",
                DataWarning,
            )
    return stock


def project(
    posterior: Result,
    policy: Policy,
    *,
    first_year: int,
    years: int,
    interim: Interim = None,
    seed: Seed = None,
) -> Projection:
    """Project every draw forward under a policy. A stock that collapses stays at zero.

    Parameters
    ----------
    posterior
        The draws to start from. An assessment by age gets its default `forecast`. Any other fit is
        projected as a single draw, with no uncertainty.
    policy
        Such as ``sl.Quota(200e3)`` or ``sl.HarvestRate(0.1)``.
    first_year
        The first year whose catch the policy sets. The year after the data keeps every recorded catch;
        an earlier one replaces the recorded catches from then on, except in a `forecast`.
    years
        The number of catches that the policy sets.
    interim
        The catches to assume in any years between the data and `first_year`; or a policy for those
        years, such as ``sl.FishingMortality(0.4)``.
    seed
        For models with process error. Policies projected with the same seed meet the same luck.
    """
    if isinstance(posterior, Projection):
        raise TypeError("A projection starts from a posterior, not a Projection.")
    posterior, dynamics = ready(posterior, "project")
    (policy,) = by_name([policy]).values()
    first_year, years = whole("first_year", first_year, -np.inf), whole("years", years)
    policy.require(first_year, years)
    seed = shared_seed(seed)
    stock = stock_in(dynamics, posterior.draws, first_year, interim, seed)
    if np.isnan(stock.biomass + (0 if stock.unfished is None else stock.unfished)).any():
        raise ValueError(
            "The biomass or its unfished level is NaN in some draws, so no risk can be computed."
        )
    start = stock.biomass
    _, catch = simulate_policy(stock, policy, years, seed)
    return outcomes_of(posterior, policy, first_year, stock, catch, start)


def outcomes_of(
    sample: Sample, policy: Policy, first_year: int, stock: Stock, catch: Array, start: Array
) -> Projection:
    """Summarise a stock that has given this `catch`, as (draw, year), since it had the biomass `start`."""
    years, met = catch.shape[1], {"biomass": start}
    biomass = np.array(stock.past[-years - 1 :]).T
    found = {"biomass_path": biomass, "catch_path": catch, "biomass": (end := biomass[:, -1])}
    if stock.fishing:
        found |= {"fishing_path": np.transpose(stock.fishing[-years:]), "ssb_path": biomass}
    if stock.unfished is not None:
        path, met["depletion"] = biomass / stock.unfished[:, None], start / stock.unfished
        found |= dict(depletion_path=path, depletion=path[:, -1], lowest_depletion=path[:, 1:].min(axis=1))
    if "b_msy" in sample:
        found["relative_to_b_msy"] = end / sample["b_msy"]
    found["change"] = np.divide(end, start, out=np.zeros_like(end), where=start > 0)
    found |= dict(first_catch=catch[:, 0], mean_catch=catch.mean(axis=1), catch_cv=variability(catch))
    span = pd.Index(np.arange(first_year, first_year + years + 1), name="year")
    future = _Future(span, sample.model.data)
    return Projection(future, found, sample.weights, policy, span, met, stock.when, assumptions(sample))
