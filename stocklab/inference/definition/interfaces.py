"""All that the rest of the package asks of a model, whether it is one of ours or a `Model`.

The methods need the likelihood and quantities of `Interface`, the checks need `Observations`, and advice
needs `Dynamics`. `Wording` and `Specials` are optional: each method has a default. Throughout, `theta` holds
every parameter in order, with NaN for one in closed form, and `draws` holds an array for each name, with the
draw first.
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
    """Plain facts about a model. The defaults suit a few parameters with an exact likelihood."""

    #: The observations as one array, so that rival models can be matched; and how many there are.
    observed: Array | None = None
    size: int | None = None
    #: Whether a bootstrap may resample the residuals of its `Observations`.
    resampled: bool = False
    #: Why the data have no maximum-likelihood estimate, if they are known to have none.
    no_estimate: str = ""
    #: What to use for a check or advice that the model lacks.
    instead: str = ""
    #: The arrays that are too long for a summary; those whose every element must pass the MCMC
    #: diagnostics; and those that can be negative, whatever a fit suggests.
    unlisted: tuple[str, ...] = ()
    watched: tuple[str, ...] = ()
    signed: tuple[str, ...] = ()
    #: What the likelihood integrates out by Laplace's approximation, in words.
    integrated: str = ""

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
        """Return the plain facts that set the model apart."""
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


class Wording:
    """What a model says."""

    def heading(self) -> str:
        """Return its name, for the top of its own table and of a fit's."""
        return type(self).__name__

    def footnotes(self) -> list[str]:
        """Return what to print beneath its parameters."""
        return []

    def contradictions(self) -> Iterable[str]:
        """Word each default that the data contradict. Every method warns of them, once a call."""
        return ()

    def remarks(self, posterior: Any) -> Iterable[str]:
        """Return what to print beneath a posterior."""
        return ()


class Specials:
    """The steps of a method that a model may take over. Where it returns None, the general way is used."""

    def own_sampler(self, method: str | None) -> Any:
        """Return a `Sampler` for `mcmc`."""
        return None

    def with_gradient(self, target: Target) -> Target:
        """Give a target its gradient, if that is made only when HMC asks for it."""
        raise ValueError(
            f"HMC needs a gradient, which {type(self).__name__} lacks. Use method='metropolis'; or write it "
            "as an sl.Model, which finds its own or takes gradient=."
        )

    def corrected(self, fit: Any) -> Any:
        """Return a `Fit` with any correction or doubt that a summit needs and a posterior does not."""
        return fit

    def latent_sds(self, theta: Array) -> Draws:
        """Return the SD that the states integrated out leave in each quantity at one `theta`, as one draw."""
        return {}

    def derive_one(self, theta: Array, name: str) -> Draws | None:
        """As `Interface.derive`, for a profile, which needs only one quantity."""
        return None

    def replicate(self, theta: Array, rng: Generator, residuals: Array | None) -> Any:
        """Return the model with new data for a bootstrap, rebuilt from any residuals by series and year."""
        return None

    def own_residuals(self, result: Any) -> Any:
        """Return residuals by year and series for `check_residuals`, or else a whole check."""
        return None


class NotAModel:
    """Something that users take for a model. Every method refuses it, and says what to use `instead`."""

    instead: ClassVar[str]
