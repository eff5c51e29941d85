"""Where blocks of seeds run: local threads, local processes, or an executor that the user gives."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from agents.engine.compiled import VECTOR_LANES, widest_block
from agents.engine.tally import Curves
from agents.experiment.design import Entry
from agents.experiment.parcels import pack, run_parcel
from dag_env import UsageError
from dag_env.errors import whole_number

_TURNS_WORTH_A_PROCESS = 400_000  # fewer are over before a process has started
_TURNS_PER_BLOCK = 200_000  # through the environment
_LONG_RUN_TURNS, _LONG_RUN_LANES = 10**7, 32  # narrower blocks, so that an interruption loses less


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def split_seeds(entry: Entry, seeds: Sequence[int], workers: int) -> list[Sequence[int]]:
    """Cut seeds into blocks that keep the workers evenly busy. Results do not depend on the cut."""
    rounds = int(entry.checkpoints[-1])
    turns = rounds * len(entry.game.players)
    if entry.plan is None:
        widest = max(1, _TURNS_PER_BLOCK // turns)
    else:
        widest = widest_block(entry.plan, rounds)
        widest = min(widest, _LONG_RUN_LANES) if turns > _LONG_RUN_TURNS else widest
    whole_vectors = entry.plan is not None and min(widest, len(seeds) / workers) >= VECTOR_LANES
    unit = VECTOR_LANES if whole_vectors else 1
    blocks = -(-len(seeds) // (widest * workers)) * workers
    parts = np.array_split(np.arange(0, len(seeds), unit), blocks) if seeds else []
    return [seeds[part[0] : part[-1] + unit] for part in parts if len(part)]


class Workers:
    """Runs blocks, inside `running`.

    The compiled engine releases the GIL, so threads are enough for it, and they start at once.
    """

    def __init__(self, count: int | None, executor: Any) -> None:
        self._cores = (
            available_cores() if count is None else whole_number("workers", count, 1, 4096)
        )
        self.count = self._cores
        if hasattr(executor, "get_executor"):  # a Dask client
            self.count = count or sum(executor.nthreads().values()) or self._cores
            executor = executor.get_executor(pure=False)
        elif executor is not None and not isinstance(executor, Executor):
            raise UsageError(
                f"executor must be a concurrent.futures.Executor or Dask Client, not {executor!r}."
            )
        self._executor = executor

    @contextlib.contextmanager
    def running(self, progress: Callable[[int], None]) -> Iterator[None]:
        """Take work for the length of a `with` block. Leaving it stops whatever is unfinished."""
        self._progress = progress
        self._threads = ThreadPoolExecutor(self._cores)
        self._one_thread = ThreadPoolExecutor(1)  # users' code need not be safe in threads
        self._processes: Any = None
        self._stopping = threading.Event()
        self._futures: list[Future[Any]] = []
        try:
            yield
        finally:
            self._stopping.set()
            is_idle = all(future.done() for future in self._futures)
            for pool in (self._threads, self._one_thread):
                pool.shutdown(wait=False, cancel_futures=True)
            if self._processes is not None:
                self._processes.shutdown(wait=True, kill_workers=not is_idle)
            for future in self._futures:
                future.cancel()

    def submit_local(self, work: Callable[[Callable[[], None]], Any]) -> Future[Any]:
        """Run `work(pulse)` on a thread of this process."""
        return self._threads.submit(work, lambda: self._pulse(0))

    def submit(self, entry: Entry, blocks: Sequence[Sequence[int]]) -> list[Future[Curves]]:
        """Start one team's blocks."""
        rounds = int(entry.checkpoints[-1])
        parcel = self._parcel(entry, sum(map(len, blocks)) * rounds) if blocks else None
        futures = []
        for seeds in blocks:
            if parcel is None:
                pool = self._executor or (self._threads if entry.plan else self._one_thread)
                future = pool.submit(entry.run, seeds, lambda n: self._pulse(n * entry.round_cost))
            else:
                future = (self._executor or self._process_pool()).submit(run_parcel, parcel, seeds)
                future.add_done_callback(self._reporter(len(seeds) * rounds * entry.round_cost))
            futures.append(future)
        self._futures += futures
        return futures

    def _parcel(self, entry: Entry, rounds: int) -> bytes | None:
        """Return the entry as bytes if it is to leave this process."""
        if self._executor is None:
            is_small = rounds * len(entry.game.players) < _TURNS_WORTH_A_PROCESS
            if entry.plan or is_small or self._cores == 1:
                return None
        elif isinstance(self._executor, ThreadPoolExecutor):
            return None
        try:
            return pack(entry)
        except UsageError as error:
            if self._executor is not None:
                raise
            warnings.warn(f"{error} Until then it runs on one core.", stacklevel=2)
            return None

    def _process_pool(self) -> Any:
        if self._processes is None:
            import loky  # its workers do not import the user's script again, so it needs no guard

            self._processes = loky.ProcessPoolExecutor(
                self._cores,
                initializer=_follow_parent,
                initargs=(os.getpid(),),
                env={"OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", "1")},
            )
        return self._processes

    def _pulse(self, work: int) -> None:
        if self._stopping.is_set():
            raise CancelledError
        self._progress(work)

    def _reporter(self, work: int) -> Callable[[Future[Curves]], None]:
        return lambda _: None if self._stopping.is_set() else self._progress(work)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it ends, even by `kill -9`."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
