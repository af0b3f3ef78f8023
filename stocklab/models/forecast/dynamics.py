"""The `Dynamics` of any model that estimates N and F at age."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._jit import Array
from stocklab.data.aged import AgedStock
from stocklab.inference.definition.interfaces import Draws, Dynamics
from stocklab.models.forecast.plan import Plan
from stocklab.models.forecast.preparing import prepare
from stocklab.models.forecast.recruitment import SHAPES
from stocklab.models.forecast.stock import ForecastStock


def _prepared(plan: Plan, draws: Draws) -> Draws:
    return draws if "forecast_N" in draws else {**draws, **prepare(plan, draws, np.random.default_rng(0))}


def _stock_in(plan: Plan, draws: Draws, year: int, rng: np.random.Generator) -> ForecastStock:
    """Return the stock at the start of the year after the catch."""
    if year != (after := plan.years[-1] + 1):
        raise ValueError(
            f"The assessment includes the catches up to {after - 1}, so its forecast cannot start in {year}. "
            f"Use first_year={after}; or a later year, with interim= for those between."
        )
    draws = _prepared(plan, draws)  # which first checks the plan
    return ForecastStock(plan.future(), draws, rng)


def _status(plan: Plan, draws: Draws) -> tuple[Array, Array, str, pd.Index]:
    """Return the stock against MSY; or against F40%, if recruitment has no curve."""
    draws = _prepared(plan, draws)
    return (*relative(draws["ssb"], draws["fbar"], draws, plan.recruitment in SHAPES), plan.years)


def relative(biomass: Array, F: Array, points: Draws, has_curve: bool) -> tuple[Array, Array, str]:
    """Return biomass and F over their reference points, and the points' name."""
    b, f, name = ("b_msy", "f_msy", "MSY") if has_curve else ("b_f40", "f40", "F40%")
    with np.errstate(divide="ignore", invalid="ignore"):
        return biomass / points[b][:, None], F / points[f][:, None], name


class AgedDynamics(Dynamics):
    """`Dynamics` that keep their `plan`, so that `forecast` can change its assumptions."""

    plan: Plan

    @classmethod
    def of(cls, plan: Plan) -> "AgedDynamics":
        """Return the dynamics that follow a plan."""
        dynamics = cls(plan.years, functools.partial(_stock_in, plan), functools.partial(_status, plan))
        dynamics.plan = plan
        return dynamics


def aged_dynamics(
    stock: AgedStock,
    *,
    fbar_ages: tuple[int, int] | None = None,
    M: Callable[[Draws], ArrayLike] | None = None,
    survival_sd: Callable[[Draws], ArrayLike] | None = None,
    **defaults: Any,
) -> AgedDynamics:
    """Return what a model's ``dynamics`` method should, to give it `forecast`, `status` and `project`.

    The model needs the quantities ``N`` and ``F``, by the years and ages of the stock's catch. If ``N`` runs
    a year further, the forecast starts from that year's numbers, and draws any recruits that are NaN.

    Parameters
    ----------
    stock
        Gives the weights, maturity and M, and says whether there is a plus group.
    fbar_ages
        As for `vpa`.
    M
        If M is not the stock's: a function of the draws, whose result spreads to (draw, year, age).
    survival_sd
        For process error: a function of the draws that gives the SD of each year's error in log numbers,
        as (draw,) or (draw, age).
    **defaults
        Assumptions of `forecast`, such as ``recruitment="ricker"``.
    """
    if not isinstance(stock, AgedStock):
        raise TypeError(f"A forecast needs the biology of an sl.AgedStock, not a {type(stock).__name__}.")
    return AgedDynamics.of(Plan(stock, fbar_ages=fbar_ages, M=M, survival_sd=survival_sd, **defaults))
