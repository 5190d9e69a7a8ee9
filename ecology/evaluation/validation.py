"""Check what a rule returned, and put it in one form for the engines."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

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
    per_animal,
)
from ..errors import RuleError, unknown_name
from ..litters import Bernoulli, Litter, NegativeBinomial, Poisson
from ..quantiles import count_outside
from ..species import Become, Species, State
from .explanations import explain_failure

_Kind = TypeVar("_Kind", bound=Parametric)
_WITHOUT_DERIVED_FIELDS = frozenset({Normal, LogNormal, Gamma, Fixed, Bernoulli, Poisson, NegativeBinomial})


@dataclass(slots=True)
class Call:
    """One call of a rule, on `traits` with a row per trait and a column per animal."""

    species: Species
    rule: str
    state: State
    traits: np.ndarray

    def error(self, problem: str, animal: int = 0, advice: str = "") -> RuleError:
        place = [] if self.state is None else [f"state {self.state!r}"]
        if self.rule != "start" and self.traits.size:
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
        return self.error(f"failed: {explain_failure(error)}", animal)

    def validated(self, value: Any) -> Any:
        """The result, checked as its kind of rule needs."""
        if self.rule in ("survival", "breeding"):
            return self.probability(value)
        if self.rule in ("growth", "offspring"):
            return self.branches(value)
        return self.litter(value) if self.rule == "litter" else self.numbers(value)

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
        if isinstance(value, Distribution) and len(self.species.traits) == 1 and self.rule != "start":
            return [Become(self.state, self._checked(value))]
        if isinstance(value, Become):
            value = [value]
        elif not (isinstance(value, list | tuple) and value and all(isinstance(v, Become) for v in value)):
            value = [Become(self.state, *(value if isinstance(value, list | tuple) else (value,)))]
        branches = [self._branch(branch) for branch in value]
        if len(branches) > 1 or type(branches[0].probability) is not float or branches[0].probability != 1.0:
            total = sum(self.probability(branch.probability) for branch in branches)
            self.numbers(total, (1 - 1e-9, 1 + 1e-9, "1"), "branches whose probabilities have the sum ")
        return branches

    def _branch(self, branch: Become) -> Become:
        species, probability = self.species, branch.probability
        if isinstance(branch.state, np.ndarray | list):
            raise self.error(
                "gave Become an array of states; return a list of Become, each with a state and a probability"
            )
        if branch.state not in species.state_list:
            if branch.state is None:
                raise self.error(f"must name a state, as in Become({species.states[0]!r}, …)")
            hint = unknown_name("state", str(branch.state), map(str, species.states))
            raise self.error("names a state that does not exist", advice=str(hint))
        if len(branch.traits) != len(species.traits):
            one_too_many = species.states and len(branch.traits) == len(species.traits) + 1
            raise self.error(
                f"returned {len(branch.traits)} distribution(s); it must give one for each of "
                + ", ".join(species.trait_names),
                advice="A branch's probability is written `probability=…`." if one_too_many else "",
            )
        state = species.state_list[species.state_list.index(branch.state)]  # 5 for a parameter's 5.0
        traits = [self.distribution(trait) for trait in branch.traits]
        if not _is_plain(probability):
            probability = self._as_floats(probability, "the probability ")
        return Become(state, *traits, probability=probability)

    def distribution(self, value: Any) -> Distribution:
        if not isinstance(value, Distribution):
            if isinstance(value, type) or not (hasattr(value, "cdf") and hasattr(value, "pdf")):
                raise self.error(
                    f"returned {_kind_of(value)}; it must be a continuous distribution such as "
                    "Normal(mean, sd), or Fixed(value)"
                )
            value = Foreign(value)
        return self._checked(value)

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


def start_branches(species: Species) -> list[Become]:
    return Call(species, "start", None, np.zeros((len(species.traits), 1))).branches(species.start)
