"""Write a rule's trace as plain Python on one animal's floats, which is many times quicker than NumPy on one.

Where Python raises and NumPy would not, as at 1 / 0 or the root of a negative, the code hands over to NumPy.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any, ClassVar, NoReturn

import numpy as np

from ..distributions import Parametric, Shifted
from ..errors import RuleError
from ..mixtures import Mixture
from ..parameters import Namespace
from ..species import Become, Rule, Species
from .calling import is_built_in
from .operations import ARITHMETIC
from .surroundings import Condition
from .tracing import Symbol, Trace, Untraceable

_AS_IN_MATH = ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "tanh")
_NUMBERS = frozenset({float, int, np.float64})
_VARIABLE = re.compile(r"\bv\d+\b")
_SOURCE = """\
def rule(x, p, env):
    try:
        {reads}
        holds = {conditions}
    except RuleError:
        raise
    except Exception:
        holds = False
    if not holds:
        return outdated(x, p, env)
{questions}
    try:
        if {usable}:
            {lines}
            return {result}
    except (ArithmeticError, ValueError):
        pass
    return untranslated(x, p, env, [{answers}])
"""
# What a quantity raises is passed on as its answer, for the rule itself to meet.
_QUESTION = """\
    try:
        {name} = x.{quantity}()
    except Exception as error:
        return untranslated(x, p, env, [{answers}error])
