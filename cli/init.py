"""`ipmtwin init`."""

import json
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..ecology.errors import InputError
from .console import say

if TYPE_CHECKING:
    from ..ecology.scenario import Scenario

PANEL = "Get started"


def _template(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _scenario_text(scenario: "Scenario") -> str:
    import jinja2

    from ..ecology.scenario import FORMAT_VERSION

    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["quoted"] = lambda text: json.dumps(text, ensure_ascii=False)
    environment.filters["one_line"] = lambda text: " ".join(text.split())
    return environment.from_string(_template("scenario.toml.jinja")).render(
        format_version=FORMAT_VERSION,
        scenario=scenario,
        model=scenario.model,
        weather=list(scenario.first_years(1).weather),
    )


def _write_new(file: Path, text: str) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        if file.exists():
            raise InputError(f"{file} already exists, and is left as it is. Give another name.") from None
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None


def command(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A .toml name for a scenario; a .py name for your own model."),
    ] = Path("scenario.toml"),
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The scenario's preset or .py model. Default: elk-wolf."),
    ] = None,
) -> None:
    """Write a commented scenario file, or a working model to edit."""
    from ..presets import PRESETS
    from ..readers.scenario_files import read_scenario

    if model is None and str(file) in PRESETS:
        file, model = Path(f"{file}.toml"), str(file)
    kind, shown = file.suffix.lower(), f'"{file}"' if " " in str(file) else file
    if kind == ".py" and model is None:
        _write_new(file, _template("model.py"))
        return say(f"Wrote {file}. Edit its rules, then run: ipmtwin compare {shown}")
    if kind != ".toml":
        raise InputError(
            f"{file}: end the name in .toml for a scenario, or in .py, with no --model, for a model."
        )
    if model is not None and model.lower().endswith(".toml"):
        raise InputError(f"--model takes a preset or a .py file. To start from {model}, copy it.")
    scenario = read_scenario(model or "elk-wolf")
    _write_new(file, _scenario_text(scenario))
    job = "compare" if "ipm" in scenario.model.engines else "run"
    say(
        f"Wrote {file}. Edit it, then run: ipmtwin {job} {shown}"
        + (f" --model {model}" if scenario.code else "")
    )
