"""Projecting a student's own model, and its status."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.inference.definition.stock import Stock, history
from stocklab.inference.own.declared import Declared
from stocklab.inference.own.functions import wanted
from stocklab.inference.own.peeling import own_years


class OwnStock(Stock):
    """A stock stepped by the user's `project` function.

    If that returns a number, the biomass is the whole state, and a catch of all of it collapses the stock.
    If it returns a dict, each quantity in it replaces the draw's own for the next year, and is in `state`.
    """

    def __init__(self, model: Declared, draws: Mapping[str, Array], year: int) -> None:
        function, years = model.function("project", "A projection"), own_years(model)
        earlier = years is not None and year <= years[-1]
        if missing := [name for name in ["b_next", "biomass"][: 1 + earlier] if name not in draws]:
            raise ValueError(
                f"A projection from {year} needs the model's derived function to return {missing[0]!r}: "
                "b_next is the biomass after the last catch, and biomass that at the start of each year."
            )
        if "biomass" in draws and draws["biomass"].ndim == 2:
            past = history(draws, draws["biomass"].shape[1] if years is None else year - years[0])
        else:
            past = [draws["b_next"]]
        super().__init__(draws, past, draws.get("b0", draws.get("K")))
        self._model, self.state = model, dict[str, Array]()
        self._available = list(dict.fromkeys(["biomass", *draws, "data"]))
        self._names = wanted(function, list(dict.fromkeys(["catch", "rng", *self._available])))
        if "catch" not in self._names:
            raise TypeError("Your project function must take catch, or every policy would end alike.")
        project = self._caller("project", self._names, np.random.default_rng(0), catch=np.zeros(len(past[0])))
        trial = project(int(self.biomass.argmax()))
        self._carries = isinstance(trial, Mapping)
        if self._carries:
            self.state = {name: np.array(draws[name]) for name in self._carried(trial)}
            if earlier:
                raise ValueError(f"Your model's state is that after the data, so it cannot start in {year}.")

    def _carried(self, result: Mapping[str, Any]) -> list[str]:
        """Check the dict that `project` returns, and give the names of the state in it."""
        if "biomass" not in result:
            raise ValueError("The dict that your project function returns needs 'biomass', a year later.")
        names = [name for name in result if name not in ("biomass", "catch")]
        for name in names:
            if name not in self.draws or np.shape(result[name]) != self.draws[name].shape[1:]:
                raise ValueError(
                    f"project returns {name!r} with the shape {np.shape(result[name])}. To carry it, derived "
                    "must return its value at the start of the projection, with the same name and shape."
                )
        return names

    def _caller(self, role: str, names: list[str], rng: Any = None, **yearly: Array) -> Callable[[int], Any]:
        """Return a user's function as one of a draw's number. It gets copies, which it may then change."""
        model, function = self._model, self._model.functions[role]
        known = (name for name in (*names, *model.theta_places) if name in self.draws)
        columns: dict[str, Any] = {name: self.draws[name] for name in known} | self.state
        columns |= {name: list(map(int, columns[name])) for name in model.whole_numbers}
        columns |= {"biomass": self.biomass, **yearly}
        shared = {name: x for name, x in (("data", model.data), ("rng", rng)) if name in names}
        own = [(name, columns[name]) for name in names if name not in shared]
        arrays = [name for name, column in own if np.ndim(column[0])]

        def call(k: int) -> Any:
            values = {name: column[k] for name, column in own}
            for name in arrays:
                values[name] = values[name].copy()
            try:
                return function(**values, **shared)
            except Exception as error:
                raise model.failure(role, error, {name: x[k] for name, x in columns.items()}) from error

        return call

    def catch_at(self, F: Array | float, estimate: Array) -> Array:
        """Return the user's `catch_at`, scaled by the assessment's error."""
        function = self._model.function("catch_at", "A fishing mortality")
        names, catch = wanted(function, list(dict.fromkeys(["F", *self._available]))), np.zeros(len(estimate))
        catch_of = self._caller("catch_at", names, F=np.broadcast_to(F, len(catch)))
        for k in np.flatnonzero(self.biomass > 0).tolist():
            catch[k] = catch_of(k) * estimate[k] / self.biomass[k]
        return catch

    def step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        asked = np.array(catch, dtype=float) if self._carries else np.minimum(catch, self.biomass)
        taken, after = asked.copy(), np.zeros(len(catch))
        # Each draw starts at its own place in the random stream, so that a collapse under one policy
        # does not shift the other draws' luck.
        own = np.random.Generator(stream := np.random.PCG64(rng.integers(2**63)))
        start, project = stream.state, self._caller("project", self._names, own, catch=asked)
        for k in np.flatnonzero(self.biomass > (0 if self._carries else asked)).tolist():
            if "rng" in self._names:
                stream.state = start
                stream.advance(k * (2**64 + 0x9E3779B97F4A7C15))
            found = project(k)
            if self._carries:
                for name, values in self.state.items():
                    values[k] = found[name]
                found, taken[k] = found["biomass"], found.get("catch", asked[k])
            after[k] = found
        for k in np.flatnonzero(np.isnan(after)).tolist():
            where = f"biomass={self.biomass[k]:g}, catch={asked[k]:g}"
            raise ValueError(f"Your project function must return a number, but did not at {where}.")
        return after, taken


def own_status(model: Declared, draws: Mapping[str, Array]) -> tuple[Array, Array, str, pd.Index]:
    """Return biomass and fishing over their reference points as (draw, year), their name, and the years."""
    in_data = isinstance(model.data, Mapping | pd.DataFrame) and np.ndim(model.data.get("catch", 0)) == 1
    needed = ["biomass", "b_msy", "f_msy", *["fishing"] * (not in_data)]
    if missing := [name for name in needed if name not in draws]:
        raise ValueError(
            f"status needs sl.Model(..., derived=) to return {' and '.join(missing)}. biomass and fishing "
            "are by year, and b_msy and f_msy are their reference points."
        )
    biomass, given = draws["biomass"], "fishing" in draws
    yearly = draws["fishing"] if given else np.asarray(model.data["catch"], dtype=float)[None]
    if biomass.ndim != 2 or biomass.shape[1:] != yearly.shape[1:]:
        raise ValueError("status needs sl.Model(..., derived=) to give one biomass for each year of fishing.")
    with np.errstate(divide="ignore", invalid="ignore"):
        fishing = yearly if given else yearly / biomass
    years = own_years(model)
    if years is None or len(years) != biomass.shape[1]:
        years = model.labels.get("biomass", [pd.RangeIndex(1, biomass.shape[1] + 1)])[0]
    return biomass / draws["b_msy"][:, None], fishing / draws["f_msy"][:, None], "MSY", years
