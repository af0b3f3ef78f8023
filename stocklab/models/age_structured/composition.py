"""What the parts that are proportions share: their checks, their likelihoods, and their mean by year."""

from typing import Any, Self

import numpy as np
import pandas as pd

from stocklab._arguments import choice
from stocklab._jit import Array
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.parameters import POSITIVE, Setting, parameter
from stocklab.inference.distributions.priors import LogUniform
from stocklab.models.age_structured.likelihood import DIRICHLET, LOGNORMAL, MULTINOMIAL, OFFSET, ROBUST
from stocklab.models.age_structured.part import WIDE_SD, Part
from stocklab.models.compositions.kernels import arrangements
from stocklab.models.compositions.likelihoods import proportions

_FAMILIES = {
    "multinomial": MULTINOMIAL,
    "dirichlet_multinomial": DIRICHLET,
    "robust_normal": ROBUST,
    "lognormal": LOGNORMAL,
}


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
