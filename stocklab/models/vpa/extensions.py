"""What a stochastic VPA knows beside its catches: priors, and the extensions of Virtala et al. (1998)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import choice
from stocklab._jit import Array
from stocklab.data.aged import AgedStock, complete_stock, span
from stocklab.data.series import by_year, listed, numeric, refuse
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    Parameter,
    Setting,
    middle,
    parameter,
    per_label,
)
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.distributions.priors import Gamma, LogNormal, LogUniform, Uniform
from stocklab.models.vpa.cells import BY_LINK, Cells, summed
from stocklab.models.vpa.deterministic import Layout
from stocklab.models.vpa.notes import PAPER_F, SURVEYED_F
from stocklab.models.vpa.starts import log_scale
from stocklab.models.vpa.surveys import SurveySeries

Given = Mapping[str, Any]  # the model's keywords
_OLDEST_SD = 0.3
_FLAT_F, _SIGMA = Gamma(mean=1, cv=1), LogUniform(0.01, 3)


def yearly(name: str, given: Any, catch: pd.DataFrame) -> pd.Series:
    """Return the effort, predator or environment in each year of the catch, with NaN where it is missing."""
    if not isinstance(given, Mapping | pd.Series):
        if np.shape(given) != (len(catch),):
            raise DataError(
                f"{name} must be a Series by year, or have a value for each of {span(catch.index)}."
            )
        given = pd.Series(given, catch.index)
    table = by_year(pd.Series(given).to_frame(name)).reindex(catch.index)
    values = numeric(table, name)
    if name == "effort":
        bad = (values < 0) | ((values == 0) & catch.any(axis=1))
        refuse(table, name, bad, "is negative, or zero despite a catch,", "Use NaN for a missing value.")
    if not values.fillna(0).any():
        raise DataError(
            f"{name} has no value in the years of the catch, {span(catch.index)}. Label it by year."
        )
    return values


def _around(values: Any, below: float, above: float) -> LogUniform:
    """Return a default prior that reaches well beyond some rough values."""
    low, high = 10.0 ** np.round(np.log10([np.nanmin(values), np.nanmax(values)]))
    return LogUniform(low / below, high * above)


def natural_mortality(stock: AgedStock, M: Any, by_cell: bool) -> tuple[AgedStock, list[Parameter]]:
    """Return the stock with M, or with the middle of its prior; and M's parameters."""
    if by_cell:
        found = per_label("M", M, stock.catch_n.columns)
    elif isinstance(M, Prior):
        found = [parameter("M", M, POSITIVE)]
    elif isinstance(M, Mapping) and any(isinstance(x, Prior) for x in M.values()):
        raise TypeError("Priors for M by age need m_by_cell=True.")
    else:
        stock = complete_stock(stock, M)
        values = np.unique(Layout(stock, None).M)
        return stock, [Parameter("M", float(values[0]))] if len(values) == 1 else []
    middles = [middle(p.setting) for p in found if isinstance(p.setting, Prior)]
    if len(middles) < len(found):
        raise TypeError("With m_by_cell=True, M must be a prior, or a dict with a prior for every age.")
    return stock.replace(m=middles if by_cell else middles[0]), found


def chance(cells: Cells, given: Given, m_settings: list[Parameter]) -> dict[str, int]:
    """Add what is uncertain in M, the fates and the catches. Return those parameters' places in x."""
    shared_m = Parameter("", 1.0)
    if given["m_by_cell"]:
        cells.m_prior[:] = [p.setting for p in m_settings]
        centres, cells.m_spread[:] = np.array([log_scale(p) for p in cells.m_prior[0]]).T
        cells.m[:] = np.exp(centres)
    elif isinstance(given["M"], Prior):
        shared_m, cells.m[:] = m_settings[0], 1
    concentration, sigma_catch = Parameter("", np.inf), Parameter("", 0.0)
    if given["concentration"] is not None:
        concentration = parameter("concentration", given["concentration"], POSITIVE)
        if not cells.m.all():
            raise ValueError("A concentration needs M above 0.")
    if given["sigma_catch"]:
        sigma_catch = parameter("sigma_catch", given["sigma_catch"], NOT_NEGATIVE)
        cells.kept.append("catch")
    if given["m_by_cell"] or given["predator"] is not None:
        cells.kept.append("M")
    places = cells.add(shared_m, concentration, sigma_catch, shared=True).tolist()
    return dict(zip(("shared_m", "concentration", "sigma_catch"), places, strict=True))


def _prior(name: str, given: object, default: Prior) -> Parameter:
    if not isinstance((found := parameter(name, given, POSITIVE, default)).setting, Prior):
        raise TypeError(
            f"{name} needs a prior, such as sl.{default.name.partition('(')[0]}(...), not a number."
        )
    return found


