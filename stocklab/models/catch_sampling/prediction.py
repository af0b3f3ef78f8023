"""From the effects and the landings to numbers at age."""

import functools
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from stocklab._arguments import tails
from stocklab._jit import Array, kernel
from stocklab.data.series import listed
from stocklab.errors import DataError
from stocklab.inference.results.posterior import Posterior
from stocklab.models.catch_sampling.structure import PARTS, Structure
from stocklab.models.catch_sampling.tables import FACTORS

_HAULS = 256  # simulated in each cell and draw
_AT_ONCE = 4_000_000  # numbers in an array of (cell, draw, class)


@functools.cache
def _typical_hauls(dimensions: int) -> Array:
    """Return standard normal numbers for each haul, spread far more evenly than random ones would be."""
    from scipy.stats import qmc  # slow to import

    ranks = qmc.Sobol(dimensions, seed=0).random(_HAULS).argsort(axis=0).argsort(axis=0)
    points = special.ndtri((ranks + 0.5) / _HAULS)
    variances, axes = np.linalg.eigh(points.T @ points / _HAULS)
    return np.ascontiguousarray(axes / np.sqrt(variances) @ axes.T @ points.T)  # exactly uncorrelated


@kernel(fastmath=True)
def mean_proportions(alpha: Array, sd_haul: Array, by_size: Array, normal: Array, added: float) -> Array:
    """Return the proportions at age averaged over hauls, as (cell, draw, class) like `alpha`.

    In a haul, p[k] is proportional to exp(alpha[k] + sd_haul normal[k] + by_size[k] normal[-1]). What the
    adjustment for rare ages `added` is taken off again. The result is not yet scaled to sum to 1.
    """
    cells, draws, classes = alpha.shape
    hauls = normal.shape[1]
    p, haul, scale = np.zeros(alpha.shape), np.zeros((classes, hauls)), np.zeros(hauls)
    for i in range(draws):
        for k in range(classes):
            for u in range(hauls):
                haul[k, u] = np.exp(sd_haul[i] * normal[k, u] + by_size[i, k] * normal[classes, u])
        for c in range(cells):
            scale.fill(0.0)
            for k in range(classes):
                e = p[c, i, k] = np.exp(alpha[c, i, k])
                for u in range(hauls):
                    scale[u] += e * haul[k, u]
            for u in range(hauls):
                scale[u] = (1 + classes * added) / scale[u]
            for k in range(classes):
                e, total = p[c, i, k], 1e-100
                for u in range(hauls):
                    total += max(e * haul[k, u] * scale[u] - added, 0.0)
                p[c, i, k] = total / hauls
    return p


