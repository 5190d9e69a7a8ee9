"""One set of formulas for all of an entry's levels, in names that Python can take.

`s_2013 = logistic(si_2013 + ...)` and `s_2014 = ...` become `s_yr = logistic(p.si_yr + ...)`, with a value of
`si_yr` for each level. A `Name` here is `p.NAME`, `env.NAME`, a vital rate, or `NOW`, `NEXT` or `WIDTH`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...ecology.errors import InputError
from ...readers.padrino.database import located
from ...readers.padrino.entries import Entry, Kernel
from ...readers.padrino.evaluation import evaluate
from ...readers.padrino.formulas import (
    DENSITIES,
    FUNCTIONS,
    Call,
    Name,
    Node,
    Number,
    Text,
    arguments,
    children,
    walk,
)
from .identifiers import Identifiers
from .nodes import NEXT, NOW, ONE, WIDTH, ZERO, call, negated
from .published_kernel import KernelBuilder

VECTORS = ("c", "rep", ":", "kronecker", "matrix")
_SUMMARIES = ("sum", "prod", "max", "min", "mean", "length", "[")
AtLevels = Sequence[tuple[int, Node]]  # for each level, a node and the level whose names it uses


class Constant(NamedTuple):
    """A parameter, with a value for each level. One with a `meaning` is ours, not the entry's."""

    values: tuple[float, ...]
    meaning: str = ""


