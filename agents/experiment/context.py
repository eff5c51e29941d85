"""`RunContext`: how an experiment runs, as opposed to what it runs."""

import contextlib
import dataclasses
import logging
import threading
import time
from collections.abc import Iterator, Sequence

from agents.experiment.run_spec import RunSpec
from agents.experiment.workers.executors import Workers
from agents.store.folder import Shard
from dag_env.rewards.base import Hindsight

logger = logging.getLogger("dag_bandit")

_LONG_SECONDS = 3.0


class RunCache:
    """What is known already of one game. A single comparison keeps only the best joint action.

    A sweep's subclass also keeps the teams' seeds and replays, for its other points on that game.

    Attributes:
        best: The best joint action in hindsight, as the present code gives it.
    """

    def __init__(self) -> None:
        self.best: Hindsight | None = None

    def shards(self, spec: RunSpec) -> Sequence[Shard]:
        """Return a team's finished seeds."""
        return ()

    def keep_shards(self, spec: RunSpec, shards: Sequence[Shard]) -> None:
        """Remember a team's finished seeds, which are up to date."""

    def verdict(self, spec: RunSpec, stored: Shard) -> bool | None:
        """Say whether a stored shard's first seed is up to date, or None if that needs a replay."""
        return None

    def keep_verdict(self, spec: RunSpec, stored: Shard, is_current: bool) -> None:
        """Remember whether a stored shard's first seed is what the present code gives."""


class TrustHint:
    """Suggests `--trust` once, when the replays of a comparison or a sweep have taken long."""

    def __init__(self) -> None:
        self._seconds_left = _LONG_SECONDS
        self._is_shown = False

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Count a `with` block as time spent on replays."""
        timer = threading.Timer(self._seconds_left, self._show)
        began = time.monotonic()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._seconds_left -= time.monotonic() - began

    def _show(self) -> None:
        if not self._is_shown:
            self._is_shown = True
            logger.warning(
                "Replaying stored seeds, to check that your code still gives the same results. "
                "If you know that it does, skip this with --trust (trust=True)."
            )


@dataclasses.dataclass(frozen=True)
class RunContext:
    """What the steps of one call of `compare` or `sweep` share.

    Attributes:
        workers: Where seeds run.
        progress: Whether to show progress. None means only on a terminal.
        quantity: What the report ranks by, or None for the default.
        cache: What is known already of the game. A run adds to it.
        hint: Counts the time spent on replays.
    """

    workers: Workers
    progress: bool | None
    quantity: str | None = None
    cache: RunCache = dataclasses.field(default_factory=RunCache)
    hint: TrustHint = dataclasses.field(default_factory=TrustHint)
