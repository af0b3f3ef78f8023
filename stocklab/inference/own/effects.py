"""What the methods need of a user's model that has random effects."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stocklab._arguments import choice
from stocklab._jit import Array
from stocklab.errors import LikelihoodError
from stocklab.inference.laplace.accuracy import MOST_SHIFT, shifts
from stocklab.inference.laplace.kernels import marginal_loglik
from stocklab.inference.laplace.marginal import Marginal
from stocklab.inference.laplace.sampler import exact_sampler
from stocklab.inference.own.declared import Declared
from stocklab.inference.own.engine import engine_of
from stocklab.inference.own.peeling import derived
from stocklab.inference.samplers.chains import Sampler

_BLOCK = 200  # directions at a time, for a derived quantity's SD


def _marginal(model: Declared, theta: Array, renew: bool = False) -> Marginal:
    """Return the approximation for `theta`. A fixed value is part of the record, so another needs another."""
    pairs = zip(model.parameters.items(), theta, strict=True)
    changes = {name: x for (name, setting), x in pairs if isinstance(setting, float) and x != setting}
    return engine_of(model.altered(**changes) if changes else model, renew).marginal


def _where(model: Declared, theta: Array) -> str:
    pairs = [f"{name}={x:.6g}" for name, x in zip(model.parameters, theta, strict=True)]
    return ", ".join(pairs[:12]) + ", ..." * (len(pairs) > 12) or "no parameters"


def marginal_at(model: Declared, theta: Array) -> float:
    """Return the log-likelihood with the random effects integrated out."""
    marginal = _marginal(model, theta, renew=True)
    if (value := marginal_loglik(theta, marginal.data())) == -np.inf and not marginal.is_impossible(theta):
        raise LikelihoodError(marginal.explain(theta, _where(model, theta)))
    return float(value)


def filled_in(model: Declared, theta: Array, uniform: Callable[[int], Array] | None = None) -> Array:
    """Follow rows of parameters by the random effects: their best values, or draws if `uniform` is given."""
    if theta.shape[1] == len(model.unknowns):
        return theta
    rng = None if uniform is None else np.random.default_rng(int(uniform(0)[0] * 2**53))
    return _marginal(model, theta[0]).effects(theta, rng)


def sds(model: Declared, theta: Array) -> dict[str, Array]:
    """Return the SD that the random effects, and what is derived from them, keep when `theta` is known."""
    marginal = _marginal(model, theta)
    peak = marginal.summit(theta)
    found = model.split_theta(np.r_[theta, marginal.sds(peak)][None])
    found = {name: found[name] for name in model.latent}
    if "derived" in model.functions and model.latent.keys() & set(model.takes("derived")):
        variances: dict[str, Array] = {}
        centre, n, small = derived(model, peak.x[None]), len(peak.L), 1e-5
        for start in range(0, n, _BLOCK):  # the delta method, along each independent direction in turn
            steps = small * np.eye(min(_BLOCK, n - start), n, start)
            for name, moved in derived(model, marginal.moved(peak, steps)).items():
                squares = np.sum(((moved - centre[name]) / small) ** 2, axis=0, keepdims=True)
                variances[name] = variances.get(name, 0.0) + squares
        found |= {name: np.sqrt(variance) for name, variance in variances.items()}
    return found


def _doubts(fit: Any) -> Iterator[str]:
    effects, q = " and ".join(fit.model.latent), fit.quadratic
    if fit.method == "maximum likelihood" and not abs(fit.nll + fit.starts[0]) < 1e-3:
        yield (
            f"The best values of {effects} depend on where their search begins, so they have several peaks "
            "and Laplace's approximation is unreliable. Give sl.Latent a better guess."
        )
    elif fit.converged and q.root.size:
        target, step = q.search.target, 0.02
        nearby, se = target.expand(q.search.to_x(q.u + step * q.root.T)), np.linalg.norm(q.root, axis=1)
        moved = shifts(target.data.copy(), fit.theta, nearby, step, q.root / np.where(se, se, 1)[:, None])
        if abs(moved[worst := abs(moved).argmax()]) > MOST_SHIFT:
            yield (
                f"Laplace's approximation is poor for {effects}, probably because each has little data. The "
                f"exact estimate of {target.names[worst]} is {'higher' if moved[worst] > 0 else 'lower'}, by "
                f"roughly {abs(moved[worst]):.1f} standard errors. Use sl.mcmc, which is exact."
            )


def checked(fit: Any) -> Any:
    """Add to a fit any sign that Laplace's approximation has misled it."""
    return dataclasses.replace(fit, problems=(*fit.problems, *_doubts(fit))) if fit.model.latent else fit


def sampler(model: Declared, method: str | None) -> Sampler:
    """Return the sampler of the parameters and the random effects together."""
    choice("MCMC method for a model with random effects", method or "hmc", ("hmc",))
    return exact_sampler(
        model.target(integrate=True), lambda theta, u: model.quantities(np.hstack([theta, u]))
    )
