"""Running a function on symbols, down every branch, to make a `Record` of it."""

import functools
import math
import numbers
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stocklab._jit import Array
from stocklab.inference.recording.arrays import Symbols, wrapped
from stocklab.inference.recording.graph import Graph, NotRecordable, Symbol, TooLarge, at_most, where
from stocklab.inference.recording.source import own_line
from stocklab.inference.recording.tape import CONSTANT, INPUT, Tape, replay

MOST_PATHS = 16  # through a function, not counting those that end in minus infinity
_MOST_BRANCHES = 2000  # on one path
_MOST_RUNS = 10  # the work of exploring, as a multiple of the most operations that may be held


class Structure(NamedTuple):
    """What two records share if they differ only in the values of their constants, as for new data."""

    inputs: int
    constants: int
    steps: bytes
    result: int


@dataclass(frozen=True, eq=False)
class Record(Tape):
    """The tape of a function that returns one number. See `Graph` for `strict`."""

    strict: bool

    @functools.cached_property
    def structure(self) -> Structure:
        return Structure(self.inputs, len(self.constants), self.steps.tobytes(), self.outputs.item())

    @functools.cached_property
    def data(self) -> Array:
        """The packed tape."""
        return self.packed()

    def __call__(self, inputs: Array) -> float:
        return replay(self.data, inputs).item()

    def used_by(self, value: int) -> list[int]:
        """Return the inputs on which one of the values depends."""
        needed = _needed([(INPUT, 0, 0)] * self.given + self.steps.tolist(), value)
        return np.flatnonzero(needed[: self.inputs]).tolist()

    def behind_nan(self, inputs: Array) -> list[int]:
        """Return the inputs of the first step that gives NaN."""
        every = replace(self, outputs=self.given + np.arange(len(self.steps)))
        spoilt = every.outputs[np.isnan(replay(every.data, inputs))]
        return self.used_by(spoilt[0]) if len(spoilt) else []


def _needed(nodes: Sequence[Sequence[Any]], last: int) -> Array:
    """Return a mask of the nodes on which one depends, itself included."""
    needed = [False] * len(nodes)
    needed[last] = True
    for i in range(last, -1, -1):
        operation, left, right = nodes[i]
        if needed[i] and operation < INPUT:
            needed[left] = needed[right] = True
    return np.array(needed)


class _Paths:
    """Follows each way through a function, and joins their results with `where`.

    The function is run once for each path. A branch that ends at once in ``return -np.inf`` adds one short
    run. One that goes on doubles the paths, so only a few of those can be followed.
    """

    def __init__(self, function: Callable[[Symbols], Any], graph: Graph) -> None:
        self.function, self.graph, self.ends, self.line = function, graph, 0, ""
        self.inputs = np.array(graph.inputs, dtype=object)

    def follow(self, forced: list[bool]) -> Any:
        """Return the result of all the paths that start with these decisions."""
        made: dict[int, tuple[Symbol, bool]] = {}

        def decide(condition: Symbol) -> bool:
            if condition.place not in made:
                if len(made) == len(forced) - 1 or len(made) > _MOST_BRANCHES:
                    self.line = own_line(traceback.walk_stack(sys._getframe()))
                    self.require(len(made) <= _MOST_BRANCHES)
                made[condition.place] = condition, len(made) < len(forced) and forced[len(made)]
            return made[condition.place][1]

        self.graph.decide = decide
        try:
            result = wrapped(self.function(self.inputs.copy().view(Symbols)))
        except (ValueError, ArithmeticError, AssertionError) as error:
            if not made or traceback.extract_tb(error.__traceback__)[-1].line[:5] not in ("raise", "asser"):  # type: ignore[index]
                raise
            result = np.nan  # the function refuses such parameters, and will say so if they are met
        if not isinstance(result, Symbol | numbers.Real):
            raise NotRecordable("it does not return one number")
        if made and isinstance(result, Symbol) and self.graph.adds_infinity(result):
            result = -np.inf
        self.ends += isinstance(result, Symbol) or math.isfinite(result)
        self.require(self.ends <= MOST_PATHS and self.graph.work < _MOST_RUNS * self.graph.most)
        conditions = list(made.values())
        for i in reversed(range(len(forced), len(conditions))):
            result = where(conditions[i][0], self.follow([*(x for _, x in conditions[:i]), True]), result)
        return result

    def require(self, few_enough: bool) -> None:
        if not few_enough:
            raise _Branching(
                f"{self.line} branches on a parameter too often. Write it with max, min or np.where"
            )


class _Branching(NotRecordable):
    """A refusal that already names its line."""


def _as_record(graph: Graph, result: Any) -> Record:
    """Keep the inputs, and the constants and steps that the result needs."""
    last, inputs = graph.place(result), len(graph.inputs)
    needed = _needed(graph.nodes, last)
    operations, left, right = np.array(graph.nodes, dtype=float).T
    constants, steps = needed & (operations == CONSTANT), needed & (operations < INPUT)
    order = np.r_[:inputs, np.flatnonzero(constants), np.flatnonzero(steps)]
    renumbered = np.zeros(len(needed), dtype=np.int64)
    renumbered[order] = np.arange(len(order))
    operands = (renumbered[x[steps].astype(int)] for x in (left, right))
    table = np.column_stack([operations[steps].astype(np.int64), *operands])
    return Record(inputs, left[constants], table, renumbered[[last]], graph.strict)


def record(function: Callable[[Symbols], Any], inputs: int, most: int) -> Record:
    """Record a function of a vector, in at `most` so many operations; or say which line is in the way."""
    graph = Graph(inputs, most)
    paths = _Paths(function, graph)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            result = paths.follow([])
    except (TooLarge, _Branching):
        raise
    except RecursionError:
        raise NotRecordable(f"{paths.line or 'it'} branches on a parameter too often") from None
    except Exception as error:  # the user's code, and any library that it calls, may raise anything
        line = own_line(reversed(list(traceback.walk_tb(error.__traceback__))))
        ours = next((x for x in (error, error.__cause__) if isinstance(x, NotRecordable)), None)
        said = textwrap.shorten(str(error), 100, placeholder=" ...")
        cause = (
            ours or f"it raised {type(error).__name__} ({said}). Try writing that step with plain arithmetic"
        )
        raise NotRecordable(f"of {line}: {cause}") from None
    if graph.asked_nan:  # it was told no, so a NaN reaches the end
        result = where(at_most(result, np.inf), result, -np.inf)
    return _as_record(graph, result)
