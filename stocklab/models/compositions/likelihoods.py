"""The composition likelihoods as users call them, with their checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import choice, number, positive
from stocklab._jit import Array
from stocklab.data.ages import age_in
from stocklab.data.series import listed
from stocklab.errors import DataError
from stocklab.models.compositions import kernels


def proportions(observed: Any, predicted: Any, n: Any, needs_n: bool = True) -> tuple[Array, Array, Array]:
    """Check compositions. Return rows of observed and predicted proportions, and each row's sample size."""
    names = observed.index if isinstance(observed, pd.DataFrame) else None
    try:
        if isinstance(observed, pd.DataFrame | pd.Series) and isinstance(predicted, pd.DataFrame | pd.Series):
            predicted = predicted[observed.axes[-1]]
        if names is not None:
            predicted = predicted.loc[names] if isinstance(predicted, pd.DataFrame) else predicted
            n = n[names] if isinstance(n, pd.Series) else n
    except KeyError as error:
        raise DataError(
            f"The predictions or sample sizes do not cover the observed labels: {error}."
        ) from None
    o, p = np.array(observed, dtype=float, ndmin=2), np.array(predicted, dtype=float, ndmin=2)
    if o.ndim != 2 or p.shape not in (o.shape, (1, o.shape[1])):
        raise DataError(f"observed has shape {np.shape(observed)} but predicted has {np.shape(predicted)}.")
    if n is not None and np.size(n) not in (1, len(o)):
        raise DataError(f"n must be one number, or one for each of the {len(o)} compositions.")
    names, totals = np.arange(1, len(o) + 1) if names is None else names, o.sum(axis=1)
    size = np.broadcast_to(totals if n is None else np.asarray(n, dtype=float), len(o))
    kept = ~np.isnan(o).all(axis=1)
    p = np.broadcast_to(p, o.shape)

    def refuse(bad: Array, problem: str) -> None:
        if (bad & kept).any():
            raise DataError(f"Composition {listed(names[bad & kept])} {problem}.")

    counted = (np.isfinite(o) & (o >= 0)).all(axis=1)
    refuse(~counted, "has a negative or missing value; enter 0 where no fish were seen")
    refuse(totals == 0, "has nothing in it; drop it, or make it all NaN")
    proper = (p >= 0).all(axis=1) & (abs(p.sum(axis=1) - 1) < 1e-6)
    refuse(~proper, "has predictions that are not proportions summing to 1")
    refuse(~(np.isfinite(size) & (size > 0)), "needs a sample size n above 0")
    if needs_n and n is None:
        refuse((totals < 1.05) & (o.max(axis=1) < 1), "holds proportions, so give its sample size as n=")
    if not kept.any():
        raise DataError("Every composition is missing.")
    return o[kept] / totals[kept, None], p[kept], size[kept]


def _rows(*arguments: Any, **options: bool) -> Iterator[tuple[Array, Array, float, Array]]:
    o, p, n = proportions(*arguments, **options)
    return zip(o, np.ascontiguousarray(p), n, np.zeros_like(o), strict=True)


def multinomial(observed: Any, predicted: Any, n: Any = None) -> float:
    """Return the multinomial log-likelihood, which treats the sample as `n` independent fish.

    By default `n` is the number of fish counted. Fish caught together are alike, so an effective sample
    size, usually far smaller, should be given.
    """
    rows = _rows(observed, predicted, n)
    return sum(kernels.arrangements(o, n) + kernels.multinomial(o, p, n, g) for o, p, n, g in rows)


def dirichlet_multinomial(observed: Any, predicted: Any, n: Any = None, *, theta: float) -> float:
    """Return the Dirichlet-multinomial log-likelihood, whose extra spread can be estimated.

    The Dirichlet parameters are `theta` times n times the predictions. The effective sample size is
    (1 + theta n) / (1 + theta), so a large `theta` gives the multinomial.
    """
    theta, rows = positive("theta", theta), _rows(observed, predicted, n)
    return sum(
        kernels.arrangements(o, n) + kernels.dirichlet_multinomial(o, p, n, theta, g)[0]
        for o, p, n, g in rows
    )


def robust_normal(observed: Any, predicted: Any, n: Any = None) -> float:
    """Return the robust normal log-likelihood, in which no one age can count for more than about 3 SDs.

    A proportion o among A ages has variance (o (1 - o) + 0.1 / A) / n, and 0.01 is added to its bell curve.
    """
    return sum(kernels.robust_normal(o, p, n, g) for o, p, n, g in _rows(observed, predicted, n))


def lognormal(observed: Any, predicted: Any, *, sigma: float, offset: float = 1e-3) -> float:
    """Return the log-likelihood of log ratios that are normal with SD `sigma`, the same for every age.

    `offset` is added to both proportions, so that a zero has a logarithm. Rare ages are sensitive to it.
    """
    sigma, offset = positive("sigma", sigma), number("offset", offset, low=0)
    rows = list(_rows(observed, predicted, None, needs_n=False))
    if offset == 0 and not all(o.all() for o, *_ in rows):
        raise DataError(
            "An observed proportion is 0, which has no logarithm. Use an offset, or pool rare ages."
        )
    return sum(kernels.lognormal(o, p, sigma, offset, g)[0] for o, p, _, g in rows)


def _places(observed: Any) -> Array:
    """Return each column's place in order of age. Ages held as text are often sorted as 1, 10, 2."""
    labels = pd.DataFrame(observed).columns
    ages = [found[0] for found in map(age_in, labels) if found]
    return np.argsort(np.argsort(ages)) if len(set(ages)) == len(labels) else np.arange(len(labels))


def effective_sample_size(observed: Any, predicted: Any, method: str = "proportions") -> float:
    """Return the number of independent fish a year that would scatter as much as these compositions do.

    Parameters
    ----------
    method
        "proportions" compares every proportion with its prediction, and takes the harmonic mean over the
        years. "mean_age" compares the mean age (taking the ages to be evenly spaced), which also notices
        errors that run together across ages, and needs several years.
    """
    o, p, _ = proportions(observed, predicted, None, needs_n=False)
    if choice("method", method, ("proportions", "mean_age")) == "proportions":
        scatter = np.mean(np.sum((o - p) ** 2, axis=1) / np.sum(p * (1 - p), axis=1))
    elif len(o) < 3:
        raise DataError("The scatter of the mean age needs at least three compositions.")
    else:
        age = _places(observed)
        scatter = np.var((o - p) @ age / np.sqrt(p @ age**2 - (p @ age) ** 2), ddof=1)
    return float(1 / scatter) if scatter else np.inf
