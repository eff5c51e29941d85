"""`RunContext`: how an experiment runs, as opposed to what it runs."""

import dataclasses
import warnings

from agents.experiment.cache import RunCache
from agents.experiment.workers.executors import Workers


@dataclasses.dataclass(frozen=True)
class RunContext:
    """What the steps of one call of `compare` or `sweep` share.

    Attributes:
        workers: Where seeds run.
        progress: Whether to show progress. None means only on a terminal.
        quantity: What the report ranks by, or None for the default.
        cache: What is known already of the game. A run adds to it.
        topics: What the user has been told about, so that a sweep says each thing once.
    """

    workers: Workers
    progress: bool | None
    quantity: str | None = None
    cache: RunCache = dataclasses.field(default_factory=RunCache)
    topics: set[str] = dataclasses.field(default_factory=set)

    def is_news(self, topic: str) -> bool:
        """Return True the first time that it is asked about a topic."""
        is_new = topic not in self.topics
        self.topics.add(topic)
        return is_new

    def warn_once(self, message: str, topic: str | None = None) -> None:
        """Warn, unless this call has given the same message, or another on the same topic."""
        if self.is_news(topic or message):
            warnings.warn(message, stacklevel=2)
