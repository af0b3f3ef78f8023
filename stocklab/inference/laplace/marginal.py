"""A record with random effects, set up for Laplace's approximation."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from stocklab._jit import Array, pack
from stocklab.errors import LikelihoodError
from stocklab.inference.definition.target import Target
from stocklab.inference.laplace.banded import inverse_in_band
from stocklab.inference.laplace.kernels import (
    FOUND,
    IMPOSSIBLE,
    Peak,
    Problem,
    displaced,
    marginal_gradient,
    resume_from,
    summit,
)
from stocklab.inference.recording.derivatives import laplace_tapes
from stocklab.inference.recording.record import Record
from stocklab.inference.results.sample import spread_evenly

_MOST_BAND = 10_000_000  # elements
_MOST_STARTS = 500


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)


def _banded_order(rows: Array, columns: Array, names: Sequence[str]) -> Array:
    """Number the effects so that those that meet in the Hessian are close.

    Arrays by year do best interleaved. For anything else there is the method of Cuthill and McKee.
    """
    n, arrays = len(names), pd.Series([name.partition("[")[0] for name in names])
    along = (arrays.groupby(arrays).cumcount() + 0.5) / arrays.map(arrays.value_counts())
    pattern = sparse.csr_array((np.ones(2 * len(rows)), (np.r_[rows, columns], np.r_[columns, rows])), (n, n))
    orders = (
        np.argsort(along.to_numpy(), kind="stable"),
        csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.int64),
    )
    return min(orders, key=lambda order: np.abs((rank := np.argsort(order))[rows] - rank[columns]).max())


def _spread(target: Target) -> Iterator[Array]:
    """Yield points from all over the priors."""
    columns = [prior.quantile(spread_evenly(_MOST_STARTS, j)) for j, prior in enumerate(target.priors)]
    yield from np.column_stack(columns)


class Marginal:
    """The likelihood with the random effects integrated out.

    Parameters
    ----------
    record
        Of the joint log density. Its inputs are all the parameters, and then the random effects.
    guess
        Where each search for the random effects' best values begins.
    names
        Of all the inputs, for messages.
    """

    def __init__(self, record: Record, guess: Array, names: Sequence[str]) -> None:
        self.record, self.guess, self.names, self.first = record, guess, names, record.inputs - len(guess)
        if not len(record.steps) and np.isnan(record(np.zeros(record.inputs))):
            raise LikelihoodError(
                "The log-likelihood is NaN whatever the parameters. It comes from the data: leave out the "
                "missing values, as np.nansum and sl.densities do."
            )
        used = set(record.used_by(record.outputs.item()))
        if unused := [names[i] for i in range(self.first, record.inputs) if i not in used]:
            raise LikelihoodError(
                f"The log-likelihood never uses {_some(unused)}, so there is nothing to integrate. Add the "
                "density of every random effect to it, or give sl.Latent a smaller guess."
            )
        tapes = laplace_tapes(record.structure, self.first)
        if len(flat := np.setdiff1d(np.arange(len(guess)), tapes.rows[tapes.rows == tapes.columns])):
            raise LikelihoodError(self._not_curved(flat[0]))
        self.order = _banded_order(tapes.rows, tapes.columns, names[self.first :])
        rows, columns = np.argsort(self.order)[[tapes.rows, tapes.columns]]
        if len(guess) * (width := np.abs(rows - columns).max() + 1) > _MOST_BAND:
            raise LikelihoodError(
                f"The {len(guess):,} random effects are too entangled: their Hessian is a band {width:,} "
                f"wide, and the limit is {_MOST_BAND:,} elements. Make the states random, and not their "
                "yearly errors."
            )
        problem = Problem(
            value=record.data,
            newton=tapes.newton.packed(record.constants),
            weighted=tapes.weighted.packed(record.constants),
            cross=tapes.cross.packed(record.constants),
            order=self.order,
            width=width,
            column=np.minimum(rows, columns),
            below=np.abs(rows - columns),
            guess=guess,
            last=guess,
            height=np.array(-np.inf),
            best=np.array(-np.inf),
            failures=np.array(0),
        )
        self._data = pack(*problem)

    def data(self) -> Array:
        """Return the kernels' data, in a copy that begins from the guess."""
        return self._data.copy()

    def _not_curved(self, effect: int) -> str:
        return (
            "The Hessian of the random effects is not positive definite at "
            f"{self.names[self.first + effect]}: the log-likelihood has no peak there. Check that it "
            "includes that effect's own density, with the right sign, and that no other effect can stand in "
            "for it."
        )

    def explain(self, theta: Array, where: str) -> str:
        """Say why there is no approximation at these parameters."""
        peak = self.summit(theta)
        if peak.outcome == IMPOSSIBLE and np.isnan(self.record(peak.x)):
            behind = [self.names[i] for i in self.record.behind_nan(peak.x)]
            cause = f"from {_some(behind)}" if behind else "from the data"
            return (
                f"The log-likelihood is NaN at the start, {where}. It comes {cause}. Look for the log or "
                "square root of a negative number, or give sl.Latent a better guess."
            )
        effects = _some(list(dict.fromkeys(name.partition("[")[0] for name in self.names[self.first :])))
        if peak.outcome == IMPOSSIBLE:
            return (
                f"The likelihood is zero at the guess for {effects}, with {where}. Give a guess that is "
                "possible."
            )
        if peak.culprit >= 0:
            return f"{self._not_curved(peak.culprit)} That was with {where}."
        return (
            f"No best value of {effects} was found with {where}. Is there a kink, such as max, at its peak?"
        )

    def is_impossible(self, theta: Array) -> bool:
        """Whether the user's function itself rules these parameters out, at the guess."""
        return self.record(np.r_[theta, self.guess]) == -np.inf

    def started(self, target: Target) -> Target:
        """Give a target its gradient, and a start at which the approximation exists.

        That is the priors' medians, if they will do. The next search for û begins from the one found there.
        """
        medians = np.array([prior.quantile(0.5) for prior in target.priors])
        thetas = map(target.expand, itertools.chain([medians], _spread(target)))
        possible = (theta for theta in thetas if np.isfinite(self.record(np.r_[theta, self.guess])))
        for theta in itertools.islice(possible, 20):
            if (peak := self.summit(theta)).outcome == FOUND:
                resume_from(peak, target.data)
                return replace(target, gradient=marginal_gradient, start=theta, costly=True)
        raise LikelihoodError(self.explain(target.expand(medians), target.describe(medians)))

    def summit(self, theta: Array) -> Peak:
        """Search for û from the guess."""
        return summit(np.ascontiguousarray(theta), self._data)

    def moved(self, peak: Peak, steps: Array) -> Array:
        """Return theta and û, moved by each row of `steps`, in standard units."""
        return np.array([displaced(self._data, peak, z) for z in steps])

    def effects(self, thetas: Array, rng: np.random.Generator | None = None) -> Array:
        """Follow each row by û, or by a draw from the normal about it; or by NaN if there is none."""
        data, found = self.data(), np.full((len(thetas), self.record.inputs), np.nan)
        found[:, : self.first] = thetas
        for row in found:
            if (peak := summit(row[: self.first].copy(), data)).outcome == FOUND:
                resume_from(peak, data)
                row[:] = peak.x if rng is None else displaced(data, peak, rng.standard_normal(len(peak.L)))
        return found

    def sds(self, peak: Peak) -> Array:
        """Return the SD of each random effect, given the parameters."""
        return np.sqrt(inverse_in_band(peak.L)[:, peak.L.shape[1] - 1])[np.argsort(self.order)]
