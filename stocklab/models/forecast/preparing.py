"""From draws of N and F at age to all that a forecast needs."""

import numpy as np

from stocklab._arguments import choice, number, positive
from stocklab._jit import Array
from stocklab.data.aged import span
from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.interfaces import Draws
from stocklab.models.age_structured.dynamics import MOST_F
from stocklab.models.forecast.equilibrium import KINDS, NAMES, Curve, reference_points, yield_points
from stocklab.models.forecast.plan import Plan, mean_f_ages, worded
from stocklab.models.forecast.recruitment import SHAPES, fit_curve, warn_if_shifted
from stocklab.models.forecast.stock import Future, a_year_older

_RARE = 0.025  # the share of draws in which a reference point may be missing without a word


def _check(plan: Plan, draws: Draws) -> None:
    needed = {"stock_wt": "the weights", "mat": "the maturity"} | ({} if plan.M else {"m": "M"})
    if absent := [name for name in needed if getattr(plan.stock, name) is None]:
        raise DataError(
            f"A forecast needs {' and '.join(needed[name] for name in absent)} at age. Assess a stock "
            f"that has them: sl.AgedStock(catch, {', '.join(f'{name}=...' for name in absent)})."
        )
    if plan.stock.catch_wt is None:
        warn("The stock has no catch_wt, so fish in the catch are given its stock_wt.", DataWarning)
    choice("recruitment", plan.recruitment, ("resample", *SHAPES))
    for name in ("breakpoint", "sigma_r", "autocorrelation", "lag"):
        needs = ["hockey_stick"] if name == "breakpoint" else list(SHAPES)
        if getattr(plan, name) is not None and plan.recruitment not in needs:
            raise ValueError(f"{name} needs a curve. Give recruitment={needs[-1]!r}, or leave it out.")
    T, A = len(plan.years), len(plan.ages)
    for name in ("N", "F"):
        if name not in draws or draws[name].shape[1:] not in ((T, A), (T + 1, A)):
            raise ValueError(
                f"A forecast needs the quantity {name!r} by year and age, for the years {span(plan.years)} "
                f"(or one more) and the ages {span(plan.ages)}. Return it from sl.Model(..., derived=)."
            )
        if not np.all((draws[name][:, :T] >= 0) & (draws[name][:, :T] < np.inf)):
            raise ValueError(f"{name} is negative, infinite or NaN in some draws, so it has no forecast.")


def prepare(plan: Plan, draws: Draws, rng: np.random.Generator) -> dict[str, Array]:
    """Return each draw's history, the state that its forecast starts from, and its reference points."""
    _check(plan, draws)
    future, T, table = plan.future(), len(plan.years), plan.table
    N, F = draws["N"][:, :T], draws["F"][:, :T]
    M = np.array(plan.M(draws) if plan.M else table("m"), dtype=float, ndmin=3)
    if M.shape[1] not in (1, T, T + 1) or M.shape[2] not in (1, len(plan.ages)):
        raise ValueError(
            f"M must spread to (draw, year, age), which is {N.shape}, but spreads as {M.shape}. For one "
            "value in each draw, return x[:, None, None]; or for one at each age too, x[:, None, :]."
        )
    M = np.broadcast_to(M[:, :T], N.shape)
    alive = np.exp(-table("harvest_spwn") * F - table("m_spwn") * M)
    ssb = np.sum(N * alive * table("stock_wt") * table("mat"), axis=2)
    fbar = F[:, :, mean_f_ages(plan.stock, plan.fbar_ages) - plan.ages[0]].mean(axis=2)

    chosen, usual_M = plan.places("selection_years"), M[:, plan.places("biology_years")].mean(axis=1)
    if not (level := fbar[:, chosen].mean(axis=1, keepdims=True)).all():
        raise DataError(
            f"The mean F is 0 in {worded(plan.years[chosen])}, so those years have no selection pattern. "
            "Give sl.forecast other selection_years."
        )
    if not usual_M.all():
        raise DataError("M is 0 at some age, so an unfished fish may live for ever. Give it above 0.")
    if not future.fecundity.any():
        raise DataError("No age is mature and has a weight above 0. Check the stock's mat and stock_wt.")
    found = {"ssb": ssb, "fbar": fbar, "b_final": ssb[:, -1], "f_sq": fbar[:, -1], "forecast_M": usual_M}
    found["selection"] = F[:, chosen].mean(axis=1) / level
    found |= _start(plan, draws, N[:, -1] * np.exp(-F[:, -1] - M[:, -1]))
    found |= _recruitment(plan, future, ssb, np.c_[N[:, :, 0], found["forecast_N"][:, 0]], rng)
    found |= _references(plan, found)
    for name in found.keys() & {"b0", "b_f40", "b_msy"}:  # 0 on a curve too low to replace the spawners
        found[name] = np.maximum(found[name], 1e-9 * ssb.max(axis=1))
    path = ssb / found["b0"][:, None]
    return found | {"depletion_path": path, "depletion": path[:, -1]}


