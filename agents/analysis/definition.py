"""`TeamDefinition`: what a team is, as results folders and `Results.definitions` record it."""

from __future__ import annotations

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class TeamDefinition:
    """What a team is. It has one of `name`, `learner` and `python`.

    The fields that are not None are the keys of its JSON form, which `TeamDefinition(**data)`
    reads. A team's folder is named by a digest of that form, so it must never change.

    Attributes:
        name: The name of a bandit team.
        learner: The name of a deep learner.
        parameters: The hyperparameters of either.
        built_in: True for a built-in team whose name a user's rule may also have.
        python: The name of the user's own function or object.
        observation: The encoding that the user's players observe.
        arguments: Those keyword arguments of the user's function that JSON can hold, if any.
        code: A digest of the user's code. Only release 0.1.0 wrote one, and it is never compared.
        swept: The keys of a sweep's grid that tune the team, where `Point.setting` needs them.
    """

    name: str | None = None
    learner: str | None = None
    parameters: dict[str, Any] | None = None
    built_in: bool | None = None
    python: str | None = None
    observation: str | None = None
    arguments: dict[str, Any] | None = None
    code: str | None = None
    swept: list[str] | None = None

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """The parameters of a named team, or the arguments of the user's function."""
        return self.parameters or self.arguments or {}

    def to_json(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {key: value for key, value in vars(self).items() if value is not None}
