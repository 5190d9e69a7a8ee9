"""`ipmtwin viability`."""

from typing import Annotated, Any

import typer

from ..ecology.errors import InputError
from .options import Cluster, Jobs, Out, Plots, ScenarioName, destination, finish, scenario_options

PANEL = "Study a model"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@scenario_options()
def command(
    scenario: ScenarioName = "elk-wolf",
    species: Annotated[
        str | None, _option("NAME", "The one to follow. Default: one released, or the rarest.")
    ] = None,
    threshold: Annotated[
        int | None, _option("N", "Quasi-extinction is a fall to N or fewer. Default: a tenth of the start.")
    ] = None,
    persistence: Annotated[
        float | None,
        _option("P", "Search for the fewest founders with this probability of lasting, such as 0.95."),
    ] = None,
    sequences: Annotated[
        int | None, _option("N", "Sequences of weather for the variance split (40). 0 skips the split.")
    ] = None,
    scales: Annotated[
        str | None, _option("X,X,X", "The scales of the variance split, such as 0.25,1,4.")
    ] = None,
    engine: Annotated[str | None, _option("agents|mesa", "What runs the rules. Default: agents.")] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
    **options: Any,
) -> None:
    """Extinction risk, minimum viable population, and demographic against environmental variance."""
    from ..studies.viability.command import viability

    try:
        ladder = None if scales is None else [float(scale) for scale in scales.split(",")]
    except ValueError:
        raise InputError(f"--scales {scales}: give numbers with commas between, such as 0.25,1,4") from None
    options |= {"species": species, "threshold": threshold, "persistence": persistence, "engine": engine}
    options |= {"sequences": sequences, "scales": ladder, "jobs": jobs, "cluster": cluster}
    finish(viability(scenario, out=destination(out, "viability", scenario), **options), plots)
