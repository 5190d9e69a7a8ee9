"""Whether `fit` recovers the parameters of agents, and how often its 95% interval covers their λ:

    python benchmarks/fit_coverage.py [--samples 200] [--resamples 199] [--jobs N] [MODEL ...]

Each sample is a new run of agents. The status is 1 if λ or a parameter is covered less than 95% of the time
by more than chance allows.
"""

import argparse
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import ipmtwin
from ipmtwin.runs.workers import Workers

STUDIES = {
    "soay-sheep": {"years": 5, "sample": 200},
    "oenothera": {"years": 10, "scale": 8, "sample": 500},  # few flower, so it takes more
}


def true_parameters(model):
    """In the fit's terms. Agents' young are recruits already, so establishment is part of their number."""
    p = {name.partition(".")[2]: value for name, value in ipmtwin.load_scenario(model).values.items()}
    truth = {name: p[name] for name in p if name.startswith(("survival", "growth", "breeding"))}
    if model == "soay-sheep":
        young = special.logit(0.5 * special.expit(p["recruitment_intercept"])), 0.0
        recruits = p["offspring_intercept"], p["offspring_slope"]
    else:
        young = p["seed_intercept"] + np.log(p["establishment"]), p["seed_slope"]
        recruits = p["offspring_mean"], 0.0
    names = ("young_intercept", "young_slope", "recruit_size_intercept", "recruit_size_slope")
    return truth | dict(zip(names, (*young, *recruits), strict=True)) | {"recruit_size_sd": p["offspring_sd"]}


def one_sample(model, resamples, seed):
    agents = ipmtwin.run(model, seed=seed, jobs=1, progress=False, **STUDIES[model])
    found = ipmtwin.fit(agents, bootstrap=resamples, seed=seed, jobs=1, progress=False)
    table, summary = found.coefficients.set_index("parameter"), found.summary
    low, high = summary["lambda_interval"] or (np.nan, np.nan)
    row = {"lambda": summary["lambda"], "low": low, "high": high, "rows": summary["rows_read"]}
    return row | table["estimate"].to_dict() | table["standard_error"].add_prefix("error of ").to_dict()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(STUDIES))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--resamples", type=int, default=199)
    parser.add_argument("--jobs", type=int)
    options, covered = parser.parse_args(), []
    for model in options.models:
        truth = ipmtwin.analyse(model, histories=False, sensitivities=False, progress=False).summary["lambda"]
        with Workers(options.jobs, progress=True) as workers:
            task = partial(one_sample, model, options.resamples)
            fits = pd.DataFrame(workers.map(model, task, range(options.samples)))
        covered.append(((fits["low"] <= truth) & (truth <= fits["high"])).sum())
        print(
            f"{model}, {fits['rows'].median():,.0f} rows: λ is {truth:.4f}, and its estimates average "
            f"{fits['lambda'].mean():.4f}. Covered {covered[-1]} of {len(fits)}; the interval was too high "
            f"in {(fits['low'] > truth).sum()}, too low in {(fits['high'] < truth).sum()}, and "
            f"±{(fits['high'] - fits['low']).median() / 2:.3f} at the median."
        )
        for name, value in true_parameters(model).items():
            covered.append(((fits[name] - value).abs() <= 1.96 * fits[f"error of {name}"]).sum())
            mean, sd = fits[name].mean(), fits[name].std()
            print(
                f"  {name:23} {value:8.4f}; fitted {mean:8.4f} (sd {sd:.4f}); covered {covered[-1]}",
                flush=True,
            )
    return int(stats.binom.cdf(min(covered), options.samples, 0.95) < 0.01 / len(covered))


if __name__ == "__main__":
    sys.exit(main())
