"""A decision table: actions down the side, states of nature across the top."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stocklab._display import escape, html_card


def chance(p: float) -> str:
    """Write a probability so that a small risk never looks like none."""
    if math.isnan(p):
        return "–"
    return "<0.001" if 0 < p < 0.0005 else ">0.999" if 0.9995 < p < 1 - 1e-12 else f"{p:.3f}"


@dataclass(frozen=True, eq=False, repr=False)
class DecisionTable:
    """What each policy leads to under each state of nature, and on average.

    Attributes
    ----------
    probabilities
        The probability of each state.
    outcomes, risks
        The expected outcome, and the risk, of each policy (row) if each state (column) is true.
        They are NaN under a state that has no probability.
    title, risk_means
        What the outcome is and what the risk is, in words.
    before
        The outcome under each state before any policy acts, where that has a meaning.
    notes
        What was assumed.
    """

    probabilities: pd.Series
    outcomes: pd.DataFrame
    risks: pd.DataFrame
    title: str
    risk_means: str
    before: pd.Series | None = None
    notes: tuple[str, ...] = ()

    def _average(self, cells: pd.DataFrame) -> pd.Series:
        possible = self.probabilities > 0
        return cells.loc[:, possible] @ self.probabilities[possible]

    @property
    def expected(self) -> pd.Series:
        """Each policy's outcome, averaged over the states."""
        return self._average(self.outcomes).rename("Expected")

    @property
    def risk(self) -> pd.Series:
        """Each policy's risk, averaged over the states."""
        return self._average(self.risks).clip(0, 1).rename("Risk")

    def to_frame(self) -> pd.DataFrame:
        """Return the table's numbers: the probabilities, then a row for each policy."""
        top = [self.probabilities.to_frame("Probability").T]
        if self.before is not None:
            start = self.before.to_frame().T
            top.append(start.assign(Expected=self._average(start)))
        body = self.outcomes.assign(Expected=self.expected, Risk=self.risk)
        return pd.concat([*top, body])[body.columns].rename_axis(columns=self.probabilities.index.name)

    def to_text(self) -> pd.DataFrame:
        """Return the table as words, with the same decimals for all the outcomes."""
        frame = self.to_frame()
        sizes = np.abs(frame.iloc[1:, :-1].to_numpy())
        largest = sizes[np.isfinite(sizes)].max(initial=0)
        decimals = 2 - math.floor(math.log10(largest)) if largest > 0 else 0
        decimals = decimals + (largest >= 1e3)
        text = frame.map(lambda x: "–" if math.isnan(x) else f"{round(x, decimals):,.{max(decimals, 0)}f}")
        text.iloc[0], text["Risk"] = frame.iloc[0].map(chance), frame["Risk"].map(chance)
        text.iloc[0, -2:], text.iloc[: len(frame) - len(self.outcomes), -1] = "", ""
        return text if len(self.probabilities) > 1 else text.iloc[1:, 1:]

    def __repr__(self) -> str:
        return "\n".join([self.title, self.to_text().to_string(), f"Risk is {self.risk_means}.", *self.notes])

    def _repr_html_(self) -> str:
        text, rule = self.to_text(), "border-left: 1px solid #8888; "

        def row(label: object, cells: pd.Index | pd.Series, tag: str, style: str = "") -> str:
            styles = [style + f"white-space: {'nowrap' if tag == 'td' else 'normal'}; "] * len(cells)
            styles[-2] += rule + "font-weight: bold"
            inner = "".join(
                f'<{tag} style="{s}">{escape(x)}</{tag}>' for s, x in zip(styles, cells, strict=True)
            )
            return f'<tr><th style="{style}text-align: left">{escape(label)}</th>{inner}</tr>'

        head = row("", text.columns.map(lambda x: str(x).replace("< ", "<\xa0").replace("≥ ", "≥\xa0")), "th")
        if (states := len(self.probabilities)) > 1:
            over = escape(f"State of nature: {self.probabilities.index.name}")
            head = (
                f'<tr><td></td><th colspan="{states}" style="text-align: center">{over}</th>'
                f'<th colspan="2" style="{rule}text-align: center">All states</th></tr>{head}'
            )
        above = len(text) - len(self.outcomes)
        body = "".join(
            row(label, cells, "td", "font-style: italic; " if i < above else "")
            for i, (label, cells) in enumerate(text.iterrows())
        )
        table = f'<table class="dataframe"><thead>{head}</thead><tbody>{body}</tbody></table>'
        return html_card(self.title, table, [f"Risk is {self.risk_means}.", *self.notes])
