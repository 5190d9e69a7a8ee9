"""Where batches run: processes on this machine, or a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from queue import Empty
from typing import Any, ClassVar, Protocol

from .. import __version__
from ..ecology.errors import InputError, import_extra
from ..ecology.limits import most_workers
from .batches import run_payload
from .own_process import ONE_THREAD, collect_garbage_seldom

IDLE_SECONDS = 300
CONNECT_SECONDS = 10


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many batches can run at once."""

    def submit(self, function: bytes, tasks: bytes) -> Future[bytes]: ...

    def explain(self, error: BaseException) -> str:
        """Why a batch never came back."""

    def close(self, *, abandon: bool) -> None:
        """Let go. With `abandon`, batches may still be running, and nobody wants them."""


def count_cores() -> int:
    """Those that this process may use and has memory for, which a container or a batch queue can limit."""
    from joblib import cpu_count

    return most_workers(int(cpu_count()))


def _start_worker(parent: int) -> None:
    import psutil

    def leave_with_parent(process: psutil.Process) -> None:
        try:
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        finally:
            os._exit(1)

    collect_garbage_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business
    threading.Thread(target=leave_with_parent, args=(psutil.Process(parent),), daemon=True).start()


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Processes started meanwhile inherit that, or Ctrl-C would reach them before they can ignore it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the hold
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class LocalPool:
    """Spawned processes. They outlast a job, so that a notebook starts them once."""

    _executors: ClassVar[dict[int, Any]] = {}

    def __init__(self, size: int) -> None:
        self.size = size

    @classmethod
    def is_warm(cls, size: int) -> bool:
        return size in cls._executors

    def submit(self, function: bytes, tasks: bytes) -> Future[bytes]:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        if self.is_warm(self.size):
            try:
                return self._executors[self.size].submit(run_payload, __version__, function, tasks)
            except BrokenProcessPool:
                self.close(abandon=True)
        self._executors[self.size] = ProcessPoolExecutor(
            self.size,
            timeout=IDLE_SECONDS,
            initializer=_start_worker,
            initargs=(os.getpid(),),
            env=ONE_THREAD,
        )
        with _ctrl_c_held():
            return self._executors[self.size].submit(run_payload, __version__, function, tasks)

    def explain(self, error: BaseException) -> str:
        return "a worker process died, most often for lack of memory. Try fewer --jobs or a smaller scale."

    def close(self, *, abandon: bool) -> None:
        if abandon and (executor := self._executors.pop(self.size, None)):
            # loky's shutdown forgets the batches that wait, and then looks for them.
            with suppress(Empty, AttributeError):
                while True:
                    executor._work_ids.get_nowait()
            executor.shutdown(kill_workers=True)


class DaskPool:
    """A scheduler's address, a Client, or a cluster object. Dask itself reruns a lost worker's batches."""

    def __init__(self, cluster: Any) -> None:
        distributed = import_extra("distributed", "cluster")
        self._own_client = not isinstance(cluster, distributed.Client)
        try:
            self.client = (
                distributed.Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
                if self._own_client
                else cluster
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {cluster!r} ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
            ) from None
        if self.client.status != "running":
            raise InputError("The Dask client is closed. Make a new one.")
        self._executor = self.client.get_executor(pure=False)
        self._size, self._counted_at = 0, -float("inf")

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted_at > 2:  # workers come and go
            self._size, self._counted_at = sum(self.client.nthreads().values()), time.monotonic()
        return self._size

    def submit(self, function: bytes, tasks: bytes) -> Future[bytes]:
        return self._executor.submit(run_payload, __version__, function, tasks)

    def explain(self, error: BaseException) -> str:
        return (
            f"the cluster did not return it ({type(error).__name__}: {error}). Check that the scheduler is "
            "running, and that every worker has ipmtwin installed and enough memory."
        )

    def close(self, *, abandon: bool) -> None:
        if self.client.status == "running":
            self._executor.shutdown(wait=False)
        if self._own_client:
            self.client.close()
