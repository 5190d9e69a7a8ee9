"""How often the 95% intervals of the census fits cover the truth, on simulated counts.

python benchmarks/census_coverage.py [--series 200] [--studies 20]
"""

import argparse
import time

import numpy as np
import pandas as pd
from simulated_counts import simulate_counts

from ipmtwin.studies.census.fit import fit_census
from ipmtwin.studies.census.hierarchy import fit_hierarchy
from ipmtwin.studies.census.search import b_confidence, maximum_likelihood

# years, b, c, process variance, observation variance, share of years missing
CASES = [
    (30, 0.0, 0.0, 0.04, 0.02, 0.0),
    (30, -0.2, 0.0, 0.04, 0.02, 0.0),
    (30, -0.5, 0.0, 0.04, 0.02, 0.0),
    (30, -0.9, 0.0, 0.04, 0.02, 0.0),
    (30, -0.2, 0.0, 0.10, 0.23, 0.0),
    (30, -0.5, 0.0, 0.04, 0.02, 0.2),
    (15, -0.5, 0.0, 0.04, 0.02, 0.0),
    (100, -0.2, 0.0, 0.04, 0.02, 0.0),
    (50, 0.2, -0.6, 0.04, 0.02, 0.0),
]
SLOPE = -0.5


def measure(case, series, rng):
    years, b, c, process, observation, missing = case
    order = 2 if c else 1
    intervals, estimates = [], []
    for _ in range(series):
        counts = simulate_counts(
            years, b=b, c=c, process_variance=process, observation_variance=observation, seed=rng
        )
        counts[rng.choice(np.arange(1, years - 1), round(missing * years), replace=False)] = np.nan
        fit = fit_census(np.arange(years), counts)
        logs = np.log(counts) - np.nanmean(np.log(counts))
        own = fit.models[f"ar{order}"]
        point, _ = maximum_likelihood(logs, order)
        plain = b_confidence(logs, order, point, restricted=False).interval(own.b)
        intervals.append([plain, own.b_interval, fit.b_interval])
        estimates.append(fit.b)
    low, high = np.array(intervals).T
    coverage = [f"{share:.0%}" for share in ((low <= b) & (b <= high)).mean(axis=1)]
    widths = [f"{width:.2f}" for width in np.median(high - low, axis=1)[1:]]
    return [*(f"{value:g}" for value in case), *coverage, *widths, f"{np.mean(estimates):.2f}"]


def measure_slope(studies, rng):
    """Ten populations of 40 years, whose 1 + b falls from 0.85 to 0.35 along the covariate."""
    covariate = {str(at): value for at, value in enumerate(np.linspace(0, 1, 10))}
    results = []
    for study in range(studies):
        tables = []
        for name, value in covariate.items():
            b = min(rng.normal(-0.15 + SLOPE * value, 0.05), 0)
            counts = simulate_counts(40, b=b, process_variance=0.04, observation_variance=0.01, seed=rng)
            tables.append(pd.DataFrame({"population": name, "year": np.arange(40), "count": counts}))
        fit = fit_hierarchy(pd.concat(tables), covariate, seed=study, steps=300, rounds=1, ensembles=2)
        results.append([fit.slope, *fit.slope_interval])
    slope, low, high = np.array(results).T
    print(
        f"Hierarchical slope {SLOPE}: mean estimate {slope.mean():.2f} "
        f"(standard error {slope.std(ddof=1) / np.sqrt(studies):.2f}), "
        f"covered in {((low <= SLOPE) & (high >= SLOPE)).sum()} of {studies} studies"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200, help="series for each case")
    parser.add_argument("--studies", type=int, default=20, help="data sets for the hierarchical model")
    options = parser.parse_args()
    head = ["Years", "b", "c", "Process", "Observation", "Missing", "Plain profile", "Own model", "Averaged"]
    head += ["Own width", "Averaged width", "Mean averaged b"]
    print("| " + " | ".join(head) + " |\n" + "|---" * len(head) + "|")
    for number, case in enumerate(CASES if options.series else []):
        print(
            "| " + " | ".join(measure(case, options.series, np.random.default_rng(number))) + " |", flush=True
        )
    print(f"{time.process_time():.0f} CPU seconds")
    if options.studies:
        measure_slope(options.studies, np.random.default_rng(len(CASES)))


if __name__ == "__main__":
    main()
