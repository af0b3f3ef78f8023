"""Do the data contradict a stock's default start, unfished in the first year?

The model is fitted with that start and with a free one, and the two are compared by an F test. Both fits are
deterministic and ignore the user's priors, so that the answer is quick and is a property of the data. Process
error would pass for evidence, so the test is discounted for the residuals' autocorrelation, and the free
start must be far from unfished. docs/validation.md gives its false alarms and its power.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from stocklab._jit import Array
from stocklab.errors import LikelihoodError
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.optimisers.search import Search
from stocklab.inference.results.sample import spread_evenly
from stocklab.models.histories import Start
from stocklab.models.observed import Observed

_LEAST_YEARS = 8  # of an index that is to count
_LEAST_F, _MOST_START = 10.0, 0.6


def _best(model: BaseModel) -> tuple[float, Array]:
    """Return the highest log-likelihood, and its row of theta. This is `mle` without the slow simplex."""
    search = Search(model.target(integrate=False))
    low, high = search.box.ends
    u = low + (high - low) * np.column_stack([spread_evenly(400 * len(low), j) for j in range(len(low))])
    summit = max(map(search.polish, u[np.argsort(-search.heights(u))[:3]]), key=lambda s: s.height)
    return summit.height, model.complete(search.target.expand(search.to_x(summit.u))[None], None)


def _independent(residuals: Array) -> tuple[int, float]:
    """Return the number of residuals, and the share of them that is worth counting as independent."""
    series = [z / z.std() for z in (row[~np.isnan(row)] for row in residuals)]
    n = sum(map(len, series))
    rho = sum(z[1:] @ z[:-1] for z in series) / n
    rho = np.clip(rho + (1 + 3 * max(rho, 0)) / n, 0, 0.9)  # a short series understates it
    return n, (1 - rho) / (1 + rho)


def _depleted_start(free: BaseModel, argument: str) -> float | None:
    """Return the first year's depletion, if it is clearly low. `argument` is what frees it in this model."""
    height, theta = _best(free)
    found = free.quantities(theta)
    start = float(found["biomass"][0, 0] / found["b0" if "b0" in found else "K"][0])
    if not (height > -np.inf and start < _MOST_START):
        return None
    series = free.observations()
    assert series
    n, share = _independent(series.residuals(found)[0])
    gain = min(2 * (height - _best(free.replace(**{argument: None}))[0]) / n, 50)
    return start if np.expm1(gain) * (n - len(free.priors) - 1) * share > _LEAST_F else None


def false_start(make: Callable[..., BaseModel], observed: Observed, start: Start) -> list[str]:
    """Say if the data clearly contradict an unfished start. `make` is the model's class."""
    long, found = [c for c in observed.indices if observed.table[c].count() >= _LEAST_YEARS], None
    if long and observed.catch.max() > 0:
        table = observed.table.filter(["catch", *long, *(f"{c}_timing" for c in long)])
        with contextlib.suppress(LikelihoodError), np.errstate(all="ignore"):  # an index with no error at all
            found = _depleted_start(
                make(table, indices=long, **start.freed(observed.catch.max())), start.keyword
            )
    if found is None:
        return []
    return [
        f"The model takes the stock to be unfished in {observed.years[0]}, but the data fit far better if it "
        f"was then near {found:.0%} of that size. Its size, status and yield may all be badly wrong. "
        + start.cure
    ]
