"""Asking a model for what a check or advice needs, and saying what to use if the model lacks it."""

from typing import Any, NoReturn

import pandas as pd

from stocklab._jit import Array
from stocklab.advice.forecast import Result, forecast, is_forecast, plan_of
from stocklab.inference.definition.base import BaseModel, require_kind
from stocklab.inference.definition.interfaces import Dynamics, Observations
from stocklab.inference.results.fit import as_sample
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import Sample

_FUTURE = "dynamics that run into the future"


def _refuse(model: BaseModel, needed_by: str, what: str, cure: str) -> NoReturn:
    cure = model.traits().instead or cure
    raise TypeError(f"{needed_by} needs {what}, which {type(model).__name__} lacks. {cure}")


def observations_of(model: BaseModel, needed_by: str) -> Observations:
    """Return the yearly series that a model predicts."""
    cure = "Use sl.posterior_predictive, with statistics= of your own."
    return model.observations() or _refuse(model, needed_by, "a prediction for each year's index", cure)


def dynamics_of(model: BaseModel, needed_by: str, what: str = _FUTURE) -> Dynamics:
    """Return a model's stock."""
    cure = "Use sl.SurplusProduction, sl.DelayDifference or sl.AgeStructured."
    return model.dynamics() or _refuse(model, needed_by, what, cure)


def with_forecast(result: Any) -> Any:
    """Return the default `forecast` of an assessment by age that has none yet, and all else as it is."""
    return forecast(result) if not is_forecast(result) and plan_of(result) else result


def ready(result: Result, needed_by: str, what: str = _FUTURE) -> tuple[Sample, Dynamics]:
    """Return the draws that advice starts from, and their stock."""
    sample = as_sample(with_forecast(result), needed_by)
    return sample, dynamics_of(sample.model, needed_by, what)


def posterior_of(result: Result, needed_by: str) -> Posterior:
    """Return draws that can be split into states of nature, and projected."""
    posterior = with_forecast(result)
    require_kind(posterior, Posterior, "a Posterior to weigh the states, as from sl.mcmc", needed_by)
    dynamics_of(posterior.model, needed_by)
    return posterior


def assumptions(sample: Sample) -> tuple[str, ...]:
    """Return what must be said beside any advice from these draws."""
    if is_forecast(sample):
        return sample.model.assumptions
    one = "This is one draw, so it leaves out the uncertainty of the estimates."
    return (one,) if len(sample) == 1 else ()


def history_of(sample: Sample, name: str) -> tuple[Array, pd.Index]:
    """Return a quantity as (draw, year), and its years: those of the catches, if it has none of its own."""
    values, years = sample.by_year(name)
    unlabelled = years.identical(pd.RangeIndex(1, len(years) + 1))
    caught = dynamics.years if unlabelled and (dynamics := sample.model.dynamics()) else None
    return values, caught if caught is not None and len(caught) == len(years) else years


def require_history(model: BaseModel, needed_by: str) -> None:
    """Refuse a model that has nothing by year."""
    by_year = any(axis.name == "year" for axes in model.labels.values() for axis in axes)
    if not by_year and not model.dynamics():
        cure = "To see what some of the data do to the result, run sl.mle or sl.mcmc again without them."
        _refuse(model, needed_by, "a history by year", cure)
