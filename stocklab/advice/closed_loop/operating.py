"""An operating model: a posterior taken as the truth, and how that truth is observed and fished."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab._arguments import number, positive, whole
from stocklab._display import figures
from stocklab._jit import Array
from stocklab.advice.closed_loop.rules import checked_history
from stocklab.advice.closed_loop.seen import NOT_INDICES
from stocklab.data.aged import AgedStock
from stocklab.data.series import by_year, index_columns
from stocklab.errors import DataError, DataWarning, warn
from stocklab.inference.definition.base import BaseModel
from stocklab.inference.definition.parameters import by_label
from stocklab.inference.results.sample import Sample
from stocklab.models.age_structured.fitting import AgeModel
from stocklab.models.age_structured.parts import Index as IndexPart

PerIndex = float | Mapping[str, float] | None
_SETTINGS: dict[str, Callable[[Any], float]] = {
    "sd": lambda x: number("sd, the SD of the log of an index,", x, 0, 3),
    "power": lambda x: positive("power", x),
    "creep": lambda x: number("creep, as a fraction a year (0.02 for 2%),", x, -0.5, 0.5),
    "every": lambda x: whole("every", x, low=0),
}


@dataclass(frozen=True, eq=False)
class OperatingModel:
    """A world in which `mse` tests procedures. A bare posterior is one of these with the defaults.

    The past is the model's real data. Each of its indices of biomass then goes on as the model describes it,
    with each draw's own catchability and error, as often as it was lately observed. Catches are reported
    exactly. No new ages are read. `sd`, `power`, `creep` and `every` take one value, or a dict by index.

    Attributes
    ----------
    posterior
        Anything that `project` takes.
    sd
        The SD of the log error of future indices. If the model has no index of biomass, giving `sd` makes
        one, called "index": the biomass over its past mean, with a simulated past too.
    power
        From its last real value on, the index follows the stock to this power. Below 1 it is hyperstable.
    creep
        The yearly rise in catchability from the end of the data: 0.02 is 2%.
    every
        The years between observations. With 0, there are no more.
    autocorrelation
        The correlation of one year's observation error with the next.
    implementation_error, implementation_bias
        The SD of the log of the catch attempted over the advice, and that ratio's mean.
    length_at_age, length_cv, measured
        For a stock with ages, these make the series ``mean_length``: the mean length in the catch at each
        age, the CV about it, and the effective number of fish in a year's sample.
    observe
        For any other series: a function that returns ``{name: (prediction, sd)}`` at the start of a year,
        with lognormal error. It takes by name ``biomass``, any quantity of the draw, and the state that the
        stock carries, such as ``N``.
    history
        A table by year of real data that the model does not hold, such as past ``advice`` or
        ``mean_length``; or its ``catch`` and ``index``, if the data of your own model are not a table.
    """

    posterior: Any
    _: KW_ONLY
    sd: PerIndex = None
    power: PerIndex = None
    creep: PerIndex = None
    every: PerIndex = None
    autocorrelation: float = 0
    implementation_error: float = 0
    implementation_bias: float = 1
    length_at_age: pd.Series | None = None
    length_cv: float = 0.1
    measured: float = 100
    observe: Callable[..., Mapping[str, tuple[float, float]]] | None = None
    history: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        for name, check in _SETTINGS.items():
            if (given := getattr(self, name)) is not None:
                for value in dict(given).values() if isinstance(given, Mapping | pd.Series) else [given]:
                    check(value)
        number("autocorrelation", self.autocorrelation, -1, 1)
        number("implementation_error, the SD of a log,", self.implementation_error, 0, 3)
        for name in ("implementation_bias", "length_cv", "measured"):
            positive(name, getattr(self, name))


class Index(NamedTuple):
    """How an index goes on: ``level * (stock / size)**power``. The arrays have a value for each replicate."""

    level: Array
    size: Array
    power: Array
    sd: Array
    timing: float = 0
    creep: float = 0
    every: int = 1  # or 0, if it has stopped
    last: int = 0  # the year of its last observation

    def part(self, rows: Array) -> "Index":
        """Return the index of some of the replicates."""
        cut: dict[str, Any] = {k: x[rows] for k, x in self._asdict().items() if isinstance(x, np.ndarray)}
        return self._replace(**cut)

    def __str__(self) -> str:
        if not self.every:
            return f"stopped in {self.last}"
        often = f"every {self.every} years" if self.every > 1 else "yearly"
        power = "" if np.allclose(self.power, 1) else f", power {figures(self.power.mean(), 2)}"
        creep = f", creep {self.creep:.1%}" if self.creep else ""
        return f"{often}, SD {figures(self.sd.mean(), 2)}{power}{creep}"


def real_data(world: OperatingModel, model: BaseModel, years: pd.Index | None, start: int) -> pd.DataFrame:
    """Return the catch, advice and other series that exist when the simulation starts."""
    columns: dict[str, Any] = {}
    if isinstance(model, AgeModel):
        columns = {name: p.observed.iloc[:, 0] for name, p in model.data.items() if isinstance(p, IndexPart)}
        columns["catch"] = model.catch
    elif isinstance(stock := model.data, AgedStock):
        columns["catch"] = (stock.catch_n * stock.catch_wt).sum(axis=1, skipna=False)
    elif isinstance(model.data, pd.DataFrame | Mapping):
        found = model.observations()
        names = [*(found.names if found else index_columns(pd.DataFrame(columns=list(model.data)))), "catch"]
        for name in (name for name in names if name in model.data and np.ndim(model.data[name]) == 1):
            values = np.asarray(model.data[name], dtype=float)
            first = start - len(values) if years is None else years[0]
            columns[name] = pd.Series(values, first + np.arange(len(values)))
    table = pd.DataFrame(columns, index=None if columns else [start - 1])
    if world.history is not None:
        given = by_year(world.history)
        if years is None and "catch" in given and (end := given["catch"].last_valid_index()) != start - 1:
            raise DataError(f"The history's catches end in {end}, but the model is projected from {start}.")
        table = given.combine_first(table)
    table = checked_history(table)
    last = start if years is None or start > years[-1] else start - 1  # a survey after the last catch is real
    return table.reindex(pd.RangeIndex(min(table.index[0], start - 1), last + 1, name="year"))


def indices(
    world: OperatingModel, sample: Sample, past: pd.DataFrame, data: pd.DataFrame, own: list[str]
) -> dict[str, Index]:
    """Return how each index goes on. `past` is the biomass as (year, replicate); `own` is the user's."""
    fitted, start = sample.model.observations(), int(past.index[-1])
    known = [*index_columns(data), *(fitted.names if fitted else ())]
    names = [c for c in data if c in known and c not in (*NOT_INDICES, *own) and data[c].notna().any()]
    found = dict(_conditioned(world, sample, past, data[names]))
    for name, index in found.items():
        if not index.every and not _given(world.every, name):
            warn(
                f"{name!r} was last observed in {index.last}, so it is taken to have stopped. To agree, give "
                f"sl.OperatingModel(posterior, every={{{name!r}: 0}}); or give 1 there, to resume it.",
                DataWarning,
            )
    if not names and world.sd is not None and "index" not in own:
        level = np.ones(past.shape[1])
        found["index"] = Index(level, past.mean().to_numpy(), level, 0 * level, last=start - 1)
    for key in (key for key in _SETTINGS if getattr(world, key) is not None):
        if not found:
            raise ValueError(f"{key} has no index to act on. Give sd= to make one, or leave {key} out.")
        for name, value in zip(found, by_label(getattr(world, key), found, f"index for {key}"), strict=True):
            if value is not None:
                setting: Any = np.full(len(sample), value) if key in ("sd", "power") else value
                found[name] = found[name]._replace(**{key: setting})
    return found


