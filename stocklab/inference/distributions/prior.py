"""What every prior can do. The families themselves are in `priors`."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from stocklab._arguments import Seed, choice, number, tails
from stocklab._display import brief, figures
from stocklab._fields import fields
from stocklab._jit import Array, kernel

FLAT, LOG_FLAT, NORMAL, LOGNORMAL, GAMMA, BETA = range(6)
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_POWERS = {"variance": 2.0, "precision": -2.0, "inverse": -1.0}


class _Tail(NamedTuple):
    """The probability in one tail of a family, as ``probability(a, b, y)``; and the y that leaves it."""

    probability: Callable[..., Any]
    value: Callable[..., Any]


_IN_LOGS = {LOG_FLAT: FLAT, LOGNORMAL: NORMAL}  # the family that ln y follows
_LOWER = {
    FLAT: _Tail(lambda a, b, y: np.clip((y - a) / (b - a), 0, 1), lambda a, b, p: a + (b - a) * p),
    NORMAL: _Tail(lambda a, b, y: special.ndtr((y - a) / b), lambda a, b, p: a + b * special.ndtri(p)),
    GAMMA: _Tail(lambda a, b, y: special.gammainc(a, b * y), lambda a, b, p: special.gammaincinv(a, p) / b),
    BETA: _Tail(lambda a, b, y: special.betainc(a, b, np.clip(y, 0, 1)), special.betaincinv),
}
_UPPER = {
    FLAT: _Tail(lambda a, b, y: np.clip((b - y) / (b - a), 0, 1), lambda a, b, p: b - (b - a) * p),
    NORMAL: _Tail(lambda a, b, y: special.ndtr((a - y) / b), lambda a, b, p: a - b * special.ndtri(p)),
    GAMMA: _Tail(lambda a, b, y: special.gammaincc(a, b * y), lambda a, b, p: special.gammainccinv(a, p) / b),
    BETA: _Tail(lambda a, b, y: special.betaincc(a, b, np.clip(y, 0, 1)), special.betainccinv),
}


class Row(NamedTuple):
    """A prior as numbers: (x ** power - shift) / scale follows the family's distribution, with a and b."""

    family: float
    a: float
    b: float
    shift: float
    scale: float
    power: float
    constant: float  # the log of what makes the density integrate to 1
    low: float
    high: float


@kernel
def log_density(x: float, row: Array) -> tuple[float, float]:
    """Return the log density at `x` of the prior held in `row`, and its derivative."""
    family, a, b, shift, scale, power, constant, low, high = fields(Row, row)
    if not low <= x <= high:
        return -np.inf, 0.0
    y = ((x if power == 1 else x**power) - shift) / scale
    value, slope = 0.0, 0.0
    if family == LOG_FLAT:
        value, slope = -np.log(y), -1 / y
    elif family == NORMAL:
        value, slope = -0.5 * ((y - a) / b) ** 2, -(y - a) / b**2
    elif family == LOGNORMAL:
        z = (np.log(y) - a) / b
        value, slope = -0.5 * z**2 - np.log(y), -(z / b + 1) / y
    elif family != FLAT:
        if a != 1:
            value, slope = (a - 1) * np.log(y), (a - 1) / y
        if family == GAMMA:
            value, slope = value - b * y, slope - b
        elif b != 1:
            value, slope = value + (b - 1) * np.log1p(-y), slope - (b - 1) / (1 - y)
    slope /= scale
    if power != 1:  # the Jacobian of x ** power
        value += (power - 1) * np.log(x)
        slope = slope * power * x ** (power - 1) + (power - 1) / x
    return (-np.inf, 0.0) if np.isnan(value) else (value + constant, slope)


@kernel
def _log_densities(x: Array, row: Array) -> Array:
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = log_density(x[i], row)[0]
    return out


