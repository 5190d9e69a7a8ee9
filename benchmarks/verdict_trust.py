"""How often the verdict is wrong, on small models with planted faults:

    python benchmarks/verdict_trust.py [--seeds 200] [--jobs N] [--only TEXT]

Each fault's strength is solved for, so that its true effect is a stated multiple of the tolerance. That
effect is the largest gap between two IPMs on fine grids, one of them with the agents' rules; or for λ,
the gap between the faulty grid and a fine one. The status is 1 if a rate is worse than its target by more
than chance allows.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ipmtwin import Become, Bernoulli, Model, Normal, Species, Total, Trait, load_scenario, logistic
from ipmtwin.compare.checks import yearly_steps
from ipmtwin.compare.ensembles import Experiment, Projection
from ipmtwin.compare.equivalence import TOLERANCE
from ipmtwin.compare.growth_rate import LAMBDA_TOLERANCE, compare_growth_rates
from ipmtwin.compare.snapshots import Snapshots
from ipmtwin.compare.verdict import judge
from ipmtwin.runs.engines import simulate
from ipmtwin.runs.workers import Workers

FINE_GRID = "120@-7..9:bins"
GIANT_SHARE = stats.norm.sf(2.5)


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


def hunted_survival(x, p, env):
    return survival(x, p, env) * np.exp(-p.predation * env.stoats)


def stoat_survival(x, p, env):
    return p.survival_factor * logistic(2.0 + p.size_effect * x.size + 0.006 * env.voles)


def fickle_stoat_survival(x, p, env):
    """Any departure from the usual share of giant voles is bad, so few voles mean few stoats."""
    return stoat_survival(x, p, env) * np.exp(-0.06 * (env.giants / (10 * env.voles) / GIANT_SHARE - 1) ** 2)


def voles_and_stoats(stoat_survival=stoat_survival, growth=growth, **changes):
    """2,500 voles and 25 stoats for a year. Each one's survival depends on the other's number."""
    one = voles(growth).model
    (vole,) = one.species
    prey = replace(
        vole, survival=hunted_survival, initial_number=2500, parameters=vole.parameters | {"predation": 8e-4}
    )
    stoat = replace(vole, name="stoat", survival=stoat_survival, initial_number=25)
    shared = [
        Total("voles", "vole", lambda x, p, env: 0.1),  # on a tenth of their range
        Total("giants", "vole", lambda x, p, env: np.where(x.size > 2.5, 1.0, 0.0)),
        Total("stoats", "stoat"),
    ]
    model = replace(one, name="voles-stoats", species=[prey, stoat], shared=shared, years=1)
    return load_scenario(model, grid="160@-7..9:bins", set=changes)


def stoats_off(factor):
    return voles_and_stoats(), voles_and_stoats(**{"stoat.survival_factor": factor})


def predation_off(rate):
    return voles_and_stoats(), voles_and_stoats(**{"vole.predation": rate})


def fickle_stoats(_):
    return (voles_and_stoats(fickle_stoat_survival, two_humped_growth),) * 2


def sheep_evicted(high):
    return tuple(load_scenario("soay-sheep", grid=f"100@0..{top}:midpoint:none") for top in (high, 5))


def primroses_evicted(high):
    return tuple(load_scenario("oenothera", grid=f"400@-6..{top}:midpoint:none") for top in (high, 12))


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
    of_lambda: bool = False

    @property
    def true_gap(self):
        return self.effect * (LAMBDA_TOLERANCE if self.of_lambda else TOLERANCE)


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
    Case("Correct: 2,500 voles and 25 stoats", ("differ",), lambda _: stoats_off(1)),
    Case("Correct: stoats that need many voles to follow the IPM", ("differ",), fickle_stoats),
    Case("Stoats' survival off, just inside", ("differ",), stoats_off, 0.99, (0.98, 1)),
    Case("Stoats' survival off, just past", ("agree",), stoats_off, 1.01, (0.98, 1)),
    Case("Stoats' survival off", MISSED, stoats_off, 2, (0.98, 1)),
    Case("Predation off", MISSED, predation_off, 2, (8e-4, 3e-3)),
    Case("λ of sheep evicted, just inside", ("differ",), sheep_evicted, 0.99, (3.3, 4), of_lambda=True),
    Case("λ of sheep evicted, just past", ("agree",), sheep_evicted, 1.01, (3.3, 4), of_lambda=True),
    Case("λ of primroses evicted, just inside", ("differ",), primroses_evicted, 0.99, (4, 8), of_lambda=True),
    Case("λ of sheep evicted", MISSED, sheep_evicted, 2, (3.3, 4), of_lambda=True),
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


def true_gap_in_lambda(faulty, fine):
    """The growth of the last of 200 years."""
    runs = [simulate(one.replace(years=200), "ipm")[one.model.species_names[0]] for one in (faulty, fine)]
    return abs(runs[0][-1] / runs[0][-2] - runs[1][-1] / runs[1][-2])


def strength_for(case):
    def excess(strength):
        return (true_gap_in_lambda if case.of_lambda else true_gap)(*case.pair(strength)) - case.true_gap

    return optimize.brentq(excess, *case.strengths, rtol=1e-6) if case.effect else 0


def verdict(pair, seed):
    return judge(experiment_for(*(scenario.replace(seed=seed) for scenario in pair)), TOLERANCE).verdict


def verdict_on_lambda(pair, seed):
    """`agree` is for an interval within the tolerance; otherwise `compare` says that it cannot tell."""
    (rate,) = compare_growth_rates(pair[0].replace(seed=seed), Workers(1), LAMBDA_TOLERANCE)[1].rates
    within = max(-rate.gap_low, rate.gap_high) <= LAMBDA_TOLERANCE
    return "differ" if rate.differs else "agree" if within else "inconclusive"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    options, failed = parser.parse_args(), False
    print("| Case | True gap | agree | inconclusive | differ | Wrong |\n|---|--:|--:|--:|--:|--:|")
    with Workers(options.jobs) as workers:
        for case in (case for case in CASES if options.only in case.name):
            task = partial(verdict_on_lambda if case.of_lambda else verdict, case.pair(strength_for(case)))
            counts = Counter(workers.map(case.name, task, range(1, options.seeds + 1)))
            wrong = sum(counts[name] for name in case.wrong)
            failed |= stats.binom.sf(wrong - 1, options.seeds, 0.05) < 0.01
            cells = [counts[name] for name in ("agree", "inconclusive", "differ")]
            gap = f"{case.true_gap:.5f}" if case.of_lambda else f"{case.true_gap:.2%}"
            row = [case.name, gap, *cells, f"{wrong / options.seeds:.1%}"]
            print("|", " | ".join(map(str, row)), "|", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