def own_priors(
    cells: Cells, given: Given, N: Array, tied: bool
) -> tuple[list[Parameter], Parameter, Parameter]:
    """Give each F and first N the setting that a link may then replace. Return terminal_f, f and n_first."""
    layout, most = cells.layout, float(f"{20 * N.max():.2g}")
    f = _prior("f", given["f"], LogUniform(1e-12, 20) if tied else _FLAT_F)
    default: Prior = LogUniform(1 / layout.stock.units, 5 * most) if tied else Uniform(0, most)
    n_first = _prior("n_first", given["n_first"], default)
    default = SURVEYED_F if given["surveys"] else PAPER_F
    terminal = per_label("terminal_f", given["terminal_f"], layout.ages, default)
    if given["concentration"] is not None and not all(isinstance(p.setting, Prior) for p in terminal):
        raise ValueError("A concentration needs a prior for terminal_f, and not a number.")
    cells.n[:], cells.f[:] = n_first.setting, f.setting
    cells.f[layout.C == 0] = _FLAT_F if f.by_default else f.setting  # or ln F would sink
    cells.f[cells.exit] = [terminal[a].setting for a in cells.exit.age]
    return terminal, f, n_first


def _add_by_age(cells: Cells, rates: list[Parameter], shared: bool = False) -> Array:
    """Return the place in x of each age's q or selectivity. Catches say nothing of a plus group's own."""
    ages = cells.layout.ages
    if borrows := cells.layout.plus and rates[-1].by_default:
        cells.notes.append(f"The plus group has the {rates[0].group} of age {ages[-2]}.")
    count = len(ages) - borrows
    places = cells.add(*rates[:count], labels=ages, shared=shared)
    cells.places[rates[0].group] = places = places[np.arange(len(ages)).clip(max=count - 1)]
    return places


def effort(cells: Cells, given: Given) -> None:
    """Make ln F normal about ln(q effort), or equal to it."""
    layout, E, tight = cells.layout, given["effort"].where(given["effort"] > 0), given["sigma_f"] == 0
    usual = float(f"{given['effort'].mean():.1g}")
    q = per_label("q", given["q"], layout.ages, LogUniform(1e-5 / usual, 10 / usual))
    cells.q[:], cells.effort[:] = _add_by_age(cells, q, tight), E.to_numpy()[:, None]
    sd = cells.add(parameter("sigma_f", given["sigma_f"], NOT_NEGATIVE, _SIGMA))
    if not tight:
        known = (cells.effort > 0) & (layout.C > 0)
        cells.link(known, "F", offset=-np.log(cells.effort), level=cells.q, sd=sd)
    elif len(gaps := E.index[E.isna()]):
        raise DataError(f"sigma_f=0 needs an effort above zero in every year, including {listed(gaps)}.")
    else:
        cells.f[:] = BY_LINK
    loose = cells.loose.sum()
    cells.notes.append(
        f"F follows the effort. terminal_f and f apply to {loose} cells with no effort or no catch."
    )


def selectivity(cells: Cells, given: Given, f: Setting, terminal_f: Setting) -> None:
    """Make ln F normal about ln(s f), with an s for each age and an f for each year."""
    layout = cells.layout
    s = per_label("selectivity", given["selectivity"], layout.ages, LogUniform(1e-6, 100))
    *younger, oldest = s[: len(layout.true_ages)]
    if oldest.by_default or all(p.by_default for p in younger):
        raise ValueError(
            "Catches cannot tell old fish that escape the gear from old fish that are not there. Give the "
            "selectivity of at least a fully fished age and the oldest true age, as in "
            f"selectivity={{{layout.ages[len(younger) // 2]}: 1, {layout.true_ages[-1]}: 1}}."
        )
    years = [Parameter(f"f_year[{t}]", f if t < layout.years[-1] else terminal_f) for t in layout.years]
    level, effect = _add_by_age(cells, s), cells.add(*years, labels=layout.years)
    sd = cells.add(parameter("sigma_f", given["sigma_f"], POSITIVE, _SIGMA))
    cells.link(layout.C > 0, "F", level=level, effect=effect[:, None], covariate=1, sd=sd)
    cells.notes.append(
        "F follows selectivity times f_year, which has terminal_f in the last year, and f before."
    )


def oldest_f(cells: Cells, terminal: list[Parameter]) -> None:
    """Make the oldest fish's F, unless it was given, lognormal about the mean F of the three ages before."""
    layout, age = cells.layout, np.arange(len(terminal))
    ages = (layout.ages >= layout.true_ages[-1]) & [p.by_default for p in terminal]
    before = np.isin(age[:, None] - age, (1, 2, 3)) & (layout.C > 0)[:, None]
    parts = summed(cells.place[:, None], before / before.sum(axis=2, keepdims=True).clip(1))
    where = ages & cells.last & cells.loose & before.any(axis=2)
    cells.link(where, "F", parts, sd=cells.add(Parameter("", _OLDEST_SD)))
    if tied := listed(layout.ages[where.any(axis=0)]):
        cells.notes.append(
            f"F at age {tied} follows the three ages before it, with a log SD of {_OLDEST_SD}."
        )


