"""How often the agents' 95% interval for λ covers the truth, and how wide it is:

    python benchmarks/lambda_coverage.py [--seeds 100] [--jobs N]

The status is 1 if coverage is below 95% by more than chance allows, or an interval is wider than its target.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from ipmtwin import load_scenario
from ipmtwin.compare.growth_rate import LAMBDA_TOLERANCE, compare_growth_rates
from ipmtwin.runs.workers import Workers

CASES = Path(__file__).resolve().parent.parent / "tests" / "cases"
WIDEST = {"soay-sheep": 0.0002, "oenothera": 0.001}
# Without a closed form, the truth is the default grid's λ, whose own error is far below these intervals.
TRUTH = {
    "soay-sheep": None,
    "oenothera": None,
    CASES / "outgrown_tree.py": None,
    CASES / "maturity.py": None,
    CASES / "fire_chance.py": 1.15 * 0.3**0.1,
}


def interval(model, seed):
    """Whether it covers, and half its width."""
    with Workers(1, progress=False) as workers:
        (rate,) = compare_growth_rates(load_scenario(model, seed=seed), workers, LAMBDA_TOLERANCE)[1].rates
    return bool(rate.low <= (TRUTH[model] or rate.ipm) <= rate.high), (rate.high - rate.low) / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    options, failed = parser.parse_args(), False
    with Workers(options.jobs, progress=True) as workers:
        for model in TRUTH:
            name = Path(model).stem
            covers, margins = np.array(
                list(workers.map(name, partial(interval, model), range(options.seeds)))
            ).T
            print(
                f"{name}: covered {covers.sum():.0f} of {covers.size}; "
                f"±{np.median(margins):.1e} at the median, and ±{margins.max():.1e} at most.",
                flush=True,
            )
            failed |= stats.binom.cdf(covers.sum(), covers.size, 0.95) < 0.001
            failed |= margins.max() > WIDEST.get(model, np.inf)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
