"""10,000 small replicates: the share of time that is not simulation, and whether memory stays flat.

Run it on an idle machine. It takes about a minute.
"""

import argparse
import os
import tempfile
import time
from collections import Counter
from functools import partial

import psutil

import ipmtwin
from ipmtwin.runs.engines import simulate
from ipmtwin.runs.job import open_job
from ipmtwin.runs.pools import count_cores


def timed(scenario, replicate):
    started, used = time.perf_counter(), time.process_time()
    run = simulate(scenario, "agents", replicate)
    run.observed = {
        "wall": time.perf_counter() - started,
        "cpu": time.process_time() - used,
        "pid": os.getpid(),
    }
    return run


def measure(name, replicates, size, **where):
    scenario = ipmtwin.load_scenario("soay-sheep", years=10, set={"sheep.initial_number": 20})
    function, spent, memory = partial(timed, scenario), Counter(), []
    with tempfile.TemporaryDirectory() as out, open_job("run", scenario, {}, out=out, **where) as workers:
        pids = {os.getpid()}
        while (
            len(pids - {os.getpid()}) < size * (where != {"jobs": 1}) or not spent
        ):  # until all have started
            pids |= {run.observed["pid"] for run in workers.map("Warming up", function, range(100))}
            spent["rounds"] += 1
        processes = [psutil.Process(pid) for pid in pids]
        started, used = time.perf_counter(), cpu_seconds(processes)
        for done, run in enumerate(workers.map(name, function, range(replicates)), start=1):
            spent.update(wall=run.observed["wall"], cpu=run.observed["cpu"])
            if done in (replicates // 10, replicates):
                memory.append(sum(process.memory_info().rss for process in processes) / 1e6)
        wall, cpu = time.perf_counter() - started, cpu_seconds(processes) - used
    print(
        f"{name:12} {wall:5.1f} s, {1000 * spent['cpu'] / replicates:.2f} ms a replicate; not simulating: "
        f"{1 - spent['wall'] / (size * wall):.1%} of the workers' time, "
        f"{1 - spent['cpu'] / cpu:.1%} of CPU time; "
        f"{memory[0]:.0f} MB after a tenth, {memory[1]:.0f} MB at the end",
        flush=True,
    )


def cpu_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def whole_command(replicates):
    """What `viability` itself holds, beyond the workers."""
    import tracemalloc

    options = {
        "years": 10,
        "set": {"sheep.initial_number": 20},
        "sequences": 0,
        "jobs": max(2, count_cores()),
    }
    ipmtwin.viability("soay-sheep", replicates=100, **options)
    for count in (replicates // 5, replicates):
        tracemalloc.start()
        ipmtwin.viability("soay-sheep", replicates=count, **options)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        print(f"viability, {count:,} replicates: peak of {peak:.1f} MB allocated")
        tracemalloc.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    replicates, cores = parser.parse_args().replicates, max(2, count_cores())
    measure("one process", replicates, 1, jobs=1)
    measure(f"{cores} processes", replicates, cores, jobs=cores)
    whole_command(replicates)
    try:
        from distributed import LocalCluster
    except ImportError:
        raise SystemExit("Dask is not installed, so the cluster was not measured.") from None
    with LocalCluster(
        n_workers=cores, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        measure("Dask", replicates, cores, cluster=cluster.scheduler_address)
