"""Simulated fisheries, and port samples from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from stocklab._arguments import Seed, positive, whole
from stocklab._jit import Array
from stocklab.errors import DataError
from stocklab.inference.definition.base import labelled
from stocklab.inference.definition.parameters import Parameter
from stocklab.inference.distributions.prior import Prior
from stocklab.models.catch_sampling.layout import intervals
from stocklab.models.catch_sampling.parameters import make_parameters
from stocklab.models.catch_sampling.prediction import Cells, expected_catch
from stocklab.models.catch_sampling.structure import PARTS, Structure, spread_of
from stocklab.models.catch_sampling.tables import Checked, check_hauls, check_landings, check_neighbours, code

_SHAPE = ("terms", "length_terms", "weight_terms", "growth", "seasons", "age_error", "stocks")
_TYPICAL = {
    **{"age_sd_fixed": 0.3, "age_sd_region": 0.3, "age_sd_cell": 0.2, "age_sd_haul": 0.7},
    **{f"{part}_sd_{term}": 0.015 for part in PARTS[1:] for term in ("fixed", "region", "cell")},
    **{f"{part}_phi": 0.8 for part in PARTS},
    **{"length_gamma": 0.2, "length_sd_fish": 0.08, "length_sd_haul": 0.03, "certain_share": 0.7},
    **{"weight_constant": -11.5, "weight_slope": 3.0, "weight_sd_fish": 0.1, "weight_sd_haul": 0.04},
}


def draw_effects(
    structure: Structure, parameters: Sequence[Parameter], theta: Array, cells: pd.Index, rng: Generator
) -> Cells:
    """Draw every effect but the hauls' own from its prior, given the parameters `theta`."""
    names = np.array([p.group for p in parameters])
    draws = {name: theta[None, names == name] for name in dict.fromkeys(names.tolist())}
    for part, term in structure.effects():
        levels = len(cells) if term == "cell" else len(structure.levels.get(term, [0]))
        z = rng.standard_normal((levels, structure.classes if part == "age" else structure.n_stocks))
        sd = draws[f"{part}_{spread_of(term)}"][0]
        if term == "region":
            phi = draws.get(f"{part}_phi", np.zeros((1, 1)))[0]
            effect = structure.eigenvectors @ (np.sqrt(structure.region_variances(sd, phi)).T * z)
        else:
            effect = sd * (z - z.mean(axis=0) if term in structure.levels else z)
        if part == "age":
            effect -= effect.mean(axis=1, keepdims=True)
        draws[f"{part}_{term}"] = effect[None]
    return Cells(structure, draws, cells)


def _pick(chances: Array, rng: Generator) -> Array:
    """Draw a column for each row, with chances in proportion to its entries."""
    total = np.cumsum(chances, axis=1)
    return np.sum(total < rng.random((len(total), 1)) * total[:, -1:], axis=1)


