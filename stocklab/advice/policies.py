"""Policies: rules that set each year's catch."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stocklab._arguments import choice, number, positive, whole
from stocklab._display import brief
from stocklab._jit import Array
from stocklab.advice.luck import autocorrelated
from stocklab.advice.settings import (
    Schedule,
    in_year,
    name_of,
    require_function,
    require_ramp,
    worded,
    yearly,
)
from stocklab.errors import DataWarning, warn
from stocklab.inference.definition.stock import Stock
from stocklab.inference.own.functions import wanted


@dataclass(frozen=True)
class Policy:
    """A rule that sets the catch. Its `name`, if given, labels it in tables and plots."""

    name: str | None = field(default=None, kw_only=True)

    @property
    def is_random(self) -> bool:
        """Whether the rule uses random numbers."""
        return False

    @property
    def schedules(self) -> list[Schedule]:
        """The settings that change from year to year."""
        return [setting for setting in vars(self).values() if isinstance(setting, Schedule)]

    def require(self, first_year: int, years: int) -> None:
        """Refuse a projection that does not suit the policy's yearly values."""
        for schedule in self.schedules:
            schedule.require(first_year, years)

    def catches(self, stock: Stock, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the catch to ask of each draw, year after year, as the stock is fished."""
        raise NotImplementedError

    def _describe(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._describe() if self.name is None else str(self.name)


@dataclass(frozen=True)
class Quota(Policy):
    """A set catch each year, in the units of the data; or all that is left, if that is less.

    Give one number for all years. Or give one for each year in turn, as a list or as a dict or Series by
    year: ``Quota([60, 70, 80])`` takes 60, then 70, and then 80 in every later year.
    """

    catch: Any

    def __post_init__(self) -> None:
        vars(self)["catch"] = yearly(self.catch, functools.partial(number, "A quota", low=0))

    def catches(self, stock: Stock, rng: np.random.Generator) -> Iterator[Array]:
        return (np.full(len(stock.biomass), in_year(self.catch, year)) for year in itertools.count())

    def _describe(self) -> str:
        return f"Quota {worded(self.catch)}"


@dataclass(frozen=True, kw_only=True)
class FeedbackPolicy(Policy):
    """A policy that responds to the biomass: the true one by default, or an estimate that is noisy and late.

    Attributes
    ----------
    error
        The SD of the log of the estimate over the truth.
    lag
        The age of the estimate in years. Before the data begin, the first biomass stands in.
    bias
        The median of the estimate over the truth: 1.2 is an assessment that runs 20% high.
    autocorrelation
        The correlation of one year's log error with the next. Assessments repeat their mistakes.
        With an `error` of 0 there is nothing to repeat.
    """

    error: float = 0
    lag: int = 0
    bias: float = 1
    autocorrelation: float = 0

    def __post_init__(self) -> None:
        number("error", self.error, low=0)
        whole("lag", self.lag, low=0)
        positive("bias", self.bias)
        number("autocorrelation", self.autocorrelation, -1, 1)

    @property
    def is_random(self) -> bool:
        return self.error > 0

    def _catch(self, estimate: Array, stock: Stock, year: int) -> Array:
        raise NotImplementedError

    def catches(self, stock: Stock, rng: np.random.Generator) -> Iterator[Array]:
        errors = autocorrelated(len(stock.biomass), self.autocorrelation, rng)
        for year in itertools.count():
            estimate = self.bias * stock.past[max(-1 - int(self.lag), -len(stock.past))]
            if self.is_random:
                estimate = estimate * np.exp(self.error * next(errors))
            yield self._catch(estimate, stock, year)

    def __str__(self) -> str:
        perfect = {"error": 0, "lag": 0, "bias": 1, "autocorrelation": 0}
        flaws = [f"{key} {brief(x)}" for key, ideal in perfect.items() if (x := getattr(self, key)) != ideal]
        return super().__str__() + (f" ({', '.join(flaws)})" if flaws and self.name is None else "")


def _check_rate(rate: float) -> float:
    return number("A harvest rate, as a fraction of the stock (0.1 for 10%),", rate, 0, 1)


def _unfished(stock: Stock) -> Array:
    if stock.unfished is None:
        raise ValueError("This rule needs the unfished biomass. Give the model a b0 or a K.")
    return stock.unfished


@dataclass(frozen=True)
class HarvestRate(FeedbackPolicy):
    """A fixed fraction, from 0 to 1, of the biomass at the start of each year. See `FeedbackPolicy`.

    In a model with ages, that is the biomass that the fishery selects. The rate may change from
    year to year, as a `Quota` may.
    """

    rate: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["rate"] = yearly(self.rate, _check_rate)

    def _catch(self, estimate: Array, stock: Stock, year: int) -> Array:
        return stock.harvest(in_year(self.rate, year), estimate)

    def _describe(self) -> str:
        return f"Harvest rate {worded(self.rate)}"


@dataclass(frozen=True)
class FishingMortality(FeedbackPolicy):
    """A constant F in an age-structured model. See `FeedbackPolicy` for acting on an estimate.

    `F` is a number, or the name of a quantity such as "f_msy", "f40", "f35" or "f30". Each draw is then
    fished at its own value of that, as if the managers knew it. Numbers may change from year to year, as a
    `Quota` may. In a `forecast`, F is the mean F, and "f_sq" is the last year's.
    """

    F: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.F, str):
            vars(self)["F"] = yearly(self.F, functools.partial(number, "A fishing mortality", low=0))

    def _catch(self, estimate: Array, stock: Stock, year: int) -> Array:
        if not isinstance(self.F, str):
            return stock.catch_at(in_year(self.F, year), estimate)
        rates = tuple(name for name in stock.draws if stock.draws[name].ndim == 1 and name.startswith("f"))
        return stock.catch_at(stock.draws[choice("fishing mortality", self.F, rates)], estimate)

    def _describe(self) -> str:
        if not isinstance(self.F, str):
            return f"F = {worded(self.F)}"
        if self.F == "f01":
            return "F0.1"
        return f"F{self.F[1:]}%" if self.F[1:].isdigit() else self.F.upper()


@dataclass(frozen=True)
class HockeyStick(FeedbackPolicy):
    """A harvest rate that falls in a straight line from `rate` at the `trigger` to zero at the `limit`.

    Both are fractions of each draw's own unfished biomass. With ``relative=False`` they are biomasses, as
    in a rule written into law. See `FeedbackPolicy` for acting on an estimate.
    """

    rate: float
    limit: float = field(default=0.1, kw_only=True)
    trigger: float = field(default=0.4, kw_only=True)
    relative: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_rate(self.rate)
        require_ramp(number("limit", self.limit, low=0), number("trigger", self.trigger))
        if self.relative and self.trigger > 1:
            raise ValueError(
                "The trigger is a fraction of the unfished biomass. For a biomass, add relative=False."
            )

    def rate_at(self, level: ArrayLike) -> Any:
        """Return the harvest rate at a depletion, or at a biomass if the rule is not relative."""
        return np.interp(np.asarray(level, dtype=float), [self.limit, self.trigger], [0, self.rate])

    def _catch(self, estimate: Array, stock: Stock, year: int) -> Array:
        level = estimate / _unfished(stock) if self.relative else estimate
        return stock.harvest(self.rate_at(level), estimate)

    def _describe(self) -> str:
        return f"Hockey stick {brief(self.rate)}, {brief(self.limit)} to {brief(self.trigger)}"


@dataclass(frozen=True)
class ControlRule(FeedbackPolicy):
    """A rule of your own: a function that returns the catch. See `FeedbackPolicy` for acting on an estimate.

    The function takes, by name, any of ``biomass`` (the estimate), ``unfished``, and ``last_catch`` (what
    it set a year ago; NaN in its first year). It may be written for single numbers, but runs faster if it
    also works on arrays. It must not use random numbers.
    """

    function: Callable[..., ArrayLike]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_function(self.function, "A control rule")
        if "biomass" not in self._arguments() and (self.error or self.lag or self.bias != 1):
            warn("The rule does not take biomass, so error, lag and bias have no effect.", DataWarning)

    def _arguments(self) -> list[str]:
        return wanted(self.function, ["biomass", "unfished", "last_catch"], "A control rule can take only")

    def _catch(self, estimate: Array, stock: Stock, year: int) -> Array:
        last = np.full(len(estimate), np.nan) if stock.last_set is None else stock.last_set
        known = {"biomass": estimate, "last_catch": last}
        given = {name: _unfished(stock) if name == "unfished" else known[name] for name in self._arguments()}

        def one(k: int | np.intp) -> Any:
            return self.function(**{name: x[k] for name, x in given.items()})

        with np.errstate(divide="ignore", invalid="ignore"):
            try:
                whole_array = self.function(**{name: x.copy() for name, x in given.items()})
                catch = np.broadcast_to(np.asarray(whole_array, dtype=float), estimate.shape)
                works = all(np.isclose(catch[k], one(k)) for k in (estimate.argmin(), estimate.argmax()))
            except (TypeError, ValueError):  # as from an if, or a min, that meets an array
                works = False
            if not works:
                catch = np.array([one(k) for k in range(len(estimate))], dtype=float)
        if (bad := ~(catch >= 0) & (stock.biomass > 0)).any():
            found, at = catch[bad.argmax()], estimate[bad.argmax()]
            raise ValueError(
                f"The control rule gave a catch of {found:g} at biomass={at:g}. It must give 0 or more."
            )
        return catch

    def _describe(self) -> str:
        return name_of(self.function) or "Control rule"


Policies = Policy | Iterable[Policy] | Mapping[str, Policy]


def by_name(policies: Policies) -> dict[str, Policy]:
    """Check one policy, a list or a dict of them, and label each."""
    if isinstance(policies, Mapping):
        pairs = [(str(name), policy) for name, policy in policies.items()]
    else:
        pairs = [(str(p), p) for p in (policies if isinstance(policies, Iterable) else [policies])]
    if not pairs:
        raise ValueError("Give at least one policy, such as sl.Quota(1000) or sl.HarvestRate(0.1).")
    named: dict[str, Policy] = {}
    for name, policy in pairs:
        if not isinstance(policy, Policy):
            raise TypeError(f"{policy!r} is not a policy. Write sl.Quota(catch) or sl.HarvestRate(rate).")
        if name in named:
            raise ValueError(f"Two policies are called {name!r}. Drop one, or give it name='...'.")
        named[name] = policy
    return named
