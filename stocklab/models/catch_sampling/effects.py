"""The hierarchy that ages, lengths and weights share: main effects, then cells, then hauls.

    value[haul] = x[haul] . coefficients + cell effect + haul effect

A *column* is one such hierarchy. Columns that share their SDs make a *layer*: all the ages are one layer,
and each stock's lengths and weights are one each.

If each haul's log-likelihood were the parabola ``r value - w value² / 2``, the posterior of a column would
be normal. Hauls and then cells can be integrated out of it one at a time, so the work is linear in both.
The sampler measures the effects from that normal, in its own SDs, and calls the result ``z``.
Precisions and their roots are stored as in `banded`: element (p, q) is at ``[q, p - q]``.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from stocklab._fields import fields
from stocklab._jit import Array, kernel
from stocklab.inference.laplace.banded import cholesky, solve_lower, solve_upper

OWN_PRIOR = -1  # the kind of a coefficient whose prior is not an independent normal


class Spreads(NamedTuple):
    """The SDs of a layer's effects, and how far its regions follow their neighbours."""

    sd_haul: float
    sd_cell: float
    sd_region: float
    phi: float
    sd_fixed: float
    sd_constant: float


class Hierarchy(NamedTuple):
    """The design, the normal approximation and its factors."""

    start: Array  # the first column of each layer
    cell: Array  # of each haul
    size: Array  # the number of coefficients in each layer
    varying: Array  # how many of them, at the front, have covariates that differ within a cell
    regions: Array  # how many of them, at the back, are the effects of regions
    kind: Array  # (layer, coefficient): which spread is its prior SD
    by_haul: Array  # (layer, haul, coefficient) covariates
    by_cell: Array  # (layer, cell, coefficient) covariates
    eigenvalues: Array  # of D - W, for the map of all regions
    eigenvectors: Array  # their rows for the sampled regions
    spread: Array  # (layer, `Spreads`)
    w: Array  # (column, haul)
    r: Array
    B: Array  # (layer, coefficient, coefficient): as w, for what the data say of coefficients directly
    s: Array  # (layer, coefficient): as r
    root: Array  # from here on, filled by `factorise`
    centre: Array
    link: Array
    cell_r: Array
    cell_sd: Array
    haul_sd: Array
    log_area: Array


@register_jitable
def split(effects: Array, by_cell: Array) -> tuple[Array, Array, Array]:
    """Return the three parts of a column's effects: the coefficients, the cells' and the hauls'."""
    cells, n = by_cell.shape
    return effects[:n], effects[n : n + cells], effects[n + cells :]


@kernel
def take_root(A: Array) -> float:
    """Overwrite A with its lower root L, and return ln det L. Both are NaN if there is no root."""
    if cholesky(A) >= 0:
        A.fill(np.nan)
    log_det = 0.0
    for p in range(len(A)):
        log_det += np.log(A[p, 0])
    return log_det


@kernel
def prior_precision(h: Hierarchy, layer: int) -> tuple[Array, float]:
    """Return the prior precision Q of one layer's coefficients, and half of ln det Q.

    All the regions together have precision (phi (D - W) + (1 - phi) I) / sd². Those without samples are
    integrated out here, and drawn afterwards.
    """
    n, m, V, spread = h.size[layer], h.regions[layer], h.eigenvectors, fields(Spreads, h.spread[layer])
    Q, covariance = np.zeros((n, n)), np.zeros((m, m))
    for i in range(len(h.eigenvalues)):
        variance = spread.sd_region**2 / (spread.phi * h.eigenvalues[i] + 1 - spread.phi)
        for p in range(m):
            for q in range(p + 1):
                covariance[q, p - q] += variance * V[p, i] * V[q, i]
    half_log_det = -take_root(covariance)
    for p in range(n):
        if h.kind[layer, p] != OWN_PRIOR:
            sd = h.spread[layer, h.kind[layer, p]]
            Q[p, 0], half_log_det = 1 / sd**2, half_log_det - np.log(sd)
    for q in range(m):  # the part of the inverse's column q that lies on and below the diagonal
        Q[n - m + q, 0] = 1.0
        solve_lower(covariance[q:], Q[n - m + q])
        solve_upper(covariance[q:], Q[n - m + q])
    return Q, half_log_det


