"""Write a translated entry as a model file that an ecologist can read."""

import re

from ...wording import listed
from ..python_source import LINE, docstring, number_text, quoted, statement
from .flows import TRUNCATED
from .identifiers import Identifiers
from .nodes import product
from .rules_code import Rules
from .translation import Translation

_IMPORTED = (
    *("Become", "Bernoulli", "Gamma", "Histogram", "LogNormal", "Mixture", "Model", "Normal", "Parameter"),
    *("Poisson", "Reproduction", "Species", "Trait", "TruncatedNormal", "Uniform", "logistic"),
)
_EVICTIONS = (TRUNCATED, "discrete_extrema")
_KINDS = {
    "independent": "Breeding does not depend on surviving the step.",
    "survivors": "Only survivors breed, since survival is a factor of the births too.",
    "fatal": "Breeding kills, since survival has the factor 1 - b where births have b.",
    "survivors_fatal": "Only survivors breed, and it kills them: survival is s (1 - b), and births have s b.",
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


class _Writer:
    def __init__(self, translation: Translation) -> None:
        self.translation, self.cycle, self.formulas = translation, translation.cycle, translation.formulas
        self.entry, self.sized = self.formulas.entry, self.formulas.entry.trait.name
        self.rules = Rules(self.formulas, self.cycle)
        self.bounded = self.entry.metadata.evict_type == TRUNCATED

    def text(self) -> str:
        code = self.rules.code
        ending = self._species() + "\n\n" + self._model(code)
        # A string that looks like a call could at worst add a helper or an import.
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

    def _species(self) -> str:
        trait, genus = self.entry.trait, (self.entry.metadata.species.split() or ["population"])[0].lower()
        name = Identifiers({*self.formulas.parameters, "step", "year", "month", "replicate"}).new(genus)
        ends = f"{number_text(trait.lower)}, {number_text(trait.upper)}" + (
            ", bounded=True" if self.bounded else ""
        )
        lines = [f'"{name}"', f'[Trait("{self.rules.field}", {ends})]']
        if self.entry.general:
            lines.append(f"states=[{', '.join(map(quoted, self.entry.states))}]")
            lines.append(f"traitless=[{', '.join(quoted(s) for s in self.entry.states if s != self.sized)}]")
        return (
            "species = Species(\n"
            + "".join(f"    {line},\n" for line in (*lines, *self.rules.settings))
            + ")"
        )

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
            varying = [name for name, one in parameters.items() if len(set(one.values)) > 1]
            varying = varying or [*parameters][:1]  # a set must give some value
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
        breeding: dict[str, list[str]] = {}
        for birth in (birth for birth in cycle.births if birth.breeding):
            breeding.setdefault(self.rules.print(product(birth.breeding)), []).append(birth.flow.kernel.id)
        reading += [
            f"In {listed(ids)}, {factor} is the probability of breeding." for factor, ids in breeding.items()
        ]
        assumed = [remark.sentence for remark in self.translation.remarks] + list(self.entry.notes)
        for name, value in self.translation.as_published.items() if self.translation.restorable else ():
            assumed.append(f"--grid published --set {name}={value:.12g} gives the entry as it stands.")
        if any(birth.litter for birth in cycle.births):
            assumed.append(
                "The entry gives only the mean number of young. Litters are assumed to be Poisson."
            )
        if self.bounded:
            assumed.append("The entry truncates its densities to the range, so the trait is bounded.")
        else:
            assumed.append(
                "Individuals who pass an edge of the range live on, with the rates of that edge, so no "
                "regression is extrapolated. --grid published treats them as the entry does."
            )
        if metadata.periodicity != 1:
            assumed.append(
                f"A step lasts {metadata.periodicity:g} years, though every command calls it a year."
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
                "ipmtwin padrino wrote this from the entry, which may differ from the paper's code.",
                "How the kernels were read. λ does not depend on this, but R0 and the risk of extinction do.",
                reading,
                "What was changed or assumed:",
                assumed,
            ]
        )
