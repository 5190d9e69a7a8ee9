import datetime
import gzip
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipmtwin.ecology.errors import InputError
from ipmtwin.readers.counts import read_counts
from ipmtwin.readers.covariates import read_covariates
from ipmtwin.readers.text import read_text
from ipmtwin.readers.weather import read_steps

CLEAN = [(1994, 988), (1995, 1562), (1996, 1204)]
quick = settings(max_examples=120, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def write(content, encoding="utf-8"):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


def pairs(counts):
    return list(zip(counts.table["year"], counts.table["count"], strict=True))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_text_in_any_encoding(write, encoding):
    assert read_text(write('name = "Rhön"\r\na = 1 # Snøhetta\rb = 2\n', encoding)) == (
        'name = "Rhön"\na = 1 # Snøhetta\nb = 2\n'
    )


def test_unreadable_files(write, tmp_path):
    large = tmp_path / "large.csv"
    with large.open("wb") as stream:
        stream.truncate(50_000_001)
    for path, cause in (large, "50 MB"), (tmp_path, "folder"), (tmp_path / "x", "no such file"):
        with pytest.raises(InputError, match=cause):
            read_text(path)
    with pytest.raises(InputError, match="not a text file"):
        read_text(write(bytes(range(256))))
    with pytest.raises(InputError, match="Unknown encoding"):
        read_counts(write("a"), encoding="nonsense")


@pytest.mark.parametrize(
    "text",
    [
        'year,elk\n1994,988\n1995,"1,562"\n1996,"1,204"',
        "YEAR;Elk\n1994;988,0\n1995;1.562,0\n1996;1 204\n",
        "sep=;\nyear;elk\n1994;988\n1995;1'562\n1996;1204\n",
        "Elk survey, north range\nExported,2024\n\nyear,elk\n1996,1204\n,\n1995,1562\n1994,988\nTotal,3754\n",
        "Site,North\nObserver,Li\nyear,elk\n,(head)\n1994,988\n1995,1562\n1996,1204\nSource: Li, 2010\n",
        "winter,elk\n1994-95,988\n1995/96,1562\nWinter 1996–1997,1204\n",
        "date,elk\n01/02/1994,988\n1995-02-01,1562\n3 March 1996,1204\n",
        '"","year","elk"\n"1",1994,988\n"2",1995,1562\n"3",1996,1204\n',
        '"year" "elk"\n"1" 1994 988\n"2" 1995 1562\n"3" 1996 1204\n',
        "year  elk\n1994   988\n1995  1562\n1996  1204\n",
        "1994,988\n1995,1562\n1996,1204\n",
        "herd,1994,1995,1996\nelk,988,1562,1204\n",
        "year,count,SE,removed\n1994,988,1,2\n1995,1562,,3\n1996,1204,2,4\n",
        "year,population\n1994,988\nyear,population\n1995,1562\n# recount\n1996,1204\n",
        "year,n,units\n1994,988,head\n1995,1562\x00,head\x02count\n1996,1204,head\n\0\0\0\0\0\0\0\0\0\0\0\0",
        "herd,Jan-94,Jan-95,Jan-96\nelk,988,1562,1204\n",
    ],
)
def test_layouts_give_the_same_counts(write, text):
    assert pairs(read_counts(write(text))) == CLEAN


def test_notes_name_what_was_taken_and_skipped(write):
    notes = " ".join(
        read_counts(write("Survey\nyear,elk,SE\n1994,9,1\n\n1995,NA,\n1996,7,1\nTotal,16,\n")).notes
    )
    for fact in "line 1", "empty line 4", "missing on line 5", "line 7", "counts from 'elk'", "not use 'SE'":
        assert fact in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,n\n1994,5\n1995,-2\n", "line 3.*negative"),
        ("year,n\n1994,5\n1995,6\n1994,7\n", "line 4.*also on line 2"),
        ("year,n\n1994,5\n1995,about 6\n", "line 3.*'about 6'"),
        ("year,n\n1994,5\n,6\n1996,7\n", "line 3.*no year"),
        ("year,n\n1994,5\n1995,6\n19x6,seven\n", "line 4.*no year"),
        ("year,n\n1998,5\n1999,6\n200,7\n", "jump"),
        ("date,n\n04-01-15,5\n05-01-15,6\n06-01-15,7\n", "first or last.*four digits"),
        ("year,n\n1994,5\n1995,6\x027\n", "line 3.*not a number"),
        ("year,n\n1994,0.4\n1995,-0.2\n", "line 3.*negative.*--log-base"),
        ("year,n\n1994,988\n1995,1,562\n", "line 3 has 3 cells"),
        ("year,n,notes\n1994,988,\n1995,1,562,\n", "line 3 has 4 cells"),
        ('year,n,notes\n1994,9,"odd\n1995,8,\n', "line 2.*quotation"),
        ("year;n\n1994;988\n1995;1.562\n", "line 3.*1.562.*--decimal point.*1562.*--decimal comma"),
        ("year,n\n1994,988\n1995,1.562\n", "line 3.*--decimal"),
        ("year;n\n1994;1,5\n1995;2,5\n1996;3.5\n", "line 4.*decimal mark"),
        ("year,elk,bison\n1994,5,6\n", "'elk', 'bison' with --count"),
        ("year,n\n1994,5\n1995,6\n\nyear,bison\n1994,1\n1995,2\n1996,3\n", "line 5"),
        ("year,n\n", "no rows of data"),
        ("", "empty"),
    ],
)
def test_bad_counts_name_the_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(text))


