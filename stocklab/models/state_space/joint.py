"""The joint density of the log biomasses x and the indices, and its gradient. Each costs one pass.

    x[t] ~ Normal(ln F[t], sigma_process²),    ln I[t] ~ Normal(ln q + x[t], sigma² + known[t])

An observation made a fraction f into its year sees (1 - f) x[t] + f x[t+1] in place of x[t].

The kernels allocate nothing (`_nrt=False` also spares them numba's reference counting). They share `work`.
"""

from typing import NamedTuple

import numpy as np

from stocklab._elementwise import exp_each, log_each
from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.inference.distributions.prior import LOG_ROOT_2PI
from stocklab.models.state_space.dynamics import (
    PRODUCTION,
    Index,
    Law,
    Series,
    Step,
    add_by_index,
    add_by_law,
    begin,
    delay_step,
    index,
    process_sd,
    production_step,
    step,
)


class Work(NamedTuple):
    """The rows of `work`. Each has a column for each year, and two to spare."""

    x: Array
    B: Array
    F: Array
    mean: Array  # ln F
    before: Array  # last year's biomass
    left: Array  # what last year's catch left
    lag1: Array  # the derivative of ln F[t] by x[t-1]
    lag2: Array  # and by x[t-2]
    effect1: Array  # and by each of the `Production` or `Delay`
    effect2: Array
    effect3: Array
    effect4: Array
    slope: Array  # the log density's derivative by x
    by_mean: Array  # and by ln F
    weight: Array  # see `pool`
    seen: Array
    spread: Array  # see `guide`
    R: Array  # see `recruits`
    offset: Array
    by_B: Array


ROWS = len(Work._fields)
FAST = {"contract", "reassoc", "arcp", "nsz"}  # but NaN and infinity keep their meanings


@kernel
def new_work(years: int) -> Array:
    """Return a `Work` of zeros."""
    return np.zeros((ROWS, years + 2))


@kernel(fastmath=FAST, _nrt=False, forceinline=True)
def _note(w: Work, t: int, year: Step) -> bool:
    """Keep the prediction for year `t` and the derivatives of its log. Return True at a collapse."""
    F, (a, b, c, d) = year.F, year.by_theta
    w.F[t], w.lag1[t], w.lag2[t] = F, year.by_now / F, year.by_before / F
    w.effect1[t], w.effect2[t], w.effect3[t], w.effect4[t] = a / F, b / F, c / F, d / F
    return not F > 0


@kernel(fastmath=FAST, _nrt=False, forceinline=True)
def _predict(law: Law, catch: Array, w: Work) -> bool:
    """Fill in the biomasses, their predictions and the derivatives. Return False at a collapse."""
    T, B, failures = len(catch), w.B, 0
    exp_each(w.x[:T], B)
    w.F[0], w.before[0], w.left[0] = law.first, B[0], B[0]
    for t in range(T):
        w.before[t + 1], w.left[t + 1] = B[t], B[t] - catch[t]
    if law.kind == PRODUCTION:  # a loop with `step` in it would not vectorise
        for t in range(T):
            failures += _note(w, t + 1, production_step(law.constants, B[t], catch[t]))
    else:
        for t in range(T):
            failures += _note(w, t + 1, delay_step(law.constants, B[t], catch[t], w.before[t], w.left[t]))
    w.lag1[1], w.lag2[1] = w.lag1[1] + w.lag2[1], 0.0  # the first biomass stands for the year before it too
    log_each(w.F[:T], w.mean)
    return not failures


@kernel(fastmath=FAST, _nrt=False, forceinline=True)
def _through_means(law: Law, years: int, w: Work, by_sd: float, by_theta: Array) -> None:
    """Add to `by_theta` what the derivatives `by_mean` imply for the dynamics, and `by_sd`."""
    a = b = c = d = 0.0
    for t in range(1, years):
        a, b = a + w.by_mean[t] * w.effect1[t], b + w.by_mean[t] * w.effect2[t]
        c, d = c + w.by_mean[t] * w.effect3[t], d + w.by_mean[t] * w.effect4[t]
    add_by_law(by_theta, law, (a, b, c, d), w.by_mean[0], by_sd)


