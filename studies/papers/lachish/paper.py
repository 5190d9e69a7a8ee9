"""What `reproduce` needs to know of this paper."""

from ..registry import Paper
from .plots import charts
from .study import study

paper = Paper(
    citation="Lachish et al. (2020), Investigating the dynamics of elk population size and body mass in a "
    "seasonal environment using a mechanistic integral projection model. American Naturalist 196: E23-E45.",
    model="elk",
    study=study,
    charts=charts,
)
