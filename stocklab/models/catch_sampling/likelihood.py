"""The likelihood of the samples and its gradient, from counts and sufficient statistics.

Class k is a stock and an age. Lengths and weights are natural logs throughout. Layer 0 is the ages; then
comes a layer for each stock's lengths, and one for each stock's weights. Those each have a `Line`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import special

from stocklab._fields import fields
from stocklab._jit import Array, kernel

_THETA = 0.5  # in the growth function; the data can hardly tell, so the note fixes it
_PER_SD, _MOST_SD = 32, 37


class Line(NamedTuple):
    """A regression of length on g(age; gamma), or of weight on length."""

    constant: float
    slope: float
    gamma: float
    sd_fish: float


class Samples(NamedTuple):
    """The data. Fish with nothing but a length are counted by haul and length class; the rest are single."""

    season: Array  # of each haul
    age: Array  # (season, age): the age plus the part of the year gone
    span: tuple[float, float]  # the youngest and oldest ages
    nonlinear: bool
    added: Array  # to each class in each haul, by the adjustment for rare ages
    sampled: Array  # the size of each haul's random sample, with all that was added
    first_row: Array  # of each haul, in the next three
    low: Array
    high: Array
    number: Array  # less 1 for each fish that was picked for its length, so it may be negative
    fish_haul: Array
    fish_low: Array
    fish_high: Array
    fish_weight: Array  # NaN if not weighed
    fish_reading: Array  # its row in the table of the chances of each reading
    fish_in_doubt: Array  # whether more than one class could give that reading


class Tally(NamedTuple):
    """Sums over a haul's single fish of one class, where x is length."""

    n: float
    x: float
    xx: float


class Sums(NamedTuple):
    """The same over a haul's weighed fish, where y is weight."""

    n: float
    x: float
    xx: float
    y: float
    xy: float
    yy: float


class State(NamedTuple):
    """What the likelihood depends on, and what it leaves behind."""

    value: Array  # (column, haul)
    line: Array  # (layer, `Line`)
    shift: Array  # (layer, haul): how far the haul lies above the line
    g: Array  # (stock, season, age): the growth function
    bend: Array  # its derivative by ln gamma
    mean: Array  # (class, haul): expected length
    exposure: Array  # of each haul; given this, its counts are Poisson and not multinomial
    true_class: Array  # of each single fish
    true_length: Array
    tally: Array  # (class, haul, `Tally`)
    weighed: Array  # (stock, haul, `Sums`)
    gradient: Array  # by each value
    line_gradient: Array  # by ln gamma and ln sd_fish, for those two
    curvature: Array  # (class, haul): minus the second derivative by the value
    unaged: Array  # (class, haul): the expected number among the fish with only a length


@register_jitable
def lines(table: Array) -> tuple[Any, Any]:
    """Return the `Line` of the lengths and that of the weights. Each field has a number for each stock."""
    stocks = len(table) // 2
    return fields(Line, table[1 : 1 + stocks].T), fields(Line, table[1 + stocks :].T)


@register_jitable
def growth(age: Any, gamma: Any, youngest: float, oldest: float) -> tuple[Any, Any]:
    """Return ln(1 - theta exp(-gamma age)), scaled to run from 0 to 1, and its derivative by ln gamma."""
    e = _THETA * np.exp(-gamma * age)
    e0, e1 = _THETA * np.exp(-gamma * youngest), _THETA * np.exp(-gamma * oldest)
    d, d0, d1 = age * e / (1 - e), youngest * e0 / (1 - e0), oldest * e1 / (1 - e1)
    rise = np.log1p(-e1) - np.log1p(-e0)
    g = (np.log1p(-e) - np.log1p(-e0)) / rise
    return g, gamma * (d - d0 - g * (d1 - d0)) / rise


