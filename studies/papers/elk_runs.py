"""Run the elk papers' cases on the published grid, on a converged grid and as agents."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ...ecology.errors import InputError
from ...ecology.model import Model, Total
from ...ecology.scenario import Scenario
from ...ecology.species import Trait
from ...ecology.world import Trajectory, World
from ...estimates import estimate
from ...runs.workers import Workers
from ..trials import simulate_with_shared

PUBLISHED, CONVERGED, AGENTS = VERSIONS = ("published_grid", "converged_grid", "agents")
FINER = "finer_grid"  # only to measure how far the converged grid is from the limit
# Gauss panels with edges on the thresholds. Long-run means need fewer cells than every month of a transient.
CONVERGED_GRIDS = {"elk": "90x56", "elk-wolf": "elk=90x56,wolf=40x56"}
_FINER_GRIDS = {"elk": "160x100", "elk-wolf": "elk=160x100,wolf=70x98"}
_PUBLISHED_NODES = {"elk": 50, "wolf": 25}
GRID_TOLERANCE = 0.01
MAY, NOVEMBER, MARCH, APRIL = 0, 6, 10, 11


def _adult(x: Any, p: Any, env: Any) -> Any:
    return 1.0 * (x.structure_kg > p.mature_structure_kg)


def _adult_structure(x: Any, p: Any, env: Any) -> Any:
    return _adult(x, p, env) * x.structure_kg


def _adult_reserve(x: Any, p: Any, env: Any) -> Any:
    return _adult(x, p, env) * x.reserve_kg


_ADULT_SUMS = {"adults": _adult, "adult_structure_kg": _adult_structure, "adult_reserve_kg": _adult_reserve}


@cache
def counting_adults(model: Model) -> Model:
    """The same model, with sums over the mature elk. No rule reads them."""
    sums = [Total(name, "elk", rule) for name, rule in _ADULT_SUMS.items()]
    return replace(model, shared=[*model.shared, *sums])


@dataclass(frozen=True)
class Case:
    """A scenario, of which the years after `burn_in` are kept. `shapes` asks for monthly distributions.

    `replicates` gives the agents of this case fewer runs than the others have.
    """

    scenario: Scenario
    burn_in: int
    versions: Sequence[str] = VERSIONS
    shapes: bool = False
    replicates: int | None = None


def bin_centres(species: str, trait: Trait) -> np.ndarray:
    """The published grid's nodes, so that every version is binned alike."""
    return np.linspace(trait.low, trait.high, _PUBLISHED_NODES[species])


def _add_shapes(case: Case, world: World, observed: dict[Any, Any]) -> None:
    """Mean numbers by month and bin, under "species trait"."""
    if not 12 * case.burn_in < world.step <= case.scenario.steps:
        return
    for name, population in world.populations.items():
        traits = population.species.traits
        centres = [bin_centres(name, trait) for trait in traits]
        joint = population.histogram([(one[1:] + one[:-1]) / 2 for one in centres])[0]
        for axis, trait in enumerate(traits):
            sums = observed.setdefault(f"{name} {trait.name}", np.zeros((12, centres[axis].size)))
            sums[(world.step - 1) % 12] += joint.sum(axis=1 - axis) / (case.scenario.years - case.burn_in)


def _grid(scenario: Scenario, version: str) -> str:
    family = "elk-wolf" if "wolf" in scenario.model.species_names else "elk"
    return {CONVERGED: CONVERGED_GRIDS[family], FINER: _FINER_GRIDS[family]}.get(version, "published")


def _run(cases: Sequence[Case], task: tuple[int, str, int]) -> Trajectory:
    """Row t holds what happened in month t, and the state at its end: that is the papers' "in March"."""
    index, version, replicate = task
    case = cases[index]
    # Sums over a month's final state are made in the next step, so the run goes on a little.
    scenario = case.scenario.replace(grid=_grid(case.scenario, version), years=case.scenario.years + 1)
    callback = partial(_add_shapes, case) if case.shapes and version != FINER else None
    run = simulate_with_shared(scenario, "agents" if version == AGENTS else "ipm", replicate, callback)
    if run.stopped:
        raise InputError(run.stopped)
    values = np.where([column in _ADULT_SUMS for column in run.columns], run.values[2:], run.values[1:-1])
    return replace(run, values=values[12 * case.burn_in : case.scenario.steps])


