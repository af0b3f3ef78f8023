"""The size of a closed population, from the marked fish in later samples."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stocklab._arguments import choice
from stocklab._fields import fields
from stocklab._jit import Array, Kernel, kernel, pack
from stocklab.data.series import listed, unused_columns
from stocklab.errors import DataError
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Traits
from stocklab.inference.definition.parameters import POSITIVE, Setting, parameter
from stocklab.inference.distributions.priors import LogUniform

_COLUMNS = ("marked", "caught", "recaptured")
_LIKELIHOODS = ("binomial", "hypergeometric", "poisson")
_BINOMIAL, _HYPERGEOMETRIC, _POISSON = range(3)
_NO_RECAPTURES = (
    "There are no recaptures, so the likelihood rises for ever with N and has no maximum. The data still "
    "give a lower limit. sl.profile(model, 'N').interval() gives a rough one, which is on the high side, "
    "since its chi-square rule needs several recaptures."
)


class _Data(NamedTuple):
    kind: int
    marked: Array
    caught: Array
    recaptured: Array


@kernel
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _loglik(theta: Array, data: Array) -> float:
    (N,), (kind, marked, caught, recaptured), total = theta, fields(_Data, data), 0.0
    for M, n, m in zip(marked, caught, recaptured):  # noqa: B905 (numba has no strict)
        if (M + n - m if kind == _HYPERGEOMETRIC else M) > N:
            return -np.inf
        if kind == _BINOMIAL:
            hits, misses = m * np.log(M / N) if m else 0, (n - m) * np.log1p(-M / N) if n > m else 0
            total += _log_choose(n, m) + hits + misses
        elif kind == _HYPERGEOMETRIC:  # written as a product, which keeps its digits however large N is
            total += _log_choose(n, m)
            for i in range(int(n)):
                total += np.log((M - i if i < m else N - M - (i - m)) / (N - i))
        else:
            total += (m * np.log(n * M / N) if m else 0) - n * M / N - math.lgamma(m + 1)
    return total


def _counts(data: Any) -> pd.DataFrame:
    """Check the samples, and return them with a row for each."""
    if missing := [c for c in _COLUMNS if not isinstance(data, Mapping | pd.DataFrame) or c not in data]:
        raise DataError(f"Mark-recapture data need {', '.join(_COLUMNS)}; {missing[0]!r} is missing.")
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(data[c], dtype=float)) for c in _COLUMNS))
        table = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
    except (TypeError, ValueError):
        raise DataError("marked, caught and recaptured must be numbers, or lists of one length.") from None
    for i, (M, n, m) in enumerate(table.to_numpy(), 1):
        where = f"In sample {i} (marked {M:g}, caught {n:g}, recaptured {m:g})"
        if not all(x >= 0 and x.is_integer() for x in (M, n, m)):
            raise DataError(f"{where}, each count must be a whole number, 0 or more.")
        if m > M or m > n:
            more = "marked fish at large" if m > M else "fish caught"
            raise DataError(f"{where}, there are more recaptures than {more}. Check the order of the counts.")
    if not (table["marked"] * table["caught"]).any():
        raise DataError("No fish were caught while marked ones were at large, so the data say nothing.")
    return table.astype(int).set_axis(pd.RangeIndex(1, len(table) + 1, name="sample"))


class MarkRecapture(BaseModel):
    """A closed population of N fish, of which the marked ones are as likely to be caught as any other.

    Parameters
    ----------
    data
        A table with a row for each sample and the three columns below; or give them as keywords.
    marked, caught, recaptured
        The marked fish at large just before the sample, the fish in it, and the marked ones among those.
    N
        The population's size. Default: log-uniform from the fewest fish that the data allow to
        1000 times the sum of marked times caught.
    likelihood
        "binomial" (sampling with replacement), "hypergeometric" (without), or "poisson" (few marks),
        whose maximum is the `schnabel` estimate.

    Examples
    --------
    >>> sl.mle(sl.MarkRecapture(marked=200, caught=150, recaptured=12))["N"]
    """

    def __init__(
        self,
        data: object = None,
        *,
        marked: ArrayLike | None = None,
        caught: ArrayLike | None = None,
        recaptured: ArrayLike | None = None,
        N: Setting = None,
        likelihood: str = "binomial",
    ) -> None:
        given = {c: x for c, x in zip(_COLUMNS, (marked, caught, recaptured), strict=True) if x is not None}
        table = _counts(given if data is None else dict(data) | given if given else data)  # type: ignore[call-overload]
        self._kind = _LIKELIHOODS.index(choice("likelihood", likelihood, _LIKELIHOODS))
        M, n, m = table.to_numpy(dtype=float).T
        default = LogUniform(np.max(M + n - m if self._kind == _HYPERGEOMETRIC else M), 1000 * np.sum(M * n))
        self.labels, self._unused = {}, unused_columns(data, _COLUMNS, "MarkRecapture")
        self.declare(table, dict(N=N, likelihood=likelihood), [parameter("N", N, POSITIVE, default)])

    @property
    def schnabel(self) -> float:
        """Schnabel's estimate, which for one sample is Petersen's. It is infinite with no recaptures."""
        M, n, m = self.data.to_numpy(dtype=float).T
        return float(np.sum(M * n) / m.sum()) if m.any() else math.inf

    def heading(self) -> str:
        return f"Mark-recapture with a {_LIKELIHOODS[self._kind]} likelihood"

    def footnotes(self) -> list[str]:
        return [f"Not used: {listed(self._unused)}."] if self._unused else []

    def traits(self) -> Traits:
        recaptured = self.data["recaptured"].to_numpy()
        return Traits(observed=recaptured, no_estimate="" if recaptured.any() else _NO_RECAPTURES)

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return _loglik, pack(*_Data(self._kind, *self.data.to_numpy().T))

    def new_data(self, theta: Array, rng: np.random.Generator) -> pd.DataFrame:
        (M, n, _), (N,), replaced = self.data.to_numpy().T, theta, self._kind != _HYPERGEOMETRIC
        if np.max(M if replaced else np.maximum(M, n)) > N:
            raise ValueError(f"N = {N:g} is fewer fish than were marked or caught.")
        m = rng.binomial(n, M / N) if replaced else rng.hypergeometric(M, round(N) - M, n)
        return self.data.assign(recaptured=np.minimum(m, M))
