"""The best-fitting parameters, with errors from the curvature of the log-likelihood."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stocklab._arguments import Seed, tails
from stocklab._display import Summary, Tabular, figures
from stocklab._jit import Array
from stocklab.inference.definition.base import BaseModel, labelled, require_kind, require_model
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.priors import LogUniform, RandomEffect
from stocklab.inference.optimisers.search import Search, Summit
from stocklab.inference.results.sample import Sample, find, scalars
from stocklab.inference.results.signs import parameter_range, signed_quantities

_FLAT = 2e-6  # an eigenvalue of the scaled curvature that cannot be told from zero
_MOST_TO_REMEASURE = 12  # parameters


def written_out(model: BaseModel, target: Target, theta: Array) -> Target:
    """Return the target with its closed-form parameters free like the rest, near `theta`."""
    closed = [i for i, p in enumerate(model._parameters) if p.setting is None and np.isnan(target.theta[i])]
    return dataclasses.replace(
        target,
        free=np.array([*target.free, *closed], dtype=np.int64),
        names=(*target.names, *(model._parameters[i].name for i in closed)),
        priors=(*target.priors, *(LogUniform(1e-12 * theta[i], 1e12 * theta[i]) for i in closed)),
    )


class Quadratic:
    """The quadratic approximation at a summit. Parameters on a bound are held there.

    Attributes
    ----------
    root
        A matrix whose product with its transpose is the covariance, in the search's coordinates.
    flat
        In its columns, the directions in which the surface does not curve down.
    """

    def __init__(self, search: Search, summit: Summit) -> None:
        self.search, self.u, self.held = search, summit.u, search.on_bounds(summit.u) != 0
        inside, step = np.flatnonzero(~self.held), search.box.step
        H = summit.curvature[np.ix_(inside, inside)]
        self.known = bool(np.isfinite(H).all())
        H = H if self.known else np.zeros_like(H)
        scale = np.maximum(np.abs(np.diag(H)), 1e-8 / step[inside] ** 2) ** -0.5
        values, vectors = np.linalg.eigh(H * np.outer(scale, scale))
        axes = np.zeros((len(self.u), len(inside)))
        axes[inside] = scale[:, None] * vectors
        if self.known and 1 < len(inside) <= _MOST_TO_REMEASURE and values[0] < 1e-3:
            values, vectors, axes = self._remeasured(values, vectors, axes)
        curved = values > _FLAT
        self.root, self.flat = axes[:, curved] / np.sqrt(values[curved]), axes[:, ~curved]
        self.on_ridge = np.zeros(len(self.u), dtype=bool)
        self.on_ridge[inside] = np.abs(vectors[:, ~curved]).max(axis=1, initial=0) > 0.05

    def _remeasured(self, values: Array, vectors: Array, axes: Array) -> tuple[Array, Array, Array]:
        """Measure the curvature again along a thin ridge's own axes.

        Steps along the parameters all cross such a ridge, so its gentle curve is lost in their errors.
        """
        search, d = self.search, len(values)
        room = np.minimum(self.u - search.box.low, search.box.high - self.u)
        room = np.where(
            search.logged, np.minimum(room / 3, 1e-3), np.minimum(room / 3, 1e3 * search.box.step)
        )
        with np.errstate(divide="ignore"):
            limit = np.min(room[~self.held, None] / np.abs(axes[~self.held]), axis=0)
        lengths = np.minimum(3e-3 / np.sqrt(np.maximum(values, 1e-12)), limit)
        steps = (axes * lengths).T
        moves = np.array([a * steps[:, None] + b * steps for a in (1, -1) for b in (1, -1)]) / 2
        f = search.heights(self.u + moves.reshape(4 * d * d, -1)).reshape(4, d, d)
        if not np.isfinite(f).all():
            return values, vectors, axes
        again, turn = np.linalg.eigh((f[1] + f[2] - f[0] - f[3]) / 9e-6)  # about 1 where the first was right
        directions = vectors * lengths @ turn
        return again, directions / np.linalg.norm(directions, axis=0), steps.T @ turn / 3e-3

    @functools.cached_property
    def stencil(self) -> tuple[Array, Array]:
        """Rows of all parameters, a step up and a step down in each; and the lengths of those steps."""
        box = self.search.box
        up, down = (box.clip(self.u + sign * np.diag(box.step)) for sign in (1, -1))
        return self.search.target.expand(self.search.to_x(np.vstack([up, down]))), np.diag(up - down)

    def slopes(self, values: Array) -> Array:
        """Turn a quantity's values on the `stencil` into its gradient, with the parameter last."""
        up, down = np.split(values, 2)
        return np.moveaxis(up - down, 0, -1) / self.stencil[1]

    def errors(self, values: Array) -> Array:
        """Return the delta-method standard error of a quantity, given its values on the `stencil`."""
        J = self.slopes(values)
        se = np.sqrt(np.sum((J @ self.root) ** 2, axis=-1))
        se = np.where(
            (np.abs(J @ self.flat) > 1e-3 * (np.abs(J) @ np.abs(self.flat)) + 1e-3 * se[..., None]).any(
                axis=-1
            ),
            np.inf,
            se,
        )
        stuck = (se == 0) & (J[..., self.held] != 0).any(axis=-1)
        return np.where(stuck | (not self.known), np.nan, se)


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
        value = find(self._draws, self.model.labels, name)[0].copy()
        return labelled(value, self.model.labels.get(name), name)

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
        return 2 * self.nll + 2 * self.estimated

    @property
    def residuals(self) -> Any:
        """The log of observed over predicted, by year."""
        return self.model.residuals(**self.parameters)

    def simulate(self, seed: Seed = None) -> Any:
        """Return new data from the fitted model."""
        return self.model.new_data(self._theta, np.random.default_rng(seed))

    @functools.cached_property
    def _nearby(self) -> Mapping[str, Array]:
        stencil = self._quadratic.stencil[0]
        found = self.model.quantities(stencil)
        return found | self.model._named(stencil)  # what a mode integrated out has no standard error

    @functools.cached_property
    def _latent(self) -> Mapping[str, Array]:
        return self.model.traits().latent_sds(self._theta)

    def _latent_sd(self, name: str) -> Array | float:
        """Return the SD that a quantity would keep if the parameters were known, as under process error."""
        return (
            find(self._latent, self.model.labels, name)[0] if name.partition("[")[0] in self._latent else 0.0
        )

    def se(self, name: str) -> Any:
        """Return a standard error: by the delta method, for a derived quantity.

        It is infinite along a flat direction, and NaN for a parameter on its bound.
        """
        errors = self._quadratic.errors(find(self._nearby, self.model.labels, name))
        return labelled(np.sqrt(errors**2 + self._latent_sd(name) ** 2), self.model.labels.get(name), name)

    @functools.cached_property
    def _signed(self) -> set[str]:
        return signed_quantities(self.model, self._quadratic.search, self._quadratic.u, self._quadratic.root)

    def _ends(self, name: str, estimate: Any, se: Any, level: float, log: bool | None) -> tuple[Array, Array]:
        x, half = np.asarray(estimate), special.ndtri(tails(level)[1]) * np.asarray(se)
        least, most = parameter_range(self.model, name) or (None, np.inf)
        if log is None:
            log = name.partition("[")[0] not in self._signed if least is None else least >= 0
        elif log and (x < 0).any():
            raise ValueError(f"The estimate of {name} is negative, so it has no log. Use log=False.")
        if not log:
            return x - half, x + half
        with np.errstate(all="ignore"):
            factor = np.exp(half / x)
            return np.where(x > 0, x / factor, 0), np.minimum(np.where(x > 0, x * factor, half), most)

    def interval(self, name: str, level: float = 0.95, *, log: bool | None = None) -> tuple[Any, Any]:
        """Return the interval of the quadratic approximation. A `profile` is more accurate.

        With `log`, the 95% interval is the estimate times exp(±1.96 CV); otherwise it is the estimate ±1.96
        standard errors. By default `log` is true for whatever cannot be negative: a parameter whose prior
        starts at 0 or above, or a quantity such as ``msy``.
        """
        low, high = self._ends(name, self[name], self.se(name), level, log)
        labels = self.model.labels.get(name)
        return labelled(np.asarray(low), labels, name), labelled(np.asarray(high), labels, name)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates, which is the inverse Hessian of the negative log-likelihood."""
        q, names = self._quadratic, list(self._quadratic.search.target.names)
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
        nearby = scalars(self.model, self._nearby, names)
        se = pd.Series({name: float(self._quadratic.errors(x)) for name, x in nearby.items()})
        se = np.sqrt(se**2 + np.array([self._latent_sd(name) for name in nearby]) ** 2)
        low, high = np.reshape([self._ends(n, estimate[n], se[n], 0.95, None) for n in se.index], (-1, 2)).T
        ends = {"2.5%": low, "97.5%": high}
        return Summary({"estimate": estimate, "se": se, "cv": se / estimate.abs(), **ends})

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        aic = f", AIC {figures(self.aic, 5)}" if self.method == "maximum likelihood" else ""
        method = self.method
        if aic and any(isinstance(prior, RandomEffect) for prior in self.model.priors.values()):
            method, aic = "penalised likelihood", ""  # AIC cannot count random effects
        score = f"Negative log-likelihood {figures(self.nll, 5)}{aic}."
        if "nll_parts" in self.model.labels:
            score += f" By part: {'; '.join(f'{k} {x:.2f}' for k, x in self['nll_parts'].items())}."
        method += self.model.traits().approximation
        title = self.model._title()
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
