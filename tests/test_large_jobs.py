"""However a job is run, stopped or resumed, its tables are the same."""

import errno
import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import ipmtwin
from ipmtwin import InputError
from ipmtwin.runs import pools
from ipmtwin.runs.checkpoints import Checkpoint, read_checkpoint
from ipmtwin.runs.job import open_job

# The rule lives in a module beside the model, which workers cannot import.
RULES = """
def survival(x, p, env):
    if env.food > p.too_much:
        raise OverflowError("too much food")
    return 0.6
"""
MODEL = """
from ipmtwin import Model, Normal, Poisson, Species, Trait
from rules import survival

bird = Species(
    "bird", [Trait("size", -7, 7)], survival=survival, initial_number=8, parameters={"too_much": 9},
    growth=lambda x, p, env: Normal(x.size / 2, 1.0), offspring=lambda x, p, env: Normal(0.0, 1.0),
    litter=lambda x, p, env: Poisson(env.food), start=Normal(0.0, 1.0),
)
model = Model("birds", [bird], weather=lambda rng, p: {"food": rng.uniform(0.2, 0.7)}, years=4)
"""
SMALL = {"replicates": 30, "sequences": 4, "grid": "30"}
LARGE = {"replicates": 150, "sequences": 10, "grid": "30", "persistence": 0.9}


def write_model(folder):
    (folder / "rules.py").write_text(RULES)
    (folder / "birds.py").write_text(MODEL)
    return folder / "birds.py"


@pytest.fixture
def model(tmp_path):
    return write_model(tmp_path)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = write_model(tmp_path_factory.mktemp("large"))
    return path, ipmtwin.viability(path, jobs=1, **LARGE)


def assert_same(one, other):
    assert one.tables.keys() == other.tables.keys() and one.lines() == other.lines()
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)


def saved(out):
    checkpoint = Path(out, "unfinished", "finished.bin")
    return sum(1 for _ in read_checkpoint(checkpoint)) if checkpoint.exists() else 0


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stop_after(monkeypatch, count, error):
    """The disk takes half of one more record, and then this error strikes."""
    add = Checkpoint.add

    def add_or_stop(checkpoint, key, finished):
        if checkpoint.count == count:
            checkpoint._file.write(key)
            raise error
        add(checkpoint, key, finished)

    monkeypatch.setattr(Checkpoint, "add", add_or_stop)


def test_two_processes_give_the_tables_of_one(model):
    assert_same(ipmtwin.viability(model, jobs=2, **SMALL), ipmtwin.viability(model, jobs=1, **SMALL))


def test_a_full_disk_keeps_what_was_finished_and_the_job_goes_on(model, tmp_path, monkeypatch):
    out, expected = tmp_path / "out", ipmtwin.viability(model, jobs=1, **SMALL)
    with monkeypatch.context() as patch, pytest.raises(InputError) as caught:
        stop_after(patch, 12, OSError(errno.ENOSPC, "No space left on device"))
        ipmtwin.viability(model, jobs=1, out=out, **SMALL)
    assert "replicate 12 could not be saved" in str(caught.value) and "12 so far" in str(caught.value)
    kept = ipmtwin.load(out)
    assert "12 tasks done" in kept.lines()[0]
    assert kept.series.query("step == 4")["bird"].tolist() == expected.replicates["final"][:12].tolist()
    added, add = [], Checkpoint.add
    monkeypatch.setattr(Checkpoint, "add", lambda *given: added.append(given[2].task) or add(*given))
    assert_same(ipmtwin.viability(model, jobs=1, out=out, **SMALL), expected)
    assert added[0] == "replicate 12" and not (out / "unfinished").exists()


