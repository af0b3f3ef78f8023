"""An age-structured stock, stepped into the future for many draws at once."""

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.inference.definition.interfaces import Draws, Dynamics
from stocklab.inference.definition.stock import history
from stocklab.models.age_structured.biology import scaled
from stocklab.models.age_structured.dynamics import beverton_holt
from stocklab.models.age_structured.fitting import AgeModel
from stocklab.models.forecast.dynamics import relative
from stocklab.models.forecast.stock import AgeStock


class ModelStock(AgeStock):
    """Its biomass is that of 1 January. Year classes that the model estimated keep their deviations."""

    def __init__(self, model: AgeModel, draws: Draws, t: int) -> None:
        super().__init__(draws, history(draws, t), draws["b0"])
        self.model, self.ages, self.spawners = model, model.ages, list(draws["spawners"].T[:t])
        self.s = draws["selectivity"][:, 0].copy()
        self._enter(t, draws["N"][:, t].copy())

    def _enter(self, t: int, N: Array) -> None:
        self.t, self.N, self.now = t, N, self.model.biology.at(t)
        self.M, self.catch_weight = scaled(self.now.M, self.draws), self.now.catch_weight

    def surveyed(self, name: str) -> Array:
        """Return what a survey selects of each age now, as (draw, age): by weight, if it weighs the fish."""
        selected = self.N * self.draws["selectivity"][:, self.model.fleets.names.index(name)]
        return selected * self.now.weight if self.model.data[name].by_weight else selected

    def _curve(self, S: Array) -> Array:
        return beverton_holt.py_func(S, *(self.draws[name] for name in ("R0", "spr0", "steepness")))

    def _recruits(self, rng: np.random.Generator) -> Array:
        draws, t, lag, n = self.draws, self.t, self.model.lag, len(self.N)
        estimated = draws["N"][:, t, 0] if t <= len(self.model.years) else None
        if self.model.recruitment == "free":
            past = draws["recruits"]
            return past[np.arange(n), rng.integers(past.shape[1], size=n)] if estimated is None else estimated
        if t < lag and estimated is not None:
            return estimated
        now = self._curve(self.spawners[max(t - lag, 0)] if lag else self.N @ self.now.fecundity)
        if estimated is not None:
            then = draws["spawners"][:, t - lag] if lag else history(draws, t)[-1]
            return estimated * now / self._curve(then)
        sigma = draws["sigma_r"] if self.model.recruitment == "deviations" else 0
        return now * np.exp(sigma * rng.standard_normal(n) - sigma**2 / 2)

    def next_year(self, F: Array, survivors: Array, rng: np.random.Generator) -> Array:
        self.spawners.append((self.N * np.exp(-self.model.spawn_time * self.Z)) @ self.now.fecundity)
        self._enter(self.t + 1, survivors)
        self.N[:, 0] = self._recruits(rng)
        return self.N @ self.now.fecundity


def dynamics(model: AgeModel) -> Dynamics:
    """Return the stock, judged against MSY; or against F40%, if recruitment has no curve."""

    def status(draws: Draws) -> tuple[Array, Array, str, pd.Index]:
        return (*relative(draws["biomass"], draws["F"], draws, model.recruitment != "free"), model.years)

    return Dynamics(
        model.years, lambda draws, year, rng: ModelStock(model, draws, year - model.years[0]), status
    )
