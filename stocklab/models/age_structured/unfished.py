"""Do the data contradict the default start, from an unfished stock?

This is a likelihood-ratio test of `f_initial` = 0. On both sides of it every year class has a deviation,
those of the first year included, and even a fixed M is in some doubt. Otherwise an unfished stock with a few
weak year classes, or with more natural deaths than was assumed, would pass for a fished one.
"""

import dataclasses
from typing import Any

from stocklab._display import figures
from stocklab.errors import LikelihoodError
from stocklab.inference.definition.parameters import middle
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.distributions.priors import LogNormal, LogUniform, Uniform
from stocklab.inference.optimisers.search import Search
from stocklab.models.age_structured.biology import Scaled
from stocklab.models.age_structured.fitting import AgeModel

_ANY_F = Uniform(0, 3)
_LEAST_GAIN = 3.0  # in log-likelihood: chance gives this in under 1% of data sets, if the model is right
_WITHOUT_AGES = 5.0  # in a hard-fished stock, deviations can follow more of an index's noise
_MOST_LEFT = 0.7  # of the unfished biomass; a start above this is near enough


def _search(target: Target) -> Search:
    """Return a search that heeds the priors, but for log-uniform ones, which would pull every F down."""
    priors = tuple(Uniform(p.low, p.high) if isinstance(p, LogUniform) else p for p in target.priors)
    return Search(dataclasses.replace(target, priors=priors), with_priors=True)


def evidence(model: AgeModel) -> tuple[float, dict[str, Any]]:
    """Return how much higher the log-likelihood is with `f_initial` free, and the quantities of that fit."""
    M = model.given_keywords["M"]
    rival = model.shortened(
        list(model.data.values()),
        M=M if isinstance(M, Prior) else Scaled(M, LogNormal(median=1, log_sd=0.2)),
        recruitment="deviations",
        sigma_r=max(middle(model.parameters.get("sigma_r", 0.6)), 0.3),
        deviations_from=int(model.years[0]) - len(model.ages) + 2,
        f_initial=_ANY_F,
    )
    (place,) = rival.theta_places["f_initial"]
    whole = rival.whole_target
    fished, unfished = _search(whole), _search(whole.holding(place, 0.0))
    null = unfished.explore(1)[0]
    best = fished.polish(fished.to_u(unfished.target.expand(unfished.to_x(null.u))[whole.free]))
    theta, height = whole.expand(fished.to_x(best.u)), best.height - _ANY_F.logpdf(0.0)
    if (gain := height - null.height) > _LEAST_GAIN:  # give the unfished start another chance, from there
        gain = min(gain, height - unfished.polish(unfished.to_u(theta[unfished.target.free])).height)
    return float(gain), {name: x[0] for name, x in rival.quantities(theta[None]).items()}


def contradictions(model: AgeModel) -> list[str]:
    """Word the warning, if the start was left to its default and the data speak against it."""
    chosen = model.free_start or any(
        model.given_keywords[name] is not None for name in ("initial", "f_initial")
    )
    if chosen or not model.scored:
        return []
    try:
        gain, found = evidence(model)
    except LikelihoodError:
        return []
    least = _LEAST_GAIN if any(p.observed.shape[1] > 1 for p in model.data.values()) else _WITHOUT_AGES
    if not (gain > least and found["spawners"][0] < _MOST_LEFT * found["R0"] * found["spr0"]):
        return []
    return [
        f"The model starts from an unfished stock in {model.years[0]}, but the data contradict that: earlier "
        f"fishing at F = {figures(found['f_initial'], 2)} raises the log-likelihood by {gain:.1f}. The early "
        "biomass and the reference points may be far out. Give initial='free', or a prior for f_initial. If "
        "the stock was unfished, check M and the selectivity, and say initial='equilibrium'."
    ]
