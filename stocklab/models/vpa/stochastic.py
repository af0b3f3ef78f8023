"""The stochastic VPA of Virtala, Kuikka and Arjas (1998), with the extensions that they discuss."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from stocklab._arguments import Seed, choice
from stocklab._display import brief
from stocklab._jit import Array
from stocklab.data.aged import AgedStock, Survey, complete_stock, line_up, span
from stocklab.data.series import listed
from stocklab.errors import DataWarning, warn
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Draws, Dynamics, Traits
from stocklab.inference.definition.parameters import Setting, middle, per_label
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.samplers.chains import Sampler
from stocklab.models.spawner_recruit import CURVES
from stocklab.models.vpa import extensions, notes
from stocklab.models.vpa.cells import Cells
from stocklab.models.vpa.cohorts import caught
from stocklab.models.vpa.deterministic import Layout
from stocklab.models.vpa.exact import exact_chain
from stocklab.models.vpa.notes import PAPER_F
from stocklab.models.vpa.paper import paper_chain
from stocklab.models.vpa.surveys import peeled

_BY_SURVEY = "survey_q", "sigma", "biomass_of"
_NOT_EXACT = (
    "The paper's step 1 is not a symmetric proposal, so these draws are not from the stated posterior."
)


class StochasticVPA(BaseModel):
    """Cohorts in which each fish survives a year, dies or is caught by chance. Fit it with `mcmc`.

    The three fates are multinomial, with the probabilities of the catch equation. The defaults are the
    priors of Virtala, Kuikka and Arjas (1998). The quantities are those of a `VPAResult`, with ``N`` and
    ``F`` as (draw, year, age). Each year of a plus group is treated as a cohort seen once.

    ``mcmc(model)`` is exact. ``mcmc(model, method="paper")`` is the paper's own sampler, which is not.

    Parameters
    ----------
    data, plus_group, fbar_ages
        As for `vpa`.
    M
        As for `vpa`; or a prior, for one M shared by all years and ages. Catches alone say nothing about it,
        but the priors `f` and `n_first` move it.
    m_by_cell
        Give each year and age its own M, ``M_at_age``, drawn independently from `M`: a prior, or a dict of
        priors by age.
    predator, predation
        A predator's biomass by year, and a dict by age of the M that one unit of it adds. `M` is the rest.
    terminal_f
        F in each cohort's last cell: one setting, or a dict by age. The default is the paper's,
        Gamma(mean=0.2, cv=0.25). With surveys it is vague, as in `TunedVPA`, and the oldest true age and a
        plus group are lognormal about the mean F of the three ages before.
    f, n_first
        The priors of every other F, and of each cohort's first N in the units of the catch. The defaults are
        Gamma(mean=1, cv=1), and uniform up to 20 times the largest N of an ordinary VPA. With effort,
        selectivity, surveys or recruitment, both are log-uniform: in cohorts that are tied together, flat
        priors multiply into a strong pull.
    units
        The number of fish in one unit of catch. By default the stock's or the table's, or else 1.
    effort, q, sigma_f
        Effort by year, for ln F = ln(q effort) + a normal error with SD `sigma_f`, and a `q` for each age.
        That replaces `terminal_f` and `f`, except where the effort is missing or the catch is zero.
        ``sigma_f=0`` is the paper's F = q effort, which real catches never follow.
    selectivity
        In place of effort: ln F = ln(selectivity f_year) + that error. Give a number or prior for a
        fully fished age and the oldest true age, as in ``{4: 1, 8: 1}``; the rest are estimated. `terminal_f`
        is then the setting of the last year's ``f_year``, which the catches hardly show, and `f` of the rest.
    surveys, biomass_of, survey_q, sigma
        Each `Survey` by name, such as ``stock.surveys``, with the likelihood and settings of `TunedVPA`.
        Only the years of the catch are fitted. ``surveys={}`` says that a stock's surveys are not wanted.
    recruitment, recruit_a, recruit_b, sigma_r
        In place of `n_first`, recruits are lognormal about the "constant" `recruit_a`, or about a "ricker" or
        "beverton_holt" curve, as in `SpawnerRecruit`. They are spawned as many years before as their age,
        and not by fish of age 0.
    environment, environment_effect
        A series by the year in which the recruits appear. Each SD above its mean multiplies them by the
        effect. A forecast does not know its future.
    concentration
        Makes the probabilities of the three fates Dirichlet in each cell. The smaller, the more they vary.
    sigma_catch
        The SD of lognormal errors in the reported catches, which gives the quantity ``true_catch``.
        A reported zero is taken as true.
    """

    data: AgedStock

    def __init__(
        self,
        data: AgedStock | pd.DataFrame,
        *,
        M: Any = None,
        terminal_f: Any = None,
        f: Prior | None = None,
        n_first: Prior | None = None,
        units: float | None = None,
        m_by_cell: bool = False,
        predator: Any = None,
        predation: Any = None,
        effort: Any = None,
        q: Any = None,
        selectivity: Any = None,
        sigma_f: Setting = None,
        surveys: Mapping[str, Survey] | None = None,
        biomass_of: Any = None,
        survey_q: Any = None,
        sigma: Any = None,
        recruitment: str | None = None,
        recruit_a: Setting = None,
        recruit_b: Setting = None,
        sigma_r: Setting = None,
        environment: Any = None,
        environment_effect: Setting = None,
        concentration: Setting = None,
        sigma_catch: Setting = 0,
        plus_group: bool | None = None,
        fbar_ages: tuple[int, int] | None = None,
    ) -> None:
        given = {key: x for key, x in locals().items() if key not in ("self", "data")}
        notes.refuse_clashes(given)
        stock = complete_stock(data, plus_group=plus_group, units=units, surveys=surveys)
        stock, m_settings = extensions.natural_mortality(stock, M, m_by_cell)
        for name in ("effort", "predator", "environment"):
            if given[name] is not None:
                given[name] = extensions.yearly(name, given[name], stock.catch_n)
        self._layout = layout = Layout(stock, fbar_ages)
        self._cells = cells = Cells(layout)
        places = extensions.chance(cells, given, m_settings)
        if predator is not None:
            extensions.predator(cells, given)

        starts = per_label("terminal_f", terminal_f, layout.ages, PAPER_F)
        N, self._rough_f = layout.rebuilt(np.array([middle(p.setting) for p in starts]))
        recruits = recruitment is not None or environment is not None
        tied = bool(effort is not None or selectivity is not None or surveys or recruits)
        terminal, earlier, first = extensions.own_priors(cells, given, N, tied)
        if effort is not None:
            extensions.effort(cells, given)
        if selectivity is not None:
            extensions.selectivity(cells, given, earlier.setting, terminal[-1].setting)
        if surveys:
            extensions.surveys(cells, given, N)
            extensions.oldest_f(cells, terminal)
        if recruits:
            extensions.recruitment(cells, given, N)

        if not isinstance(terminal_f, Mapping | pd.Series):
            terminal = [dataclasses.replace(terminal[0], name="terminal_f")]
        others = [p for p in cells.parameters if p.group not in ("", "M", "f_year")]
        given["M"] = layout.labelled_m(M)
        self.declare(stock, given, [*m_settings, *terminal, earlier, first, *others])
        cells.finish([p.setting for p in starts], self.priors["n_first"].high, sigma_f == 0, **places)
        self.labels = layout.labels | cells.labels
        self.labels |= dict.fromkeys(("M_at_age", "true_catch"), (layout.years, layout.ages))
        self._extended = m_by_cell or any(p.name for p in cells.parameters)
        for problem in notes.about_inputs(given, cells):
            warn(problem, DataWarning)

    def replace(self, **changes: Any) -> Self:
        """Return the same model with other settings or other data. It keeps its `surveys` setting."""
        if isinstance(stock := changes.get("data"), AgedStock) and "surveys" not in changes:
            for problem in notes.overridden(stock.surveys, self.given_keywords["surveys"] or {}):
                warn(problem, DataWarning)
        return super().replace(**changes)

    def simulate(self, seed: Seed = None, *, N: Any, F: Any) -> AgedStock:  # type: ignore[override]
        """Return the stock with new catches, from the paper's model without extensions.

        `N` and `F` are tables by year and age, such as ``post.mean("N")``. Each cohort starts from its first
        N, and its fish then meet their fates by chance.
        """
        if self._extended:
            raise ValueError("simulate needs the paper's model: a known M, and no extension.")
        stock, cells, rng = self.data, self._cells, np.random.default_rng(seed)
        start, rate = (line_up(x, stock.catch_n, name).to_numpy() for name, x in {"N": N, "F": F}.items())
        catch, alive, firsts = np.zeros(start.shape), 0, set(cells.first)
        for k, cell in enumerate(zip(*cells.in_order, strict=True)):
            alive = round(start[cell] * stock.units) if k in firsts else alive
            survive = np.exp(-rate[cell] - self._layout.M[cell])
            fished = min(caught(rate[cell], self._layout.M[cell]), 1 - survive)
            alive, catch[cell], _ = rng.multinomial(alive, [survive, fished, 1 - survive - fished])
        return stock.replace(catch_n=pd.DataFrame(catch / stock.units, *stock.catch_n.axes))

    def own_sampler(self, method: str | None) -> Sampler:
        problem = self._cells.problem
        if choice("sampler for a StochasticVPA", method or "exact", ("exact", "paper")) == "exact":
            chain = functools.partial(exact_chain, problem)
            return Sampler("the exact cohort sampler", chain, self._finish, notes=self._doubts)
        if self._extended or not problem.free[problem.data.terminal].all():
            raise ValueError(
                "The paper's sampler needs the paper's model: a known M, a prior for terminal_f, and no "
                "extension. Leave out method=."
            )
        chain = functools.partial(paper_chain, problem)
        name = "the sampler of Virtala et al. (1998), which is not exact"
        return Sampler(name, chain, self._finish, notes=lambda post: [_NOT_EXACT, *self._doubts(post)])

    def _finish(self, rows: Array, rng: np.random.Generator) -> dict[str, Array]:
        (found, tables), units = self._cells.draws(rows), self.data.units
        if "M" in tables:
            found["M_at_age"] = tables["M"]
        if "catch" in tables:
            found["true_catch"] = tables["catch"] / units
        N, survivors = tables["N"] / units, tables["left"][:, -1] / units
        return found | self._layout.quantities(N, tables["F"], self._m(found), survivors)

    def _m(self, draws: Draws) -> Array:
        """Return M, in a shape that spreads to (draw, year, age)."""
        if "M_at_age" in draws:
            return draws["M_at_age"]
        return draws["M"][:, None, None] if "M" in draws else self._layout.M

    def _doubts(self, post: Any) -> list[str]:
        bound = self.priors["n_first"].high
        unchosen = self.given_keywords["n_first"] is None or self.given_keywords["effort"] is not None
        problems = list(notes.pressed_bound(post, self._cells, bound)) if unchosen else []
        problems += notes.zero_last_catches(self._layout, self._cells)
        problems += notes.drifting_level(post, self._cells)
        if self._cells.problem.data.tight:
            problems += notes.straying_catches(post, self._layout)
        for problem in problems:
            warn(problem)
        return [self._units_note(), *problems]

    def _units_note(self) -> str:
        return f"The model takes one unit of catch to be {brief(self.data.units)} fish (units=)."

    def contradictions(self) -> Iterable[str]:
        settings = *self._cells.f[self._cells.last], *(p.setting for p in self._cells.parameters)
        by_default = any(s is PAPER_F for s in settings)
        return notes.unlike_the_past(self._layout, self._rough_f) if by_default else ()

    def traits(self) -> Traits:
        return Traits(instead="To check the fit to surveys, use sl.TunedVPA.", watched=("N", "F"))

    def dynamics(self) -> Dynamics:
        curve = self.given_keywords["recruitment"]
        return self._layout.dynamics(M=self._m, recruitment=curve if curve in CURVES else "resample")

    def peeled(self, years: int) -> Self:
        earlier = peeled(self.data, years, {key: self.given_keywords[key] for key in _BY_SURVEY})
        surveys = earlier["data"].surveys if self.given_keywords["surveys"] else {}
        return self.replace(**earlier | ({} if surveys else dict.fromkeys(_BY_SURVEY)), surveys=surveys)

    def _only_mcmc(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "A StochasticVPA has an N and an F for every cell, which only sl.mcmc can handle (in a "
            "retrospective, method=sl.mcmc). For anything else, use sl.TunedVPA."
        )

    likelihood = theta_at = join_theta = _only_mcmc

    def heading(self) -> str:
        return "Stochastic VPA"

    def footnotes(self) -> list[str]:
        cells, priors = self._cells, self.priors
        found = [f"Catches from {span(self._layout.years)}, in {len(cells.names)} cohorts."]
        found += [self._units_note(), *self._layout.notes(), *cells.notes]
        if self.data.surveys and not self.given_keywords["surveys"]:
            found.append(f"Not used: {listed(self.data.surveys)}. To fit them, give surveys=stock.surveys.")
        if "M" in priors or any(name.startswith("predation") for name in priors):
            found.append(
                "The priors f and n_first move a shared M. Change them before you believe its posterior."
            )
        return found
