"""A recorded function as numbers, and the one compiled loop that replays any of them."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stocklab._fields import fields
from stocklab._jit import Array, kernel, pack, unpack

ADD, SUB, MUL, DIV, NEG, SQUARE, EXP, LOG, SQRT, POWER, LOG1P, EXPM1, ABS, SIGN, MAX = range(15)
MIN, LESS, AT_MOST, EQUAL, UNEQUAL, NOT, AND, OR, IF, SIN, COS, TANH, ATAN, ERF, FLOOR = range(15, 30)
INPUT, CONSTANT = 30, 31  # in a graph only

_END = _KINDS = 30  # the first number that is no operation
_ONE, _TWO, _THREE = map(np.uint64, (1, 2, 3))  # an unsigned index needs no test for being negative
_WINDOW = 4096  # steps that are sorted together. The values of many more would not fit in the cache.


class _Program(NamedTuple):
    """A tape as `replay` reads it, with a work array of a certain `size`, whose places are reused.

    The `code` is integers of 32 bits, two to a float. Each run of like steps has their operation and the
    run's end, and then for each step the places of its result and its two operands.
    """

    inputs: int
    size: int
    constants: Array
    code: Array
    outputs: Array


@kernel
def _turns(given: int, steps: Array) -> Array:
    """Let the operations take turns, and give each step the first turn at which its operands are ready."""
    turns = np.zeros(given + len(steps), np.int64)
    for i in range(len(steps)):
        operation, left, right = steps[i]
        ready = max(turns[left], turns[right], (i - i % _WINDOW) * _KINDS)
        turns[given + i] = ready + (operation - ready) % _KINDS
    return turns[given:]


@kernel
def _places(given: int, steps: Array, order: Array, outputs: Array) -> Array:
    """Give each value a place in the work array, which it holds from its own step until its last use."""
    places, free = np.arange(given + len(steps)), list(range(given + len(steps) - 1, given - 1, -1))
    places[given:] = -1
    for value in outputs:
        if places[value] < 0:
            places[value] = free.pop()
    for i in order[::-1]:
        _, left, right = steps[i]
        if places[given + i] < 0:  # nothing uses this step
            places[given + i] = free.pop()
        free.append(places[given + i])
        for value in (left, right):
            if places[value] < 0:
                places[value] = free.pop()
    return places


@dataclass(frozen=True, eq=False)
class Tape:
    """A function. Its values are numbered in turn: so many `inputs`, the `constants`, and then the `steps`.

    A step is a row of an operation and the numbers of two earlier values. The `outputs` are numbers too.
    """

    inputs: int
    constants: Array
    steps: Array
    outputs: Array

    @property
    def given(self) -> int:
        """The number of values that come before the first step's."""
        return self.inputs + len(self.constants)

    @functools.cached_property
    def _program(self) -> _Program:
        order = np.argsort(_turns(self.given, self.steps), kind="stable")
        places = _places(self.given, self.steps, order, self.outputs)
        operations, lefts, rights = self.steps[order].T
        starts = np.flatnonzero(np.diff(operations, prepend=-1))
        ends = np.cumsum(2 + 3 * np.diff(starts, append=len(order)))
        steps = places[np.column_stack([self.given + order, lefts, rights])]
        code = np.insert(steps, np.repeat(3 * starts, 2), np.column_stack([operations[starts], ends]).ravel())
        code = np.append(code, [_END] * (2 - len(code) % 2)).astype(np.uint32).view(float)
        return _Program(self.inputs, places.max() + 1, self.constants, code, places[self.outputs])

    def packed(self, fixed: ArrayLike = ()) -> Array:
        """Return the tape as one vector for `replay`, with its last inputs `fixed` at any values given."""
        inputs, constants = self.inputs - np.size(fixed), np.append(fixed, self.constants)
        return pack(*self._program._replace(inputs=inputs, constants=constants))


@kernel(forceinline=True)
def _apply(operation: int, a: float, b: float) -> float:
    if operation == MUL:
        return a * b
    if operation == ADD:
        return a + b
    if operation == SUB:
        return a - b
    if operation == DIV:
        return a / b
    if operation == NEG:
        return -a
    if operation == SQUARE:
        return a * a
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == POWER:
        return a**b
    if operation == MAX:
        return np.maximum(a, b)
    if operation == MIN:
        return np.minimum(a, b)
    if operation == IF:
        return b if a else 0.0
    if operation == LESS:
        return 1.0 * (a < b)
    if operation == AT_MOST:
        return 1.0 * (a <= b)
    if operation == EQUAL:
        return 1.0 * (a == b)
    if operation == UNEQUAL:
        return 1.0 * (a != b)
    if operation == NOT:
        return 1.0 * (a == 0)
    if operation == AND:
        return 1.0 * (a != 0 and b != 0)
    if operation == OR:
        return 1.0 * (a != 0 or b != 0)
    if operation == SQRT:
        return np.sqrt(a)
    if operation == LOG1P:
        return np.log1p(a)
    if operation == EXPM1:
        return np.expm1(a)
    if operation == ABS:
        return abs(a)
    if operation == SIGN:
        return np.sign(a)
    if operation == SIN:
        return np.sin(a)
    if operation == COS:
        return np.cos(a)
    if operation == TANH:
        return np.tanh(a)
    if operation == ATAN:
        return np.arctan(a)
    if operation == ERF:
        return math.erf(a)
    return np.floor(a)


@kernel(forceinline=True, _nrt=False)
def _run(operation: int, code: Array, at: np.uint64, work: Array) -> np.uint64:
    """Do the steps of the run that begins `at` a place in the code. Return where the next begins."""
    at, end = at + _TWO, np.uint64(code[at + _ONE])
    while True:
        result, left, right = code[at], code[at + _ONE], code[at + _TWO]
        work[result] = _apply(operation, work[left], work[right])
        at += _THREE
        if at >= end:
            return at


@kernel(_nrt=False)
def _run_all(code: Array, work: Array) -> None:
    at = np.uint64(0)
    while code[at] != _END:
        operation = code[at]  # one that is named below gets a loop of its own, with no tests in it
        if operation == MUL:
            at = _run(MUL, code, at, work)
        elif operation == ADD:
            at = _run(ADD, code, at, work)
        elif operation == SUB:
            at = _run(SUB, code, at, work)
        elif operation == DIV:
            at = _run(DIV, code, at, work)
        elif operation == NEG:
            at = _run(NEG, code, at, work)
        elif operation == SQUARE:
            at = _run(SQUARE, code, at, work)
        else:
            at = _run(operation, code, at, work)


@kernel
def replay(tape: Array, inputs: Array) -> Array:
    """Return the outputs of a packed tape."""
    p = fields(_Program, tape)
    work, out = np.empty(p.size), np.empty(len(p.outputs))
    for i in range(p.inputs):
        work[i] = inputs[i]
    for i in range(len(p.constants)):
        work[p.inputs + i] = p.constants[i]
    _run_all(p.code.view(np.uint32), work)
    for i in range(len(out)):
        out[i] = work[int(p.outputs[i])]
    return out


@kernel
def recorded_loglik(theta: Array, data: Array) -> float:
    """The kernel of any recorded model. Its `data` are the tapes of the value and of the gradient."""
    return replay(unpack(data, 0), theta)[0]


@kernel
def recorded_gradient(theta: Array, data: Array, out: Array) -> float:
    """As `recorded_loglik`, filling `out` with the gradient."""
    found = replay(unpack(data, 1), theta)
    for j in range(len(theta)):
        out[j] = found[1 + j]
    return found[0]
