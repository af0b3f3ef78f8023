"""The keywords of a model of your own: their checks, and how they reach its functions."""

import functools
import inspect
import numbers
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd

from stocklab._jit import Array
from stocklab.errors import DataWarning, LikelihoodError, unknown, warn
from stocklab.inference.definition.base import BaseModel, Labels
from stocklab.inference.definition.parameters import Parameter, parameter
from stocklab.inference.own.arrays import MOST_EFFECTS, Each, Latent, axes_of, element_names, fixed_array
from stocklab.inference.own.functions import Function, reads, wanted

_SIGNATURES = {
    "derived": "derived(parameters..., data) -> dict of quantities",
    "simulate": "simulate(parameters..., data, rng) -> new data",
    "project": "project(biomass, catch, parameters..., rng) -> next year's biomass",
    "gradient": "gradient(parameters..., data) -> dict of derivatives",
    "predict": "predict(parameters..., data) -> {column of the data: (prediction, log SD)}",
    "catch_at": "catch_at(F, parameters..., quantities...) -> the catch",
}


class Declared(BaseModel):
    """A user's functions, with the parameters, arrays and random effects that they take. See `Model`.

    Attributes
    ----------
    functions, loglik_takes
        Each function by its keyword, such as "project"; and the names to give to the log-likelihood.
    latent, latent_guess
        Each `Latent` by its keyword, and all their guesses in one row.
    fixed_arrays, array_axes
        The values of each array that is fixed, and the labels of every array.
    whole_numbers
        The parameters that were given as an int, and so reach the functions as one.
    """

    kept_engine: Any
    #: A subclass may name the axes of derived arrays, which is quicker than returning tables.
    derived_labels: Labels = MappingProxyType({})

    def __init__(
        self,
        loglik: Function,
        data: Any = None,
        *,
        derived: Function | None = None,
        simulate: Function | None = None,
        project: Function | None = None,
        gradient: Function | None = None,
        compiled: bool = True,
        **parameters: Any,
    ) -> None:
        given = dict(loglik=loglik, derived=derived, simulate=simulate, project=project, gradient=gradient)
        keywords = {**given, "compiled": compiled, **parameters}
        self.compiles = compiled
        self._own_title = parameters.pop("title") if isinstance(parameters.get("title"), str) else ""
        given |= {name: parameters.pop(name) for name, x in list(parameters.items()) if callable(x)}
        self.functions: dict[str, Any] = {
            role: f for role, f in given.items() if f is not None or role == "loglik"
        }
        self._check_names(data, parameters)
        self.whole_numbers = {name for name, x in parameters.items() if isinstance(x, numbers.Integral)}
        self.latent = {name: x for name, x in parameters.items() if isinstance(x, Latent)}
        self.fixed_arrays: dict[str, Array] = {}
        self.array_axes: dict[str, tuple[pd.Index, ...]] = {}
        elements = [p for name, x in parameters.items() for p in self._declare(name, x)]
        self.labels, self.kept_engine = dict(self.array_axes), None
        self.latent_guess = np.concatenate([np.empty(0), *(x.guess.ravel() for x in self.latent.values())])
        self.has_unknown_arrays = any(isinstance(x, Each | Latent) for x in parameters.values())
        self.declare(data, keywords, elements)
        if self.latent and gradient is not None:
            raise TypeError("With random effects the derivatives are automatic. Leave out gradient=.")

    def altered(self, **changes: Any) -> Self:
        """Return the model with other keywords of `Model`, whatever a subclass's constructor takes."""
        other = object.__new__(type(self))
        cached = {k for k, x in inspect.getmembers(type(self)) if isinstance(x, functools.cached_property)}
        vars(other).update({k: x for k, x in vars(self).items() if k not in {*cached, "_constructed"}})
        Declared.__init__(other, **{"data": self.data, **self.given_keywords, **changes})
        return other

    def _check_names(self, data: Any, parameters: Mapping[str, Any]) -> None:
        for role, function in self.functions.items():
            if role != "loglik" and role not in _SIGNATURES:
                raise TypeError(
                    f"{role} holds a function. {unknown('function of sl.Model', role, _SIGNATURES)}"
                )
            if not callable(function):
                raise TypeError(f"{role} must be a function, given without brackets; not {function!r}.")
        takes = inspect.signature(self.functions["loglik"]).parameters
        known = {a for f in self.functions.values() for a in inspect.signature(f).parameters}
        for name, setting in parameters.items():
            if name not in known and not any(a.kind is a.VAR_KEYWORD for a in takes.values()):
                raise TypeError(
                    unknown("parameter of your function", name, [a for a in takes if a != "data"])
                )
            if setting is None:
                raise TypeError(f"Give {name} a number or a prior.")
        self.loglik_takes = wanted(self.functions["loglik"], [*parameters, "data"])
        if data is None and "data" in takes and takes["data"].default is inspect.Parameter.empty:
            raise TypeError("Your function takes data, so give them: sl.Model(loglik, data=...).")
        if data is None and "data" in self.loglik_takes:
            self.loglik_takes.remove("data")
        if data is not None and "data" not in known and "data" not in self.loglik_takes:
            warn("None of your functions takes data, so data= is not used. Add it to loglik.", DataWarning)

    def _declare(self, name: str, given: Any) -> list[Parameter]:
        """Note one keyword's labels, and return its elements, if they are among the parameters."""
        if isinstance(given, Each):
            self.array_axes[name] = given.axes
            return list(map(parameter, element_names(name, given.axes), given.settings))
        if isinstance(given, Latent):
            self.array_axes |= {name: given.axes} if given.axes else {}
            if given.guess.size > MOST_EFFECTS:
                raise ValueError(
                    f"{name} has {given.guess.size:,} random effects; the limit is {MOST_EFFECTS:,}."
                )
            for i in np.flatnonzero(~np.isfinite(given.guess))[:1]:
                element = element_names(name, given.axes)[i]
                raise ValueError(
                    f"The guess for {element} is {given.guess.flat[i]}. Give every element a number."
                )
            return []
        if isinstance(given, list) or (np.ndim(given) and not isinstance(given, tuple)):
            self.fixed_arrays[name], self.array_axes[name] = fixed_array(name, given), axes_of(given)
            return []
        return [parameter(name, given)]

    @functools.cached_property
    def unknowns(self) -> list[str]:
        """The name of every parameter's element, and then of every random effect."""
        effects = (element for name, x in self.latent.items() for element in element_names(name, x.axes))
        return [*self.parameters, *effects]

    @property
    def parameter_keywords(self) -> list[str]:
        """The keywords of the parameters, the random effects and the fixed arrays."""
        return [*self.theta_places, *self.latent, *self.fixed_arrays]

    @property
    def free_groups(self) -> list[str]:
        """The keywords that have a prior."""
        return list(dict.fromkeys(name.partition("[")[0] for name in self.priors))

    def split_theta(self, theta: Array) -> dict[str, Array]:
        """Split rows of the parameters, followed by the random effects if they are there, by keyword."""
        named, start = super().split_theta(theta), len(self.theta_elements)
        for name, latent in self.latent.items() if theta.shape[1] > start else ():
            named[name] = theta[:, start : start + latent.guess.size].reshape(-1, *latent.guess.shape)
            start += latent.guess.size
        return named | {
            name: np.broadcast_to(x, (len(theta), *x.shape)) for name, x in self.fixed_arrays.items()
        }

    def join_theta(self, draws: Mapping[str, Array], rows: Array) -> Array:
        names = [name for name in (*self.theta_places, *self.latent) if name in draws]
        return np.hstack([draws[name][rows].reshape(len(rows), -1) for name in names])

    def keywords_at(self, x: Array) -> dict[str, Any]:
        """Return what the user's functions may take, for one row. An int stays an int."""
        if self.array_axes or self.latent:
            given = {name: values[0] for name, values in self.split_theta(x.copy()[None]).items()}
        else:
            given = dict(zip(self.theta_places, x, strict=True))
        given |= {name: int(given[name]) for name in self.whole_numbers if float(given[name]).is_integer()}
        return given | {"data": self.data}

    def function(self, role: str, needed_by: str) -> Function:
        """Return one of the optional functions, or say that it is needed."""
        if role not in self.functions:
            raise ValueError(f"{needed_by} needs sl.Model(..., {role}=), a function {_SIGNATURES[role]}.")
        return self.functions[role]

    def takes(self, role: str, needed_by: str = "This", *others: str) -> list[str]:
        """Return the names that a function takes, of the parameters, the data and any `others`."""
        available = [*self.parameter_keywords, "data", *others]
        return wanted(self.function(role, needed_by), list(dict.fromkeys(available)))

    def call(self, role: str, names: list[str], values: Mapping[str, Any]) -> Any:
        """Call one of the user's functions."""
        try:
            return self.functions[role](**{name: values[name] for name in names})
        except Exception as error:
            raise self.failure(role, error, values) from error

    def failure(self, role: str, error: Exception, values: Mapping[str, Any]) -> LikelihoodError:
        """Say at which values one of the user's functions raised an error."""
        shown = {name: values[name] for name in self.parameter_keywords if name in values}
        where = (f"{k} of shape {np.shape(x)}" if np.ndim(x) else f"{k}={x:.6g}" for k, x in shown.items())
        return LikelihoodError(f"Your {role} function raised {error!r} at {', '.join(where)}.")

    def joint_loglik(self, x: Array, _: Any = None) -> float:
        """Run the log-likelihood as plain Python, on one row of the parameters and the random effects."""
        value = self.call("loglik", self.loglik_takes, self.keywords_at(x))
        if not isinstance(value, float | numbers.Real) and getattr(value, "ndim", None) != 0:
            found = f"an array of shape {np.shape(value)}" if np.ndim(value) else repr(value)
            raise LikelihoodError(
                f"Your loglik function must return one number, but gave {found}. "
                "Check that it ends with return, and that it sums over the observations."
            )
        return float(value)

    def require_own_data(self, needed_by: str) -> None:
        """Refuse to swap the data if the log-likelihood would not notice."""
        if "data" not in self.loglik_takes or not reads(self.functions["loglik"], "data"):
            raise ValueError(
                f"{needed_by} refits the model to other data, but your loglik never uses its argument data, "
                "so every fit would be the same. Pass the observations as sl.Model(loglik, data=...), and "
                "read them from there."
            )

    def heading(self) -> str:
        name = getattr(self.functions["loglik"], "__name__", "a function")
        return self._own_title or f"Your model: {name}"

    def settings_table(self) -> pd.DataFrame:
        table = super().settings_table()
        for name, given in self.given_keywords.items():
            others = [""] * (table.shape[1] - 1)
            if isinstance(given, Each) and not isinstance(given.prior, Mapping):  # one row serves for all
                elements = element_names(name, given.axes)
                _, *others = table.loc[elements[0]]
                table = table.drop(elements)
                table.loc[name] = [repr(given), *others]
            elif isinstance(given, Latent):
                table.loc[name] = [repr(given), *others]
            elif name in self.fixed_arrays:
                table.loc[name] = [f"fixed, {' x '.join(map(str, np.shape(given)))} values", *others]
        return table
