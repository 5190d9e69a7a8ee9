"""Run one set of population rules as agents and as an IPM, and test whether they agree."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names are imported on first use, so that `ipmtwin --help` waits for none of them.
_HOMES = {
    ".report.run": ["run"],
    ".report.compare": ["compare"],
    ".report.mesh": ["mesh"],
    ".report.analyse": ["analyse"],
    ".report.viability": ["viability"],
    ".report.sweep": ["sweep"],
    ".report.calibrate": ["calibrate"],
    ".report.reproduce": ["reproduce"],
    ".report.census": ["census"],
    ".report.folders": ["load"],
    ".ecology.scenario_files": ["load_scenario"],
    ".ecology.model": ["Model", "Total", "Shared", "Stock"],
    ".ecology.species": ["Species", "Trait", "Become"],
    ".ecology.parameters": ["Parameter"],
    ".ecology.distributions": ["Normal", "TruncatedNormal", "LogNormal", "Gamma", "Uniform", "Fixed"],
    ".ecology.litters": ["Bernoulli", "Poisson", "NegativeBinomial"],
    ".ecology.maths": ["logistic"],
    ".ecology.errors": ["InputError"],
    ".agents.mesa_model": ["MesaModel"],
    ".agents.animal": ["Animal"],
    ".agents.elk_and_wolves": ["Elk", "Wolf"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from .agents.animal import Animal as Animal
    from .agents.elk_and_wolves import Elk as Elk
    from .agents.elk_and_wolves import Wolf as Wolf
    from .agents.mesa_model import MesaModel as MesaModel
    from .ecology.distributions import Fixed as Fixed
    from .ecology.distributions import Gamma as Gamma
    from .ecology.distributions import LogNormal as LogNormal
    from .ecology.distributions import Normal as Normal
    from .ecology.distributions import TruncatedNormal as TruncatedNormal
    from .ecology.distributions import Uniform as Uniform
    from .ecology.errors import InputError as InputError
    from .ecology.litters import Bernoulli as Bernoulli
    from .ecology.litters import NegativeBinomial as NegativeBinomial
    from .ecology.litters import Poisson as Poisson
    from .ecology.maths import logistic as logistic
    from .ecology.model import Model as Model
    from .ecology.model import Shared as Shared
    from .ecology.model import Stock as Stock
    from .ecology.model import Total as Total
    from .ecology.parameters import Parameter as Parameter
    from .ecology.scenario_files import load_scenario as load_scenario
    from .ecology.species import Become as Become
    from .ecology.species import Species as Species
    from .ecology.species import Trait as Trait
    from .report.analyse import analyse as analyse
    from .report.calibrate import calibrate as calibrate
    from .report.census import census as census
    from .report.compare import compare as compare
    from .report.folders import load as load
    from .report.mesh import mesh as mesh
    from .report.reproduce import reproduce as reproduce
    from .report.run import run as run
    from .report.sweep import sweep as sweep
    from .report.viability import viability as viability
elif __name__ != "__init__":  # pytest also imports this file by itself
    # `ipmtwin.compare` is the function. Python binds a subpackage's name only on its first import.
    importlib.import_module(".compare", __name__)
    del globals()["compare"]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULE_OF[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
