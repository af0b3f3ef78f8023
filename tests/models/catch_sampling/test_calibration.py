"""Truths drawn from the priors rank uniformly in their posteriors, with every feature switched on."""

import numpy as np
import pandas as pd
import pytest
from calibration import rank, repeats, uniformity
from ports import REGIONS, coast, landings, quick
from scipy import stats

import stocklab as sl
from stocklab.models.catch_sampling.layout import Layout
from stocklab.models.catch_sampling.prediction import expected_catch
from stocklab.models.catch_sampling.simulation import draw_effects

AGES = [1, 2, 3]


def design():
    """Twelve hauls in eight of 32 cells and three of four regions. Two hauls have lengths alone."""
    cells = landings(year=[2001, 2002], season=[1, 2], gear=["net", "trawl"], region=REGIONS)
    hauls = cells.iloc[[0, 0, 5, 5, 10, 12, 17, 17, 22, 24, 29, 29]].drop(columns="landed_t")
    hauls = hauls.assign(haul=range(12), haul_size=np.geomspace(50, 5000, 12)[np.arange(12) * 5 % 12])
    kinds = pd.DataFrame(
        [
            *[(2, 40, 0.6, "a", 1, False)] * 4,  # everything recorded
            (2, 40, None, None, 2, False),  # an age, but no stock
            (None, 40, 0.6, None, 1, False),
            (2, 35, None, "a", 1, True),
            (2, 50, 1.2, "a", 1, True),
            (None, 40, None, None, 20, False),
        ],
        columns=["age", "length_cm", "weight_kg", "stock", "count", "stratified"],
    )
    fish = pd.concat([(kinds.tail(1) if haul in (1, 7) else kinds).assign(haul=haul) for haul in range(12)])
    priors = {
        **{"age_sd_constant": 0.7, "age_sd_fixed": sl.Uniform(0.2, 0.5)},
        **{f"age_sd_{term}": sl.Gamma(shape=4, rate=1).on("precision") for term in ("haul", "cell")},
        **{"age_sd_region": sl.Normal(0, 0.4, low=0), "age_phi": sl.Beta(2, 2)},
        **{"length_constant": sl.Normal(3.3, 0.1), "length_slope": sl.Normal(0.55, 0.08)},
        **{"weight_constant": sl.Normal(-11.5, 0.1), "weight_slope": sl.Normal(3, 0.03)},
        "certain_share": sl.Beta(4, 2),
    }
    for part in ("length", "weight"):
        priors |= {f"{part}_sd_{term}": sl.Normal(0, 0.04, low=0) for term in ("haul", "cell")}
        priors |= {f"{part}_sd_fixed": 0.03, f"{part}_sd_region": sl.Uniform(0, 0.04)}
        priors[f"{part}_sd_fish"] = sl.LogNormal(median=0.08, log_sd=0.3)
    return sl.CatchSampling(
        *(fish, hauls, cells, coast()),
        ages=AGES,
        terms=["year", "season", "gear", "haul_size", "region", "cell"],
        growth="nonlinear",
        interval=5,
        age_error=sl.compositions.ageing_error(AGES, sd=0.4),
        stocks={"a": (0.95, 0.7), "b": (0.9, 0.75)},
        **priors,
    )


def ranks(model, n, seed, sweeps=450):
    """Return the ranks of the parameters, of some effects and of the catch at age, by name.

    The SDs forget slowly, and too short a chain would push their ranks towards the ends.
    """
    rng, structure, rows = np.random.default_rng(seed), model._structure, []
    cells = structure.cell_of(model.data.landings)
    for _ in range(n):
        theta = model.theta_at({name: prior.sample(1, rng)[0] for name, prior in model.priors.items()})
        truth = draw_effects(structure, model.theta_elements, theta, cells, rng)
        post = quick(model.replace(data=model._sampled_from(truth, rng)), sweeps, sweeps // 3, rng)
        true = dict(zip(model.parameters, theta, strict=True))
        row = {name: rank(post, name, true[name]) for name in model.priors}
        catch = expected_catch(truth, model.data.landings)[0]
        arrays = {name: truth.draws[name] for name in ("age_constant", "age_gear", "age_haul_size")}
        arrays |= {name: truth.draws[name] for name in ("age_region", "length_region", "weight_season")}
        for name, x in (arrays | {"mean_weight": catch["mean_weight"]}).items():
            row[name] = np.mean(post[name].reshape(len(post), -1)[:, -1] < x.ravel()[-1])
        below = np.mean(post["catch_at_age"] < catch["catch_at_age"], axis=0).ravel()
        rows.append(row | {f"catch {i}": x for i, x in enumerate(below)})
    return pd.DataFrame(rows)


def assert_calibrated(found):
    inside = found.filter(like="catch").apply(lambda x: x.between(0.05, 0.95)).mean(axis=1)
    print(
        f"{found.shape}: p = {uniformity(found):.3f}, coverage {inside.mean():.3f} ({stats.sem(inside):.3f})"
    )
    assert uniformity(found) > 0.01
    assert inside.mean() == pytest.approx(0.9, abs=0.015 + 3 * stats.sem(inside))


def test_every_feature_together():
    assert_calibrated(ranks(design(), repeats(60, 400), seed=1))


def test_one_stock_with_log_linear_growth():
    changes = {"stocks": None, "age_error": None, "growth": "log_linear"}
    full = design()
    kept = {name: x for name, x in full.given_keywords.items() if name != "certain_share"}
    assert_calibrated(ranks(sl.CatchSampling(*full.data, **kept | changes), repeats(20, 300), seed=2))


def test_a_sampler_that_ignores_the_length_intervals_fails(monkeypatch):
    samples = Layout.samples

    def broken(self, aged_hauls_only):
        data = samples(self, aged_hauls_only)
        return data._replace(fish_high=data.fish_low)

    monkeypatch.setattr(Layout, "samples", broken)
    assert uniformity(ranks(design(), 20, seed=1, sweeps=240)) < 0.001
