"""From a model's parts and settings to its parameters, and to the one vector that the kernel reads."""

import copy
import itertools
import numbers
from typing import Any

import numpy as np
import pandas as pd

from stocklab._jit import Array, pack
from stocklab.data.series import listed
from stocklab.errors import DataError, unknown
from stocklab.inference.definition.parameters import Parameter
from stocklab.inference.distributions.prior import Prior
from stocklab.models.age_structured.biology import at_age
from stocklab.models.age_structured.likelihood import AMOUNTS, Observed, Pieces
from stocklab.models.age_structured.part import FISHERY, Composition, Part, Parts, SurveyPart
from stocklab.models.age_structured.parts import Catch, CatchAtAge, SurveyAtAge
from stocklab.models.age_structured.selectivity import Inputs, Known, Logistic, Selectivity

#: The parameters that have a value for each year or age. They come last, and summaries leave them out.
LONG = ("selected", "f", "n_first", "R", "deviation")
_CURVES = ("a50", "width", "peak", "left", "right")
_ORDER = ("R0", "steepness", "M", "f_initial", "sigma_r", "q", "sigma", "theta", *_CURVES, *LONG)


def read_catches(parts: Parts) -> pd.Series:
    """Return the exact catch in each of the model's years: NaN if it is not known exactly."""
    totals = [p for p in parts.values() if isinstance(p, Catch)]
    catches: list[Part] = [*totals, *(p for p in parts.values() if isinstance(p, CatchAtAge))]
    if not catches or len(totals) > 1:
        raise DataError("The model has one fishery: give it one Catch, or a CatchAtAge, or one of each.")
    given = catches[0].observed.index
    years = pd.Index(np.arange(given[0], given[-1] + 1), name="year")
    if len(skipped := years.difference(given)) and totals:
        raise DataError(
            f"{totals[0].name} skips year {listed(skipped)}. Enter 0 if there was no fishing, or NaN if the "
            "catch is unknown."
        )
    first = catches[0].observed.sum(axis=1, skipna=False).reindex(years)
    exact = first if totals and totals[0].exact else first.where(first == 0)
    for part in parts.values():
        seen, fished = part.observed.dropna(how="all"), part.of == FISHERY
        outside = pd.Series((seen.index < years[0]) | (seen.index > years[-1] + (not fished)), seen.index)
        part.refuse(
            outside,
            f"the catches cover only {years[0]} to {years[-1]}, and a survey may run one year past them. "
            "Extend the catches, or drop these years.",
        )
        if seen.empty:
            raise DataError(f"{part.name} has no values. Fill it in, or drop it.")
        if fished:
            sampled, closed = (seen > 0).any(axis=1), exact[seen.index] == 0
            part.refuse(sampled & closed, "it has fish, but that year's catch is 0.")
            part.refuse(~sampled & ~closed, "it has no fish, but that year's catch is not 0. Make it NaN.")
    return exact


def long_enough(cut: list[Part], whole: Parts) -> list[Part]:
    """Return the parts that can still be fitted once their last years have been cut off.

    A survey goes, with its compositions, if it is left too few years to estimate its q or its scatter.
    """

    def lasts(part: Part) -> bool:
        fitted = isinstance(part.scatter, Parameter) and isinstance(part.scatter.setting, Prior)
        fitted |= not isinstance(part.q, numbers.Real)
        left = len(part.scored())
        return left >= (3 if fitted else 1) or left == len(whole[part.name].scored())

    gone = {part.name: part for part in cut if not lasts(part)}
    kept = [copy.copy(part) for part in cut if part.name not in gone and part.of not in gone]
    for name, survey in gone.items():  # the first to share a lost survey's curve takes it over
        heirs = [p for p in kept if isinstance(p.selectivity, str) and p.selectivity == name]
        for heir in heirs:
            curve = Logistic() if survey.selectivity is None else survey.selectivity
            heir.selectivity = curve if heir is heirs[0] else heirs[0].name
    return kept


