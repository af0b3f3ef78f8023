"""Lowestoft files in all their dialects, and the tables of an aged stock."""

import numpy as np
import pandas as pd
import pytest
from stocks import validation

import stocklab as sl

pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning")
CATCH = "Catch\n1 2\n2001 2004\n1 3\n1\n10 20 5\n12 18 6\n0 2e+01 7\n9 15 8\n"
M = "M\n1 5\n2001 2005\n1 3\n2\n0.8 0.3 0.2\n"
SURVEYS = (
    "Fleets\n666\nSpring trawl\t\t\n2002 2005\n1 1 0 0.5\n1 2\n2 10 -1\n1 0 4\n1 NA 5\n1 3 6\n"
    "Larvae\n2003 2004\n1 1 0.1 0.1\n1 1\n1 7\n0 8\n"
)


def folder(path, **files):
    for name, text in ({"cn": CATCH, "nm": M, "survey": SURVEYS} | files).items():
        (path / f"{name}.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@pytest.mark.parametrize(
    "saved",
    [
        CATCH,
        CATCH.replace("\n", "\t\r\n").replace(" ", "\t"),
        CATCH.replace(" ", ","),
        CATCH.replace("2001 2004", "2001 2004  first and last year").replace("Catch", ""),
        CATCH.encode("utf-16"),
    ],
)
def test_every_layout_gives_the_same_catch(tmp_path, saved):
    stock = sl.read_lowestoft(folder(tmp_path, cn=saved))
    assert stock.catch_n.loc[2003].to_dict() == {1: 0, 2: 20, 3: 7} and stock.catch_n.shape == (4, 3)
    assert (stock.units, stock.plus_group, stock.notes) == (1000, True, ())


def test_format_codes_and_extra_rows(tmp_path):
    header = "Title\n1 7\n2001 2004\n1 3\n"
    files = {"pf": header + "3\n0.67\n", "pm": header + "5\n0.1\n0.2\n0.3\n0.4\n", "cn": CATCH + "1 1 1\n"}
    with pytest.warns(sl.DataWarning, match="cn.dat, line 10: ignored.*trust_headers=True"):
        sl.read_lowestoft(folder(tmp_path, **files))
    stock = sl.read_lowestoft(tmp_path, trust_headers=True)
    assert stock.m.loc[2005].tolist() == [0.8, 0.3, 0.2]
    assert (stock.harvest_spwn == 0.67).all(axis=None) and stock.m_spwn.loc[2003].tolist() == [0.3] * 3
    assert len(stock.catch_n) == 4 and "cn.dat, line 10: ignored" in repr(stock)


def test_surveys_keep_their_own_years_ages_and_timing(tmp_path):
    spring, larvae = (stock := sl.read_lowestoft(folder(tmp_path))).surveys.values()
    assert list(stock.surveys) == ["Spring trawl", "Larvae"]
    np.testing.assert_array_equal(spring.table, [[5, np.nan], [0, 4], [np.nan, 5], [3, 6]])
    np.testing.assert_array_equal(larvae.table, [[7], [np.nan]])
    assert (spring.timing, spring.zeros, spring.table.index[-1]) == (0.25, 1, 2005)
    earlier = stock.window(last=2003).surveys
    assert [survey.table.index[-1] for survey in earlier.values()] == [2004, 2003]


