"""Equilibrium under a steady F, and the search for a reference point."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stocklab._arguments import number
from stocklab._jit import Array, kernel
from stocklab.models.age_structured.dynamics import MOST_F, inner_kernel, survival

KINDS = ("beverton_holt", "ricker", "hockey_stick", "resample")
BEVERTON_HOLT, RICKER, HOCKEY_STICK, NO_CURVE = range(len(KINDS))
NAMES = ("spr0", "b0", "f01", "f_max", "f40", "f35", "f30", "b_f40", "f_msy", "b_msy", "msy")
_TINY_F = 1e-8


class Fish(NamedTuple):
    """M and the selection `s` as (draw, age), and the rest of the biology by age."""

    M: Array
    s: Array
    catch_weight: Array
    fecundity: Array  # weight times maturity
    f_spawn: Array  # the fractions of F and M that come before spawning
    m_spawn: Array
    plus: bool


class Curve(NamedTuple):
    """Each draw's spawner-recruit curve. With no curve, recruitment is `top` whatever the spawners."""

    kind: int
    top: Array  # the greatest recruitment
    scale: Array  # the spawners that give half of it (Beverton-Holt), or all of it


@inner_kernel
def _equilibrium(F: float, k: int, fish: Fish, curve: Curve) -> tuple[float, float, float]:
    """As `steady`, for draw k. Its recruits are 0 or less if the stock cannot persist."""
    ypr, spr, left, last = 0.0, 0.0, 1.0, len(fish.fecundity) - 1
    for a in range(last + 1):
        M, fishing = fish.M[k, a], fish.s[k, a] * F
        alive, early = survival(M + fishing), fish.m_spawn[a] * M + fish.f_spawn[a] * fishing
        if fish.plus and a == last:
            left /= 1 - alive
        ypr += left * fish.catch_weight[a] * (1 - alive) * fishing / (M + fishing)
        spr += left * fish.fecundity[a] * (survival(early) if early else 1.0)
        left *= alive
    top, scale = curve.top[k], curve.scale[k]
    if curve.kind == BEVERTON_HOLT:
        return ypr, spr, top - scale / spr
    if curve.kind == RICKER:
        return ypr, spr, scale / spr * (1 + np.log(top * spr / scale))
    return ypr, spr, top if curve.kind == NO_CURVE or top * spr > scale * (1 - 1e-8) else 0.0


@kernel
def steady(F: Array, fish: Fish, curve: Curve) -> tuple[Array, Array, Array]:
    """Return the yield per recruit, the spawners per recruit and the lasting recruits, at each draw's F."""
    ypr, spr, recruits = np.empty(len(F)), np.empty(len(F)), np.empty(len(F))
    for k in range(len(F)):
        ypr[k], spr[k], recruits[k] = _equilibrium(F[k], k, fish, curve)
        recruits[k] = max(recruits[k], 0.0)
    return ypr, spr, recruits


@inner_kernel
def _room(F: float, spr: float, slope: float, k: int, fish: Fish, curve: Curve) -> float:
    """Return how far the spawners per recruit are above `spr`; or else the yield's slope above `slope`."""
    if spr > 0:
        _, left, _ = _equilibrium(F, k, fish, curve)
        return np.log(left / spr)
    ypr_up, _, recruits_up = _equilibrium(1.001 * F, k, fish, curve)
    ypr_down, _, recruits_down = _equilibrium(0.999 * F, k, fish, curve)
    return (ypr_up * recruits_up - ypr_down * recruits_down) / (0.002 * F) - slope


@inner_kernel
def _least_f(spr: float, slope: float, k: int, fish: Fish, curve: Curve) -> float:
    """Return the least F that leaves no `_room`: bracket it by doubling, and close in by false position."""
    old, at_old, F = 0.0, 0.0, _TINY_F
    at = _room(F, spr, slope, k, fish, curve)
    while at > 0:
        if F == MOST_F:
            return F
        old, at_old, F = F, at, min(max(2 * F, 0.03), MOST_F)
        at = _room(F, spr, slope, k, fish, curve)
    if old == 0:
        return 0.0
    for _ in range(100):
        step = at * (F - old) / (at - at_old)
        if not abs(step) > 1e-10 * F:
            break
        at_new = _room(F - step, spr, slope, k, fish, curve)
        if at_new * at < 0:
            old, at_old = F, at
        else:
            at_old /= 2
        F, at = F - step, at_new
    return F


@kernel
def _reference_f(spr: Array, slope: Array, fish: Fish, curve: Curve) -> Array:
    """Return each draw's F that leaves `spr`; or, where that is 0, at which the yield has this `slope`."""
    return np.array([_least_f(spr[k], slope[k], k, fish, curve) for k in range(len(spr))])


def one_recruit(fish: Fish) -> Curve:
    """Return the curve that gives one recruit, whatever the spawners."""
    return Curve(NO_CURVE, np.ones(len(fish.M)), np.zeros(len(fish.M)))


def yield_and_spawners(F: ArrayLike, fish: Fish) -> tuple[Array, Array]:
    """Return the yield and the spawners per recruit at each steady F, both as (draw, F)."""
    (ypr, spr), curve = np.empty((2, len(fish.M), np.size(F))), one_recruit(fish)
    for j, x in enumerate(np.ravel(F)):
        ypr[:, j], spr[:, j], _ = steady(np.full(len(ypr), number("F", x, low=0)), fish, curve)
    return ypr, spr


def yield_points(fish: Fish) -> dict[str, Array]:
    """Return the Fs at which the yield per recruit rises a tenth as fast as at first, and not at all."""
    zero, curve = np.zeros(len(fish.M)), one_recruit(fish)
    ypr, _, _ = steady(zero + _TINY_F, fish, curve)
    slopes = {"f01": ypr / _TINY_F / 10, "f_max": zero}
    return {name: _reference_f(zero, slope, fish, curve) for name, slope in slopes.items()}


def reference_points(fish: Fish, curve: Curve, counted: Fish) -> dict[str, Array]:
    """Return the rest of `NAMES`, with MSY if there is a curve. Biomass is the spawners of `counted`."""
    zero = np.zeros(len(fish.M))
    _, spr0, _ = steady(zero, fish, curve)

    def yield_and_biomass(F: Array) -> tuple[Array, Array]:
        (ypr, _, recruits), (_, spr, _) = steady(F, fish, curve), steady(F, counted, curve)
        return ypr * recruits, spr * recruits

    found = {"spr0": spr0, "b0": yield_and_biomass(zero)[1]}
    found |= {f"f{left}": _reference_f(left / 100 * spr0, zero, fish, curve) for left in (40, 35, 30)}
    found["b_f40"] = yield_and_biomass(found["f40"])[1]
    if curve.kind == NO_CURVE:
        return found
    if curve.kind == HOCKEY_STICK:  # the yield follows the yield per recruit, until the stock crashes
        crash = _reference_f(curve.scale / curve.top, zero, fish, curve)
        f_msy = np.minimum(crash, _reference_f(zero, zero, fish, one_recruit(fish)))
    else:
        f_msy = _reference_f(zero, zero, fish, curve)
    msy, b_msy = yield_and_biomass(f_msy)
    return found | {"f_msy": f_msy, "b_msy": b_msy, "msy": msy}
