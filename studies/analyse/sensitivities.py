"""How the growth rate responds to each parameter: a slope with its error, or the reason that there is none.

A tiny change gives the slope at once when rates respond smoothly. It sees nothing of a parameter that decides
which side of a line something falls: a size at maturity, or the probability of a fire. Those need larger
changes, and the whole analysis again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from ...ecology.errors import InputError
from ...ecology.scenario import Scenario
from ...ecology.weather_sample import GROUPS, even_sample
from ...ipm.density import Density, a_year_on
from ...ipm.grid import Grids
from ...ipm.long_run.environment import environment
from ...ipm.long_run.readings import LongRun
from ...ipm.long_run.varying_growth import (
    Guide,
    effects_of_weather,
    long_run_growth,
    mean_and_margin,
    mean_effects,
    own_effects,
)
from ...ipm.projection import densities, probes, restarted
from ...runs.workers import Workers
from . import differences
from .differences import SEARCHED, SMALL_CHANGES, Curve, Slope, by_large_changes

# Changes are shares of the parameter's value, or of this if it is 0.
_SIZE_OF_ZERO = 0.1
_LARGE_CHANGES = (0.05, 0.2, 0.5)
_CHANGES_OF_A_THRESHOLD = (5e-4, 4e-3, 0.03, 0.12)  # cells move with it, so small ones serve
_QUICK_YEARS, _QUICK_YEARS_OF_FEW_KINDS = 32, 1024  # in each group

_WHOLE = Slope(reason="it is a whole number")
_YEARS_DIFFER = Slope(reason="any change in it makes the years differ")
_FIXED_CELLS = Slope(
    reason="it moves a threshold, which this grid's cells cannot follow; the default grid's can"
)


@dataclass(frozen=True)
class Basis:
    """A grid with its stable distributions and values.

    `meshed` is the scenario from which its cells were made.
    """

    question: LongRun
    meshed: Scenario
    grids: Grids
    guide: Guide
    per_group: int  # years, in an even sample of the weather

    def one_year(self, populations: Sequence[Density], name: str, change: float) -> np.ndarray:
        """Log growth in one year from the stable distribution.

        In constant years, its slope is exactly λ's.
        """
        scenario, kind = _changed(self.question.simulated, name, change), self.question.environment
        if kind.independent:
            few = self.per_group >= _QUICK_YEARS_OF_FEW_KINDS
            per_group = _QUICK_YEARS_OF_FEW_KINDS if few else min(self.per_group, _QUICK_YEARS)
            sample = even_sample(scenario, per_group)
            effects = effects_of_weather(scenario, populations, self.guide, sample.years)
            return mean_effects(sample, effects).mean(1)
        if kind.kind != "constant":
            return own_effects(restarted(scenario, populations), self.guide).mean(axis=0)
        after, totals = a_year_on(restarted(scenario, populations), self.guide.stable), []
        for species, value in self.guide.value.items():
            unknown = after[species][np.isnan(value)].sum() > 1e-12 * after[species].sum()
            totals.append(np.inf if unknown else np.nan_to_num(value) @ after[species])
        with np.errstate(divide="ignore"):
            return np.log(totals)

    def in_full(self, populations: Sequence[Density] | None, name: str, change: float) -> np.ndarray:
        """Log λ by species, as batches. Without `populations`, the cells are made afresh."""
        populations = populations or densities(_changed(self.meshed, name, change), self.grids)
        scenario, kind = _changed(self.question.scenario, name, change), self.question.environment
        if kind.kind != "constant":
            return long_run_growth(scenario, kind, populations, self.guide, self.per_group).batches
        values = LongRun(scenario, kind).read(populations).values
        logs = np.log([values.get((species, "lambda"), np.nan) for species in self.guide.value])
        return np.tile(logs[:, None, None], GROUPS)


def _size(scenario: Scenario, name: str) -> float:
    return abs(scenario.values[name]) or _SIZE_OF_ZERO


def _changed(scenario: Scenario, name: str, change: float) -> Scenario:
    return scenario.with_values({name: scenario.values[name] + change * _size(scenario, name)})


def sensitivities(
    basis: Basis, check: Basis, rates: dict[str, float], untied: dict[str, bool], workers: Workers
) -> dict[str, pd.DataFrame]:
    """A table for each species in `rates`. The slopes on another grid, `check`, show the grid's error."""
    scenario = basis.question.scenario
    names = [name for name in scenario.model.all_parameters if not name.endswith(".initial_number")]
    baseline = None
    if names and basis.question.environment.kind != "constant":
        baseline = basis.in_full(None, names[0], 0.0)
    task = partial(_task, basis, check, baseline, untied)
    results = workers.map("Sensitivities", task, names, "the parameter {}".format)
    slopes = [{species: Slope(*fields) for species, fields in result.items()} for result in results]
    values = np.array([scenario.values[name] for name in names])
    sizes = np.array([_size(scenario, name) for name in names])
    tables = {}
    for species, rate in rates.items():
        slope, error = (np.array([one[species][part] for one in slopes]) for part in (0, 1))
        table = pd.DataFrame(
            {
                "parameter": names,
                "value": values,
                "sensitivity": slope * rate / sizes,
                "elasticity": slope * values / sizes + 0.0,
                "error": error * rate / sizes,
                "elasticity_error": error * np.abs(values) / sizes,
                "reason": [one[species].reason for one in slopes],
            }
        )
        others = tuple(f"{other}." for other in scenario.model.species_names if other != species)
        idle = np.array([name.startswith(others) for name in names], bool) & (slope == 0)
        tables[species] = table[~idle].sort_values("elasticity", key=abs, ascending=False, kind="stable")
    return tables


