"""The closed loop: observe, advise, fish, and go round again."""

import concurrent.futures
import dataclasses
import itertools
import pickle
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stocklab._arguments import Seed, number, whole
from stocklab._running import progress_bar
from stocklab.advice.closed_loop.observing import Truth, Watched
from stocklab.advice.closed_loop.operating import OperatingModel
from stocklab.advice.closed_loop.results import Evaluation, Run, require_measure
from stocklab.advice.closed_loop.rfb import RFB
from stocklab.advice.closed_loop.rules import Function, Memory, Procedure
from stocklab.advice.closed_loop.seen import Seen
from stocklab.advice.luck import shared_seed, streams
from stocklab.advice.needs import assumptions, dynamics_of, ready
from stocklab.advice.policies import Policy, Quota
from stocklab.advice.projection import after_the_data, outcomes_of, project, stock_in
from stocklab.advice.settings import in_year
from stocklab.errors import warn
from stocklab.inference.definition.interfaces import Draws
from stocklab.inference.methods.compare import Comparison

BLOCK = 50  # replicates that run together, on one random stream: so no executor can change the result


class _Job(NamedTuple):
    truth: Truth
    procedure: Procedure
    first_year: int
    years: int
    interim: Any
    seed: int

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to another process with the user's functions, which plain pickle would send only by name."""
        import cloudpickle

        return _unpacked, (cloudpickle.dumps(tuple(self)),)


def _unpacked(packed: bytes) -> _Job:
    return _Job(*pickle.loads(packed))


def _run(job: _Job, advance: Callable[[int], Any] = lambda n: None) -> Run:
    """Run one procedure on one block of replicates, with the stock and the luck that `project` would have."""
    truth, procedure, first_year, years, interim, seed = job
    real, above = dynamics_of(truth.sample.model, "mse"), procedure.lc if isinstance(procedure, RFB) else 0

    def watched(draws: Draws, year: int, rng: np.random.Generator) -> Any:
        return Watched(real.stock(draws, year, rng), truth, first_year + years, above, seed)

    stock: Any = stock_in(real._replace(stock=watched), truth.sample.draws, first_year, interim, seed)
    nature, management = streams(seed)
    sd, bias = truth.world.implementation_error, truth.world.implementation_bias
    start, memory, catch, asked, failures = stock.biomass, Memory(), [], 0, list[str]()
    for k in range(years):
        if k % procedure.every == 0:
            advice = np.zeros(len(start))  # where the stock is gone, there is nothing to advise on
            if len(alive := np.flatnonzero(stock.biomass > 0)):
                seen = Seen.of(stock.records, stock.origin, stock.year, procedure.lag, alive)
                advice[alive], failed, _ = procedure.decide(seen, memory)
                asked += len(alive)
                failures += failed.values()
        stock.records["advice"][:, stock.year - stock.origin] = advice
        attempted = advice * bias * np.exp(sd * management.standard_normal(len(advice)) - sd**2 / 2)
        catch.append(stock.fish(attempted, nature))
        advance(len(advice))
    label = Policy(name=str(procedure))
    future = outcomes_of(truth.sample, label, first_year, stock, np.transpose(catch), start)
    return Run(future, stock.records, stock.origin, asked, tuple(failures))


def _run_all(
    jobs: list[_Job], executor: concurrent.futures.Executor | None, total: int, show: bool
) -> list[Run]:
    """Run the jobs. An error or an interrupt cancels those not yet begun, and leaves the executor open."""
    with progress_bar(total, "simulated years", show) as advance:
        if executor is None:
            return [_run(job, advance) for job in jobs]
        futures, runs = [], []
        try:
            for job in jobs:
                futures.append(executor.submit(_run, job))
            for future in futures:
                while not concurrent.futures.wait([future], 0.2).done:  # on Windows, a long wait hides Ctrl-C
                    pass
                runs.append(future.result())
                advance(runs[-1].future["catch_path"].size)
        finally:
            for future in futures:
                future.cancel()
    return runs


def _procedure(one: Any, first_year: int, years: int) -> Procedure:
    """Return a procedure, a function or a quota as a procedure."""
    if isinstance(one, Procedure):
        return one
    if isinstance(one, Quota):
        one.require(first_year, years)
        return Function(lambda year: in_year(one.catch, year - first_year), name=str(one))
    if isinstance(one, Policy):
        raise TypeError(
            f"{one} acts on the true stock, which a procedure cannot see. Apply it to an estimate with "
            "sl.procedures.Refit(model, policy); or use sl.project to see what perfect knowledge does."
        )
    if not callable(one) or isinstance(one, type):
        raise TypeError(f"{one!r} is not a procedure. Give a function, or sl.procedures.IndexRule(rate).")
    return Function(one)


def _procedures(given: Any, first_year: int, years: int) -> dict[str, Procedure]:
    """Check one procedure, a list or a dict of them, and label each."""
    listing = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    named: dict[str, Procedure] = {}
    for name, one in given.items() if isinstance(given, Mapping) else zip(itertools.repeat(None), listing):
        procedure = _procedure(one, first_year, years)
        if (label := str(procedure if name is None else name)) in named:
            raise ValueError(f"Two procedures are called {label!r}. Give a dict of them by name.")
        named[label] = dataclasses.replace(procedure, name=label)
    if not named:
        raise ValueError("Give at least one procedure, such as sl.procedures.IndexRule(rate).")
    return named