def _tail_table() -> Array:
    """Return a cubic for each short piece of the normal's upper tail, with the right slope at each end."""
    z = np.arange(_PER_SD * _MOST_SD + 2) / _PER_SD
    y, slope = special.ndtr(-z), -np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / _PER_SD
    rise, left, right = np.diff(y), slope[:-1], slope[1:]
    return np.column_stack([y[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


_TAIL = _tail_table()


@kernel(inline="always")
def normal_tail(z: float) -> tuple[float, float]:
    """Return the normal cdf, less 1 if z is positive, and the density. A table is much faster than erfc."""
    place = (abs(z) if abs(z) < _MOST_SD else _MOST_SD) * _PER_SD
    (a, b, c, d), t = _TAIL[int(place)], place - int(place)
    tail = a + t * (b + t * (c + t * d))
    return -tail if z > 0 else tail, -_PER_SD * (b + t * (2 * c + 3 * t * d))


@kernel
def age_length_loglik(data: Samples, state: State) -> float:
    """Return the log-likelihood of the ages and lengths, and fill in its derivatives.

    A fish with only a length has probability sum over k of p[k] P(its interval | k). Its age is never
    drawn, so a length class costs the same however many fish it holds.
    """
    classes, hauls = state.mean.shape
    ages, total = data.age.shape[1], 0.0
    (line, _), (by_line, _) = lines(state.line), lines(state.line_gradient)
    e, mean, scale, by_mean, by_sd, single, unaged = np.zeros((7, classes))
    share, moved, widened, z, tail, density = np.zeros((6, classes))
    for k in range(classes):
        scale[k] = 1 / line.sd_fish[k // ages]
    for u in range(hauls):
        size, exposure = 0.0, state.exposure[u]
        for k in range(classes):
            e[k], mean[k], unaged[k] = np.exp(state.value[k, u]), state.mean[k, u], 0.0
            n, x, xx = fields(Tally, state.tally[k, u])
            squares = (xx - 2 * mean[k] * x + n * mean[k] ** 2) * scale[k] ** 2
            total += (n + data.added[u]) * state.value[k, u] - 0.5 * squares
            by_mean[k], by_sd[k] = (x - n * mean[k]) * scale[k], squares - n
            state.curvature[k, u] = exposure * e[k]
            single[k] += n
            size += e[k]
        total += np.log(size) - exposure * size
        edge = np.nan
        for row in range(data.first_row[u], data.first_row[u + 1]):
            if data.low[row] != edge:  # or else the last class has left these behind
                for k in range(classes):
                    z[k] = (data.low[row] - mean[k]) * scale[k]
                    tail[k], density[k] = normal_tail(z[k])
            edge, chance = data.high[row], 1e-300
            for k in range(classes):
                top = (edge - mean[k]) * scale[k]
                top_tail, top_density = normal_tail(top)
                share[k] = e[k] * (top_tail - tail[k] + (1.0 if z[k] <= 0 < top else 0.0))
                moved[k] = e[k] * (density[k] - top_density)
                widened[k] = e[k] * (z[k] * density[k] - top * top_density)
                z[k], tail[k], density[k] = top, top_tail, top_density
                chance += share[k]
            total += data.number[row] * np.log(chance)
            inverse = 1 / chance
            each = data.number[row] * inverse
            for k in range(classes):
                unaged[k] += each * share[k]
                by_mean[k] += each * moved[k]
                by_sd[k] += each * widened[k]
                state.curvature[k, u] -= each * share[k] * (1 - share[k] * inverse)
        for stock in range(classes // ages):
            up, steeper, bent, wider = 0.0, 0.0, 0.0, 0.0
            for a in range(ages):
                k = stock * ages + a
                state.unaged[k, u] = unaged[k]
                counted = fields(Tally, state.tally[k, u]).n + data.added[u] + unaged[k]
                state.gradient[k, u] = counted + e[k] * (1 / size - exposure)
                up += by_mean[k] * scale[k]
                steeper += by_mean[k] * scale[k] * state.g[stock, data.season[u], a]
                bent += by_mean[k] * scale[k] * state.bend[stock, data.season[u], a]
                wider += by_sd[k]
            state.gradient[classes + stock, u] = up
            by_line.constant[stock] += up
            by_line.slope[stock] += steeper
            by_line.gamma[stock] += bent * line.slope[stock]
            by_line.sd_fish[stock] += wider
    for k in range(classes):
        total += single[k] * np.log(scale[k])
    return total


@kernel
def weight_loglik(state: State) -> float:
    """Return the log-likelihood of the weights, given the true lengths, and fill in its derivatives."""
    stocks, hauls, _ = state.weighed.shape
    (_, line), (_, by_line) = lines(state.line), lines(state.line_gradient)
    shift, gradient, total = state.shift[-stocks:], state.gradient[-stocks:], 0.0
    for stock in range(stocks):
        b, precision, log_sd = line.slope[stock], 1 / line.sd_fish[stock] ** 2, np.log(line.sd_fish[stock])
        for u in range(hauls):
            a, sums = line.constant[stock] + shift[stock, u], fields(Sums, state.weighed[stock, u])
            errors = sums.y - a * sums.n - b * sums.x
            errors_x = sums.xy - a * sums.x - b * sums.xx
            squares = sums.yy - a * (sums.y + errors) - b * (sums.xy + errors_x)
            total -= sums.n * log_sd + 0.5 * precision * squares
            gradient[stock, u] = precision * errors
            by_line.constant[stock] += precision * errors
            by_line.slope[stock] += precision * errors_x
            by_line.sd_fish[stock] += precision * squares - sums.n
    return total


@kernel
def draw_fish(data: Samples, state: State, readings: Array, rng: np.random.Generator) -> None:
    """Draw each single fish's true class, then its length within its interval, and tally them.

    P(class k) is proportional to p[k] P(reading | k) p(length | k) p(weight | length, k's stock).
    `readings` holds the second of those, as (reading, class).
    """
    classes, stocks, ages = len(state.mean), len(state.weighed), data.age.shape[1]
    (length, weight), shift = lines(state.line), state.shift[-stocks:]
    chance, log_reading = np.zeros(classes), np.log(readings)
    length_log_sd, weight_log_sd = np.log(length.sd_fish), np.log(weight.sd_fish)
    state.tally.fill(0.0)
    state.weighed.fill(0.0)

    def log_size(k: int, u: int, x: float, y: float) -> float:
        """Return the log density of length x, and of weight y if there is one, for class k in haul u."""
        s = k // ages
        total = -length_log_sd[s] - 0.5 * ((x - state.mean[k, u]) / length.sd_fish[s]) ** 2
        if not np.isnan(y):
            error = y - weight.constant[s] - shift[s, u] - weight.slope[s] * x
            total -= weight_log_sd[s] + 0.5 * (error / weight.sd_fish[s]) ** 2
        return total

    for i in range(len(data.fish_haul)):
        u, k, x, y = data.fish_haul[i], state.true_class[i], state.true_length[i], data.fish_weight[i]
        if data.fish_in_doubt[i]:
            best, total = -np.inf, 0.0
            for k in range(classes):
                chance[k] = log_reading[data.fish_reading[i], k]
                if chance[k] > -np.inf:
                    chance[k] += state.value[k, u] + log_size(k, u, x, y)
                    best = max(best, chance[k])
            for k in range(classes):
                total += np.exp(chance[k] - best) if chance[k] > -np.inf else 0.0
                chance[k] = total
            k, pick = 0, rng.random() * total
            while k < classes - 1 and chance[k] <= pick:
                k += 1
        trial = data.fish_low[i] + rng.random() * (data.fish_high[i] - data.fish_low[i])
        if log_size(k, u, x, y) - log_size(k, u, trial, y) < rng.standard_exponential():
            x = trial
        state.true_class[i], state.true_length[i] = k, x
        for place, term in enumerate(Tally(1.0, x, x * x)):
            state.tally[k, u, place] += term
        if not np.isnan(y):
            for place, term in enumerate(Sums(1.0, x, x * x, y, x * y, y * y)):
                state.weighed[k // ages, u, place] += term
