"""Long-run growth when years differ and there is no feedback.

A mean of yearly growth over a thousand years is about 0.01 off, by sampling error alone. Nearly all of that
is each year's own effect on a stable population, which needs no projection. So that part is averaged over an
even sample of the weather, and only the small remainder over the projection.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...ecology.scenario import Scenario
from ...ecology.weather_sample import (
    GROUPS,
    WeatherSample,
    by_year,
    distinct_years,
    even_sample,
    grouped,
    in_years,
)
from ...ecology.world import World
from ...estimates import t_quantile
from ..density import Density, Vectors, a_year_on
from ..kernel import step_year
from ..operators import YearKernel
from ..projection import restarted
from .environment import Environment

_RULE_OF_THREE = 3  # what was seen in none of n trials has a probability under 3 / n, with 95% confidence
_YEARS_OF_A_MEAN = 20  # when the clock makes them differ


class Guide(NamedTuple):
    """Roughly the stable distribution and the reproductive values.

    Any positive values give the same long run.
    """

    stable: Vectors
    value: Vectors


def burn_in(years: int) -> int:
    return years // 10


def mean_and_margin(batches: np.ndarray) -> tuple[float, float]:
    """Each row holds `GROUPS` independent estimates of one term of a sum. The margin is for 95%."""
    if not np.isfinite(batches).all():
        return float(batches.mean(axis=-1).sum()), 0.0
    variance = batches.var(axis=-1, ddof=1).sum() / GROUPS
    return float(batches.mean(axis=-1).sum()), float(t_quantile(GROUPS) * np.sqrt(variance))


def batch_means(values: np.ndarray) -> np.ndarray:
    """`GROUPS` runs of consecutive values, whose means average to the mean of all."""
    mean = values.mean()
    if not np.isfinite(mean):
        return np.full(GROUPS, mean)
    deviations = np.array([(part - mean).sum() for part in np.array_split(values, GROUPS)])
    return mean + deviations * GROUPS / values.size


def projected_logs(
    world: World,
    guide: Guide,
    start: Vectors | None = None,
    before_step: Callable[[World], None] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each year's log growth in total reproductive value, and in numbers, with a column for each species.

    They have the same long-run mean, but the first is not moved by a passing change in the population's
    structure.
    """
    shares, rows = {name: cells / cells.sum() for name, cells in (start or guide.stable).items()}, []
    with np.errstate(all="ignore"):
        for _ in range(world.scenario.years):
            after = a_year_on(world, shares, before_step)
            values = guide.value.items()
            rows.append(
                [(value @ after[name] / (value @ shares[name]), after[name].sum()) for name, value in values]
            )
            shares = {name: cells / (cells.sum() or 1.0) for name, cells in after.items()}
        logs = np.log(np.nan_to_num(rows))
    return logs[..., 0], logs[..., 1]


def own_effects(world: World, guide: Guide) -> np.ndarray:
    """Each year's log growth, were the population stable at its start."""
    rows = []
    for _ in range(world.scenario.years):
        after = a_year_on(world, guide.stable)
        rows.append(
            [value @ after[name] / (value @ guide.stable[name]) for name, value in guide.value.items()]
        )
    with np.errstate(divide="ignore"):
        return np.log(rows)


