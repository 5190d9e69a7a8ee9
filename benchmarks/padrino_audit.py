"""The whole audit of PADRINO: its time and memory, its agreement with R, and its agents' coverage.

    python benchmarks/padrino_audit.py FOLDER [--r-lambdas FILE] [--jobs 2] [--out DIR]

FILE is a CSV of ipm_id, level and lambda. With --result DIR in place of FOLDER, a saved audit is judged and
nothing is timed. The status is 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from against_release import resident_bytes
from scipy import stats

import ipmtwin
from ipmtwin.studies.padrino.tables import is_compared

MOST_MINUTES, MOST_GB = 15, 2
FEWEST_AS_AGENTS = 250
R_TOLERANCE, LEAST_SHARE_LIKE_R = 1e-5, 0.98


def audit(folder, jobs, out):
    """Whether it kept to its time and memory. The memory is summed over all its processes."""
    command = [sys.executable, "-m", "ipmtwin", "padrino", folder, "--jobs", str(jobs), "--out", out]
    started, peak = time.perf_counter(), 0
    with subprocess.Popen(command) as process:
        while process.poll() is None:
            peak = max(peak, resident_bytes(process))
            time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"The audit stopped with status {process.returncode}.")
    minutes = (time.perf_counter() - started) / 60
    print(f"\nTime: {minutes:.1f} minutes with {jobs} jobs. Peak memory: {peak / 1e9:.2f} GB.")
    return minutes <= MOST_MINUTES and peak / 1e9 <= MOST_GB


def agrees_with_r(models, path):
    from_r = pd.read_csv(path, dtype={"ipm_id": str, "level": str}).fillna({"level": ""})
    both = from_r.merge(models, "left", on=["ipm_id", "level"])
    gap = (both["lambda_published"] - both["lambda"]).abs()
    close = gap <= R_TOLERANCE
    print(f"Within {R_TOLERANCE:g} of R: {close.sum()} of {len(both)} λ. The largest gap is {gap.max():.1e}.")
    if not close.all():
        print(both.loc[~close, ["ipm_id", "level", "lambda", "lambda_published"]].to_string(index=False))
    return close.mean() >= LEAST_SHARE_LIKE_R


def agents_hold(result):
    counts, coverage = result.summary["counts"], result.summary["coverage"]
    covering, intervals = coverage["covering"], coverage["intervals"]
    compared = result.models[is_compared(result.models)]
    margin = (compared["lambda_agents_high"] - compared["lambda_agents_low"]) / 2
    bare = compared["lambda_no_eviction"].between(
        compared["lambda_agents_low"], compared["lambda_agents_high"]
    )
    print(
        f"Run as agents: {counts['agents']['models']} of {counts['all']['models']} models. "
        f"Failed: {counts['failed']['models']}.\n"
        f"Their interval covers the IPM's λ in {covering} of {intervals} "
        f"({covering / max(intervals, 1):.1%}), or {bare.sum()} without the IPM's own error. "
        f"Its median half-width is {margin.median():.1e}."
    )
    plausible = stats.binom.cdf(covering, intervals, 0.95) >= 0.001
    return counts["agents"]["models"] >= FEWEST_AS_AGENTS and not counts["failed"]["models"] and plausible


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", nargs="?")
    source.add_argument("--result", type=Path)
    parser.add_argument("--r-lambdas", type=Path)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path)
    options, met = parser.parse_args(), []
    if options.out and (options.out / "unfinished").exists():
        parser.error(f"{options.out} holds unfinished work, which would shorten the time.")
    with tempfile.TemporaryDirectory() as scratch:
        out = options.result or options.out or Path(scratch, "audit")
        if options.folder:
            met.append(audit(options.folder, options.jobs, out))
        result = ipmtwin.load(out)
    if options.r_lambdas:
        met.append(agrees_with_r(result.models, options.r_lambdas))
    met.append(agents_hold(result))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
