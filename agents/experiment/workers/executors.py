"""Scheduling blocks of seeds on local threads, local processes, or the user's executor."""

from __future__ import annotations

import contextlib
import functools
import importlib
import multiprocessing
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import loky

from agents.engine.per_seed import PerSeedEngine
from agents.engine.recording import Curves
from agents.experiment.run_spec import RunSpec
from agents.experiment.workers import remote, worker_check
from agents.experiment.workers.process_pool import ProcessPool
from agents.experiment.workers.progress import Progress
from agents.experiment.workers.remote import Reply, pack, run_packed, run_prefix
from dag_env import UsageError
from dag_env.compute.jit import Ints
from dag_env.errors import whole_number
from dag_env.rewards.base import Hindsight, RewardModel
from dag_env.user_code.seeding import is_in_users_code, run_seeded, user_code_lock

if TYPE_CHECKING:
    from distributed import Client

_BlockCallback: TypeAlias = Callable[[Sequence[int], Curves], None]  # gets seeds and their record

_TURNS_WORTH_A_PROCESS = 400_000  # fewer turns finish before a process could start
_STOP_SECONDS = 0.5  # for user code to notice a stop, and restore the global random generators


class _TeamBlocks(NamedTuple):
    """One team's blocks of seeds, and the callback for each block's record."""

    spec: RunSpec
    blocks: Sequence[Sequence[int]]
    on_result: _BlockCallback


