"""How often the 95% intervals of the census fits cover the truth, on simulated counts.

python benchmarks/census_coverage.py [--series 200] [--studies 20] [--only stationary|approaches]
"""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd
from simulated_counts import simulate_approach, simulate_counts

from ipmtwin.studies.census.fit import fit_census
from ipmtwin.studies.census.hierarchy import fit_hierarchy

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
# years, b, first number, process SD, observation SD, share of years missing; the equilibrium is 120
APPROACHES = [
    (25, -0.5, 15, 0.05, 0.0, 0.0),
    (25, -0.5, 15, 0.15, 0.0, 0.0),
    (25, -0.5, 15, 0.3, 0.0, 0.0),
    (25, -0.5, 15, 0.15, 0.1, 0.0),
    (25, -0.5, 15, 0.05, 0.2, 0.0),
    (25, -0.5, 15, 0.3, 0.3, 0.0),
    (25, -0.5, 15, 0.15, 0.1, 0.2),
    (12, -0.5, 15, 0.15, 0.1, 0.0),
    (25, -0.2, 15, 0.15, 0.1, 0.0),
    (25, -0.5, 60, 0.15, 0.1, 0.0),
    (25, -0.5, 1000, 0.15, 0.1, 0.0),
]
EQUILIBRIUM = 120
SLOPE = -0.5


def fit_with_gaps(counts, missing, rng):
    years = len(counts)
    counts[rng.choice(np.arange(1, years - 1), round(missing * years), replace=False)] = np.nan
    return fit_census(np.arange(years), counts)


def covered(b, intervals):
    return f"{np.mean([low <= b <= high for low, high in intervals]):.1%}"


def width(intervals):
    return f"{np.median(np.diff(intervals)):.2f}"


def free_share(fits):
    return f"{np.mean([fit.start == 'free' for fit in fits]):.1%}"


def measure(case, series, rng):
    years, b, c, process, observation, missing = case
    noise = {"process_variance": process, "observation_variance": observation, "seed": rng}
    fits = [fit_with_gaps(simulate_counts(years, b=b, c=c, **noise), missing, rng) for _ in range(series)]
    own = [fit.models["ar2" if c else "ar1"].b_interval for fit in fits]
    averaged = [fit.b_interval for fit in fits]
    mean = f"{np.mean([fit.b for fit in fits]):.2f}"
    return [free_share(fits), covered(b, own), covered(b, averaged), width(own), width(averaged), mean]


def measure_approach(case, series, rng):
    years, b, first, process, observation, missing = case
    model = {"b": b, "first": first, "equilibrium": EQUILIBRIUM, "seed": rng}
    noise = {"process_variance": process**2, "observation_variance": observation**2}
    fits = [fit_with_gaps(simulate_approach(years, **model, **noise), missing, rng) for _ in range(series)]
    ar1, averaged = [fit.models["ar1"].b_interval for fit in fits], [fit.b_interval for fit in fits]
    best, stationary = [f.best.b_interval for f in fits], [f.starts["stationary"].b_interval for f in fits]
    shares = [covered(b, intervals) for intervals in (ar1, best, averaged, stationary)]
    return [free_share(fits), *shares, width(averaged), f"{np.mean([fit.b for fit in fits]):.2f}"]


def print_table(head, cases, measure, series, first_seed):
    print("| " + " | ".join(head) + " |\n" + "|--:" * len(head) + "|")
    for seed, case in enumerate(cases, first_seed):
        cells = [*(f"{value:g}" for value in case), *measure(case, series, np.random.default_rng(seed))]
        print("| " + " | ".join(cells) + " |", flush=True)


def measure_slope(studies, simulate, rng):
    """Ten populations of 40 years, whose 1 + b falls from 0.85 to 0.35 along the covariate."""
    covariate = {str(at): value for at, value in enumerate(np.linspace(0, 1, 10))}
    results = []
    for study in range(studies):
        tables = []
        for name, value in covariate.items():
            b = min(rng.normal(-0.15 + SLOPE * value, 0.05), 0)
            counts = simulate(40, b=b, process_variance=0.04, observation_variance=0.01, seed=rng)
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
    parser.add_argument("--only", choices=["stationary", "approaches"], help="one kind of start")
    options = parser.parse_args()
    if options.only != "approaches":
        head = ["Years", "b", "c", "Process variance", "Observation variance", "Missing", "Free start"]
        head += ["Covered, own", "Covered, averaged", "Width, own", "Width, averaged", "Mean averaged b"]
        if options.series:
            print_table(head, CASES, measure, options.series, 0)
        if options.studies:
            measure_slope(options.studies, simulate_counts, np.random.default_rng(len(CASES)))
    if options.only != "stationary":
        head = ["Years", "b", "First number", "Process SD", "Observation SD", "Missing", "Free start"]
        head += ["Covered, ar1", "Covered, best", "Covered, averaged", "Covered, stationary ar1"]
        head += ["Width, averaged", "Mean averaged b"]
        if options.series:
            print_table(head, APPROACHES, measure_approach, options.series, 100)
        if options.studies:
            reintroduce = partial(simulate_approach, first=15, equilibrium=EQUILIBRIUM)
            measure_slope(options.studies, reintroduce, np.random.default_rng(200))
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
