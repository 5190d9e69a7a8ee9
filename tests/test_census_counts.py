"""`census` on counts as people keep them: reintroductions, zeros, logarithms, and parts of a file."""

import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import ipmtwin
from ipmtwin import InputError

# Made up, with b = -0.5 and an equilibrium of 120; least squares gives b = -0.514.
RISE = [15, 41, 82, 108, 134, 147, 120, 104, 90, 97, 129, 123, 133]
RISE += [92, 109, 109, 146, 145, 162, 134, 144, 147, 122, 103, 113]
# Made up: a population that grows by about 5% a year.
STEADY = [
    2196,
    2371,
    2515,
    2748,
    2865,
    3088,
    2673,
    2804,
    2800,
    2676,
    2796,
    3784,
    3494,
    3547,
    4207,
    5283,
    5211,
]
STEADY += [5370, 5420, 6208, 6753, 6992, 6906, 7435, 7588, 7494, 8324, 8968, 8381, 9784]


def table(counts, first=1995, **columns):
    return pd.DataFrame({**columns, "year": first + np.arange(len(counts)), "count": counts})


def census(counts, **options):
    return ipmtwin.census(counts, jobs=1, progress=False, **options)


def warned(result):
    return " ".join(result.summary["warnings"])


def least_squares(counts):
    logs = np.log(counts)
    return stats.linregress(logs[:-1], np.diff(logs))


def test_a_reintroduction_gets_a_free_start_and_says_so():
    result = census(table(RISE))
    assert result.summary["models"]["ar1"]["b"] == pytest.approx(-0.514, abs=1e-3)
    low, high = result.summary["b_interval"]
    assert low < -0.5 < high < 0
    assert result.summary["start"] == result.populations["start"][0] == "free"
    assert result.starts.query("used")["start"].tolist() == ["free"]
    assert "a free start" in result.lines()[2] and "away from equilibrium" in warned(result)
    assert "free start" in result.plot().axes[0].get_title(loc="left") + result.plot().axes[0].get_title()


def test_a_stationary_start_can_be_had_with_a_warning():
    result = census(table(RISE), start="stationary")
    assert "stationary start (at equilibrium), as you asked" in result.lines()[2]
    assert "With --start free, ar1's b is -0.514" in warned(result)


def test_yellowstone_wolves(outside_data):
    result = census(outside_data("census/wolf_data.csv"), count="wolves")
    assert result.summary["models"]["ar1"]["b"] == pytest.approx(-0.489, abs=1e-3)


def test_the_averaged_interval_keeps_the_doubt_that_a_random_walk_assumes_away():
    result, line = census(table(STEADY)), least_squares(STEADY)
    low, high = result.summary["b_interval"]
    assert result.summary["best"] == "random_walk"
    assert low < line.slope - line.stderr and high >= 0
    assert "not clearly levelled off" in warned(result)


@pytest.mark.parametrize(("base", "logs"), [("e", np.log(RISE)), (10, np.log10(RISE)), ("2", np.log2(RISE))])
def test_logarithms_are_doubted_and_can_be_declared(base, logs):
    assert "--log-base" in warned(census(table(logs)))
    result = census(table(logs), log_base=base)
    assert result.states["count"].tolist() == pytest.approx(RISE)
    assert "--log-base" not in warned(result)


def test_negative_logarithms_and_small_densities():
    densities = np.array(RISE) / 108
    assert census(table(np.log(densities)), log_base="e").states["count"].tolist() == pytest.approx(densities)
    assert "--log-base" not in warned(census(table(densities), log_base="none"))


def test_run_doubts_logarithms_too(tmp_path):
    table(np.log(RISE)).to_csv(tmp_path / "logs.csv", index=False)
    result = ipmtwin.run("soay-sheep", years=2, counts=tmp_path / "logs.csv")
    assert "look like logarithms" in warned(result)


def test_zeros_are_left_out_aloud_and_stop_no_other_population():
    parts = {
        "released": [0, 0, *RISE],
        "lost": [*RISE, 0],
        "missed": [*RISE[:9], 0, *RISE[10:]],
        "never": [0] * 9,
    }
    result = census(pd.concat(table(counts, site=name) for name, counts in parts.items()))
    assert result.populations["counted_years"].tolist() == [25, 25, 24]
    assert result.populations["missing_years"].tolist() == [0, 0, 1]
    for words in "'released' in 1995 to 1996", "'lost' in 2020", "'missed' in 2004", "'never' has 0 counts":
        assert words in warned(result)
    assert result.models.query("model == 'ar1'")["b"].head(2).tolist() == pytest.approx(
        [-0.514] * 2, abs=1e-3
    )


@pytest.mark.parametrize(
    "row", ["1-Jan-{short:02},{count},head", "{year},{count},head\x02count"], ids=["date", "control"]
)
def test_untidy_exports_are_fitted(tmp_path, row):
    rows = [row.format(year=year, short=year % 100, count=count) for year, count in enumerate(RISE, 1995)]
    (tmp_path / "a.csv").write_text("\n".join(["date,elk,units", *rows]), "utf-8")
    assert census(tmp_path / "a.csv").states["year"].tolist() == list(range(1995, 2020))


def test_numbered_sites_are_not_joined_end_to_end():
    result = census(pd.concat([table(STEADY[:10], 1960, site=7), table(RISE[-10:], 1975, site=12)]))
    assert result.populations["population"].tolist() == ["7", "12"]


def test_formatting_at_the_far_right_of_a_workbook_takes_no_room(tmp_path):
    book = openpyxl.Workbook()
    for line, row in enumerate([["year", "count"], *([1000 + at, 5] for at in range(800))], 1):
        book.active.append(row)
        book.active.cell(line, 16_384).number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    read = ipmtwin.census  # imported before memory is traced
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="constant"):
            read(tmp_path / "a.xlsx")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 80e6  # the buffer for reading takes 50 MB, and 800 rows of 16,384 cells would take 105 MB


def test_years_and_populations_can_be_picked(cli, tmp_path):
    sites = pd.concat([table(RISE, site="North"), table(STEADY, site="South"), table(RISE, site="East")])
    sites.to_csv(tmp_path / "sites.csv", index=False)
    done = cli("census sites.csv --only south --from-year 2000 --to-year 2014 --out found")
    assert done.status == 0, done.err
    assert "Left out 'North' and 'East'" in done.out and "1995 to 1999 and 2015 to 2024" in done.out
    assert ipmtwin.load(tmp_path / "found").states["count"].tolist() == pytest.approx(STEADY[5:20])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"only": "Nort"}, "Unknown population 'Nort'.*count"),
        ({"from_year": 2030}, "run from 1995 to 2019"),
        ({"from_year": 2010, "to_year": 2000}, "is after"),
        ({"to_year": 1999}, "has 5 counts"),
        ({"to_year": "2000"}, "whole number"),
        ({"start": "fre"}, "Did you mean 'free'"),
        ({"log_base": 3}, "e, 10 or 2"),
        ({"log_base": 10}, "line 3: 41 cannot be the logarithm"),
    ],
)
def test_bad_choices(options, words):
    with pytest.raises(InputError, match=words):
        census(table(RISE), **options)


@pytest.mark.parametrize("header", ["site,year", "site,year,count"])
def test_the_codes_of_sites_are_not_taken_for_missing_counts(header, tmp_path):
    end = "," * header.count(",count")
    rows = [f"{7 if year < 2010 else 12},{year}{end}" for year in range(2000, 2020)]
    (tmp_path / "sites.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    with pytest.raises(InputError, match="'site', and look like the codes of places"):
        ipmtwin.census(tmp_path / "sites.csv")
