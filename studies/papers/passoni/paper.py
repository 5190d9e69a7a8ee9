"""What `reproduce` needs to know of this paper."""

from ..registry import Paper
from .claims import REFIT
from .plots import charts
from .study import study

paper = Paper(
    citation="Passoni et al. (2023), Investigating tritrophic interactions using bioenergetic "
    "demographic models. Ecology e4197.",
    model=REFIT,
    study=study,
    charts=charts,
    can_refit=True,
    caveat="The authors' wolf parameters could not be obtained. Those of elk-wolf are ours, assumed or "
    "fitted on the published grids; those of elk-wolf-refit are ours too, fitted on a converged grid. What "
    "the wolf rows say about the mesh is a finding about our parameters, not the authors'.",
)
