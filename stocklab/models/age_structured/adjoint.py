"""The chain rule through `dynamics.forward`, from the last year back to the first.

``d_x`` is the derivative of the log-likelihood for x. Each step undoes one line of the forward pass, and
hands the derivative of its result on to its inputs. So the whole gradient costs about one more pass.
"""

import numpy as np

from stocklab._jit import Array, kernel
from stocklab.models.age_structured.dynamics import (
    LEAST_RISE,
    History,
    Life,
    Scalars,
    beverton_holt,
    inner_kernel,
    parents,
    per_recruit,
    steady_recruits,
    survival,
)


@inner_kernel
def catch_back(t: int, d_caught: Array, s: Array, stock: History, d: History, d_s: Array) -> None:
    """Hand on the derivatives for year t's catch at age, N s F (1 - exp(-Z)) / Z."""
    N, Z, alive, F, d_F = stock.N, stock.Z, stock.alive, stock.F[t], 0.0
    for a in range(len(s)):
        present = (1 - alive[t, a]) / Z[t, a]
        d.N[t, a] += d_caught[a] * s[a] * F * present
        d.Z[t, a] += d_caught[a] * N[t, a] * s[a] * F * (alive[t, a] - present) / Z[t, a]
        d_s[a] += d_caught[a] * N[t, a] * F * present
        d_F += d_caught[a] * N[t, a] * s[a] * present
    d.F[t] += d_F


@inner_kernel
def _per_recruit_back(
    F: float, M: Array, s: Array, life: Life, left: Array, d_left: Array, d_spr: float, d_Z: Array
) -> None:
    """Fill `d_Z` from the derivatives for `per_recruit` and the numbers that it left."""
    older = 0.0
    for a in range(len(M) - 1, -1, -1):
        Z = M[a] + s[a] * F
        spawning = d_spr * left[a] * life.fecundity[0, a] * survival(life.spawn_time * Z)
        own = d_left[a] * left[a] + spawning
        d_Z[a] = -older - life.spawn_time * spawning
        if a == len(M) - 1:
            d_Z[a] -= own * survival(Z) / (1 - survival(Z))
        older += own


@inner_kernel
def _year_back(t: int, s: Array, life: Life, stock: History, d: History, d_s: Array, work: Array) -> float:
    """Undo a year's mortality, spawning and catch. Return its share of the derivative for M."""
    N, Z, alive, F = stock.N, stock.Z, stock.alive, stock.F[t]
    years, plus, d_S, d_F, slope, d_M = len(life.catch), len(s) - 1, d.S[t], 0.0, 0.0, 0.0
    for a in range(plus + 1):
        work[a] = d.N[t + 1, min(a + 1, plus)] if t < years else 0.0
    for a in range(plus + 1):
        surviving = work[a] * alive[t, a]
        spawning = d_S * life.fecundity[t, a] * survival(life.spawn_time * Z[t, a])
        d.N[t, a] += surviving + spawning
        d.Z[t, a] -= N[t, a] * (surviving + life.spawn_time * spawning)
        d_F += d.Z[t, a] * s[a]
    d.F[t] += d_F
    if t == years:
        d.F[t - 1] += d.F[t]
    elif life.catch[t] > 0:  # F moves so as to cancel any other change in the weight caught
        for a in range(plus + 1):
            present = (1 - alive[t, a]) / Z[t, a]
            change = present + F * s[a] * (alive[t, a] - present) / Z[t, a]
            slope += life.catch_weight[t, a] * N[t, a] * s[a] * change
        d_catch = -d.F[t] / slope
        for a in range(plus + 1):
            work[a] = d_catch * life.catch_weight[t, a]
        catch_back(t, work, s, stock, d, d_s)
    for a in range(plus + 1):
        d_s[a] += d.Z[t, a] * F
        d_M += d.Z[t, a] * life.M[t, a]
    return d_M


@kernel
def backward(
    scalars: Scalars,
    s: Array,
    strength: Array,
    life: Life,
    stock: History,
    d: History,
    d_s: Array,
    d_strength: Array,
) -> tuple[float, float, float, float]:
    """Carry `d`, which holds what the observations contribute, back to the arguments of `forward`.

    Return the derivatives for M, R0, steepness and f_initial.
    """
    (scale_M, R0, h, f_initial, _), N, plus = scalars, stock.N, len(s) - 1
    M, unfished, fished, d_left, d_Z = [np.zeros(plus + 1) for _ in range(5)]
    for a in range(plus + 1):
        M[a] = scale_M * life.M[0, a]
    spr0 = per_recruit(0.0, M, s, life.fecundity[0], life.spawn_time, unfished)
    spr = per_recruit(f_initial, M, s, life.fecundity[0], life.spawn_time, fished)
    R_start = steady_recruits(spr, R0, spr0, h) if life.has_curve else strength[plus]
    d_M = d_R0 = d_h = d_f_initial = d_start = d_spr0 = d_spr = 0.0

    for t in range(len(life.catch), -1, -1):
        d_M += _year_back(t, s, life, stock, d, d_s, d_Z)
        d_strength[plus + t] = d.N[t, 0] * N[t, 0] / strength[plus + t]
        if life.has_curve and t < life.lag and not life.free_start:
            d_start += d.N[t, 0] * strength[plus + t]
        elif life.has_curve:
            S, year = parents(t, life, stock)
            d_log = d.N[t, 0] * strength[plus + t] * beverton_holt(S, R0, spr0, h)
            below = (1 - h) * R0 * spr0 + (5 * h - 1) * S
            d_R0 += d_log * (5 * h - 1) * S / (below * R0)
            d_h += d_log * (1 / h - (5 * S - R0 * spr0) / below)
            d_spr0 -= d_log * (1 - h) * R0 / below
            d_S = d_log * (1 - h) * R0 * spr0 / (below * S)
            if year < 0:
                d.S[t - life.lag] += d_S
            else:
                for a in range(1, plus + 1):
                    d.N[year, a] += d_S * life.fecundity[year, a]

    if not life.free_start:
        for a in range(1, plus + 1):
            d_left[a] = d.N[0, a] * R_start * strength[plus - a]
            d_start += d.N[0, a] * fished[a] * strength[plus - a]
            d_strength[plus - a] = d.N[0, a] * fished[a] * R_start
    if life.has_curve:
        rise = max(5 * h - 1, LEAST_RISE)
        d_R0 += d_start * R_start / R0
        d_h += d_start * R0 * 4 * (spr0 / spr - 1) / rise**2
        d_spr = d_start * R0 * (1 - h) * spr0 / (spr**2 * rise)
        d_spr0 -= d_spr * spr / spr0
    else:
        d_strength[plus] += d_start
    _per_recruit_back(f_initial, M, s, life, fished, d_left, d_spr, d_Z)
    for a in range(plus + 1):
        d_M += d_Z[a] * life.M[0, a]
        d_f_initial += d_Z[a] * s[a]
        d_s[a] += d_Z[a] * f_initial
        d_left[a] = 0.0
    _per_recruit_back(0.0, M, s, life, unfished, d_left, d_spr0, d_Z)
    for a in range(plus + 1):
        d_M += d_Z[a] * life.M[0, a]
    return d_M, d_R0, d_h, d_f_initial
