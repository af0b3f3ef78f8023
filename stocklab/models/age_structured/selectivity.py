"""Selectivity: how much of the full fishing mortality, or of a survey's catchability, each age meets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stocklab._arguments import whole
from stocklab._jit import Array, kernel
from stocklab.inference.definition.parameters import (
    ANY,
    NOT_NEGATIVE,
    POSITIVE,
    Parameter,
    Setting,
    parameter,
)
from stocklab.inference.distributions.priors import LogUniform, Uniform

Inputs = list[Parameter | float]
BY_AGE, LOGISTIC, DOME = range(3)
_LOG_19 = np.log(19.0)


class Selectivity:
    """A curve whose settings are parameters: a number fixes one, and a prior frees it."""

    shape = BY_AGE

    def inputs(self, fleet: str, ages: pd.Index, seen: pd.Index) -> Inputs:
        """Return the parameters of `fill_curve`, for a fleet whose data are about the ages `seen`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Logistic(Selectivity):
    """Selectivity that rises to 1: it is 0.5 at age `a50`, and 0.95 at `width` years older.

    By default `a50` is uniform over the ages, and `width` log-uniform from 0.2 to their number.
    """

    a50: Setting = None
    width: Setting = None
    shape = LOGISTIC

    def inputs(self, fleet: str, ages: pd.Index, seen: pd.Index) -> Inputs:
        return [
            parameter(f"a50[{fleet}]", self.a50, ANY, Uniform(ages[0] - 1, ages[-1])),
            parameter(f"width[{fleet}]", self.width, POSITIVE, LogUniform(0.2, len(ages))),
        ]


@dataclass(frozen=True)
class Dome(Selectivity):
    """Selectivity of 1 at age `peak`, falling away as two half bell curves with SDs `left` and `right`.

    By default `peak` is uniform over the ages, and the SDs log-uniform from 0.3 to five times their number.
    """

    peak: Setting = None
    left: Setting = None
    right: Setting = None
    shape = DOME

    def inputs(self, fleet: str, ages: pd.Index, seen: pd.Index) -> Inputs:
        wide = LogUniform(0.3, 5 * len(ages))
        return [
            parameter(f"peak[{fleet}]", self.peak, ANY, Uniform(ages[0], ages[-1])),
            parameter(f"left[{fleet}]", self.left, POSITIVE, wide),
            parameter(f"right[{fleet}]", self.right, POSITIVE, wide),
        ]


@dataclass(frozen=True)
class ByAge(Selectivity):
    """Free selectivity: a parameter for each age below `flat_from`, and 1 from that age on.

    By default `flat_from` is the oldest age in the data, and each `prior` is log-uniform from 0.001 to 100.
    """

    flat_from: int | None = None
    prior: Setting = None

    def inputs(self, fleet: str, ages: pd.Index, seen: pd.Index) -> Inputs:
        flat = seen[-1] if self.flat_from is None else whole("flat_from", self.flat_from, seen[0], seen[-1])
        wide = LogUniform(1e-3, 100)
        return [
            parameter(f"selected[{fleet}, {age}]", self.prior, NOT_NEGATIVE, wide)
            if seen[0] <= age < flat
            else float(age >= flat)
            for age in ages
        ]


@dataclass(frozen=True, eq=False)
class Known(Selectivity):
    """Selectivity given as a value for each age."""

    values: Array

    def inputs(self, fleet: str, ages: pd.Index, seen: pd.Index) -> Inputs:
        return self.values.tolist()


@kernel(_nrt=False)
def fill_curve(shape: float, youngest: int, p: Array, s: Array, d_s: Array, d_p: Array) -> None:
    """Fill `s` with the selectivity from parameters `p`, and hand `d_s` on to `d_p`."""
    if shape == BY_AGE:
        for a in range(len(s)):
            s[a], d_p[a] = p[a], d_s[a]
        return
    middle, left, right = p[:3]  # a logistic has one width, `left`
    d_middle = d_left = d_right = 0.0
    for a in range(len(s)):
        falling = shape == DOME and youngest + a >= middle
        width = right if falling else left
        z = (youngest + a - middle) / width
        s[a] = np.exp(-0.5 * z**2) if shape == DOME else 1 / (1 + np.exp(-_LOG_19 * z))
        d_z = d_s[a] * s[a] * (-z if shape == DOME else (1 - s[a]) * _LOG_19)
        d_middle -= d_z / width
        if falling:
            d_right -= d_z * z / width
        else:
            d_left -= d_z * z / width
    for i, d in enumerate((d_middle, d_left, d_right)):
        d_p[i] = d
