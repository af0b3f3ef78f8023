"""Would the assessment have misled us in earlier years? Retrospective peels, and hindcast skill."""

import contextlib
import dataclasses
import functools
import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import whole
from stocklab._display import Summary, Tabular, figures
from stocklab.advice.needs import observations_of, require_history
from stocklab.advice.residuals import typical_prediction
from stocklab.data.series import listed
from stocklab.errors import ConvergenceWarning, DataError, DataWarning, warn
from stocklab.inference.definition.base import BaseModel, check_assumptions, refitting, require_model
from stocklab.inference.methods.grid import grid
from stocklab.inference.methods.mle import mle
from stocklab.inference.results.fit import as_sample

Method = Callable[..., Any]
_LEAST_YEARS = 5


def check_peels(peels: int, years: int) -> int:
    """Return the number of peels, if they leave enough years to assess."""
    if whole("peels", peels) > years - _LEAST_YEARS:
        raise ValueError(
            f"peels={peels} is too many for {years} years of data: at least {_LEAST_YEARS} must remain. "
            "Five peels are usual."
        )
    return int(peels)


class _Refits:
    """Fits the peels of a model, says which one gave any complaint, and notes the series that drop out."""

    def __init__(self, model: BaseModel, method: Method, options: dict[str, Any]) -> None:
        if not callable(method):
            raise TypeError(f"method must be a function such as sl.mle or sl.mcmc, not {method!r}.")
        takes = inspect.signature(method).parameters
        passes_on = any(a.kind is a.VAR_KEYWORD for a in takes.values())
        seeded = "seed" in takes or (passes_on and getattr(method, "func", method) is not grid)
        self.options = {k: x for k, x in options.items() if k != "seed" or seeded}  # to suit any method
        self.method, self._series = method, _series(model)
        self._said: set[str] = set()
        self._dropped: dict[str, int] = {}

    def __call__(self, make: Callable[[], BaseModel], peel: int) -> Any:
        with warnings.catch_warnings(record=True) as caught, refitting():
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.simplefilter("always", DataWarning)
            try:
                result = self.method(model := make(), **self.options)
            except DataError as error:
                raise DataError(f"With {peel} years peeled off: {error} Or use fewer peels.") from None
        for found in caught:
            gist = re.sub(r"[\d,. ]+", " ", str(found.message))
            if not issubclass(found.category, ConvergenceWarning | DataWarning):
                warnings.warn(found.message, stacklevel=3)
            elif gist not in self._said or found.category is ConvergenceWarning:
                warn(f"With {peel} years peeled off: {found.message}", found.category)
                self._said.add(gist)
        kept = _series(model)
        for name in (name for name in self._series if name not in kept):
            self._dropped[name] = min(peel, self._dropped.get(name, peel))
        return result

    @property
    def notes(self) -> list[str]:
        return [
            f"Too short to fit with {peel} or more years peeled off, and so left out: "
            f"{listed(name for name, first in self._dropped.items() if first == peel)}."
            for peel in sorted(set(self._dropped.values()))
        ]


def _series(model: BaseModel) -> list[str]:
    """Return the names of a model's series. A stochastic VPA has them only as labels."""
    return series.names if (series := model.observations()) else list(model.labels.get("survey_q", [()])[0])


@dataclass(frozen=True, eq=False, repr=False)
class Retrospective(Tabular):
    """A quantity's history as estimated with all the data, and as it would have been in earlier years.

    Attributes
    ----------
    name
        The quantity.
    estimates
        Its estimate (the median, for a posterior) by year, with a column for the last year of each fit.
        The full fit comes first.
    results
        The fits or posteriors, in the same order.
    notes
        Any series that was too short for some peels, and any reason why there is no rho.
    """

    name: str
    estimates: pd.DataFrame
    results: tuple[Any, ...]
    notes: tuple[str, ...] = ()

    @property
    def errors(self) -> pd.Series:
        """How far each peel's last estimate lies from the full fit's for that year, as a fraction of it."""
        return self._revisions()["error"].rename(None)

    def _revisions(self) -> pd.DataFrame:
        full, *peels = self.estimates.columns
        then = pd.Series({year: self.estimates[year][year] for year in peels})
        now = self.estimates[full][peels]
        return pd.DataFrame({"then": then, "now": now, "error": then / now - 1})

    @property
    def rho(self) -> float:
        """Mohn's rho, the mean of `errors`. Above zero, estimates have tended to be revised downwards.

        That is the dangerous sign for biomass; for F it is the other. It is NaN if the peels test nothing.
        """
        return np.nan if self._fault() else float(self.errors.mean())

    def _fault(self) -> str:
        """Say why the errors cannot show a pattern, if they cannot."""
        errors, (first, last) = self.errors, (self.results[k].model.traits().size for k in (0, -1))
        if undefined := listed(errors.index[~np.isfinite(errors)]):
            return f"{self.name} is zero or NaN in {undefined}. Choose another quantity, or fewer peels."
        if first is not None and first == last:
            return "the peeled years hold no observation, so every fit is the same. Use more peels."
        if not errors.any():
            return f"later data cannot revise {self.name} in this model. Choose another quantity."
        return ""

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        rho = [] if np.isnan(self.rho) else [f"Mohn's rho is {self.rho:+.3f}."]
        return f"Retrospective estimates of {self.name}", self._revisions(), [*rho, *self.notes]


