"""Growth of populations without feedback, in steady and in varying years, and its sensitivity."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..compare.jobs import Workers
from ..ecology.errors import InputError
from ..ecology.scenario import Scenario
from ..ecology.world import World
from ..ipm.operators import density_of
from ..ipm.projection import ipm_world

Environment = Literal["constant", "random", "changing"]
Vectors = Mapping[str, np.ndarray]  # by species

_NUDGE = 1e-5  # relative; the errors of rounding and of truncation are both near 1e-10 there
_YEARS_IN_TURN = 24


def weather_varies(scenario: Scenario) -> bool:
    return any(
        np.ptp(column.reshape(scenario.years, -1), axis=0).any() for column in scenario.weather.values()
    )


def in_steady_weather(scenario: Scenario, years: int) -> Scenario:
    """The first year's weather, again and again."""
    per_year = scenario.model.steps_per_year
    repeated = {name: np.tile(column[:per_year], years) for name, column in scenario.weather.items()}
    return scenario.replace(years=years, weather_table=repeated)


def set_numbers(world: World, numbers: Vectors) -> None:
    for name in world.populations:
        density = density_of(world, name)
        density.numbers = numbers[name].reshape(density.numbers.shape).copy()


def numbers_in(world: World) -> dict[str, np.ndarray]:
    return {name: density_of(world, name).numbers.ravel() for name in world.populations}


def a_year_on(world: World, numbers: Vectors) -> dict[str, np.ndarray]:
    set_numbers(world, numbers)
    for _ in range(world.model.steps_per_year):
        world.play()
    return numbers_in(world)


def evenly_spread(world: World) -> dict[str, np.ndarray]:
    return {name: np.full(cells.size, 1 / cells.size) for name, cells in numbers_in(world).items()}


def environment(scenario: Scenario) -> Environment:
    """Whether years differ by chance, or also in the same weather, through the clock or a stock."""
    per_year = scenario.model.steps_per_year
    world = ipm_world(in_steady_weather(scenario, scenario.years))
    start = evenly_spread(world)
    first = a_year_on(world, start)
    later = np.linspace(0, scenario.years - 1, 9).astype(int)
    for year in (*range(1, min(scenario.years, _YEARS_IN_TURN)), *later[later > _YEARS_IN_TURN].tolist()):
        if world.step != year * per_year:  # wind the clock on; the world reads it as a step ends
            world.step = year * per_year - 1
            world.play()
        after = a_year_on(world, start)
        if not all(np.allclose(after[name], first[name], rtol=1e-9, atol=1e-300) for name in first):
            return "changing"
    return "random" if weather_varies(scenario) else "constant"


def burn_in(years: int) -> int:
    return years // 10


def yearly_log_growth(world: World, each_year: Callable[[World], Any] | None = None) -> Iterator[np.ndarray]:
    """Each species' log growth in each year. `each_year` plays the year, if the caller wants to watch it."""
    shares = {
        name: (cells / cells.sum() if cells.any() else even)
        for (name, cells), even in zip(numbers_in(world).items(), evenly_spread(world).values(), strict=True)
    }
    for _ in range(world.scenario.years):
        set_numbers(world, shares)
        if each_year:
            each_year(world)
        after = numbers_in(world) if each_year else a_year_on(world, shares)
        totals = np.array([cells.sum() for cells in after.values()])
        shares = {name: cells / (cells.sum() or 1.0) for name, cells in after.items()}
        with np.errstate(divide="ignore"):
            logs = np.log(totals)
        yield logs


def stochastic_rates(world: World) -> np.ndarray:
    return np.exp(np.mean([*yearly_log_growth(world)][burn_in(world.scenario.years) :], axis=0))


def perturbed_rates(stable: Vectors, value: Vectors, world: World) -> np.ndarray:
    """v K w, whose derivative by anything in K is that of λ (Caswell's formula)."""
    return np.array([value[name] @ cells for name, cells in a_year_on(world, stable).items()])


def sensitivities(
    scenario: Scenario, rates: np.ndarray, measure: Callable[[World], np.ndarray], workers: Workers
) -> dict[str, pd.DataFrame]:
    """The derivative of each species' rate by each parameter. Unperturbed, `measure` gives `rates`."""
    known = scenario.model.all_parameters
    names = [name for name in known if not name.endswith(".initial_number")]
    slopes = list(
        workers.map("Sensitivities", partial(_slope, scenario, measure), names, "the parameter {}".format)
    )
    values = np.array([scenario.values[name] for name in names])
    tables = {}
    for index, species in enumerate(scenario.model.species_names):
        slope = np.array([one[index] for one in slopes])
        with np.errstate(all="ignore"):
            elasticity = slope * values / rates[index] + 0.0
        table = pd.DataFrame(
            {"parameter": names, "value": values, "sensitivity": slope, "elasticity": elasticity}
        )
        others = tuple(f"{other}." for other in scenario.model.species_names if other != species)
        idle = np.array([name.startswith(others) for name in names], bool) & (slope == 0)
        tables[species] = table[~idle].sort_values("elasticity", key=abs, ascending=False, kind="stable")
    return tables


def _slope(scenario: Scenario, measure: Callable[[World], np.ndarray], name: str) -> np.ndarray:
    """A central difference, in the same weather. It is one-sided at a limit, and NaN if nothing can move."""
    value, unmoved = scenario.values[name], ipm_world(scenario)
    step = _NUDGE * (abs(value) or 0.1)
    points = {}
    for moved in (value - step, value + step):
        try:
            world = ipm_world(scenario.with_values({name: moved}))
            if _same_cells(world, unmoved):
                points[moved] = measure(world)
        except InputError:
            continue
    if not points:
        return np.full(len(unmoved.populations), np.nan)
    if len(points) == 1:
        points[value] = measure(unmoved)
    (one, first), (other, second) = points.items()
    return (second - first) / (other - one)


def _same_cells(one: World, other: World) -> bool:
    """Cells follow a threshold that moves. They are no longer the same if one crosses to its other side."""
    meshes = ((density_of(one, name).mesh, density_of(other, name).mesh) for name in one.populations)
    return all(np.allclose(first.widths, second.widths, rtol=2e-3, atol=0) for first, second in meshes)
