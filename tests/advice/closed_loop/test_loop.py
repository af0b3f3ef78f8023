"""The loop itself: against `project`, blind to the truth, and the same on any executor."""

import concurrent.futures
import contextlib
import functools
import multiprocessing
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from stocks import hake_model

import stocklab as sl
from stocklab.advice.closed_loop import evaluation
from stocklab.advice.closed_loop.procedures import IndexRule, Refit

PLAN = {"first_year": 1989, "years": 12, "seed": 3}


@functools.cache
def posterior():
    return sl.sir(hake_model(sigma_process=0.1), 2000, seed=1, check=False).resample(300, 1)


def test_with_perfect_information_the_loop_is_a_projection():
    fit = sl.mle(hake_model(sigma_process=0.1), starts=1)
    many, exact = sl.advice.needs.ready(fit, "")[0].take(np.zeros(50, int)), sl.OperatingModel(fit, sd=0)

    def same(world, procedure, policy):
        ours = sl.mse(world, procedure, replicates=50, **PLAN).future()
        theirs = sl.project(many, policy, **PLAN)
        assert ours.sd("biomass") > 0
        return all(np.allclose(ours[name], theirs[name], rtol=1e-12) for name in theirs)

    rule = IndexRule(0.15 / fit["q"], average=1, lag=0)
    assert same(exact, rule, sl.HarvestRate(0.15))
    assert same(fit, sl.Quota([2e5, 3e5]), sl.Quota([2e5, 3e5]))
    assert not same(fit, rule, sl.HarvestRate(0.15))
    assert not same(exact, IndexRule(0.15 / fit["q"], average=1), sl.HarvestRate(0.15))


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_a_refit_to_perfect_data_is_the_policy_on_the_truth(lag):
    data = hake_model(sigma=1e-9).simulate(1, r=0.4, K=2.7e6, q=1e-6)
    fit, policy = sl.mle(model := hake_model().replace(data=data)), sl.HockeyStick(0.3, trigger=0.5)
    ours = sl.mse(sl.OperatingModel(fit, sd=0), Refit(model, policy, lag=lag), replicates=2, **PLAN).future()
    assert np.allclose(ours["catch_path"], sl.project(fit, policy, **PLAN)["catch_path"], rtol=1e-4)


def trend(index, last_advice):
    return last_advice * np.sqrt(index[-1] / index[-2])


@pytest.mark.parametrize(
    "procedure",
    [
        sl.procedures.Function(trend, lag=2),
        IndexRule(4e5, trigger=0.6, most_cut=0.2, most_rise=0.1),
        Refit(hake_model(), sl.HockeyStick(0.15), lag=2),
    ],
    ids=str,
)
def test_no_procedure_sees_the_truth(procedure):
    """Every advice can be had again from the table of data alone, cut off at the lag."""
    world = sl.OperatingModel(posterior(), implementation_error=0.1)
    result = sl.mse(world, procedure, replicates=5, **PLAN)
    assert np.ptp(result.future()["biomass_path"][:, 0]) > 1e5
    data = result.data(replicate=4)
    assert np.ptp([result.data(replicate=k).loc[1989, "advice"] for k in range(5)]) == 0
    for year in (1992, 2000):
        known = data.loc[: year - 1].copy()
        known.loc[year - procedure.lag + 1 :, ["catch", "index"]] = np.nan
        assert procedure.advise(known, year) == pytest.approx(data.loc[year, "advice"], rel=1e-4)
    known.loc[year - procedure.lag, "index"] *= 0.3
    assert procedure.advise(known, year) != pytest.approx(data.loc[year, "advice"], rel=1e-3)


def test_a_function_is_given_only_copies_of_the_data():
    given = []

    def spy(**everything):
        given.append({name: np.copy(x) for name, x in everything.items()})
        everything["index"][:] = everything["catch"][:] = everything["advice"][:] = 0
        return 2e5

    result = sl.mse(posterior(), sl.procedures.Function(spy, lag=2), replicates=2, **PLAN)
    assert given[-1].keys() == {"index", "catch", "advice", "last_advice", "year", "data"}
    assert np.array_equal(given[-1]["index"], result.data(replicate=1).loc[:1998, "index"], equal_nan=True)
    assert result.data().loc[1988].to_dict() == {"catch": 212000, "advice": 212000, "index": 0.63}
    for cheat in (lambda biomass: 0.1 * biomass, lambda K: K / 20, lambda stock: 0):
        with pytest.raises(TypeError, match="never the stock itself"):
            sl.mse(posterior(), cheat, **PLAN)
    with pytest.raises(TypeError, match="acts on the true stock"):
        sl.mse(posterior(), sl.HarvestRate(0.1), **PLAN)


