"""Table 1 of Coulson et al. (2011), under the names that `measure` uses."""

from .measures import GENOTYPES

YEARS = 500

# Part A: what the paper's model predicted, and what was observed.
POPULATION = {
    "population": (111.23, 104.83),
    "least": (93.72, 59.0),
    "most": (149.25, 174.0),
    "grey": (0.62, 0.56),
    "generation_length": (4.70, 5.05),
    "dispersion": (9.87, 10.13),
    "weight": (45.15, 44.25),
    "viability_selection": (0.24, 0.27),
    "fertility_selection": (4.06, 4.89),
}
# Part B: predictions for AA, AB and BB.
BY_GENOTYPE = {
    "survival": (0.47, 0.77, 0.75),
    "recruitment": (0.08, 0.28, 0.24),
    "frequency": (0.02, 0.36, 0.62),
    "generation_length": (2.4, 4.91, 4.5),
    "lifetime_success": (0.031, 2.35, 1.83),
}
PREDICTED = {name: predicted for name, (predicted, _) in POPULATION.items()} | {
    f"{name}_{genotype}": value
    for name, values in BY_GENOTYPE.items()
    for genotype, value in zip(GENOTYPES, values, strict=True)
}
RATES = tuple(f"{name}_{one}" for name in ("survival", "recruitment", "frequency") for one in GENOTYPES)
