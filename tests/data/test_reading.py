"""An ordinary file reads like a clean one; an ambiguous one names the argument that settles it."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import stocklab as sl

pytestmark = pytest.mark.filterwarnings("error::stocklab.DataWarning")
CLEAN = pd.DataFrame(
    {"catch": [1815, 93510.5, 0], "index": [np.nan, 1.78, 0.9]}, pd.Index([1964, 1965, 1966], name="year")
)
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.fixture
def write(tmp_path):
    def write(content, name="mine.csv"):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def same(found, expected=CLEAN):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize(
    "content",
    [
        "year,catch,index\n1964,1815,\n1965,93510.5,1.78\n1966,0,0.9\n",
        "YEAR;Landings (t);CPUE\r\n1966;0;0,9\r\n1964;1.815;NA\r\n1965;93.510,5;1,78\r\n",
        "Year\tCatch (tons)\tc.p.u.e.\r1964\t1 815\t—\r1965\t93\xa0510.5\t1.78\r1966\t0\t.9",
        'year, catch, index\n1964, "1,815", -\n1965, "93,510.5", 1.78\n1966, 0, 9e-1\n',
        "Hake, Namibia, 1964\n\n,year,catch,index,notes\n,,t,t/h,\n,1964,1815,,a\n,,,,\n,1965,93510.5,1.78,\n"
        ",1966,0,0.9,\n,Total,95325.5,,\n\nSource: ICSEAF, 1989, 12\n",
        "sep=;\nAño;Capturas;Índice\n1964/65;1815;n/a\n1965/66;93510,5;1,78\n1966/67;0;0,9\n",
        "year catch index\n1964 1815 \n1965 93510.5 1.78\n1966 0 0.9\n",
        "year index catch\n1964  1815\n1965 1,78 93510,5\n1966 0,9 0\n",
        "Hake off Namibia\nYear  Catch rate  Total catch (t)\n1964                       1815\n"
        "1965        1.78        93510.5\n1966         0.9              0\nSource: ICSEAF 1989 table 1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_ordinary_text_files(write, content, encoding):
    same(sl.read_series(write(content.encode(encoding))))


def test_a_cyrillic_code_page(write):
    content = (
        "Улов хека у берегов Намибии по годам\nГод;Улов;Индекс\n1964;1815;\n1965;93510,5;1,78\n1966;0;0,9\n"
    )
    same(sl.read_series(write(content.encode("cp1251"))))


ROWS = [
    ["Hake"],
    [],
    ["Year", "Landings (t)", "CPUE"],
    [1964, 1815, None],
    [1965, "93 510.5", 1.78],
    [1966, 0, 0.9],
]


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_workbooks(tmp_path, suffix):
    path = tmp_path / f"mine.{suffix}"
    if suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("data")
        for i, row in enumerate(ROWS):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
        book.save(path)
    else:
        with pd.ExcelWriter(path) as book:
            pd.DataFrame([["About these data"]]).to_excel(
                book, sheet_name="read me", header=False, index=False
            )
            pd.DataFrame([(row + [None] * 3)[:3] for row in ROWS]).to_excel(
                book, sheet_name="data", header=False, index=False, startcol=1
            )
    same(found := sl.read_series(path))
    assert found.attrs["catch_units"] == "t"


def test_two_sheets_of_numbers_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "two.xlsx") as book:
        (2 * CLEAN).to_excel(book, sheet_name="north")
        CLEAN.to_excel(book, sheet_name="south")
    with pytest.raises(sl.DataError, match="north, south.*sheet="):
        sl.read_series(path)
    same(sl.read_series(path, sheet="south"))


@pytest.mark.parametrize(
    ("content", "message", "cure", "column", "values"),
    [
        (
            "year;catch;index\n1;1,815;2\n2;5;3",
            "line 2: '1,815'.*1815 or 1.815.*decimal=",
            {"decimal": "."},
            "catch",
            [1815, 5],
        ),
        ("year;catch;index\n1;1.815;2\n2;5;3", "decimal=", {"decimal": ","}, "catch", [1815, 5]),
        (
            "year,catch,landings,cpue\n1,1,2,3\n2,4,5,6",
            "'catch' and 'landings'.*catch=",
            {"catch": ["catch", "Landings"]},
            "catch",
            [3, 9],
        ),
        (
            "year,catch,cpue,survey\n1,1,2,3\n2,4,5,6",
            "index=",
            {"index": ["cpue", "survey"]},
            "index_survey",
            [3, 6],
        ),
        (
            "year,catch,index\n1,0,-999\n2,4,5",
            r"year 1 \(-999.*missing=-999",
            {"missing": -999},
            "index",
            [np.nan, 5],
        ),
        ("year,catch,index\n1,0,0\n2,4,5", "missing=0", {"missing": 0}, "catch", [0, 4]),
        (
            "year,catch,index\n1,0,x\n2,4,5",
            "line 2: 'x'.*missing='x'",
            {"missing": "x"},
            "index",
            [np.nan, 5],
        ),
        ("year,afli,index\n1,7,1\n2,4,5", "'afli'.*catch=", {"catch": "afli"}, "catch", [7, 4]),
    ],
)
def test_ambiguity_names_its_cure(write, content, message, cure, column, values):
    with pytest.raises(sl.DataError, match=f"mine.csv.*{message}"):
        sl.read_series(write(content))
    np.testing.assert_array_equal(sl.read_series(write(content), **cure)[column], values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,catch,index\n1963,1,1\n1964,,1\n1965,4,5", "missing in year 1964. A missing"),
        ("year,catch,index\n1964,1,815,\n1965,4,5", "line 2: there are 4 cells"),
        ("year,catch,index\n1964,1,2\n1965*,4,5", "line 3: the year is '1965\\*'"),
        ("year,catch,index\n1964,1,2\n,4,5", "line 3: the year is blank"),
        ("year,catch,index\n1964,1,2\n1965,1,2\n1966,1,2\n1967;4;5", "line 5.*separator"),
        ("year,catch,index\n1964,1,2\n1964,4,5", "1964 is repeated"),
        ("year;catch;index\n1964;1,5;2\n1965;4.5;5", "mixes decimal"),
        ("year,1964,1965,1966\ncatch,1,x,3\nindex,1,2,3", "column 3: 'x' under 'catch'"),
        ('year,catch,index,note\n1,1,2,"a\n2,4,5,b\n3,4,5,"c"', "line 2: a quotation mark is not closed"),
        ("1964,1,2\n1965,4,5", "header"),
        ("year,catch,index\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR and more", "neither text nor a workbook"),
        (b"PK\x03\x04 cut short", "cannot be opened"),
    ],
)
def test_bad_files(write, content, message):
    with pytest.raises(sl.DataError, match=message):
        sl.read_series(write(content))


@pytest.mark.parametrize(
    ("reader", "content"),
    [
        (sl.read_series, "year,catch,index\n2001,1,2\n2002,4,5\n#REF!,6,7"),
        (sl.read_at_age, "year,1,2\n#NAME?,1,2\n2002,4,5\n2003,6,7"),
        (sl.read_at_age, "age,2001,2002\n#DIV/0!,1,2\n2,4,5\n3,6,7"),
    ],
)
def test_a_record_that_starts_with_an_error_is_no_comment(write, reader, content):
    with pytest.raises(sl.DataError, match="#"):
        reader(write(content))


def test_a_code_for_no_data_may_have_the_decimal_comma(write):
    path = write("year;catch;index\n2001;0,0;99,9\n2002;20;1,8\n2003;5;0,0")
    found = sl.read_series(path, missing=["99,9", "0,0"])
    np.testing.assert_array_equal(found.T, [[0, 20, 5], [np.nan, 1.8, np.nan]])
    assert sl.read_table(path, missing=iter(["99,9"]))["index"].isna().tolist() == [True, False, False]


def test_totals_and_parts_are_added_with_the_decimal_mark_of_their_table(write):
    assert sl.read_table(write("gear;t;cm\nnet;1.815;1,5\nline;900;2,5\nTotal;2.715;"))["t"].sum() == 2715
    parts = write("Year\tCatch\tA\tB\tCPUE\n2001\t3,75\t1,5\t2,25\t2\n2002\t4\t1,5\t2,5\t1")
    assert "is a part of the catch" in repr(sl.data.set_aside(sl.read_series(parts)))


def test_limits(write, tmp_path):
    for content, limit in [
        (b"1" * 20_000_001, "20 MB"),
        ("1,2\n" * 500_001, "500,000 rows"),
        ("1," * 2000, "1,000 columns"),
    ]:
        with pytest.raises(sl.DataError, match=limit):
            sl.read_series(write(content))
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(sl.DataError, match="furthest"):
        sl.read_series(tmp_path / "stray.xlsx")


def test_cvs_and_spawners(write):
    assert sl.read_series(write("Year,Catch,Survey,CV\n1,1,2,0.2\n2,4,5,0.3"))["index_cv"].tolist() == [
        0.2,
        0.3,
    ]
    sockeye = sl.load("skeena_sockeye")
    same(sl.read_series(write(sockeye.to_csv(header=["Escapement", "Returns"]))), sockeye)


def test_a_table_by_age(write):
    found = sl.read_at_age(
        write("Cod\nYear;Age 1;Age 2;3+;Total\n2001;1,5;2;NA;3,5\n2000;4;5;1 000;1 009\nNote: thousands")
    )
    assert found.attrs["plus_group"] and found.columns.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(found, [[4, 5, 1000], [1.5, 2, np.nan]])
    for content, message in [
        ("year,age,n\n2000,1,5\n2000,1,7", "line 3.*repeats the age in line 2"),
        ("year,1,2,3\n2000,4,5,6\n2001,7,8", "line 3.*ragged"),
        ("year,1,2,4\n2000,4,5,6", "without a gap"),
        ("year,1,2\n2000,4,-1", "line 2.*missing=-1"),
        ("year,?,2,3\n2000,4,1,3", "'\\?' has numbers"),
        ("year,1,2,old\n2000,4,1,3", "'old' has numbers"),
    ]:
        with pytest.raises(sl.DataError, match=message):
            sl.read_at_age(write(content))


def test_a_tidy_table_keeps_its_codes(write):
    content = "Samples\nHaul ID;Area;Gear;Weight (kg)\n;;;kg\n1;00;Snørevad;1,5\n2;12;=trawl;\nBy: us"
    with pytest.warns(UnicodeWarning, match="Snørevad"):
        found = sl.read_table(write(content.encode("cp1252")))
    assert found[["haul_id", "area", "gear"]].to_numpy().tolist() == [
        [1, "00", "Snørevad"],
        [2, "12", "=trawl"],
    ]
    assert found["weight"][0] == 1.5 and np.isnan(found["weight"][1]) and found.attrs["weight_units"] == "kg"
    assert sl.read_table(write(content), text_columns=["Haul ID"])["haul_id"].tolist() == ["1", "2"]


@st.composite
def saved_series(draw):
    """A series, and the bytes of one way that somebody might save it."""
    years = list(range(start := draw(st.integers(1, 2020)), start + draw(st.integers(2, 12))))
    values = st.integers(1, 10**9).map(lambda n: n / 100)
    table = pd.DataFrame(
        {"catch": [draw(values | st.just(0.0)) for _ in years]}, pd.Index(years, name="year")
    )
    table["index"] = [draw(values | st.just(np.nan)) for _ in years[1:]] + [draw(values)]
    delimiter, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]))
    group = draw(st.sampled_from(["", " ", "\xa0", "'", "," if mark == "." else "."]))
    gap = draw(st.sampled_from(["", "NA", "-", "–", "n/a"]))

    def cell(x):
        written = gap if np.isnan(x) else f"{x:,.2f}".translate({ord(","): group, ord("."): mark})
        return f'"{written}"' if delimiter in written else written

    order = draw(st.permutations([0, 1, 2]))
    header = [
        draw(st.sampled_from(x))
        for x in (["year", "YEAR", "Année"], ["catch", "Landings (t)"], ["index", "CPUE"])
    ]
    rows = draw(st.permutations([[str(year), cell(c), cell(i)] for year, c, i in table.itertuples()]))
    lines = [delimiter.join(row[j] for j in order) for row in [header, *rows]]
    lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", 2 * delimiter])))
    lines = [draw(st.sampled_from(["", "My stock, 2020"])), *lines, draw(st.sampled_from(["", "Source: me"]))]
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return table, draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines).encode(encoding)


@SEEDED
@given(saved_series())
def test_any_way_of_saving_gives_the_same_series(tmp_path_factory, saved):
    (path := tmp_path_factory.getbasetemp() / "saved.txt").write_bytes(saved[1])
    same(sl.read_series(path), saved[0])


PIECES = st.sampled_from(
    [
        "year",
        "catch",
        "index",
        "1",
        "2",
        "3+",
        "1964",
        "1,815",
        "-",
        '"',
        "\n",
        "\n",
        ",",
        ",",
        ";",
        " ",
        "\t",
    ]
)


@SEEDED
@given(
    st.binary(max_size=60) | st.lists(PIECES, max_size=40).map(lambda x: "".join(x).encode()), st.booleans()
)
def test_nonsense_gives_a_table_or_a_data_error(tmp_path_factory, content, headed):
    (path := tmp_path_factory.getbasetemp() / "junk.csv").write_bytes(
        b"year,catch,index\n" * headed + content
    )
    for reader in (sl.read_series, sl.read_at_age, sl.read_table):
        try:
            with warnings.catch_warnings(action="ignore", category=sl.DataWarning):
                assert len(reader(path)) > 0
        except sl.DataError as error:
            assert "junk.csv" in str(error)
