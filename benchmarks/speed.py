"""The engines' speed and memory, as ratios in one run. Run it on an idle machine:

python benchmarks/speed.py [agents step transitions mesa ipm scheme size memory workers compile]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # baselines and engines get one core alike

import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import numpy as np
from plain_elk import dense_ipm, plain_mesa
from scipy import stats

import ipmtwin
from ipmtwin import Gamma, LogNormal, Model, Normal, Poisson, Species, Trait, TruncatedNormal, logistic
from ipmtwin.ipm.choosing.settle import settle_grid
from ipmtwin.runs.engines import simulate
from ipmtwin.runs.workers import Workers

ELK = ipmtwin.load_scenario("elk")


def best(work, repeats=3, clock=time.process_time):
    """The least time of a few runs, and what the work returns."""
    times = []
    for _ in range(repeats):
        started = clock()
        result = work()
        times.append(clock() - started)
    return min(times), result


def in_turns(*works, rounds=4):
    """The least seconds a unit. Each work returns its units; taking turns evens out a busy machine."""
    timed = [[best(work, 1) for work in works] for _ in range(rounds)]
    return np.min([[seconds / units for seconds, units in one] for one in timed], axis=0)


def animal_months(engine, **changes):
    scenario = ELK.replace(**changes)
    return simulate(scenario, engine)["elk"][:-1].sum() * scenario.run_scale


def plain_animal_months():
    return sum(plain_mesa(ELK.weather, 36))


def agents():
    arrays = [partial(animal_months, "agents", scale=scale) for scale in (1, 10)]
    plain, *ours = 1e9 * in_turns(plain_animal_months, *arrays)
    for scale, own in zip((1, 10), ours, strict=True):
        print(f"Arrays, scale {scale}: {own:.1f} ns; plain Mesa {plain:.0f} ns; ratio {plain / own:.0f}")


def step():
    """What a step costs however few the animals."""
    for name, scale in (("elk-wolf", 0.02), ("soay-sheep", 0.2)):
        scenario = ipmtwin.load_scenario(name, scale=scale, years=10)
        seconds = best(partial(simulate, scenario, "agents"), 20)[0]
        print(f"A step of a small {name}: {1e6 * seconds / scenario.steps:.0f} µs")


GROWTH = {
    "Normal": lambda mean: Normal(mean, 3.0),
    "LogNormal": lambda mean: LogNormal(np.log(mean), 0.1),
    "TruncatedNormal": lambda mean: TruncatedNormal(mean, 3.0, 0.0, 45.0),
    "Gamma": lambda mean: Gamma(mean**2 / 9, 9 / mean),
    "scipy.stats.gamma": lambda mean: stats.gamma(4, loc=mean - 6, scale=1.5),
    "scipy.stats.t": lambda mean: stats.t(30, loc=mean, scale=2.0),
}


def fish_years(distribution):
    fish = Species(
        "fish",
        [Trait("length", 0, 60)],
        start=Normal(25, 5),
        initial_number=100_000,
        survival=lambda x, p, env: logistic(-1 + 0.08 * x.length),
        growth=lambda x, p, env: distribution(12 + 0.7 * x.length),
        litter=lambda x, p, env: Poisson(0.0105 * x.length),
        offspring=lambda x, p, env: Normal(10, 1.5),
    )
    return simulate(ipmtwin.load_scenario(Model("fish", [fish], years=10)), "agents")["fish"][:-1].sum()


def transitions():
    times = 1e9 * in_turns(*(partial(fish_years, one) for one in GROWTH.values()), rounds=3)
    for name, own in zip(GROWTH, times, strict=True):
        print(f"A user's fish that grow by {name}: {own:.0f} ns a fish and year")


def mesa():
    plain, ours = 1e9 * in_turns(plain_animal_months, partial(animal_months, "mesa", years=3))
    print(f"Our Mesa model: {ours:.0f} ns; plain Mesa {plain:.0f} ns; {ours / plain:.2f} times the time")


def ipm():
    scenario = settle_grid(ELK.replace(grid="published", years=50))
    dense, ours = partial(dense_ipm, scenario.weather, 24), lambda: simulate(scenario, "ipm")["elk"][:-1]
    np.testing.assert_allclose(ours()[:24], dense(), rtol=1e-9)
    slow, fast = 1e3 * in_turns(lambda: len(dense()), lambda: len(ours()))
    print(f"Published grid: {fast:.3f} ms a month; dense kernel {slow:.1f} ms; ratio {slow / fast:.0f}")


def scheme():
    scenario = ipmtwin.load_scenario("elk-wolf")
    fine = simulate(scenario.replace(grid="elk=300x240,wolf=130x180"), "ipm")
    search, auto = best(partial(settle_grid, scenario), 2)
    for grid in ("elk=200:midpoint,wolf=100:midpoint", "elk=83x58,wolf=37x46", auto.grid):
        seconds, run = best(partial(simulate, scenario.replace(grid=grid), "ipm"))
        error = max(np.abs(run[name] / fine[name] - 1).max() for name in ("elk", "wolf"))
        print(f"{grid}: {error:.2%} off in numbers, {seconds:.2f} s")
    print(f"Finding that last grid (auto): {search:.2f} s")


def size():
    short = ELK.replace(years=2)
    seconds = [
        best(partial(simulate, short.replace(scale=scale), "agents"))[0] for scale in (1, 10, 100, 1000)
    ]
    ratios = ", ".join(f"{ratio:.1f}" for ratio in np.divide(seconds[1:], seconds[:-1]))
    print(f"Ten times the agents, from scale 1 to 10, 100 and 1,000: {ratios} times the time")


def peak_bytes(work):
    tracemalloc.start()  # NumPy's and numba's arrays both go through Python's allocator
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result


def memory():
    simulate(ELK, "agents")
    for years in (10, 100):
        peak, run = peak_bytes(partial(simulate, ELK.replace(scale=10, years=years), "agents"))
        print(f"{years} years at scale 10: {peak / (10 * run['elk'].max()):.0f} bytes an agent at the peak")
    for replicates in (10, 100):
        runs = Workers(1, progress=False).map("", partial(simulate, ELK, "agents"), range(replicates))
        peak, _ = peak_bytes(partial(sum, (run["elk"][-1] for run in runs)))
        print(f"{replicates} replicates at scale 1: {peak / 1e6:.1f} MB at the peak")


def workers():
    seconds = []
    for jobs in (1, 2):
        run = partial(ipmtwin.run, "elk", engine="agents", scale=4, replicates=60, jobs=jobs, progress=False)
        first = best(run, 1, time.perf_counter)[0]
        seconds.append((first, best(run, 2, time.perf_counter)[0]))
    cold, warm = np.divide(*seconds)
    print(f"Two workers: {warm:.2f} times one ({seconds[0][1]:.1f} s); {cold:.2f} with starting them")


def compile():
    script = "import ipmtwin; [ipmtwin.run(engine=e, grid='60', progress=False) for e in ('ipm', 'agents')]"
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"NUMBA_CACHE_DIR": folder, "IPMTWIN_CACHE": folder}
        run = partial(subprocess.run, [sys.executable, "-c", script], env=settings, check=True, cwd=folder)
        cold, warm = (best(run, 1, time.perf_counter)[0] for _ in range(2))
    print(f"Compiling elk-wolf for the IPM and the array engine, once: {cold - warm:.1f} s")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (agents, step, transitions, mesa, ipm, scheme, size, memory, workers, compile)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
