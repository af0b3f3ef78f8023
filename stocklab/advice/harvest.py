"""The workshop's harvest simulator (Hilborn and Ianelli 1999, section 4)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, choice, number, positive, whole
from stocklab._display import Tabular, brief
from stocklab._jit import Array
from stocklab.advice.luck import shared_seed
from stocklab.advice.policies import Policies, by_name
from stocklab.advice.projection import simulate_policy, variability
from stocklab.advice.table import DecisionTable
from stocklab.errors import unknown
from stocklab.inference.definition.stock import Stock
from stocklab.models.spawner_recruit import CURVES

_OUTCOMES = {
    "mean_catch": "mean yearly catch in the last {last} years",
    "catch_cv": "CV of the catch in the last {last} years (0 if nothing is caught)",
    "mean_stock": "mean stock size in the last {last} years",
    "years_below": "fraction of years below {limit} K",
    "ever_below": "chance of ever falling below {limit} K",
}
_PATHS_KEPT = 20


class _HarvestedStock(Stock):
    """Every state of nature in every replicate, state by state. A replicate's luck is the same in each."""

    ricker, sigma, replicates = False, 0.0, 1

    def step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        taken, growth, K = np.minimum(catch, self.biomass), self.draws["growth"], self.draws["K"]
        S = self.biomass - taken
        after = growth * S * (np.exp(-np.log(growth) * S / K) if self.ricker else K / (K + (growth - 1) * S))
        luck = np.exp(self.sigma * rng.standard_normal(self.replicates))
        return (after.reshape(-1, self.replicates) * luck).ravel(), taken


@dataclass(frozen=True, eq=False, repr=False)
class HarvestResults(Tabular):
    """What `simulate_harvest` found. Index it by outcome for an array of (policy, state, replicate).

    The outcomes are ``mean_catch``, ``catch_cv`` and ``mean_stock`` over the last years; and, over all
    years, the fraction of them below the limit, ``years_below``, and whether any was, ``ever_below``.

    Attributes
    ----------
    policies, probabilities
        The names of the policies, and the probability of each state of nature.
    """

    policies: tuple[str, ...]
    probabilities: pd.Series
    _outcomes: Mapping[str, Mapping[str, Array]]  # by policy and name
    _words: Mapping[str, str]
    _paths: Mapping[str, Mapping[str, Array]]

    def __getitem__(self, outcome: str) -> Array:
        choice("outcome", outcome, tuple(_OUTCOMES))
        rows = np.array([found[outcome] for found in self._outcomes.values()], dtype=float)
        return rows.reshape(len(self.policies), len(self.probabilities), -1)

    def table(self, outcome: str = "mean_catch", risk: str = "years_below") -> DecisionTable:
        """Return the decision table of one outcome, with "years_below" or "ever_below" as the risk."""
        choice("measure of risk", risk, ("years_below", "ever_below"))
        states = pd.Index([brief(x) for x in self.probabilities.index], name="growth rate λ")
        cells, risks = (
            pd.DataFrame(self[x].mean(axis=2), list(self.policies), states) for x in (outcome, risk)
        )
        words = f"Expected {self._words[outcome]}", f"the {self._words[risk]}"
        return DecisionTable(self.probabilities.set_axis(states), cells, risks, *words)

    def summary(self) -> pd.DataFrame:
        """Return every outcome of each policy, averaged over the replicates and the states of nature."""
        return pd.DataFrame({outcome: self.table(outcome).expected for outcome in _OUTCOMES})

    def paths(self, policy: object, growth: float, what: str = "stock") -> pd.DataFrame:
        """Return the "stock" or the "catch" by year, for up to 20 replicates of one policy and state."""
        kept = self._paths[choice("policy", str(policy), self.policies)]
        if not (state := np.isclose(self.probabilities.index, growth)).any():
            raise ValueError(unknown("growth rate", growth, self.probabilities.index))
        values = kept[choice("series", what, tuple(kept))][state.argmax()].T
        years = pd.RangeIndex(1, len(values) + 1, name="year")
        return pd.DataFrame(values, years).rename_axis(columns="replicate")

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [f"{name}: {words}." for name, words in self._words.items()]
        return "Expected outcomes over all states of nature", self.summary(), notes


