"""A student's function, in any ordinary style, is recorded with its exact derivatives; or says why not."""

import math
from math import log

import numpy as np
import pandas as pd
import pytest
from numpy import zeros
from pytest import approx
from scipy import special, stats

import stocklab as sl
from stocklab import densities
from stocklab.inference.recording import tape

Y = np.array([1.2, np.nan, 0.7, 1.9, 1.1, np.nan, 1.4])
CATCH = np.array([0.1, 0.3, 0.2, 0.6, 0.5, 0.1, 0.2])
SETTINGS = {"a": sl.Uniform(0.2, 2), "b": sl.Each(sl.Uniform(0.1, 1.5), 3)}


def grow(B, r, K):
    return B + r * B * (1 - B / K)


def loop_with_a_floor(a, b, data):
    B = np.zeros(len(data))
    B[0] = a
    for t in range(len(data) - 1):
        B[t + 1] = max(grow(B[t], b[0], a) - CATCH[t], 0.01)
    seen = ~np.isnan(data)
    return -np.sum((np.log(data[seen]) - np.log(b[1] * B[seen])) ** 2) / (2 * b[2] ** 2)


def early_return(a, b, data):
    B, total = a, 0.0
    for t, y in enumerate(data):
        if not math.isnan(y):
            total -= (log(y) - math.log(B)) ** 2 / b[1]
        B = grow(B, b[0], a) - CATCH[t]
        if B <= 0 or b[2] > 1.4:
            return -np.inf
    return float(total)


def survivors(a, r, catches):
    total = 0.0
    for catch in catches:
        if (a := grow(a, r, 2.5) - catch) <= 0:
            return -np.inf
        total += np.log(a) / 40
    return total


def early_return_in_a_helper(a, b, data):
    return survivors(a, b[0], np.tile(CATCH, 5)) + densities.normal(data, b[1], b[2])


def returns_unless(a, b, data):
    path = [a]
    for catch in CATCH[:-1]:
        path.append(path[-1] * (1 + b[0]) - catch)
    path = np.array(path)
    if not np.all(path > 0) or np.min(path) < 0.05 or (path > 90).any():
        return -math.inf
    return -np.nansum((np.log(data) - np.log(path)) ** 2) - min(b) - path.mean()


def masks_and_slices(a, b, data):
    N = zeros((3, 4))
    N[0] = a * np.exp(-b[0] * np.arange(4))
    for t in range(2):
        N[t + 1, 1:] = N[t, :-1] * np.exp(-b[1])
        N[t + 1, -1] += N[t, -1] * np.exp(-b[1])
        N[t + 1, 0] = b[2]
    N[N < 0.2] = 0.2
    share = N / N.sum(axis=1, keepdims=True)
    errors = np.where(np.isnan(data), 0, data - a)
    return (
        np.log(share).sum() - errors @ errors + np.clip(N @ np.ones(4), 1, 3).sum() - np.diff(N, axis=0).var()
    )


def a_few_branches(a, b, data):
    slope = b[0] if a > 1 else b[0] ** 2
    if b[1] < b[2]:
        slope += np.where(a < 0.5, np.sqrt(a), np.log1p(a))
    return -(abs(slope - np.nanmean(data)) ** 1.5)


def joins_and_specials(a, b, data):
    x = np.concatenate([[a], b, np.r_[a, b[:1]], np.append(b, 1.0), np.full(2, a)])
    x = np.asarray(x, dtype=float)
    table = np.column_stack([x, np.cumsum(x), np.maximum(x, 0.8)]).astype(float)
    rest = special.gammaln(a + b).sum() + math.lgamma(a) + special.expit(b).prod() + special.logsumexp(b)
    return rest - np.std(table) + np.tanh(np.outer(b, b)).trace() + np.dot(b, 2.0**b) + sum(x) / len(x)


def with_pandas(a, b, data):
    table = pd.DataFrame({"y": data, "catch": CATCH})
    errors = np.log(table["y"]) - np.log(a + b[0] * table["catch"])
    return -(errors**2).sum() / b[1] - np.log(b[2]) * table["y"].count()


def with_scipy_stats(a, b, data):
    total = np.nansum(stats.norm.logpdf(data, loc=a, scale=b[0])) + stats.norm(a, 2).logpdf(b).sum()
    total += np.log(stats.binom.pmf(3, 10, b[1] / 2)) + stats.poisson.logpmf([0, 2], a).sum()
    total += stats.lognorm.logpdf(CATCH, b[2], scale=a).sum() + stats.gamma.logpdf(a, 2 + b[0], scale=b[1])
    return total + stats.norm.cdf(a, 1, b[2]) * stats.chi2.ppf(0.95, 1)