def _task(
    basis: Basis, check: Basis, baseline: np.ndarray | None, untied: dict[str, bool], name: str
) -> dict[str, tuple[float, float, str]]:
    """Plain tuples, which a job can save."""
    slopes = _slopes(basis, check, baseline, untied, name)
    return {species: (float(one.value), float(one.error), one.reason) for species, one in slopes.items()}


def _slopes(
    basis: Basis, check: Basis, baseline: np.ndarray | None, untied: dict[str, bool], name: str
) -> dict[str, Slope]:
    """`untied` says, by species, whether one class alone has the leading eigenvalue."""
    scenario = basis.question.scenario
    if scenario.model.all_parameters[name].whole:
        return dict.fromkeys(untied, _WHOLE)
    constant = basis.question.environment.kind == "constant"
    if constant and any(
        _curve(lambda change: _makes_years_differ(basis, name, change))(side * SEARCHED) for side in (1, -1)
    ):
        return dict.fromkeys(untied, _YEARS_DIFFER)
    # Each pair of curves is on the grid that is analysed, and on the one that checks it.
    cells = [densities(one.meshed, one.grids) for one in (basis, check)]
    one_year = [
        _curve(partial(one.one_year, own, name)) for one, own in zip((basis, check), cells, strict=True)
    ]
    full = [
        _curve(lambda change: basis.in_full(None, name, change) if change or baseline is None else baseline),
        _curve(partial(check.in_full, None, name)),
    ]
    same_cells = _curve(partial(basis.in_full, cells[0], name))
    moves, found = _moves_a_threshold(basis, name), {}
    for index, species in enumerate(scenario.model.species_names):
        if species not in untied:
            continue
        own_year = _of_species(one_year[0], index), _of_species(one_year[1], index)
        own_full = _of_species(full[0], index), _of_species(full[1], index)
        if species in moves and not basis.grids[species].follows_thresholds:
            slope = _FIXED_CELLS
        elif species in moves or not untied[species]:  # the stable distribution does not decide the slope
            slope = by_large_changes(*own_full, _CHANGES_OF_A_THRESHOLD, moving=True)
        else:
            slope, small = differences.by_a_small_change(*own_year)
            if not slope.reason and differences.hides_steps(own_year[0], slope.value):
                on_check = own_full[1] if constant else partial(_on_the_check_grid, own_full[0], *own_year)
                slope = by_large_changes(own_full[0], on_check, _LARGE_CHANGES, moving=False)
            elif not slope.reason and baseline is not None and (after := same_cells(small)) is not None:
                value, margin = mean_and_margin((after[index] - baseline[index]) / small)
                slope = Slope(value, margin + slope.error)
        found[species] = slope if slope.reason or np.isfinite(slope.value) else differences.CORNER
    return found


def _on_the_check_grid(
    full: Curve, one_year: Curve, one_year_on_check: Curve, change: float
) -> np.ndarray | None:
    """The whole analysis on the other grid, without projecting: single years show how the grids differ."""
    batches, here, there = full(change), one_year(change), one_year_on_check(change)
    if batches is None or here is None or there is None:
        return None
    return batches + (there - here) / len(batches)


def _makes_years_differ(basis: Basis, name: str, change: float) -> np.ndarray:
    moved = _changed(basis.question.scenario, name, change)
    return np.array(environment(moved, thorough=False).kind != "constant")


def _curve(function: Callable[[float], np.ndarray]) -> Curve:
    @cache
    def curve(change: float) -> np.ndarray | None:
        try:
            return function(change)
        except InputError:
            return None

    return curve


def _of_species(curve: Curve, index: int) -> Curve:
    return lambda change: None if (values := curve(change)) is None else values[index]


def _moves_a_threshold(basis: Basis, name: str) -> set[str]:
    """The species in whose rules a jump lies elsewhere after a small change."""

    def jumps(change: float) -> dict[str, np.ndarray]:
        places = {}
        for species, probe in probes(_changed(basis.meshed, name, change), basis.grids).items():
            lists = [(probe.upright(trait), trait) for trait in range(len(probe.ranges))]
            lists += [(row, 1) for row in probe.across(probe.cross_lines(1))] if len(lists) == 2 else []
            shares = (
                one.at / np.ptp(probe.ranges[trait])
                for found, trait in lists
                for one in found
                if not one.width
            )
            places[species] = np.sort(list(shares))
        return places

    before = jumps(0.0)
    if not any(places.size for places in before.values()):
        return set()
    for change in (SEARCHED, -SEARCHED, SMALL_CHANGES[0], -SMALL_CHANGES[0]):
        try:
            after = jumps(change)
        except InputError:
            continue
        return {
            species
            for species, places in before.items()
            if places.shape != after[species].shape
            or not np.allclose(places, after[species], rtol=0, atol=2e-8)
        }
    return set()
