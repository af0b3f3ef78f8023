"""What every model can do, once it has supplied its `Interface`."""

import contextlib
import contextvars
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from stocklab._arguments import Seed
from stocklab._display import Tabular, figures
from stocklab._jit import Array
from stocklab._origin import remembered
from stocklab.errors import DataWarning, unknown, warn
from stocklab.inference.definition.interfaces import Draws, Interface, NotAModel, Specials, Uniforms, Wording
from stocklab.inference.definition.parameters import Parameter, Setting
from stocklab.inference.definition.target import Target
from stocklab.inference.distributions.prior import Prior

Labels = Mapping[str, tuple[pd.Index, ...]]
_refitting = contextvars.ContextVar("refitting", default=False)


def require_kind(given: object, kind: Any, wanted: str, needed_by: str) -> None:
    """Complain if a function was handed the wrong kind of thing, such as a model in place of its fit."""
    if not isinstance(given, kind):
        cure = given.instead if isinstance(given, NotAModel) else ""
        if kind is BaseModel and isinstance(getattr(given, "model", None), BaseModel):
            cure = "Give it the result's own model, result.model."
        raise TypeError(f"{needed_by} needs {wanted}; not a {type(given).__name__}. {cure}".strip())


def require_model(model: object, method: str) -> None:
    """Complain if a method was handed something other than a model, such as a bare function."""
    require_kind(model, BaseModel, "a model, such as sl.Model(loglik, ...)", method)


@contextlib.contextmanager
def refitting() -> Iterator[None]:
    """Mark the fits within as our own, so that `check_assumptions` does not repeat itself for each."""
    token = _refitting.set(True)
    try:
        yield
    finally:
        _refitting.reset(token)


def check_assumptions(model: "BaseModel", check: bool = True) -> None:
    """Warn of the model's contradictions. Each method calls this once, for the user's own model."""
    if check and not _refitting.get():
        with refitting():
            messages = list(model.contradictions())
        for message in messages:
            warn(message, DataWarning)


class LazyDraws(Mapping[str, Array]):
    """Arrays by name, most of which are computed only when one of them is first asked for."""

    def __init__(self, ready: dict[str, Array], compute: Callable[[], dict[str, Array]]) -> None:
        self._ready, self._compute = ready, compute

    @functools.cached_property
    def _all(self) -> dict[str, Array]:
        return self._compute()

    def __getitem__(self, name: str) -> Array:
        return self._ready[name] if name in self._ready else self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self._all)


def labelled(value: Array, labels: tuple[pd.Index, ...] | None, name: str) -> Any:
    """Return one draw of a quantity as a float, or as a Series or DataFrame if it has labels."""
    if value.ndim == 0:
        return float(value)
    if labels is None or value.ndim > 2:
        return value
    return pd.Series(value, labels[0], name=name) if value.ndim == 1 else pd.DataFrame(value, *labels)


def _naming_strays(constructor: Callable[..., None]) -> Callable[..., None]:
    """Make a constructor answer a keyword that it does not know with the nearest that it does."""
    known = inspect.signature(constructor).parameters
    if any(p.kind is p.VAR_KEYWORD for p in known.values()):
        return constructor

    @functools.wraps(constructor)
    def checked(self: object, *arguments: Any, **keywords: Any) -> None:
        for name in (name for name in keywords if name not in known):
            choices = [p.name for p in known.values() if p.kind is p.KEYWORD_ONLY] or list(known)[1:]
            raise TypeError(unknown(f"parameter of {type(self).__name__}", name, choices))
        constructor(self, *arguments, **keywords)

    return checked


