"""A results folder's `manifest.json`: what was run there, and how a new request differs from it."""

import functools
import platform
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from agents.engine.recording import evenly_spaced_count
from agents.files import DamagedFileError, digest, read_json, slug, write_json

FORMAT = "dag-bandit results"
FORMAT_VERSION = 1
FILE_NAME = "manifest.json"

_PACKAGES = ("dag-bandit", "numpy", "numba", "llvmlite", "scipy", "pettingzoo", "gymnasium")
# Some stored definitions hold a digest of the user's code under this key. It is part of the names
# of their folders, but is ignored when definitions are compared.
_CODE_DIGEST = "code"
# A change to these keys of a team's definition is an edit of that team, and not a different team.
_EDITABLE_KEYS = (_CODE_DIGEST, "arguments")


@dataclass
class TeamRecord:
    """A team's entry in a manifest. The fields' names are part of the stored format.

    Attributes:
        label: The team's label.
        definition: What the team is, such as a built-in team's name and parameters.
        engine: The engine that ran it.
        seeds: How many seeds the folder holds for it once it is complete.
    """

    label: str
    definition: dict[str, Any]
    engine: str
    seeds: int

    @property
    def key(self) -> str:
        """The name of the team's folder under `curves/`."""
        return f"{slug(self.label)}-{digest([self.label, self.definition])[:8]}"

    @property
    def has_known_arguments(self) -> bool:
        """Whether the definition shows a factory's arguments. One with a code digest does not."""
        return _CODE_DIGEST not in self.definition

    def difference(self, wanted: "TeamRecord") -> str | None:
        """Describe how `wanted` is a different team. Return None if it is this one, even edited."""
        mine, theirs = (
            {key: value for key, value in team.definition.items() if key not in _EDITABLE_KEYS}
            for team in (self, wanted)
        )
        return first_difference(f"the team {self.label!r}", mine, theirs)

    def has_other_arguments(self, wanted: "TeamRecord") -> bool:
        """Say whether `wanted` gives a user's factory different arguments from the stored ones."""
        if not self.has_known_arguments:
            return False
        return self.definition.get("arguments") != wanted.definition.get("arguments")


@dataclass
class Manifest:
    """The description of a results folder.

    The first three fields identify the experiment, and never change. Later runs add to the others.

    Attributes:
        game: The game, as `game_to_record` gives it.
        checkpoints: The rounds at which curves are recorded.
        first_seed: Every team's seeds count up from this one.
        has_regret: Whether the complete folder holds the best joint action in hindsight.
        teams: The teams in the folder.
        packages: Each set of package versions that has written to the folder.
    """

    game: dict[str, Any]
    checkpoints: list[int]
    first_seed: int
    has_regret: bool = False
    teams: list[TeamRecord] = field(default_factory=list)
    packages: list[dict[str, str]] = field(default_factory=list)

    @functools.cached_property
    def identity(self) -> str:
        """A digest of the experiment. Each shard stores it, so that a misplaced one is noticed."""
        return digest([self.game, self.checkpoints, self.first_seed])

    def difference(self, wanted: "Manifest") -> str | None:
        """Describe how `wanted` is a different experiment, or return None if it is this one."""
        return (
            first_difference(
                "game", _without_code_digest(self.game), _without_code_digest(wanted.game)
            )
            or first_difference("rounds", self.checkpoints[-1], wanted.checkpoints[-1])
            or first_difference("the first seed", self.first_seed, wanted.first_seed)
            or self._checkpoints_difference(wanted)
        )

    def _checkpoints_difference(self, wanted: "Manifest") -> str | None:
        if self.checkpoints == wanted.checkpoints:
            return None
        counts = map(evenly_spaced_count, (self.checkpoints, wanted.checkpoints))
        return checkpoints_difference(*counts) or "the checkpoints differ"

    def write(self, folder: Path) -> None:
        """Write the manifest, adding the package versions in use."""
        versions = _package_versions()
        if versions not in self.packages:
            self.packages.append(versions)
        content = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "identity": self.identity,
            "rounds": self.checkpoints[-1],
            "first_seed": self.first_seed,
            "teams": [vars(team) for team in self.teams],
            "has_regret": self.has_regret,
            "packages": self.packages,
            "checkpoints": self.checkpoints,
            "game": self.game,
        }
        write_json(folder / FILE_NAME, content)

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Read a folder's manifest, and raise `DamagedFileError` if it is damaged or was edited."""
        path = folder / FILE_NAME
        content = read_json(path, FORMAT, FORMAT_VERSION)
        try:
            manifest = cls(
                content["game"],
                content["checkpoints"],
                content["first_seed"],
                content["has_regret"],
                [TeamRecord(**team) for team in content["teams"]],
                content["packages"],
            )
            if manifest.identity == content["identity"]:
                return manifest
        except (KeyError, TypeError):
            pass
        raise DamagedFileError(f"{path} is damaged, or has been edited.")


def first_difference(key: str, stored: Any, wanted: Any) -> str | None:
    """Describe the first difference between two JSON values named `key`, or return None.

    >>> first_difference("game", {"eta": 0.3}, {"eta": 0.5})
    'game.eta is 0.3 there and 0.5 here'
    """
    if stored == wanted:
        return None
    if isinstance(stored, dict) and isinstance(wanted, dict):
        if stored.keys() == wanted.keys():
            name = next(name for name in stored if stored[name] != wanted[name])
            return first_difference(f"{key}.{name}", stored[name], wanted[name])
        stored, wanted = list(stored), list(wanted)
    elif isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        index = next(index for index, item in enumerate(stored) if item != wanted[index])
        return first_difference(f"{key}[{index}]", stored[index], wanted[index])
    return f"{key} is {_short_repr(stored)} there and {_short_repr(wanted)} here"


def checkpoints_difference(stored: int | None, wanted: int | None) -> str | None:
    """Describe how two values of `checkpoints=` differ, and what to pass instead."""
    if stored == wanted:
        return None
    advice = "leave out --checkpoints (checkpoints=)"
    if stored:
        advice = f"give --checkpoints {stored} (checkpoints={stored})"
    there, here = stored or "not set", wanted or "not set"
    return f"checkpoints is {there} there and {here} here. To match, {advice}"


def _short_repr(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 90 else f"{text[:40]} ... {text[-40:]}"


def _without_code_digest(game: dict[str, Any]) -> dict[str, Any]:
    return game | {"reward": {k: v for k, v in game["reward"].items() if k != _CODE_DIGEST}}


@functools.cache
def _package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # run from a checkout
            versions[package] = "not installed"
    return versions