class Cells:
    """What draws of the parameters and effects imply for any cell. The `known` cells have effects."""

    def __init__(self, structure: Structure, draws: Mapping[str, Array], known: pd.Index) -> None:
        self.structure, self.draws, self.known = structure, draws, known
        self.n = len(draws["age_constant"])

    def get(self, name: str) -> Array:
        """Return a quantity as (draw, stock or class); zero if the model does not have it."""
        return np.reshape(self.draws[name], (self.n, -1)) if name in self.draws else np.zeros((self.n, 1))

    def _new_cell(self, part: str, name: str, shape: tuple[int, ...]) -> Array:
        """Draw an unsampled cell's effects. They depend only on its name and the draws, so subsets add up."""
        key = hashlib.sha256(f"{part} {name}".encode() + self.get("age_constant")[0].tobytes()).digest()
        return self.get(f"{part}_sd_cell") * np.random.default_rng(list(key)).standard_normal(shape)

    def intercepts(self, part: str, table: pd.DataFrame) -> Array:
        """Return the constant plus the effects of each row's cell, as (row, draw, stock or class)."""
        structure, terms = self.structure, self.structure.terms[part]
        total = np.repeat(self.get(f"{part}_constant")[None], len(table), axis=0)
        for factor in (factor for factor in FACTORS if factor in terms):
            level = structure.levels[factor].get_indexer(table[factor])
            if (level < 0).any():
                missing = listed(map(repr, table[factor][level < 0].unique().tolist()))
                cure = "Merge it with another, or drop that term"
                if factor == "region":
                    cure = "Add it to the neighbours"
                raise DataError(f"The model has no effect for {factor} {missing}. {cure}, and fit again.")
            total += self.draws[f"{part}_{factor}"][:, level].reshape(self.n, len(table), -1).swapaxes(0, 1)
        if "cell" in terms:
            names = structure.cell_of(table)
            for row, name, i in zip(total, names, self.known.get_indexer(names), strict=True):
                effect = self.draws[f"{part}_cell"][:, i] if i >= 0 else self._new_cell(part, name, row.shape)
                row += effect.reshape(row.shape)
        return total

    def catch(self, landings: pd.DataFrame, added: float, edges: Array | None) -> dict[str, Array]:
        """Return the numbers in the landings as (draw, stock, age), and their total length and weight."""
        structure, get = self.structure, self.get
        shape = self.n, structure.n_stocks, len(structure.ages)
        b1, d1, gamma = get("length_slope"), get("weight_slope"), get("length_gamma")
        # Hauls enter through the variances, once. Haul size has an SD of 1.
        length_var = get("length_sd_fish") ** 2 + get("length_sd_haul") ** 2
        weight_var = d1**2 * length_var + get("weight_sd_fish") ** 2 + get("weight_sd_haul") ** 2
        weight_var = weight_var + (d1 * get("length_haul_size") + get("weight_haul_size")) ** 2
        length_var = length_var + get("length_haul_size") ** 2
        b1, d1, gamma, length_var, weight_var = np.atleast_3d(b1, d1, gamma, length_var, weight_var)  # by age
        growth = [b1 * structure.g(t, gamma) for t in range(len(structure.seasons))]
        by_size = get("age_haul_size") + np.zeros((self.n, structure.classes))
        hauls = get("age_sd_haul")[:, 0].copy(), by_size, _typical_hauls(structure.classes + 1)
        sums = {name: np.zeros(shape) for name in ("numbers", "length", "weight")}
        if edges is not None:
            sums["by_length"] = np.zeros((*shape, len(edges)))
        names = structure.cell_of(landings)
        cells = landings[~names.duplicated()]
        landed = np.bincount(names.factorize()[0], landings["landed_kg"])
        step = max(_AT_ONCE // (self.n * structure.classes), 1)
        for first in range(0, len(cells), step):
            some = cells.iloc[first : first + step]
            alpha, b0, d0 = (self.intercepts(part, some) for part in PARTS)
            p = mean_proportions(alpha - alpha.max(axis=2, keepdims=True), *hauls, added).reshape(-1, *shape)
            for c, season in enumerate(structure.season_of(some)):
                log_length = b0[c, ..., None] + growth[season]
                weight = np.exp(d0[c, ..., None] + d1 * log_length + weight_var / 2)
                numbers = p[c] * (landed[first + c] / np.sum(p[c] * weight, axis=(1, 2), keepdims=True))
                sums["numbers"] += numbers
                sums["length"] += numbers * np.exp(log_length + length_var / 2)
                sums["weight"] += numbers * weight
                if edges is not None:
                    z = (np.log(edges[1:]) - log_length[..., None]) / np.sqrt(length_var[..., None])
                    sums["by_length"] += numbers[..., None] * np.diff(special.ndtr(z), prepend=0, append=1)
        return sums


def catch_labels(structure: Structure, landings: pd.DataFrame, by: str | None = None) -> tuple[pd.Index, ...]:
    """Return the axes of the catch at age. Years are kept apart unless it is split `by` another column."""
    if by is None and "year" in landings and landings["year"].nunique() > 1:
        by = "year"
    groups = () if by is None else (pd.Index(landings[by].dropna().unique(), name=by).sort_values(),)
    return (*groups, *structure.axes("age"))


def expected_catch(
    cells: Cells,
    landings: pd.DataFrame,
    added: float = 0.0,
    by: str | None = None,
    plus_group: int | None = None,
    edges: Array | None = None,
) -> tuple[dict[str, Array], dict[str, tuple[pd.Index, ...]]]:
    """Return the catch at age and what goes with it, by name; and their labels."""
    structure = cells.structure
    axes = catch_labels(structure, landings, by)
    grouped = len(axes) > len(structure.axes("age"))
    groups = [landings[landings[axes[0].name] == level] for level in axes[0]] if grouped else [landings]
    each = [cells.catch(group, added, edges) for group in groups]
    sums = {name: np.stack([one[name] for one in each], axis=1) for name in each[0]}
    if plus_group is not None:
        younger = [age for age in structure.ages if age < plus_group]
        sums = {name: np.add.reduceat(x, range(len(younger) + 1), axis=3) for name, x in sums.items()}
        axes = (*axes[:-1], pd.Index([*younger, f"{plus_group}+"], name="age"))
    numbers, length, weight, *by_length = (
        x.reshape(cells.n, *map(len, axes), *x.shape[4:]) for x in sums.values()
    )
    found = {"catch_at_age": numbers, "mean_length": length / numbers, "mean_weight": weight / numbers}
    labels = dict.fromkeys(found, axes)
    if edges is not None:
        found["catch_at_length"] = by_length[0]
        labels["catch_at_length"] = (*axes, pd.Index(edges, name="length_cm"))
    return found | {"total": numbers.reshape(cells.n, -1).sum(axis=1)}, labels


@dataclass(frozen=True, eq=False, repr=False)
class CatchAtAge(Posterior):
    """The posterior of the catch in some set of cells.

    It holds ``catch_at_age`` (fish), ``mean_length`` (cm) and ``mean_weight`` (kg), each as (draw, age), with
    an axis for the year or the stock before the age if there are several; the ``total`` number of fish; and,
    if lengths were asked for, ``catch_at_length``, which has the length class as a further axis.
    """

    def _flat(self, name: str) -> Array:
        return self[name].reshape(len(self), -1)

    def _index(self) -> pd.Index:
        axes = self.model.labels["catch_at_age"]
        return axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)

    def table(self, level: float = 0.9) -> pd.DataFrame:
        """Return a row for each age: the catch's mean, SD, CV and central interval, and the mean size."""
        catch = self._flat("catch_at_age")
        columns = {"catch": self.mean(catch), "sd": self.sd(catch), "cv": self.sd(catch) / self.mean(catch)}
        columns |= {f"{100 * p:g}%": self.quantile(catch, p) for p in tails(level)}
        columns |= {name: self.mean(self._flat(name)) for name in ("mean_length", "mean_weight")}
        return pd.DataFrame(columns, self._index())

    def covariance(self, log: bool = False) -> pd.DataFrame:
        """Return the covariance between ages of the catch, or of its natural log."""
        catch = np.log(self._flat("catch_at_age")) if log else self._flat("catch_at_age")
        return pd.DataFrame(np.cov(catch.T, aweights=self.weights, bias=True), self._index(), self._index())

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [f"In all, {self.mean('total'):,.0f} fish (SD {self.sd('total'):,.0f}).", *self.notes]
        return f"Catch at age, from {self.method}", self.table(), notes
