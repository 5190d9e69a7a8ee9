"""Check what a rule returned, and put it in one form for the engines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..correlation import GivenFirst
from ..distributions import (
    FINITE,
    PROBABILITY,
    Distribution,
    Fixed,
    Foreign,
    Gamma,
    Limits,
    LogNormal,
    Normal,
    Parametric,
    Shifted,
    Uniform,
    per_animal,
)
from ..errors import RuleError, unknown_name
from ..litters import Bernoulli, Litter, NegativeBinomial, Poisson
from ..mixtures import Histogram, Mixture
from ..quantiles import count_outside
from ..species import Become, Species, State
from ..whole_numbers import Count, Rounded
from .explanations import explain_failure
from .tracing import Untraceable

_Kind = TypeVar("_Kind", bound=Parametric)
_WITHOUT_DERIVED_FIELDS = frozenset({Normal, LogNormal, Gamma, Fixed, Bernoulli, Poisson, NegativeBinomial})
_ONE: Limits = (1 - 1e-9, 1 + 1e-9, "1")
_MOST_TRACED_BRANCHES = 12  # each takes rows of the compiled loop's table


@dataclass(slots=True)
class Call:
    """One call of a rule, on `traits` with a row per trait and a column per animal."""

    species: Species
    rule: str
    state: State
    traits: np.ndarray

    def error(self, problem: str, animal: int = 0, advice: str = "") -> RuleError:
        place = [] if self.state is None else [f"state {self.state!r}"]
        if self.rule != "start" and self.traits.size and self.species.has_traits(self.state):
            values = zip(self.species.trait_names, self.traits[:, animal], strict=True)
            place += [f"{name} = {value:.6g}" for name, value in values]
            advice = f"{advice} {self._outside_the_range(animal)}".strip()
        where = f" (at {', '.join(place)})" if place else ""
        return RuleError(f"The rule '{self.rule}' of {self.species.name} {problem}{where}. {advice}".rstrip())

    def _outside_the_range(self, animal: int) -> str:
        for trait, value in zip(self.species.traits, self.traits[:, animal], strict=True):
            if value < trait.low or value > trait.high:
                return (
                    f"That is outside the range of {trait.name}, {trait.low:g} to {trait.high:g}. If real "
                    "individuals cannot leave it, give the Trait bounded=True."
                )
        return ""

    def failure(self, error: Exception, animal: int = 0) -> RuleError:
        missing = error.name if isinstance(error, AttributeError) else None
        if missing in self.species.trait_names and not self.species.has_traits(self.state):
            advice = f"Give this state its own answer first: `if x.state == {self.state!r}: return …`."
            return self.error(f"reads x.{missing} in a state that has no traits", advice=advice)
        return self.error(f"failed: {explain_failure(error)}", animal)

    def validated(self, value: Any) -> Any:
        """The result, checked as its kind of rule needs."""
        kind = self.rule.partition(" ")[0]  # as in "litter of clones"
        if kind in ("survival", "breeding"):
            return self.probability(value)
        if kind in ("growth", "offspring"):
            return self.branches(value)
        return self.litter(value) if kind == "litter" else self.numbers(value)

    def numbers(self, value: Any, limits: Limits = FINITE, what: str = "") -> np.ndarray:
        count = self.traits.shape[1]
        if not isinstance(value, float) and (
            type(value) is not np.ndarray or value.shape != (count,) or value.dtype != np.float64
        ):
            value = self._as_floats(value, what)
        values = per_animal(value, count)
        low, high, allowed = limits
        if count_outside(values, low, high):
            animal = int(np.argmin((values >= low) & (values <= high)))
            shown = "NaN" if np.isnan(values[animal]) else f"{values[animal]:.6g}"
            raise self.error(f"returned {what}{shown}; it must be {allowed}", animal)
        return values

    def _as_floats(self, value: Any, what: str) -> np.ndarray:
        count = self.traits.shape[1]
        try:
            array = np.asarray(value)
        except ValueError:  # a ragged list
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            raise self.error(f"returned {what}{_kind_of(value)}, where a real number is needed")
        if array.shape not in ((), (1,), (count,)):
            raise self.error(
                f"returned {what}the wrong shape, {array.shape}, for {count:,} individual(s); "
                "it must give one number, or one for each"
            )
        return array.astype(np.float64)

    def probability(self, value: Any) -> np.ndarray:
        return self.numbers(value, PROBABILITY, "the probability ")

    def litter(self, value: Any) -> Litter:
        if not isinstance(value, Litter):
            raise self.error(f"returned {_kind_of(value)}; it must be Bernoulli, Poisson or NegativeBinomial")
        return self._checked(value)

    def branches(self, value: Any) -> list[Become]:
        """A transition as a list of `Become`, each with a known state and one distribution per trait."""
        species = self.species
        has_one_trait = len(species.traits) == 1 and species.has_traits(self.state)
        if isinstance(value, Distribution) and has_one_trait and self.rule != "start":
            return [Become(self.state, self.distribution(value, species.traits[0].whole))]
        if isinstance(value, Become):
            value = [value]
        elif not (isinstance(value, list | tuple) and value and all(isinstance(v, Become) for v in value)):
            if self.state is not None and not species.has_traits(self.state):
                raise self.error(
                    f"returned {_kind_of(value)} in a state that has no traits",
                    advice=f"It must name the next state, as in Become({self.state!r}).",
                )
            value = [Become(self.state, *(value if isinstance(value, list | tuple) else (value,)))]
        branches = [self._branch(part) for branch in value for part in self._unmixed(branch)]
        if len(branches) > 1 or type(branches[0].probability) is not float or branches[0].probability != 1.0:
            total = sum(self.probability(branch.probability) for branch in branches)
            self.numbers(total, _ONE, "branches whose probabilities have the sum ")
        return branches

    def _unmixed(self, branch: Become) -> Iterator[Become]:
        """A branch for each part of its mixtures."""
        traits = branch.traits
        if len(traits) == 1 and type(traits[0]) is tuple:  # both traits at once, as from `Correlated`
            traits = traits[0]
        index = next((k for k, one in enumerate(traits) if isinstance(one, Mixture)), None)
        if index is None:
            yield Become(branch.state, *traits, probability=branch.probability)
            return
        mixture, declared = traits[index], self.species.traits[index : index + 1]
        if isinstance(mixture, Histogram) and declared and (trait := declared[0]).bounded:
            mixture = mixture.truncated(trait.low - trait.whole / 2, trait.high + trait.whole / 2)
        given, parts = zip(*mixture.parts, strict=True)
        probability = self._as_number(branch.probability, "the probability ")
        weights = [self._as_number(weight, "the weight ") for weight in given]
        total = sum(self.numbers(weight, PROBABILITY, "a mixture with the weight ") for weight in weights)
        self.numbers(total, _ONE, "a mixture whose weights have the sum ")
        for weight, part in zip(weights, parts, strict=True):
            own = (*traits[:index], part, *traits[index + 1 :])
            yield from self._unmixed(Become(branch.state, *own, probability=probability * weight))

    def _as_number(self, value: Any, what: str) -> Any:
        return value if _is_plain(value) else self._as_floats(value, what)

    def _branch(self, branch: Become) -> Become:
        species = self.species
        if isinstance(branch.state, np.ndarray | list):
            raise self.error(
                "gave Become an array of states; return a list of Become, each with a state and a probability"
            )
        if branch.state not in species.state_list:
            if branch.state is None:
                raise self.error(f"must name a state, as in Become({species.states[0]!r}, …)")
            hint = unknown_name("state", str(branch.state), map(str, species.states))
            raise self.error("names a state that does not exist", advice=str(hint))
        state = species.state_list[species.state_list.index(branch.state)]  # 5 for a parameter's 5.0
        wanted = species.traits if species.has_traits(state) else ()
        if len(branch.traits) != len(wanted):
            one_too_many = species.states and len(branch.traits) == len(wanted) + 1
            advice = "A branch's probability is written `probability=…`." if one_too_many else ""
            if not wanted:
                raise self.error(f"gave traits to the state {state!r}, which has none", advice=advice)
            if species.states and not branch.traits:
                advice = f"If the state {state!r} has no traits, list it in the species' `traitless`."
            raise self.error(
                f"returned {len(branch.traits)} distribution(s); it must give one for each of "
                + ", ".join(species.trait_names),
                advice=advice,
            )
        if any(type(one) is GivenFirst for one in branch.traits) and any(trait.whole for trait in wanted):
            raise self.error("returned Correlated for a count; both traits must be continuous")
        traits = map(self.distribution, branch.traits, (trait.whole for trait in wanted))
        return Become(state, *traits, probability=self._as_number(branch.probability, "the probability "))

    def distribution(self, value: Any, whole: bool = False) -> Distribution:
        """For a trait that is `whole`, it is rounded."""
        checked = self._unrounded(value.inner if type(value) is Rounded else value, whole)
        return Rounded(checked) if whole else checked

    def _unrounded(self, value: Any, whole: bool) -> Distribution:
        if type(value) is Shifted:
            shift = self._as_number(value.shift, "an increment added to ")
            self.numbers(shift, FINITE, "an increment added to ")
            return Shifted(self._unrounded(value.inner, whole), shift)
        if isinstance(value, Distribution) and not isinstance(value, Count):
            return self._checked(value)
        is_count = isinstance(value, Litter | Count) or (hasattr(value, "pmf") and not hasattr(value, "pdf"))
        if is_count and whole and isinstance(value, Litter | Count):
            return self._checked(value.as_count() if isinstance(value, Litter) else value)
        if (
            not isinstance(value, type)
            and hasattr(value, "cdf")
            and (whole if is_count else hasattr(value, "pdf"))
        ):
            return self._checked(Foreign(value))
        raise self.error(
            f"returned {_kind_of(value)}; it must be a continuous distribution such as Normal(mean, sd), or "
            "Fixed(value)",
            advice="For a trait that is a count, give the Trait whole=True." if is_count else "",
        )

    def _is_sound(self, value: Parametric) -> bool:
        """A quick look, which the usual results pass."""
        if type(value) is Foreign:
            return self._is_sound_gamma(value)
        if type(value) not in _WITHOUT_DERIVED_FIELDS:
            return False
        for name, (low, high, _) in value.limits.items():
            field = getattr(value, name)
            if type(field) is float:
                if not low <= field <= high:
                    return False
            elif not (
                type(field) is np.ndarray
                and field.shape == self.traits.shape[1:]
                and field.dtype == np.float64
                and not count_outside(per_animal(field, field.size), low, high)
            ):
                return False
        return True

    def _is_sound_gamma(self, value: Foreign) -> bool:
        """The full check searches for each animal's median, which takes longer than the rest of a step."""
        try:
            if (parts := value.as_gamma()) is None:
                return False
            (gamma, shift), count = parts, self.traits.shape[1]
            fields = [(gamma.shape, 1e-100), (gamma.scale, 1e-100), (shift, -1e100)]
            return not any(
                field.ndim > 1 or count_outside(per_animal(field, count), low, 1e100) for field, low in fields
            )
        except (TypeError, ValueError):
            return False

    def _checked(self, value: _Kind) -> _Kind:
        """The same distribution, with float arrays in place of lists, integers and pandas columns."""
        if self._is_sound(value):
            return value
        given = {name: getattr(value, name) for name in value.limits}
        if not all(map(_is_plain, given.values())):
            floats = [
                self._as_floats(field, f"a distribution whose {name} is ") for name, field in given.items()
            ]
            value = value.with_fields([field.item() if field.size == 1 else field for field in floats])
        try:
            with np.errstate(all="ignore"):
                for name, field, limits in value.fields():
                    self.numbers(field, limits, f"a distribution whose {name} is ")
        except RuleError:
            raise
        except Exception as error:
            raise self.failure(error) from error
        return value


