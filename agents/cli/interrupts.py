"""Making Ctrl-C end the command reliably.

Python raises `KeyboardInterrupt` in whatever code is running. Inside a finalizer such as `__del__`
the exception is discarded, and elsewhere a failing clean-up can replace it with another error.
"""

import _thread
import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any, NoReturn

_RETRY_SECONDS = 0.01


@contextlib.contextmanager
def reliable_keyboard_interrupt() -> Iterator[None]:
    """Raise `KeyboardInterrupt` even if a finalizer discards it or another error replaces it."""

    def hook(unraisable: Any) -> None:
        if _interrupt_behind(unraisable.exc_value):
            # Retry after a delay: an immediate interrupt would be raised inside this hook.
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
        else:
            previous_hook(unraisable)

    previous_hook = sys.unraisablehook
    sys.unraisablehook = hook
    try:
        yield
    except Exception as error:
        if interrupt := _interrupt_behind(error):
            raise interrupt from None
        raise
    finally:
        sys.unraisablehook = previous_hook


def exit_immediately() -> NoReturn:
    """Exit with status 130, without waiting for threads that compile or run a user's code."""
    from multiprocessing import util  # imported here to keep --help fast

    sys.stdout.flush()
    sys.stderr.flush()
    util._run_finalizers(0)  # type: ignore[attr-defined]  # or loky warns of leaked semaphores
    os._exit(130)


def _interrupt_behind(error: BaseException | None) -> BaseException | None:
    """Return the `KeyboardInterrupt` that `error` is, or during which it was raised, if any."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error
