"""How each procedure did: risk, yield and variability, with their Monte Carlo errors."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from stocklab._arguments import choice, whole
from stocklab._display import Summary, Tabular, brief, figures
from stocklab._jit import Array
from stocklab.advice.projection import Projection
from stocklab.advice.risk import WHEN, check_limit, events
from stocklab.inference.results.sample import Sample

_WORDS = {"worst": "in the worst year of", "any": "in any year of", "last": "at the end of"}


class Run(NamedTuple):
    """One procedure in one operating model."""

    future: Projection
    records: Mapping[str, Array]  # the data and the advice, as (replicate, year)
    origin: int  # their first year
    asked: int  # the number of times that advice was asked for
    failures: tuple[str, ...]  # the reason for each that could not be given

    @classmethod
    def joined(cls, blocks: list["Run"]) -> "Run":
        """Put blocks of replicates together."""
        first = blocks[0]
        draws, start, records = (
            {name: np.concatenate([block[name] for block in each]) for name in each[0]}
            for each in zip(*((b.future.draws, b.future.start, b.records) for b in blocks), strict=True)
        )
        n, failures = len(draws["biomass"]), tuple(reason for b in blocks for reason in b.failures)
        future = dataclasses.replace(first.future, draws=draws, weights=np.full(n, 1 / n), start=start)
        return cls(future, records, first.origin, sum(b.asked for b in blocks), failures)


def require_measure(risk_of: str, world: str, sample: Sample) -> None:
    """Refuse to judge depletion in an operating model that has none."""
    if risk_of == "depletion" and not any(name in sample for name in ("b0", "K", "depletion_path")):
        raise ValueError(
            f"{world!r} gives no unfished biomass (b0 or K), so it has no depletion. Add that to its "
            "derived quantities, or give risk_of='biomass' and a limit in the units of the catch."
        )


def _one(kind: str, name: object, known: Sequence[str]) -> str:
    """Return the name that is meant, which need not be given if there is no other."""
    if name is None and len(known) > 1:
        raise ValueError(f"Say which {kind}: {', '.join(known)}.")
    return known[0] if name is None else choice(kind, str(name), tuple(known))


def with_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Write each score of a summary beside its error, to the digits that the error leaves."""

    def cell(x: float, se: float) -> str:
        if not se > 1e-9 * abs(x):
            return figures(x)
        places = -math.floor(math.log10(se))
        return " ± ".join(f"{round(y, places):,.{max(places, 0)}f}" for y in (x, se))

    names = [name for name in table if f"{name} se" in table]
    shown = pd.DataFrame({c: list(map(cell, table[c], table[f"{c} se"])) for c in names}, table.index)
    return shown.join(table.filter(["failed"]).astype(int))


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Tabular):
    """The result of `mse`. It displays its `summary`.

    Attributes
    ----------
    weights
        The weight of each operating model.
    years
        The years whose catch the procedures set.
    limit, risk_of, risk_when
        Risk is the probability that "depletion" or "biomass" is below the limit: in the "worst" year, in
        "any" year, or in the "last". Each catch is judged by the stock of the year after it.
    since
        The first year whose catch counts in the summary, if a depleted stock is to be given time to rebuild.
    """

    runs: Mapping[tuple[str, str], Run]
    weights: pd.Series
    years: pd.Index
    notes: Mapping[str, list[str]]  # on each operating model
    limit: float
    risk_of: str
    risk_when: str
    since: int | None

    def __post_init__(self) -> None:
        choice("risk_when", self.risk_when, WHEN)
        check_limit(self.limit, choice("risk_of", self.risk_of, ("depletion", "biomass")))
        if self.since is not None:
            whole("since", self.since, self.years[0], self.years[-1])
        for (_, world), run in self.runs.items():
            require_measure(self.risk_of, world, run.future)

    def judged(self, **changes: Any) -> Self:
        """Return the same futures with another ``limit``, ``risk_of``, ``risk_when`` or ``since``."""
        for name in changes:
            choice("setting", name, ("limit", "risk_of", "risk_when", "since"))
        return dataclasses.replace(self, **changes)

    @property
    def procedures(self) -> list[str]:
        """The names of the procedures."""
        return list(dict.fromkeys(name for name, _ in self.runs))

    def _run(self, procedure: object, model: str | None) -> Run:
        name = _one("procedure", procedure, self.procedures)
        return self.runs[name, _one("model", model, self.weights.index)]

    def future(self, procedure: str | None = None, model: str | None = None) -> Projection:
        """Return the true futures under a procedure."""
        return self._run(procedure, model).future

    def data(
        self, procedure: str | None = None, model: str | None = None, replicate: int = 0
    ) -> pd.DataFrame:
        """Return the data that one replicate produced, after the real ones, and the advice that was given."""
        run = self._run(procedure, model)
        k = whole("replicate", replicate, 0, len(run.future) - 1)
        years = pd.RangeIndex(run.origin, self.years[-1] + 1, name="year")
        return pd.DataFrame({name: x[k, :-1] for name, x in run.records.items()}, years)

    def series(self, name: str, procedure: str | None = None, model: str | None = None) -> Array:
        """Return one column of `data`, such as "index" or "advice", as (replicate, year) over the `years`."""
        records = self._run(procedure, model).records
        return records[choice("series", name, tuple(records))][:, -len(self.years) - 1 : -1].copy()

    def _scores(self, procedure: str, weights: pd.Series) -> pd.DataFrame:
        """Return each replicate's scores, averaged over the operating models, which share their luck."""
        first, total = 0 if self.since is None else int(self.since) - self.years[0], dict[str, Any]()
        for world, weight in weights.items():
            run = self.runs[procedure, str(world)]
            catch = run.future["catch_path"][:, first:]
            pairs = run.records["catch"][:, -catch.shape[1] - 2 : -1]  # with the year before
            steps, sizes = np.nansum(abs(np.diff(pairs)), 1), np.nansum(pairs[:, 1:] + pairs[:, :-1], 1) / 2
            scores = {
                "risk": events(run.future.below(self.limit, self.risk_of)[:, first:], self.risk_when),
                "catch": catch.mean(axis=1),
                "variability": np.divide(steps, sizes, out=np.zeros(len(catch)), where=sizes > 0),
                self.risk_of: run.future[self.risk_of],
            }
            total = {name: total.get(name, 0) + weight * x for name, x in scores.items()}
        return pd.DataFrame(total | {"risk": total["risk"][:, total["risk"].mean(axis=0).argmax()]})

    def summary(self, each: bool = False, against: str | None = None) -> pd.DataFrame:
        """Return each procedure's scores, and their Monte Carlo standard errors.

        The scores are the ``risk``; the mean yearly ``catch``; its ``variability``, which is the sum of its
        changes from year to year over the sum of the catches midway through each; and the mean stock at the
        end. If any refit failed, ``failed`` counts them.

        Parameters
        ----------
        each
            Whether to give a row for each operating model, in place of their weighted average.
        against
            A procedure whose scores to subtract. Procedures share their luck, so the error of a difference
            is usually much less than their own errors suggest.
        """
        singly = {world: pd.Series({world: 1.0}) for world in self.weights.index}
        groups, rows = singly if each else {"": self.weights[self.weights > 0]}, {}
        against = None if against is None else _one("procedure", against, self.procedures)
        for name in self.procedures:
            for world, weights in groups.items():
                scores = self._scores(name, weights)
                scores = scores if against is None else scores - self._scores(against, weights)
                row: dict[str, float] = {}
                for score, x in scores.items():
                    row |= {score: x.mean(), f"{score} se": x.sem()}
                if any(run.failures for run in self.runs.values()):
                    row["failed"] = sum(len(self.runs[name, w].failures) for w in weights.index)
                rows[(name, world) if each else name] = row
        table = pd.DataFrame.from_dict(rows, orient="index")
        return Summary(table.rename_axis(["procedure", "operating model"]) if each else table)

    @property
    def risk_means(self) -> str:
        """What the risk is, in words."""
        span = f"{(self.since or self.years[0]) + 1} to {self.years[-1] + 1}"
        below = f"the {self.risk_of} is below {brief(self.limit)}"
        return f"the probability that {below} {_WORDS[self.risk_when]} {span}"

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        table, n = self.summary(), len(next(iter(self.runs.values())).future)
        notes = [f"Risk is {self.risk_means}.", "After ± is the Monte Carlo error, which trusts the models."]
        if (table["risk"] == 0).any():
            most = min(3 / n, 1)
            notes.append(f"A risk of 0 in {n:,} replicates shows only that it is below about {most:.2g}.")
        if "failed" in table:
            notes.append("After each failed refit, the last advice stood.")
        for world, weight in self.weights.items():
            label = [f"{world}, weight {weight:.2g}."] if len(self.weights) > 1 else []
            notes.append(" ".join(label + self.notes[str(world)]))
        title = f"Closed loop from {self.years[0]} to {self.years[-1]}, {n:,} replicates"
        return title, with_errors(table), notes
