"""`ipmtwin calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .assignments import BurnIn, assignments
from .options import Cluster, Engine, Jobs, Out, Plots, ScenarioName, destination, finish, scenario_options

PANEL = "Study a model"


@scenario_options()
def command(
    scenario: ScenarioName,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW..HIGH", help="A parameter to fit, and its bounds. Repeat for more."),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATISTIC=VALUE", help="Such as elk=7900, or wolf:max=90..110. Repeat for more."
        ),
    ] = None,
    counts: Annotated[Path | None, typer.Option(metavar="FILE", help="Yearly counts to fit to.")] = None,
    month: Annotated[
        str, typer.Option(metavar="NAME|N", help="When in the year the counts were made.")
    ] = "0",
    engine: Engine = None,
    burn_in: BurnIn = None,
    tolerance: Annotated[
        float, typer.Option(metavar="SHARE", help="How far a target may be missed and still be met.")
    ] = 0.05,
    starts: Annotated[int, typer.Option(metavar="N", help="Searches, each from its own values.")] = 4,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
    **options: Any,
) -> None:
    """Fit parameters to target statistics or counts, and say which of them the targets identify."""
    from ..studies.calibrate.command import calibrate

    result = calibrate(
        scenario,
        fit=assignments("--fit", fit, "elk.metabolic_slope=0.4..0.5"),
        targets=dict(assignments("--target", target, "elk=7900").items()),
        counts=counts,
        month=month,
        engine=engine,
        burn_in=burn_in,
        tolerance=tolerance,
        starts=starts,
        jobs=jobs,
        cluster=cluster,
        out=destination(out, "calibrate", scenario),
        **options,
    )
    finish(result, plots)