@kernel
def factorise(h: Hierarchy, layer: int) -> None:
    """Find a layer's normal approximation, and the log of the area under prior x parabolas."""
    n, varying, spread = h.size[layer], h.varying[layer], fields(Spreads, h.spread[layer])
    Q, half_log_det = prior_precision(h, layer)
    by_haul, by_cell, log_area = h.by_haul[layer], h.by_cell[layer], 0.0
    for j in range(h.start[layer], h.start[layer + 1]):
        H, b, link, cell_r = h.root[j, :n], h.centre[j], h.link[j], h.cell_r[j]
        cell_w = np.zeros(len(cell_r))
        link.fill(0.0)
        cell_r.fill(0.0)
        for p in range(n):
            b[p] = h.s[layer, p]
            for q in range(p + 1):
                H[q, p - q] = Q[q, p - q] + h.B[layer, p, q]
        for u in range(len(h.cell)):
            kept = 1 / (1 + h.w[j, u] * spread.sd_haul**2)  # of what the haul says, the share passed up
            c, w, r = h.cell[u], kept * h.w[j, u], kept * h.r[j, u]
            h.haul_sd[j, u] = spread.sd_haul * np.sqrt(kept)
            log_area += 0.5 * (np.log(kept) + (h.r[j, u] * h.haul_sd[j, u]) ** 2)
            cell_w[c] += w
            cell_r[c] += r
            for p in range(varying):
                link[c, p] += w * by_haul[u, p]
                b[p] += r * by_haul[u, p]
                for q in range(p + 1):
                    H[q, p - q] += w * by_haul[u, p] * by_haul[u, q]
        for c in range(len(cell_r)):
            kept = 1 / (1 + cell_w[c] * spread.sd_cell**2)
            variance = kept * spread.sd_cell**2
            h.cell_sd[j, c] = np.sqrt(variance)
            log_area += 0.5 * (np.log(kept) + variance * cell_r[c] ** 2)
            for p in range(n):
                link[c, p] += cell_w[c] * by_cell[c, p]
                x = by_cell[c, p] - variance * link[c, p]
                if x != 0:
                    b[p] += x * cell_r[c]
                    for q in range(p + 1):
                        H[q, p - q] += x * link[c, q]
        log_area += half_log_det - take_root(H)
        solve_lower(H, b)
        for p in range(n):
            log_area += 0.5 * b[p] ** 2
    h.log_area[layer] = log_area


@kernel
def convert(h: Hierarchy, layer: int, z: Array, effects: Array, value: Array, to_z: bool) -> None:
    """Turn a layer's z into its effects, or the reverse; and fill in the value of each haul."""
    n, by_haul, by_cell = h.size[layer], h.by_haul[layer], h.by_cell[layer]
    cell_mean = np.zeros(len(by_cell))
    for j in range(h.start[layer], h.start[layer + 1]):
        (x, cells, hauls), (z_x, z_cells, z_hauls) = split(effects[j], by_cell), split(z[j], by_cell)
        L, link = h.root[j, :n], h.link[j]
        for p in range(n):
            if to_z:
                z_x[p] = -h.centre[j, p]
                for q in range(p, n):
                    z_x[p] += L[p, q - p] * x[q]
            else:
                x[p] = h.centre[j, p] + z_x[p]
        if not to_z:
            solve_upper(L, x)
        for c in range(len(cells)):
            sd, mean, pull = h.cell_sd[j, c], 0.0, h.cell_r[j, c]
            for p in range(n):
                mean += by_cell[c, p] * x[p]
                pull -= link[c, p] * x[p]
            if to_z:
                z_cells[c] = cells[c] / sd - sd * pull
            else:
                cells[c] = sd * (z_cells[c] + sd * pull)
            cell_mean[c] = mean + cells[c]
        for u in range(len(hauls)):
            sd, mean = h.haul_sd[j, u], cell_mean[h.cell[u]]
            for p in range(h.varying[layer]):
                mean += by_haul[u, p] * x[p]
            pull = h.r[j, u] - h.w[j, u] * mean
            if to_z:
                z_hauls[u] = hauls[u] / sd - sd * pull
            else:
                hauls[u] = sd * (z_hauls[u] + sd * pull)
            value[j, u] = mean + hauls[u]


@kernel
def chain_rule(h: Hierarchy, layer: int, force: Array) -> None:
    """Overwrite a gradient by the coefficients and the hauls' values with the gradient by z."""
    n, by_haul, by_cell = h.size[layer], h.by_haul[layer], h.by_cell[layer]
    for j in range(h.start[layer], h.start[layer + 1]):
        coefficients, cells, hauls = split(force[j], by_cell)
        for u in range(len(hauls)):
            passed = hauls[u] * (1 - h.haul_sd[j, u] ** 2 * h.w[j, u])
            hauls[u] *= h.haul_sd[j, u]
            cells[h.cell[u]] += passed
            for p in range(h.varying[layer]):
                coefficients[p] += passed * by_haul[u, p]
        for c in range(len(cells)):
            passed, sd = cells[c], h.cell_sd[j, c]
            cells[c] *= sd
            for p in range(n):
                coefficients[p] += passed * (by_cell[c, p] - sd * sd * h.link[j, c, p])
        solve_lower(h.root[j, :n], coefficients)