class Prior:
    """A proper probability distribution for one parameter, cut to lie between `low` and `high`."""

    low: float
    high: float

    def _define(
        self, text: str, family: int, a: float, b: float, constant: float, support: tuple[float, float]
    ) -> None:
        """Set the family, its two numbers and the log of its normalising constant."""
        self._text, self._family, self._a, self._b, self._constant = text, family, a, b, constant
        self._shift, self._scale, self._power, self._mass = 0.0, 1.0, 1.0, 1.0
        self.low, self.high = self._support = support
        self._tails = _IN_LOGS.get(family, family)

    def _side(self, upper: bool) -> _Tail:
        """Return the family's tail that gives the parameter's lower or `upper` one. A power may swap them."""
        return (_UPPER if upper == (self._power > 0) else _LOWER)[self._tails]

    def _cut(self, low: float | None, high: float | None) -> None:
        old = self.low, self.high
        if low is not None and low != -math.inf:
            self.low = max(self.low, number("low", low))
        if high is not None and high != math.inf:
            self.high = min(self.high, number("high", high))
        if (self.low, self.high) != old:
            self._mass = abs(float(np.diff(self._ends())[0])) if self.low < self.high else 0.0
            if not self._mass > 0:
                raise ValueError(
                    f"The prior {self._text} has no probability between low={low} and high={high}. "
                    "Check that low is below high, and that both are in the parameter's units."
                )

    def _tail(self, x: ArrayLike, upper: bool) -> Any:
        """Return the probability below `x` (or above, if `upper`) before the cut."""
        with np.errstate(divide="ignore", over="ignore"):
            y = (np.asarray(x, dtype=float) ** self._power - self._shift) / self._scale
            y = np.log(y) if self._family in _IN_LOGS else y
        return self._side(upper).probability(self._a, self._b, y)

    def _from_above(self) -> bool:
        """Far in the upper tail, 1 - cdf loses its digits, so measure from above."""
        return self.low > self._support[0] and bool(self._tail(self.low, upper=False) > 0.5)

    def _ends(self) -> Array:
        return self._tail([self.low, self.high], self._from_above())

    def bounded(self, low: float | None = None, high: float | None = None) -> Self:
        """Return this prior cut to a narrower range, and scaled up so that it still integrates to 1."""
        new = copy.copy(self)
        new._cut(low, high)
        return new

    def on(self, scale: str) -> Self:
        """Put this prior on the parameter's "variance" (x²), "precision" (1/x²) or "inverse" (1/x).

        The result is the prior that this implies for the parameter itself, Jacobian included:
        ``sigma=sl.Gamma(shape=1.7, rate=0.0086).on("precision")``.
        """
        power = _POWERS[choice("scale for a prior", scale, tuple(_POWERS))]
        if self.low < 0 or self._power != 1:
            raise ValueError(f"A prior on a {scale} must be a plain one on positive values, not {self.name}.")
        new = copy.copy(self)
        with np.errstate(divide="ignore"):
            new.low, new.high = sorted((np.array([self.low, self.high]) ** (1 / power)).tolist())
        new._text, new._power, new._support = f"{self.name} on the {scale}", power, (new.low, new.high)
        return new

    @property
    def row(self) -> Array:
        """The prior as numbers, for compiled code."""
        constant = self._constant - math.log(self._mass * self._scale / abs(self._power))
        shape = self._family, self._a, self._b, self._shift, self._scale, self._power
        return np.array(Row(*shape, constant, self.low, self.high))

    @property
    def logarithmic(self) -> bool:
        """Whether the prior is best seen on a log scale."""
        return self._family in _IN_LOGS or self._power != 1

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log of the density at `x`: minus infinity outside the bounds."""
        values = np.array(x, dtype=float)
        return _log_densities(values.ravel(), self.row).reshape(values.shape)[()]

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density at `x`."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Any:
        """Return the probability of a value below `x`."""
        start, stop = self._ends()
        inside = np.clip(np.asarray(x, dtype=float), self.low, self.high)
        return abs((self._tail(inside, self._from_above()) - start) / (stop - start))

    def quantile(self, p: ArrayLike) -> Any:
        """Return the value below which lies probability `p`."""
        p = np.asarray(p, dtype=float)
        if not np.all((p >= 0) & (p <= 1)):
            raise ValueError("A quantile needs a probability between 0 and 1.")
        start, stop = self._ends()
        y = self._side(self._from_above()).value(self._a, self._b, start + p * (stop - start))
        y = self._shift + self._scale * (np.exp(y) if self._family in _IN_LOGS else y)
        with np.errstate(divide="ignore"):
            return np.clip(y ** (1 / self._power), self.low, self.high)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the central interval that holds probability `level`."""
        low, high = self.quantile(tails(level))
        return float(low), float(high)

    def sample(self, n: int, seed: Seed = None) -> Array:
        """Draw `n` random values."""
        return self.quantile(np.random.default_rng(seed).random(n))

    def __repr__(self) -> str:
        low, middle, high = (figures(x, 3) for x in self.quantile([0.025, 0.5, 0.975]))
        return f"{self.name}: median {middle}, 95% from {low} to {high}"

    @property
    def name(self) -> str:
        """The family, its numbers and any cuts, in words."""
        cuts = zip(("above", "below"), (self.low, self.high), self._support, strict=True)
        kept = " and ".join(f"{side} {brief(bound)}" for side, bound, own in cuts if bound != own)
        return f"{self._text}, {kept}" if kept else self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and np.array_equal(self.row, other.row)

    def __hash__(self) -> int:
        return hash(tuple(self.row))