def test_a_changed_job_is_refused_and_nothing_is_lost(model, tmp_path, monkeypatch):
    weather, out = tmp_path / "weather.csv", tmp_path / "out"
    weather.write_text("step,food\n0,0.4\n1,0.4\n2,0.4\n3,0.4\n")
    options = SMALL | {"jobs": 1, "out": out, "weather": weather}
    stop_after(monkeypatch, 5, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt, match="5 so far"):
        ipmtwin.viability(model, **options)

    def assert_refused(what, command=ipmtwin.viability, **changes):
        with pytest.raises(InputError, match=f"What changed: {what}\\."):
            command(model, **options | changes)
        assert saved(out) == 5

    assert_refused("seed", seed=2)
    assert_refused("bird.too_much", set={"bird.too_much": 8})
    assert_refused("the option sequences", sequences=5)
    assert_refused("events", events=[{"action": "remove", "species": "bird", "year": 1, "share": 0.1}])
    assert_refused("the command", lambda model, **_: ipmtwin.run(model, out=out))
    weather.write_text(weather.read_text().replace("3,0.4", "3,0.5"))
    assert_refused("the weather")
    model.write_text(model.read_text().replace("x.size / 2", "x.size / 3"))
    assert_refused("the model")


def test_two_jobs_cannot_share_a_folder(tmp_path):
    with open_job("run", None, {}, jobs=1, out=tmp_path), pytest.raises(InputError, match="Another job"):
        ipmtwin.run("soay-sheep", out=tmp_path)


@pytest.mark.parametrize("count", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_failing_replicate_is_named_with_a_command_that_repeats_it(model, cli, count):
    scenario = ipmtwin.load_scenario(model)
    most_food = [scenario.replace(weather_sequence=index).weather["food"].max() for index in range(30)]
    culprit = most_food.index(max(most_food))
    assert culprit > 0
    limit = f"bird.too_much={sum(sorted(most_food)[-2:]) / 2}"
    done = cli(f"viability --replicates 30 --grid 30 --out out --jobs {count} --set {limit}", model)
    assert done.status == 2 and f"replicate {culprit} failed" in done.err and "too much food" in done.err
    assert {f"replicate {index}" for index in range(culprit)} <= set(ipmtwin.load("out").finished["task"])
    command = done.err.split("To repeat it alone: ipmtwin ")[1].splitlines()[0]
    again = cli("", *(word.strip('"') for word in shlex.split(command, posix=False)))
    assert f"replicate {culprit} failed" in again.err
    assert again.err.splitlines()[0].partition("failed")[2] == done.err.splitlines()[0].partition("failed")[2]


@pytest.mark.slow
def test_a_lost_worker_is_a_failure_and_still_an_input_error(model, cli):
    here = os.getpid()
    rule = f"import os\ndef survival(x, p, env):\n    return 0.6 if os.getpid() == {here} else os._exit(9)"
    model.with_name("rules.py").write_text(rule)
    done = cli("run --engine agents --replicates 4 --jobs 2", model)
    assert done.status == 4 and "a worker process died" in done.err
    with pytest.raises(InputError, match="a worker process died"):
        ipmtwin.run(model, engine="agents", replicates=4, jobs=2)


@pytest.mark.parametrize(
    ("place", "error", "status"),
    [
        ("ipmtwin.runs.checkpoints.Checkpoint.add", OSError(errno.ENOSPC, "No space left on device"), 4),
        ("ipmtwin.report.folders.write_csv", OSError(errno.ENOSPC, "No space left on device"), 4),
        ("ipmtwin.report.folders.write_csv", PermissionError(errno.EACCES, "Permission denied"), 2),
        ("ipmtwin.runs.engines.array_world", MemoryError(), 4),
    ],
)
def test_the_machines_faults_do_not_exit_as_bad_input(model, cli, monkeypatch, place, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr(place, fail)
    assert cli("run --engine agents --replicates 2 --jobs 1", model).status == status


@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("compare --replicates 1000000000", "10,000,000"),
        ("analyse --replicates 1000000000", "10,000,000"),
        ("compare soay-sheep --replicates 10000000 --years 10000 --scale 1000", "30 days"),
        ("viability elk --replicates 10000000 --years 10000", "30 days"),
        ("viability elk --sequences 1000000 --years 10000", "30 days"),
        ("sweep elk --vary elk.metabolic_slope=5% --samples 90000 --engine agents --years 9000", "30 days"),
        (
            "sweep elk --vary elk.metabolic_slope=5% --samples 900 --engine agents --replicates 900000",
            "100,000,000",
        ),
        (
            "calibrate elk --fit elk.metabolic_slope=5% --target elk=9 --starts 900 --engine agents "
            "--replicates 900000",
            "100,000,000",
        ),
    ],
)
def test_an_absurd_job_is_refused_before_any_work(cli, monkeypatch, command, limit):
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr("ipmtwin.ecology.world.World.run", lambda *_, **__: pytest.fail("It started."))
    done = cli(command)
    assert done.status == 2 and f"the limit is {limit}" in done.err, done.err


