"""What a report is about: one fitted model, or several rivals, each with its draws."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.advice.forecast import is_forecast, normal_draws, plan_of
from stocklab.advice.needs import assumptions, history_of, with_forecast
from stocklab.advice.status import Status, status
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.base import require_kind
from stocklab.inference.methods.compare import Comparison
from stocklab.inference.own.model import Model
from stocklab.inference.results.fit import Fit
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.results.sample import Sample
from stocklab.models.age_structured.model import AgeStructured
from stocklab.models.vpa.deterministic import VPAResult

#: How a model refuses what it cannot do. Every such message says what to use.
REFUSALS = (TypeError, ValueError, NotImplementedError)


@dataclass(frozen=True, eq=False)
class Assessment:
    """A fitted model.

    Attributes
    ----------
    result
        The fit or the posterior, which is what gets checked.
    sample
        The draws behind every range and risk.
    weight
        Its share in the headline figures. It is 0 for a rival that is only shown beside them.
    """

    name: str
    result: Any
    sample: Sample
    weight: float

    @property
    def model(self) -> Any:
        """The model that was fitted, if there was one."""
        return self.sample.model if isinstance(self.result, VPAResult) else self.result.model

    @functools.cached_property
    def quantity(self) -> str | None:
        """The name of the stock's size by year, if it has one. Of two, it is the one that is projected."""
        names = ("biomass", "ssb") if self.has_future and not is_forecast(self.sample) else ("ssb", "biomass")
        return next((name for name in names if self.history(name) is not None), None)

    @property
    def measure(self) -> str:
        """What that size is called."""
        spawning = self.quantity == "ssb" or isinstance(self.model, AgeStructured)
        return "spawning biomass" if spawning else "biomass"

    def history(self, name: str | None) -> pd.DataFrame | None:
        """Return a quantity with a row for each draw and a column for each year, if the model has it."""
        if name is None or name not in self.sample or self.sample[name].ndim != 2:
            return None
        values, years = history_of(self.sample, name)
        return pd.DataFrame(values, columns=years, copy=False).dropna(axis=1, how="all")

    @property
    def has_future(self) -> bool:
        """Whether the model can be projected."""
        model = self.sample.model
        if isinstance(model, Model) and type(model).dynamics is Model.dynamics:
            return "project" in model.functions
        return is_forecast(self.sample) or not (plan_of(self.sample) or model.dynamics() is None)

    @property
    def assumptions(self) -> list[str]:
        """What a reader must know of the draws, beside any figure that comes from them."""
        remarks = self.model.remarks(self.result) if isinstance(self.result, Posterior) else ()
        if is_forecast(self.sample):
            return [*remarks, *assumptions(self.sample)]
        rough = "Ranges and chances come from the normal approximation at the best fit, so they are rough."
        return [rough] if isinstance(self.result, Fit) else list(remarks)

    @functools.cached_property
    def status(self) -> Status | None:
        """The stock and the fishing against their reference points, if the model has them."""
        with contextlib.suppress(*REFUSALS):
            return status(self.sample)
        return None


def _assessment(name: object, given: Any, weight: float, seed: int) -> Assessment:
    wanted = "a fit or a posterior, as from sl.mle or sl.mcmc, or a dict or a comparison of them"
    require_kind(given, Posterior | Fit | VPAResult, wanted, "report")
    try:
        sample = with_forecast(given)
    except DataError as error:  # as when there are numbers at age, but no weights
        if isinstance(sample := given, VPAResult):
            raise
        warn(str(error), DataWarning)
    sample = normal_draws(sample, seed=seed) if isinstance(sample, Fit) else sample
    return Assessment(str(name), given.model.result if is_forecast(given) else given, sample, weight)


def assessments(result: Any, seed: int) -> list[Assessment]:
    """Return each model that a report was given, with the leading one first."""
    if isinstance(result, Comparison):
        order = result.probabilities.sort_values(ascending=False, kind="stable")
        return [_assessment(name, result.posteriors[name], p, seed) for name, p in order.items()]
    named = result if isinstance(result, Mapping) and result else {"This model": result}
    return [_assessment(name, one, float(i == 0), seed) for i, (name, one) in enumerate(named.items())]


def pooled(
    models: list[Assessment], values: Callable[[Assessment], Array | None]
) -> tuple[Array, Array] | None:
    """Return a value for each draw of every model that has weight, and the weights; if they all have one."""
    found = [(values(one), one.weight * one.sample.weights) for one in models if one.weight]
    if any(x is None for x, _ in found):
        return None
    x, weights = (np.concatenate(each) for each in zip(*found, strict=True))
    return x, weights
