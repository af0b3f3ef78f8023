"""The state-space age model, as an `sl.Model`."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.data.aged import AgedStock
from stocklab.data.series import listed
from stocklab.errors import unknown
from stocklab.inference.definition.base import require_kind
from stocklab.inference.definition.interfaces import Draws, Dynamics, Observations, Traits
from stocklab.inference.methods.mle import mle
from stocklab.inference.own.arrays import Latent
from stocklab.inference.own.effects import filled_in
from stocklab.inference.own.model import Model
from stocklab.inference.results.fit import as_sample
from stocklab.models.state_space_age import doubts, likelihood, series, start
from stocklab.models.state_space_age.inputs import Inputs


class StateSpaceAge(Model):
    r"""The state-space age model of Nielsen and Berg (2014), known as SAM. N and F are random effects.

    .. math::
        \ln F_{t} &= \ln F_{t-1} + \xi_t, \qquad \xi_t \text{ correlated across ages} \\
        \ln N_{t+1,a+1} &= \ln N_{t,a} - F_{t,a} - M_{t,a} + \eta_{t,a}

    The catch at age (by the Baranov equation) and the surveys have lognormal errors. Zeros and missing values
    are left out, but F is 0 for an age that is never caught and in a year with no catch at all. The model
    runs a year past the catch if a survey does.

    Its quantities are ``N`` and ``F`` by year and age; and ``recruits``, ``fbar``, ``biomass``, ``ssb`` and
    ``catch`` (the true catch, in weight) by year. With fleets it also has ``F_trawl`` and so on.

    Parameters
    ----------
    data
        An `AgedStock`, with natural mortality and at least one survey.
    share
        The ages that share a value, as in ``{"F": "7+", "sd_catch": "1-2, 3+", "q": {"autumn": "4-6"}}``.
        Any other age has its own. Give one text for every fleet or survey, or a dict by name. By default
        the "last two" ages share "F"; "all" share "sd_f" and "sd_survival"; "all but the first" share
        "sd_catch" and "sd_survey"; and "none" share "q". Years may share a "multiplier".
    correlation
        Of the steps in log F. With "neighbours" it is rho to the power of the gap between two ages, where
        those that share F count as one. With "equal" it is rho.
    recruitment
        "random_walk"; or "beverton_holt" or "ricker", with `a` and `b` as in `SpawnerRecruit`. Recruits
        spawned before the data begin are given the first year's spawners.
    fleets
        The names of tables in ``data.other``, each a fleet's catch at age. They must sum to the whole catch.
    multiplier_years
        The years whose true catch is an unknown `multiplier` times the reported one.
    catch_covariance
        The sampling error of the log catch: a result of `CatchSampling.predict`, or its
        ``covariance(log=True)``. One by age alone serves every year; or give a dict of them by year. With
        fleets, give a dict by fleet. Covariance between years is not used. `sd_catch` is then any further
        error, and may be 0.
    biomass_of
        What an index of biomass weighs: "ssb", "total", or the share of each age; or a dict by survey.
    fbar_ages
        The first and last age of ``fbar``. By default, all the true ages but the first and the last.
    **parameters
        A number fixes, and a prior frees: `q`, `sd_f`, `rho`, `sd_recruits`, `sd_survival`, `sd_catch`,
        `sd_survey`, `multiplier`, `a` and `b`. Every SD is of a log. Give one setting for all the elements,
        or a dict by fleet, by survey, or by the labels that the model prints.

    Examples
    --------
    >>> fit = sl.mle(sl.StateSpaceAge(stock, share={"sd_catch": "3+"}))  # doctest: +SKIP
    """

    def __init__(
        self,
        data: AgedStock,
        *,
        share: Mapping[str, Any] | None = None,
        correlation: str = "neighbours",
        recruitment: str = "random_walk",
        fleets: Sequence[str] | None = None,
        multiplier_years: Sequence[int] = (),
        catch_covariance: Any = None,
        biomass_of: Any = None,
        fbar_ages: tuple[int, int] | None = None,
        **parameters: Any,
    ) -> None:
        settings = {k: x for k, x in locals().items() if k not in ("self", "data", "parameters", "__class__")}
        require_kind(data, AgedStock, "an AgedStock, as from sl.read_lowestoft", "StateSpaceAge")
        self._settings, self._inputs = settings | parameters, (inputs := Inputs(data, settings))
        log_N, log_F = start.guess(inputs)
        defaults = start.defaults(inputs, log_N, log_F)
        for name in parameters.keys() - defaults.keys():
            raise TypeError(unknown("parameter of this StateSpaceAge", name, defaults))
        years, ages, sharing = inputs.years, inputs.ages, inputs.sharing
        self.derived_labels = {
            name: (years, ages)[: np.ndim(x)] for name, x in likelihood.derived(log_N, log_F, inputs).items()
        }
        super().__init__(
            functools.partial(likelihood.loglik, inputs=inputs),
            data,
            derived=functools.partial(likelihood.derived, inputs=inputs),
            simulate=functools.partial(series.simulated, inputs=inputs),
            title="State-space age model",
            **{name: start.setting(name, parameters.get(name), x, sharing) for name, x in defaults.items()},
            log_N=Latent(pd.DataFrame(log_N, years, ages)),
            log_F=Latent(pd.DataFrame(log_F, years, pd.Index(sharing.labels["F"], name="ages"))),
        )
        doubts.require_error(inputs, self.parameters)

    def _until(self, last_catch: int, last_survey: int, hidden: bool = False) -> Self:
        """Return the model with nothing after these years, and perhaps with the last surveys `hidden`."""
        stock, surveys = self.data.window(last=last_catch), {}
        for name, survey in stock.surveys.items():
            table = survey.table.loc[: last_survey - hidden].reindex(survey.table.loc[:last_survey].index)
            if (table > 0).any(axis=1).sum() > 1:  # a survey of one year only sets its q, and so drops out
                surveys[name] = dataclasses.replace(survey, table=table)
        later, gone = self.data.catch_n.loc[last_catch + 1 :].index, self.data.surveys.keys() - surveys
        sharing, given, by_survey = self._inputs.sharing, dict(self._settings), ("q", "sd_survey")

        def without(setting: Any, what: str) -> Any:
            if not isinstance(setting, Mapping | pd.Series):
                return setting
            pairs = zip(sharing.labels[what], sharing.owners[what], strict=True)
            lost = {*gone, *map(str, later), *(label for label, owner in pairs if owner in gone)}
            return {key: x for key, x in setting.items() if str(key) not in lost}

        given |= {name: without(given[name], name) for name in given.keys() & {*by_survey, "multiplier"}}
        given["share"] = {
            k: without(x, k) if k in by_survey else x for k, x in (given["share"] or {}).items()
        }
        weighed = any(survey.biomass for survey in surveys.values())
        given["biomass_of"] = without(given["biomass_of"], "q") if weighed else None
        given["multiplier_years"] = [year for year in given["multiplier_years"] if year not in later]
        if not given["multiplier_years"]:
            given.pop("multiplier", None)
        return type(self)(stock.replace(surveys=surveys), **given)

    def peeled(self, years: int) -> Self:
        return self._until(self.data.catch_n.index[-1] - years, self._inputs.years[-1] - years)

    def observations(self) -> Observations:
        table, inputs = series.observed(self._inputs), self._inputs
        logs, last = table.to_numpy().T, inputs.years[-1]

        def predict(draws: Draws, rows: Array) -> tuple[Array, Array]:
            each = [self.keywords_at(x) for x in self.join_theta(draws, rows)]
            variances = np.array([series.errors(x, inputs).diagonal(0, 1, 2).T for x in each])
            return np.array([series.predicted(x, inputs).T for x in each]), np.sqrt(variances)

        def earlier(years: int, hidden: bool = False) -> StateSpaceAge:
            return self._until(min(last - years, self.data.catch_n.index[-1]), last - years, hidden)

        hiding, catches = functools.partial(earlier, 0, hidden=True), tuple(table)[: -len(inputs.q)]
        return Observations(inputs.years, list(table), logs, logs, predict, earlier, hiding, catches)

    def dynamics(self) -> Dynamics:
        inputs = self._inputs
        places = np.r_[0, inputs.sd_survival]  # the recruits' is not used
        return inputs.layout.dynamics(
            survival_sd=lambda draws: draws["sd_survival"][:, places],
            recruitment="resample" if inputs.recruitment == "random_walk" else inputs.recruitment,
        )

    def _one_step_ahead(self, result: Any) -> series.OneStepAhead:
        """Return the residuals at a fit, or at a posterior's median parameters."""
        sample = as_sample(result)
        theta = self.join_theta(sample.draws, np.arange(len(sample)))[:, : len(self.parameters)]
        return series.one_step_ahead(
            self.keywords_at(filled_in(self, sample.quantile(theta, 0.5)[None])[0]), self._inputs
        )

    @property
    def _no_estimate(self) -> str:
        return " ".join(doubts.unidentified(self._inputs, self.priors))

    @functools.cached_property
    def _contradictions(self) -> list[str]:
        if not self.priors or self._no_estimate:
            return []
        return list(doubts.misfits(self._one_step_ahead(mle(self, starts=1, check=False)), self._inputs))

    def traits(self) -> Traits:
        logs = series.observed(self._inputs).to_numpy()
        traits, seen = super().traits(), logs[np.isfinite(logs)]
        return traits._replace(observed=seen, size=len(seen), no_estimate=self._no_estimate, instead="")

    def contradictions(self) -> list[str]:
        return self._contradictions

    def own_residuals(self, result: Any) -> pd.DataFrame:
        return self._one_step_ahead(result).residuals

    def replicate(self, *_: Any) -> NoReturn:
        raise ValueError(
            "StateSpaceAge has no bootstrap. New random walks would give each replicate another stock's "
            "history, and the fitted ones would make the spread too small. Use fit.se, sl.profile or sl.mcmc."
        )

    def footnotes(self) -> list[str]:
        inputs, notes = self._inputs, self._inputs.layout.notes()
        notes.append(f"F has a random walk for each of: {listed(inputs.sharing.labels['F'], 40)}.")
        zeros = {f"the catch {fleet.name}".strip(): fleet.zeros.sum() for fleet in inputs.fleets}
        zeros |= {name: survey.zeros for name, survey in self.data.surveys.items()}
        if left_out := listed(f"{count} in {name}" for name, count in zeros.items() if count):
            notes.append(f"Zeros, which have no logarithm and are left out: {left_out}.")
        if (last := inputs.years[-1]) not in self.data.catch_n.index:
            notes.append(f"{last} has a survey and no catch, so its F is little more than the year before's.")
        return notes
