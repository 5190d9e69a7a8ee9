"""Run a model file, and note the files that it needs."""

import glob
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..ecology.errors import InputError
from ..ecology.model import Model
from ..ecology.scenario import Doubt, OwnFiles
from .import_statements import ALIAS, MODULES
from .own_modules import IMPORTING, OwnModules, is_in_a_result
from .users_code import is_installed

MOST_DATA_BYTES = 5_000_000
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/share")  # libraries read settings there
RUN_NAME = "ipmtwin_user_model"
_OPENED: list[dict[Path, bool]] = []  # for each model being loaded, its files and whether it only read them


class ModelFile(NamedTuple):
    names: dict[str, Any]
    code: str
    files: OwnFiles
    notes: tuple[str, ...]


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _OPENED or not isinstance(arguments[0], str | os.PathLike):
        return
    frame: FrameType | None = sys._getframe()
    while frame and MODULES not in frame.f_globals:
        if frame.f_code.co_name == "_find_and_load":  # it is being opened for an import
            return
        frame = frame.f_back
    if frame:
        path, reads = Path(os.fsdecode(arguments[0])).absolute(), not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        _OPENED[-1][path] = reads and _OPENED[-1].get(path, True)


@cache
def _listen() -> None:
    sys.addaudithook(_note_opening)  # it cannot be removed, so it is added once


@contextmanager
def _running(module: ModuleType, own: OwnModules) -> Iterator[dict[Path, bool]]:
    """Dataclasses look a class's module up by name, and any process that the file starts needs its folder."""
    _listen()
    with IMPORTING:
        outer, sys.modules[RUN_NAME] = sys.modules.get(RUN_NAME), module
        program, sys.argv[:1] = sys.argv[:1], [str(module.__file__)]
        sys.path.append(folder := str(own.home))
        _OPENED.append({})
        try:
            with own.shown():
                own.loading = True
                yield _OPENED[-1]
        finally:
            own.loading = False
            _OPENED.pop()
            sys.path[:] = [place for place in sys.path if place is not folder]
            sys.argv[:1] = program
            del sys.modules[RUN_NAME]
            if outer:
                sys.modules[RUN_NAME] = outer


def run_model_file(path: Path) -> ModelFile:
    """Its functions belong to no importable module, so they travel to workers by value."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file.")
    file = path.resolve()
    own, module = OwnModules([file.parent]), ModuleType(RUN_NAME)
    module.__file__, module.__package__ = str(file), ""
    try:
        with _running(module, own) as opened:
            own.run(file, vars(module))
            models = [value for value in vars(module).values() if isinstance(value, Model)]
            own.import_ahead([*models, vars(module).get("agent_classes")])
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{_where(error, path, own)}: {kind}{error}") from error
    sources = {_kept_name(one, own): source for one, source in own.sources.items() if one != file}
    data = (_source_of(one) for one, only_read in opened.items() if only_read)
    files = OwnFiles(
        file.parent, sources, read_data(one for one in data if one not in own.sources), tuple(own.shared)
    )
    code = importlib.util.decode_source(own.sources[file])
    return ModelFile(vars(module), code, files, (*_differences(own), *_copies_unread(files)))


def _where(error: BaseException, path: Path, own: OwnModules) -> str:
    """The model's line and, if the fault is in one of its modules, that line too."""
    lines = {Path(frame.filename): frame.lineno for frame in traceback.extract_tb(error.__traceback__)}
    inner = [f"{_kept_name(one, own)}, line {line}" for one, line in lines.items() if one in own.sources][1:]
    line = lines.get(path.resolve())
    return ": ".join([f"{path}, line {line}" if line else str(path), *inner[-1:]])


def _kept_name(file: Path, own: OwnModules) -> str:
    """Where a copy must lie, from the model's folder, for the same import to find it."""
    name = next((name for name, one in own.modules.items() if vars(one).get("__file__") == str(file)), "")
    root = file.parents[name.count(".") + (file.name == "__init__.py")]
    return file.relative_to(own.home if own.home and root.is_relative_to(own.home) else root).as_posix()


def read_data(paths: Iterable[Path]) -> dict[Path, bytes | None]:
    """The user's among these files as they are now, since they may be edited while a long job runs."""
    found: dict[Path, bytes | None] = {}
    room = MOST_DATA_BYTES
    for path in map(Path.resolve, paths):
        ours = path.suffix == ".py" and path.is_relative_to(Path(__file__).resolve().parent.parent)
        with suppress(OSError):
            systems = ours or is_installed(str(path)) or any(map(path.is_relative_to, _SYSTEM_FOLDERS))
            if path.suffix and path.is_file() and not (path in found or systems):
                found[path] = path.read_bytes() if path.stat().st_size <= room else None
                room -= len(found[path] or b"")
    return found


def _source_of(path: Path) -> Path:
    with suppress(ValueError):
        return Path(importlib.util.source_from_cache(str(path)))
    return path


def _differences(own: OwnModules) -> Iterator[str]:
    """A script may have imported the same file, and changed a value in its copy for the model to use."""
    for name, module in own.modules.items():
        ours, theirs = vars(module), getattr(sys.modules.get(name.removeprefix(ALIAS)), "__dict__", {})
        if not theirs.get("__file__") or str(Path(theirs["__file__"]).resolve()) != ours.get("__file__"):
            continue
        for key, value in ours.items():
            other = theirs.get(key, value)
            if key.startswith("_") or not isinstance(
                value, int | float | str | dict | list | tuple | np.ndarray
            ):
                continue
            if (new := repr(value)) != (old := repr(other)) and " at 0x" not in new:
                yield Doubt(
                    f"A module's file is newer than this program, so the model read {name} afresh: {key} is "
                    f"{new[:80]}. The copy that the program imported has {old[:80]}, which is not used. "
                    "To vary it, make it a parameter."
                )
                break


def _copies_unread(files: OwnFiles) -> Iterator[str]:
    """A bare file name is found in the working folder, and not beside the model."""
    for path, content in files.data.items() if is_in_a_result(files.folder) else ():
        copies = [] if path.is_relative_to(files.folder) else list(files.folder.rglob(glob.escape(path.name)))
        if copies and all(content != copy.read_bytes() for copy in copies):
            yield Doubt(
                f"The model read {path}, which differs from the copy kept in {files.folder}. "
                "To repeat that result, run the command from within its folder."
            )
