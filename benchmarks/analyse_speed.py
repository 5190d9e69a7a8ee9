"""The time of `ipmtwin analyse --no-histories` on each model of `tests/cases`, as a ratio to `soay-sheep`'s:

    python benchmarks/analyse_speed.py [--repeats 2]

Each is the quickest of its repeats, so compiling is left out. The status is 1 if a ratio is above its target.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASES = sorted((Path(__file__).resolve().parent.parent / "tests" / "cases").glob("*.py"))
TARGET, TARGET_WITH_TWO_TRAITS = 4, {"frozen_tree": 20}


def seconds(model):
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "ipmtwin",
            "analyse",
            str(model),
            "--no-histories",
            "--out",
            "result",
        ]
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    repeats, slow = range(parser.parse_args().repeats), False
    baseline = min(seconds("soay-sheep") for _ in range(len(repeats) + 1))
    print(f"{'soay-sheep':20}{baseline:5.1f} s")
    for case in CASES:
        taken, target = min(seconds(case) for _ in repeats), TARGET_WITH_TWO_TRAITS.get(case.stem, TARGET)
        print(f"{case.stem:20}{taken:5.1f} s {taken / baseline:5.1f} times (target {target})", flush=True)
        slow |= taken > target * baseline
    return int(slow)


if __name__ == "__main__":
    sys.exit(main())
