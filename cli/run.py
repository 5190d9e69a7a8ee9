"""`ipmtwin run`."""

from typing import Annotated, Any

import typer

from .options import CountsFile, Engine, ScenarioName, execute, shared_options

PANEL = "Simulate and compare"


@shared_options()
def command(
    scenario: ScenarioName = "elk-wolf",
    engine: Engine = None,
    counts: CountsFile = None,
    first_replicate: Annotated[
        int, typer.Option(metavar="N", help="Start at this replicate, to repeat one from a larger job.")
    ] = 0,
    **options: Any,
) -> None:
    """Simulate a scenario with one engine."""
    from ..studies.run.command import run

    options |= {"engine": engine, "counts": counts, "first_replicate": first_replicate}
    execute(run, scenario, options, scenario, engine or "")