@kernel(_nrt=False)
def log_observed(theta: Array, data: Array, work: Array, by_theta: Array) -> float:
    """Return the log density of indices of any timing. Add its gradient to `slope` and `by_theta`."""
    d, w, total = fields(Series, data), fields(Work, work), 0.0
    for i in range(d.indices):
        own = index(theta, d, i)
        log_q, by_log_q, by_variance, last, log_weight = np.log(own.q), 0.0, 0.0, 0.0, 0.0
        for t in range(d.years):
            if not np.isnan(own.y[t]):
                f, weight = own.timing[t], 1 / (own.sigma**2 + own.known[t])
                error = own.y[t] - log_q - (1 - f) * w.x[t] - f * w.x[t + 1]
                if weight != last:
                    last, log_weight = weight, np.log(weight)
                total += (log_weight - weight * error**2) / 2 - LOG_ROOT_2PI
                w.slope[t] += (1 - f) * weight * error
                w.slope[t + 1] += f * weight * error
                by_log_q += weight * error
                by_variance += ((weight * error) ** 2 - weight) / 2
        add_by_index(by_theta, own, by_log_q, by_variance)
    return total


@kernel(fastmath=FAST, _nrt=False, forceinline=True)
def _log_untimed(own: Index, w: Work, by_theta: Array) -> float:
    """Do as `log_observed` does, for one index of the start of each year, in a loop that vectorises."""
    y, log_q, n, squares, by_log_q, by_variance = own.y, np.log(own.q), 0.0, 0.0, 0.0, 0.0
    for t in range(len(y)):
        weight = 0.0 if np.isnan(y[t]) else 1 / (own.sigma**2 + own.known[t])
        error = 0.0 if np.isnan(y[t]) else y[t] - log_q - w.x[t]
        w.slope[t] += weight * error
        n += 1.0 if weight > 0 else 0.0
        squares += weight * error**2
        by_log_q += weight * error
        by_variance += ((weight * error) ** 2 - weight) / 2
    add_by_index(by_theta, own, by_log_q, by_variance)
    total = -squares / 2 - n * LOG_ROOT_2PI
    if not own.known[0] > 0:
        return total - n * np.log(own.sigma)
    for t in range(len(y)):
        total -= 0.0 if np.isnan(y[t]) else np.log(own.sigma**2 + own.known[t]) / 2
    return total


@kernel(_nrt=False)
def add_observed_precision(theta: Array, data: Array, band: Array) -> None:
    """Add minus the Hessian of `log_observed` to a matrix that is stored as in `laplace.banded`."""
    d = fields(Series, data)
    for i in range(d.indices):
        own = index(theta, d, i)
        for t in range(d.years):
            if not np.isnan(own.y[t]):
                f, weight = own.timing[t], 1 / (own.sigma**2 + own.known[t])
                band[t, 0] += (1 - f) ** 2 * weight
                if f:
                    band[t, 1] += (1 - f) * f * weight
                    band[t + 1, 0] += f**2 * weight


@kernel(fastmath=FAST, _nrt=False)
def log_joint(theta: Array, data: Array, work: Array, by_theta: Array) -> float:
    """Return the log density at `x`. Its gradient goes into `slope` and `by_theta`."""
    d, w, sd = fields(Series, data), fields(Work, work), process_sd(theta)
    law, T, by_mean, squares = begin(d.kind, theta), d.years, w.by_mean, 0.0
    if not _predict(law, d.catch, w):
        return -np.inf
    for t in range(T):
        by_mean[t] = (w.x[t] - w.mean[t]) / sd**2
        squares += (w.x[t] - w.mean[t]) * by_mean[t]
    by_mean[T] = by_mean[T + 1] = 0.0
    for t in range(T):
        w.slope[t] = by_mean[t + 1] * w.lag1[t + 1] + by_mean[t + 2] * w.lag2[t + 2] - by_mean[t]
    by_theta.fill(0.0)
    _through_means(law, T, w, (squares - T) / sd, by_theta)
    total = -T * (np.log(sd) + LOG_ROOT_2PI) - squares / 2
    if d.timed:
        return total + log_observed(theta, data, work, by_theta)
    for i in range(d.indices):
        total += _log_untimed(index(theta, d, i), w, by_theta)
    return total


