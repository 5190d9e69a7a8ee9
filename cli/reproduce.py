"""`ipmtwin reproduce`."""

from typing import Annotated

import typer

from ..studies.papers.registry import PAPERS, paper_name
from .options import Cluster, Jobs, Out, Plots, Seed, destination, finish

PANEL = "Papers and counts"


def command(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help=f"One of {', '.join(PAPERS)}.")],
    full: Annotated[bool, typer.Option("--full", help="Run the paper's own lengths.")] = False,
    refit: Annotated[
        bool, typer.Option("--refit", help="First repeat the fit of the parameters that we had to fit.")
    ] = False,
    seed: Seed = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Out = None,
    plots: Plots = None,
) -> None:
    """Compute a paper's figures and numbers, and say which of its claims hold."""
    from ..studies.reproduce.command import reproduce

    out = destination(out, "reproduce", paper_name(paper))
    finish(reproduce(paper, full=full, refit=refit, seed=seed, jobs=jobs, cluster=cluster, out=out), plots)
