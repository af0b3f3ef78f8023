"""The one-file report: its numbers, its checks, its warnings, and that users' text stays text."""

import base64
import functools
import html
import re
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from calibration import repeats
from matplotlib.figure import Figure
from stocks import hake_model

import stocklab as sl
from stocklab.advice.forecast import plan_of
from stocklab.course.publishing import pairs
from stocklab.course.stocks.simulated_cohorts import simulated_stock
from stocklab.reporting.outlook import percent

WHEN = {"first_year": 1989, "years": 5}
QUOTAS = [sl.Quota(250e3), sl.Quota(350e3)]
NASTY = '<script>alert(1)</script>"><b x={{7*7}}> $\\nosuch$ & 鱈'
pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    """A report's tags, the rows of its tables, and the words in its figures."""

    def __init__(self, path):
        super().__init__()
        self.source, self.tags = path.read_text("utf-8"), []
        self.feed(self.source)
        cells = (re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row, re.S) for row in self.source.split("<tr>")[1:])
        self.rows = [[self.words(cell) for cell in row] for row in cells]
        self.verdict = self.words(re.search(r'<div id="verdict".*?</div>', self.source, re.S)[0])
        self.warnings = self.words(re.search(r'<h2 id="warnings">.*?<h2', self.source, re.S)[0])
        images = (base64.b64decode(a["src"].partition(",")[2]) for tag, a in self.tags if tag == "img")
        self.drawn = [text for image in images for text in ElementTree.fromstring(image).itertext()]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    @staticmethod
    def words(markup):
        return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())

    def row(self, start, which=0):
        return [row[1:] for row in self.rows if row[0].startswith(start)][which]


@pytest.fixture
def page(tmp_path):
    return lambda result, policies=None, **options: Page(
        sl.report(result, policies, tmp_path / "r.html", **{"peels": 0} | options)
    )


@functools.cache
def hake(**changes):
    return sl.grid(hake_model(**changes), 120)


def test_its_numbers_are_those_of_the_separate_calls(page):
    post, fox, settings = hake(), hake(shape="fox"), dict(plt.rcParams)
    found = page({"Schaefer": post, "Fox": fox}, QUOTAS, **WHEN, limit=0.5, peels=3)
    risks = [sl.decision_table(x, QUOTAS, **WHEN, limit=0.5).risk.iloc[1] for x in (post, fox)]
    over = post.probability(post["f_msy"] * post["b_next"] < 350e3)
    assert found.row("Quota 350,000")[2:] == [f"{over:.0%}", f"{risks[0]:.1%}", f"{max(risks):.1%}"]
    assert found.row("Quota 350,000", 1) == [f"{x:.1%}" for x in risks] and abs(np.diff(risks)) > 0.05
    assert found.row("Overfished") == [f"{post.probability(post['depletion'] < 0.5):.0%} chance"]
    assert found.row("Maximum")[0].startswith(f"{round(post.quantile('msy', 0.5), -3):,.0f} t (")
    again = {"method": sl.grid, "points": 120}
    assert found.row("Do new years")[2].startswith(f"{sl.retrospective(post.model, 3, **again).rho:+.3f}")
    assert found.row("Can it predict")[2].startswith(f"{sl.hindcast(post.model, 3, **again).mase.item():.2f}")
    assert found.row("1972") == ["606,084", "0.72"] and f"stocklab {sl.__version__}" in found.source
    assert dict(plt.rcParams) == settings and not plt.get_fignums()


def test_a_comparison_is_averaged(page):
    rivals = sl.compare({"Schaefer": hake(), "Fox": hake(shape="fox")})
    found, table = (
        page(rivals, QUOTAS, **WHEN, limit=0.5),
        sl.decision_table(rivals, QUOTAS, **WHEN, limit=0.5),
    )
    low = pd.Series({k: x.probability(x["b_final"] < x["b_msy"]) for k, x in rivals.posteriors.items()})
    assert found.row("Quota 350,000")[3] == f"{table.risk.iloc[1]:.1%}"
    assert (
        found.row("Overfished")
        == [f"{low @ rivals.probabilities:.0%} chance"]
        != found.row("Overfished", 1)[:1]
    )


