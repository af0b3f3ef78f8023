"""Recruits against spawners: the Ricker and Beverton-Holt curves."""

import copy
import math
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from stocklab._arguments import choice
from stocklab._fields import columns, fields
from stocklab._jit import Array, Kernel, kernel, pack
from stocklab.data.series import by_year, listed, numeric, refuse, unused_columns
from stocklab.errors import DataError
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Draws, Observations, Traits, Uniforms
from stocklab.inference.definition.parameters import NOT_NEGATIVE, POSITIVE, Setting, parameter
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.priors import LogUniform, Uniform
from stocklab.models.lognormal import lognormal_traits, new_logs, simulated_table
from stocklab.models.observation import indices_loglik, q_and_sigma

CURVES = {"ricker": "Ricker", "beverton_holt": "Beverton-Holt"}


class _Theta(NamedTuple):
    a: float
    b: float
    sigma: float


class _Data(NamedTuple):
    S: Array
    log_R: Array
    ricker: bool
    integrate: bool


@kernel
def _loglik(theta: Array, data: Array) -> float:
    S, log_R, ricker, integrate = fields(_Data, data)
    a, b, sigma = fields(_Theta, theta)
    # ln(R / S) = ln a - b S for Ricker, and ln a - ln(1 + b S) for Beverton-Holt: a acts like a catchability.
    z = log_R - np.log(S) + (b * S if ricker else np.log1p(b * S))
    return indices_loglik(z, np.ones(len(S)), np.array([a, sigma]), integrate)


