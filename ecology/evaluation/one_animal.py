"""Call a species' rules on one Mesa agent.

Python's floats differ from NumPy's in `~`, in 1 / 0 and in roots of negatives, and have no `astype`. So the
standard is what a rule gives for arrays of one. That is slow, so the rule is translated where it can be.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..distributions import Normal, Parametric, Shifted
from ..errors import RuleError
from ..mixtures import Mixture
from ..model import Model
from ..parameters import Namespace
from ..species import Become, Rule, Species, State
from .calling import all_rules, is_built_in
from .surroundings import Surroundings
from .tracing import Untraceable
from .translation import Translation
from .validation import Call

_MOST_TRIES = 4  # for one state in one step; a rule whose surroundings change at every call is not worth more
_TESTS_OF_TYPE = {"isinstance", "type", "isscalar"}  # which would take a symbol for no number


def rules_for_one(model: Model, species: Species) -> dict[str, Rule]:
    """`all_rules`, to be called with one Mesa agent as `x`. The built-in ones are written for floats too."""
    rules = all_rules(model, species)
    return {
        name: rule if is_built_in(rule) else _by_state(species, name, rule) for name, rule in rules.items()
    }


def _by_state(species: Species, name: str, rule: Rule) -> Rule:
    versions: dict[State, _RuleForOne] = defaultdict(partial(_RuleForOne, species, name, rule))

    def ask(x: Any, p: Namespace, env: Namespace) -> Any:
        return versions[x.state].call(x, p, env)

    return ask


class _RuleForOne:
    """One rule, for the animals in one state. `call` is the quickest way to it that is known to be right."""

    def __init__(self, species: Species, name: str, rule: Rule) -> None:
        self.species, self.name, self.rule = species, name, rule
        self.call: Rule = self._translate
        self._is_summed = name in species.reported or name.startswith("total ")
        self._env_varies = True
        self._tried_in: Namespace | None = None
        self._tries = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _RuleForOne, (self.species, self.name, self.rule)

    def _untranslated(
        self, animal: Any, p: Namespace, env: Namespace, answers: list[Any] | None = None
    ) -> Any:
        """`answers` are those that the animal's quantities have already given, and gets any further ones."""
        x = _One(self.species, animal, [] if answers is None else answers, arrays=True)
        try:
            with np.errstate(all="ignore"):
                result = self.rule(x, p, env)
        except RuleError:
            raise
        except Exception as error:
            raise self._described(animal).failure(error) from error
        call = self._described(animal)
        if not self._is_summed:
            return _plain(result, call)
        number, plain = call.numbers(result).item(), _plain(result, call)
        return plain if type(plain) in (bool, int) else number  # another rule may take `~` of it

    def _described(self, animal: Any) -> Call:
        traits = np.array([[getattr(animal, trait)] for trait in self.species.trait_names]).reshape(-1, 1)
        return Call(self.species, self.name, animal.state, traits)

    def _translate(self, animal: Any, p: Namespace, env: Namespace) -> Any:
        """Answer this call with NumPy, and keep a translation if that gives the same."""
        self._tries = self._tries + 1 if env is self._tried_in else 1
        self._tried_in = env
        if self._tries > _MOST_TRIES:
            return self._untranslated(animal, p, env)
        try:
            surroundings = Surroundings(self.rule)
        except Exception:
            self.call = self._untranslated
            return self.call(animal, p, env)
        answers: list[Any] = []
        expected = self._untranslated(animal, p, env, answers)
        if not surroundings.unchanged():  # the rule keeps a tally or a cache, which a trace would spoil
            return expected
        self._env_varies &= not surroundings.names & _TESTS_OF_TYPE
        while True:
            try:
                return self._adopt(surroundings, animal, answers, p, env, expected)
            except Exception:
                if not self._env_varies:
                    self.call = self._untranslated
                    return expected
                self._env_varies = False  # perhaps it needs the very values in `env`

    def _adopt(
        self,
        surroundings: Surroundings,
        animal: Any,
        answers: list[Any],
        p: Namespace,
        env: Namespace,
        expected: Any,
    ) -> Any:
        translation = Translation(self.species, answers, env_varies=self._env_varies)
        with np.errstate(all="ignore"):
            translation.write(self.rule, animal, p, env, expected, finite=self._is_summed)
        helpers = {"outdated": _nothing, "untranslated": _nothing}
        function = translation.function(surroundings.conditions, **helpers)
        x = _One(self.species, animal, answers.copy(), arrays=False)  # no quantity is asked for again
        if (found := function(x, p, env)) is None:  # this animal is no test of it; the next may be
            return expected
        if not _same(found, expected):
            raise Untraceable
        function.__globals__.update(outdated=self._translate, untranslated=self._untranslated)
        self.call = function
        return found  # to the last digit what a later call would give


