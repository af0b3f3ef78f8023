"""The catch and the surveys as yearly series: their predictions, new data, and one-step-ahead residuals."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from stocklab._jit import Array
from stocklab.data.aged import AgedStock
from stocklab.models.state_space_age import likelihood
from stocklab.models.state_space_age.inputs import Inputs

Values = Mapping[str, Any]  # one value of each parameter, and of the states
_VAGUE, _UNPREDICTED = 1000.0, 5.0  # SDs of logs: of the first year's states, and of a prediction


def observed(inputs: Inputs) -> pd.DataFrame:
    """Return the log of each observation, with a column for each fleet and age and then for each index."""
    ages = [f"{age}{'+' * (inputs.plus_group and age == inputs.ages[-1])}" for age in inputs.ages]
    columns = {
        " ".join(filter(None, ["catch", fleet.name, ages[a]])): fleet.logs[:, a]
        for fleet in inputs.fleets
        for a in np.flatnonzero(fleet.caught)
    }
    for index in inputs.surveys.each:
        survey = inputs.surveys.surveys[index.survey]
        whole = index.name == survey or index.oldest > index.age  # the others may be the stock's plus group
        columns[index.name if whole else f"{survey} {ages[index.age]}"] = index.logs
    return pd.DataFrame(columns, inputs.years)


def predicted(x: Values, inputs: Inputs) -> Array:
    """Return the predictions of those logs, given the states."""
    log_N, log_F, multiplier = x["log_N"], x["log_F"], x.get("multiplier", ())
    Z = likelihood.fishing(log_F, inputs) + inputs.M
    catches = [likelihood.expected_catch(log_N, log_F, Z, fleet)[:, fleet.caught] for fleet in inputs.fleets]
    indices = likelihood.expected_indices(log_N, Z, x["q"], inputs)
    return np.hstack([likelihood.reported(np.hstack(catches), multiplier, inputs), indices])


def errors(x: Values, inputs: Inputs) -> Array:
    """Return the covariance of the observations' errors, as (year, series, series)."""
    sds = [x["sd_catch"][fleet.sd[fleet.caught]] for fleet in inputs.fleets]
    variances = np.concatenate([*sds, x["sd_survey"][inputs.sd_survey]]) ** 2
    found, start = np.tile(np.diag(variances), (len(inputs.years), 1, 1)), 0
    for fleet, sd in zip(inputs.fleets, sds, strict=True):
        own = slice(start, start := start + len(sd))
        if fleet.sampling is not None:
            found[:, own, own] += fleet.sampling[:, fleet.caught][:, :, fleet.caught]
    return found


def simulated(data: AgedStock, rng: np.random.Generator, inputs: Inputs, **x: Any) -> AgedStock:
    """Return the stock with new observations of these states. What the fit leaves out is missing."""
    noise = [rng.multivariate_normal(np.zeros(len(V)), V) for V in errors(x, inputs)]
    new, catches = iter((predicted(x, inputs) + noise + 0 * observed(inputs).to_numpy()).T), {}
    for fleet in inputs.fleets:
        table = pd.DataFrame({age: np.exp(next(new)) for age in inputs.ages[fleet.caught]}, inputs.years)
        table = table.reindex(columns=inputs.ages).where(fleet.fished > 0, 0.0)
        catches[fleet.name] = table.loc[data.catch_n.index]
    surveys = inputs.surveys.rebuilt(np.array(list(new)))
    other = {**data.other, **{name: table for name, table in catches.items() if name}}
    return data.replace(catch_n=sum(catches.values()), surveys=surveys, other=other)


class OneStepAhead(NamedTuple):
    """The observations' errors of prediction, in one vector that runs year by year.

    Attributes
    ----------
    logs
        The observations, as from `observed`.
    L
        The Cholesky factor of the errors' covariance. Dividing by it conditions each on those before it.
    z
        The errors so divided, which should be independent and standard normal.
    """

    logs: pd.DataFrame
    L: Array
    z: Array

    @property
    def residuals(self) -> pd.DataFrame:
        """Those by year and series, with NaN for any that only locate the first states."""
        found = np.full(self.logs.shape, np.nan)
        found[self.logs.notna()] = np.where(self.L.diagonal() < _UNPREDICTED, self.z, np.nan)
        return pd.DataFrame(found, *self.logs.axes)


def one_step_ahead(x: Values, inputs: Inputs) -> OneStepAhead:
    """Predict each observation from all earlier ones: year by year, and from the first column to the last.

    Near the fitted states the model is almost linear, so the observations are almost jointly normal.
    """
    states, logs, ages = np.hstack([x["log_N"], x["log_F"]]), observed(inputs), len(inputs.ages)
    seen, n = logs.notna().to_numpy(), states.size

    def surprises_and_predictions(u: Array) -> Array:
        log_N, log_F = u[:, :ages], u[:, ages:]
        F = likelihood.fishing(log_F, inputs)
        expected = likelihood.expected_numbers(log_N, F, x.get("a", np.nan), x.get("b", np.nan), inputs)
        surprises = u - np.vstack([states[0], np.hstack([expected, log_F[:-1]])])
        return np.r_[surprises.ravel(), predicted({**x, "log_N": log_N, "log_F": log_F}, inputs)[seen]]

    at_fit, small = surprises_and_predictions(states), 1e-6
    moved = [surprises_and_predictions(states + small * step.reshape(states.shape)) for step in np.eye(n)]
    slopes = (np.array(moved) - at_fit) / small
    effects = linalg.solve(slopes[:, :n], slopes[:, n:]).T  # of each surprise on each observation

    sds = np.r_[x["sd_recruits"], x["sd_survival"][inputs.sd_survival]]
    steps = [likelihood.step_covariance(x["sd_f"], x["rho"], fleet) for fleet in inputs.fleets]
    yearly = linalg.cholesky(linalg.block_diag(np.diag(sds**2), *steps), lower=True)
    root = effects @ linalg.block_diag(_VAGUE * np.eye(len(yearly)), *[yearly] * (len(states) - 1))
    noise = linalg.block_diag(*errors(x, inputs))[np.ix_(seen.ravel(), seen.ravel())]
    L = linalg.cholesky(root @ root.T + noise, lower=True)
    z = linalg.solve_triangular(L, logs.to_numpy()[seen] - at_fit[n:] + effects @ at_fit[:n], lower=True)
    return OneStepAhead(logs, L, z)