def _worlds(given: Any, weights: Any) -> tuple[dict[str, OperatingModel], pd.Series]:
    """Return the operating models by name, and their weights, which sum to 1."""
    if isinstance(given, Comparison):
        given, weights = given.posteriors, given.probabilities if weights is None else weights
    if isinstance(given, list | tuple) or (isinstance(given, Mapping) and not given):
        raise TypeError("Give one operating model, or a dict of them by name: {'Base': posterior, ...}.")
    given = given if isinstance(given, Mapping) else {"Operating model": given}
    weights = dict.fromkeys(given, 1) if weights is None else weights
    if not isinstance(weights, Mapping | pd.Series) or set(weights.keys()) != set(given):
        raise ValueError(f"weights must be a dict, with a number for each of {', '.join(map(str, given))}.")
    shares = pd.Series({str(name): number("A weight", weights[name], low=0) for name in given})
    if not shares.sum():
        raise ValueError("At least one operating model needs a weight above 0.")
    worlds = {str(k): x if isinstance(x, OperatingModel) else OperatingModel(x) for k, x in given.items()}
    return worlds, shares / shares.sum()


def _truth(
    world: OperatingModel, first_year: int, interim: Any, replicates: int, seed: int
) -> tuple[Truth, list[str]]:
    """Pick a draw for each replicate, with probability equal to its weight; and say what is assumed."""
    whole_sample, dynamics = ready(world.posterior, "mse")
    rng = np.random.default_rng([seed, 3])
    sample = whole_sample.take(rng.choice(len(whole_sample), replicates, p=whole_sample.weights))
    # project refuses a wrong first year, and a stock that cannot be projected, in its own words.
    project(sample, Quota(0), first_year=first_year, years=1, interim=interim, seed=seed)
    truth = Truth.of(world, sample, dynamics, min(first_year, after_the_data(dynamics, first_year, interim)))
    return truth, [*truth.notes(), *assumptions(whole_sample)]


def mse(
    operating_models: Any,
    procedures: Any,
    *,
    first_year: int,
    years: int,
    replicates: int = 200,
    seed: Seed = None,
    weights: Mapping[str, float] | None = None,
    interim: Any = None,
    limit: float = 0.2,
    risk_of: str = "depletion",
    risk_when: str = "worst",
    since: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool = True,
) -> Evaluation:
    """Test procedures in closed loop: a management strategy evaluation.

    Each replicate takes one draw of an operating model as the truth. Every year that stock yields new data,
    with error; the procedure sets a catch from those data alone; and the catch acts on the stock. All the
    procedures meet the same draws, the same good and bad years, and the same errors.

    Parameters
    ----------
    operating_models
        A posterior that can be projected, or an `OperatingModel` made from one; a dict of those by name; or
        rival models from `compare`, whose probabilities are then the weights.
    procedures
        Any of `stocklab.procedures`, a plain function (see `procedures.Function`) or a `Quota`; or a list
        of them, or a dict by name.
    first_year, years, interim
        As for `project`. Data are collected in the interim years too.
    replicates
        The number of futures for each procedure in each operating model.
    seed
        Makes the result repeatable, with any executor.
    weights
        The weight of each operating model, by name. By default they are equal. One with a weight of 0 is
        run and reported, but left out of the overall figures.
    limit, risk_of, risk_when, since
        How the futures are judged: see `Evaluation`.
    executor
        Any ``concurrent.futures.Executor``, such as a ``ProcessPoolExecutor`` or Dask's
        ``client.get_executor()``. It is given blocks of 50 replicates.
    progress
        Whether to show a progress bar for a long run.

    Examples
    --------
    >>> rules = [sl.Quota(250e3), sl.procedures.IndexRule(350e3, trigger=0.5, most_rise=0.2)]
    >>> sl.mse(post, rules, first_year=1989, years=30, replicates=1000, seed=1)
    """
    first_year, years = whole("first_year", first_year, -np.inf), whole("years", years)
    replicates, seed = whole("replicates", replicates, low=2), shared_seed(seed)
    named, (worlds, shares) = _procedures(procedures, first_year, years), _worlds(operating_models, weights)
    truths, notes, span = {}, {}, pd.RangeIndex(first_year, first_year + years)
    for name, world in worlds.items():
        truths[name], notes[name] = _truth(world, first_year, interim, replicates, seed)
    result = Evaluation({}, shares, span, notes, limit, risk_of, risk_when, since)
    for name, truth in truths.items():
        require_measure(risk_of, name, truth.sample)

    pairs, starts = list(itertools.product(named, truths)), range(0, replicates, BLOCK)
    jobs = []
    for (name, model), i in itertools.product(pairs, starts):
        block = truths[model].part(np.arange(i, min(i + BLOCK, replicates)))
        jobs.append(_Job(block, named[name], first_year, years, interim, seed + i))
    blocks = iter(_run_all(jobs, executor, len(pairs) * replicates * years, progress))
    runs = {pair: Run.joined(list(itertools.islice(blocks, len(starts)))) for pair in pairs}
    for (name, model), run in runs.items():
        if len(run.failures) > 0.05 * run.asked:
            warn(
                f"{len(run.failures):,} of the {run.asked:,} refits of {name!r} failed in {model!r}, and the "
                "last advice stood. So this is in part the test of a constant catch. Try fewer free "
                f"parameters, or priors=True. The first failure: {run.failures[0]}"
            )
    return dataclasses.replace(result, runs=runs)
