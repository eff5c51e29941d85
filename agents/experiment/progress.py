"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import contextlib
import datetime
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event
from rich import progress as bars
from rich.console import Console

_LOG_SECONDS = 5.0


class Progress(event.Listener):
    """Counts the rounds played, from any thread, and says when Numba starts to compile."""

    def __init__(self, total: int, shown: bool | None) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        is_live = self._console.is_terminal or self._console.is_jupyter
        shown = total > 0 and (self._console.is_terminal if shown is None else shown)
        self._logs, self._announces = shown and not is_live, shown
        self._total, self._played = total, 0
        self._lock = threading.Lock()
        self._began = self._logged = time.monotonic()
        self._played_before = 0  # when the clock began
        self._bar = bars.Progress(
            bars.TextColumn("Playing"),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("elapsed, {task.fields[left]} remaining"),
            console=self._console,
            transient=True,
            disable=not (shown and is_live),
        )
        self._task = self._bar.add_task("", total=total, left="-:--:--")

    def add(self, rounds: int) -> None:
        """Count rounds, summed over seeds and weighted by their cost."""
        with self._lock:
            self._played += rounds

    def refresh(self) -> None:
        """Show the count, and the time remaining at the pace since compiling ended."""
        now, played = time.monotonic(), self._played
        elapsed, is_done = now - self._began, played == self._total
        if not is_done and (played == self._played_before or elapsed < 0.5):
            return
        pace = elapsed / max(played - self._played_before, 1)
        left = datetime.timedelta(seconds=round(pace * (self._total - played)))
        self._bar.update(self._task, completed=played, left=left)
        if self._logs and (is_done or now - self._logged > max(_LOG_SECONDS, elapsed / 10)):
            self._console.print(f"{played / self._total:4.0%} played, {left} remaining")
            self._logged, self._logs = now, not is_done

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Show progress for the length of a `with` block."""
        bar = contextlib.nullcontext() if self._bar.disable else self._bar
        with event.install_listener("numba:compile", self), bar:
            yield

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if self._announces and module.startswith(("agents", "dag_env")):
            self._announces = False
            self._console.print("Compiling the engine, which takes some seconds the first time.")

    def on_end(self, compiling: Any) -> None:
        self._began = self._logged = time.monotonic()
        self._played_before = self._played
