"""What travels to a worker and back: a function, a batch of its tasks, and their results."""

import io
import marshal
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from .. import __version__
from ..ecology.errors import Breakdown, InputError, RuleError, is_breakdown
from ..readers.module_copies import CachedFunction, cached_by_value, module_by_value
from ..readers.own_modules import IMPORTING, OwnModules
from ..readers.users_code import is_users_own
from .failures import JobStopped, Replicate, failed_replicate, mark
from .fingerprints import late_imports

LONGEST_BATCH = 1.0  # seconds, after which the rest is handed back: tasks can grow dearer without warning


def _kind(error: Exception) -> type[InputError]:
    """An unforeseen error is the input's fault only if the user's own code was running."""
    if is_breakdown(error):
        return Breakdown
    if isinstance(error, InputError):
        return RuleError if isinstance(error, RuleError) else JobStopped
    modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return JobStopped if any(map(is_users_own, modules)) else Breakdown


class Failure(NamedTuple):
    """An error as plain values, since not every exception survives a pickle."""

    message: str
    kind: type[InputError]
    trace: str
    replicate: Replicate | None

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        trace = "".join(traceback.format_exception(error))
        return cls(message, _kind(error), trace, failed_replicate(error))

    def as_error(self, task: str) -> InputError:
        error = self.kind(f"{task} failed: {self.message}")
        error.__cause__ = Exception(f"where it failed:\n{self.trace}")
        mark(error, self.replicate)
        return error


class Done(NamedTuple):
    """The results of a batch's first tasks. A failure is that of the next one."""

    results: list[Any]
    seconds: float
    failure: Failure | None = None


def run_batch(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Done:
    results, started = [], time.perf_counter()
    for task in tasks:
        try:
            results.append(function(task))
        except Exception as error:
            return Done(results, time.perf_counter() - started, Failure.of(error))
        if time.perf_counter() - started > LONGEST_BATCH:
            break
    return Done(results, time.perf_counter() - started)


def users_modules() -> list[Any]:
    with IMPORTING:
        named = [
            (name, module) for name, module in list(sys.modules.items()) if module and name != "__main__"
        ]
        return [module for name, module in named if is_users_own(name) and module.__name__ == name]


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imported_later: dict[str, ModuleType] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle drops the file's name, which error messages need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, ModuleType) and value.__name__ != "__main__" and is_users_own(value.__name__):
            return module_by_value(value)  # cloudpickle cannot follow modules that import each other
        if isinstance(value, CachedFunction) and is_users_own(value.__module__):
            return cached_by_value(value)
        if isinstance(value, FunctionType):
            self.imported_later |= late_imports(value)
        return super().reducer_override(value)

    def dump_with_imports(self, value: Any) -> None:
        """The value, then the modules that its functions import, then those that theirs do, until none."""
        self.dump(value)
        while True:
            modules, self.imported_later = self.imported_later, {}
            self.dump(modules)
            if not modules:
                return


def payload(value: Any, modules: Sequence[Any]) -> bytes:
    """Pickle, with these modules' code included: a worker may not have them, or have an older copy."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    with IMPORTING:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(file := io.BytesIO()).dump_with_imports(value)
        return file.getvalue()
    except Exception as error:
        raise JobStopped(
            f"The model cannot be sent to other processes ({error}). Its rules must not use open files, "
            "connections or locks. To stay in one process, use --jobs 1."
        ) from error
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _unpack(packed: bytes) -> tuple[Any, dict[str, ModuleType]]:
    unpickler = pickle.Unpickler(io.BytesIO(packed))
    value = unpickler.load()
    modules: dict[str, ModuleType] = {}
    while more := unpickler.load():
        modules |= more
    return value, modules


_unpack_once = lru_cache(maxsize=4)(_unpack)


def run_payload(version: str, function: bytes, tasks: bytes) -> bytes:
    """A worker's whole duty."""
    try:
        if version != __version__:
            raise Breakdown(
                f"a worker has ipmtwin {__version__}, not {version}. Install the same everywhere."
            )
        (work, modules), (batch, more) = _unpack_once(function), _unpack(tasks)
        with OwnModules(modules=modules | more).shown() if modules or more else nullcontext():
            done = run_batch(work, batch)
    except Exception as error:
        done = Done([], 0.0, Failure.of(error))
    return bytes(cloudpickle.dumps(done))
