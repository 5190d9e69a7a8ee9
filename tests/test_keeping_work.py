"""No command destroys another's result in a default folder, or another's unfinished work anywhere."""

import errno
import shutil
import threading
from pathlib import Path

import pytest

import ipmtwin
from ipmtwin import InputError
from ipmtwin.report import folders
from ipmtwin.report.result import Result
from ipmtwin.runs.checkpoints import Checkpoint
from ipmtwin.runs.job import open_job

MODEL = """
from ipmtwin import Model, Normal, Poisson, Species, Trait

bird = Species(
    "bird", [Trait("size", -7, 7)], initial_number=8, parameters={"survival": 0.5},
    survival=lambda x, p, env: p.survival, litter=lambda x, p, env: Poisson(0.25), start=Normal(0.0, 1.0),
    growth=lambda x, p, env: Normal(x.size / 2, 1.0), offspring=lambda x, p, env: Normal(0.0, 1.0),
)
model = Model("birds", [bird], years=2)
"""
COUNTS = [18, 10, 9, 14, 17, 14, 5, 10, 9, 5, 11, 11, 4, 5, 4, 8]
SWEEP = "sweep birds.py --grid 30 --jobs 1 --vary bird.survival="
JOB = {"engine": "agents", "replicates": 4, "jobs": 1, "progress": False}


@pytest.fixture(autouse=True)
def files(cli, monkeypatch, request):
    Path("birds.py").write_text(MODEL, encoding="utf-8")
    write_counts("counts.csv", COUNTS)
    if "plots" not in request.node.name:  # drawing is most of a save's time
        for name in ("run", "sweep", "census", "mesh"):
            getattr(ipmtwin, name)
        for kind in Result.__subclasses__():
            monkeypatch.setattr(kind, "charts", lambda _: [])


def write_counts(name, counts):
    Path(name).parent.mkdir(exist_ok=True)
    rows = "".join(f"{year},{count}\n" for year, count in enumerate(counts, 1990))
    Path(name).write_text("year,count\n" + rows, encoding="utf-8")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def results():
    return sorted(path.name for path in Path("results").iterdir())


def stop_a_job(monkeypatch, out):
    add = Checkpoint.add

    def add_or_stop(checkpoint, key, finished):
        if checkpoint.count == 2:
            raise KeyboardInterrupt
        add(checkpoint, key, finished)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(Checkpoint, "add", add_or_stop)
        ipmtwin.run("birds.py", out=out, **JOB)
    return str(stop.value)


def test_a_save_beside_a_stopped_job_leaves_it_to_resume(cli, monkeypatch, caplog):
    stop_a_job(monkeypatch, "out")
    before = contents("out/unfinished")
    assert cli("census counts.csv --jobs 1 --out out").status == 0
    ipmtwin.load("out").save("out")
    assert contents("out/unfinished") == before and caplog.text.count("left as it is") == 2
    assert len(ipmtwin.load("out/unfinished").finished) == 2
    assert "ipmtwin.load('out/unfinished') reads it" in stop_a_job(monkeypatch, "out")
    added, add = [], Checkpoint.add
    monkeypatch.setattr(Checkpoint, "add", lambda *given: added.append(given[2].task) or add(*given))
    ipmtwin.run("birds.py", out="out", **JOB)
    assert added == ["replicate 2", "replicate 3"] and not Path("out/unfinished").exists()


def test_a_save_beside_a_running_job_leaves_its_work():
    other = ipmtwin.run("birds.py", **JOB)
    with open_job("run", None, {}, jobs=1, out="out") as workers:
        list(workers.map("Sizes", abs, [-1, -2]))
        other.save("out")
        assert len(ipmtwin.load("out/unfinished").finished) == 2


@pytest.mark.parametrize("running", [False, True])
def test_a_job_does_not_clear_one_that_began_while_it_was_saving(monkeypatch, running):
    write = folders._write_files
    other = open_job("other", None, {}, jobs=1, out="out")

    def begin_another(*arguments):
        list(other.__enter__().map("Sizes", abs, [-1, -2]))
        if not running:
            other.__exit__(None, None, None)
        return write(*arguments)

    monkeypatch.setattr(folders, "_write_files", begin_another)
    ipmtwin.run("birds.py", grid="30", out="out")
    assert Path("out/unfinished/finished.bin").stat().st_size
    if running:
        other.__exit__(None, None, None)


