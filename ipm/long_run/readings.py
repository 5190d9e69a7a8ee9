"""What one grid says about the long run, and how much of each measure passes the edges of its range."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...ecology.evaluation.validation import start_branches
from ...ecology.scenario import Scenario
from ...ecology.weather_sample import sample_size
from ..density import Density, Vectors, a_year_on
from ..grid import Grids
from ..kernel import step_year
from ..operators import YearKernel
from ..projection import restarted
from ..survey import Survey
from .environment import Environment, environment
from .equilibrium import Destination, Progress, destination
from .growth import Growth, growth
from .life_cycle import LifeCycle
from .life_table import LifeTable, life_table
from .resolvent import NotApplicable, Resolvents
from .varying_growth import Guide, burn_in, mean_kernels, mean_of, projected_logs

Key = tuple[str, str]  # a species and a measure

LEAST_HORIZON = 20  # years
LIFE_TABLE = (
    "r0",
    "generation_time",
    "generation_length",
    "life_expectancy",
    "lifetime_reproductive_success",
)
# The measures that each way of weighting the cells stands for.
WEIGHTED_BY = {
    "lambda": ("lambda", "survival_growth_elasticity", "reproduction_elasticity", "damping_ratio"),
    "r0": ("r0", "generation_time", "generation_length", "lifetime_reproductive_success", "breeders_lambda"),
    "life_expectancy": ("life_expectancy",),
    "stochastic_lambda": ("stochastic_lambda",),
    "mean_number": ("mean_number", "low_number", "high_number", *LIFE_TABLE),
}
_LEAST_ERROR = 1e-7  # relative: finer cells neither move a threshold nor restore the tails that are cut off
_YEARS_COMPARED, _KERNELS_AVERAGED, _YEARS_SURVEYED = 200, 20, 3
# What asking the rules costs, and a cheap year in all, in a kernel's entries.
_ENTRIES_PER_STATE, _CHEAP_YEAR = 2e4, 1e5
_FOUNDERS_SHARE, _LEAST_VALUE = 0.1, 1e-3  # of a guide, so that it leaves no cell out
_IMMORTALS_DISCOUNT = 1 + 1e-6


@dataclass
class KernelAnalysis:
    """One species' kernel, or mean kernel, and what follows from it.

    `refusal` says why the rest is missing.
    """

    kernel: YearKernel
    founders: np.ndarray
    growth: Growth | None = None
    life: LifeTable | None = None
    refusal: NotApplicable | None = None

    @classmethod
    def of(
        cls, kernel: YearKernel, founders: np.ndarray, states: int, guess: float = 1.0
    ) -> "KernelAnalysis":
        found = cls(kernel, founders)
        try:
            found.growth = growth(*kernel, founders, states=states, guess=guess)
            found.life = life_table(found.growth, states)
        except NotApplicable as refusal:
            found.refusal = refusal
        return found

    def measures(self) -> dict[str, float]:
        if self.growth is None:
            return {}
        found, values = self.growth, {"lambda": self.growth.rate}
        if self.life:
            values |= {name: value for name in LIFE_TABLE if (value := getattr(self.life, name)) is not None}
        if 0 < found.breeders_rate < found.rate * (1 - 1e-6):
            values["breeders_lambda"] = found.breeders_rate
        if found.value is not None:
            for part, kernel in zip(("survival_growth", "reproduction"), self.kernel, strict=True):
                values[f"{part}_elasticity"] = float(found.known_value @ (kernel @ found.stable)) / found.rate
        return values


@dataclass
class Reading:
    """`doubts` are the errors that are not the grid's. `exact` says whether the values have settled exactly.

    leaks:  by trait and edge, the share of a measure that rests on individuals who pass that edge.
    reach:  by trait, the range that one more step would need.
    seen:   the numbers by cell that the measures weigh: stable, over a life, or at the equilibrium.
    """

    grids: Grids
    populations: Sequence[Density]
    values: dict[Key, float] = field(default_factory=dict)
    doubts: dict[Key, float] = field(default_factory=dict)
    exact: bool = True
    leaks: dict[Key, np.ndarray] = field(default_factory=dict)
    reach: dict[str, np.ndarray] = field(default_factory=dict)
    seen: list[Vectors] = field(default_factory=list)
    kernels: dict[str, KernelAnalysis] = field(default_factory=dict)
    destination: Destination | None = None

    def note(self, survey: Survey, name: str, measure: str, leak: np.ndarray) -> None:
        self.leaks[name, measure] = leak
        reach = np.array([trait.reach for trait in survey.traits[name]])
        known = self.reach.setdefault(name, reach)
        self.reach[name] = np.column_stack([np.minimum(known, reach)[:, 0], np.maximum(known, reach)[:, 1]])

    def guide(self) -> Guide:
        stable, value = {}, {}
        for density in self.populations:
            name, founders = density.species.name, founders_of(density)
            found = self.kernels[name].growth if name in self.kernels else None
            if found is None:
                stable[name], value[name] = founders, np.ones(founders.size)
            else:
                stable[name] = (1 - _FOUNDERS_SHARE) * found.stable + _FOUNDERS_SHARE * founders
                value[name] = found.known_value + _LEAST_VALUE
        return Guide(stable, value)


def founders_of(density: Density) -> np.ndarray:
    """The share of them in each cell."""
    numbers = np.zeros_like(density.numbers)
    density.place(np.ones(1), start_branches(density.species), numbers, density.transitions.without_loss())
    return numbers.ravel()


@dataclass(frozen=True)
class LongRun:
    """A question about the long run.

    `scenario` has no events, and lasts as many years as may be projected.
    """

    scenario: Scenario
    environment: Environment

    @classmethod
    def of(cls, scenario: Scenario, horizon: int | None = None) -> "LongRun":
        """By default for 1,000 years, or 200 with seasons. A user's own weather lasts as long as it does."""
        per_year = scenario.model.steps_per_year
        if horizon is None:
            lengths = [len(column) // per_year for column in (scenario.weather_table or {}).values()]
            if (horizon := min([1000 if per_year == 1 else 200, *lengths])) < LEAST_HORIZON:
                years = "1 year" if horizon == 1 else f"{horizon} years"
                raise NotApplicable(f"The weather file holds {years}; the long run needs {LEAST_HORIZON}.")
        scenario = scenario.replace(years=int(horizon), events=(), agent_classes=())
        return cls(scenario, environment(scenario))

    @property
    def simulated(self) -> Scenario:
        """The years that a reading has to run: one, if all are alike."""
        return self.scenario.first_years(1) if self.environment.kind == "constant" else self.scenario

    def years_in_a_group(self, reading: Reading, most_kinds: int) -> int:
        """For an even sample of the weather with at most so many distinct years; fewer on a costly grid."""
        if not self.environment.independent:
            return self.scenario.years
        entries = sum(one.kernel.entries for one in reading.kernels.values()) or 1e7
        states = sum(len(one.numbers) for one in reading.populations)
        cost = self.scenario.model.steps_per_year * (entries + _ENTRIES_PER_STATE * states)
        return sample_size(self.scenario, most_kinds * min(1.0, _CHEAP_YEAR / cost))

    def read(
        self,
        populations: Sequence[Density],
        *,
        edges: bool = False,
        like: Reading | None = None,
        progress: Progress = lambda *_: None,
    ) -> Reading:
        """With `edges`, the leaks are measured too. A reading `like` this one gives the solver its start."""
        reading = Reading({one.species.name: one.mesh.grid for one in populations}, populations)
        if self.environment.kind == "feedback":
            self._follow(reading, edges, progress)
            return reading
        kernels = self._kernels(populations)
        for density in populations:
            if (name := density.species.name) not in kernels:
                continue
            guess = like.values.get((name, "lambda"), 1.0) if like else 1.0
            found = KernelAnalysis.of(kernels[name], founders_of(density), len(density.numbers), guess)
            reading.kernels[name] = found
            for measure, value in found.measures().items() if self.environment.kind != "changing" else ():
                reading.values[name, measure] = value
                assert found.growth is not None
                reading.doubts[name, measure] = (_LEAST_ERROR + found.growth.residual) * max(abs(value), 1.0)
            if edges and density.species.traits:
                self._weigh_edges(reading, density, found)
        if self.environment.kind != "constant":
            self._project(reading, edges)
        return reading

    def _kernels(self, populations: Sequence[Density]) -> dict[str, YearKernel]:
        if self.environment.kind == "constant":
            return step_year(restarted(self.simulated, populations), self.scenario.model.species_names)
        per_group = 2
        if self.environment.independent:
            per_group = min(sample_size(self.scenario, _KERNELS_AVERAGED), 256)
        groups = mean_kernels(self.scenario, self.environment, populations, per_group)
        return {name: mean_of(kernels) for name, kernels in groups.items()}

    def _weigh_edges(self, reading: Reading, density: Density, found: KernelAnalysis) -> None:
        name, everyone = density.species.name, np.ones(found.kernel.size)
        weightings: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        if found.growth:
            weightings["lambda"] = found.growth.stable / found.growth.rate, found.growth.known_value
        life = found.life
        if self.environment.kind != "changing" and life and life.cohort is not None:
            lived = _over_life(found.kernel, life.cohort)
            fertile = found.growth.cycle.fertile if found.growth else everyone
            weightings["life_expectancy"] = lived, life.remaining_life / life.life_expectancy
            weightings["r0"] = lived * fertile, life.remaining_young / life.lifetime_reproductive_success
        elif self.environment.kind != "changing":  # they may breed beyond the edge
            weightings["r0"] = _over_life(found.kernel, found.founders), everyone
        years = 1 if self.environment.kind == "constant" else min(_YEARS_SURVEYED, self.scenario.years)
        for measure, (numbers, value) in weightings.items():
            world = restarted(self.simulated, reading.populations)
            survey = Survey(world, noise=False)
            for _ in range(years):
                a_year_on(world, {name: numbers}, survey.observe)
            leaving = np.array([trait.leaving for trait in survey.traits[name]]) / years
            reading.note(survey, name, measure, leaving * _at_edges(density, value))
            reading.seen.append({name: numbers})

    def _project(self, reading: Reading, edges: bool) -> None:
        """Its growth is that of particular years, so it serves only to compare grids."""
        guide = reading.guide()
        scenario = self.scenario if edges else self.scenario.first_years(_YEARS_COMPARED)
        world = restarted(scenario, reading.populations)
        survey = Survey(world, noise=False)
        logs, _ = projected_logs(world, guide, before_step=survey.observe if edges else None)
        for density, column in zip(reading.populations, logs.T, strict=True):
            name = density.species.name
            reading.values[name, "stochastic_lambda"] = float(np.exp(column[burn_in(len(logs)) :].mean()))
            if edges and density.species.traits:
                leaving = np.array([trait.leaving for trait in survey.traits[name]]) / len(logs)
                leaks = leaving * _at_edges(density, guide.value[name])
                reading.note(survey, name, "stochastic_lambda", leaks)

    def _follow(self, reading: Reading, edges: bool, progress: Progress) -> None:
        survey = Survey(restarted(self.scenario, reading.populations), noise=False)
        found = destination(self.scenario, reading.populations, progress, survey.observe if edges else None)
        reading.destination, reading.exact = found, found.attractor.exact
        reading.seen.append(found.shares)
        for name in found.living if found.has_numbers else ():
            for measure, (value, error) in found.numbers(name).items():
                reading.values[name, measure], reading.doubts[name, measure] = value, error
        for name, traits in survey.traits.items() if edges else ():
            if traits:
                reading.note(survey, name, "mean_number", np.array([trait.evicted for trait in traits]))


def _over_life(kernel: YearKernel, start: np.ndarray) -> np.ndarray:
    """The years that these individuals will spend in each cell. Those who never die count for a million."""
    cells = np.flatnonzero(LifeCycle(YearKernel.of(kernel.survival)).reached_from(start > 0))
    try:
        lifetime = Resolvents(kernel.within(cells).survival).at(_IMMORTALS_DISCOUNT)
        return np.bincount(cells, np.maximum(lifetime @ start[cells], 0.0), start.size) if lifetime else start
    except NotApplicable:
        return start


def _at_edges(density: Density, value: np.ndarray) -> np.ndarray:
    """By trait and edge, the largest value of anyone there, and no less than the average individual's."""
    table = np.nan_to_num(value, posinf=1.0).reshape(-1, *density.mesh.shape)
    edges = [[table.take(end, axis).max() for end in (0, -1)] for axis in range(1, table.ndim)]
    return np.maximum(edges, 1.0)
