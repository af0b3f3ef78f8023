"""The exact sampler of the stochastic VPA: Metropolis moves in the coordinates of `counting`.

A sweep moves each cohort's terminal F, and then its z's. Where `links` or a shared M tie the cohorts
together, it also moves each effect and SD, and then all the cohorts at once along directions that warm-up
has learnt.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stocklab._fields import blank, floats
from stocklab._jit import Array, kernel
from stocklab.inference.distributions.prior import log_density
from stocklab.inference.samplers.chains import Chain, ChainResult, Pace, Settings, thinning, windows
from stocklab.inference.samplers.steps import steered
from stocklab.models.vpa.counting import Cohorts, fates, follow
from stocklab.models.vpa.links import Links, best_shift, density, measure, row
from stocklab.models.vpa.starts import Problem, dispersed_start

_STATE = floats("gain rate tried accepted")  # `gain` is 0 after warm-up; `rate` is the acceptance sought
_DIRECTIONS = 3


class _Point(NamedTuple):
    x: Array
    cells: Array
    weight: Array  # by cohort, from `follow`
    gaps: Array  # by link, from `measure`


class _Steps(NamedTuple):
    x: Array  # 0 for an element that does not move alone
    z: Array  # by cohort
    joint: Array  # by direction
    directions: Array  # in x, as rows
    state: Any  # a record of `_STATE`


@kernel
def _hop(rng: np.random.Generator) -> float:
    """Return a step of about one, up or down. Tiny steps waste a move, so this beats a normal one."""
    return (0.95 if rng.random() < 0.5 else -0.95) + 0.3 * rng.standard_normal()


@kernel
def _accept(gain: float, steps: Array, k: int, state: Any, rng: np.random.Generator) -> bool:
    """Decide on a move that raises the log density by `gain`. In warm-up, tune its step."""
    accepted = np.log(rng.random()) < gain
    blame = 1.0 if gain > -np.inf else 0.2  # a fresh count can cross a bound however short the step
    steps[k] = steered(steps[k], blame * state.gain, accepted - state.rate)
    state.tried += 1
    state.accepted += accepted
    return accepted


@kernel
def _log_prior(data: Cohorts, k: int, value: float) -> float:
    return log_density(np.exp(value), data.priors[k])[0] + value


@kernel(_nrt=False)
def _copy(source: Array, out: Array, first: int, stop: int) -> None:
    for i in range(first, stop):
        out[i] = source[i]


@kernel
def _jiggle(data: Cohorts, c: int, x: Array, cells: Array, fresh: float, rng: np.random.Generator) -> None:
    """Move the z's that a cohort uses, by a step that leaves standard normal z's standard normal."""
    old = np.sqrt(1 - fresh**2)
    for i in range(data.first[c], data.first[c + 1]):
        cell = cells[i]
        cell.z_count = old * cell.z_count + fresh * rng.standard_normal()
        if x[data.sigma_catch] > -np.inf:
            cell.z_report = old * cell.z_report + fresh * rng.standard_normal()
        if data.m_spread[i] > 0:
            cell.z_m = old * cell.z_m + fresh * rng.standard_normal()
        if x[data.concentration] < np.inf:
            cell.z_felt_m = old * cell.z_felt_m + fresh * rng.standard_normal()
            cell.z_f = old * cell.z_f + fresh * rng.standard_normal()


@kernel
def _move_cohorts(
    data: Cohorts, links: Links, now: _Point, new: _Point, steps: _Steps, rng: np.random.Generator
) -> None:
    """Move each cohort's terminal F, and then its z's. `new` must have `now`'s cells, and is left so."""
    x = now.x
    for c, k in enumerate(data.terminal):
        first, stop, own = data.first[c], data.first[c + 1], row(links.by_cohort, c)
        height = now.weight[c] + density(links, own, x, now.gaps)
        for step, j, terminal in ((steps.x, k, True), (steps.z, c, False)):
            if step[j] > 0:
                before = x[k]
                if terminal:
                    x[k] += step[j] * _hop(rng)
                else:
                    step[j] = min(step[j], 4.0)
                    _jiggle(data, c, x, new.cells, min(step[j] * rng.random(), 1.0), rng)
                weight = follow(data, c, x, new.cells, rng)
                measure(links, own, x, new.cells, new.gaps)
                proposed = weight + density(links, own, x, new.gaps)
                if _accept(proposed - height, step, j, steps.state, rng):
                    now.weight[c], height = weight, proposed
                    _copy(new.cells, now.cells, first, stop)
                    for i in own:
                        now.gaps[i] = new.gaps[i]
                else:
                    x[k] = before
                    _copy(now.cells, new.cells, first, stop)


@kernel
def _move_errors(data: Cohorts, links: Links, now: _Point, steps: _Steps, rng: np.random.Generator) -> None:
    """Move each effect and SD of the links, which leaves the cohorts as they are."""
    x = now.x
    for k in range(len(data.priors)):
        if steps.x[k] > 0:
            own = row(links.by_parameter, k)
            height = _log_prior(data, k, x[k]) + density(links, own, x, now.gaps)
            for _ in range(3):
                before = x[k]
                x[k] += steps.x[k] * _hop(rng)
                proposed = _log_prior(data, k, x[k]) + density(links, own, x, now.gaps)
                if _accept(proposed - height, steps.x, k, steps.state, rng):
                    height = proposed
                else:
                    x[k] = before


