"""A stock known only by its catches: priors, and a filter."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from stocklab._display import brief
from stocklab._fields import fields
from stocklab._jit import Array, Kernel, kernel, pack
from stocklab.data.series import by_year, check_series, listed, numeric, unused_columns
from stocklab.errors import DataError
from stocklab.inference.definition.interfaces import Draws, Dynamics, Traits, Uniforms
from stocklab.inference.definition.parameters import Setting
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.prior import Prior, log_density
from stocklab.inference.distributions.priors import LogUniform, Uniform
from stocklab.inference.own.model import Model
from stocklab.inference.results.sample import Sample, weighted_quantile
from stocklab.models.state_space.dynamics import Production
from stocklab.models.surplus_production import SurplusProduction, biomass_path

_TRIED = 50_000  # stocks drawn from the priors, to see what those imply
_NO_ESTIMATE = (
    "A catch-only model has no best fit. Nothing is observed: stocks of very different sizes and yields "
    "end at the same depletion, and all of them fit equally well. Use sl.grid or sl.sir."
)
_NO_DATA = "A catch-only model fits no observations. To test it, run sl.grid again with other priors."


@kernel
def loglik(r: float, K: float, deplete: float, shape: float, catch: Array, final: Array) -> float:
    """Return the log density of the prior `final` at the last year's B / K, if the stock survives."""
    B = np.empty(len(catch) + 1)
    if not biomass_path(r, K, deplete, shape, catch, B):
        return -np.inf
    return log_density(B[-2] / K, final)[0]


class _Data(NamedTuple):
    catch: Array
    final: Array  # the prior's row


@kernel
def _kernel(theta: Array, data: Array) -> float:
    (r, K, deplete, shape), (catch, final) = fields(Production, theta), fields(_Data, data)
    return loglik(r, K, deplete, shape, catch, final)


def _span(quantiles: Array) -> str:
    return "{1:.2f} (95% from {0:.2f} to {2:.2f})".format(*quantiles)


