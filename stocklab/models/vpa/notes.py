"""What a stochastic VPA refuses or leaves unused, and the results that an assumption has set."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.aged import Survey, span
from stocklab.data.series import listed
from stocklab.inference.definition.parameters import middle
from stocklab.inference.definition.stock import fraction_caught
from stocklab.inference.distributions.priors import Gamma, LogUniform
from stocklab.inference.results.posterior import Posterior
from stocklab.models.vpa.cells import BY_LINK, Cells
from stocklab.models.vpa.deterministic import Layout

#: The default priors of the terminal F: the paper's, and one that leaves it to the surveys.
PAPER_F, SURVEYED_F = Gamma(mean=0.2, cv=0.25), LogUniform(0.001, 5)
_NEEDS = {
    "q": ("effort",),
    "sigma_f": ("effort", "selectivity"),
    **dict.fromkeys(("survey_q", "sigma", "biomass_of"), ("surveys",)),
    "predation": ("predator",),
    **dict.fromkeys(("recruit_a", "sigma_r"), ("recruitment", "environment")),
    "environment_effect": ("environment",),
}
_NOT_WITH_EXACT_EFFORT = "concentration", "predator", "recruitment", "environment"


def refuse_clashes(given: Mapping[str, Any]) -> None:
    """Refuse settings that have no meaning, alone or together."""
    used = {name for name, x in given.items() if (x if name == "surveys" else x is not None)}
    for name, needs in _NEEDS.items():
        if name in used and used.isdisjoint(needs):
            raise TypeError(f"{name} has no meaning without {'= or '.join(needs)}=.")
    if "recruit_b" in used and given["recruitment"] in (None, "constant"):
        raise TypeError("recruit_b has no meaning without a curve, such as recruitment='ricker'.")
    if {"effort", "selectivity"} <= used:
        raise ValueError("With effort, q is the selectivity. Leave out selectivity=, or else effort=.")
    if "selectivity" in used and isinstance(given["terminal_f"], Mapping | pd.Series):
        raise TypeError(
            "With selectivity, terminal_f is one setting: the last year's F at a selectivity of 1."
        )
    clashes = [name for name in _NOT_WITH_EXACT_EFFORT if name in used]
    clashes += [name for name in ("m_by_cell", "sigma_catch") if given[name]]
    if given["sigma_f"] == 0 and clashes:
        raise ValueError(
            f"sigma_f=0 cannot be combined with {listed(clashes)}. Leave sigma_f out, or give it a "
            "small value."
        )


def about_inputs(given: Mapping[str, Any], cells: Cells) -> Iterator[str]:
    """Name what the model was given and will not use, and the cohorts about which it was given nothing."""
    if (surveys := cells.layout.stock.surveys) and given["surveys"] is None:
        yield (
            f"The stock's surveys ({listed(surveys)}) are not fitted. To fit them, give "
            "surveys=stock.surveys; or give surveys={} to do without."
        )
    if cells.fractional and given["units"] is None and cells.layout.stock.units == 1:
        yield (
            "The catches are small, and are taken to be single fish, so that chance matters much. Say how "
            "many fish one unit is, as in units=1000; or give units=1."
        )
    if given["effort"] is not None:
        for name, cells_of in {"terminal_f": cells.last, "f": ~cells.last}.items():
            if given[name] is not None and not cells.loose[cells_of].any():
                yield f"F follows the effort, so {name} is not used. Leave it out, and give q a prior."
    links = cells.problem.links
    each, seen = links.each, np.full(cells.place.size, False)
    singly = ~each["of_f"].astype(bool) & (each["stop"] - each["first"] == 1) & (each["cell"] < 0)
    seen[links.parts["cell"][each["first"][singly]]] = True
    seen[cells.place[cells.n == BY_LINK]] = True
    vague = cells.f[cells.exit] == SURVEYED_F
    if len(unseen := np.flatnonzero(vague & ~np.logical_or.reduceat(seen, cells.first[:-1]))):
        age = cells.layout.ages[cells.exit.age[unseen[-1]]]
        yield (
            f"No survey at age counts {listed((cells.names[c] for c in unseen[::-1]), 3)}. That leaves "
            f"a vague default. Give a prior, as in terminal_f={{{age}: sl.Gamma(mean=0.2, cv=0.5)}}; or "
            "selectivity=; or, for recruits, recruitment=."
        )


def overridden(new: Mapping[str, Survey], old: Mapping[str, Survey]) -> Iterator[str]:
    """Name the surveys of a `new` stock that differ from those which the model was told to fit."""
    if names := listed(name for name in old if name in new and not new[name].table.equals(old[name].table)):
        yield (
            f"The model keeps the values that it was given for {names}, and not the new stock's. To fit "
            "those, give surveys=stock.surveys as well."
        )


def unlike_the_past(layout: Layout, F: Array) -> Iterator[str]:
    """Say if the paper's terminal F is far from the oldest fish's F where an ordinary VPA has converged."""
    early, oldest = len(F) // 2 + 1, len(layout.true_ages) - 1
    low, high = PAPER_F.interval(0.99)
    if len(fished := F[:early, oldest][layout.C[:early, oldest] > 0]) and not low < np.median(fished) < high:
        yield (
            f"terminal_f has the paper's prior, {low:.1f} to {high:.2f}, in the last year and at the oldest "
            f"age. But an ordinary VPA finds an F of about {np.median(fished):.2g} on old fish in "
            f"{span(layout.years[:early])}. Give terminal_f a prior that suits this stock."
        )


def pressed_bound(post: Posterior, cells: Cells, bound: float) -> Iterator[str]:
    """Name the cohorts whose first N comes near the upper bound of its prior."""
    near = (post["N"][:, *cells.entry] > 0.5 * bound) & (cells.n[cells.entry] != BY_LINK)
    if len(pressed := np.flatnonzero(near.mean(axis=0) > 0.01)):
        yield (
            f"The upper bound of n_first limits {listed((cells.names[c] for c in pressed), 3)}. "
            "Give n_first a wider or a log-uniform prior, or F a firmer one."
        )


def drifting_level(post: Posterior, cells: Cells) -> Iterator[str]:
    """Say if the last year's F has left its prior, when selectivity is all that ties the cohorts."""
    if "f_year" in cells.labels and not cells.problem.data.counted:
        before = middle([p.setting for p in cells.parameters if p.group == "f_year"][-1])
        if abs(np.log((after := np.median(post["f_year"][:, -1])) / before)) > 0.15:
            yield (
                f"The last year's F has moved from its prior's median, {before:.2g}, to {after:.2g}. Catches "
                "hardly show it, and the vague priors tend to pull it down, so that the stock looks larger. "
                "Add a survey, or fix terminal_f at several values and compare."
            )


def zero_last_catches(layout: Layout, cells: Cells) -> Iterator[str]:
    """Name the cohorts whose last catch is zero, in a fishery too big for that to be chance."""
    ended = np.flatnonzero(cells.problem.data.catch[cells.place[cells.exit]] == 0)
    if len(ended) and layout.C.max() * layout.stock.units > 1000:
        yield (
            f"The last catch is zero for {listed((cells.names[c] for c in ended), 3)}, which the model "
            "reads as almost no fish left. If they were not fished or not sampled, drop that year or "
            "pool that age."
        )


def straying_catches(post: Posterior, layout: Layout) -> Iterator[str]:
    """Say if the catches' Pearson residuals are too large for F to be exactly q times effort."""
    N, F, M = post["N"].mean(0), post["F"].mean(0), post["M"].mean() if "M" in post else layout.M
    expected = N * fraction_caught(F, F + M) * layout.stock.units + 1
    if (misfit := np.sqrt(np.mean((layout.C * layout.stock.units - expected) ** 2 / expected))) > 2:
        yield (
            f"The catches stray {misfit:.0f} times as far from F = q effort as chance allows, so the "
            "posterior is far too narrow. Leave out sigma_f, to estimate it."
        )
