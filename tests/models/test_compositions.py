import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import stocklab as sl
from stocklab.models.compositions import kernels

comp = sl.compositions
COUNTS, P = np.array([5.0, 0, 12, 3]), np.array([0.2, 0.1, 0.4, 0.3])


def test_against_scipy():
    assert comp.multinomial(COUNTS, P) == approx(stats.multinomial(20, P).logpmf(COUNTS))
    assert comp.multinomial(COUNTS / 20, P, n=40) == approx(stats.multinomial(40, P).logpmf(2 * COUNTS))
    assert comp.dirichlet_multinomial(COUNTS, P, theta=0.3) == approx(
        stats.dirichlet_multinomial(6 * P, 20).logpmf(COUNTS)
    )
    assert comp.dirichlet_multinomial(COUNTS, P, theta=1e7) == approx(comp.multinomial(COUNTS, P), abs=1e-4)
    ratios = np.log((COUNTS / 20 + 0.01) / (P + 0.01))
    assert comp.lognormal(COUNTS, P, sigma=0.7, offset=0.01) == approx(
        stats.norm(0, 0.7).logpdf(ratios).sum()
    )
    sd = np.sqrt((COUNTS / 20 * (1 - COUNTS / 20) + 0.025) / 20)
    floored = stats.norm(P, sd).pdf(COUNTS / 20) + 0.01 * stats.norm(0, sd).pdf(0)
    assert comp.robust_normal(COUNTS, P) == approx(np.log(floored).sum())


@pytest.mark.parametrize(
    ("kernel", "extra"),
    [
        (kernels.multinomial, [20.0]),
        (kernels.dirichlet_multinomial, [20.0, 0.3]),
        (kernels.robust_normal, [20.0]),
        (kernels.lognormal, [0.7, 0.01]),
    ],
)
def test_gradients(kernel, extra):
    def value(p, extra=extra):
        return np.ravel(kernel(COUNTS / 20, p, *extra, np.zeros(4)))[0]

    found = np.ravel(kernel(COUNTS / 20, P, *extra, slope := np.zeros(4)))
    assert slope == approx([(value(P + h) - value(P - h)) / 2e-6 for h in 1e-6 * np.eye(4)], rel=1e-6)
    if len(found) == 2:
        h = 1e-6 * np.eye(2)[int(kernel is kernels.dirichlet_multinomial)]
        assert found[1] == approx((value(P, extra + h) - value(P, extra - h)) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("method", ["proportions", "mean_age"])
def test_effective_sample_size_of_clustered_fish(method):
    rng = np.random.default_rng(1)
    clustered = rng.multinomial(500, rng.dirichlet(0.1 * 500 * P, 2000))
    assert comp.effective_sample_size(clustered, P, method) == approx(51 / 1.1, rel=0.1)
    assert comp.effective_sample_size(rng.multinomial(500, P, 2000), P, method) == approx(500, rel=0.1)


def test_the_mean_age_follows_the_labels_when_the_columns_are_out_of_order():
    ages = ["8", "9", "10", "11+"]
    observed = pd.DataFrame(np.random.default_rng(1).multinomial(50, P, 6), columns=ages)
    found = comp.effective_sample_size(observed.sort_index(axis=1), pd.Series(P, ages), "mean_age")
    assert found == approx(comp.effective_sample_size(observed.to_numpy(), P, "mean_age"))


def test_tables_line_up_by_label_and_skip_missing_years():
    observed = pd.DataFrame([COUNTS, [np.nan] * 4], [2001, 2002], [1, 2, 3, 4])
    predicted = pd.DataFrame([P, P[::-1], P], [2000, 2001, 2002], [4, 3, 2, 1])
    assert comp.multinomial(observed, predicted, pd.Series({2002: 1, 2001: 20})) == approx(
        comp.multinomial(COUNTS, P)
    )


@pytest.mark.parametrize(
    ("observed", "predicted", "message"),
    [
        (0 * COUNTS, P, "nothing in it"),
        (-COUNTS, P, "negative"),
        (COUNTS, 2 * P, "summing to 1"),
        (P, P, "n="),
        (COUNTS, P[1:], "shape"),
    ],
)
def test_bad_compositions(observed, predicted, message):
    with pytest.raises(sl.DataError, match=message):
        comp.multinomial(observed, predicted)


def test_ageing_error():
    matrix = comp.ageing_error([1, 2, 3, 4], cv=0.2)
    assert matrix.loc[3, 3] == approx(
        2 * stats.norm.cdf(0.5 / 0.6) - 1
    ) and matrix.sum().to_numpy() == approx(1)
    assert comp.misread([0, 0, 1, 0], matrix) == approx(matrix[3].to_numpy())
    assert comp.misread(pd.Series({4: 0.5, 3: 0.5}), matrix).to_numpy() == approx(
        matrix[[3, 4]].mean(axis=1).to_numpy()
    )
    assert comp.misread(P, comp.ageing_error([1, 2, 3, 4], sd=0)) == approx(P)
    for bad, message in [(matrix.T, "transposed"), (0.9 * matrix, "must sum to 1")]:
        with pytest.raises(sl.DataError, match=message):
            comp.misread(P, bad)
