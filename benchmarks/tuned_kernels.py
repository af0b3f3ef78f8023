"""What each tuned kernel gains over the general one that could replace it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from catch_sampling import simulated
from common import best_times, finish, report
from scipy import special

import stocklab as sl
from stocklab._jit import Array
from stocklab.course.stocks.perch import simulated_perch
from stocklab.densities import multinomial, normal
from stocklab.inference.definition.target import Target
from stocklab.inference.laplace.kernels import marginal_loglik
from stocklab.inference.laplace.marginal import Marginal
from stocklab.inference.optimisers.ascent import approach, ascend, gradients
from stocklab.inference.optimisers.search import Search
from stocklab.inference.recording import derivatives
from stocklab.inference.recording.record import record
from stocklab.inference.recording.tape import recorded_gradient, recorded_loglik
from stocklab.models.catch_sampling.chain import BlockChain
from stocklab.models.catch_sampling.likelihood import age_length_loglik
from stocklab.models.state_space.dynamics import PRODUCTION, delay_difference
from stocklab.models.state_space.hamiltonian import plain_coordinates
from stocklab.models.state_space.likelihood import exact_loglik

STOCK = pd.read_csv(Path(__file__).parent / "peers/delay_difference.csv")
CATCH, LOG_INDEX = STOCK["catch"].to_numpy(), np.log(STOCK["index"].to_numpy())
K_R_Q, MOST = np.array([2400.0, 400.0, 5.5]), 10**7
PERCH = simulated_perch(years=60, oldest=27)


def compare(
    what: str, tuned: Callable[[], object], general: Callable[[], object], least: float | None
) -> None:
    ours, other = best_times(tuned, general)
    report(f"{what}: times as fast", other / ours, at_least=least)


def slopes(target: Target, point: Array, n: int) -> Callable[[], object]:
    points = np.tile(point, (n, 1))
    assert np.isfinite(gradients(target, points)[0]).all()
    return lambda: gradients(target, points)


def recorded_slopes(function: Callable[[Array], Any], point: Array, n: int) -> Callable[[], object]:
    data = derivatives.with_gradient(record(function, len(point), MOST))
    target = Target(recorded_loglik, data, point, np.arange(len(point)), (), (), gradient=recorded_gradient)
    return slopes(target, point, n)


def on_biomass(v: Array) -> Any:
    """Return the joint density of K, R and q's model, given those and then the log biomasses."""
    (K, R, q), x = v[:3], v[3:]
    B, left = np.exp(x[:-1]), np.exp(x[:-2]) - CATCH[:-2]
    F = delay_difference.py_func(B, CATCH[:-1], np.r_[B[:1], left], R, np.exp(-0.6), 1, 0)
    return (
        normal(x[0], np.log(K), 0.1) + normal(x[1:], np.log(F), 0.1) + normal(LOG_INDEX, np.log(q) + x, 0.1)
    )


def on_recruits(v: Array) -> Any:
    """As `on_biomass`, given the recruits' standardised errors."""
    (K, R, q), recruits = v[:3], v[1] * np.exp(0.5 * v[3:] - 0.5**2 / 2)
    B, left, total = K + recruits[0] - R, K, normal(v[3:])
    for t, C in enumerate(CATCH):
        total += normal(LOG_INDEX[t], np.log(q * B), 0.1)
        after = delay_difference.py_func(B, C, left, 0, np.exp(-0.6), 1, 0)
        B, left = after + recruits[min(t + 1, len(CATCH) - 1)], B - C
    return total


def state_space(error_on: str, sd: float, joint: Callable[[Array], Any], guess: Array) -> None:
    free = {name: sl.Uniform(0, 2 * x) for name, x in zip("KRq", K_R_Q, strict=True)}
    model = sl.DelayDifference(STOCK, M=0.6, sigma=0.1, sigma_process=sd, error_on=error_on, **free)
    target, point = model.target(integrate=True), np.r_[K_R_Q, guess]
    own = plain_coordinates(target, guided=False).density().target
    tuned = slopes(own, np.r_[0, 0, 0, LOG_INDEX if error_on == "biomass" else guess], 2000)
    compare(f"Error on {error_on}, a gradient", tuned, recorded_slopes(joint, point, 2000), 1.3)
    data = Marginal(record(joint, len(point), MOST), guess, [""] * len(point)).data()
    general = Target(marginal_loglik, data, K_R_Q, np.arange(3), (), ())
    ours, theirs = np.tile(K_R_Q[[1, 0, 2]], (50, 1)), np.tile(K_R_Q, (50, 1))
    assert np.allclose(target.block(ours), general.block(theirs))
    compare(
        f"Error on {error_on}, Laplace's method",
        lambda: target.block(ours),
        lambda: general.block(theirs),
        1.3,
    )


