"""A model's settings as parameters, with default priors on the scale of its data."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from stocklab._arguments import whole
from stocklab.errors import DataError
from stocklab.inference.definition.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    Domain,
    Parameter,
    middle,
    parameter,
)
from stocklab.inference.distributions.priors import Beta, LogUniform, RandomEffect
from stocklab.models.age_structured.dynamics import MOST_F, Scalars
from stocklab.models.age_structured.fitting import AgeModel
from stocklab.models.age_structured.layout import Layout
from stocklab.models.age_structured.part import Part, SurveyPart
from stocklab.models.age_structured.parts import Catch, CatchAtAge
from stocklab.models.age_structured.selectivity import Inputs


def around(scale: float, below: int, above: int) -> LogUniform:
    """Return a default prior that spans some powers of ten on each side of a rough scale."""
    power = int(np.floor(np.log10(scale)))
    return LogUniform(10.0 ** (power - below), 10.0 ** (power + above))


def _rough_size(model: AgeModel, M: Parameter | float, needed: bool) -> tuple[float, float]:
    """Return the largest catch, and the recruitment whose unfished biomass would be about that."""
    Z = model.biology.M[0] * middle(M.setting if isinstance(M, Parameter) else M)
    left = np.exp(Z - np.cumsum(Z)) / np.r_[np.ones(len(Z) - 1), -np.expm1(-Z[-1])]
    weight, most = model.biology.catch_weight[:-1].mean(axis=0), 0.0
    for name, part in model.data.items():
        if isinstance(part, Catch | CatchAtAge):
            each = [1] if part.by_weight else weight[model.keys[name].argmax(axis=1)]
            most = max(most, (part.observed.fillna(0) @ each).max())
    if not most and needed:
        raise DataError("Every catch is zero, so nothing sets the scale of recruitment. Give it a prior.")
    return most or 1.0, (most or 1.0) / (left @ weight)


def _year_classes(model: AgeModel, given: Mapping[str, Any], recruits: float) -> Inputs:
    """Return an input for each year class, named by the year in which it had the youngest age."""
    first, after = int(model.years[0]), int(model.years[-1]) + 1
    born = range(first - len(model.ages) + 1, after + 1)
    if model.recruitment == "deterministic":
        return [1.0] * len(born)
    if model.recruitment == "deviations":
        start = first if given["deviations_from"] is None else given["deviations_from"]
        start = whole("deviations_from", start, first if model.free_start else born[1], after)
        effect = RandomEffect()
        return [Parameter(f"deviation[{year}]", effect) if year >= start else 1.0 for year in born]
    wide = around(recruits, 3, 4)
    inputs: Inputs = [parameter(f"R[{y}]", given["R"], POSITIVE, wide) if y >= first else 1.0 for y in born]
    seen = (
        after in (scored := part.scored()).index and model.keys[name][scored.loc[after].notna(), 0].any()
        for name, part in model.data.items()
    )
    return inputs if any(seen) else [*inputs[:-1], np.nan]


def _catchability(part: Part, biomass: float, fish: float) -> Parameter | float:
    if not isinstance(part, SurveyPart):
        return 1.0
    scale = np.nanmedian(part.observed) / (biomass if part.by_weight else fish)
    return parameter(f"q[{part.name}]", part.q, POSITIVE, around(scale, 6, 4))


def _plain_if_alone(inputs: Inputs) -> Inputs:
    """Drop the label from a parameter that only one part has: ``q`` for ``q[survey]``."""
    groups = [x.group for x in inputs if isinstance(x, Parameter)]
    return [
        dataclasses.replace(x, name=x.group) if isinstance(x, Parameter) and groups.count(x.group) == 1 else x
        for x in inputs
    ]


def lay_out(model: AgeModel, given: Mapping[str, Any], M: Parameter | float) -> Layout:
    """Return all the kernel's inputs. Those that this form of the model lacks are constants."""

    def setting(name: str, used: bool, domain: Domain, default: Any, label: str = "") -> Parameter | float:
        return parameter(name + label, given[name], domain, default) if used else 1.0

    biomass, recruits = _rough_size(model, M, needed=given["R0"] is None and given["R"] is None)
    has_curve, belief = model.recruitment != "free", Beta(mean=0.7, sd=0.15, between=(0.2, 1))
    scalars = {
        "M": M,
        "R0": setting("R0", has_curve, POSITIVE, around(recruits, 1, 4)),
        "steepness": setting("steepness", has_curve, Domain(0.2, 1, closed=(1,)), belief),
        "f_initial": 0.0 if model.free_start else setting("f_initial", True, NOT_NEGATIVE, 0.0),
        "sigma_r": setting("sigma_r", model.recruitment == "deviations", POSITIVE, 0.6),
    }
    any_f, any_number = LogUniform(1e-5, MOST_F), around(recruits, 6, 4)
    return Layout(
        scalars=[scalars[name] for name in Scalars._fields],
        fishing=[setting("f", np.isnan(x), NOT_NEGATIVE, any_f, f"[{y}]") for y, x in model.catch.items()],
        first=[
            setting("n_first", model.free_start and age > model.ages[0], POSITIVE, any_number, f"[{age}]")
            for age in model.ages
        ],
        year_classes=_year_classes(model, given, recruits),
        curves=model.fleets.inputs,
        q=_plain_if_alone([_catchability(part, biomass, recruits) for part in model.data.values()]),
        scatter=_plain_if_alone([part.scatter for part in model.data.values()]),
    )
