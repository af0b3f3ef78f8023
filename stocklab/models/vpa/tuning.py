"""The kernels of a tuned VPA: what each survey should have seen, and the likelihood of what it saw."""

from typing import NamedTuple

import numpy as np

from stocklab._elementwise import exp_each
from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.models.observation import index_loglik, log_ratios
from stocklab.models.vpa.cohorts import back_calculate


class Tuning(NamedTuple):
    """A tuned VPA as arrays."""

    tuned: int  # the number of terminal F's
    plus: bool
    pope: bool
    integrate: bool
    C: Array
    M: Array
    oldest_f: Array
    survey: Array  # this and the rest are the fields of each `Series`
    age: Array
    oldest: Array
    timing: Array
    weight: Array
    logs: Array


@kernel
def reconstruct(terminal_f: Array, data: Array) -> tuple[Array, Array, Array]:
    """Return N and F by year and age, and the numbers or biomass alive when each series is observed."""
    d = fields(Tuning, data)
    years, seen = len(d.oldest_f), np.zeros(len(d.logs)).reshape(len(d.age), -1)
    C, M = d.C.reshape(years, -1), d.M.reshape(years, -1)
    weight, terminal = d.weight.reshape(-1, seen.shape[1], C.shape[1]), np.full(C.shape[1], np.nan)
    for a in range(d.tuned):
        terminal[a] = terminal_f[a]
    N, F = back_calculate(C, M, terminal, d.oldest_f, d.plus, d.pope)
    Z, last, log_alive, alive = F + M, years - 1, np.empty(years), np.empty(years)
    for j in range(len(seen)):
        w, timing = weight[j], d.timing[j]
        for a in range(int(d.age[j]), int(d.oldest[j]) + 1):  # one age, a plus group, or a biomass
            for t in range(years):
                log_alive[t] = -timing * Z[t, a]
            exp_each(log_alive, alive)
            for t in range(years):
                seen[j, t] += w[t, a] * N[t, a] * alive[t]
            if len(w) > years and w[years, a] > 0:  # the year after the last catch borrows the last year's Z
                n = N[last, a - 1] * np.exp(-Z[last, a - 1]) if a else np.nan  # no catch shows the recruits
                if d.plus and a == len(terminal) - 1:
                    n += N[last, a] * np.exp(-Z[last, a])
                seen[j, years] += w[years, a] * n * np.exp(-timing * Z[last, a])
    return N, F, seen


@kernel
def tuned_loglik(theta: Array, data: Array) -> float:
    """Return the log-likelihood of the surveys. `theta` holds the terminal F's, each q, and each sigma."""
    d = fields(Tuning, data)
    terminal_f, errors = theta[: d.tuned], theta[d.tuned :]
    _, _, seen = reconstruct(terminal_f, data)
    q, sigma, logs = errors[: len(seen)], errors[len(seen) :], d.logs.reshape(seen.shape)
    count, ssq, total = np.zeros(len(sigma)), np.zeros(len(sigma)), 0.0
    for j in range(len(seen)):
        n, mean, squares = log_ratios(logs[j], seen[j])
        if not np.isnan(q[j]):
            squares += n * (mean - np.log(q[j])) ** 2
        elif d.integrate:
            n, total = n - 1, total - 0.5 * np.log(n)
        count[int(d.survey[j])] += n
        ssq[int(d.survey[j])] += squares
    for i in range(len(sigma)):
        total += index_loglik(int(count[i]), 0.0, ssq[i], 1.0, sigma[i], d.integrate)
    return total if np.isfinite(total) else -np.inf
