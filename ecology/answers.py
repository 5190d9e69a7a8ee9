"""Check what a rule returned, and put it in one form for the engines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .distributions import FINITE, PROBABILITY, Distribution, Foreign, Limits, Parametric, per_animal
from .errors import RuleError, unknown_name
from .litters import Litter
from .parameters import explain_missing
from .quantiles import all_within
from .species import Become, Species, State


@dataclass(slots=True)
class Call:
    """One call of a rule, on `traits` with a row per trait and a column per animal."""

    species: Species
    rule: str
    state: State
    traits: np.ndarray

    def error(self, problem: str, animal: int | None = 0) -> RuleError:
        place = [] if self.state is None else [f"state {self.state!r}"]
        if animal is not None and self.rule != "start":
            values = zip(self.species.trait_names, self.traits[:, animal], strict=True)
            place += [f"{name} = {value:.6g}" for name, value in values]
        where = f" (at {', '.join(place)})" if place else ""
        return RuleError(f"The rule '{self.rule}' of {self.species.name} {problem}{where}.")

    def failure(self, error: Exception) -> RuleError:
        return self.error(f"failed: {explain_failure(error)}")

    def numbers(self, value: Any, limits: Limits = FINITE, what: str = "") -> np.ndarray:
        count = self.traits.shape[1]
        if type(value) is not np.ndarray or value.shape != (count,) or value.dtype != np.float64:
            if not isinstance(value, int | float | np.ndarray | np.generic) and not hasattr(
                value, "__array__"
            ):
                raise self.error(f"returned {what}{_kind_of(value)}, where a number is needed")
            if np.shape(value) not in ((), (count,)):
                raise self.error(
                    f"returned {what}the wrong shape, {np.shape(value)}, for {count} individuals; "
                    "it must give one number, or one for each"
                )
        values = per_animal(value, count)
        low, high, allowed = limits
        if not all_within(values, low, high):
            animal = int(np.argmin((values >= low) & (values <= high)))
            shown = "NaN" if np.isnan(values[animal]) else f"{values[animal]:.6g}"
            raise self.error(f"returned {what}{shown}; it must be {allowed}", animal)
        return values

    def probability(self, value: Any) -> np.ndarray:
        return self.numbers(value, PROBABILITY, "the probability ")

    def litter(self, value: Any) -> Litter:
        if not isinstance(value, Litter):
            raise self.error(f"returned {_kind_of(value)}; it must be Bernoulli, Poisson or NegativeBinomial")
        self._check_fields(value)
        return value

    def branches(self, value: Any) -> list[Become]:
        """A transition as a list of `Become`, each with a known state and one distribution per trait."""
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
        species = self.species
        if branch.state not in species.state_list:
            if branch.state is None:
                raise self.error(f"must name a state, as in Become({species.states[0]!r}, …)")
            hint = unknown_name("state", str(branch.state), map(str, species.states))
            raise self.error(f"names a state that does not exist. {str(hint).rstrip('.')}")
        if len(branch.traits) != len(species.traits):
            raise self.error(
                f"returned {len(branch.traits)} distribution(s); it must give one for each of "
                + ", ".join(species.trait_names)
            )
        return Become(branch.state, *map(self._distribution, branch.traits), probability=branch.probability)

    def _distribution(self, value: Any) -> Distribution:
        if not isinstance(value, Distribution):
            if not (hasattr(value, "cdf") and hasattr(value, "pdf")):
                raise self.error(
                    f"returned {_kind_of(value)}; it must be a continuous distribution such as "
                    "Normal(mean, sd), or Fixed(value)"
                )
            value = Foreign(value)
        self._check_fields(value)
        return value

    def _check_fields(self, value: Parametric) -> None:
        try:
            for name, field, limits in value.fields():
                self.numbers(field, limits, f"a distribution whose {name} is ")
        except RuleError:
            raise
        except (ValueError, TypeError) as error:
            raise self.failure(error) from error


def _kind_of(value: Any) -> str:
    if value is None:
        return "nothing (is a `return` missing?)"
    return "plain numbers" if isinstance(value, float | int | np.ndarray) else f"a {type(value).__name__}"


def explain_failure(error: Exception) -> str:
    """Word an exception raised inside a user's rule."""
    missing = explain_missing(error) if isinstance(error, AttributeError) else None
    if missing:
        return missing.rstrip(".")
    text = f"{type(error).__name__}: {error}".rstrip(".")
    if "truth value of an array" in text:
        return (
            "it uses `if`, `and`, `or`, `min` or `max` on a trait. Use np.where, &, |, np.minimum, np.maximum"
        )
    if "converted to Python scalars" in text:
        return "it uses a function that takes one number only. Use np.exp and np.log, not math's"
    return text


def start_branches(species: Species, start: Any, state: State = None) -> Sequence[Become]:
    return Call(species, "start", state, np.zeros((len(species.traits), 1))).branches(start)
