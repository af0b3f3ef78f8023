"""An assessment by age, with the assumptions that carry it into the future."""

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeGuard
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, whole
from stocklab._jit import Array
from stocklab._origin import remembered
from stocklab.data.aged import AgedStock
from stocklab.errors import warn
from stocklab.inference.definition.base import BaseModel, require_kind
from stocklab.inference.definition.interfaces import Draws
from stocklab.inference.results.fit import Fit
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import Sample
from stocklab.models.forecast import equilibrium
from stocklab.models.forecast.dynamics import AgedDynamics, aged_dynamics
from stocklab.models.forecast.plan import Plan
from stocklab.models.forecast.preparing import prepare
from stocklab.models.vpa.deterministic import VPAResult

Result = Sample | Fit | VPAResult
_SHOWN = ("b_final", "f_sq", *equilibrium.NAMES[1:], "sr_top", "sr_scale", "sr_sd", "sr_rho")
#: The last draws made from each fit, with their number and seed. They can take seconds.
_DRAWN: WeakKeyDictionary[Fit, tuple[tuple[int, Seed], Draws]] = WeakKeyDictionary()


class Assumed(BaseModel):
    """Stands in for the model in a `Forecast`: the `result` that it came from, and the `plan` it follows."""

    def __init__(self, plan: Plan, result: Result, uncertainty: list[str]) -> None:
        labels = result.labels if isinstance(result, VPAResult) else result.model.labels
        self.result: Result = result.model.result if is_forecast(result) else result
        by_year = dict.fromkeys(("ssb", "fbar", "depletion_path"), (plan.years,))
        by_age = dict.fromkeys(("selection", "forecast_N", "forecast_M"), (plan.ages,))
        self.plan, self.uncertainty, self.labels = plan, uncertainty, {**labels, **by_year, **by_age}
        self.assumptions = (*plan.notes(), *uncertainty)
        self.declare(plan.stock, {}, [])

    def dynamics(self) -> AgedDynamics:
        return AgedDynamics.of(self.plan)

    def footnotes(self) -> list[str]:
        return list(self.assumptions)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Posterior):
    """The result of `forecast`: draws for `status`, `project`, `decision_table` and `ices`.

    It holds the assessment's quantities, and these. Every F is a mean over the ``fbar_ages``.

    - ``ssb`` and ``fbar`` by year; their last values, ``b_final`` and ``f_sq``; and ``depletion``.
    - ``selection`` by age, and ``forecast_N``, the numbers in the year after the catch.
    - ``f01``, where the yield per recruit rises a tenth as fast as at first; and ``f_max``, if it has a peak.
    - ``f40``, ``f35`` and ``f30``, which leave those percentages of the unfished spawners per recruit.
    - ``b0`` and ``b_f40``, the equilibria under mean recruitment.
    - With a curve: ``f_msy``, ``b_msy`` and ``msy``; ``sr_top``, its greatest mean recruitment; ``sr_scale``,
      the spawners at its break, its peak or half its top; and its errors' ``sr_sd`` and ``sr_rho``.
    """

    model: Assumed

    def per_recruit(self, F: ArrayLike) -> tuple[Array, Array]:
        """Return the yield per recruit and the spawners per recruit at each steady F, both as (draw, F)."""
        return equilibrium.yield_and_spawners(F, self.model.plan.life(self.draws))

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        table = self.summary(*(name for name in _SHOWN if name in self))[["2.5%", "50%", "97.5%"]]
        flat = [] if "f_max" in self else ["There is no f_max: the yield per recruit has no clear peak."]
        return f"Forecast from {self.model.plan.years[-1] + 1}", table, [*self.model.assumptions, *flat]


def is_forecast(result: object) -> TypeGuard[Forecast]:
    """Whether this is the result of `forecast`, or draws that were taken from one."""
    return isinstance(result, Sample) and isinstance(result.model, Assumed)


def normal_draws(fit: Fit, n: int = 1000, seed: Seed = 0) -> Posterior:
    """Draw a fit's parameters from its normal approximation, and any random effects given each.

    Impossible draws are left out. The notes say how far the result can be trusted, and so does a warning.
    """
    if fit not in _DRAWN or _DRAWN[fit][0] != (n, seed) or not isinstance(seed, int):
        _DRAWN[fit] = (n, seed), fit.approximate_draws(n, np.random.default_rng(seed))
    (_, draws), doubts = _DRAWN[fit], []
    if not (kept := len(next(iter(draws.values())))):
        raise ValueError("Every draw from the fit's normal approximation is impossible. Use sl.mcmc.")
    if not fit.has_summit:
        doubts.append("The fit has no clear summit, so draws about it leave out some of the uncertainty.")
    if kept < 0.95 * n:
        doubts.append(f"{1 - kept / n:.0%} of the draws about the fit are impossible, and were left out.")
    for doubt in doubts:
        warn(f"{doubt} Use sl.mcmc.")
    notes = ("The uncertainty is that of the normal approximation at the best fit.", *doubts, *fit.problems)
    return Posterior(fit.model, draws, np.full(kept, 1 / kept), "the normal approximation", notes=notes)


