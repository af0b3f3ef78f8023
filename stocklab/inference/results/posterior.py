"""The one result that every Bayesian method returns."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import Seed, whole
from stocklab.inference.results.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Sample):
    """A posterior distribution, held as weighted draws. See `Sample` for its summaries.

    Attributes
    ----------
    method
        How it was computed, in words.
    diagnostics
        What the method measured about its own accuracy.
    chains
        The number of MCMC chains, whose draws follow one another.
    notes
        The diagnostics and any problems, in words.
    """

    method: str = "draws"
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    chains: int = 1
    notes: tuple[str, ...] = ()

    def assign(self, **quantities: ArrayLike) -> Self:
        """Return the posterior with further quantities, each with a value for every draw."""
        if clash := [name for name in quantities if name in self]:
            raise ValueError(f"The posterior already has {', '.join(clash)}. Choose another name.")
        new = {name: np.array(self.values(x), dtype=float) for name, x in quantities.items()}
        return dataclasses.replace(self, draws={**self.draws, **new})

    def resample(self, n: int, seed: Seed = None) -> "Posterior":
        """Return `n` equally weighted draws, each picked with probability equal to its weight."""
        n = whole("n", n)
        picked = self.take(np.random.default_rng(seed).choice(len(self), size=n, p=self.weights))
        method = f"{n:,} draws resampled from {self.method}"
        return Posterior(self.model, picked.draws, picked.weights, method, _origin=self._origin)

    def to_arviz(self, draws: int = 4000, seed: Seed = 0) -> Any:
        """Return the posterior as ArviZ keeps one: an xarray DataTree of (chain, draw, ...) arrays.

        ArviZ has no weights, so a weighted posterior is first resampled to `draws` draws.
        """
        import xarray as xr

        even = self if np.ptp(self.weights) == 0 else self.resample(draws, seed)
        fixed = {name for name, x in self.model.parameters.items() if isinstance(x, float)}
        arrays = {}
        for name in (name for name in even if name not in fixed):
            x = even[name].reshape(even.chains, -1, *even[name].shape[1:])
            axes = self.model.labels.get(name) or [pd.RangeIndex(n) for n in x.shape[2:]]
            coordinates = {"chain": np.arange(len(x)), "draw": np.arange(x.shape[1])}
            coordinates |= {axis.name or f"{name}_dim_{i}": axis.to_numpy() for i, axis in enumerate(axes)}
            arrays[name] = xr.DataArray(x.copy(), coordinates, list(coordinates))
        return xr.DataTree.from_dict({"posterior": xr.Dataset(arrays)})

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = [*self.notes, *self.model.remarks(self)]
        return f"Posterior, from {self.method}", self.summary(), notes
