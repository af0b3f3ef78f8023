"""What the observation parts share: each compares either amounts or proportions with the model."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from stocklab._arguments import choice, number, positive
from stocklab._jit import Array
from stocklab._origin import remembered
from stocklab.data.aged import AgedStock
from stocklab.data.series import by_year, listed, numeric
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.parameters import NOT_NEGATIVE, POSITIVE, Parameter, Setting, parameter
from stocklab.inference.distributions.priors import LogUniform
from stocklab.models.age_structured.likelihood import (
    AMOUNTS,
    DIRICHLET,
    LOGNORMAL,
    MULTINOMIAL,
    OFFSET,
    ROBUST,
)
from stocklab.models.compositions.kernels import arrangements
from stocklab.models.compositions.likelihoods import proportions

FISHERY = "fishery"
WIDE_SD = LogUniform(0.01, 3)
_NO_LOG = "a value is 0, which has no logarithm. Make it NaN, as with table.replace(0, np.nan)."
_FAMILIES = {
    "multinomial": MULTINOMIAL,
    "dirichlet_multinomial": DIRICHLET,
    "robust_normal": ROBUST,
    "lognormal": LOGNORMAL,
}


def yearly(values: object, name: str) -> pd.DataFrame:
    """Return a Series or dict by year as a checked table of one column."""
    if not isinstance(values, pd.Series | Mapping):
        raise DataError(
            f"{name} must be a Series by year, such as table['catch']; not a {type(values).__name__}."
        )
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    return numeric(by_year(series.to_frame(name)), name).to_frame()


class Part:
    """One source of data.

    Attributes
    ----------
    name
        Its label in results.
    observed
        The data, with a row for each year.
    of
        The fishery, or the survey, that caught the fish.
    """

    name: str
    observed: pd.DataFrame
    of: str = FISHERY
    family, by_weight = AMOUNTS, False
    units: str | None = None
    spread: pd.Series  # each year's known SD, or its sample size
    scatter: Parameter | float = 0.0  # its sigma or its theta
    q: Setting = 1.0
    selectivity: Any = None  # a survey's own

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = remembered(cls.__init__)  # type: ignore[method-assign]

    def __repr__(self) -> str:
        years = self.scored().index
        span = f"{len(years)} years from {years[0]} to {years[-1]}" if len(years) else "taken as exact"
        return f"{self.name} ({span})"

    def refuse(self, bad: pd.Series | pd.DataFrame, problem: str) -> None:
        """Raise a `DataError` that names the `bad` years."""
        if (bad := bad.any(axis=1) if bad.ndim == 2 else bad).any():
            raise DataError(f"{self.name}, year {listed(bad.index[bad])}: {problem}")

    def _each_year(self, given: Any, what: str) -> pd.Series:
        """Return a number, or a Series by year, as a positive value for each year with an observation."""
        years = self.observed.index
        values = pd.Series(given, years) if np.isscalar(given) else yearly(given, what)[what].reindex(years)
        values = pd.to_numeric(values, errors="coerce").astype(float)
        bad = ~values.between(0, np.inf, inclusive="neither") & (self.observed > 0).any(axis=1)
        self.refuse(bad, f"{what} must be a number above 0.")
        return values

    def with_table(self, observed: pd.DataFrame) -> Self:
        """Return a copy with other observations."""
        other = copy.copy(self)
        other.observed = observed
        return other

    def scored(self) -> pd.DataFrame:
        """Return the years that count in the likelihood, as the kernel takes them."""
        return np.log(self.observed.where(self.observed > 0)).dropna(how="all")

    def constant(self) -> float:
        """Return the term of its log-likelihood that no parameter changes."""
        return 0.0

    def key(self, ages: pd.Index) -> Array:
        """Return the share of each age (column) that lands in each bin (row)."""
        return np.ones((1, len(ages)))

    def _binned(self, ages: pd.Index, plus_group: bool | None) -> Array:
        """Return the key from these ages to the table's own, whose last may gather all older fish."""
        own = self.observed.columns
        if outside := [age for age in own if age not in ages]:
            raise DataError(
                f"{self.name} has age {listed(outside)}, but the ages run from {ages[0]} to {ages[-1]}. "
                "Add its older ages into a plus group, drop its younger ones, or extend the model."
            )
        if own[-1] < ages[-1] and plus_group is None:
            raise DataError(
                f"{self.name} stops at age {own[-1]}, and so does not cover the ages up to {ages[-1]}. Say "
                "plus_group=True if its last column includes all older fish, or plus_group=False if not."
            )
        if own[-1] == ages[-1] and plus_group is False:
            raise DataError(
                f"{self.name} has plus_group=False, but its last age, {own[-1]}, is the model's plus group. "
                "Drop that column, or extend the model's ages."
            )
        counted_as = np.minimum(ages, own[-1]) if plus_group else ages
        return np.equal.outer(own.to_numpy(), np.asarray(counted_as)).astype(float)

    def series(self) -> pd.DataFrame:
        """Return the part as yearly series with lognormal errors."""
        names = [self.name if label == self.name else f"{self.name} {label}" for label in self.observed]
        return self.observed.where(self.observed > 0).set_axis(names, axis=1)

    def predicted_series(self, expected: Array, scatter: Array, years: pd.Index) -> tuple[Array, Array]:
        """Return the predictions of those series and their log SDs, as (draw, year, series)."""
        sd = np.hypot(self.spread.reindex(years).to_numpy()[:, None], scatter[:, None, None])
        return expected, np.broadcast_to(sd, expected.shape)

    def simulated(self, expected: Array, scatter: float, rng: np.random.Generator) -> Self:
        """Return the part with new observations, given the prediction for each of its rows."""
        sd = np.hypot(self.spread[self.observed.index].to_numpy()[:, None], scatter)
        new = expected * np.exp(sd * rng.standard_normal(expected.shape))
        return self.with_table(self.observed.mask(self.observed > 0, new))


