"""All that the rest of the package asks of a model, whether it is one of ours or a `Model`.

The methods need a likelihood and quantities, the checks need `Observations`, and advice needs `Dynamics`.
Whatever only some models have is a field of `Traits`. Throughout, `theta` holds every parameter in order,
with NaN for one in closed form, and `draws` holds an array for each name, with the draw first.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from stocklab._jit import Array, Kernel
from stocklab.inference.definition.stock import Stock
from stocklab.inference.definition.target import Target

Draws = Mapping[str, Array]
#: ``uniform(i)`` gives a number between 0 and 1 for each row of `theta`, to draw the i'th unknown with.
Uniforms = Callable[[int], Array]


class Observations(NamedTuple):
    """Yearly series with lognormal errors, for `check_residuals`, `hindcast` and the like, and the plots."""

    years: pd.Index
    names: list[str]
    #: The log of each observation as (series, year), with NaN where there is none.
    logs: Array
    #: The same, with NaN too for any that the likelihood takes as given.
    scored: Array
    #: ``predict(draws, rows)``: the log predictions and their SDs, which spread to (row, series, year).
    predict: Callable[[Draws, Array], tuple[Array, Array]]
    #: ``earlier(n)``: the model without the last n of these `years`.
    earlier: Callable[[int], Any]
    #: The model without the last year's observations, which it must then predict.
    hiding_last_year: Callable[[], Any]
    #: The series that describe the catch, which a hindcast is given.
    never_hidden: tuple[str, ...] = ()

    def residuals(self, draws: Draws) -> tuple[Array, Array]:
        """Return the log of observed over predicted in the first draw as (series, year), and its SD."""
        expected, sd = self.predict(draws, np.arange(1))
        return self.logs - expected[0], sd[0]


class Dynamics(NamedTuple):
    """A stock's past and future, for `status`, `project` and the decision tables."""

    #: The years that have a catch, if they are known.
    years: pd.Index | None
    #: ``stock(draws, year, rng)``: the stock at the start of one of those years, or of the next.
    stock: Callable[[Draws, int, Generator], Stock]
    #: Biomass and fishing over their reference points as (draw, year), the points' name, and the years.
    status: Callable[[Draws], tuple[Array, Array, str, pd.Index]]


class Traits(NamedTuple):
    """What sets a model apart. The defaults suit a few parameters with an exact likelihood."""

    #: The observations as one array, so that rival models can be matched; and how many there are.
    observed: Array | None = None
    size: int | None = None
    #: Why the data have no maximum-likelihood estimate, if they are known to have none.
    no_estimate: str = ""
    #: Words each default that the data contradict. Every method warns of them, once a call.
    contradictions: Callable[[], Iterable[str]] = tuple
    #: What to use for a check or advice that the model lacks.
    instead: str = ""
    #: Given a posterior, what to print beneath it.
    remarks: Callable[[Any], Iterable[str]] = lambda posterior: ()

    #: The arrays that are too long for a summary; those whose every element must pass the MCMC
    #: diagnostics; and those that can be negative, whatever a fit suggests.
    unlisted: tuple[str, ...] = ()
    watched: tuple[str, ...] = ()
    signed: tuple[str, ...] = ()
    #: What the likelihood integrates out by Laplace's approximation, in words; and, given one `theta`, the
    #: SD that this leaves in each quantity, as a single draw.
    integrated: str = ""
    latent_sds: Callable[[Array], Draws] = lambda theta: {}

    #: ``sampler(method)``: the model's own `Sampler`, or None for a general one.
    sampler: Callable[[str | None], Any] = lambda method: None
    #: Gives a target its gradient, if that is made only when HMC asks for it.
    with_gradient: Callable[[Target], Target] | None = None
    #: Makes any correction to a `Fit` that a summit needs and a posterior does not.
    corrected: Callable[[Any], Any] = lambda fit: fit
    #: ``derive_one(theta, name)``: `derive` for a profile, which may leave out the other quantities.
    derive_one: Callable[[Array, str], Draws] | None = None
    #: ``from_priors(n, rng, feasible)``: every quantity drawn from the priors, and the share that can be.
    from_priors: Callable[[int, Generator, bool], tuple[Draws, float]] | None = None
    #: Given one `theta`, the residuals that a bootstrap may resample and their SDs, as (series, year).
    residuals: Callable[[Array], tuple[Array, Array]] | None = None
    #: ``replicate(theta, rng, residuals)``: the model with new data, rebuilt from any such residuals.
    replicate: Callable[[Array, Generator, Array | None], Any] | None = None
    #: Given a posterior, the model's own answer to `check_residuals`.
    check_residuals: Callable[[Any], Any] | None = None

    @property
    def approximation(self) -> str:
        """What to add to a method's name."""
        return f", with Laplace's approximation for {self.integrated}" if self.integrated else ""


class Interface:
    """What a model supplies. `BaseModel` builds its `target` and `quantities` from the first three."""

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        """Return the kernel ``f(theta, data)`` and its data. Closed forms are integrated, or maximised."""
        raise NotImplementedError

    def complete(self, theta: Array, uniform: Uniforms | None) -> Array:
        """Fill in the closed-form parameters in rows of `theta`: their best values, or else draws."""
        return theta

    def derive(self, theta: Array) -> dict[str, Array]:
        """Return the derived quantities for rows of `theta`, with the row first."""
        return {}

    def new_data(self, theta: Array, rng: np.random.Generator) -> Any:
        """Return data generated at one `theta`, in the form of the old."""
        raise NotImplementedError

    def traits(self) -> Traits:
        """Return what sets the model apart."""
        return Traits()

    def observations(self) -> Observations | None:
        """Return the yearly series that the model predicts, if it has any."""
        return None

    def peeled(self, years: int) -> Any:
        """Return the model as it would have been some years earlier, with all later data cut off."""
        raise TypeError(f"A {type(self).__name__} has no years to peel off.")

    def dynamics(self) -> Dynamics | None:
        """Return the model's stock, if it has one that runs into the future."""
        return None


class NotAModel:
    """Something that users take for a model. Every method refuses it, and says what to use `instead`."""

    instead: ClassVar[str]