class Runs:
    """The series of every case, by version and replicate. A series is indexed by step, and has a `month`."""

    def __init__(self, cases: Mapping[Hashable, Case], replicates: int, workers: Workers, label: str) -> None:
        self.cases, keys = cases, list(cases)
        tasks = [
            (index, version, replicate)
            for index, case in enumerate(cases.values())
            for version in case.versions
            for replicate in range((case.replicates or replicates) if version == AGENTS else 1)
        ]
        results = workers.map(
            label,
            partial(_run, list(cases.values())),
            tasks,
            lambda task: f"{keys[task[0]]} ({task[1].replace('_', ' ')}, replicate {task[2]})",
        )
        self.series: dict[tuple[Hashable, str], list[pd.DataFrame]] = {}
        self._shapes: dict[tuple[Hashable, str], list[dict[str, np.ndarray]]] = {}
        for (index, version, _), run in zip(tasks, results, strict=True):
            steps = pd.RangeIndex(len(run.values), name="step") + 12 * cases[keys[index]].burn_in
            series = pd.DataFrame(run.values, steps, list(run.columns)).assign(month=steps % 12)
            self.series.setdefault((keys[index], version), []).append(series)
            self._shapes.setdefault((keys[index], version), []).append(run.observed)

    def versions(self, *keys: Hashable) -> list[str]:
        return [version for version in VERSIONS if all((key, version) in self.series for key in keys)]

    def measure(self, function: Callable[..., float], *keys: Hashable) -> dict[str, Any]:
        """`function` of one series from each case, as a Row's columns. Agents are paired by replicate."""
        found = {}
        for version in self.versions(*keys):
            paired = zip(*(self.series[key, version] for key in keys), strict=False)
            values = [float(function(*series)) for series in paired]
            found[version] = estimate(values) if version == AGENTS else values[0]
        return found

    def shapes(self, key: Hashable) -> pd.DataFrame:
        """Mean numbers per kg, by version, species, trait, month and kg."""
        parts = []
        for version in self.versions(key):
            for species in self.cases[key].scenario.ipm_model.species:
                for trait in species.traits:
                    centres, name = bin_centres(species.name, trait), f"{species.name} {trait.name}"
                    numbers = np.mean([one[name] for one in self._shapes[key, version]], axis=0)
                    names = {"version": version, "species": species.name, "trait": trait.name}
                    places = {"month": np.repeat(range(12), centres.size), "kg": np.tile(centres, 12)}
                    per_kg = numbers.ravel() / (centres[1] - centres[0])
                    parts.append(pd.DataFrame({**names, **places, "per_kg": per_kg}))
        return pd.concat(parts, ignore_index=True)

    def grid_note(self, *keys: Hashable) -> tuple[float, str]:
        """How far the converged grid's mean numbers are from a finer grid's, and that in words."""
        gap = max(
            abs(change(*(self.series[key, version][0][name].mean() for version in (CONVERGED, FINER)))) / 100
            for key in keys
            for name in self.cases[key].scenario.model.species_names
        )
        converged, finer = (_grid(self.cases[keys[0]].scenario, version) for version in (CONVERGED, FINER))
        return gap, (
            f"The converged grid is {converged}, with cell edges on the rules' thresholds. Mean "
            f"numbers on it are within {gap:.2%} of those on {finer}."
            + (" That is too far to call it converged." if gap > GRID_TOLERANCE else "")
        )


def change(after: float, before: float) -> float:
    """In per cent. Less than one animal or kg counts as one, so that extinction gives a number."""
    return 100 * (after - before) / max(before, 1.0)


def in_month(series: pd.DataFrame, month: int) -> pd.DataFrame:
    return series[series["month"] == month]


def in_winter(series: pd.DataFrame) -> pd.DataFrame:
    """The six months in which nothing grows."""
    return series[series["month"] >= NOVEMBER]


def grazed_down(series: pd.DataFrame, scenario: Scenario) -> float:
    """The percentage of years in which the vegetation comes within 5% of its minimum."""
    least = series["vegetation_kg"].groupby(series.index // 12).min()
    return 100 * (least <= 1.05 * scenario.values["vegetation.min_kg"]).mean()


def tidy_records(measured: Mapping[str, Any], **names: Any) -> Iterator[dict[str, Any]]:
    """What `Runs.measure` gives, as a record for each version."""
    for version, found in measured.items():
        value, low, high = found if version == AGENTS else (found, np.nan, np.nan)
        yield {**names, "version": version, "change": value, "change_low": low, "change_high": high}
