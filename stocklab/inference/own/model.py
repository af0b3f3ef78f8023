"""A model of your own, made from plain Python functions."""

import dataclasses
import functools
import inspect
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from stocklab._jit import Array, Kernel
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.interfaces import Draws, Dynamics, Observations, Traits, Uniforms
from stocklab.inference.definition.target import Target
from stocklab.inference.own import effects, peeling
from stocklab.inference.own.arrays import shaped
from stocklab.inference.own.declared import Declared
from stocklab.inference.own.engine import Engine, engine_of
from stocklab.inference.own.series import own_observations
from stocklab.inference.own.stock import OwnStock, own_status
from stocklab.inference.samplers.chains import Sampler

_MOST_WITHOUT_GRADIENT = 12  # free parameters


class Model(Declared):
    """A model made from your own log-likelihood, in plain Python and NumPy.

    Each function is called with one value of each parameter, by name, and takes only the names it needs.
    Arrays arrive as NumPy arrays. The log-likelihood is run once and recorded, which gives its derivatives
    and the speed of compiled code. Print the model to see whether that worked, or which line is in the way.

    Parameters
    ----------
    loglik
        ``loglik(a, b, data) -> float``, with the density of any random effects. Return ``-np.inf`` where the
        parameters are impossible. `stocklab.densities` has the usual distributions.
    data
        Anything; it is handed to the functions as ``data``.
    derived
        ``derived(a, b, data) -> dict`` of further quantities: numbers, arrays, Series or DataFrames.
        `status` needs ``biomass`` by year, ``b_msy`` and ``f_msy``; and ``fishing`` by year, unless that is
        the data's ``catch`` over the biomass.
    simulate
        ``simulate(a, b, data, rng)`` returns new data in the form of the old. For a bootstrap it must draw
        new random effects too.
    project
        ``project(biomass, catch, a, b, rng)`` returns the biomass a year later. A projection starts from
        the derived quantity ``b_next``, and measures depletion against ``b0``, or else ``K``. To carry any
        other state, take it by its name in `derived`, and return a dict of ``biomass`` and its new value:
        ``{"biomass": ..., "N_next": ...}``. Add ``"catch"`` if less was taken than was asked for.
    gradient
        ``gradient(a, b, data) -> dict`` of derivatives, for `mcmc` to use in place of the automatic ones.
    compiled
        False runs `loglik` as plain Python, with no derivatives.
    **parameters
        A number or an array fixes a parameter, and a prior frees it. `Each` frees an array, and `Latent`
        makes it random effects. Two more keywords may hold functions:

        - ``predict(a, b, data)`` returns ``{name: (prediction, sd)}`` for each lognormal series
          ``data[name]``, by year or by year and age. It serves `check_residuals`, `posterior_predictive`,
          `hindcast` and the plots. A hindcast hides every series whose name does not start with "catch".
        - ``catch_at(F, ...)`` returns the catch that a fishing mortality takes from the state that `project`
          carries. It serves `FishingMortality`.

        ``title="..."`` names the model when it or its fit is printed.

    Notes
    -----
    A subclass may have a constructor of its own, which ends by calling this one. Its `replace` then takes
    that constructor's arguments.

    Examples
    --------
    >>> def loglik(mu, sigma, data):
    ...     return sl.densities.normal(data, mu, sigma)
    >>> model = sl.Model(loglik, data=np.array([4.1, 5.3, 4.8]), mu=sl.Uniform(0, 10), sigma=0.5)
    """

    _constructed: tuple[tuple[Any, ...], dict[str, Any]] | None = None  # a subclass's own arguments

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if (constructor := vars(cls).get("__init__")) is None:
            return

        @functools.wraps(constructor)
        def remembering(self: Model, *args: Any, **keywords: Any) -> None:
            constructor(self, *args, **keywords)
            self._constructed = args, keywords

        cls.__init__ = remembering  # type: ignore[method-assign,assignment]

    def replace(self, **changes: Any) -> Self:
        """Return the same model with other settings or other data: ``model.replace(sigma=0.3)``."""
        if self._constructed is None:
            return self.altered(**changes)
        args, keywords = self._constructed
        names = inspect.signature(type(self).__init__).bind_partial(self, *args).arguments
        if any(name in changes for name in names):
            args, keywords = (), dict(zip(list(names)[1:], args, strict=True)) | keywords
        return type(self)(*args, **keywords | changes)

    def _engine(self, renew: bool = True) -> Engine:
        return engine_of(self, renew)

    def theta_at(self, values: Mapping[str, Any]) -> Array:
        """Turn values by name into a row of the parameters, and then of any random effects given."""
        for name in values.keys() & self.fixed_arrays.keys():
            raise TypeError(f"{name} is a fixed array. Change it with model.replace({name}=...).")
        axes = self.array_axes
        values = {name: shaped(name, x, axes[name]) if name in axes else x for name, x in values.items()}
        theta = super().theta_at({name: x for name, x in values.items() if name not in self.latent})
        if not (given := values.keys() & self.latent.keys()):
            return theta
        if absent := self.latent.keys() - given:
            raise TypeError(f"Give all the random effects or none. Missing: {', '.join(absent)}.")
        return np.r_[(theta, *(np.ravel(values[name]) for name in self.latent))]

    def loglik(self, **values: Any) -> float:
        """Return the log-likelihood at the given values. Random effects not given are integrated out."""
        x = self.theta_at(values)
        return self.joint_loglik(x) if len(x) == len(self.unknowns) else effects.marginal_at(self, x)

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        return self._engine().likelihood()

    def target(self, integrate: bool) -> Target:
        target = dataclasses.replace(super().target(integrate), original=self.joint_loglik)
        if "gradient" in self.functions and integrate:  # only a sampler uses it
            return self._engine(renew=False).with_own_gradient(target)
        large = self.has_unknown_arrays or len(target.free) > _MOST_WITHOUT_GRADIENT
        return self._engine(renew=False).with_gradient(target) if large else target

    def with_gradient(self, target: Target) -> Target:
        if (found := (engine := self._engine()).with_gradient(target)).gradient is None:
            raise ValueError(
                f"HMC needs a gradient, and your loglik has none because {engine.reason}. Give "
                "sl.Model(..., gradient=), or use method='metropolis'."
            )
        return found

    def quantities(self, theta: Array, uniform: Uniforms | None = None) -> dict[str, Array]:
        x = effects.filled_in(self, theta, uniform)
        return self.split_theta(x) | peeling.derived(self, x)

    def derive(self, theta: Array) -> dict[str, Array]:
        return self.quantities(theta)

    def lazy_quantities(self, theta: Array, uniform: Uniforms) -> Mapping[str, Array]:
        return self.quantities(theta, uniform)  # at once, before the user can edit what the functions use

    def new_data(self, theta: Array, rng: np.random.Generator) -> Any:
        names = self.takes("simulate", "Simulation", "rng")
        x = effects.filled_in(self, theta[None])[0] if self.latent.keys() & set(names) else theta
        return self.call("simulate", names, self.keywords_at(x) | {"rng": rng})

    def replicate(self, theta: Array, rng: np.random.Generator, residuals: Array | None) -> BaseModel:
        if held := self.latent.keys() & set(self.takes("simulate", "A bootstrap", "rng")):
            raise ValueError(
                f"Your simulate function takes {', '.join(held)}, so every replicate would share the fitted "
                "random effects, and the spread would be too small. Draw new ones inside it, with rng."
            )
        other = self.altered(data=self.new_data(theta, rng))
        self.require_own_data("A bootstrap")
        return other

    def peeled(self, years: int) -> Any:
        self.require_own_data("A retrospective")
        return peeling.peeled(self, years)

    def from_priors(self, n: int, rng: np.random.Generator, feasible: bool) -> tuple[Draws, float]:
        if not self.latent:
            return super().from_priors(n, rng, feasible)
        target = super().target(integrate=False)  # the effects' density cannot be told from that of the data
        return self.split_theta(target.expand(target.from_priors(n, rng))), 1.0

    def traits(self) -> Traits:
        data, latent = self.data, tuple(self.latent)
        return Traits(
            observed=data if isinstance(data, np.ndarray) and data.dtype.kind in "fiu" else None,
            size=len(data) if isinstance(data, np.ndarray | pd.Series) and data.ndim == 1 else None,
            instead="For that, give sl.Model(..., predict=); or give sl.posterior_predictive statistics=.",
            watched=latent,
            signed=latent,
            integrated=" and ".join(latent),
        )

    def latent_sds(self, theta: Array) -> Draws:
        return effects.sds(self, theta) if self.latent else {}

    def own_sampler(self, method: str | None) -> Sampler | None:
        return effects.sampler(self, method) if self.latent else None

    def corrected(self, fit: Any) -> Any:
        return effects.checked(fit)

    def observations(self) -> Observations | None:
        return own_observations(self) if "predict" in self.functions else None

    def dynamics(self) -> Dynamics:
        return Dynamics(
            peeling.own_years(self),
            lambda draws, year, rng: OwnStock(self, draws, year),
            functools.partial(own_status, self),
        )

    def footnotes(self) -> list[str]:
        return [self._engine().describe()]