def catch_at_age(v: Array) -> Any:
    """Return the perch's log-likelihood but for constants, given its parameters and then its deviations."""
    R0, h, M, q, a50, width, survey_a50, survey_width = v[:8]
    ages, weight, error = (
        PERCH.weight.index.to_numpy(),
        PERCH.weight.to_numpy(),
        PERCH.ageing_error.to_numpy(),
    )
    s, survey = (
        1 / (1 + np.exp(np.log(19) * (a - ages) / w)) for a, w in ((a50, width), (survey_a50, survey_width))
    )
    N, fecundity = R0 * np.exp(-M * (ages - 3)), weight * PERCH.maturity.to_numpy()
    N[-1] /= 1 - np.exp(-M)
    S, total = [N @ fecundity] * 3, normal(v[8:], 0, 0.6)
    for t, (year, C) in enumerate(PERCH.catch.items()):
        N[0] = np.exp(v[8 + t] - 0.18) * 4 * h * R0 * S[t] / ((1 - h) * S[0] + (5 * h - 1) * S[t])
        S.append(N @ fecundity)
        F = C / ((N * s) @ weight)
        for _ in range(3):  # fewer steps than would match the kernel's accuracy
            Z = M + s * F
            caught = N * s * F / Z * (1 - np.exp(-Z))
            F = F * C / (caught @ weight)
        met = N * survey * np.exp(-Z / 2)
        if year in PERCH.survey.index:
            total += normal(np.log(PERCH.survey[year]), np.log(q * (met @ weight)), 0.25)
        for counts, fish in ((PERCH.fishery_ages, caught), (PERCH.survey_ages, met)):
            if year in counts.index:
                total += multinomial(counts.loc[year].to_numpy(), (read := error @ fish) / read.sum())
        left = N * np.exp(-Z)
        N = np.r_[left[:1], left[:-2], left[-2:-1] + left[-1:]]
    return total


def catch_sampling() -> None:
    chain = BlockChain(simulated(24)._layout, np.random.default_rng(1))
    chain.sweep()
    data, (classes, hauls) = chain.data, chain.state.mean.shape

    def unaged(v: Array) -> Any:
        """Return only the term for the fish that have no age."""
        (mean, log_share), total = v[1:].reshape(2, classes, hauls), 0.0
        for u in range(hauls):
            rows = slice(data.first_row[u], data.first_row[u + 1])
            low, high = (special.erf((x[rows, None] - mean[:, u]) / v[0]) for x in (data.low, data.high))
            total += data.number[rows] @ np.log((high - low) @ np.exp(log_share[:, u]))
        return total

    general = recorded_slopes(unaged, np.r_[1, chain.state.mean.ravel(), np.zeros(classes * hauls)], 20)
    compare(
        "Catch sampling, a gradient",
        lambda: [age_length_loglik(data, chain.state) for _ in range(20)],
        general,
        1.3,
    )


def schaefer() -> None:
    model = sl.SurplusProduction(sl.load("namibian_hake"))
    batched = model.target(integrate=True)
    single = dataclasses.replace(batched, batch=None)
    general = dataclasses.replace(
        single, kernel=exact_loglik, data=model.histories.observed.packed(PRODUCTION, integrate=True)
    )
    points = np.random.default_rng(1).uniform([0.3, 2700], [0.5, 3500], (20_000, 2))
    assert np.allclose(batched.block(points), general.block(points))
    compare(
        "Schaefer, many stocks at once", lambda: batched.block(points), lambda: general.block(points), 1.3
    )
    compare("Schaefer, one stock", lambda: single.block(points), lambda: general.block(points), None)


def refits() -> None:
    fit = sl.mle(sl.SurplusProduction(sl.load("georgia_herring"), shape="fox", deplete=sl.Uniform(0.1, 2)))
    search = Search(fit.model.target(integrate=False))
    start, steps = search.to_u(fit.theta[search.target.free]) + 0.05, 1e-6 * np.r_[np.eye(3), -np.eye(3)]

    def differences(u: Array) -> tuple[Array, Array]:
        heights = search.heights((u[:, None] + steps).reshape(-1, 3)).reshape(-1, 2, 3)
        return heights.mean(axis=(1, 2)), (heights[:, 0] - heights[:, 1]) / 2e-6

    def general() -> float:
        with np.errstate(invalid="ignore"):
            return ascend(differences, start, *search.box.ends, np.ones(3))[1]

    assert np.isclose(general(), search.polish(start).height)
    compare("A refit by `newton`, beside `ascend`", lambda: search.polish(start), general, 1.3)


def refits_by_gradient() -> None:
    fit = sl.mle(model := PERCH.model().replace(sigma_r=0.6), starts=1, check=False)
    search = fit.quadratic.search.on(model.replace(data=fit.simulate(seed=1)).target(integrate=False))
    job = search.slopes, fit.quadratic.u, *search.box.ends, search.units
    assert np.isclose(ascend(*job)[1], approach(*job, 1e-4)[1])
    compare("A refit by `ascend`, beside L-BFGS", lambda: ascend(*job), lambda: approach(*job, 1e-4), None)


if __name__ == "__main__":
    state_space("biomass", 0.1, on_biomass, LOG_INDEX - np.log(K_R_Q[2]))
    state_space("recruitment", 0.5, on_recruits, np.full(len(CATCH), 0.25))
    perch = PERCH.model().replace(sigma_r=0.6).target(integrate=False)
    assert perch.start is not None
    general = recorded_slopes(catch_at_age, np.r_[2e4, 0.65, 0.06, 0.7, 8, 3, 6, 3.5, np.zeros(60)], 100)
    compare("Catch-at-age, a gradient", slopes(perch, perch.start[perch.free], 100), general, 1.3)
    catch_sampling()
    schaefer()
    refits()
    refits_by_gradient()
    finish()
