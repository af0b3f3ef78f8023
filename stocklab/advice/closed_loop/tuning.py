"""Finding the setting of a procedure that just meets a chosen risk."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stocklab._arguments import Seed, number, whole
from stocklab._display import Summary, Tabular, figures
from stocklab.advice.closed_loop.evaluation import mse
from stocklab.advice.closed_loop.results import Evaluation, with_errors
from stocklab.advice.luck import shared_seed
from stocklab.errors import warn


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Tabular):
    """The result of `tune`.

    Attributes
    ----------
    value, procedure
        The boldest setting tried that met the risk, and the procedure with that setting.
    trials
        The summary of every setting tried, all on the same futures.
    check
        The evaluation of the tuned procedure on fresh futures. Quote this one: the setting was chosen
        because it did well on the others.
    """

    value: float
    procedure: Any
    trials: pd.DataFrame
    check: Evaluation

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        rows = {"While tuning": self.trials.loc[self.value], "On fresh futures": self.check.summary().iloc[0]}
        note = f"Risk is {self.check.risk_means}."
        return f"Tuned to {figures(self.value)}", with_errors(_table(rows)), [note]


def _table(rows: dict[Any, pd.Series]) -> pd.DataFrame:
    """Stack summaries, of which only some may count failed refits."""
    return pd.DataFrame([dict(row) for row in rows.values()], list(rows)).fillna(0)


def tune(
    operating_models: Any,
    make: Callable[[float], Any],
    between: tuple[float, float],
    *,
    risk: float = 0.05,
    steps: int = 8,
    seed: Seed = None,
    **plan: Any,
) -> Tuning:
    """Find the setting at which a procedure just meets a risk, by halving an interval.

    The risk is met only in these operating models, on their weighted average. Test the tuned procedure in
    others too.

    Parameters
    ----------
    operating_models
        As for `mse`.
    make
        A function from a number to a procedure, such as ``lambda x: IndexRule(x, trigger=0.5)``.
    between
        Two settings, of which one meets the risk and the other does not.
    risk
        The largest acceptable risk.
    steps
        The number of halvings.
    seed, **plan
        The other arguments of `mse`, with at least ``first_year`` and ``years``.
    """
    if not callable(make) or len(between) != 2:
        raise TypeError(
            "tune needs a function from a number to a procedure, and two numbers to search between."
        )
    risk, steps = number("risk, as a probability (0.05 for 5%),", risk, 0, 1), whole("steps", steps)
    seed, trials = shared_seed(seed), {}

    def meets(x: float) -> bool:
        trials[x] = mse(operating_models, [make(x)], seed=seed, **plan).summary().iloc[0]
        return bool(trials[x]["risk"] <= risk + 1e-12)

    safe, bold = (number("Each end of between", x) for x in between)
    if meets(safe) == (reverse := meets(bold)):
        cure = "" if reverse else " If no catch is low enough, allow time to rebuild with since=."
        raise ValueError(
            f"The risk is {trials[safe]['risk']:.3g} at {safe:g} and {trials[bold]['risk']:.3g} at {bold:g}, "
            f"so {'both meet' if reverse else 'neither meets'} {risk:g}. Widen the interval.{cure}"
        )
    safe, bold = (bold, safe) if reverse else (safe, bold)
    for _ in range(steps):
        middle = (safe + bold) / 2
        safe, bold = (middle, bold) if meets(middle) else (safe, middle)
    check = mse(operating_models, [make(safe)], seed=seed + 1, **plan)
    if risk and risk * (n := len(next(iter(check.runs.values())).future)) < 10:
        warn(
            f"With {n:,} replicates, a risk of {risk:g} rests on too few bad futures, and the setting is "
            f"unreliable. Use at least replicates={math.ceil(10 / risk)}."
        )
    return Tuning(safe, make(safe), Summary(_table(trials).sort_index()), check)
