"""How quick a user's own rules are: in Mesa against the presets', and compiled against NumPy.

    python benchmarks/own_rules.py

The two sides of each ratio take turns, step by step, and are timed in CPU seconds. It takes under a minute.
"""

import math
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

import ipmtwin
from ipmtwin import Model, Normal, Species, Trait, logistic
from ipmtwin.agents import blocks
from ipmtwin.ecology.evaluation.rates import Rates
from ipmtwin.ecology.parameters import Namespace, parameter_view

PRESETS = Path(ipmtwin.__file__).parent / "presets"
AS_A_USER_WRITES = {
    "from .. import": "from ipmtwin import",
    "from ... import": "from ipmtwin import",
    "from . import parameters, rules": "import rules\nfrom ipmtwin.presets.elk_wolf import parameters",
    "\nelk = Model(": "\nelk = model = Model(",
    "from .maths import Number, exp, sqrt, where": "from numpy import exp, sqrt, where\nNumber = Any",
}
COPIES: dict[str, tuple[str, dict[str, Any]]] = {
    "soay-sheep": ("soay_sheep.py", {"scale": 4, "years": 30}),
    "oenothera": ("oenothera.py", {"scale": 2, "years": 20}),
    "wolf-coat": ("wolf_coat.py", {"scale": 10, "years": 20}),
    "elk": ("models.py", {"scale": 0.3, "years": 2}),
}

RAIN = [1.0, 0.8, 1.3, 0.6, 1.1]
TERMS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "arithmetic alone": lambda x, p, env: p.a * x.size,
    "RAIN[env.year % 5]": lambda x, p, env: RAIN[env.year % 5] * x.size,
    "if env.year > 3, math.exp(p.a)": lambda x, p, env: (math.exp(p.a) if env.year > 3 else 1) * x.size,
    "% and //": lambda x, p, env: x.size % 0.5 + x.size // 2,
    "np.interp": lambda x, p, env: np.interp(x.size, [0, 1, 2, 4], [0, 0.5, 2, 3]),
    "np.select, np.round": lambda x, p, env: np.select([x.size < 1, x.size < 2], [0, 1], np.round(x.size)),
    "ndtr": lambda x, p, env: ndtr(x.size - 2),
}


def timed(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def copy_presets(folder: Path) -> None:
    for path in (*PRESETS.glob("*.py"), PRESETS / "elk_wolf/models.py", PRESETS / "elk_wolf/rules.py"):
        text = path.read_text(encoding="utf-8")
        for ours, theirs in AS_A_USER_WRITES.items():
            text = text.replace(ours, theirs)
        if not path.name.startswith("_"):
            (folder / path.name).write_text(text, encoding="utf-8")


def in_mesa(folder: Path) -> None:
    print(f"{'Mesa, µs per animal-step':32}{'preset':>10}{'own copy':>10}{'ratio':>8}")
    for name, (file, options) in COPIES.items():
        models = [ipmtwin.MesaModel(source, **options) for source in (name, str(folder / file))]
        costs = []
        while models[0].running:
            animals = len(models[0].agents)
            costs.append([1e6 * timed(model.step) / animals for model in models])
        np.testing.assert_allclose(*(list(model.world.row.values()) for model in models), rtol=1e-6)
        preset, own = np.median(costs, axis=0)
        print(f"{name:32}{preset:10.1f}{own:10.1f}{statistics.median(b / a for a, b in costs):8.2f}")


def plant(term: Callable[[Any, Any, Any], Any]) -> Species:
    return Species(
        "plant",
        [Trait("size", 0, 4)],
        survival=lambda x, p, env: logistic(term(x, p, env) - 0.1 * x.size**2),
        growth=lambda x, p, env: Normal(0.5 + 0.8 * x.size, np.sqrt(0.1 * np.exp(-0.2 * x.size))),
        start=Normal(2, 0.3),
    )


def a_step(rates: Rates, traits: np.ndarray, p: Namespace, env: Namespace) -> None:
    """The rules alone, in blocks as the array engine takes them."""
    for part in blocks.slices(traits.shape[1]):
        rates.vital(None, traits[:, part], p, env)


def compiled(count: int) -> None:
    print(f"\n{f'{count:,} plants, ns for each':32}{'NumPy':>10}{'compiled':>10}{'ratio':>8}")
    traits, p = np.random.default_rng(1).uniform(0, 4, (1, count)), parameter_view({"a": 0.3})
    for name, term in TERMS.items():
        species = plant(term)
        both = [
            Rates(Model("plants", [species]), species, work=work, overwrite=True) for work in (0, math.inf)
        ]
        years = (Namespace("env value", {"year": year}) for year in range(40))
        costs = [[timed(partial(a_step, rates, traits, p, env)) for rates in both] for env in years]
        plain, quick = 1e9 * np.median(costs, axis=0) / count
        print(f"{name:32}{plain:10.1f}{quick:10.1f}{quick / plain:8.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        copy_presets(Path(temporary))
        in_mesa(Path(temporary))
    compiled(10_000)
    compiled(100_000)
