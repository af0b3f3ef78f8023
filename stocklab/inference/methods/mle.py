"""Maximum likelihood, and the posterior mode."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stocklab._arguments import whole
from stocklab._jit import Array
from stocklab._origin import remembered
from stocklab.errors import DataError, warn
from stocklab.inference.definition.base import BaseModel, check_assumptions, require_model
from stocklab.inference.distributions.priors import RandomEffect
from stocklab.inference.optimisers.search import Search, Summit
from stocklab.inference.results.fit import Fit, written_out
from stocklab.inference.results.quadratic import Quadratic


def _problems(quadratic: Quadratic, summit: Summit) -> Iterator[str]:
    search, names = quadratic.search, np.array(quadratic.search.target.names)
    x = search.to_x(summit.u)
    if not summit.converged:
        yield (
            f"The search did not converge: it stopped at {search.target.describe(x)}, which may be the edge "
            "of a cliff or a kink in the likelihood. Try more starts, or look at a profile."
        )
    for name, side, low, high in zip(names, search.on_bounds(summit.u), *search.bounds, strict=True):
        if side:
            yield (
                f"The estimate of {name} is on its {'upper' if side > 0 else 'lower'} bound, "
                f"{high if side > 0 else low:g}, so the bound sets it and not the data. The standard errors "
                "take it as known. Widen the bound if it is arbitrary, and look at a profile."
            )
    span = np.minimum(search.box.high - search.box.low, np.where(search.logged, 5, np.inf))
    vague = quadratic.on_ridge | (np.sqrt(np.sum(quadratic.root**2, axis=1)) > span)
    if summit.converged and not quadratic.known:
        yield (
            "The curvature at the estimate could not be measured, so there are no standard errors and a flat "
            "direction would go unseen. Look at a profile."
        )
    if quadratic.known and vague.any():
        yield (
            f"The likelihood is flat in a direction that involves {', '.join(names[vague][:12])}: the data "
            "cannot identify them, and other values fit as well. Fix one, add data, or use informative "
            "priors with a Bayesian method."
        )


def fitted(model: BaseModel, search: Search, summits: list[Summit], method: str) -> Fit:
    """Make a `Fit` from the ends of the climbs, the best first."""
    summit, ends = summits[0], search.to_theta(np.array([s.u for s in summits]))
    theta = model.complete(search.to_theta(summit.u[None]), None)[0]
    if not len(search.rows) and len((full := written_out(model, search.target, theta)).free) > len(summit.u):
        search = Search(full)  # so that q and sigma get standard errors, and pass them on
        summit = search.polish(search.to_u(theta[full.free]))
    quadratic, draws = Quadratic(search, summit), model.quantities(theta[None])
    kernel, data = model.likelihood(integrate=False)
    problems, heights = tuple(_problems(quadratic, summit)), tuple(s.height for s in summits)
    nll = -float(kernel(theta, data))
    fit = Fit(model, nll, summit.converged, problems, heights, method, theta, draws, quadratic, ends)
    return model.corrected(fit)


def maximise(
    model: BaseModel, starts: int, start: Mapping[str, Any] | None, with_priors: bool = False
) -> tuple[Search, list[Summit]]:
    """Check that the data can give an estimate, and climb from several starts."""
    n = model.traits().size
    needed = sum(not isinstance(x, float | RandomEffect) for x in model.parameters.values())
    if not with_priors and n is not None and n < needed:
        raise DataError(
            f"There are fewer observations ({n}) than parameters to estimate ({needed}). "
            "Fix some of them, add data, or use a Bayesian method with informative priors."
        )
    search = Search(model.target(integrate=with_priors), with_priors)
    first: Array | None = None
    if start is not None:
        x = model.theta_at(start)[search.target.free]
        if np.any(x != np.clip(x, *search.bounds)):
            raise ValueError(f"The start {search.target.describe(x)} is outside the priors' bounds.")
        if search.target.loglik(x[None])[0] == -np.inf:
            raise ValueError(f"The likelihood is zero at the start {search.target.describe(x)}.")
        first = search.to_u(x)
    return search, search.explore(whole("starts", starts, low=int(start is None)), first)


def require_estimate(model: BaseModel) -> None:
    """Refuse data that are known to have no maximum-likelihood estimate."""
    if reason := model.traits().no_estimate:
        raise DataError(reason)


def _reported(fit: Fit, check: bool) -> Fit:
    check_assumptions(fit.model, check)
    for problem in fit.problems if check else ():
        warn(problem)
    return fit


@remembered
def mle(
    model: BaseModel, *, starts: int = 5, start: Mapping[str, Any] | None = None, check: bool = True
) -> Fit:
    """Find the parameters with the highest likelihood. Only the bounds of the priors are used.

    Parameters
    ----------
    model
        Any model.
    starts
        The number of climbs. They begin at the best of some hundreds of points spread over the priors,
        chosen without random numbers; or at and around a starting point of the model's own.
    start
        A value for each free parameter, as one more place to begin. With ``starts=0`` it is the only one.
    check
        Whether to warn of no convergence, an estimate on a bound, a flat direction, or a default that the
        data contradict.
    """
    require_model(model, "mle")
    require_estimate(model)
    return _reported(fitted(model, *maximise(model, starts, start), "maximum likelihood"), check)


@remembered
def mode(
    model: BaseModel, *, starts: int = 5, start: Mapping[str, Any] | None = None, check: bool = True
) -> Fit:
    """Find the free parameters with the highest posterior density. The arguments are those of `mle`.

    A q or sigma in closed form is integrated out, and then reported at its best value given the rest.
    Unlike the maximum-likelihood estimate, a mode moves if the model is written in other parameters.
    """
    require_model(model, "mode")
    return _reported(fitted(model, *maximise(model, starts, start, True), "posterior mode"), check)
