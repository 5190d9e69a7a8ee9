"""A life cycle's rules as Python functions."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...ecology.errors import InputError
from ...ecology.species import Species, Trait
from ...readers.padrino.formulas import Call, Node, Number, children
from ..python_source import LINE, quoted, statement
from .flows import Flow
from .identifiers import Identifiers
from .life_cycle import Birth, LifeCycle
from .nodes import ONE, call, product, total
from .python_code import Printer
from .unified import Unified

_DRAWS = {
    "Norm": "normal",
    "Lognorm": "lognormal",
    "Unif": "uniform",
    "Expo": "exponential",
    "Gamma": "gamma",
}


def _trait_name(wanted: str) -> str:
    """Agents have attributes of their own, whose names a trait cannot take."""
    try:
        Species(
            "any", [Trait(wanted, 0, 1)], survival=lambda x, p, env: 0, growth=lambda x, p, env: 0, start=0
        )
    except InputError:
        return f"{wanted}_value"
    return wanted


class Rules:
    """`code` defines them, and `settings` are the arguments of Species that name them."""

    def __init__(self, formulas: Unified, cycle: LifeCycle) -> None:
        self.formulas, self.cycle = formulas, cycle
        self.entry, self.sized = formulas.entry, formulas.entry.trait.name
        self.field = _trait_name(formulas.trait)
        self.print, self.names = Printer(formulas, self.field), Identifiers(formulas.names.taken)
        self.functions: list[str] = []
        self.settings = [*self._moves(), *self._births()]
        self.code = "\n\n\n".join([*self.functions, *self._weather()])

    def _body(self, nodes: Sequence[Node], indent: int) -> list[str]:
        """The lines that work out the vital rates in these formulas."""
        lines, formulas = [], self.formulas
        if any("now" in formulas.needs(node) for node in nodes):
            lines += statement(f"{formulas.trait} = ", f"np.clip(x.{self.field}, LOW, HIGH)", indent)
        for name in formulas.rates_in(nodes):
            lines += statement(f"{name} = ", self.print(formulas.definitions[name]), indent)
        return lines

    def _returning(self, node: Node, indent: int) -> list[str]:
        return self._body([node], indent) + statement("return ", self.print(node), indent)

    def _rule(self, name: str, lines: Iterable[str]) -> str:
        self.functions.append("\n".join([f"def {name}(x, p, env):", *lines]))
        return name

    def _only_in(self, state: str, node: Node, otherwise: str) -> list[str]:
        guard = [f"    if x.state != {quoted(state)}:", f"        return {otherwise}"]
        return (guard if self.entry.general else []) + self._returning(node, 4)

    def _become(self, flow: Flow, probability: str = "") -> str:
        given = [self.print(flow.distribution)] if flow.distribution else []
        if not self.entry.general and not probability:
            return given[0]
        state = quoted(flow.kernel.end) if self.entry.general else "x.state"
        return (
            f"Become({', '.join([state, *given, *([f'probability={probability}'] if probability else [])])})"
        )

    def _moves(self) -> list[str]:
        survival, growth = [], []
        states = sorted(self.entry.states, key=lambda state: state == self.sized)
        for state in states:
            moves, indent = self.cycle.moves[state], 4 if state == self.sized else 8
            if self.cycle.fatal and state == self.sized:
                factors = list(moves[0].factors)
                factors.remove(self.cycle.fatal)
                moves = [replace(moves[0], factors=tuple(factors))]
            opening = [] if state == self.sized else [f"    if x.state == {quoted(state)}:"]
            alive = total([flow.number for flow in moves])
            # Probabilities that sum to 1 may pass it by rounding.
            survival += opening + self._returning(
                call("pmin", alive, ONE) if len(moves) > 1 else alive, indent
            )
            growth += opening + self._growth(state, moves, indent)
        return [
            f"{name}={self._rule(name, lines)}"
            for name, lines in (("survival", survival), ("growth", growth))
        ]

    def _growth(self, state: str, moves: Sequence[Flow], indent: int) -> list[str]:
        margin = " " * indent
        if not moves:
            anywhere = "Uniform(LOW, HIGH)" if state == self.sized else f"Become({quoted(state)})"
            return [f"{margin}return {anywhere}  # nobody survives"]
        nodes = [flow.distribution for flow in moves if flow.distribution]
        if len(moves) == 1:
            return self._body(nodes, indent) + statement("return ", self._become(moves[0]), indent)
        names = [self.names.new(f"by_{flow.kernel.id}") for flow in moves]
        numbers = ", ".join(self.print(flow.number) for flow in moves)
        lines = self._body([*nodes, *(flow.number for flow in moves)], indent)
        lines += statement(f"{', '.join(names)} = ", f"shares({numbers})", indent)
        branches = (f"{margin}    {self._become(*pair)}," for pair in zip(moves, names, strict=True))
        return [*lines, f"{margin}return [", *branches, f"{margin}]"]

    def _births(self) -> list[str]:
        births, settings = self.cycle.births, []
        shared = next((birth for birth in births if birth.shared), None)
        if shared and (shared.breeding or self.entry.general):
            settings.append(f"breeding={self._breeding('breeding', shared)}")
        if len(births) == 1:
            settings += self._young(births[0], "litter", "offspring")
        elif births:
            settings.append(
                "reproduction=[\n" + "".join(f"        {self._way(one)},\n" for one in births) + "    ]"
            )
        return settings + ([f'births="{self.cycle.kind}"'] if births else [])

    def _breeding(self, name: str, birth: Birth) -> str:
        return self._rule(name, self._only_in(birth.flow.kernel.start, product(birth.breeding), "0"))

    def _way(self, birth: Birth) -> str:
        name = self.names.new(birth.flow.kernel.id)
        settings = []
        if not birth.shared and (birth.breeding or self.entry.general):
            settings.append(f"breeding={self._breeding(self.names.new(f'{name}_breeding'), birth)}")
        settings += self._young(birth, self.names.new(f"{name}_litter"), self.names.new(f"{name}_offspring"))
        if not birth.shared:
            settings.append(f'births="{"survivors" if birth.needs_survival else "independent"}"')
        text = f'Reproduction("{name}", {", ".join(settings)})'
        if len(text) + 9 > LINE:
            text = (
                "Reproduction(\n"
                + "".join(f"{' ' * 12}{one},\n" for one in (f'"{name}"', *settings))
                + "        )"
            )
        return text

    def _young(self, birth: Birth, litter: str, offspring: str) -> list[str]:
        flow = birth.flow
        number = call("Poisson", product(birth.litter)) if birth.litter else call("Bernoulli", Number(1))
        self._rule(
            litter, self._only_in(flow.kernel.start, number, "Poisson(0)" if birth.litter else "Bernoulli(0)")
        )
        lines = self._body([flow.distribution] if flow.distribution else [], 4)
        self._rule(offspring, lines + statement("return ", self._become(flow), 4))
        return [f"litter={litter}", f"offspring={offspring}"]

    def _weather(self) -> list[str]:
        before, entries = [], []
        for name, draw in self.formulas.draws.items():
            given = [self.print(part) for part in draw.arguments]
            if draw.function == "MVN":
                count, local = len(children(draw.arguments[0])), self.names.new(name)
                covariance = f"np.reshape({given[1]}, ({count}, {count}))"
                before += statement(f"{local} = ", f"rng.multivariate_normal({given[0]}, {covariance})", 4)
                entries += [f'"{name}_{place + 1}": {local}[{place}]' for place in range(count)]
            elif draw.function == "sample":
                several = isinstance(draw.arguments[0], Call)
                entries.append(
                    f'"{name}": rng.choice({given[0] if several else f"np.arange(1, {given[0]} + 1)"})'
                )
            else:
                if draw.function in ("Expo", "Gamma"):  # NumPy takes a scale, not a rate
                    given[-1] = self.print(call("/", ONE, draw.arguments[-1]))
                entries.append(f'"{name}": rng.{_DRAWS[draw.function]}({", ".join(given)})')
        lines = [
            "def weather(rng, p):",
            *before,
            "    return {",
            *(f"        {one}," for one in entries),
            "    }",
        ]
        return ["\n".join(lines)] if entries else []
