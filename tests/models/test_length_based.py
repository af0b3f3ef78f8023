"""Growth and the length-based SPR, against mathematics, an independent simulator and the package LBSPR."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from calibration import repeats
from scipy import optimize, special, stats
from stocks import validation

import stocklab as sl
from stocklab.course.stocks.lagoon import Lagoon

pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning", "error::stocklab.ConvergenceWarning")

BIOLOGY = {"linf": 60, "mk": 1.5, "l50": 34, "l95": 40}
EXAMPLE = {"linf": 100, "mk": 1.5, "l50": 66, "l95": 70}
FISH = Lagoon().sample(1000, seed=1)


def spr_of(data, **changes):
    return sl.mle(sl.LengthBased(data, **BIOLOGY | changes))["spr"]


def test_knife_edges_give_the_ratio_of_incomplete_beta_functions():
    """With one growth type, x = L / linf is held by a number of fish proportional to (1 - x)^(Z/K - 1)."""
    mk, zk, gear, mature = 1.5, 3.0, 0.4, 0.6
    eggs = [special.beta(4, z) * special.betaincc(4, z, mature) for z in (mk, zk)]
    exact = (1 - gear) ** (mk - zk) * eggs[1] / eggs[0]
    counts = pd.Series(10, np.arange(0.75, 60, 1.5))
    edges = {"l50": 36, "l95": 36.001, "sl50": 24, "sl95": 24.001, "cv_linf": 1e-6}
    model = sl.LengthBased(counts, linf=60, mk=mk, fm=1, lbspr=False, **edges)
    assert model.evaluate()["spr"] == pytest.approx(exact, abs=5e-4)
    assert model.evaluate(fm=0)["spr"] == pytest.approx(1)
    assert model.replace(lbspr=True).evaluate()["spr"] > exact + 0.005


@pytest.mark.parametrize(
    "stock", [Lagoon(), Lagoon(M=0.125, F=0.125), Lagoon(M=0.75, F=0.4), Lagoon(F=1.2), Lagoon(limit=35)]
)
def test_it_finds_the_spr_of_a_stock_simulated_by_age(stock):
    fish, mk = stock.sample(20_000, seed=2), stock.M / stock.k
    assert spr_of(fish, mk=mk, n_eff=500) == pytest.approx(stock.spr, abs=0.025)
    wrong = sl.LengthBased(fish, **BIOLOGY | {"mk": mk, "linf": 57})
    assert sl.mle(wrong, check=False)["spr"] > 1.2 * stock.spr


def test_size_limits_match_the_simulator():
    stock, model = Lagoon(), sl.LengthBased(FISH, **BIOLOGY, sl50=26, sl95=32, fm=sl.Uniform(0.999, 1))
    fit = sl.mle(model, check=False)
    table = model.size_limits(fit, [40, 33])
    assert table.loc[0].tolist() == pytest.approx([fit["spr"], 1, 1])
    weight = (fish := stock.sample(20_000, seed=3)["length"]) ** 3
    for limit in (33, 40):
        then = dataclasses.replace(stock, limit=limit)
        gain = then.yield_per_recruit / stock.yield_per_recruit
        expected = [then.spr, weight[fish >= limit].sum() / weight.sum(), gain]
        assert table.loc[limit].tolist() == pytest.approx(expected, abs=0.025)
    useless = model.size_limits(fit, 40, release_mortality=1).loc[40]
    assert useless.tolist() == pytest.approx([fit["spr"], *[table.loc[40, "at first"]] * 2])
    with pytest.raises(ValueError, match="Each limit"):
        model.size_limits(fit, 400)


def test_priors_carry_their_uncertainty_into_the_answer():
    known = sl.LengthBased(FISH.round(), **BIOLOGY)
    narrow = sl.mcmc(known, 400, 2, warmup=300, seed=1, check=False)
    assert narrow.interval("spr") == pytest.approx(sl.profile(known, "spr").interval(), abs=0.012)
    unsure = known.replace(linf=sl.Normal(60, 3), mk=sl.LogNormal(median=1.5, log_sd=0.2))
    wide = sl.mcmc(unsure, 400, 2, warmup=300, seed=1, check=False)
    assert wide.sd("spr") > 3 * narrow.sd("spr") and wide.correlation("linf", "spr") < 0
    assert "taken as known" in repr(known) and "taken as known" not in repr(unsure)
    assert (known.expected(narrow) - known.expected(sl.mle(known))).abs().max() < 1
    risk = unsure.size_limits(wide, [30, 40])["risk"]
    assert risk[0] == pytest.approx(wide.probability(wide["spr"] < 0.4)) and risk.is_monotonic_decreasing
    with pytest.warns(sl.ConvergenceWarning, match="ignores the prior on linf"):
        sl.mle(known.replace(linf=sl.Normal(60, 3)), starts=1)


def test_intervals_cover_the_truth_if_linf_is_right():
    stock, n = Lagoon(), repeats(15, 300)
    covered = dict.fromkeys([60, 54], 0)
    for seed in range(n):
        for linf in covered:
            model = sl.LengthBased(stock.sample(500, seed), **BIOLOGY | {"linf": linf})
            low, high = sl.mle(model, starts=1, check=False).interval("spr")
            covered[linf] += low < stock.spr < high
    print(covered)
    assert covered[60] >= stats.binom.ppf(0.001, n, 0.95) and covered[54] < 0.2 * n


def test_several_years_are_each_year_alone_and_n_eff_goes_by_label():
    years = {2021: FISH, 2019: Lagoon(F=0.15).sample(600, seed=4)}
    table = pd.concat(fish.assign(year=year) for year, fish in years.items())
    model = sl.LengthBased(table.round(), **BIOLOGY, n_eff=pd.Series({2021: 250, 2019: 600}))
    fit, alone = sl.mle(model), {y: sl.mle(sl.LengthBased(x.round(), **BIOLOGY)) for y, x in years.items()}
    assert fit["spr"].to_dict() == pytest.approx({y: x["spr"] for y, x in alone.items()}, abs=1e-4)
    assert fit.se("spr").tolist() == pytest.approx([alone[2019].se("spr"), 2 * alone[2021].se("spr")], 0.01)
    assert "spr[2019]" in fit.summary().index
    assert model.size_limits(fit, []).loc[0, "spr"] == pytest.approx(fit["spr[2021]"])
    assert fit.simulate(1).sum().tolist() == pytest.approx(model.expected(fit).sum().tolist())
    with pytest.raises(TypeError, match="n_eff in 2019"):
        model.replace(n_eff={2021: 100})
    with pytest.raises(TypeError, match="no retrospective"):
        sl.retrospective(model)


def test_simulated_counts_scatter_about_the_expected_ones():
    fit = sl.mle(model := sl.LengthBased(FISH, **BIOLOGY))
    mean = pd.concat([fit.simulate(seed) for seed in range(100)], axis=1).mean(axis=1)
    z = (mean - model.expected(fit)) / np.sqrt(model.expected(fit).clip(1) / 100)
    assert 1 < z.abs().max() < 4


@pytest.mark.parametrize(
    ("fish", "changes", "message"),
    [
        (Lagoon().sample(3000, 1, {4: 4}), {}, "strong year class"),
        (pd.concat([FISH[:150]] * 8), {}, r"give n_eff=1\d\d "),
        (Lagoon(F=2.4, sl50=34, sl95=40).sample(1000, 1), {}, "Few fisheries are so intense"),
        (FISH["length"] // 4 * 4 + 2, {}, "lbspr=False"),
    ],
)
def test_a_doubtful_fit_warns(fish, changes, message):
    with pytest.warns(sl.DataWarning, match=message):
        spr_of(fish, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"l50": 340, "l95": 400}, "l50 is 340"),
        ({"l50": 3.4, "l95": 4}, "l50 is 3.4"),
        ({"l95": 30}, "l95 must be above l50"),
        ({"sl50": 30, "sl95": 25}, "sl95 must be above sl50"),
        ({"sl50": 260}, "in the unit of linf"),
        ({"mk": -1}, "mk must be above 0"),
        ({"cv_linf": 10}, "cv_linf must be"),
        ({"linf": None}, "Give linf a number or a prior"),
    ],
)
def test_impossible_settings_are_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.LengthBased(FISH, **BIOLOGY | changes)


def test_the_figures_of_the_package_lbspr():
    table = sl.read_table(validation("lbspr/lengths.csv"))[["length", "2010", "2011", "2012"]]
    with pytest.warns(sl.DataWarning, match="stray from the fit"):  # every count is a multiple of 6
        fit = sl.mle(model := sl.LengthBased(table, **EXAMPLE, lbspr=True))
    assert fit["spr"].tolist() == pytest.approx([0.4372, 0.4391, 0.4322], abs=0.005)
    assert fit["fm"].tolist() == pytest.approx([0.56, 0.55, 0.56], abs=0.01)
    assert [*fit["sl50"], *fit["sl95"]] == pytest.approx([49.1, 48.92, 48.47, 62.9, 64.58, 61.44], abs=0.05)
    assert model.evaluate(sl50=50, sl95=65, fm=1)["spr[2010]"] == pytest.approx(0.27, abs=0.005)
    first = sl.LengthBased(table.set_index("length")["2010"], **EXAMPLE, n_eff=200)
    with pytest.warns(sl.DataWarning, match="raises the SPR by 0.04"):
        assert sl.mle(first)["spr"] == pytest.approx(0.4372, abs=0.005)
    assert sl.mle(first.replace(lbspr=False))["spr"] < 0.41


def test_wide_classes_bias_lbsprs_convention_and_not_the_centred_one():
    stock = Lagoon()
    coarse = stock.sample(20_000, seed=5)["length"] // 3 * 3 + 1.5
    assert spr_of(coarse, n_eff=500, lbspr=False) == pytest.approx(stock.spr, abs=0.015)
    assert spr_of(coarse, n_eff=500, lbspr=True) > stock.spr + 0.03


def test_raised_numbers_of_plaice_are_not_taken_for_a_sample():
    table = sl.read_table(validation("plaice_7e/lengths.csv")).query("year == 2021")
    with pytest.warns(sl.DataWarning, match="n_eff="):
        fit = sl.mle(sl.LengthBased(table, linf=585, mk=1.5, l50=280, l95=350))
    assert fit.se("spr") > 0.01 and fit["fm"] > 1  # ICES's mean length also puts F above M


def test_growth_matches_scipy_and_the_simulated_curve():
    fish = Lagoon(F=0.01, sl50=5, sl95=8).sample(1500, seed=1)
    fit = sl.mle(sl.VonBertalanffy(fish))

    def nll(x):
        mean = x[0] * -np.expm1(-x[1] * (fish["age"].to_numpy() - x[2]))
        return -stats.norm.logpdf(fish["length"].to_numpy(), mean, x[3] * mean).sum()

    peer = optimize.minimize(nll, [55, 0.3, -0.1, 0.12], method="Nelder-Mead")
    assert fit.nll == pytest.approx(peer.fun, abs=1e-3)
    for name, truth in {"linf": 60, "k": 0.25, "t0": 0, "cv": 0.1}.items():
        assert abs(fit[name] - truth) < 3 * fit.se(name)
    assert abs(fit["linf"] - 55) > 3 * fit.se("linf")
    again = sl.mle(fit.model.replace(data=fit.simulate(1) * [12, 10]))  # months and millimetres
    assert [again["linf"], again["k"]] == pytest.approx([600, 0.25 / 12], rel=0.06)


def test_growth_warns_of_a_slip_a_selective_gear_and_an_extrapolation():
    fish = Lagoon(F=0.01, sl50=5, sl95=8).sample(400, seed=1)
    slip = fish.assign(length=fish["length"].where(fish.index != 7, fish["length"] / 10))
    selected = Lagoon(F=0.2, sl50=34, sl95=37).sample(400, seed=1)
    for data, message in [(slip, "Row 7 "), (selected, "missed small"), (fish.query("age < 4"), "extrapol")]:
        with warnings.catch_warnings(record=True, action="always") as found:
            sl.mle(sl.VonBertalanffy(data), starts=1)
        assert any(message in str(x.message) for x in found)
    for data, message in [
        (fish[:5], "5 fish"),
        (fish.assign(age=3), "1 different"),
        (fish[["age"]], "None of"),
    ]:
        with pytest.raises(sl.DataError, match=message):
            sl.VonBertalanffy(data)


def test_saithe_are_too_young_to_show_linf():
    with pytest.warns(sl.DataWarning, match="2 of 1,788 rows have no age"):
        model = sl.VonBertalanffy(sl.read_table(validation("saithe_eca/fish.csv")))
    with pytest.warns(sl.DataWarning, match="extrapolation"):
        fit = sl.mle(model)
    means = model.data.query("4 <= age <= 12").groupby("age")["length"].mean()
    curve = fit["linf"] * -np.expm1(-fit["k"] * (means.index - fit["t0"]))
    assert curve.tolist() == pytest.approx(means.tolist(), rel=0.04)
