"""Making ordinary code repeat: it draws from the global generators, so each seed seeds them."""

import contextlib
import importlib
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from dag_env.compute.streams import stream_keys

Outcome = TypeVar("Outcome")
Report = TypeVar("Report", int, float)

_NUMBA = importlib.import_module("numba._helperlib")  # it has no public way to read a state


class _Turn:
    """The global generators belong to one thread at a time."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.thread: int | None = None


_turn = _Turn()
if hasattr(os, "register_at_fork"):  # the thread whose turn it is does not exist in the child
    os.register_at_fork(after_in_child=lambda: vars(_turn).update(vars(_Turn())))


class _TorchLoaded(BaseException):
    """The code has imported torch, whose generator was therefore not seeded."""


@contextlib.contextmanager
def one_at_a_time() -> Iterator[None]:
    """Keep every other thread of this process out of users' code."""
    with _turn.lock:
        outer, _turn.thread = _turn.thread, threading.get_ident()
        try:
            yield
        finally:
            _turn.thread = outer


def is_in_users_code() -> bool:
    """Say whether this thread is inside `one_at_a_time`, so that no other thread can enter it."""
    return _turn.thread == threading.get_ident()


def repeatably(
    seeds: Sequence[int],
    work: Callable[[Callable[[Report], None]], Outcome],
    progress: Callable[[Report], None],
) -> Outcome:
    """Return `work(progress)`, run alone in this process and with the global generators seeded.

    They are restored afterwards. Work that turns out to import torch is begun again.
    """

    def watching(report: Report) -> None:
        if _has_torch():
            raise _TorchLoaded
        progress(report)

    with contextlib.suppress(_TorchLoaded), _seeded(seeds) as has_torch:
        outcome = work(progress if has_torch else watching)
        if has_torch == _has_torch():
            return outcome
    return repeatably(seeds, work, progress)


def compiled_generators() -> dict[int, Any]:
    """Return the states, by address, of `np.random` and `random` in this thread's compiled code."""
    addresses = _NUMBA.rnd_get_np_state_ptr(), _NUMBA.rnd_get_py_state_ptr()
    return {address: _NUMBA.rnd_get_state(address) for address in addresses}


def _has_torch() -> bool:
    return sys.modules.get("torch") is not None


@contextlib.contextmanager
def _seeded(seeds: Sequence[int]) -> Iterator[bool]:
    """Yield whether torch is seeded too. Given one number, they would all draw the same bits."""

    def key(library: str) -> int:
        return int(stream_keys(seeds, f"global/{library}").sum())

    with one_at_a_time(), contextlib.ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        random.seed(key("random"))
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        np.random.seed(divmod(key("numpy"), 2**32))  # noqa: NPY002
        for number, (address, state) in enumerate(compiled_generators().items()):
            undo.callback(_NUMBA.rnd_set_state, address, state)
            _NUMBA.rnd_seed(address, key(f"numba {number}").to_bytes(8, "little"))
        if has_torch := _has_torch():
            torch = importlib.import_module("torch")
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            undo.enter_context(torch.random.fork_rng(devices=devices))
            torch.manual_seed(key("torch"))
        yield has_torch