def test_an_index_file_finds_tables_by_their_codes(tmp_path):
    for name, text in {"CODCN.DAT": CATCH, "codnm.dat": M, "codtun.dat": SURVEYS}.items():
        (tmp_path / name).write_text(text)
    (index := tmp_path / "cod.idx").write_text("Cod\n1\nc:\\vpa\\codnm.dat\ncodcn.dat\n****\ncodtun.dat")
    stock = sl.read_lowestoft(index)
    assert (stock.name, stock.catch_n.loc[2001, 2], stock.m.loc[2001, 1]) == ("Cod", 20, 0.8)
    assert len(stock.surveys) == 2
    (tmp_path / "codnm.dat").unlink()
    with pytest.raises(sl.DataError, match="cod.idx, line 3: codnm.dat is listed"):
        sl.read_lowestoft(index)
    with pytest.raises(sl.DataError, match="not an index"):
        sl.read_lowestoft(tmp_path / "CODCN.DAT")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"cn": CATCH.replace("12 18 6", "12 18")}, "cn.dat, line 7: the row is ragged"),
        ({"cn": CATCH.replace("12 18 6", "12 1,8 6")}, "cn.dat, line 7: .*'1,8'"),
        ({"cn": CATCH.replace("9 15 8\n", "")}, "cn.dat, line 8: the file ends"),
        ({"cn": CATCH[: CATCH.index("10 20")] + "1 2 3 4\n" * 3}, "cn.dat, line 6: .*transposed"),
        ({"cn": CATCH.replace("2001 2004\n1 3", "1 3\n2001 2004")}, "cn.dat, line 4: .*Years come first"),
        ({"cn": ""}, "cn.dat, line 1: the file ends"),
        ({"cn": "Catch\n1 2\n2001 2004\n1 3\n3\nNA\n", "mo": M}, "has no catch in numbers"),
        ({"nm": M.replace("2001", "2003")}, r"nm.dat, line 3\) does not cover .* lacks 2001, 2002"),
        ({"nm": M.replace("1 3", "2 4")}, r"nm.dat, line 4\) does not cover the catch's ages"),
        ({"nm": M.replace("\n2\n", "\n4\n")}, "nm.dat, line 5: the format code is 4"),
        ({"mo": M.replace("0.8", "80")}, r"mo.dat\), in 2001 at age 1.*from 0 to 1"),
        ({"survey": SURVEYS.replace("0 0.5", "3 6")}, "survey.dat, line 5: .*fractions of a year"),
        ({"survey": SURVEYS.replace("1 3 6\n", "")}, "survey.dat, line 10: expected row 4"),
        ({"canum": CATCH}, "both canum.dat and cn.dat"),
    ],
)
def test_bad_files_are_reported_with_their_line(tmp_path, files, message):
    with pytest.raises(sl.DataError, match=message):
        sl.read_lowestoft(folder(tmp_path, **files))


def test_missing_years_load_but_a_vpa_refuses_them(tmp_path):
    stock = sl.read_lowestoft(folder(tmp_path, cn=CATCH.replace("12 18 6", "-1 -1 -1")))
    with pytest.raises(sl.DataError, match=r"missing for 2002.*stock.window\(2003\).*statistical"):
        sl.vpa(stock, terminal_f=0.3)
    assert list(sl.vpa(stock.window(2003), terminal_f=0.3).N.index) == [2003, 2004]


def test_tables_from_csv_line_up_by_label_and_name_their_file(tmp_path):
    (tmp_path / "catch.csv").write_text("year,1,2,3+\n2001,10,20,5\n2002,12,18,6\n")
    (tmp_path / "m.csv").write_text("Natural mortality\nyear,1,2\n2001,0.5,0.2\n2002,0.5,0.2\n")
    catch = sl.read_at_age(tmp_path / "catch.csv")
    stock = sl.AgedStock(catch, m=pd.Series({3: 0.1, 1: 0.5, 2: 0.2}))
    assert stock.plus_group and stock.m.loc[2002].tolist() == [0.5, 0.2, 0.1]
    with pytest.raises(sl.DataError, match=r"m.csv, line 2\) does not cover the catch's ages.*lacks 3"):
        sl.vpa(catch, M=sl.read_at_age(tmp_path / "m.csv"), terminal_f=0.2)


@pytest.mark.parametrize(
    ("name", "shape", "surveys"), [("nscod", (52, 6), 2), ("nsher", (68, 9), 3), ("herring_irlw", (55, 7), 0)]
)
def test_real_stocks_load(name, shape, surveys):
    stock = sl.read_lowestoft(validation(name))
    assert (stock.catch_n.shape, len(stock.surveys)) == (shape, surveys)
    assert (sl.vpa(stock.window(1980), terminal_f=0.3).ssb > 0).all()
    if name == "nsher":
        with pytest.raises(sl.DataError, match="missing for 1978, 1979"):
            sl.vpa(stock.catch_n, M=stock.m, terminal_f=0.3)


def table(code, value, first=2001):
    return f"Title\n1 {code}\n{first} 2004\n1 3\n1\n" + f"{value} {value} {value}\n" * (2005 - first)


def flr(path, **files):
    """Write files as FLR names them, with their index."""
    for name, text in files.items():
        (path / f"cod-{name}.txt").write_text(text)
    (index := path / "cod-INDEX.txt").write_text("cod\n1\n" + "".join(f"cod-{name}.txt\n" for name in files))
    return index


PARTS = {"LANUM": table(2, 60), "WELAND": table(3, 2), "DISNUM": table(22, 40), "WEDIS": table(23, 0.5)}


