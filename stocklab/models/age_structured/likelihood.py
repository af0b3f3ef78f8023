"""The log-likelihood of an age-structured model, and its gradient.

Every observation is made alike. Take the fish at each age that the fishery caught or a survey met, sort
them into bins with a key (which may sum them, misread their ages or measure them), and compare either the
amounts or the proportions with the data.
"""

from typing import NamedTuple

import numpy as np

from stocklab._fields import fields
from stocklab._jit import Array, kernel, unpack
from stocklab.inference.distributions.prior import LOG_ROOT_2PI
from stocklab.models.age_structured.adjoint import backward, catch_back
from stocklab.models.age_structured.dynamics import (
    REORDER,
    Biology,
    History,
    Life,
    Scalars,
    forward,
    survival,
)
from stocklab.models.age_structured.selectivity import fill_curve
from stocklab.models.compositions.kernels import dirichlet_multinomial, lognormal, multinomial, robust_normal

AMOUNTS, MULTINOMIAL, DIRICHLET, ROBUST, LOGNORMAL = range(5)
OFFSET = 1e-3  # added to the proportions in a lognormal composition


class Given(NamedTuple):
    """The kernel's `data`, before it is packed. `Life` describes most of it."""

    spawn_time: float
    lag: int
    has_curve: bool
    free_start: bool
    youngest: int
    biology: Array
    catch: Array
    inputs: Array  # packed `Pieces`
    slots: Array  # the place of each element of theta among the inputs
    shapes: Array  # of the selectivity curves
    looseness: Array  # see `_year_classes`
    centres: Array
    parts: Array  # a pack of packed `Observed`


class Pieces(NamedTuple):
    """All that might be a parameter; or the log-likelihood's derivative for each."""

    scalars: Array
    fishing: Array
    year_classes: Array
    first: Array  # numbers at age
    curves: Array  # each selectivity's parameters, the fishery's first
    q: Array  # of each part
    scatter: Array


class Observed(NamedTuple):
    """One part of the data."""

    family: int
    curve: int
    time: float
    from_catch: bool
    by_weight: bool
    constant: float  # in its log-likelihood
    values: Array  # (year, bin)
    spread: Array  # each year's SD or sample size; NaN in a year that is not scored
    key: Array  # (bin, age)


@kernel(_nrt=False)
def _density(
    family: int, observed: Array, bins: Array, spread: float, scatter: float, d_bins: Array
) -> tuple[float, float]:
    """Return a year's log-likelihood and its derivative for `scatter`. Amounts are `observed` as logs."""
    if family == MULTINOMIAL:
        return multinomial(observed, bins, spread, d_bins), 0.0
    if family == DIRICHLET:
        return dirichlet_multinomial(observed, bins, spread, scatter, d_bins)
    if family == ROBUST:
        return robust_normal(observed, bins, spread, d_bins), 0.0
    if family == LOGNORMAL:
        return lognormal(observed, bins, scatter, OFFSET, d_bins)
    total, d_scatter, variance = 0.0, 0.0, spread**2 + scatter**2
    constant = 0.5 * np.log(variance) + LOG_ROOT_2PI
    for b in range(len(bins)):
        if not np.isnan(observed[b]):
            residual = observed[b] - np.log(bins[b])
            total -= 0.5 * residual**2 / variance + constant
            d_bins[b] = residual / (variance * bins[b])
            d_scatter += scatter * (residual**2 / variance - 1) / variance
    return total, d_scatter


