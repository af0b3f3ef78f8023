"""The shape of a catch-sampling model: its ages, stocks, terms, regions and reading errors."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import choice, number, whole
from stocklab._jit import Array
from stocklab.data.series import listed
from stocklab.errors import DataError, unknown
from stocklab.models.catch_sampling.likelihood import growth as nonlinear_growth
from stocklab.models.catch_sampling.tables import FACTORS, Checked, code
from stocklab.models.compositions.ageing import matrix_for

PARTS = ("age", "length", "weight")
FIXED = ("year", "season", "gear")
TERMS = ("haul_size", *FIXED, "region", "cell")
KINDS = ("certain", "uncertain")


def _in_order(seasons: Sequence[str]) -> list[str]:
    """Sort seasons by the numbers in their names."""
    numbers = {season: [int(x) for x in re.findall(r"\d+", season)] for season in seasons}
    if len(seasons) > 1 and not all(numbers.values()):
        raise DataError(
            f"The order of the seasons {listed(seasons)} is not clear, and a fish's age depends on it. "
            "List them from the start of the year: seasons=[...]."
        )
    return sorted(seasons, key=numbers.__getitem__)


def spread_of(term: str) -> str:
    """Return the name, less its part, of the parameter that is the prior SD of a term's effects."""
    return f"sd_{term}" if term in ("constant", "region", "cell") else "sd_fixed"


