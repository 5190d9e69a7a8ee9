"""A scenario: a model with everything settled that a run needs."""

import dataclasses
from collections.abc import Mapping, Sequence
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
from .parameter_sets import DRAWN, RANDOM, ParameterSets, unknown_set
from .parameters import Namespace, parameter_view
from .weather import Weather, draw_weather

FORMAT_VERSION = 1
_WEATHER_STREAM, _REPLICATE_STREAM, _SET_STREAM = 0, 1, 3  # 2 is the even sample's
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
    """Checked when it is made. `source` is the preset's name or the model's file, if it has one.

    A parameter takes its value from the first of these that gives one: a `Set` event, `set`, the parameter
    set that is chosen or drawn, and the model.
    """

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
    parameter_sets: ParameterSets = field(default_factory=ParameterSets, repr=False)
    parameter_set: str | None = None  # one's name, or "random"

    def __post_init__(self) -> None:
        if not 1 <= self.years <= MAX_YEARS:
            raise InputError(f"years is {self.years}; it must be between 1 and {MAX_YEARS:,}.")
        known = self.model.all_parameters
        for name in (*self.set, *self.fitted):
            if name not in known:
                raise unknown_name("parameter", name, known)
        sets, chosen = self.parameter_sets, self.parameter_set
        if chosen is not None and not (chosen in sets or (sets and chosen == RANDOM)):
            raise unknown_set(chosen, sets)
        for name, value in self.values.items():
            known[name].check(name, value)
        for number, event in enumerate(self.events, start=1):
            try:
                check_event(event, self.model)
            except InputError as error:
                raise InputError(f"Event {number} ({event.action}): {error}") from None
        if chosen is None:
            for step in self.parameter_changes:
                self._check_together(self.values_at(step))
        else:
            self._check_sets(sets.names if self.draws_sets else [chosen])
        for column in (self.weather_table or {}).values():
            if len(column) < self.steps:
                covered = len(column) // self.model.steps_per_year
                raise InputError(
                    f"{self.weather_source} has {len(column):,} steps; {self.years:,} years need "
                    f"{self.steps:,}. Give a longer file{f', or --years {covered}' if covered else ''}."
                )
        if self.scale is not None:
            check_agents(self.starting_agents, f"At scale {scale_text(self.scale)} the model starts with")

    def _check_sets(self, names: Sequence[str]) -> None:
        known = self.model.all_parameters
        for name in names:
            try:
                for parameter, value in self.parameter_sets[name].items() if self.draws_sets else ():
                    known[parameter].check(parameter, value)
                for step in self.parameter_changes if self.model.check else ():
                    self._check_together(self.values_at(step, self.parameter_sets.positions[name]))
            except InputError as error:
                raise type(error)(f"Parameter set {name!r}: {error}") from None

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
        """A parameter that is drawn each year moves alike in every set, so that its mean is the value."""
        shifts = {name: value - self.values[name] for name, value in values.items() if name in self.drawn}
        fixed = {name: value for name, value in values.items() if name not in shifts}
        return self.replace(set={**self.set, **fixed}, parameter_sets=self.parameter_sets.shifted(shifts))

    def with_opening_events_for_good(self) -> "Scenario":
        """The values that events set at the very start hold throughout."""
        opening = (one for one in self.events if isinstance(one, Set) and one.year == one.month == 0)
        return self.replace(set={**self.set, **{event.parameter: event.value for event in opening}})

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

    @property
    def draws_sets(self) -> bool:
        return self.parameter_set == RANDOM

    @cached_property
    def drawn(self) -> tuple[str, ...]:
        """The parameters that take their values from each year's set."""
        given = self.parameter_sets.parameters if self.draws_sets else ()
        return tuple(name for name in given if name not in self.set)

    @property
    def years_follow_the_seed(self) -> bool:
        """Whether another `weather_sequence` can give other years."""
        if self.weather_table is None:
            return self.draws_sets or self.model.weather is not None
        return self.draws_sets and DRAWN not in self.weather_table

    @cached_property
    def values(self) -> dict[str, float]:
        """A parameter that is drawn each year has its mean."""
        known, sets = self.model.all_parameters, self.parameter_sets
        values = {name: parameter.value for name, parameter in known.items()}
        if self.draws_sets:
            values |= {name: round(mean) if known[name].whole else mean for name, mean in sets.means.items()}
        elif self.parameter_set is not None:
            values |= sets[self.parameter_set]
        return {name: float(value) for name, value in {**values, **self.set}.items()}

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

    def values_at(self, step: int, set_drawn: int | None = None) -> dict[str, float]:
        """With the events that hold then, and with the set at the position `set_drawn`."""
        values = dict(self.values)
        if set_drawn is not None:
            own = self.parameter_sets.at(set_drawn)
            values |= {name: own[name] for name in self.drawn}
        for event in self.events:
            if isinstance(event, Set) and event.holds(step, self.model.steps_per_year):
                values[event.parameter] = event.value
        return values

    def takes_new_values(self, step: int) -> bool:
        return step in self.parameter_changes or (self.draws_sets and step % self.model.steps_per_year == 0)

    def values_in_force(self, step: int) -> dict[str, float]:
        """What the rules read in this step of the run."""
        drawn = int(self._sets_by_step[min(step, self.steps - 1)]) if self.draws_sets else None
        return self.values_at(step, drawn)

    def _generator(self, stream: int) -> np.random.Generator:
        seeds = np.random.SeedSequence(self.seed, spawn_key=(stream, self.weather_sequence))
        return np.random.default_rng(seeds)

    @cached_property
    def _sets_by_step(self) -> np.ndarray:
        """They have random numbers of their own, so drawing them leaves the model's weather as it was."""
        if self.weather_table is not None and DRAWN in self.weather_table:
            return self.weather_table[DRAWN][: self.steps]
        yearly = self.parameter_sets.drawn_by(self._generator(_SET_STREAM).random(self.years))
        return np.repeat(yearly.astype(float), self.model.steps_per_year)

    @cached_property
    def weather(self) -> Weather:
        """All that differs from year to year. Sets that are drawn are its last column."""
        unchanging = None if self.events or self.draws_sets else parameter_view(self.values)

        def p_in(year: int) -> Namespace:
            return unchanging or parameter_view(self.values_in_force(year * self.model.steps_per_year))

        if self.weather_table is None:
            own = draw_weather(self.model, self.years, self._generator(_WEATHER_STREAM), p_in)
        else:
            table = self.weather_table.items()
            own = {name: column[: self.steps] for name, column in table if name != DRAWN}
        return {**own, DRAWN: self._sets_by_step} if self.draws_sets else own

    def weather_as_written(self) -> dict[str, Any]:
        """With the sets by their names, as a weather file has them."""
        columns: dict[str, Any] = dict(self.weather)
        if self.draws_sets:
            columns[DRAWN] = [self.parameter_sets.names[int(position)] for position in columns[DRAWN]]
        return columns

    def replicate_seed(self, replicate: int) -> int:
        """A plain integer, as Mesa wants, that depends on the seed and the replicate's number alone."""
        number = self.replicate_set * _REPLICATES_IN_A_SET + replicate
        stream = np.random.SeedSequence(self.seed, spawn_key=(_REPLICATE_STREAM, number))
        return int(stream.generate_state(1, np.uint64)[0])
