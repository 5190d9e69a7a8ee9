"""Numba's cache, made safe against damaged files and unusable folders. It rests on numba's private parts.

Numba's own raises on a file cut short, runs whatever machine code a damaged one holds, and on Windows
retries for ever in a folder without permission.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps
from numba.extending import is_jitted


def _sources(function: Callable[..., Any], found: dict[str, bytes]) -> dict[str, bytes]:
    """Its file, and those of the compiled functions that it can call, since their code is saved with it."""
    if (file := inspect.getfile(function)) not in found:
        found[file] = Path(file).read_bytes()
        for value in list(function.__globals__.values()):
            if is_jitted(value):
                _sources(value.py_func, found)
    return found


class _Locator:
    """Tells numba where a function's files go. It touches no folder until there is something to save."""

    def __init__(self, function: Callable[..., Any], root: Path) -> None:
        self._py_file, self._lineno = inspect.getfile(function), function.__code__.co_firstlineno
        source = Path(self._py_file).absolute()
        self._stamp = hashlib.sha256(b"".join(_sources(function, {}).values())).digest()
        self._folder = root / hashlib.sha256(bytes(source.parent)).hexdigest()[:12]

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> bytes:
        return self._stamp

    def get_disambiguator(self) -> str:
        return str(self._lineno)


class _CheckedFiles(IndexDataCacheFile):
    """Code is saved with a checksum and with what it was compiled for.

    The index alone cannot be trusted: it is written first, and two processes may pick one file name.
    """

    def save(self, key: Any, data: Any) -> None:
        content = dumps(((key, self._source_stamp, self._version), data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        if hashlib.sha256(content).digest() != checksum:
            return None
        purpose, data = pickle.loads(content)
        return data if purpose == (key, self._source_stamp, self._version) else None

    def _load_index(self) -> dict[Any, str]:
        try:
            index = dict(super()._load_index())
        except Exception:  # damaged; the next save writes it afresh
            return {}
        names = {self._data_name(number + 1) for number in range(len(index))}
        return index if set(index.values()) == names else {}


class CheckedCache(FunctionCache):
    """What cannot be loaded is compiled again. What cannot be saved is reported to `on_failure`."""

    def __init__(
        self, function: Callable[..., Any], root: Path, on_failure: Callable[[Exception], None]
    ) -> None:
        locator = _Locator(function, root)

        class Placed(CompileResultCacheImpl):
            _locator_classes: Any = (SimpleNamespace(from_function=lambda *_: locator),)

        self._impl_class, self._on_failure = Placed, on_failure
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, locator.get_source_stamp()
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            self._on_failure(error)
