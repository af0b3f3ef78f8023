"""A stock that leaves data behind it as it is fished."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from stocklab._jit import Array
from stocklab.advice.closed_loop.operating import Index, OperatingModel, indices, real_data
from stocklab.advice.forecast import Assumed
from stocklab.advice.luck import autocorrelated
from stocklab.advice.needs import dynamics_of
from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.interfaces import Dynamics
from stocklab.inference.definition.stock import Stock
from stocklab.inference.own.functions import wanted
from stocklab.inference.own.stock import OwnStock
from stocklab.inference.results.sample import Sample
from stocklab.models.age_structured.biology import at_age
from stocklab.models.age_structured.fitting import AgeModel
from stocklab.models.forecast.stock import AgeStock


@dataclass(frozen=True, eq=False)
class Truth:
    """Some replicates of an operating model, ready to run from the year `start`."""

    world: OperatingModel  # without its posterior, which is too large to send to a worker
    sample: Sample
    start: int
    data: pd.DataFrame
    indices: Mapping[str, Index]
    lengths: Array | None  # at each age

    @classmethod
    def of(cls, world: OperatingModel, sample: Sample, dynamics: Dynamics, start: int) -> Self:
        """Tie the observations to the draws, and refuse any that this kind of stock cannot supply."""
        model, draws = sample.model, sample.draws
        stock, lengths = dynamics.stock(draws, start, np.random.default_rng(0)), None
        past = pd.DataFrame(np.array(stock.past), np.arange(start - len(stock.past), start) + 1)
        data, own = real_data(world, model, dynamics.years, start), list(own_series(world, stock))
        found = indices(world, sample, past, data, own)
        if "index" in found and ("index" not in data or data["index"].isna().all()):
            data = data.reindex(pd.RangeIndex(min(data.index[0], past.index[0]), data.index[-1] + 1))
        if world.length_at_age is not None:
            if not isinstance(stock, AgeStock):
                raise DataError(
                    f"length_at_age needs a stock with ages, which this {type(model).__name__} lacks. In a "
                    "model of your own, make 'mean_length' with observe=."
                )
            lengths = at_age(world.length_at_age, "length_at_age", stock.ages)
            if not np.all(lengths > 0):
                raise DataError("length_at_age must be above 0 at every age.")
            own.append("mean_length")
        kept = list(dict.fromkeys(["catch", "advice", *found, *own]))
        given = () if world.history is None else world.history
        if unused := [c for c in given if c in data and c not in kept]:
            warn(
                f"The history's {listed(unused)} is left out, since nothing makes new values of it. Drop it, "
                "start its name with 'index', or make it with observe=.",
                DataWarning,
            )
        data = data.reindex(columns=kept)
        if isinstance(model, Assumed):  # a worker has no use for the whole assessment behind a forecast
            vars(model := copy.copy(model)).pop("result")
        return cls(replace(world, posterior=None), replace(sample, model=model), start, data, found, lengths)

    def part(self, rows: Array) -> Self:
        """Return some of the replicates."""
        cut = {name: index.part(rows) for name, index in self.indices.items()}
        return replace(self, sample=self.sample.take(rows), indices=cut)

    def simulated(self, name: str) -> bool:
        """Whether a series has no real past."""
        return name in self.data and bool(self.data[name].isna().all())

    def notes(self) -> list[str]:
        """Say how the stock is observed, and whether it lacks good and bad years."""
        each = (f"{k} ({x}{', past simulated' * self.simulated(k)})" for k, x in self.indices.items())
        notes = [f"Observed: {'; '.join(each)}."] if self.indices else []
        if self._is_calm():
            notes.append("There is no process error, which flatters every procedure.")
        return notes

    def _is_calm(self, years: int = 20) -> bool:
        """Whether one draw has the same unfished future with any luck."""
        one, futures = self.sample.take(np.arange(1)), []
        for rng in map(np.random.default_rng, (0, 1)):
            stock = dynamics_of(one.model, "mse").stock(one.draws, self.start, rng)
            for _ in range(years):
                stock.fish(np.zeros(1), rng)
            futures.append(stock.past)
        return np.array_equal(futures[0], futures[1])


def own_series(world: OperatingModel, stock: Stock) -> dict[str, Array]:
    """Return the predictions and SDs of the user's `observe`, each as (2, replicate)."""
    if world.observe is None:
        return {}
    state = {**stock.draws, "biomass": stock.biomass}
    if isinstance(stock, OwnStock):
        state |= stock.state
    elif isinstance(stock, AgeStock):
        state["N"] = stock.N
    names, found = wanted(world.observe, list(state), "It can take"), dict[str, Array]()
    for k in np.flatnonzero(stock.biomass > 0):
        pairs = world.observe(**{name: state[name][k].copy() for name in names})
        if not isinstance(pairs, Mapping) or any(type(x) is not tuple or len(x) != 2 for x in pairs.values()):
            raise TypeError("observe must return a dict of pairs, such as {'index': (q * biomass, 0.2)}.")
        for name, pair in pairs.items():
            if name in ("catch", "advice") or not all(np.ndim(x) == 0 and 0 <= x < np.inf for x in pair):
                raise ValueError(
                    f"observe gave {name!r} as {pair}, at biomass={stock.biomass[k]:g}. Each series needs a "
                    "prediction and an SD, both 0 or more, and a name other than catch or advice."
                )
            found.setdefault(name, np.zeros((2, len(stock.biomass))))[:, k] = pair
    return found


