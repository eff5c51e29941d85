"""`Entry`: what the catalogue knows of a team that has a name, whatever its family."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from agents.analysis.definition import TeamDefinition
from agents.engine.base import Engine
from agents.parameters import Parameter
from dag_env import Game

# Raise a built-in team's revision whenever its results change under the same seed. Others have 1.
_REVISIONS = {"factored-thompson": 2, "ppo": 2, "dqn": 2}


class Section(NamedTuple):
    """A part of `dag-bandit list`. One that `is_brief` gives its teams' names alone."""

    heading: str
    is_brief: bool = False


class Cost(NamedTuple):
    """The rough cost of a team on a game.

    Attributes:
        seconds: The processor time of one round under one seed.
        advice: What to try instead of a run that would take hours, in whole sentences.
    """

    seconds: float
    advice: str


@dataclasses.dataclass(frozen=True)
class Entry(abc.ABC):
    """A team that has a name.

    Attributes:
        name: The name that `compare` knows it by.
        summary: One line for `dag-bandit list`.
        parameters: Its hyperparameters.
        section: Where `dag-bandit list` shows it.
        is_built_in: Whether it runs only this library's code, unlike a rule that a user registered.
    """

    name: str
    summary: str
    parameters: Mapping[str, Parameter]
    section: Section
    is_built_in: bool = dataclasses.field(default=True, kw_only=True)

    @property
    def revision(self) -> int | None:
        """The revision of a built-in team. Seeds of two revisions are never pooled."""
        return _REVISIONS.get(self.name, 1) if self.is_built_in else None

    @abc.abstractmethod
    def prepare(
        self, given: Mapping[str, Any], game: Game, rounds: int
    ) -> tuple[TeamDefinition, Engine, Cost]:
        """Return the team's stored definition, its engine and its cost, without running anything.

        Raises:
            UsageError: If a given hyperparameter is invalid, or the team cannot play the game.
        """
