"""A VPA whose terminal fishing mortalities are estimated from surveys."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from stocklab._arguments import choice
from stocklab._jit import Array, Kernel, pack
from stocklab.data.aged import AgedStock, Survey, complete_stock, span
from stocklab.data.series import listed
from stocklab.errors import DataError
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Draws, Dynamics, Observations, Traits, Uniforms
from stocklab.inference.definition.parameters import by_label, per_label
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.priors import LogUniform
from stocklab.inference.methods.mle import mle
from stocklab.models.lognormal import lognormal_traits, new_logs
from stocklab.models.vpa.deterministic import Layout
from stocklab.models.vpa.surveys import Series, SurveySeries, peeled
from stocklab.models.vpa.tuning import Tuning, reconstruct, tuned_loglik


class TunedVPA(BaseModel):
    """A VPA tuned to surveys: I = q N exp(-timing Z) exp(e), with e normal with SD sigma.

    Each survey has a q for each age, and one sigma. `mle` tunes it; `profile`, `bootstrap`,
    `retrospective` and `mcmc` work as for any model. The catches and M are taken as exact. The quantities
    are those of a `VPAResult`.

    `hindcast` hides each survey's newest year. A cohort that is then in no survey, as the recruits are, takes
    the mean F of its age in the three years before.

    Parameters
    ----------
    data, M, oldest_f, method, plus_group, fbar_ages
        As for `vpa`.
    surveys
        Each `Survey` by name; by default, the stock's. In the year after the last catch, a survey is
        compared with the survivors, which are taken to die at the last year's rates. A last age such as
        "5+" is compared with the sum over the ages from 5 up, with one q. The surveys become part of the
        data, so ``replace(data=stock)`` fits that stock's own.
    biomass_of
        What an index of biomass weighs: "ssb", "total", or the share of each age that it sees. Give one
        for all such surveys, or a dict by survey. Left out, it is "ssb", with a warning.
    terminal_f
        The last year's F: one setting for all ages, or a dict by age. The default is
        ``LogUniform(0.001, 5)``. The oldest true age takes the mean of the three before it, unless the dict
        names it or `oldest_f` is given.
    q, sigma
        One setting for all, or a dict by survey. By default they are in closed form. One fixed sigma for
        all the surveys gives ordinary least squares.
    """

    data: AgedStock

    def __init__(
        self,
        data: AgedStock | pd.DataFrame,
        *,
        M: Any = None,
        surveys: Mapping[str, Survey] | None = None,
        biomass_of: Any = None,
        terminal_f: Any = None,
        oldest_f: Any = None,
        q: Any = None,
        sigma: Any = None,
        method: str = "exact",
        plus_group: bool | None = None,
        fbar_ages: tuple[int, int] | None = None,
    ) -> None:
        stock = complete_stock(data, M, plus_group=plus_group, surveys=surveys)
        if not stock.surveys:
            raise DataError("There is no survey to tune to. Give surveys={'name': sl.Survey(table, timing)}.")
        self._layout = layout = Layout(stock, fbar_ages)
        pope, oldest = choice("VPA method", method, ("exact", "pope")) == "pope", layout.oldest(oldest_f)

        ages = layout.true_ages
        named = isinstance(terminal_f, Mapping | pd.Series) and ages[-1] in terminal_f
        tuned = ages if named or oldest_f is not None or len(ages) == 1 else ages[:-1]
        # A cohort that was never caught has N = 0 whatever is assumed, and so predicts nothing.
        N, _ = layout.rebuilt(np.full(len(layout.ages), 0.5), oldest_f)
        usable = N > 0
        if any(layout.years[-1] + 1 in s.table.index for s in stock.surveys.values()):
            usable = np.vstack([usable, np.r_[False, usable[-1, :-1]]])
        self._series = series = SurveySeries(layout, usable, biomass_of)
        self.years, self.indices = series.years, list(series.names)
        axes = {"terminal_f": (tuned,), "q": (series.names,), "sigma": (series.surveys,)}
        self.labels = layout.labels | axes
        columns = zip(Series._fields, zip(*series.each, strict=True), strict=True)
        by_series = {name: np.array(column) for name, column in columns if name in Tuning._fields}
        self._tuning = Tuning(len(tuned), layout.plus, pope, False, layout.C, layout.M, oldest, **by_series)

        parameters = per_label("terminal_f", terminal_f, tuned, LogUniform(0.001, 5))
        parameters += series.catchabilities("q", q) + per_label("sigma", sigma, series.surveys)
        oldest_f = None if oldest_f is None else pd.Series(oldest, layout.years)
        keywords = dict(terminal_f=terminal_f, oldest_f=oldest_f, q=q, sigma=sigma, biomass_of=biomass_of)
        keywords |= dict(M=layout.labelled_m(M), method=method, plus_group=plus_group, fbar_ages=fbar_ages)
        self.declare(stock, keywords, parameters)

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return tuned_loglik, pack(*self._tuning._replace(integrate=integrate))

    def _too_short(self) -> Iterator[tuple[str, int, int]]:
        """Yield each survey that could be fitted exactly, with its number of values and of parameters."""
        for i, name in enumerate(self._series.surveys):
            own = [s for s in self._series.each if s.survey == i]
            n, fitted = np.isfinite([s.logs for s in own]).sum(), len(own) + len(self._tuned_by(own))
            if self.parameters[f"sigma[{name}]"] is None and n <= fitted:
                yield name, n, fitted

    def target(self, integrate: bool) -> Target:
        for name, n, fitted in self._too_short():
            raise DataError(
                f"The survey {name!r} has too few values ({n}) to estimate its sigma as well as "
                f"{fitted} other parameters. Give sigma a value, or leave the survey out."
            )
        return super().target(integrate)

    def _free_ages(self) -> set[int]:
        free = self.priors
        return {age for age in self._layout.ages if f"terminal_f[{age}]" in free}

    def _tuned_by(self, series: list[Series]) -> set[int]:
        """Return the ages in the last year that have a free F, and whose cohorts these series have seen."""
        ages, last = list(self._layout.ages), len(self._layout.years) - 1
        seen = ((s, last - t) for s in series for t in np.flatnonzero(np.isfinite(s.logs)).tolist())
        return self._free_ages() & {age + since for s, since in seen for age in ages[s.age : s.oldest + 1]}

    def _untuned_ages(self) -> list[int]:
        return sorted(self._free_ages() - self._tuned_by(self._series.each))

    def traits(self) -> Traits:
        traits = lognormal_traits(self.observations())
        if not (ages := self._untuned_ages()):
            return traits
        reason = (
            f"The cohort aged {listed(ages)} in {self._layout.years[-1]} has not been both caught and "
            f"surveyed, so nothing tunes its F. Fix it, as in terminal_f={{{ages[0]}: 0.1}}."
        )
        return traits._replace(no_estimate=reason)

    def _tables(self, terminal_f: Array) -> tuple[Array, Array, Array]:
        """Return N, F and the log of what each series should see, for rows of terminal F's."""
        data = pack(*self._tuning)
        N, F, seen = map(np.array, zip(*(reconstruct(row.copy(), data) for row in terminal_f), strict=True))
        with np.errstate(divide="ignore"):
            return N, F, np.log(seen)

    def complete(self, theta: Array, uniform: Uniforms | None) -> Array:
        theta, logs, survey = theta.copy(), self._tuning.logs, self._tuning.survey
        q, sigma = self.theta_places["q"], self.theta_places["sigma"]
        _, _, log_seen = self._tables(theta[:, self.theta_places["terminal_f"]])
        z, closed, n = logs - log_seen, np.isnan(theta[0, q]), np.isfinite(logs).sum(axis=1)
        log_q = np.where(closed, np.nanmean(z, axis=2), np.log(theta[:, q]))
        ssq = np.nansum((z - log_q[:, :, None]) ** 2, axis=2)
        for i, place in enumerate(sigma):
            if np.isnan(theta[0, place]):
                own = survey == i
                freedom = (n - closed)[own].sum()
                count = n[own].sum() if uniform is None else special.chdtri(freedom, uniform(place))
                theta[:, place] = np.sqrt(ssq[:, own].sum(axis=1) / count)
        if uniform is not None:
            normal = special.ndtri(np.column_stack([uniform(place) for place in q]))
            log_q += closed * theta[:, sigma][:, survey] / np.sqrt(n) * normal
        theta[:, q] = np.where(closed, np.exp(log_q), theta[:, q])
        return theta

    def derive(self, theta: Array) -> dict[str, Array]:
        N, F, _ = self._tables(theta[:, self.theta_places["terminal_f"]])
        return self._layout.quantities(N, F, self._layout.M)

    def _predict(self, draws: Draws, rows: Array) -> tuple[Array, Array]:
        _, _, log_seen = self._tables(draws["terminal_f"][rows])
        q, sigma = draws["q"][rows], draws["sigma"][rows][:, self._tuning.survey]
        return np.log(q[:, :, None]) + log_seen, sigma[:, :, None]

    def observations(self) -> Observations:
        logs, hiding = self._tuning.logs, self._hiding_last_year
        return Observations(self.years, self.indices, logs, logs, self._predict, self.peeled, hiding)

    def replicate(self, theta: Array, rng: np.random.Generator, residuals: Array | None) -> Self:
        """Swap the observations that the kernel sees. To be quick, the copy's `data` are not rebuilt."""
        other = copy.copy(self)
        other._tuning = self._tuning._replace(logs=new_logs(self, theta, rng, residuals))
        return other

    def new_data(self, theta: Array, rng: np.random.Generator) -> AgedStock:
        surveys = self._series.rebuilt(new_logs(self, theta, rng, None))
        return self.data.replace(surveys=surveys, name="Simulated surveys")

    def dynamics(self) -> Dynamics:
        return self._layout.dynamics()

    def peeled(self, years: int) -> Self:
        return self._cut(self.data, years)

    def _cut(self, stock: AgedStock, years: int) -> Self:
        settings = {key: self.given_keywords[key] for key in ("q", "sigma", "biomass_of")}
        model = self.replace(**peeled(stock, years, settings))
        if short := [name for name, *_ in model._too_short()]:
            model = self.replace(**peeled(stock, years, settings, short))
        return model

    def _hiding_last_year(self) -> Self:
        surveys, last = {}, self._layout.years[-1]
        for name, survey in self.data.surveys.items():
            table = survey.table.copy()
            table.loc[last + (last + 1 in table.index) :] = np.nan
            surveys[name] = replace(survey, table=table)
        model = self._cut(self.data.replace(surveys=surveys), 0)
        if not (ages := model._untuned_ages()):
            return model
        tuned = self.labels["terminal_f"][0]
        given = dict(zip(tuned, by_label(self.given_keywords["terminal_f"], tuned, "age"), strict=True))
        F = mle(model.replace(terminal_f=given | dict.fromkeys(ages, 0.2)), starts=1, check=False)["F"]
        before = F.iloc[-4:-1][ages].mean().clip(lower=0.001)  # which the stand-in 0.2 hardly touches
        return model.replace(terminal_f=given | before.to_dict())

    def heading(self) -> str:
        return "Tuned VPA"

    def footnotes(self) -> list[str]:
        return [f"Catches from {span(self._layout.years)}.", *self._layout.notes(), *self._series.notes]
