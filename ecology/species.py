"""A species: its traits, states and vital rates."""

import inspect
import keyword
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal

from .distributions import Number
from .errors import InputError, RuleError, unknown_name
from .evaluation.explanations import explain_failure
from .litters import Bernoulli
from .parameters import Parameter
from .reproduction import BIRTH_KINDS, FATAL, NEED_SURVIVAL, Reproduction, Way
from .reproduction import Rule as Rule

SharedRule = Callable[[Any, Any], Any]  # rule(p, env)
State = str | int | None

VITAL_RATES = ("survival", "growth", "breeding", "litter", "offspring")
MOST_COUNTS = 4000  # values of a trait that is a count; each has a cell
# A Mesa agent carries its traits and quantities beside these.
_TAKEN = {
    *VITAL_RATES,
    *("state", "model", "pos", "unique_id", "rng", "random", "step", "advance", "remove", "tag"),
    *("p", "env", "rules", "mother", "population", "survives", "breeds", "breed", "grow", "die", "scenario"),
    "species_name",
}


def check_name(kind: str, name: str) -> None:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise InputError(
            f"The {kind} name {name!r} must start with a letter and hold only letters, digits and _, "
            "because rules read it as an attribute. It cannot be a Python keyword."
        )


def check_rule(subject: str, rule: Any, *arguments: str) -> None:
    wanted = f"{subject} must be a function of ({', '.join(arguments)})"
    if not callable(rule):
        raise InputError(f"{wanted}, not {rule!r}. For a constant, write lambda {', '.join(arguments)}: …")
    try:
        signature = inspect.signature(rule)
    except ValueError:  # a compiled function may have none
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise InputError(f"{wanted}, not of ({', '.join(signature.parameters)}).") from None


@dataclass(frozen=True)
class Trait:
    """A trait, such as size. The grid covers `low` to `high`.

    Agents may leave that range, unless the trait is `bounded`: then every transition is truncated to it.
    A `whole` trait is a count, such as of leaves: its values are whole numbers, and each has its own cell.
    """

    name: str
    low: float
    high: float
    unit: str = ""
    bounded: bool = False
    whole: bool = False

    def __post_init__(self) -> None:
        check_name("trait", self.name)
        finite = all(isinstance(end, Real) and math.isfinite(end) for end in (self.low, self.high))
        if not finite or self.low >= self.high:
            raise InputError(
                f"Trait {self.name!r} needs finite numbers low < high, not {self.low!r} and {self.high!r}. "
                "They are the grid's range; agents may leave it."
            )
        object.__setattr__(self, "low", float(self.low))
        object.__setattr__(self, "high", float(self.high))
        if self.whole and (self.low % 1 or self.high % 1 or self.high - self.low >= MOST_COUNTS):
            raise InputError(
                f"Trait {self.name!r} is a count, so it needs whole numbers less than {MOST_COUNTS:,} apart, "
                f"not {self.low:g} and {self.high:g}. Treat a larger count as continuous."
            )

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.low, self.high) if self.bounded else (-math.inf, math.inf)

    @property
    def words(self) -> str:
        return self.name.removesuffix("_" + self.unit).replace("_", " ")


class Become:
    """One branch of a transition: with this probability take this state, and draw these traits.

    A state that is `traitless` takes none.
    """

    __slots__ = ("probability", "state", "traits")

    def __init__(self, state: State, *traits: Any, probability: Number = 1.0) -> None:
        self.state = state
        self.traits = traits
        self.probability = probability