def _start(plan: Plan, draws: Draws, survivors: Array) -> dict[str, Array]:
    """Return the numbers in the year after the catch, with NaN for recruits that are yet to be drawn."""
    ahead = draws["N"].shape[1] > len(plan.years)
    N = draws["N"][:, -1].copy() if ahead else a_year_older(survivors, plan.stock.plus_group)
    if not ahead:
        N[:, 0] = np.nan
        if "n_next" in draws:
            N[:, 1:] = draws["n_next"][:, : len(plan.ages) - 1]
    if not np.isfinite(N[:, 1:]).all():
        raise ValueError("N is infinite or NaN in the year after the catch, so it has no forecast.")
    seen = np.flatnonzero(np.median(N, axis=0) > 0)
    if empty := [age for age in plan.ages[1 : max(seen, default=0)] if not N[:, age - plan.ages[0]].any()]:
        warn(
            f"The assessment has no fish of age {listed(empty)} in {plan.years[-1] + 1}, as when none of a "
            "year class has yet been caught, and so nor has the forecast. Leave out the youngest ages.",
            DataWarning,
        )
    found = {"forecast_N": N, "surveyed_ahead": np.full((len(N), 1), ahead)}
    if plan.survival_sd:
        sd = np.asarray(plan.survival_sd(draws), dtype=float)
        found["forecast_survival_sd"] = np.broadcast_to(sd[:, None] if sd.ndim == 1 else sd, N.shape)
    return found


def _recruitment(
    plan: Plan, future: Future, ssb: Array, R: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """Return the recruits to resample, or the curve. `R` runs a year past the catch."""
    curve, lag, t = plan.recruitment, future.lag, plan.places("recruitment_years")
    known = R.min(axis=0) > 0
    if curve != "resample":
        if lag == 0 and future.fecundity[0]:
            raise DataError(f"Mature fish of age {plan.ages[0]} cannot be their own parents. Give lag=1.")
        if lag == 0 and plan.lag is None and future.m_spawn.mean() > 0.5:
            warn(
                "Recruits of age 0 are taken to come from the same year's spawners, though those spawn late. "
                "Give sl.forecast lag=1 if they hatched the autumn before, or else lag=0.",
                DataWarning,
            )
        parents = np.r_[np.zeros(lag, bool), (ssb > 0).all(axis=0), False][: len(known)]
        t, known = t[t >= lag], known & parents
    if not known[t].all():
        warn(
            f"The recruits of {listed(plan.years[t[~known[t]]])}, or their parents, are 0, and were left "
            "out. To choose the years, give sl.forecast recruitment_years.",
            DataWarning,
        )
        t = t[known[t]]
    if curve == "resample":
        if not len(t):
            raise DataError("There are no recruits to resample. Give sl.forecast other recruitment_years.")
        if plan.recruitment_years is None:
            warn_if_shifted(R[:, t], plan.years[t])
        return {"forecast_recruits": R[:, t]}
    fixed = None if plan.breakpoint is None else positive("breakpoint", plan.breakpoint)
    found = fit_curve(curve, ssb[:, t - lag], R[:, t], plan.years[t], fixed, rng)
    last, sd = np.flatnonzero(known)[-1], found["sr_sd"]
    mean = found["sr_top"] * SHAPES[curve](ssb[:, last - lag] / found["sr_scale"])
    found["sr_last"] = np.log(R[:, last] / mean) / sd + sd / 2
    if plan.sigma_r is not None:
        found["sr_sd"] = np.full(len(R), number("sigma_r", plan.sigma_r, low=0))
    if plan.autocorrelation is not None:
        found["sr_rho"] = np.full(len(R), number("autocorrelation", plan.autocorrelation, -1, 1))
    return found


def _references(plan: Plan, found: Draws) -> dict[str, Array]:
    top = found["sr_top"] if plan.recruitment in SHAPES else found["forecast_recruits"].mean(axis=1)
    fish, curve = plan.life(found), Curve(KINDS.index(plan.recruitment), top, found.get("sr_scale", 0 * top))
    points = reference_points(fish, curve, fish) | yield_points(fish)
    points = {name: points[name] for name in NAMES if name in points}
    if np.mean(points["f_max"] == MOST_F) > _RARE:
        del points["f_max"]
    for name, x in points.items():
        if name.startswith("f") and (share := np.mean((x == MOST_F) | (x == 0))) > _RARE:
            why = "even the unfished stock dies out" if np.mean(x == 0) > share / 2 else "no F is enough"
            warn(
                f"There is no {name} in {share:.0%} of the draws, where {why}, so it stops at 0 or "
                f"{MOST_F:g}. Check the selection, maturity and recruitment, or use another reference point."
            )
    return points
