"""One year of each kind of dynamics, with its derivatives; and whole histories.

`theta` starts with a `Production`, or with a `Delay` whose K is either `TIED` to R or `UNTIED` and next.
Each q follows, then each sigma, and sigma_process if there is one. Only this file knows those places.
`data` is a packed `Series`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from stocklab._fields import fields
from stocklab._jit import Array, kernel

PRODUCTION, TIED, UNTIED = range(3)

Four = tuple[float, float, float, float]
_STEP: dict[str, Any] = {"forceinline": True, "fastmath": {"contract", "arcp"}}


class Production(NamedTuple):
    """The start of theta in a surplus production model."""

    r: float
    K: float
    deplete: float
    p: float


class Delay(NamedTuple):
    """The start of theta in a delay-difference model."""

    R: float
    M: float
    rho: float
    omega: float


class Series(NamedTuple):
    """The form of a model, and its data. The last four arrays have each index's years, end to end."""

    kind: int
    years: int
    indices: int
    first_q: int  # its place in theta
    on_recruits: bool  # whether the process error falls on them alone
    timed: bool  # whether any observation was made after the start of its year
    integrate: bool  # see `index_loglik`
    catch: Array
    log_index: Array
    known: Array  # the variance that each observation's CV implies
    timing: Array  # the fraction of its year that had passed
    loose: Array  # `known`, plus a rough variance for ignoring the timing


class Index(NamedTuple):
    """One index: its parameters, their places in theta, and its own years of a `Series`."""

    q: float
    sigma: float
    q_at: int
    sigma_at: int
    y: Array  # its log
    known: Array
    timing: Array
    loose: Array


class Law(NamedTuple):
    """The dynamics that one theta gives."""

    kind: int
    first: float  # the first year's prediction
    slopes: Four  # the derivatives of its log by the `Production` or `Delay`
    constants: Four  # their values, with the survival exp(-M) for M


class Step(NamedTuple):
    """Next year's prediction, and its derivatives. Those by a biomass are multiplied by that biomass."""

    F: float  # not positive if the catch cannot be taken
    by_now: float
    by_before: float  # by last year's biomass
    bend: float  # by this year's twice
    cross: float  # by both
    by_theta: Four


@kernel(inline="always")
def delay_difference(B: float, C: float, left: float, R: float, s0: float, rho: float, omega: float) -> float:
    """Return next year's biomass (Campillo and Rakotozafy 2004, equation 4), in the units of the catch.

    `B` and `C` are this year's biomass and catch, `left` is what last year's catch left, and `s0` is the
    natural survival, exp(-M).
    """
    s = s0 * (1 - C / B)
    return (1 + rho) * s * B - rho * s * s0 * left + R * (1 - rho * omega * s)


@kernel(inline="always")
def equilibrium(R: float, s: float, rho: float, omega: float) -> float:
    """Return the biomass at which a delay-difference stock settles, if a fraction `s` survives each year."""
    return R * (1 - rho * omega * s) / ((1 - s) * (1 - rho * s))


@register_jitable(forceinline=True)
def process_sd(theta: Array) -> Any:
    """Return sigma_process, which ends theta; or its row, from a table with a row for each parameter."""
    return theta[-1]


def sizes_at(kind: int) -> list[int]:
    """Return the places in theta of the stock's productivity, r or R, and of K if it has its own."""
    names = Production._fields if kind == PRODUCTION else (*Delay._fields, "K" if kind == UNTIED else "")
    return [i for i, name in enumerate(names) if name in ("r", "R", "K")]


@register_jitable(forceinline=True)
def index(theta: Array, d: Series, i: int) -> Index:
    """Return the `i`-th index."""
    q, sigma, own = d.first_q + i, d.first_q + d.indices + i, slice(i * d.years, (i + 1) * d.years)
    return Index(
        theta[q], theta[sigma], q, sigma, d.log_index[own], d.known[own], d.timing[own], d.loose[own]
    )


@kernel(forceinline=True)
def begin(kind: int, theta: Array) -> Law:
    """Return the dynamics of this `kind` for `theta`."""
    if kind == PRODUCTION:
        r, K, deplete, p = fields(Production, theta)
        return Law(kind, deplete * K, (0.0, 1 / K, 1 / deplete, 0.0), (r, K, deplete, p))
    R, M, rho, omega = delay = fields(Delay, theta)
    s = np.exp(-M)
    if kind == UNTIED:
        return Law(kind, theta[len(delay)], (0.0, 0.0, 0.0, 0.0), (R, s, rho, omega))
    young, old = s / (1 - rho * omega * s), s / (1 - rho * s)
    slopes = 1 / R, rho * (omega * young - old) - s / (1 - s), old - omega * young, -rho * young
    return Law(kind, equilibrium(R, s, rho, omega), slopes, (R, s, rho, omega))


