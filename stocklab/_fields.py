"""Names for the parts of the plain arrays that kernels pass to each other. They cost nothing at run time."""

import functools
from typing import Any, TypeVar

import numpy as np
from numba.extending import overload

from stocklab._jit import Array

Named = TypeVar("Named", bound=tuple[Any, ...])


@functools.cache
def _reader(kind: Any, ndim: int) -> Any:
    """Write the function that builds a `kind` of named tuple. numba cannot loop over fields of mixed type."""
    parts, in_order = [], ndim > 1 or set(kind.__annotations__.values()) == {float}
    for i, declared in enumerate(kind.__annotations__.values()):
        if in_order:
            parts.append(f"source[{i}]")
        elif declared in (bool, int, float):
            parts.append(f"{declared.__name__}(source[int(source[{i}])])")
        else:
            parts.append(f"source[int(source[{i}]) : int(source[{i + 1}])]")
    return eval(f"lambda kind, source: named({', '.join(parts)})", {"named": kind, "__name__": __name__})


def fields(kind: type[Named], source: Array) -> Named:
    """Return an array as a `kind` of named tuple, without a copy, in Python or in a kernel.

    A table has a row for each field, and a `kind` of floats alone is the start of a vector. Any other vector
    comes from ``pack(*kind(...))``: each field is flat, or one number if declared as bool, int or float.
    """
    return _reader(kind, source.ndim)(kind, source)


@overload(fields, jit_options={"forceinline": True}, strict=False)
def _compiled_fields(kind: Any, source: Any) -> Any:
    return _reader(kind.instance_class, source.ndim)


def columns(kind: type[Named], rows: Array) -> Any:
    """As `fields`, for a table of rows: each field is a column."""
    return fields(kind, rows.T)


def blank(layout: np.dtype[Any]) -> Any:
    """Return one record of zeros. Python and kernels can both set its fields, as attributes."""
    return np.zeros(1, layout).view(np.recarray)[0]


def floats(names: str) -> np.dtype[Any]:
    """Return the layout of a record that has a float for each of these words."""
    return np.dtype([(name, float) for name in names.split()])
