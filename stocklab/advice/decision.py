"""From a posterior and some policies to a decision table."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, choice, number, whole
from stocklab._display import brief, figures
from stocklab._jit import Array
from stocklab.advice.forecast import Result
from stocklab.advice.luck import shared_seed
from stocklab.advice.needs import posterior_of
from stocklab.advice.policies import Policies, by_name
from stocklab.advice.projection import OUTCOMES, Interim, Projection, project
from stocklab.advice.risk import WHEN, check_limit, events
from stocklab.advice.settings import name_of
from stocklab.advice.table import DecisionTable
from stocklab.data.aged import span
from stocklab.inference.definition.stock import Stock
from stocklab.inference.methods.compare import Comparison
from stocklab.inference.results.posterior import Posterior

Outcome = str | Callable[[Projection], ArrayLike]
Quantiles = int | Sequence[float] | None


def _increasing(name: str, given: ArrayLike) -> Array:
    values = np.array([number(f"Each of the {name}", x) for x in np.ravel(given)])
    if not len(values) or np.any(np.diff(values) <= 0):
        raise ValueError(f"{name} must be one or more numbers in increasing order, not {values.tolist()}.")
    return values


def states_of_nature(
    posterior: Posterior, by: str | None, edges: ArrayLike | None, quantiles: Quantiles
) -> tuple[Array, pd.Index]:
    """Return the number of each draw's state of nature, and the states' labels."""
    if by is None:
        if edges is not None or quantiles is not None:
            raise ValueError("Say which quantity to split into states of nature, such as by='msy'.")
        return np.zeros(len(posterior), dtype=int), pd.Index(["All"])
    x = posterior.scalar(by)
    if edges is not None:
        if quantiles is not None:
            raise ValueError("Split the states of nature by edges or by quantiles, not both.")
        cuts = _increasing("edges", edges)
        marks = [brief(cut) for cut in cuts]
    else:
        if quantiles is None or np.ndim(quantiles) == 0:
            count = whole("quantiles, as a number of states,", 3 if quantiles is None else quantiles, 2)
            quantiles = [i / count for i in range(1, count)]
        levels = _increasing("quantiles", quantiles)  # type: ignore[arg-type]
        if levels[0] <= 0 or levels[-1] >= 1:
            raise ValueError(f"quantiles must lie strictly between 0 and 1, not {quantiles}.")
        cuts = posterior.quantile(x, levels)  # type: ignore[arg-type]
        if x.min() == x.max() or np.any(np.diff(cuts) <= 0):
            raise ValueError(f"{by} takes too few different values to be split at these quantiles.")
        digits = next(d for d in range(3, 18) if len({figures(cut, d) for cut in cuts}) == len(cuts))
        marks = [figures(cut, digits) for cut in cuts]
    middle = [f"{a} to {b}" for a, b in itertools.pairwise(marks)]
    labels = pd.Index([f"< {marks[0]}", *middle, f"≥ {marks[-1]}"], name=by)
    return np.searchsorted(cuts, x, side="right"), labels


def means_by_state(posterior: Posterior, state: Array, count: int, values: ArrayLike) -> Array:
    """Return the mean of `values` in each of `count` states: NaN in one that has no probability."""
    total = np.bincount(state, posterior.weights * posterior.scalar(values), count)
    probabilities = np.bincount(state, posterior.weights, count)
    return np.divide(total, probabilities, out=np.full(count, np.nan), where=probabilities > 0)


def _states(
    result: Result | Comparison, by: str | None, edges: ArrayLike | None, quantiles: Quantiles
) -> tuple[pd.Series, list[tuple[Posterior, Array, int]]]:
    """Return each state's probability; and each posterior with its draws' states, and how many it has."""
    if isinstance(result, Comparison):
        if by not in (None, "model") or edges is not None or quantiles is not None:
            raise ValueError(
                "The rival models are the states of nature, so leave out by, edges and quantiles."
            )
        rivals = [posterior_of(one, "decision_table") for one in result.posteriors.values()]
        return result.probabilities, [(one, np.zeros(len(one), dtype=int), 1) for one in rivals]
    posterior = posterior_of(result, "decision_table")
    state, labels = states_of_nature(posterior, by, edges, quantiles)
    probabilities = np.bincount(state, posterior.weights, len(labels))
    return pd.Series(probabilities / probabilities.sum(), labels), [(posterior, state, len(labels))]


def _outcome(future: Projection, outcome: Outcome) -> Array:
    """Return an outcome in each draw."""
    if callable(outcome):
        return future.values(outcome(future))
    if choice("outcome", outcome, tuple(OUTCOMES)) not in future:
        raise ValueError(
            f"The model gives no {'b_msy' if 'msy' in outcome else 'unfished biomass (b0 or K)'}, so it has "
            f"no {outcome}. Add that to its derived quantities, or choose another outcome and risk_of."
        )
    return future[outcome]


def _risky(future: Projection, limit: float, of: str, when: str) -> Array:
    """Return the `events` whose greatest probability is the risk, as (event, draw)."""
    if np.isnan(last := _outcome(future, of)).any():
        raise ValueError(f"{of} is NaN in some draws, so its risk is unknown. Choose another risk_of.")
    return events(last[:, None] < limit if when == "last" else future.below(limit, of), when).T


def _words(future: Projection, outcome: Outcome, limit: float, of: str, when: str) -> tuple[str, str, str]:
    """Return a table's title, what its risk means, and the heading of its row for the start."""
    dates = dict(first=future.years[0], last=future.years[-2], end=future.years[-1], when=future.when)
    what = name_of(outcome) if callable(outcome) else OUTCOMES[outcome].format(**dates)
    if when == "last":
        event = f"{OUTCOMES[of].format(**dates)} is below {brief(limit)}"
    else:
        how = {"worst": "in the worst year", "any": "at least once"}[when]
        event = f"{of} is below {brief(limit)} {how}, {span(future.years[1:])}"
    start = "Start of {first}" if future.when == Stock.when else "In {first}, at the last F"
    return f"Expected {what or 'outcome'}", f"the probability that the {event}", start.format(**dates)


