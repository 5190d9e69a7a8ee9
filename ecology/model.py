"""A model: species, the state they share, and weather."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Protocol

from .errors import InputError, unknown_name
from .parameters import Parameter
from .species import Rule, SharedRule, Species, check_name, check_rule

if TYPE_CHECKING:
    import pandas as pd

WeatherRule = Callable[[Any, Any], Mapping[str, Any]]  # rule(rng, p): one year's values
CLOCK = ("step", "year", "month")
ENGINES = {"ipm": "IPM", "agents": "Agents", "mesa": "Mesa agents", "lattice": "Lattice agents"}


@dataclass(frozen=True)
class Total:
    """A sum of `rule(x, p, env)` over a species, divided by the scale; without a rule, its number.

    With `of="dead"` the sum is over those that die in this step.
    """

    name: str
    species: str
    rule: Rule | None = None
    of: Literal["living", "dead"] = "living"


@dataclass(frozen=True)
class Shared:
    """A number computed once a step by `rule(p, env)`. With `record` or `warn_above`, the series has it."""

    name: str
    rule: SharedRule
    warn_above: float = math.inf
    warning: str = ""
    record: bool = False

    def __post_init__(self) -> None:
        if self.warn_above < math.inf:
            object.__setattr__(self, "record", True)


@dataclass(frozen=True)
class Stock:
    """A number that lasts between steps. `initial` names a parameter; `update(p, env)` is its next value."""

    name: str
    initial: str
    update: SharedRule
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Model:
    """Species and what joins them.

    shared:         `Total`, `Shared` and `Stock` entries, worked out in order and read as `env.name`.
    weather:        `rule(rng, p)` gives one year's values by name: a number each, or one per step.
    weather_limits: the values that a weather file may hold, as Parameters.
    check:          `rule(p)` returns a message if the parameters cannot go together.
    parameter_sets: values for each year, site or treatment: `{"2013": {"growth_sd": 0.3}, …}`, or a DataFrame
                    with a row per set. The option `parameter_set` picks one, or draws one each year.
    published_grid: what `--grid published` means.
    """

    name: str
    species: Sequence[Species]
    _: KW_ONLY
    parameters: Mapping[str, float | Parameter] = field(default_factory=dict)
    parameter_sets: "Mapping[Any, Mapping[str, float]] | pd.DataFrame | None" = field(
        default=None, repr=False
    )
    shared: Sequence[Total | Shared | Stock] = ()
    weather: WeatherRule | None = None
    weather_limits: Mapping[str, Parameter] = field(default_factory=dict)
    steps_per_year: int = 1
    step_names: Sequence[str] = ()
    years: int = 20
    published_grid: str | None = None
    check: Callable[[Any], str | None] | None = None
    description: str = ""
    engines: ClassVar[Collection[str]] = tuple(ENGINES)  # the first is the default

    def __post_init__(self) -> None:
        species = (self.species,) if isinstance(self.species, Species) else tuple(self.species)
        object.__setattr__(self, "species", species)
        if not species or not all(isinstance(one, Species) for one in species):
            raise InputError(f"Model {self.name!r} needs a list of Species.")
        if not isinstance(self.steps_per_year, int) or not 1 <= self.steps_per_year <= 366:
            raise InputError(
                f"steps_per_year must be a whole number from 1 to 366, not {self.steps_per_year}."
            )
        if len(self.step_names) not in (0, self.steps_per_year):
            raise InputError(
                f"step_names must hold {self.steps_per_year} names, one for each step of a year."
            )
        if self.weather is not None:
            check_rule("`weather`", self.weather, "rng", "p")
        sets = self.parameter_sets
        if not (sets is None or isinstance(sets, Mapping) or hasattr(sets, "columns")):
            raise InputError(
                f"parameter_sets must be a dict or a DataFrame, not a {type(sets).__name__}. For a file, "
                "use pandas.read_csv, or the option --parameter-sets."
            )
        if isinstance(self.shared, Total | Shared | Stock):
            object.__setattr__(self, "shared", (self.shared,))
        for entry in self.shared:
            self._check_shared(entry)
        for names in (self.species_names, [entry.name for entry in self.shared]):
            for name in names:
                if names.count(name) > 1 or name in (*CLOCK, "replicate"):
                    raise InputError(f"Model {self.name!r}: the name {name!r} is already in use.")
        for name in self.all_parameters:
            for part in name.split(".", 1):
                check_name("parameter", part)

    def _check_shared(self, entry: Total | Shared | Stock) -> None:
        if not isinstance(entry, Total | Shared | Stock):
            raise InputError(f"`shared` holds Total, Shared and Stock entries, not {entry!r}.")
        check_name("shared", entry.name)
        if isinstance(entry, Total):
            if entry.species not in self.species_names:
                raise unknown_name("species", entry.species, self.species_names)
            if entry.of not in ("living", "dead"):
                raise unknown_name("group to total", entry.of, ("living", "dead"))
            if entry.rule is not None:
                check_rule(f"The rule of {entry.name!r}", entry.rule, "x", "p", "env")
            return
        if entry.name in self.species_names:
            raise InputError(f"Model {self.name!r}: the name {entry.name!r} is already in use.")
        rule = entry.update if isinstance(entry, Stock) else entry.rule
        check_rule(f"The rule of {entry.name!r}", rule, "p", "env")
        if isinstance(entry, Stock) and entry.initial not in self.all_parameters:
            raise unknown_name("parameter", entry.initial, self.all_parameters)

    @cached_property
    def species_names(self) -> tuple[str, ...]:
        return tuple(species.name for species in self.species)

    @cached_property
    def stocks(self) -> tuple[Stock, ...]:
        return tuple(entry for entry in self.shared if isinstance(entry, Stock))

    @cached_property
    def has_feedback(self) -> bool:
        """Whether rates can depend on the population itself."""
        return any(isinstance(entry, Total) for entry in self.shared)

    @cached_property
    def all_parameters(self) -> dict[str, Parameter]:
        """Every parameter, by the name that `--set` uses."""
        found = dict(self.parameters)
        for species in self.species:
            number = species.initial_number
            if not isinstance(number, Parameter):
                number = Parameter(number, low=0, meaning="Number at the start, at scale 1")
            own = {"initial_number": number, **species.parameters}
            found.update({f"{species.name}.{name}": value for name, value in own.items()})
        return {name: _as_parameter(name, value) for name, value in found.items()}


def _as_parameter(name: str, value: Any) -> Parameter:
    try:
        return value if isinstance(value, Parameter) else Parameter(float(value))
    except (TypeError, ValueError):
        raise InputError(f"Parameter {name} is {value!r}; it must be one number.") from None


class Herd(Protocol):
    """What an agent-only model's engines make. Its numbers are not divided by the scale."""

    def state(self) -> dict[str, float]:
        """The columns of the series that describe this moment."""

    def census(self) -> dict[str, float]:
        """The series' first row."""

    def step_year(self, weather: Mapping[str, float], recorder: Any = None) -> dict[str, float]:
        """Simulate a year, and return its row. A `recorder` is the model's own, for finer detail."""

    def set_parameters(self, parameters: Mapping[str, float]) -> None: ...
    def introduce(self, number: int) -> None: ...
    def remove(self, share: float | None, number: int | None) -> object: ...
    def multiply(self, stock: str, factor: float) -> None: ...


class HerdStock(NamedTuple):
    """A stock that a `Herd` keeps for itself."""

    name: str
    unit: str


HerdEngine = Callable[[Mapping[str, float], float, int, Sequence[type]], Herd]


@dataclass(frozen=True, eq=False)
class AgentOnlyModel:
    """A model of one species that has no IPM. Its series is yearly.

    engines: by name, `engine(parameters, scale, seed, agent_classes)`. The first is the default.
    """

    name: str
    species_names: tuple[str]
    all_parameters: Mapping[str, Parameter]
    engines: Mapping[str, HerdEngine]
    why_no_ipm: str
    stocks: tuple[HerdStock, ...] = ()
    weather: WeatherRule | None = None
    weather_limits: Mapping[str, Parameter] = field(default_factory=dict)
    years: int = 100
    check: Callable[[Any], str | None] | None = None
    description: str = ""
    # It reads like a `Model` that declares no rules.
    species: ClassVar[tuple[Species, ...]] = ()
    shared: ClassVar[tuple[Total | Shared | Stock, ...]] = ()
    parameter_sets = None
    steps_per_year = 1
    step_names = ()
    has_feedback = True


AnyModel = Model | AgentOnlyModel
