"""`TeamDefinition`: what a team is, as results folders and `Results.definitions` record it."""

from __future__ import annotations

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class TeamDefinition:
    """What a team is. It has one of `name`, `learner` and `python`.

    The fields that are not None are the keys of its JSON form, which `TeamDefinition(**data)`
    reads.

    Attributes:
        name: The name of a bandit team.
        learner: The name of a deep learner.
        parameters: The hyperparameters of either.
        revision: Counts the changes to a built-in team's results, from 1. Users' code has none.
        versions: For another library's learner, the versions of the packages that it trains with.
        python: The name of the user's own function or object.
        observation: The encoding that the user's players observe.
        arguments: Those keyword arguments of the user's function that are shown, if any.
        swept: The keys of a sweep's grid that tune the team, where `Point.setting` needs them.
    """

    name: str | None = None
    learner: str | None = None
    parameters: dict[str, Any] | None = None
    revision: int | None = None
    versions: dict[str, str] | None = None
    python: str | None = None
    observation: str | None = None
    arguments: dict[str, Any] | None = None
    swept: list[str] | None = None

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """The parameters of a named team, or the arguments of the user's function."""
        return self.parameters or self.arguments or {}

    def revision_difference(self, other: TeamDefinition) -> str | None:
        """Describe how `other` is another revision of this team, or return None."""
        if self._revision() == other._revision():
            return None
        return f"the stored seeds are of {self._revision()}, and the others of {other._revision()}"

    def _revision(self) -> str:
        versions = "".join(f", with {name} {own}" for name, own in (self.versions or {}).items())
        return f"revision {self.revision}{versions}" if self.revision else "your own code"

    def to_json(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {key: value for key, value in vars(self).items() if value is not None}