def _states(growth: ArrayLike, probabilities: ArrayLike | None) -> pd.Series:
    rates = [number("A growth rate, lambda (1.05 for 5% a year),", x, low=1) for x in np.ravel(growth)]
    if not rates or len(set(map(brief, rates))) < len(rates):
        raise ValueError("Give one or more growth rates, all different.")
    if isinstance(probabilities, pd.Series) and set(probabilities.index) == set(rates):
        probabilities = probabilities.loc[rates]
    given = np.full(len(rates), 1 / len(rates)) if probabilities is None else np.ravel(probabilities)
    weights = [number("A state's probability", p, 0, 1) for p in given]
    if len(weights) != len(rates):
        raise ValueError(f"There are {len(rates)} states of nature but {len(weights)} probabilities.")
    if abs(sum(weights) - 1) > 1e-6:
        raise ValueError(f"The probabilities of the states must sum to 1, but they sum to {sum(weights):g}.")
    return pd.Series(weights, pd.Index(rates, name="growth"), name="Probability")


def simulate_harvest(
    policies: Policies,
    *,
    growth: ArrayLike,
    K: float,
    sigma: float = 0,
    curve: str = "beverton_holt",
    probabilities: ArrayLike | None = None,
    years: int = 200,
    replicates: int = 1000,
    last: int = 10,
    start: float = 1,
    limit: float = 0.1,
    seed: Seed = None,
) -> HarvestResults:
    r"""Simulate each policy under each state of nature. All of them meet the same good and bad years.

    The catch comes first, and the survivors :math:`S = N_t - C_t` give

    .. math::

        N_{t+1} &= \frac{\lambda K S}{K + (\lambda - 1) S} e^{\varepsilon_t} \quad \text{or} \quad
        \lambda S e^{-S \ln\lambda / K} e^{\varepsilon_t} \\
        \varepsilon_t &\sim N(0, \sigma^2)

    Parameters
    ----------
    policies
        A list of policies, or a dict of them by name.
    growth, probabilities
        The states of nature, which are values of lambda, and their probabilities: equal, by default.
    K, sigma, curve
        The carrying capacity, the SD of the log process error, and "beverton_holt" or "ricker".
    years, replicates
        The length of a run, and the number of runs: just one if sigma is 0 and the policies are not random.
    last
        The number of final years over which the catch and the stock are averaged.
    start, limit
        The stock in year 1, and the level that counts as a risk, both as fractions of K.
    seed
        Makes the result repeatable.
    """
    named, states, seed = by_name(policies), _states(growth, probabilities), shared_seed(seed)
    K, sigma, limit = positive("K", K), number("sigma", sigma, low=0), number("limit", limit, 0, 1)
    years, replicates = whole("years", years), whole("replicates", replicates)
    last, ricker = min(whole("last", last), years), choice("curve", curve, tuple(CURVES)) == "ricker"
    if sigma == 0 and not any(policy.is_random for policy in named.values()):
        replicates = 1
    rates = np.repeat(states.index.to_numpy(), replicates)
    draws = {"growth": rates, "K": np.full(len(rates), K)}
    kept = np.arange(len(rates)).reshape(len(states), -1)[:, :_PATHS_KEPT]
    outcomes, paths = {}, {}
    for name, policy in named.items():
        policy.require(1, years)
        stock = _HarvestedStock(draws, [positive("start", start) * draws["K"]], draws["K"])
        stock.ricker, stock.sigma, stock.replicates = ricker, sigma, replicates
        N, C = (x[:, :years] for x in simulate_policy(stock, policy, years, seed))
        below, recent = (limit * K > N).mean(axis=1), C[:, -last:]
        found = dict(mean_catch=recent.mean(axis=1), catch_cv=variability(recent))
        found |= dict(mean_stock=N[:, -last:].mean(axis=1), years_below=below, ever_below=below > 0)
        outcomes[name], paths[name] = found, {"stock": N[kept], "catch": C[kept]}
    words = {name: text.format(last=last, limit=brief(limit)) for name, text in _OUTCOMES.items()}
    return HarvestResults(tuple(named), states, outcomes, words, paths)
