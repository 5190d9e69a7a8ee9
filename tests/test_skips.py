"""With `--forbid-skips`, which CI passes, no way of skipping goes unseen."""

import re
import shutil
import subprocess
import sys

import pytest

TESTS = """
import pytest

def test_present(outside_data):
    assert outside_data("census/here.csv").read_text("utf-8") == "1"

def test_absent(outside_data):
    outside_data("census/gone.csv")

@pytest.mark.skipif(True, reason="no file")
def test_marked():
    pass

def test_bare():
    pytest.skip("no file")

@pytest.mark.xfail
def test_expected_failure():
    assert False
"""
SKIPPED_FILE = "import pytest; pytest.importorskip('a_library_that_is_missing')"


@pytest.mark.parametrize(
    ("options", "status", "tally"),
    [
        ("", 0, "1 passed, 4 skipped, 1 xfailed"),
        ("--forbid-skips --continue-on-collection-errors", 1, "2 failed, 1 passed, 1 xfailed, 2 errors"),
        pytest.param(
            "--forbid-skips -n 1", 1, "2 failed, 1 passed, 1 xfailed, 2 errors", marks=pytest.mark.slow
        ),
    ],
)
def test_a_skip_fails_only_where_it_is_forbidden(checkout, tmp_path, options, status, tally):
    clone = tmp_path / "clone"
    files = {
        clone / "tests" / "test_each.py": TESTS,
        clone / "tests" / "test_whole_file.py": SKIPPED_FILE,
        tmp_path / "shared" / "census" / "here.csv": "1",
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    for name in ("pyproject.toml", "tests/conftest.py"):
        shutil.copy(checkout / name, clone / name)
    command = [sys.executable, "-m", "pytest", "-q", "--color=no", "-pno:warnings", *options.split()]
    done = subprocess.run(command, cwd=clone, capture_output=True, text=True, errors="replace")
    assert (done.returncode, done.stdout.splitlines()[-1].split(" in ")[0]) == (status, tally), done.stdout


def test_ci_forbids_skips_wherever_it_runs_tests(checkout):
    commands = re.findall(r"-m pytest .*", (checkout / ".ci" / "run").read_text("utf-8"))
    assert commands and all("--forbid-skips" in command for command in commands)
