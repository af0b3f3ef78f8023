"""Whole arrays in plain loops, so that the processor takes several elements at a time.

For exp and ln, numba calls the C library on each element, which would be a third of a state-space gradient.
These agree with it to a few units in the last place.
"""

import math

import numpy as np

from stocklab._jit import Array, kernel

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # ln 2, in two parts for accuracy
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))


@kernel(fastmath={"contract"}, _nrt=False)
def exp_each(x: Array, out: Array) -> None:
    """Fill `out` with exp(x) = 2^n exp(x - n ln 2). Values of x beyond 700 either way count as 700."""
    for t in range(len(x)):
        value = min(max(x[t], -700.0), 700.0)
        n = np.floor(value * (1 / math.log(2)) + 0.5)
        rest, total = value - n * _LN2_HIGH - n * _LN2_LOW, 0.0
        for k in range(len(_EXP_SERIES)):
            total = total * rest + _EXP_SERIES[k]
        out[t] = total * np.int64((np.int32(n) + 1023) << 52).view(np.float64)


@kernel(fastmath={"contract"}, _nrt=False)
def log_each(x: Array, out: Array) -> None:
    """Fill `out` with ln x = n ln 2 + 2 artanh((m - 1) / (m + 1)), for positive x = 2^n m."""
    for t in range(len(x)):
        bits = np.float64(x[t]).view(np.int64)
        n = (bits - _ROOT_HALF) >> 52
        m = np.int64(bits - (n << 52)).view(np.float64)
        ratio, total = (m - 1) / (m + 1), 0.0
        for k in range(len(_LOG_SERIES)):
            total = total * (ratio * ratio) + _LOG_SERIES[k]
        out[t] = np.int32(n) * math.log(2) + ratio * total


@kernel(_nrt=False)
def copy_rows(source: Array, out: Array, first: int, stop: int) -> None:
    """Copy the rows from `first` up to `stop`. Assigning to a slice is slower, and slower to compile."""
    for i in range(first, stop):
        for j in range(source.shape[1]):
            out[i, j] = source[i, j]