def plan_of(result: object) -> Plan | None:
    """Return the assumptions that a result's forecast starts from, if its model is one of N and F at age."""
    if isinstance(result, VPAResult):
        return result.dynamics().plan
    dynamics = result.model.dynamics() if isinstance(result, Sample | Fit) else None
    return dynamics.plan if isinstance(dynamics, AgedDynamics) else None


@remembered
def forecast(
    result: Result,
    *,
    recruitment: str | None = None,
    recruitment_years: Any = None,
    biology_years: Any = None,
    selection_years: Any = None,
    lag: int | None = None,
    breakpoint: float | None = None,
    sigma_r: float | None = None,
    autocorrelation: float | None = None,
    stock: AgedStock | None = None,
    fbar_ages: tuple[int, int] | None = None,
    draws: int = 1000,
    seed: Seed = 0,
) -> Forecast:
    """Say what the future of an assessment by age is like, and find its reference points.

    Hand the result to `status`, `project`, `decision_table` or `ices`. Given the assessment itself, they
    call this with its defaults.

    Parameters
    ----------
    result
        From `vpa`; or a fit or posterior of a `TunedVPA`, a `StochasticVPA` or a `StateSpaceAge`.
    recruitment
        "resample" (the default) picks among each draw's past recruits. "beverton_holt", "ricker" and
        "hockey_stick" fit that curve to each draw's history, and carry its uncertainty. Errors about a curve
        are lognormal and autocorrelated, and go on from the last year's.
    recruitment_years, biology_years, selection_years
        The years whose recruits are used (by default all); those whose weights, maturity and M are averaged
        (the last 3); and those whose F at age is (the same). Give a number of the last years, or list them,
        as in ``range(2005, 2015)``.
    lag
        The years from spawning to recruitment. By default, the first age. Autumn spawners that are aged by
        winter rings need one more.
    breakpoint
        Fixes the spawning biomass at which a hockey stick levels off.
    sigma_r, autocorrelation
        Replace the SD of the errors about a curve, and their correlation from year to year. The curve is
        the mean recruitment, and stays as it is.
    stock, fbar_ages
        For a model of your own, which needs the quantities ``N`` and ``F`` by year and age: the `AgedStock`
        with its biology, and the first and last age in the mean F. See also `aged_dynamics`.
    draws, seed
        A fit becomes this many draws from its normal approximation, random effects included. A plain VPA
        has no uncertainty, and is repeated. A posterior keeps its own draws.
    """
    given = {k: x for k, x in locals().items() if x is not None and k not in ("result", "draws", "seed")}
    require_kind(result, Result, "the result of sl.vpa, sl.mle or sl.mcmc", "forecast")
    plan, n = plan_of(result), whole("draws", draws)
    if stock is not None:
        plan = plan or aged_dynamics(stock).plan
    if plan is None:
        raise TypeError(
            "forecast is for models of N and F at age, such as sl.TunedVPA; for your own, give stock=. "
            "Other models, sl.AgeStructured among them, go straight to sl.project and sl.status."
        )
    plan = dataclasses.replace(plan, **given)
    found: Draws
    if isinstance(result, VPAResult):
        found = {name: np.broadcast_to(x, (n, *x.shape[1:])) for name, x in result.draws.items()}
        notes = ["The VPA is taken as exact, so only recruitment is uncertain and the risks are too sure."]
    elif isinstance(result, Fit):
        found, notes = (drawn := normal_draws(result, n, seed)).draws, list(drawn.notes)
    else:
        found, notes = result.draws, result.model.uncertainty if is_forecast(result) else []
    found = {k: x for k, x in found.items() if k not in equilibrium.NAMES and not k.startswith("sr_")}
    found |= prepare(plan, found, np.random.default_rng(seed).spawn(1)[0])
    weights = result.weights if isinstance(result, Sample) else np.full(len(found["N"]), 1 / len(found["N"]))
    return Forecast(Assumed(plan, result, notes), found, weights, "a forecast")
