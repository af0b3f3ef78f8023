"""The ocean perch decision table of Hilborn and Ianelli's workshop, for any age-structured posterior."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, whole
from stocklab._display import Tabular, figures
from stocklab.advice.decision import means_by_state, states_of_nature
from stocklab.advice.forecast import Result
from stocklab.advice.luck import shared_seed
from stocklab.advice.needs import posterior_of
from stocklab.advice.policies import FishingMortality, Policies, by_name
from stocklab.advice.projection import Projection, project
from stocklab.inference.definition.base import require_kind
from stocklab.inference.results.posterior import Posterior
from stocklab.models.vpa.deterministic import VPAResult


@dataclass(frozen=True, eq=False, repr=False)
class RebuildingTable(Tabular):
    """What each policy leads to if today's stock is in the low, middle or high third of its posterior.

    Attributes
    ----------
    year
        Today: the last year of the data.
    today
        Its expected biomass in each state, and over all of them.
    outcomes
        Four tables by name, with a row for each policy: next year's ``catch``, the final ``biomass``, and
        that biomass over today's (``relative_to_today``) and over B_MSY (``relative_to_b_msy``).
        Each ratio is taken draw by draw, and then averaged.
    projections
        The projection of each policy, for risks and plots.
    """

    year: int
    today: pd.Series
    outcomes: Mapping[str, pd.DataFrame]
    projections: Mapping[str, Projection]

    def to_frame(self) -> pd.DataFrame:
        """Return the whole table's numbers, with rows labelled by outcome and policy."""
        return pd.concat({"today": self.today.to_frame("").T, **self.outcomes}, names=["outcome", "policy"])

    def _repr_html_(self) -> str:
        """Set the headings in bold. They are the labels that hold a year."""
        heading = r"<th>(\w+ in \d+|\d+ over \w+)</th>"
        return re.sub(heading, r"<th><strong>\1</strong></th>", super()._repr_html_())

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        future = next(iter(self.projections.values()))
        end = future.years[-1]
        headings = {
            "catch": f"Catch in {self.year + 1}",
            "biomass": f"Biomass in {end}",
            "relative_to_today": f"{end} over {self.year}",
            "relative_to_b_msy": f"{end} over B_MSY",
        }
        blocks = [self.today.map(lambda x: figures(x, 3)).to_frame(f"Biomass in {self.year}").T]
        for name, table in self.outcomes.items():
            text = table.map("{:.0%}".format if name.startswith("relative") else lambda x: figures(x, 3))
            blocks += [pd.DataFrame("", [headings[name]], table.columns), text.rename(lambda x: f"  {x}")]
        note = f"Low, middle and high are the thirds of the biomass in {self.year}. Each entry is a mean."
        return "Outcomes of each policy, by today's stock size", pd.concat(blocks), [note, *future.notes]


def rebuilding_table(
    posterior: Result, policies: Policies | None = None, *, years: int = 11, seed: Seed = None
) -> RebuildingTable:
    """Tabulate next year's catch, the stock some years on, and its ratios to today's and to B_MSY.

    Today is the start of the data's last year. That year's catch stands, and the policy sets all later ones.

    Parameters
    ----------
    posterior
        From any Bayesian method.
    policies
        By default F = 0, F_MSY, F40%, F35% and F30%, which need a model with ages. For a model
        with no MSY, that policy and the last ratio are left out.
    years
        How long after today the stock is judged.
    seed
        Makes the result repeatable. All the policies meet the same recruitment.
    """
    if isinstance(posterior, VPAResult):  # its forecast has no thirds
        require_kind(posterior, Posterior, "a Posterior, as from sl.mcmc", "rebuilding_table")
    post = posterior_of(posterior, "rebuilding_table")
    history = post.model.labels.get("depletion_path") or post.model.labels.get("biomass")
    if "b_final" not in post or not history:
        raise TypeError(
            "rebuilding_table needs b_final, and biomass as a Series by year. Use sl.decision_table."
        )
    if policies is None:
        if "f40" not in post:
            raise ValueError(
                "The default policies are fishing mortalities, which need an age-structured model. Give "
                "policies, such as [sl.HarvestRate(0), sl.HarvestRate(0.1)]."
            )
        rates = [name for name in ("f_msy", "f40", "f35", "f30") if name != "f_msy" or name in post]
        policies = [FishingMortality(0), *map(FishingMortality, rates)]
    year, years, seed = int(history[0][-1]), whole("years", years, 2), shared_seed(seed)
    state, _ = states_of_nature(post, "b_final", None, 3)

    def by_state(x: ArrayLike) -> pd.Series:
        means = [*means_by_state(post, state, 3, x), post.mean(x)]
        return pd.Series(means, ["Low", "Middle", "High", "Expected"])

    futures = {
        name: project(post, policy, first_year=year + 1, years=years - 1, seed=seed)
        for name, policy in by_name(policies).items()
    }
    outcomes = {"catch": lambda p: p["first_catch"], "biomass": lambda p: p["biomass"]}
    outcomes["relative_to_today"] = lambda p: p["biomass"] / post["b_final"]
    if "b_msy" in post:
        outcomes["relative_to_b_msy"] = lambda p: p["relative_to_b_msy"]
    tables = {
        what: pd.DataFrame({name: by_state(outcome(future)) for name, future in futures.items()}).T
        for what, outcome in outcomes.items()
    }
    return RebuildingTable(year, by_state(post["b_final"]), tables, futures)