def test_options_settle_ambiguity(write):
    path = write("year;n\n1994;988\n1995;1.562\n")
    assert pairs(read_counts(path, decimal="comma"))[1] == (1995, 1562)
    assert pairs(read_counts(path, decimal="."))[1] == (1995, 1.562)
    path = write("site,year,n\nПарк,1994,5\nПарк,1995,6\nЛес,1994,7\nЛес,1995,8\n", "cp1251")
    with pytest.raises(InputError, match=r"line 2.*'Парк' \(cp1251\).*--encoding"):
        read_counts(path)
    assert set(read_counts(path, encoding="cp1251").table["population"]) == {"Парк", "Лес"}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("year,A,B\n1994,1,4\n1995,2,5\n1996,3,6\n", {"count": ["a", "B"]}),
        ("year,A,B,A se\n1994,1,4,1\n1995,2,5,1\n1996,3,6,1\n", {"count": "all"}),
        ("n,where,year\n1,A,1994\n4,B,1994\n2,A,1995\n5,B,1995\n3,A,1996\n6,B,1996\n", {}),
        ("site,year,n\nA,1994,1\na,1995,2\nA,1996,3\nB,1994,4\nB,1995,5\nB,1996,6\n", {}),
        (",X1994,X1995,X1996\nA,1,2,3\nB,4,5,6\n", {}),
    ],
)
def test_several_populations(write, text, options):
    table = read_counts(write(text), **options).table
    assert table.to_dict("list") == {
        "population": list("AAABBB"),
        "year": [1994, 1995, 1996] * 2,
        "count": [1, 2, 3, 4, 5, 6],
    }


def test_workbooks(tmp_path):
    rows = [["Survey"], [], [None, "Date", "Elk"], *([None, datetime.date(y, 2, 1), n] for y, n in CLEAN)]
    path = workbook(tmp_path / "a.xlsx", About=[["Read me"]], Counts=rows)
    assert pairs(read_counts(path)) == CLEAN
    path = workbook(path, Elk=rows, Index=[["year", "n"], [1994, 1.234], [1995, 988]])
    with pytest.raises(InputError, match=r"'Elk', 'Index'.*--sheet"):
        read_counts(path)
    assert pairs(read_counts(path, sheet="index")) == [(1994, 1.234), (1995, 988)]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="workbook"):
        read_counts(path)


def far_flung(path, extra, rows=300):
    """A workbook of counts, with `extra(page)` done to it."""
    book = openpyxl.Workbook()
    for row in [["year", "step", "n"], *([1700 + at, at, 5] for at in range(rows))]:
        book.active.append(row)
    extra(book.active)
    book.save(path)
    return path


def formatted_right(page):
    for row in range(1, 302):
        page.cell(row, 16_384).number_format = "0.00"


def formatted_down(page):
    page.cell(50_000, 1).number_format = "0.00"


def note_at_the_right(page):
    page["XFD1"] = "checked"


