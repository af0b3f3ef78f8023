"""A stock that can be stepped into the future, for many draws at once."""

from collections.abc import Mapping

import numpy as np

from stocklab._jit import Array


class Stock:
    """The state of a stock at the start of a year, with a value for each draw. Policies look at it.

    Attributes
    ----------
    draws
        The parameters and derived quantities of each draw.
    past
        The biomass at the start of each year so far, ending with the present one.
    unfished
        The biomass against which depletion is measured, if the model has one.
    last_set
        The catch that was asked for last year, once a year has been fished.
    fishing
        The F of each year that has been fished, if the stock has ages.
    when
        When in a year the biomass is taken, in words.
    error
        The name among the draws of the process error's SD, if they have one.
    """

    when, error = "at the start of", "sigma_process"

    def __init__(self, draws: Mapping[str, Array], past: list[Array], unfished: Array | None) -> None:
        self.draws, self.past, self.unfished = draws, past, unfished
        self.last_set: Array | None = None
        self.fishing: list[Array] = []

    @property
    def biomass(self) -> Array:
        """The biomass now."""
        return self.past[-1]

    def harvest(self, rate: Array | float, estimate: Array) -> Array:
        """Return the catch that a harvest rate implies, if the biomass is believed to be `estimate`."""
        return rate * estimate

    def catch_at(self, F: Array | float, estimate: Array) -> Array:
        """Return the catch that a fishing mortality implies, if the biomass is believed to be `estimate`."""
        raise ValueError(
            "A fishing mortality needs an age-structured model. Use sl.HarvestRate for this one."
        )

    def fish(self, catch: Array, rng: np.random.Generator) -> Array:
        """Take a catch, or as much of it as there is, and move on a year. Return what was taken."""
        alive, self.last_set = self.biomass > 0, catch
        with np.errstate(divide="ignore", invalid="ignore"):
            biomass, taken = self.step(catch, rng)
        self.past.append(np.where(alive, np.maximum(biomass, 0), 0))  # a collapsed stock stays at zero
        return np.where(alive, taken, 0)

    def luck(self, rng: np.random.Generator) -> Array | float:
        """Return the factor by which a year's process error multiplies each draw's biomass."""
        if self.error not in self.draws:
            return 1.0
        return np.exp(self.draws[self.error] * rng.standard_normal(len(self.draws[self.error])))

    def take_luck(self, rng: np.random.Generator) -> None:
        """Give the present biomass its process error, if so far it is only a prediction."""
        self.past[-1] = self.biomass * self.luck(rng)

    def step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return next year's biomass and the catch taken. Use `rng` alike whatever the catch."""
        raise NotImplementedError


def history(draws: Mapping[str, Array], years_in: int) -> list[Array]:
    """Return the biomass of each draw, from the first year of the data up to `years_in` years later."""
    return [*draws["biomass"].T, draws["b_next"]][: years_in + 1]


def fraction_caught(F: Array, Z: Array) -> Array:
    """Return the fraction of the fish at the start of a year that are caught in it (Baranov), for Z > 0."""
    return F / Z * -np.expm1(-Z)
