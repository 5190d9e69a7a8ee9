"""Text for a terminal, in whatever encoding it has."""

import codecs
import io
import shutil
import sys
import textwrap
import unicodedata

import typer

_SPELLED = {"−": "-", "–": "-", "—": "-", "×": "x", "±": "+/-", "≈": "~", "≤": "<=", "≥": ">=", "→": "->"}
_SPELLED |= {"…": "...", "·": "-", "’": "'", "‘": "'", "“": '"', "”": '"', "λ": "lambda", "∞": "infinity"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode("ascii")
    greek = name.rpartition(" ")[2].lower() if name.startswith("GREEK") else ""
    return _SPELLED.get(character) or greek or plain or "?", error.start + 1


def survive_any_encoding() -> None:
    """A cp1252 console has no λ; it gets "lambda"."""
    codecs.register_error("ipmtwin", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ipmtwin")


def say(text: str = "", *, err: bool = False, colour: str | None = None, bold: bool = False) -> None:
    """Print, wrapping at words on a terminal. Control characters in a user's text are not obeyed."""
    stream = sys.stderr if err else sys.stdout
    for line in text.split("\n"):
        line = "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in line)
        if stream.isatty() and not err:  # an error may hold a command to copy
            indent = " " * (len(line) - len(line.lstrip()) + 2)
            width = max(40, shutil.get_terminal_size().columns - 1)
            line = textwrap.fill(
                line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
            )
        typer.secho(line, file=stream, fg=colour, bold=bold or None)
