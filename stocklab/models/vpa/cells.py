"""A stochastic VPA's tables, priors and links, gathered and laid out cohort by cohort for its kernels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from stocklab._display import brief
from stocklab._jit import Array
from stocklab.errors import DataError
from stocklab.inference.definition.parameters import Parameter
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.distributions.priors import LogUniform, Uniform
from stocklab.models.vpa.counting import Cohorts
from stocklab.models.vpa.deterministic import Layout
from stocklab.models.vpa.links import LINK, PART, Links, Lists
from stocklab.models.vpa.starts import Problem

BY_LINK = LogUniform(1e-100, 1e100)  # times the normal density of a link, it is lognormal


class _Where(NamedTuple):
    """Some cells, as an index into a table."""

    year: Array
    age: Array


def _rows(settings: Any) -> Array:
    """Return a row of numbers for each prior, and a flat one for each fixed value."""
    rows = {id(s): s for s in settings}
    rows = {key: (s if isinstance(s, Prior) else Uniform(0, 1e6)).row for key, s in rows.items()}
    return np.array([rows[id(s)] for s in settings])


def _lists(owner: Array, link: Array, owners: int) -> Lists:
    """Return each owner's links, once each."""
    table = sparse.csr_array((np.ones(len(link)), (owner, link)), (owners, link.max(initial=0) + 1))
    return Lists(table.indptr.astype(np.int64), table.indices.astype(np.int64))


def summed(cell: Array, weight: Array, f_before: Any = 0, m_before: Any = 0) -> Array:
    """Return the parts of some links' sums, in the shape of their weights."""
    parts = np.zeros(weight.shape, PART)
    parts["cell"], parts["weight"], parts["f_before"], parts["m_before"] = cell, weight, f_before, m_before
    return parts


