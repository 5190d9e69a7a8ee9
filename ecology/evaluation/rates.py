"""Evaluate a species' rules on arrays of traits, for the array engine and the IPM."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..litters import Litter
from ..model import Model, Total
from ..parameters import Namespace
from ..reproduction import Way
from ..species import Become, Rule, Species, State
from .calling import all_rules, check_individual, evaluate, individuals, is_built_in
from .compiler import Program, Require, Results, Workspace
from .retracing import FEWEST_RETRACED, Retraced
from .validation import Call, TracedCall

WORTH_COMPILING = 200_000
MOST_COMPILED_STATES = 3  # each state is compiled apart, at about a second each
_FEWEST_COMPILED = 1000  # individuals; on fewer, checking a user's compiled rule costs as much as NumPy does
CHECK_NANOSECONDS = 80_000
_CHECKED_EACH_STEP = 8  # individuals
_BUILT_IN_CHECKED = 500  # individuals, at the first use; a user's rules are then checked on everyone
_SCREENED: WeakKeyDictionary[Species, set[tuple[str, State]]] = WeakKeyDictionary()
_Group = tuple[State, tuple[str, ...]]  # a state, and the rules that are compiled together for it
_Key = tuple[_Group, tuple[str, ...]]  # and the rules whose values are known already
_MOST_KNOWN = 2  # rules; each takes 8 bytes an animal
_SAVINGS: WeakKeyDictionary[Species, dict[Any, float]] = WeakKeyDictionary()
_FOR_VITAL, _FOR_OTHERS = Workspace(), Workspace()
# Built-in rules read nothing but their arguments, so one trace serves every run in a process.
_TRACED: WeakKeyDictionary[Species, dict[Any, Program]] = WeakKeyDictionary()


class WayRates(NamedTuple):
    """Of one way to reproduce."""

    way: Way
    breeding: np.ndarray
    litter: Litter


@dataclass(slots=True)
class VitalRates:
    """One step's rates for animals in one state. Out of season, `breeding` is None and `ways` is empty."""

    survival: np.ndarray
    growth: list[Become]
    breeding: np.ndarray | None = None
    ways: Sequence[WayRates] = ()


