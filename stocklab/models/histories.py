"""The two things that set one biomass model apart from another: its `Population`, and its `Histories`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from numpy.random import Generator

from stocklab._jit import Array, Kernel
from stocklab.inference.definition.interfaces import Draws, Uniforms
from stocklab.inference.definition.stock import Stock
from stocklab.inference.definition.target import Target
from stocklab.models.lognormal import new_errors
from stocklab.models.observed import Observed

WIPED_OUT = "With these values the recorded catches wipe out the stock. Try a larger one."


class Start(NamedTuple):
    """How to free the first year's biomass, which is unfished by default."""

    #: The keyword that sets it.
    keyword: str
    #: Given the largest catch, the keywords of a like model with no process error, and a free size and start.
    freed: Callable[[float], dict[str, Any]]
    cure: str = (
        "Free the start, as with deplete=sl.Uniform(0.05, 1); or give deplete=1 if you are sure of it."
    )


class Population(NamedTuple):
    """The biology of a biomass model, as far as its kernels do not hold it."""

    #: ``reference_points(theta, b_final)``: the derived quantities other than the biomasses.
    reference_points: Callable[[Array, Array], dict[str, Array]]
    #: ``stock(draws, past)``: the stock that has had these biomasses.
    stock: Callable[[Draws, list[Array]], Stock]
    #: None if the user has set the start, or the data do.
    start: Start | None
    #: The reference biomass and harvest rate, and their name.
    targets: tuple[str, str, str] = ("b_msy", "f_msy", "MSY")


@dataclass(frozen=True)
class Histories:
    """How rows of `theta` give the biomass, as (row, year) up to the year after the last catch.

    Deterministic dynamics need only `likelihood` and `fitted`.
    """

    observed: Observed
    #: Whether the biomasses have errors of their own, which the likelihood integrates out.
    latent: ClassVar[bool] = False

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        """Return the model's kernel and its data."""
        raise NotImplementedError

    def fitted(self, theta: Array) -> Array:
        """Return the biomass that the indices are compared with."""
        raise NotImplementedError

    def derive(self, theta: Array, uniform: Uniforms | None) -> dict[str, Array]:
        """Return the biomasses by name. Any that are uncertain take their best values, or else draws."""
        return self.observed.by_year(self.fitted(theta))

    def drawn(self, theta: Array, draws: Draws, rows: Array) -> Array:
        """As `fitted`, for rows of a result's draws."""
        return self.fitted(theta)

    def simulate(
        self, theta: Array, sd: Array, rng: Generator, residuals: Array | None
    ) -> tuple[Array, Array]:
        """Return a true history at one `theta`, and the log errors with which the indices see it."""
        if not (B := self.fitted(theta[None])[0])[-1] > 0:
            raise ValueError(WIPED_OUT)
        return B, new_errors(sd, self.observed.logs.shape, rng, residuals)

    def adapted(self, target: Target) -> Target:
        """Return the model's target with any short cut, or refuse it."""
        return target

    def sampler(self, model: Any, method: str | None) -> Any:
        """As `Specials.own_sampler`, for the model that has these histories."""
        return None

    def from_priors(self, target: Target, n: int, rng: Generator) -> tuple[Array, Array, dict[str, Array]]:
        """If `latent`, return rows of `theta` from the priors, which survive, and their biomasses by name."""
        raise NotImplementedError

    def remarks(self, posterior: Any) -> list[str]:
        """As `Wording.remarks`."""
        return []
