"""A procedure that assesses the stock afresh, and applies a control rule to the estimate."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stocklab._jit import Array, pack
from stocklab.advice.closed_loop.rules import Advice, Memory, Procedure, each_catch
from stocklab.advice.closed_loop.seen import Seen
from stocklab.advice.needs import ready
from stocklab.advice.policies import FeedbackPolicy, Policy
from stocklab.advice.projection import stock_in
from stocklab.advice.settings import name_of
from stocklab.data.aged import span
from stocklab.data.series import listed
from stocklab.errors import DataError, LikelihoodError
from stocklab.inference.definition.base import BaseModel, require_model
from stocklab.inference.definition.stock import Stock
from stocklab.inference.methods.mle import maximise, mle, mode
from stocklab.inference.optimisers.search import Search
from stocklab.inference.own.functions import wanted
from stocklab.models.surplus_production import Plain, PlainData, SurplusProduction, stock_after

_FUTURES = 200  # of an estimated stock with process error, from its data to the year of the advice
_UNCONVERGED = "The search for the best fit did not converge."


@dataclass(frozen=True)
class Refit(Procedure):
    """Fit a model to the data so far, and apply a rule to the stock that it estimates.

    The estimate is carried through the years of the lag on the assumption that the advice was followed. A
    fit that fails or does not converge is counted, and the last advice stands. One that ends on a bound is
    used. See `Procedure` for the other settings.

    Attributes
    ----------
    model
        The assessment, such as ``sl.SurplusProduction(data)``, whose data are replaced each time. For a
        model that does not take one table, give a function from the table of series to the model. A
        `SurplusProduction` without process error, CVs or timings is by far the fastest: each fit climbs
        from the year before's, within the bounds that the model has now.
    rule
        A policy, such as ``sl.HockeyStick(0.15)``. Or a function that returns the catch, and takes by name
        the estimated ``biomass`` in the year of the advice, and any number in the fit, such as ``f_msy``.
    priors
        Whether the fit is the posterior `mode`. By default it is the `mle`, which uses only the bounds.
    """

    model: BaseModel | Callable[[pd.DataFrame], BaseModel]
    rule: Policy | Callable[..., float]
    priors: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.model):
            require_model(self.model, "Refit")
            if not isinstance(self.model.data, pd.DataFrame):
                raise TypeError(
                    "This model's data are not one table, so Refit cannot renew them. Give it a function "
                    "that takes the table of series, and returns the model."
                )
        if not isinstance(self.rule, Policy) and not callable(self.rule):
            raise TypeError(f"The rule must be a policy or a function, not {self.rule!r}.")
        if isinstance(self.rule, FeedbackPolicy) and (self.rule.error or self.rule.lag):
            raise ValueError(
                "A refit makes errors of its own. Leave error out, and give lag to Refit itself."
            )
        if isinstance(self.rule, Policy) and self.rule.schedules:
            raise ValueError("The rule of a Refit must be the same in every year.")

    def _propose(self, seen: Seen, memory: Memory) -> Advice:
        if type(self.model) is SurplusProduction and isinstance(self.model.histories, Plain):
            return self._quickly(self.model, memory, seen)
        return self._one_by_one(seen)

    def _table(self, seen: Seen, k: int) -> pd.DataFrame:
        """Return a replicate's data in the years and columns of the model. CVs and timings stay typical."""
        table, old = seen.table(k), self.model.data  # type: ignore[union-attr]
        described = old.filter(regex="_(cv|timing)$")
        if absent := [c for c in old if c not in table and c not in described]:
            raise DataError(f"The assessment needs {listed(absent)}, but the data hold {listed(table)}.")
        if old.index[0] < seen.origin:
            raise DataError(f"The assessment starts in {old.index[0]}, but the data only in {seen.origin}.")
        table = table.loc[old.index[0] :].join(described).fillna(described.median())[old.columns]
        return table.loc[: table.drop(columns=described.columns).last_valid_index()]

    def _one_by_one(self, seen: Seen) -> Advice:
        catch, failures = np.zeros(len(seen.rows)), {}
        for k in range(len(catch)):
            table = seen.table(k) if callable(self.model) else self._table(seen, k)
            model = self.model(table) if callable(self.model) else self.model.replace(data=table)
            try:
                if not (fit := (mode if self.priors else mle)(model, check=False)).converged:
                    raise LikelihoodError(_UNCONVERGED)
            except (DataError, LikelihoodError) as error:
                failures[k] = str(error)
                continue
            sample, dynamics = ready(fit, "Refit")
            draws = sample.take(np.arange(_FUTURES) % len(sample)).draws
            stock = stock_in(dynamics, draws, seen.year, _since_the_catches(seen)[k], seen.year)
            catch[k] = np.median(self._apply(stock, np.full(_FUTURES, seen.last_advice[k])))
        return Advice(catch, failures)

    @functools.cached_property
    def _first(self) -> tuple[Search, Array]:
        """The search for the model's own data, and where it ended."""
        search, summits = maximise(self.model, 5, None, self.priors)  # type: ignore[arg-type]
        return search, summits[0].u

    def _quickly(self, model: SurplusProduction, starts: Memory, seen: Seen) -> Advice:
        """Hand each replicate's numbers straight to the model's kernel, with no table or model between."""
        if not starts:
            model.replace(data=self._table(seen, 0)).target(self.priors)  # which refuses unfit data
        (search, first), skipped = self._first, model.years[0] - seen.origin
        logs = np.log(np.stack([seen.series[name][:, skipped:] for name in model.indices], axis=1))
        catches = seen.series["catch"][:, skipped:]
        steps = np.pad(catches, [(0, 0), (0, logs.shape[2] - catches.shape[1])])  # for a lag of 0
        ends, failures = np.empty((len(logs), len(first))), {}
        for k, row in enumerate(seen.rows):
            target = dataclasses.replace(search.target, data=pack(*PlainData(steps[k], logs[k], self.priors)))
            try:
                if not (summit := search.on(target).refit(starts.setdefault(row, first))).converged:
                    raise LikelihoodError(_UNCONVERGED)
                starts[row] = summit.u
            except LikelihoodError as error:
                failures[k] = str(error)
            ends[k] = starts[row]
        theta = search.target.expand(search.to_x(ends))
        draws = {name: x for name, x in model.split_theta(theta).items() if not np.isnan(x).any()}
        stock = stock_after(theta, catches, draws)
        for catch in _since_the_catches(seen).T:
            stock.fish(catch, np.random.default_rng(0))
        return Advice(self._apply(stock, seen.last_advice), failures)

    def _apply(self, stock: Stock, last_advice: Array) -> Array:
        """Return the rule's catch for each draw of an estimated stock."""
        if isinstance(self.rule, Policy):
            stock.last_set = last_advice
            return np.array(next(self.rule.catches(stock, np.random.default_rng(0))), dtype=float)
        known = {name: x for name, x in stock.draws.items() if x.ndim == 1}
        known |= {"biomass": stock.biomass, "last_advice": last_advice}
        names = wanted(self.rule, list(known), "The rule can take")
        return each_catch(self.rule, {name: known[name] for name in names}, len(last_advice))

    def _describe(self) -> str:
        rule = str(self.rule) if isinstance(self.rule, Policy) else name_of(self.rule)
        return f"Refit, {rule}" if rule else "Refit"


def _since_the_catches(seen: Seen) -> Array:
    """Return the advice for the years whose catch is not yet reported, as (replicate, year)."""
    first = seen.origin + seen.series["catch"].shape[1]
    advice = seen.series["advice"][:, first - seen.origin :]
    if first + advice.shape[1] < seen.year or np.isnan(advice).any():
        raise DataError(
            f"To carry its estimate to {seen.year}, a refit needs the advice or the catch for "
            f"{span(pd.RangeIndex(first, seen.year))}. Add that to the data, or shorten the lag."
        )
    return advice
