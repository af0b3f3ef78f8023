"""The posterior in coordinates in which it is nearly normal, and its gradient.

A point is a number w for each free parameter, and then one for each year.

- Each parameter has the usual unbounded z = shift + scale warp(w). The warp takes out skew and long tails.
  The stock's size, its productivity and q lie on a curved ridge, so their shifts and scales are functions
  of up to three earlier parameters, the leaders. `straighten` learns all this from draws. The change of
  variables is exact however poorly it is learnt.
- A year's number is ln(qB), which the index pins down wherever the stock is along the ridge; or else the
  u of `guide`, which costs more but has no funnel. If only the recruits vary, it is their own
  standardised error.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import optimize, special

from stocklab._fields import fields, floats
from stocklab._jit import Array, kernel
from stocklab.inference.definition.density import constrain
from stocklab.models.state_space.dynamics import Series, add_by_index, index
from stocklab.models.state_space.joint import FAST, ROWS, Work, guide, guide_gradient, log_joint
from stocklab.models.state_space.recruits import recruits_joint

#: The weights of the four ramps of a warp: in each tail, one that grows like w and one like w².
RAMPS = ["upper", "lower", "far_upper", "far_lower"]
#: For each parameter: the `centre` and `unit` of its log, if it leads; its `shift`; the `offset` and ramps
#: of its warp; and for each leader, two terms of the shift and one of the log scale.
RIDGE = np.dtype(
    [(name, float) for name in ("centre", "unit", "shift", "offset", *RAMPS)]
    + [(name, float, 3) for name in ("straight", "bent", "wider")]
)
_NOTES = floats("dx by_z scale lead soft by_lead warped stretch bend")  # on each parameter, for the way back
_NOTED = len(_NOTES.descr)


class Change(NamedTuple):
    """A change of variables: the `data` of these kernels, once it is packed."""

    series: Array  # a packed `Series`
    guided: bool
    leaders: int
    template: Array  # theta, with its fixed values
    free: Array
    priors: Array  # their rows of a `Density`'s table
    ridge: Array  # their `RIDGE`, as floats


class _Parts(NamedTuple):
    """What follows the parameters' coordinates in a point. All but the years' own are scratch."""

    u: Array
    theta: Array
    by_theta: Array
    notes: Array
    work: Array


@register_jitable(forceinline=True)
def _parts(point: Array, c: Change, years: int) -> _Parts:
    n, u, rest = len(c.template), point[len(c.free) :][:years], point[len(c.free) + years :]
    notes, work = rest[2 * n : (2 + _NOTED) * n], rest[(2 + _NOTED) * n :]
    return _Parts(u, rest[:n], rest[n : 2 * n], notes.view(_NOTES), work.reshape(ROWS, years + 2))


def point_size(c: Change) -> int:
    """Return the length of a point, with the room that `log_posterior` needs after it."""
    years = fields(Series, c.series).years
    return len(c.free) + years + (2 + _NOTED) * len(c.template) + ROWS * (years + 2)


def results_at(c: Change, free: Array) -> Array:
    """Return the places in a point where `log_posterior` leaves the `free` parameters, and the states."""
    d = fields(Series, c.series)
    at = _parts(np.arange(point_size(c), dtype=float), c, d.years)
    return np.r_[at.theta[free], at.u if d.on_recruits else fields(Work, at.work).B[: d.years]].astype(int)


@register_jitable(forceinline=True, fastmath=FAST)
def _warp(w: Any, row: Any) -> tuple[Any, Any, Any]:
    """Return a rising curve, which is a weighted sum of four ramps, with its two derivatives."""
    soft = np.sqrt(4 + w * w)
    up, down = (soft + w) / 2, (soft - w) / 2  # smooth forms of max(w, 0) and max(-w, 0)
    a, b, far_a, far_b = row.upper * up, row.lower * down, row.far_upper * up**2, row.far_lower * down**2
    slope = (a + b + 2 * (far_a + far_b)) / soft
    return row.offset + a - b + far_a - far_b, slope, (a - b + 4 * (far_a - far_b) - slope * w) / soft**2


@kernel(_nrt=False, forceinline=True, fastmath=FAST)
def _parameters(point: Array, c: Change, ridge: Array, theta: Array, notes: Array) -> float:
    """Fill in `theta`. Return the log prior density, Jacobians included."""
    total, stretch, width = 0.0, 1.0, len(c.priors) // len(c.free)
    for j in range(len(theta)):
        theta[j] = c.template[j]
    for j in range(len(c.free)):
        row, own = ridge[j], notes[j]
        shift, log_scale = row.shift, 0.0
        for i in range(min(j, c.leaders)):
            shift += row.straight[i] * notes[i].lead + row.bent[i] * notes[i].soft
            log_scale += row.wider[i] * notes[i].lead / notes[i].soft
        own.scale, own.by_lead = np.exp(log_scale) if log_scale else 1.0, 0.0
        own.warped, own.stretch, own.bend = _warp(point[j], row)
        x, own.dx, density, own.by_z = constrain(shift + own.scale * own.warped, c.priors[j * width :])
        theta[int(c.free[j])], total, stretch = x, total + density + log_scale, stretch * own.stretch
        if j < c.leaders:
            own.lead = (np.log(x) - row.centre) / row.unit
            own.soft = np.sqrt(4 + own.lead**2)  # bends like a square, but grows only like a line
    return total + np.log(stretch)


@kernel(_nrt=False, forceinline=True, fastmath=FAST)
def _states(c: Change, d: Series, p: _Parts, by_u: Array) -> float:
    """Return the log density of the years' coordinates and the indices. Fill `by_u` and `by_theta`."""
    u, theta, by_theta, _, work = p
    if d.on_recruits:
        return recruits_joint(theta, c.series, u, work, by_theta, by_u)
    if c.guided:
        total = guide(theta, c.series, u, work)
        if total > -np.inf:
            total += log_joint(theta, c.series, work, by_theta)
        if total > -np.inf:
            guide_gradient(theta, c.series, u, work, by_theta, by_u)
        return total
    w, first = fields(Work, work), index(theta, d, 0)
    log_q, by_log_q = np.log(first.q), 0.0
    for t in range(len(u)):
        w.x[t] = u[t] - log_q
    total = log_joint(theta, c.series, work, by_theta)
    for t in range(len(u)):
        by_u[t] = w.slope[t]
        by_log_q -= w.slope[t]
    add_by_index(by_theta, first, by_log_q, 0.0)
    return total


