"""Log densities for a model of your own. They keep every constant, and can be differentiated.

Each returns one number: the sum over all the observations. An observation that is NaN is missing, and is
left out. Impossible parameters, such as a negative SD, give minus infinity.
"""

import itertools
import math
from typing import Any

import numpy as np
from scipy import special

from stocklab.inference.recording.arrays import choose, has_symbols, wrapped
from stocklab.inference.recording.graph import Symbol

__all__ = [
    "dirichlet_multinomial",
    "gamma",
    "lognormal",
    "multinomial",
    "multivariate_normal",
    "normal",
    "poisson",
]

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def _array(x: Any) -> Any:
    return wrapped(np.atleast_1d(np.asarray(x, dtype=object if has_symbols(x) else float)))


def _seen(x: Any) -> Any:
    """Return which observations are not missing. One that depends on the parameters never is."""
    if x.dtype != object:
        return ~np.isnan(x)
    for symbol in itertools.islice((item for item in x.flat if type(item) is Symbol), 1):
        symbol.graph.strict = True
    return np.reshape([type(item) is Symbol or item == item for item in x.flat], x.shape).astype(bool)


def _observed(name: str, x: Any, *others: Any) -> list[Any]:
    """Return the observations that are not missing, and what goes with each, as flat arrays."""
    x, *rest = map(_array, (x, *others))
    for other in rest:
        if other.size > 1 and (other.ndim > x.ndim or np.broadcast_shapes(x.shape, other.shape) != x.shape):
            raise ValueError(
                f"{name} was given observations of shape {x.shape}, and parameters of {other.shape}."
            )
    seen = _seen(x)
    beside = (y.ravel() if y.size == 1 else wrapped(np.broadcast_to(y, x.shape)[seen]) for y in rest)
    return [x[seen], *beside]


def _total(terms: Any, impossible: Any) -> Any:
    total = choose(np.any(impossible), -np.inf, np.sum(terms))
    return total[()] if isinstance(total, np.ndarray) else total


def _require(name: str, x: Any, bad: Any, rule: str) -> None:
    if not has_symbols(x) and np.any(bad):
        raise ValueError(
            f"{name} needs observations that are {rule}, not {x[bad][0]:g}. Use NaN for a missing one."
        )


