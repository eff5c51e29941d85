"""Running blocks of seeds on local threads, local processes, or the user's executor."""

from __future__ import annotations

import contextlib
import functools
import multiprocessing
import os
import textwrap
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TYPE_CHECKING, Any, TypeAlias

import loky

from agents.engine.recording import Curves
from agents.engine.round_by_round import PerSeedEngine
from agents.engine.team_learner import DivergenceError
from agents.experiment.run_spec import RunSpec
from agents.experiment.workers.progress import Progress, Task
from agents.experiment.workers.remote import Reply, attempt, pack, run_packed, start_local_worker
from dag_env import UsageError
from dag_env.errors import whole_number
from dag_env.user_code.pickling import PICKLING_ERRORS

if TYPE_CHECKING:
    from distributed import Client

Blocks: TypeAlias = Mapping[RunSpec, Sequence[Sequence[int]]]
Save: TypeAlias = Callable[[RunSpec, Sequence[int], Curves | DivergenceError], None]

_TURNS_WORTH_A_PROCESS = 400_000  # fewer turns finish before a process could start
# The check of workers compares this share of the rounds, within these limits.
_CHECKED_SHARE, _LEAST_CHECKED, _MOST_CHECKED = 0.05, 2_000, 50_000
_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",  # user code gets one thread, so a worker need not start more
    # loky treats memory growth after a worker's first job as a leak, and importing torch is enough
    # to trigger that. agents.memory already stops a run that needs too much.
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**62),
}


class LostWorkerError(UsageError, BrokenProcessPool):
    """A worker or its cluster went away."""