@kernel(_nrt=False, fastmath=FAST)
def log_posterior(point: Array, data: Array, out: Array) -> float:
    """Return the log posterior density at `point`, and fill `out` with its gradient."""
    c = fields(Change, data)
    d, ridge = fields(Series, c.series), c.ridge.view(RIDGE)
    _, theta, by_theta, notes, _ = parts = _parts(point, c, d.years)
    total = _parameters(point, c, ridge, theta, notes)
    if total > -np.inf:
        total += _states(c, d, parts, out[len(c.free) :])
    if not np.isfinite(total):
        return -np.inf
    for j in range(len(c.free) - 1, -1, -1):
        row, own, by_x = ridge[j], notes[j], by_theta[int(c.free[j])]
        if j < c.leaders:
            by_x += own.by_lead / (theta[int(c.free[j])] * row.unit)
        by_z = by_x * own.dx + own.by_z
        out[j] = by_z * own.scale * own.stretch + own.bend / own.stretch
        by_log_scale = by_z * own.scale * own.warped + 1
        for i in range(min(j, c.leaders)):
            leader = notes[i]
            leader.by_lead += by_z * (row.straight[i] + row.bent[i] * leader.lead / leader.soft)
            leader.by_lead += by_log_scale * row.wider[i] * 4 / leader.soft**3
    return total


def straighten(z: Array, x: Array, leaders: int, members: int) -> tuple[Array, Array]:
    """Fit the ridge of the first `members` columns of draws of z and x. Return its table, and z as w."""
    ridge, w, logs = np.zeros(z.shape[1], RIDGE).view(np.recarray), z.copy(), np.log(x[:, :leaders])
    ridge.centre[:leaders], ridge.unit[:leaders] = logs.mean(axis=0), logs.std(axis=0) + 1e-9
    lead = (logs - ridge.centre[:leaders]) / ridge.unit[:leaders]
    soft, ones = np.sqrt(4 + lead**2), np.ones(len(z))
    for j in range(1, members):
        k, row = min(j, leaders), ridge[j]
        curve, widening = np.c_[ones, lead[:, :k], soft[:, :k]], (lead / soft)[:, :k]
        fitted = np.linalg.lstsq(curve, z[:, j], rcond=1e-4)[0]
        row.shift, (row.straight[:k], row.bent[:k]) = fitted[0], fitted[1:].reshape(2, k)
        w[:, j] -= curve @ fitted
        sizes = np.log(w[:, j] ** 2 + 0.03 * w[:, j].var() + 1e-300) / 2
        caution = 0.02 * len(z) * np.eye(k)  # the leaders may be nearly collinear
        row.wider[:k] = np.linalg.solve(widening.T @ widening + caution, widening.T @ (sizes - sizes.mean()))
        w[:, j] /= np.exp(widening @ row.wider[:k])
    normal, grid = special.ndtri((np.arange(len(z)) + 0.5) / len(z)), np.linspace(-8, 8, 2001)
    units = np.zeros(len(RAMPS), RIDGE).view(np.recarray)  # a warp for each ramp alone
    units.upper, units.lower, units.far_upper, units.far_lower = np.eye(len(RAMPS))
    basis = _warp(normal[:, None], units)[0]
    for row, column in zip(ridge, w.T, strict=True):  # match the sorted draws to a normal's quantiles
        least = (0.3 * column.std() + 1e-9) * (units.upper + units.lower)  # for a tail that the draws missed
        rest = np.sort(column) - basis @ least
        weights = least + optimize.nnls(basis - basis.mean(axis=0), rest - rest.mean())[0]
        row.offset = column.mean() - basis.mean(axis=0) @ weights
        row.upper, row.lower, row.far_upper, row.far_lower = weights
        column[:] = np.interp(column, _warp(grid, row)[0], grid)
    return ridge, w
