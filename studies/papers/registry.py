"""The papers that `reproduce` knows. It imports nothing heavy, so that `--help` can list them."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from ...ecology.errors import unknown_name


@dataclass(frozen=True)
class Paper:
    """folder: holds `study.study(workers, full=, seed=)`, which with `can_refit` also takes `refit=`, and
            `plots.charts(tables)`, which draws our versions of the figures from the study's tables alone.
    model:  the preset whose parameters the report lists, with their origin.
    caveat: what a reader must know before any row, such as that the parameters are ours.
    """

    folder: str
    model: str
    citation: str
    can_refit: bool = False
    caveat: str = ""

    def module(self, name: str) -> ModuleType:
        return import_module(f".{self.folder}.{name}", __package__)


PAPERS = {
    "lachish-2020": Paper(
        "lachish",
        "elk",
        "Lachish et al. (2020), Investigating the dynamics of elk population size and body mass in a "
        "seasonal environment using a mechanistic integral projection model. American Naturalist 196: "
        "E23-E45.",
    ),
    "passoni-2023": Paper(
        "passoni",
        "elk-wolf-refit",
        "Passoni et al. (2023), Investigating tritrophic interactions using bioenergetic demographic models. "
        "Ecology e4197.",
        can_refit=True,
        caveat="The authors' wolf parameters could not be obtained. Those of elk-wolf are ours, assumed or "
        "fitted on the published grids; those of elk-wolf-refit are ours too, fitted on a converged grid. "
        "What the wolf rows say about the mesh is a finding about our parameters, not the authors'.",
    ),
    "coulson-2011": Paper(
        "coulson",
        "wolf-coat",
        "Coulson, MacNulty, Stahler, vonHoldt, Wayne and Smith (2011), Science 334: 1275-1278",
        can_refit=True,
        caveat="The paper's coefficients and grid could not be obtained. Ours are assumed or fitted to "
        "Table 1, so a row that fails is a finding about our coefficients, not the authors'.",
    ),
    "de-roos-2009": Paper("de_roos", "konik", "De Roos, Galic and Heesterbeek (2009), Ecology 90: 945-960."),
    "wang-2006": Paper(
        "wang",
        "elk",
        "Wang et al. (2006), Spatial and temporal variability modify density dependence in populations of "
        "large herbivores. Ecology 87: 95-102.",
        caveat="The paper's own counts are not included. This asks its question of the elk model, so a row "
        "that fails is a finding about that model, not about the paper's herds.",
    ),
}


def paper_name(given: str) -> str:
    """The name in PAPERS. The year may be left out."""
    wanted = "-".join(str(given).casefold().replace("_", " ").split())
    for name in PAPERS:
        if wanted in (name, name.rpartition("-")[0]):
            return name
    raise unknown_name("paper", str(given), PAPERS)
