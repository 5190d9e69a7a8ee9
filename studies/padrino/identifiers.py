"""Names from the database, made safe for a model file."""

import keyword
import re
from collections.abc import Iterable

# The names that a model file uses itself.
_RESERVED = (
    *("x", "p", "env", "rng", "np", "special", "model", "species", "float", "LOW", "HIGH", "total", "shares"),
    *(
        "survival",
        "growth",
        "breeding",
        "litter",
        "offspring",
        "weather",
        "logistic",
        "mass",
        "Cut",
        "Steps",
        "zip",
    ),
    *("Model", "Species", "Trait", "Parameter", "Reproduction", "Become", "Poisson", "Bernoulli", "Normal"),
    *("LogNormal", "Gamma", "Uniform", "TruncatedNormal", "Mixture", "Histogram", "published", "sum"),
)
_LONGEST_NAME = 60


class Identifiers:
    """Distinct ASCII names, as near as can be to those asked for."""

    def __init__(self, taken: Iterable[str] = _RESERVED) -> None:
        self.taken = set(taken)

    def new(self, wanted: str) -> str:
        name = re.sub(r"[^A-Za-z0-9_]", "_", wanted)[:_LONGEST_NAME].lstrip("_")
        name = name if name[:1].isalpha() else f"n{name}"
        while name in self.taken or keyword.iskeyword(name):
            name += "_"
        self.taken.add(name)
        return name
