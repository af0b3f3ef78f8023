"""From checked tables to the arrays that the sampler's kernels take."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from stocklab._jit import Array
from stocklab.data.series import listed
from stocklab.errors import DataError
from stocklab.inference.definition.parameters import Parameter, Setting
from stocklab.models.catch_sampling.blocks import LINE
from stocklab.models.catch_sampling.effects import OWN_PRIOR, Hierarchy, Spreads
from stocklab.models.catch_sampling.likelihood import Samples
from stocklab.models.catch_sampling.structure import FIXED, Structure, spread_of
from stocklab.models.catch_sampling.tables import Checked, Tables, haul_sizes

LEAST_SD = 1e-9  # stands for an SD of zero


def intervals(fish: pd.DataFrame, interval: float) -> Array:
    """Return the width of each fish's length class."""
    return np.nan_to_num(fish.get("interval_cm", np.full(len(fish), np.nan)), nan=interval)


class Layout:
    """The hauls' design and the fish, as numbers.

    Attributes
    ----------
    parts
        The part of the model that each layer belongs to.
    blocks
        For each part and term, its coefficients' places and the matrix that turns them into the effects
        of its levels. For a fixed factor that makes them sum to zero.
    settings, shares
        The number or prior of each parameter, by its layer and its field in `Spreads` or `Line`; and of each
        stock's share of certain otoliths.
    low, high, length, weight
        For each row of fish, the logs of its length class's limits, their mean, and the log of its weight.
    distinct, readings, reading_kind
        Each distinct reading, as (age, stock, kind); its chance, given each class; and whether it is
        certain (0), uncertain (1) or says nothing of the stock (2).
    """

    def __init__(
        self,
        structure: Structure,
        data: Tables,
        parameters: Sequence[Parameter],
        interval: float,
        rare: float,
    ) -> None:
        self.structure, self.data, hauls = structure, data, data.hauls
        self.parts = ["age"] + ["length"] * structure.n_stocks + ["weight"] * structure.n_stocks
        self.cell, cells = structure.cell_of(hauls).factorize(sort=True)
        self.cells, self.season = cells.rename("cell"), structure.season_of(hauls)
        self.haul_size = haul_sizes(hauls) if structure.uses("haul_size") else np.zeros(len(hauls))
        level = {f: levels.get_indexer(hauls[f]) for f, levels in structure.levels.items()}
        self.regions = np.unique(level.get("region", np.zeros(0, int)))
        self.blocks: dict[str, dict[str, tuple[slice, Array]]] = {}
        self._designs = {part: self._design(part, level) for part in structure.terms}
        #: How many of a column's effects belong to no one haul: the coefficients and the cells.
        self.shared = max(X.shape[1] for X, _, _ in self._designs.values()) + len(self.cells)
        self.shares = [p.setting for p in parameters if p.group == "certain_share"]
        self.settings: dict[tuple[int, str], Setting] = {}
        for group, by_stock in itertools.groupby(parameters, lambda p: p.group):
            part, _, field = group.partition("_")
            if part in self.parts:
                layers = enumerate(by_stock, self.parts.index(part))
                self.settings |= {(layer, field): p.setting for layer, p in layers}
        self._read_fish(interval, rare)

    def _design(self, part: str, level: dict[str, Array]) -> tuple[Array, list[int], int]:
        """Return the covariates of each haul, their kinds, and how many of them vary within a cell."""
        terms, hauls = self.structure.terms[part], len(self.cell)
        kinds = [] if part == "age" else [OWN_PRIOR] * LINE
        columns, self.blocks[part] = [np.zeros((hauls, len(kinds)))], {}

        def add(term: str, basis: Array, covariates: Array) -> None:
            self.blocks[part][term] = slice(len(kinds), len(kinds) + basis.shape[1]), basis
            kind = OWN_PRIOR if term == "region" else Spreads._fields.index(spread_of(term))
            kinds.extend([kind] * basis.shape[1])
            columns.append(covariates)

        if "haul_size" in terms:
            add("haul_size", np.eye(1), self.haul_size[:, None])
        varying = len(kinds)
        if part == "age":
            add("constant", np.eye(1), np.ones((hauls, 1)))
        for factor in (factor for factor in FIXED if factor in terms):
            basis = linalg.helmert(len(self.structure.levels[factor])).T
            add(factor, basis, basis[level[factor]])
        if "region" in terms:
            add("region", np.eye(len(self.regions)), level["region"][:, None] == self.regions)
        return np.hstack(columns), kinds, varying

    def _read_fish(self, interval: float, rare: float) -> None:
        structure, fish = self.structure, self.data.fish
        self.haul = pd.Index(self.data.hauls["haul"]).get_indexer(fish["haul"])
        self.count, self.stratified = fish["count"].to_numpy(), fish["stratified"].to_numpy()
        self.age = fish["age"].fillna(-1).to_numpy(dtype=int)
        self.weight = np.log(fish["weight_kg"].to_numpy())
        length = fish["length_cm"].to_numpy()
        self.low, self.high = np.log(length), np.log(length + intervals(fish, interval))
        self.length = (self.low + self.high) / 2
        self.aged, self.weighed = self.age >= 0, ~np.isnan(self.weight)
        stock, kind, checked = np.full(len(fish), -1), np.zeros(len(fish), int), Checked(fish, "fish")
        if structure.n_stocks > 1:
            stock = structure.stocks.get_indexer(fish[checked.column("stock")])
            names = f"Write {' or '.join(structure.stocks)}, or leave it empty."
            checked.refuse("stock", (stock < 0) & fish["stock"].notna(), "is unknown", names)
            unclassed = (stock < 0) & self.aged & (not structure.one_matrix)
            checked.refuse("stock", unclassed, "is empty", "The ageing error depends on it, so fill it in.")
            kind = np.where(stock < 0, 0, ~fish["certain"].to_numpy())
        read = np.column_stack([self.age, stock, kind])
        self.distinct, self.reading = np.unique(read, axis=0, return_inverse=True)
        self.readings = np.array([structure.chance_of_reading(*row) for row in self.distinct])
        self.reading_kind = np.array([2 if stock < 0 else kind for _, stock, kind in self.distinct])
        checked.refuse(
            "age",
            self.readings.sum(axis=1)[self.reading] == 0,
            f"cannot come from the model's ages, {structure.ages[0]} to {structure.ages[-1]},",
            "Widen ages=, and the ageing-error matrix if there is one. A plus group is formed in predict.",
        )
        self.single = self.aged | (stock >= 0) | self.weighed
        self.has_ages = self._by_haul(self.aged) > 0
        complete = self._by_haul(~self.aged | self.stratified) == 0
        self.added = rare * complete * self._by_haul(self.count)
        #: What the adjustment for rare ages added to each proportion, on average over the hauls.
        self.adjustment = rare * float(complete.mean())

    def _by_haul(self, x: Array) -> Array:
        return np.bincount(self.haul, x, len(self.cell))

    def require_samples(self, landings: pd.DataFrame) -> None:
        """Refuse a fixed effect for a level that is landed, if no fish can tell of it."""
        needs = {
            "age": (self.count > 0, "never sampled", "terms"),
            "length": (self.aged, "has no aged fish", "length_terms"),
            "weight": (self.weighed, "has no weighed fish", "weight_terms"),
        }
        for part, (rows, lack, keyword) in needs.items():
            for factor in (factor for factor in FIXED if factor in self.structure.terms[part]):
                seen = set(self.data.hauls.loc[self._by_haul(rows) > 0, factor])
                if missing := [repr(x) for x in landings[factor].unique().tolist() if x not in seen]:
                    raise DataError(
                        f"The {factor} {listed(missing)} is landed but {lack}, so its fixed effect on {part} "
                        f"cannot be estimated. Merge it with a similar {factor}, or leave {factor!r} out of "
                        f"{keyword}=."
                    )

    def chance_of_kind(self, share: Array) -> Array:
        """Return the chance of each reading's kind, as (reading, class), if this `share` is certain."""
        if not self.shares:
            return np.ones((1, 1))
        by_kind = np.array([share, 1 - share, np.ones(2)])
        return by_kind.repeat(len(self.structure.ages), axis=1)[self.reading_kind]

    def samples(self, aged_hauls_only: bool = False) -> Samples:
        """Return the data, or those from the hauls with at least one age."""
        structure, count = self.structure, self.count * (self.has_ages[self.haul] | (not aged_hauls_only))
        # A fish picked for its length gives p(age | length) = p(age, length) / p(length).
        number = count * (1.0 * ~self.single - self.stratified)
        keys, row = np.unique(np.column_stack([self.haul, self.low, self.high]), axis=0, return_inverse=True)
        number = np.bincount(row, number)
        haul, low, high = keys[number != 0].T.copy()
        each = np.repeat(np.arange(len(count)), count * self.single)
        in_doubt = np.count_nonzero(self.readings, axis=1)[self.reading] > 1
        return Samples(
            self.season,
            structure.exact_age,
            (float(structure.ages[0]), float(structure.ages[-1])),
            structure.nonlinear,
            self.added,
            self._by_haul(count * ~self.stratified) + structure.classes * self.added,
            np.searchsorted(haul, np.arange(len(self.cell) + 1)),
            low,
            high,
            number[number != 0],
            *(x[each] for x in (self.haul, self.low, self.high, self.weight, self.reading, in_doubt)),
        )

    def hierarchy(self) -> Hierarchy:
        """Return a new hierarchy, whose parabolas are flat."""
        structure, layers, hauls, cells = self.structure, len(self.parts), len(self.cell), len(self.cells)
        start, n = np.r_[0, structure.classes + np.arange(layers)], self.shared - cells
        (size, varying, regions), kind = np.zeros((3, layers), int), np.full((layers, n), OWN_PRIOR)
        by_haul, by_cell = np.zeros((layers, hauls, LINE + 1)), np.zeros((layers, cells, n))
        for layer, part in enumerate(self.parts):
            X, kinds, front = self._designs[part]
            size[layer], varying[layer], kind[layer, : len(kinds)] = len(kinds), front, kinds
            regions[layer] = len(self.regions) if "region" in structure.terms[part] else 0
            by_haul[layer, :, :front], by_cell[layer, self.cell, front : len(kinds)] = np.hsplit(X, [front])
        design = start, self.cell, size, varying, regions, kind, by_haul, by_cell
        unused = Spreads(sd_haul=LEAST_SD, sd_cell=LEAST_SD, sd_region=1, phi=0, sd_fixed=1, sd_constant=1)
        prior = structure.eigenvalues, structure.eigenvectors[self.regions], np.tile(unused, (layers, 1))
        columns, B, s = start[-1], np.zeros((layers, n, n)), np.zeros((layers, n))
        B[1:, :LINE, :LINE] = np.eye(LINE)
        w, r, haul_sd = np.zeros((3, columns, hauls))
        cell_r, cell_sd = np.zeros((2, columns, cells))
        root, centre, link = np.zeros((columns, n, n)), np.zeros((columns, n)), np.zeros((columns, cells, n))
        factors = root, centre, link, cell_r, cell_sd, haul_sd, np.zeros(layers)
        return Hierarchy(*design, *prior, w, r, B, s, *factors)
