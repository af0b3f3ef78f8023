"""Keywords that hold many numbers: a prior on each element, random effects, or fixed values."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import whole
from stocklab._jit import Array
from stocklab.inference.distributions.prior import Prior

Axes = tuple[pd.Index, ...]
MOST_EFFECTS = 50_000


def element_names(name: str, axes: Axes) -> list[str]:
    """Return a name for each element of an array, such as ``N[1980, 3]``."""
    return [f"{name}[{', '.join(map(str, key))}]" for key in itertools.product(*axes)] if axes else [name]


def axes_of(values: Any) -> Axes:
    """Return the labels of a Series or a DataFrame; those of an array count from 0."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return tuple(values.axes)
    return tuple(pd.RangeIndex(n) for n in np.shape(values))


def _check_labels(kind: str, axes: Axes) -> None:
    for axis in axes:
        if not len(axis) or axis.has_duplicates:
            twice = f"the label {axis[axis.duplicated()][0]!r} twice" if len(axis) else "no elements"
            raise ValueError(f"sl.{kind} has {twice}. It needs a different label for each element.")


class Each:
    """An array of parameters, with the same prior on each element.

    Parameters
    ----------
    prior
        Such as ``sl.Uniform(-5, 2)``. Or a dict with a prior, or a number that fixes it, for each label.
    labels, *more
        The number of elements, which are then labelled from 0; or a label for each, such as the ages.
        Give a second for a table.

    Examples
    --------
    >>> log_q = sl.Each(sl.Uniform(-9, 0), [1, 2, 3])  # later: fit["log_q"], or fit["log_q[3]"]
    """

    def __init__(
        self, prior: Prior | Mapping[Any, Any], labels: int | Sequence[Any], *more: int | Sequence[Any]
    ) -> None:
        if not isinstance(prior, Prior | Mapping):
            raise TypeError(
                f"sl.Each needs a prior first, as in sl.Each(sl.Uniform(0, 1), 5); not {prior!r}. To fix an "
                "array, give the array itself."
            )
        self.prior = prior
        self.axes = tuple(
            pd.RangeIndex(whole("The size of sl.Each", x)) if isinstance(x, numbers.Real) else pd.Index(x)
            for x in (labels, *more)
        )
        _check_labels("Each", self.axes)
        keys = list(itertools.product(*self.axes) if more else self.axes[0])
        self.settings = [prior.get(key) if isinstance(prior, Mapping) else prior for key in keys]
        for key in (key for key, setting in zip(keys, self.settings, strict=True) if setting is None):
            raise ValueError(f"sl.Each has no prior or number for the label {key!r}.")

    def __repr__(self) -> str:
        each = self.prior.name if isinstance(self.prior, Prior) else "with its own setting"
        return f"{' x '.join(str(len(axis)) for axis in self.axes)} elements, each {each}"


class Latent:
    """Random effects: unknowns whose own density is part of the log-likelihood.

    `mle`, `profile`, `bootstrap`, `grid` and `sir` integrate them out by Laplace's approximation, and `mcmc`
    samples them exactly. They have no bounds, so use the log of anything positive.

    Parameters
    ----------
    guess
        An array, Series or DataFrame. It gives their shape, their labels, and a place to start. It can be
        rough, but the likelihood must not be zero there.

    Examples
    --------
    >>> log_B = sl.Latent(pd.Series(np.log(1000), index=years))  # later: fit["log_B"], fit.se("log_B")
    """

    def __init__(self, guess: Any) -> None:
        try:
            self.guess: Array = np.array(guess, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                f"sl.Latent needs an array of numbers as a guess, such as np.zeros(30); not {guess!r:.60}."
            ) from None
        self.axes = axes_of(guess)
        _check_labels("Latent", self.axes)

    def __repr__(self) -> str:
        return f"{' x '.join(map(str, self.guess.shape)) or 1} random effects"


def fixed_array(name: str, given: Any) -> Array:
    """Return the values that fix an array of parameters. NaN is allowed, as in data."""
    try:
        values = np.array(given)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "fiub":
        raise TypeError(
            f"{name} must be an array of numbers, which fixes it. To free every element, give "
            "sl.Each(prior, labels); and put anything else in data=."
        )
    values.flags.writeable = False
    return values


def shaped(name: str, given: Any, axes: Axes) -> Array:
    """Return an array's values in the model's order. A table is lined up by its labels."""
    shape = tuple(map(len, axes))
    if isinstance(given, Mapping | pd.Series | pd.DataFrame):
        table = pd.Series(given) if isinstance(given, Mapping) else given
        if list(map(set, table.axes)) != list(map(set, axes)):
            first = axes[0][0]
            raise ValueError(f"The labels given for {name} are not the model's, which begin with {first}.")
        given = table.loc[axes if len(axes) > 1 else axes[0]]
    if np.shape(given) not in ((), shape):
        raise ValueError(f"{name} has the shape {shape}, but was given {np.shape(given)}.")
    return np.broadcast_to(np.asarray(given, dtype=float), shape)


def shortened(given: Any, years: int, length: int) -> Any:
    """Drop the last `years` of an array that runs over the `length` years of the data, or about so many.

    Its years are the axis called "year"; or else the first, if that has no name.
    """
    axes = given.axes if isinstance(given, Each | Latent) else axes_of(given)
    yearly = [k for k, axis in enumerate(axes) if str(axis.name).lower() == "year"]
    if not yearly and not (axes and axes[0].name is None and abs(len(axes[0]) - length) <= 1):
        return given
    k = yearly[0] if yearly else 0
    cut, kept = (slice(None),) * k + (slice(-years),), (*axes[:k], axes[k][:-years], *axes[k + 1 :])
    if isinstance(given, Each):
        return Each(given.prior, *kept)
    if isinstance(given, Latent):
        other = Latent(given.guess[cut])
        other.axes = kept
        return other
    return given.iloc[cut] if isinstance(given, pd.Series | pd.DataFrame) else np.asarray(given)[cut]