@kernel(_nrt=False)
def pool(theta: Array, data: Array, work: Array) -> None:
    """Sum each year's observations: their precisions in `weight`, and precision times ln(I/q) in `seen`.

    This is only rough for those made later in the year, which is all that a `guide` needs.
    """
    d, w = fields(Series, data), fields(Work, work)
    for t in range(d.years):
        w.weight[t] = w.seen[t] = 0.0
    for i in range(d.indices):
        own = index(theta, d, i)
        log_q = np.log(own.q)
        for t in range(d.years):
            if not np.isnan(own.y[t]):
                weight = 1 / (own.sigma**2 + own.loose[t])
                w.weight[t] += weight
                w.seen[t] += weight * (own.y[t] - log_q)


@kernel(_nrt=False)
def guide(theta: Array, data: Array, u: Array, work: Array) -> float:
    """Set each x[t] to lie u[t] SDs from its mean, given the years before it and its own indices.

    That mean is a weighted average of the prediction and the observations, and the SD goes in `spread`. So
    u stays near standard normal whether it is the process error or the observation error that shrinks to
    nothing, and neither makes a funnel. Return the log Jacobian, or minus infinity if the stock collapses.
    """
    d, w, precision = fields(Series, data), fields(Work, work), 1 / process_sd(theta) ** 2
    law, catch = begin(d.kind, theta), d.catch
    pool(theta, data, work)
    F, before, left = law.first, 0.0, 0.0
    for t in range(d.years):
        variance = 1 / (precision + w.weight[t])
        w.spread[t] = sd = np.sqrt(variance)
        w.x[t] = x = variance * precision * np.log(F) + (variance * w.seen[t] + sd * u[t])
        B = np.exp(x)
        F = step(law, B, catch[t], before if t else B, left if t else B).F
        if not 0 < F < np.inf:
            return -np.inf
        before, left = B, B - catch[t]
    log_each(w.spread[: d.years], w.mean)
    return w.mean[: d.years].sum()


@kernel(fastmath=FAST, _nrt=False)
def guide_gradient(theta: Array, data: Array, u: Array, work: Array, by_theta: Array, by_u: Array) -> None:
    """Carry the gradient from `log_joint` back through `guide` and its Jacobian, the last year first."""
    d, w, precision = fields(Series, data), fields(Work, work), 1 / process_sd(theta) ** 2
    T, x, slope, by_mean, spread, by_weight = d.years, w.x, w.slope, w.by_mean, w.spread, 0.0
    for t in range(T - 1, -1, -1):
        slope[t] += by_mean[t + 1] * w.lag1[t + 1] + by_mean[t + 2] * w.lag2[t + 2]
        by_mean[t], by_u[t] = slope[t] * (spread[t] ** 2 * precision), slope[t] * spread[t]
        by_weight += spread[t] ** 2 * (slope[t] * (w.mean[t] - x[t] + spread[t] * u[t] / 2) - 0.5)
    _through_means(begin(d.kind, theta), T, w, -2 * process_sd(theta) * precision**2 * by_weight, by_theta)
    for i in range(d.indices):
        own = index(theta, d, i)
        log_q, by_log_q, by_variance = np.log(own.q), 0.0, 0.0
        for t in range(T):
            if not np.isnan(own.y[t]):
                weight, error = 1 / (own.sigma**2 + own.loose[t]), own.y[t] - log_q - x[t]
                by_log_q -= slope[t] * spread[t] ** 2 * weight
                by_variance -= (weight * spread[t]) ** 2 * (slope[t] * (error + spread[t] * u[t] / 2) - 0.5)
        add_by_index(by_theta, own, by_log_q, by_variance)