def draw_fish(
    truth: Cells, hauls: pd.DataFrame, size: Array, plan: pd.DataFrame, interval: float, rng: Generator
) -> pd.DataFrame:
    """Return a fish, with everything recorded, for each row of `plan`. A stratified one keeps its length."""
    structure, get, n = truth.structure, truth.get, len(plan)
    haul = pd.Index(hauls["haul"]).get_indexer(plan["haul"])
    stock_of = np.arange(structure.classes) // len(structure.ages)

    def of_hauls(part: str) -> Array:
        typical = truth.intercepts(part, hauls)[:, 0] + size[:, None] * get(f"{part}_haul_size")
        return rng.normal(typical, get(f"{part}_sd_haul"))

    alpha, b0, d0 = map(of_hauls, PARTS)
    g = structure.g(structure.season_of(hauls)[:, None], get("length_gamma")[..., None])
    mean = (b0[..., None] + get("length_slope")[..., None] * g).reshape(len(hauls), -1)[haul]
    sd = get("length_sd_fish")[0, stock_of]
    width = intervals(plan, interval)
    kept = plan["stratified"].to_numpy()
    low, high, side = np.zeros(mean.shape), np.ones(mean.shape), np.ones(mean.shape)
    if kept.any():  # work in the lower tail, where small probabilities keep their digits
        start = plan["length_cm"].to_numpy()[kept, None]
        side[kept] = np.where(np.log(start) > mean[kept], -1, 1)
        for bound, edge in ((low, start), (high, start + width[kept, None])):
            bound[kept] = special.ndtr(side[kept] * (np.log(edge) - mean[kept]) / sd)
    k = _pick(special.softmax(alpha, axis=1)[haul] * np.abs(high - low), rng)
    (stock, age), own = np.divmod(k, len(structure.ages)), (np.arange(n), k)
    x = mean[own] + sd[k] * side[own] * special.ndtri(low[own] + rng.random(n) * (high - low)[own])
    y = rng.normal(d0[haul, stock] + get("weight_slope")[0, stock] * x, get("weight_sd_fish")[0, stock])
    length = np.maximum(np.floor(np.exp(x) / width), 1) * width
    fish = plan.assign(length_cm=np.where(kept, plan["length_cm"], length), weight_kg=np.exp(y), count=1)
    read, kind, read_age = stock, np.zeros(n, int), np.zeros(n)
    if structure.n_stocks > 1:
        kind = 1 * (rng.random(n) > get("certain_share")[0, stock])
        read = np.where(rng.random(n) < structure.right[stock, kind], stock, 1 - stock)
        fish = fish.assign(stock=structure.stocks[read], certain=kind == 0)
    for key, matrix in structure.errors.items():
        these = np.all(np.column_stack([stock, read, kind]) == key, axis=1)
        read_age[these] = matrix.index[_pick(matrix.to_numpy().T[age[these]], rng)]
    return fish.assign(age=read_age)


def recorded(fish: pd.DataFrame, known: Mapping[str, Any]) -> pd.DataFrame:
    """Blank each column where it is not `known`, and count the fish that have only a length by class."""
    known = {column: np.asarray(rows) for column, rows in known.items() if column in fish}
    fish = fish.assign(**{column: fish[column].where(rows) for column, rows in known.items()})
    single = np.any(list(known.values()), axis=0)
    keys = [column for column in ("haul", "length_cm", "interval_cm", "stratified") if column in fish]
    counted = fish[~single].groupby(keys, dropna=False, as_index=False)["count"].sum()
    return pd.concat([fish[single], counted], ignore_index=True)