@pytest.mark.parametrize("total", [{}, {"CANUM": table(25, "NA"), "WECA": table(26, "NA")}])
def test_without_a_total_the_catch_is_landings_and_discards(tmp_path, total):
    stock = sl.read_lowestoft(index := flr(tmp_path, **PARTS, **total))
    assert (stock.catch_n == 100).all(axis=None) and np.allclose(stock.catch_wt, 1.4)
    landed = sl.read_lowestoft(index, catch="landings")
    assert (landed.catch_n == 60).all(axis=None) and (landed.catch_wt == 2).all(axis=None)


def test_codes_tell_landings_from_catch_whatever_the_names(tmp_path):
    stock = sl.read_lowestoft(flr(tmp_path, a=table(2, 60), b=table(25, 100), c=table(22, 40)))
    assert stock.catch_n.iloc[0, 0] == 100 and stock.other["landings_n"].iloc[0, 0] == 60


@pytest.mark.parametrize(
    ("files", "message", "cure", "catch"),
    [
        (
            PARTS | {"CANUM": table(25, 60), "WECA": table(26, 2)},
            "differs from landings . discards",
            ["landings", "discards"],
            100,
        ),
        ({"CANUM": table(2, 60), "DISNUM": table(22, 40)}, "may be the landings", ["catch", "discards"], 100),
        (PARTS | {"DISNUM": table(22, 40, 2003), "WEDIS": table(23, 1)}, "in 2001 to 2002", "landings", 60),
    ],
)
def test_a_doubtful_catch_names_its_argument(tmp_path, files, message, cure, catch):
    with pytest.warns(sl.DataWarning, match=f"{message}.*catch="):
        sl.read_lowestoft(index := flr(tmp_path, **files))
    assert sl.read_lowestoft(index, catch=cure).catch_n.iloc[0, 0] == catch


def test_catches_by_fleet_are_added_and_their_weights_averaged(tmp_path):
    fleets = {
        "cn_A": table(2, 30),
        "cw_A": table(3, 1),
        "cn_B": table(2, 10, 2003),
        "cw_B": table(3, 3, 2003),
    }
    (folder(tmp_path, **fleets) / "cn.dat").unlink()
    with pytest.warns(sl.DataWarning, match=r"added up.*catch=\['A', 'B'\]"):
        sl.read_lowestoft(tmp_path)
    stock = sl.read_lowestoft(tmp_path, catch=["A", "B"])
    assert stock.catch_n[1].tolist() == [30, 30, 40, 40] and stock.catch_wt[1].tolist() == [1, 1, 1.5, 1.5]
    with pytest.raises(sl.DataError, match="no part of the catch called 'C'.*A, B"):
        sl.read_lowestoft(tmp_path, catch="C")


def test_every_file_is_read_or_accounted_for(tmp_path):
    more = SURVEYS.replace("Spring trawl", "Nansen").replace("Larvae", "3rd quarter")
    (folder(tmp_path, mo_raw=M, survey2=more) / "README.txt").write_text("About these files")
    with pytest.warns(sl.DataWarning) as caught:
        sl.read_lowestoft(tmp_path)
    assert ["ignore=['mo_raw.dat']" in str(caught[0].message), "surveys=" in str(caught[1].message)] == [
        True
    ] * 2
    stock = sl.read_lowestoft(tmp_path, ignore="mo_raw.dat", surveys=["survey.dat", "survey2.dat"])
    assert list(stock.surveys) == ["Spring trawl", "Larvae", "Nansen", "3rd quarter"]
    assert all(name in repr(sl.data.set_aside(stock)) for name in ("mo_raw.dat", "README.txt"))


def test_a_column_of_years_is_not_read_as_the_first_age(tmp_path):
    labelled = "Catch\n1 2\n2001 2002\n1 2\n1\n2001 10 20\n2002 12 18\n"
    assert sl.read_lowestoft(folder(tmp_path, cn=labelled)).catch_n.loc[2002].tolist() == [12, 18]


def test_a_plus_group_does_not_pass_to_the_age_before_it():
    survey = sl.Survey(pd.DataFrame([[1, 2, 3]], [2001], ["1", "2", "3+"]), 0)
    assert sl.Survey(survey.table, 0).table.attrs["plus_group"]
    assert not sl.Survey(survey.table.loc[:, :2], 0).table.attrs["plus_group"]