@register_jitable(forceinline=True)
def add_by_index(by_theta: Array, own: Index, by_log_q: float, by_variance: float) -> None:
    """Add to a gradient the derivatives by an index's ln q and sigma²."""
    by_theta[own.q_at] += by_log_q / own.q
    by_theta[own.sigma_at] += 2 * own.sigma * by_variance


@register_jitable(forceinline=True)
def add_by_law(by_theta: Array, law: Law, by_steps: Four, by_log_first: float, by_sd: float) -> None:
    """Add to a gradient what comes through the steps, the first year's prediction and sigma_process."""
    for j in range(len(law.slopes)):
        by_theta[j] += by_steps[j] + by_log_first * law.slopes[j]
    if law.kind == UNTIED:
        by_theta[len(law.slopes)] += by_log_first / law.first
    by_theta[-1] += by_sd


@kernel(**_STEP)
def production_step(constants: Four, B: float, C: float) -> Step:
    """Return a year of surplus production, from the biomass `B` with the catch `C`."""
    r, K, _, p = constants
    full, room, by_p = B / K, 1 - B / K, 0.0  # (B/K)^p, and (1 - (B/K)^p) / p
    if p != 1:
        log = np.log(B / K)
        room = -log if p == 0 else -np.expm1(p * log) / p
        full = 1 - p * room
        by_p = -(log**2) / 2 if p == 0 else -(full * log + room) / p
    by_now, by_theta = B + r * B * (room - full), (B * room, r * B * full / K, 0.0, r * B * by_p)
    return Step(B + r * B * room - C, by_now, 0.0, -r * B * full * (1 + p), 0.0, by_theta)


@kernel(**_STEP)
def delay_step(constants: Four, B: float, C: float, before: float, left: float) -> Step:
    """Return a year of `delay_difference`, where `before` is last year's biomass."""
    R, s0, rho, omega = constants
    F, lost, younger = delay_difference(B, C, left, R, s0, rho, omega), s0 * (C / B), s0 * left + omega * R
    s, lagged = s0 - lost, -rho * s0 * before
    by_now, bend = s0 * (1 + rho) * B - lost * rho * younger, 2 * lost * rho * younger
    by_theta = 1 - rho * omega * s, R - F + s * rho * s0 * left, s * (B - younger), -s * rho * R
    return Step(F if C < B else 0.0, by_now, s * lagged, bend, lost * lagged, by_theta)


@kernel(**_STEP)
def step(law: Law, B: float, C: float, before: float, left: float) -> Step:
    """Return a year of either kind."""
    if law.kind == PRODUCTION:
        return production_step(law.constants, B, C)
    return delay_step(law.constants, B, C, before, left)


@kernel(_nrt=False)
def history(theta: Array, data: Array, luck: Array, B: Array) -> bool:
    """Fill B with each year's prediction times its `luck`, and then the prediction after the last catch.

    Return False, leaving the later years alone, at a catch that cannot be taken.
    """
    law, catch = begin(fields(Series, data).kind, theta), fields(Series, data).catch
    F = law.first
    before = left = F * luck[0]
    for t in range(len(catch)):
        B[t] = F * luck[t]
        F = step(law, B[t], catch[t], before, left).F
        if not F > 0:
            return False
        before, left = B[t], B[t] - catch[t]
    B[len(catch)] = F
    return True


@kernel
def histories(theta: Array, data: Array, luck: Array) -> Array:
    """Return the `history` of each row of `theta`, with zeros after a collapse. `luck` may be one row."""
    B = np.zeros((len(theta), luck.shape[1] + 1))
    for k in range(len(theta)):
        history(theta[k], data, luck[k % len(luck)], B[k])
    return B


@kernel
def predictions(theta: Array, data: Array, B: Array) -> Array:
    """Return, for rows of `theta` and of biomasses, each year's prediction from the years before it."""
    kind, catch = fields(Series, data).kind, fields(Series, data).catch
    F = np.zeros((len(theta), len(catch) + 1))
    for k in range(len(theta)):
        law = begin(kind, theta[k])
        F[k, 0], before, left = law.first, B[k, 0], B[k, 0]
        for t in range(len(catch)):
            if B[k, t] > 0:
                F[k, t + 1] = max(step(law, B[k, t], catch[t], before, left).F, 0.0)
            before, left = B[k, t], B[k, t] - catch[t]
    return F