"""


def _whole(value: float) -> int:
    if value % 1:
        raise ValueError
    return int(value)


def _finite(value: float) -> float:
    if value - value:
        raise ValueError
    return float(value)


_SCOPE = vars(math) | {"RuleError": RuleError, "NUMBERS": _NUMBERS, "whole": _whole, "finite": _finite}
_SCOPE["__name__"] = __name__  # so that an error is not placed in this code, as if it were the user's


class Translation(Trace):
    """One rule, traced on one animal. Whatever it took as given is checked at each later call.

    answers:    what the animal's quantities gave when the rule last asked for them, in order.
    env_varies: take the numbers in `env` as variables, so that the code outlasts the step.
    """

    arithmetic: ClassVar = ARITHMETIC | {
        "remainder": "{0} % {1}",
        "floor_divide": "{0} // {1}",
        "sign": "1.0 if {0} > 0.0 else -1.0 if {0} < 0.0 else abs({0})",
        "power": "pow({0}, {1})",  # that of `math`, which gives no complex number
        "minimum": "{0} if {0} < {1} or {0} != {0} else {1}",
        "maximum": "{0} if {0} > {1} or {0} != {0} else {1}",
        "where": "{1} if {0} else {2}",
        "arctan": "atan({0})",
        "rint": "copysign(round({0}), {0})",
        **{name: f"copysign({name}({{0}}), {{0}})" for name in ("floor", "ceil", "trunc")},
        **{name: f"{name}({{0}})" for name in _AS_IN_MATH},
    }

    def __init__(self, species: Species, answers: Sequence[Any], *, env_varies: bool) -> None:
        super().__init__()
        self._species, self._answers, self._env_varies = species, iter(answers), env_varies
        self._objects: dict[str, Any] = {}
        self._reads: dict[str, str] = {}
        self._conditions: dict[str, str] = {}
        self._questions: list[str] = []
        self._usable: list[str] = []

    def write(
        self, rule: Rule, animal: Any, p: Namespace, env: Namespace, expected: Any, *, finite: bool
    ) -> None:
        """`expected` is NumPy's result, whose numbers' types are kept. With `finite`, a float must be so."""
        given = {"x": animal, "p": p, "env": env}
        result = rule(*(_StandIn(partial(self._look_up, values, path)) for path, values in given.items()))
        self._result = self._expression(result, expected)
        if finite and type(expected) is float:
            self._result = f"finite({self._result})"
        self.finish()

    def function(self, conditions: Sequence[Condition], **helpers: Callable[..., Any]) -> FunctionType:
        """The helpers are `outdated` and `untranslated`, as `_SOURCE` calls them."""
        watched = [code.format(*map(self.constant, objects)) for code, objects in conditions]
        lines, result = _inlined(self.symbols, self._result)
        source = _SOURCE.format(
            reads="; ".join(f"{name} = {code}" for code, name in self._reads.items()),
            conditions=" and ".join([*self._conditions.values(), *watched]) or True,
            questions="".join(self._questions),
            usable=" and ".join(self._usable) or True,
            lines="; ".join(lines),
            result=result,
            answers=self._answers_so_far(),
        )
        # Python tunes a code object to its globals, so each function gets a copy.
        return FunctionType(
            _compiled(source).replace(), _SCOPE | self._objects | helpers | {"shared": self.inputs}
        )

    def constant(self, value: Any) -> str:
        name = f"k{len(self._objects)}"
        self._objects[name] = value
        return name

    def power(self, base: Any, exponent: Any) -> Symbol:
        return self.apply("power", (base, exponent))

    def _look_up(self, values: Any, path: str, name: str) -> Any:
        code = f"{path}.{name}"
        if not name.isidentifier():
            self.refuse()
        if path == "x" and name != "state":
            return self._of_the_animal(values, name)
        if not hasattr(values, name):
            self._conditions[code] = f"not hasattr({path}, {name!r})"
            raise AttributeError(name)
        value = getattr(values, name)
        if isinstance(value, Namespace):
            return _StandIn(partial(self._look_up, value, code))
        if path == "env" and self._env_varies:
            return self._variable(code, value)
        if not isinstance(value, float | int | str | None):
            self.refuse()
        if code not in self._conditions:
            self._conditions[code] = f"{code} == {self.constant(value)}"
        return value

    def _of_the_animal(self, animal: Any, name: str) -> Any:
        if name in self._species.quantities:
            return partial(self._ask, name)
        if name in self._species.trait_names:
            return Symbol(
                self, self._reads.setdefault(f"float(x.{name})", f"a{len(self._reads)}"), varies=True
            )
        if name not in vars(animal):
            self.refuse()
        return self._variable(f"x.{name}", getattr(animal, name))

    def _variable(self, code: str, value: Any) -> Symbol:
        if isinstance(value, int) and abs(value) > 2**31:  # a float would lose the last digits of a tag
            self.refuse()
        name = self._reads.setdefault(code, f"a{len(self._reads)}")
        self._conditions[code] = self._same_kind(name, value)
        return self._as_float(name, value, varies=False)

    def _ask(self, quantity: str) -> Symbol:
        """The agent's method, which a subclass may override, is called as often as the rule calls it."""
        name, value = f"q{len(self._questions)}", next(self._answers, None)
        self._questions.append(_QUESTION.format(name=name, quantity=quantity, answers=self._answers_so_far()))
        self._usable.append(self._same_kind(name, value))
        return self._as_float(name, value, varies=True)

    def _answers_so_far(self) -> str:
        return "".join(f"q{index}, " for index in range(len(self._questions)))

    def _same_kind(self, name: str, value: Any) -> str:
        if type(value) is not bool and type(value) not in _NUMBERS:
            self.refuse()
        return f"type({name}) is bool" if type(value) is bool else f"type({name}) in NUMBERS"

    def _as_float(self, name: str, value: Any, *, varies: bool) -> Symbol:
        symbol = Symbol(self, name, varies=varies, truth=type(value) is bool)
        return symbol if symbol.truth else self.record("float({0})", (symbol,))

    def _expression(self, result: Any, expected: Any) -> str:
        if type(expected) in (float, int, bool):
            return f"whole({self.text(result)})" if type(expected) is int else self.text(result)
        if type(result) is not type(expected):
            self.refuse()
        if type(result) in (tuple, list):
            parts = "".join(f"{self._expression(*pair)}, " for pair in zip(result, expected, strict=True))
            return f"({parts})" if type(result) is tuple else f"[{parts}]"
        if type(result) is Become and isinstance(result.state, str | int | float | None):
            traits = [self._expression(*pair) for pair in zip(result.traits, expected.traits, strict=True)]
            probability = self._expression(result.probability, expected.probability)
            arguments = [self.constant(result.state), *traits, f"probability={probability}"]
        elif type(result) is Shifted:
            arguments = [
                self._expression(result.inner, expected.inner),
                self._expression(result.shift, expected.shift),
            ]
        elif type(result) is Mixture:
            arguments = [self._expression(*pair) for pair in zip(result.parts, expected.parts, strict=True)]
        elif isinstance(result, Parametric) and is_built_in(type(result)) and result.limits:
            arguments = [
                self._expression(getattr(result, one), getattr(expected, one)) for one in result.limits
            ]
        else:
            self.refuse()
        return f"{self.constant(type(result))}({', '.join(arguments)})"


class _StandIn(Namespace):
    """A rule's `x`, `p` or `env`, which tells the translation of each name that is read."""

    def __init__(self, look_up: Callable[[str], Any]) -> None:
        vars(self)["_look_up"] = look_up

    def __getattr__(self, name: str) -> Any:
        return self._look_up(name)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise Untraceable


def _inlined(symbols: dict[str, Symbol], result: str) -> tuple[list[str], str]:
    """Put what is used once in the place of its use. Then the side of a `where` that is not taken is skipped.

    What does not vary is always worked out, since there the rule itself would raise at 1 / 0.
    """
    uses = Counter(_VARIABLE.findall(" ".join([*symbols, result])))
    moved = {one.name: code for code, one in symbols.items() if one.varies and uses[one.name] <= 1}

    def expand(code: str) -> str:
        return _VARIABLE.sub(
            lambda name: f"({expand(moved[name[0]])})" if name[0] in moved else name[0], code
        )

    lines = [f"{one.name} = {expand(code)}" for code, one in symbols.items() if one.name not in moved]
    return lines, expand(result)


@lru_cache(maxsize=256)
def _compiled(source: str) -> CodeType:
    module = compile(source, "<translated rule>", "exec")
    return next(inner for inner in module.co_consts if isinstance(inner, CodeType))