def refuses_by_raising(a, b, data):
    if a > 5:
        raise ValueError("too large")
    import numpy

    x = numpy.empty(2)
    x[:] = a, b[0]
    value = -numpy.sum(numpy.log(x - 0.3) ** 2)
    return -np.inf if np.isnan(value) else value


STYLES = [loop_with_a_floor, early_return, returns_unless, masks_and_slices, a_few_branches]
STYLES += [early_return_in_a_helper]
STYLES += [joins_and_specials, with_pandas, with_scipy_stats, refuses_by_raising]


def exact_and_differences(model, theta):
    target, slope, step = model.target(integrate=True), np.zeros(len(theta)), 1e-6 * np.eye(len(theta))
    value = target.gradient(theta, target.data, slope)
    with np.errstate(all="ignore"):
        up, down = (
            [model.loglik(**dict(zip(model.parameters, x, strict=True))) for x in theta + h]
            for h in (step, -step)
        )
        return value, target.kernel(theta, target.data), slope, (np.array(up) - down) / 2e-6


@pytest.mark.parametrize("function", STYLES)
def test_each_style_is_recorded_with_its_gradient(function):
    model, possible = sl.Model(function, data=Y, **SETTINGS), 0
    assert "exact derivatives" in repr(model)
    for theta in np.random.default_rng(1).uniform([0.2, 0.1, 0.1, 0.1], [2, 1.5, 1.5, 1.5], (30, 4)):
        with np.errstate(all="ignore"):
            expected = function(theta[0], theta[1:], Y)
        value, alone, slope, differences = exact_and_differences(model, theta)
        assert [value, alone] == approx([expected] * 2, rel=1e-11)
        if np.isfinite(expected):
            possible += 1
            assert slope == approx(differences, rel=2e-5, abs=1e-6)
    assert possible >= 5


def branches_every_year(a, b, data):
    B = a
    for catch in CATCH:
        B = grow(B, b[0], a) - catch
        if B < 0.01:
            B = 0.01
    return -((B - 0.5) ** 2)


def calls_scipy(a, b, data):
    return np.nansum(stats.t.logpdf(data, 4, a, b[0]))


def rounds(a, b, data):
    return -((CATCH[int(3 * a)] - b[0]) ** 2)


def draws_numbers(a, b, data):
    return -((a - np.random.default_rng().normal()) ** 2)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (branches_every_year, r"line \d+, in branches_every_year \(if B < 0.01:\) branches.*max"),
        (calls_scipy, r"line \d+, in calls_scipy \(return np.nansum\(stats.*sl.densities"),
        (rounds, r"line \d+, in rounds .*plain number"),
        (draws_numbers, "random numbers"),
    ],
)
def test_what_cannot_be_recorded_runs_as_python_and_names_its_line(function, reason):
    model = sl.Model(function, data=Y, **SETTINGS)
    assert pd.Series(repr(model)).str.contains(f"plain Python.*{reason}").item()
    if function is not draws_numbers:
        target, theta = model.target(integrate=True), np.array([1.1, 0.4, 0.5, 0.6])
        assert target.loglik(theta[None])[0] == function(1.1, theta[1:], Y) and target.gradient is None
    with pytest.raises(ValueError, match=f"HMC needs a gradient.*{reason}"):
        sl.mcmc(model, method="hmc")
    with pytest.raises(sl.LikelihoodError, match=f"integrate over b.*{reason}"):
        sl.mle(model.replace(b=sl.Latent([0.5, 0.5, 0.5])))


def test_a_branch_that_no_trial_point_takes_is_still_recorded():
    model = sl.Model(lambda x: 7.0 if 0.123456 < x < 0.123457 else -(x**2), x=sl.Uniform(-9, 9))
    assert "exact derivatives" in repr(model)
    assert model.target(integrate=False).loglik(np.array([[0.1234565], [2]])).tolist() == [7, -4]


def test_single_numbers_fall_back_on_numba():
    def floored(a, data):
        B = a
        for catch in data:
            B = a * B - catch
            if B < 0.01:
                B = 0.01
        return -((B - 0.5) ** 2)

    assert "compiled code, but has no derivatives" in repr(sl.Model(floored, data=CATCH, a=sl.Uniform(0, 3)))


def test_a_huge_function_is_refused_at_once():
    def huge(u, data):
        return densities.normal(data, u[0], 1)

    with pytest.raises(sl.LikelihoodError, match="over 400,000 operations"):
        sl.mle(
            sl.Model(
                lambda m, u, data: huge(u + m, data),
                data=np.zeros(2_000_000),
                m=sl.Uniform(0, 1),
                u=sl.Latent([0]),
            )
        )
    with pytest.raises(ValueError, match="u has 60,000 random effects; the limit is 50,000"):
        sl.Model(huge, data=Y, u=sl.Latent(np.zeros(60_000)))


