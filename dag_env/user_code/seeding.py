"""Running a user's code reproducibly, with seeded global generators and one compute thread.

Users' code often draws from the global generators of `random`, NumPy, Numba or torch. Seeding them
once is not enough, for three reasons:

- The generators belong to the whole process, so two threads that run seeds would interleave their
  draws. `user_code_lock` admits one thread at a time.
- The caller's own random state must be restored afterwards.
- A library that is first imported during a run was neither seeded nor limited to one thread, so
  `run_seeded` restarts that run.
"""

import contextlib
import importlib
import os
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from dag_env.compute.rng import stream_keys
from dag_env.errors import UsageError
from dag_env.user_code import numba_random
from dag_env.user_code.thread_pools import single_threaded

Outcome = TypeVar("Outcome")
Amount = TypeVar("Amount", int, float)

_DEADLOCK_SECONDS = 10.0
_IDLE_LOAD = 0.1  # fraction of one core; waiting and drawing progress bars use less


class _LockState:
    """The lock on the global generators, and who holds it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.thread: int | None = None
        self.comparison: object = None  # the comparison that the holder works for, if known
        self.steps = 0  # counts progress reports, to tell a slow holder from a stalled one


_lock_state = _LockState()
if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not exist in a child
    os.register_at_fork(after_in_child=lambda: vars(_lock_state).update(vars(_LockState())))


class _LibraryLoaded(BaseException):
    """Signals that the running code imported a library that is not seeded or thread-limited.

    A `BaseException` subclass, so `except Exception` in the user's code does not catch it.
    """


@contextlib.contextmanager
def user_code_lock(comparison: object = None) -> Iterator[None]:
    """Hold the reentrant lock that lets only one thread of this process run users' code.

    Args:
        comparison: Identifies the comparison that this thread works for. If None, the thread waits
            for the lock indefinitely.

    Raises:
        UsageError: If another comparison holds the lock and makes no progress. That suggests a
            deadlock, in which its code is waiting for this comparison.
    """
    _acquire_lock(comparison)
    outer = _lock_state.thread, _lock_state.comparison
    try:
        _lock_state.thread = threading.get_ident()
        _lock_state.comparison = _lock_state.comparison or comparison
        yield
    finally:
        _lock_state.thread, _lock_state.comparison = outer
        _lock_state.lock.release()


def is_in_users_code() -> bool:
    """Return whether this thread holds `user_code_lock`."""
    return _lock_state.thread == threading.get_ident()


def run_seeded(
    seeds: Sequence[int],
    work: Callable[[Callable[[Amount], None]], Outcome],
    progress: Callable[[Amount], None],
) -> Outcome:
    """Run `work` under the lock, with seeded global generators and one compute thread.

    Generator states and thread counts are restored afterwards. If the work imports torch or
    another library with a thread pool for the first time, it is restarted from the beginning.

    Args:
        seeds: The seeds being run, which together determine the generators' states.
        work: The function to run. It is given a callback, which it should call regularly.
        progress: Receives each value that `work` passes to its callback.

    Returns:
        The result of `work`.
    """
    with user_code_lock(), contextlib.suppress(_LibraryLoaded):
        had_torch = _has_torch()
        with single_threaded() as has_new_pool, _seeded(seeds):

            def check_libraries() -> None:
                _lock_state.steps += 1
                if _has_torch() != had_torch or has_new_pool():
                    raise _LibraryLoaded

            def checked_progress(amount: Amount) -> None:
                check_libraries()
                progress(amount)

            outcome = work(checked_progress)
            check_libraries()
            return outcome
    return run_seeded(seeds, work, progress)


def _acquire_lock(comparison: object) -> None:
    """Wait for the lock, and raise `UsageError` if its holder appears to be deadlocked."""
    while True:
        steps = _lock_state.steps
        processor_time = time.process_time()
        if _lock_state.lock.acquire(timeout=_DEADLOCK_SECONDS):
            return
        load = (time.process_time() - processor_time) / _DEADLOCK_SECONDS
        is_stalled = _lock_state.steps == steps and load < _IDLE_LOAD
        if is_stalled and comparison is not None and comparison is not _lock_state.comparison:
            raise UsageError(
                "This comparison cannot start: a team or reward of another one has been idle for "
                f"{_DEADLOCK_SECONDS:.0f} seconds, and is probably waiting for it. A process runs "
                "one seed of your code at a time, so inside a factory or a training loop, call "
                "compare directly and not from another thread."
            )


def _has_torch() -> bool:
    return sys.modules.get("torch") is not None


@contextlib.contextmanager
def _seeded(seeds: Sequence[int]) -> Iterator[None]:
    """Seed every global generator, and restore their states on exit.

    Each gets a different key, because with the same one they would produce the same bits.
    """

    def key(library: str) -> int:
        return int(stream_keys(seeds, f"global/{library}").sum())

    with contextlib.ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        undo.enter_context(numba_random.seeded(key("numba 0"), key("numba 1")))
        random.seed(key("random"))
        np.random.seed(divmod(key("numpy"), 2**32))  # noqa: NPY002
        if _has_torch():
            torch = importlib.import_module("torch")
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            undo.enter_context(torch.random.fork_rng(devices=devices))
            torch.manual_seed(key("torch"))
        yield
