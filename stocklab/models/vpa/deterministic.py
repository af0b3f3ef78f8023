"""Virtual population analysis from assumed terminal fishing mortalities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stocklab._arguments import choice, positive
from stocklab._display import Tabular
from stocklab._jit import Array
from stocklab.data.aged import AgedStock, complete_stock, span
from stocklab.data.series import listed
from stocklab.errors import DataError, unknown
from stocklab.inference.definition.base import Labels, labelled
from stocklab.inference.definition.interfaces import Draws, NotAModel
from stocklab.models.forecast.dynamics import AgedDynamics, aged_dynamics
from stocklab.models.forecast.plan import mean_f_ages
from stocklab.models.vpa.cohorts import back_calculate


class Layout:
    """A stock as arrays by year and age, and the quantities that follow from its N and F."""

    def __init__(self, stock: AgedStock, fbar_ages: tuple[int, int] | None) -> None:
        catch = stock.catch_n
        self.stock, self.years, self.ages, self.plus = stock, catch.index, catch.columns, stock.plus_group
        self.C, self.true_ages = np.array(catch, order="C"), self.ages[: len(self.ages) - self.plus]
        self.fbar_ages = mean_f_ages(stock, fbar_ages)
        self.biology: dict[str, Any] = {"harvest_spwn": 0, "m_spwn": 0} | {
            key: np.array(table.loc[self.years, self.ages], order="C")
            for key in ("m", "stock_wt", "mat", "harvest_spwn", "m_spwn")
            if (table := getattr(stock, key)) is not None
        }
        self.labels: dict[str, tuple[pd.Index, ...]] = {
            **dict.fromkeys(("N", "F"), (self.years, self.ages)),
            **dict.fromkeys(("recruitment", "fbar", "biomass", "ssb"), (self.years,)),
            "n_next": ((self.true_ages + 1).rename("age"),),
        }

    @property
    def M(self) -> Array:
        """Natural mortality by year and age."""
        if "m" not in self.biology:
            raise TypeError("Give the natural mortality, as in M=0.2. These catches do not come with one.")
        return self.biology["m"]

    def labelled_m(self, given: Any) -> Any:
        """Return the M that a model was given, in a form that also suits fewer years."""
        return self.stock.m if np.shape(given) == self.C.shape else given

    def oldest(self, given: Any) -> Array:
        """Return the oldest true age's F by year, or NaN for the mean of the three ages before it."""
        if given is None:
            return np.full(len(self.years), np.nan)
        return assumed("oldest_f", given, self.years)

    def rebuilt(self, terminal_f: Array, oldest_f: Any = None, pope: bool = False) -> tuple[Array, Array]:
        """Return the N and F of an ordinary VPA."""
        return back_calculate(self.C, self.M, terminal_f, self.oldest(oldest_f), self.plus, pope)

    def quantities(self, N: Array, F: Array, M: Array, survivors: Array | None = None) -> dict[str, Array]:
        """Summarise draws of N and F, as (draw, year, age). The last year's `survivors` may be given."""
        if survivors is None:
            survivors = N[:, -1] * np.exp(-F[:, -1] - M[-1])
        n_next = survivors[:, : len(self.true_ages)].copy()
        n_next[:, -1] += self.plus * survivors[:, -1]
        found = {"N": N, "F": F, "recruitment": N[:, :, 0], "n_next": n_next, "n_next_total": n_next.sum(1)}
        found["fbar"], b = F[:, :, self.fbar_ages - self.ages[0]].mean(axis=2), self.biology
        if "stock_wt" in b:
            found["biomass"] = np.sum(N * b["stock_wt"], axis=2)
            if "mat" in b:
                alive = np.exp(-b["harvest_spwn"] * F - b["m_spwn"] * M)
                found["ssb"] = np.sum(N * alive * b["stock_wt"] * b["mat"], axis=2)
        return found

    def dynamics(self, **settings: Any) -> AgedDynamics:
        """Return the stock's future, with any `settings` of `aged_dynamics`."""
        return aged_dynamics(self.stock, fbar_ages=(self.fbar_ages[0], self.fbar_ages[-1]), **settings)

    def notes(self) -> list[str]:
        """Say what was assumed about the ages."""
        last = "a plus group" if self.plus else "a true age"
        return [f"Age {self.ages[-1]} is {last}. fbar is the mean F of ages {span(self.fbar_ages)}."]


