"""What `reproduce` needs to know of this paper."""

from ..registry import Paper
from .plots import charts
from .study import study

paper = Paper(
    citation="De Roos, Galic and Heesterbeek (2009), Ecology 90: 945-960.",
    model="konik",
    study=study,
    charts=charts,
)
