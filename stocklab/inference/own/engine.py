"""The fastest way to run a user's log-likelihood: as a record, else compiled by numba, else as Python."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stocklab._jit import GRADIENT, LOGLIK, Array, Kernel, pack
from stocklab.errors import LikelihoodError
from stocklab.inference.definition.target import Target
from stocklab.inference.laplace.kernels import marginal_loglik
from stocklab.inference.laplace.marginal import Marginal
from stocklab.inference.own.compiling import NotCompilable, compile_lines, flatten
from stocklab.inference.own.declared import Declared
from stocklab.inference.recording import derivatives
from stocklab.inference.recording.graph import NotRecordable
from stocklab.inference.recording.record import Record, record
from stocklab.inference.recording.scope import recordable
from stocklab.inference.recording.source import fingerprint, rebuilt
from stocklab.inference.recording.tape import recorded_gradient, recorded_loglik
from stocklab.inference.results.sample import spread_evenly

#: The most operations that are recorded. A model with no arrays of unknowns can do without a record.
MOST_OPERATIONS, MOST_FOR_SCALARS = 400_000, 50_000
_TRIALS = 24
_tried: set[int] = set()  # structures that have agreed with Python at every trial point


def _data_of(model: Declared) -> Any:
    return model.data if "data" in model.loglik_takes else None


class Engine:
    """One model's log-likelihood, as its code, data and fixed values stood when this was made.

    Attributes
    ----------
    record
        A function of all the parameters and then the random effects; or None, with the `reason`.
    """

    def __init__(self, model: Declared, stamp: bytes) -> None:
        self.model, self.loglik, self.stamp, self.reason = model, model.functions["loglik"], stamp, ""
        self.record: Record | None = None
        try:
            self.record = self._recorded()
        except NotRecordable as error:
            self.reason = str(error)

    def _trial_points(self, count: int = _TRIALS) -> Array:
        """Return rows of all the unknowns, spread over the priors and about the guess."""
        model = self.model
        x = np.tile(np.r_[model.fixed_theta(), model.latent_guess], (count, 1))
        places = {name: i for i, name in enumerate(model.parameters)}
        for k, (name, prior) in enumerate(model.priors.items()):
            x[:, places[name]] = prior.quantile((spread_evenly(count, k % 50) + k // 50 * 0.377) % 1)
        x[:, len(places) :] += 0.05 * np.random.default_rng(0).standard_normal(
            (count, len(model.latent_guess))
        )
        return x

    def _agrees(self, fast: Callable[[Array], float], trials: int = _TRIALS, strict: bool = False) -> bool:
        """Whether a faster form of the log-likelihood agrees with Python; or is NaN, if it is `strict`."""
        plain = rebuilt(self.loglik)  # a function that the user jitted may be stale
        for point in self._trial_points(trials):
            values, found = self.model.keywords_at(point), fast(point)
            try:
                with np.errstate(all="ignore"):
                    expected = float(plain(**{name: values[name] for name in self.model.loglik_takes}))
            except OverflowError:  # Python's numbers raise where NumPy's become infinite
                continue
            except Exception:  # the user's own, which a method reports if it meets such a point
                agrees = not np.isfinite(found)
            else:
                agrees = bool(np.isclose(found, expected, rtol=1e-8, equal_nan=True))
                agrees |= strict and np.isnan(found)
                agrees |= np.isnan(expected) and found == -np.inf  # impossible, whatever is added
            if not agrees:
                return False
        return True

    def _recorded(self) -> Record:
        model, fixed = self.model, self.model.fixed_theta()
        if not model.compiles:
            raise NotRecordable("you asked for compiled=False")
        function, known = recordable(self.loglik), np.flatnonzero(~np.isnan(fixed))

        def joint(x: Any) -> Any:
            x[known] = list(fixed[known])
            values = model.keywords_at(x)
            return function(**{name: values[name] for name in model.loglik_takes})

        most = MOST_OPERATIONS if model.has_unknown_arrays else MOST_FOR_SCALARS
        found = record(joint, len(fixed) + len(model.latent_guess), most)
        affordable = int(np.clip(2e5 // (len(found.steps) + 1), 4, _TRIALS))
        if not self._agrees(found, 2 if hash(found.structure) in _tried else affordable, found.strict):
            raise NotRecordable(
                "its record gave other answers, as if it drew random numbers or changed its data"
            )
        _tried.add(hash(found.structure))
        return found

    @functools.cached_property
    def marginal(self) -> Marginal:
        """The likelihood with the random effects integrated out."""
        if self.record is None:
            with np.errstate(all="ignore"):
                self.model.joint_loglik(self._trial_points(1)[0])  # its own error, if it has one, says more
            raise LikelihoodError(
                f"To integrate over {', '.join(self.model.latent)}, the log-likelihood must be recorded. It "
                f"cannot be, because {self.reason}."
            )
        return Marginal(self.record, self.model.latent_guess, self.model.unknowns)

    def _call_text(self, role: str, names: list[str]) -> str:
        """Write the call of a user's function as source code, in terms of ``theta`` and ``flat``."""
        model = self.model
        _, data = flatten(_data_of(model))
        values = {name: f"theta[{places[0]}]" for name, places in model.theta_places.items()}
        values |= {name: f"int({values[name]})" for name in model.whole_numbers} | {"data": data}
        return f"{role}({', '.join(f'{name}={values[name]}' for name in names)})"

    def compiled(self) -> tuple[Kernel, Array]:
        """Return the kernel that numba makes of a function of single numbers."""
        model = self.model
        if not model.compiles or model.has_unknown_arrays or model.fixed_arrays:
            raise NotCompilable("")
        call, (flat, _) = self._call_text("loglik", model.loglik_takes), flatten(_data_of(model))

        def agrees(kernel: Kernel) -> bool:
            return self._agrees(lambda point: kernel(point, flat.copy()))

        return compile_lines({"loglik": self.loglik}, [f"value = {call}"], agrees, LOGLIK), flat

    def likelihood(self) -> tuple[Kernel, Array]:
        """Return the kernel and its data."""
        if self.model.latent:
            return marginal_loglik, self.marginal.data()
        if self.record is not None:
            return recorded_loglik, pack(self.record.data, [])
        try:
            return self.compiled()
        except NotCompilable:
            return self.model.joint_loglik, np.empty(0)

    def with_gradient(self, target: Target) -> Target:
        """Give a target the exact gradient, if there is a record."""
        if self.model.latent:
            return self.marginal.started(dataclasses.replace(target, original=None))
        if self.record is None:
            return target
        data = derivatives.with_gradient(self.record)
        return dataclasses.replace(target, data=data, gradient=recorded_gradient)

    def with_own_gradient(self, target: Target) -> Target:
        """Give a target the user's own gradient, compiled together with the log-likelihood if both can be."""
        model = self.model
        names = model.takes("gradient")

        def interpreted(theta: Array, flat: Array, out: Array) -> float:
            if np.isfinite(value := model.joint_loglik(theta)):
                slopes, free = model.call("gradient", names, model.keywords_at(theta)), model.free_groups
                if not isinstance(slopes, Mapping) or not set(free) <= slopes.keys():
                    raise TypeError(f"gradient must return a dict with a derivative for {', '.join(free)}.")
                for name in free:
                    out[model.theta_places[name]] = np.ravel(slopes[name])
            return value

        def agrees(kernel: Kernel) -> bool:
            found = np.zeros((2, len(target.theta)))
            for point in self._trial_points():
                if np.isfinite(kernel(point, flat, found[0])):
                    interpreted(point, flat, found[1])
                    if not np.allclose(found[0, target.free], found[1, target.free], 1e-8, 0, equal_nan=True):
                        return False
            return True

        try:
            if "data" in names and "data" not in model.loglik_takes:
                raise NotCompilable("")
            kernel, flat = self.compiled()
            value, slopes = self._call_text("loglik", model.loglik_takes), self._call_text("gradient", names)
            lines = [f"value = {value}", "if not value > -np.inf: return value", f"slopes = {slopes}"]
            lines += [f"out[{model.theta_places[name][0]}] = slopes[{name!r}]" for name in model.priors]
            functions = {role: model.functions[role] for role in ("loglik", "gradient")}
            gradient = compile_lines(functions, lines, agrees, GRADIENT)
        except NotCompilable:
            return dataclasses.replace(target, gradient=interpreted)
        return dataclasses.replace(target, kernel=kernel, data=flat, gradient=gradient)

    def describe(self) -> str:
        """Say how the function runs, and why."""
        if self.record is not None:
            steps = len(self.record.steps)
            return f"It runs as compiled code, from a record of {steps:,} operations, with exact derivatives."
        if self.model.latent:
            return (
                "It cannot be fitted. Its random effects need a record, and there is none because "
                f"{self.reason}."
            )
        try:
            self.compiled()
        except NotCompilable as error:
            also = f" It cannot be compiled either, because {error}." * bool(str(error))
            return f"It runs as plain Python, which is slower, because {self.reason}.{also}"
        return f"It runs as compiled code, but has no derivatives, because {self.reason}."


def engine_of(model: Declared, renew: bool = True) -> Engine:
    """Return the record, made afresh if the function, its data or anything it uses has changed."""
    kept: Engine | None = model.kept_engine
    if kept is None or renew:
        stamp = fingerprint(model.functions["loglik"], _data_of(model))
        if kept is None or kept.stamp != stamp:
            model.kept_engine = kept = Engine(model, stamp)
    return kept
