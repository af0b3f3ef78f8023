"""Weighted draws of named quantities, and the summaries that can be made from them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import tails
from stocklab._display import Summary, Tabular
from stocklab._jit import Array
from stocklab._origin import Origin
from stocklab.errors import unknown
from stocklab.inference.definition.base import BaseModel, Labels, labelled


class UnknownQuantity(KeyError, ValueError):
    """A name that a result does not hold."""

    def __str__(self) -> str:
        return str(self.args[0])


def spread_evenly(n: int, stream: int) -> Array:
    """Return `n` numbers that cover 0 to 1 more evenly than random ones. Streams are independent."""
    primes = (k for k in itertools.count(2) if all(k % j for j in range(2, math.isqrt(k) + 1)))
    step = math.sqrt(next(itertools.islice(primes, stream, None)))
    return (np.arange(1, n + 1) * step) % 1


def _uniforms(n: int, seed: int, stream: int) -> Array:
    return np.random.default_rng([seed, stream]).random(n)


def random_uniforms(n: int, rng: np.random.Generator) -> Callable[[int], Array]:
    """Return the random counterpart of `spread_evenly`: a function that gives `n` numbers for each stream."""
    return functools.partial(_uniforms, n, int(rng.integers(2**63)))


def weighted_quantile(x: Array, weights: Array, p: ArrayLike) -> Any:
    """Return quantiles of weighted values, with each distinct value at the middle of its own probability.

    Like a mean, they are NaN if any value is.
    """
    order = np.argsort(x)
    order = order[weights[order] > 0]
    x, weights = x[order], weights[order]
    if np.isnan(x[-1]):  # which sorts last, and would pass for the largest
        return np.asarray(p) * np.nan
    first = np.flatnonzero(np.r_[True, x[1:] != x[:-1]])
    mass = np.add.reduceat(weights, first)
    return np.interp(np.asarray(p, dtype=float), (np.cumsum(mass) - mass / 2) / mass.sum(), x[first])


def elements(name: str, values: Array, labels: Labels) -> Iterator[tuple[str, Array]]:
    """Yield each scalar in a quantity, under a name such as ``biomass[1988]``."""
    if values.ndim == 1:
        yield name, values
        return
    axes = labels.get(name) or [range(n) for n in values.shape[1:]]
    for key, column in zip(itertools.product(*axes), values.reshape(len(values), -1).T, strict=True):
        yield f"{name}[{', '.join(map(str, key))}]", column


def find(draws: Mapping[str, Array], labels: Labels, name: str) -> Array:
    """Return a quantity by name, or one element of it."""
    if isinstance(name, str):
        if name in draws:
            return draws[name]
        if (group := name.partition("[")[0]) in draws:
            inside = {key.replace(", ", ","): x for key, x in elements(group, draws[group], labels)}
            if (key := name.replace(", ", ",")) in inside:
                return inside[key]
            raise UnknownQuantity(unknown("element", name, inside))
    raise UnknownQuantity(unknown("parameter or quantity", name, draws))


def scalars(model: BaseModel, draws: Mapping[str, Array], names: tuple[str, ...] = ()) -> dict[str, Array]:
    """Return the scalars in the named quantities; by default, all but fixed parameters and long arrays."""
    fixed = set() if names else {name for name, x in model.parameters.items() if isinstance(x, float)}
    short = model.theta_places.keys() - set(model.traits().unlisted)
    names = names or tuple(n for n in draws if draws[n].ndim == 1 or n in short)
    found = (elements(name, find(draws, model.labels, name), model.labels) for name in names)
    return {name: x for name, x in itertools.chain(*found) if name not in fixed}


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Tabular):
    """Weighted draws of a model's parameters and derived quantities.

    Index it by name for an array with the draw first: ``post["msy"]``, ``post["biomass"]`` or
    ``post["biomass[1980]"]``. The methods take a name, or any array with a value for each draw.

    Attributes
    ----------
    model
        The model that the draws belong to.
    draws
        The arrays, by name.
    weights
        The probability of each draw. They sum to 1, and differ on a grid: never ignore them.
    """

    model: BaseModel
    draws: Mapping[str, Array]
    weights: Array
    _origin: Origin = field(default=Origin(), kw_only=True)

    def __getitem__(self, name: str) -> Array:
        view = find(self.draws, self.model.labels, name).view()
        view.flags.writeable = False
        return view

    def __contains__(self, name: object) -> bool:
        return name in self.draws

    def __iter__(self) -> Iterator[str]:
        return iter(self.draws)

    def __len__(self) -> int:
        return len(self.weights)

    def values(self, what: str | ArrayLike) -> Array:
        """Return the draws of a named quantity, or check that an array has a value for each draw."""
        x = self[what] if isinstance(what, str) else np.asarray(what)
        if x.shape[:1] != (len(self),):
            raise ValueError(f"Expected a value for each of the {len(self):,} draws, not shape {x.shape}.")
        return x

    def scalar(self, what: str | ArrayLike) -> Array:
        """As `values`, for a quantity that must be one number in each draw."""
        if (x := self.values(what)).ndim != 1:
            example = next(elements(what, x, self.model.labels))[0] if isinstance(what, str) else "x[:, 0]"
            raise ValueError(f"This needs one number for each draw. Pick an element, such as {example!r}.")
        return x

    def _labelled(self, value: ArrayLike, what: str | ArrayLike) -> Any:
        name = what if isinstance(what, str) else ""
        return labelled(np.asarray(value), self.model.labels.get(name), name)

    def mean(self, what: str | ArrayLike) -> Any:
        """Return the weighted mean."""
        return self._labelled(np.tensordot(self.weights, self.values(what), axes=1), what)

    def sd(self, what: str | ArrayLike) -> Any:
        """Return the weighted standard deviation."""
        x = self.values(what)
        return self._labelled(np.sqrt(self.mean((x - self.mean(x)) ** 2)), what)

    def quantile(self, what: str | ArrayLike, p: float) -> Any:
        """Return the value below which lies probability `p`."""
        if not np.all((np.asarray(p) >= 0) & (np.asarray(p) <= 1)):
            raise ValueError(f"A quantile needs a probability between 0 and 1, not {p}.")
        found = np.apply_along_axis(weighted_quantile, 0, self.values(what), self.weights, p)
        return self._labelled(found, what) if np.ndim(p) == 0 else found

    def interval(self, what: str | ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """Return the central interval that holds probability `level`."""
        low, high = self.quantile(what, tails(level))  # type: ignore[arg-type]
        return self._labelled(low, what), self._labelled(high, what)

    def probability(self, event: ArrayLike) -> Any:
        """Return the probability of an event, such as ``post["depletion"] < 0.5``."""
        if self.values(event).dtype != bool:
            raise TypeError('An event is a comparison, such as post["depletion"] < 0.5.')
        return self.mean(event)

    def correlation(self, first: str | ArrayLike, second: str | ArrayLike) -> float:
        """Return the weighted correlation of two quantities."""
        x, y = self.scalar(first), self.scalar(second)
        return self.mean((x - self.mean(x)) * (y - self.mean(y))) / (self.sd(x) * self.sd(y))

    def summary(self, *names: str) -> pd.DataFrame:
        """Return the mean, SD, CV and quantiles of each scalar, or of every element of the names given."""
        rows = {}
        for name, x in scalars(self.model, self.draws, names).items():
            mean, sd = self.mean(x), self.sd(x)
            sd = 0.0 if sd < 1e-13 * abs(mean) else sd  # a constant, but for rounding
            quantiles = weighted_quantile(x, self.weights, [0.025, 0.5, 0.975])
            rows[name] = [mean, sd, sd / abs(mean) if mean else np.nan, *quantiles]
        columns = ["mean", "sd", "cv", "2.5%", "50%", "97.5%"]
        return Summary(list(rows.values()), list(rows), columns)

    def by_year(self, name: str) -> tuple[Array, pd.Index]:
        """Return a quantity as (draw, year), with the years. For "depletion" that is its whole history."""
        key = f"{name}_path" if f"{name}_path" in self else "biomass" if name == "depletion" else name
        if (values := self[key]).ndim != 2:
            raise ValueError(f"This needs a quantity with a value for each year, which {name} is not.")
        if (name, key) == ("depletion", "biomass"):
            values = values / self["b0" if "b0" in self else "K"][:, None]
        years = self.model.labels.get(key, [pd.RangeIndex(1, values.shape[1] + 1)])[0]
        return values, years

    def take(self, rows: Array) -> "Sample":
        """Return the draws with these numbers, equally weighted."""
        draws = {name: x[rows] for name, x in self.draws.items()}
        return Sample(self.model, draws, np.full(len(rows), 1 / len(rows)))

    def even_rows(self, n: int) -> Array:
        """Return the numbers of `n` draws, at even steps of probability."""
        return np.searchsorted(np.cumsum(self.weights), (np.arange(n) + 0.5) / n)

    def representative(self, most: int = 4000) -> tuple[Array, Array]:
        """Return the numbers of enough draws for a picture or a check, with their weights."""
        if len(self) <= most:
            return np.arange(len(self)), self.weights
        return self.even_rows(most), np.full(most, 1 / most)

    def to_frame(self, *names: str) -> pd.DataFrame:
        """Return a row for each draw, with a column for each scalar and one for the weight."""
        columns = scalars(self.model, self.draws, names)
        return pd.DataFrame({**columns, "_weight" if "weight" in columns else "weight": self.weights})
