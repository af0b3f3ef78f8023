"""The best-fitting parameters, with errors from the curvature of the log-likelihood."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from stocklab._arguments import Seed, tails
from stocklab._display import Summary, Tabular, figures
from stocklab._jit import Array
from stocklab.errors import DataWarning, warn
from stocklab.inference.definition.base import BaseModel, labelled, require_kind, require_model
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.priors import LogUniform, RandomEffect
from stocklab.inference.results.quadratic import Quadratic
from stocklab.inference.results.sample import Sample, find, random_uniforms, scalars
from stocklab.inference.results.signs import parameter_range, signed_quantities, within_limits

_LIKELIHOOD = "maximum likelihood"


def written_out(model: BaseModel, target: Target, theta: Array) -> Target:
    """Return the target with its closed-form parameters free like the rest, near `theta`."""
    closed = [
        i for i, p in enumerate(model.theta_elements) if p.setting is None and np.isnan(target.theta[i])
    ]
    return dataclasses.replace(
        target,
        free=np.array([*target.free, *closed], dtype=np.int64),
        names=(*target.names, *(model.theta_elements[i].name for i in closed)),
        priors=(*target.priors, *(LogUniform(1e-12 * theta[i], 1e12 * theta[i]) for i in closed)),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """The result of `mle` or `mode`. Index it by name: ``fit["r"]``, ``fit["msy"]``, ``fit["biomass"]``.

    Attributes
    ----------
    nll
        The negative log-likelihood, constants included.
    converged
        Whether the search ended at a summit.
    problems
        What makes the result unreliable, in words. Each was also raised as a warning.
    starts
        The height reached from each start: the log-likelihood, plus the log prior for a `mode`.
    """

    model: BaseModel
    nll: float
    converged: bool
    problems: tuple[str, ...]
    starts: tuple[float, ...]
    method: str
    _theta: Array
    _draws: Mapping[str, Array]
    _quadratic: Quadratic
    _summits: Array  # all the parameters at the end of each climb

    def __getitem__(self, name: str) -> Any:
        return self._labelled(find(self._draws, self.model.labels, name)[0].copy(), name)

    def __contains__(self, name: object) -> bool:
        return name in self._draws

    def __iter__(self) -> Iterator[str]:
        return iter(self._draws)

    @property
    def theta(self) -> Array:
        """The value of every parameter as one vector, which is how `sl.interfaces` takes them."""
        return self._theta

    @property
    def summits(self) -> Array:
        """A row like `theta` for the end of each climb, the highest first."""
        return self._summits

    @property
    def quadratic(self) -> Quadratic:
        """The quadratic approximation from which the standard errors come."""
        return self._quadratic

    @property
    def parameters(self) -> dict[str, float]:
        """The value of every parameter, ready for ``model.simulate(**fit.parameters)``."""
        return dict(zip(self.model.parameters, self._theta.tolist(), strict=True))

    @property
    def estimated(self) -> int:
        """The number of parameters estimated, those in closed form included."""
        return sum(not isinstance(x, float) for x in self.model.parameters.values())

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Compare it only between models of the same observations."""
        if self._criterion != _LIKELIHOOD:
            warn(
                f"AIC needs a fit by {_LIKELIHOOD}, but this one is by {self._criterion}, so its parameters "
                "cannot be counted. Compare such models with sl.hindcast.",
                DataWarning,
            )
        return 2 * self.nll + 2 * self.estimated

    @property
    def _criterion(self) -> str:
        """What was maximised."""
        penalised = any(isinstance(prior, RandomEffect) for prior in self.model.priors.values())
        return "penalised likelihood" if penalised and self.method == _LIKELIHOOD else self.method

    @property
    def residuals(self) -> Any:
        """The log of observed over predicted, by year."""
        return self.model.residuals(**self.parameters)

    def simulate(self, seed: Seed = None) -> Any:
        """Return new data from the fitted model."""
        return self.model.new_data(self._theta, np.random.default_rng(seed))

    @property
    def has_summit(self) -> bool:
        """Whether the search converged, at a point from which the likelihood falls in every direction."""
        return self.converged and self.quadratic.known and not self.quadratic.flat.size

    def approximate_draws(self, n: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draw from the normal approximation, with random effects given each. Leave out the impossible."""
        q, traits = self.quadratic, self.model.traits()
        x = q.search.to_x(q.u + rng.standard_normal((n, q.root.shape[1])) @ q.root.T)
        if not traits.integrated:  # random effects that cannot be found come back as NaN instead
            x = x[q.search.target.loglik(x) > -np.inf]
        theta = q.search.target.expand(x)
        theta[:, [setting is None for setting in self.model.parameters.values()]] = np.nan
        with np.errstate(all="ignore"):
            found = self.model.quantities(theta, random_uniforms(len(theta), rng))
        failed = np.zeros(len(theta), dtype=bool)
        for name in traits.watched:
            failed |= np.isnan(found[name]).reshape(len(theta), -1).any(axis=1)
        return {name: values[~failed] for name, values in found.items()}

    @functools.cached_property
    def _nearby(self) -> Mapping[str, Array]:
        stencil = self.quadratic.stencil
        found = self.model.quantities(stencil)
        return found | self.model.split_theta(stencil)  # what a mode integrated out has no standard error

    @functools.cached_property
    def _latent(self) -> Mapping[str, Array]:
        return self.model.latent_sds(self._theta)

    def latent_sd(self, name: str) -> Array | float:
        """Return the SD that a quantity would keep if the parameters were known, as under process error."""
        if name.partition("[")[0] not in self._latent:
            return 0.0
        return find(self._latent, self.model.labels, name)[0]

    def _se(self, name: str, nearby: Array) -> Array:
        return np.sqrt(self.quadratic.errors(nearby) ** 2 + self.latent_sd(name) ** 2)

    def _labelled(self, value: ArrayLike, name: str) -> Any:
        return labelled(np.asarray(value), self.model.labels.get(name), name)

    def se(self, name: str) -> Any:
        """Return a standard error: by the delta method, for a derived quantity.

        It is infinite along a flat direction, and NaN for a parameter on its bound.
        """
        return self._labelled(self._se(name, find(self._nearby, self.model.labels, name)), name)

    @functools.cached_property
    def _signed(self) -> set[str]:
        return signed_quantities(self.model, self.quadratic.search, self.quadratic.u, self.quadratic.root)

    def _ends(self, name: str, estimate: Any, se: Any, level: float, log: bool | None) -> tuple[Array, Array]:
        x, half = np.asarray(estimate), special.ndtri(tails(level)[1]) * np.asarray(se)
        if log is not None and not log:
            return x - half, x + half
        if log and (x < 0).any():
            raise ValueError(f"The estimate of {name} is negative, so it has no log. Use log=False.")
        least, _ = parameter_range(self.model, name) or (None, None)
        if log or (name.partition("[")[0] not in self._signed if least is None else least >= 0):
            with np.errstate(all="ignore"):
                factor = np.exp(half / x)
                low, high = np.where(x <= 0, 0, x / factor), np.where(x <= 0, half, x * factor)
        else:
            low, high = x - half, x + half
        return within_limits(self.model, self.quadratic, name, low, high)

    def interval(self, name: str, level: float = 0.95, *, log: bool | None = None) -> tuple[Any, Any]:
        """Return the interval of the quadratic approximation. A `profile` is more accurate.

        With `log`, the 95% interval is the estimate times exp(±1.96 CV); otherwise it is the estimate ±1.96
        standard errors. By default `log` is true for whatever cannot be negative: a parameter whose prior
        starts at 0 or above, or a quantity such as ``msy``. Unless `log` is False, a parameter's interval
        also stops where its values become impossible, as a correlation's do at 1.
        """
        low, high = self._ends(name, self[name], self.se(name), level, log)
        return self._labelled(low, name), self._labelled(high, name)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates, which is the inverse Hessian of the negative log-likelihood."""
        q, names = self.quadratic, list(self.quadratic.search.target.names)
        root = q.root * np.where(q.search.logged, q.search.to_x(q.u), 1)[:, None]
        root[q.held | q.on_ridge] = np.nan
        return pd.DataFrame(root @ root.T if root.size else np.nan, names, names)

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlations of the estimates."""
        se = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(se, se)

    def summary(self, *names: str) -> pd.DataFrame:
        """Return the estimate, standard error, CV and 95% `interval` of each scalar."""
        estimate = pd.Series({n: x[0] for n, x in scalars(self.model, self._draws, names).items()})
        se = pd.Series({n: self._se(n, x) for n, x in scalars(self.model, self._nearby, names).items()})
        low, high = np.reshape([self._ends(n, estimate[n], se[n], 0.95, None) for n in se.index], (-1, 2)).T
        ends = {"2.5%": low, "97.5%": high}
        return Summary({"estimate": estimate, "se": se, "cv": se / estimate.abs(), **ends})

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        method = self._criterion
        aic = f", AIC {figures(self.aic, 5)}" if method == _LIKELIHOOD else ""
        score = f"Negative log-likelihood {figures(self.nll, 5)}{aic}."
        if "nll_parts" in self.model.labels:
            score += f" By part: {'; '.join(f'{k} {x:.2f}' for k, x in self['nll_parts'].items())}."
        method += self.model.traits().approximation
        title = self.model.heading()
        return f"{title}{', by' if ':' in title else ':'} {method}", self.summary(), [score, *self.problems]


def as_sample(result: Sample | Fit, needed_by: str = "This") -> Sample:
    """Let a fit stand in for a sample of one draw, and refuse anything that is neither."""
    require_kind(result, Sample | Fit, "a fit or a posterior, as from sl.mle or sl.mcmc", needed_by)
    return Sample(result.model, result._draws, np.ones(1)) if isinstance(result, Fit) else result


def model_and_fit(given: BaseModel | Fit, method: str) -> tuple[BaseModel, Fit | None]:
    """Return the model that a method was handed, with its maximum-likelihood fit if that came with it."""
    if isinstance(given, Fit):
        return given.model, given if given.method == "maximum likelihood" else None
    require_model(given, method)
    return given, None
