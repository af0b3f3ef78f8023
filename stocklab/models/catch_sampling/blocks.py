"""The sampler's moves on the effects and their SDs.

In terms of z (see `effects`), the log posterior is

    ln prior(spreads) + log_area(spreads) - |z|² / 2 + misfit

where the misfit is the true log-likelihood less the parabolas that stand in for it. Every move is accepted
on the whole of this, so poor parabolas cost time but never accuracy.
"""

from typing import NamedTuple

import numpy as np

from stocklab._elementwise import copy_rows
from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.inference.distributions.prior import log_density
from stocklab.inference.laplace.banded import solve_upper
from stocklab.inference.samplers.steps import leap
from stocklab.models.catch_sampling import effects, likelihood
from stocklab.models.catch_sampling.effects import Hierarchy, Spreads, split
from stocklab.models.catch_sampling.likelihood import Line, Samples, State

LINE = len(Line._fields)
#: Which of a line's numbers move as logs; and which spreads move as logits, where the rest move as logs.
AS_LOG, AS_LOGIT = np.isin(Line._fields, ["gamma", "sd_fish"]), np.isin(Spreads._fields, ["phi"])
_FREEDOM = 4.0  # of the t distribution that proposes a spread


class Walker(NamedTuple):
    """Where a chain is, and what it may move."""

    h: Hierarchy
    data: Samples
    state: State
    z: Array  # (column, effect)
    effects: Array  # a line is the first four coefficients of its column
    force: Array  # the gradient of the misfit
    held: Array  # how many of each column's effects, at the front, must not move
    free_line: Array  # (layer, `Line`)
    line_priors: Array  # the same, with a prior's row along a last axis
    free_spread: Array  # (layer, `Spreads`)
    spread_priors: Array
    centre: Array  # (layer, `Spreads`): of the proposals for its log or logit
    scale: Array


@kernel
def draw_levels(at: Walker, rng: np.random.Generator) -> None:
    """Gibbs steps for two devices that let the ages be handled one at a time.

    Adding one number to every age changes no proportion. So in place of making each effect sum to zero
    over the ages, we draw its mean from the prior, and subtract it from the results. And given a gamma
    variable for each haul, its multinomial counts are independent Poisson ones.
    """
    h, classes, spread = at.h, len(at.state.mean), fields(Spreads, at.h.spread[0])
    change = np.zeros(at.effects.shape[1])
    coefficients, cells, hauls = split(change, h.by_cell[0])
    for part, sd in ((coefficients, 1.0), (cells, spread.sd_cell), (hauls, spread.sd_haul)):
        for i in range(len(part)):
            part[i] = sd * rng.standard_normal() / np.sqrt(classes)
    root, _ = effects.prior_precision(h, 0)
    effects.take_root(root)
    solve_upper(root, coefficients)
    for i in range(len(change)):
        for k in range(classes):
            change[i] -= at.effects[k, i] / classes
        for k in range(classes):
            at.effects[k, i] += change[i]
    for u, c in enumerate(h.cell):
        rise, size = cells[c] + hauls[u], 0.0
        for p in range(h.size[0]):
            rise += coefficients[p] * (h.by_haul[0, u, p] if p < h.varying[0] else h.by_cell[0, c, p])
        for k in range(classes):
            size += np.exp(at.state.value[k, u] + rise)
        at.state.exposure[u] = rng.standard_gamma(at.data.sampled[u] + 1) / size


@kernel
def place(at: Walker, layer: int) -> None:
    """Bring a layer's effects, values, line and expected lengths into step with its z."""
    h, data, state, j = at.h, at.data, at.state, at.h.start[layer]
    effects.convert(h, layer, at.z, at.effects, state.value, False)
    if layer == 0:
        return
    for i in range(LINE):
        if at.free_line[layer, i]:
            state.line[layer, i] = np.exp(at.effects[j, i]) if AS_LOG[i] else at.effects[j, i]
    for u in range(len(h.cell)):
        state.shift[layer, u] = state.value[j, u]
        for i in range(LINE):
            state.shift[layer, u] -= h.by_haul[layer, u, i] * at.effects[j, i]
    if layer <= len(state.g):  # a stock's lengths
        stock, line, (seasons, ages) = layer - 1, fields(Line, state.line[layer]), data.age.shape
        g, bend = state.g[stock], state.bend[stock]
        for a in range(ages):
            for t in range(seasons if data.nonlinear else 0):
                g[t, a], bend[t, a] = likelihood.growth(data.age[t, a], line.gamma, *data.span)
            for u in range(len(h.cell)):
                on_line = line.constant + line.slope * g[data.season[u], a]
                state.mean[stock * ages + a, u] = on_line + state.shift[layer, u]