class Unified:
    """`levels` are the entry at each of its levels.

    definitions:    the vital rates, each after those that it needs. `labels` has their demographic_parameter.
    kernels:        each kernel's formula, in the entry's order.
    draws:          the weather, by name; a multivariate normal's values are NAME_1, NAME_2 and so on.
    mesh_constants: the parameters that stand for a function of the published mesh, such as "sum".
    growing:        those of them that grow with the number of cells.
    """

    def __init__(self, entry: Entry, levels: Sequence[Entry]) -> None:
        self.entry, self.levels = entry, levels
        self.names = Identifiers()
        self._parameter_names = Identifiers(("initial_number", "draw_weight"))
        self._weather_names = Identifiers(("step", "year", "month"))
        self.trait = self.names.new(entry.trait.name)
        self.definitions: dict[str, Node] = {}
        self.labels: dict[str, str] = {}
        self.parameters: dict[str, Constant] = {}
        self.mesh_constants: dict[str, str] = {}
        self.growing: set[str] = set()
        self._known: dict[tuple[str, object], Name] = {}
        self._needs: dict[str, frozenset[str]] = {}
        self._environment: dict[str, Node] = {}
        self.draws: dict[str, Call] = {}
        self._read_environment()
        self.kernels = [self._kernel(index, kernel) for index, kernel in enumerate(entry.kernels)]

    def needs(self, node: Node) -> frozenset[str]:
        """Which of "now", "next", "width" and "weather" it depends on. Densities and vectors need "next"."""
        if isinstance(node, Call):
            own = ["next"] if node.function in (*DENSITIES, *VECTORS) else []
            return frozenset(own).union(*map(self.needs, children(node)))
        if not isinstance(node, Name) or node.name.startswith("p."):
            return frozenset()
        if node.name not in self.definitions:
            return frozenset(["weather" if node.name.startswith("env.") else node.name.strip("<>")])
        if node.name not in self._needs:
            self._needs[node.name] = self.needs(self.definitions[node.name])
        return self._needs[node.name]

    def is_plain(self, *nodes: Node) -> bool:
        """Whether these are numbers for one individual."""
        return not any(self.needs(node) & {"next", "width"} for node in nodes)

    def meaning(self, node: Node) -> Node:
        """A vital rate's formula in place of its name."""
        while isinstance(node, Name) and node.name in self.definitions:
            node = self.definitions[node.name]
        return node

    def rates_in(self, nodes: Iterable[Node]) -> list[str]:
        """The vital rates that these need, each after those that it needs."""
        waiting, found = list(nodes), set()
        while waiting:
            for part in walk(waiting.pop()):
                if isinstance(part, Name) and part.name in self.definitions and part.name not in found:
                    found.add(part.name)
                    waiting.append(self.definitions[part.name])
        return [name for name in self.definitions if name in found]

    def parameter(self, wanted: str, values: Iterable[float], meaning: str = "") -> Name:
        constant = Constant(tuple(map(float, values)), meaning)
        if not np.isfinite(constant.values).all():
            raise InputError(f"{wanted} is not a finite number.")
        if (wanted, constant) not in self._known:
            self.parameters[name := self._parameter_names.new(wanted)] = constant
            self._known[wanted, constant] = Name(f"p.{name}")
        return self._known[wanted, constant]

    def _read_environment(self) -> None:
        for row in self.entry.environment:
            if not row.drawn:
                values = evaluate(row.expression, {})
                self._environment[row.name] = (
                    Call("c", tuple(Number(float(value)) for value in values.ravel()))
                    if values.ndim
                    else self.parameter(row.name, [float(values)] * len(self.levels))
                )
                continue
            assert isinstance(row.expression, Call)
            name, given = self._weather_names.new(row.name), arguments(row.expression).values()
            parts = (self._environment[one.name] if isinstance(one, Name) else _literal(one) for one in given)
            self.draws[name] = draw = call(row.expression.function, *parts)
            self._environment[row.name] = Name(f"env.{name}")
            if draw.function == "MVN":
                places = range(1, len(children(draw.arguments[0])) + 1)
                self._weather_names.taken |= {f"{name}_{place}" for place in places}
                self._environment[row.name] = call("c", *(Name(f"env.{name}_{place}") for place in places))

    def _kernel(self, index: int, kernel: Kernel) -> Node:
        self._index, self._resolved = index, dict[object, Node]()
        self._rates = [level.rates_of(level.kernels[index]) for level in self.levels]
        own = [(at, level.kernels[index].expression) for at, level in enumerate(self.levels)]
        with located(kernel.where):
            formula = self._merged(kernel.expression, own)
        return formula if self.entry.general else call("*", _without_width(formula), WIDTH)

    def _merged(self, general: Node, own: AtLevels) -> Node:
        """`general` is the formula as the table has it, and `own` is what each level makes of it."""
        nodes = [node for _, node in own]
        if isinstance(general, Number):
            return general
        if isinstance(general, Call):
            return self._call(general, own)
        if texts := [node.value for node in nodes if isinstance(node, Text)]:
            raise InputError(f"the text {texts[0][:40]!r} stands where a number should be.")
        assert isinstance(general, Name)
        if (key := (general, tuple(own))) not in self._resolved:
            self._resolved[key] = self._name(general.name, own)
        return self._resolved[key]

    def _name(self, name: str, own: AtLevels) -> Node:
        if numbers := [node.value for _, node in own if isinstance(node, Number)]:  # a bare index
            return self.parameter(name, numbers)
        names = [(at, node.name) for at, node in own if isinstance(node, Name)]
        rates = [(at, self._rates[at].get(one)) for at, one in names]
        rows = {self.levels[at].rates.index(rate) if rate else None for at, rate in rates}
        if len(rows) > 1:
            return self._by_level(name, own)
        if (row := rows.pop()) is not None:
            rate = self.entry.rates[row]
            formula = self._merged(rate.expression, [(at, one.expression) for at, one in rates if one])
            return self.rate(rate.name, formula, rate.demographic_parameter)
        if name in self.entry.trait.names:
            return (NOW, NEXT, WIDTH)[self.entry.trait.names.index(name)]
        if name in self._environment:
            return self._environment[name]
        if name == "pi" and name not in self.entry.parameters:
            return Number(np.pi)
        if any(one not in self.entry.parameters for _, one in names):
            raise InputError(f"{name} is a parameter in some parameter sets only.")
        return self.parameter(name, (self.entry.parameters[one] for _, one in names))

    def _by_level(self, name: str, own: AtLevels) -> Node:
        """A vital rate that has a row of its own for each level."""
        number = self.parameter("set_number", range(1, len(own) + 1), "Which parameter set's formulas apply")
        *others, formula = (self._merged(node, [(at, node)] * len(own)) for at, node in own)
        label = self.labels.get(formula.name, "") if isinstance(formula, Name) else ""
        for place, other in reversed(list(enumerate(others, start=1))):
            formula = call("ifelse", call("==", number, Number(place)), other, formula)
        return self.rate(name, formula, label)

    def rate(self, wanted: str, formula: Node, label: str) -> Name:
        if (wanted, formula) not in self._known:
            self.definitions[name := self.names.new(wanted)] = formula
            self.labels[name], self._known[wanted, formula] = label, Name(name)
        return self._known[wanted, formula]

    def _call(self, general: Call, own: AtLevels) -> Node:
        function = general.function
        if any(isinstance(part, Text) for part in general.arguments):  # as in site == "north"
            words = (
                part.name if isinstance(part, Name) else getattr(part, "value", "")
                for part in general.arguments
            )
            values = (float(evaluate(node, {})) for _, node in own)
            return self.parameter("_is_".join(map(str, words)), values, "1 in the sets where this test holds")
        given = _arguments(general)
        parts = {
            name: self._merged(part, [(at, _arguments(node)[name]) for at, node in own])
            for name, part in given.items()
        }
        if function in _SUMMARIES:
            return self._summary(function, list(parts.values()), own)
        if function in DENSITIES:  # the variate always comes first
            return call(function, parts.pop("x", NEXT), *parts.values())
        if function in ("pnorm", "dnorm", "plogis", "qlogis"):
            first, centre, spread = FUNCTIONS[function].replace("|", "").split()
            return call(function, parts[first], parts.get(centre, ZERO), parts.get(spread, ONE))
        if function == "rep":
            return Call(function, (), tuple(parts.items()))
        return self._with_logistic(call(function, *parts.values()))

    def _summary(self, function: str, parts: list[Node], own: AtLevels) -> Node:
        match function, self.meaning(parts[0]), parts[-1]:
            case "[", Call("c", items), Number(place) if 1 <= place <= len(items):
                if not self.needs(call("+", *items)) & {"now", "next"}:
                    return items[int(place) - 1]
        needs = self.needs(call("+", *parts))
        if function in ("max", "min") and not needs & {"now", "next"}:
            return call(f"p{function}", *parts)
        if "weather" in needs:
            raise InputError(
                f"{function}() runs over the mesh and changes with the weather, which no rule can."
            )
        values = []
        for at, node in own:
            value = KernelBuilder(self.levels[at]).value(self.levels[at].kernels[self._index], node)
            if np.size(value) != 1:
                raise InputError("[ ] takes several values from a vector, which no rule can.")
            values.append(np.asarray(value).item())
        word = "element" if function == "[" else function
        subject = next((part.name for part in walk(parts[-1]) if isinstance(part, Name)), "")
        subject = self.trait if subject.startswith("<") else subject.rpartition(".")[2]
        name = self.parameter(f"{word}_{subject}", values, f"The entry's {word}() on its published mesh")
        if needs & {"now", "next"}:
            self.mesh_constants[name.name] = word
            if function in ("sum", "prod", "length") and "width" not in needs:  # or else it is an integral
                self.growing.add(name.name)
        return name

    def _with_logistic(self, node: Call) -> Node:
        """1 / (1 + exp(-a)) and exp(a) / (1 + exp(a)) as `logistic`, which cannot overflow."""
        if node.function != "/":
            return node
        top, bottom = node.arguments
        if not (isinstance(bottom, Call) and bottom.function == "+" and ONE in bottom.arguments):
            return node
        power = self.meaning(bottom.arguments[bottom.arguments[0] == ONE])
        if not (isinstance(power, Call) and power.function == "exp"):
            return node
        if top == ONE:
            return call("plogis", negated(power.arguments[0]), ZERO, ONE)
        return call("plogis", power.arguments[0], ZERO, ONE) if self.meaning(top) == power else node


def _without_width(node: Node) -> Node:
    """A simple model's kernel gets the cell width once, whether or not its formula names it."""
    if not isinstance(node, Call):
        return ONE if node == WIDTH else node
    parts = tuple(map(_without_width, node.arguments))
    if node.function == "*" and ONE in parts and WIDTH in node.arguments:
        return parts[parts[0] == ONE]
    return replace(node, arguments=parts)


def _arguments(node: Node) -> dict[str, Node]:
    assert isinstance(node, Call)
    if node.function in FUNCTIONS or node.function in DENSITIES:
        return arguments(node)
    return dict(zip("ab", node.arguments, strict=False))


def _literal(node: Node) -> Node:
    values = evaluate(node, {})
    return (
        call("c", *(Number(float(one)) for one in values.ravel())) if values.ndim else Number(float(values))
    )