class Amounts(Part):
    """Weights or numbers, with lognormal errors."""

    def _read(self, table: pd.DataFrame, cv: Any, sigma: Setting, exact: bool = False) -> None:
        self.observed = table
        self.refuse(table < 0, "a value is negative. Use NaN for one that is missing.")
        if table.isna().all(axis=None):
            raise DataError(f"{self.name} has no values. Fill it in, or drop it.")
        cvs = pd.Series(0.0, table.index) if cv is None else self._each_year(cv, "cv")
        self.spread = np.sqrt(np.log1p(cvs**2))
        if sigma is not None or (cv is None and not exact):
            domain = NOT_NEGATIVE if self.spread.max() > 0 else POSITIVE
            self.scatter = parameter(f"sigma[{self.name}]", sigma, domain, WIDE_SD)

    def _fill_zeros(
        self, table: pd.DataFrame, zeros: float | str | None, closed: Any = False
    ) -> pd.DataFrame:
        """Return a table by age with NaN or a small number for each zero, except in `closed` years."""
        found = (table == 0).to_numpy() & ~np.reshape(closed, (-1, 1))
        if zeros is None and found.any():
            cells = [f"{table.index[t]} at age {table.columns[a]}" for t, a in np.argwhere(found)]
            warn(
                f"{self.name} is 0 in {listed(cells, 4)}. A zero has no logarithm, so it is left out, which "
                "makes that age look a little more common. Say zeros='missing' to agree, or give zeros= a "
                "small number to stand for it. If there are many, pool the oldest ages.",
                DataWarning,
            )
        missing = zeros is None or zeros == "missing"
        return table.mask(found, np.nan if missing else positive("zeros, unless it is 'missing',", zeros))


class SurveyPart(Amounts):
    """A part that sees the stock itself, through a catchability and a selectivity of its own."""

    def _define(self, name: str, q: Setting, time: float, selectivity: Any) -> None:
        if name == FISHERY:
            raise ValueError(
                f"The name {FISHERY!r} is taken. For a catch rate, give selectivity={FISHERY!r}."
            )
        self.name = self.of = name
        self.q, self.selectivity = q, selectivity
        self.time = number("time, as a fraction of the year,", time, 0, 1)
        self.refuse(self.observed == 0, _NO_LOG)


