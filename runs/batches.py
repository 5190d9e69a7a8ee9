"""What travels to a worker and back: a function, a batch of its tasks, and their results."""

import io
import marshal
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import cloudpickle

from .. import __version__
from ..ecology.errors import InputError, RuleError
from .failures import JobStopped, Replicate, failed_replicate, mark
from .fingerprints import is_users_own

LONGEST_BATCH = 1.0  # seconds, after which the rest is handed back: tasks can grow dearer without warning


class Failure(NamedTuple):
    """An error as plain values, since not every exception survives a pickle."""

    message: str
    in_a_rule: bool
    trace: str
    replicate: Replicate | None

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        trace = "".join(traceback.format_exception(error))
        return cls(message, isinstance(error, RuleError), trace, failed_replicate(error))

    def as_error(self, task: str) -> InputError:
        error = (RuleError if self.in_a_rule else JobStopped)(f"{task} failed: {self.message}")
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
    named = [(name, module) for name, module in list(sys.modules.items()) if module and name != "__main__"]
    return [module for name, module in named if is_users_own(name) and module.__name__ == name]


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle drops the file's name, which error messages need
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def payload(value: Any, modules: Sequence[Any]) -> bytes:
    """Pickle, with these modules' code included: a worker may not have them, or have an older copy."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(file := io.BytesIO()).dump(value)
        return file.getvalue()
    except Exception as error:
        raise JobStopped(
            f"The model cannot be sent to other processes ({error}). Its rules must not use open files, "
            "connections or locks. To stay in one process, use --jobs 1."
        ) from error
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


@lru_cache(maxsize=4)
def _unpacked(function: bytes) -> Callable[[Any], Any]:
    return pickle.loads(function)


def run_payload(version: str, function: bytes, tasks: bytes) -> bytes:
    """A worker's whole duty."""
    try:
        if version != __version__:
            raise InputError(
                f"a worker has ipmtwin {__version__}, not {version}. Install the same everywhere."
            )
        done = run_batch(_unpacked(function), pickle.loads(tasks))
    except Exception as error:
        done = Done([], 0.0, Failure.of(error))
    return bytes(cloudpickle.dumps(done))
