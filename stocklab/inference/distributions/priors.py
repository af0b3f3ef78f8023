"""The families of priors. Arguments are named, so that a CV is never taken for a log SD."""

import math
from typing import Any

from scipy import special

from stocklab._arguments import number, positive
from stocklab._display import brief
from stocklab.inference.distributions.prior import (
    BETA,
    FLAT,
    GAMMA,
    LOG_FLAT,
    LOG_ROOT_2PI,
    LOGNORMAL,
    NORMAL,
    Prior,
)


def _one_form(family: str, *forms: dict[str, Any]) -> tuple[str, dict[str, float]]:
    """Find which set of arguments was given, and return it with the prior's printed form."""
    given = {name: x for form in forms for name, x in form.items() if x is not None}
    if not any(given.keys() == form.keys() for form in forms):
        ways = " or ".join(f"{family}({', '.join(f'{name}=' for name in form)})" for form in forms)
        raise TypeError(f"Write {ways}. You gave: {', '.join(given) or 'nothing'}.")
    values = {name: positive(f"{family}'s {name}", x) for name, x in given.items()}
    return f"{family}({', '.join(f'{name}={brief(x)}' for name, x in values.items())})", values


def _range(family: str, low: float, high: float) -> tuple[float, float]:
    low, high = number(f"{family}'s low", low), number(f"{family}'s high", high)
    if low >= high:
        raise ValueError(
            f"{family} needs low below high, but got low={low:g} and high={high:g}. "
            "To fix a parameter, give a plain number."
        )
    return low, high


class Uniform(Prior):
    """Every value from `low` to `high` is equally probable."""

    def __init__(self, low: float, high: float) -> None:
        low, high = _range("Uniform", low, high)
        text = f"Uniform({brief(low)} to {brief(high)})"
        self._define(text, FLAT, low, high, -math.log(high - low), (low, high))


class LogUniform(Prior):
    """Uniform on the log scale: the density is proportional to 1/x, and every doubling is equally probable.

    `low` and `high` are values of the parameter, not their logarithms.
    """

    def __init__(self, low: float, high: float) -> None:
        low, high = _range("LogUniform", low, high)
        if low <= 0:
            raise ValueError(f"LogUniform's low must be above 0 (a value, not its logarithm), not {low:g}.")
        a, b = math.log(low), math.log(high)
        text = f"LogUniform({brief(low)} to {brief(high)})"
        self._define(text, LOG_FLAT, a, b, -math.log(b - a), (low, high))


class Normal(Prior):
    """The normal distribution, cut at `low` and `high` if they are given."""

    def __init__(self, mean: float, sd: float, low: float | None = None, high: float | None = None) -> None:
        mean, sd = number("Normal's mean", mean), positive("Normal's sd", sd)
        text = f"Normal(mean={brief(mean)}, sd={brief(sd)})"
        self._define(text, NORMAL, mean, sd, -math.log(sd) - LOG_ROOT_2PI, (-math.inf, math.inf))
        self._cut(low, high)


class LogNormal(Prior):
    """The logarithm is normal. Give `median` and `log_sd`, or `mean` and `cv`; `low` and `high` cut it."""

    def __init__(
        self,
        *,
        median: float | None = None,
        log_sd: float | None = None,
        mean: float | None = None,
        cv: float | None = None,
        low: float | None = None,
        high: float | None = None,
    ) -> None:
        text, given = _one_form("LogNormal", {"median": median, "log_sd": log_sd}, {"mean": mean, "cv": cv})
        if "cv" in given:
            sd = math.sqrt(math.log1p(given["cv"] ** 2))
            centre = math.log(given["mean"]) - sd**2 / 2
        else:
            centre, sd = math.log(given["median"]), given["log_sd"]
        self._define(text, LOGNORMAL, centre, sd, -math.log(sd) - LOG_ROOT_2PI, (0.0, math.inf))
        self._cut(low, high)


class Gamma(Prior):
    """The gamma distribution. Give `mean` and `cv`, or `shape` and `rate`; `low` and `high` cut it."""

    def __init__(
        self,
        *,
        mean: float | None = None,
        cv: float | None = None,
        shape: float | None = None,
        rate: float | None = None,
        low: float | None = None,
        high: float | None = None,
    ) -> None:
        text, given = _one_form("Gamma", {"mean": mean, "cv": cv}, {"shape": shape, "rate": rate})
        a = given["cv"] ** -2 if "cv" in given else given["shape"]
        b = a / given["mean"] if "cv" in given else given["rate"]
        self._define(text, GAMMA, a, b, a * math.log(b) - math.lgamma(a), (0.0, math.inf))
        self._cut(low, high)


class Beta(Prior):
    """The beta distribution. Give the shapes `a` and `b`, or `mean` and `sd`; `low` and `high` cut it.

    It spans 0 to 1, or is stretched to span `between`: for steepness, ``between=(0.2, 1)``.
    """

    def __init__(
        self,
        a: float | None = None,
        b: float | None = None,
        *,
        mean: float | None = None,
        sd: float | None = None,
        between: tuple[float, float] = (0.0, 1.0),
        low: float | None = None,
        high: float | None = None,
    ) -> None:
        text, given = _one_form("Beta", {"a": a, "b": b}, {"mean": mean, "sd": sd})
        start, stop = _range("Beta", *between)
        if "sd" in given:
            centre, spread = (given["mean"] - start) / (stop - start), given["sd"] / (stop - start)
            size = centre * (1 - centre) / spread**2 - 1
            if size <= 0:
                raise ValueError(
                    f"{text} is impossible between {start:g} and {stop:g}: the mean must lie inside, "
                    "and sd² must be below the product of its distances from the two ends."
                )
            given = {"a": centre * size, "b": (1 - centre) * size}
        if (start, stop) != (0, 1):
            text += f" stretched from {brief(start)} to {brief(stop)}"
        shapes = given["a"], given["b"]
        self._define(text, BETA, *shapes, -float(special.betaln(*shapes)), (start, stop))
        self._shift, self._scale = start, stop - start
        self._cut(low, high)


class RandomEffect(Prior):
    """Marks a parameter whose density is part of the likelihood. So it is flat, and has no bounds.

    Its quantiles and draws, which serve only to place starting points, are those of a standard normal.
    """

    def __init__(self) -> None:
        self._define("a random effect", FLAT, 0.0, 1.0, 0.0, (-math.inf, math.inf))
        self._tails = NORMAL
