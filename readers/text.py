"""From a file's bytes to text."""

import codecs
import re
from os import PathLike
from pathlib import Path

from ..ecology.errors import InputError

FilePath = str | PathLike[str]

MAX_BYTES = 50_000_000

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp932", "gbk", "cp949")
# Windows-1252, with its five unassigned bytes kept so that any text can be turned back into its bytes.
_WESTERN = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
_WESTERN_BYTES = {ord(character): byte for byte, character in _WESTERN.items()}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_STRAY = re.compile(r"[\x00-\x08\x0e-\x1b\x7f]")
_FEW_CONTROLS = 3
_BINARY_SHARE, _BINARY_SHARE_OF_UNICODE = 0.02, 0.2  # of the characters; random bytes give 0.09
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # in text that was copied from a terminal


def read_text(path: FilePath) -> str:
    """A text file's content, without its byte-order mark and with `\\n` for every line end.

    A file that is not Unicode is read as Windows-1252, unless the code page would change a word
    outside a `#` comment.
    """
    text, assumed = decode(read_bytes(path), str(path), None)
    _refuse_controls(text, str(path))
    if assumed:
        for number, line in enumerate(text.split("\n"), 1):
            content = re.sub(r"""("[^"]*"|'[^']*')|#.*""", r"\1", line)
            require_known_letters(content.strip(), f"{path}, line {number}", "Save the file as UTF-8.")
    return text


def read_bytes(path: FilePath, most: int | None = None) -> bytes:
    """A file's content, within the size limit."""
    file, most = Path(path).expanduser(), most or MAX_BYTES
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give a file.")
        with file.open("rb") as stream:
            content = stream.read(most + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file (looked in {file.absolute().parent}).") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. If another program has it open, close it there."
        ) from error
    if len(content) > most:
        raise InputError(f"{path} is larger than {most // 1_000_000} MB, the limit for an input file.")
    return content


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether Windows-1252 had to be assumed. A byte-order mark outranks `encoding`."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    assumed = False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, {', '.join(_CODE_PAGES)}.") from None
    except UnicodeDecodeError as error:
        if known:
            line = _unify_line_ends(content[: error.start].decode(known, "replace")).count("\n") + 1
            advice = ", or give another --encoding" if known == encoding else ""
            raise InputError(
                f"{source}, line {line}: this is not {known} text. Save the file as UTF-8{advice}."
            ) from None
        text, assumed = content.decode("latin-1").translate(_WESTERN), True
    return _unify_line_ends(_COLOUR.sub("", text).lstrip("\ufeff").rstrip("\x1a")), assumed


def drop_controls(text: str, source: str, assumed: bool) -> tuple[str, list[int]]:
    """A table's text without its stray control characters, and their lines. Many of them mean a binary file.

    One between digits might stand for a separator, so it leaves a mark, and its cell is not a number.
    """
    text = text.rstrip("\0")
    count = sum(1 for _ in _STRAY.finditer(text))
    if not count:
        return text, []
    if count > max(_FEW_CONTROLS, len(text) * (_BINARY_SHARE if assumed else _BINARY_SHARE_OF_UNICODE)):
        _refuse_controls(text, source)
    lines = [number for number, line in enumerate(text.split("\n"), 1) if _STRAY.search(line)]
    return _STRAY.sub("", re.sub(rf"(?<=\d){_STRAY.pattern}+(?=\d)", "\ufffd", text)), lines


def _refuse_controls(text: str, source: str) -> None:
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{source} is not a text file: line {line} holds the control character {control[0]!r}. "
            "Save it as plain text (for a table, CSV or .xlsx)."
        )


def require_known_letters(text: str, where: str, remedy: str) -> None:
    """Refuse text read as Windows-1252 that could as well spell something else.

    Accents that the Western and Central European code pages share (é, ü, ß) pass inside Latin words.
    """
    raw = text.translate(_WESTERN_BYTES).encode("latin-1", "replace")
    if raw.decode("cp1250", "replace") == text and not re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]+$", raw):
        return
    readings = {page: raw.decode(page, "replace") for page in _CODE_PAGES}
    choices = ", ".join(f"{word!r} ({page})" for page, word in readings.items() if "\ufffd" not in word)
    raise InputError(f"{where}: the file is not UTF-8, and this text could be {choices}. {remedy}")


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every second byte of digits and Latin letters is zero."""
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unify_line_ends(text: str) -> str:
    return re.sub(r"\r\r\n|\r\n?", "\n", text)