class BaseModel(Tabular, Interface, Wording, Specials):
    """Parameters, a log-likelihood and derived quantities: all that a method needs.

    Attributes
    ----------
    data
        What the model is fitted to.
    labels
        For each quantity that is an array, the labels along its axes, such as the years.
    theta_elements
        Each number in `theta`, in order.
    given_keywords
        What `replace` gives the constructor again, beside the data.
    """

    data: Any
    labels: Labels
    theta_elements: tuple[Parameter, ...]
    given_keywords: dict[str, Any]

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = remembered(_naming_strays(cls.__init__))  # type: ignore[method-assign]

    def declare(self, data: Any, keywords: Mapping[str, Any], parameters: Sequence[Parameter]) -> None:
        """Set `data`, `given_keywords` and `theta_elements`. Each model's constructor calls this."""
        self.data, self.given_keywords, self.theta_elements = data, dict(keywords), tuple(parameters)

    @property
    def parameters(self) -> dict[str, Setting]:
        """Each parameter's fixed value or prior; None if it is handled in closed form."""
        return {p.name: p.setting for p in self.theta_elements}

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each free parameter."""
        return {p.name: p.setting for p in self.theta_elements if isinstance(p.setting, Prior)}

    def replace(self, **changes: Any) -> Self:
        """Return the same model with other settings or other data: ``model.replace(sigma=0.3)``."""
        return type(self)(**{"data": self.data, **self.given_keywords, **changes})

    def loglik(self, **values: Any) -> float:
        """Return the log-likelihood at the given values. Closed-form parameters take their best values."""
        kernel, data = self.likelihood(integrate=False)
        return float(kernel(self.theta_at(values), data))

    def evaluate(self, **values: Any) -> dict[str, Any]:
        """Return every parameter and derived quantity at the given values."""
        found = self.quantities(self.theta_at(values)[None])
        return {name: labelled(x[0], self.labels.get(name), name) for name, x in found.items()}

    def simulate(self, seed: Seed = None, **values: Any) -> Any:
        """Return new data, in the form of the old, generated by the model at the given values."""
        theta = self.complete(self.theta_at(values)[None], None)[0]
        return self.new_data(theta, np.random.default_rng(seed))

    def residuals(self, **values: Any) -> Any:
        """Return the log of observed over predicted at the given values, by year."""
        if (series := self.observations()) is None:
            raise ValueError(f"A {type(self).__name__} has no residuals.")
        found, _ = series.residuals(self.quantities(self.theta_at(values)[None]))
        table = pd.DataFrame(found.T, series.years, series.names)
        return table.iloc[:, 0].rename("residual") if len(series.names) == 1 else table

    def fixed_theta(self) -> Array:
        """Return `theta` with the fixed values, and NaN for the rest."""
        return np.array([p.setting if isinstance(p.setting, float) else np.nan for p in self.theta_elements])

    @functools.cached_property
    def theta_places(self) -> dict[str, list[int]]:
        """Where each keyword's elements lie in `theta`."""
        groups: dict[str, list[int]] = {}
        for i, p in enumerate(self.theta_elements):
            groups.setdefault(p.group, []).append(i)
        return groups

    def theta_at(self, values: Mapping[str, Any]) -> Array:
        """Turn values by name into the vector of all parameters."""
        theta, places = self.fixed_theta(), {p.name: i for i, p in enumerate(self.theta_elements)}
        for name, value in values.items():
            if name in places:
                elements = {name: value}
            elif name not in self.theta_places:
                raise TypeError(unknown("parameter", name, self.theta_places))
            elif isinstance(value, Mapping | pd.Series):
                elements = {f"{name}[{label}]": x for label, x in value.items()}
            else:
                names = [self.theta_elements[i].name for i in self.theta_places[name]]
                elements = dict(zip(names, np.broadcast_to(np.ravel(value), len(names)), strict=True))
            for element, x in elements.items():
                if element not in places:
                    raise TypeError(unknown("parameter", element, places))
                theta[places[element]] = self.theta_elements[places[element]].value(x)
        if missing := [name for name in self.priors if np.isnan(theta[places[name]])]:
            raise TypeError(f"Give a value for every free parameter. Missing: {', '.join(missing[:12])}.")
        return theta

    def split_theta(self, theta: Array) -> dict[str, Array]:
        """Split rows of all parameters into an array for each keyword."""
        named = {}
        for name, places in self.theta_places.items():
            shape = [len(axis) for axis in self.labels.get(name, ())]
            named[name] = theta[:, places[0] : places[-1] + 1].reshape(len(theta), *shape)
        return named

    def join_theta(self, draws: Mapping[str, Array], rows: Array) -> Array:
        """Join the chosen draws of each keyword into rows of all parameters: the reverse of `split_theta`."""
        return np.hstack([draws[name][rows].reshape(len(rows), -1) for name in self.theta_places])

    def quantities(self, theta: Array, uniform: Uniforms | None = None) -> dict[str, Array]:
        """Return every parameter and derived quantity for rows of `theta`."""
        theta = self.complete(theta, uniform)
        return self.split_theta(theta) | self.derive(theta)

    def lazy_quantities(self, theta: Array, uniform: Uniforms) -> Mapping[str, Array]:
        """As `quantities`, but putting off the work until it is needed."""
        closed = {p.group for p in self.theta_elements if p.setting is None}
        ready = {name: x for name, x in self.split_theta(theta).items() if name not in closed}
        return LazyDraws(ready, functools.partial(self.quantities, theta, uniform))

    def target(self, integrate: bool) -> Target:
        """Reduce the model to numbers. Closed-form parameters are integrated out, or else maximised."""
        priors = self.priors
        if not priors:
            raise ValueError(
                "The model has no free parameter. Give at least one a prior, such as sl.Uniform(low, high)."
            )
        free = np.flatnonzero([p.name in priors for p in self.theta_elements]).astype(np.int64)
        kernel, data = self.likelihood(integrate)
        return Target(kernel, data, self.fixed_theta(), free, tuple(priors), tuple(priors.values()))

    def from_priors(self, n: int, rng: np.random.Generator, feasible: bool) -> tuple[Draws, float]:
        """Return every quantity for draws from the priors, or for the `feasible` ones; and their share."""
        target = self.target(integrate=False)
        points = target.from_priors(n, rng)
        if not (possible := target.loglik(points) > -np.inf).any() and feasible:
            target.nowhere(points)
        theta = target.expand(points[possible] if feasible else points)
        with np.errstate(all="ignore"):
            return self.quantities(theta), float(possible.mean())

    def settings_table(self) -> pd.DataFrame:
        """Return each parameter's setting in words, as the printed model shows it."""
        table = pd.DataFrame({"setting": {p.name: str(p) for p in self.theta_elements}})
        implied = {name: " to ".join(figures(x, 3) for x in p.interval()) for name, p in self.priors.items()}
        if implied:
            table["95% of the prior"] = [implied.get(name, "") for name in table.index]
        return table

    def _display(self) -> tuple[str, pd.DataFrame, list[str]]:
        return self.heading(), self.settings_table(), self.footnotes()
