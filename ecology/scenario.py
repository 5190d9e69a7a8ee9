"""A scenario: a model with everything settled that a run needs."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, RuleError, unknown_name
from .evaluation.explanations import explain_failure
from .events import Event, Introduce, Set, check_event
from .limits import MAX_YEARS, check_agents
from .model import AgentOnlyModel, AnyModel, Model
from .parameters import Namespace, parameter_view
from .weather import Weather, draw_weather

FORMAT_VERSION = 1
_WEATHER_STREAM, _REPLICATE_STREAM = 0, 1
_REPLICATES_IN_A_SET = 1_000_000_000

Scale = float | Mapping[str, float]  # one for all species, or by species; any left out is at 1


def scale_of(scale: Scale, species: str) -> float:
    return scale.get(species, 1.0) if isinstance(scale, Mapping) else scale


def scale_text(scale: Scale) -> str:
    """As --scale takes it."""
    if isinstance(scale, Mapping):
        return ",".join(f"{name}={value:g}" for name, value in scale.items())
    return f"{scale:g}"


def simplest(scales: Mapping[str, float]) -> Scale:
    """One number, if every species has the same."""
    return dict(scales) if len(set(scales.values())) > 1 else next(iter(scales.values()))


class Doubt(str):
    """One of a scenario's notes that casts doubt on the answer. A result shows it as a warning."""


class OwnFiles(NamedTuple):
    """What a model file needed as it was loaded: its modules' text by their names, and the data it read."""

    folder: Path
    modules: Mapping[str, bytes]
    data: Mapping[Path, bytes | None]  # None if it is too large to keep
    shared: tuple[str, ...] = ()  # the modules that it took from the running program


@dataclass(frozen=True, eq=False)
class Scenario:
    """Checked when it is made. `source` is the preset's name or the model's file, if it has one."""

    model: AnyModel
    years: int
    source: str = ""
    set: Mapping[str, float] = field(default_factory=dict)
    fitted: tuple[str, ...] = ()
    seed: int = 1
    scale: Scale | None = None  # None leaves the choice to the command; a single run takes 1
    replicates: int | None = None
    grid: str = "auto"
    events: tuple[Event, ...] = ()
    weather_table: Weather | None = None
    weather_source: str = field(default="The weather table", repr=False)  # for messages
    weather_sequence: int = 0
    replicate_set: int = 0  # each has replicates of its own, in the same weather
    agent_classes: tuple[type, ...] = ()
    notes: tuple[str, ...] = ()
    code: str = field(default="", repr=False)  # the text of the model's file, which a result keeps
    files: OwnFiles | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not 1 <= self.years <= MAX_YEARS:
            raise InputError(f"years is {self.years}; it must be between 1 and {MAX_YEARS:,}.")
        known = self.model.all_parameters
        for name in (*self.set, *self.fitted):
            if name not in known:
                raise unknown_name("parameter", name, known)
        for name, value in self.values.items():
            known[name].check(name, value)
        for number, event in enumerate(self.events, start=1):
            try:
                check_event(event, self.model)
            except InputError as error:
                raise InputError(f"Event {number} ({event.action}): {error}") from None
        for step in self.parameter_changes:
            self._check_together(self.values_at(step))
        for column in (self.weather_table or {}).values():
            if len(column) < self.steps:
                covered = len(column) // self.model.steps_per_year
                raise InputError(
                    f"{self.weather_source} has {len(column):,} steps; {self.years:,} years need "
                    f"{self.steps:,}. Give a longer file{f', or --years {covered}' if covered else ''}."
                )
        if self.scale is not None:
            check_agents(self.starting_agents, f"At scale {scale_text(self.scale)} the model starts with")

    def _check_together(self, values: Mapping[str, float]) -> None:
        try:
            problem = self.model.check and self.model.check(parameter_view(values))
        except InputError:
            raise
        except Exception as error:
            raise RuleError(f"The model's check failed: {explain_failure(error)}.") from error
        if problem:
            raise InputError(problem)

    def replace(self, **changes: Any) -> "Scenario":
        return dataclasses.replace(self, **changes)

    def with_values(self, values: Mapping[str, float]) -> "Scenario":
        return self.replace(set={**self.set, **values})

    def first_years(self, years: int) -> "Scenario":
        return self.replace(years=min(years, self.years))

    def shortened(self, years: int) -> "Scenario":
        """The first years, and as many after the last event."""
        starts = [event.year for event in self.events if event.year < self.years]
        return self.first_years(max(starts, default=0) + years)

    @property
    def ipm_model(self) -> Model:
        """The model, for work that needs an IPM."""
        if isinstance(self.model, AgentOnlyModel):
            raise InputError(self.model.why_no_ipm)
        return self.model

    @property
    def steps(self) -> int:
        return self.years * self.model.steps_per_year

    @property
    def scales(self) -> dict[str, float]:
        return {name: scale_of(self.scale or 1.0, name) for name in self.model.species_names}

    @property
    def run_scale(self) -> float:
        """The scale that every species has at least."""
        return min(self.scales.values())

    @property
    def starting_number(self) -> float:
        """All the animals put in at the start or by one round of releases, at scale 1."""
        return sum(map(self._starting, self.model.species_names))

    @property
    def starting_agents(self) -> float:
        """The same, at the scenario's scales."""
        return sum(self._starting(name) * scale for name, scale in self.scales.items())

    def _starting(self, species: str) -> float:
        releases = (one for one in self.events if isinstance(one, Introduce) and one.species == species)
        return self.values[f"{species}.initial_number"] + sum(event.number for event in releases)

    @cached_property
    def values(self) -> dict[str, float]:
        defaults = {name: parameter.value for name, parameter in self.model.all_parameters.items()}
        return {name: float(value) for name, value in {**defaults, **self.set}.items()}

    def origin(self, name: str) -> str:
        parameter = self.model.all_parameters[name]
        if name in self.fitted:
            return "fitted"
        return parameter.origin if self.values[name] == parameter.value else "user"

    @cached_property
    def parameter_changes(self) -> frozenset[int]:
        """The steps at which parameters take new values, the start included."""
        steps, per_year = [0], self.model.steps_per_year
        for event in self.events:
            if isinstance(event, Set):
                steps += [event.first_step(per_year) + years * per_year for years in (0, event.years or 0)]
        return frozenset(steps)

    def values_at(self, step: int) -> dict[str, float]:
        values = dict(self.values)
        for event in self.events:
            if isinstance(event, Set) and event.holds(step, self.model.steps_per_year):
                values[event.parameter] = event.value
        return values

    @cached_property
    def weather(self) -> Weather:
        if self.weather_table is not None:
            return {name: column[: self.steps] for name, column in self.weather_table.items()}
        unchanging = parameter_view(self.values)

        def p_in(year: int) -> Namespace:
            step = year * self.model.steps_per_year
            return parameter_view(self.values_at(step)) if self.events else unchanging

        stream = np.random.SeedSequence(self.seed, spawn_key=(_WEATHER_STREAM, self.weather_sequence))
        return draw_weather(self.model, self.years, np.random.default_rng(stream), p_in)

    def replicate_seed(self, replicate: int) -> int:
        """A plain integer, as Mesa wants, that depends on the seed and the replicate's number alone."""
        number = self.replicate_set * _REPLICATES_IN_A_SET + replicate
        stream = np.random.SeedSequence(self.seed, spawn_key=(_REPLICATE_STREAM, number))
        return int(stream.generate_state(1, np.uint64)[0])
