"""The parameters of a catch-sampling model, and their default priors."""

from collections.abc import Mapping
from typing import Any

from stocklab.errors import unknown
from stocklab.inference.definition.parameters import (
    ANY,
    NOT_NEGATIVE,
    POSITIVE,
    Domain,
    Parameter,
    Setting,
    by_label,
    parameter,
)
from stocklab.inference.distributions.priors import LogNormal, Normal, Uniform
from stocklab.models.catch_sampling.structure import FIXED, PARTS, Structure


def _defaults(structure: Structure) -> dict[str, tuple[Domain, Setting]]:
    """Return the domain and the default of each parameter that the chosen terms call for."""
    found: dict[str, tuple[Domain, Setting]] = {}
    for part in PARTS:
        terms = structure.terms[part]
        if part == "age":
            found["age_sd_constant"] = POSITIVE, 5.0
        else:
            found[f"{part}_constant"] = ANY, Normal(3.5, 2) if part == "length" else Normal(-11.5, 3)
            found[f"{part}_slope"] = ANY, Normal(0.7, 1) if part == "length" else Normal(3, 0.5)
            if part == "length" and structure.nonlinear:
                found["length_gamma"] = POSITIVE, LogNormal(median=0.2, log_sd=0.7)
            found[f"{part}_sd_fish"] = POSITIVE, LogNormal(median=0.1, log_sd=1)
        if {"haul_size", *FIXED} & set(terms):
            found[f"{part}_sd_fixed"] = POSITIVE, 2.0 if part == "age" else 0.5
        for term in ("region", "cell", "haul"):
            if term in (*terms, "haul"):
                found[f"{part}_sd_{term}"] = NOT_NEGATIVE, Normal(0, 1 if part == "age" else 0.1, low=0)
        if "region" in terms and structure.mapped:
            found[f"{part}_phi"] = Domain(0, 1, closed=(0,)), Uniform(0, 1)
    if structure.n_stocks > 1:
        found["certain_share"] = Domain(0, 1), Uniform(0, 1)
    return found


def make_parameters(structure: Structure, given: Mapping[str, Any]) -> list[Parameter]:
    """Check the user's settings. With two stocks, each has its own length and weight parameters."""
    defaults, made = _defaults(structure), []
    for name in given:
        if name not in defaults:
            raise TypeError(unknown("parameter, with these terms,", name, defaults))
    for name, (domain, default) in defaults.items():
        setting = given.get(name)
        if structure.n_stocks == 1 or name.startswith("age"):
            made.append(parameter(name, setting, domain, default))
            continue
        pairs = zip(structure.stocks, by_label(setting, structure.stocks, "stock", TypeError), strict=True)
        made += [parameter(f"{name}[{stock}]", own, domain, default) for stock, own in pairs]
    return made
