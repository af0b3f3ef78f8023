"""The sampler's algebra against dense matrices, SciPy and finite differences."""

import numpy as np
import pytest
from ports import sampled
from scipy import linalg, special, stats

from stocklab.models.catch_sampling import blocks
from stocklab.models.catch_sampling.chain import BlockChain
from stocklab.models.catch_sampling.effects import chain_rule, factorise
from stocklab.models.catch_sampling.likelihood import Tally, age_length_loglik


@pytest.fixture
def chain():
    model = sampled(growth="nonlinear")
    hauls = model.data.hauls.assign(haul_size=np.arange(24) + 1.0)
    model = model.replace(hauls=hauls, terms=["gear", "haul_size", "region", "cell"])
    chain = BlockChain(model._layout, np.random.default_rng(1))
    for _ in range(3):
        for _ in range(5):
            chain.sweep(learn=True)
        chain.refit()
    chain.sweep()
    return chain


def test_the_area_is_that_of_the_dense_normal_with_the_whole_map(chain):
    h = chain.h
    sd_haul, sd_cell, sd_region, phi, sd_fixed, sd_constant = h.spread[0]
    W = np.eye(4, k=1) + np.eye(4, k=-1)
    regions = np.linalg.inv((phi * (np.diag(W.sum(axis=1)) - W) + (1 - phi) * np.eye(4)) / sd_region**2)
    prior = linalg.block_diag(np.diag([sd_fixed, sd_constant, sd_fixed]) ** 2, regions[:3, :3])
    X = np.c_[h.by_haul[0, :, :1], h.by_cell[0, h.cell, 1:6]]
    S = X @ prior @ X.T + sd_cell**2 * (h.cell[:, None] == h.cell) + sd_haul**2 * np.eye(24)
    area = sum(
        r @ np.linalg.solve(np.linalg.inv(S) + np.diag(w), r) / 2
        - np.linalg.slogdet(np.eye(24) + S * w)[1] / 2
        for w, r in zip(h.w[:6], h.r[:6], strict=True)
    )
    factorise(h, 0)
    assert h.log_area[0] == pytest.approx(area, rel=1e-9)


def test_the_gradient_matches_finite_differences(chain):
    h, at = chain.h, chain.at

    def misfit(z):
        at.z[:] = z
        for layer in range(3):
            blocks.place(at, layer)
        return sum(blocks.misfit(at, *block) for block in chain.blocks)

    z = at.z.copy()
    misfit(z)
    for layer in range(3):
        chain_rule(h, layer, at.force)
    force = at.force.copy()
    for step in 1e-4 * np.random.default_rng(1).standard_normal((5, *z.shape)):
        assert (misfit(z + step) - misfit(z - step)) / 2 == pytest.approx(np.sum(force * step), rel=1e-4)


def test_the_likelihood_sums_unknown_ages_over_exact_intervals(chain):
    data, state = chain.data, chain.state
    sd, e, k, u = state.line[1, 3], np.exp(state.value[:6]), state.true_class, data.fish_haul
    haul = np.repeat(np.arange(24), np.diff(data.first_row))
    inside = np.diff(
        special.ndtr((np.array([data.low, data.high])[:, None] - state.mean[:, haul]) / sd), axis=0
    )[0]
    expected = data.number @ np.log(np.sum(e[:, haul] * inside, axis=0))
    expected += np.sum(np.log(e[k, u]) + stats.norm.logpdf(state.true_length, state.mean[k, u], sd))
    expected += (
        np.sum(np.log(e.sum(axis=0)) - state.exposure * e.sum(axis=0)) + len(k) * np.log(2 * np.pi) / 2
    )
    assert Tally(*state.tally.T).n.sum() == 240 and data.number.sum() == 480
    assert age_length_loglik(data, state) == pytest.approx(expected, abs=1e-3)
