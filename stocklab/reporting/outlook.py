"""The state of the stock and the managers' options, as sentences and tables."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab._display import brief, figures
from stocklab._jit import Array
from stocklab.advice.decision import decision_table
from stocklab.advice.luck import shared_seed
from stocklab.advice.policies import Policy
from stocklab.advice.projection import Projection, interim_catches, project
from stocklab.advice.table import DecisionTable
from stocklab.inference.methods.compare import Comparison
from stocklab.inference.results.sample import weighted_quantile
from stocklab.reporting.assessment import Assessment, pooled

#: For each kind of reference point: the name of its rate of fishing, and the words for its two levels.
_REFERENCES = {
    "MSY": ("f_msy", "the size that gives that yield", "the rate that gives that yield"),
    "B40%": ("h40", "40% of its unfished size", "the rate that would hold it there"),
    "F40%": ("f40", "the size that F40% would give", "F40%"),
}


def percent(p: float, decimals: int = 0) -> str:
    """Write a probability so that it never looks like a certainty."""
    least = 0.1**decimals / 100
    if np.isnan(p):
        return "–"
    words = f"{np.clip(p, least, 1 - least):.{decimals}%}"
    return f"under {words}" if p < least / 2 else f"over {words}" if p > 1 - least / 2 else words


def _about(found: tuple[Array, Array], units: str = "") -> str:
    """Write a median with its 95% range. The units "%" mark a fraction."""
    ends = weighted_quantile(*found, [0.025, 0.5, 0.975])
    low, middle, high = (f"{x:.0%}" if units == "%" else figures(x, 3) for x in ends)
    middle += f" {units}" * (units not in ("", "%"))
    return f"{middle}\n({low} to {high})" if ends[0] < ends[2] else middle


def state(models: list[Assessment], units: str) -> Iterator[tuple[str, str]]:
    """Yield what is known of the stock, each as a heading and a value."""
    main = models[0]

    def latest(name: str, m: Assessment) -> Array | None:
        return m.sample[name].reshape(len(m.sample), -1)[:, -1] if name in m.sample else None

    def last(m: Assessment) -> Array | None:
        return None if (x := m.history(m.quantity)) is None or year not in x else x[year].to_numpy()

    if (history := main.history(main.quantity)) is not None:
        year = main.status.years[-1] if main.status else history.columns[-1]
        if found := pooled(models, last):
            yield f"{main.measure.capitalize()} in {year}", _about(found, units)
    for name, words, unit in [
        ("depletion", "As a share of the unfished stock", "%"),
        ("msy", "Maximum sustainable yield, a year", units),
        ("spr", "The latest spawning by each fish, as a share of that with no fishing", "%"),
    ]:
        if found := pooled(models, functools.partial(latest, name)):
            yield words, _about(found, unit)
    if main.status is None or len({m.status and m.status.reference for m in models if m.weight}) > 1:
        return
    name = main.status.reference
    _, level, rate = _REFERENCES.get(name, ("", f"its {name} level", f"its {name} level"))
    ends = pooled(models, lambda m: np.c_[s.biomass[:, -1], s.fishing[:, -1]] if (s := m.status) else None)
    assert ends  # every model with weight has the same kind of status
    ratios, weights = ends
    biomass, fishing = ratios.T
    for words, ratio, bad in [
        (f"Overfished in {main.status.years[-1]}: below {level}", biomass, biomass < 1),
        (f"Overfishing in {main.status.years[-1]}: fishing harder than {rate}", fishing, fishing > 1),
    ]:
        if ratio.min() == ratio.max():
            yield words, f"{'yes' if bad[0] else 'no'}, by the best estimate"
        elif (known := weights[~np.isnan(ratio)].sum()) > 0:
            yield words, f"{percent(weights[bad].sum() / known)} chance"


class Outlook(NamedTuple):
    """The policies side by side: in brief, by state of nature, and by rival model; and their futures."""

    options: pd.DataFrame
    table: DecisionTable
    cells: pd.DataFrame
    risks: pd.DataFrame | None
    futures: dict[str, Projection]
    risk_of: str
    limit: float
    interim: str


def _overfishing(one: Assessment, future: Projection) -> Array | None:
    """Return whether each draw is fished too hard in the first year, if that can be told."""
    if one.status is None or (rate := _REFERENCES.get(one.status.reference, ("",))[0]) not in one.sample:
        return None
    most = one.sample[rate] * (1 + 1e-5)  # a policy of just that rate is not over it
    if "fishing_path" in future:
        return future["fishing_path"][:, 0] > most
    return None if "fishing" in one.sample else future["first_catch"] > most * future["biomass_path"][:, 0]


def _option(models: list[Assessment], futures: Mapping[Assessment, Projection], unit: str) -> dict[str, str]:
    """Return what one policy leads to, by heading."""

    def outcome(name: str) -> str:
        found = pooled(models, lambda one: futures[one][name])
        return _about(found) if found else ""

    start, end = futures[models[0]].years[[0, -1]]
    row = {f"Catch in {start}{unit}": outcome("first_catch").partition("\n")[0]}
    row[f"Average catch to {end - 1}{unit}"] = outcome("mean_catch").partition("\n")[0]
    row[f"{models[0].measure.capitalize()} in {end}{unit}"] = outcome("biomass")
    if over := pooled(models, lambda one: _overfishing(one, futures[one])):
        row[f"Chance of overfishing in {start}"] = percent(np.dot(*over))
    return row


def _interim(given: Any) -> str:
    """Word the catches or the policy between the data and the options."""
    if given is None or isinstance(given, Policy):
        return str(given or "").replace("F_SQ", "fishing as hard as in the last year")
    catches = interim_catches(given).values
    return f"catches of {'; '.join(map(brief, catches))}" if catches else ""


def _states(one: Assessment, settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the draws and the settings of a decision table. By default its states are today's stock."""
    history = one.history(one.quantity)
    if "by" in settings or history is None or history.iloc[:, -1].nunique() < 10:
        return one.sample, settings
    by = f"{one.measure} in {history.columns[-1]}"
    draws = {**one.sample.draws, by: history.iloc[:, -1].to_numpy()}
    return dataclasses.replace(one.sample, draws=draws), settings | {"by": by}


