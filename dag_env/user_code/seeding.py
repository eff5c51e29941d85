"""Running a user's code reproducibly: seeded, on one compute thread, and in torch's usual modes.

Users' code often draws from the global generators of `random`, NumPy, Numba or torch. Those belong
to the whole process, so one thread at a time runs such code. And the rounding of a parallel sum
depends on the number of threads, as does everything learned from it. One thread is available on
every machine, and leaves the other cores for other seeds.
"""

import contextlib
import contextvars
import functools
import importlib
import os
import random
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from threadpoolctl import ThreadpoolController

from dag_env.compute.rng import stream_keys

_helperlib = importlib.import_module("numba._helperlib")  # no public call restores its generators
_lock = threading.RLock()
_include_libraries = contextvars.ContextVar[Callable[[], None]]("include", default=lambda: None)


def user_code_lock() -> contextlib.AbstractContextManager[object]:
    """Return the reentrant lock that a thread holds while it runs or pickles users' code."""
    return _lock


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not exist in a child
    os.register_at_fork(after_in_child=_renew_lock)


@contextlib.contextmanager
def seeded(seeds: Sequence[int]) -> Iterator[None]:
    """Hold the lock, seed every global generator and use one thread. Restore all that on exit.

    Each generator gets a different key, because with the same one they would produce the same bits.
    """

    def key(library: str) -> int:
        return int(stream_keys(seeds, f"global/{library}").sum())

    modules, has_torch = 0, False

    def include_libraries() -> None:
        nonlocal modules, has_torch
        if not has_torch and (torch := sys.modules.get("torch")):
            has_torch = True
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            undo.enter_context(torch.random.fork_rng(devices=devices))
            torch.manual_seed(key("torch"))
        if modules != len(sys.modules):
            modules = len(sys.modules)
            undo.enter_context(_thread_pools(modules).limit(limits=1))

    with _lock, usual_torch_modes(), contextlib.ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        random.seed(key("random"))
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        np.random.seed(divmod(key("numpy"), 2**32))  # noqa: NPY002
        for number, (address, state) in enumerate(compiled_generators().items()):
            undo.callback(_helperlib.rnd_set_state, address, state)
            _helperlib.rnd_seed(address, key(f"numba {number}").to_bytes(8, "little"))
        include_libraries()
        undo.callback(_include_libraries.reset, _include_libraries.set(include_libraries))
        yield


def include_new_libraries() -> None:
    """Within `seeded`, seed and limit the libraries that have been imported since it began."""
    _include_libraries.get()()


@contextlib.contextmanager
def usual_torch_modes() -> Iterator[None]:
    """Leave the caller's `no_grad`, inference mode and autocast, if torch is in use."""
    with contextlib.ExitStack() as modes:
        if torch := sys.modules.get("torch"):
            modes.enter_context(torch.inference_mode(False))
            modes.enter_context(torch.enable_grad())
            for device in filter(torch.is_autocast_enabled, ("cpu", "cuda", "mps", "xpu")):
                modes.enter_context(torch.autocast(device, enabled=False))
        yield


def compiled_generators() -> dict[int, object]:
    """Return the states of this thread's `np.random` and `random` in compiled code, by address."""
    addresses = _helperlib.rnd_get_np_state_ptr(), _helperlib.rnd_get_py_state_ptr()
    return {address: _helperlib.rnd_get_state(address) for address in addresses}


@functools.lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> ThreadpoolController:
    """Find the BLAS and OpenMP libraries. This takes milliseconds, so it waits for an import."""
    return ThreadpoolController()