class Workers:
    """Decides where each job runs, and passes its result to a callback in the calling thread.

    Submit jobs with `play` and `search`, inside a `with workers.running(...)` block. The compiled
    engine runs in threads, which start at once. Python code goes to local processes if there is
    enough of it. Otherwise it runs in this process, one job at a time.

    Args:
        count: How many jobs to run at once. By default, all cores or all of a cluster's threads.
        executor: Runs the blocks instead of local threads and processes.

    Attributes:
        count: How many jobs run at once.
        is_local: Whether no executor was given.
    """

    def __init__(self, count: int | None, executor: Executor | Client | None) -> None:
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
        self._executor = executor
        self._warned_labels: set[str] = set()  # a sweep checks a team at each point, but warns once

    @contextlib.contextmanager
    def running(self, progress: Progress) -> Iterator[None]:
        """Accept jobs inside a `with` block, and wait for them at its end. An error stops them."""
        self._progress = progress
        self._threads = ThreadPoolExecutor(self._cores)
        # Another thread would wait for a lock that this one holds, if it ran user code.
        self._is_inline = is_in_users_code() or _is_importing()
        self._user_code_thread = _InlineExecutor() if self._is_inline else ThreadPoolExecutor(1)
        self._processes: ProcessPool | None = None
        self._stopping = threading.Event()
        self._pending: dict[Future[Any], Callable[[Any], None]] = {}  # each job and its callback
        self._remote: set[Future[Any]] = set()  # the pending jobs that are in other processes
        self._open_checks = 0  # worker checks that have no verdict yet
        # Jobs of user code for this process, with their callbacks. They start after the checks.
        self._queued_user_code: list[tuple[Callable[[], Any], Callable[[Any], None]]] = []
        try:
            with progress.running():
                yield
                self._wait()
        finally:
            self._stop()

    def search(
        self, reward: RewardModel, horizons: Ints, on_result: Callable[[Hindsight], None]
    ) -> None:
        """Find the best joint action in this process, and pass it to `on_result`."""

        def report_progress(fraction: float = 0.0) -> None:
            self._report_progress(0)
            self._progress.searched = fraction

        def on_found(found: Hindsight) -> None:
            self._progress.searched = None
            on_result(found)

        work = functools.partial(reward.hindsight, horizons)
        self._progress.searched = 0.0
        if reward.is_built_in:
            self._pending[self._threads.submit(work, report_progress)] = on_found
        else:
            seeded = functools.partial(run_seeded, [0], work, report_progress)
            self._queued_user_code.append((seeded, on_found))

    def play(
        self, spec: RunSpec, blocks: Sequence[Sequence[int]], on_result: _BlockCallback
    ) -> None:
        """Run one team's blocks, and pass each block's seeds and curves to `on_result`."""
        rounds = sum(map(len, blocks)) * spec.rounds
        payload = self._payload(spec, rounds) if blocks else None
        self._progress.expect(rounds * spec.round_cost)
        team = _TeamBlocks(spec, blocks, on_result)
        if payload is None:
            self._play_here(team)
        elif spec.runs_user_code:
            self._check_then_play(team, payload)
        else:
            self._play_on_workers(team, payload)

    def _check_then_play(self, team: _TeamBlocks, payload: bytes) -> None:
        """Play the first rounds on a worker and here, and run the blocks as the verdict says."""
        spec, blocks, _ = team

        def on_prefix(on_worker: Curves | str) -> None:
            def judge() -> worker_check.Verdict:
                return worker_check.judge(
                    spec, blocks[0], on_worker, self.is_local, lambda _: self._report_progress(0)
                )

            self._pending[self._user_code_thread.submit(self._run_locked, judge)] = on_verdict

        def on_verdict(verdict: worker_check.Verdict) -> None:
            self._open_checks -= 1
            self._progress.restart_clock()
            if verdict.warning and spec.label not in self._warned_labels:
                self._warned_labels.add(spec.label)
                warnings.warn(verdict.warning, stacklevel=1)
            if verdict.runs_here:
                self._play_here(team)
            else:
                self._play_on_workers(team, payload)

        self._open_checks += 1
        self._pending[self._send(run_prefix, payload, blocks[0])] = on_prefix

    def _play_on_workers(self, team: _TeamBlocks, payload: bytes) -> None:
        spec, blocks, on_result = team
        for seeds in blocks:
            future = self._send(run_packed, payload, seeds)
            if self._executor is not None:  # local processes report their own progress
                work = len(seeds) * spec.rounds * spec.round_cost
                future.add_done_callback(self._reporter(work))
            self._pending[future] = functools.partial(on_result, seeds)

    def _play_here(self, team: _TeamBlocks) -> None:
        spec, blocks, on_result = team
        user_threads = None
        if isinstance(self._executor, ThreadPoolExecutor) and not self._is_inline:
            user_threads = self._executor
        threads = user_threads or self._threads

        def report_rounds(rounds: int) -> None:
            self._report_progress(rounds * spec.round_cost)

        for seeds in blocks:
            work = functools.partial(spec.run, seeds, report_rounds)
            on_block = functools.partial(on_result, seeds)
            if spec.engine.runs_in_threads and (spec.is_built_in or not self._is_inline):
                self._pending[threads.submit(work)] = on_block
            elif user_threads:
                self._pending[threads.submit(self._run_locked, work)] = on_block
            else:
                self._queued_user_code.append((work, on_block))

    def _send(self, job: Callable[..., Reply], payload: bytes, seeds: Sequence[int]) -> Future[Any]:
        with remote.reporting_lost_workers():
            future = (self._executor or self._process_pool()).submit(job, payload, seeds)
        self._remote.add(future)
        return future

    def _run_locked(self, work: Callable[[], Any]) -> Any:
        """Run user code once no other thread is doing so. Raise instead of deadlocking."""
        with user_code_lock(comparison=self):
            self._report_progress(0)
            return work()

    def _wait(self) -> None:
        """Call each job's callback as it ends. On a failure, first save the other finished jobs."""
        while self._pending or self._queued_user_code:
            # Checks go first: they use the same thread, and the workers are idle until they end.
            while self._queued_user_code and not self._open_checks:
                work, on_result = self._queued_user_code.pop(0)
                self._pending[self._user_code_thread.submit(self._run_locked, work)] = on_result
                if self._is_inline:  # the job has ended, so save it before the next
                    break
            futures.wait(self._pending, timeout=0.1, return_when=futures.FIRST_COMPLETED)
            if self._processes is not None:
                self._progress.add(self._processes.read_progress())
            self._progress.refresh()
            failures = []
            for future in [future for future in self._pending if future.done()]:
                try:
                    outcome = self._outcome(future)
                except Exception as error:
                    failures.append(error)
                else:
                    self._pending.pop(future)(outcome)
            if failures:
                raise failures[0]

    def _stop(self) -> None:
        """Cancel unfinished jobs, and shut down the threads and processes that were started."""
        self._stopping.set()
        for pool in (self._threads, self._user_code_thread):
            pool.shutdown(wait=False, cancel_futures=True)
        if self._processes is not None:
            self._processes.shutdown(kill_workers=bool(self._pending))
        for future in self._pending:
            with contextlib.suppress(Exception):  # its executor may be gone
                future.cancel()
        local = [job for job in self._pending if job.running() and job not in self._remote]
        futures.wait(local, _STOP_SECONDS)

    def _outcome(self, future: Future[Any]) -> Any:
        if future not in self._remote:
            return future.result()
        with remote.reporting_lost_workers():
            reply: Reply = future.result()
        self._remote.remove(future)
        return reply.unwrap()

    def _should_send(self, spec: RunSpec, rounds: int) -> bool:
        """Return whether these rounds, summed over seeds, should run in other processes."""
        if spec.runs_user_code and self.is_local and _is_importing():
            return False  # a worker might import the module, and so start the run again
        if self._executor is not None:
            return not isinstance(self._executor, ThreadPoolExecutor)
        if spec.engine.runs_in_threads or self._cores == 1:
            return False
        if multiprocessing.current_process().daemon:  # which may not have child processes
            return False
        cost = rounds * len(spec.game.players) * spec.round_cost
        return cost >= _TURNS_WORTH_A_PROCESS * PerSeedEngine.round_cost

    def _payload(self, spec: RunSpec, rounds: int) -> bytes | None:
        """Return the pickled spec if it is to leave this process, and otherwise None."""
        if not self._should_send(spec, rounds):
            return None
        try:
            return pack(spec)
        except UsageError as error:
            if self._executor is not None:
                raise
            warnings.warn(f"{error} Until then it runs on one core.", stacklevel=2)
            return None

    def _process_pool(self) -> ProcessPool:
        """Return the local processes, which start on first use."""
        if self._processes is None:
            self._processes = ProcessPool(self._cores)
        return self._processes

    def _report_progress(self, work: int) -> None:
        """Count work done in a local thread, or stop that thread if the run has ended."""
        if self._stopping.is_set():
            raise CancelledError
        self._progress.add(work)

    def _reporter(self, work: int) -> Callable[[Future[Any]], None]:
        return lambda _: self._progress.add(work)


def _is_importing() -> bool:
    """Say whether a module is being imported. If Python's private record has gone, say no."""
    return bool(getattr(getattr(importlib, "_bootstrap", None), "_module_locks", None))


class _InlineExecutor(Executor):
    """Runs a job at once in the calling thread."""

    def submit(self, function: Any, /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments, **keywords))
        return future
