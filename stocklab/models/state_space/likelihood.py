"""The likelihood of the parameters alone: exact without process error, and Laplace's approximation with it.

Laplace's method takes the states to be normal about their most probable values. They are the log biomasses,
each linked only to the two on each side, so that a Newton step costs one pass; or the errors of `recruits`.
"""

import numpy as np

from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.inference.distributions.prior import LOG_ROOT_2PI
from stocklab.inference.laplace.banded import cholesky, inverse_in_band, solve_lower, solve_upper
from stocklab.models.observation import index_loglik, log_ratios
from stocklab.models.state_space.dynamics import Series, begin, history, index, process_sd, step
from stocklab.models.state_space.joint import Work, add_observed_precision, guide, log_joint, new_work
from stocklab.models.state_space.recruits import recruits_joint, recruits_precision, sensitivities

LEAST_SD = 1e-5  # a smaller one changes nothing but the rounding error


@kernel
def weighted_ratios(log_index: Array, known: Array, sigma: float, B: Array) -> tuple[float, float, float]:
    """Return the total precision of an index with CVs, the best ln q, and the log-likelihood there."""
    weights = mean = loglik = 0.0
    for t in range(len(log_index)):
        if not np.isnan(log_index[t]):
            weight, gap = 1 / (sigma**2 + known[t]), log_index[t] - np.log(B[t]) - mean
            loglik += (np.log(weight / (2 * np.pi)) - gap**2 * weight * weights / (weights + weight)) / 2
            weights += weight
            mean += gap * weight / weights
    return weights, mean, loglik


@kernel
def weighted_ratios_by_draw(log_index: Array, known: Array, sigma: Array, B: Array) -> Array:
    """Return the total precision and the best ln q, for each sigma and row of biomasses."""
    out = np.empty((2, len(B)))
    for k in range(len(B)):
        out[0, k], out[1, k], _ = weighted_ratios(log_index, known, sigma[k], B[k])
    return out


@kernel
def exact_loglik(theta: Array, data: Array) -> float:
    """Return the log-likelihood without process error."""
    d = fields(Series, data)
    B, total = np.empty(d.years + 1), 0.0
    if not history(theta, data, np.ones(d.years), B):
        return -np.inf
    for i in range(d.indices):
        own = index(theta, d, i)
        seen = B[:-1] * (B[1:] / B[:-1]) ** own.timing if d.timed else B
        if own.known[0] == 0:
            n, mean, ssq = log_ratios(own.y, seen)
            total += index_loglik(n, mean, ssq, own.q, own.sigma, d.integrate)
            continue
        weights, mean, loglik = weighted_ratios(own.y, own.known, own.sigma, seen)
        if not np.isnan(own.q):
            loglik -= weights * (np.log(own.q) - mean) ** 2 / 2
        elif d.integrate:
            loglik += np.log(2 * np.pi / weights) / 2
        total += loglik
    return total


@kernel(_nrt=False)
def _biomass_precision(theta: Array, data: Array, work: Array, curved: bool, H: Array) -> None:
    """Put minus the Hessian of `log_joint` in the band `H`; with the dynamics' curvature if `curved`."""
    d, w, precision = fields(Series, data), fields(Work, work), 1 / process_sd(theta) ** 2
    law = begin(d.kind, theta)
    for t in range(d.years):
        H[t, 0], H[t, 1], H[t, 2] = precision, 0.0, 0.0
    add_observed_precision(theta, data, H)
    for t in range(1, d.years):
        a, b, pull, F = w.lag1[t], w.lag2[t], w.by_mean[t] * curved, w.F[t]
        year = step(law, w.B[t - 1], d.catch[t - 1], w.before[t - 1], w.left[t - 1])
        bend = year.bend if t > 1 else year.bend + 2 * year.cross
        H[t - 1, 0] += precision * a * a - pull * (bend / F + a - a * a)
        H[t - 1, 1] -= precision * a
        if t > 1:
            H[t - 2, 0] += precision * b * b - pull * (b - b * b)
            H[t - 2, 1] += precision * a * b - pull * (year.cross / F - a * b)
            H[t - 2, 2] -= precision * b


