"""Does the model describe the data that it was fitted to? Residuals, runs, and replicate data sets."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, whole
from stocklab._display import Summary, Tabular
from stocklab._jit import Array
from stocklab.advice.needs import observations_of
from stocklab.data.series import listed
from stocklab.inference.definition.base import BaseModel, require_kind
from stocklab.inference.results.fit import Fit, as_sample
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import Sample

_LEAST_FOR_CORRELATION = 4  # observations


class RunsTest(NamedTuple):
    """The number of runs, the number expected, and the chance of so few or fewer."""

    runs: int
    expected: float
    p: float


def runs_test(residuals: ArrayLike) -> RunsTest:
    """Test whether residuals stay on one side of zero for too long. The p-value is exact and one-sided.

    Missing values and zeros are skipped. If all the rest have one sign, p is the chance of that.
    """
    x = np.asarray(residuals, dtype=float)
    signs = x[~np.isnan(x) & (x != 0)] > 0
    if x.ndim != 1 or len(signs) < 2:
        raise ValueError("A runs test needs one series with at least two residuals that are not zero.")
    up, down, runs = int(signs.sum()), int((~signs).sum()), 1 + int(np.sum(signs[1:] != signs[:-1]))
    if not (up and down):
        return RunsTest(1, 1.0, 0.5 ** (len(signs) - 1))

    def ways(first: int, second: int, count: int) -> int:
        """Count the orders that have this many runs, and start with the first kind of sign."""
        return math.comb(first - 1, (count - 1) // 2) * math.comb(second - 1, count // 2 - 1)

    fewer = sum(ways(up, down, k) + ways(down, up, k) for k in range(2, runs + 1))
    return RunsTest(runs, 1 + 2 * up * down / len(signs), fewer / math.comb(len(signs), up))


def typical_prediction(result: Sample | Fit) -> Array:
    """Return the mean over the draws of each log prediction, as (series, year)."""
    sample = as_sample(result)
    rows, weights = sample.representative()
    return np.tensordot(weights, observations_of(sample.model, "This").predict(sample.draws, rows)[0], 1)


def _autocorrelation(z: Array) -> Array:
    """Return the correlation of each observation with the next, however many years later. Years come last."""
    z = z[..., ~np.isnan(z).reshape(-1, z.shape[-1]).all(axis=0)]
    if z.shape[-1] < _LEAST_FOR_CORRELATION:
        return np.full(z.shape[:-1], np.nan)
    z = z - z.mean(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.sum(z[..., 1:] * z[..., :-1], axis=-1) / np.sum(z**2, axis=-1)


def _runs(z: pd.Series) -> tuple[float, ...]:
    """Return a runs test, with no p if it would have passed with these signs in any order."""
    if (z.abs() > 0).sum() < 2:
        return (np.nan,) * 3
    test, worst = runs_test(z), runs_test(np.sort(z))
    return test if worst.p < 0.05 else test._replace(p=np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class ResidualCheck(Tabular):
    """The `residuals` by year, and a `table` of their size and pattern, for each index.

    They are the log of observed over predicted; or, if they are `one_step_ahead`, that in units of its SD,
    where the prediction is from the earlier observations alone.
    """

    residuals: pd.DataFrame
    table: pd.DataFrame
    one_step_ahead: bool = False

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = ["A p below 0.05 means too few runs for the errors to be independent."]
        if untested := listed(self.table.index[self.table["p"].isna()]):
            notes.append(f"Not tested: {untested}. With so few residuals of one sign, no order could fail.")
        if self.residuals.apply(lambda z: (np.diff(z.dropna().index) > 1).any()).any():
            notes.append("Runs and autocorrelation go from one observation to the next, across any gap.")
        if self.one_step_ahead:
            notes.append("Each rmse should be near 1. Expect one series in twenty to fail by chance.")
        return "One-step-ahead residuals" if self.one_step_ahead else "Residuals", self.table, notes


def check_residuals(result: Sample | Fit) -> Any:
    """Return a `ResidualCheck`: the residuals of a fit or a posterior, their size, and a runs test.

    A figure that the series is too short to give is NaN. A `StateSpaceAge` gives one-step-ahead residuals,
    and a `CatchSampling` model has checks of its own.
    """
    residuals = own = as_sample(result, "check_residuals").model.own_residuals(result)
    if own is None:
        series = observations_of(result.model, "check_residuals")
        residuals = pd.DataFrame((series.scored - typical_prediction(result)).T, series.years, series.names)
    elif not isinstance(own, pd.DataFrame):
        return own
    rows = [
        [z.count(), np.sqrt(np.mean(z**2)), float(_autocorrelation(z.to_numpy())), *_runs(z)]
        for _, z in residuals.items()
    ]
    table = Summary(rows, residuals.columns, ["years", "rmse", "autocorrelation", *RunsTest._fields])
    return ResidualCheck(residuals, table, one_step_ahead=own is not None)


#: Measures of misfit, each from standardised residuals with the year last.
_DISCREPANCIES: dict[str, Callable[[Array], Array]] = {
    "mean square": lambda z: np.nanmean(z**2, axis=-1),
    "largest residual": lambda z: np.nanmax(abs(z), axis=-1),
    "autocorrelation": _autocorrelation,
}


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Tabular):
    """The real data set beside replicates from the posterior.

    Attributes
    ----------
    observed, replicated
        Each statistic (column) in each draw (row), for the real data and for that draw's replicate.
    replicates
        The replicate indices as (draw, series, year), for a model that has indices.
    """

    model: BaseModel
    observed: pd.DataFrame
    replicated: pd.DataFrame
    replicates: Array | None

    @property
    def p(self) -> pd.Series:
        """For each statistic, the chance that a replicate's is larger than the real one. Ties count half.

        It is NaN if the statistic could not be computed, or if every replicate ties with the real data.
        """
        tied = self.replicated == self.observed
        known = (self.replicated.notna() & self.observed.notna()).all()
        p = ((self.replicated > self.observed) + 0.5 * tied).mean()
        return p.where(known & ~tied.all()).rename("p")

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        means = {"observed": self.observed.mean(), "replicated": self.replicated.mean()}
        table = pd.DataFrame(means | {"p": self.p})
        notes = [
            "A p near 0 or 1 means that the model seldom makes data like these. One near 0.5 proves little."
        ]
        if untested := listed(table.index[table["p"].isna()]):
            notes.append(f"Not tested: {untested}. There are too few data, or no replicate changes it.")
        return "Posterior predictive check", table, notes


def posterior_predictive(
    posterior: Posterior,
    statistics: Mapping[str, Callable[[Any], float]] | None = None,
    *,
    replicates: int = 1000,
    seed: Seed = None,
) -> PredictiveCheck:
    """Simulate data from the posterior, and ask whether the real data look like them.

    Parameters
    ----------
    posterior
        From any Bayesian method.
    statistics
        Functions of a whole data set, by name. A model of your own needs a `simulate` function for these.
        By default each index's standardised residuals are judged by their mean square, their largest
        value and the correlation of each with the next.
    replicates, seed
        The number of replicate data sets, and what makes them repeatable.
    """
    require_kind(posterior, Posterior, "a Posterior, as from sl.mcmc", "posterior_predictive")
    if statistics and not (isinstance(statistics, Mapping) and all(map(callable, statistics.values()))):
        raise TypeError(
            f"statistics must be a dict of functions, such as {{'mean': np.mean}}; not {statistics!r}. "
            "Give a number of data sets as replicates=."
        )
    model, rng = posterior.model, np.random.default_rng(seed)
    rows = rng.choice(len(posterior), whole("replicates", replicates), p=posterior.weights)
    if statistics:
        sets = [model.new_data(theta, rng) for theta in model.join_theta(posterior.draws, rows)]
        fake = pd.DataFrame({name: [float(f(data)) for data in sets] for name, f in statistics.items()})
        real = pd.DataFrame({name: float(f(model.data)) for name, f in statistics.items()}, fake.index)
        if (failed := real.isna().any() | fake.isna().any()).any():
            raise ValueError(f"The statistic {failed.idxmax()!r} is NaN. Does it allow for missing years?")
        return PredictiveCheck(model, real, fake, None)
    series = observations_of(model, "Without statistics=, posterior_predictive")
    expected, sigma = series.predict(posterior.draws, rows)
    z, noise = (series.scored - expected) / sigma, rng.standard_normal(expected.shape)
    names = {
        (name if len(series.names) == 1 else f"{name}, {column}"): (measure, i)
        for i, column in enumerate(series.names)
        for name, measure in _DISCREPANCIES.items()
    }
    real, fake = (
        pd.DataFrame({name: f(x[:, i]) for name, (f, i) in names.items()}) for x in (z, noise + 0 * z)
    )
    return PredictiveCheck(model, real, fake, np.exp(expected + sigma * noise))
