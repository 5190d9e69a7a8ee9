"""`ipmtwin viability`."""

from typing import Annotated, Any

from ..ecology.errors import InputError
from .options import ScenarioName, execute, option, shared_options

PANEL = "Study a model"


@shared_options()
def command(
    scenario: ScenarioName = "elk-wolf",
    species: Annotated[
        str | None, option("NAME", "The one to follow. Default: one released, or the rarest.")
    ] = None,
    threshold: Annotated[
        int | None, option("N", "Quasi-extinction is a fall to N or fewer. Default: a tenth of the start.")
    ] = None,
    persistence: Annotated[
        float | None,
        option("P", "Search for the fewest founders with this probability of lasting, such as 0.95."),
    ] = None,
    sequences: Annotated[
        int | None, option("N", "Sequences of weather for the variance split (40). 0 skips the split.")
    ] = None,
    scales: Annotated[
        str | None, option("X,X,X", "The scales of the variance split, such as 0.25,1,4.")
    ] = None,
    engine: Annotated[str | None, option("agents|mesa", "What runs the rules. Default: agents.")] = None,
    **options: Any,
) -> None:
    """Extinction risk, minimum viable population, and demographic against environmental variance."""
    from ..studies.viability.command import viability

    try:
        ladder = None if scales is None else [float(scale) for scale in scales.split(",")]
    except ValueError:
        raise InputError(f"--scales {scales}: give numbers with commas between, such as 0.25,1,4") from None
    options |= {"species": species, "threshold": threshold, "persistence": persistence, "engine": engine}
    execute(viability, scenario, options, sequences=sequences, scales=ladder)