def test_procedures_meet_the_same_luck_even_if_one_collapses_the_stock():
    world = sl.OperatingModel(posterior(), implementation_error=0.2, autocorrelation=0.5)
    result = sl.mse(world, {"a": IndexRule(2e5, lag=3), "b": sl.Quota(3.6e5)}, replicates=60, **PLAN)
    alive = result.future("b")["biomass"] > 0
    assert 0 < alive.sum() < 50

    def errors(name, k):
        data, B = result.data(name, replicate=k).loc[1989:], result.future(name)["biomass_path"][k, :-1]
        return data["index"] / B, data["catch"] / data["advice"]

    first, last = np.flatnonzero(alive)[[0, -1]]
    assert np.allclose(errors("a", last), errors("b", last))
    assert not np.allclose(errors("a", first)[1], errors("b", last)[1])


def on(executor, seed=3):
    worlds = {"base": posterior(), "creep": sl.OperatingModel(posterior(), creep=0.02)}
    procedures = [IndexRule(3e5), Refit(hake_model(), lambda biomass: biomass / 10, every=3), sl.Quota(2e5)]
    return sl.mse(worlds, procedures, replicates=70, executor=executor, **PLAN | {"seed": seed})


def assert_same_as_alone(executor):
    ours, alone = on(executor), on(None)
    assert ours.summary(each=True).equals(alone.summary(each=True))
    for key, run in alone.runs.items():
        assert np.array_equal(run.future["biomass_path"], ours.runs[key].future["biomass_path"])


class Pickling(concurrent.futures.ThreadPoolExecutor):
    """Sends its jobs as a pool of processes does, without the cost of starting any."""

    def submit(self, *job):
        return super().submit(*pickle.loads(pickle.dumps(job)))


def test_threads_give_the_same_result():
    for executor in (concurrent.futures.ThreadPoolExecutor, Pickling):
        with executor(3) as threads:
            assert_same_as_alone(threads)
    assert not on(None, seed=4).summary().equals(on(None).summary())


@pytest.mark.skipif(not os.environ.get("STOCKLAB_LONG_TESTS"), reason="needs STOCKLAB_LONG_TESTS")
def test_processes_give_the_same_result():
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert_same_as_alone(processes)


def test_a_dask_cluster_gives_the_same_result():
    from distributed import Client, LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        assert_same_as_alone(client.get_executor())
        model = sl.Model(
            lambda K: 0.0,
            K=sl.Uniform(90, 110),
            derived=lambda K: {"b_next": K / 2},
            project=lambda biomass, catch, rng: (biomass - catch) * rng.lognormal(0.1, 0.1),
        )
        own = (
            sl.OperatingModel(sl.grid(model, points=9), sd=0.1),
            sl.procedures.Function(lambda index: 5 * index[-1], lag=0),
        )
        there = sl.mse(*own, replicates=60, executor=client.get_executor(), **PLAN)
    assert there.summary().equals(sl.mse(*own, replicates=60, **PLAN).summary())


def test_an_interrupt_cancels_the_blocks_not_yet_begun():
    calls = []

    def interrupted(year):
        calls.append(year)
        if len(calls) == 700:
            raise KeyboardInterrupt
        return 2e5

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            sl.mse(posterior(), interrupted, replicates=10_000, executor=pool, **PLAN)
        assert pool.submit(int, "7").result() == 7
    assert len(calls) < 10_000 * 12 / 2


@pytest.mark.parametrize("threads", [0, 2])
def test_progress_counts_every_simulated_year(monkeypatch, threads):
    totals, steps = [], []

    def bar(total, *_):
        totals.append(total)
        return contextlib.nullcontext(steps.append)

    monkeypatch.setattr(evaluation, "progress_bar", bar)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        sl.mse(
            posterior(),
            [IndexRule(1e5), IndexRule(2e5)],
            replicates=70,
            executor=pool if threads else None,
            **PLAN,
        )
    assert totals == [sum(steps)] == [2 * 70 * 12] and len(steps) >= 4


