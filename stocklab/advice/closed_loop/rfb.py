"""ICES's rfb rule."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stocklab._arguments import positive
from stocklab._jit import Array
from stocklab.advice.closed_loop.rules import Advice, Memory, Procedure
from stocklab.advice.closed_loop.seen import Seen
from stocklab.errors import DataError


@dataclass(frozen=True, kw_only=True)
class RFB(Procedure):
    """ICES's rfb rule, for a stock with an index and catch lengths: the last advice times r f b m.

    ``r`` is the mean of the last two indices over that of the three before. ``f`` is the last
    ``mean_length`` over 0.75 `lc` + 0.25 `linf`, the length expected if F = M and M/K = 1.5. ``b`` is the
    last index over the `trigger`, or 1 if that is less. The limits on change apply only while ``b`` is 1.
    The defaults are ICES's, as the package cat3advice sets them out. See `Procedure` for the other settings.

    Attributes
    ----------
    lc, linf
        The length at first capture, above which the mean length is taken, and von Bertalanffy's Linf.
    m
        The multiplier. ICES uses 0.95 if the growth rate K is below 0.2, and 0.9 from there to 0.32.
    trigger
        By default, 1.4 times the lowest index when the rule is first used. To `advise` in a later year,
        give the value that it had then.
    index
        The name of the index, if there are several and it is not "index".
    """

    lc: float
    linf: float
    m: float = 0.95
    trigger: float | None = None
    index: str | None = None
    lag: int = 2
    every: int = 2
    most_cut: float | None = 0.3
    most_rise: float | None = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("m", self.m)
        if self.trigger is not None:
            positive("trigger", self.trigger)
        if positive("lc", self.lc) >= positive("linf", self.linf):
            raise ValueError(f"lc ({self.lc:g}) must be below linf ({self.linf:g}), and in the same units.")

    def components(self, data: pd.DataFrame, year: int) -> pd.Series:
        """Return each part of the sum behind `advise`, and the advice before and after the limits."""
        found = {name: float(x[0]) for name, x in self._parts(self._seen(data, year), {}).items()}
        return pd.Series(found | {"advice": self.advise(data, year)}, name=year)

    def _parts(self, seen: Seen, triggers: Memory) -> dict[str, Array]:
        name = seen.index(self.index)
        if "mean_length" not in seen.series:
            raise DataError(
                "The rfb rule needs a series called 'mean_length'. An operating model with ages makes one if "
                "it is given length_at_age=, and a model of your own through observe=. A biomass model has "
                "no sizes, so it cannot test this rule: fit one with ages."
            )
        index, length = seen.latest(name, 5), seen.latest("mean_length")[:, 0]
        if not 0.8 * self.lc < np.median(length) < 1.2 * self.linf:
            raise DataError(
                f"The mean length, {np.median(length):.4g}, is not between lc ({self.lc:g}) and linf "
                f"({self.linf:g}). Check that all three are in the same units."
            )
        if not triggers:  # each is set once
            lowest = zip(seen.rows, np.nanmin(seen.series[name], axis=1), strict=True)
            triggers |= {row: self.trigger or 1.4 * x for row, x in lowest}
        trigger = np.array([triggers[row] for row in seen.rows])
        r = index[:, 3:].mean(axis=1) / index[:, :3].mean(axis=1)
        f = length / (0.75 * self.lc + 0.25 * self.linf)
        b = np.minimum(index[:, -1] / trigger, 1)
        found = {"last advice": seen.last_advice, "trigger": trigger, "r": r, "f": f, "b": b}
        return found | {"before the limits": seen.last_advice * r * f * b * self.m}

    def _propose(self, seen: Seen, memory: Memory) -> Advice:
        parts = self._parts(seen, memory)
        return Advice(parts["before the limits"], limited=parts["b"] == 1)

    def _describe(self) -> str:
        return f"rfb rule, m = {self.m:.3g}"
