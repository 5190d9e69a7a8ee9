import importlib
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import ipmtwin
from ipmtwin.cli.main import build_app
from ipmtwin.ecology import world
from ipmtwin.presets import PRESETS

NAMES = [
    "compare",
    "run",
    "mesh",
    "analyse",
    "viability",
    "fit",
    "sweep",
    "calibrate",
    "reproduce",
    "census",
    "padrino",
    "list",
    "init",
    "app",
]


def python(*arguments, **environment):
    return subprocess.run([sys.executable, *arguments], capture_output=True, env=os.environ | environment)


@pytest.fixture
def no_work(monkeypatch):
    def refuse(*arguments):
        pytest.fail("a simulation was started")

    monkeypatch.setattr(world.World, "__init__", refuse)


@pytest.mark.parametrize("command", ["compare", "run --engine agents", "run"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set elk.metabolic_slop=0.4", "Did you mean 'elk.metabolic_slope'"),
        ("--set elk.neonate_mortality=1.2", "elk.neonate_mortality is 1.2; it must be between 0 and 1"),
        ("--set elk.growth_variance=0.5", "elk.growth_variance is 0.5.*could go negative"),
        ("--weather short.csv", "short.csv has 12 steps; 10 years need 120"),
        ("--scale 1e9", "limit is 50,000,000"),
        ("--scale 1e-9", "no animal"),
        ("--out short.csv/result", "Cannot write to .*short.csv is a file"),
        ("--out .", "not an ipmtwin result"),
        ("--set elk.metabolic_slope", "NAME=VALUE"),
        ("--set elk.metabolic_slope=0,4", "Decimals take a point"),
        ("--set elk.metabolic_slope=nan", "finite"),
        ("--set elk.growth_share=0.4 --set elk.growth_share=0.5", "twice"),
        ("--years 10001", "between 1 and 10,000"),
        ("--replicates 0", "replicates is 0"),
        ("--seed -1", "seed is -1"),
        ("--grid 3000x3000", "limit is 4,000,000"),
        ("--weather gone.csv", "gone.csv: no such file"),
        ("--counts gone.csv", "gone.csv: no such file"),
        ("--jobs 0", "jobs is 0"),
        ("elk-wolv", "Did you mean 'elk-wolf'"),
    ],
)
def test_bad_input_gets_a_message_and_status_2_before_any_work(cli, no_work, command, arguments, message):
    rows = "".join(f"{step},0.3,0\n" for step in range(12))
    Path("short.csv").write_text("step,regrowth_a,snow\n" + rows, encoding="utf-8")
    done = cli(f"{command} {arguments}")
    assert done.status == 2 and re.match(f"Error: .*{message}", done.err), done.err
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["short.csv"]


def test_a_folder_without_permission_is_refused_before_any_work(cli, no_work, monkeypatch):
    def denied(path, *arguments, **options):  # permission bits do not stop root, and differ on Windows
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "mkdir", denied)
    done = cli("compare --out locked")
    assert done.status == 2 and "Cannot write to locked: Permission denied" in done.err


def test_a_command_says_where_it_saved_and_can_save_its_plots(cli):
    done = cli("run soay-sheep --years 2 --grid published --plots pdf")
    folder = Path("results", "run-soay-sheep")
    assert done.status == 0 and str(folder / "report.html") in done.out
    assert (folder / "abundance.pdf").read_bytes().startswith(b"%PDF")
    assert done.out.splitlines()[0] == ipmtwin.load(folder).lines()[0]


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (KeyboardInterrupt("Three are kept."), 130, "Interrupted. Three are kept."),
        (MemoryError(), 4, "ran out of memory"),
        (ZeroDivisionError("a fault"), 4, "ZeroDivisionError: a fault"),
    ],
)
def test_failures_have_no_traceback_and_no_verdicts_status(cli, monkeypatch, failure, status, message):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr(importlib.import_module("ipmtwin.studies.run.command"), "run", fail)
    done = cli("run")
    assert done.status == status and message in done.err and "Traceback" not in done.err


def test_list_names_every_preset_and_each_parameters_origin(cli):
    assert set(PRESETS) <= set(cli("list").out.split())
    out = cli("list elk-wolf --set elk.growth_share=0.4").out
    assert re.search(r"elk.metabolic_slope +0.45 +MJ/kg\^\(3/4\)/day +published", out)
    assert re.search(r"wolf.metabolic_slope +0.9 +\S+ +assumed", out)
    assert re.search(r"elk.growth_share +0.4 +user", out)


@pytest.mark.parametrize("preset", PRESETS)
def test_every_commented_setting_of_a_new_scenario_works(cli, preset):
    assert cli(f"init --model {preset}").status == 0
    path, plain = Path("scenario.toml"), ipmtwin.load_scenario(preset)
    assert ipmtwin.load_scenario(path).values == plain.values
    path.write_text(re.sub(r"(?m)^# (?=\[\[|(?!weather )\S+ = )", "", path.read_text("utf-8")), "utf-8")
    scenario = ipmtwin.load_scenario(path)
    assert scenario.set == plain.values and len(scenario.events) == 1 and scenario.replicates == 20


@pytest.mark.parametrize("name", ["mine.toml", "mine.py"])
def test_init_never_overwrites(cli, name):
    Path(name).write_text("mine", encoding="utf-8")
    done = cli("init", name)
    assert done.status == 2 and "already exists" in done.err and Path(name).read_text("utf-8") == "mine"


def test_output_survives_a_cp1252_console():
    done = python("-m", "ipmtwin", "list", "elk", PYTHONIOENCODING="cp1252")
    assert done.returncode == 0 and "Metabolic cost (delta)" in done.stdout.decode("cp1252")


def test_help_lists_every_command_and_imports_nothing_heavy():
    code = f"""
import sys
from ipmtwin.cli.main import main
assert not any(main(line) for line in [[], ["--version"], *([name, "--help"] for name in {NAMES})])
print(*sys.modules, file=sys.stderr)
"""
    done = python("-c", code, PYTHONIOENCODING="ascii")
    assert done.returncode == 0, done.stderr
    heavy = {"numpy", "scipy", "pandas", "matplotlib", "numba", "mesa", "jinja2", "solara"}
    assert not heavy & set(done.stderr.decode().split())
    assert all(f"ipmtwin {name}" in done.stdout.decode() for name in NAMES)


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"list", "init", "app"}))
def test_a_command_and_its_function_use_the_same_words(name):
    from ipmtwin.readers.scenario_files import Options

    parameters = inspect.signature(getattr(ipmtwin, name)).parameters
    words = {*parameters, *(Options.__annotations__ if "options" in parameters else ()), "plots", "check"}
    options = typer.main.get_command(build_app()).commands[name].params
    flags = {option.opts[0][2:].replace("-", "_") for option in options if option.opts[0].startswith("--")}
    assert {"out", "plots"} <= flags
    assert [flag for flag in flags if not {flag, f"{flag}s"} & words] == []  # a repeated flag is a list