@pytest.mark.parametrize("extra", [formatted_right, formatted_down, note_at_the_right])
def test_a_workbook_costs_no_more_for_its_far_cells(tmp_path, monkeypatch, extra):
    monkeypatch.setattr("ipmtwin.readers.text.MAX_BYTES", 100_000)  # the size of the buffer for reading
    path = far_flung(tmp_path / "a.xlsx", extra)
    tracemalloc.start()
    try:
        found = pairs(read_counts(path, count="n"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == [(1700 + at, 5) for at in range(300)]
    assert peak < 4e6  # a list of 300 rows by 16,384 columns takes 39 MB, and 50,000 empty rows 7 MB


@pytest.mark.parametrize("size", ["A1:A1", "A1:XFD1048576"])
def test_a_false_size_and_a_huge_merged_range_are_ignored(tmp_path, size):
    path, merged = (
        tmp_path / "b.xlsx",
        '</sheetData><mergeCells><mergeCell ref="E1:XFD1048576"/></mergeCells>',
    )
    with zipfile.ZipFile(far_flung(tmp_path / "a.xlsx", id)) as plain, zipfile.ZipFile(path, "w") as odd:
        for name in plain.namelist():
            text = re.sub('dimension ref="[^"]*"', f'dimension ref="{size}"', plain.read(name).decode())
            odd.writestr(name, text.replace("</sheetData>", merged))
    assert list(read_steps(path, ["n"]).values["n"]) == [5] * 300


def test_a_workbook_names_its_empty_rows(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Elk=[["year", "n"], [1994, 1], [], [1995, 2]])
    assert "Skipped empty line 3." in read_counts(path).notes


def test_a_binary_file_is_still_no_table(write):
    with pytest.raises(InputError, match="not a text file"):
        read_counts(write(gzip.compress(np.arange(500).tobytes(), mtime=0)))


@pytest.mark.parametrize(
    "form",
    [
        "1-Jan-{}",
        "15 März {}",
        "01JAN{}",
        "Jan-{}",
        '"Jan 5, {}"',
        "1/15/{}",
        "15.01.{}",
        "01/02/{} 08:30",
        "{}-01-15",
        "{}/{}",
        "'{}",
        "{}",
    ],
)
def test_two_digit_years_cross_the_century(write, form):
    years = range(2003, 1969, -1)
    rows = [form.format(f"{year % 100:02}", f"{(year + 1) % 100:02}") + f",{year}" for year in years]
    counts = read_counts(write("\n".join(["date,n", *rows])))
    assert pairs(counts) == [(year, year) for year in sorted(years)]
    assert any("century" in note and "1970 to 2003" in note for note in counts.notes)


@pytest.mark.parametrize(
    ("written", "years"),
    [
        (["1-Jan-22", "1-Jan-40", "1-Jan-60"], [1922, 1940, 1960]),
        (["1-Jan-1899", "1-Jan-00", "1-Jan-01"], [1899, 1900, 1901]),
        (["0", "1", "2"], [0, 1, 2]),
    ],
)
def test_the_century_keeps_a_series_together(write, written, years):
    assert list(read_counts(write("year,n\n" + ",5\n".join([*written, ""]))).table["year"]) == years


def two_series(column, labels):
    rows = [f"{label},{1990 + at},{50 + at}" for at, label in enumerate(labels)]
    return "\n".join([f"{column},year,count", *rows])


@pytest.mark.parametrize(
    ("column", "labels"), [("site", "77772222"), ("Site no", "77772222"), ("lake", "ABABABAB")]
)
def test_places_are_apart_though_their_years_do_not_overlap(write, column, labels):
    path = write(two_series(column, labels))
    assert sorted(read_counts(path).table["population"]) == sorted(labels)
    assert read_counts(path, population="none").table["population"].nunique() == 1


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("gebiet", "AAAABBBB"),
        ("code", "77772222"),
        ("crew", "ABABABAB"),
        ("site", ["NA", *"777222"]),
        ("site", ["A", "", "", "B", "", ""]),
    ],
)
def test_no_series_are_joined_in_silence(write, column, labels):
    counts = read_counts(write(two_series(column, labels)))
    assert counts.table["population"].nunique() == 1
    assert f'--population "{column}"' in counts.notes[-1]


def test_small_counts_called_population_are_not_names(write):
    counts = read_counts(write("year,population\n1990,3\n1991,3\n1992,3\n1993,4\n1994,4\n1995,4\n"))
    assert list(counts.table["count"]) == [3, 3, 3, 4, 4, 4]


def test_a_column_picks_its_sheet(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx",
        Counts=[["year", "elk"], *CLEAN],
        Sites=[["site", "cv"], ["A", 0.5], ["B", 2]],
        Weather=[["step", "snow"], [0, 1], [1, 0]],
    )
    assert read_covariates(path, covariate="CV").values == {"A": 0.5, "B": 2}
    assert list(read_steps(path, ["snow"]).values["snow"]) == [1, 0]
    with pytest.raises(InputError, match="a file of its own"):
        read_covariates(path)


def test_messages_about_weather_suggest_no_option(write):
    with pytest.raises(InputError, match=r"line 2.*1\.562 or 1562") as caught:
        read_steps(write("step;rain\n0;1.562\n1;988\n"), ["rain"])
    assert " --" not in str(caught.value)


FRAME = pd.DataFrame(CLEAN, columns=["Year", "elk"])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME[::-1].astype("Int64"),
        FRAME.set_index("Year"),
        pd.Series(dict(CLEAN)),
        FRAME.set_index("Year").T,
        pd.DataFrame({"elk": FRAME["elk"].tolist()}, pd.date_range("1994", periods=3, freq="YS")),
    ],
)
def test_data_frames(frame):
    assert pairs(read_counts(frame)) == CLEAN


