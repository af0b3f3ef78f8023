"""What was sampled, and what the samples say without a model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.series import listed
from stocklab.errors import DataError, warn
from stocklab.models.catch_sampling.layout import Layout
from stocklab.models.catch_sampling.tables import Tables


def coverage(data: Tables, by: Sequence[str]) -> pd.DataFrame:
    """Return the landings and the samples in each combination of the factors `by`."""
    fish = data.fish
    aged, weighed = fish["age"].notna(), fish["weight_kg"].notna()
    kinds = {"measured": ~fish["stratified"], "aged": aged, "weighed": weighed}
    each = pd.DataFrame(kinds).mul(fish["count"], axis=0).groupby(fish["haul"].to_numpy()).sum()
    hauls = data.hauls[["haul", *by]].assign(hauls=1).join(each, on="haul").drop(columns="haul")
    landings = data.landings[list(by)].assign(landed_t=data.landings["landed_kg"] / 1000)
    both = pd.concat([landings, hauls], ignore_index=True)
    table = both.groupby(list(by) or np.full(len(both), "all")).sum()
    table = table.astype(dict.fromkeys(["hauls", *kinds], int))
    table.insert(1, "share_of_landings", table["landed_t"] / table["landed_t"].sum())
    table.insert(3, "share_of_hauls", table["hauls"] / table["hauls"].sum())
    return table


def _haul_sums(layout: Layout, ages: Array) -> tuple[Array, Array, Array, Array]:
    """Return each haul's key (length, age), and its random sample's ages, unaged lengths and weight."""
    length, weighed, aged = layout.length, layout.weighed, layout.aged
    x, y = length[weighed], layout.weight[weighed]
    slope = np.mean((x - x.mean()) * y) / x.var() if np.ptp(x) > 0 else 3.0
    errors = y - slope * x
    kg = np.exp(np.where(weighed, layout.weight, errors.mean() + errors.var() / 2 + slope * length))
    classes = np.unique(length[aged])  # a length without any aged fish borrows from the nearest with one
    nearest = np.searchsorted((classes[1:] + classes[:-1]) / 2, length)
    hauls, age, random = len(layout.cell), layout.age - ages[0], layout.count * ~layout.stratified
    key = np.zeros((hauls, len(classes), len(ages)))
    at_age = np.zeros((hauls, len(ages)))
    unaged = np.zeros((hauls, len(classes)))
    np.add.at(key, (layout.haul[aged], nearest[aged], age[aged]), layout.count[aged])
    np.add.at(at_age, (layout.haul[aged], age[aged]), random[aged])
    np.add.at(unaged, (layout.haul[~aged], nearest[~aged]), random[~aged])
    return key, at_age, unaged, np.bincount(layout.haul, random * kg, hauls)


def design_based(
    layout: Layout, by: Sequence[str], replicates: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Raise the pooled samples to the landings in each stratum, and bootstrap the hauls."""
    data, read, own = layout.data, layout.age[layout.aged], layout.structure.ages
    ages = np.arange(min(read.min(), own[0]), max(read.max(), own[-1]) + 1)
    key, at_age, unaged, kg = _haul_sums(layout, ages)
    overall = key.sum(axis=0) / key.sum(axis=(0, 2))[:, None]
    by_year = "year" in data.landings and data.landings["year"].nunique() > 1
    by = list(dict.fromkeys(["year"] * by_year + list(by)))
    sampled, landed = (
        np.array(["/".join(map(str, row)) for row in table[by].to_numpy()])
        for table in (data.hauls, data.landings)
    )
    hauls = {name: np.flatnonzero((sampled == name) & (kg > 0)) for name in dict.fromkeys(landed.tolist())}
    if empty := [name for name, rows in hauls.items() if len(rows) == 0]:
        raise DataError(
            f"No haul was sampled in {listed(empty)}, so there is nothing to raise. Use fewer factors."
        )
    totals: dict[int, Array] = {}
    for name, rows in hauls.items():
        n, here = len(rows), data.landings[landed == name]
        # Drawing n - 1 hauls, and not n, gives the bootstrap the right variance in small strata.
        times = np.vstack([np.ones(n), rng.multinomial(max(n - 1, 1), np.full(n, 1 / n), replicates)])
        local = np.tensordot(times, key[rows], 1) + 1e-9 * overall  # which fills the gaps in the key
        keyed = np.einsum("rl,rla->ra", times @ unaged[rows] / local.sum(axis=2), local)
        numbers = (times @ at_age[rows] + keyed) * here["landed_kg"].sum() / (times @ kg[rows])[:, None]
        year = here["year"].iloc[0] if by_year else 0
        totals[year] = totals.get(year, 0) + numbers
    if lone := [name or "the whole fishery" for name, rows in hauls.items() if len(rows) == 1]:
        warn(f"There is only one haul in {listed(lone)}, so the SD is too small. Use fewer factors.")
    tables = {}
    for year, x in sorted(totals.items()):
        low, high = np.quantile(x[1:], [0.05, 0.95], axis=0)
        table = pd.DataFrame({"catch": x[0], "sd": x[1:].std(axis=0)}, pd.Index(ages, name="age"))
        tables[year] = table.assign(cv=table["sd"] / table["catch"], **{"5%": low, "95%": high})
    return pd.concat(tables, names=["year"]) if by_year else tables[0]