class Structure:
    """All that defines a model, apart from its fish and its priors. See `CatchSampling` for the arguments.

    `cells` holds the factors of every haul and landing. A *class* is a stock and an age.
    """

    def __init__(
        self,
        cells: pd.DataFrame,
        neighbours: pd.DataFrame | None,
        ages: Sequence[int],
        terms: Sequence[str] | None = None,
        length_terms: Sequence[str] | None = None,
        weight_terms: Sequence[str] | None = None,
        growth: str = "log_linear",
        seasons: Sequence[Any] | None = None,
        age_error: Any = None,
        stocks: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.ages = pd.Index([whole("Each of ages", age, 0) for age in ages], name="age")
        if len(self.ages) < 2 or np.any(np.diff(self.ages) != 1):
            raise ValueError(
                f"ages must be two or more ages in a row, such as range(2, 13); not {listed(self.ages)}."
            )
        self.nonlinear = choice("growth", growth, ("log_linear", "nonlinear")) == "nonlinear"
        self.factors = [factor for factor in FACTORS if factor in cells]
        self.levels = {f: pd.Index(sorted(cells[f].unique()), name=f) for f in self.factors}
        usual = [factor for factor, levels in self.levels.items() if len(levels) > 1]
        first = self._terms(terms, usual + ["cell"] * (len(usual) > 1))
        chosen = first, self._terms(length_terms, first), self._terms(weight_terms, first)
        self.terms = dict(zip(PARTS, chosen, strict=True))
        present = list(self.levels.get("season", ["1"]))
        self.seasons = pd.Index(_in_order(present) if seasons is None else [code(x) for x in seasons])
        if self.seasons.has_duplicates or not set(present) <= set(self.seasons):
            raise DataError(f"seasons must list each of {listed(present, 12)} once.")
        #: The age plus the part of the year gone, as (season, age).
        self.exact_age = self.ages.to_numpy() + np.arange(1, (n := len(self.seasons)) + 1)[:, None] / n
        self._map(neighbours)
        self._readers(stocks, age_error)

    def _terms(self, given: Sequence[str] | None, default: Sequence[str]) -> tuple[str, ...]:
        names = default if given is None else [given] if isinstance(given, str) else given
        chosen = {choice("term", name, (*TERMS, "constant", "haul")) for name in names}
        if absent := [factor for factor in FACTORS if factor in chosen and factor not in self.factors]:
            raise DataError(
                f"The term {listed(absent)} needs a column of that name in the hauls and landings."
            )
        return tuple(term for term in TERMS if term in chosen)

    def _map(self, neighbours: pd.DataFrame | None) -> None:
        """Find the eigenvalues of D - W, where W marks neighbours and D counts them."""
        self.mapped = neighbours is not None
        regions = self.levels.get("region", pd.Index([]))
        W = np.zeros((len(regions), len(regions)))
        if neighbours is not None:
            if "region" not in self.factors:
                raise DataError("There is a table of neighbours, but the hauls and landings have no region.")
            known = pd.Index(sorted(neighbours["region"].unique()), name="region")
            if missing := [repr(region) for region in regions if region not in known]:
                raise DataError(
                    f"Region {listed(missing)} is not in the neighbours table. Add its neighbours, or a row "
                    "with an empty neighbour if it has none."
                )
            pairs = neighbours.dropna(subset="neighbour")
            self.levels["region"], W = known, np.zeros((len(known), len(known)))
            W[known.get_indexer(pairs["region"]), known.get_indexer(pairs["neighbour"])] = 1
        values, self.eigenvectors = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
        self.eigenvalues = np.maximum(values, 0)

    def _readers(self, stocks: Any, age_error: Any) -> None:
        """Keep the chance of a right stock, as (stock, kind), and each ageing-error matrix."""
        if stocks is not None and not (
            isinstance(stocks, Mapping) and [np.shape(pair) for pair in stocks.values()] == [(2,), (2,)]
        ):
            raise ValueError(
                "stocks must give two stocks, each with the chance that a certain and an uncertain otolith "
                "is classed rightly: {'coastal': (0.95, 0.7), 'oceanic': (0.98, 0.8)}."
            )
        self.stocks = pd.Index([code(name) for name in stocks or ()], name="stock")
        pairs = stocks.values() if stocks else [(1, 1)]
        self.right = np.array([[number("A chance of the right stock", x, 0.5, 1) for x in p] for p in pairs])
        self.n_stocks, self.classes = len(self.right), len(self.right) * len(self.ages)
        self.one_matrix = not isinstance(age_error, Mapping)
        if not (self.one_matrix or stocks):
            raise ValueError("age_error can be a dict only with two stocks. Give one matrix.")
        known = [*KINDS, *itertools.product(self.stocks, self.stocks, KINDS)]
        if not self.one_matrix and (strays := [key for key in age_error if key not in known]):
            raise ValueError(unknown("key of age_error", strays[0], known))
        otoliths = np.ndindex(self.n_stocks, self.n_stocks, len(KINDS))
        self.errors = {key: self._matrix(age_error, *key) for key in otoliths}

    def _matrix(self, given: Any, true: int, read: int, kind: int) -> pd.DataFrame:
        """Return the ageing error of one kind of otolith. With None, every age is read rightly."""
        if not self.one_matrix:
            exact = self.stocks[true], self.stocks[read], KINDS[kind]
            if exact not in given and KINDS[kind] not in given:
                raise ValueError(f"age_error has no matrix for {KINDS[kind]!r}, nor for {exact}.")
            given = given[exact if exact in given else KINDS[kind]]
        return matrix_for(np.eye(len(self.ages)) if given is None else given, self.ages)

    def uses(self, term: str) -> bool:
        """Return whether any part has this term."""
        return any(term in terms for terms in self.terms.values())

    def effects(self) -> list[tuple[str, str]]:
        """Return the part and the term of each set of effects. Only the ages have effects for a constant."""
        return [("age", "constant"), *((part, term) for part in PARTS for term in self.terms[part])]

    def chance_of_reading(self, age: int, stock: int, kind: int) -> Array:
        """Return each class's chance of giving this reading. An age or stock of -1 was not read."""
        chances = np.ones((self.n_stocks, len(self.ages)))
        for true in range(self.n_stocks):
            if stock >= 0:
                chances[true] = self.right[true, kind] if stock == true else 1 - self.right[true, kind]
            if age >= 0:
                matrix = self.errors[true, max(stock, 0), kind]
                chances[true] *= matrix.to_numpy()[matrix.index == age].sum(axis=0)
        return chances.ravel()

    def g(self, season: Any, gamma: Any) -> Array:
        """Return the growth function, with the ages along a last axis."""
        age = self.exact_age[season]
        return nonlinear_growth(age, gamma, self.ages[0], self.ages[-1])[0] if self.nonlinear else np.log(age)

    def season_of(self, table: pd.DataFrame) -> Array:
        """Return each row's season, counting from 0."""
        return self.seasons.get_indexer(table["season"]) if "season" in table else np.zeros(len(table), int)

    def require_seasons(self, checked: Checked) -> None:
        """Refuse a season that has no place in the year."""
        known = f"The seasons are {listed(self.seasons, 12)}."
        checked.refuse("season", self.season_of(checked.table) < 0, "is unknown", known)

    def cell_of(self, table: pd.DataFrame) -> pd.Index:
        """Return the name of each row's cell, such as "2021/Q1/Gillnet/05"."""
        rows = zip(*(table[factor] for factor in self.factors), strict=True)
        return pd.Index(["/".join(map(str, row)) for row in rows] or ["all"] * len(table), name="cell")

    def axes(self, part: str) -> tuple[pd.Index, ...]:
        """Return the labels of one level's effects in a part of the model."""
        return (self.stocks,) * (self.n_stocks > 1) + (self.ages,) * (part == "age")

    def region_variances(self, sd: Array, phi: Array) -> Array:
        """Return the variance of the regions' effects along each eigenvector, which makes a last axis."""
        return sd[..., None] ** 2 / (phi[..., None] * self.eigenvalues + 1 - phi[..., None])
