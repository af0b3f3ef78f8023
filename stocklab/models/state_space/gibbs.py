"""Campillo and Rakotozafy's (2004) Metropolis-within-Gibbs sampler: their Algorithm 1 and appendix.

Each parameter is proposed from its prior, and each biomass from its own prediction. The proposal's density
then cancels, and the rest of the conditional density decides whether to accept.
"""

import numpy as np

from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.errors import DataWarning, warn
from stocklab.inference.definition.target import Target
from stocklab.inference.samplers.chains import Chain, ChainResult, Pace, Settings
from stocklab.models.state_space.dynamics import Law, Series, begin, process_sd, step
from stocklab.models.state_space.hamiltonian import dispersed_start
from stocklab.models.state_space.joint import Work, log_joint, log_observed, new_work, pool
from stocklab.models.state_space.recruits import recruits_joint


@kernel(_nrt=False)
def _predicted(law: Law, catch: Array, B: Array, t: int) -> float:
    """Return the prediction for year `t`."""
    if t == 0:
        return law.first
    before, left = (B[t - 2], B[t - 2] - catch[t - 2]) if t > 1 else (B[0], B[0])
    return step(law, B[t - 1], catch[t - 1], before, left).F


@kernel(_nrt=False)
def _log_psi(theta: Array, data: Array, law: Law, work: Array, spare: Array, t: int) -> float:
    """Return the log of the paper's psi for year `t`: its indices, and the next two biomasses."""
    d, w, sd = fields(Series, data), fields(Work, work), process_sd(theta)
    total = w.x[t] * (w.seen[t] - w.weight[t] * w.x[t] / 2)
    if d.timed:
        total = log_observed(theta, data, work, spare)
    for later in range(t + 1, min(t + 3, d.years + 1)):
        F = _predicted(law, d.catch, w.B, later)
        if not F > 0:
            return -np.inf
        if later < d.years:
            total -= ((w.x[later] - np.log(F)) / sd) ** 2 / 2
    return total


@kernel
def sweeps(
    theta: Array,
    data: Array,
    free: Array,
    offers: Array,
    work: Array,
    rng: np.random.Generator,
    out: Array,
    accepted: Array,
) -> None:
    """Make a sweep for each row of `offers`, which are draws from the priors. Fill `out` at even steps."""
    d, w, by_theta = fields(Series, data), fields(Work, work), np.zeros(len(theta))
    T, x, B, thin = d.years, w.x, w.B, len(offers) // len(out)
    for k in range(len(offers)):
        height = log_joint(theta, data, work, by_theta)
        for j in range(len(free)):
            old, theta[free[j]] = theta[free[j]], offers[k, j]
            proposed = log_joint(theta, data, work, by_theta)
            if proposed - height >= -rng.standard_exponential():
                height, accepted[j] = proposed, accepted[j] + 1
            else:
                theta[free[j]] = old
        pool(theta, data, work)
        law, sd = begin(d.kind, theta), process_sd(theta)
        for t in range(T):
            old, old_B, height = x[t], B[t], _log_psi(theta, data, law, work, by_theta, t)
            x[t] = np.log(_predicted(law, d.catch, B, t)) + sd * rng.standard_normal()
            B[t] = np.exp(x[t])
            if _log_psi(theta, data, law, work, by_theta, t) - height >= -rng.standard_exponential():
                accepted[-1] += 1 / T
            else:
                x[t], B[t] = old, old_B
        for j in range(out.shape[1]):
            out[k // thin, j] = theta[free[j]] if j < len(free) else B[j - len(free)]


@kernel
def _recruit_sweeps(
    theta: Array,
    data: Array,
    free: Array,
    offers: Array,
    u: Array,
    rng: np.random.Generator,
    out: Array,
    accepted: Array,
) -> None:
    """As `sweeps`, for the standardised errors `u` of the recruits. Each moves every later biomass."""
    work, by_theta, by_u = new_work(len(u)), np.empty(len(theta)), np.empty(len(u))
    height, thin = recruits_joint(theta, data, u, work, by_theta, by_u), len(offers) // len(out)
    for k in range(len(offers)):
        for j in range(len(free) + len(u)):
            values, i = (theta, free[j]) if j < len(free) else (u, j - len(free))
            old, values[i] = values[i], offers[k, j] if j < len(free) else rng.standard_normal()
            prior = 0.0 if j < len(free) else (old**2 - values[i] ** 2) / 2  # which the proposal cancels
            proposed = recruits_joint(theta, data, u, work, by_theta, by_u)
            if proposed - height - prior >= -rng.standard_exponential():
                height = proposed
                accepted[min(j, len(free))] += 1 if j < len(free) else 1 / len(u)
            else:
                values[i] = old
            out[k // thin, j] = values[i]


def gibbs_chain(target: Target, rng: np.random.Generator, settings: Settings) -> Chain:
    """Run one chain, and return rows of the free parameters and then the states. Nothing is tuned."""
    if settings.acceptance is not None:
        warn("The Gibbs sampler has nothing to tune, so acceptance is not used. Leave it out.", DataWarning)
    theta, u, x = dispersed_start(target, rng)
    work, streams, pace = new_work(len(x)), rng.spawn(len(target.free)), Pace()
    fields(Work, work).x[: len(x)], thin = x, settings.thin or 1
    sweep, state = (_recruit_sweeps, u) if fields(Series, target.data).on_recruits else (sweeps, work)
    for stage, (count, each) in enumerate([(settings.warmup, 1), (settings.draws, thin)]):
        rows, accepted = np.empty((count, len(target.free) + len(x))), np.zeros(len(target.free) + 1)
        for block in pace(count, each):
            n = each * (block.stop - block.start)
            offers = np.column_stack([p.sample(n, s) for p, s in zip(target.priors, streams, strict=True)])
            sweep(theta, target.data, target.free, offers, state, rng, rows[block], accepted)
            yield stage * block.stop / count
    rates = zip((*target.names, "biomass"), accepted / (settings.draws * thin), strict=True)
    return ChainResult(rows, {f"acceptance of {name}": rate for name, rate in rates} | {"thin": thin})
