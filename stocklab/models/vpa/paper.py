"""The sampler of Virtala, Kuikka and Arjas (1998), kept to show what it does. It is not exact.

Its step 1 proposes a whole cohort along the ridge of the posterior, and is accepted as if that proposal
were symmetric, which it is not.
"""

import math
from typing import NamedTuple

import numpy as np

from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.errors import DataWarning, warn
from stocklab.inference.distributions.prior import log_density
from stocklab.inference.samplers.chains import Chain, ChainResult, Pace, Settings
from stocklab.models.vpa.cohorts import caught
from stocklab.models.vpa.counting import Cohorts
from stocklab.models.vpa.starts import Problem, dispersed_start


class _Moves(NamedTuple):
    """A number for each move, by cohort and age."""

    ridge: Array  # step 1, which has only a first age
    N: Array  # step 2
    F: Array


@kernel
def multinomial(N: float, survivors: float, C: float, F: float, M: float) -> float:
    """Return the log probability that N fish leave these survivors and this catch: the paper's (12)."""
    deaths = N - survivors - C
    if deaths < 0 or survivors < 0:
        return -np.inf
    total = math.lgamma(N + 1) - math.lgamma(survivors + 1) - math.lgamma(deaths + 1) - survivors * (F + M)
    total += deaths * np.log(caught(M, F)) if deaths else 0.0
    return total + (C * np.log(caught(F, M)) if C else 0.0)


@kernel
def _log_posterior(data: Cohorts, first: int, N: Array, F: Array, start: int, stop: int) -> float:
    """Return the terms of a cohort's log posterior for its ages from `start` up to `stop`."""
    total = log_density(N[0] / data.units, data.n_prior[first])[0] if start <= 0 else 0.0
    for a in range(max(start, 0), min(stop, len(F))):
        i = first + a
        prior, _ = log_density(F[a], data.f_prior[i])
        total += prior + multinomial(N[a], N[a + 1], data.catch[i], F[a], data.m[i])
    return total


@kernel
def _along_the_ridge(data: Cohorts, first: int, N: Array, F: Array, rng: np.random.Generator) -> bool:
    """Step 1: from a new first N, set each F so that the expected catch is the real one."""
    for a in range(len(F)):
        C, M = data.catch[first + a], data.m[first + a]
        if N[a] <= C:
            return False
        F[a] = C / N[a]
        for _ in range(100 if C else 0):  # Newton's method
            Z = F[a] + M
            change = (C / N[a] - caught(F[a], M)) * Z / (M / Z * -np.expm1(-Z) + F[a] * np.exp(-Z))
            F[a] += change
            if change < 1e-7 * F[a]:
                break
        p = np.exp(-F[a] - M)
        N[a + 1] = np.rint(N[a] * p + np.sqrt(0.1 * N[a] * p * (1 - p)) * rng.standard_normal())
    return True


@kernel
def cycle(
    data: Cohorts,
    numbers: Array,
    fishing: Array,
    spread: Array,
    accepted: Array,
    rng: np.random.Generator,
    times: int,
) -> None:
    """Take steps 1 and 2 in each cohort, a number of `times`. The arrays have a row for each cohort."""
    new_N, new_F = numbers[0].copy(), fishing[0].copy()
    widths, counts = fields(_Moves, spread), fields(_Moves, accepted)
    for _ in range(times):
        for c in range(len(numbers)):
            first, K = data.first[c], data.first[c + 1] - data.first[c]
            N, F = numbers[c, : K + 1], fishing[c, :K]
            new_N[0] = N[0] + np.rint(widths.ridge[c, 0] * (2 * rng.random() - 1))
            if _along_the_ridge(data, first, new_N, new_F[:K], rng):
                proposed = _log_posterior(data, first, new_N, new_F[:K], 0, K)
                if np.log(rng.random()) < proposed - _log_posterior(data, first, N, F, 0, K):
                    counts.ridge[c, 0] += 1
                    for a in range(K):
                        N[a], N[a + 1], F[a] = new_N[a], new_N[a + 1], new_F[a]
            for whole in (True, False):
                values, width, count = (N, widths.N, counts.N) if whole else (F, widths.F, counts.F)
                for a in range(len(values)):
                    start, before = a - whole, values[a]
                    gain = -_log_posterior(data, first, N, F, start, a + 1)
                    u = width[c, a] * (2 * rng.random() - 1)
                    values[a] = before + np.rint(u) if whole else abs(before + u)
                    if np.log(rng.random()) < gain + _log_posterior(data, first, N, F, start, a + 1):
                        count[c, a] += 1
                    else:
                        values[a] = before


def paper_chain(problem: Problem, rng: np.random.Generator, settings: Settings) -> Chain:
    """Run one chain. A unit of warm-up is ten cycles."""
    if settings.acceptance is not None:
        warn("The paper's sampler aims for 20% to 40% accepted. Leave out acceptance=.", DataWarning)
    data, (x, cells, _) = problem.data, dispersed_start(problem, rng)
    lengths, thin = np.diff(data.first), settings.thin or 4
    c = np.repeat(np.arange(len(lengths)), lengths)
    a = np.arange(len(c)) - data.first[c]
    N, F = np.zeros((2, len(lengths), lengths.max() + 1))
    N[c, a], N[c, a + 1], F[c, a] = cells["N"], cells["left"], cells["F"]
    spread = np.array(_Moves(0.1 * N + 2, np.sqrt(N) + 2, F / np.sqrt(N + 1) * 8))
    accepted = np.zeros_like(spread)
    batches = max(settings.warmup // 10, 1)
    for batch in range(batches):  # the paper's own rule: tune until 20 to 40 proposals in 100 are accepted
        cycle(data, N, F, spread, accepted, rng, 100)
        spread *= np.where(accepted < 20, 0.8, np.where(accepted > 40, 1.25, 1))
        accepted[:] = 0
        yield 0.5 * batch / batches
    rows = np.zeros((settings.draws, len(problem.row(x, cells))))
    for block in Pace()(len(rows), thin):
        for row in rows[block]:
            cycle(data, N, F, spread, accepted, rng, thin)
            cells["N"], cells["left"], cells["F"] = N[c, a], N[c, a + 1], F[c, a]
            row[:] = problem.row(np.zeros(len(x)), cells)  # the paper's model has no parameter to report
        yield 0.5 + 0.5 * block.stop / len(rows)
    rates = _Moves(*accepted / (thin * len(rows)))
    ridge, singly = rates.ridge[:, 0].mean(), np.r_[rates.N[c, a], rates.F[c, a]].mean()
    return ChainResult(rows, {"acceptance, step 1": ridge, "acceptance, step 2": singly, "thin": thin})