def assumed(name: str, given: Any, labels: pd.Index) -> Array:
    """Return an assumed F for each age or year: from one number, a list, or a Series or dict by label."""
    if isinstance(given, Mapping | pd.Series):
        if absent := [label for label in labels if label not in given]:
            raise DataError(f"{name} has no value for {labels.name} {listed(absent)}.")
        given = [given[label] for label in labels]
    elif np.ndim(given) == 0:
        return np.full(len(labels), positive(name, given))
    elif np.shape(given) != (len(labels),):
        raise DataError(f"{name} needs one number, or one for each {labels.name} from {span(labels)}.")
    return np.array(
        [positive(f"{name} for {labels.name} {k}", x) for k, x in zip(labels, given, strict=True)]
    )


@dataclass(frozen=True, eq=False, repr=False)
class VPAResult(Tabular, NotAModel):
    """The result of `vpa`, in the units of the catch. As for a fit, ``result["N"]`` works too.

    With weights and maturity, it can go to `forecast`, `status`, `project` and `decision_table`.

    Attributes
    ----------
    N, F
        Numbers at the start of the year and fishing mortality, by year and age.
    recruitment, fbar
        By year: numbers at the first age, and the mean F of the `fbar_ages`.
    biomass, ssb
        By year: the biomass at its start, and the spawning biomass at spawning time. They need an
        `AgedStock` with weights and maturity.
    n_next, n_next_total
        The survivors at the start of the year after the last, by age and in all. Recruits are not included.
    """

    method: str
    _layout: Layout
    _values: Draws
    instead = "A plain VPA has no likelihood or uncertainty. To tune and check it, use sl.TunedVPA."

    @property
    def draws(self) -> Draws:
        """Every quantity as an array of one draw, as a posterior holds them."""
        return self._values

    @property
    def labels(self) -> Labels:
        """For each quantity that is an array, the labels along its axes."""
        return self._layout.labels

    def dynamics(self) -> AgedDynamics:
        """Return the stock's future, as a model's ``dynamics`` does."""
        return self._layout.dynamics()

    def __getitem__(self, name: str) -> Any:
        if name not in self.draws:
            if name not in self.labels:
                raise KeyError(unknown("quantity", name, self.draws))
            example = "sl.AgedStock(catch, m=, stock_wt=, mat=)"
            raise KeyError(f"There is no {name}: it needs weights and maturity, as in {example}.")
        return labelled(self.draws[name][0].copy(), self.labels.get(name), name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def summary(self) -> pd.DataFrame:
        """Return the recruitment, mean F and, if they are known, the biomass and spawning biomass by year."""
        names = ("recruitment", "biomass", "ssb", "fbar")
        return pd.DataFrame({name: self[name] for name in names if name in self.draws})

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        notes = self._layout.notes()
        if empty := np.count_nonzero(self.draws["N"] == 0):
            notes.append(f"N is 0 in {empty} cells, from which no fish was ever caught.")
        if surveys := self._layout.stock.surveys:
            notes.append(f"Not used: {listed(surveys)}. To tune the terminal F to surveys, use sl.TunedVPA.")
        how = "Pope's approximation" if self.method == "pope" else "the exact catch equation"
        return f"VPA, by {how}", self.summary(), notes


def vpa(
    data: AgedStock | pd.DataFrame,
    *,
    M: Any = None,
    terminal_f: Any,
    oldest_f: Any = None,
    method: str = "exact",
    plus_group: bool | None = None,
    fbar_ages: tuple[int, int] | None = None,
) -> VPAResult:
    """Rebuild each cohort backwards from its catches, given the F at which it was last seen.

    Parameters
    ----------
    data
        An `AgedStock`, or a table of the catch in numbers by year and age. A cohort whose last catches are
        zero takes its assumed F at its last catch that is not.
    M
        Natural mortality: one number, one for each age, or a table by year and age. A stock has its own.
    terminal_f
        F in the last year: one number, or one for each age.
    oldest_f
        F at the oldest true age in earlier years: one number, or one for each year. By default, the mean
        of the three ages before it in the same year.
    method
        "exact" solves Baranov's catch equation, C = N F / Z (1 - exp(-Z)) with Z = F + M. "pope" uses
        N = N_next exp(M) + C exp(M / 2), except in a cohort's last cell.
    plus_group
        Whether the last age holds all older fish. Before the last year it then takes the F of the age
        before, and its N comes from its own catch. By default, true for a Lowestoft stock or a last label
        that ends in "+".
    fbar_ages
        The first and last age in the mean F. By default, all the true ages but the youngest and oldest.
    """
    method = choice("VPA method", method, ("exact", "pope"))
    layout = Layout(complete_stock(data, M, plus_group=plus_group), fbar_ages)
    N, F = layout.rebuilt(assumed("terminal_f", terminal_f, layout.ages), oldest_f, method == "pope")
    return VPAResult(method, layout, layout.quantities(N[None], F[None], layout.M))