class Fleets:
    """The fishery and the surveys: which curve each uses, and when in the year it fishes."""

    def __init__(self, parts: Parts, selectivity: Any, ages: pd.Index) -> None:
        surveys = {name: p for name, p in parts.items() if isinstance(p, SurveyPart)}
        for part in parts.values():
            if part.of not in (FISHERY, *surveys):
                raise DataError(f"{part.name}: {unknown('fishery or survey', part.of, [FISHERY, *surveys])}")
        sampled = {p.of for p in parts.values() if isinstance(p, Composition)}
        given = {FISHERY: Logistic() if selectivity is None else selectivity}
        for name, survey in surveys.items():
            default = Logistic() if name in sampled else FISHERY
            given[name] = default if survey.selectivity is None else survey.selectivity
        own = {name: curve for name, curve in given.items() if not isinstance(curve, str)}
        self.shared = {name: other for name, other in given.items() if isinstance(other, str)}
        for other in set(self.shared.values()) - set(own):
            raise ValueError(unknown("selectivity to share", other, own))
        fished = self.shared.get(FISHERY, FISHERY)
        own = {fished: own[fished]} | own  # the kernel fishes with the first curve
        self.names = list(given)
        self.curve = {name: list(own).index(self.shared.get(name, name)) for name in given}
        self.time = {FISHERY: 0.0} | {name: survey.time for name, survey in surveys.items()}
        self.shapes, self.inputs = [], []
        for name, curve in own.items():
            if not isinstance(curve, Selectivity):
                curve = Known(at_age(curve, f"The selectivity of {name}", ages))
                if not curve.values.any():
                    raise DataError(f"The selectivity of {name} is 0 at every age.")
            seen = parts[name].observed.columns if isinstance(parts.get(name), SurveyAtAge) else ages
            inputs = curve.inputs(name, ages, seen)
            self.shapes.append(curve.shape)
            self.inputs += inputs + [0.0] * (max(len(ages), 3) - len(inputs))


class Layout:
    """The kernel's inputs, each a constant or a parameter. It takes a list for each field of `Pieces`."""

    def __init__(self, **given: Inputs) -> None:
        self.given, pieces = given, [given[name] for name in Pieces._fields]
        inputs = enumerate(itertools.chain(*pieces), start=len(pieces) + 1)
        found = {slot: x for slot, x in inputs if isinstance(x, Parameter)}
        self.slots = sorted(found, key=lambda slot: _ORDER.index(found[slot].group))
        self.parameters = [found[slot] for slot in self.slots]
        self.template = pack(*([0.0 if isinstance(x, Parameter) else x for x in piece] for piece in pieces))

    def labels(self) -> dict[str, tuple[pd.Index, ...]]:
        """Return the labels of each parameter that is an array."""
        labels = {}
        for group, members in itertools.groupby(self.parameters, lambda p: p.group):
            if names := [p.name[len(group) + 1 : -1] for p in members if p.name != group]:
                axis = {"f": "year", "R": "year", "deviation": "year", "n_first": "age"}.get(group)
                labels[group] = (pd.Index(list(map(int, names)) if axis else names, name=axis),)
        return labels

    def values(self, theta: Array, piece: str, k: int) -> Array:
        """Return one input of a piece, for rows of `theta`."""
        x = self.given[piece][k]
        return theta[:, self.parameters.index(x)] if isinstance(x, Parameter) else np.full(len(theta), x)


def part_pieces(parts: Parts, fleets: Fleets, keys: dict[str, Array], years: pd.Index) -> Array:
    """Return the parts as the kernel reads them, for `years` that run one past the catch."""
    packed = []
    for name, p in parts.items():
        scored, curve, time = p.scored(), fleets.curve[p.of], fleets.time[p.of]
        form = p.family, curve, time, p.of == FISHERY, p.by_weight, p.constant()
        arrays = scored.reindex(years), p.spread[scored.index].reindex(years), keys[name]
        packed.append(pack(*Observed(*form, *arrays)))
        if p.family != AMOUNTS and (empty := (keys[name].sum(axis=1) == 0) & (scored > 0).any()).any():
            raise DataError(f"{name} has fish at {listed(scored.columns[empty])}, where no age can put any.")
    return pack(*packed)