def test_a_failed_check_comes_first_and_one_not_made_is_no_pass(page):
    with pytest.warns(sl.ConvergenceWarning):
        short = sl.mcmc(hake_model(), 30, warmup=20, thin=1, seed=7)
    found = page(short)
    assert "Are there enough draws? No." in found.verdict and found.row("Are there enough")[0] == "FAILED"
    assert "2 checks could not be made" in found.verdict and found.row("Can it")[0] == "Not checked"
    assert "effective sample size" in found.warnings and "seed=7" in found.source
    assert found.source.index('id="verdict"') < found.source.index("<h2")
    unchecked = page(sl.mcmc(hake_model(), 30, warmup=20, seed=7, check=False))
    assert unchecked.row("Do the chains")[0] == "Not checked" and "passed" not in unchecked.verdict
    assert "No, in “Hasty”" in page({"Careful": hake(), "Hasty": short}).verdict


def test_a_sound_assessment_passes_and_bad_data_fail(page):
    model = sl.SurplusProduction(sl.load("namibian_hake").assign(index=1.0))
    data = model.simulate(3, r=0.35, K=2.8e6, q=1e-6, sigma=0.1)
    assert "All 5 checks passed" in page(sl.mle(model.replace(data=data)), peels=5).verdict
    data["index"] *= np.exp(0.3 * np.sin(data.index / 2))
    assert "independent? No." in page(sl.mle(model.replace(data=data))).verdict
    misreported = sl.TunedVPA(simulated_stock(1, unreported=0.5)[0].window(2008))
    assert "change little? No." in page(sl.mle(misreported, starts=1), peels=4).verdict


def test_warnings_from_reading_building_and_fitting_are_all_there(page, tmp_path):
    table = sl.load("namibian_hake").rename(columns={"catch": "landings"}).assign(discards=5)
    table.to_csv(file := tmp_path / "hake.csv")
    with pytest.warns(UserWarning) as caught:
        data = sl.read_series(file)
        fit = sl.mle(sl.SurplusProduction(data.assign(bycatch=1), K=sl.Uniform(4e6, 5e6)))
    found = page(fit)
    assert len(caught) == 3 and "Did the fitting work? No." in found.verdict
    assert all(str(x.message)[:50] in found.warnings for x in caught)
    assert all(step in found.warnings for step in ("Reading the data", "Setting up the model", "Fitting"))
    assert "lower bound" in page(sl.mle(fit.model, check=False)).warnings
    assert "None was recorded" in page(hake()).warnings


def test_names_stay_text_and_nothing_is_fetched(page):
    data = sl.load("namibian_hake").rename(columns={"index": f"index {NASTY}"})
    data.attrs = {"title": NASTY, "source": NASTY, "catch_units": NASTY}
    post = sl.grid(hake_model().replace(data=data, indices=None), 120)
    found = page({f"_{NASTY}": post, "Other": hake()}, {NASTY: QUOTAS[0]}, **WHEN, peels=1)
    assert "script" not in dict(found.tags) and not any("x" in attrs for _, attrs in found.tags)
    assert found.row(NASTY) and {NASTY, f"index {NASTY}", f"_{NASTY}"} <= set(found.drawn)
    links = [attrs[key] for _, attrs in found.tags for key in ("src", "href") if key in attrs]
    assert len(links) > 5 and all(link.startswith(("#", "data:image/svg")) for link in links)


def test_a_forecast_by_age_keeps_its_assumptions_and_the_fit_behind_it(page):
    fit = sl.mle(sl.TunedVPA(simulated_stock(1)[0].window(2010)), starts=1)
    ahead = sl.forecast(fit, biology_years=2, draws=200)
    settings = {"first_year": 2027, "years": 2, "interim": sl.FishingMortality("f_sq"), "seed": 4}
    settings |= {"risk_of": "biomass", "limit": ahead.quantile("b_final", 0.5)}
    policies = [sl.FishingMortality("f40"), sl.FishingMortality(0.6)]
    found = page(ahead, policies, **settings, peels=2)
    assert found.row("F = 0.6")[-1] == f"{sl.decision_table(ahead, policies, **settings).risk.iloc[1]:.1%}"
    assert [found.row(name)[-2] for name in ("F40%", "F = 0.6")] == ["under 1%", "over 99%"]
    assert found.row("Do new")[2].startswith(f"{sl.retrospective(fit.model, 2, quantity='ssb').rho:+.3f}")
    assert "we assume fishing as hard as in the last year" in found.source
    assert ahead.model.plan.notes()[0] in Page.words(found.source) and found.row("Spawning biomass in 2025")


