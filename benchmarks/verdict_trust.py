"""How often the verdict is wrong, on a small model with planted faults:

    python benchmarks/verdict_trust.py [--seeds 200] [--jobs N]

Each fault's strength is solved for, so that its true effect is a stated multiple of the tolerance. That
effect is the largest gap between two IPMs on fine grids, one of them with the agents' rules. The status is 1
if a rate is worse than its target by more than chance allows.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ipmtwin import Become, Bernoulli, Model, Normal, Species, Total, Trait, load_scenario, logistic
from ipmtwin.compare.checks import yearly_steps
from ipmtwin.compare.ensembles import Experiment, Projection
from ipmtwin.compare.equivalence import TOLERANCE
from ipmtwin.compare.snapshots import Snapshots
from ipmtwin.compare.verdict import judge
from ipmtwin.runs.engines import simulate
from ipmtwin.runs.workers import Workers

FINE_GRID = "120@-7..9:bins"


def survival(x, p, env):
    return p.survival_factor * logistic(3.2 + p.size_effect * x.size - 0.0016 * env.voles + env.year_effect)


def growth(x, p, env):
    return Normal(0.5 * x.size, p.growth_sd)


def two_humped_growth(x, p, env):
    """It forgets the old size, and has mean 0 and variance 1 wherever its humps are."""
    sd = np.sqrt(1 - p.humps**2)
    return [Become(x.state, Normal(side * p.humps, sd), probability=0.5) for side in (-1, 1)]


def voles(growth=growth, grid=FINE_GRID, **changes):
    """250 voles for two years in monthly steps. Survival depends on size and on their number."""
    parameters = {"survival_factor": 1, "size_effect": 0.3, "growth_sd": 0.8, "birth_month": 4}
    parameters |= {"litter": 0.8, "humps": 0, "weather_sd": 0}
    vole = Species(
        "vole",
        [Trait("size", -7, 9)],
        survival=survival,
        growth=growth,
        litter=lambda x, p, env: Bernoulli(p.litter),
        offspring=lambda x, p, env: Normal(-1.0, 0.5),
        season=lambda p, env: env.month == p.birth_month,
        start=Normal(0.0, 1.0),
        initial_number=250,
        parameters=parameters | changes,
    )
    model = Model(
        "voles",
        [vole],
        shared=[Total("voles", "vole")],
        weather=lambda rng, p: {"year_effect": p.vole.weather_sd * rng.normal()},
        steps_per_year=12,
        years=2,
    )
    return load_scenario(model, grid=grid)


def survival_off(factor):
    return voles(), voles(survival_factor=factor)


def variance_as_sd(sd):
    return voles(growth_sd=sd), voles(growth_sd=sd**2)


def births_late(litter):
    return voles(litter=litter), voles(litter=litter, birth_month=5)


def range_evicts(high):
    return voles(grid=f"120@-7..{high}:bins:none"), voles()


def wrong_shape(humps):
    normal = voles(lambda x, p, env: Normal(0.0, 1.0), size_effect=0)
    return normal, voles(two_humped_growth, size_effect=0, humps=humps)


class Case(NamedTuple):
    """`pair` gives the IPM's scenario and the agents'. `wrong` are the verdicts allowed 5% of the time."""

    name: str
    wrong: tuple[str, ...]
    pair: Callable
    effect: float = 0  # in tolerances
    strengths: tuple[float, float] = (0, 0)


MISSED = ("agree", "inconclusive")
SHEEP = load_scenario("soay-sheep", years=10, grid="100@1..5")
CASES = [
    Case("Correct: voles in random weather", ("differ",), lambda _: (voles(weather_sd=0.5),) * 2),
    Case("Correct: Soay sheep", ("differ",), lambda _: (SHEEP, SHEEP)),
    Case(
        "Correct: 8 runs of 10 sheep", ("differ",), lambda _: (SHEEP, SHEEP.replace(scale=0.02, replicates=8))
    ),
    Case("Survival off, just inside", ("differ",), survival_off, 0.99, (0.98, 1)),
    Case("Survival off, just past", ("agree",), survival_off, 1.01, (0.98, 1)),
    Case("Variance as sd, just past", ("agree",), variance_as_sd, 1.01, (0.8, 1)),
    Case("Survival off in one engine", MISSED, survival_off, 2, (0.98, 1)),
    Case("Variance used as sd", MISSED, variance_as_sd, 2, (0.8, 1)),
    Case("Births a month late", MISSED, births_late, 2, (0.01, 0.8)),
    Case("A range that evicts", MISSED, range_evicts, 2, (1.5, 5)),
    Case("Wrong shape; right mean, spread and numbers", MISSED, wrong_shape, 2, (0.5, 0.99)),
]


def experiment_for(for_ipm, for_agents):
    here = Workers(1)  # made on the spot, since it cannot be sent to another process
    return Experiment(Projection.of(for_ipm, here), for_agents, here)


def true_gap(for_ipm, for_agents):
    experiment = experiment_for(for_ipm, for_agents)
    limit = simulate(
        for_agents, "ipm", 0, Snapshots(experiment.ipm.bin_edges, set(yearly_steps(for_ipm).tolist()))
    )
    return np.abs(experiment.checklist.gap(experiment.checklist.read(limit, np.inf)[0])).max()


def strength_for(case):
    def excess(strength):
        return true_gap(*case.pair(strength)) - case.effect * TOLERANCE

    return optimize.brentq(excess, *case.strengths, rtol=1e-6) if case.effect else 0


def verdict(pair, seed):
    return judge(experiment_for(*(scenario.replace(seed=seed) for scenario in pair)), TOLERANCE).verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--jobs", type=int)
    options, failed = parser.parse_args(), False
    print("| Case | True gap | agree | inconclusive | differ | Wrong |\n|---|--:|--:|--:|--:|--:|")
    with Workers(options.jobs) as workers:
        for case in CASES:
            task = partial(verdict, case.pair(strength_for(case)))
            counts = Counter(workers.map(case.name, task, range(1, options.seeds + 1)))
            wrong = sum(counts[name] for name in case.wrong)
            failed |= stats.binom.sf(wrong - 1, options.seeds, 0.05) < 0.01
            cells = [counts[name] for name in ("agree", "inconclusive", "differ")]
            row = [case.name, f"{case.effect * TOLERANCE:.2%}", *cells, f"{wrong / options.seeds:.1%}"]
            print("|", " | ".join(map(str, row)), "|", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
