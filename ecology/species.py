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

Rule = Callable[[Any, Any, Any], Any]  # rule(x, p, env): the animal, the parameters, this step's context
SharedRule = Callable[[Any, Any], Any]  # rule(p, env)
State = str | int | None

VITAL_RATES = ("survival", "growth", "breeding", "litter", "offspring")
BIRTH_KINDS = ("independent", "survivors", "fatal")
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
    """A continuous trait. The grid covers `low` to `high`.

    Agents may leave that range, unless the trait is `bounded`: then every transition is truncated to it.
    """

    name: str
    low: float
    high: float
    unit: str = ""
    bounded: bool = False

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

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.low, self.high) if self.bounded else (-math.inf, math.inf)

    @property
    def words(self) -> str:
        return self.name.removesuffix("_" + self.unit).replace("_", " ")


class Become:
    """One branch of a transition: with this probability take this state, and draw these traits."""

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
    births:     "independent" of survival, by "survivors" only, or "fatal" to the parent.
    season:     `rule(p, env)`, true in the steps in which births happen. Default: all.
    start:      like `growth`, but plain values: what the first `initial_number` animals look like.
    states:     names of the discrete states. A rule sees one state at a time, as `x.state`.
    quantities: named rules that other rules call as `x.name()`, and a Mesa subclass can override.
    reported:   quantities of the traits alone whose means go in the series.
    agent_class: its subclass of `Animal` in Mesa. A built-in one can be given by name, as "Elk".
    """

    name: str
    traits: Sequence[Trait]
    _: KW_ONLY
    survival: Rule
    growth: Rule
    start: Any
    initial_number: float | Parameter = 1000
    breeding: Rule | None = None
    litter: Rule | None = None
    offspring: Rule | None = None
    births: Literal["independent", "survivors", "fatal"] = "independent"
    season: SharedRule | None = None
    states: Sequence[str | int] = ()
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
        if not 1 <= len(traits) <= 2 or not all(isinstance(trait, Trait) for trait in traits):
            raise InputError(f"Species {self.name!r} needs one or two Trait(name, low, high).")
        if self.births not in BIRTH_KINDS:
            raise unknown_name("kind of births", self.births, BIRTH_KINDS)
        if self.offspring is None and (self.breeding, self.litter) != (None, None):
            raise InputError(f"Species {self.name!r} breeds, so it needs an `offspring` rule.")
        if len({str(state) for state in self.states}) < len(self.states):
            raise InputError(f"Species {self.name!r} lists a state twice.")
        self._check_names()
        for name, rule in self.rules.items():
            check_rule(f"{self.name}: `{name}`", rule, "x", "p", "env")
        if self.season is not None:
            check_rule(f"{self.name}: `season`", self.season, "p", "env")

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

    @cached_property
    def rules(self) -> dict[str, Rule]:
        rules = {"survival": self.survival, "growth": self.growth, **self.quantities}
        if self.offspring is not None:
            rules["breeding"] = (lambda x, p, env: 1.0) if self.breeding is None else self.breeding
            rules["litter"] = (lambda x, p, env: Bernoulli(1.0)) if self.litter is None else self.litter
            rules["offspring"] = self.offspring
        return rules

    def in_season(self, p: Any, env: Any) -> bool:
        if self.offspring is None or self.season is None:
            return self.offspring is not None
        try:
            result = self.season(p, env)
            if result not in (True, False):
                raise ValueError(f"it returned {result!r}, where True or False is needed")
        except Exception as error:
            raise RuleError(
                f"The rule 'season' of {self.name} failed at step {env.step}: {explain_failure(error)}."
            ) from error
        return bool(result)

    def fates(self, survival: Number, breeding: Number) -> tuple[Number, Number]:
        """The probabilities of staying alive and of being a breeder."""
        if self.births == "survivors":
            return survival, survival * breeding
        if self.births == "fatal":
            return survival * (1 - breeding), breeding
        return survival, breeding

    def outcomes(self, survives: Number, tries: Number) -> tuple[Number, Number]:
        """`fates` for arrays of true and false."""
        if self.births == "fatal":
            return survives & ~tries, tries
        return survives, (survives & tries if self.births == "survivors" else tries)