@dataclass(slots=True)
class TracedCall(Call):
    """A call on symbols. It checks the form of a result, and leaves the numbers to the compiled loop."""

    require: Callable[[Any, Limits], None]

    def numbers(self, value: Any, limits: Limits = FINITE, what: str = "") -> Any:
        self.require(value, limits)
        return value

    def branches(self, value: Any) -> list[Become]:
        if len(found := Call.branches(self, value)) > _MOST_TRACED_BRANCHES:
            raise Untraceable
        return found

    def _as_floats(self, value: Any, what: str) -> Any:
        return value

    def _checked(self, value: _Kind) -> _Kind:
        for _, field, limits in value.fields():
            self.require(field, limits)
        return value


def _is_plain(value: Any) -> bool:
    return type(value) is float or (type(value) is np.ndarray and value.dtype == np.float64)


def _kind_of(value: Any) -> str:
    if value is None:
        return "nothing (is a `return` missing?)"
    if isinstance(value, np.ndarray | complex) and np.asarray(value).dtype.kind not in "biuf":
        return "a complex number" if np.iscomplexobj(value) else "an array of text or objects"
    return "plain numbers" if isinstance(value, float | int | np.ndarray) else f"a {type(value).__name__}"


def start_branches(species: Species, start: Any = None) -> list[Become]:
    """The founders' distribution, or another `start` for the species."""
    start = next(one for one in (start, species.start, _spread_evenly(species)) if one is not None)
    return Call(species, "start", None, np.zeros((len(species.traits), 1))).branches(start)


def _spread_evenly(species: Species) -> list[Become]:
    """Over every state and the whole range: from here the stable distribution is sought."""
    states, traits = species.state_list, [Uniform(trait.low, trait.high) for trait in species.traits]
    return [
        Become(one, *(traits if species.has_traits(one) else ()), probability=1 / len(states))
        for one in states
    ]
