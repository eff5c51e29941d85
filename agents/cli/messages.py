"""How the command shows logs, warnings, errors and Ctrl-C, and its exit status."""

import contextlib
import logging
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import typer

_RETRY_SECONDS, _EXIT_SECONDS = 0.01, 1.0


@contextlib.contextmanager
def user_messages(state: str = "") -> Iterator[None]:
    """Print the library's log and warnings, and report expected errors without a traceback.

    `state` says what an interruption leaves, unless the exception has a note that does.
    """
    logger = logging.getLogger("dag_bandit")
    handler = logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    previous_format = warnings.formatwarning
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        with _reliable_keyboard_interrupt():
            yield
    except KeyboardInterrupt as error:
        print("\nInterrupted.", *getattr(error, "__notes__", [state]), file=sys.stderr)
        sys.stdout.flush()
        # An ordinary exit frees the workers' semaphores, but waits for threads that are compiling.
        deadline = threading.Timer(_EXIT_SECONDS, os._exit, [130])
        deadline.daemon = True
        deadline.start()
        raise typer.Exit(130) from None
    except Exception as error:
        raise typer.Exit(_print_error(error)) from None
    finally:
        warnings.formatwarning = previous_format
        logger.removeHandler(handler)


def _print_error(error: Exception) -> int:
    """Print an error, and return the exit status.

    This is not left to Typer, which hides some errors of users' code, such as `EOFError`.
    """
    from agents.experiment.run_spec import is_from_play
    from dag_env import UsageError

    if isinstance(error, UsageError):
        print(f"Error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 1 if isinstance(error, BrokenExecutor) else 2
    if is_from_play(error) or not isinstance(error, OSError):
        traceback.print_exception(error)
    elif isinstance(error, BrokenPipeError):
        raise error  # the output pipe was closed, as by `head`, and Typer exits quietly
    else:
        print(f"Error: {error}.", *getattr(error, "__notes__", ()), file=sys.stderr)
    return 1


@contextlib.contextmanager
def _reliable_keyboard_interrupt() -> Iterator[None]:
    """Raise `KeyboardInterrupt` even if a finalizer discards it or a clean-up fails."""

    def hook(unraisable: Any) -> None:
        if _interrupt_behind(unraisable.exc_value):
            # Retry after a delay: an immediate interrupt would be raised inside this hook.
            threading.Timer(_RETRY_SECONDS, signal.raise_signal, [signal.SIGINT]).start()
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


def _interrupt_behind(error: BaseException | None) -> BaseException | None:
    """Return the `KeyboardInterrupt` that `error` is, or during which it was raised, if any."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error