def _nothing(*arguments: Any) -> None:
    return None


class _One(Namespace):
    """A Mesa agent as a rule's `x`. With `arrays`, its traits and quantities are arrays of one."""

    def __init__(self, species: Species, animal: Any, answers: list[Any], *, arrays: bool) -> None:
        given = iter(answers.copy())

        def ask(name: str) -> Any:
            if (value := next(given, given)) is given:
                value = _answer(getattr(animal, name))
                answers.append(value)
            if isinstance(value, Exception):
                raise value
            return np.array([value]) if arrays and isinstance(value, float | int) else value

        names = species.trait_names if species.has_traits(animal.state) else ()
        values: dict[str, Any] = {name: getattr(animal, name) for name in names}
        if arrays:
            values = {name: np.array([value]) for name, value in values.items()}
        values |= {name: partial(ask, name) for name in species.quantities}
        super().__init__("trait", values | {"state": animal.state, "_animal": animal, "_species": species})

    def __getattr__(self, name: str) -> Any:
        # What a subclass keeps on the agent can be read too.
        if name not in vars(self._animal) or name in self._species.trait_names:
            raise AttributeError(name=name, obj=self)
        return getattr(self._animal, name)


def _answer(quantity: Callable[[], Any]) -> Any:
    try:
        return quantity()
    except Exception as error:
        return error


def _plain(result: Any, call: Call) -> Any:
    """Plain numbers in place of arrays of one, as a subclass that calls `super()` expects."""
    kind = type(result)
    if kind is np.ndarray and (result.shape == (1,) or (result.shape == () and result.dtype == float)):
        return result.item()
    if kind is np.float64:
        return float(result)
    if kind is tuple or kind is list:
        return kind(_plain(part, call) for part in result)
    if kind is Become:
        return Become(
            result.state, *_plain(result.traits, call), probability=_plain(result.probability, call)
        )
    if kind is Shifted:
        return Shifted(_plain(result.inner, call), _plain(result.shift, call))
    if isinstance(result, Mixture):
        parts = _plain(result.parts, call)
        # Only bounds tell a histogram from a mixture, which is quicker to draw from.
        bounded = any(trait.bounded for trait in call.species.traits)
        return result.with_parts(parts) if bounded else Mixture(*parts)
    if isinstance(result, Parametric) and is_built_in(kind) and result.limits:
        fields = [_plain(getattr(result, name), call) for name in result.limits]
        if kind is Normal and not all(isinstance(field, float | int) for field in fields):
            fields = [np.ravel(field)[0].item() for _, field, _ in call.distribution(result).fields()]
        return result.with_fields(fields)
    return result


def _same(found: Any, expected: Any) -> bool:
    """Whether two plain results are equal, up to rounding."""
    if type(expected) is float:
        close = math.isclose(found, expected, rel_tol=1e-9, abs_tol=1e-12)
        return close or (math.isnan(found) and math.isnan(expected))
    if isinstance(expected, list | tuple):
        return all(map(_same, found, expected))
    if type(expected) is Shifted:
        return _same((found.inner, found.shift), (expected.inner, expected.shift))
    if type(expected) is Mixture:
        return _same(found.parts, expected.parts)
    if isinstance(expected, Become | Parametric):
        return all(_same(getattr(found, name), getattr(expected, name)) for name in expected.__slots__)
    return bool(found == expected)
