"""What is wrong with a model: settings that no data could identify, and residuals that contradict it."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import linalg, special

from stocklab.data.series import listed
from stocklab.inference.definition.parameters import Setting
from stocklab.models.state_space_age.inputs import Inputs
from stocklab.models.state_space_age.series import OneStepAhead

_FALSE_ALARMS = 0.01  # the chance of each warning, over all the series, if the model is right
_LEAST_CHANGE = 0.25  # in log q, to be worth a warning


def require_error(inputs: Inputs, parameters: Mapping[str, Setting]) -> None:
    """Refuse a catch that would be exact."""
    noisy = np.array([parameters[f"sd_catch[{label}]"] != 0 for label in inputs.sharing.labels["sd_catch"]])
    for fleet in inputs.fleets:
        noise = np.diag(1.0 * noisy[fleet.sd]) + (0 if fleet.sampling is None else fleet.sampling)
        if np.linalg.eigvalsh(noise).min() < 1e-12:
            raise ValueError(
                "With sd_catch=0 some of the catch would have no error at all, and so no density. Give a "
                "small sd_catch, such as 0.02."
            )


def unidentified(inputs: Inputs, free: Collection[str]) -> Iterator[str]:
    """Word each reason why the likelihood of the `free` parameters cannot have a peak."""
    labels = inputs.sharing.labels
    free_q, free_multipliers = (
        {k for k, label in enumerate(labels[name]) if f"{name}[{label}]" in free}
        for name in ("q", "multiplier")
    )
    for k, label in enumerate(labels["sd_survey"]):
        own = inputs.sd_survey == k
        spent = len(free_q & set(inputs.q[own]))
        if f"sd_survey[{label}]" in free and np.isfinite(inputs.surveys.logs[own]).sum() <= spent:
            yield (
                f"sd_survey[{label}] cannot be estimated: each of its observations only sets a q. Fix it, "
                "share it with other ages, or leave that survey out."
            )
    seen = np.any([np.isfinite(fleet.logs).any(axis=1) for fleet in inputs.fleets], axis=0)
    used = set(inputs.multiplier[seen])
    if idle := listed(labels["multiplier"][k] for k in sorted(free_multipliers - used)):
        yield f"There is no catch to multiply in {idle}. Take it out of multiplier_years."
    if used <= free_multipliers and len(free_q) == len(labels["q"]):
        yield (
            "With a multiplier on every year's catch and every q free, a stock of any size fits equally "
            "well. Leave some years out of multiplier_years, or fix a q."
        )


def _wrong_size(z: pd.DataFrame) -> str:
    """Name the series whose residuals are too large or too small, by half and beyond chance."""
    p, rmse = special.chdtr(z.count(), (z**2).sum()), np.sqrt((z**2).mean())
    odd = (2 * len(p) * np.minimum(p, 1 - p) < _FALSE_ALARMS) & ~rmse.between(2 / 3, 3 / 2)
    return listed(f"{name} ({x:.1f})" for name, x in rmse[odd].items())


def _changes(ahead: OneStepAhead, inputs: Inputs) -> Iterator[str]:
    """Word the likeliest change in each survey's catchability, if it is large and beyond chance.

    A change adds a known pattern to the observations: a trend, or a step in some year. Divided by L, as the
    errors were, that is a regressor for the residuals. Each q is another, since it would move to suit.
    """
    rows, columns = np.nonzero(ahead.logs.notna().to_numpy())
    years, surveys = inputs.years.to_numpy()[rows], inputs.surveys.surveys
    q = np.r_[np.full(ahead.logs.shape[1] - len(inputs.q), -1), inputs.q][columns]  # the catch has none
    each_q = (q[:, None] == np.arange(q.max() + 1)).astype(float)
    levels = linalg.orth(linalg.solve_triangular(ahead.L, each_q, lower=True))
    for survey in surveys:
        own = np.isin(q, np.flatnonzero(np.array(inputs.sharing.owners["q"]) == survey))
        first, *later = np.unique(years[own])
        if not later:
            continue
        patterns = {f"in {year}": years >= year for year in later}
        patterns[f"from {first} to {later[-1]}"] = (years - first) / (later[-1] - first)
        X = linalg.solve_triangular(ahead.L, (np.array(list(patterns.values())) * own).T, lower=True)
        X -= levels @ (levels.T @ X)
        precision = np.sum(X**2, axis=0) + 1e-9
        change = ahead.z @ X / precision
        k = np.argmax(t := abs(change) * np.sqrt(precision))
        if 2 * len(surveys) * len(t) * special.ndtr(-t[k]) < _FALSE_ALARMS and abs(change[k]) > _LEAST_CHANGE:
            yield f"{survey} (a {'rise' if change[k] > 0 else 'fall'} {list(patterns)[k]})"


def misfits(ahead: OneStepAhead, inputs: Inputs) -> Iterator[str]:
    """Word each way in which one-step-ahead residuals contradict the model."""
    if names := _wrong_size(ahead.residuals):
        yield (
            f"The one-step-ahead residuals should have a root mean square near 1, but do not for {names}. So "
            "the data are wrongly weighted. With share=, give those ages an sd_catch, sd_survey or sd_f of "
            "their own; and look for outliers in sl.check_residuals."
        )
    if names := listed(_changes(ahead, inputs)):
        yield (
            f"The data fit far better if a survey's catchability has changed: {names}. A change in M or in "
            "the reporting of the catch looks the same, and any of these biases the latest years. Split that "
            "survey in two, leave it out, or give multiplier_years=; and run sl.retrospective."
        )