@kernel(fastmath=REORDER)
def _observe(
    part: Observed,
    s: Array,
    q: float,
    scatter: float,
    life: Life,
    stock: History,
    d: History,
    d_s: Array,
    expected: Array,
) -> tuple[float, float, float]:
    """Return the log-likelihood of a part, and its derivatives for q and `scatter`.

    Unless `d` is empty, add the other derivatives to that. Unless `expected` is, fill it with predictions.
    """
    (N, Z, alive, F, _), d_N, d_Z, ages = stock, d.N, d.Z, len(s)
    key, observed = part.key.reshape(-1, ages), part.values.reshape(len(N), -1)
    weight = life.catch_weight if part.from_catch else life.weight
    fish, d_fish, bins, d_bins = np.empty(ages), np.empty(ages), np.empty(len(key)), np.empty(len(key))
    time, spread, total, d_q, d_scatter = part.time, part.spread, part.constant, 0.0, 0.0
    for t in range(len(N)):
        if np.isnan(spread[t]) and not len(expected):
            continue
        if part.from_catch:
            for a in range(ages):
                fish[a] = N[t, a] * s[a] * F[t] * (1 - alive[t, a]) / Z[t, a]
        else:
            for a in range(ages):
                fish[a] = N[t, a] * s[a] * survival(time * Z[t, a])
        if part.by_weight:
            for a in range(ages):
                fish[a] *= weight[t, a]
        in_all = 0.0
        for b in range(len(key)):
            amount = 0.0
            for a in range(ages):
                amount += key[b, a] * fish[a]
            bins[b], d_bins[b] = amount, 0.0
            in_all += amount
        scale = q if part.family == AMOUNTS else 1 / in_all
        for b in range(len(key)):
            bins[b] *= scale
        if len(expected):
            for b in range(len(key)):
                expected[b, t] = bins[b]
            continue
        density, slope = _density(part.family, observed[t], bins, spread[t], scatter, d_bins)
        total += density
        if not len(d_N):
            continue

        d_log_scale = 0.0
        for b in range(len(key)):
            d_log_scale += d_bins[b] * bins[b]
        d_q, d_scatter = d_q + d_log_scale / q, d_scatter + slope
        for a in range(ages):
            d_fish[a] = 0.0
        for b in range(len(key)):
            d_amount = scale * (d_bins[b] if part.family == AMOUNTS else d_bins[b] - d_log_scale)
            for a in range(ages):
                d_fish[a] += key[b, a] * d_amount
        if part.by_weight:
            for a in range(ages):
                d_fish[a] *= weight[t, a]
        if part.from_catch:
            catch_back(t, d_fish, s, stock, d, d_s)
        else:
            for a in range(ages):
                d_met = d_fish[a] * survival(time * Z[t, a])
                d_N[t, a] += d_met * s[a]
                d_Z[t, a] -= d_met * s[a] * N[t, a] * time
                d_s[a] += d_met * N[t, a]
    return total, d_q, d_scatter


@kernel(_nrt=False)
def _year_classes(
    given: Array, sigma: float, model: Given, strength: Array, d_strength: Array, d_given: Array
) -> tuple[float, float]:
    """Fill in `strength` and `d_given`. Return the deviations' log density, and the derivative for sigma.

    The last year classes have a deviation: their input times sigma to the power `loose`. That power is 0
    except in the sampler, which moves more freely if a poorly known deviation stretches with sigma.
    Each is normal about its centre, which is 0 except in a penalised fit and its bootstrap.
    """
    loose, centres = model.looseness, model.centres
    total, d_sigma, log_sigma, plain = 0.0, 0.0, np.log(sigma), len(given) - len(loose)
    for c in range(plain):
        strength[c], d_given[c] = given[c], d_strength[c]
    for c in range(plain, len(given)):
        power = loose[c - plain]
        stretch = np.exp(power * log_sigma) if power else 1.0
        deviation = given[c] * stretch
        strength[c] = np.exp(deviation - sigma**2 / 2)
        z = (deviation - centres[c - plain]) / sigma
        total -= 0.5 * z**2 + (1 - power) * log_sigma + LOG_ROOT_2PI
        d_log = d_strength[c] * strength[c]
        d_deviation = d_log - z / sigma
        d_given[c] = d_deviation * stretch
        d_sigma += (z**2 - 1 + power * (1 + d_deviation * deviation)) / sigma
        d_sigma -= d_log * sigma
    return total, d_sigma