class SimulatedFishery:
    """An invented fishery that obeys the `CatchSampling` model, to be sampled by any design.

    Parameters
    ----------
    landings, neighbours
        As for `CatchSampling`.
    proportions
        The age composition of a typical haul: a Series indexed by age. Or a DataFrame with a column for
        each age and a row for each level of one fixed factor, which names its index: "year" or "gear", say.
        With two stocks the labels are (stock, age).
    seed
        Fixes the other effects, which are drawn from their priors.
    **settings
        The terms, `growth`, `seasons`, `age_error`, `stocks` and parameters of `CatchSampling`. A parameter
        with a prior is drawn from it. One that is left out takes a value that suits a cod-like fish.
        Here growth is "log_linear" by default.

    Attributes
    ----------
    catch_at_age
        The true numbers landed.
    truth
        The true parameters, and ``catch_at_age``, ``mean_length``, ``mean_weight`` and ``total``.
    """

    def __init__(
        self, landings: Any, proportions: Any, neighbours: Any = None, *, seed: Seed = None, **settings: Any
    ) -> None:
        self.landings, self.neighbours = check_landings(landings), check_neighbours(neighbours)
        table = proportions if isinstance(proportions, pd.DataFrame) else pd.Series(proportions).to_frame().T
        ages, rng = table.columns.get_level_values(-1).unique(), np.random.default_rng(seed)
        shape = {name: settings.pop(name) for name in _SHAPE if name in settings}
        structure = Structure(self.landings, self.neighbours, ages, **shape)
        first, last = np.log([ages[0] + 0.5, ages[-1] + 0.5]) if structure.nonlinear else (0, 1)
        typical = _TYPICAL | {"length_constant": 3.1 + 0.55 * first, "length_slope": 0.55 * (last - first)}
        parameters = make_parameters(structure, settings)
        values = [typical.get(p.group, p.setting) if p.by_default else p.setting for p in parameters]
        theta = np.array([x.sample(1, rng)[0] if isinstance(x, Prior) else x for x in values])
        cells = structure.cell_of(self.landings).unique()
        self._cells = draw_effects(structure, parameters, theta, cells, rng)
        self._cells.draws = {**self._cells.draws, **self._age_effects(table)}
        found, labels = expected_catch(self._cells, self.landings)
        self.truth = {p.name: float(x) for p, x in zip(parameters, theta, strict=True)}
        self.truth |= {name: labelled(x[0], labels.get(name), name) for name, x in found.items()}
        self.catch_at_age = self.truth["catch_at_age"]

    def _age_effects(self, table: pd.DataFrame) -> dict[str, Array]:
        """Turn the proportions into a constant, and the effects of the factor that labels their rows."""
        structure, factor, effects = self._cells.structure, table.index.name, {}
        if structure.n_stocks > 1:
            table = table.reindex(columns=pd.MultiIndex.from_product([structure.stocks, structure.ages]))
        if len(table) > 1:
            if factor not in structure.terms["age"] or factor not in structure.levels:
                raise DataError("Name the index of the proportions after a term, such as 'year' or 'gear'.")
            table = table.rename(index=code).reindex([code(level) for level in structure.levels[factor]])
        if not (table > 0).all(axis=None):
            raise DataError("The proportions need a number above 0 for every age, stock and level landed.")
        logs = np.log(table.to_numpy(dtype=float))
        logs -= logs.mean(axis=1, keepdims=True)
        if len(table) > 1:
            effects[f"age_{factor}"] = (logs - logs.mean(axis=0))[None]
        return effects | {"age_constant": logs.mean(axis=0)[None]}

    def sample(
        self,
        hauls: int | pd.DataFrame,
        aged: int = 20,
        measured: int | None = None,
        *,
        stratum: float | None = None,
        interval: float = 1.0,
        seed: Seed = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Sample new hauls, and return the tables of fish and of hauls.

        Parameters
        ----------
        hauls
            A number, to be spread over the cells in proportion to their landings. Or a table of hauls,
            in which columns ``aged`` and ``measured`` may set each one's sample.
        aged, measured
            The fish measured in each haul, and how many of them are aged and weighed. By default, all.
        stratum
            If given, `aged` fish are picked in each length stratum of this width (cm), and not at random.
        interval
            Lengths are rounded down to a multiple of this (cm).
        """
        rng, structure = np.random.default_rng(seed), self._cells.structure
        if not isinstance(hauls, pd.DataFrame):
            n, landed = whole("hauls", hauls), self.landings["landed_kg"].cumsum().to_numpy()
            rows = np.searchsorted(landed, (np.arange(n) + rng.random()) / n * landed[-1])
            hauls = self.landings.iloc[rows][structure.factors].reset_index(drop=True)
        table = check_hauls(hauls if "haul" in hauls else hauls.assign(haul=np.arange(len(hauls)) + 1))
        checked = Checked(table.assign(aged=table.get("aged", whole("aged", aged, 0))), "hauls")
        for factor in structure.factors:
            checked.column(factor)
        if "season" in structure.factors:
            structure.require_seasons(checked)
        n_aged = checked.numbers("aged", zero=True, whole=True)
        if "measured" not in table:
            checked.table["measured"] = n_aged if measured is None else whole("measured", measured)
        haul = np.repeat(np.arange(len(table)), checked.numbers("measured", whole=True).astype(int))
        size = rng.standard_normal(len(table))
        if structure.uses("haul_size"):
            table["haul_size"] = np.exp(7 + size)
        plan = pd.DataFrame({"haul": table["haul"].to_numpy()[haul]})
        plan = plan.assign(age=0, length_cm=0, stratified=False)
        fish = draw_fish(self._cells, table, size, plan, positive("interval", interval), rng)
        strata = [] if stratum is None else [fish["length_cm"] // positive("stratum", stratum)]
        picked = fish.groupby([haul, *strata]).cumcount() < n_aged[haul]
        fish = recorded(fish.drop(columns="stratified"), dict.fromkeys(("age", "weight_kg", "stock"), picked))
        return fish, table[["haul", *table.columns.drop("haul")]]