class Composition(Part):
    """Proportions, scored by one of the likelihoods in `stocklab.compositions`."""

    middles: Array  # the age or length that each bin stands for

    def _read(self, table: pd.DataFrame, n: Any, likelihood: str, theta: Setting, sigma: Setting) -> None:
        self.observed, self.family = table, _FAMILIES[choice("likelihood", likelihood, tuple(_FAMILIES))]
        options = (("theta", theta, DIRICHLET, LogUniform(0.01, 100)), ("sigma", sigma, LOGNORMAL, WIDE_SD))
        for name, given, family, default in options:
            if family == self.family:
                self.scatter = parameter(f"{name}[{self.name}]", given, POSITIVE, default)
            elif given is not None:
                raise TypeError(f"The {likelihood} likelihood has no {name}.")
        if n is not None and self.family == LOGNORMAL:
            unused = f"{self.name}: the lognormal likelihood does not use n, since sigma sets its weight."
            warn(f"{unused} Leave n out.", DataWarning)
        if table.shape[1] < 2:
            raise DataError(f"{self.name} has one column, but a composition needs at least two.")
        self.spread = table.sum(axis=1) if n is None else self._each_year(n, "n")
        even, size = np.full(table.shape[1], 1 / table.shape[1]), None if n is None else self.spread
        try:
            proportions(table, even, size, needs_n=self.family != LOGNORMAL)
        except DataError as error:
            raise DataError(f"{self.name}: {error}") from None

    def scored(self) -> pd.DataFrame:
        table = self.observed.dropna(how="all")
        return table.div(table.sum(axis=1), axis=0)

    def constant(self) -> float:
        if self.family not in (MULTINOMIAL, DIRICHLET):
            return 0.0
        table = self.scored()
        return sum(map(arrangements, np.array(table, order="C"), self.spread[table.index]))

    def series(self) -> pd.DataFrame:
        """Reduce each composition to its mean age or length, whose misfit shows a pattern across bins."""
        return (self.scored() @ self.middles).to_frame(f"mean of {self.name}")

    def predicted_series(self, expected: Array, scatter: Array, years: pd.Index) -> tuple[Array, Array]:
        x, n, scatter = self.middles, self.spread.reindex(years).to_numpy(), scatter[:, None]
        mean = expected @ x
        gaps = (x - mean[..., None]) ** 2
        if self.family == LOGNORMAL:
            variance = scatter**2 * np.sum((expected + OFFSET) ** 2 * gaps, axis=-1)
        else:
            n = (1 + scatter * n) / (1 + scatter) if self.family == DIRICHLET else n
            variance = np.sum(expected * gaps, axis=-1) / np.where(n > 0, n, np.nan)
        return mean[..., None], (np.sqrt(variance) / mean)[..., None]

    def simulated(self, expected: Array, scatter: float, rng: np.random.Generator) -> Self:
        seen = self.observed.notna().any(axis=1).to_numpy()
        p, n = expected[seen], np.maximum(self.spread[self.observed.index[seen]].to_numpy().round(), 1)
        if self.family == LOGNORMAL:
            new = np.maximum((p + OFFSET) * np.exp(scatter * rng.standard_normal(p.shape)) - OFFSET, 0)
        else:
            if self.family == DIRICHLET:
                p = np.array([rng.dirichlet(alpha) for alpha in scatter * n[:, None] * p + 1e-300])
            new = rng.multinomial(n.astype(int), p)
        table = self.observed.copy()
        table.loc[seen] = new / new.sum(axis=1, keepdims=True)
        return self.with_table(table)


class Parts(dict[str, Part]):
    """A model's data: its parts, by name; and the `stock` that they came from, if any."""

    def __init__(self, given: Iterable[Part] | Mapping[str, Part], stock: AgedStock | None = None) -> None:
        super().__init__()
        self.stock: AgedStock | None = given.stock if isinstance(given, Parts) else stock
        listing = isinstance(given, list | tuple | Mapping)
        parts = list(given.values() if isinstance(given, Mapping) else given) if listing else [given]
        for part in parts:
            if not isinstance(part, Part):
                raise TypeError(
                    "The data must be a list of parts, such as [sl.parts.Catch(catch), sl.parts.Index("
                    f"survey, cv=0.2)], or an sl.AgedStock; but one is a {type(part).__name__}."
                )
            if part.name in self:
                raise DataError(f"Two parts are called {part.name!r}. Give one of them another name=.")
            self[part.name] = part
        if isinstance(given, Mapping) and (other := [key for key in given if key != given[key].name]):
            warn(
                f"The key {listed(other)} is not used. Give a list of parts, each with its name=.",
                DataWarning,
            )

    @property
    def attrs(self) -> dict[str, str]:
        """The units of the catch, if its table had them, for the labels of plots."""
        return next(({"catch_units": part.units} for part in self.values() if part.units), {})