@np.errstate(all="ignore")
def normal(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    """Return the normal log density of `x`."""
    x, mean, sd = _observed("normal", x, mean, sd)
    if len(sd) == 1:  # outside the sum, one SD leaves far less to differentiate
        squares = np.sum((x - mean) ** 2)
        return _total(-squares / (2 * sd[0] ** 2) - len(x) * (np.log(sd[0]) + _LOG_ROOT_2PI), sd <= 0)
    return _total(-0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - _LOG_ROOT_2PI, sd <= 0)


@np.errstate(all="ignore")
def lognormal(x: Any, median: Any, log_sd: Any) -> Any:
    """Return the log density of `x`, whose log is normal about ln(`median`). The 1/x is included."""
    x, median, log_sd = _observed("lognormal", x, median, log_sd)
    _require("lognormal", x, x <= 0, "above 0")
    return _total(normal(np.log(x), np.log(median), log_sd) - np.sum(np.log(x)), median <= 0)


@np.errstate(all="ignore")
def gamma(x: Any, shape: Any, rate: Any) -> Any:
    """Return the gamma log density of `x`, whose mean is `shape` / `rate`."""
    x, shape, rate = _observed("gamma", x, shape, rate)
    _require("gamma", x, x <= 0, "above 0")
    terms = shape * np.log(rate) - special.gammaln(shape) + (shape - 1) * np.log(x) - rate * x
    return _total(terms, np.any(shape <= 0) | np.any(rate <= 0))


@np.errstate(all="ignore")
def poisson(count: Any, mean: Any) -> Any:
    """Return the Poisson log probability of each `count`."""
    count, mean = _observed("poisson", count, mean)
    _require("poisson", count, count < 0, "0 or more")
    return _total(special.xlogy(count, mean) - mean - special.gammaln(count + 1), mean < 0)


def _compositions(name: str, counts: Any, p: Any) -> tuple[Any, Any, Any]:
    """Return the sampled rows of counts, their proportions scaled to sum to 1, and which rows those are."""
    counts, p = np.atleast_2d(np.asarray(counts, dtype=float)), _array(p)
    if p.shape not in (counts.shape, counts.shape[1:]):
        raise ValueError(f"{name} was given counts of shape {counts.shape}, and proportions of {p.shape}.")
    sampled = np.nansum(counts, axis=1) > 0
    if np.isnan(counts[sampled]).any():
        raise ValueError(f"{name} needs a whole row of counts, or none. Enter 0 where no fish were found.")
    _require(name, counts, counts < 0, "0 or more")
    p = p[sampled] if p.ndim == 2 else p[None]
    return counts[sampled], p / p.sum(axis=1, keepdims=True), sampled


def _arrangements(counts: Any) -> float:
    return special.gammaln(counts.sum(axis=1) + 1).sum() - special.gammaln(counts + 1).sum()


@np.errstate(all="ignore")
def multinomial(counts: Any, p: Any) -> Any:
    """Return the multinomial log probability of `counts`, or of a row of them for each year.

    Each row of `p` is scaled to sum to 1. For an effective sample size, scale the counts to sum to that.
    """
    counts, p, _ = _compositions("multinomial", counts, p)
    return _total(_arrangements(counts) + np.sum(special.xlogy(counts, p)), p < 0)


@np.errstate(all="ignore")
def dirichlet_multinomial(counts: Any, p: Any, theta: Any) -> Any:
    """As `multinomial`, with extra spread. The Dirichlet parameters are `theta` times n times `p`.

    The effective sample size is (1 + theta n) / (1 + theta), as in `stocklab.compositions`.
    """
    counts, p, _ = _compositions("dirichlet_multinomial", counts, p)
    n = counts.sum(axis=1)
    alpha, seen = theta * n[:, None] * p, counts > 0
    totals = np.sum(special.gammaln(theta * n) - special.gammaln(n + theta * n))
    parts = np.sum(special.gammaln(counts[seen] + alpha[seen]) - special.gammaln(alpha[seen]))
    return _total(_arrangements(counts) + totals + parts, np.any(p < 0) | (theta <= 0))


def _cholesky(covariance: Any) -> tuple[list[list[Any]], Any]:
    """Return the rows of a lower triangular root, and the square of each element of its diagonal."""
    L: list[list[Any]] = []
    squares = []
    for i, row in enumerate(covariance):
        L.append([])
        for j in range(i):
            L[i].append((row[j] - sum(a * b for a, b in zip(L[i], L[j], strict=False))) / L[j][j])
        squares.append(row[i] - sum(a**2 for a in L[i]))
        L[i].append(np.sqrt(squares[-1]))
    return L, _array(squares)


@np.errstate(all="ignore")
def multivariate_normal(x: Any, mean: Any, covariance: Any) -> Any:
    """Return the multivariate normal log density of a vector `x`, or of a row for each year.

    A row with missing elements has the density of the others.
    """
    x, covariance = _array(x), _array(covariance)
    if covariance.shape != (x.shape[-1],) * 2 or x.ndim > 2:
        raise ValueError(
            f"multivariate_normal was given x of shape {x.shape}, and a covariance of {covariance.shape}."
        )
    if not has_symbols(covariance) and not np.allclose(covariance, covariance.T, equal_nan=True):
        raise ValueError("multivariate_normal needs a symmetric covariance matrix.")
    errors = (x - _array(mean)).reshape(-1, len(covariance))
    seen = _seen(x).reshape(errors.shape)
    total: Any = 0.0
    impossible: Any = False
    for pattern in (pattern for pattern in np.unique(seen, axis=0) if pattern.any()):
        L, squares = _cholesky(covariance[np.ix_(pattern, pattern)])
        z: list[Any] = []
        for row, column in zip(L, errors[(seen == pattern).all(axis=1)][:, pattern].T, strict=True):
            z.append((column - sum(a * b for a, b in zip(row, z, strict=False))) / row[-1])
            total = total - 0.5 * np.sum(z[-1] ** 2) - len(column) * (np.log(row[-1]) + _LOG_ROOT_2PI)
        impossible = np.any(squares <= 0) | impossible
    return _total(total, impossible)
