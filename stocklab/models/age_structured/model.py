"""The age-structured model as users see it: its settings, and their checks."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from stocklab._arguments import choice, number, whole
from stocklab._jit import Array
from stocklab.data.aged import AgedStock
from stocklab.data.series import listed
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.interfaces import Dynamics, Observations, Traits
from stocklab.inference.definition.parameters import Setting
from stocklab.models.age_structured import penalised, unfished
from stocklab.models.age_structured.aged import stock_parts, stock_settings
from stocklab.models.age_structured.biology import model_ages, read_biology
from stocklab.models.age_structured.defaults import lay_out
from stocklab.models.age_structured.fitting import AgeModel
from stocklab.models.age_structured.layout import LONG, Fleets, read_catches
from stocklab.models.age_structured.part import FISHERY, Composition, Part, Parts
from stocklab.models.age_structured.sampling import sampler
from stocklab.models.age_structured.series import observations
from stocklab.models.age_structured.stock import dynamics
from stocklab.models.forecast.equilibrium import NAMES
from stocklab.models.forecast.plan import chosen_years


class AgeStructured(AgeModel):
    r"""A statistical catch-at-age model of one stock and one fishery, fitted to any mix of `parts`.

    .. math::

        N_{t+1,a+1} &= N_{t,a} e^{-Z_{t,a}}, \qquad Z_{t,a} = M + s_a F_t \\
        C_{t,a} &= \frac{s_a F_t}{Z_{t,a}} N_{t,a} \left(1 - e^{-Z_{t,a}}\right)

    The oldest age is a plus group. Recruits enter at the youngest age, from the spawners of that many years
    before: a Beverton-Holt curve times :math:`e^{\eta_t - \sigma_R^2 / 2}`, with normal deviations
    :math:`\eta_t`. Parameters under which a catch needs an F above 5 have zero likelihood.

    Parameters
    ----------
    data
        A list of parts from `stocklab.parts`, with a ``Catch`` or a ``CatchAtAge`` among them. Or an
        `AgedStock`, which brings its catch at age, its surveys, its biology and its time of spawning. By
        default recruitment and the start are then "free", and selectivity is ``ByAge``, the last two alike.
    weight, maturity, catch_weight
        Each a number, a Series by age, or a year-by-age table. Numbers of fish come out in units of catch
        over weight: thousands, for tonnes and kilograms. For females alone, halve the maturity. The
        weight in the catch is by default that in the stock.
    M
        Natural mortality per year: a number or a prior, or known values by age or by year and age.
    ages
        By default, those of `weight`.
    selectivity
        The fishery's: ``parts.Logistic()`` (the default), ``Dome``, ``ByAge``, a Series by age, or the name
        of a survey whose curve it shares.
    recruitment
        "deviations" around the curve (the default), "deterministic" (on it), or "free" in each year.
    R0, steepness
        Mean unfished recruitment, and the fraction of it that a fifth of the unfished spawners give.
        Defaults: log-uniform over a range scaled to the catch; Beta with mean 0.7 and SD 0.15.
    sigma_r
        The SD of the deviations. Default: 0.6. Only `mcmc` can estimate it.
    deviations_from
        The first year whose recruits have a deviation: by default the model's first. An earlier year gives
        deviations to the older fish that it starts with.
    initial, f_initial
        The first year's numbers are the "equilibrium" under `f_initial` (by default 0, unfished), or are
        "free", which is the default with free recruitment. If neither is given, every method warns when
        the data contradict an unfished start.
    f, R, n_first
        The prior for each free F, each year's free recruits, and each free number in the first year.
        The defaults are log-uniform and wide.
    spawn_time
        When the fish spawn, from 0 (the start of the year, and the default) to 1.
    lag
        The years from spawning to recruitment: by default the youngest age. Give 1 for fish that are
        spawned in the autumn, and called age 0 in the next year.
    zeros
        For an `AgedStock`, what to do with its zeros, as in ``parts.CatchAtAge``.
    biology_years
        The years whose weights, maturity and M are averaged for reference points and projections: a number
        of the last years, such as 5, or a list of years. The average also fills the year after the catch,
        in a table that lacks it. By default the latest year is used alone.

    Notes
    -----
    Here ``biomass`` is **spawning** biomass, the mature fish at the start of each year, and so are
    ``b_final``, ``b_next``, ``b0`` and ``b_msy``. Also by year are ``spawners`` (what is left of it at
    `spawn_time`), ``total_biomass``, ``recruits``, and ``F`` at a selectivity of 1. ``N`` is (year, age),
    and runs a year past the catch. ``selectivity`` is (fleet, age). ``nll_parts`` is each part's share
    of the negative log-likelihood.

    ``f40``, ``f35`` and ``f30`` leave those percentages of the unfished spawners per recruit, ``spr0``,
    and ``b_f40`` is the equilibrium under the first. With ``msy``, ``f_msy`` and ``b_msy``, they use
    the biology of `biology_years`, and no F goes above 5. Free recruitment has no curve, and so no MSY: its
    ``b0`` assumes average recruitment, and its projections resample past recruits whatever the spawners.

    With deviations, `mle` and `mode` give the penalised fit: their normal density is part of the likelihood.
    Each is centred so that a year class about which the data say nothing is of the mean size (Methot and
    Taylor 2011), so the fit's ``nll`` differs a little from `loglik`, which centres all on zero. `bootstrap`
    redraws those centres as well as the observations.
    """

    def __init__(
        self,
        data: Sequence[Part] | Mapping[str, Part] | AgedStock,
        *,
        weight: Any = None,
        maturity: Any = None,
        M: Any = None,
        catch_weight: Any = None,
        ages: Sequence[int] | None = None,
        selectivity: Any = None,
        recruitment: str | None = None,
        R0: Setting = None,
        steepness: Setting = None,
        sigma_r: Setting = None,
        deviations_from: int | None = None,
        initial: str | None = None,
        f_initial: Setting = None,
        f: Setting = None,
        R: Setting = None,
        n_first: Setting = None,
        spawn_time: float | None = None,
        lag: int | None = None,
        zeros: float | str | None = None,
        biology_years: int | Sequence[int] | None = None,
    ) -> None:
        given = {k: x for k, x in locals().items() if k not in ("self", "data", "__class__")}
        self.data = stock_parts(data, zeros) if isinstance(data, AgedStock) else Parts(data)
        recruitment = recruitment or ("deviations" if self.data.stock is None else "free")
        self.recruitment = choice("recruitment", recruitment, ("deviations", "deterministic", "free"))
        stock, has_curve = self.data.stock, recruitment != "free"
        chosen = given if stock is None else stock_settings(stock, given, has_curve)
        initial = chosen["initial"] or ("equilibrium" if has_curve else "free")
        self.free_start = choice("initial state", initial, ("equilibrium", "free")) == "free"
        self.spawn_time = number("spawn_time, as a fraction of the year,", chosen["spawn_time"] or 0, 0, 1)
        self._refuse_unused(chosen)
        self.ages = model_ages(chosen["ages"], chosen["weight"])
        self.lag = whole("lag", self.ages[0] if lag is None else lag, int(self.ages[0]), self.ages[0] + 1)
        self.catch = read_catches(self.data)
        self.years = self.catch.index
        self.keys = {name: part.key(self.ages) for name, part in self.data.items()}
        self.fleets = Fleets(self.data, chosen["selectivity"], self.ages)
        self.biology, mortality = read_biology(chosen, self.ages, self.years)
        if not self.lag and has_curve and (self.spawn_time or self.biology.fecundity[:, 0].any()):
            raise DataError(
                "Recruits of age 0 come from the same year's spawners, so spawn_time and the maturity at "
                "age 0 must both be 0. If they were spawned in the year before, give lag=1."
            )
        if f is not None and self.catch.notna().all():
            warn(
                "f is not used: every catch is exact, and sets its F. Give Catch a cv=, or drop f.",
                DataWarning,
            )
        self.layout = lay_out(self, given, mortality)
        self.declare(self.data, given, self.layout.parameters)
        self._label()

    def _refuse_unused(self, given: Mapping[str, Any]) -> None:
        """Complain of a setting that this form of the model would ignore."""
        free, deviations = self.recruitment == "free", self.recruitment == "deviations"
        for name in (x for x in ("weight", "maturity") if given[x] is None):
            raise TypeError(f"Give {name}: a number, a Series by age, or a table by year and age.")
        for names, used, needs in [
            (("zeros",), self.data.stock is not None, "an AgedStock, since each part has its own"),
            (("R0", "steepness", "lag"), not free, "a spawner-recruit curve, but recruitment is free"),
            (("sigma_r", "deviations_from"), deviations, "recruitment='deviations'"),
            (("R",), free, "recruitment='free'"),
            (("n_first",), self.free_start, "initial='free'"),
            (("f_initial",), not self.free_start, "initial='equilibrium'"),
        ]:
            for name in names:
                if given[name] is not None and not used:
                    raise ValueError(f"{name} needs {needs}. Leave it out, or set {name}=None.")

    def residuals(self, **values: Any) -> pd.DataFrame:
        """Return the log of observed over predicted by year. A composition counts by its mean."""
        series = self.observations()
        found, _ = series.residuals(self.split_theta(self.theta_at(values)[None]))
        return pd.DataFrame(found.T, series.years, series.names)

    @functools.cached_property
    def _start_problems(self) -> list[str]:
        return unfished.contradictions(self)

    @functools.cached_property
    def _scores(self) -> tuple[Array, int]:
        """Every observation, and how many are free to vary: a composition's last is not."""
        scored = np.concatenate([part.scored().to_numpy().ravel() for part in self.data.values()])
        sums = sum(len(part.scored()) for part in self.data.values() if isinstance(part, Composition))
        return scored, int(np.count_nonzero(~np.isnan(scored))) - sums

    def traits(self) -> Traits:
        return Traits(*self._scores, unlisted=LONG, watched=tuple(x for x in LONG if x in self.theta_places))

    def contradictions(self) -> list[str]:
        return self._start_problems

    def own_sampler(self, method: str | None) -> Any:
        return sampler(self) if method in (None, "hmc") else None

    def corrected(self, fit: Any) -> Any:
        return penalised.corrected(self, fit)

    def derive_one(self, theta: Array, name: str) -> dict[str, Array]:
        return self.derive(theta, name in (*NAMES, "depletion"))

    def replicate(self, theta: Array, rng: np.random.Generator, residuals: Array | None) -> Any:
        return penalised.replicate(self, theta, rng)

    def observations(self) -> Observations:
        return observations(self)

    def dynamics(self) -> Dynamics:
        return dynamics(self)

    def peeled(self, years: int) -> Self:
        """Cut off the last years. Surveys that ran a year past the catch still do."""
        last = {True: self.years[-1] - years, False: self.observations().years[-1] - years}
        parts = [p.with_table(p.observed.loc[: last[p.of == FISHERY]]) for p in self.data.values()]
        chosen = self.given_keywords["biology_years"]
        return self.shortened(parts, biology_years=np.array(chosen) - years if np.ndim(chosen) else chosen)

    def heading(self) -> str:
        words = {"deviations": "recruitment deviations"}.get(self.recruitment)
        return f"Age-structured model with {words or f'{self.recruitment} recruitment'}"

    def settings_table(self) -> pd.DataFrame:
        table = super().settings_table()
        for group in set(LONG[1:]) & set(self.theta_places):  # one row for each long array
            names, (labels,) = (
                [self.theta_elements[i].name for i in self.theta_places[group]],
                self.labels[group],
            )
            span = f"{group}[{labels[0]} to {labels[-1]}]" if len(names) > 1 else names[0]
            if group == "deviation":
                table.loc[names[0]] = "normal, with SD sigma_r", ""
            table = table.drop(names[1:]).rename({names[0]: span})
        return table

    def _biology_note(self) -> list[str]:
        if all(np.allclose(table, table[0]) for table in self.biology):
            return []
        if (chosen := self.given_keywords["biology_years"]) is None:
            return ["Reference points use the latest year's biology alone. For a mean, give biology_years=5."]
        years = self.years[chosen_years("biology_years", chosen, self.years)]
        return [f"Reference points and projections use the mean biology of {listed(years)}."]

    def footnotes(self) -> list[str]:
        shared = [f"{name} has the selectivity of {other}." for name, other in self.fleets.shared.items()]
        return [
            f"Ages {self.ages[0]} to {self.ages[-1]}+, years {self.years[0]} to {self.years[-1]}, "
            f"{len(self.priors)} free parameters. Biomass is spawning biomass.",
            f"Data: {'; '.join(map(repr, self.data.values()))}.",
            *shared,
            *self._biology_note(),
        ]
