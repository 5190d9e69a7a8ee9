"""What differs on Windows and macOS, or with our oldest libraries, as far as any system can test it."""

import subprocess
import sys
import tomllib

import pytest
from matplotlib.figure import Figure
from packaging.requirements import Requirement

import ipmtwin
from ipmtwin.report.result import Chart
from ipmtwin.studies.run.command import Run


@pytest.fixture
def project(checkout):
    return tomllib.loads((checkout / "pyproject.toml").read_text("utf-8"))["project"]


def allowed(project, name, version, **system):
    requirements = (Requirement(line) for line in project["dependencies"])
    applying = (one for one in requirements if not one.marker or one.marker.evaluate(system))
    return all(version in one.specifier for one in applying if one.name == name)


@pytest.mark.parametrize(
    ("name", "version"),
    [("typer", "0.15.0"), ("typer", "0.16.0"), ("pandas", "2.1.0"), ("statsmodels", "0.14.5")],
)
def test_versions_that_fail_beside_the_newest_of_their_own_dependencies_are_refused(project, name, version):
    assert not allowed(project, name, version)


def test_only_an_intel_mac_is_held_to_the_last_numba_that_has_wheels_for_it(project):
    assert allowed(project, "numba", "0.62.1", sys_platform="darwin", platform_machine="x86_64")
    assert not allowed(project, "numba", "0.63.0", sys_platform="darwin", platform_machine="x86_64")
    assert allowed(project, "numba", "0.63.0", sys_platform="darwin", platform_machine="arm64")
    assert allowed(project, "numba", "0.63.0", sys_platform="linux", platform_machine="x86_64")


def test_every_dependency_has_a_minimum_for_ci_to_install(checkout, project):
    command = [sys.executable, checkout / ".ci" / "lowest.py", "core"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    pins = [Requirement(line) for line in printed.splitlines()]
    pinned = {pin.name for pin in pins if any(part.operator == "==" for part in pin.specifier)}
    assert pinned == {Requirement(line).name for line in project["dependencies"]}


@pytest.mark.parametrize("command", ["calibrate", "census", "reproduce", "sweep"])
def test_a_missing_argument_is_named(cli, command):
    """Typer before 0.18 lets None through, beside Click 8.3."""
    done = cli(command)
    assert done.status == 2 and "Missing argument" in done.err


def test_plots_whose_names_differ_only_in_case_get_a_file_each(tmp_path, monkeypatch):
    charts = [Chart(f"kernel-{genotype}", "", lambda: Figure((1, 1))) for genotype in ("AA", "Aa", "aa")]
    monkeypatch.setattr(Run, "charts", lambda self: charts)
    ipmtwin.run("soay-sheep", years=1, grid="20").save(tmp_path, plots="svg")
    assert len({path.name.casefold() for path in tmp_path.glob("*.svg")}) == 3
