"""Tools for choosing a prior: build one from two quantiles, and see what the priors imply together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from stocklab._arguments import Seed, choice, number, whole
from stocklab.inference.definition.base import BaseModel, require_model
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.distributions.priors import Beta, Gamma, LogNormal, Normal
from stocklab.inference.results.sample import Sample


def prior_from_quantiles(
    quantiles: Mapping[float, float], family: str = "lognormal", *, between: tuple[float, float] = (0.0, 1.0)
) -> Prior:
    """Return the prior that has two given quantiles.

    Parameters
    ----------
    quantiles
        Two probabilities, each with the value below which it lies: ``{0.05: 0.5, 0.95: 2}``.
    family
        "lognormal", "normal", "gamma" or "beta".
    between
        The range of a beta prior.
    """
    choice("family", family, ("lognormal", "normal", "gamma", "beta"))
    if not isinstance(quantiles, Mapping) or len(quantiles) != 2:
        raise TypeError("Give two probabilities with their values, such as {0.05: 0.5, 0.95: 2}.")
    pairs = sorted((number("A probability", p), number("A value", x)) for p, x in quantiles.items())
    (p1, x1), (p2, x2) = pairs
    if not (p1 > 0 and p2 < 1 and x1 < x2):
        raise ValueError(
            "The probabilities must lie between 0 and 1, and the larger must have the larger value."
        )
    low, high = {"normal": (-np.inf, np.inf), "beta": between}.get(family, (0, np.inf))
    if not (low < x1 and x2 < high):
        raise ValueError(f"A {family} prior needs values strictly between {low:g} and {high:g}.")
    if family in ("normal", "lognormal"):
        values = [x1, x2] if family == "normal" else np.log([x1, x2])
        sd, mean = np.polyfit(special.ndtri([p1, p2]), values, 1)
        return Normal(mean, sd) if family == "normal" else LogNormal(median=np.exp(mean), log_sd=sd)

    def matching_lower(log_shape: float) -> Prior:
        """Return the prior with this first shape that has the lower quantile."""
        a = np.exp(log_shape)
        if family == "gamma":
            return Gamma(shape=a, rate=special.gammaincinv(a, p1) / x1)
        return Beta(a, special.btdtrib(a, p1, (x1 - low) / (high - low)), between=between)

    try:
        return matching_lower(optimize.brentq(lambda s: matching_lower(s).cdf(x2) - p2, -4, 18))
    except ValueError:
        raise ValueError(
            f"No {family} prior of a usable shape has those quantiles. Try another family."
        ) from None


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive(Sample):
    """Draws from the priors, with the derived quantities that they imply. It has the summaries of a `Sample`.

    Attributes
    ----------
    feasible
        The share of all the prior draws that the data do not rule out: in a stock model, those that could
        have yielded the recorded catches.
    """

    feasible: float

    def simulate(self, n: int = 20, seed: Seed = None) -> list[Any]:
        """Return `n` data sets, each from its own draw of the priors."""
        if closed := [name for name, x in self.model.parameters.items() if x is None]:
            raise ValueError(
                f"{' and '.join(closed)} cannot be drawn from an improper 1/x prior. "
                "To simulate data, give each a number or a prior."
            )
        rng = np.random.default_rng(seed)
        rows = rng.choice(len(self), whole("n", n), replace=n > len(self))
        return [self.model.new_data(theta, rng) for theta in self.model.join_theta(self.draws, rows)]

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        note = f"{self.feasible:.1%} of the prior is feasible, and {len(self):,} draws are kept."
        return "What the priors imply", self.summary(), [note]


def prior_predictive(
    model: BaseModel, draws: int = 4000, *, feasible: bool = True, seed: Seed = None
) -> PriorPredictive:
    """Draw the free parameters from their priors, and compute everything that follows from them.

    Parameters
    ----------
    model
        Any model. A q or sigma in closed form has an improper prior, and is left out.
    draws
        The number of draws to make.
    feasible
        Whether to keep only the draws with a likelihood above zero. The catches alone can rule out much
        of a prior; with False, collapsed stocks are kept.
    seed
        Makes the result repeatable.
    """
    require_model(model, "prior_predictive")
    found, possible = model.from_priors(whole("draws", draws), np.random.default_rng(seed), feasible)
    closed = {p.group for p in model.theta_elements if p.setting is None}
    found = {name: x for name, x in found.items() if name not in closed}
    n = len(next(iter(found.values())))
    return PriorPredictive(model, found, np.full(n, 1 / n), possible)
