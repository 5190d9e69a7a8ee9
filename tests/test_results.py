import csv
import errno
import json
import math
import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipmtwin
from ipmtwin import InputError
from ipmtwin.report import folders, style
from ipmtwin.report.csv_files import column_kinds, read_csv, tidy, write_csv
from ipmtwin.report.panels import panels
from ipmtwin.report.words import when
from ipmtwin.studies.run.command import Run

AWKWARD = "=1+1 $x^$ <script>alert(1)</script> λ"


class Plain(Run):
    """Saved without drawing, which is most of a save's time."""

    def charts(self):
        return []


def sheep(kind=Plain, number=500.0, **more):
    scenario = ipmtwin.load_scenario("soay-sheep", years=2, set={"sheep.growth_sd": 0.1})
    series = pd.DataFrame({"replicate": 0, "step": [0, 1, 2], "sheep": [number, 0.1 + 0.2, 1 / 3]})
    summary = {"engine": "ipm", "extinct": {}, "stopped": False, "odd": [math.nan, math.inf]}
    return kind.of(scenario, summary, {"series": series, **more.pop("tables", {})}, **more)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff")) | st.sampled_from(
    ["NA", "", "'", "=1", "-1", "+x", " @a", "nan", "007", "a\rb", "True"]
)


@settings(max_examples=40)
@given(st.data(), st.integers(0, 4), st.lists(TEXT.filter(bool), min_size=1, max_size=4, unique=True))
def test_any_table_loads_back_unchanged(tmp_path_factory, data, rows, names):
    cells = [TEXT, st.floats(), st.integers(-(2**63) + 1, 2**63 - 1), st.booleans()]
    columns = {
        name: data.draw(st.lists(data.draw(st.sampled_from(cells)) | st.none(), min_size=rows, max_size=rows))
        for name in names
    }
    table = tidy(pd.DataFrame({name: pd.Series(values, dtype=object) for name, values in columns.items()}))
    path = tmp_path_factory.mktemp("table") / "table.csv"
    write_csv(table, path)
    loaded = read_csv(path, column_kinds(table))
    pd.testing.assert_frame_equal(loaded, table, check_exact=True)
    for name, values in columns.items():
        assert [None if pd.isna(cell) else cell for cell in loaded[name]] == [
            None if pd.isna(cell) else cell for cell in values
        ]


def test_a_folder_loads_back_as_the_same_result(tmp_path):
    result = sheep(out=tmp_path / "new" / "result", warnings=["Careful."], notes=["Noted."])
    loaded = ipmtwin.load(tmp_path / "new" / "result")
    assert loaded.summary == result.summary and repr(loaded) == repr(result)
    assert loaded.series["sheep"].tolist() == [500.0, 0.1 + 0.2, 1 / 3]
    assert loaded.summary["odd"] == [None, None]
    assert {"format_version", "scenario", "seed", "versions"} <= set(loaded.summary)
    assert loaded.summary["model"]["parameters"]["sheep.growth_sd"]["origin"] == "user"
    assert loaded.summary["model"]["parameters"]["sheep.growth_slope"]["origin"] == "published"


