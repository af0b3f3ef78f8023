"""The bootstrap: how much an estimate would vary from one data set to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, choice, whole
from stocklab._display import Summary
from stocklab._jit import Array
from stocklab._origin import remembered
from stocklab._running import progress_bar
from stocklab.errors import DataError, LikelihoodError, warn
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.methods.mle import mle, require_estimate
from stocklab.inference.optimisers.search import Search
from stocklab.inference.results.fit import Fit, model_and_fit
from stocklab.inference.results.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Sample):
    """Estimates from replicate data sets, with the summaries of a `Sample`.

    This is not a posterior. It shows how the estimator behaves if the fitted model is true, and not how
    probable each value of a parameter is.

    Attributes
    ----------
    fit
        The fit to the real data.
    kind
        "residual" or "parametric".
    failures
        Why each failed replicate failed, by its number. These have no draw.
    on_bound
        Whether each draw has a parameter on a bound. These are kept.
    """

    fit: Fit
    kind: str
    failures: dict[int, str]
    on_bound: Array

    @property
    def failed(self) -> int:
        """The number of replicates that gave no estimate."""
        return len(self.failures)

    def interval(
        self, what: str | ArrayLike, level: float = 0.95, *, method: str = "percentile"
    ) -> tuple[Any, Any]:
        """Return the "percentile" interval of the replicates, or the "basic" one.

        The basic interval reflects the percentile one about the estimate: if the replicates tend to come
        out above the value that made them, the truth probably lies below the estimate. For a skewed
        quantity it can reach impossible values.
        """
        low, high = super().interval(what, level)
        if choice("method", method, ("percentile", "basic")) == "percentile":
            return low, high
        if not isinstance(what, str):
            raise TypeError("The basic interval needs the estimate too, so give a quantity's name.")
        return 2 * self.fit[what] - high, 2 * self.fit[what] - low

    def summary(self, *names: str) -> pd.DataFrame:
        """Return each scalar's estimate from the real data, and its distribution over the replicates."""
        table = super().summary(*names)
        table.insert(0, "estimate", self.fit.summary(*names)["estimate"])
        return Summary(table)

    @property
    def tally(self) -> str:
        """How many replicates failed or ended on a bound, in words."""
        return (
            f"Of {len(self) + self.failed:,} bootstrap replicates, {self.failed:,} failed (left out) "
            f"and {self.on_bound.sum():,} ended on a bound (kept)."
        )

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        caution = "This is the spread of an estimator over repeated data sets. It is not a posterior."
        return f"{self.kind.capitalize()} bootstrap", self.summary(), [self.tally, caution]


def _pool(fit: Fit, centre: bool, inflate: bool) -> Array:
    """Return the residuals to resample, as (series, year)."""
    model, series, n = fit.model, fit.model.observations(), fit.model.traits().size
    assert series and n is not None
    residuals, sd = series.residuals(model.quantities(fit.theta[None]))
    if centre:  # in units of each year's SD, as they are resampled
        residuals = residuals - sd * np.nanmean(residuals / sd, axis=1, keepdims=True)
    if inflate:
        k = sum(not (isinstance(p.setting, float) or p.group == "sigma") for p in model.theta_elements)
        if n <= k:
            raise DataError(f"{k} parameters leave nothing of {n} residuals to inflate. Fix some of them.")
        residuals = residuals * np.sqrt(n / (n - k))
    return residuals


@remembered
def bootstrap(
    model: BaseModel | Fit,
    replicates: int = 1000,
    *,
    kind: str | None = None,
    centre: bool = True,
    inflate: bool = False,
    seed: Seed = None,
    check: bool = True,
    progress: bool = True,
) -> Bootstrap:
    """Fit the model by maximum likelihood to many data sets made from its best fit.

    Parameters
    ----------
    model
        Any model, or its fit from `mle`. A model of your own needs a `simulate` function.
    replicates
        The number of data sets. Each refit starts from the best fit.
    kind
        "residual" resamples each series' own residuals, with replacement; this is the default for a model
        that has residuals. "parametric" draws new errors from the fitted distribution.
    centre
        Whether to subtract each series' mean from its residuals. Without that, a mean that is not zero
        (as when q is fixed) shifts every replicate the same way.
    inflate
        Whether to multiply the residuals by sqrt(n / (n - k)), for n observations and k estimated
        parameters other than sigma, since a fit bends towards its data. Under process error, residuals
        are always centred, and scaled to the fitted SDs.
    seed
        Makes the result repeatable.
    check
        Whether to warn of a doubtful fit, of failed replicates, or of over 2.5% ending on a bound.
    progress
        Whether to show a progress bar for a long run.
    """
    model, fit = model_and_fit(model, "bootstrap")
    traits = model.traits()
    usual = "residual" if traits.resampled else "parametric"
    kind = choice("kind of bootstrap", kind or usual, ("residual", "parametric"))
    if kind == "residual" and not traits.resampled:
        raise ValueError(f"A {type(model).__name__} has no residuals to resample. Use kind='parametric'.")
    replicates = whole("replicates", replicates)
    rng = np.random.default_rng(seed)
    fit = fit or mle(model, check=check)
    if inflate and (kind == "parametric" or traits.integrated):
        raise ValueError("Only a residual bootstrap without process error can inflate. Leave inflate out.")
    residuals = _pool(fit, centre, inflate) if kind == "residual" else None
    search = Search(model.target(integrate=False))
    start = search.polish(search.to_u(fit.theta[search.target.free])).u

    rows, on_bound, failures = [], [], {}
    with progress_bar(replicates, "bootstrap", progress) as advance:
        for i in range(replicates):
            try:
                if (other := model.replicate(fit.theta, rng, residuals)) is None:
                    other = model.replace(data=model.new_data(fit.theta, rng))
                    require_estimate(other)
                again = search.on(other.target(integrate=False))
                if (summit := again.refit(start)).converged:
                    rows.append(other.quantities(again.to_theta(summit.u[None])))
                    on_bound.append(again.on_bounds(summit.u).any())
                else:
                    failures[i] = f"No convergence, at {again.target.describe(again.to_x(summit.u))}."
            except (DataError, LikelihoodError) as error:
                failures[i] = str(error)
            advance(1)
    if not rows:
        raise LikelihoodError(f"Every bootstrap replicate failed. The first: {failures[0]}")
    draws = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    weights = np.full(len(rows), 1 / len(rows))
    result = Bootstrap(model, draws, weights, fit, kind, failures, np.array(on_bound))
    if check and (failures or result.on_bound.mean() > 0.025):
        first = f" The first failure: {next(iter(failures.values()))}" if failures else ""
        warn(f"{result.tally} These are usually the extreme ones, so the spread is understated.{first}")
    return result