@kernel
def _propose_all(data: Cohorts, links: Links, now: _Point, new: _Point, rng: np.random.Generator) -> float:
    """Fill in `new` from its x, and return its gain in log density."""
    x, y, every, gain = now.x, new.x, np.arange(len(now.gaps)), 0.0
    for c in range(len(now.weight)):
        new.weight[c] = follow(data, c, y, new.cells, rng)
        gain += new.weight[c] - now.weight[c]
    measure(links, every, y, new.cells, new.gaps)
    for k in links.effects:  # each keeps its distance from its best value
        y[k] += best_shift(links, k, y, new.gaps) - best_shift(links, k, x, now.gaps)
    for k in range(len(data.priors)):
        gain += _log_prior(data, k, y[k]) - _log_prior(data, k, x[k]) if y[k] != x[k] else 0.0
    return gain + density(links, every, y, new.gaps) - density(links, every, x, now.gaps)


@kernel(inline="always")
def _become(source: _Point, out: _Point) -> None:
    _copy(source.x, out.x, 0, len(out.x))
    _copy(source.cells, out.cells, 0, len(out.cells))
    _copy(source.weight, out.weight, 0, len(out.weight))
    _copy(source.gaps, out.gaps, 0, len(out.gaps))


@kernel
def sweep(
    data: Cohorts, links: Links, now: _Point, steps: _Steps, rng: np.random.Generator, times: int
) -> None:
    """Make every move a number of `times`."""
    new = _Point(now.x.copy(), now.cells.copy(), now.weight.copy(), now.gaps.copy())
    for _ in range(times):
        _move_cohorts(data, links, now, new, steps, rng)
        _move_errors(data, links, now, steps, rng)
        for d, direction in enumerate(steps.directions):
            length = steps.joint[d] * _hop(rng)
            for k in range(len(now.x)):
                new.x[k] = now.x[k] + length * direction[k]
            if _accept(_propose_all(data, links, now, new, rng), steps.joint, d, steps.state, rng):
                _become(new, now)
            else:
                _become(now, new)
    for c in range(0 if data.counted else len(now.weight)):
        fates(data, c, now.cells, rng)


def _principal(x: Array, most: int) -> Array:
    """Return, as rows, the directions in which draws of x vary most together."""
    sd = np.maximum(x.std(axis=0), 1e-9)
    _, lengths, axes = np.linalg.svd((x - x.mean(axis=0)) / sd, full_matrices=False)
    return (np.maximum(lengths, 1e-4)[:, None] * axes * sd / np.sqrt(len(x)))[:most]


def exact_chain(problem: Problem, rng: np.random.Generator, settings: Settings) -> Chain:
    """Run one chain."""
    data, links, free, shared = problem.data, problem.links, problem.free, problem.shared
    (x, cells, known), pace, state = dispersed_start(problem, rng), Pace(), blank(_STATE)
    now = _Point(x, cells, np.full(len(data.terminal), -np.inf), np.zeros(len(links.each)))
    for c in range(len(now.weight)):
        while now.weight[c] == -np.inf:  # the start is possible, but a fresh count may just cross a bound
            now.weight[c] = follow(data, c, x, cells, rng)
    measure(links, np.arange(len(now.gaps)), x, cells, now.gaps)
    state.rate, together = settings.acceptance or 0.3, shared.copy()
    together[data.terminal] = free[data.terminal]
    tied = bool(len(links.each) or shared.any()) and together.any()
    alone = 0.1 * np.eye(len(x))[shared]
    directions = known if data.tight else np.vstack([alone, 0.1 * together[None]]) if tied else alone
    singly = 0.3 * (free & ~shared)
    steps = _Steps(singly, np.ones(len(now.weight)), np.ones(len(directions)), directions, state)

    def run(rows: Array, thin: int, gain: float) -> Iterator[float]:
        state.tried = state.accepted = 0
        for block in pace(len(rows), thin):
            for i in range(block.start, block.stop):
                state.gain = gain / (i + 4) ** 0.6
                sweep(data, links, now, steps, rng, thin)
                rows[i] = problem.row(x, cells)
            yield block.stop / len(rows)

    sizes, width, done = windows(settings.warmup, 40), len(problem.row(x, cells)), 0
    rows = np.empty((0, width))
    for size in sizes:
        if tied and done >= 100 and not data.tight:
            found = _principal(rows[len(rows) // 4 :, : len(x)][:, together], _DIRECTIONS)
            joint = np.r_[steps.joint[: len(alone)], np.ones(len(found))]
            directions = np.vstack([alone, found @ np.eye(len(x))[together]])
            steps = steps._replace(joint=joint, directions=directions)
        rows = np.empty((size, width))
        yield from (0.3 * (done + part * size) / settings.warmup for part in run(rows, 1, 2))
        done += size
    moving = rows[:, np.r_[free, np.ptp(rows[:, len(x) :], axis=0) > 0]]
    thin = settings.thin or thinning(moving, 0.5)
    rows = np.empty((settings.draws, width))
    yield from (0.3 + 0.7 * part for part in run(rows, thin, 0))
    rows[:, : len(x)] = np.where(x < np.inf, np.exp(rows[:, : len(x)]), 0)  # 0 for no concentration
    return ChainResult(rows, {"acceptance": state.accepted / state.tried, "thin": thin})
