"""Exact derivatives of a record, as further tapes. CasADi differentiates; it is needed for nothing else.

A record's constants are the last inputs of these, so new data of the same shape need no new derivatives.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from stocklab._jit import Array, pack
from stocklab.inference.recording import tape as op
from stocklab.inference.recording.record import Record, Structure
from stocklab.inference.recording.tape import Tape

#: Our operations by CasADi's names.
_UNARY = dict(NEG=op.NEG, SQ=op.SQUARE, EXP=op.EXP, LOG=op.LOG, SQRT=op.SQRT, LOG1P=op.LOG1P, EXPM1=op.EXPM1)
_UNARY |= dict(FABS=op.ABS, SIGN=op.SIGN, NOT=op.NOT, FLOOR=op.FLOOR)
_UNARY |= dict(SIN=op.SIN, COS=op.COS, TANH=op.TANH, ATAN=op.ATAN, ERF=op.ERF)
_BINARY = dict(ADD=op.ADD, SUB=op.SUB, MUL=op.MUL, DIV=op.DIV, POW=op.POWER, FMAX=op.MAX, FMIN=op.MIN)
_BINARY |= dict(LT=op.LESS, LE=op.AT_MOST, EQ=op.EQUAL, NE=op.UNEQUAL)
_BINARY |= dict(AND=op.AND, OR=op.OR, IF_ELSE_ZERO=op.IF)
_MOST_KEPT = 12  # structures


def _expression(structure: Structure) -> tuple[Any, Any, Any]:
    """Return CasADi's symbols for the inputs and the constants, and its expression for the result."""
    import casadi

    unary, binary = ({x: getattr(casadi, f"OP_{k}") for k, x in kind.items()} for kind in (_UNARY, _BINARY))
    x, constants = casadi.SX.sym("x", structure.inputs), casadi.SX.sym("c", structure.constants)
    values = [*casadi.vertsplit(x), *casadi.vertsplit(constants)]
    for operation, a, b in np.frombuffer(structure.steps, np.int64).reshape(-1, 3).tolist():
        if operation in unary:
            values.append(casadi.SX.unary(unary[operation], values[a]))
        else:
            values.append(casadi.SX.binary(binary[operation], values[a], values[b]))
    return x, constants, values[structure.result]


def _as_tape(inputs: list[Any], outputs: list[Any]) -> Tape:
    """Return the steps of CasADi's expressions."""
    import casadi

    given = casadi.vertcat(*inputs)
    f = casadi.Function("f", [given], [casadi.densify(casadi.vertcat(*outputs))], {"cse": True})
    names = _UNARY | _BINARY | dict(CONSTPOW=op.POWER, TWICE=op.ADD, INV=op.DIV)
    ours = {getattr(casadi, f"OP_{name}"): x for name, x in names.items()}
    kinds = list(map(f.instruction_id, range(f.n_instructions())))
    own = {k: f.instruction_constant(k) for k, kind in enumerate(kinds) if kind == casadi.OP_CONST}
    constants = {value: given.numel() + i for i, value in enumerate(dict.fromkeys([1.0, *own.values()]))}
    held, results = [0] * f.sz_w(), [0] * f.nnz_out()  # the value in each of CasADi's registers and outputs
    first, steps = given.numel() + len(constants), list[tuple[int, int, int]]()
    for k, kind in enumerate(kinds):
        sources, target = f.instruction_input(k), f.instruction_output(k)[-1]
        if kind == casadi.OP_CONST:
            held[target] = constants[own[k]]
        elif kind == casadi.OP_INPUT:
            held[target] = sources[-1]
        elif kind == casadi.OP_OUTPUT:
            results[target] = held[sources[0]]
        else:
            left = constants[1.0] if kind == casadi.OP_INV else held[sources[0]]
            steps.append((ours[kind], left, held[sources[-1]]))
            held[target] = first + len(steps) - 1
    table = np.array(steps, dtype=np.int64).reshape(-1, 3)
    return Tape(given.numel(), np.array(list(constants)), table, np.array(results))


@functools.lru_cache(_MOST_KEPT)
def _gradient(structure: Structure) -> Tape:
    import casadi

    x, constants, f = _expression(structure)
    return _as_tape([x, constants], [f, casadi.gradient(f, x)])


def with_gradient(record: Record) -> Array:
    """Return the data of the kernels `recorded_loglik` and `recorded_gradient`."""
    return pack(record.data, _gradient(record.structure).packed(record.constants))


class LaplaceTapes(NamedTuple):
    """What Laplace's approximation needs of f(theta, u). H is minus the Hessian in u.

    Attributes
    ----------
    rows, columns
        The elements of the lower triangle of H that can be other than zero.
    newton
        Gives f, its gradient in u, and those elements.
    weighted
        Given also a weight for each element, gives the gradient of f - sum(weight * H) / 2 in theta and u.
    cross
        Given also a vector v, gives the gradient in theta of v times the gradient of f in u.
    """

    rows: Array
    columns: Array
    newton: Tape
    weighted: Tape
    cross: Tape


@functools.lru_cache(_MOST_KEPT)
def laplace_tapes(structure: Structure, fixed_effects: int) -> LaplaceTapes:
    """Differentiate a record whose inputs are so many `fixed_effects`, and then the random ones."""
    import casadi

    x, constants, f = _expression(structure)
    theta, u = casadi.vertsplit(x, [0, fixed_effects, structure.inputs])
    hessian, slope = casadi.hessian(f, u)
    lower: Any = casadi.tril(hessian)
    rows, columns = (np.array(places, dtype=np.int64) for places in lower.sparsity().get_triplet())
    H, slope = -lower.nz[:], casadi.densify(slope)
    f, slope, H = casadi.cse([f, slope, H])
    weights, v = casadi.SX.sym("w", len(rows)), casadi.SX.sym("v", u.numel())
    return LaplaceTapes(
        rows,
        columns,
        _as_tape([x, constants], [f, slope, H]),
        _as_tape([x, weights, constants], [casadi.gradient(f - casadi.dot(weights, H) / 2, x)]),
        _as_tape([x, v, constants], [casadi.gradient(casadi.dot(v, slope), theta)]),
    )
