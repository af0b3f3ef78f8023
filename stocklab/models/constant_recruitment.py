"""The simplest population: a fixed fraction survives, and a fixed number is born."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from stocklab._arguments import choice, positive
from stocklab._fields import columns, fields
from stocklab._jit import Array, Kernel, kernel, pack
from stocklab.errors import DataError
from stocklab.inference.definition.interfaces import Draws, Uniforms
from stocklab.inference.definition.parameters import POSITIVE, Domain, Setting, parameter
from stocklab.inference.definition.stock import Stock
from stocklab.inference.distributions.priors import LogUniform, Uniform
from stocklab.models.histories import Histories, Population, Start
from stocklab.models.indexed import IndexedModel, PerIndex, per_index
from stocklab.models.observation import indices_loglik
from stocklab.models.observed import Observed


@kernel(inline="always")
def population_path(
    R: float, s: float, deplete: float, catch: Array, counted: Array, floor: float, B: Array
) -> bool:
    """Fill B with the predicted stock, s B + R - C, from `deplete` times the equilibrium R / (1 - s).

    Each step starts from the `counted` stock where there is one (process error), and otherwise from
    the last prediction. With a `floor` of 0, return False if a catch is as large as the stock.
    """
    B[0] = deplete * R / (1 - s)
    for t in range(len(catch)):
        now = B[t] if np.isnan(counted[t]) else counted[t]
        B[t + 1] = max(s * now + R - catch[t], floor)
        if floor == 0 and (catch[t] >= now or B[t + 1] == 0):
            return False
    return True


class _First(NamedTuple):
    """The start of theta. Any further q follows, then each sigma, and then deplete if it is given."""

    R: float
    survival: float
    q: float


_FIRST_Q = _First._fields.index("q")


class _Data(NamedTuple):
    catch: Array
    scored: Array  # the log indices that count
    exact: Array  # the index under process error, and otherwise NaN
    floor: float
    depleted: bool  # whether theta ends with deplete
    integrate: bool


@kernel(inline="always")
def _path(theta: Array, data: Array, B: Array) -> bool:
    x, d = fields(_First, theta), fields(_Data, data)
    deplete = theta[-1] if d.depleted else 1.0
    return population_path(x.R, x.survival, deplete, d.catch, d.exact / x.q, d.floor, B)


@kernel
def _loglik(theta: Array, data: Array) -> float:
    d = fields(_Data, data)
    B, errors = np.empty(len(d.catch) + 1), theta[_FIRST_Q : len(theta) - d.depleted]
    return indices_loglik(d.scored, B, errors, d.integrate) if _path(theta, data, B) else -np.inf


@kernel
def _paths(theta: Array, data: Array) -> Array:
    B = np.zeros((len(theta), len(fields(_Data, data).catch) + 1))
    for k in range(len(theta)):
        _path(theta[k], data, B[k])
    return B


@dataclass(frozen=True)
class _Predicted(Histories):
    """Observation error: each year follows from the last prediction."""

    floor: float
    depleted: bool

    def exact(self) -> Array:
        return np.full(len(self.observed.catch), np.nan)

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        seen = self.observed
        return _loglik, pack(
            *_Data(seen.catch, seen.scored, self.exact(), self.floor, self.depleted, integrate)
        )

    def fitted(self, theta: Array) -> Array:
        return _paths(np.ascontiguousarray(theta), self.likelihood(False)[1])


class _Counted(_Predicted):
    """Process error: each year follows from the last count, which is the index over q."""

    def exact(self) -> Array:
        return np.exp(self.observed.logs[0])

    def derive(self, theta: Array, uniform: Uniforms | None) -> dict[str, Array]:
        counted = np.r_[self.exact(), np.nan] / columns(_First, theta).q[:, None]
        return self.observed.by_year(np.where(np.isnan(counted), self.fitted(theta), counted))

    def simulate(
        self, theta: Array, sd: Array, rng: Generator, residuals: Array | None
    ) -> tuple[Array, Array]:
        (R, s, q), (B, errors) = fields(_First, theta), super().simulate(theta, sd, rng, residuals)
        luck, count = np.exp(errors[0]), self.exact()[0] / q
        B[0] = count if self.observed.unscored[0] and not np.isnan(count) else B[0] * luck[0]
        for t, catch in enumerate(self.observed.catch[:-1]):
            B[t + 1] = max(s * B[t] + R - catch, self.floor) * luck[t + 1]
        if not B.all():
            raise DataError("The simulated stock could not supply the recorded catches.")
        return B, np.zeros_like(errors)


class _RecruitedStock(Stock):
    def __init__(self, draws: Draws, past: list[Array]) -> None:
        super().__init__(draws, past, draws["b0"])

    def step(self, catch: Array, rng: Generator) -> tuple[Array, Array]:
        available = self.draws["survival"] * self.biomass + self.draws["R"]
        taken = np.minimum(catch, available)
        return (available - taken) * self.luck(rng), taken


class _CountedStock(_RecruitedStock):
    error = "sigma"


def _reference_points(theta: Array, b_final: Array) -> dict[str, Array]:
    R, survival, _ = columns(_First, theta)
    return dict(b0=(b0 := R / (1 - survival)), depletion=b_final / b0)


def _freed(most: float) -> dict[str, Any]:
    R = LogUniform(most / 20, 20 * most)
    return dict(R=R, survival=Uniform(0.05, 0.98), deplete=LogUniform(0.02, 1), floor=None)


def _require_plain(observed: Observed) -> None:
    """Refuse an index that is observed at any time but the start of a year with a catch."""
    other = "DelayDifference(data, rho=0), which is much the same model"
    if len(observed.table) > len(observed.catch):
        raise DataError(
            f"Column 'catch' is missing in year {observed.table.index[-1]}, and ConstantRecruitment cannot "
            f"fit an index after the last catch. Enter that catch, drop the row, or use {other}."
        )
    for name in np.array(observed.indices)[observed.timing.any(axis=1)]:
        raise DataError(
            f"ConstantRecruitment compares an index with the stock at the start of the year, so it "
            f"cannot use the column '{name}_timing'. Drop that column, or use {other}."
        )


class ConstantRecruitment(IndexedModel):
    r"""The workshop's first model (Hilborn and Ianelli 1999, sections 1 to 3).

    .. math:: B_{t+1} = s B_t + R - C_t, \qquad B_1 = R / (1 - s), \qquad I_t = q B_t

    Parameters
    ----------
    data
        A table by year with ``catch`` and ``index``, in numbers or in weight.
    R
        The yearly recruitment. Default: uniform from a twentieth to 20 times the largest catch.
    survival
        The fraction s that survives each year. Default: the workshop's 0.7.
    deplete
        The stock in the first year, as a fraction of R / (1 - s). Left out it is 1, and every method warns if
        the data contradict that. Under process error, only a first year that is scored depends on it.
    q, sigma
        Catchability, and the SD of the log error. Left out, they are handled in closed form; but under
        process error q has none, and defaults to 1.
    error
        "observation": the dynamics are exact and the index is noisy. "process": the index is exact, and
        each year is predicted from the one before. A year that follows a missing one is then not scored.
    first_year_at_equilibrium
        Under process error, whether to score the first year too, against the equilibrium.
    floor
        The least value of a prediction, as in the workshop's spreadsheet. With None there is no floor,
        and parameters are impossible unless every catch is below the stock at the start of its year.
    indices
        The columns to fit. Process error allows only one.

    Notes
    -----
    The derived quantities are ``biomass``, ``b_final``, ``b_next``, the unfished equilibrium ``b0``, and
    ``depletion``. Under process error, ``biomass`` is the index over q, and ``b_next`` the median
    prediction. In a projection, a catch that takes the whole stock ends its recruitment too.
    """

    def __init__(
        self,
        data: object,
        *,
        R: Setting = None,
        survival: Setting = None,
        deplete: Setting = None,
        q: PerIndex = None,
        sigma: PerIndex = None,
        error: str = "observation",
        first_year_at_equilibrium: bool = False,
        floor: float | None = 1,
        indices: str | Sequence[str] | None = None,
    ) -> None:
        observed = Observed(data, indices, type(self).__name__, with_cvs=False)
        _require_plain(observed)
        process = choice("kind of error", error, ("observation", "process")) == "process"
        if process:
            observed.unscored = np.r_[not first_year_at_equilibrium, np.isnan(observed.logs[0, :-1])]
            if deplete is not None and not first_year_at_equilibrium and np.isfinite(observed.logs[0, 0]):
                raise ValueError(
                    "Under process error the stock starts from its first index, so deplete has no effect. "
                    "Leave it out, or give first_year_at_equilibrium=True."
                )
            if len(observed.indices) > 1:
                raise DataError("Process error takes the index to be exact, so there can be only one.")
            if np.isnan(observed.scored).all():
                raise DataError("Process error needs an index in at least two years running.")
        scale = observed.largest_catch("R") if R is None else 1.0
        parameters = [
            parameter("R", R, POSITIVE, Uniform(scale / 20, 20 * scale)),
            parameter("survival", survival, Domain(0, 1, closed=(0,)), 0.7),
            *per_index("q", q, observed.indices, 1.0 if process else None),
            *per_index("sigma", sigma, observed.indices),
            *([] if deplete is None else [parameter("deplete", deplete, POSITIVE)]),
        ]
        least = 0.0 if floor is None else positive("floor", floor)
        histories = (_Counted if process else _Predicted)(observed, least, deplete is not None)
        start = Start("deplete", _freed)
        assumed = deplete is None and not observed.unscored[0]
        stock = _CountedStock if process else _RecruitedStock
        population = Population(_reference_points, stock, start if assumed else None)
        given = dict(R=R, survival=survival, q=q, sigma=sigma, error=error, floor=floor, indices=indices)
        given |= dict(deplete=deplete, first_year_at_equilibrium=first_year_at_equilibrium)
        super().__init__(population, histories, parameters, given)

    def heading(self) -> str:
        return f"Constant recruitment with {self.given_keywords['error']} error"

    def footnotes(self) -> list[str]:
        floor = self.given_keywords["floor"]
        return [
            *super().footnotes(),
            f"Predictions are held at or above {floor:g}." if floor else "There is no floor.",
        ]