def outlook(
    given: Any, models: list[Assessment], policies: Mapping[str, Policy], settings: dict[str, Any], units: str
) -> Outlook:
    """Project each policy under each model. The `settings` are those of `decision_table`."""
    when = {key: settings[key] for key in ("first_year", "years", "interim", "seed") if key in settings}
    main, weighed = models[0], [one for one in models if one.weight]
    when["seed"] = shared_seed(when["seed"])  # the luck that the table meets
    futures = {name: {m: project(m.sample, p, **when) for m in weighed} for name, p in policies.items()}
    usual: dict[str, Any] = {"risk_of": "depletion", "limit": 0.2}
    if "depletion" not in next(iter(futures.values()))[main]:  # then the risk is that the stock shrinks
        usual = {"outcome": "biomass"} | (usual if "limit" in settings else {"risk_of": "change", "limit": 1})
    if settings.get("risk_of", usual["risk_of"]) != usual["risk_of"] and "limit" not in settings:
        raise TypeError(f"Give the limit below which {settings['risk_of']} counts as a risk, as in limit=.")
    settings = usual | ({"outcome": "biomass"} if settings.get("risk_of") == "biomass" else {}) | settings

    if isinstance(given, Comparison):
        table = decision_table(given, policies, **settings)
        risks = table.risks
    else:
        draws, by_state = _states(main, settings)
        table = decision_table(draws, policies, **by_state)
        whole = {key: x for key, x in settings.items() if key not in ("by", "edges", "quantiles")}
        risks = table.risk.to_frame(main.name)
        for one in models[1:]:
            risks[one.name] = decision_table(one.sample, policies, **whole).risk if one.has_future else np.nan

    rows = {name: _option(models, each, f" ({units})" * bool(units)) for name, each in futures.items()}
    options, cells = pd.DataFrame(rows).T, table.to_text()
    if options.iloc[:, 0].equals(options.iloc[:, 1]):
        del options[options.columns[1]]
    options["Risk"] = table.risk.map(lambda p: percent(p, 1))
    if len(models) > 1:
        options["Highest risk in any model"] = risks.max(axis=1).map(lambda p: percent(p, 1))
    cells["Risk"] = options["Risk"].reindex(cells.index, fill_value="")
    by_model = risks.map(percent, decimals=1) if len(models) > 1 else None
    own, interim = {name: each[main] for name, each in futures.items()}, _interim(when.get("interim"))
    return Outlook(options, table, cells, by_model, own, settings["risk_of"], settings["limit"], interim)
