"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event
from rich import progress as bars
from rich.console import Console

from dag_env.compute.jit import is_library_code

_UPDATE_SECONDS = 0.1
_LOG_SECONDS = 5.0  # the least time between two lines in a log


class Progress(event.Listener):
    """Shows the work of a run, which any thread may report, and says when Numba starts to compile.

    Args:
        shown: Whether to show anything. None means only on a terminal.
    """

    def __init__(self, shown: bool | None) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        is_live = self._console.is_terminal or self._console.is_jupyter
        shown = self._console.is_terminal if shown is None else shown
        self._logs, self._announces = shown and not is_live, shown
        self._bars = bars.Progress(
            *bars.Progress.get_default_columns(),
            console=self._console,
            transient=True,
            disable=not (shown and is_live),
            speed_estimate_period=3600,  # an executor reports only whole blocks
            redirect_stdout=sys.stdout.isatty(),  # only there would a print garble the bar
        )

    @contextlib.contextmanager
    def shown(self) -> Iterator[None]:
        """Show the tasks for the length of a `with` block."""
        live = contextlib.nullcontext() if self._bars.disable else self._bars
        with event.install_listener("numba:compile", self), live:
            yield

    @contextlib.contextmanager
    def task(self, activity: str, total: float) -> Iterator["Task"]:
        """Yield a new task, and hide it afterwards."""
        number = self._bars.add_task(activity, total=total, visible=False)
        try:
            yield Task(self._bars, self._logs)
        finally:
            self._bars.update(number, visible=False)

    def on_start(self, started: Any) -> None:
        """Say once that one of our kernels is being compiled."""
        if self._announces and is_library_code(started.data["dispatcher"].py_func):
            self._announces = False
            self._console.print("Compiling the engine, which takes some seconds the first time.")

    def on_end(self, ended: Any) -> None:
        """Do nothing."""


class Task:
    """One bar. It is cheap enough to report to in every round."""

    def __init__(self, progress: bars.Progress, logs: bool) -> None:
        self._progress, self._task, self._logs = progress, progress.tasks[-1], logs
        self._lock = threading.Lock()
        self._done = 0.0
        self._began = self._updated = self._logged = time.monotonic()

    def add(self, work: float) -> None:
        """Count more work."""
        with self._lock:
            self.reach(self._done + work)

    def reach(self, done: float) -> None:
        """Note how much work has been done in all."""
        self._done, now, task = done, time.monotonic(), self._task
        if now > self._updated + _UPDATE_SECONDS:
            self._updated = now
            self._progress.update(task.id, completed=done, visible=True)
        if self._logs and now > self._logged + max(_LOG_SECONDS, (now - self._began) / 10):
            self._logged, left = now, task.time_remaining
            remaining = f", {datetime.timedelta(seconds=left)} remaining" if left else ""
            self._progress.console.print(f"{task.description}: {task.percentage:.0f}%{remaining}")
