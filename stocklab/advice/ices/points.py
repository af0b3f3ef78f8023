"""A limit, a trigger and F_MSY, from long simulations with noisy recruitment and advice."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from stocklab._arguments import Seed, number, positive, whole
from stocklab._display import Tabular, figures
from stocklab._jit import Array
from stocklab.advice.forecast import Forecast, Result, forecast, is_forecast
from stocklab.advice.ices.rule import AdviceRule
from stocklab.advice.luck import autocorrelated, shared_seed
from stocklab.advice.needs import assumptions
from stocklab.errors import warn
from stocklab.models.age_structured.dynamics import MOST_F
from stocklab.models.forecast.stock import ForecastStock

_KEPT = 50  # the last years of a simulation, which stand for the long run
_STEP = 1.3  # from one F of the scan to the next
_MEANINGS = {
    "b_lim": "Below this, recruitment is impaired",
    "b_pa": "An estimate here is 95% sure to be above b_lim",
    "b_trigger": "Below this, the rule cuts F",
    "f_msy": "The rule's F: f_peak, or f_p05 if that is less",
    "f_peak": "The F of the greatest median catch",
    "f_lower": "The least F that gives 95% of that catch",
    "f_upper": "The most that does, up to f_p05",
    "f_p05": "The rule's F at which the risk is 5%",
    "msy": "The median catch at a steady f_msy",
    "b_p05": "The 5th percentile of biomass at f_msy",
}


@dataclass(frozen=True, eq=False, repr=False)
class ReferencePoints(Tabular):
    """The result of `reference_points`, which defines each. Print it for their meanings.

    For a stock whose values are agreed, write ``ReferencePoints(b_lim=..., b_trigger=..., f_msy=...)``.

    Attributes
    ----------
    curve
        By steady F: the long run's median ``catch`` and ``biomass``, and the ``risk`` of being below b_lim.
    """

    _: KW_ONLY
    b_lim: float
    b_trigger: float
    f_msy: float
    b_pa: float | None = None
    f_peak: float | None = None
    f_lower: float | None = None
    f_upper: float | None = None
    f_p05: float | None = None
    msy: float | None = None
    b_p05: float | None = None
    curve: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        number("f_msy", self.f_msy, low=0)
        if positive("b_lim", self.b_lim) > positive("b_trigger", self.b_trigger):
            raise ValueError(f"b_lim ({self.b_lim:g}) must not be above b_trigger ({self.b_trigger:g}).")

    @property
    def rule(self) -> AdviceRule:
        """The MSY advice rule, as a policy."""
        return AdviceRule(self.f_msy, self.b_trigger, name="MSY advice rule")

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        rows = {
            k: [figures(x, 3), words] for k, words in _MEANINGS.items() if (x := getattr(self, k)) is not None
        }
        return "Reference points", pd.DataFrame(rows, ["value", "meaning"]).T, list(self.notes)


class _LongRun(NamedTuple):
    catch: Array
    biomass: Array


def _simulator(
    ahead: Forecast, replicates: int, years: int, f_cv: float, f_phi: float, seed: int
) -> Callable[..., _LongRun]:
    """Return a function from a target F, and any trigger, to the catches and biomasses of the long run."""
    draws, future = ahead.take(ahead.even_rows(replicates)).draws, ahead.model.plan.future()
    noise = autocorrelated(replicates, f_phi, np.random.default_rng([seed, 1]))
    errors = f_cv / np.sqrt(1 - f_phi**2) * np.array(list(itertools.islice(noise, years)))

    @functools.cache
    def simulate(F: float, trigger: float | None = None, exact: bool = False) -> _LongRun:
        rng = np.random.default_rng(seed)  # every F meets the same luck
        stock, catch = ForecastStock(future, draws, rng), []
        for error in np.ones_like(errors) if exact else np.exp(errors):
            target = F if trigger is None else AdviceRule(F, trigger).f_at(stock.biomass)
            catch.append(stock.fish_at(target * error, rng))
        return _LongRun(np.array(catch[-_KEPT:]), np.array(stock.past[-_KEPT - 1 : -1]))

    return simulate


def _crossing(room: Callable[[float], float], start: float) -> float:
    """Return the F at which a falling function reaches zero; or 0 or `MOST_F`, if it does not."""
    low, high = 0.0, max(start, 0.01)
    while room(high) > 0:
        if high == MOST_F:
            return MOST_F
        low, high = high, min(_STEP * high, MOST_F)
    return optimize.brentq(room, low, high, rtol=2e-3) if room(low) > 0 else 0.0


def _scan(catch: Callable[[float], float], start: float) -> tuple[Array, float]:
    """Try ever higher F until the catch is well past its peak. Return those tried, and the peak."""
    tried = [0.0, start]
    while tried[-1] < MOST_F and catch(tried[-1]) > 0.7 * max(map(catch, tried)):
        tried.append(min(_STEP * tried[-1], MOST_F))
    best = int(np.argmax([catch(F) for F in tried]))
    around = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    found = optimize.minimize_scalar(lambda F: -catch(F), bounds=around, options={"xatol": 2e-3 * around[1]})
    peak = max(float(found.x), tried[best], key=catch)
    return np.unique([*tried, peak]), peak


def _with_curve(result: Result, b_lim: float | None) -> tuple[Forecast, float]:
    """Return a forecast whose recruits depend on their spawners, and the limit."""
    ahead = result if is_forecast(result) else forecast(result, recruitment="hockey_stick", breakpoint=b_lim)
    if (curve := ahead.model.plan.recruitment) == "resample":
        raise ValueError(
            "Resampled recruits ignore their spawners, so no F could harm them. Give them a curve, with "
            "sl.forecast(result, recruitment='hockey_stick')."
        )
    if b_lim is None and curve != "hockey_stick":
        raise ValueError("Only a hockey stick has a break to take as the limit. Give b_lim=.")
    return ahead, b_lim or ahead.quantile("sr_scale", 0.5)


def reference_points(
    result: Result,
    *,
    b_lim: float | None = None,
    b_trigger: float | None = None,
    sigma_b: float | None = None,
    f_cv: float = 0.212,
    f_phi: float = 0.423,
    replicates: int = 1000,
    years: int = 150,
    seed: Seed = None,
) -> ReferencePoints:
    """Find a limit, a trigger and F_MSY, in the steps that ICES takes with its program EqSim.

    1. b_pa is b_lim exp(1.645 sigma_b), and is also the trigger.
    2. f_peak is the steady target that gives the greatest median catch in the long run, when recruitment
       is noisy and autocorrelated, and so is the error in the F achieved.
    3. f_p05 is the target at which the `AdviceRule`, with the same noise, leaves the spawning biomass below
       b_lim in 5% of years. f_msy is the lesser of the two.

    Unlike EqSim, this uses one kind of curve, keeps the biology and selection at their means, and maximises
    the catch with any discards.

    Parameters
    ----------
    result
        A `forecast` with a curve. An assessment by age gets a hockey stick, which breaks at any `b_lim`.
    b_lim
        The spawning biomass below which recruitment is impaired. By default, the hockey stick's median break.
    b_trigger
        A trigger other than b_pa. After five years at f_msy or less, ICES may raise it towards ``b_p05``.
    sigma_b
        The SD of the log of the last spawning biomass. By default the assessment's own, but at least 0.2.
    f_cv, f_phi
        Each year's log error in F is `f_phi` times the last, plus a normal error with SD `f_cv`. The
        defaults are those that ICES uses for a stock with no estimate of its own.
    replicates, years, seed
        The number of futures, and their length. The last 50 years are taken as the long run.
    """
    source = ["b_lim is the hockey stick's median break."] if b_lim is None else []
    ahead, b_lim = _with_curve(result, None if b_lim is None else positive("b_lim", b_lim))
    own = ahead.sd(np.log(np.maximum(ahead["b_final"], 1e-300)))
    sigma_b = max(own, 0.2) if sigma_b is None else number("sigma_b", sigma_b, low=0)
    b_pa = b_lim * np.exp(1.645 * sigma_b)
    trigger = b_pa if b_trigger is None else number("b_trigger", b_trigger, low=b_lim)
    noise = number("f_cv", f_cv, low=0), number("f_phi", f_phi, -0.99, 0.99), shared_seed(seed)
    simulate = _simulator(ahead, whole("replicates", replicates), whole("years", years, 2 * _KEPT), *noise)

    @functools.cache
    def catch(F: float) -> float:
        return float(np.median(simulate(F).catch))

    tried, peak = _scan(catch, max(ahead.quantile("f40", 0.5) / 4, 0.01))
    f_p05 = _crossing(lambda F: np.quantile(simulate(F, trigger).biomass, 0.05) - b_lim, peak)
    f_msy, nearly = min(peak, f_p05), 0.95 * catch(peak)
    lower = _crossing(lambda F: nearly - catch(min(F, peak)), peak)
    upper = _crossing(lambda F: catch(max(F, peak)) - nearly, peak)

    doubts = []
    if f_p05 == 0:
        doubts.append("Even with no fishing the risk of being below b_lim is over 5%, so f_msy is 0.")
    elif upper == MOST_F:
        doubts.append(f"The catch has no clear peak below F = {MOST_F:g}, so f_peak means little.")
    elif f_msy > max(ahead.quantile("fbar", 0.5).max(), ahead.quantile("f30", 0.5)):
        doubts.append("f_msy is above both f30 and any F that the stock has seen, so it is an extrapolation.")
    for doubt in doubts:
        warn(f"{doubt} Check b_lim, the selection, and the curve with sl.plots.recruitment.")
    rows = [[catch(F), np.median(B := simulate(F).biomass), np.mean(b_lim > B)] for F in tried]
    return ReferencePoints(
        b_lim=b_lim,
        b_pa=b_pa,
        b_trigger=trigger,
        f_msy=f_msy,
        f_peak=peak,
        f_lower=min(lower, f_p05),
        f_upper=min(upper, f_p05),
        f_p05=f_p05,
        msy=catch(f_msy),
        b_p05=float(np.quantile(simulate(f_msy, exact=True).biomass, 0.05)),
        curve=pd.DataFrame(rows, pd.Index(tried, name="F"), ["catch", "biomass", "risk"]),
        notes=(*source, *assumptions(ahead), *doubts),
    )