def test_a_new_model_compiles_nothing():
    from numba.core import event

    def use(function):
        model = sl.Model(function, data=Y, **SETTINGS)
        sl.mle(model, starts=1, check=False)
        for method in ("hmc", "metropolis"):
            sl.mcmc(model, 10, 1, warmup=20, method=method, seed=1, check=False)

    use(loop_with_a_floor)
    with event.install_recorder("numba:run_pass") as passes:
        use(with_pandas)
    assert not passes.buffer


COUNTS = np.array([[3, 0, 5], [np.nan] * 3, [1, 7, 2]])
ROWS = np.array([[0.3, -0.2], [np.nan, 0.5], [1.0, 0.1]])


def covariance(a, b):
    return np.array([[a, 0.1 * b[0]], [0.1 * b[0], b[1]]])


def scipy_multivariate(a, b):
    whole = stats.multivariate_normal(b[1:], covariance(a, b)).logpdf(ROWS[::2]).sum()
    return whole + stats.norm.logpdf(0.5, b[2], np.sqrt(b[1]))


DENSITIES = {
    "normal": (
        lambda a, b: densities.normal(Y, a, b[0] + CATCH),
        lambda a, b: stats.norm.logpdf(Y, a, b[0] + CATCH),
    ),
    "lognormal": (
        lambda a, b: densities.lognormal(Y, a, b[0]),
        lambda a, b: stats.lognorm.logpdf(Y, b[0], 0, a),
    ),
    "gamma": (lambda a, b: densities.gamma(Y, a, b[0]), lambda a, b: stats.gamma.logpdf(Y, a, 0, 1 / b[0])),
    "poisson": (
        lambda a, b: densities.poisson(COUNTS, a * b),
        lambda a, b: stats.poisson.logpmf(COUNTS, a * b),
    ),
    "multinomial": (
        lambda a, b: densities.multinomial(COUNTS, b + a),
        lambda a, b: stats.multinomial.logpmf(COUNTS[::2], [8, 10], (b + a) / np.sum(b + a)),
    ),
    "dirichlet_multinomial": (
        lambda a, b: densities.dirichlet_multinomial(COUNTS, b, a),
        lambda a, b: [
            stats.dirichlet_multinomial.logpmf(x, a * x.sum() * b / b.sum(), x.sum()) for x in COUNTS[::2]
        ],
    ),
    "multivariate_normal": (
        lambda a, b: densities.multivariate_normal(ROWS, b[1:], covariance(a, b)),
        scipy_multivariate,
    ),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_each_density_is_scipys_and_can_be_differentiated(name):
    (ours, theirs), theta = DENSITIES[name], np.array([1.3, 0.4, 0.9, 0.6])
    value, _, slope, differences = exact_and_differences(sl.Model(ours, **SETTINGS), theta)
    assert [value, ours(theta[0], theta[1:])] == approx(
        [np.nansum(theirs(theta[0], theta[1:]))] * 2, rel=1e-11
    )
    assert slope == approx(differences, rel=1e-6, abs=1e-7)
    assert ours(-0.5, np.array([-1.0, 2, 3])) == -np.inf


def test_densities_refuse_what_cannot_be_meant():
    with pytest.raises(ValueError, match=r"shape \(7,\), and parameters of \(7, 1\)"):
        densities.normal(Y, Y[:, None], 1)
    with pytest.raises(ValueError, match="above 0, not 0"):
        densities.lognormal([1, 0], 1, 1)
    assert np.isnan(densities.normal([1, 2], [1, np.nan], 1))


@pytest.mark.parametrize("length", [0, 1, 7, 9000])  # the longest is sorted in several stretches
def test_sorting_a_tape_and_reusing_its_places_changes_no_value(length):
    plain = {
        tape.ADD: np.add,
        tape.SUB: np.subtract,
        tape.MUL: np.multiply,
        tape.MIN: min,
        tape.NEG: lambda a, _: -a,
        tape.SIN: lambda a, _: math.sin(a),
    }
    rng, values, steps = np.random.default_rng(1), [0.3, -0.7, 1.1], []
    for operation in rng.choice(list(plain), length):
        left, right = rng.integers(len(values), size=2)
        steps.append((operation, left, right))
        values.append(plain[operation](values[left], values[right]))
    outputs = rng.integers(len(values), size=200)  # some twice, and most steps lead to none
    found = tape.Tape(2, np.array([1.1]), np.array(steps, dtype=np.int64).reshape(-1, 3), outputs)
    assert tape.replay(found.packed([-0.7]), np.array([0.3])) == pytest.approx(np.take(values, outputs))
