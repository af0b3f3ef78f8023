"""Von Bertalanffy's growth curve, from the ages and lengths of single fish."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stocklab.data.lengths import measured, refuse
from stocklab.data.series import listed
from stocklab.densities import normal
from stocklab.inference.definition.base import require_kind
from stocklab.inference.definition.interfaces import Traits
from stocklab.inference.definition.parameters import ANY, POSITIVE, Setting, parameter
from stocklab.inference.distributions.priors import LogUniform, Uniform
from stocklab.inference.methods.mle import mle
from stocklab.inference.own.model import Model


def length_at_age(age: Any, linf: Any, k: Any, t0: Any) -> Any:
    """Return the mean length, which closes on `linf` at the rate `k` and would be zero at age `t0`."""
    return linf * (1 - np.exp(-k * (age - t0)))


def _loglik(linf: Any, k: Any, t0: Any, cv: Any, data: pd.DataFrame) -> Any:
    mean = length_at_age(data["age"].to_numpy(), linf, k, t0)
    return normal(data["length"].to_numpy(), mean, cv * mean)


def _simulate(linf: Any, k: Any, t0: Any, cv: Any, data: pd.DataFrame, rng: np.random.Generator) -> Any:
    return data.assign(length=length_at_age(data["age"], linf, k, t0) * rng.normal(1, cv, len(data)))


class VonBertalanffy(Model):
    """Length at age: normal about ``linf * (1 - exp(-k * (age - t0)))``, with a constant CV.

    The fish must be a fair sample of each age. A gear that misses small fish keeps only the largest of the
    young, and fishing removes the fast growers from among the old. Otoliths chosen by length bias it too.

    Parameters
    ----------
    data
        A table with a row for each fish, and columns ``age`` and ``length``, as from `read_table`. If fish
        were caught in different seasons, add the fraction of the year to each age.
    linf, k, t0
        The asymptotic length, the growth rate per unit of age, and the age at length zero.
    cv
        The SD of length at an age, over its mean. All four are free by default, within wide bounds.

    Examples
    --------
    >>> sl.mle(sl.VonBertalanffy(sl.read_table("otoliths.csv"))).interval("linf")
    """

    def __init__(
        self, data: Any, *, linf: Setting = None, k: Setting = None, t0: Setting = None, cv: Setting = None
    ) -> None:
        require_kind(data, pd.DataFrame | dict, "a table of age and length, as from sl.read_table", "Growth")
        fish = measured(pd.DataFrame(data) if isinstance(data, dict) else data, "age", "length")
        needed = sum(not isinstance(x, float | int) for x in (linf, k, t0))
        if len(fish) < 10 or fish["age"].nunique() < needed:
            found = f"There are {len(fish)} fish, of {fish['age'].nunique()} different ages."
            refuse(fish, f"{found} A curve needs at least 10 fish, and an age for each free linf, k and t0.")
        size, oldest, youngest = fish["length"].quantile(0.95), fish["age"].max(), fish["age"].min()
        given = (
            parameter("linf", linf, POSITIVE, LogUniform(size / 3, 5 * size)),
            parameter("k", k, POSITIVE, LogUniform(0.05 / oldest, 100 / oldest)),
            parameter("t0", t0, ANY, Uniform(-oldest, youngest)),
            parameter("cv", cv, POSITIVE, LogUniform(0.005, 1)),
        )
        settings: dict[str, Any] = {p.name: p.setting for p in given}
        self._extrapolates = linf is None
        super().__init__(_loglik, fish, simulate=_simulate, title="Von Bertalanffy growth", **settings)

    @functools.cached_property
    def _doubts(self) -> list[str]:
        return list(self._contradicted(**mle(self, starts=2, check=False).parameters))

    def _contradicted(self, linf: float, k: float, t0: float, cv: float) -> Iterator[str]:
        age, length = self.data["age"], self.data["length"]
        ratio = np.log(length / length_at_age(age, linf, k, t0))
        distance = (ratio - ratio.median()).abs()
        if (odd := self.data[distance > max(10 * distance.median(), np.log(2))]).size:
            where = listed(f"{row.Index} ({row.length:g} at age {row.age:g})" for row in odd.itertuples())
            yield f"Row {where} is far from the curve, and will bend it. Correct or drop what is mistyped."
        if self._extrapolates and (reached := length_at_age(age.quantile(0.99), 1, k, t0)) < 0.85:
            yield (
                f"At age {age.quantile(0.99):.3g}, which few of these fish pass, the curve has reached only "
                f"{reached:.0%} of linf. So linf is an extrapolation, less sure than its interval says. "
                "Age more old fish, or give linf= a prior from other studies."
            )
        if "t0" in self.priors and (born := length_at_age(0, 1, k, t0)) > 0.2:
            yield (
                f"The curve starts at {born:.0%} of linf at age 0. Unless they are born so large, the gear "
                "missed small fish, which makes k too low and linf too high. Sample them, or fix t0=."
            )

    def traits(self) -> Traits:
        instead = "For the fit, use sl.posterior_predictive with statistics=; for advice, sl.LengthBased."
        return Traits(self.data["length"].to_numpy(), len(self.data), instead=instead)

    def contradictions(self) -> list[str]:
        return self._doubts

    def dynamics(self) -> None:  # type: ignore[override]
        return None
