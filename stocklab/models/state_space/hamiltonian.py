"""The default sampler: HMC on the parameters and the biomasses together.

Each chain makes a trial run to learn the shape of the ridge (see `coordinates`), and then starts afresh in
coordinates that straighten it. A path that diverges in a tight corner is tried again with shorter steps.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from stocklab._fields import fields
from stocklab._jit import Array, pack
from stocklab.inference.definition.density import Density
from stocklab.inference.definition.target import Target
from stocklab.inference.samplers.chains import Chain, ChainResult, Settings
from stocklab.inference.samplers.hmc import hmc_chain
from stocklab.models.state_space.coordinates import (
    RIDGE,
    Change,
    log_posterior,
    point_size,
    results_at,
    straighten,
)
from stocklab.models.state_space.dynamics import Index, Series, begin, index, process_sd, sizes_at
from stocklab.models.state_space.joint import Work, new_work, pool
from stocklab.models.state_space.likelihood import feasible_start, summit

_CANDIDATES = 40  # for each free parameter


def _with_free_q(target: Target) -> list[Index]:
    d = fields(Series, target.data)
    return [own for i in range(d.indices) if (own := index(target.theta, d, i)).q_at in target.free]


def dispersed_start(target: Target, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return the best of some prior draws, as theta, with the u and the x of a feasible history."""
    d, density = fields(Series, target.data), Density(target)
    T, priors = d.years, dict(zip(target.free, target.priors, strict=True))
    for n in _CANDIDATES * len(priors) * np.array([1, 50]):
        theta = target.expand(target.from_priors(n, rng))
        first = np.array([begin(d.kind, row).first for row in theta]) * rng.uniform(0.3, 1, n)
        for own in _with_free_q(target):  # every other q suits its own stock's size
            suited = np.exp(np.nanmean(own.y)) / first[::2]
            theta[::2, own.q_at] = np.clip(suited, *priors[own.q_at].interval(1 - 1e-9))
        x = np.ascontiguousarray(theta[:, target.free])
        heights = np.sum(density.parts(density.to_z(x)), axis=0)
        if heights.max() > -np.inf:
            best, u, work = theta[heights.argmax()], np.zeros(T), new_work(T)
            if d.on_recruits:
                u = summit(best, target.data, work)[1]
            else:
                feasible_start(best, target.data, u, work, 0 * best)
            return best, u, fields(Work, work).x[:T]
    target.nowhere(x)


def needs_guide(target: Target) -> bool:
    """Whether an SD is free, or the process error is small beside the indices' error in a typical year."""
    d = fields(Series, target.data)
    if target.free.max() >= index(target.theta, d, 0).sigma_at or d.on_recruits:
        return True
    pool(np.nan_to_num(target.theta, nan=1), target.data, work := new_work(d.years))
    return bool(process_sd(target.theta) ** 2 * np.median(fields(Work, work).weight[: d.years]) < 0.5)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A target whose free parameters are taken in a given `order`, with the ridge of its first few."""

    target: Target
    guided: bool
    order: Array
    leaders: int
    ridge: Array

    def change(self) -> Change:
        """Return the coordinates as the kernels take them."""
        t, ridge = self.target, np.frombuffer(self.ridge)
        free, priors = t.free[self.order], Density(t).table[self.order]
        return Change(t.data, self.guided, self.leaders, t.theta, free, priors, ridge)

    def density(self) -> Density:
        """Return the posterior for `hmc_chain`, to which every coordinate is a random effect."""
        t, c = self.target, self.change()
        free = np.arange(len(t.free) + fields(Series, t.data).years)
        point, names = np.zeros(point_size(c)), tuple(f"w{j}" for j in free)
        return Density(Target(t.kernel, pack(*c), point, free, names, (), gradient=log_posterior))


def plain_coordinates(target: Target, guided: bool) -> Coordinates:
    """Return the coordinates before anything is known of the ridge."""
    ridge = np.zeros(len(target.free), RIDGE)
    ridge["upper"] = ridge["lower"] = 1  # a straight line
    return Coordinates(target, guided, np.arange(len(ridge)), 0, ridge)


def straightened(plain: Coordinates, rows: Array) -> tuple[Coordinates, Array]:
    """Return coordinates that straighten the ridge in these draws, and the draws in those coordinates."""
    target, d = plain.target, fields(Series, plain.target.data)
    z, free = rows[:, : len(target.free)], list(target.free)
    x, qs = Density(target).to_x(z), [free.index(own.q_at) for own in _with_free_q(target)]
    core = [free.index(i) for i in sizes_at(d.kind) if i in free] + qs[:1]
    with np.errstate(invalid="ignore"):  # the one that a bound bends most goes first
        core.sort(key=lambda j: np.nan_to_num(np.corrcoef(z[:, j], np.log(x[:, j]))[0, 1]))
    members = core + qs[1:]
    order = np.array(members + [j for j in range(z.shape[1]) if j not in members])
    leaders = max(min(len(core), len(members) - 1), 0)
    ridge, w = straighten(z[:, order], x[:, order], leaders, len(members))
    return replace(plain, order=order, leaders=leaders, ridge=ridge), np.c_[w, rows[:, len(order) :]]


def _stage(chain: Chain, start: float, share: float) -> Generator[float, None, ChainResult]:
    """Run a chain as a share of a longer job."""
    try:
        while True:
            yield start + share * next(chain)
    except StopIteration as end:
        return end.value


def hamiltonian_chain(target: Target, rng: np.random.Generator, settings: Settings) -> Chain:
    """Run one chain, and return rows of the free parameters and then the states."""
    (theta, u, x), d = dispersed_start(target, rng), fields(Series, target.data)
    plain = plain_coordinates(target, guided := needs_guide(target))
    z = Density(target).to_z(theta[None, target.free])[0]
    start = np.r_[z, u if guided else x + np.log(index(theta, d, 0).q)]
    shape = np.diag(np.r_[np.full(len(z), 0.05), np.full(len(u), 0.5 if guided else process_sd(theta) / 2)])
    thin = 1 if d.on_recruits else None
    trial = Settings(max(settings.warmup // 3, 20), max(2 * settings.warmup, 400), thin, settings.acceptance)
    chain = hmc_chain(plain.density(), rng, trial, start, shape, retries=3, worth=0.1)
    tried = yield from _stage(chain, 0, 0.25)
    if d.on_recruits and tried.statistics["step_size"] < 0.02:
        # Catches that take nearly all the stock are a wall in the recruits' errors. No thinning would cure
        # that in reasonable time, so finish, and let the diagnostics warn.
        settings = replace(settings, thin=settings.thin or 2)

    coordinates, rows = straightened(plain, tried.rows)
    covariance = np.cov(rows.T)
    shape = np.linalg.cholesky(covariance + np.diag(0.01 * np.diag(covariance) + 1e-14))
    density, kept = coordinates.density(), results_at(coordinates.change(), target.free)
    centre, worth = rows.mean(axis=0), 1.3 if guided else 0.4
    chain = hmc_chain(
        density, rng, settings, rows[-1], shape, centre=centre, retries=3, worth=worth, kept=kept
    )
    return (yield from _stage(chain, 0.25, 0.75))