def test_draws_from_a_forecast_keep_its_assumptions_and_its_future(page):
    fit = sl.mle(sl.TunedVPA(simulated_stock(1)[0].window(2014)), starts=1)
    some = sl.forecast(fit, biology_years=2, draws=100).resample(50, seed=1)
    found, assumed = page(some, sl.FishingMortality(0.6), first_year=2026, years=1), some.model.plan.notes()
    assert found.row("F = 0.6") and assumed[0] in Page.words(found.source)
    assert assumed[0] in repr(sl.rebuilding_table(some, sl.Quota(0), years=2))


def test_a_students_stock_has_its_own_years_and_the_name_of_what_is_projected(page):
    def derived(K):
        return {"biomass": np.full(25, K / 2), "ssb": np.full(25, K / 4), "b_next": K / 2}

    given = {"K": sl.Uniform(7999, 8001), "derived": derived, "project": lambda biomass, catch: biomass}
    post = sl.grid(sl.Model(lambda K, data: 0.0, sl.load("namibian_hake"), **given), 20)
    found = page(post, sl.Quota(1), **WHEN)
    assert found.row("Biomass in 1988")[0].startswith("4,000 t") and "Spawning" not in found.source
    assert "Biomass in 1994 (t)" in found.row("Option")
    assert sl.plots.fan(post, ax=Figure().subplots()).lines[0].get_xdata()[-1] == 1988


def test_a_catch_only_model_never_looks_like_a_measurement(page):
    model = sl.CatchOnly(
        sl.load("namibian_hake")[["catch"]], r=sl.LogUniform(0.2, 0.8), final=sl.Uniform(0.2, 0.6)
    )
    found = page(sl.grid(model, 200), QUOTAS, **WHEN)
    assert "Do the data set the scale? No." in found.verdict and found.row("Quota 250,000")
    assert found.source.index("just the prior") < found.source.index('id="options"')


def test_lengths_give_the_spawning_potential(page):
    counts = pd.Series([4, 30, 85, 120, 110, 80, 52, 30, 14, 5, 1], range(40, 95, 5))
    fit = sl.mle(sl.LengthBased(counts, linf=100, mk=1.5, l50=60, l95=66, lbspr=False))
    found = page(fit)
    assert abs(float(found.row("The latest spawning")[0].split("%")[0]) - 100 * fit["spr"]) < 1.5
    assert "Fish measured" in found.drawn and "could not be made" in found.verdict


def test_every_kind_of_model_has_one(page):
    warnings.simplefilter("ignore", UserWarning)  # these runs are far too short
    models = pairs.examples()
    for name in repeats(["SpawnerRecruit", "vpa", "AgeStructured", "Model"], list(models)):
        result = models[name] if name == "vpa" else sl.mcmc(models[name], 30, 1, warmup=20, thin=1, seed=1)
        dynamics = plan_of(result) or result.model.dynamics()
        last = 10 if dynamics is None or dynamics.years is None else dynamics.years[-1]
        found = page(result, sl.Quota(1), first_year=last + 1, years=2)
        assert ('id="options"' in found.source) != ("policies are not used" in found.warnings), name
        assert ('id="options"' in found.source) == (dynamics is not None), name
        assert not re.search(r"\bnan\b", Page.words(found.source)), name


def test_numbers_at_age_without_maturity_have_no_forecast(page):
    fit = sl.mle(sl.TunedVPA(simulated_stock(1)[0].window(2014).replace(mat=None)), starts=1)
    with pytest.warns(sl.DataWarning, match="policies are not used"):
        found = page(fit, sl.Quota(1), first_year=2026, years=1)
    assert "needs the maturity" in found.warnings and found.row("Biomass in 2025")


def test_bad_arguments_are_refused_and_write_nothing(tmp_path):
    for error, words, changes in [
        (TypeError, "a fit or a posterior", {"result": hake_model()}),
        (ValueError, "needs 2 interim catches", {"first_year": 1991}),
        (TypeError, "Say when", {"years": None}),
        (TypeError, "Without policies", {"policies": None}),
        (TypeError, "limt", {"limt": 0.3}),
        (TypeError, "Give the limit", {"risk_of": "biomass"}),
        (ValueError, "end in .html", {"path": tmp_path / "catches.csv"}),
        (FileNotFoundError, "no folder", {"path": tmp_path / "no" / "r.html"}),
    ]:
        with pytest.raises(error, match=words):
            sl.report(**{"result": hake(), "policies": QUOTAS, "path": tmp_path / "r.html"} | WHEN | changes)
    assert not list(tmp_path.iterdir())


def test_a_small_chance_is_not_none():
    assert [percent(p) for p in (0, 0.004, 0.006, 0.996, np.nan)] == [
        "under 1%",
        "under 1%",
        "1%",
        "over 99%",
        "–",
    ]
