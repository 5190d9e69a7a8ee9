"""Where a job may write: a new folder, an earlier result, or beside unfinished work."""

import json
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..ecology.errors import InputError
from ..readers.scenario_files import FilePath

SUMMARY, PAGE, UNFINISHED = "summary.json", "report.html", "unfinished"
STAGING = ".ipmtwin-saving-"
_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # file browsers leave these in empty folders
LONGEST_TURN_SECONDS = 10


@dataclass
class Destination:
    """An `out` that also says how to save there. It passes through a command like any path.

    keeps_earlier: move a different result aside. That is for default folders, which nobody chose.
    announce:      shows the result, before its report is drawn.
    jobs:          the processes that draw the plots.
    clear_work:    set by the job that worked here, and called once its result is saved.
    earlier:       where the save moved the earlier result.
    """

    path: Path
    plots: str | None = None
    keeps_earlier: bool = False
    announce: Callable[[Any], None] | None = None
    jobs: int = 1
    clear_work: Callable[[], None] | None = None
    earlier: Path | None = None

    def __fspath__(self) -> str:
        return str(self.path)


def as_destination(out: FilePath) -> Destination:
    return out if isinstance(out, Destination) else Destination(Path(out).expanduser())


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


@contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """One process at a time may claim a folder or move files in it.

    A turn lasts moments, so one that does not end was left by a killed process, and is taken over.
    """
    lock, patience = folder / f"{STAGING}turn", time.monotonic() + LONGEST_TURN_SECONDS
    while time.monotonic() < patience:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            time.sleep(0.02)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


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