def test_scores_and_their_errors():
    worlds = {
        "base": posterior(),
        "over": sl.OperatingModel(posterior(), implementation_bias=1.3),
        "off": posterior(),
    }
    weights = {"off": 0, "over": 1, "base": 3}
    result = sl.mse(worlds, [sl.Quota(2.7e5), IndexRule(4.5e5)], weights=weights, limit=0.3, **PLAN)
    base, over = (result.future("Quota 270,000", name) for name in ("base", "over"))
    row = result.summary().loc["Quota 270,000"]
    below = 0.75 * (base["depletion_path"][:, 1:] < 0.3) + 0.25 * (over["depletion_path"][:, 1:] < 0.3)
    assert row["risk"] == pytest.approx(below.mean(axis=0).max())
    assert row["catch"] == pytest.approx(0.75 * base.mean("mean_catch") + 0.25 * over.mean("mean_catch"))
    for when in ("worst", "any", "last"):
        alone = result.judged(risk_when=when).summary(each=True).loc[("Quota 270,000", "over")]
        assert alone["risk"] == pytest.approx(p := over.risk(0.3, when, of="depletion"))
        assert alone["risk se"] == pytest.approx(np.sqrt(p * (1 - p) / 199))
    C = result.future("Index rule 450,000", "base")["catch_path"]
    late = result.judged(since=1995).summary(each=True).loc[("Index rule 450,000", "base")]
    assert late["variability"] == pytest.approx(
        np.mean(np.abs(np.diff(C[:, 5:])).sum(1) / (C[:, 6:] + C[:, 5:-1]).sum(1) * 2)
    )
    assert "<th>over</th>" in result.summary(each=True)[["risk"]]._repr_html_()
    gap = result.summary(against="Quota 270,000").iloc[1]
    assert gap["catch"] == pytest.approx(np.diff(result.summary()["catch"])[0])
    assert gap["depletion se"] < np.hypot(*result.summary()["depletion se"]) / 1.5


def test_monte_carlo_errors_match_the_scatter_between_seeds():
    worlds = {"a": posterior(), "b": sl.OperatingModel(posterior(), creep=0.02)}
    plan = PLAN | {"years": 5, "limit": 0.45, "risk_when": "last", "replicates": 50}
    rows = pd.concat(sl.mse(worlds, IndexRule(4.5e5), **plan | {"seed": s}).summary() for s in range(60))
    for name in ("risk", "catch", "variability", "depletion"):
        ratio = rows[name].std() / rows[f"{name} se"].mean()
        assert 0.77 < ratio < 1.25, name  # errors that took the two models as independent would give 1.4


def test_rival_models_bring_their_probabilities():
    rivals = sl.compare({shape: sl.grid(hake_model(shape=shape), points=60) for shape in ("fox", "schaefer")})
    assert np.allclose(sl.mse(rivals, sl.Quota(0), replicates=2, **PLAN).weights, rivals.probabilities)
    post = rivals.posteriors["fox"]  # a grid's draws have unequal weights
    start = sl.mse(post, sl.Quota(0), replicates=1000, **PLAN | {"years": 1}).future().start["biomass"]
    assert (
        abs(start.mean() - post.mean("b_next"))
        < 0.13 * post.sd("b_next")
        < abs(start.mean() - post["b_next"].mean())
    )


def test_tuning_finds_the_edge_from_either_side():
    plan = PLAN | {"risk": 0.1, "limit": 0.3, "replicates": 100, "steps": 6}
    up = sl.procedures.tune(posterior(), IndexRule, (1e5, 9e5), **plan)
    down = sl.procedures.tune(posterior(), lambda x: IndexRule(1e6 - x), (1e5, 9e5), **plan)
    assert up.value == 1e6 - down.value == up.procedure.rate
    assert up.trials.loc[up.value, "risk"] <= 0.1 < up.trials.loc[up.value + 8e5 / 64, "risk"]
    assert up.check.summary()["catch"].iloc[0] != up.trials.loc[up.value, "catch"] and "fresh" in repr(up)
    with pytest.raises(ValueError, match="neither meets 0.1"):
        sl.procedures.tune(posterior(), IndexRule, (8e5, 9e5), **plan)
    with pytest.warns(sl.ConvergenceWarning, match="replicates=100"):
        sl.procedures.tune(posterior(), IndexRule, (1e5, 9e5), **plan | {"replicates": 30, "steps": 1})


def test_the_plots_draw_the_result():
    result = sl.mse(posterior(), {"$a$": IndexRule(5e5), "b": sl.Quota(3e5)}, replicates=30, **PLAN)
    ax = sl.plots.trade_off(result, acceptable=0.05)
    assert np.allclose([c[0].get_xydata()[0] for c in ax.containers], result.summary()[["catch", "risk"]])
    ax = sl.plots.worms(result, "catch", procedure="$a$", count=2)
    rows = result.future("$a$")["change"].argsort()[[7, 22]]
    assert np.array_equal([x.get_ydata() for x in ax.lines[1:]], result.future("$a$")["catch_path"][rows])
    with pytest.raises(ValueError, match="Say which procedure"):
        sl.plots.worms(result)
    sl.plots.trends.plt.close("all")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"first_year": 1991}, "needs 2 interim catches"),
        ({"limit": 5e5}, "risk_of='biomass'"),
        ({"since": 1950}, "since must be between"),
        ({"weights": {"other": 1}}, "a number for each"),
        ({"risk_when": "ever"}, "no risk_when called"),
    ],
)
def test_a_wrong_plan_is_refused_before_any_work(changes, words):
    with pytest.raises(ValueError, match=words):
        sl.mse(posterior(), lambda: 1 / 0, **PLAN | changes)