def _conditioned(
    world: OperatingModel, sample: Sample, past: pd.DataFrame, data: pd.DataFrame
) -> Iterator[tuple[str, Index]]:
    """Tie each real index to each draw's stock, at its last observation."""
    model, draws = sample.model, sample.draws
    fitted, rows, start = model.observations(), np.arange(past.shape[1]), past.index[-1]
    if fitted and not data.empty:
        predicted, sds = np.broadcast_arrays(*fitted.predict(draws, rows))
    for name in data:
        observed = data[name].dropna()
        gap = int(np.median(np.diff(observed.index[-5:]))) if len(observed) > 1 else 1
        last = int(observed.index[-1])
        plan: dict[str, Any] = dict(every=gap * (start - last <= 2 * gap + 1), last=last)
        years = observed.index[observed.index < start].intersection(past.index)
        if years.empty:
            raise DataError(
                f"{name!r} has no value before {start} in a year for which the model gives a biomass, so its "
                "catchability is unknown. Have derived= return biomass by year, or give observe=."
            )
        if not fitted or name not in fitted.names or not years.isin(fitted.years).all():
            ratios = np.log(observed[years].to_numpy() / past.loc[years].to_numpy().T)
            size, sd = past.loc[years[-1]].to_numpy(), ratios.std(axis=1, ddof=min(1, len(years) - 1))
            _assume(
                world, name, "The model does not predict", "with the mean and scatter of their past ratio"
            )
            yield name, Index(size * np.exp(ratios.mean(axis=1)), size, np.ones(len(rows)), sd, **plan)
            continue
        i, t = fitted.names.index(name), fitted.years.get_indexer(years)
        logs, sd = predicted[:, i, t], np.median(sds[:, i, t[-5:]], axis=1)
        if isinstance(model, AgeModel):  # its stock is that which the survey selects
            level, q = np.exp(logs[:, -1]), model.catchability(draws, name)
            yield name, Index(level, level / q, np.ones(len(rows)), sd, model.fleets.time[name], **plan)
            continue
        timed = isinstance(model.data, pd.DataFrame) and f"{name}_timing" in model.data
        timing = model.data[f"{name}_timing"] if timed else pd.Series(0.0, years)
        f = timing.reindex(years).fillna(timing.median()).to_numpy()
        log_B = (1 - f) * np.log(past.loc[years].to_numpy().T) + f * np.log(past.loc[years + 1].to_numpy().T)
        if (power := _power(logs, log_B)) is None:
            _assume(world, name, "It is not the biomass alone that sets", "at its last catchability")
            power = np.ones(len(rows))
        yield name, Index(np.exp(logs[:, -1]), np.exp(log_B[:, -1]), power, sd, np.median(f[-5:]), **plan)


def _power(log_index: Array, log_B: Array) -> Array | None:
    """Return each draw's power, if its predictions are exactly q B^power."""
    y, x = (z - z.mean(axis=1, keepdims=True) for z in (log_index, log_B))
    power = (np.sum(x * y, axis=1) + 1e-20) / (np.sum(x * x, axis=1) + 1e-20)
    return power if np.allclose(y, power[:, None] * x, rtol=0, atol=1e-6) else None


def _given(setting: PerIndex, name: str) -> bool:
    return name in setting if isinstance(setting, Mapping | pd.Series) else setting is not None


def _assume(world: OperatingModel, name: str, cause: str, how: str) -> None:
    if not _given(world.power, name):
        warn(
            f"{cause} {name!r}, so in future it is taken to be proportional to the biomass, {how}. To agree, "
            "give sl.OperatingModel(posterior, power=1); or describe it with observe=.",
            DataWarning,
        )
