"""A procedure that assesses the stock afresh, and applies a control rule to the estimate."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array, pack
from stocklab.advice.closed_loop.observing import chosen
from stocklab.advice.closed_loop.rules import Adviser, Procedure, one_catch
from stocklab.advice.closed_loop.seen import Seen
from stocklab.advice.needs import ready
from stocklab.advice.policies import Policy
from stocklab.advice.projection import stock_in
from stocklab.advice.schedule import Schedule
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
        settings = vars(self.rule) if isinstance(self.rule, Policy) else {}
        if settings.get("error") or settings.get("lag"):
            raise ValueError(
                "A refit makes errors of its own. Leave error out, and give lag to Refit itself."
            )
        if any(isinstance(x, Schedule) for x in settings.values()):
            raise ValueError("The rule of a Refit must be the same in every year.")

    def _adviser(self) -> Adviser:
        if type(self.model) is SurplusProduction and isinstance(self.model.histories, Plain):
            return functools.partial(self._quickly, self.model, {})
        return self._one_by_one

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

    def _one_by_one(self, seen: Seen) -> tuple[Array, dict[int, str]]:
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
            draws = chosen(sample, np.arange(_FUTURES) % len(sample)).draws
            stock = stock_in(dynamics, draws, seen.year, _since_the_catches(seen)[k], seen.year)
            catch[k] = np.median(self._apply(stock, np.full(_FUTURES, seen.last_advice[k])))
        return catch, failures

    @functools.cached_property
    def _first(self) -> tuple[Search, Array]:
        """The search for the model's own data, and where it ended."""
        search, summits = maximise(self.model, 5, None, self.priors)  # type: ignore[arg-type]
        return search, summits[0].u

    def _quickly(
        self, model: SurplusProduction, starts: dict[int, Array], seen: Seen
    ) -> tuple[Array, dict[int, str]]:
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
        draws = {name: x for name, x in model._named(theta).items() if not np.isnan(x).any()}
        stock = stock_after(theta, catches, draws)
        for catch in _since_the_catches(seen).T:
            stock.fish(catch, np.random.default_rng(0))
        return self._apply(stock, seen.last_advice), failures

    def _apply(self, stock: Stock, last_advice: Array) -> Array:
        """Return the rule's catch for each draw of an estimated stock."""
        if isinstance(self.rule, Policy):
            stock.last_set = last_advice
            return np.array(self.rule._rule(np.random.default_rng(0))(stock), dtype=float)
        known = {name: x for name, x in stock.draws.items() if x.ndim == 1}
        known |= {"biomass": stock.biomass, "last_advice": last_advice}
        names = wanted(self.rule, list(known), "The rule can take")
        found = (self.rule(**{name: known[name][k] for name in names}) for k in range(len(last_advice)))
        return np.array(list(map(one_catch, found)))

    def _describe(self) -> str:
        rule: Any = self.rule if isinstance(self.rule, Policy) else getattr(self.rule, "__name__", "<lambda>")
        return "Refit" if rule == "<lambda>" else f"Refit, {rule}"


def _since_the_catches(seen: Seen) -> Array:
    """Return the advice for the years whose catch is not yet reported, as (replicate, year)."""
    return seen.series["advice"][:, seen.series["catch"].shape[1] :]
