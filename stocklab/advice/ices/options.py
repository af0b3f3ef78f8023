"""Next year's catch under the advice rule, beside the other choices."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from stocklab._arguments import Seed, positive
from stocklab._display import Tabular, figures
from stocklab.advice.forecast import Result
from stocklab.advice.ices.points import ReferencePoints
from stocklab.advice.luck import shared_seed
from stocklab.advice.needs import ready
from stocklab.advice.policies import FishingMortality, Policies, Policy, Quota, by_name
from stocklab.advice.projection import Interim, Projection, project
from stocklab.advice.table import chance
from stocklab.inference.definition.base import require_kind
from stocklab.inference.definition.stock import Stock

_HARDEST = 3.0  # the highest F that is tried in order to reach a biomass


@dataclass(frozen=True, eq=False, repr=False)
class CatchOptions(Tabular):
    """The result of `catch_options`.

    Attributes
    ----------
    year
        The year of the catch.
    table
        A row for each option, the advice first. ``F`` and ``ssb``, the spawning biomass a year later, are
        medians. ``ssb_change`` is from `year`, and ``advice_change`` from any last advice, as fractions.
        ``risk`` is the probability that ``ssb`` is below b_lim.
    """

    year: int
    table: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def advice(self) -> float:
        """The advised catch."""
        return float(self.table["catch"].iloc[0])

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        amount, change = functools.partial(figures, digits=3), "{:+.0%}".format
        columns = {
            "catch": ("Catch", amount),
            "F": ("F", "{:.3f}".format),
            "ssb": (f"SSB {self.year + 1}", amount),
            "ssb_change": ("SSB change", change),
            "advice_change": ("Advice change", change),
            "risk": ("Risk", chance),
        }
        text = {
            head: self.table[name].map(form) for name, (head, form) in columns.items() if name in self.table
        }
        return f"Catch options for {self.year}", pd.DataFrame(text), list(self.notes)


def catch_options(
    result: Result,
    points: ReferencePoints,
    *,
    year: int,
    interim: Interim = None,
    others: Policies | None = None,
    last_advice: float | None = None,
    seed: Seed = None,
) -> CatchOptions:
    """Tabulate one year's catch under the MSY advice rule, and under the usual alternatives.

    Each option's catch is its median over the draws. That catch is then taken from every draw, as a quota
    would be, so the risk allows for a stock that is smaller than it seems. If the rule's catch would leave
    the median spawning biomass below b_lim a year later, the advice is the catch that just reaches it, or 0.

    Parameters
    ----------
    result
        A `forecast`, or any result with ages that `project` takes.
    points
        From `reference_points`, or made by hand.
    year, interim, seed
        The year of the advice; and, as for `project`, the catches or policy of any years before it.
    others
        Further policies to show, such as ``[sl.Quota(40_000)]``.
    last_advice
        The catch that was advised a year ago, to compare with.
    """
    require_kind(points, ReferencePoints, "the result of sl.ices.reference_points", "catch_options")
    sample, seed = ready(result, "catch_options")[0], shared_seed(seed)

    def under(policy: Policy) -> Projection:
        return project(sample, policy, first_year=year, years=1, interim=interim, seed=seed)

    def catch_of(policy: Policy) -> float:
        return under(policy).quantile("first_catch", 0.5)

    def leaving(biomass: float) -> float:
        """Return the catch after which the median is this biomass: -inf or inf if it is out of reach."""

        def room(catch: float) -> float:
            return under(Quota(catch)).quantile("biomass", 0.5) - biomass

        if room(0) < 0:
            return -np.inf
        return np.inf if room(most) > 0 else optimize.brentq(room, 0, most, rtol=1e-6)

    if "fishing_path" not in (unfished := under(Quota(0))):
        raise TypeError("catch_options needs a stock with ages. For other models, use sl.decision_table.")
    most, by_rule = catch_of(FishingMortality(_HARDEST)), catch_of(points.rule)
    biomasses = {"b_lim": points.b_lim, "b_pa": points.b_pa, "b_trigger": points.b_trigger}
    if points.b_pa == points.b_trigger:
        del biomasses["b_pa"]
    reaching = {f"SSB = {name}": leaving(x) for name, x in biomasses.items() if x}
    to_limit = max(reaching["SSB = b_lim"], 0)
    catches = {"Advice: MSY rule": by_rule}
    if to_limit < by_rule:
        catches = {"Advice: rebuild to b_lim": to_limit, "MSY rule alone": by_rule}
    rates = {"F = 0": 0, "F = f_msy": points.f_msy, "F = f_p05": points.f_p05}
    policies: dict[str, Policy] = {name: FishingMortality(F) for name, F in rates.items() if F is not None}
    if "f_sq" in sample:
        policies["F unchanged"] = FishingMortality("f_sq")
    catches |= {name: catch_of(policy) for name, policy in policies.items()}
    catches |= {name: catch for name, catch in reaching.items() if np.isfinite(catch)}
    for name, policy in ({} if others is None else by_name(others)).items():
        if name in catches:
            raise ValueError(
                f"The table already has an option called {name!r}. Drop it, or give it name='...'."
            )
        catches[name] = catch_of(policy)

    rows = {}
    for name, catch in catches.items():
        future = under(Quota(catch))
        now, later = future.quantile("biomass_path", 0.5)
        rows[name] = {"catch": catch, "F": future.quantile("fishing_path", 0.5).iloc[0], "ssb": later}
        rows[name]["ssb_change"] = later / now - 1 if now else 0.0
        if last_advice is not None:
            rows[name]["advice_change"] = catch / positive("last_advice", last_advice) - 1
        rows[name]["risk"] = future.risk(points.b_lim)
    start = figures(unfished.quantile(unfished.start["biomass"], 0.5), 3)
    steady = "" if unfished.when == Stock.when else ", if F goes on unchanged"
    notes = [
        f"SSB is the spawning biomass {unfished.when} a year{steady}: {start} in {year}. "
        f"Risk is the probability that it is below b_lim, {figures(points.b_lim, 3)}, in {year + 1}."
    ]
    if interim is not None:
        notes.append(f"Assumed before {year}: {interim if isinstance(interim, Policy) else Quota(interim)}.")
    if beyond := [name for name in reaching if name not in catches]:
        notes.append(f"No catch gives {' or '.join(beyond)}.")
    return CatchOptions(int(year), pd.DataFrame(rows).T, (*notes, *unfished.notes))
