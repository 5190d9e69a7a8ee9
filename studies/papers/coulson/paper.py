"""What `reproduce` needs to know of this paper."""

from ..registry import Paper
from .plots import charts
from .study import study

paper = Paper(
    citation="Coulson, MacNulty, Stahler, vonHoldt, Wayne and Smith (2011), Science 334: 1275-1278",
    model="wolf-coat",
    study=study,
    charts=charts,
    can_refit=True,
    caveat="The paper's coefficients and grid could not be obtained. Ours are assumed or fitted to Table 1, "
    "so a row that fails is a finding about our coefficients, not the authors'.",
)
