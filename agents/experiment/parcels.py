"""Sending a team and a game to another process, and getting back all that happened there."""

import contextlib
import io
import pickle
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from agents.engine.tally import Curves
from agents.experiment.entry import COMPILED, Entry
from agents.rules import RULES
from dag_env import UsageError
from dag_env.user_code import late_imports, pickling
from dag_env.user_code.seeding import one_at_a_time

_REPORT_SECONDS = 0.2
_listeners: list[Callable[[int], None]] = []


class Reply(NamedTuple):
    """What a worker sends back. It never raises, so an error of the executor's is a lost worker."""

    outcome: Curves | BaseException
    warnings: list[str]

    def opened(self) -> Curves:
        """Warn and raise here as the worker did there, or return its curves."""
        for message in self.warnings:
            warnings.warn(message, stacklevel=1)
        if isinstance(self.outcome, BaseException):
            raise self.outcome
        return self.outcome


def pack(entry: Entry) -> bytes:
    """Pickle an entry with the user's own modules inside, then what it may reach by name."""
    pickler = pickling.Pickler(buffer := io.BytesIO())
    try:
        pickler.dump(entry)
    except pickling.REFUSALS as error:
        raise UsageError(
            f"{entry.label!r} or its game cannot be sent to another process: {error}. Keep state "
            "in an object, and create open files and locks inside the team's factory."
        ) from error
    rules: dict[str, bytes] = {}
    for name, rule in RULES.items() if entry.plan is None else ():
        with contextlib.suppress(*pickling.REFUSALS):  # a factory that needs it will say so
            rules |= {} if rule.is_built_in else {name: pickle.dumps(rule)}
    return buffer.getvalue() + pickle.dumps((rules, late_imports.settings_of(pickler.functions)))


def report_to(send: Callable[[int], None]) -> None:
    """Have this worker tell `send`, a few times a second, of the work that it has done."""
    _listeners[:] = [send]


def run_parcel(parcel: bytes, seeds: Sequence[int]) -> Reply:
    """Run what `pack` made, on a worker."""
    try:
        entry = _unpacked(parcel)
        if entry.engine == COMPILED:
            return Reply(_run(entry, seeds), [])
        with one_at_a_time(), warnings.catch_warnings(record=True) as noted:
            return Reply(_run(entry, seeds), [str(warning.message) for warning in noted])
    except (Exception, SystemExit) as error:
        return Reply(_portable(error), [])


def _run(entry: Entry, seeds: Sequence[int]) -> Curves:
    unreported, due = 0, 0.0

    def progress(rounds: int, is_last: bool = False) -> None:
        nonlocal unreported, due
        unreported += rounds
        if is_last or time.monotonic() > due:
            for send in _listeners:
                send(unreported * entry.round_cost)
            unreported, due = 0, time.monotonic() + _REPORT_SECONDS

    curves = entry.run(seeds, progress)
    progress(0, is_last=True)
    return curves


def _unpacked(parcel: bytes) -> Entry:
    try:
        entry, (rules, settings) = pickle.load(file := io.BytesIO(parcel)), pickle.load(file)
        with one_at_a_time() if rules or settings else contextlib.nullcontext():
            late_imports.apply(settings)
            RULES.update({name: pickle.loads(rule) for name, rule in rules.items()})
        return entry
    except (ImportError, AttributeError) as error:
        raise UsageError(
            f"A worker cannot load the team or the game: {error}. Install on the workers what it "
            "imports, or run in this process with --workers 1 (workers=1)."
        ) from error


def _portable(error: BaseException) -> BaseException:
    """Return the error with its traceback as a note, or a stand-in if it cannot be unpickled."""
    if isinstance(error, UsageError):
        return error
    text = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        notes, error = getattr(error, "__notes__", []), RuntimeError(repr(error))
        error.__notes__ = notes
    error.add_note(f"On the worker:\n{text}")
    return error
