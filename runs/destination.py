"""Where a job may write: a new folder, an earlier result, or its own unfinished work."""

import json
import secrets
from pathlib import Path
from typing import Any

from ..ecology.errors import InputError
from ..readers.scenario_files import FilePath

SUMMARY, PAGE, UNFINISHED = "summary.json", "report.html", "unfinished"
STAGING = ".ipmtwin-saving-"
_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # file browsers leave these in empty folders


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The folder's summary, if it is a result's."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return None
    shape = {"format_version": int, "command": str, "files": dict, "columns": dict}
    if isinstance(summary, dict) and all(isinstance(summary.get(key), kind) for key, kind in shape.items()):
        return summary
    return None


def holds_unfinished_work(folder: Path) -> bool:
    return (folder / UNFINISHED / "job.json").is_file()


def make_staging(parent: Path) -> Path:
    """A new folder for files that will be moved into place.

    Not `tempfile`'s: on Windows that retries for ever where it may not write, and files made in its private
    folders stay private after a move.
    """
    staging = parent / f"{STAGING}{secrets.token_hex(4)}"
    staging.mkdir()
    return staging


def check_destination(out: FilePath | None) -> None:
    """Refuse a place that cannot be written to, or that holds something other than a result."""
    if out is None:
        return
    folder = Path(out).expanduser()
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {folder}: {nearest} is a file. Give --out a folder.")
        make_staging(nearest).rmdir()
        entries = folder.iterdir() if folder.exists() else ()
        names = [one.name for one in entries if one.name != UNFINISHED or one.is_file() or any(one.iterdir())]
    except (OSError, ValueError, StopIteration) as error:
        cause = getattr(error, "strerror", None) or str(error) or "there is no such drive"
        raise InputError(f"Cannot write to {folder}: {cause}. Give --out another folder.") from None
    others = sorted(name for name in names if name not in _CLUTTER and not name.startswith(STAGING))
    if others and not read_summary(folder) and not holds_unfinished_work(folder):
        raise InputError(
            f"{folder} is not an ipmtwin result, and holds other files (such as {others[0]}). "
            "Give --out a new or empty folder."
        )
