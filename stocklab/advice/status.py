"""Where the stock stands against its reference points."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stocklab._display import Tabular
from stocklab._jit import Array
from stocklab.advice.forecast import Result
from stocklab.advice.needs import assumptions, ready
from stocklab.errors import warn


@dataclass(frozen=True, eq=False, repr=False)
class Status(Tabular):
    """The two axes of a Kobe plot.

    Attributes
    ----------
    biomass, fishing
        The stock and the fishing pressure, each over its reference point, as (draw, year).
    reference
        The name of the reference points, such as "MSY".
    notes
        What was assumed.
    """

    years: pd.Index
    biomass: Array
    fishing: Array
    weights: Array
    reference: str
    notes: tuple[str, ...] = ()

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each quadrant in the last year."""
        low, hard = self.biomass[:, -1] < 1, self.fishing[:, -1] > 1
        quadrants = {"neither": ~low & ~hard, "overfishing only": ~low & hard, "overfished only": low & ~hard}
        quadrants["both"] = low & hard
        return pd.Series({name: self.weights[inside].sum() for name, inside in quadrants.items()})

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        note = f"Overfished: biomass below its {self.reference} level. Overfishing: fishing above its own."
        table = self.probabilities.to_frame("probability")
        return f"Stock status in {self.years[-1]}", table, [note, *self.notes]


def status(result: Result) -> Status:
    """Return the biomass and the fishing pressure of each draw, relative to that draw's reference points."""
    sample, dynamics = ready(result, "status", "reference points for both biomass and fishing")
    biomass, fishing, reference, years = dynamics.status(sample.draws)
    unknown = np.isnan(biomass[:, -1]) | (np.isnan(fishing[:, -1]) & (biomass[:, -1] > 0))
    if (share := sample.weights[unknown].sum()) > 0:
        warn(f"The status is NaN in {share:.2%} of the draws. They are counted in no quadrant.")
    weights = np.where(unknown, 0, sample.weights)
    return Status(years, biomass, fishing, weights, reference, assumptions(sample))
