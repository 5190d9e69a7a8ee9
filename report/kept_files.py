"""The modules and data of a user's model, which a result keeps so that it can repeat its run."""

import base64
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..ecology.errors import InputError
from ..ecology.scenario import Scenario
from ..readers.model_files import MOST_DATA_BYTES, read_data
from ..readers.users_code import data_files, imports_in, is_installed, is_users_own
from ..runs.fingerprints import Fingerprints

SUBFOLDER = "model"
# On Windows these lead out of a folder, or to a device.
_UNSAFE_PART = re.compile(
    r"|.*[. ]|.*[\\:*?\"<>|\x00-\x1f].*|(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.I | re.S
)


class _Search(Fingerprints):
    """Wanted only for the modules and files that it meets, so it passes over tables."""

    def __call__(self, value: Any) -> bytes:
        return b"" if isinstance(value, np.ndarray | pd.DataFrame | pd.Series) else super().__call__(value)


def is_safe(name: str) -> bool:
    """Whether a name, with / between its parts, lies inside a folder on every system."""
    return not any(map(_UNSAFE_PART.fullmatch, name.split("/")))


def _imported_sources(names: Collection[str]) -> Iterator[tuple[str, Path, bytes]]:
    """The files of these modules of the running program, and of the user's that they import in turn."""
    waiting, seen = sorted(names), set()
    while waiting:
        name = waiting.pop()
        scope = getattr(sys.modules.get(name), "__dict__", {})
        if name in seen or not scope.get("__file__") or not is_users_own(name):
            continue
        seen.add(name)
        file = Path(scope["__file__"]).resolve()
        if file.suffix != ".py" or is_installed(str(file)):
            continue
        with suppress(OSError, SyntaxError, ValueError, IndexError):
            root = file.parents[name.count(".") + (file.name == "__init__.py")]
            yield file.relative_to(root).as_posix(), root, (source := file.read_bytes())
            for imported, taken in imports_in(compile(source, file, "exec", dont_inherit=True), scope):
                waiting += [imported, *(f"{imported}.{member}" for member in taken)]
        waiting += [name.rsplit(".", count)[0] for count in range(1, name.count(".") + 1)]


def gather_files(scenario: Scenario) -> tuple[dict[str, bytes], list[str]]:
    """Each file by its name in the result folder, and a note of those that are left out."""
    if scenario.source and not scenario.code and not scenario.agent_classes:
        return {}, []
    reached = _Search()
    with suppress(RecursionError):  # a rule may refer to a long chain of objects
        reached((scenario.model, scenario.agent_classes))
    own = scenario.files
    files, homes = (dict(own.modules), [own.folder]) if own else ({}, [])
    named = list(reached.data)
    for name, root, source in _imported_sources({*reached.modules, *(own.shared if own else ())}):
        files.setdefault(name, source)
        homes.append(root)
        if (
            own and name.partition("/")[0].removesuffix(".py") in own.shared
        ):  # it read its data before the model did
            named += data_files(
                compile(source, name, "exec", dont_inherit=True), {"__file__": str(root / name)}
            )
    room, left_out = MOST_DATA_BYTES, []
    at_loading = own.data if own else {}
    later = read_data(path for path in named if path.resolve() not in at_loading)
    for path, content in {**at_loading, **later}.items():
        home = next((home for home in homes if path.is_relative_to(home)), None)
        name = path.relative_to(home).as_posix() if home else ""
        hidden = "/." in f"/{name}"  # where passwords are kept
        if content is not None and len(content) <= room and is_safe(name) and not hidden:
            room -= len(files.setdefault(name, content))
        else:
            left_out.append(name or path.name)
    left_out += [name for name in files if not is_safe(name)]
    note = (
        f"The model reads {', '.join(left_out)}, which the result does not keep. It keeps up to "
        f"{MOST_DATA_BYTES / 1e6:g} MB of data, from the model's own folder, and no hidden files."
    )
    return {name: files[name] for name in sorted(files) if is_safe(name)}, [note] if left_out else []


def as_entries(files: Mapping[str, bytes]) -> dict[str, dict[str, str]]:
    """For summary.json, which is all that a loaded result has to save them from."""
    entries = {}
    for name, content in files.items():
        try:
            entries[name] = {"text": content.decode("utf-8")}
        except UnicodeDecodeError:
            entries[name] = {"base64": base64.b64encode(content).decode("ascii")}
    return entries


def from_entries(entries: Any) -> dict[str, bytes]:
    """Anyone may have written the summary, so its names are checked."""
    try:
        files = {
            name: entry["text"].encode() if "text" in entry else base64.b64decode(entry["base64"])
            for name, entry in entries.items()
        }
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError("The model's files in summary.json are damaged, so nothing was saved.") from None
    for name in files:
        if not is_safe(name):
            raise InputError(
                f"summary.json gives one of the model's files the name {name!r}, which is no place inside a "
                "result folder. Nothing was saved."
            )
    return files
