"""Evaluate a species' rules on arrays of traits, for the array engine and the IPM."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..litters import Litter
from ..model import Model, Total
from ..parameters import Namespace
from ..species import Become, Species, State
from .calling import all_rules, check_individual, evaluate, individuals, is_built_in, same_results
from .compiler import Program
from .retracing import Retraced
from .validation import Call

WORTH_COMPILING = 200_000
MOST_COMPILED_STATES = 3  # each state is compiled apart, at about a second each
_FEWEST_COMPILED = 1000  # individuals; on fewer, checking a user's compiled rule costs as much as NumPy does
_CHECKED_EACH_STEP = 8  # individuals
_SCREENED: WeakKeyDictionary[Species, set[tuple[str, State]]] = WeakKeyDictionary()
_Group = tuple[State, tuple[str, ...]]  # a state, and the rules that are compiled together for it


@dataclass(slots=True)
class VitalRates:
    """One step's rates for animals in one state. Out of season, `breeding` and `litter` are None."""

    survival: np.ndarray
    growth: list[Become]
    breeding: np.ndarray | None = None
    litter: Litter | None = None


class Rates:
    """Checked results of one species' rules. `traits` has a row per trait and a column per animal."""

    def __init__(self, model: Model, species: Species, *, work: float = 0) -> None:
        """`work` is roughly how many evaluations lie ahead, which decides whether to compile the rules."""
        self.species = species
        self._rules = all_rules(model, species)
        self._has_own_rules = not all(map(is_built_in, self._rules.values()))
        self._compiled = work >= WORTH_COMPILING and len(species.states) <= MOST_COMPILED_STATES
        self._programs: dict[_Group, Program | Retraced | None] = {}
        self._checked_in: dict[_Group, Namespace] = {}  # the step's env

    def vital(self, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> VitalRates:
        in_season = self.species.in_season(p, env)
        names = ("survival", "growth", "breeding", "litter") if in_season else ("survival", "growth")
        call = partial(Call, self.species, state=state, traits=traits)
        results = self._results([call(name) for name in names], p, env)
        rates = VitalRates(call("survival").probability(results[0]), call("growth").branches(results[1]))
        if in_season:
            rates.breeding = call("breeding").probability(results[2])
            rates.litter = call("litter").litter(results[3])
        return rates

    def probability(
        self, rule: str, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        call = Call(self.species, rule, state, traits)
        return call.probability(*self._results([call], p, env))

    def offspring(self, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> list[Become]:
        call = Call(self.species, "offspring", state, traits)
        return call.branches(*self._results([call], p, env))

    def quantity(
        self, rule: str, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        call = Call(self.species, rule, state, traits)
        return call.numbers(*self._results([call], p, env))

    def summand(
        self, total: Total, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        if total.rule is None:
            return np.ones(traits.shape[1])
        return self.quantity(f"total {total.name}", state, traits, p, env)

    def _results(self, calls: list[Call], p: Namespace, env: Namespace) -> list[Any]:
        """The unchecked results of calls on the same individuals, by compiled code where that pays."""
        traits = calls[0].traits
        if self._has_own_rules and traits.shape[1] > 1:
            self._screen(calls, p, env)
        if self._compiled and traits.shape[1] >= (_FEWEST_COMPILED if self._has_own_rules else 1):
            group = calls[0].state, tuple(call.rule for call in calls)
            if group not in self._programs:
                self._programs[group] = self._compile(*group, p, env)
            if program := self._programs[group]:
                results = program(traits, p, env)
                if results is not None and self._numpy_agrees(results, group, traits, p, env):
                    return results
                self._programs[group] = None
        return evaluate(self._rules, calls, p, env)

    def _numpy_agrees(
        self, results: list[Any], group: _Group, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> bool:
        """Check everyone at the first use. A user's rules are also checked on a few in each later step.

        A trace cannot see a rule test a value's type, or read a variable that changes between steps.
        """
        last, count = self._checked_in.get(group), traits.shape[1]
        if last is env or (last is not None and not self._has_own_rules):
            return True
        self._checked_in[group] = env
        some = np.arange(0, count, 1 if last is None else count // _CHECKED_EACH_STEP)
        state, names = group
        calls = [Call(self.species, name, state, traits.take(some, axis=1)) for name in names]
        return same_results(results, evaluate(self._rules, calls, p, env), some)

    def _screen(self, calls: list[Call], p: Namespace, env: Namespace) -> None:
        """Try each of a user's rules once. A random number drawn in one would be compiled as a constant."""
        screened = _SCREENED.setdefault(self.species, set())
        for call in calls:
            if (call.rule, call.state) not in screened and not is_built_in(self._rules[call.rule]):
                check_individual(self._rules[call.rule], call, p, env)
                screened.add((call.rule, call.state))

    def _compile(
        self, state: State, names: tuple[str, ...], p: Namespace, env: Namespace
    ) -> Program | Retraced:
        def together(traits: Sequence[Any], p: Namespace, env: Namespace) -> list[Any]:
            x = individuals(self.species, state, traits, p, env)
            return [self._rules[name](x, p, env) for name in names]

        try:
            return Program(together, p, env)
        except Exception:  # perhaps it needs the values in `p` and `env`
            return Retraced(together, (self._rules[name] for name in names), state)
