"""The equations of `LengthBased`, after Hordyk et al. (2016). Each works on many years or draws at once."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stocklab._jit import Array
from stocklab.densities import multinomial

_GROUPS = np.linspace(-2, 2, 13)[:, None]  # each growth type's asymptotic length, in SDs from the mean
_SHARES = np.exp(-(_GROUPS**2) / 2) / np.exp(-(_GROUPS**2) / 2).sum()  # of the recruits
_STRAY = 1e-6  # the least probability of a class, so that one odd fish cannot rule a stock out


def logistic(L: Array, half: Any, most: Any) -> Any:
    """Return a curve that is 0.5 at the length `half` and 0.95 at `most`."""
    return special.expit(np.maximum(np.log(19) * (L - half) / (most - half), -200))  # or its slope overflows


def per_recruit(L: Array, fishing: Any, linf: Any, mk: Any, cv_linf: Any, **_: Any) -> Any:
    """Return the time that a recruit spends in each class, in units of 1/K, as (growth type, class).

    `L` holds the middles of the classes, and `fishing` is F/M in each. The last class has no upper end.
    """
    zk = mk * (1 + fishing)
    to_grow = np.maximum(linf * (1 + cv_linf * _GROUPS) - (L - (L[1] - L[0]) / 2), 1e-100)
    crossing = -np.diff(np.log(to_grow))  # K times the time from one class to the next
    later = np.exp(-np.cumsum(zk[..., :-1] * crossing, axis=-1))
    edge = np.zeros((*later.shape[:-1], 1))
    alive = np.concatenate([edge + 1, later, edge], axis=-1)
    return _SHARES * -np.diff(alive) / zk  # deaths are mortality times the time at risk


def _yearly(*values: Any) -> list[Array]:
    """Give each year a place before the axes of growth type and class."""
    return [np.reshape(np.array([x]), (-1, 1, 1)) for x in values]


def _caught(data: Any, sl50: Any, sl95: Any, fm: Any, lag: Any, **biology: Any) -> Any:
    """Return the share of the catch in each class, as (year, class)."""
    L, (sl50, sl95, fm) = data.index.to_numpy(), _yearly(sl50, sl95, fm)
    N = per_recruit(L, fm * logistic(L - lag / 2, sl50, sl95), **biology)
    catch = N.sum(axis=1) * logistic(L, sl50, sl95)[:, 0]
    return catch / catch.sum(axis=1, keepdims=True) + _STRAY


def eggs_of(L: Array, linf: Any, mk: Any, cv_linf: Any, l50: Any, l95: Any) -> Array:
    """Return each fish's rate of spawning, scaled so that an unfished recruit lays 1 in its life."""
    eggs = logistic(L / (1 + cv_linf * _GROUPS), l50, l95) * L**3  # each type matures at its own size
    return eggs / np.sum(eggs * per_recruit(L, 0 * L, linf, mk, cv_linf), axis=(-2, -1), keepdims=True)


def loglik(data: Any, **p: Any) -> Any:
    if np.any(p["sl95"] <= p["sl50"]) | (p["l95"] <= p["l50"]):
        return -np.inf
    return multinomial(data.to_numpy().T, _caught(data, **p))


def derived(data: Any, sl50: Any, sl95: Any, fm: Any, lag: Any, **biology: Any) -> dict[str, Any]:
    L, (sl50, sl95, fm) = data.index.to_numpy(), _yearly(sl50, sl95, fm)
    N = per_recruit(L, fm * logistic(L - lag, sl50, sl95), **biology)
    spr = np.sum(N * eggs_of(L, **biology), axis=(1, 2))
    if data.ndim == 1:
        return {"spr": spr[0]}
    yearly = pd.Series(np.resize(spr, data.shape[1]), data.columns)
    return {"spr": yearly, **{f"spr[{year}]": x for year, x in yearly.items()}}  # summaries list only scalars


def counts(data: Any, rng: np.random.Generator | None = None, **p: Any) -> Any:
    """Return the expected counts in the form of the data; or, given `rng`, a sample."""
    shares, n = _caught(data, **p), np.atleast_1d(data.sum())
    shares /= shares.sum(axis=1, keepdims=True)
    found = shares * n[:, None] if rng is None else rng.multinomial(n.round().astype(int), shares)
    return 0 * data + found.T.reshape(data.shape)