@kernel(_nrt=False)
def feasible_start(theta: Array, data: Array, u: Array, work: Array, by_theta: Array) -> bool:
    """Fill in `u` and `work` with no luck, and then more and more each year, until the stock survives."""
    on_recruits, spare = fields(Series, data).on_recruits, fields(Work, work).seen
    for luck in (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0):
        for t in range(len(u)):
            u[t] = process_sd(theta) / 2 + luck if on_recruits else luck
        if on_recruits:
            height = recruits_joint(theta, data, u, work, by_theta, spare)
        else:
            height = guide(theta, data, u, work)
        if height > -np.inf:
            return True
    return False


@kernel
def summit(theta: Array, data: Array, work: Array) -> tuple[float, Array, Array]:
    """Climb to the most probable states by Newton's method.

    Return Laplace's log-likelihood, the states, and the Cholesky factor of minus their Hessian.
    """
    d, w, theta = fields(Series, data), fields(Work, work), theta.copy()
    for j in range(index(theta, d, 0).sigma_at, len(theta)):
        theta[j] = max(theta[j], LEAST_SD)
    T, by_theta, promised = d.years, np.empty(len(theta)), np.inf
    u, L = np.zeros(T), np.zeros((T, 3))
    states, slope = (u, np.zeros(T)) if d.on_recruits else (w.x[:T], w.slope[:T])

    def density() -> float:
        if d.on_recruits:
            return recruits_joint(theta, data, u, work, by_theta, slope)
        return log_joint(theta, data, work, by_theta)

    height = density() if feasible_start(theta, data, u, work, by_theta) else -np.inf
    for steps_left in range(60, -1, -1):
        if not height > -np.inf:
            return -np.inf, states, L
        for curved in (True, False):  # without the curvature of the dynamics, it is positive definite
            if d.on_recruits:
                L = recruits_precision(theta, data, u, slope, work, curved)
            else:
                _biomass_precision(theta, data, work, curved, L)
            if cholesky(L) < 0:
                break
        else:
            return -np.inf, states, L
        if promised < 1e-11 or not steps_left:
            break
        move, origin, length = slope.copy(), states.copy(), 1.0
        solve_lower(L, move)
        promised = float(move @ move)
        solve_upper(L, move)
        while True:
            for t in range(T):
                states[t] = origin[t] + length * move[t]
            better = density()
            if better > height - 1e-9 or not length:
                break
            length = length / 3 if length > 1e-4 else 0.0
        height, promised = better, promised * length
    for t in range(T):
        height += LOG_ROOT_2PI - np.log(L[t, 0])
    return height, states, L


@kernel
def laplace_loglik(theta: Array, data: Array) -> float:
    """Return the log-likelihood with the states integrated out by Laplace's approximation."""
    return summit(theta, data, new_work(fields(Series, data).years))[0]


@kernel
def laplace_draws(theta: Array, data: Array, normals: Array) -> tuple[Array, Array]:
    """Return biomasses and states for each row of `theta`, from the approximation and a row of `normals`.

    Zeros give the approximation's centre. The biomasses are all zero if the stock cannot survive.

    The most probable recruitment is below the mean wherever the data say little, and a run of such years
    would deplete an unfished stock. So with error on the recruits the centre comes from a second climb, in
    which each year has its mean recruitment given the variance that its error has left.
    """
    T, on_recruits = fields(Series, data).years, fields(Series, data).on_recruits
    B, drawn = np.zeros((len(theta), T)), np.zeros((len(theta), T))
    for k in range(len(theta)):
        work = new_work(T)
        (height, states, L), w = summit(theta[k], data, work), fields(Work, work)
        if on_recruits and height > -np.inf:
            covariance = inverse_in_band(L)
            for t in range(T):
                w.offset[t] = process_sd(theta[k]) ** 2 * covariance[t, T - 1] / 2
            height, states, L = summit(theta[k], data, work)
        if height > -np.inf:
            move = normals[k].copy()
            solve_upper(L, move)
            shift = sensitivities(theta[k], data, work) @ move if on_recruits else move
            for t in range(T):
                B[k, t], drawn[k, t] = np.exp(w.x[t] + shift[t]), states[t] + move[t]
    return B, drawn
