"""The values that a fit's quantities cannot take, and that its intervals must therefore keep clear of."""

import contextlib

import numpy as np

from stocklab._jit import Array
from stocklab.errors import LikelihoodError
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.parameters import ANY, Parameter
from stocklab.inference.distributions.prior import Prior
from stocklab.inference.optimisers.search import Search
from stocklab.inference.results.quadratic import Quadratic

_FROM_PRIORS, _STANDARD_ERRORS = 24, 4


def signed_quantities(model: BaseModel, search: Search, u: Array, root: Array) -> set[str]:
    """Return the derived quantities that are negative somewhere that the model allows.

    A model of your own declares nothing, so every model is tried: across its priors, and at and around the
    summit `u`, far enough along each axis of `root` for any smooth quantity to move by four standard errors.
    """
    target, reach = search.target, _STANDARD_ERRORS * np.sqrt(root.shape[1]) * root.T
    around = search.box.clip(np.vstack([u, u + reach, u - reach]))
    points = np.vstack([search.to_x(around), target.from_priors(_FROM_PRIORS, np.random.default_rng(0))])
    found: set[str] = set()
    for point in points[:, None]:
        with np.errstate(all="ignore"), contextlib.suppress(LikelihoodError):
            if np.isfinite(target.block(point)[0]):
                found |= {name for name, x in model.quantities(target.expand(point)).items() if (x < 0).any()}
    return (found | set(model.traits().signed)) - model.theta_places.keys()


def _called(model: BaseModel, name: str) -> list[Parameter]:
    return [p for p in model.theta_elements if name.replace(" ", "") in (p.name.replace(" ", ""), p.group)]


def parameter_range(model: BaseModel, name: str) -> tuple[float, float] | None:
    """Return the least value that a parameter's prior allows and the most that it can be; or None."""
    if not (found := _called(model, name)):
        return None
    low = min(p.setting.low if isinstance(p.setting, Prior) else p.domain.low for p in found)
    return low, max(p.domain.high for p in found)


def _ends_at(limit: int, p: Parameter, quadratic: Quadratic) -> bool:
    """Whether a parameter with no declared domain ends at 1 or -1, as a probability or a correlation does.

    It does if its prior lies between those two, and the likelihood cannot be computed just beyond.
    """
    if p.domain != ANY or not isinstance(p.setting, Prior) or p.setting.low < -1 or p.setting.high > 1:
        return False
    target, beyond = quadratic.search.target, quadratic.search.to_x(quadratic.u)
    beyond[target.names.index(p.name)] = limit * (1 + 1e-6)
    with contextlib.suppress(LikelihoodError):
        return not np.isfinite(target.block(beyond[None])[0])
    return True


def within_limits(
    model: BaseModel, quadratic: Quadratic, name: str, low: Array, high: Array
) -> tuple[Array, Array]:
    """Cut a parameter's interval where its values become impossible.

    That is not at its prior's bounds, which may be arbitrary: a cut there would hide some of the doubt.
    """
    ends = np.array([low, high]).reshape(2, -1)
    for p, interval in zip(_called(model, name), ends.T, strict=False):
        least = -1 if interval.min() < -1 and _ends_at(-1, p, quadratic) else p.domain.low
        most = 1 if interval.max() > 1 and _ends_at(1, p, quadratic) else p.domain.high
        np.clip(interval, least, most, out=interval)
    low, high = ends.reshape(2, *np.shape(low))
    return low, high
