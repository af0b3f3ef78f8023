"""The equations of the state-space age model (Nielsen and Berg 2014).

Arrays have a row for each year. `log_N` has a column for each age, and `log_F` one for each random walk,
since ages may share an F. Where ages share a parameter, an array of places such as ``fleet.sd`` picks out
the one for each age.
"""

import numpy as np

from stocklab._jit import Array
from stocklab.densities import multivariate_normal, normal
from stocklab.models.state_space_age.inputs import Fleet, Inputs
from stocklab.models.vpa.surveys import Series


def fishing(log_F: Array, inputs: Inputs) -> Array:
    """Return F by year and age, summed over the fleets."""
    first, *others = (fleet.fished * np.exp(log_F)[:, fleet.walk] for fleet in inputs.fleets)
    return sum(others, first)


def spawners(log_N: Array, F: Array, inputs: Inputs) -> Array:
    """Return the spawning biomass by year, at spawning time."""
    alive = np.exp(log_N - inputs.harvest_spwn * F - inputs.m_spwn * inputs.M)
    return np.sum(alive * (inputs.stock_wt * inputs.mat), axis=1)


def expected_recruits(log_N: Array, F: Array, a: float, b: float, inputs: Inputs) -> Array:
    """Return the median of log recruitment in each year after the first."""
    if inputs.recruitment == "random_walk":
        return log_N[:-1, 0]
    S = spawners(log_N, F, inputs)[inputs.born]
    return np.log(a * S) - (b * S if inputs.recruitment == "ricker" else np.log1p(b * S))


def expected_numbers(log_N: Array, F: Array, a: float, b: float, inputs: Inputs) -> Array:
    """Return the median of log N in each year after the first, given the years before."""
    survivors = (log_N - F - inputs.M)[:-1]
    oldest = survivors[:, -2]
    if inputs.plus_group:
        oldest = np.log(np.exp(oldest) + np.exp(survivors[:, -1]))
    return np.column_stack([expected_recruits(log_N, F, a, b, inputs), survivors[:, :-2], oldest])


def expected_catch(log_N: Array, log_F: Array, Z: Array, fleet: Fleet) -> Array:
    """Return the log of a fleet's catch by year and age: the Baranov equation."""
    return log_N + log_F[:, fleet.walk] + np.log((1 - np.exp(-Z)) / Z)


def reported(log_catch: Array, multiplier: Array, inputs: Inputs) -> Array:
    """Return the log of the catch that is reported. The true catch is so many times as large."""
    return log_catch - np.log(np.append(multiplier, 1.0))[inputs.multiplier, None]


def surveyed(log_N: Array, Z: Array, index: Series) -> Array:
    """Return the log of the fish that an index counts or weighs, of those alive when the survey is made."""
    ages = slice(index.age, index.oldest + 1)
    alive, weight = log_N[:, ages] - index.timing * Z[:, ages], index.weight[:, ages]
    if index.age == index.oldest and (weight == 1).all():
        return alive[:, 0]
    return np.log(np.sum(weight * np.exp(alive), axis=1))


def expected_indices(log_N: Array, Z: Array, q: Array, inputs: Inputs) -> Array:
    """Return the log of the surveys by year and series: q times the fish surveyed."""
    return np.log(q)[inputs.q] + np.column_stack([surveyed(log_N, Z, index) for index in inputs.surveys.each])


def step_covariance(sd_f: Array, rho: float, fleet: Fleet) -> Array:
    """Return the covariance of a year's steps in a fleet's log F."""
    sd = sd_f[fleet.sd_f]
    return sd[:, None] * sd * rho**fleet.apart


def loglik(
    log_N: Array,
    log_F: Array,
    q: Array,
    sd_f: Array,
    rho: float,
    sd_recruits: float,
    sd_survival: Array,
    sd_catch: Array,
    sd_survey: Array,
    inputs: Inputs,
    multiplier: Array = np.empty(0),  # noqa: B008
    a: float = np.nan,
    b: float = np.nan,
) -> float:
    """Return the log density of the states and of the logs of the data. The first year's states are free."""
    F = fishing(log_F, inputs)
    Z = F + inputs.M

    # The stock: recruitment, and survival.
    surprise = log_N[1:] - expected_numbers(log_N, F, a, b, inputs)
    total = normal(surprise[:, 0], 0, sd_recruits)
    total += normal(surprise[:, 1:], 0, sd_survival[inputs.sd_survival])

    # Each fleet: a random walk in log F, and the catch.
    for fleet in inputs.fleets:
        steps = np.diff(log_F[:, fleet.walks], axis=0)
        total += multivariate_normal(steps, 0, step_covariance(sd_f, rho, fleet))
        catch, sd = reported(expected_catch(log_N, log_F, Z, fleet), multiplier, inputs), sd_catch[fleet.sd]
        if fleet.sampling is None:
            total += normal(fleet.logs, catch, sd)
        else:
            for t, sampling in enumerate(fleet.sampling):
                total += multivariate_normal(fleet.logs[t], catch[t], sampling + np.diag(sd**2))

    # Each survey, age by age.
    indices = expected_indices(log_N, Z, q, inputs)
    return total + normal(inputs.surveys.logs.T, indices, sd_survey[inputs.sd_survey])


def derived(log_N: Array, log_F: Array, inputs: Inputs) -> dict[str, Array]:
    """Return what an assessment reports, as far as the stock's weights and maturity allow."""
    N, F = np.exp(log_N), fishing(log_F, inputs)
    found = {"N": N, "F": F, "recruits": N[:, 0], "fbar": F[:, inputs.fbar].mean(axis=1)}
    if len(inputs.fleets) > 1:
        found |= {f"F_{fleet.name}": fleet.fished * np.exp(log_F)[:, fleet.walk] for fleet in inputs.fleets}
    if inputs.stock_wt is not None:
        found["biomass"] = np.sum(N * inputs.stock_wt, axis=1)
        if inputs.mat is not None:
            found["ssb"] = spawners(log_N, F, inputs)
    if inputs.catch_wt is not None:
        Z = F + inputs.M
        found["catch"] = np.sum(N * F / Z * (1 - np.exp(-Z)) * inputs.catch_wt, axis=1)
    return found
