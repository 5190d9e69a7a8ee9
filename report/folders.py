"""Result folders: checked before the work, written whole or not at all, and loaded back."""

import hashlib
import importlib
import json
import re
import shutil
import tempfile
from itertools import count
from pathlib import Path
from typing import Any

from ..ecology.errors import InputError, unknown_name
from ..ecology.scenario import FORMAT_VERSION
from ..ecology.scenario_files import FilePath
from .csv_files import column_kinds, read_csv, write_csv
from .result import RESULT_CLASSES, Result

SUMMARY, PAGE, UNFINISHED = "summary.json", "report.html", "unfinished"
PLOT_FORMATS = ("png", "svg", "pdf")
_COMMANDS = ("run", "compare", "mesh", "analyse", "viability", "sweep", "calibrate", "reproduce", "census")
_STAGING = ".ipmtwin-saving-"
_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # file browsers leave these in empty folders


def _read_summary(folder: Path) -> dict[str, Any] | None:
    """The folder's summary, if it is a result's."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return None
    shape = {"format_version": int, "command": str, "files": dict, "columns": dict}
    if isinstance(summary, dict) and all(isinstance(summary.get(key), kind) for key, kind in shape.items()):
        return summary
    return None


def _holds_unfinished_work(folder: Path) -> bool:
    return (folder / UNFINISHED / "job.json").is_file()


def check_destination(out: FilePath | None) -> None:
    """Refuse a place that cannot be written to, or that holds something other than a result."""
    if out is None:
        return
    folder = Path(out).expanduser()
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {folder}: {nearest} is a file. Give --out a folder.")
        Path(tempfile.mkdtemp(prefix=_STAGING, dir=nearest)).rmdir()
        entries = folder.iterdir() if folder.exists() else ()
        names = [one.name for one in entries if one.name != UNFINISHED or one.is_file() or any(one.iterdir())]
    except (OSError, ValueError, StopIteration) as error:
        cause = getattr(error, "strerror", None) or str(error) or "there is no such drive"
        raise InputError(f"Cannot write to {folder}: {cause}. Give --out another folder.") from None
    others = sorted(name for name in names if name not in _CLUTTER and not name.startswith(_STAGING))
    if others and not _read_summary(folder) and not _holds_unfinished_work(folder):
        raise InputError(
            f"{folder} is not an ipmtwin result, and holds other files (such as {others[0]}). "
            "Give --out a new or empty folder."
        )


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip(".")


def _write_files(result: Result, folder: Path, plots: str | None) -> None:
    from .page import report_page
    from .style import drawn, image_bytes

    for name, table in result.tables.items():
        write_csv(table, folder / f"{_file_name(name)}.csv")
    figures = {chart.name: drawn(chart.draw) for chart in result.charts()}
    for name, text in {**result.texts(), PAGE: report_page(result, figures)}.items():
        (folder / _file_name(name)).write_bytes(text.encode("utf-8", "replace"))
    for name, figure in figures.items() if plots else ():
        (folder / f"{_file_name(name)}.{plots}").write_bytes(image_bytes(figure, str(plots), dpi=300))
    contents = {
        "columns": {name: column_kinds(table) for name, table in result.tables.items()},
        "files": {path.name: _digest(path) for path in sorted(folder.iterdir())},
    }
    text = json.dumps(result.summary | contents, indent=1, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def _moves(folder: Path, new: Path, old: Path) -> list[tuple[Path, Path]]:
    """Out with the earlier result, in with the new. Without its summary a folder is never read as a mix."""
    earlier = _read_summary(folder)
    digests = earlier["files"] if earlier else {}
    arriving = sorted(new.iterdir(), key=lambda path: path.name == SUMMARY)
    wanted = {path.name.casefold() for path in arriving}
    moves = [(folder / SUMMARY, old / SUMMARY)] if earlier else []
    for path in sorted(folder.iterdir()):
        if earlier and path.name == SUMMARY:
            continue
        if path.name in digests and path.is_file() and _digest(path) == digests[path.name]:
            moves.append((path, old / path.name))
        elif path.name.casefold() in wanted:  # the user added or edited it
            spare = (path.with_name(f"{path.stem}.yours-{number}{path.suffix}") for number in count(1))
            moves.append((path, next(name for name in spare if not name.exists())))
    return moves + [(path, folder / path.name) for path in arriving]


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            done.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(done):
            if target.exists() and not source.exists():
                target.replace(source)
        raise


def save(result: Result, out: FilePath, plots: str | None = None) -> Path:
    if plots is not None and plots not in PLOT_FORMATS:
        raise unknown_name("plot format", plots, PLOT_FORMATS)
    check_destination(out)
    folder = Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder, ignore_cleanup_errors=True) as staging:
            new, old = Path(staging, "new"), Path(staging, "old")
            new.mkdir()
            old.mkdir()
            _write_files(result, new, plots)
            _move_all_or_none(_moves(folder, new, old))
    except OSError as error:
        advice = " If one of its files is open in another program, close it." * isinstance(
            error, PermissionError
        )
        raise InputError(
            f"Could not save to {folder}: {error.strerror or error}. What it held is unchanged.{advice}"
        ) from error
    if _holds_unfinished_work(folder):
        shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
    return folder


def load(folder: FilePath) -> Result:
    """Read a result folder back. This reads JSON and CSV only, and runs no code from the folder."""
    path = Path(folder).expanduser()
    if path.name in (SUMMARY, PAGE):
        path = path.parent
    if not path.is_dir():
        raise InputError(f"{path}: there is no such folder.")
    summary = _read_summary(path)
    if summary is None and _holds_unfinished_work(path):
        from .unfinished import load_unfinished

        return load_unfinished(path)
    if summary is None:
        raise InputError(f"{path} is not an ipmtwin result: its {SUMMARY} is missing or damaged.")
    if summary["format_version"] > FORMAT_VERSION or summary["command"] not in _COMMANDS:
        raise InputError(f"{path} was written by a newer ipmtwin. Upgrade this one to read it.")
    del summary["files"]
    tables = {}
    for name, kinds in summary.pop("columns").items():
        file = path / f"{_file_name(name)}.csv"
        try:
            tables[name] = read_csv(file, kinds)
        except (OSError, ValueError, TypeError, KeyError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{file} cannot be read as it was saved: {cause}.") from None
    importlib.import_module(f".{summary['command']}", __package__)
    result = RESULT_CLASSES[summary["command"]](summary, tables)
    result.folder = path
    return result
