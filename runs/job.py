"""A job with a folder: it keeps finished work in <out>/unfinished/, and resumes from it."""

import hashlib
import json
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from .. import __version__
from ..ecology.errors import InputError
from ..ecology.scenario import FORMAT_VERSION, Scenario
from ..readers.scenario_files import FilePath, describe
from .checkpoints import Checkpoint
from .destination import (
    UNFINISHED,
    Destination,
    as_destination,
    check_destination,
    read_summary,
    taking_turns,
)
from .failures import SCENARIO, WEATHER, JobStopped, failed_replicate, how_to_repeat
from .fingerprints import Fingerprints
from .workers import Workers

JOB, CHECKPOINT, OWNER = "job.json", "finished.bin", "running.json"
_VERSION = "the version of ipmtwin"
_SCIENCE = ("ecology", "presets", "agents", "ipm", "runs", "compare", "studies")


class Job(Workers):
    """A command's workers. Only a save to `destination` clears the job's unfinished work."""

    destination: Destination | None = None


@contextmanager
def open_job(
    command: str,
    scenario: Scenario | None,
    settings: Mapping[str, Any],
    *,
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
) -> Iterator[Job]:
    """Workers for one command. `settings` holds all that decides the result beside the scenario.

    Without `out` nothing is kept.
    """
    check_destination(out)
    destination = None if out is None else as_destination(out)
    folder = None if destination is None else destination.path / UNFINISHED
    with Job(jobs, cluster, progress=progress) as workers:
        existed = folder is not None and folder.parent.exists()
        if destination and folder:
            record = _record(command, scenario, settings, workers.fingerprint)
            workers.checkpoint, workers.destination = _open_folder(folder, record), destination
            destination.clear_work = partial(_clear, folder, record)
        checkpoint, replicate = workers.checkpoint, None
        try:
            yield workers
        except InputError as error:
            replicate = failed_replicate(error)
            advice = [how_to_repeat(replicate, folder) if replicate else "", _what_is_kept(checkpoint)]
            error.args = ("\n".join(filter(None, [str(error), *advice])),)
            raise
        except KeyboardInterrupt as interruption:
            interruption.args = (_what_is_kept(checkpoint),)
            raise
        finally:
            if folder and checkpoint:
                checkpoint.close()
                (folder / OWNER).unlink(missing_ok=True)
                if not checkpoint.count and not replicate:
                    _clear(folder, record)
                    if not existed:
                        with suppress(OSError):
                            folder.parent.rmdir()


def _clear(folder: Path, record: dict[str, Any]) -> None:
    """Remove this job's own files, unless another job has claimed the folder since this one let it go."""
    with suppress(OSError), taking_turns(folder.parent):
        if _digests(folder) == record["digests"] and not _running_process(folder):
            for name in (CHECKPOINT, SCENARIO, WEATHER, OWNER, JOB):
                (folder / name).unlink(missing_ok=True)
            folder.rmdir()


def _how_to_load(folder: Path) -> str:
    """Where a result lies beside the unfinished work, the outer folder loads as that result."""
    return f"ipmtwin.load({(folder if read_summary(folder.parent) else folder.parent).as_posix()!r})"


def _what_is_kept(checkpoint: Checkpoint | None) -> str:
    if checkpoint is None or not checkpoint.count:
        return ""
    folder = checkpoint.path.parent
    return (
        f"Finished work ({checkpoint.count:,} so far) is kept in {folder.parent}: the same command goes on "
        f"from there, and {_how_to_load(folder)} reads it."
    )


@cache
def _source_digest() -> bytes:
    """Clones of one version number can hold different code, whose results must not be mixed."""
    package = Path(__file__).parent.parent
    files = sorted(file for folder in _SCIENCE for file in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join([__version__.encode(), *map(Path.read_bytes, files)])).digest()


def _record(
    command: str, scenario: Scenario | None, settings: Mapping[str, Any], fingerprint: Fingerprints
) -> dict[str, Any]:
    parts: dict[str, Any] = {"the command": command, _VERSION: _source_digest()}
    parts["the version of NumPy"] = np.__version__
    if scenario is not None:
        parts |= {
            "the model": (scenario.model, scenario.agent_classes),
            "the weather": scenario.weather_table,
            "the parameter sets": (scenario.parameter_sets, scenario.parameter_set),
        }
        streams = ("seed", "weather_sequence", "replicate_set")
        for name in ("years", *streams, "scale", "replicates", "grid", "events"):
            parts[name] = getattr(scenario, name)
        parts |= scenario.values
    parts |= {f"the option {name}": value for name, value in settings.items()}
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "scenario": None if scenario is None else describe(scenario),
        "digests": {name: fingerprint(value).hex() for name, value in parts.items()},
    }


def _open_folder(folder: Path, record: dict[str, Any]) -> Checkpoint:
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with taking_turns(folder.parent):
            if process := _running_process(folder):
                raise InputError(
                    f"Another job (process {process}) is writing in {folder.parent}. "
                    "Wait for it, or choose another --out."
                )
            if (folder / CHECKPOINT).is_file() and (folder / CHECKPOINT).stat().st_size:
                _refuse_if_changed(folder, record)
            else:
                folder.mkdir(exist_ok=True)
                (folder / JOB).write_text(json.dumps(record, indent=1, default=float), encoding="utf-8")
            (folder / OWNER).write_text(json.dumps(_identity(os.getpid())), encoding="utf-8")
        return Checkpoint(folder / CHECKPOINT)
    except OSError as error:
        raise JobStopped(
            f"Cannot write in {folder} ({error.strerror}). Free some space, or choose another --out."
        ) from error


def _identity(pid: int) -> list[Any]:
    return [pid, round(psutil.Process(pid).create_time()), socket.gethostname()]


def _running_process(folder: Path) -> int | None:
    try:
        owner = json.loads((folder / OWNER).read_text(encoding="utf-8"))
        running = owner == _identity(owner[0]) and psutil.Process(owner[0]).status() != psutil.STATUS_ZOMBIE
    except (OSError, ValueError, LookupError, TypeError, RecursionError, psutil.Error):
        return None
    return owner[0] if running else None


def _digests(folder: Path) -> dict[str, str] | None:
    try:
        return dict(json.loads((folder / JOB).read_text(encoding="utf-8"))["digests"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


def _refuse_if_changed(folder: Path, record: dict[str, Any]) -> None:
    advice = f"choose another --out, or delete {folder} to start afresh."
    before, now = _digests(folder), record["digests"]
    if before is None:
        raise InputError(f"{folder / JOB} cannot be read, so the work there cannot be resumed: {advice}")
    if before.get(_VERSION) != now[_VERSION]:
        raise InputError(
            f"{folder.parent} holds work that another version of ipmtwin left unfinished, and the results of "
            f"two versions cannot be mixed. It is untouched, and {_how_to_load(folder)} "
            f"reads it. Finish it with that version, {advice}"
        )
    if changed := [name for name in now | before if before.get(name) != now.get(name)]:
        whole = [name for name in changed if name in ("the command", "the model")]
        raise InputError(
            f"{folder.parent} holds unfinished work of a different job. What changed: "
            f"{', '.join(whole[:1] or changed[:6])}. Repeat the earlier command to finish it, {advice}"
        )