@kernel
def misfit(at: Walker, first: int, stop: int) -> float:
    """Return the misfit of a block of layers, and fill in its gradient by the coefficients and values."""
    h, state = at.h, at.state
    state.line_gradient[first:stop].fill(0.0)
    total = likelihood.age_length_loglik(at.data, state) if first == 0 else likelihood.weight_loglik(state)
    for layer in range(first, stop):
        for j in range(h.start[layer], h.start[layer + 1]):
            at.force[j].fill(0.0)
            x, (force, _, on_hauls) = at.effects[j], split(at.force[j], h.by_cell[layer])
            for u in range(len(h.cell)):
                value = state.value[j, u]
                total -= (h.r[j, u] - 0.5 * h.w[j, u] * value) * value
                on_hauls[u] = state.gradient[j, u] - h.r[j, u] + h.w[j, u] * value
            for i in range(LINE):
                if not at.free_line[layer, i]:
                    continue  # its coefficient is an idle standard normal
                prior, slope = log_density(state.line[layer, i], at.line_priors[layer, i])
                if AS_LOG[i]:
                    prior, slope = prior + x[i], slope * state.line[layer, i] + 1
                state.line_gradient[layer, i] += slope
                bent = 0.0
                for q in range(LINE):
                    bent += h.B[layer, i, q] * x[q]
                total += prior - (h.s[layer, i] - 0.5 * bent) * x[i]
                force[i] = state.line_gradient[layer, i] - h.s[layer, i] + bent
                for u in range(len(h.cell)):
                    force[i] -= h.by_haul[layer, u, i] * state.gradient[j, u]
    return total


@kernel
def move_effects(
    at: Walker, first: int, stop: int, now: float, step: float, steps: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Move all a block's effects by Hamiltonian Monte Carlo. Return the misfit and the chance of accepting.

    The motion under -|z|² / 2 is a rotation, which is followed exactly; only the misfit acts in kicks. With
    no misfit, a quarter turn would be a Gibbs step. `misfit` must just have returned `now`.
    """
    z, columns = at.z, range(at.h.start[first], at.h.start[stop])
    before, momentum = z.copy(), np.zeros(z.shape)
    gain, then = -now, now
    for j in columns:
        for i in range(at.held[j], z.shape[1]):
            momentum[j, i] = rng.standard_normal()
    for done in range(steps + 1):
        for layer in range(first, stop):
            effects.chain_rule(at.h, layer, at.force)
        kick, angle = step if 0 < done < steps else step / 2, step if done < steps else 0.0
        for j in columns:
            y, v, force = z[j, at.held[j] :], momentum[j, at.held[j] :], at.force[j, at.held[j] :]
            for i in range(len(y)):
                force[i] -= y[i]
            gain -= leap(y, v, force, kick, 1.0, np.cos(angle), np.sin(angle))
        if done < steps:
            for layer in range(first, stop):
                place(at, layer)
            then = misfit(at, first, stop)
    gain += then + np.sum(before**2 - z**2) / 2
    chance = np.exp(min(gain, 0.0)) if np.isfinite(gain) else 0.0
    if rng.random() < chance:
        return then, chance
    copy_rows(before, z, columns.start, columns.stop)
    for layer in range(first, stop):
        place(at, layer)
    return now, chance


@kernel
def move_spreads(
    at: Walker, first: int, stop: int, now: float, jumps: float, rng: np.random.Generator
) -> None:
    """Give each spread a Metropolis step with z held, so that the effects stretch and shift to suit it.

    A share `jumps` of the proposals come from a t distribution fitted in warm-up; the rest are a walk.
    """
    h = at.h
    for layer in range(first, stop):
        log_area, accepted = h.log_area[layer], True
        for i, free in enumerate(at.free_spread[layer]):
            if not free:
                continue
            old, centre, scale = h.spread[layer, i], at.centre[layer, i], at.scale[layer, i]
            t = (np.log(old / (1 - old) if AS_LOGIT[i] else old) - centre) / scale
            if rng.random() < jumps:
                trial = rng.standard_normal() / np.sqrt(2 * rng.standard_gamma(_FREEDOM / 2) / _FREEDOM)
                gain = (_FREEDOM + 1) / 2 * np.log((_FREEDOM + trial**2) / (_FREEDOM + t**2))
            else:
                trial, gain = t + 2.4 * rng.standard_normal(), 0.0
            new = np.exp(centre + scale * trial)
            if AS_LOGIT[i]:
                new /= 1 + new
                gain += np.log((1 - new) / (1 - old))
            prior = at.spread_priors[layer, i]
            gain += np.log(new / old) + log_density(new, prior)[0] - log_density(old, prior)[0]
            h.spread[layer, i] = new
            effects.factorise(h, layer)
            place(at, layer)
            then = misfit(at, first, stop)
            gain += h.log_area[layer] + then - log_area - now
            accepted = -rng.standard_exponential() < gain < np.inf
            if accepted:
                log_area, now = h.log_area[layer], then
            else:
                h.spread[layer, i] = old
        if not accepted:
            effects.factorise(h, layer)
            place(at, layer)
