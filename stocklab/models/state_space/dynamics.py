"""One year of each kind of dynamics, with its derivatives; and whole histories.

`theta` starts with r, K, deplete and p for `PRODUCTION`; with R, M, rho and omega for the delay-difference
model, whose K is `TIED` to R; and with those and K if it is `UNTIED`. Each q follows, then each sigma, and
sigma_process if there is one. `data` is a packed `Series`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from stocklab._fields import fields
from stocklab._jit import Array, kernel

PRODUCTION, TIED, UNTIED = range(3)

Four = tuple[float, float, float, float]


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


@register_jitable(forceinline=True)
def process_sd(theta: Array) -> Any:
    """Return sigma_process, which ends theta; or its row, from a table with a row for each parameter."""
    return theta[-1]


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
def index(theta: Array, data: Array, i: int) -> tuple[float, float, Array, Array, Array, Array]:
    """Return one index's q and sigma, and its own years of `log_index`, `known`, `timing` and `loose`."""
    d = fields(Series, data)
    q, sigma, own = (
        theta[d.first_q + i],
        theta[d.first_q + d.indices + i],
        slice(i * d.years, (i + 1) * d.years),
    )
    return q, sigma, d.log_index[own], d.known[own], d.timing[own], d.loose[own]


@kernel(forceinline=True)
def begin(kind: int, theta: Array) -> tuple[Four, float, Four]:
    """Return the constants for `step`; the first year's prediction; and its log's derivatives by theta."""
    if kind == PRODUCTION:
        r, K, deplete, p = theta[0], theta[1], theta[2], theta[3]
        return (r, K, deplete, p), deplete * K, (0.0, 1 / K, 1 / deplete, 0.0)
    R, s, rho, omega = theta[0], np.exp(-theta[1]), theta[2], theta[3]
    if kind == UNTIED:
        return (R, s, rho, omega), theta[4], (0.0, 0.0, 0.0, 0.0)
    young, old = s / (1 - rho * omega * s), s / (1 - rho * s)
    slopes = 1 / R, rho * (omega * young - old) - s / (1 - s), old - omega * young, -rho * young
    return (R, s, rho, omega), equilibrium(R, s, rho, omega), slopes


@kernel(forceinline=True, fastmath={"contract", "arcp"})
def step(
    kind: int, constants: Four, B: float, C: float, before: float, left: float
) -> tuple[float, Four, Four]:
    """Return F, the prediction for next year, which is not positive if the catch `C` cannot be taken.

    Then come its derivatives by the biomass now and a year `before`, each times those biomasses: by B, by
    before, by B twice, and by both. Last are its derivatives by the first four of theta.
    """
    if kind == PRODUCTION:
        r, K, _, p = constants
        full, room, by_p = B / K, 1 - B / K, 0.0  # (B/K)^p, and (1 - (B/K)^p) / p
        if p != 1:
            log = np.log(B / K)
            room = -log if p == 0 else -np.expm1(p * log) / p
            full = 1 - p * room
            by_p = -(log**2) / 2 if p == 0 else -(full * log + room) / p
        by_states = B + r * B * (room - full), 0.0, -r * B * full * (1 + p), 0.0
        return B + r * B * room - C, by_states, (B * room, r * B * full / K, 0.0, r * B * by_p)
    R, s0, rho, omega = constants
    F, lost, younger = delay_difference(B, C, left, R, s0, rho, omega), s0 * (C / B), s0 * left + omega * R
    s, lagged = s0 - lost, -rho * s0 * before
    by_states = s0 * (1 + rho) * B - lost * rho * younger, s * lagged, 2 * lost * rho * younger, lost * lagged
    by_theta = 1 - rho * omega * s, R - F + s * rho * s0 * left, s * (B - younger), -s * rho * R
    return F if C < B else 0.0, by_states, by_theta


@kernel(_nrt=False)
def history(theta: Array, data: Array, luck: Array, B: Array) -> bool:
    """Fill B with each year's prediction times its `luck`, and then the prediction after the last catch.

    Return False, leaving the later years alone, at a catch that cannot be taken.
    """
    kind, catch = fields(Series, data).kind, fields(Series, data).catch
    constants, F, _ = begin(kind, theta)
    before = left = F * luck[0]
    for t in range(len(catch)):
        B[t] = F * luck[t]
        F = step(kind, constants, B[t], catch[t], before, left)[0]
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
        constants, F[k, 0], _ = begin(kind, theta[k])
        before = left = B[k, 0]
        for t in range(len(catch)):
            if B[k, t] > 0:
                F[k, t + 1] = max(step(kind, constants, B[k, t], catch[t], before, left)[0], 0.0)
            before, left = B[k, t], B[k, t] - catch[t]
    return F
