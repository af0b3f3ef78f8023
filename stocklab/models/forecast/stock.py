"""Numbers at age, stepped into the future for many draws at once."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from stocklab._jit import Array, kernel
from stocklab.inference.definition.stock import Stock, fraction_caught
from stocklab.models.age_structured.dynamics import MOST_F, solve_f
from stocklab.models.forecast.recruitment import SHAPES


def a_year_older(survivors: Array, plus: bool) -> Array:
    """Move each row's survivors up an age, leaving room for the recruits."""
    N = np.zeros_like(survivors)
    N[:, 1:] = survivors[:, :-1]
    N[:, -1] += plus * survivors[:, -1]
    return N


@kernel
def solve_each(catch: Array, N: Array, M: Array, s: Array, w: Array) -> Array:
    """Return the F that takes each draw's catch."""
    return np.array([solve_f(catch[k], N[k], M[k], s[k], w) for k in range(len(catch))])


class AgeStock(Stock):
    """A stock whose biomass is spawning biomass. A subclass supplies its biology and its recruits.

    Attributes
    ----------
    N, M, s
        This year's numbers, natural mortality, and F at each age when the stock's F is 1, as (draw, age).
    catch_weight
        This year's, by age.
    Z, caught
        The total mortality and the catch in numbers of the year just fished, as (draw, age).
    """

    N: Array
    M: Array
    s: Array
    catch_weight: Array
    ages: pd.Index
    plus = True

    def next_year(self, F: Array, survivors: Array, rng: np.random.Generator) -> Array:
        """End a year fished at `F`: make `N` of the `survivors` and new recruits, and return its biomass."""
        raise NotImplementedError

    def _as_believed(self, catch: Array, estimate: Array) -> Array:
        """Scale a catch by the assessment's error, which is taken to be the same at every age."""
        return catch * np.divide(estimate, self.biomass, out=np.zeros_like(catch), where=self.biomass > 0)

    def harvest(self, rate: Array | float, estimate: Array) -> Array:
        """Return that fraction of the biomass that the fishery selects, with selectivity scaled to 1."""
        selected = (self.N * self.s) @ self.catch_weight / self.s.max(axis=1)
        return self._as_believed(rate * selected, estimate)

    def catch_at(self, F: Array | float, estimate: Array) -> Array:
        """Return the Baranov catch."""
        fishing = np.reshape(np.minimum(F, MOST_F), (-1, 1)) * self.s
        caught = self.N * fraction_caught(fishing, self.M + fishing)
        return self._as_believed(caught @ self.catch_weight, estimate)

    def step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        F = solve_each(np.array(catch, dtype=float), self.N, self.M, self.s, self.catch_weight)
        return self._fished(F, rng)

    def fish_at(self, F: Array, rng: np.random.Generator) -> Array:
        """As `fish`, for each draw's F in place of its catch."""
        biomass, taken = self._fished(np.minimum(F, MOST_F), rng)
        self.past.append(biomass)
        return taken

    def _fished(self, F: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        weight, fishing = self.catch_weight, F[:, None] * self.s
        self.Z = self.M + fishing
        survivors = self.N * np.exp(-self.Z)
        self.caught = (self.N - survivors) * fishing / self.Z
        self.fishing.append(F)
        return self.next_year(F, a_year_older(survivors, self.plus), rng), self.caught @ weight


class Future(NamedTuple):
    """What a forecast assumes for all its draws. Arrays are by age."""

    ages: pd.Index
    catch_weight: Array
    fecundity: Array  # weight times maturity
    first_fecundity: Array  # the same in the year after the catch, which may have been measured
    f_spawn: Array  # the fractions of F and M that come before spawning
    m_spawn: Array
    plus: bool
    recruitment: str
    lag: int


class ForecastStock(AgeStock):
    """The stock of a `Forecast`. Its F is the mean F, and its biomass is taken at spawning time.

    Until a year has been fished, its spawning biomass is what would be left if last year's F went on.
    That is what a policy sees, and what recruits with no lag come from.
    """

    def __init__(self, future: Future, draws: Mapping[str, Array], rng: np.random.Generator) -> None:
        super().__init__(draws, list(draws["ssb"].T), draws["b0"])
        self.future, self.ages, self.plus = future, future.ages, future.plus
        self.catch_weight = future.catch_weight
        self.late = bool(future.f_spawn.any())
        self.when = "at spawning time in" if self.late or future.m_spawn.any() else self.when
        self.M, self.s = np.array(draws["forecast_M"], order="C"), np.array(draws["selection"], order="C")
        self._until_spawning = np.exp(-future.m_spawn * self.M)
        self._fecundity, self._luck = future.first_fecundity * self._until_spawning, draws.get("sr_last")
        self.N = np.array(draws["forecast_N"], order="C")
        if not draws["surveyed_ahead"].all():
            self._disturb(rng)
        if np.isnan(self.N[:, 0]).any():
            self._recruit(draws["f_sq"], rng)
        self.past.append(self.spawners(draws["f_sq"]))

    def spawners(self, F: Array) -> Array:
        """Return this year's spawning biomass, if it is fished at `F`."""
        left = self.N * np.exp(-F[:, None] * self.s * self.future.f_spawn) if self.late else self.N
        return np.einsum("da,da->d", left, self._fecundity)

    def _disturb(self, rng: np.random.Generator) -> None:
        if "forecast_survival_sd" in self.draws:
            errors = self.draws["forecast_survival_sd"] * rng.standard_normal(self.N.shape)
            self.N[:, 1:] *= np.exp(errors[:, 1:])

    def _recruit(self, F: Array, rng: np.random.Generator) -> None:
        draws, n, lag = self.draws, len(self.N), self.future.lag
        if self.future.recruitment == "resample":
            pool = draws["forecast_recruits"]
            self.N[:, 0] = pool[np.arange(n), rng.integers(pool.shape[1], size=n)]
            return
        self.N[:, 0] = 0
        S, sd, rho = self.past[-lag] if lag else self.spawners(F), draws["sr_sd"], draws["sr_rho"]
        self._luck = rho * self._luck + np.sqrt(1 - rho**2) * rng.standard_normal(n)
        mean = draws["sr_top"] * SHAPES[self.future.recruitment](S / draws["sr_scale"])
        self.N[:, 0] = mean * np.exp(sd * self._luck - sd**2 / 2)

    def next_year(self, F: Array, survivors: Array, rng: np.random.Generator) -> Array:
        if self.late:
            self.past[-1] = self.spawners(F)
        self.N, self._fecundity = survivors, self.future.fecundity * self._until_spawning
        self._disturb(rng)
        self._recruit(F, rng)
        return self.spawners(F)