def retrospective(
    model: BaseModel, peels: int = 5, *, quantity: str = "biomass", method: Method = mle, **options: Any
) -> Retrospective:
    """Refit the model with its last 1, 2, ... years cut off: the catches and the indices alike.

    Parameters
    ----------
    model
        Any model with a quantity by year. In one of your own, every array in the data loses its last rows.
        A recent survey drops out of the peels for which it is too short.
    peels
        The most years to cut off.
    quantity
        A quantity with a value for each year, or "depletion".
    method, **options
        How to fit each peel, such as ``sl.mcmc``, and its options, such as ``seed=1``.
    """
    require_model(model, "retrospective")
    require_history(model, "retrospective")
    whole("peels", peels)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
        model.peeled(1)  # a kind of model that cannot be peeled says why, before anything is fitted
    refit = _Refits(model, method, options)

    def history(result: Any) -> pd.Series:
        sample = as_sample(result, "retrospective")
        if not any(x.ndim == 2 for x in sample.draws.values()):
            raise ValueError("retrospective needs sl.Model(..., derived=) to return a quantity by year.")
        values, years = sample.by_year(quantity)
        return pd.Series(sample.quantile(values, 0.5), years)

    results = [method(model, **refit.options)]
    for peel in range(1, check_peels(peels, len(history(results[0]))) + 1):
        results.append(refit(functools.partial(model.peeled, peel), peel))
    columns = {series.index[-1]: series for series in map(history, results)}
    if len(columns) < len(results):
        raise ValueError(
            f"Peeling the data does not shorten {quantity}, so it must come from somewhere else."
        )
    found = Retrospective(quantity, pd.DataFrame(columns).rename_axis(columns="last year"), tuple(results))
    problems = [f"There is no Mohn's rho: {fault}"] if (fault := found._fault()) else []
    for problem in problems:
        warn(problem)
    return dataclasses.replace(found, notes=(*problems, *refit.notes))


@dataclass(frozen=True, eq=False, repr=False)
class Hindcast(Tabular):
    """Predictions of observations that the model had not seen.

    Attributes
    ----------
    predictions
        For each index and year: the value ``observed``, the model's ``predicted`` one, and the ``naive``
        guess, which is the last value observed before.
    notes
        Any series that was too short for some peels, or had nothing to predict.
    """

    model: BaseModel
    predictions: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def errors(self) -> pd.DataFrame:
        """The absolute log error of each ``predicted`` and ``naive`` value."""
        ratios = self.predictions[["predicted", "naive"]].div(self.predictions["observed"], axis=0)
        return np.log(ratios).abs()

    @property
    def mase(self) -> pd.Series:
        """Each index's mean absolute log error over the naive guess's. Below 1, the model has skill."""
        means = self.errors.groupby(level="series", sort=False).mean()
        return (means["predicted"] / means["naive"]).rename("mase")

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        scores = "; ".join(f"{name} {figures(x, 3)}" for name, x in self.mase.items())
        note = f"MASE: {scores}. Below 1 beats the naive guess."
        return "Hindcasts, one year ahead", self.predictions, [note, *self.notes]


def hindcast(model: BaseModel, peels: int = 5, *, method: Method = mle, **options: Any) -> Hindcast:
    """Predict the index in each of the last years from the years before it, given the catches.

    The arguments are those of `retrospective`.
    """
    require_model(model, "hindcast")
    indexed, refit, rows = observations_of(model, "hindcast"), _Refits(model, method, options), {}
    check_assumptions(model, options.get("check", True))
    for peel in range(check_peels(peels, len(indexed.years)), 0, -1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the model that is fitted gives its own
            known = observations_of(indexed.earlier(peel - 1), "hindcast") if peel > 1 else indexed
        observed = pd.DataFrame(known.logs.T, known.years, known.names)
        if np.isnan(known.scored[:, -1]).all():
            continue
        result = refit(known.hiding_last_year, peel)
        fitted = observations_of(result.model, "hindcast")
        predicted = pd.DataFrame(typical_prediction(result).T, fitted.years, fitted.names)
        unseen = predicted.where(np.isnan(fitted.logs.T))  # series may end in different years
        for name in unseen.columns.difference(known.never_hidden):
            logs = observed[name].dropna()
            if len(logs) > 1 and np.isfinite(guess := unseen[name].get(logs.index[-1], np.nan)):
                rows[name, logs.index[-1]] = np.exp([logs.iloc[-1], guess, logs.iloc[-2]])
    if not rows:
        raise DataError(f"There is no observation to predict in the last {peels} years. Use more peels.")
    labels = pd.MultiIndex.from_tuples(rows, names=["series", "year"])
    table = Summary(list(rows.values()), labels, ["observed", "predicted", "naive"]).sort_index()
    scored = {*labels.get_level_values("series"), *indexed.never_hidden}
    untested = listed(name for name in indexed.names if name not in scored)
    notes = [f"Not tested, with nothing to predict in these years: {untested}."] if untested else []
    return Hindcast(model, table, (*refit.notes, *notes))
