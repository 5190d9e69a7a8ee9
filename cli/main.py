"""The `ipmtwin` command."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .. import _MODULE_OF, __version__
from ..ecology.errors import InputError, is_breakdown
from ..runs.own_process import collect_garbage_seldom
from .console import say, survive_any_encoding

_TOOLS = ("list", "init", "app")  # commands that have no Python function
BAD_INPUT, FAILED, INTERRUPTED = 2, 4, 130  # 1 and 3 are verdicts, under --check


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"ipmtwin {__version__}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run one set of population rules as agents and as an IPM, and test whether they agree.

    Start with: ipmtwin compare
    """


def _interrupted(interruption: KeyboardInterrupt) -> int:
    say(f"Interrupted. {interruption}".strip(), err=True)  # a job adds what it has kept
    return INTERRUPTED


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as interruption:  # Typer would swallow it
            raise typer.Exit(_interrupted(interruption)) from None


def _has_file(name: str) -> bool:
    return importlib.util.find_spec(f".{name}", __package__) is not None


def build_app(only: str | None = None) -> typer.Typer:
    app = typer.Typer(
        cls=_Commands,
        callback=_about,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    commands = [name for name in (*_MODULE_OF, *_TOOLS) if _has_file(name)]
    for name in [only] if only in commands else commands:
        module = importlib.import_module(f".{name}", __package__)
        app.command(name, rich_help_panel=module.PANEL)(module.command)
    return app


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        return str(error), FAILED if is_breakdown(error) else BAD_INPUT
    if isinstance(error, MemoryError):
        return "The machine ran out of memory. Use a smaller --scale or --grid, or fewer --jobs.", FAILED
    if isinstance(error, OSError):
        return str(error), FAILED
    return f"{type(error).__name__}: {error}\nTo see where, set IPMTWIN_DEBUG=1 and run it again.", FAILED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    survive_any_encoding()
    if arguments is None:  # the process is ours
        collect_garbage_seldom()
    given = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        build_app(given[0])(given, prog_name="ipmtwin")
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt as interruption:
        status = _interrupted(interruption)
    except Exception as error:
        if os.environ.get("IPMTWIN_DEBUG"):
            raise
        message, status = _explain(error)
        say("\n".join([f"Error: {message}", *getattr(error, "__notes__", ())]), err=True, colour="red")
    return status