class Workers(contextlib.ExitStack):
    """Decides where blocks of seeds run. Its local processes end with its `with` block.

    The compiled engines run in threads, which start at once. Python code goes to local processes
    if there is enough of it, and otherwise runs in the calling thread.

    Args:
        count: How many jobs to run at once. By default, all cores or all of a cluster's threads.
        executor: Runs the blocks instead of local threads and processes.

    Attributes:
        count: How many jobs run at once.
        is_local: Whether no executor was given.
    """

    def __init__(self, count: int | None, executor: Executor | Client | None) -> None:
        super().__init__()
        self._cores = loky.cpu_count() if count is None else whole_number("workers", count, 1, 4096)
        self.count = self._cores
        self.is_local = executor is None
        if hasattr(executor, "get_executor"):  # a Dask client, known without importing Dask
            client: Any = executor
            self.count = count or sum(client.nthreads().values()) or self._cores
            executor = client.get_executor(pure=False)
        elif executor is not None and not isinstance(executor, Executor):
            raise UsageError(
                f"executor must be a concurrent.futures.Executor or Dask Client, not {executor!r}."
            )
        self._threads = ThreadPoolExecutor(self._cores)
        self.callback(self._threads.shutdown, wait=False)  # a thread may be compiling
        self._processes = executor
        if isinstance(executor, ThreadPoolExecutor):
            self._threads, self._processes = executor, None
        self._failed_check: set[str] = set()  # labels; a sweep need not check them again
        self._task: Task  # of the blocks that are being played

    def play(
        self, blocks: Blocks, progress: Progress, save: Save, meanwhile: Callable[[], None]
    ) -> None:
        """Run the blocks, and call `meanwhile` once they have begun.

        `save` is called in this thread for each block, with its record or with the error that says
        it diverged. On any other error, and on Ctrl-C, the blocks that have ended are still saved.
        """
        payloads = {spec: self._checked_payload(spec, own) for spec, own in blocks.items() if own}
        jobs = [(spec, seeds) for spec, own in blocks.items() for seeds in own]
        pending: dict[Future[Reply], tuple[RunSpec, Sequence[int]]] = {}
        diverged: set[RunSpec] = set()
        stopping = threading.Event()

        def run_here(spec: RunSpec, seeds: Sequence[int]) -> Reply:
            def report(rounds: int) -> None:
                if stopping.is_set() or spec in diverged:
                    raise CancelledError
                task.add(rounds * cost)

            cost = spec.round_cost
            return attempt(spec.run, seeds, report)

        def finish(spec: RunSpec, seeds: Sequence[int], reply: Reply) -> None:
            for message in reply.warnings:
                warnings.warn(message, stacklevel=1)
            if spec in diverged:
                return
            if not isinstance(reply.outcome, Curves | DivergenceError):
                raise reply.outcome
            if payloads[spec] and not self.is_local:  # an executor reports only whole blocks
                task.add(len(seeds) * spec.rounds * spec.round_cost)
            save(spec, seeds, reply.outcome)
            if isinstance(reply.outcome, DivergenceError):
                diverged.add(spec)

        def finish_those_done() -> None:
            for future in [future for future in pending if future.done()]:
                finish(*pending.pop(future), _reply(future))

        work = sum(len(seeds) * spec.rounds * spec.round_cost for spec, seeds in jobs)
        with progress.task("Playing", work) as task:
            self._task, here = task, []
            try:
                for spec, seeds in jobs:
                    if payload := payloads[spec]:
                        pending[self._send(payload, seeds)] = spec, seeds
                    elif spec.engine.runs_in_threads and not _is_importing(spec):
                        pending[self._threads.submit(run_here, spec, seeds)] = spec, seeds
                    else:
                        here.append((spec, seeds))
                meanwhile()
                for spec, seeds in here:
                    finish(spec, seeds, run_here(spec, seeds))
                    finish_those_done()
                while pending:
                    futures.wait(pending, timeout=0.1, return_when=futures.FIRST_COMPLETED)
                    finish_those_done()
            finally:
                stopping.set()
                for future, job in pending.items():
                    if future.done():
                        with contextlib.suppress(Exception):  # the first error is the one to report
                            finish(*job, _reply(future))
                    elif not self.is_local:  # our own processes are killed instead
                        future.cancel()

    def _checked_payload(self, spec: RunSpec, blocks: Sequence[Sequence[int]]) -> bytes | None:
        """Return the pickled spec if its blocks are to run in other processes, and else None."""
        if spec.label in self._failed_check or not self._is_worth_sending(spec, blocks):
            return None
        try:
            payload = pack(spec)
            problem = spec.runs_user_code and self._problem_on_workers(spec, payload, blocks[0])
        except PICKLING_ERRORS as error:
            if isinstance(error, UsageError):
                raise
            problem = f"it cannot be sent to them ({error})."
        if not problem:
            return payload
        self._failed_check.add(spec.label)
        message = f"{spec.label!r} runs in this process instead of on workers, because {problem}"
        warnings.warn(message, stacklevel=1)
        return None

    def _is_worth_sending(self, spec: RunSpec, blocks: Sequence[Sequence[int]]) -> bool:
        if not self.is_local:
            return self._processes is not None
        if spec.engine.runs_in_threads or self._cores == 1 or _is_importing(spec):
            return False
        if multiprocessing.current_process().daemon:  # which may not have child processes
            return False
        turns = sum(map(len, blocks)) * spec.rounds * len(spec.game.players)
        return turns * spec.round_cost >= _TURNS_WORTH_A_PROCESS * PerSeedEngine.round_cost

    def _problem_on_workers(
        self, spec: RunSpec, payload: bytes, seeds: Sequence[int]
    ) -> str | None:
        """Play the start of a seed on a worker and here, and describe any difference.

        A worker imports installed packages afresh, so it lacks what the script assigned in them.
        """
        rounds = int(min(max(spec.rounds * _CHECKED_SHARE, _LEAST_CHECKED), _MOST_CHECKED))
        future = self._send(payload, seeds, rounds)
        here = attempt(spec.run_start, seeds, rounds).outcome
        there = _reply(future).outcome
        if isinstance(here, BaseException):
            # A cluster may have files or devices that this process lacks, and the run itself
            # reports an error that both have.
            if self.is_local and not isinstance(there, BaseException):
                raise here
            return None
        if isinstance(there, BaseException):
            error = textwrap.shorten(f"{type(there).__name__}: {there}", 300)
            return (
                f"it fails on a worker ({error}). Probably it uses a package or a file that the "
                "worker lacks, or something that does not survive pickling, such as Numba's "
                "jitclass. To use the workers, install that code as a package."
            )
        if here.equals(there) or not here.equals(spec.run_start(seeds, rounds)):
            return None  # in the second case, it is not reproducible anywhere
        return (
            f"a worker played seed {seeds[0]} differently. Probably your script changed a setting "
            "in an installed package, or in a module that is imported inside a function. To use "
            "the workers, pass the setting as an argument, or make it inside your function. A "
            "cluster also needs this machine's package versions and processor type."
        )

    def _send(self, *arguments: Any) -> Future[Reply]:
        if self._processes is None:
            self._processes = self._start_processes()
        with _reporting_lost_workers():
            return self._processes.submit(run_packed, *arguments)

    def _start_processes(self) -> Executor:
        """Start loky's workers, which need no `if __name__ == "__main__"` in the user's script."""
        receiver, sender = multiprocessing.Pipe(duplex=False)

        def pass_on_progress() -> None:
            for work in iter(receiver.recv, None):
                self._task.add(work)

        threading.Thread(target=pass_on_progress, daemon=True).start()
        self.callback(sender.send, None)
        start = functools.partial(start_local_worker, os.getpid(), sender)
        pool = loky.ProcessPoolExecutor(self._cores, initializer=start, env=_WORKER_ENVIRONMENT)
        self.push(lambda failure, *_: pool.shutdown(kill_workers=failure is not None))
        return pool


def _reply(future: Future[Reply]) -> Reply:
    with _reporting_lost_workers():
        return future.result()


@contextlib.contextmanager
def _reporting_lost_workers() -> Iterator[None]:
    """Turn an executor's error into a `LostWorkerError`. A job's own error is in its `Reply`."""
    try:
        yield
    except Exception as error:
        raise LostWorkerError(
            f"A worker or its cluster was lost ({type(error).__name__}): it was killed, crashed "
            "or ran out of memory."
        ) from error


def _is_importing(spec: RunSpec) -> bool:
    """Say whether users' code would run while this thread imports a module.

    Another thread that imported the module would wait forever, and a worker would run it again.
    """
    return spec.runs_user_code and any(
        frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") != "__main__"
        for frame, _ in traceback.walk_stack(None)
    )
