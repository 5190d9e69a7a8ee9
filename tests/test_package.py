import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from test_imports import LEVELS

import ipmtwin

TOP_FILES = ("__init__.py", "__init__.pyi", "__main__.py", "estimates.py", "wording.py", "py.typed")
SHORT_JOB = ["compare", "--years", "1", "--replicates", "4", "--scale", "1", "--grid", "30", "--jobs", "2"]


def package_files(checkout):
    found = (path for folder in LEVELS for path in (checkout / folder).rglob("*") if path.is_file())
    wanted = (path for path in found if path.suffix == ".py" or path.parent.name == "templates")
    return {*TOP_FILES, *(path.relative_to(checkout).as_posix() for path in wanted)}


def test_every_public_name_exists_and_is_documented():
    for name in ipmtwin.__all__:
        value = getattr(ipmtwin, name)
        assert callable(value) and value.__doc__, name


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def clone(checkout, tmp_path):
    """A copy, because building leaves files behind."""
    copy = tmp_path / "ipmtwin"
    for name in (*LEVELS, "tests", "docs", "benchmarks", "notebooks"):
        if (checkout / name).is_dir():
            shutil.copytree(checkout / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in (*TOP_FILES, "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(checkout / name, copy)
    return copy


PIP_ALONE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check")


def build_wheel(clone):
    run(sys.executable, "-m", "pip", "wheel", *PIP_ALONE, "--wheel-dir", clone.parent, ".", cwd=clone)
    return next(clone.parent.glob("*.whl"))


def commit(clone):
    if not shutil.which("git"):
        pytest.skip("needs git")
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        run("git", *identity, *command, cwd=clone)
    return f"git+{clone.as_uri()}"


@pytest.mark.slow
def test_the_wheel_holds_every_module_and_nothing_else(checkout, clone):
    with zipfile.ZipFile(build_wheel(clone)) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert held == {f"ipmtwin/{name}" for name in package_files(checkout)}


@pytest.mark.slow
@pytest.mark.parametrize("pack", [build_wheel, commit])
def test_an_installed_copy_runs_the_main_job_beside_a_users_agents_py(clone, tmp_path, pack):
    home = tmp_path / "venv"
    venv.create(home)
    paths = {name: Path(sysconfig.get_path(name, "venv", {"base": home})) for name in ("scripts", "purelib")}
    # It borrows this environment's libraries, but its own ipmtwin comes first.
    libraries = {sysconfig.get_path(name) for name in ("purelib", "platlib")}
    (paths["purelib"] / "libraries.pth").write_text("\n".join(libraries), encoding="utf-8")
    python = paths["scripts"] / "python"
    run(python, "-m", "pip", "install", *PIP_ALONE, "--ignore-installed", pack(clone), cwd=tmp_path)

    work = tmp_path / "work"
    work.mkdir()
    for name in ("agents", "model", "compare"):
        (work / f"{name}.py").write_text(f"raise SystemExit('the user\\'s {name}.py was imported')", "utf-8")
    assert str(home) in run(python, "-c", "import ipmtwin; print(ipmtwin.__file__)", cwd=work)
    run(paths["scripts"] / "ipmtwin", *SHORT_JOB, cwd=work)
    assert ipmtwin.load(work / "results" / "compare-elk-wolf").summary["verdict"]
    for folder in (work, clone):  # the clone's own folders are called agents, compare, report and so on
        assert "Saved in" in run(python, "-m", "ipmtwin", "run", "soay-sheep", "--engine", "mesa", cwd=folder)

    # The README's second command replaces this install, and any file left here would hide the new one.
    run(python, "-m", "pip", "uninstall", "--yes", "ipmtwin", cwd=tmp_path)
    assert not (paths["purelib"] / "ipmtwin").exists()
