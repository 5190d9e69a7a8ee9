"""The standard analysis of an IPM without feedback."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..compare.equivalence import t_quantile
from ..compare.jobs import Workers
from ..ecology.scenario import Scenario
from ..ecology.world import World
from ..ipm.density import Density
from ..ipm.life_table import Growth, NotApplicable, growth, life_table
from ..ipm.operators import MOST_MATRIX_CELLS, YearKernel, density_of, play_year
from ..ipm.projection import ipm_world
from . import growth_rates
from .findings import Findings
from .kernel_tables import cell_table, kernel_table

_BATCHES = 20
_MOST_SEASONAL_CELLS = 300  # a year's kernel is then a product of matrices, worked out afresh each year
_OF_THE_KERNEL = "λ, R0, generation time and the kernel"


def analyse_growth(scenario: Scenario, found: Findings, workers: Workers) -> None:
    """`scenario` lasts as many years as a stochastic growth rate is to be averaged over."""
    kind = found.summary["environment"] = growth_rates.environment(scenario)
    if kind == "constant":
        _constant(scenario.first_years(1), found, workers)
    else:
        _varying(scenario, found, workers, with_kernel=kind == "random")


def _constant(scenario: Scenario, found: Findings, workers: Workers) -> None:
    world, names = ipm_world(scenario), scenario.model.species_names
    growths = {
        name: _describe(density_of(world, name), kernel, found)
        for name, kernel in play_year(world, names).items()
    }
    nothing = {name: np.zeros(cells.size) for name, cells in growth_rates.numbers_in(world).items()}
    measure = partial(
        growth_rates.perturbed_rates,
        nothing | {name: one.stable for name, one in growths.items() if one},
        nothing | {name: one.value for name, one in growths.items() if one},
    )
    rates = np.array([one.rate if one else 0.0 for one in growths.values()])
    for name, table in growth_rates.sensitivities(scenario, rates, measure, workers).items():
        if growths[name]:
            found.add("sensitivities", table, name)


def _describe(density: Density, kernel: YearKernel, found: Findings) -> Growth | None:
    name, measures = density.species.name, found.measures[density.species.name]
    try:
        result = growth(kernel.survival + kernel.fertility)
    except NotApplicable as reason:
        found.refusals[f"{_OF_THE_KERNEL} of {name}"] = str(reason)
        return None
    measures["lambda"] = result.rate
    columns = {"share": result.stable, "reproductive_value": result.value}
    try:
        life = life_table(*kernel, result)
    except NotApplicable as reason:
        found.refusals[f"R0, generation time and life expectancy of {name}"] = str(reason)
    else:
        measures["r0"] = life.r0
        for measure in (
            "generation_time",
            "generation_length",
            "life_expectancy",
            "lifetime_reproductive_success",
        ):
            measures[measure] = getattr(life, measure)
        if life.generation_time is None:
            found.refusals[f"Generation time of {name}"] = "no young are born that go on to breed."
        columns |= {"remaining_years": life.remaining_life, "remaining_young": life.remaining_young}
    measures["damping_ratio"] = result.rate / result.second_modulus if result.second_modulus > 1e-9 else None
    if result.second_modulus > result.rate * (1 - 1e-6):
        found.warnings.append(
            f"The damping ratio of {name} is 1, so it need not approach the stable distribution: "
            "its life cycle has a fixed length, or it has parts that never mix."
        )
    for part, matrix in (("survival_growth", kernel.survival), ("reproduction", kernel.fertility)):
        measures[f"{part}_elasticity"] = result.value @ (matrix @ result.stable) / result.rate
    found.add("distribution", cell_table(density, **columns), name)
    found.add("kernel", kernel_table(density, kernel, result.stable, result), name)
    return result


class _MeanKernels:
    """Plays each year, and keeps the sum of its kernels after the burn-in."""

    def __init__(self, names: Sequence[str], first_step: int) -> None:
        self.names, self.first_step, self.years = names, first_step, 0
        self.sums = dict.fromkeys(names, np.zeros(()))

    def __call__(self, world: World) -> None:
        counted = world.step >= self.first_step
        self.years += counted
        for name, kernel in play_year(world, self.names if counted else ()).items():
            self.sums[name] = self.sums[name] + np.array(kernel)


def _varying(scenario: Scenario, found: Findings, workers: Workers, *, with_kernel: bool) -> None:
    world, names, per_year = ipm_world(scenario), scenario.model.species_names, scenario.model.steps_per_year
    most = MOST_MATRIX_CELLS if per_year == 1 else _MOST_SEASONAL_CELLS
    small = [name for name in names if with_kernel and density_of(world, name).numbers.size <= most]
    skipped = growth_rates.burn_in(scenario.years)
    kernels, rows = _MeanKernels(small, skipped * per_year), []
    workers.bar.begin("Projecting", scenario.years)
    for row in growth_rates.yearly_log_growth(world, kernels):
        rows.append(row)
        workers.bar.show("Projecting", len(rows), scenario.years)
    logs = np.array(rows[skipped:])
    found.summary["horizon"] = scenario.years

    for name, column in zip(names, logs.T, strict=True):
        _stochastic_rate(name, column, skipped, found, by_chance=with_kernel)
        if name in small:
            _describe(density_of(world, name), YearKernel(*(kernels.sums[name] / kernels.years)), found)
        else:
            found.refusals[f"{_OF_THE_KERNEL} of {name}"] = (
                f"in random weather they are the mean kernel's; that needs a --grid within {most:,} cells."
                if with_kernel
                else "its rates change with the year or with a stock, so no one kernel describes it."
            )
    rates = np.exp(logs.mean(axis=0))
    for name, table in growth_rates.sensitivities(
        scenario, rates, growth_rates.stochastic_rates, workers
    ).items():
        if found.measures[name]["stochastic_lambda"]:
            found.add("sensitivities", table, name)


def _stochastic_rate(
    name: str, logs: np.ndarray, first_year: int, found: Findings, *, by_chance: bool
) -> None:
    """Years are correlated through the population's structure, so the interval comes from batch means."""
    measures = found.measures[name]
    measures["stochastic_lambda"] = np.exp(logs.mean())
    if not np.isfinite(logs).all():
        found.warnings.append(f"No {name} outlives one of the years, so its long-run growth rate is 0.")
        return
    found.add(
        "yearly_growth",
        pd.DataFrame({"year": first_year + np.arange(logs.size), "growth": np.exp(logs)}),
        name,
    )
    if by_chance:
        means = np.array([part.mean() for part in np.array_split(logs, min(_BATCHES, logs.size))])
        margin = t_quantile(0.05, means.size) * means.std(ddof=1) / np.sqrt(means.size)
        measures["stochastic_lambda_low"] = np.exp(logs.mean() - margin)
        measures["stochastic_lambda_high"] = np.exp(logs.mean() + margin)
