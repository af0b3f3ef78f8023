"""The age-structured model on 60 years and 25 ages, beside NumPyro if STOCKLAB_PEER_PYTHON is set.

Times are CPU seconds, with our kernels already compiled.
"""

import dataclasses
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import finish, megabytes, report

import stocklab as sl
from stocklab.course.stocks.perch import simulated_perch
from stocklab.inference.optimisers.ascent import gradients
from stocklab.inference.samplers.chains import Chain
from stocklab.inference.samplers.diagnostics import chain_statistics

perch = simulated_perch(years=60, oldest=27)
model = perch.model()


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return job(), time.process_time() - start


def fits() -> None:
    fixed = model.replace(sigma_r=0.6)
    target = fixed.target(False)
    points = np.tile(target.start[target.free], (1000, 1))  # type: ignore[index]
    jobs = (lambda: target.block(points), lambda: gradients(target, points))
    plain, with_gradient = (min(timed(job)[1] for _ in range(5)) for job in jobs)
    report("A likelihood, microseconds", 1e3 * plain)
    report("A gradient, in likelihoods", with_gradient / plain, at_most=5)
    sl.mle(fixed, starts=1, check=False)
    loose = fixed.replace(data=[sl.parts.Catch(perch.catch, cv=0.05), *list(model.data.values())[1:]])
    for one in (fixed, loose):
        fit, seconds = timed(lambda one=one: sl.mle(one.replace(), check=False))  # type: ignore[misc]
        report(f"Penalised fit of {len(one.priors)} parameters from five starts, s", seconds, at_most=2)
    report("  and a profile of its M, s", timed(lambda: sl.profile(fit, "M"))[1])
    report("  and a profile of its current spawning biomass, s", timed(lambda: sl.profile(fit, "b_final"))[1])


def sample() -> tuple[sl.Posterior, float, float]:
    """Return a posterior, the time for all of it, and the time that its chains spent after warm-up."""
    sl.mcmc(model, 20, 1, warmup=20, check=False)
    own_sampler, after = model.own_sampler, []

    def clocked(method: str | None) -> Any:
        inner: Any = own_sampler(method)

        def chain(*arguments: Any) -> Chain:
            running, began = inner.chain(*arguments), time.thread_time()
            while True:
                try:
                    yield (done := next(running))
                except StopIteration as end:
                    after.append(time.thread_time() - began)
                    return end.value
                began = time.thread_time() if done <= 0.5 else began  # warm-up is the first half

        return dataclasses.replace(inner, chain=chain)

    model.own_sampler = clocked  # type: ignore[method-assign]
    post, seconds = timed(lambda: sl.mcmc(model, seed=1, check=False))
    return post, seconds, sum(after)


def peer(python: str, post: sl.Posterior, acceptance: float, length: int) -> dict[str, Any]:
    first, steepness = perch.catch.index[0], model.priors["steepness"]
    arrays = {name: getattr(perch, name) for name in ("weight", "maturity", "catch", "ageing_error")}
    for fleet, table in (("fishery", perch.fishery_ages), ("survey", perch.survey_ages)):
        arrays |= {f"{fleet}_ages": table, f"{fleet}_years": table.index - first}
    arrays |= {"ages": model.ages, "log_index": np.log(perch.survey), "beta": [steepness._a, steepness._b]}
    arrays["power"] = np.minimum(post.sd("deviation") / post.mean("sigma_r"), 1) ** 2
    with tempfile.TemporaryDirectory() as folder:
        data, draws = Path(folder, "data.npz"), Path(folder, "draws.npz")
        np.savez(data, **arrays)
        script = Path(__file__).parent / "peers/numpyro_age_structured.py"
        subprocess.run([python, script, data, draws, str(acceptance), str(length)], check=True)
        return dict(np.load(draws))


fits()
post, seconds, sampling = sample()
ess = chain_statistics({"b_final": post["b_final"]}, 4)["ess_bulk"].item()
report("MCMC with the defaults: ESS of current spawning biomass", ess, at_least=400)
report("  its time, with the mode, warm-up and derived quantities, s", seconds, at_most=30)
report("  gradients a draw", post.diagnostics["by_chain"]["gradients_per_draw"].mean())
program = (
    "from stocklab.course.stocks.perch import *\nsl.mcmc(simulated_perch(years=60, oldest=27).model(), "
    "seed=1)"
)
report("  peak memory, MB", megabytes(program)[0], at_most=1000)

if python := os.environ.get("STOCKLAB_PEER_PYTHON"):
    found = peer(python, post, 0.8, 1000)
    draws = dict(zip(found["names"].tolist(), found["draws"], strict=True))
    ours, theirs = chain_statistics({name: post[name] for name in draws}, 4), chain_statistics(draws, 4)
    rate, peer_rate = ours["ess_bulk"].min() / sampling, theirs["ess_bulk"].min() / found["seconds"][2]
    report("Smallest ESS a second of sampling: stocklab", rate)
    report("  NumPyro", peer_rate)
    report("  NumPyro's gradients a draw", found["gradients"].mean())
    report("  NumPyro's divergences", found["diverged"].sum())
    report("  ratio", rate / peer_rate, at_least=3)
    whole = ours["ess_bulk"].min() / seconds / (theirs["ess_bulk"].min() / found["seconds"].sum())
    report("  ratio over the whole run, with NumPyro's compilation", whole, at_least=3)

    # At its fastest NumPyro diverges, and so misses the tails. Agreement is judged with shorter steps,
    # and with longer chains on both sides, because the SD of a skewed quantity settles slowly.
    found, post = peer(python, post, 0.99, 4000), sl.mcmc(model, 4000, seed=1, check=False)
    draws = dict(zip(found["names"].tolist(), found["draws"], strict=True))
    ours, theirs = chain_statistics({name: post[name] for name in draws}, 4), chain_statistics(draws, 4)
    report("NumPyro's divergences with short steps", found["diverged"].sum())
    gaps = np.array([post.mean(name) - x.mean() for name, x in draws.items()]) / np.hypot(
        ours.mcse, theirs.mcse
    )
    report("Largest gap between the two posterior means, in Monte Carlo errors", gaps.abs().max(), at_most=4)
    spread = max(abs(post.sd(name) / x.std() - 1) for name, x in draws.items())
    report("Largest gap between the two posterior SDs, %", 100 * spread, at_most=10)
    print({name: (round(post.sd(name), 4), round(float(x.std()), 4)) for name, x in draws.items()})
finish()