class CatchOnly(Model):
    """A surplus production model without an index, after Martell and Froese (2013). Use `grid` or `sir`.

    Stocks that could not have yielded the catches are ruled out, and the rest are weighted by what you
    believe of today's depletion. **It turns a belief about status into a yield. It cannot measure status.**

    Parameters
    ----------
    data
        A table by year with ``catch``.
    r, K, deplete, shape
        As for `SurplusProduction`. Left out, `r` is log-uniform from 0.05 to 1, with a warning; and `deplete`
        is 1, with a warning if the first catch is over a fifth of the largest.
    final
        A prior for B / K at the start of the last year, whose density at ``depletion`` is the likelihood.
        It multiplies the prior that `r`, `K` and `deplete` already imply, which `prior_predictive` shows.
        Left out, it is guessed, with a warning, by Martell and Froese's rule: uniform from 0.3 to 0.7 if the
        last catch is over half of the largest, and otherwise from 0.01 to 0.4.

    Notes
    -----
    The quantities are those of `SurplusProduction`. There is no process error, in the past or in a
    projection. A printed posterior gives the share of its depletion that is just `final`: the probability
    that the two have in common, over ten ranges that `final` makes equally likely.

    Examples
    --------
    >>> catches = sl.load("namibian_hake")[["catch"]]
    >>> post = sl.grid(sl.CatchOnly(catches, r=sl.LogUniform(0.2, 0.8), final=sl.Uniform(0.2, 0.6)))
    """

    def __init__(
        self,
        data: object,
        *,
        r: Setting = None,
        K: Setting = None,
        deplete: Setting = None,
        final: Prior | None = None,
        shape: str | Setting = "schaefer",
    ) -> None:
        if not isinstance(final, Prior | None):
            raise TypeError(f"final must be a prior for B / K, such as sl.Uniform(0.2, 0.6); not {final!r}.")
        self._left_out = {name for name, x in dict(r=r, deplete=deplete, final=final).items() if x is None}
        # The checks, dynamics and reference points are those of the full model, whose index is never used.
        table = by_year(data)
        unseen = [1.0] + [np.nan] * (len(table) - 1)
        table = check_series(table.assign(catch=numeric(table, "catch"), unseen=unseen), "unseen")
        r = LogUniform(0.05, 1) if r is None else r
        self._full = SurplusProduction(table, r=r, K=K, deplete=deplete, shape=shape, indices="unseen")
        self._unused = unused_columns(data, ["catch"], "CatchOnly")
        catch = table["catch"].to_numpy(copy=True)
        self.final = final or (Uniform(0.3, 0.7) if catch[-1] > catch.max() / 2 else Uniform(0.01, 0.4))
        self._data = _Data(catch, self.final.row)
        settings: Any = {name: self._full.parameters[name] for name in ("r", "K", "deplete", "shape")}
        function = functools.partial(loglik, catch=catch, final=self.final.row)
        super().__init__(function, title="Catch-only model", **settings)
        self.data, self.labels = table[["catch"]], self._full.labels

    def likelihood(self, integrate: bool) -> tuple[Kernel, Array]:
        if not integrate:  # as only a search for the best fit asks
            raise DataError(_NO_ESTIMATE)
        return _kernel, pack(*self._data)

    def target(self, integrate: bool) -> Target:
        """Refuse priors that leave no viable stock."""
        target = super().target(integrate)
        if target.loglik(target.from_priors(500, np.random.default_rng(0))).max() > -np.inf:
            return target
        if not self.final.logpdf(depletion := self._implied["depletion"]).max() > -np.inf:
            raise DataError(
                f"The priors leave no viable stock. Of {_TRIED:,} drawn from them, those that survive the "
                f"catches end between {depletion.min():.2g} and {depletion.max():.2g} of K, and none where "
                f"final, {self.final.name}, allows. Give final as a fraction of K; widen it, or r and K."
            )
        return target

    def quantities(self, theta: Array, uniform: Uniforms | None = None) -> dict[str, Array]:
        return super().quantities(theta) | self._full.derive(theta)

    def dynamics(self) -> Dynamics:
        return self._full.dynamics()

    def new_data(self, theta: Array, rng: np.random.Generator) -> NoReturn:
        raise TypeError(_NO_DATA)

    def peeled(self, years: int) -> NoReturn:
        raise TypeError(f"final is a belief about {self.data.index[-1]} alone. {_NO_DATA}")

    def traits(self) -> Traits:
        return Traits(
            observed=np.r_[self._data],  # so that `compare` takes no other `final` for a rival
            no_estimate=_NO_ESTIMATE,
            instead=_NO_DATA,
        )

    def from_priors(self, n: int, rng: np.random.Generator, feasible: bool) -> tuple[Draws, float]:
        """Draw stocks from the parameters' priors alone. The feasible ones survive the catches."""
        target = super().target(integrate=True)
        found = self.quantities(target.expand(target.from_priors(n, rng)))
        if not (alive := found["b_next"] > 0).any() and feasible:
            raise DataError(
                f"The priors leave no viable stock: of {n:,} drawn from them, none survives the catches, of "
                f"up to {brief(self._data.catch.max())} a year. Widen the priors for K and r, and check that "
                "K is in the units of the catch."
            )
        return {name: x[alive] for name, x in found.items()} if feasible else found, float(alive.mean())

    @functools.cached_property
    def _implied(self) -> Draws:
        """The K and the depletion of stocks that survive the catches, before `final` weights them."""
        found = self.from_priors(_TRIED, np.random.default_rng(0), feasible=True)[0]
        return {name: found[name] for name in ("K", "depletion")}

    def contradictions(self) -> Iterator[str]:
        K, depletion = self._implied["K"], self._implied["depletion"]
        catch, years = self._data.catch, self.data.index
        weights = self.final.logpdf(depletion)
        weights = np.exp(weights - weights.max())
        if "final" in self._left_out:
            yield (
                f"The depletion in {years[-1]} was guessed from the last catch, as {self.final.name}. That "
                "guess sets the status, and is often wrong: catches also fall when fishing is cut, and stay "
                "high while a stock is run down. Give final=, from what else you know of the stock."
            )
        if "r" in self._left_out:
            yield (
                f"The prior for r was left at {self.priors['r'].name}. Catches cannot estimate r, and the "
                "filter favours the slowest stocks that it is offered, so the yield may be far out. Give r=, "
                "from the species' life history or from similar stocks."
            )
        if "deplete" in self._left_out and catch[0] > catch.max() / 5:
            yield (
                f"The model takes the stock to be unfished in {years[0]}, but that year's catch is already "
                f"{catch[0] / catch.max():.0%} of the largest. If it was fished before, give a prior such as "
                "deplete=sl.Uniform(0.4, 0.9); or give deplete=1 if you are sure of it."
            )
        top = self.priors["K"].high if "K" in self.priors else np.inf
        if np.average(K / top > 0.8, weights=weights * K) > 0.02:  # twice the bound adds 10% to the mean
            yield (
                f"The posterior of K runs up to its prior's upper bound, {brief(top)}. Catches cannot show "
                "that a stock is not larger, so that bound shapes the biomass, the yield and the risks. If "
                "you cannot defend it, raise it, and give a final that rules out a nearly unfished stock."
            )
        if not 0.025 < self.final.cdf(middle := weighted_quantile(depletion, weights, 0.5)) < 0.975:
            yield (
                f"The priors disagree: those for r, K and deplete push the depletion to about {middle:.2f}, "
                f"far out in a tail of final, {self.final.name}. Look at sl.prior_predictive(model), and "
                "change the prior that you trust least."
            )

    def remarks(self, posterior: Sample) -> Iterator[str]:
        depletion, p = posterior["depletion"], np.array([0.025, 0.5, 0.975])
        implied = np.quantile(self._implied["depletion"], p)
        tenths = np.histogram(self.final.cdf(depletion), 10, (0, 1), weights=posterior.weights)[0]
        yield (
            f"{np.minimum(tenths, 0.1).sum():.0%} of the posterior of depletion is just the prior, final. "
            f"That said {_span(self.final.quantile(p))}, and the posterior says "
            f"{_span(weighted_quantile(depletion, posterior.weights, p))}."
        )
        yield (
            "The rest is no measurement either. It comes from the priors for r, K and deplete: without "
            f"final, their stocks that survive the catches end at {_span(implied)}."
        )
        yield from self.contradictions()

    def footnotes(self) -> list[str]:
        first, last = self.data.index[[0, -1]]
        belief = f"Catches from {first} to {last}. The prior for the depletion in {last} is {self.final!r}"
        notes = [belief + (" (the default)." if "final" in self._left_out else ".")]
        if self._unused:
            notes.append(f"Not used: {listed(self._unused)}. To fit an index, use sl.SurplusProduction.")
        return notes