class Cells:
    """The cells of a table. An extension sets their tables, and adds parameters and links; then `finish`.

    Attributes
    ----------
    place, last
        By year and age: a cell's place in order of cohort, and whether it is its cohort's last.
    in_order, entry, exit
        Where in a table to find all the cells in that order, each cohort's first cell, and its last.
    f, n, m_prior
        By year and age: the setting of F, of N if it is a cohort's first, and of an M of its own.
    m, m_spread, predator, predation, effort, q
        By year and age, the fields of `Cohorts`.
    parameters, places, labels
        The parameters in the order of a chain's x; each keyword's places there; and any array's labels.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, shape = layout, layout.C.shape
        t, a = np.indices(shape).reshape(2, -1)
        cohort = np.where(a < len(layout.true_ages), t - a, len(layout.years) + t)
        order = np.argsort(cohort, kind="stable")
        self.place = np.argsort(order).reshape(shape)
        self.first = np.r_[np.unique(cohort[order], return_index=True)[1], len(order)]
        self.last = np.isin(self.place, self.first - 1)
        chosen = order, order[self.first[:-1]], order[self.first[1:] - 1]
        self.in_order, self.entry, self.exit = (_Where(t[i], a[i]) for i in chosen)
        entries = zip(layout.years[self.entry.year], layout.ages[self.entry.age], strict=True)
        self.names = [f"the cohort aged {age} in {year}" for year, age in entries]
        self.f, self.n, self.m_prior = (np.empty(shape, object) for _ in range(3))
        self.m, self.m_spread, self.predator, self.effort = layout.M.copy(), *np.zeros((3, *shape))
        self.predation, self.q = np.zeros((2, *shape), np.int64)
        self.parameters, self._shared = [Parameter("", 1.0)], [False]  # x[0] is 0, for a link with no effect
        self.labels: dict[str, tuple[pd.Index, ...]] = {}
        self.places: dict[str, Any] = {}
        self.notes: list[str] = []
        self.kept, self._each, self._parts = ["N", "F", "left"], [np.zeros(0, LINK)], [np.zeros(0, PART)]

    @property
    def loose(self) -> Array:
        """By year and age, whether F has a setting of its own, and not a link."""
        return self.f != BY_LINK

    @property
    def fractional(self) -> bool:
        """Whether the catches are too far from whole numbers of fish to be rounded."""
        catch = self.layout.C * self.layout.stock.units
        return abs(np.round(catch) - catch).sum() > 0.01 * catch.sum()

    def add(self, *parameters: Parameter, labels: pd.Index | None = None, shared: bool = False) -> Array:
        """Add parameters, and return their places in x. A `shared` one is no level, effect or SD."""
        places = len(self.parameters) + np.arange(len(parameters))
        self.parameters += parameters
        self._shared += [shared] * len(parameters)
        if labels is None:
            self.places |= {p.name: k for p, k in zip(parameters, places, strict=True) if p.name}
        else:
            self.places[parameters[0].group], self.labels[parameters[0].group] = places, (labels,)
        return places

    def link(self, where: Array, own: str = "", parts: Array | None = None, **fields: Any) -> None:
        """Add a link for each cell `where` a table by year and age is true. One column is the first age.

        The cell's `own` "F" or "N" then has the link as its prior. The `fields` of `LINK` spread to (year,
        age), and the `parts` of each link's sum are (year, age, part).
        """
        each, cell = np.zeros(np.count_nonzero(where), LINK), self.place[:, : where.shape[1]]
        for name, x in ({"cell": cell if own else -1, "of_f": own == "F", "b": -1} | fields).items():
            each[name] = np.broadcast_to(x, where.shape)[where]
        if own:
            (self.f if own == "F" else self.n)[where.nonzero()] = BY_LINK
        if parts is not None:
            used = parts[where]["weight"] > 0
            each["stop"] = sum(map(len, self._parts)) + used.sum(axis=1).cumsum()
            each["first"] = each["stop"] - used.sum(axis=1)
            self._parts.append(parts[where][used])
        self._each.append(each)

    def finish(self, starts: Sequence[Any], bound: float, tight: bool, **places: Any) -> None:
        """Lay everything out. `starts` has a setting by age, from which a chain draws its terminal F's."""
        layout, cell, own = self.layout, self.in_order, [p.setting for p in self.parameters]
        settings: list[Any] = [*own, *(starts[a] for a in self.exit.age)]
        free = np.array([isinstance(s, Prior) for s in (*own, *self.f[self.exit])])
        free[len(own) :] &= not tight
        shared = free & np.r_[self._shared, np.full(len(self.names), False)]
        links = self._gathered(free)
        tables = ("m", "m_spread", "predator", "predation", "effort", "q")
        data = Cohorts(
            units=layout.stock.units,
            tight=tight,
            counted=not links.each["of_f"].all(),
            priors=_rows(own),
            first=self.first,
            terminal=len(own) + np.arange(len(self.names)),
            catch=self._count(layout.C[cell] * layout.stock.units, bound),
            m_prior=_rows(self.m_prior[cell]),
            f_prior=_rows(self.f[cell]),
            n_prior=_rows(self.n[cell]),
            **{name: getattr(self, name)[cell] for name in tables},
            **places,
        )
        self.problem = Problem(data, links, settings, free, shared, self.names, self.kept)

    def _gathered(self, free: Array) -> Links:
        each, parts = np.concatenate(self._each), np.concatenate(self._parts)
        link, cohort = np.arange(len(each)), np.repeat(np.arange(len(self.names)), np.diff(self.first))
        alone, varied = each["cell"] >= 0, each["covariate"] != 0
        cells = np.r_[each["cell"][alone], parts["cell"]]
        of_cell = np.r_[link[alone], np.repeat(link, each["stop"] - each["first"])]
        effects = np.r_[each["level"], each["effect"][varied]]
        return Links(
            each,
            parts,
            by_cohort=_lists(cohort[cells], of_cell, len(self.names)),
            by_parameter=_lists(np.r_[effects, each["sd"]], np.r_[link, link[varied], link], len(free)),
            effects=np.unique(effects[free[effects]]),
        )

    def _count(self, catch: Array, bound: float) -> Array:
        """Return the catches in fish, which are whole unless they are only estimates."""
        units, whole, estimates = self.layout.stock.units, np.round(catch), "catch" in self.kept
        if self.fractional and not estimates:
            raise DataError(
                f"With units={brief(units)}, the catches are small and not whole numbers of fish. Say how "
                "many fish one unit is, as in units=1000."
            )
        if catch.max() > 1e13:
            raise DataError(f"With units={brief(units)}, a catch is over 10¹³ fish. Check the units.")
        landed = np.add.reduceat(whole, self.first[:-1]) / units
        if landed.max() > bound:
            raise DataError(
                f"n_first allows at most {brief(bound)}, but {self.names[landed.argmax()]} yielded a catch "
                f"of {brief(landed.max())}. Raise the bound, which is in the units of the catch."
            )
        return catch if estimates else whole

    def draws(self, rows: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Split the chains' rows into the parameters, and the fields of the cells as (draw, year, age)."""
        x, cells = np.hsplit(rows, [len(self.problem.free)])
        tables = (field[:, self.place] for field in np.hsplit(cells, len(self.kept)))
        return {name: x[:, k] for name, k in self.places.items()}, dict(zip(self.kept, tables, strict=True))
