"""What a reviewer needs to repeat an assessment: its data, its warnings, its settings and the versions."""

import platform
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from stocklab._origin import origin_of
from stocklab.data.aged import AgedStock, Survey
from stocklab.data.ledger import Doubt
from stocklab.inference.results.fit import Fit
from stocklab.models.age_structured.part import Part, Parts
from stocklab.models.age_structured.parts import Catch
from stocklab.reporting.assessment import Assessment

_STOCK = {
    "catch_n": "Catch in numbers",
    "catch_wt": "Weight in the catch",
    "stock_wt": "Weight in the stock",
    "mat": "Proportion mature",
    "m": "Natural mortality",
}


def _pieces(data: Any, name: str = "Data") -> Iterator[tuple[str, Any]]:
    """Yield the data and all that is inside them, each with a name."""
    yield name, data
    inside: Mapping[Any, Any] = {}
    if isinstance(data, Parts) and data.stock is not None:
        yield from (("", part) for part in data.values())
        inside = {name: data.stock}
    elif isinstance(data, AgedStock):
        inside = {words: getattr(data, key) for key, words in _STOCK.items()}
        inside |= {f"Survey: {key}": survey for key, survey in data.surveys.items()}
    elif isinstance(data, Survey | Part):
        inside = {name: data.table if isinstance(data, Survey) else data.observed}
    elif isinstance(data, Mapping):
        inside = data
    elif isinstance(data, tuple):
        inside = {f"{name} {i}": x for i, x in enumerate(data, 1)}
    for key, piece in inside.items():
        yield from _pieces(piece, str(key))


def tables(data: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each table in a model's data."""
    for name, piece in _pieces(data):
        if isinstance(piece, pd.DataFrame | pd.Series | np.ndarray) and piece.ndim in (1, 2):
            yield name, pd.DataFrame(piece)


def described(data: Any, key: str) -> str:
    """Return what the data say of themselves, such as their "title" or their "catch_units"."""
    found = (getattr(piece, "attrs", {}).get(key) for _, piece in _pieces(data))
    names = (piece.name for _, piece in _pieces(data) if isinstance(piece, AgedStock) and key == "title")
    return str(next(filter(None, [*names, *found]), ""))


def catches(data: Any) -> pd.Series | None:
    """Return the weight caught in each year, if the data hold it."""
    for _, piece in _pieces(data):
        if isinstance(piece, Catch):
            return piece.observed.iloc[:, 0]
        if isinstance(piece, AgedStock) and piece.catch_wt is not None:
            return (piece.catch_n * piece.catch_wt.reindex_like(piece.catch_n)).sum(axis=1, min_count=1)
        if isinstance(piece, pd.DataFrame) and "catch" in piece and piece.index.name == "year":
            return piece["catch"]
    return None


def readings(data: Any) -> list[str]:
    """Return all that the readers left out of the data's files, or assumed about them."""
    entries: list[str] = []
    for _, piece in _pieces(data):
        entries += (
            piece.notes if isinstance(piece, AgedStock) else getattr(piece, "attrs", {}).get("set_aside", ())
        )
    return list(dict.fromkeys(entries))


def warnings_of(one: Assessment) -> Iterator[tuple[str, str]]:
    """Yield each warning that came before the report, with the step that gave it."""
    data = one.model.data
    yield from (("Reading the data", entry) for entry in readings(data) if isinstance(entry, Doubt))
    for made in (*(piece for _, piece in _pieces(data) if isinstance(piece, Part)), one.model):
        yield from (("Setting up the model", str(said)) for said in origin_of(made).warnings)
    said = [*origin_of(one.result).warnings, *(one.result.problems if isinstance(one.result, Fit) else ())]
    if not origin_of(one.result).options.get("check", True):  # the fit kept quiet, but a report must not
        said += one.model.contradictions()
    yield from (("Fitting", str(x)) for x in said)
    yield from (("Preparing the forecast", str(x)) for x in origin_of(one.sample).warnings)


def call(result: Any) -> str:
    """Write the call that made a result."""
    _, method, arguments, options = origin_of(result)
    if method is None:
        return "not recorded"
    shown = [*map(repr, arguments), *(f"{name}={x!r}" for name, x in options.items())]
    unseeded = method.__name__ in ("mcmc", "sir") and options.get("seed") is None
    return f"sl.{method.__name__}({', '.join(['model', *shown])})" + ", with no seed" * unseeded


def versions() -> str:
    """Name the software that the numbers depend on."""
    names = ("stocklab", "numpy", "scipy", "pandas", "numba", "casadi", "matplotlib")
    return ", ".join([*(f"{name} {version(name)}" for name in names), f"Python {platform.python_version()}"])
