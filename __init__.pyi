# The public names and their homes: the one list, which the package, the commands and editors all read.
# ruff: noqa: I001

# A function is also a command if cli/ has a file of its name. `ipmtwin --help` keeps this order.
from .compare.command import compare as compare
from .studies.run.command import run as run
from .studies.mesh.command import mesh as mesh
from .studies.analyse.command import analyse as analyse
from .studies.viability.command import viability as viability
from .studies.fit.command import fit as fit
from .studies.sweep.command import sweep as sweep
from .studies.calibrate.command import calibrate as calibrate
from .studies.reproduce.command import reproduce as reproduce
from .studies.census.command import census as census
from .studies.padrino.command import padrino as padrino

from .agents.animal import Animal as Animal
from .agents.elk_and_wolves import Elk as Elk
from .agents.elk_and_wolves import Wolf as Wolf
from .agents.mesa_model import MesaModel as MesaModel
from .presets.konik.horses import Horse as Horse
from .ecology.correlation import Correlated as Correlated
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
from .ecology.distributions import logistic as logistic
from .ecology.mixtures import Histogram as Histogram
from .ecology.mixtures import Mixture as Mixture
from .ecology.model import Model as Model
from .ecology.model import Shared as Shared
from .ecology.model import Stock as Stock
from .ecology.model import Total as Total
from .ecology.parameters import Parameter as Parameter
from .ecology.reproduction import Reproduction as Reproduction
from .ecology.species import Become as Become
from .ecology.species import Species as Species
from .ecology.species import Trait as Trait
from .readers.scenario_files import load_scenario as load_scenario
from .report.loading import load as load

__version__: str
_MODULE_OF: dict[str, str]
