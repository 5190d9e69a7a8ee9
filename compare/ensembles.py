"""Run the IPM once, then ensembles of agents that are measured against it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from ..ecology.distributions import Foreign
from ..ecology.model import ENGINES
from ..ecology.scenario import Scale, Scenario, scale_text
from ..ecology.world import Trajectory
from ..ipm.choosing.settle import audited_densities
from ..ipm.density import Density
from ..ipm.projection import densities, restarted
from ..runs.engines import simulate
from ..runs.failures import naming_replicate
from ..runs.workers import Workers
from .checks import Checklist, list_quantities, yearly_steps
from .equivalence import Tally
from .snapshots import BINS, BinEdges, Snapshots
from .workload import Workload

PICTURED_RUNS = 8  # the first replicates also record the distributions that the report draws
MOST_PICTURES = 12
_SDS_BINNED = 4  # the outer bins take those beyond
VERDICT = "verdict"


class RunOutgrew(Exception):
    """A run passed the limit on agents, after this many whole years."""

    def __init__(self, years: int, message: str) -> None:
        super().__init__(message)
        self.years = years


def pictured_steps(scenario: Scenario) -> list[int]:
    """The months of the last year, or for a yearly model some years from first to last."""
    per_year = scenario.model.steps_per_year
    if per_year > 1:
        steps = np.linspace(scenario.steps - per_year, scenario.steps - 1, min(per_year, MOST_PICTURES))
    else:
        steps = np.linspace(0, scenario.steps, 6)
    return sorted(set(steps.round().astype(int).tolist()))


def snapshots_of(scenario: Scenario, bin_edges: BinEdges, pictured: bool) -> Snapshots:
    return Snapshots(
        bin_edges, {*yearly_steps(scenario).tolist(), *(pictured_steps(scenario) if pictured else ())}
    )


def _has_slow_draws(scenario: Scenario, populations: list[Density]) -> bool:
    restarted(scenario, populations).share()
    return any(
        type(distribution) is Foreign
        for density in populations
        for group in density.occupied()
        for flow in density.step_from(*group).flows
        for branch in flow.branches
        for distribution in branch.traits
    )


def _occupied_ranges(scenario: Scenario, populations: list[Density]) -> dict[str, list[tuple[float, float]]]:
    """A range made for the long run can be so wide that the run's whole population would lie in one bin."""
    ranges = {one.species.name: list(one.mesh.ranges) for one in populations}
    if not any(one.mesh.grid.ranges for one in populations):
        return ranges
    run = restarted(scenario, populations).run()
    for density in populations:
        name, number = density.species.name, density.species.number_measured(run)
        for index, trait in enumerate(density.species.trait_names if number.any() else ()):
            mean, sd = (run[f"{name}_{moment}_{trait}"][number > 0] for moment in ("mean", "sd"))
            reach = _SDS_BINNED * sd
            ranges[name][index] = density.mesh.span(index, (mean - reach).min(), (mean + reach).max())
    return ranges


def _project(scenario: Scenario, settled: bool, _: int) -> dict[str, Any]:
    with naming_replicate(scenario, "ipm", 0):
        scenario, populations = (scenario, densities(scenario)) if settled else audited_densities(scenario)
        slow_draws = _has_slow_draws(scenario, populations)
        meshes = {density.species.name: density.mesh for density in populations}
        ranges = _occupied_ranges(scenario, populations)
        bin_edges = {
            name: mesh.bin_edges(BINS[len(mesh.shape)], ranges[name]) for name, mesh in meshes.items()
        }
        run = restarted(scenario, populations).run(snapshots_of(scenario, bin_edges, pictured=True))
    cells = {name: list(mesh.shape) for name, mesh in meshes.items()}
    return {
        "grid": scenario.grid,
        "notes": scenario.notes,
        "parts": (run, bin_edges, cells, ranges, slow_draws),
    }


@dataclass(frozen=True)
class Projection:
    """The IPM's run. Its scenario has the grid spelt out.

    `theirs` is the run of a user's kernel or projection, if that is judged. It is NaN where it says nothing.
    """

    scenario: Scenario
    run: Trajectory
    bin_edges: BinEdges
    cells: dict[str, list[int]]
    ranges: dict[str, list[tuple[float, float]]]
    slow_draws: bool
    theirs: Trajectory | None = None

    @cached_property
    def judged(self) -> Trajectory:
        """Ours fills the gaps in theirs, for the weights and floors of checks."""
        if self.theirs is None:
            return self.run
        values = np.where(np.isnan(self.theirs.values), self.run.values, self.theirs.values)
        return Trajectory(self.run.columns, values, observed=self.theirs.observed)

    @classmethod
    def of(cls, scenario: Scenario, workers: Workers, *, settled: bool = False) -> "Projection":
        """A `settled` scenario has its grid spelt out and audited already."""
        task = partial(_project, scenario.replace(agent_classes=()), settled)
        (found,) = workers.map("IPM", task, [0], lambda _: "its run", here=True)
        return cls(scenario.replace(grid=found["grid"], notes=found["notes"]), *found["parts"])


