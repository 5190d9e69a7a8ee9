import json
import sys

import numpy as np
import pandas as pd
import pytest
from simulated_counts import simulate_counts

import ipmtwin
from ipmtwin import InputError
from ipmtwin.studies.census.fit import fit_census

NOISE = {"process_variance": 0.04, "observation_variance": 0.004}


def table(name="herd", years=30, b=-0.5, seed=1):
    counts = simulate_counts(years, b=b, seed=seed, **NOISE).round()
    return pd.DataFrame({"site": name, "year": 1980 + np.arange(years), "count": counts})


def herds(years=80):
    """1 + b is 0.9 - 0.2 × snow."""
    return pd.concat(
        table(f"Herd {at}", years, b=-0.1 - 0.2 * at, seed=at).assign(snow=at) for at in range(5)
    )


@pytest.fixture(scope="module")
def sheep():
    return ipmtwin.run("soay-sheep", engine="agents", years=24, replicates=2, jobs=1)


def test_an_untidy_file_gives_the_fit_of_its_numbers(cli, tmp_path):
    clean = table().drop(index=[4, 5])
    rows = [
        f"{row.year}-{(row.year + 1) % 100:02};{row.count:,.0f}".replace(",", " ")
        for row in clean.itertuples()
    ]
    lines = ["Survey", "", "WINTER;<b>$elk$", *rows[::-1], "1984-85;N/A"]
    (tmp_path / "elk.csv").write_text("\r\n".join(lines), "utf-16", newline="")
    done = cli("census elk.csv")
    assert done.status == 0, done.err
    assert "28 counts and 2 missing years" in done.out
    assert "Took years from 'WINTER'" in done.out + done.err
    folder, expected = tmp_path / "results" / "census-elk", fit_census(clean["year"], clean["count"])
    saved = json.loads((folder / "summary.json").read_text("utf-8"))["models"]["ar1"]
    for name in ("a", "b", "process_variance", "observation_variance", "log_likelihood"):
        assert saved[name] == pytest.approx(getattr(expected.models["ar1"], name))
    assert "<b>$elk$" not in (folder / "report.html").read_text("utf-8")
    assert ipmtwin.load(folder).lines()[0] == done.out.splitlines()[0]


@pytest.mark.parametrize(
    ("name", "count", "years"),
    [
        ("AmericanRedstart2.csv", None, 30),
        ("RMNP elk time series.csv", None, 35),
        ("YNP_bison_population_size.csv", None, 48),
        ("wolf_data.csv", "wolves", 23),
    ],
)
def test_real_files_are_fitted(outside_data, name, count, years):
    found = ipmtwin.census(outside_data(f"census/{name}"), count=count).populations.iloc[0]
    assert found["counted_years"] + found["missing_years"] == years


def test_a_result_and_its_folder_are_measured_as_a_table_is(sheep, tmp_path):
    second = sheep.series.query("replicate == 1 and step >= 12")
    expected = fit_census(second["step"], second["sheep"])
    for source in (sheep, sheep.save(tmp_path / "sheep")):
        found = ipmtwin.census(source, jobs=1).populations.set_index("population")
        assert found.loc["sheep 1", ["counted_years", "b"]].tolist() == pytest.approx([13, expected.b])
    both = ipmtwin.census([table(), sheep], burn_in=4, jobs=1).populations
    assert both["population"].tolist() == ["table", "soay-sheep: sheep 0", "soay-sheep: sheep 1"]
    assert both["counted_years"].tolist() == [30, 21, 21]


def test_a_month_is_picked_by_name_or_number():
    run = ipmtwin.run("elk", engine="agents", years=10, scale=0.02)
    for month in ("mar", 10, "10"):
        counts = ipmtwin.census(run, month=month, burn_in=0).states["count"]
        assert counts.tolist() == pytest.approx(run.series["elk"][10::12].tolist())
    with pytest.raises(InputError, match="Did you mean 'Mar'"):
        ipmtwin.census(run, month="March")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"burn_in": 20}, "5 yearly counts after a burn-in of 20"),
        ({"month": 3}, "from 0 to 0"),
        ({"count": "shep"}, "Did you mean 'sheep'"),
        ({"covariate": "snow"}, "at least 3 populations"),
        ({"seed": -1}, "whole number"),
    ],
)
def test_bad_options_for_a_result(sheep, options, words):
    with pytest.raises(InputError, match=words):
        ipmtwin.census(sheep, **options)


def test_a_population_that_is_too_short_is_left_out_aloud():
    result = ipmtwin.census(pd.concat([table("long"), table("short", 5)]))
    assert list(result.summary["populations"]) == ["long"]
    assert "'short' has 5 counts" in result.summary["warnings"][0]


@pytest.mark.parametrize("library", ["emcee", "arviz_stats.base"])
def test_without_the_bayes_extra_the_regression_remains(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    snow = pd.DataFrame({"Population": [f"HERD {at}" for at in (4, 3, 2, 1, 0)], "snow": [4, 3, 2, 1, 0]})
    result = ipmtwin.census(herds(30).drop(columns="snow"), covariate_file=snow, jobs=1)
    slope = np.polyfit(range(5), result.populations["b"].abs(), 1)[0]
    assert result.summary["regression"]["slope"] == pytest.approx(slope)
    assert 'pip install ".[bayes]"' in result.summary["warnings"][-1]
    assert result.lines()[0].endswith("by least squares.")
    assert len(result.plot().axes) == 1


@pytest.mark.slow
@pytest.mark.usefixtures("bayes_extra")
def test_a_covariate_column_gives_both_slopes(cli, tmp_path):
    herds().to_csv(tmp_path / "herds.csv", index=False)
    done = cli("census herds.csv --covariate snow --jobs 1 --out found")
    assert done.out.startswith("Density dependence strengthens with snow, by the hierarchical model."), done
    assert "R-hat at most 1.00" in done.out
    slope = ipmtwin.load(tmp_path / "found").hierarchy.set_index("parameter").loc["slope"]
    # Each b has a standard error of at most 0.15, so the slope's is at most 0.15 / sqrt(10).
    assert slope["median"] == pytest.approx(-0.2, abs=3 * 0.047)
    assert slope["effective_size"] >= 400