def test_a_users_own_files_in_unfinished_are_not_cleared(monkeypatch):
    stop_a_job(monkeypatch, "out")
    Path("out/unfinished/chapter.txt").write_bytes(b"mine")
    ipmtwin.run("birds.py", out="out", **JOB)
    assert contents("out/unfinished") == {"chapter.txt": b"mine"}


def test_other_settings_move_the_earlier_result_aside_and_the_same_replace_it(cli):
    default = Path("results", "sweep-birds")
    assert "earlier" not in cli(f"{SWEEP}0.25,0.5").out
    (default / "scenario.toml").write_bytes(b"# edited")
    first = contents(default)
    (default / "notes.txt").write_bytes(b"mine")
    done = cli(f"{SWEEP}0.5,0.75")
    assert done.status == 0 and f"kept in {default}.earlier-1" in done.out
    assert contents(f"{default}.earlier-1") == first
    assert ipmtwin.load(f"{default}.earlier-1").runs["bird.survival"].min() == 0.25
    assert ipmtwin.load(default).runs["bird.survival"].max() == 0.75 and (default / "notes.txt").exists()
    assert "earlier" not in cli(f"{SWEEP}0.5,0.75").out
    assert results() == ["sweep-birds", "sweep-birds.earlier-1"]

    Path("birds.py").write_text(MODEL.replace("0.25", "0.35"), encoding="utf-8")
    assert "earlier-2" in cli(f"{SWEEP}0.5,0.75").out
    shutil.rmtree(f"{default}.earlier-1")
    assert "earlier-3" in cli(f"{SWEEP}0.5,0.75 --set bird.initial_number=9").out
    assert "earlier" not in cli(f"{SWEEP}0.1,0.2 --out", default).out
    assert results() == ["sweep-birds", "sweep-birds.earlier-2", "sweep-birds.earlier-3"]


def test_two_tables_of_one_name_keep_a_result_each(cli):
    write_counts("south/counts.csv", COUNTS[::-1])
    for name in ("counts.csv", "./counts.csv", "south/counts.csv"):
        assert cli(f"census {name} --jobs 1").status == 0
    assert results() == ["census-counts", "census-counts.earlier-1"]


@pytest.mark.slow
def test_run_times_do_not_make_a_result_differ(cli):
    for _ in range(2):
        assert cli("mesh birds.py --jobs 1 --rules midpoint").status == 0
    assert results() == ["mesh-birds"]


@pytest.mark.slow
def test_the_same_result_keeps_its_plots_and_they_move_aside_with_it(cli):
    for options in ("--plots svg", "", "--years 3"):
        cli(f"run birds.py --grid 30 {options}")
    assert results() == ["run-birds", "run-birds.earlier-1"]
    assert [path.parent.name for path in Path().rglob("abundance.svg")] == ["run-birds.earlier-1"]


def test_a_stopped_job_in_the_default_folder_and_the_result_before_it_both_last(cli, monkeypatch):
    command, default = "run birds.py --engine agents --jobs 1 --replicates", "results/run-birds-agents"
    cli(f"{command} 2")
    first = contents(default)
    stop_a_job(monkeypatch, default)
    kept = contents(f"{default}/unfinished")
    assert "What changed: replicates" in cli(f"{command} 3").err
    assert (contents(default), contents(f"{default}/unfinished")) == (first, kept)
    assert cli(f"{command} 4").status == 0 and contents(f"{default}.earlier-1") == first
    assert not Path(default, "unfinished").exists()


@pytest.mark.parametrize("at", [0, 2, 7])
def test_a_failure_while_moving_aside_changes_nothing(cli, monkeypatch, at):
    cli("run birds.py --grid 30")
    before, replace, moves = contents("results/run-birds"), Path.replace, iter(range(99))

    def failing(source, target):
        if "results" in source.parts and next(moves) == at:
            raise PermissionError(errno.EACCES, "In use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    assert "close it" in cli("run birds.py --grid 30 --years 3").err
    assert results() == ["run-birds"] and contents("results/run-birds") == before
    assert len(list(Path("results/run-birds").iterdir())) == len(before)


def test_of_jobs_that_start_together_one_gets_the_folder():
    start, tried, refused = threading.Barrier(6), threading.Barrier(6), []

    def job(number):
        start.wait()
        try:
            with open_job("run", None, {"number": number}, jobs=1, out="out", progress=False):
                tried.wait(60)
        except InputError as error:
            refused.append(str(error))
            tried.wait(60)

    threads = [threading.Thread(target=job, args=[number]) for number in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(refused) == 5 and all("Another job" in message for message in refused)
