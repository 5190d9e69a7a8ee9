"""Numbers, users' text and long lines, as they must stand in a generated model file."""

import math
import textwrap
from collections.abc import Sequence

LINE = 110


def number_text(value: float) -> str:
    if not math.isfinite(value):
        return "np.nan" if math.isnan(value) else "np.inf" if value > 0 else "-np.inf"
    return repr(float(value)).removesuffix(".0")


def quoted(text: str) -> str:
    """A string literal for any text."""
    return '"' + "".join(map(_escaped, text)) + '"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else ascii(character)[1:-1]


def docstring(paragraphs: Sequence[str | Sequence[str]]) -> str:
    """Of paragraphs and lists, whatever text they hold."""
    blocks = []
    for paragraph in paragraphs:
        items, marks = ([paragraph], ("", "")) if isinstance(paragraph, str) else (paragraph, ("- ", "  "))
        lines = [
            line
            for item in items
            for line in textwrap.wrap(
                item, LINE - 4, initial_indent=marks[0], subsequent_indent=marks[1], break_on_hyphens=False
            )
        ]
        blocks += ["\n".join(quoted(line)[1:-1] for line in lines)] if lines else []
    return '"""' + "\n\n".join(blocks) + '\n"""'


def statement(start: str, expression: str, indent: int) -> list[str]:
    """A long expression goes in brackets, broken between its terms. It must hold no string with a space."""
    margin = " " * indent
    if len(line := margin + start + expression) <= LINE:
        return [line]
    for sign in "+-*/":
        expression = expression.replace(f" {sign} ", f"{' ' if sign in '+-' else '~'}{sign}~")
    lines = textwrap.wrap(expression, LINE - indent - 4, break_long_words=False, break_on_hyphens=False)
    return [f"{margin}{start}(", *(f"{margin}    {line.replace('~', ' ')}" for line in lines), f"{margin})"]
