"""Where a search begins: a rough cohort analysis, and defaults on the scale of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.errors import unknown
from stocklab.inference.definition.parameters import NOT_NEGATIVE, POSITIVE, Domain, parameter
from stocklab.inference.distributions.priors import LogNormal, LogUniform, Uniform
from stocklab.inference.own.arrays import Each
from stocklab.models.state_space_age.inputs import Inputs
from stocklab.models.state_space_age.likelihood import expected_indices, fishing, spawners
from stocklab.models.state_space_age.sharing import Sharing

_TYPICAL_SD = {"sd_f": 0.2, "sd_recruits": 0.6, "sd_survival": 0.1, "sd_catch": 0.2, "sd_survey": 0.35}


def guess(inputs: Inputs) -> tuple[Array, Array]:
    """Return log N by Pope's approximation, with the gaps in the catch bridged; and log F to match."""
    logs = [
        pd.DataFrame(f.logs).interpolate(limit_direction="both").fillna(0).to_numpy() for f in inputs.fleets
    ]
    C = np.sum([fleet.fished for fleet in inputs.fleets] * np.exp(logs), axis=0)
    some = pd.DataFrame(np.where(C > 0, C, np.nan)).ffill().bfill().ffill(axis=1).bfill(axis=1).to_numpy()
    M, F = inputs.M, np.full(C.shape, 0.3)
    for _ in range(3):  # each pass takes the last year's F from the years before, in the pass before
        N = some * (F + M) / (F * -np.expm1(-F - M))
        for t in range(len(N) - 2, -1, -1):
            N[t, :-2] = N[t + 1, 1:-1] * np.exp(M[t, :-2]) + C[t, :-2] * np.exp(M[t, :-2] / 2)
        F[:, :-2] = -np.log1p(-np.minimum(some * np.exp(M / 2) / N, 0.8))[:, :-2]
        F[-1], F[:, -2:] = F[-6:-1].mean(axis=0), (F[:, -3:-2] + 0.3) / 2
    log_F = np.zeros((len(N), inputs.fleets[-1].walks[-1] + 1))
    for fleet, x in zip(inputs.fleets, logs, strict=True):
        own = np.minimum(x + np.log(F / some), 1)
        for k in fleet.walks:
            log_F[:, k] = own[:, (fleet.walk == k) & fleet.caught].mean(axis=1)
    return np.log(N), pd.DataFrame(log_F).rolling(5, 1, center=True).mean().to_numpy()


def _about(x: float) -> LogUniform:
    rounded = float(f"{x:.1g}")
    return LogUniform(rounded / 1000, rounded * 1000)


def defaults(inputs: Inputs, log_N: Array, log_F: Array) -> dict[str, Any]:
    """Return a prior for each parameter that the model has; for q, a list of one for each place."""
    found: dict[str, Any] = {
        name: LogNormal(median=sd, log_sd=1, low=0.005, high=5) for name, sd in _TYPICAL_SD.items()
    }
    F, ones = fishing(log_F, inputs), np.ones(len(inputs.q))
    ratios = np.nanmean(inputs.surveys.logs.T - expected_indices(log_N, F + inputs.M, ones, inputs), axis=0)
    q = [_about(np.exp(ratios[inputs.q == k].mean())) for k in np.unique(inputs.q)]
    found = {"q": q, **found, "rho": Uniform(0, 0.999) if log_F.shape[1] > len(inputs.fleets) else 0.0}
    if inputs.sharing.labels["multiplier"]:
        found["multiplier"] = LogNormal(median=1, log_sd=0.5, low=0.05, high=20)
    if inputs.recruitment != "random_walk":
        S = spawners(log_N, F, inputs)[inputs.born]
        found |= {"a": _about(2 * np.median(np.exp(log_N[1:, 0]) / S)), "b": _about(1 / np.median(S))}
    return found


def setting(name: str, given: Any, default: Any, s: Sharing) -> Any:
    """Return a keyword of `Model`, from one setting for all or a dict by label, fleet or survey."""
    domain = Domain(-1, 1) if name == "rho" else NOT_NEGATIVE if name == "sd_catch" else POSITIVE
    if name not in s.labels:
        return parameter(name, given, domain, default).setting
    labels, owners = s.labels[name], s.owners[name]
    by_name = isinstance(given, Mapping | pd.Series)
    chosen = {str(key): x for key, x in given.items()} if by_name else dict.fromkeys(labels, given)
    for key in chosen.keys() - {*labels, *owners}:
        raise ValueError(unknown(f"element of {name}", key, filter(None, [*owners, *labels])))
    each = default if isinstance(default, list) else [default] * len(labels)
    return Each(
        {
            label: parameter(f"{name}[{label}]", chosen.get(label, chosen.get(owner)), domain, prior).setting
            for label, owner, prior in zip(labels, owners, each, strict=True)
        },
        labels,
    )
