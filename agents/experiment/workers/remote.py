"""What runs in a worker process, and how its result, warnings and errors come back."""

import contextlib
import os
import pickle
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import NamedTuple

from agents.engine.recording import Curves
from agents.experiment.run_spec import RunSpec
from agents.rules import RULES
from dag_env import UsageError
from dag_env.user_code import pickling
from dag_env.user_code.seeding import user_code_lock

_REPORT_SECONDS = 0.2
_progress_pipes: list[Connection] = []  # a local worker has one, to its parent


class Reply(NamedTuple):
    """What a job returns: its record or its exception, and the text of a worker's warnings."""

    outcome: Curves | BaseException
    warnings: Sequence[str] = ()


def attempt(work: Callable[..., Curves], *arguments: object) -> Reply:
    """Run a job in this process."""
    try:
        return Reply(work(*arguments))
    except Exception as error:
        return Reply(error)


def pack(spec: RunSpec) -> bytes:
    """Pickle a spec, with the user's own modules and the registered rules that it may use."""
    rules: dict[str, bytes] = {}
    with user_code_lock():
        if spec.plan is None:  # a plan holds its rule, but a factory may look any rule up by name
            for name, rule in RULES.items():
                # A rule that cannot be pickled matters only if the factory asks for it.
                with contextlib.suppress(*pickling.PICKLING_ERRORS):
                    rules |= {} if rule.is_built_in else {name: pickle.dumps(rule)}
        return pickling.dumps((spec, rules))


def run_packed(payload: bytes, seeds: Sequence[int], start: int | None = None) -> Reply:
    """Run a block of seeds on a worker, or only its `start` rounds, given what `pack` returned."""
    try:
        with user_code_lock():  # loading a user's class sets its attributes
            spec, rules = pickle.loads(payload)
            RULES.update({name: pickle.loads(rule) for name, rule in rules.items()})
        if spec.engine.runs_in_threads:
            return Reply(spec.run_start(seeds, start) if start else spec.run(seeds))
        with user_code_lock(), warnings.catch_warnings(record=True) as caught:
            curves = spec.run_start(seeds, start) if start else _run_and_report(spec, seeds)
        return Reply(curves, [str(warning.message) for warning in caught])
    except (Exception, SystemExit) as error:
        return Reply(_picklable_error(error))


def start_local_worker(parent_id: int, progress_pipe: Connection) -> None:
    """Report progress to the parent, leave Ctrl-C to it, and exit with it, even after `kill -9`."""

    def exit_with_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(_REPORT_SECONDS)
        os._exit(1)

    _progress_pipes.append(progress_pipe)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _run_and_report(spec: RunSpec, seeds: Sequence[int]) -> Curves:
    unreported, due = 0, 0.0

    def report(rounds: int, is_last: bool = False) -> None:
        nonlocal unreported, due
        unreported += rounds
        if is_last or time.monotonic() > due:
            for pipe in _progress_pipes:
                pipe.send(unreported * spec.round_cost)
            unreported, due = 0, time.monotonic() + _REPORT_SECONDS

    curves = spec.run(seeds, report)
    report(0, is_last=True)
    return curves


def _picklable_error(error: BaseException) -> BaseException:
    """Return the error with its traceback as a note, or a stand-in if it cannot be unpickled."""
    if isinstance(error, UsageError):
        return error
    text = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        notes = getattr(error, "__notes__", [])
        error = RuntimeError(repr(error))
        error.__notes__ = notes
    error.add_note(f"On the worker:\n{text}")
    return error
