"""Arrays of symbols, on which NumPy's functions work as they do on arrays of numbers."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stocklab.inference.recording.graph import ELEMENTWISE, NotRecordable, Symbol, where

_IDENTITIES = {"add": 0.0, "multiply": 1.0, "logical_and": True, "logical_or": False}


def has_symbols(x: Any) -> bool:
    """Whether a number, an array, a table or a list of these holds a symbol."""
    if isinstance(x, np.ndarray | pd.Series | pd.DataFrame):
        return (x := np.asarray(x)).dtype == object and Symbol in map(type, x.flat)
    return any(map(has_symbols, x)) if isinstance(x, list | tuple) else type(x) is Symbol


def _objects(x: Any) -> np.ndarray:
    if type(x) is Symbol:
        (held := np.empty((), dtype=object))[()] = x
        return held
    return np.asarray(x).astype(object, copy=False)


def wrapped(x: Any) -> Any:
    """Return a result of NumPy's so that further work on it is recorded too. A known mask is a plain one."""
    if isinstance(x, list | tuple) and type(x) in (list, tuple):
        return type(x)(map(wrapped, x))
    if not isinstance(x, np.ndarray) or x.dtype != object:
        return x
    if x.ndim == 0:
        return x[()]
    if x.size and all(isinstance(item, bool | np.bool_) for item in x.flat):
        return np.asarray(x, dtype=bool)
    return x.view(Symbols)


@functools.cache
def _vectorised(name: str, inputs: int) -> np.ufunc:
    return np.frompyfunc(ELEMENTWISE[name], inputs, 1, identity=None)


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Do what a ufunc or one of its methods would, to symbols."""
    name, (out,) = ufunc.__name__, options.pop("out", (None,))
    options.pop("dtype", None)
    if name in ELEMENTWISE and method == "__call__" and all(np.ndim(x) == 0 for x in inputs):
        return ELEMENTWISE[name](*(x[()] if isinstance(x, np.ndarray) else x for x in inputs))
    if any(isinstance(x, pd.Series | pd.DataFrame) for x in inputs):
        return NotImplemented  # pandas lines them up, and comes back with arrays
    if options.get("where", True) is not True:
        raise NotRecordable(f"it gives where= to {name}")
    if name not in ELEMENTWISE and name != "matmul":
        if has_symbols(inputs):
            raise NotRecordable(f"it applies {name} to a parameter")
        return getattr(ufunc, method)(*(np.asarray(x, dtype=float) for x in inputs), **options)
    arrays = [_objects(x) for x in inputs]
    first = next((item for x in arrays for item in x.flat[:3] if type(item) is Symbol), None)
    if first is not None:
        first.graph.require_room(max(x.size for x in arrays) // 4)  # so that a huge array is refused at once
    if method == "reduce" and name in _IDENTITIES:
        options = {"initial": _IDENTITIES[name]} | options
    function = ufunc if name == "matmul" else _vectorised(name, ufunc.nin)
    result = wrapped(getattr(function, method)(*arrays, **options))
    if isinstance(out, np.ndarray) and out.dtype == object:
        out[...] = result
        return out
    return result  # x += a, for an x of plain numbers, gives a new x


def choose(condition: Any, *choices: Any) -> Any:
    """`np.where`, which records both choices."""
    if not choices or not has_symbols((condition, *choices)):
        return wrapped(np.where(np.asarray(condition).astype(bool), *choices))
    return wrapped(np.frompyfunc(where, 3, 1)(*map(_objects, (condition, *choices))))


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.get("min", a_min), named.get("max", a_max)
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _nansum(x: Any, axis: Any = None, **options: Any) -> Any:
    return np.sum(choose(np.isnan(x), 0.0, x), axis=axis, **options)


def _nanmean(x: Any, axis: Any = None, **options: Any) -> Any:
    return _nansum(x, axis, **options) / np.sum(~np.isnan(x), axis=axis, **options)


def _variance(x: Any, axis: Any = None, ddof: int = 0) -> Any:
    squares = (x - np.mean(x, axis=axis, keepdims=True)) ** 2
    return squares.sum(axis=axis) / ((x.size if axis is None else x.shape[axis]) - ddof)


#: NumPy's functions whose own code would ask a symbol for its value.
REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.where: choose,
    np.clip: _clip,
    np.nansum: _nansum,
    np.nanmean: _nanmean,
    np.var: _variance,
    np.std: lambda *x, **options: np.sqrt(_variance(*x, **options)),
}


class Symbols(np.ndarray):
    """An array whose elements may be symbols or numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function in REWRITTEN:
            return REWRITTEN[function](*inputs, **options)
        return wrapped(super().__array_function__(function, types, inputs, options))

    def __setitem__(self, key: Any, value: Any) -> None:  # type: ignore[override]
        if isinstance(key, Symbols) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., choose(key, value, self)  # B[B < 1] = 1
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *rest: Any, **options: Any) -> Any:  # type: ignore[override]
        return (
            self.copy() if np.dtype(dtype).kind == "f" else np.asarray(self).astype(dtype, *rest, **options)
        )

    def mean(self, axis: Any = None, dtype: Any = None, out: Any = None, **options: Any) -> Any:  # type: ignore[override]
        total = self.sum(axis=axis, **options)
        return total / (self.size // np.size(total))

    clip, var, std = _clip, _variance, REWRITTEN[np.std]  # type: ignore[assignment]


def as_symbols(x: Any) -> Any:
    """Return an array of floats, or anything that holds symbols, as an array that symbols can be put in."""
    floats = isinstance(x, np.ndarray) and x.dtype.kind == "f" and x.ndim
    return wrapped(x.astype(object) if floats else x)