def mean_length(caught: Array, lengths: Array, cv: float, above: float) -> tuple[Array, Array]:
    """Return the mean and the CV of the lengths above a size, for rows of numbers at age."""
    sd = cv * lengths
    z = (above - lengths) / sd
    share, edge = special.ndtr(-z), sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    first, second = lengths * share + edge, (lengths**2 + sd**2) * share + (above + lengths) * edge
    with np.errstate(divide="ignore", invalid="ignore"):  # with no catch, there is nothing to measure
        mean = (caught @ first) / (caught @ share)
        return mean, np.sqrt((caught @ second) / (caught @ share) / mean**2 - 1)


class Watched:
    """Stands in for a `Stock`, and writes down what would be observed of it.

    Attributes
    ----------
    records
        Each series as (replicate, year), from the year `origin`. A procedure is given copies of these alone.
    """

    def __init__(self, stock: Stock, truth: Truth, end: int, above: float, seed: int) -> None:
        self.stock: Any = stock
        self.truth, self.above = truth, above
        self.year, self.origin, n = truth.start, int(truth.data.index[0]), len(stock.biomass)
        table = truth.data.reindex(range(self.origin, end + 1))
        self.records = {name: np.tile(table[name].to_numpy(dtype=float), (n, 1)) for name in table}
        # Every error is drawn now, so that no procedure, lag or collapse can shift another year's.
        self.errors = {}
        for name in table.columns.drop(["catch", "advice"]):
            rng = np.random.default_rng([seed, 2, *name.encode()])
            errors = autocorrelated(n, truth.world.autocorrelation, rng)
            self.errors[name] = dict(zip(table.index, errors, strict=False))
        self._simulate_past()
        self._start_of_year()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stock, name)

    def fish(self, catch: Array, rng: np.random.Generator) -> Array:
        """Fish the stock for a year, and record the catch and all that is observed in the year."""
        timed = {name: self._selected(name) for name, index in self.truth.indices.items() if index.timing}
        taken, t = self.stock.fish(catch, rng), self.year - self.origin
        advice = self.records["advice"][:, t]
        self.records["catch"][:, t], advice[:] = taken, np.where(np.isnan(advice), catch, advice)
        for name, before in timed.items():
            f = self.truth.indices[name].timing
            if before.ndim == 2:
                self._index(name, np.sum(before * np.exp(-f * self.stock.Z), axis=1))
            else:
                self._index(name, before ** (1 - f) * self.stock.biomass**f)
        if self.truth.lengths is not None:
            self._measure(self.stock.caught, self.year)
        self.year += 1
        self._start_of_year()
        return taken

    def _start_of_year(self) -> None:
        for name, index in self.truth.indices.items():
            if not index.timing:
                selected = self._selected(name)
                self._index(name, selected.sum(axis=1) if selected.ndim == 2 else selected)
        for name, (expected, sd) in own_series(self.truth.world, self.stock).items():
            self._record(name, self.year, expected, sd)

    def _selected(self, name: str) -> Array:
        """Return what an index sees at the start of the year: the biomass, or some of each age."""
        model = self.truth.sample.model
        if not isinstance(model, AgeModel) or name not in model.data:
            return self.stock.biomass
        return self.stock.surveyed(name)

    def _index(self, name: str, size: Array) -> None:
        index = self.truth.indices[name]
        if index.every and (self.year - index.last) % index.every == 0:
            drift = (1 + index.creep) ** (self.year - self.truth.start + 1)
            self._record(name, self.year, drift * index.level * (size / index.size) ** index.power, index.sd)

    def _measure(self, caught: Array, year: int) -> None:
        world, lengths = self.truth.world, self.truth.lengths
        if lengths is None or self.above > lengths.max():
            raise DataError(f"lc ({self.above:g}) is above every length_at_age. Check that the units agree.")
        mean, cv = mean_length(caught, lengths, world.length_cv, self.above)
        self._record("mean_length", year, mean, cv / np.sqrt(world.measured))

    def _record(self, name: str, year: int, expected: Array, sd: Array) -> None:
        """Write down an observation with its error, unless there is a real one."""
        column = self.records[name][:, year - self.origin]
        if np.isnan(column).all():
            column[:] = expected * np.exp(sd * self.errors[name][year])

    def _simulate_past(self) -> None:
        """Fill in the past of a series that has no real one."""
        truth, model = self.truth, self.truth.sample.model
        if "index" in truth.indices and truth.simulated("index"):
            index = truth.indices["index"]
            for year, B in zip(range(index.last, self.origin - 1, -1), self.stock.past[-2::-1], strict=False):
                if (year - index.last) % max(index.every, 1) == 0:
                    self._record("index", year, (B / index.size) ** index.power, index.sd)
        if truth.lengths is None or not truth.simulated("mean_length"):
            return
        if isinstance(model, AgeModel):
            caught = dict(zip(model.years, model.caught(truth.sample.draws).swapaxes(0, 1), strict=True))
        else:
            table = model.data.catch_n
            caught = dict(zip(table.index, table.to_numpy()[:, None], strict=True))
        for year in (year for year in caught if year < truth.start):
            self._measure(caught[year], year)
