"""The verdict and the array engine, as ratios to release 0.1.0, which is timed in the same run:

    python benchmarks/against_release.py [--repeats 2] [--release FOLDER]

The release is taken from git history, or from a FOLDER that holds it as `ipmtwin/`, and runs on the same
libraries. Warm times are the quickest of their repeats. The status is 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

RELEASE = "a2b385e"
CHECKOUT = Path(__file__).resolve().parent.parent
TWO_PERCENT_OFF = "elk=200:midpoint,wolf=100:midpoint"
ENGINE_RUNS = [("elk", 1), ("elk", 10), ("elk-wolf", 1), ("elk-wolf", 16), ("soay-sheep", 100)]
TIME_THE_ENGINE = """
import sys, time, ipmtwin
def seconds():
    started = time.perf_counter()
    ipmtwin.run(sys.argv[1], engine="agents", scale=float(sys.argv[2]), replicates=8, jobs=1, progress=False)
    return time.perf_counter() - started
print(min(seconds() for _ in range(3)))
"""


class Compared(NamedTuple):
    seconds: float
    to_the_answer: float
    megabytes: float
    summary: dict
    widest: float


class Version:
    """It has a cache of its own, which starts empty."""

    def __init__(self, parent, scratch):
        scratch.mkdir()
        self.scratch, self.results = scratch, 0
        self.environment = os.environ | {"PYTHONPATH": str(parent), "IPMTWIN_CACHE": str(scratch / "cache")}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)
        found = self.python("-c", "import ipmtwin.cli.main; print(ipmtwin.__file__)")
        if not Path(found).resolve().is_relative_to((parent / "ipmtwin").resolve()):
            sys.exit(f"Python imports {found}, and not the copy in {parent}.")
        self.python("-m", "compileall", "-q", str(parent / "ipmtwin"))

    def python(self, *arguments):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=self.scratch, env=self.environment, text=True).strip()

    def compare(self, *options):
        self.results += 1
        out, printed = self.scratch / str(self.results), self.scratch / f"{self.results}.txt"
        command = [sys.executable, "-m", "ipmtwin", "compare", "--out", str(out), *options]
        with printed.open("w") as file:
            started, peak, answered = time.perf_counter(), 0, None
            process = subprocess.Popen(command, cwd=self.scratch, env=self.environment, stdout=file)
            while not finishes(process):
                peak = max(peak, resident_bytes(process))
                answered = answered or (printed.stat().st_size and time.perf_counter())
        ended, gaps = time.perf_counter(), pd.read_csv(out / "gaps.csv")
        summary = json.loads((out / "summary.json").read_text("utf-8"))
        widest = (gaps["high"] - gaps["low"]).max()
        return Compared(ended - started, (answered or ended) - started, peak / 1e6, summary, widest)


def finishes(process):
    try:
        process.wait(0.2)
    except subprocess.TimeoutExpired:
        return False
    return True


def resident_bytes(process):
    """Of it and its workers. Pages that they share are counted for each."""
    try:
        parent = psutil.Process(process.pid)
        return sum(one.memory_info().rss for one in (parent, *parent.children(recursive=True)))
    except psutil.Error:
        return 0


def unpacked(revision, parent):
    parent.mkdir()
    archive = parent / "source.zip"
    subprocess.run(["git", "archive", "--prefix=ipmtwin/", "-o", archive, revision], cwd=CHECKOUT, check=True)
    zipfile.ZipFile(archive).extractall(parent)
    return parent


def linked(parent):
    """The checkout, under the package's name."""
    parent.mkdir()
    (parent / "ipmtwin").symlink_to(CHECKOUT, target_is_directory=True)
    return parent


def report(name, found, holds):
    print(f"{name}: {found}{'' if holds else '   MISSED'}", flush=True)
    return holds


def verdict_targets(old, new, repeats):
    def timed(name, now, before, most, verdict):
        ratio = now.seconds / before.seconds
        found = (
            f"{now.summary['verdict']} in {now.seconds:.1f} s against {before.seconds:.1f} s, or {ratio:.2f} "
            f"(answer at {now.to_the_answer:.1f} s); {now.megabytes:.0f} MB; scales {now.summary['scales']}"
        )
        return report(
            name, found, ratio <= most and now.summary["verdict"] == verdict and now.megabytes < 1000
        )

    yield timed("Cold", new.compare(), old.compare(), 1 / 2, "agree")
    pairs = [(new.compare(), old.compare()) for _ in range(repeats)]
    now, before = (min(side, key=lambda one: one.seconds) for side in zip(*pairs, strict=True))
    yield timed("Warm", now, before, 1 / 3, "agree")
    yield report(
        "Widest interval", f"{now.widest:.1%} against {before.widest:.1%}", now.widest <= before.widest
    )
    low, high = now.summary["convergence_slope_interval"]
    yield report(
        "Slope", f"{now.summary['convergence_slope']:.2f} ({low:.2f} to {high:.2f})", low < -0.5 < high
    )
    yield timed("Published grid", new.compare("--grid", "published"), before, 1, "differ")
    yield timed("Within 1%", new.compare("--tolerance", "0.01"), before, 1, "agree")
    off = new.compare("--tolerance", "0.01", "--grid", TWO_PERCENT_OFF)
    yield timed("Within 1%, on a grid 2% off", off, before, float("inf"), "differ")


def engine_targets(old, new, repeats):
    for model, scale in ENGINE_RUNS:
        times = [
            [float(one.python("-c", TIME_THE_ENGINE, model, str(scale))) for one in (old, new)]
            for _ in range(repeats)
        ]
        before, now = map(min, zip(*times, strict=True))
        yield report(
            f"Array engine, {model} at scale {scale}", f"{before / now:.2f} times as fast", before > 1.5 * now
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--release", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        old = Version(options.release or unpacked(RELEASE, scratch / "release"), scratch / "old")
        new = Version(linked(scratch / "checkout"), scratch / "new")
        held = [*verdict_targets(old, new, options.repeats), *engine_targets(old, new, options.repeats)]
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
