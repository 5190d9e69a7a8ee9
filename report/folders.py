"""Result folders: each is written whole or not at all."""

import hashlib
import json
import re
import shutil
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from ..ecology.errors import InputError, unknown_name
from ..readers.scenario_files import FilePath
from ..runs.destination import (
    PAGE,
    SUMMARY,
    UNFINISHED,
    check_destination,
    holds_unfinished_work,
    make_staging,
    read_summary,
)
from .csv_files import column_kinds, write_csv

if TYPE_CHECKING:
    from .result import Result

PLOT_FORMATS = ("png", "svg", "pdf")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip(".")


def _write_files(result: "Result", folder: Path, plots: str | None) -> None:
    from .page import report_page
    from .style import drawn, image_bytes

    for name, table in result.tables.items():
        write_csv(table, folder / f"{file_name(name)}.csv")
    figures = {chart.name: drawn(chart.draw) for chart in result.charts()}
    for name, text in {**result.texts(), PAGE: report_page(result, figures)}.items():
        (folder / file_name(name)).write_bytes(text.encode("utf-8", "replace"))
    for name, figure in figures.items() if plots else ():
        (folder / f"{file_name(name)}.{plots}").write_bytes(image_bytes(figure, str(plots), dpi=300))
    contents = {
        "columns": {name: column_kinds(table) for name, table in result.tables.items()},
        "files": {path.name: _digest(path) for path in sorted(folder.iterdir())},
    }
    text = json.dumps(result.summary | contents, indent=1, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


def _moves(folder: Path, new: Path, old: Path) -> list[tuple[Path, Path]]:
    """Out with the earlier result, in with the new. Without its summary a folder is never read as a mix."""
    earlier = read_summary(folder)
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


def save(result: "Result", out: FilePath, plots: str | None = None) -> Path:
    if plots is not None and plots not in PLOT_FORMATS:
        raise unknown_name("plot format", plots, PLOT_FORMATS)
    check_destination(out)
    folder = Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = make_staging(folder)
        try:
            new, old = staging / "new", staging / "old"
            new.mkdir()
            old.mkdir()
            _write_files(result, new, plots)
            _move_all_or_none(_moves(folder, new, old))
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        advice = (
            " If one of its files is open in another program, close it."
            if isinstance(error, PermissionError)
            else ""
        )
        raise InputError(
            f"Could not save to {folder}: {error.strerror or error}. What it held is unchanged.{advice}"
        ) from error
    if holds_unfinished_work(folder):
        shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
    return folder