@dataclass(frozen=True, eq=False)
class Species:
    """A population's rules. Each is a function `rule(x, p, env)` that works on one animal and on arrays.

    survival:   the probability of living through the step.
    growth:     a distribution for each trait (a tuple for two), or a list of `Become`.
    breeding:   the probability of breeding. Default: everyone breeds, if `offspring` is given.
    litter:     `Bernoulli`, `Poisson` or `NegativeBinomial` young per breeder. Default: one.
    offspring:  like `growth`, for the young, from the parent's traits.
    births:     "independent" of survival, by "survivors" only, "fatal" to the parent, or "survivors_fatal":
                by survivors only, who then die.
    reproduction: several ways to reproduce, each a `Reproduction`, beside or in place of `offspring`.
    season:     `rule(p, env)`, true in the steps in which births happen. Default: all.
    start:      like `growth`, but plain values: what the first `initial_number` animals look like.
                Default: the stable distribution.
    states:     names of the discrete states. A rule sees one state at a time, as `x.state`.
    traitless:  the states that have no traits, such as a seed bank. With no `traits`, none has any.
    quantities: named rules that other rules call as `x.name()`, and a Mesa subclass can override.
    reported:   quantities of the traits alone whose means go in the series.
    agent_class: its subclass of `Animal` in Mesa. A built-in one can be given by name, as "Elk".
    """

    name: str
    traits: Sequence[Trait]
    _: KW_ONLY
    survival: Rule
    growth: Rule
    start: Any = None
    initial_number: float | Parameter = 1000
    breeding: Rule | None = None
    litter: Rule | None = None
    offspring: Rule | None = None
    births: Literal["independent", "survivors", "fatal", "survivors_fatal"] = "independent"
    reproduction: Sequence[Reproduction] = ()
    season: SharedRule | None = None
    states: Sequence[str | int] = ()
    traitless: Sequence[str | int] = ()
    parameters: Mapping[str, float | Parameter] = field(default_factory=dict)
    quantities: Mapping[str, Rule] = field(default_factory=dict)
    reported: Sequence[str] = ()
    agent_class: type | str = "Animal"

    def __post_init__(self) -> None:
        check_name("species", self.name)
        traits = (self.traits,) if isinstance(self.traits, Trait) else tuple(self.traits)
        object.__setattr__(self, "traits", traits)
        if isinstance(self.states, str) or not all(isinstance(s, str | Integral) for s in self.states):
            raise InputError(f"{self.name}: `states` must be a list of names or of whole numbers.")
        states = tuple(str(state) if isinstance(state, str) else int(state) for state in self.states)
        object.__setattr__(self, "states", states)
        if len(traits) > 2 or not all(isinstance(trait, Trait) for trait in traits) or not (traits or states):
            raise InputError(
                f"Species {self.name!r} needs one or two Trait(name, low, high), or `states` alone."
            )
        self._check_traitless()
        self._check_reproduction()
        if len({str(state) for state in self.states}) < len(self.states):
            raise InputError(f"Species {self.name!r} lists a state twice.")
        self._check_names()
        for name, rule in self.rules.items():
            check_rule(f"{self.name}: `{name}`", rule, "x", "p", "env")
        if self.season is not None:
            check_rule(f"{self.name}: `season`", self.season, "p", "env")

    def _check_traitless(self) -> None:
        given = (self.traitless,) if isinstance(self.traitless, str | int) else tuple(self.traitless)
        for state in given:
            if state not in self.states:
                raise unknown_name("state in `traitless`", str(state), map(str, self.states))
        traitless = tuple(state for state in self.states if state in given or not self.traits)
        if self.traits and traitless and traitless == self.states:
            raise InputError(f"Every state of {self.name} is traitless, so give it no traits: [].")
        object.__setattr__(self, "traitless", traitless)

    def _check_reproduction(self) -> None:
        given = self.reproduction
        ways = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(way, Reproduction) for way in ways):
            raise InputError(
                f"{self.name}: `reproduction` must be a list of Reproduction(name, offspring=…)."
            )
        object.__setattr__(self, "reproduction", ways)
        if self.births not in BIRTH_KINDS:
            raise unknown_name("kind of births", self.births, BIRTH_KINDS)
        if self.offspring is None and (self.litter is not None or (self.breeding is not None and not ways)):
            raise InputError(f"Species {self.name!r} breeds, so it needs an `offspring` rule.")
        names = [way.name for way in self.ways]
        for way in ways:
            if not isinstance(way.name, str) or not way.name or names.count(way.name) > 1:
                raise InputError(f"{self.name}: each Reproduction needs a name of its own, not {way.name!r}.")
            if way.births not in (None, "independent", "survivors"):
                raise InputError(
                    f"{self.name}: `births` of {way.name} is {way.births!r}; it must be 'independent' or "
                    "'survivors'. Only the species' own `breeding` can be fatal."
                )
        all_apart = bool(ways) and not any(way.shared for way in self.ways)
        if all_apart and self.breeding_kills == (self.breeding is None):
            problem = "all would die" if self.breeding_kills else "it would have no effect"
            raise InputError(
                f"{self.name}: every Reproduction has its own `breeding` or `births`, so none happens in the "
                f"species' own breeding, and {problem}. Leave those out of the ones that should."
            )

    def _check_names(self) -> None:
        names = [*self.trait_names, *self.quantities]
        for name in names:
            check_name("quantity", name)
            if name in _TAKEN or names.count(name) > 1:
                raise InputError(f"{self.name}: the name {name!r} is already in use; choose another.")
        for name in self.reported:
            if name not in self.quantities:
                raise unknown_name("quantity", name, self.quantities)

    @cached_property
    def trait_names(self) -> tuple[str, ...]:
        return tuple(trait.name for trait in self.traits)

    @cached_property
    def state_list(self) -> tuple[State, ...]:
        """The states; a species without any has the single state None."""
        return tuple(self.states) or (None,)

    def has_traits(self, state: State) -> bool:
        return state not in self.traitless

    @cached_property
    def measured_states(self) -> tuple[State, ...]:
        """Those over which the means of traits and of reported quantities are taken."""
        return tuple(filter(self.has_traits, self.state_list)) or self.state_list

    @cached_property
    def measured_columns(self) -> list[str]:
        """The columns of a series that count the individuals in those states."""
        if not (self.traits and self.traitless):
            return [self.name]
        return [f"{self.name}_in_{state}" for state in self.measured_states]

    def number_measured(self, series: Any) -> Any:
        return sum(series[column] for column in self.measured_columns)

    @cached_property
    def breeding_kills(self) -> bool:
        return self.births in FATAL

    @cached_property
    def ways(self) -> tuple[Way, ...]:
        """To reproduce. The species' own `litter` and `offspring` are the first."""
        usual = self.births in NEED_SURVIVAL
        ways = [] if self.offspring is None else [Way("young", 0, "breeding", "litter", "offspring", usual)]
        for stream, one in enumerate(self.reproduction, start=1):
            breeding, litter, offspring = (f"{rule} of {one.name}" for rule in VITAL_RATES[2:])
            if one.breeding is None and one.births is None:
                breeding = "breeding"
            needs_survival = usual if one.births is None else one.births == "survivors"
            ways.append(Way(one.name, stream, breeding, litter, offspring, needs_survival))
        return tuple(ways)

    @cached_property
    def rules(self) -> dict[str, Rule]:
        rules = {"survival": self.survival, "growth": self.growth, **self.quantities}
        if self.ways:
            rules["breeding"] = _always if self.breeding is None else self.breeding
        for way in self.ways:
            given: Any = self.reproduction[way.stream - 1] if way.stream else self
            rules.setdefault(way.breeding, _always if given.breeding is None else given.breeding)
            rules[way.litter] = _one_young if given.litter is None else given.litter
            rules[way.offspring] = given.offspring
        return rules

    def in_season(self, p: Any, env: Any) -> bool:
        if not self.ways or self.season is None:
            return bool(self.ways)
        try:
            result = self.season(p, env)
            if result not in (True, False):
                raise ValueError(f"it returned {result!r}, where True or False is needed")
        except Exception as error:
            raise RuleError(
                f"The rule 'season' of {self.name} failed at step {env.step}: {explain_failure(error)}."
            ) from error
        return bool(result)

    def stays(self, survival: Number, breeding: Number) -> Number:
        """The probability of being alive after a step in the breeding season."""
        return survival * (1 - breeding) if self.breeding_kills else survival


def _always(x: Any, p: Any, env: Any) -> float:
    return 1.0


def _one_young(x: Any, p: Any, env: Any) -> Bernoulli:
    return Bernoulli(1.0)
