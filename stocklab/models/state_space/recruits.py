"""The delay-difference model with error on its recruits alone: the joint density, and its derivatives.

    R[t] = R exp(sigma_process u[t] - sigma_process² / 2),    u[t] ~ Normal(0, 1)

so R stays the mean. The states are the u, and each moves every later biomass, so their Hessian is dense.
In `Work`, `R` is each year's recruits, `offset` an addition to their log (see `likelihood.laplace_draws`),
and `by_B` the log density's derivative by the biomass.
"""

import numpy as np

from stocklab._elementwise import exp_each, log_each
from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.inference.distributions.prior import LOG_ROOT_2PI
from stocklab.models.state_space.dynamics import (
    Delay,
    Law,
    Series,
    Step,
    add_by_law,
    begin,
    delay_step,
    process_sd,
)
from stocklab.models.state_space.joint import Work, add_observed_precision, log_observed, new_work


@kernel(_nrt=False, forceinline=True)
def _year(law: Law, catch: Array, w: Work, t: int) -> Step:
    """Return the step from year `t`, as if next year's recruits were the same as this year's."""
    _, s0, rho, omega = law.constants
    return delay_step((w.R[t], s0, rho, omega), w.B[t], catch[t], w.before[t], w.left[t])


@kernel(_nrt=False)
def _path(theta: Array, data: Array, u: Array, work: Array) -> bool:
    """Fill in the recruits and biomasses, and the prediction after the last catch. False at a collapse."""
    d, w, sd, mean = fields(Series, data), fields(Work, work), process_sd(theta), fields(Delay, theta).R
    law, T, catch, R, B = begin(d.kind, theta), d.years, d.catch, w.R, w.B
    for t in range(T):
        w.spread[t] = np.log(mean) + sd * u[t] - sd**2 / 2 + w.offset[t]
    exp_each(w.spread[:T], R)
    R[T], B[0], w.before[0], w.left[0] = mean, law.first + R[0] - mean, law.first, law.first
    for t in range(T):
        after = _year(law, catch, w, t).F + R[t + 1] - R[t]
        if not (catch[t] < B[t] and 0 < after < np.inf):
            return False
        B[t + 1], w.before[t + 1], w.left[t + 1] = after, B[t], B[t] - catch[t]
    return True


@kernel(_nrt=False)
def recruits_joint(theta: Array, data: Array, u: Array, work: Array, by_theta: Array, by_u: Array) -> float:
    """Return the log density of `u` and the indices, and fill in its gradient, the last year first."""
    d, w, sd, mean = fields(Series, data), fields(Work, work), process_sd(theta), fields(Delay, theta).R
    if not _path(theta, data, u, work):
        return -np.inf
    law, T, by_B = begin(d.kind, theta), d.years, w.by_B
    log_each(w.B[:T], w.x)
    for spare in (w.slope, by_B, by_theta):
        spare.fill(0.0)
    total = log_observed(theta, data, work, by_theta)
    by_before = by_R = by_M = by_rho = by_omega = by_sd = 0.0
    for t in range(T - 1, -1, -1):
        year, by_F = _year(law, d.catch, w, t), by_B[t + 1]
        by = Delay(*year.by_theta)
        by_B[t] = (w.slope[t] + by_F * year.by_now + by_before) / w.B[t]
        by_before, by_log_R = by_F * year.by_before, (by_B[t] + by_F * (by.R - 1)) * w.R[t]
        by_u[t] = by_log_R * sd - u[t]
        by_R, by_sd = by_R + by_log_R / mean, by_sd + by_log_R * (u[t] - sd)
        by_M, by_rho, by_omega = by_M + by_F * by.M, by_rho + by_F * by.rho, by_omega + by_F * by.omega
        total -= u[t] ** 2 / 2 + LOG_ROOT_2PI
    by_log_first = by_B[0] * law.first + by_before
    add_by_law(by_theta, law, (by_R - by_B[0], by_M, by_rho, by_omega), by_log_first, by_sd)
    return total


@kernel
def sensitivities(theta: Array, data: Array, work: Array) -> Array:
    """Return the derivatives of each ln B, in a row, by each u, after a call to `recruits_joint`."""
    d, w, sd = fields(Series, data), fields(Work, work), process_sd(theta)
    law, A = begin(d.kind, theta), np.zeros((d.years, d.years))
    for t in range(d.years):
        year = _year(law, d.catch, w, t)
        A[t, t] = sd * w.R[t] / w.B[t]
        if t + 1 < d.years:
            for k in range(t + 1):
                lagged = year.by_before * A[t - 1, k] if t else 0.0
                A[t + 1, k] = (year.by_now * A[t, k] + lagged) / w.B[t + 1]
            A[t + 1, t] += (Delay(*year.by_theta).R - 1) * sd * w.R[t] / w.B[t + 1]
    return A


@kernel
def recruits_precision(theta: Array, data: Array, u: Array, by_u: Array, work: Array, curved: bool) -> Array:
    """Return minus the Hessian of `recruits_joint`, as a band; with the dynamics' curvature if `curved`."""
    d, w, sd, A = (
        fields(Series, data),
        fields(Work, work),
        process_sd(theta),
        sensitivities(theta, data, work),
    )
    T, law = d.years, begin(d.kind, theta)
    (_, s0, rho, omega), M, MA, mixed = law.constants, np.zeros((T, 2)), np.zeros((T, T)), np.zeros(T)
    add_observed_precision(theta, data, M)  # by ln B
    for t in range(T if curved else 0):
        year = _year(law, d.catch, w, t)
        M[t, 0] += w.slope[t] - w.by_B[t + 1] * year.bend
        M[t - 1, 1] -= w.by_B[t + 1] * year.cross if t else 0.0
        mixed[t] = w.by_B[t + 1] * rho * omega * s0 * d.catch[t] / w.B[t] * sd * w.R[t]
    for t in range(T):
        for k in range(T):
            MA[t, k] += M[t, 0] * A[t, k]
            if t + 1 < T:
                MA[t, k] += M[t, 1] * A[t + 1, k]
                MA[t + 1, k] += M[t, 1] * A[t, k]
    H, band = A.T @ MA, np.zeros((T, T))
    for t in range(T):
        for k in range(t + 1):
            band[k, t - k] = H[t, k] + mixed[t] * A[t, k]
        band[t, 0] += 1 + curved * (mixed[t] * A[t, t] - sd * (by_u[t] + u[t]))
    return band


@kernel
def recruits_histories(theta: Array, data: Array, u: Array) -> Array:
    """Return each row's biomasses, and the prediction after the last catch, with zeros after a collapse."""
    B = np.zeros((len(theta), u.shape[1] + 1))
    for k in range(len(theta)):
        work = new_work(u.shape[1])
        _path(theta[k], data, u[k], work)
        for t in range(B.shape[1]):
            B[k, t] = max(fields(Work, work).B[t], 0.0)
    return B
