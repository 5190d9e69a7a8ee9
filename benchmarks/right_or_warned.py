"""How often `analyse` is right on random models with exact answers, and whether it knows when it is not:

    python benchmarks/right_or_warned.py [--models 300] [--first 0] [--jobs N]

Right means λ within 1e-4, and R0, life expectancy and generation time within 0.5%. The status is 1 unless 97%
are right, none is wrong without a warning or a refusal, and the stated errors cover the true ones in 95%.
"""

import argparse
import sys
import time

from random_models import random_case

import ipmtwin
from ipmtwin.runs.workers import Workers

# These describe the model, and say nothing of a numerical error.
NOT_DOUBTS = ("The default grid widened", "The damping ratio")


def judge(seed):
    case, started = random_case(seed), time.perf_counter()
    result = ipmtwin.analyse(case.model, histories=False, sensitivities=False, jobs=1, progress=False)
    (found,) = result.summary["species"].values()
    misses = {
        name: abs(found[name] - exact) for name, exact in case.exact.items() if found.get(name) is not None
    }
    allowed = {name: 1e-4 if name == "lambda" else 0.005 * exact for name, exact in case.exact.items()}
    doubts = [
        *result.summary["warnings"],
        *(f"{what}: {why}" for what, why in result.summary["refusals"].items()),
    ]
    return {
        "right": all(misses.get(name, float("inf")) <= most for name, most in allowed.items()),
        "covered": all(miss <= (found["errors"][name] or 0.0) for name, miss in misses.items()),
        "doubts": [text for text in doubts if not text.startswith(NOT_DOUBTS)],
        "lambda_error": misses.get("lambda", float("inf")),
        "seconds": time.perf_counter() - started,
        "line": f"{seed}: {', '.join(case.features)}; grid {result.summary['scenario']['grid']}; "
        + ", ".join(
            f"{name} off by {miss:.1e} of {found['errors'][name] or 0:.1e}" for name, miss in misses.items()
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int)
    options, rows = parser.parse_args(), []
    with Workers(options.jobs, progress=True) as workers:
        for row in workers.map("Models", judge, range(options.first, options.first + options.models)):
            rows.append(row)
            if not (row["right"] and row["covered"]) or row["doubts"] or row["seconds"] > 20:
                status = "right" if row["right"] else "WRONG", "covered" if row["covered"] else "NOT COVERED"
                print(*status, f"{row['seconds']:.0f} s", row["line"], *row["doubts"], flush=True)
    right, covered = (sum(row[name] for row in rows) for name in ("right", "covered"))
    silent = sum(not row["right"] and not row["doubts"] for row in rows)
    seconds = sorted(row["seconds"] for row in rows)
    print(f"Right: {right} of {len(rows)}. Wrong without a warning: {silent}.")
    print(f"All four stated errors cover the true ones: {covered} of {len(rows)}.")
    print(f"Right, but with a warning: {sum(row['right'] and bool(row['doubts']) for row in rows)}.")
    print(f"Largest error in λ: {max(row['lambda_error'] for row in rows):.1e}.")
    print(f"Seconds a model: median {seconds[len(rows) // 2]:.1f}, most {seconds[-1]:.0f}.")
    return int(right < 0.97 * len(rows) or silent > 0 or covered < 0.95 * len(rows))


if __name__ == "__main__":
    sys.exit(main())
