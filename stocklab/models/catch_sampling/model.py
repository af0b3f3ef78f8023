"""The model that users meet."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, choice, number, positive, whole
from stocklab._jit import Array
from stocklab.errors import DataWarning, warn
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Traits
from stocklab.inference.results.posterior import Posterior
from stocklab.inference.samplers.chains import Sampler
from stocklab.models.catch_sampling import raising, residuals, simulation
from stocklab.models.catch_sampling.layout import Layout
from stocklab.models.catch_sampling.parameters import make_parameters
from stocklab.models.catch_sampling.prediction import CatchAtAge, Cells, catch_labels, expected_catch
from stocklab.models.catch_sampling.sampler import block_chain, named_draws
from stocklab.models.catch_sampling.structure import Structure
from stocklab.models.catch_sampling.tables import Checked, Tables, check_landings, check_tables
from stocklab.models.catch_sampling.unused import unused


class CatchSampling(BaseModel):
    """The catch at age, from port samples and landings: the Norwegian ECA model, version 2.0.

    Three regressions, each with fixed effects and with random effects of region, cell and haul::

        proportion at age a  is proportional to  exp(constant[a] + effects[a])
        ln length = constant + effects + slope g(age + season / seasons) + error
        ln weight = constant + effects + slope ln length + error

    A cell is one combination of the year, season, gear and region, or of those that the tables have. Fixed
    effects sum to zero over their levels, and every effect on age sums to zero over the ages.

    Fit it with `mcmc`. The posterior holds ``catch_at_age``, ``mean_length``, ``mean_weight`` and ``total``
    for all the landings (see `predict`), the parameters, and effects such as ``age_gear``.
    It also holds ``expected_aged`` and ``residual``, which `check_residuals` sets out by age.

    Parameters
    ----------
    fish
        Columns ``haul``, ``age``, ``length_cm``, and ``weight_kg`` or ``weight_g``; an age or a weight may be
        empty. A column ``count`` lets one row stand for several fish. Together, a haul's rows must be a
        random sample of it, though which of them were aged may depend on their length. Mark with True, in a
        column ``stratified``, fish that were picked for their length and are not part of that sample, or are
        counted in its rows already: they tell only of age given length.
    hauls
        A row for each haul or trip: ``haul``, and any of ``year``, ``season`` (or ``quarter``), ``gear`` and
        ``region`` (or ``area``). The term "haul_size" uses the log of ``haul_size``, ``catch_kg`` or
        ``catch_number``, whichever is found first, standardised.
    landings
        The same factors, and ``landed_kg`` or ``landed_t``.
    neighbours
        Columns ``region`` and ``neighbour``, with each pair in both orders. Without it, regions are
        independent.
    ages
        The true ages. By default, from the youngest read to the oldest.
    terms
        Any of "year", "season", "gear", "haul_size", "region" and "cell". The constant and the haul are
        always in. By default, every factor that varies, and the cell if more than one does.
    length_terms, weight_terms
        The terms of those parts, if they differ from `terms`.
    growth
        "nonlinear": g is ln(1 - exp(-gamma age) / 2), scaled to be 0 at the youngest age and 1 at the
        oldest. "log_linear": g is ln(age), which cannot level off, and so gives most stocks far too few old
        fish. The first is the default, unless ``length_constant`` or ``length_slope`` is set without
        ``length_gamma``. `mcmc` warns if the otoliths contradict the curve.
    seasons
        All the seasons, in order. By default, those in the tables, sorted by the numbers in their names.
    interval
        The width of a length class (cm), whose lower limit is ``length_cm``. A column ``interval_cm`` in
        `fish` overrides it.
    age_error
        The chance of each reading (rows) given the true age (columns). With two stocks, it may be a dict
        with keys "certain" and "uncertain", or (true stock, stock as read, "certain" or "uncertain").
    stocks
        Two stocks, each with the chance that a certain and an uncertain otolith of it is classed rightly:
        ``{"coastal": (0.95, 0.7), "oceanic": (0.98, 0.8)}``. The fish then need columns ``stock`` and
        ``certain``.
    rare_ages
        A proportion, such as 0.005, added to every age in the hauls whose fish were all aged. It is taken
        off again in prediction, times the share of such hauls.
    cut
        Whether to fit length given age only to the hauls with some ages, as the original program does. The
        result is then not a true posterior.
    **priors
        A number or a prior for ``age_sd_haul``, ``age_sd_cell``, ``age_sd_region``, ``age_phi`` (how far
        regions follow their neighbours) and ``age_sd_fixed`` (the prior SD of the fixed effects), and the
        same for ``length`` and ``weight``; for ``age_sd_constant``; for ``length_constant``,
        ``length_slope``, ``length_sd_fish`` and the same for ``weight``; and for ``length_gamma`` and
        ``certain_share``. With two stocks, a dict may give each its own. Print the model to see the defaults.
    """

    data: Tables

    def __init__(
        self,
        fish: pd.DataFrame,
        hauls: pd.DataFrame,
        landings: pd.DataFrame,
        neighbours: pd.DataFrame | None = None,
        *,
        ages: Sequence[int] | None = None,
        terms: Sequence[str] | None = None,
        length_terms: Sequence[str] | None = None,
        weight_terms: Sequence[str] | None = None,
        growth: str | None = None,
        seasons: Sequence[Any] | None = None,
        interval: float = 1.0,
        age_error: Any = None,
        stocks: Mapping[str, tuple[float, float]] | None = None,
        rare_ages: float = 0.0,
        cut: bool = False,
        **priors: Any,
    ) -> None:
        data = check_tables(fish, hauls, landings, neighbours)
        own = {"ages": ages, "growth": growth, "interval": interval, "rare_ages": rare_ages, "cut": cut}
        if growth is None:  # a line's own numbers would mean something else on the curve
            line = {"length_constant", "length_slope"} & priors.keys() and "length_gamma" not in priors
            growth = "log_linear" if line else "nonlinear"
        shape: dict[str, Any] = {"terms": terms, "length_terms": length_terms, "weight_terms": weight_terms}
        shape |= {"growth": growth, "seasons": seasons, "age_error": age_error, "stocks": stocks}
        read = range(int(data.fish["age"].min()), int(data.fish["age"].max()) + 1)
        cells, ages = pd.concat([data.hauls, data.landings]), read if ages is None else ages
        self._structure = structure = Structure(cells, data.neighbours, ages, **shape)
        self._interval, self._cut = positive("interval", interval), bool(cut)
        self.declare(data, shape | own | priors, make_parameters(structure, priors))
        rare = number("rare_ages", rare_ages, 0, 0.05)
        self._layout = Layout(structure, data, self.theta_elements, self._interval, rare)
        self._layout.require_samples(data.landings)
        self._otoliths = residuals.Otoliths(self._layout)
        for message in unused(self._layout, rare):
            warn(message, DataWarning)
        labels = {p.group: (structure.stocks,) for p in self.theta_elements if p.name != p.group}
        levels, aged = structure.levels | {"cell": self._layout.cells}, self._otoliths.ages
        for part, term in structure.effects():
            if axes := ((levels[term],) if term in levels else ()) + structure.axes(part):
                labels[f"{part}_{term}"] = axes
        labels |= {"expected_aged": (aged,), "residual": (aged, residuals.CHECKS)}
        catch = catch_labels(structure, data.landings)
        self.labels = labels | dict.fromkeys(("catch_at_age", "mean_length", "mean_weight"), catch)

    def _factors(self, names: Sequence[str]) -> list[str]:
        return [choice("factor", name, tuple(self._structure.factors)) for name in dict.fromkeys(names)]

    def replace(self, **changes: Any) -> Self:
        """Return the same model with other settings or tables: ``model.replace(terms=["gear"])``."""
        tables = Tables(*changes.pop("data", self.data))._asdict()
        return type(self)(**{**tables, **self.given_keywords, **changes})

    def coverage(self, *by: str) -> pd.DataFrame:
        """Return the landings beside the hauls and fish sampled: for each cell, or ``coverage("gear")``."""
        return raising.coverage(self.data, self._factors(by or self._structure.factors))

    def design_based(self, *by: str, replicates: int = 1000, seed: Seed = 0) -> pd.DataFrame:
        """Return the catch at age without the model, by raising the samples to the landings.

        The fish are pooled within each year and each stratum of the factors named, as in
        ``design_based("gear")``. Unaged fish go through the stratum's age-length key, and unweighed ones
        through one length-weight line. The SD and the interval come from resampling whole hauls. Ages are
        taken as read, and stocks are not told apart.
        """
        rng, replicates = np.random.default_rng(seed), whole("replicates", replicates, 2)
        return raising.design_based(self._layout, self._factors(by), replicates, rng)

    def predict(
        self,
        posterior: Posterior,
        landings: pd.DataFrame | None = None,
        *,
        by: str | None = None,
        plus_group: int | None = None,
        lengths: ArrayLike | None = None,
    ) -> CatchAtAge:
        """Return the catch at age in any set of cells, sampled or not, for every draw of a posterior.

        Parameters
        ----------
        posterior
            From `mcmc` on this model.
        landings
            The cells and their landings: by default, the model's. An unsampled cell gets a random effect,
            which is the same in every call, so that the parts of the landings add up to the whole.
        by
            A column of the landings whose levels are kept apart. By default, the year if there are several.
        plus_group
            The age from which all are added together.
        lengths
            The lower limits of length classes (cm), for ``catch_at_length``. The first class also takes all
            shorter fish, and the last all longer ones.
        """
        if not isinstance(posterior, Posterior) or posterior.model is not self:
            raise TypeError("predict needs the posterior of this very model: post = sl.mcmc(model).")
        structure, edges = self._structure, None
        table = self.data.landings if landings is None else check_landings(landings)
        checked = Checked(table, "landings")
        for factor in structure.factors:
            checked.column(factor)
        self._layout.require_samples(table)
        structure.require_seasons(checked)
        if by is not None:
            checked.codes(choice("column of the landings", by, tuple(table.columns)))
        if plus_group is not None:
            plus_group = whole("plus_group", plus_group, structure.ages[1], structure.ages[-1])
        if lengths is not None:
            edges = np.asarray(lengths)
            if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and np.all(np.diff(edges) > 0)):
                raise ValueError("lengths must be two or more lengths from 0 up, in increasing order.")
        cells = Cells(structure, posterior.draws, self._layout.cells)
        found, labels = expected_catch(cells, table, self._layout.adjustment, by, plus_group, edges)
        model = copy.copy(self)
        model.labels = {**self.labels, **labels}
        return CatchAtAge(
            model, found, posterior.weights, posterior.method, {}, posterior.chains, posterior.notes
        )

    def new_data(self, theta: Array, rng: np.random.Generator) -> Tables:
        """Draw new effects, and sample the same hauls for as many fish, with the same things recorded."""
        truth = simulation.draw_effects(self._structure, self.theta_elements, theta, self._layout.cells, rng)
        return self._sampled_from(truth, rng)

    def _sampled_from(self, truth: Cells, rng: np.random.Generator) -> Tables:
        plan = self.data.fish.iloc[np.repeat(np.arange(len(self.data.fish)), self.data.fish["count"])]
        used = ("haul", "age", "length_cm", "interval_cm", "weight_kg", "stratified", "stock")
        plan = plan[[column for column in used if column in plan]].reset_index(drop=True)
        fish = simulation.draw_fish(truth, self.data.hauls, self._layout.haul_size, plan, self._interval, rng)
        known = {column: plan[column].notna() for column in ("age", "weight_kg", "stock") if column in plan}
        return self.data._replace(fish=simulation.recorded(fish, known))

    def own_sampler(self, method: str | None) -> Sampler:
        choice("MCMC method for CatchSampling", method or "blocks", ("blocks",))
        name = "the block sampler" + ", with the cut" * self._cut
        chain = functools.partial(block_chain, self._layout, self._otoliths, self._cut)
        notes = functools.partial(residuals.growth_problems, self._otoliths)
        return Sampler(name, chain, self._finish, notes=notes)

    def _finish(self, rows: Array, rng: np.random.Generator) -> dict[str, Array]:
        theta, found = named_draws(self._layout, self._otoliths, rows, rng)
        draws = self.split_theta(np.where(np.isnan(fixed := self.fixed_theta()), theta, fixed))
        draws |= {name: x.reshape(len(x), *map(len, self.labels.get(name, ()))) for name, x in found.items()}
        cells = Cells(self._structure, draws, self._layout.cells)
        return expected_catch(cells, self.data.landings, self._layout.adjustment)[0] | draws

    def traits(self) -> Traits:
        return Traits(watched=("catch_at_age",))

    def own_residuals(self, result: Any) -> Any:
        return residuals.check(self._otoliths, result)

    def _only_mcmc(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "A CatchSampling model has effects for every haul and age, which are too many for this method. "
            "Fit it with sl.mcmc(model), or use model.design_based() for a quick estimate."
        )

    target = likelihood = derive = evaluate = residuals = _only_mcmc

    def footnotes(self) -> list[str]:
        structure, sampled = self._structure, self.coverage()
        covered = sampled.loc[sampled["hauls"] > 0, "share_of_landings"].sum()
        counts = ", ".join(f"{sampled[name].sum():,} {name}" for name in ("measured", "aged", "weighed"))
        terms = {part: ", ".join(("constant", *chosen, "haul")) for part, chosen in structure.terms.items()}
        return [
            f"{len(self.data.hauls):,} hauls; fish: {counts}. Ages {structure.ages[0]} to "
            f"{structure.ages[-1]}.",
            f"Growth is {'nonlinear' if structure.nonlinear else 'log-linear'}.",
            f"{covered:.0%} of the landings come from cells with a sample.",
            *(f"Terms for {part}: {words}." for part, words in terms.items()),
        ]
