"""`ipmtwin mesh`."""

from typing import Annotated, Any

import typer

from .options import Cluster, Jobs, Out, Plots, ScenarioName, destination, finish, scenario_options

PANEL = "Simulate and compare"


@scenario_options(without=["scale", "replicates"])
def command(
    scenario: ScenarioName = "elk-wolf",
    tolerance: Annotated[
        float, typer.Option(metavar="SHARE", help="The largest error that a grid may have; 0.01 is 1%.")
    ] = 0.01,
    rules: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Quadrature rules to try: nodes, midpoint, bins, gauss, panels, adaptive. Default: all.",
        ),
    ] = None,
    eviction: Annotated[
        str, typer.Option(metavar="none|renormalise|pile", help="What the ladder's grids do at the edges.")
    ] = "renormalise",
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
    **options: Any,
) -> None:
    """Recommend the cheapest grid that is accurate, and say what is wrong with yours.

    `--grid` is the grid to examine: by default the published one, or else midpoints on the traits' ranges.
    """
    from ..studies.mesh.command import mesh

    options |= {"tolerance": tolerance, "eviction": eviction, "jobs": jobs, "cluster": cluster}
    names = rules.replace(",", " ").split() if rules else None
    finish(mesh(scenario, rules=names, out=destination(out, "mesh", scenario), **options), plots)