@kernel
def _empty_history(years: int, ages: int) -> History:
    shape = years, ages
    return History(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(years), np.zeros(years))


@kernel
def run(theta: Array, data: Array, slope: Array, expected: Array) -> tuple[float, History, Array, Array]:
    """Return the log-likelihood, the history, each selectivity, and each part's log-likelihood.

    The last part is the recruitment deviations. Unless `slope` is empty, fill it with the gradient. Unless
    `expected` is, score no part, but fill it with their predictions in turn, as (bin, year).
    """
    model = fields(Given, data)
    inputs, d_inputs, shapes = model.inputs.copy(), np.zeros(len(model.inputs)), model.shapes
    for i in range(int(inputs[0])):
        d_inputs[i] = inputs[i]  # where the pieces begin
    for i in range(len(theta)):
        inputs[int(model.slots[i])] = theta[i]
    x, d_x = fields(Pieces, inputs), fields(Pieces, d_inputs)
    scalars, years, ages, parts = fields(Scalars, x.scalars), len(model.catch), len(x.first), len(x.q)
    b = fields(Biology, model.biology.reshape(4, -1, ages))
    form = model.spawn_time, model.lag, model.has_curve, model.free_start
    life = Life(b.M, b.weight, b.catch_weight, b.fecundity, model.catch, *form)
    stock, d = _empty_history(years + 1, ages), _empty_history(years + 1 if len(slope) else 0, ages)

    curves, d_curves = x.curves.reshape(len(shapes), -1), d_x.curves.reshape(len(shapes), -1)
    s, d_s = np.zeros((len(shapes), ages)), np.zeros((len(shapes), ages))
    for j in range(len(shapes)):
        fill_curve(shapes[j], model.youngest, curves[j], s[j], d_s[j], d_curves[j])
    strength, d_strength, shares = np.zeros(years + ages), np.zeros(years + ages), np.zeros(parts + 1)
    classes = x.year_classes, scalars.sigma_r, model, strength, d_strength, d_x.year_classes
    total, _ = _year_classes(*classes)
    shares[-1] = total
    if np.isnan(strength[-1]):  # free recruits that nothing has seen yet are taken to be average
        strength[-1] = strength[ages - 1 : -1].mean()
    for t in range(years):
        stock.F[t] = x.fishing[t]
    possible = forward(scalars, s[0], strength, x.first, life, stock)

    for k in range(parts):
        part = fields(Observed, unpack(model.parts, k))
        shares[k], d_x.q[k], d_x.scatter[k] = _observe(
            part, s[part.curve], x.q[k], x.scatter[k], life, stock, d, d_s[part.curve], expected
        )
        total, expected = total + shares[k], expected[len(part.key) // ages :]
    if not (possible and np.isfinite(total)):
        return -np.inf, stock, s, shares

    if len(slope):
        d_M, d_R0, d_h, d_f_initial = backward(scalars, s[0], strength, life, stock, d, d_s[0], d_strength)
        _, d_sigma = _year_classes(*classes)
        for i, d_scalar in enumerate(Scalars(d_M, d_R0, d_h, d_f_initial, d_sigma)):
            d_x.scalars[i] = d_scalar
        for j in range(len(shapes)):
            fill_curve(shapes[j], model.youngest, curves[j], s[j], d_s[j], d_curves[j])
        for t in range(years):
            d_x.fishing[t] = d.F[t]
        for a in range(ages):
            d_x.first[a] = d.N[0, a]
        for i in range(len(slope)):
            slope[i] = d_inputs[int(model.slots[i])]
    return total, stock, s, shares


@kernel
def gradient(theta: Array, data: Array, slope: Array) -> float:
    """Return the log-likelihood, and fill `slope` with its derivative for each element of `theta`."""
    return run(theta, data, slope, np.empty((0, 0)))[0]


@kernel
def loglik(theta: Array, data: Array) -> float:
    """Return the log-likelihood, which is minus infinity if the catches cannot be taken."""
    return run(theta, data, np.empty(0), np.empty((0, 0)))[0]