def effects_of_weather(
    scenario: Scenario, populations: Sequence[Density], guide: Guide, years: np.ndarray
) -> np.ndarray:
    kinds, kind = distinct_years(years)
    parts = np.array_split(kinds, -(-len(kinds) // scenario.years))
    worlds = (restarted(in_years(scenario, part), populations) for part in parts)
    return np.concatenate([own_effects(world, guide) for world in worlds])[kind]


def mean_effects(sample: WeatherSample, effects: np.ndarray) -> np.ndarray:
    """By species and group. A year that kills everyone makes every group's mean minus infinity."""
    means = sample.shares @ np.nan_to_num(effects, neginf=0.0)
    return np.where(np.isfinite(effects).all(axis=0), means, -np.inf).T


class StochasticRate(NamedTuple):
    """`margin` is half a 95% interval. `yearly` is the log growth in numbers, after the burn-in."""

    value: float
    margin: float
    yearly: np.ndarray
    period: int | None  # the years after which rates repeat, if any


class LongRunGrowth(NamedTuple):
    """Each is by species. `batches` are for `mean_and_margin`."""

    batches: np.ndarray
    rates: list[StochasticRate]


def long_run_growth(
    scenario: Scenario, environment: Environment, populations: Sequence[Density], guide: Guide, per_group: int
) -> LongRunGrowth:
    skipped = burn_in(scenario.years)
    logs, counted = projected_logs(restarted(scenario, populations), guide)
    batches, persists = np.zeros((logs.shape[1], 2, GROUPS)), np.isfinite(logs).all(axis=0)
    logs, period = np.where(persists, logs[skipped:], 0.0), None
    resolution = np.zeros(len(batches))  # what one more year of the rarest kind would do to a sample's mean
    if environment.independent:
        sample = even_sample(scenario, per_group)
        drawn = by_year(scenario.weather, scenario.model.steps_per_year)[skipped:]
        effects = effects_of_weather(scenario, populations, guide, np.concatenate([sample.years, drawn]))
        batches[:, 1] = mean_effects(sample, effects[: len(sample.years)])
        effects = np.nan_to_num(effects, neginf=0.0)
        logs, resolution = logs - effects[len(sample.years) :], np.ptp(effects, axis=0) / (GROUPS * per_group)
        if len(sample.years) < per_group:  # every group may round a rare kind's count the same way
            resolution *= _RULE_OF_THREE
    elif period := _period(own_effects(restarted(scenario, populations), guide)[skipped:]):
        logs = logs[len(logs) % period :].reshape(-1, period, logs.shape[1]).mean(axis=1)
    batches[:, 0] = [batch_means(column) for column in logs.T]
    batches[~persists] = -np.inf
    rates = []
    for own, yearly, unresolved in zip(batches, counted[skipped:].T, resolution, strict=True):
        mean, margin = mean_and_margin(own)
        rate = math.exp(mean)
        rates.append(StochasticRate(rate, rate * (margin + unresolved + 1e-12), yearly, period))
    return LongRunGrowth(batches, rates)


def _period(effects: np.ndarray) -> int | None:
    effects = np.nan_to_num(effects, neginf=-1e9)
    periods = range(1, len(effects) // 2 + 1)
    return next((lag for lag in periods if np.abs(effects[lag:] - effects[:-lag]).max() < 1e-9), None)


def years_averaged(
    scenario: Scenario, environment: Environment, per_group: int
) -> tuple[Scenario, list[int], np.ndarray]:
    """A scenario, those of its years that make up a mean kernel, and each group's share of each year."""
    if environment.kind == "changing":
        years = np.random.default_rng(0).permutation(scenario.years)[:_YEARS_OF_A_MEAN].tolist()
        return scenario, years, np.full((1, len(years)), 1 / len(years))
    per_year = scenario.model.steps_per_year
    first = burn_in(scenario.years) * per_year
    span = slice(first, first + GROUPS * per_group * per_year)
    own = {name: column[span] for name, column in scenario.weather.items()}
    sample = even_sample(scenario, per_group) if environment.independent else grouped(own, per_year)
    return in_years(scenario, sample.years), list(range(len(sample.years))), sample.shares


def mean_kernels(
    scenario: Scenario, environment: Environment, populations: Sequence[Density], per_group: int
) -> dict[str, list[YearKernel]]:
    """For each species whose kernel fits in memory, the mean of each group of years."""
    per_year, names = scenario.model.steps_per_year, [one.species.name for one in populations]
    scenario, years, shares = years_averaged(scenario, environment, per_group)
    world = restarted(scenario, populations)
    stocks = dict(world.stocks)
    sums: dict[str, list[Any]] = {name: [None] * len(shares) for name in names}
    for index, year in enumerate(years):
        world.go_to(year * per_year, stocks)
        for name, kernel in step_year(world, list(sums)).items():
            if not kernel.is_explicit:
                del sums[name]
                continue
            for group in np.flatnonzero(shares[:, index]):
                sums[name][group] = kernel.weighted(shares[group, index], plus=sums[name][group])
    return sums


def mean_of(kernels: Sequence[YearKernel]) -> YearKernel:
    total = kernels[0].weighted(1 / len(kernels))
    for kernel in kernels[1:]:
        total = kernel.weighted(1 / len(kernels), plus=total)
    return total
