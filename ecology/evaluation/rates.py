"""Evaluate a species' rules on arrays of traits, for the array engine and the IPM."""

from collections.abc import Callable, Sequence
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
from .validation import Call

WORTH_COMPILING = 200_000
MOST_COMPILED_STATES = 3  # each state is compiled apart, at about a second each
_FEWEST_COMPILED = 1000  # individuals; on fewer, checking a user's compiled rule costs as much as NumPy does
_CHECKED_EACH_STEP = 8  # individuals
_SCREENED: WeakKeyDictionary[Species, set[tuple[str, State]]] = WeakKeyDictionary()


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
        self._programs: dict[tuple[State, tuple[str, ...]], Program | None] = {}
        self._checked_in: dict[tuple[State, tuple[str, ...]], Namespace] = {}  # the step's env

    def vital(self, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> VitalRates:
        names = ("survival", "growth")
        in_season = self.species.in_season(p, env)
        results = self._results((*names, "breeding", "litter") if in_season else names, state, traits, p, env)
        call = partial(Call, self.species, state=state, traits=traits)
        rates = VitalRates(call("survival").probability(results[0]), call("growth").branches(results[1]))
        if in_season:
            rates.breeding = call("breeding").probability(results[2])
            rates.litter = call("litter").litter(results[3])
        return rates

    def probability(
        self, rule: str, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        return Call(self.species, rule, state, traits).probability(
            *self._results((rule,), state, traits, p, env)
        )

    def offspring(self, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> list[Become]:
        (result,) = self._results(("offspring",), state, traits, p, env)
        return Call(self.species, "offspring", state, traits).branches(result)

    def quantity(
        self, rule: str, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        return Call(self.species, rule, state, traits).numbers(*self._results((rule,), state, traits, p, env))

    def summand(
        self, total: Total, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        if total.rule is None:
            return np.ones(traits.shape[1])
        return self.quantity(f"total {total.name}", state, traits, p, env)

    def _results(
        self, names: tuple[str, ...], state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> list[Any]:
        if self._has_own_rules and traits.shape[1] > 1:
            self._screen(names, state, traits, p, env)
        if self._compiled and traits.shape[1] >= (_FEWEST_COMPILED if self._has_own_rules else 1):
            if (state, names) not in self._programs:
                self._programs[state, names] = self._compile(names, state, p, env)
            if program := self._programs[state, names]:
                results = program(traits, p, env)
                if self._numpy_agrees(results, names, state, traits, p, env):
                    return results
                self._programs[state, names] = None
        return self._with_numpy(names, state, traits, p, env)

    def _with_numpy(
        self, names: tuple[str, ...], state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> list[Any]:
        return evaluate(self._rules, [Call(self.species, name, state, traits) for name in names], p, env)

    def _numpy_agrees(
        self,
        results: list[Any],
        names: tuple[str, ...],
        state: State,
        traits: np.ndarray,
        p: Namespace,
        env: Namespace,
    ) -> bool:
        """Check everyone at the first use. A user's rules are also checked on a few in each later step.

        A trace cannot see a rule test a value's type, or read a variable that changes between steps.
        """
        last, count = self._checked_in.get((state, names)), traits.shape[1]
        if last is env or (last is not None and not self._has_own_rules):
            return True
        self._checked_in[state, names] = env
        some = np.arange(0, count, 1 if last is None else count // _CHECKED_EACH_STEP)
        return same_results(results, self._with_numpy(names, state, traits.take(some, axis=1), p, env), some)

    def _screen(
        self, names: tuple[str, ...], state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> None:
        """Try each of a user's rules once. A random number drawn in one would be compiled as a constant."""
        screened = _SCREENED.setdefault(self.species, set())
        for name in names:
            if (name, state) not in screened and not is_built_in(self._rules[name]):
                check_individual(self._rules[name], Call(self.species, name, state, traits), p, env)
                screened.add((name, state))

    def _compile(self, names: tuple[str, ...], state: State, p: Namespace, env: Namespace) -> Program | None:
        rules: list[Callable[..., Any]] = [self._rules[name] for name in names]

        def together(traits: Sequence[Any], p: Namespace, env: Namespace) -> list[Any]:
            x = individuals(self.species, state, traits, p, env)
            return [rule(x, p, env) for rule in rules]

        try:
            return Program(together, p, env)
        except Exception:  # whatever stopped the trace, NumPy either copes or reports it properly
            return None
