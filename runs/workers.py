"""Run many tasks, here, on this machine's cores or on a cluster, and give their results in order."""

import heapq
import operator
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from functools import cached_property
from numbers import Integral
from typing import Any, Self, TypeVar

from ..ecology.errors import Breakdown, InputError
from ..ecology.limits import BYTES_PER_PROCESS, machine_memory
from .batches import Done, payload, run_batch, users_modules
from .checkpoints import Checkpoint, Finished
from .fingerprints import Fingerprints
from .pools import DaskPool, LocalPool, Pool, count_cores
from .progress import Bar

Task = TypeVar("Task")
Output = TypeVar("Output")

MAX_JOBS = 1024
WORTH_STARTING = 5.0  # seconds of work that repay starting processes and loading compiled code in each
WORTH_SENDING = 0.05  # the same, once they are running
BATCH_SECONDS = 0.25
LARGEST_BATCH = 200
_AHEAD_OF_A_BUSY_WORKER = 32  # results that may wait for an earlier one, at the least
MOST_TO_JOIN = 4  # processes. With more, this one must keep the others supplied


class Workers:
    """Where a job's tasks run.

    jobs:       processes. None means every core, once the work proves long enough to repay starting them.
    cluster:    a Dask scheduler's address, or a Client.
    checkpoint: keeps each result as it arrives, and supplies those of an earlier run.
    """

    def __init__(
        self,
        jobs: int | None = None,
        cluster: Any = None,
        *,
        progress: bool = False,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        if jobs is not None and not (isinstance(jobs, Integral) and 1 <= jobs <= MAX_JOBS):
            raise InputError(
                f"jobs is {jobs!r}; it must be a whole number from 1 to {MAX_JOBS:,}. "
                "Leave it out to use every core."
            )
        if jobs is not None and cluster is not None:
            raise InputError("Give either --jobs or --cluster: a cluster decides its own number of workers.")
        # The simulations that this machine may hold at once, for estimates of memory.
        room = max(int(machine_memory() // BYTES_PER_PROCESS), 1)
        self.count = 1 if cluster is not None else min(int(jobs or count_cores()), room)
        self.checkpoint, self.fingerprint = checkpoint, Fingerprints()
        self.pool: Pool | None = None
        if cluster is not None:
            self.pool = DaskPool(cluster)
        elif self.count > 1:
            self.pool = LocalPool(self.count)
        self.may_stay_here = jobs is None and cluster is None
        self.joins_in = False  # whether this process runs tasks while the others do
        self.seconds_here = 0.0
        self.bar = Bar(progress)
        self._maps = 0

    def map(
        self,
        label: str,
        function: Callable[[Task], Output],
        tasks: Iterable[Task],
        describe: Callable[[Task], str] | None = None,
        *,
        here: bool = False,
        early: bool = False,
    ) -> Iterator[Output]:
        """`function(task)` for each task, in order. Only a few batches of results are held at a time.

        The function is pickled once, so bind what tasks share (a scenario) to it with `functools.partial`.
        `describe(task)` names a task in messages, as "replicate 3"; that is the default for an integer.
        `here` keeps a lone task from this machine's other processes, as this one has its libraries loaded.
        `early` sends the first task at once, so that other work can be done before the results are read.
        """
        self._maps += 1
        listed = tasks if isinstance(tasks, Sequence) else list(tasks)
        work = _Map(self, self._maps, label, function, listed, describe)
        if here and isinstance(self.pool, LocalPool):
            work.sending = False
        if early and isinstance(self.pool, LocalPool) and work.sending:
            work.send_meanwhile(self.pool, 1)
        return work.results()

    def start(self, errands: Iterable[Callable[[], object]]) -> None:
        """Start this machine's processes now, for a job that is sure to need them.

        Errands load or compile what they will need. Nobody waits for them, or hears if they fail.
        With few cores this process takes the place of one, which spares its start and its memory.
        """
        if not isinstance(self.pool, LocalPool):
            return
        with suppress(Exception):  # if it matters, it recurs and is explained
            modules = users_modules()
            packed = [payload([errand], modules) for errand in errands]
            if self.count <= MOST_TO_JOIN and not LocalPool.is_warm(self.count):
                self.pool, self.joins_in = LocalPool(self.count - 1), True
            for tasks in () if LocalPool.is_warm(self.pool.size) else packed:
                self.pool.submit(payload(operator.call, ()), tasks)
            self.may_stay_here = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.bar.close()
        if self.pool:
            self.pool.close(abandon=kind is not None)


class _Map:
    """One call of `Workers.map`. Tasks are known by their position."""

    def __init__(
        self,
        workers: Workers,
        number: int,
        label: str,
        function: Callable[[Any], Any],
        tasks: Sequence[Any],
        describe: Callable[[Any], str] | None,
    ) -> None:
        self.workers, self.checkpoint = workers, workers.checkpoint
        self.label, self.function, self.tasks, self.describe = label, function, tasks, describe
        self.identity = workers.fingerprint((number, label, function)) if self.checkpoint else b""
        self.wanted = 0  # the next to be yielded
        self.untouched = 0  # the first that has not been handed out
        self.handed_back: list[int] = []
        self.running: dict[Future[bytes], list[int]] = {}
        self.arrived: dict[int, Any] = {}
        self.failures: dict[int, InputError] = {}
        self.timings: list[float] = []  # seconds a task, in the last two batches
        self.sending = workers.pool is not None and not workers.may_stay_here

    def results(self) -> Iterator[Any]:
        self.workers.bar.begin(self.label, len(self.tasks))
        try:
            while self.wanted < len(self.tasks):
                if self.wanted in self.failures:  # the earliest, whichever worker was quickest
                    raise self.failures[self.wanted]
                if self.wanted in self.arrived:
                    result = self.arrived.pop(self.wanted)
                elif self.checkpoint and (key := self._key(self.wanted)) in self.checkpoint:
                    result = self.checkpoint[key]
                else:
                    self._work()
                    continue
                self.wanted += 1
                self._show(self.label)
                yield result
        finally:
            if not isinstance(self.workers.pool, LocalPool):  # loky's shutdown trips over cancelled futures
                for future in self.running:
                    future.cancel()

    def _show(self, label: str) -> None:
        self.workers.bar.show(label, self.wanted + len(self.arrived), len(self.tasks))

    def _key(self, position: int) -> bytes:
        return self.workers.fingerprint((self.identity, position, self.tasks[position]))

    def _name(self, position: int) -> str:
        task = self.tasks[position]
        if self.describe:
            return self.describe(task)
        return f"replicate {task}" if isinstance(task, int) else f"task {position + 1} of {len(self.tasks)}"

    def _take(self, number: int, before: int) -> list[int]:
        """The earliest tasks that nobody has done or is doing."""
        taken = [heapq.heappop(self.handed_back) for _ in range(min(number, len(self.handed_back)))]
        self.untouched = max(self.untouched, self.wanted)
        while len(taken) < number and self.untouched < min(before, len(self.tasks), *self.failures):
            if not (self.checkpoint and self._key(self.untouched) in self.checkpoint):
                taken.append(self.untouched)
            self.untouched += 1
        return taken

    def _work(self) -> None:
        pool = self.workers.pool
        self.sending = self.sending or (pool is not None and self._worth_sending())
        if pool is None or not self.sending:
            return self._run_here()
        try:
            size = pool.size
            left = len(self.tasks) - self.untouched + len(self.handed_back)
            self._send(pool, size if self.workers.joins_in and left <= size else 2 * max(size, 1))
        except (OSError, RuntimeError, CancelledError) as error:
            raise Breakdown(
                f"{self.label}: {self._name(self.wanted)} stopped: {pool.explain(error)}"
            ) from error
        self._show(self.label if size else f"{self.label} (waiting for the cluster's workers)")
        own = self._take(1, self.wanted + 4 * LARGEST_BATCH) if self.workers.joins_in else []
        if own:
            self._accept(own, run_batch(self.function, [self.tasks[own[0]]]))
        # Windows cannot interrupt a wait that has no timeout.
        for future in wait(self.running, timeout=0 if own else 0.5, return_when=FIRST_COMPLETED).done:
            positions = self.running.pop(future)
            try:
                done = pickle.loads(future.result())
            except Exception as error:
                name = self._name(positions[0]) + (" or one soon after" if len(positions) > 1 else "")
                self.failures[positions[0]] = Breakdown(
                    f"{self.label}: {name} stopped: {pool.explain(error)}"
                )
            else:
                self._accept(positions, done)

    def _worth_sending(self) -> bool:
        left = len(self.tasks) - self.wanted
        if left < 2 or not self.timings:
            return False
        ahead = left * min(self.timings)
        if LocalPool.is_warm(self.workers.count):
            return ahead > WORTH_SENDING
        # A first task also loads compiled code, so it says little about the rest.
        trusted = len(self.timings) > 1
        return trusted and ahead > WORTH_SENDING and self.workers.seconds_here + ahead > WORTH_STARTING

    def _run_here(self) -> None:
        """Run one task. Should it prove long, other processes start on the next ones meanwhile."""
        positions, pool = self._take(1, len(self.tasks)), self.workers.pool
        timer = None
        if pool and len(self.timings) < 2 and self.untouched < len(self.tasks):
            warm = LocalPool.is_warm(pool.size)
            timer = threading.Timer(
                WORTH_SENDING if warm else WORTH_STARTING, self.send_meanwhile, [pool, pool.size - 1]
            )
            timer.start()
        try:
            done = run_batch(self.function, [self.tasks[positions[0]]])
        finally:
            if timer:
                timer.cancel()
                timer.join()
        self.workers.seconds_here += done.seconds
        self._accept(positions, done)

    def send_meanwhile(self, pool: Pool, batches: int) -> None:
        with suppress(Exception):  # the running task may change what is being pickled; a real fault recurs
            self._send(pool, batches)
        self.sending = self.sending or bool(self.running)

    @cached_property
    def _modules(self) -> list[Any]:
        return users_modules()

    @cached_property
    def _payload(self) -> bytes:
        return payload(self.function, self._modules)

    def _send(self, pool: Pool, batches: int) -> None:
        size = min(int(BATCH_SECONDS / max(*self.timings, 1e-6)), LARGEST_BATCH) if self.timings else 1
        size = max(1, min(size, (len(self.tasks) - max(self.wanted, self.untouched)) // (2 * batches)))
        ahead = max(4 * batches * size, _AHEAD_OF_A_BUSY_WORKER)
        while len(self.running) < batches and (positions := self._take(size, self.wanted + ahead)):
            try:
                tasks = payload([self.tasks[position] for position in positions], self._modules)
                self.running[pool.submit(self._payload, tasks)] = positions
            except Exception:
                self._hand_back(positions)
                raise

    def _hand_back(self, positions: list[int]) -> None:
        for position in positions:
            heapq.heappush(self.handed_back, position)

    def _accept(self, positions: list[int], done: Done) -> None:
        for position, result in zip(positions, done.results, strict=False):
            self.arrived[position] = result
            self._keep(position, result)
        rest = positions[len(done.results) :]
        if done.failure:
            self.failures[rest[0]] = done.failure.as_error(f"{self.label}: {self._name(rest[0])}")
        else:
            self._hand_back(rest)
            self.timings = [*self.timings[-1:], done.seconds / len(done.results)]

    def _keep(self, position: int, result: Any) -> None:
        if self.checkpoint is None:
            return
        name = self._name(position)
        try:
            self.checkpoint.add(self._key(position), Finished(self.label, name, result))
        except OSError as error:
            raise Breakdown(
                f"{self.label}: {name} could not be saved in {self.checkpoint.path.parent} "
                f"({error.strerror}). Free some space there."
            ) from error
