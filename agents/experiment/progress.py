"""Progress on standard error: bars on a terminal, and an occasional line in a log."""

import contextlib
import datetime
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event
from rich import progress as bars
from rich.console import Console

from dag_env.compute.jit import is_ours

_LOG_SECONDS, _SEARCH_SECONDS = 5.0, 2.0
_SEARCH = "Finding the best joint action"


class Progress(event.Listener):
    """Counts the rounds played, from any thread, and says when Numba starts to compile."""

    def __init__(self, shown: bool | None, activity: str = "Playing") -> None:
        self.searched: float | None = None  # of a running search for the best joint action
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        is_live = self._console.is_terminal or self._console.is_jupyter
        shown = self._console.is_terminal if shown is None else shown
        self._logs, self._announces = shown and not is_live, shown
        self._total = self._played = 0
        self._lock, self._process = threading.Lock(), os.getpid()
        self._began = self._logged = self._logged_search = time.monotonic()
        self._played_before = 0  # when the clock began
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}"),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("elapsed{task.fields[left]}"),
            console=self._console,
            transient=True,
            disable=not (shown and is_live),
            redirect_stdout=_is_terminal(sys.stdout),  # only there would a print garble the bar
        )
        self._task = self._bar.add_task(activity, left="", visible=False)
        self._search = self._bar.add_task(_SEARCH, total=1, left="", visible=False)

    def expect(self, rounds: int) -> None:
        """Add to the work that is to be done."""
        self._total += rounds
        self._bar.update(self._task, total=self._total, visible=self._total > 0)

    def add(self, rounds: int) -> None:
        """Count rounds, summed over seeds and weighted by their cost."""
        with self._lock:
            self._played += rounds

    def refresh(self) -> None:
        """Show the count, and the time remaining at the pace since the clock began."""
        now, played = time.monotonic(), min(self._played, self._total)
        elapsed, is_done = now - self._began, played == self._total
        self._refresh_search(now, elapsed)
        if played == self._played_before or (elapsed < 0.5 and not is_done):
            return
        pace = elapsed / (played - self._played_before)
        left = datetime.timedelta(seconds=round(pace * (self._total - played)))
        self._bar.update(self._task, completed=played, left=f", {left} remaining")
        if self._logs and (is_done or _is_due(now - self._logged, elapsed)):
            self._console.print(f"{played / self._total:4.0%} played, {left} remaining")
            self._logged = now
        if is_done:
            self._played_before = played

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Show progress for the length of a `with` block."""
        bar = contextlib.nullcontext() if self._bar.disable else self._bar
        with event.install_listener("numba:compile", self), bar:
            yield

    def on_start(self, compiling: Any) -> None:
        is_here = os.getpid() == self._process  # a forked worker inherits the listener
        if self._announces and is_here and is_ours(compiling.data["dispatcher"].py_func):
            self._announces = False
            self._console.print("Compiling the engine, which takes some seconds the first time.")

    def on_end(self, compiling: Any) -> None:
        self.restart_clock()

    def restart_clock(self) -> None:
        """Measure the pace from now on, without the time that starting up has taken."""
        self._began = self._logged = self._logged_search = time.monotonic()
        self._played_before = min(self._played, self._total)

    def _refresh_search(self, now: float, elapsed: float) -> None:
        searched = self.searched
        is_long = searched is not None and elapsed > _SEARCH_SECONDS
        self._bar.update(self._search, completed=searched, visible=is_long)
        if self._logs and is_long and _is_due(now - self._logged_search, elapsed):
            self._console.print(f"{_SEARCH}: {searched:.0%}")
            self._logged_search = now


def _is_due(silence: float, elapsed: float) -> bool:
    return silence > max(_LOG_SECONDS, elapsed / 10)


def _is_terminal(stream: Any) -> bool:
    return hasattr(stream, "isatty") and stream.isatty()