def decision_table(
    posterior: Result | Comparison,
    policies: Policies,
    *,
    first_year: int,
    years: int,
    outcome: Outcome = "depletion",
    by: str | None = None,
    edges: ArrayLike | None = None,
    quantiles: Quantiles = None,
    limit: float = 0.2,
    risk_of: str = "depletion",
    interim: Interim = None,
    seed: Seed = None,
    risk_when: str = "last",
) -> DecisionTable:
    """Project each policy, and tabulate its outcome under each state of nature.

    Parameters
    ----------
    posterior
        From any Bayesian method; or rival models from `compare`, which are then the states of nature.
        An assessment by age may also be a fit or a plain VPA: see `forecast`.
    policies
        A list of policies, or a dict of them by name.
    first_year, years, interim, seed
        As for `project`. `first_year` is the first year whose catch the policy sets.
    outcome
        One of the outcomes of a `Projection`, or a function from a projection to a value for each draw.
        Biomass and depletion are taken after the policy's last catch.
    by
        The quantity in the posterior whose ranges are the states of nature.
    edges, quantiles
        Where to split it: at the values `edges`, or at `quantiles`, which is a list of probabilities or
        a number of equally probable states. The default is thirds.
    limit, risk_of
        Risk is the probability that the outcome `risk_of` is below `limit`: by default, that the stock
        ends below 20% of its unfished biomass.
    risk_when
        For biomass or depletion: whether that is in the "last" year, in the "worst" (the year in which it
        is likeliest, over all the states), or at least once in "any" year that follows a catch of the policy.

    Examples
    --------
    >>> sl.decision_table(post, [sl.Quota(200e3), sl.HarvestRate(0.1)],
    ...                   first_year=1989, years=5, limit=0.5,
    ...                   by="msy", edges=[225e3, 250e3, 275e3])
    """
    if choice("kind of risk", risk_when, WHEN) != "last" and risk_of not in ("biomass", "depletion"):
        raise ValueError(f"risk_when={risk_when!r} needs risk_of to be 'biomass' or 'depletion'.")
    named = by_name(policies)
    probabilities, splits = _states(posterior, by, edges, quantiles)
    check_limit(limit, choice("outcome", risk_of, tuple(OUTCOMES)))
    seed = shared_seed(seed)
    run = functools.partial(project, first_year=first_year, years=years, interim=interim, seed=seed)

    def by_state(values: Iterable[Array]) -> pd.Series:
        """Average within each state, given an array for each posterior."""
        means = [means_by_state(*split, x) for split, x in zip(splits, values, strict=True)]
        return pd.Series(np.concatenate(means), probabilities.index)

    outcomes, risks = {}, {}
    for name, policy in named.items():
        futures = [run(one, policy) for one, _, _ in splits]
        outcomes[name] = by_state(_outcome(future, outcome) for future in futures)
        each_event = zip(*(_risky(future, limit, risk_of, risk_when) for future in futures), strict=True)
        risks[name] = max(map(by_state, each_event), key=lambda chances: (chances * probabilities).sum())

    title, risk_means, start = _words(futures[0], outcome, limit, risk_of, risk_when)
    before = None
    if outcome in ("depletion", "biomass"):
        before = by_state(future.start[outcome] for future in futures).rename(start)
    notes = tuple(dict.fromkeys(note for future in futures for note in future.notes))
    cells = pd.DataFrame(outcomes).T, pd.DataFrame(risks).T
    return DecisionTable(probabilities.rename("Probability"), *cells, title, risk_means, before, notes)
