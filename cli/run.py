"""`ipmtwin run`."""

from typing import Annotated, Any

import typer

from .options import (
    Cluster,
    CountsFile,
    Engine,
    Jobs,
    Out,
    Plots,
    ScenarioName,
    destination,
    finish,
    scenario_options,
)

PANEL = "Simulate and compare"


@scenario_options()
def command(
    scenario: ScenarioName = "elk-wolf",
    engine: Engine = None,
    counts: CountsFile = None,
    first_replicate: Annotated[
        int, typer.Option(metavar="N", help="Start at this replicate, to repeat one from a larger job.")
    ] = 0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
    **options: Any,
) -> None:
    """Simulate a scenario with one engine."""
    from ..studies.run.command import run

    out = destination(out, "run", scenario, engine or "")
    options |= {"counts": counts, "first_replicate": first_replicate, "jobs": jobs, "cluster": cluster}
    finish(run(scenario, engine=engine, out=out, **options), plots)
