"""Write a translated entry as a model file that an ecologist can read."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...ecology.errors import InputError
from ...ecology.species import Species, Trait
from ...readers.padrino.formulas import Call, Node, Number, children
from ...wording import listed
from .flows import Flow, product, total
from .life_cycle import Birth
from .python_code import LINE, Printer, docstring, number_text, quoted, statement
from .translation import Translation
from .unified import ONE, Identifiers, call

_IMPORTED = (
    *("Become", "Bernoulli", "Gamma", "Histogram", "LogNormal", "Mixture", "Model", "Normal", "Parameter"),
    *("Poisson", "Reproduction", "Species", "Trait", "TruncatedNormal", "Uniform", "logistic"),
)
_EVICTIONS = ("truncated_distributions", "discrete_extrema")
_DRAWS = {
    "Norm": "normal",
    "Lognorm": "lognormal",
    "Unif": "uniform",
    "Expo": "exponential",
    "Gamma": "gamma",
}
_KINDS = {
    "independent": "Breeding does not depend on surviving the step.",
    "survivors": "Only survivors breed, since survival is a factor of the births too.",
    "fatal": "Breeding kills, since survival has the factor 1 - b where births have b.",
    "survivors_fatal": "Only survivors breed, and breeding kills: survival is s (1 - b), and births have s b.",
}
_HELPERS = {
    "shares": '''def shares(*numbers):
    """Each as a share of their sum, or equal shares where that is 0."""
    total = sum(numbers)
    return [(number + (total == 0)) / (total + (total == 0) * len(numbers)) for number in numbers]''',
    "Cut": '''class Cut:
    """A distribution between two sizes, rescaled to sum to 1."""

    def __init__(self, whole, low, high):
        self.whole, self.low, self.high, self.mass = whole, low, high, mass(whole, low, high)

    def pdf(self, size):
        return self.whole.pdf(size) * (size >= self.low) * (size <= self.high) / self.mass

    def cdf(self, size):
        return mass(self.whole, self.low, np.clip(size, self.low, self.high)) / self.mass

    def ppf(self, share):
        return self.whole.quantile(self.whole.cdf(self.low) + share * self.mass)''',
    "Steps": '''class Steps:
    """A density that is level between each pair of edges. The weights sum to 1."""

    def __init__(self, edges, weights):
        self.edges, self.below = np.array(edges), np.cumsum([0, *weights]) / np.sum(weights)

    def pdf(self, size):
        heights = np.pad(np.diff(self.below) / np.diff(self.edges), 1)
        return heights[np.searchsorted(self.edges, size)]

    def cdf(self, size):
        return np.interp(size, self.edges, self.below)

    def ppf(self, share):
        return np.interp(share, self.below, self.edges)''',
    "mass": '''def mass(distribution, low, high):
    """The probability between two sizes."""
    return distribution.cdf(high) - distribution.cdf(low)''',
    "published": """def published(value):
    return Parameter(value, origin="published")""",
}


def published_eviction(evict_type: str) -> str:
    return evict_type if evict_type in _EVICTIONS else "none"


def model_file(translation: Translation) -> str:
    return _Writer(translation).text()


def _trait_name(wanted: str) -> str:
    """Agents have attributes of their own, whose names a trait cannot take."""
    try:
        Species(
            "any", [Trait(wanted, 0, 1)], survival=lambda x, p, env: 0, growth=lambda x, p, env: 0, start=0
        )
    except InputError:
        return f"{wanted}_value"
    return wanted


class _Writer:
    def __init__(self, translation: Translation) -> None:
        self.translation, self.cycle, self.formulas = translation, translation.cycle, translation.formulas
        self.entry, self.sized = self.formulas.entry, self.formulas.entry.trait.name
        self.field = _trait_name(self.formulas.trait)
        self.print = Printer(self.formulas, self.field)
        self.names = Identifiers(self.formulas.names.taken)
        self.bounded = self.entry.metadata.evict_type == "truncated_distributions"
        self.functions: list[str] = []

    def text(self) -> str:
        settings = [*self._moves(), *self._births()]
        code = "\n\n\n".join([*self.functions, *self._weather()])
        ending = self._species(settings) + "\n\n" + self._model(code)
        # Only the code is searched for what it needs: a string there could at worst add an import.
        helpers: list[str] = []
        for name, helper in _HELPERS.items():
            helpers += [helper] if f"{name}(" in "".join([code, ending, *helpers]) else []
        body = "\n\n\n".join([code, *helpers, ending])
        used = ", ".join(name for name in _IMPORTED if re.search(rf"\b{name}\(", body))
        imports = ["import numpy as np", *(["from scipy import special"] if "special." in body else []), ""]
        imports += statement("from ipmtwin import ", used, 0)
        low, high = map(number_text, self.translation.edges)
        edges = f"LOW, HIGH = {low}, {high}  # beyond these, individuals have the rates of the edge"
        return "\n\n".join([self._docstring(), "\n".join(imports), edges]) + f"\n\n\n{body}\n"

    # Rules.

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

    # The species and the model.

    def _species(self, settings: list[str]) -> str:
        trait, genus = self.entry.trait, (self.entry.metadata.species.split() or ["population"])[0].lower()
        name = Identifiers({*self.formulas.parameters, "step", "year", "month", "replicate"}).new(genus)
        ends = f"{number_text(trait.lower)}, {number_text(trait.upper)}{', bounded=True' if self.bounded else ''}"
        lines = [f'"{name}"', f'[Trait("{self.field}", {ends})]']
        if self.entry.general:
            lines.append(f"states=[{', '.join(map(quoted, self.entry.states))}]")
            lines.append(f"traitless=[{', '.join(quoted(s) for s in self.entry.states if s != self.sized)}]")
        return "species = Species(\n" + "".join(f"    {line},\n" for line in (*lines, *settings)) + ")"

    def _model(self, code: str) -> str:
        entry, used = self.entry, set(re.findall(r"\bp\.(\w+)", code))
        parameters = {name: one for name, one in self.formulas.parameters.items() if name in used}
        lines = [f"{quoted(entry.file_stem or entry.ipm_id)},", "[species],", "parameters={"]
        for name, (values, meaning) in parameters.items():
            value = number_text(values[0])
            given = (
                f'Parameter({value}, origin="assumed", meaning={quoted(meaning)})'
                if meaning
                else f"published({value})"
            )
            lines.append(f'    "{name}": {given},')
        lines.append("},")
        if self.translation.levels != [""]:
            # A set must give some value, even if all are alike.
            varying = [name for name, one in parameters.items() if len(set(one.values)) > 1] or [*parameters][
                :1
            ]
            lines.append("parameter_sets={")
            for index, level in enumerate(self.translation.levels):
                pairs = [
                    f'"{name}": {number_text(one.values[index])}'
                    for name, one in parameters.items()
                    if name in varying
                ]
                line = f"    {quoted(level)}: {{{', '.join(pairs)}}},"
                long = [f"    {quoted(level)}: {{", *(f"        {pair}," for pair in pairs), "    },"]
                lines += [line] if len(line) + 4 <= LINE else long
            lines.append("},")
        lines += ["weather=weather,"] if self.formulas.draws else []
        lines.append(
            f'published_grid="{entry.trait.cells}:midpoint:{published_eviction(entry.metadata.evict_type)}",'
        )
        lines.append(f"description={quoted(self._title())},")
        return "model = Model(\n" + "".join(f"    {line}\n" for line in lines) + ")"

    def _title(self) -> str:
        metadata = self.entry.metadata
        return f"{metadata.species or 'A population'}, from {metadata.paper} (PADRINO's {self.entry.ipm_id})"

    def _docstring(self) -> str:
        metadata, cycle = self.entry.metadata, self.cycle
        reading = list(cycle.reasons)
        if cycle.births:
            reading.append(_KINDS[cycle.kind])
        for birth in cycle.births:
            if birth.breeding:
                factor = self.print(product(birth.breeding))
                reading.append(f"In {birth.flow.kernel.id}, {factor} is the probability of breeding.")
        assumed = [remark.sentence for remark in self.translation.remarks] + list(self.entry.notes)
        for name, value in self.translation.as_published.items():
            assumed.append(f"--grid published --set {name}={value:.12g} gives the entry as it stands.")
        if any(birth.litter for birth in cycle.births):
            assumed.append(
                "The entry gives only the mean number of young. Litters are assumed to be Poisson."
            )
        if self.bounded:
            assumed.append("The entry truncates its densities to the range, so the trait is bounded.")
        else:
            assumed.append(
                "Individuals who pass an edge of the range live on, with the rates of that edge, so no regression "
                "is extrapolated. --grid published treats them as the entry does."
            )
        if metadata.periodicity != 1:
            assumed.append(
                f"A step lasts {metadata.periodicity:g} years. ipmtwin calls it a year, and λ is for one step."
            )
        if self.translation.levels != [""]:
            assumed.append(
                f"Without --parameter-set, the parameters are those of {self.translation.levels[0]}."
            )
        if self.translation.refused:
            assumed.append(
                f"These parameter sets could not be translated: {listed(self.translation.refused)}."
            )
        return docstring(
            [
                self._title() + ".",
                metadata.citation + (f" doi:{metadata.doi}" if metadata.doi else ""),
                "ipmtwin padrino wrote this from the database's entry, which may differ from the paper's own code.",
                "How the kernels were read. λ does not depend on this, but R0 and the risk of extinction do.",
                reading,
                "What was changed or assumed:",
                assumed,
            ]
        )
