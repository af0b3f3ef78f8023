"""Three meanings of the risk that a stock is below a limit, over several years."""

import numpy as np

from stocklab._arguments import choice, number
from stocklab._jit import Array

#: "worst" and "any" are the Prob3 and Prob2 of ICES.
WHEN = ("last", "worst", "any")


def check_limit(limit: float, of: str) -> None:
    """Refuse a limit on depletion that must have been meant as a biomass or a percentage."""
    if number("limit", limit, low=0) > 1 and "depletion" in of:
        raise ValueError(
            f"limit is a fraction of the unfished biomass, such as 0.2; not {limit:g}. For a biomass, add "
            "risk_of='biomass'."
        )


def events(below: Array, when: str) -> Array:
    """Turn (draw, year) into the events whose greatest probability is the risk, as (draw, event)."""
    if choice("kind of risk", when, WHEN) == "worst":
        return below
    return below[:, -1:] if when == "last" else below.max(axis=1, keepdims=True)


def risk(below: Array, weights: Array | None = None, when: str = "worst") -> float:
    """Return the probability of being `below` in the "last" year, in the "worst" year, or in "any" year.

    `below` says whether each draw is below the limit in each year, as (draw, year). The three are in
    increasing order.
    """
    return float(min(np.average(events(below, when), axis=0, weights=weights).max(), 1))