class Rates:
    """Checked results of one species' rules. `traits` has a row per trait and a column per animal."""

    def __init__(self, model: Model, species: Species, *, work: float = 0, overwrite: bool = False) -> None:
        """`work` is roughly how many evaluations lie ahead, which decides whether to compile the rules.

        With `overwrite`, which spares a copy, the results of `vital` last until it is next called in this
        thread, for any species, and other results until any other is asked for.
        """
        self.species, self._overwrite = species, overwrite
        self._rules = all_rules(model, species)
        self._has_own_rules = not all(map(is_built_in, self._rules.values()))
        self._compiled = work >= WORTH_COMPILING and len(species.states) <= MOST_COMPILED_STATES
        self._compiled &= not any(trait.whole for trait in species.traits)
        # Built-in rules can be asked about breeding out of season, which spares compiling a second loop.
        self._one_loop = self._compiled and not self._has_own_rules and bool(species.ways)
        of_ways = (rule for way in species.ways for rule in (way.breeding, way.litter))
        self._vital = tuple(dict.fromkeys(("survival", "growth", "breeding", *of_ways)))
        self._ways = [
            (way, self._vital.index(way.breeding), self._vital.index(way.litter)) for way in species.ways
        ]
        self._programs: dict[_Key, Program | Retraced | None] = {}
        self._checked_in: dict[_Key, Namespace] = {}  # the step's env
        self._screened: set[_Group] = set()
        self._savings: dict[_Group, float] = {}
        self._known = _Known()

    def vital(self, state: State, traits: np.ndarray, p: Namespace, env: Namespace) -> VitalRates:
        in_season = self.species.in_season(p, env)
        names = self._vital if in_season or self._one_loop else self._vital[:2]
        results = self._results((state, names), traits, p, env)
        if not in_season:
            return VitalRates(*results[:2])
        ways = [WayRates(way, results[breeding], results[litter]) for way, breeding, litter in self._ways]
        return VitalRates(results[0], results[1], results[2], ways)

    def probability(
        self, rule: str, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        return self._results((state, (rule,)), traits, p, env)[0]

    def offspring(
        self, way: Way, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> list[Become]:
        return self._results((state, (way.offspring,)), traits, p, env)[0]

    def quantity(
        self, rule: str, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        return self._results((state, (rule,)), traits, p, env)[0]

    def summand(
        self, total: Total, state: State, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> np.ndarray:
        if total.rule is None:
            return np.ones(traits.shape[1])
        return self.quantity(f"total {total.name}", state, traits, p, env)

    def _calls(self, group: _Group, traits: np.ndarray) -> list[Call]:
        state, names = group
        return [Call(self.species, name, state, traits) for name in names]

    def _results(self, group: _Group, traits: np.ndarray, p: Namespace, env: Namespace) -> list[Any]:
        """By compiled code where that pays. If it meets an impossible number, NumPy says what and where."""
        if self._has_own_rules and group not in self._screened and traits.shape[1] > 1:
            self._screen(self._calls(group, traits), p, env)
            self._screened.add(group)
        compiled = self._compiled and self.species.has_traits(group[0])
        if compiled and self._repays_its_check(group, traits.shape[1], p, env):
            is_vital = len(group[1]) > 1
            known = self._known.take(traits, env) if is_vital else {}
            if (key := (group, tuple(known))) not in self._programs:
                self._programs[key] = self._compile(*key, p, env)
            program = self._programs[key]
            if program and (type(program) is Program or traits.shape[1] >= FEWEST_RETRACED):
                workspace = (_FOR_VITAL if is_vital else _FOR_OTHERS) if self._overwrite else None
                results = program.run(traits, p, env, workspace, [*known.values()])
                if results is None or not self._numpy_agrees(results, key, traits, p, env):
                    self._programs[key] = None
                elif results.valid:
                    return results.unpacked()
        calls = self._calls(group, traits)
        return [*map(Call.validated, calls, evaluate(self._rules, calls, p, env))]

    def _repays_its_check(self, group: _Group, count: int, p: Namespace, env: Namespace) -> bool:
        """A user's compiled rules are checked at each step, so simple ones need many individuals."""
        if not self._has_own_rules:
            return count > 0
        if count < _FEWEST_COMPILED or not self._overwrite:  # the array engine alone weighs each rule
            return count >= _FEWEST_COMPILED
        if group not in self._savings:
            savings = _SAVINGS.setdefault(self.species, {})
            code = group, *(getattr(self._rules[name], "__code__", None) for name in group[1])
            if code not in savings:
                program = self._compile(group, (), p, env)  # only traced, until it is first run
                savings[code] = program.saving if isinstance(program, Program) else math.inf
            self._savings[group] = savings[code]
        return count * self._savings[group] >= CHECK_NANOSECONDS

    def keep(self, rule: str, state: State, traits: np.ndarray, env: Namespace, values: np.ndarray) -> None:
        """Note what a rule just gave, so that this step's `vital` for the same array can start from it."""
        if self._overwrite and type(self._programs.get(((state, (rule,)), ()))) is Program:
            self._known.put(traits, env, rule, values)

    def _numpy_agrees(
        self, results: Results, key: _Key, traits: np.ndarray, p: Namespace, env: Namespace
    ) -> bool:
        """Check many at the first use. A user's rules are also checked on a few in each later step.

        A trace cannot see a rule test a value's type, or read a variable that changes between steps.
        """
        last, count = self._checked_in.get(key), traits.shape[1]
        if last is env or (last is not None and not self._has_own_rules):
            return True
        self._checked_in[key] = env
        if last is not None:
            stride = count // _CHECKED_EACH_STEP
        else:
            stride = 1 if self._has_own_rules else max(count // _BUILT_IN_CHECKED, 1)
        plain = evaluate(self._rules, self._calls(key[0], traits[:, ::stride]), p, env)
        return results.agree_with(plain, stride)

    def _screen(self, calls: list[Call], p: Namespace, env: Namespace) -> None:
        """Try each of a user's rules once. A random number drawn in one would be compiled as a constant."""
        screened = _SCREENED.setdefault(self.species, set())
        for call in calls:
            if (call.rule, call.state) not in screened and not is_built_in(self._rules[call.rule]):
                check_individual(self._rules[call.rule], call, p, env)
                screened.add((call.rule, call.state))

    def _compile(
        self, group: _Group, known: tuple[str, ...], p: Namespace, env: Namespace
    ) -> Program | Retraced:
        (state, names), species = group, self.species
        rules, others = (tuple(self._rules[name] for name in some) for some in (names, known))
        traced = {} if self._has_own_rules else _TRACED.setdefault(species, {})
        key = () if self._has_own_rules else (group, rules, others)  # a user's callable may have no hash
        if key in traced:
            return traced[key]

        def together(traits: Sequence[Any], p: Namespace, env: Namespace) -> list[Any]:
            x = individuals(species, state, traits, p, env)
            return [rule(x, p, env) for rule in rules]

        def alone(rule: Rule, traits: Sequence[Any], p: Namespace, env: Namespace) -> Any:
            return rule(individuals(species, state, traits, p, env), p, env)

        def validate(results: list[Any], require: Require) -> list[Any]:
            calls = [TracedCall(species, name, state, np.empty((0, 0)), require) for name in names]
            return [*map(Call.validated, calls, results)]

        try:
            traced[key] = Program(
                together, p, env, validate=validate, known=[partial(alone, r) for r in others]
            )
        except Exception:  # perhaps it needs the values in `p` and `env`
            return Retraced(partial(Program, together, validate=validate))
        return traced[key]


class _Known:
    """Rules' values for arrays of traits, within one step."""

    def __init__(self) -> None:
        self._env: Namespace | None = None
        self._values: dict[int, tuple[np.ndarray, dict[str, np.ndarray]]] = {}  # the array keeps its id taken

    def put(self, traits: np.ndarray, env: Namespace, rule: str, values: np.ndarray) -> None:
        if env is not self._env:
            self._env, self._values = env, {}
        known = self._values.setdefault(id(traits), (traits, {}))[1]
        if rule in known or len(known) < _MOST_KNOWN:
            known[rule] = values.copy()

    def take(self, traits: np.ndarray, env: Namespace) -> dict[str, np.ndarray]:
        return self._values.pop(id(traits), (traits, {}))[1] if env is self._env else {}
