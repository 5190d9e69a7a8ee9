"""Result folders: each is written whole or not at all."""

import hashlib
import json
import logging
import re
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..ecology.errors import InputError, unknown_name
from ..readers.scenario_files import FilePath
from ..runs.destination import (
    PAGE,
    SUMMARY,
    UNFINISHED,
    Destination,
    as_destination,
    check_destination,
    holds_unfinished_work,
    make_staging,
    read_summary,
    taking_turns,
)
from .csv_files import column_kinds, write_csv

if TYPE_CHECKING:
    from .result import Result

PLOT_FORMATS = ("png", "svg", "pdf")
_RUN_TIME = "seconds"  # the one key or column that differs when a command is repeated


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _files(place: Path, folder: Path) -> dict[str, Path]:
    """A file, or all those under a subfolder, by their names in the result."""
    paths = sorted(place.rglob("*")) if place.is_dir() else [place]
    files = (path for path in paths if path.is_file() and path.parent.name != "__pycache__")
    return {path.relative_to(folder).as_posix(): path for path in files}


def file_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip(".")


def _free_path(folder: Path, stem: str, suffix: str) -> Path:
    """Plots bear their species' names, and on Windows and macOS `AA` and `Aa` would be one file."""
    taken = {path.name.casefold() for path in folder.iterdir()}
    names = (f"{stem}-{number}.{suffix}" if number > 1 else f"{stem}.{suffix}" for number in count(1))
    return folder / next(name for name in names if name.casefold() not in taken)


def _write_files(result: "Result", folder: Path, plots: str | None, jobs: int) -> dict[str, Any]:
    """All but the summary, which is returned."""
    from .page import report_page
    from .pictures import drawing

    for name, content in result.model_files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    with drawing(result, plots, jobs) as drawn:
        for name, table in result.tables.items():
            write_csv(table, folder / f"{file_name(name)}.csv")
        pictures = dict(drawn)
    for name, text in {**result.texts(), PAGE: report_page(result, pictures)}.items():
        (folder / file_name(name)).write_bytes(text.encode("utf-8", "replace"))
    for chart in result.charts() if plots else ():
        _free_path(folder, file_name(chart.name), str(plots)).write_bytes(pictures[chart.name].as_file)
    return result.summary | {
        "columns": {name: column_kinds(table) for name, table in result.tables.items()},
        "files": {name: _digest(path) for name, path in _files(folder, folder).items()},
    }


def _is_plot(name: str) -> bool:
    return name.rpartition(".")[2] in PLOT_FORMATS


def _untimed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _untimed(item) for key, item in value.items() if key != _RUN_TIME}
    return value


def _substance(summary: dict[str, Any]) -> Any:
    """What two saves of one result share: the summary and the files, but for pictures and run times."""
    timed = [
        f"{file_name(name)}.csv" for name, kinds in summary["columns"].items() if kinds != _untimed(kinds)
    ]
    files = summary["files"]
    kept = {name: files[name] for name in files if name not in (PAGE, *timed) and not _is_plot(name)}
    return _untimed(summary | {"files": kept})


def _make_aside(folder: Path) -> Path:
    """NAME.earlier-1, then -2. No default folder has a point in its name, so none can be mistaken for it."""
    prefix = f"{folder.name}.earlier-"
    taken = (path.name.removeprefix(prefix) for path in folder.parent.glob(f"{prefix}*"))
    aside = folder.with_name(f"{prefix}{max(map(int, filter(str.isdecimal, taken)), default=0) + 1}")
    aside.mkdir()
    return aside


def _moves(
    folder: Path, new: Path, old: Path, digests: dict[str, str] | None, *, edited_too: bool
) -> list[tuple[Path, Path]]:
    """Out with the earlier result, in with the new. Without its summary a folder is never read as a mix."""
    arriving = sorted(new.iterdir(), key=lambda path: path.name == SUMMARY)
    wanted = {path.name.casefold() for path in arriving}
    moves = [] if digests is None else [(folder / SUMMARY, old / SUMMARY)]
    for path in sorted(folder.iterdir()):
        if digests is not None and path.name == SUMMARY:
            continue
        saved = {name: one for name, one in (digests or {}).items() if name.partition("/")[0] == path.name}
        found = _files(path, folder) if saved else {}  # a subfolder moves whole, or stays whole
        if found and (edited_too or all(_digest(file) == saved.get(name) for name, file in found.items())):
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


def _move_in(summary: dict[str, Any], new: Path, destination: Destination) -> None:
    folder, aside = destination.path, None
    earlier = read_summary(folder)
    digests = earlier["files"] if earlier else None
    if earlier and destination.keeps_earlier:
        if _substance(earlier) == _substance(summary):  # so its plots still hold, and stay
            for name in filter(_is_plot, earlier["files"].keys() - summary["files"].keys()):
                summary["files"][name] = earlier["files"].pop(name)
        else:
            aside = _make_aside(folder)
    old = aside or new.with_name("old")
    try:
        old.mkdir(exist_ok=True)
        (new / SUMMARY).write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")
        _move_all_or_none(_moves(folder, new, old, digests, edited_too=bool(aside)))
    except BaseException:
        with suppress(OSError):  # it is empty, unless even moving back failed
            old.rmdir()
        raise
    if aside:
        destination.earlier = aside
    else:
        shutil.rmtree(old, ignore_errors=True)


def save(result: "Result", out: FilePath, plots: str | None = None) -> Path:
    destination = as_destination(out)
    folder, plots = destination.path, destination.plots if plots is None else plots
    if plots is not None and plots not in PLOT_FORMATS:
        raise unknown_name("plot format", plots, PLOT_FORMATS)
    if destination.announce:
        with suppress(OSError):  # a closed pipe, as after `| head`, must not cost the result
            destination.announce(result)
    check_destination(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        new = make_staging(folder) / "new"
        try:
            new.mkdir()
            summary = _write_files(result, new, plots, destination.jobs)
            with taking_turns(folder):
                _move_in(summary, new, destination)
        finally:
            shutil.rmtree(new, ignore_errors=True)
            with suppress(OSError):
                new.parent.rmdir()
    except OSError as error:
        advice = (
            " If one of its files is open in another program, close it."
            if isinstance(error, PermissionError)
            else ""
        )
        raise InputError(
            f"Could not save to {folder}: {error.strerror or error}. What it held is unchanged.{advice}"
        ) from error
    if destination.clear_work:
        destination.clear_work()
    elif holds_unfinished_work(folder):
        logging.getLogger(__name__).warning(
            "%s holds the work of an unfinished job, which is left as it is. When that job finishes, "
            "its result will replace this one.",
            folder / UNFINISHED,
        )
    return folder