class SpawnerRecruit(BaseModel):
    r"""A spawner-recruit curve, with lognormal error in the recruits and none in the spawners.

    .. math:: \text{Ricker: } R = a S e^{-b S}, \qquad \text{Beverton-Holt: } R = \frac{a S}{1 + b S}

    Parameters
    ----------
    data
        A table by brood year with ``spawners`` and ``recruits``. A year that lacks either is left out.
    curve
        "ricker" or "beverton_holt".
    a
        The slope at the origin. Default: log-uniform from a tenth of the least ratio of recruits to
        spawners to 100 times the greatest.
    b
        The strength of density dependence. By default, b times the most spawners is uniform from 0.001
        to 50 (Ricker), or log-uniform from 0.001 to 1000 (Beverton-Holt).
    sigma
        The SD of the log error. Left out, it is handled in closed form.

    Notes
    -----
    The derived quantities are ``msy``, the largest surplus of recruits over spawners, and ``s_msy``, the
    spawners that give it. They use the median curve, are 0 if ``a`` is below 1, and make sense only where
    recruits and spawners are counted alike, as for salmon.
    """

    def __init__(
        self,
        data: object,
        *,
        curve: str = "ricker",
        a: Setting = None,
        b: Setting = None,
        sigma: Setting = None,
    ) -> None:
        self.curve_name, self._ricker = CURVES[choice("curve", curve, tuple(CURVES))], curve == "ricker"
        table = by_year(data)
        for column in ("spawners", "recruits"):
            table[column] = numeric(table, column)
            cure = "Its logarithm is taken, so it must be above 0. Use NaN for a missing value."
            refuse(table, column, table[column] <= 0, "is zero or negative", cure)
        self._unused = unused_columns(data, ("spawners", "recruits"), "SpawnerRecruit")
        self._left_out, table = len(table), table[["spawners", "recruits"]].dropna()
        self._left_out -= len(table)
        if table.empty:
            raise DataError("No year has both spawners and recruits.")
        self.years, self.indices, self.labels = table.index, ["recruits"], {}
        self._S = table["spawners"].to_numpy(copy=True)
        self._logs = np.log(table[["recruits"]].to_numpy().T)
        ratio, most = table["recruits"] / table["spawners"], self._S.max()
        default_b = Uniform(1e-3 / most, 50 / most) if self._ricker else LogUniform(1e-3 / most, 1e3 / most)
        parameters = [
            parameter("a", a, POSITIVE, LogUniform(ratio.min() / 10, 100 * ratio.max())),
            parameter("b", b, NOT_NEGATIVE, default_b),
            parameter("sigma", sigma, POSITIVE),
        ]
        self.declare(table, dict(curve=curve, a=a, b=b, sigma=sigma), parameters)

    def recruits(self, spawners: ArrayLike, a: Any, b: Any) -> Any:
        """Return the median recruitment from a number of spawners."""
        S = np.asarray(spawners, dtype=float)
        return a * S * np.exp(-b * S) if self._ricker else a * S / (1 + b * S)

    def heading(self) -> str:
        return f"{self.curve_name} spawner-recruit curve"

    def footnotes(self) -> list[str]:
        notes = [f"Fitted to {len(self.years)} years; {self._left_out} incomplete years were left out."]
        return notes + [f"Not used: {listed(self._unused)}."] * bool(self._unused)

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return _loglik, pack(*_Data(self._S, self._logs, self._ricker, integrate))

    def target(self, integrate: bool) -> Target:
        if self.parameters["sigma"] is None and len(self._S) <= len(self.priors):
            raise DataError(
                f"There are too few observations ({len(self._S)}) to estimate sigma as well as the curve. "
                "Give sigma a value or a prior, or add data."
            )
        return super().target(integrate)

    def _log_recruits(self, a: Array, b: Array) -> Array:
        """Return the log of the curve at each year's spawners, as (row, year)."""
        bS = b[:, None] * self._S
        return np.log(a[:, None] * self._S) - (bS if self._ricker else np.log1p(bS))

    def complete(self, theta: Array, uniform: Uniforms | None) -> Array:
        a, b, sigma = columns(_Theta, theta)
        uniforms = None if uniform is None else (uniform(*self.theta_places["sigma"]),) * 2
        _, sigma = q_and_sigma(
            self._logs[0], np.exp(self._log_recruits(a, b)), np.ones(len(a)), sigma, uniforms
        )
        return np.column_stack([a, b, sigma])

    def derive(self, theta: Array) -> dict[str, Array]:
        a, b, _ = columns(_Theta, theta)
        a = np.maximum(a, 1)
        bS = 1 - special.lambertw(math.e / a).real if self._ricker else np.sqrt(a) - 1  # where the slope is 1
        surplus = a * np.exp(-bS) - 1 if self._ricker else bS
        with np.errstate(divide="ignore", invalid="ignore"):
            s_msy = np.where(a > 1, bS / b, 0)
        return {"s_msy": s_msy, "msy": s_msy * surplus}

    def _observing(self, logs: Array) -> Self:
        """Swap the recruits that the kernel sees. To be quick, the copy's `data` are not rebuilt."""
        other = copy.copy(self)
        other._logs = logs
        return other

    def observations(self) -> Observations:
        def predict(draws: Draws, rows: Array) -> tuple[Array, Array]:
            expected = self._log_recruits(draws["a"][rows], draws["b"][rows])
            return expected[:, None], draws["sigma"][rows, None, None]

        def hiding_last_year() -> BaseModel:
            return self._observing(np.c_[self._logs[:, :-1], np.nan])  # the prediction needs its spawners

        logs = self._logs
        return Observations(self.years, self.indices, logs, logs, predict, self.peeled, hiding_last_year)

    def peeled(self, years: int) -> Self:
        return self.replace(data=self.data.iloc[:-years])

    def new_data(self, theta: Array, rng: Generator) -> pd.DataFrame:
        return simulated_table(self.data, self.indices, new_logs(self, theta, rng, None))

    def replicate(self, theta: Array, rng: Generator, residuals: Array | None) -> Self:
        return self._observing(new_logs(self, theta, rng, residuals))

    def traits(self) -> Traits:
        return lognormal_traits(self.observations())