def test_text_stays_text_in_the_page_the_plots_and_the_cells(tmp_path):
    counts = pd.DataFrame(
        {"species": "sheep", "population": AWKWARD, "year": [2000], "time": 0, "count": 5.0}
    )
    result = sheep(Run, tables={"counts": counts}, warnings=[AWKWARD], notes=[AWKWARD])
    result.save(tmp_path, plots="svg")
    for page in ((tmp_path / "report.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "<script" not in page and page.count("&lt;script&gt;alert(1)") == 2
        assert "http" not in page.replace("http-equiv", "").split("base64")[0]
    assert "=1+1 $x^$" in (tmp_path / "abundance.svg").read_text(encoding="utf-8")
    with (tmp_path / "counts.csv").open(encoding="utf-8", newline="") as file:
        assert next(csv.DictReader(file))["population"] == "'" + AWKWARD
    assert ipmtwin.load(tmp_path).counts["population"][0] == AWKWARD


def test_log_axes_keep_their_powers_while_labels_stay_text():
    def draw():
        figure, (axes,) = panels()
        axes.loglog([1, 1e5], [2, 5], label="$^$")
        axes.legend()
        return figure

    figure = style.drawn(draw)
    style.image_bytes(figure, "png", dpi=20)
    (axes,) = figure.axes
    assert all(label.get_parse_math() for label in axes.get_xticklabels() + axes.get_yticklabels(minor=True))
    assert not axes.get_legend().get_texts()[0].get_parse_math()


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_a_plot_is_saved_in_each_format(tmp_path, kind, start):
    figure = sheep(Run).plot()
    figure.savefig(tmp_path / f"plot.{kind}")
    assert (tmp_path / f"plot.{kind}").read_bytes().startswith(start)
    assert figure.axes[0].get_ylabel() == "Sheep (number)" and figure.legends


def test_a_plot_shows_once_in_a_notebook():
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    figure = sheep(Run).plot("abundance")
    assert figure._repr_png_().startswith(b"\x89PNG")  # the cell's value is shown...
    assert plt.get_fignums() == before  # ...and pyplot has nothing to show after it


def test_unknown_plots_and_tables_name_the_known_ones():
    with pytest.raises(InputError, match="Did you mean 'abundance'"):
        sheep(Run).plot("abundence")
    with pytest.raises(AttributeError, match="tables are: series"):
        _ = sheep().serie


@pytest.mark.parametrize("name", ["thesis.txt", "summary.json", "unfinished/chapter.txt"])
def test_a_folder_that_is_not_a_result_is_refused(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"format_version": 1}', encoding="utf-8")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not an ipmtwin result"):
        sheep(out=tmp_path)
    assert contents(tmp_path) == before


def test_saving_again_keeps_what_the_user_added_or_edited(tmp_path):
    sheep(out=tmp_path, tables={"old": pd.DataFrame({"a": [1]})})
    (tmp_path / "figures").mkdir()
    for name in ("notes.txt", "scenario.toml", "new.csv", "figures/one.R"):
        (tmp_path / name).write_text(f"my {name}", encoding="utf-8")
    sheep(number=7.0, out=tmp_path, tables={"new": pd.DataFrame({"a": [1]})})
    kept = ("notes.txt", "scenario.yours-1.toml", "new.yours-1.csv", "figures/one.R")
    for name in kept:
        assert (tmp_path / name).read_text(encoding="utf-8") == f"my {name.replace('.yours-1', '')}"
    assert not (tmp_path / "old.csv").exists()
    assert ipmtwin.load(tmp_path).series["sheep"][0] == 7


@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
@pytest.mark.parametrize("at", range(8))
def test_a_save_that_fails_at_any_move_changes_nothing(tmp_path, monkeypatch, failure, at):
    sheep(out=tmp_path)
    before, replace, moves = contents(tmp_path), Path.replace, iter(range(99))

    def failing(source, target):
        if next(moves) == at:
            raise failure
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        sheep(number=7.0, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_result_is_made_in_folders_as_open_as_the_users_own(tmp_path, monkeypatch):
    """Windows gives a folder of mode 0o700 an owner-only access list, which its files keep when moved."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: modes.append(mode) or mkdir(path, mode))
    sheep(out=tmp_path / "result")
    (tmp_path / "mine.txt").touch()
    assert set(modes) == {0o777}
    assert {path.stat().st_mode for path in (tmp_path / "result").iterdir()} == {
        (tmp_path / "mine.txt").stat().st_mode
    }


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    sheep(out=tmp_path)
    before = contents(tmp_path)

    def full(table, path):
        path.write_text("replicate,st", encoding="utf-8")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(folders, "write_csv", full)
    with pytest.raises(InputError, match="No space left"):
        sheep(number=7.0, out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer ipmtwin"),
        ({"command": "folders"}, "newer ipmtwin"),
        ({"columns": None}, "missing or damaged"),
        ({"columns": {"gone": {"a": "text"}}}, "gone.csv cannot be read"),
        ({"columns": {"series": {"a": "text"}}}, "series.csv cannot be read"),
    ],
)
def test_a_damaged_or_newer_folder_gets_a_message(tmp_path, change, message):
    sheep(out=tmp_path)
    summary = tmp_path / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_bytes()) | change), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        ipmtwin.load(tmp_path)


def test_steps_in_words():
    assert when(34, 12, ["May", *"123456789", "Mar", "Apr"]) == "step 34 (Mar of year 3)"
    assert [when(0, 12), when(3, 1), when(5, 4)] == ["the start", "year 3", "step 5 (in year 2)"]
