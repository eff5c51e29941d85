"""Sending a `RunSpec` to another process, and getting back its result, warnings and errors."""

import contextlib
import pickle
import textwrap
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import NamedTuple

from agents.engine.recording import Curves
from agents.experiment.run_spec import RunSpec
from agents.experiment.workers import worker_check
from agents.rules import RULES
from dag_env import UsageError
from dag_env.user_code import pickling
from dag_env.user_code.seeding import user_code_lock

_REPORT_SECONDS = 0.2
_ERROR_WIDTH = 300
_listeners: list[Callable[[int], None]] = []


class LostWorkerError(UsageError, BrokenProcessPool):
    """A worker or its cluster went away. Running the same request again resumes it."""


@contextlib.contextmanager
def reporting_lost_workers() -> Iterator[None]:
    """Turn an executor's error into a `LostWorkerError`. A job's own error is in its `Reply`."""
    try:
        yield
    except Exception as error:
        raise LostWorkerError(
            f"A worker or its cluster was lost ({type(error).__name__}): it was killed, crashed "
            "or ran out of memory. Run the same again: a results folder resumes."
        ) from error


class Reply(NamedTuple):
    """What a job on a worker returns: its result or its exception, and the text of its warnings."""

    outcome: Curves | str | BaseException
    warnings: list[str]

    def unwrap(self) -> Curves | str:
        """Repeat the job's warnings here, then raise its exception or return its result."""
        for message in self.warnings:
            warnings.warn(message, stacklevel=1)
        if isinstance(self.outcome, BaseException):
            raise self.outcome
        return self.outcome


def pack(spec: RunSpec) -> bytes:
    """Pickle a spec, with the user's own modules and the registered rules that it may use."""
    try:
        pickled = pickling.dumps(spec)
    except pickling.PICKLING_ERRORS as error:
        raise UsageError(
            f"{spec.label!r} or its game cannot be sent to another process: {error}. Keep state "
            "in an object, and create open files and locks inside the team's factory."
        ) from error
    rules: dict[str, bytes] = {}
    if spec.plan is None:  # a plan holds its rule, but a factory may look any rule up by name
        for name, rule in RULES.items():
            if not rule.is_built_in:
                # A rule that cannot be pickled matters only if the factory asks for it.
                with contextlib.suppress(*pickling.PICKLING_ERRORS):
                    rules[name] = pickle.dumps(rule)
    return pickle.dumps((pickled, rules))


def report_to(send: Callable[[int], None]) -> None:
    """Make this worker report the work that it has done to `send`, a few times a second."""
    _listeners[:] = [send]


def run_packed(payload: bytes, seeds: Sequence[int]) -> Reply:
    """Run a block of seeds on a worker, given a spec that `pack` has pickled."""
    try:
        spec = _unpack_or_explain(payload)
        if spec.engine.runs_in_threads:
            return Reply(_run(spec, seeds), [])
        with user_code_lock(), warnings.catch_warnings(record=True) as caught:
            return Reply(_run(spec, seeds), [str(warning.message) for warning in caught])
    except (Exception, SystemExit) as error:
        return Reply(_picklable_error(error), [])


def run_prefix(payload: bytes, seeds: Sequence[int]) -> Reply:
    """Play a worker's side of `worker_check`. The outcome is its record, or an error's text."""
    try:
        spec = _unpack(payload)
        with user_code_lock(), warnings.catch_warnings(record=True):  # the run itself will warn
            return Reply(worker_check.play_prefix(spec, seeds), [])
    except (Exception, SystemExit) as error:
        return Reply(textwrap.shorten(f"{type(error).__name__}: {error}", _ERROR_WIDTH), [])


def _run(spec: RunSpec, seeds: Sequence[int]) -> Curves:
    """Run the seeds, reporting progress at most once in `_REPORT_SECONDS`."""
    unreported = 0
    due = 0.0

    def progress(rounds: int, is_last: bool = False) -> None:
        nonlocal unreported, due
        unreported += rounds
        if is_last or time.monotonic() > due:
            for send in _listeners:
                send(unreported * spec.round_cost)
            unreported = 0
            due = time.monotonic() + _REPORT_SECONDS

    curves = spec.run(seeds, progress)
    progress(0, is_last=True)
    return curves


def _unpack_or_explain(payload: bytes) -> RunSpec:
    try:
        return _unpack(payload)
    except (ImportError, AttributeError) as error:
        raise UsageError(
            f"A worker cannot load the team or the game: {error}. Install on every worker what it "
            "imports, or run in this process with --workers 1 (workers=1)."
        ) from error


def _unpack(payload: bytes) -> RunSpec:
    pickled, rules = pickle.loads(payload)
    spec = pickle.loads(pickled)
    with user_code_lock() if rules else contextlib.nullcontext():
        RULES.update({name: pickle.loads(rule) for name, rule in rules.items()})
    return spec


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