def _replicate(
    scenario: Scenario, engine: str, bin_edges: BinEdges, pictured: int, number: int
) -> Trajectory:
    snapshots = snapshots_of(scenario, bin_edges, number < pictured) if bin_edges else None
    return simulate(scenario, engine, number, snapshots)


@dataclass
class Ensemble:
    """Runs of one engine at one scale. Ensembles of one `replicate_set` share their random streams."""

    purpose: str
    engine: str
    replicate_set: int
    tally: Tally
    kept_columns: tuple[str, ...]
    runs: list[Trajectory] = field(default_factory=list)
    abundance: list[np.ndarray] = field(default_factory=list)  # each run's checks of numbers

    @property
    def scale(self) -> Scale:
        return self.tally.scale

    @property
    def pictured(self) -> int:
        return PICTURED_RUNS if self.purpose == VERDICT else 0

    def add(self, run: Trajectory) -> None:
        checklist = self.tally.checklist
        self.abundance.append(self.tally.add(run)[checklist.kind == "number"])
        observed = run.observed if len(self.runs) < self.pictured else {}
        columns = [run.columns.index(name) for name in self.kept_columns]
        self.runs.append(Trajectory(self.kept_columns, run.values[:, columns], observed=observed))

    def column(self, name: str) -> np.ndarray:
        """A row for each run."""
        return np.array([run[name] for run in self.runs])

    def extinct(self, species: str) -> int:
        return sum(bool(run[species].any() and run[species][-1] == 0) for run in self.runs)


class Experiment:
    """Makes ensembles of `scenario`, which is the IPM's own except when the verdict itself is under test."""

    def __init__(self, ipm: Projection, scenario: Scenario, workers: Workers) -> None:
        self.ipm, self.scenario, self.workers = ipm, scenario, workers
        quantities = list_quantities(ipm.scenario, ipm.judged, ipm.cells, ipm.theirs)
        self.checklist = Checklist(quantities, ipm.judged, ipm.run)
        numbers = [quantity for quantity in quantities if quantity.kind == "number"]
        self._numbers_alone = Checklist(numbers, ipm.judged, ipm.run)
        self.work = Workload.of(ipm.scenario, ipm.run, ipm.slow_draws)
        self.amounts = (*scenario.model.species_names, *(stock.name for stock in scenario.model.stocks))
        self.ensembles: list[Ensemble] = []

    def ensemble(
        self,
        purpose: str,
        engine: str,
        scale: Scale,
        replicates: int,
        *,
        like: Ensemble | None = None,
        numbers_alone: bool = False,
    ) -> Ensemble:
        """It has the random streams of `like`, or its own. One for a verdict keeps its whole series."""
        # The scenario's own set, which `run` has too, is kept for the first analysis.
        first, used = self.scenario.replicate_set, {one.replicate_set for one in self.ensembles}
        unused = next(number for number in count(first + (purpose != VERDICT)) if number not in used)
        columns = self.ipm.run.columns if purpose == VERDICT else self.amounts
        tally = Tally(self._numbers_alone if numbers_alone else self.checklist, scale)
        ensemble = Ensemble(purpose, engine, like.replicate_set if like else unused, tally, columns)
        self.ensembles.append(ensemble)
        if replicates:
            self.extend(ensemble, replicates)
        return ensemble

    def extend(self, ensemble: Ensemble, replicates: int) -> None:
        for run in self._runs(ensemble, range(len(ensemble.runs), replicates)):
            if run.stopped:
                raise RunOutgrew((len(run.values) - 1) // self.scenario.model.steps_per_year, run.stopped)
            ensemble.add(run)

    def _runs(self, ensemble: Ensemble, numbers: range) -> Iterator[Trajectory]:
        engine, scale = ensemble.engine, ensemble.scale
        classes = self.scenario.agent_classes if engine == "mesa" else ()
        scenario = self.scenario.replace(
            scale=scale, replicate_set=ensemble.replicate_set, agent_classes=classes
        )
        bin_edges = self.ipm.bin_edges if ensemble.tally.checklist is self.checklist else {}
        return self.workers.map(
            f"{ENGINES[engine]} at scale {scale_text(scale)}",
            partial(_replicate, scenario, engine, bin_edges, ensemble.pictured),
            numbers,
        )