def test_terminal_colours_are_not_part_of_a_name(write):
    table = read_counts(write("site,year,n\n\x1b[1;32mA\x1b[0m,1994,1\nA,1995,2\nB,1994,3\nB,1995,4\n")).table
    assert list(table["population"]) == list("AABB")


def test_steps(write):
    table = read_steps(write("Step;Regrowth A;SNOW\n1;0,5;yes\n\n0;1,250;FALSE\n"), ["regrowth_a", "snow"])
    assert {name: list(values) for name, values in table.values.items()} == {
        "regrowth_a": [1.25, 0.5],
        "snow": [0, 1],
    }
    assert table.rows == (4, 2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,1\n2,1", "line 3: step 1 is missing"),
        ("1,1\n2,1", "line 2: step 0 is missing"),
        ("0,1\n0,1", "line 3: step 0 is also on line 2"),
        ("0,1\n0.5,1", "line 3: 0.5 is not a step"),
        ("0,1\n1,", "line 3.*no value"),
    ],
)
def test_bad_steps(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_steps(write("step,snow\n" + rows), ["snow"])


def test_covariates(write):
    path = write("Herd,cv,ndvi\nNorth,0.3,1\nSouth,-0.5,2\nEast,1,3\n")
    with pytest.raises(InputError, match="'cv', 'ndvi' with --covariate"):
        read_covariates(path)
    found = read_covariates(path, covariate="CV", populations=["south", "North"])
    assert found.values == {"south": -0.5, "North": 0.3}
    assert "'East'" in found.notes[-1]
    with pytest.raises(InputError, match="no value for 'West'"):
        read_covariates(path, covariate="cv", populations=["West"])


@pytest.mark.parametrize("at", range(4))
@pytest.mark.parametrize("bad", ["(1.25)", "#DIV/0!", "inf", "NA", "high", ""])
def test_a_faulty_covariate_is_never_taken_for_a_header(write, at, bad):
    rows = [f"{name},{bad if row == at else row}" for row, name in enumerate("ABCD")]
    with pytest.raises(InputError, match=f"line {at + 2}|no value for"):
        read_covariates(write("\n".join(["site,cv", *rows])), populations="ABCD")


@quick
@given(
    tenths=st.lists(st.none() | st.integers(1, 10**8), min_size=3, max_size=12).filter(any),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ",")]),
    missing=st.sampled_from(["", "NA", "N/A", "-"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], ["Zählung, 2024 edition", ""]]),
    direction=st.sampled_from([1, -1]),
)
def test_any_spelling_reads_back(write, tenths, delimiter, marks, missing, end, encoding, title, direction):
    def spell(value):
        text = f"{value / 10:,.1f}".translate({ord(","): marks[0], ord("."): marks[1]}) if value else missing
        return f'"{text}"' if delimiter in text else text

    rows = [f"{1990 + at}{delimiter}{spell(value)}" for at, value in enumerate(tenths)][::direction]
    table = read_counts(write(end.join([*title, f"Year{delimiter}Elk", *rows]), encoding)).table
    assert list(table["year"]) == list(range(1990, 1990 + len(tenths)))
    np.testing.assert_array_equal(table["count"], [value / 10 if value else np.nan for value in tenths])


PIECES = ["year", "step", "site", "n", "1994", "1995", "1996", "0", "1.5", "NA", "1e999", "é", '"', "#", " "]
SOUP = st.lists(st.lists(st.sampled_from([*PIECES, ""]), max_size=4).map(",".join), max_size=6).map("\n".join)


@quick
@given(SOUP | st.binary(max_size=60) | st.text(max_size=60))
def test_any_file_is_read_or_refused_by_name(write, content):
    path = write(content)
    for read in read_counts, read_covariates, lambda path: read_steps(path, ["n"]):
        try:
            assert read(path).notes
        except InputError as error:
            assert path.name in str(error)


@pytest.mark.parametrize(
    ("name", "count", "first", "last"),
    [
        ("AmericanRedstart2.csv", None, (1966, 18), (1995, 6)),
        ("RMNP elk time series.csv", None, (1965, 510), (1999, 1036)),
        ("YNP_bison_population_size.csv", None, (1970, 342.5), (2017, 4816)),
        ("wolf_data.csv", "wolves", (1995, 21), (2017, 97)),
    ],
)
def test_real_files(outside_data, name, count, first, last):
    found = pairs(read_counts(outside_data(f"census/{name}"), count=count))
    assert (found[0], found[-1], len(found)) == (first, last, last[0] - first[0] + 1)
