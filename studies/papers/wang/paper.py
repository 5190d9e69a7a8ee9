"""What `reproduce` needs to know of this paper."""

from ..registry import Paper
from .plots import charts
from .study import study

paper = Paper(
    citation="Wang et al. (2006), Spatial and temporal variability modify density dependence in populations "
    "of large herbivores. Ecology 87: 95-102.",
    model="elk",
    study=study,
    charts=charts,
    caveat="The paper's own counts are not included. This asks its question of the elk model, so a row that "
    "fails is a finding about that model, not about the paper's herds.",
)
