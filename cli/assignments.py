"""Options of the form NAME=TEXT, which `sweep` and `calibrate` share."""

from collections.abc import Sequence
from typing import Annotated

import typer

from ..ecology.errors import InputError

BurnIn = Annotated[
    int | None,
    typer.Option(metavar="YEARS", help="Years that statistics leave out. Default: the first half."),
]


def assignments(option: str, given: Sequence[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for assignment in given or ():
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not (name and text):
            raise InputError(f"{option} {assignment}: write a name, = and a value, as in {option} {example}")
        if found.setdefault(name, text) != text:
            raise InputError(f"{option} gives {name} twice, as {found[name]} and {text}. Keep one.")
    return found
