"""The options that commands share, and how a command ends. Nothing heavy is imported here."""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..ecology.errors import InputError
from .console import say

if TYPE_CHECKING:
    from ..report.result import Result


class PlotFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


def _option(panel: str, name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_scenario = functools.partial(_option, "Scenario")
_work = functools.partial(_option, "Work and output")

ScenarioName = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A preset (see `ipmtwin list`), a .toml file or a .py model."),
]
Engine = Annotated[
    str | None, typer.Option(metavar="ipm|agents|mesa", help="What runs the rules. Default: the IPM, if any.")
]
CountsFile = Annotated[
    Path | None, typer.Option("--counts", metavar="FILE", help="Your yearly counts, to draw over the plots.")
]
Years = Annotated[int | None, _scenario("--years", "N", "Years to simulate.")]
Seed = Annotated[int | None, _scenario("--seed", "N", "Seed of the weather and of every replicate.")]
Set = Annotated[list[str] | None, _scenario("--set", "NAME=VALUE", "Change a parameter. Repeat for more.")]
Weather = Annotated[Path | None, _scenario("--weather", "FILE", "Your weather: a table with a row per step.")]
Grid = Annotated[
    str | None, _scenario("--grid", "GRID", "The IPM's grid: auto (default), published, 100x80, elk=100x80.")
]
Scale = Annotated[
    float | None, _scenario("--scale", "X", "Simulate X times the animals on X times the land.")
]
Replicates = Annotated[int | None, _scenario("--replicates", "N", "Runs of the agents.")]
ModelFile = Annotated[Path | None, _scenario("--model", "FILE", "The .py model that a .toml scenario names.")]
Jobs = Annotated[int | None, _work("--jobs", "N", "Processes to use. Default: one for each core.")]
Cluster = Annotated[str | None, _work("--cluster", "ADDRESS", "Run on this Dask scheduler.")]
Out = Annotated[Path | None, _work("--out", "DIR", "The result folder. Default: one under results/.")]
Plots = Annotated[PlotFormat | None, _work("--plots", "png|svg|pdf", "Also save each plot as a file.")]

_SCENARIO_OPTIONS = {
    "years": Years,
    "seed": Seed,
    "set": Set,
    "weather": Weather,
    "grid": Grid,
    "scale": Scale,
    "replicates": Replicates,
    "model": ModelFile,
}


def parse_set(assignments: Sequence[str] | None) -> dict[str, float]:
    values: dict[str, float] = {}
    for assignment in assignments or ():
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"--set {assignment}: write NAME=VALUE, such as --set elk.metabolic_slope=0.47")
        try:
            value = float(text.replace("−", "-"))
        except ValueError:
            advice = " Decimals take a point, and each parameter takes its own --set." if "," in text else ""
            raise InputError(f"--set {name}: {text!r} is not a number.{advice}") from None
        if values.setdefault(name, value) != value and value == value:
            raise InputError(f"--set gives {name} twice, as {values[name]:g} and {value:g}. Keep one.")
    return values


def scenario_options(*, without: Sequence[str] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command --years, --seed, --set and the rest, gathered in its `**options` for the function."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in _SCENARIO_OPTIONS.items()
            if name not in without and name not in signature.parameters
        ]

        @functools.wraps(command)
        def with_options(**given: Any) -> None:
            if any(one.name == "set" for one in shared):
                given["set"] = parse_set(given.get("set"))
            command(**given)

        with_options.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
        with_options.__annotations__ = {one.name: one.annotation for one in (*own, *shared)}
        return with_options

    return decorate


def _short_name(path: Path) -> str:
    """Every result holds a scenario.toml, so that goes by its folder's name."""
    in_result = path.name == "scenario.toml" and path.with_name("summary.json").exists()
    return path.absolute().parent.name if in_result else path.stem


def destination(out: Path | None, command: str, *names: str | Path) -> Path:
    """`out`, or else a folder such as results/compare-elk-wolf. It is the same each time, so jobs resume."""
    if out is not None:
        return out
    stems = [_short_name(Path(name)) for name in names]
    return Path("results", re.sub(r"[^\w-]+", "-", "-".join([command, *stems]))[:100].strip("-"))


def finish(result: "Result", plots: PlotFormat | None = None, status: int = 0) -> None:
    """Print a result that its function has saved, say where it is, and exit with `status`."""
    if plots and result.folder:
        result.save(result.folder, plots.value)
    answer, *rest = result.lines()
    say(answer, bold=True, colour={"good": "green", "bad": "red", "unsure": "yellow"}.get(result.tone()))
    for line in rest:
        say(line)
    for note in result.summary["notes"]:
        say(f"Note: {note}")
    for warning in result.summary["warnings"]:
        say(f"Warning: {warning}", colour="yellow")
    if result.folder:
        say(f"Saved in {result.folder}. Open {result.folder / 'report.html'} in a browser.")
    if status:
        raise typer.Exit(status)
