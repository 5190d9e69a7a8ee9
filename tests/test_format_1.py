"""Files written by the first release. They must open in every later one, so never regenerate them."""

import csv
import hashlib
import json
import shutil
from pathlib import Path

import pytest

import ipmtwin

KEPT = Path(__file__).parent / "format-1"
COMMANDS = ["run", "compare", "mesh", "analyse", "viability", "sweep", "calibrate", "reproduce", "census"]


def test_the_scenario_file_opens_whole():
    scenario = ipmtwin.load_scenario(KEPT / "scenario.toml")
    assert (scenario.model.name, scenario.years, scenario.seed) == ("elk", 2, 3)
    assert (scenario.scale, scenario.replicates, scenario.grid) == (0.1, 2, "elk=40x30:midpoint:pile")
    assert scenario.set == {"elk.intake_slope": 6.1, "vegetation.snow_intake": 0.6}
    assert scenario.origin("elk.intake_slope") == "fitted"
    assert [event.action for event in scenario.events] == ["introduce", "remove", "multiply", "set"]
    assert scenario.weather["snow"].nonzero()[0].tolist() == [7, 8, 19, 20]


def test_a_results_own_scenario_is_the_one_that_made_it():
    given, saved = (ipmtwin.load_scenario(folder / "scenario.toml") for folder in (KEPT, KEPT / "run"))
    assert (saved.values, saved.events, saved.seed) == (given.values, given.events, given.seed)
    assert saved.weather["regrowth_a"].tolist() == given.weather["regrowth_a"].tolist()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_result_folder_opens_whole(command, tmp_path):
    folder = KEPT / command
    written = json.loads((folder / "summary.json").read_text("utf-8"))
    digests, tables = written.pop("files"), written.pop("columns")
    result = ipmtwin.load(folder)
    assert result.summary == written and result.summary["command"] == command
    for name in tables:
        content = (folder / f"{name}.csv").read_bytes()
        assert hashlib.sha256(content).hexdigest() == digests[f"{name}.csv"], "the kept file has changed"
        header, *rows = csv.reader(content.decode("utf-8-sig").splitlines())
        assert (list(result.tables[name]), len(result.tables[name])) == (header, len(rows))
    # Its words, plots and page are made afresh from what was saved.
    assert "<img" in (result.save(tmp_path) / "report.html").read_text("utf-8")
    if (folder / "scenario.toml").exists():
        assert ipmtwin.load_scenario(folder / "scenario.toml").seed == written["seed"]


def test_a_stopped_job_loads_and_says_why_it_cannot_resume(cli, tmp_path):
    out = shutil.copytree(KEPT / "stopped", tmp_path / "out")
    done = cli("run soay-sheep --engine agents --years 3 --replicates 5 --out", out)
    assert done.status == 2 and "another version of ipmtwin" in " ".join(done.err.split())
    kept, original = ({f.name: f.read_bytes() for f in top.glob("*/*")} for top in (out, KEPT / "stopped"))
    assert kept == original
    stopped = ipmtwin.load(out)
    assert stopped.finished["task"].tolist() == ["replicate 0", "replicate 1", "replicate 2"]
    again = ipmtwin.run("soay-sheep", engine="agents", years=3, replicates=3, jobs=1)
    assert stopped.series["sheep"].tolist() == again.series["sheep"].tolist()
