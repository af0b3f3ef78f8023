"""The catches of a biomass model, and its indices: with CVs, at any time of year, or after the last catch."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from stocklab._display import brief
from stocklab._jit import Array, pack
from stocklab.data.series import check_cvs, check_series, check_timings, listed, unused_columns
from stocklab.errors import DataError
from stocklab.models.observation import q_and_sigma
from stocklab.models.state_space.dynamics import UNTIED, Series
from stocklab.models.state_space.likelihood import weighted_ratios_by_draw

_YEARLY_CHANGE = 0.1  # in log biomass, roughly; it affects the speed of a sampler, and never the result


class Observed:
    """A checked table of catches and indices, as arrays. Biomasses `B` are (row, year) throughout.

    Attributes
    ----------
    table, indices, unused
        The columns that the model uses; those of them that are indices; and the names of the others.
    years, catch
        The years that have a catch, and those catches.
    logs, known, timing
        As (series, year): the log of each observation, or NaN; the variance from its CV; and the fraction
        of the year that had passed.
    unscored
        The years whose observations the likelihood takes as given.
    steps
        The catches again. The kernels follow the stock to the last biomass that an observation involves,
        which may be a year or two further, so these may be padded.
    """

    def __init__(
        self, data: object, indices: str | Sequence[str] | None, model: str, with_cvs: bool = True
    ) -> None:
        self.table = table = check_series(data, indices)
        self.indices = list(table.columns[1:])
        self.known, self.timing = np.zeros((2, len(self.indices), len(table)))
        for name, cv in (check_cvs(data, self.indices) if with_cvs else {}).items():
            table[f"{name}_cv"] = cv
            self.known[self.indices.index(name)] = np.log1p(cv.fillna(cv.median()) ** 2)
        for name, timing in check_timings(data, self.indices).items():
            table[f"{name}_timing"] = timing
            self.timing[self.indices.index(name)] = timing.fillna(timing.median())
        self.unused = unused_columns(data, table.columns, model)

        catch = table["catch"].dropna()
        self.years, self.catch, T = catch.index, catch.to_numpy(copy=True), len(catch)
        self.logs = np.ascontiguousarray(np.log(table[self.indices].to_numpy().T))
        self.unscored = np.zeros(len(table), dtype=bool)
        self.timing[:, T:] *= ~np.isnan(self.logs[:, T:])
        assumed = [self.catch[-1]] if self.timing[:, T:].any() else []
        self.steps = np.r_[self.catch, assumed, [0.0] if len(table) > T or self.timing[:, -1].any() else []]

    @property
    def scored(self) -> Array:
        """The `logs` that count in the likelihood."""
        return np.where(self.unscored, np.nan, self.logs)

    def observing(self, logs: Array) -> Self:
        """Return a copy with other `logs`, but the same gaps. To be quick, it keeps the old table."""
        other = copy.copy(self)
        other.logs = np.where(np.isnan(self.logs), np.nan, logs)
        return other

    def largest_catch(self, name: str) -> float:
        """Return the scale for the default prior of a parameter."""
        if not self.catch.max() > 0:
            raise DataError(f"Every catch is zero, so nothing sets the scale of {name}. Give it a prior.")
        return float(self.catch.max())

    def _padded(self, values: Array, fill: float | None = None) -> Array:
        """Lengthen an array of (series, year) to the kernels' years, by default with its last column."""
        if values.shape[1] == len(self.steps):
            return values
        return np.c_[values, values[:, -1] if fill is None else np.full(len(values), fill)]

    def packed(self, kind: int, on_recruits: bool = False, integrate: bool = False) -> Array:
        """Return the data of the kernels in `state_space`."""
        sizes = len(self.steps), len(self.indices), 5 if kind == UNTIED else 4
        y, known = self._padded(self.logs, np.nan), self._padded(self.known)
        timing = self._padded(self.timing, 0)
        loose = known + (_YEARLY_CHANGE * timing) ** 2
        form = on_recruits, bool(timing.any()), integrate
        return pack(*Series(kind, *sizes, *form, self.steps, y, known, timing, loose))

    def seen(self, B: Array, i: int) -> Array:
        """Return what index `i` sees of rows of biomasses."""
        if not (f := self.timing[i]).any():
            return B
        return B[:, : len(f)] ** (1 - f) * B[:, 1 : len(f) + 1] ** f

    def expected(self, q: Array, B: Array) -> Array:
        """Return the log of each index's prediction as (row, series, year), given each row's q."""
        seen = np.stack([self.seen(B, i)[:, : len(self.table)] for i in range(len(self.indices))], axis=1)
        with np.errstate(divide="ignore"):
            return np.log(q.reshape(len(B), -1, 1)) + np.log(seen)

    def sds(self, sigma: Array) -> Array:
        """Return the SD of each observation, in a shape that spreads to (row, series, year)."""
        sigma = sigma.reshape(len(sigma), -1, 1)
        return np.sqrt(sigma**2 + self.known) if self.known.any() else sigma

    def q_and_sigma(
        self, i: int, B: Array, q: Array, sigma: Array, uniforms: tuple[Array, Array] | None
    ) -> tuple[Array, Array]:
        """Fill in an index's q or sigma if it is NaN. With CVs, only q has a closed form."""
        logs, seen = self.scored[i], self.seen(B, i)
        if not (self.known[i].any() and np.isnan(q[0])):
            return q_and_sigma(logs, seen, q, sigma, uniforms)
        weights, mean = weighted_ratios_by_draw(logs, self.known[i], sigma.copy(), np.ascontiguousarray(seen))
        return np.exp(
            mean + (0 if uniforms is None else special.ndtri(uniforms[0]) / np.sqrt(weights))
        ), sigma

    def by_year(self, B: Array) -> dict[str, Array]:
        """Return biomasses under the names that users see."""
        T = len(self.catch)
        return {"biomass": B[:, :T], "b_final": B[:, T - 1], "b_next": B[:, T]}

    def assumed_catch(self) -> list[str]:
        """State the catch that is assumed, if an observation was made during a year that has none."""
        if not (late := self.timing[:, len(self.catch) :].any(axis=1)).any():
            return []
        names, year = np.array(self.indices)[late], self.table.index[-1]
        return [
            f"{listed(names)} was observed during {year}, which has no catch. To carry the stock to that "
            f"date, fishing is assumed to go on at the year before's {brief(self.catch[-1])} a year; "
            f"projections do not assume it. To settle this, enter the catch that you expect for {year}, "
            f"or set {names[0]}_timing to 0 in that year."
        ]

    def notes(self) -> list[str]:
        """Say what is fitted, and how, where that is not the plain way."""
        counts, names = (f"{c} ({self.table[c].count()} years)" for c in self.indices), np.array(self.indices)
        notes = [f"Catches from {self.years[0]} to {self.years[-1]}, fitted to {listed(counts)}."]
        if self.unused:
            notes.append(f"Not used: {listed(self.unused)}. To fit a column, name it in indices=[...].")
        if len(cvs := names[self.known.any(axis=1)]):
            notes.append(f"The error variance of {listed(cvs)} is sigma² plus ln(1 + CV²), year by year.")
        if len(timed := names[self.timing.any(axis=1)]):
            notes.append(f"For {listed(timed)}, log biomass is interpolated to the time of each observation.")
        if len(self.table) > len(self.catch):
            notes.append(f"The observations of {self.table.index[-1]}, after the last catch, are fitted too.")
        return notes + self.assumed_catch()

    def peeled(self, years: int) -> pd.DataFrame:
        """Return fewer years. The survey that followed a peel's last catch is kept, as it is in the whole."""
        data = self.table.iloc[:-years].copy()
        if len(self.catch) == len(self.table):
            return data
        not_yet = [c for c in self.indices if np.isnan(self.table[c].iloc[-1])]
        data.loc[data.index[-1], ["catch", *not_yet]] = np.nan
        return data if data[self.indices].iloc[-1].notna().any() else data.iloc[:-1]
