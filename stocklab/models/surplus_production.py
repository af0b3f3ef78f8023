"""Biomass dynamics: the Schaefer, Fox and Pella-Tomlinson models."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stocklab._arguments import choice
from stocklab._fields import columns, fields
from stocklab._jit import Array, Kernel, kernel, pack
from stocklab.inference.definition.interfaces import Draws
from stocklab.inference.definition.parameters import POSITIVE, Domain, Setting, middle, parameter
from stocklab.inference.definition.stock import Stock
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.priors import LogUniform
from stocklab.models.histories import Population, Start
from stocklab.models.indexed import IndexedModel, PerIndex
from stocklab.models.observation import indices_loglik, many_indices_loglik
from stocklab.models.observed import Observed
from stocklab.models.state_space.dynamics import PRODUCTION, Production
from stocklab.models.state_space.process import Exact, OnBiomass, with_errors

_SHAPES = {"schaefer": 1.0, "fox": 0.0}


@kernel(inline="always")
def production(B: float, r: float, K: float, p: float) -> float:
    """Return the surplus production (r/p) B (1 - (B/K)^p) in a year, in the units of B."""
    if p == 1:  # Schaefer
        return B * (r - r / K * B)
    if p == 0:  # Fox, the limit as p goes to 0
        return r * B * np.log(K / B)
    return -r / p * B * np.expm1(p * np.log(B / K))


@kernel(inline="always")
def biomass_path(r: float, K: float, deplete: float, p: float, catch: Array, B: Array) -> bool:
    """Fill B with the biomass at the start of each year. Return False if the catches wipe it out."""
    B[0] = now = deplete * K
    for t in range(len(catch)):
        now = now - catch[t] + production(now, r, K, p)
        if not now > 0:
            return False
        B[t + 1] = now
    return True


class PlainData(NamedTuple):
    """The data of the `Plain` kernels."""

    catch: Array
    log_index: Array
    integrate: bool


@kernel
def _loglik(theta: Array, data: Array) -> float:
    catch, log_index, integrate = fields(PlainData, data)
    x, B = fields(Production, theta), np.empty(len(catch) + 1)
    if not biomass_path(x.r, x.K, x.deplete, x.p, catch, B):
        return -np.inf
    return indices_loglik(log_index, B, theta[len(x) :], integrate)


@kernel
def _paths(theta: Array, catch: Array, dead: float) -> Array:
    """Return `biomass_path` as (year, point) for columns of `theta`, with `dead` after a collapse."""
    x: Any = fields(Production, theta)
    r, K, p = x.r, x.K, x.p
    B, now = np.empty((len(catch) + 1, len(r))), x.deplete * K
    B[0], schaefer = now, np.all(p == 1)
    for t in range(len(catch)):
        taken, after = catch[t], B[t + 1]
        if schaefer:  # with p known, the processor can step several stocks in one instruction
            for k in range(len(r)):
                now[k] = max(now[k] - taken + production(now[k], r[k], K[k], 1.0), 0.0)
        else:
            for k in range(len(r)):
                now[k] = max(now[k] - taken + production(now[k], r[k], K[k], p[k]), 0.0) if now[k] else 0.0
        for k in range(len(r)):
            after[k] = now[k] if now[k] > 0 else dead
    return B


def _batch(theta: Array, data: Array) -> Array:
    """Return `_loglik` for columns of `theta`. NumPy takes many logarithms faster than numba takes one."""
    catch, log_index, integrate = fields(PlainData, data)
    B = _paths(theta, catch, 1e-300)
    out = np.where(B[-1] > 1e-300, 0, -np.inf)
    log_B = np.log(B[:-1], out=B[:-1])
    many_indices_loglik(log_index, log_B, theta[len(Production._fields) :], integrate, out)
    return out


class Plain(Exact):
    """The faster kernels above, for indices that have no CVs and no timings."""

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return _loglik, pack(*PlainData(self.observed.steps, self.observed.logs, integrate))

    def adapted(self, target: Target) -> Target:
        return dataclasses.replace(target, batch=_batch)

    def fitted(self, theta: Array) -> Array:
        return _paths(np.ascontiguousarray(theta.T), self.observed.steps, 0.0).T


@kernel
def _grown(B: Array, r: Array, K: Array, p: Array) -> Array:
    out = np.zeros(len(B))
    for k in range(len(B)):
        if B[k] > 0:
            out[k] = max(B[k] + production(B[k], r[k], K[k], p[k]), 0.0)
    return out


class _ProductionStock(Stock):
    def __init__(self, draws: Draws, past: list[Array]) -> None:
        super().__init__(draws, past, draws["K"])

    def step(self, catch: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        available = _grown(*(np.array(x) for x in (self.biomass, *map(self.draws.get, ("r", "K", "shape")))))
        taken = np.minimum(catch, available)
        return (available - taken) * self.luck(rng), taken


def _reference_points(theta: Array, b_final: Array) -> dict[str, Array]:
    r, K, _, p = columns(Production, theta)
    b_msy = K * np.exp(-np.divide(np.log1p(p), p, out=np.ones_like(p), where=p != 0))
    f_msy = r / (1 + p)
    return dict(depletion=b_final / K, msy=f_msy * b_msy, b_msy=b_msy, f_msy=f_msy)


def _freed(shape: float, most: float) -> dict[str, Any]:
    return dict(shape=shape, deplete=LogUniform(0.02, 1))


def stock_after(theta: Array, catches: Array, draws: Draws) -> Stock:
    """Return the stock without process error, for rows of `theta` that each have their own catches."""
    B = np.zeros((len(theta), catches.shape[1] + 1))
    for row, taken, path in zip(theta, catches, B, strict=True):
        biomass_path(*fields(Production, row), taken, path)
    return _ProductionStock({**draws, **_reference_points(theta, B[:, -2])}, list(B.T))


class SurplusProduction(IndexedModel):
    r"""A biomass dynamics model, fitted to one or several abundance indices.

    .. math::

        B_{t+1} &= B_t + \frac{r}{p} B_t \left(1 - (B_t / K)^p\right) - C_t \\
        I_t &= q B_t e^{\varepsilon_t}, \quad \varepsilon_t \sim N(0, \sigma^2)

    Parameters under which the recorded catches wipe out the stock have zero likelihood. For each
    parameter, a number fixes it and a prior frees it.

    Parameters
    ----------
    data
        A table by year with ``catch`` and ``index``. Biomass comes out in the units of the catch. An index
        may have yearly CVs, a timing within the year, and a value after the last catch: see
        `DelayDifference`.
    shape
        "schaefer" (p = 1), "fox" (the limit p = 0), or a Pella-Tomlinson p above -1.
    r
        The intrinsic rate of increase, per year. Default: log-uniform from 0.01 to 2.
    K
        The unfished biomass. Default: log-uniform from 1 to 100 times the largest catch.
    deplete
        The biomass in the first year, as a fraction of K. Left out it is 1, and every method warns if the
        data clearly contradict that. No warning is no proof: a stock that only declines hides its start.
    q, sigma
        Catchability, and the SD of the log observation error. Left out, they are handled in closed form.
        With several indices each has its own: give one setting for all, or a dict by column.
    sigma_process
        The SD of the log process error, which multiplies each year's biomass, the first included (Meyer and
        Millar 1999). With 0, the dynamics are deterministic. Otherwise q and sigma have no closed form: see
        `DelayDifference` for their defaults, and for how each method then works.
    indices
        The columns to fit. By default, those whose names start with "index".

    Notes
    -----
    The derived quantities are ``biomass`` at the start of each year, its last value ``b_final``,
    ``b_next`` after the last catch, ``depletion`` (``b_final`` / K), ``msy``, ``b_msy``, and the harvest
    rate ``f_msy`` (``msy`` / ``b_msy``). The reference points are those of the dynamics without error.
    """

    def __init__(
        self,
        data: object,
        *,
        shape: str | Setting = "schaefer",
        r: Setting = None,
        K: Setting = None,
        deplete: Setting = None,
        q: PerIndex = None,
        sigma: PerIndex = None,
        sigma_process: Setting = 0,
        indices: str | Sequence[str] | None = None,
    ) -> None:
        observed = Observed(data, indices, type(self).__name__)
        p = _SHAPES[choice("shape", shape.lower(), tuple(_SHAPES))] if isinstance(shape, str) else shape
        scale = observed.largest_catch("K") if K is None else 1.0
        dynamics = [
            parameter("r", r, POSITIVE, LogUniform(0.01, 2)),
            parameter("K", K, POSITIVE, LogUniform(scale, 100 * scale)),
            parameter("deplete", deplete, POSITIVE, 1.0),
            power := parameter("shape", p, Domain(-1), 1.0),
        ]
        parameters, noisy = with_errors(observed, PRODUCTION, dynamics, q, sigma, sigma_process)
        plain = not (observed.known.any() or observed.timing.any())
        histories = (OnBiomass if noisy else Plain if plain else Exact)(observed, PRODUCTION)
        start = Start("deplete", functools.partial(_freed, middle(power.setting)))
        population = Population(_reference_points, _ProductionStock, start if deplete is None else None)
        given = dict(shape=shape, r=r, K=K, deplete=deplete, q=q, sigma=sigma, sigma_process=sigma_process)
        super().__init__(population, histories, parameters, given | {"indices": indices})

    def heading(self) -> str:
        names: dict[Setting, str] = {1.0: "Schaefer", 0.0: "Fox"}
        title = f"{names.get(self.parameters['shape'], 'Pella-Tomlinson')} surplus production model"
        return f"{title} with process error" if self.histories.latent else title