def test_a_job_of_some_hours_starts(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ipmtwin.runs.workers.Workers.map", stop)
    with pytest.raises(KeyboardInterrupt):
        ipmtwin.viability("soay-sheep", replicates=10_000_000, years=10, grid="30")


def test_no_more_processes_start_than_memory_holds(monkeypatch):
    monkeypatch.setattr("ipmtwin.runs.workers.machine_memory", lambda: 20 * 400e6, raising=False)
    with open_job("run", None, {}, jobs=1000) as workers:
        assert workers.count == 20


def test_an_address_without_a_scheduler_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours, pytest.raises(InputError, match="No Dask scheduler answers"):
        ours.bind(("127.0.0.1", 0))
        ipmtwin.viability("soay-sheep", cluster=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.slow
def test_a_cluster_gives_the_same_tables_even_if_it_loses_a_worker(large, tmp_path):
    distributed = pytest.importorskip("distributed")
    model, expected = large
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(ipmtwin.viability(model, cluster=cluster.scheduler_address, **LARGE), expected)
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            wait_for(lambda: saved(tmp_path / "out") > 20)
            while not (busy := [address for address, tasks in client.processing().items() if tasks]):
                time.sleep(0.005)
            psutil.Process(processes[busy[0]]).kill()
            killed.append(busy[0])

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        assert_same(ipmtwin.viability(model, cluster=client, out=tmp_path / "out", **LARGE), expected)
        assert killed and killed[0] not in client.nthreads()


INTERRUPTED_AT_THE_START = """
import os, signal, time, psutil
from ipmtwin.runs.workers import Workers

signal.signal(signal.SIGINT, signal.default_int_handler)
with Workers(2) as workers:
    workers.start([lambda: (os.mkdir("begun"), time.sleep(60))] * 20)
    children = psutil.Process().children()
    for _ in range(20 if os.name == "posix" else 0):  # Ctrl-C reaches the workers too, while they load
        for child in children:
            child.send_signal(signal.SIGINT)
        time.sleep(0.02)
    while not os.path.exists("begun"):
        assert all(child.status() != psutil.STATUS_ZOMBIE for child in children)
        time.sleep(0.02)
    workers.pool.close(abandon=True)
"""


@pytest.mark.slow
def test_workers_that_are_interrupted_as_they_start_leave_quietly(tmp_path):
    command = [sys.executable, "-c", INTERRUPTED_AT_THE_START]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr


@pytest.mark.slow
def test_a_run_that_is_killed_or_interrupted_resumes_to_the_same_tables(large, tmp_path):
    model, expected = large
    out = tmp_path / "out"
    program = "import sys; from ipmtwin.cli.main import main; sys.exit(main())"
    options = [f"--{name}={value}" for name, value in (LARGE | {"out": out}).items()]
    command = [sys.executable, "-c", program, "viability", str(model), *options]

    with subprocess.Popen([*command, "--jobs=2"], cwd=tmp_path) as process:
        wait_for(lambda: saved(out) > 40)
        workers = psutil.Process(process.pid).children()
        process.kill()
    wait_for(lambda: not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in workers))
    if os.name == "posix":
        before = saved(out)
        interruptible = {"start_new_session": True, "preexec_fn": lambda: signal.signal(2, signal.SIG_DFL)}
        with subprocess.Popen(
            [*command, "--jobs=2"], cwd=tmp_path, stderr=subprocess.PIPE, **interruptible
        ) as process:
            wait_for(lambda: saved(out) > before + 150)
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate()[1].decode()
        assert process.returncode == 130 and "same command goes on" in said and "Traceback" not in said, said
    tasks = ipmtwin.load(out).finished
    assert len(tasks) > 40 and not tasks.duplicated().any()
    subprocess.run([*command, "--jobs=1"], cwd=tmp_path, check=True)
    assert_same(ipmtwin.load(out), expected)
