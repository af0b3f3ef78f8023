"""South Atlantic swordfish, from JABBA's three input files to JABBA's answer."""

import numpy as np
import pandas as pd
import pytest
from stocks import validation

import stocklab as sl

pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning", "error::stocklab.ConvergenceWarning")


def swordfish():
    folder = validation("swordfish_jabba")
    files = {"index_file": folder / "cpue.csv", "se_file": folder / "se.csv"}
    return sl.read_series(folder / "catch.csv", **files, se_scale="log")


def test_the_three_files_load_in_one_call():
    table = swordfish()
    for name, end in (("cpue", ""), ("se", "_cv")):
        theirs = pd.read_csv(validation(f"swordfish_jabba/{name}.csv"), index_col="Year")
        ours = table[[f"index_{column.lower()}{end}" for column in theirs]]
        np.testing.assert_allclose(np.sqrt(np.log1p(ours**2)) if end else ours, theirs)


def fitted(q, draws=1500):
    """Fit the authors' model: each variance is the SE squared, plus 0.04, plus a part that is estimated."""
    table = swordfish().drop(columns=["index_bra_ll1", "index_bra_ll1_cv"])
    cvs = table.filter(like="_cv").columns
    table[cvs] = np.sqrt((1 + table[cvs] ** 2) * np.exp(0.04) - 1)
    typical = table.drop(columns=["catch", *cvs]).mean()
    model = sl.SurplusProduction(
        table,
        shape=0.188,
        r=sl.LogNormal(median=0.42, log_sd=0.37),
        K=sl.LogNormal(median=200_000, log_sd=np.sqrt(np.log(2))),
        deplete=sl.LogNormal(median=1, log_sd=np.sqrt(np.log(1 + 0.25**2))),
        q={name: q(x / 1e7, x / 1e3) for name, x in typical.items()},
        sigma=sl.Gamma(shape=0.001, rate=0.001, low=0.25, high=40_000).on("precision"),
        sigma_process=sl.Gamma(shape=4, rate=0.01).on("precision"),
    )
    post = sl.mcmc(model, draws, seed=1)
    return np.median(post["msy"]), np.median(post["b_final"] / post["b_msy"]), np.median(post["K"])


def test_msy_and_status_meet_jabba():
    jabba = sl.read_table(validation("swordfish_jabba/jabba_results.csv")).set_index("column_1")["median"]
    msy, status, K = fitted(sl.Uniform)
    print(f"MSY {msy:,.0f}, B/B_MSY {status:.3f}, K {K:,.0f}")
    assert msy == pytest.approx(jabba["MSY"], rel=0.03)
    assert status == pytest.approx(jabba["B_Bmsy.cur"], abs=0.05)
    # Another prior on q is another answer. It gives depletion a long tail, which needs longer chains.
    control = fitted(sl.LogUniform, draws=5000)
    print("With log-uniform q: MSY {:,.0f}, B/B_MSY {:.3f}, K {:,.0f}".format(*control))
    assert control[0] != pytest.approx(jabba["MSY"], rel=0.03)