def surveys(cells: Cells, given: Given, N: Array) -> None:
    """Make each index lognormal about q times what is alive. `N` is a rough guess."""
    series = SurveySeries(cells.layout, np.full(N.shape, True), given["biomass_of"])
    ages, units = np.arange(N.shape[1]), cells.layout.stock.units
    default = _around([np.exp(s.logs) / np.max(N * s.weight) for s in series.each], 1e3, 1e7)
    q = cells.add(*series.catchabilities("survey_q", given["survey_q"], default), labels=series.names)
    sd = cells.add(*per_label("sigma", given["sigma"], series.surveys, _SIGMA), labels=series.surveys)
    for s, level in zip(series.each, q, strict=True):
        weight, logs = s.weight * ((s.age <= ages) & (ages <= s.oldest)), s.logs[:, None]
        parts = summed(cells.place, weight / units, s.timing, s.timing)[:, None]
        cells.link(np.isfinite(logs), parts=parts, offset=logs, level=level, sd=sd[s.survey])
    cells.notes += series.notes


def predator(cells: Cells, given: Given) -> None:
    """Add predation times the predator's biomass to M."""
    layout, P = cells.layout, given["predator"]
    if len(gaps := P.index[~(P >= 0)]):
        raise DataError(f"predator is missing or negative in {listed(gaps)}. M needs it in every year.")
    rates = per_label("predation", given["predation"], layout.ages)
    if not (eaten := np.array([p.setting is not None for p in rates])).any():
        raise TypeError(
            "predator needs predation=, the M that one unit of it adds: a prior for each age that is eaten, "
            f"as in predation={{{layout.ages[0]}: sl.LogNormal(median={0.2 / P.mean():.1g}, log_sd=0.5)}}."
        )
    rates = [p for p in rates if p.setting is not None]
    cells.predation[:, eaten] = cells.add(*rates, labels=layout.ages[eaten], shared=True)
    cells.predator[:, eaten] = P.to_numpy()[:, None]


def recruitment(cells: Cells, given: Given, N: Array) -> None:
    """Make the youngest N lognormal about a constant or a curve, times an effect of the environment."""
    layout, stock, R = cells.layout, cells.layout.stock, N[:, 0]
    curve = choice("recruitment", given["recruitment"] or "constant", ("constant", "ricker", "beverton_holt"))
    S, known, fields, parts = np.ones(len(R)), np.full(len(R), True), dict[str, Any](), None
    if curve != "constant":
        if stock.stock_wt is None or stock.mat is None:
            raise DataError("A curve needs the spawners. Give sl.AgedStock(catch, stock_wt=, mat=).")
        biology, born = layout.biology, np.arange(len(R)) - layout.ages[0]
        weight = biology["stock_wt"] * biology["mat"] * (layout.ages > 0)
        S = np.sum(N * weight, axis=1)[born.clip(0)]
        known = (born >= 0) & (S > 0)
        parts = summed(cells.place, weight / stock.units, biology["harvest_spwn"], biology["m_spwn"])
        parts = parts[born.clip(0), None]
    if (X := given["environment"]) is not None:
        if len(gaps := X.index[known & X.isna()]):
            warn(
                f"environment is missing in {listed(gaps)}, so those recruits have only n_first as a prior. "
                "Fill it in, or give its mean where nothing is known.",
                DataWarning,
            )
        known &= X.notna().to_numpy()
        if not X[known].std() > 0:
            raise DataError("environment does not vary in the years of the recruits. Leave it out.")
        effect = parameter(
            "environment_effect", given["environment_effect"], POSITIVE, LogNormal(median=1, log_sd=0.5)
        )
        standard = (X - X[known].mean()) / X[known].std()
        fields |= {"effect": cells.add(effect), "covariate": standard.to_numpy()[:, None]}
    if not R[known].any():
        raise DataError(f"No recruit of age {layout.ages[0]} was spawned in {span(layout.years)} and caught.")
    usual = np.mean(R[known] / S[known])
    a = cells.add(parameter("recruit_a", given["recruit_a"], POSITIVE, _around(usual, 1e3, 1e3)))
    if curve != "constant":
        default = _around(1 / S.max(), 1e3, 10 if curve == "ricker" else 100)
        b = cells.add(parameter("recruit_b", given["recruit_b"], POSITIVE, default), shared=True)
        fields |= {"b": b, "ricker": curve == "ricker"}
    sd = cells.add(parameter("sigma_r", given["sigma_r"], POSITIVE, LogNormal(median=0.6, log_sd=0.5)))
    cells.link(known[:, None], "N", parts, offset=-np.log(stock.units), level=a, sd=sd, **fields)
    cells.notes.append(f"Recruitment is {curve!r} in {known.sum()} years. Other cohorts have n_first.")
