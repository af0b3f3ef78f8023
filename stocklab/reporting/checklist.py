"""The checklist of the chapter "Your own stock", for any fitted model."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab._display import figures
from stocklab._origin import origin_of
from stocklab.advice.residuals import check_residuals
from stocklab.advice.retrospective import Retrospective, hindcast, retrospective
from stocklab.data.series import listed
from stocklab.errors import ConvergenceWarning
from stocklab.inference.methods.mcmc import ChainPosterior
from stocklab.inference.results.fit import Fit
from stocklab.inference.samplers.diagnostics import LEAST_ESS, MOST_R_HAT
from stocklab.reporting.assessment import REFUSALS, Assessment

Finding = tuple[bool, str]  # whether the limit is met, and what was found
_COMPUTING = "The computer's answer may be wrong, whatever the model. Do not use it until this is mended."


class Check(NamedTuple):
    """One line of the checklist. `met` is None if it could not be made, and `found` then says why."""

    question: str
    limit: str
    meaning: str  # of a failure, for a manager
    met: bool | None
    found: str


def _made(question: str, limit: str, meaning: str, test: Callable[[], Finding]) -> Check:
    try:
        met, found = test()
    except REFUSALS as error:
        return Check(question, limit, meaning, None, str(error))
    return Check(question, limit, meaning, bool(met), found)


def _known(value: float, otherwise: str) -> float:
    """Refuse a NaN, which would pass or fail according to how it was compared."""
    if np.isnan(value):
        raise ValueError(otherwise)
    return value


def _others(names: pd.Index, words: str) -> str:
    return f" {words}: {listed(names, 20)}." if len(names) else ""


class Checklist:
    """The checks of one model. With `peels` of 0 nothing is refitted."""

    def __init__(self, one: Assessment, peels: int, method: Callable[..., Any] | None, seed: int) -> None:
        self.one, self.peels, self.method, self.seed = one, peels, method, seed
        self.origin = origin_of(one.result)
        self.peeled: Retrospective | None = None
        self.checks = list(self._checks())

    def _checks(self) -> Iterator[Check]:
        if isinstance(self.one.result, ChainPosterior):
            yield _made("Do the chains agree?", f"R-hat below {MOST_R_HAT}", _COMPUTING, self._agreement)
            yield _made("Are there enough draws?", f"ESS at least {LEAST_ESS}", _COMPUTING, self._draws)
            if (count := self.one.result.diagnostics.get("divergences")) is not None:
                question = "Did the chains run smoothly?"
                yield Check(question, "no divergence", _COMPUTING, not count, str(count))
        else:
            meaning = "The estimates or their ranges may be wrong. The warnings say why."
            yield _made("Did the fitting work?", "no warning from the method", meaning, self._fitting)
        yield _made(
            "Do the errors look independent?",
            "runs test p above 0.05; one series in ten may narrowly miss",
            "The model stays above or below the data for years at a time, so the ranges are too narrow.",
            self._runs,
        )
        meaning = (
            "The size of the stock, and so of a safe catch, may rest on an assumption more than on data."
        )
        priors = self.one.model.priors
        test: Callable[[], Finding]
        if self.one.model.observations() is None and (why := self.one.model.traits().no_estimate):
            limit, test = "the data have a best fit", lambda: (False, why)
        elif size := next((name for name in ("K", "R0", "R") if name in priors), None):
            limit, test = f"{size}'s bound over twice its interval", functools.partial(self._bound, size)
        else:
            limit, test = "the latest stock's 95% range under tenfold", self._range
        yield _made("Do the data set the scale?", limit, meaning, test)
        meaning = "Past estimates were revised the same way again and again, and this one may be too."
        yield _made("Do new years change little?", "Mohn's rho from −0.15 to 0.20", meaning, self._revision)
        meaning = "The model forecasts next year's index no better than last year's value does."
        yield _made("Can it predict?", "MASE below 1, over all the series", meaning, self._skill)

    def _diagnostic(self, name: str) -> float:
        why = "It was not computed: there are too few draws, or mcmc was given check=False."
        return _known(self.one.result.diagnostics.get(name, np.nan), why)

    def _agreement(self) -> Finding:
        r_hat = self._diagnostic("r_hat")
        return r_hat < MOST_R_HAT, f"{r_hat:.3f}"

    def _draws(self) -> Finding:
        ess = min(self._diagnostic("ess_bulk"), self._diagnostic("ess_tail"))
        return ess >= LEAST_ESS, f"{ess:,.0f}"

    def _fitting(self) -> Finding:
        if isinstance(self.one.result, Fit):
            problems = len(self.one.result.problems)
        elif self.origin.method is None or not self.origin.options.get("check", True):
            raise ValueError("This result does not come from a method that checked its own accuracy.")
        else:
            problems = sum(isinstance(said, ConvergenceWarning) for said in self.origin.warnings)
        return not problems, f"{problems or 'no'} warning{'s' * (problems > 1)}"

    def _runs(self) -> Finding:
        p = check_residuals(self.one.result).table.get("p", pd.Series())
        least = _known(p.min(), "No series has enough residuals for a runs test.")
        missed = p.index[p <= 0.05]
        met = len(missed) <= p.count() // 10 and least > 0.05 / p.count()
        if len(p) == 1:
            return met, f"p = {least:.2g}"
        found = f"{len(missed)} of {p.count()} series miss, and the least p is {least:.2g}."
        return met, found + _others(missed, "Missed") + _others(p.index[p.isna()], "Too short to test")

    def _bound(self, name: str) -> Finding:
        prior, high = self.one.model.priors[name], self.one.result.interval(name)[1]
        bounded = np.isfinite(prior.high)
        bound, which = (prior.high, "bound") if bounded else (prior.interval()[1], "97.5% point")
        times = _known(bound / high, f"{name} has no interval.")
        return times > 2, f"The prior's {which} is {figures(times, 3)} times the top of the interval."

    def _range(self) -> Finding:
        if (history := self.one.history(self.one.quantity)) is None:
            raise ValueError("The model does not estimate the size of the stock.")
        low, high = self.one.sample.interval(history.iloc[:, -1])
        if not low < high:
            raise ValueError("The size of the stock has no measured uncertainty.")
        return high < 10 * low, f"{figures(high / low, 3)}-fold" if low > 0 else "It reaches zero."

    def _refit(self) -> Callable[[Any], Any]:
        """Return the function that fits a peel: by default, just as the whole was fitted."""
        if not self.peels:
            raise ValueError("No refits were asked for (peels=0).")
        if (method := self.method or self.origin.method) is None:
            raise ValueError("This result does not come from a method that can be repeated. Give method=.")
        arguments, options = ((), {}) if self.method else (self.origin.arguments, dict(self.origin.options))
        if options.pop("start", None):  # a peel may have other parameters
            options.pop("starts", None)
        if "seed" in inspect.signature(method).parameters and options.get("seed") is None:
            options["seed"] = self.seed
        done = None if self.method else self.one.model
        return lambda model: self.one.result if model is done else method(model, *arguments, **options)

    def _revision(self) -> Finding:
        quantity = self.one.quantity or "biomass"
        self.peeled = retrospective(self.one.model, self.peels, quantity=quantity, method=self._refit())
        rho = _known(self.peeled.rho, " ".join(self.peeled.notes))
        words = f"{rho:+.3f}. Past figures were {abs(rho):.0%} {'above' if rho > 0 else 'below'} today's."
        return -0.15 < rho < 0.2, " ".join([words, *self.peeled.notes])

    def _skill(self) -> Finding:
        found = hindcast(self.one.model, self.peels, method=self._refit())
        errors = found.errors.mean(skipna=False)
        mase = _known(errors["predicted"] / errors["naive"], "The predictions could not be scored.")
        worse = found.mase.index[(found.mase >= 1) & (len(found.mase) > 1)]
        return mase < 1, " ".join([f"{mase:.2f}.{_others(worse, 'Above 1 alone')}", *found.notes])
