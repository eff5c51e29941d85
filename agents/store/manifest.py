"""A results folder's `manifest.json`: what was run there, and how a new request differs from it."""

import functools
import json
import platform
import re
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from agents import migration
from agents.analysis.team_result import TeamDefinition
from agents.engine.recording import evenly_spaced_count
from agents.files import DamagedFileError, digest, read_json, slug, write_json
from dag_env import Game
from dag_env.games.modifiers import with_schedule
from dag_env.games.serialization import game_from_record

FORMAT = "dag-bandit results"
FORMAT_VERSION = 4
FILE_NAME = "manifest.json"

_PACKAGES = ("dag-bandit", "numpy", "numba", "llvmlite", "scipy", "pettingzoo", "gymnasium")


@dataclass
class TeamEntry:
    """A team's entry in a manifest.

    Attributes:
        label: The team's label.
        definition: What the team is, such as a built-in team's name and parameters.
        engine: The engine that ran it.
        seeds: How many seeds the folder holds for it once it is complete.
        folder: The name of its folder under `curves/`. By default, one made from its definition.
        diverged: If its training diverged, the error's message. Its seeds are then not results.
    """

    label: str
    definition: TeamDefinition
    engine: str
    seeds: int
    folder: str = ""
    diverged: str | None = None

    def __post_init__(self) -> None:
        if not self.folder:
            self.folder = (
                f"{slug(self.label)}-{digest([self.label, self.definition.to_json()])[:8]}"
            )

    def difference(self, wanted: "TeamEntry") -> str | None:
        """Describe how `wanted` is a different team. Other code or arguments only edit this one."""
        ignored = {"arguments", "defaults", "swept", "revision", "versions"}
        if self.definition.revision != wanted.definition.revision:
            ignored.add("parameters")  # a revision may have others, or other defaults
        mine, theirs = (
            {key: value for key, value in team.definition.to_json().items() if key not in ignored}
            for team in (self, wanted)
        )
        return first_difference(f"the team {self.label!r}", mine, theirs)

    def argument_difference(self, other: "TeamEntry") -> str | None:
        """Describe a stored argument that shows `other` to be an edited version of this team."""
        mine, theirs = (team.definition.arguments or {} for team in (self, other))
        for key in mine | theirs:
            there, here = mine.get(key, "not given"), theirs.get(key, "not given")
            # Text is stored only if it was typed in a name or a grid, so it may just be missing.
            has_text = '"' in json.dumps((mine | theirs)[key])
            if there != here and ((key in mine and key in theirs) or not has_text):
                return first_difference(f"the argument {key} of {self.label!r}", there, here)
        mine, theirs = (team.definition.defaults or {} for team in (self, other))
        for key, there in mine.items():  # earlier releases stored no defaults
            if json.dumps(there) != json.dumps(here := theirs.get(key, there)):
                return first_difference(f"the default {key} of {self.label!r}", there, here)
        return None

    def to_json(self) -> dict[str, Any]:
        """Return the entry as a manifest lists it."""
        entry = vars(self) | {"definition": self.definition.to_json()}
        return {key: value for key, value in entry.items() if value is not None}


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
        settings: The parameters that the game was given, as text. Only the report uses them.
        schedule: The game's `schedule_of`, from which the report names the causes of its changes.
    """

    game: dict[str, Any]
    checkpoints: list[int]
    first_seed: int
    has_regret: bool = False
    teams: list[TeamEntry] = field(default_factory=list)
    packages: list[dict[str, str]] = field(default_factory=list)
    settings: str = ""
    schedule: dict[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def identity(self) -> str:
        """A digest of the experiment. Each shard stores it, so that a misplaced one is noticed."""
        return digest([self.game, self.checkpoints, self.first_seed])

    def built_game(self) -> Game:
        """Rebuild the game, without executing any code."""
        return with_schedule(game_from_record(self.game), self.schedule)

    def difference(self, wanted: "Manifest") -> str | None:
        """Describe how `wanted` is a different experiment, or return None if it is this one."""
        spacings = self.checkpoints, wanted.checkpoints
        return (
            first_difference("game", *map(migration.comparable_game, (self.game, wanted.game)))
            or first_difference("rounds", self.checkpoints[-1], wanted.checkpoints[-1])
            or first_difference("the first seed", self.first_seed, wanted.first_seed)
            or first_difference("--checkpoints (checkpoints=)", *map(evenly_spaced_count, spacings))
            or first_difference("checkpoints", *spacings)
        )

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
            "teams": [team.to_json() for team in self.teams],
            "has_regret": self.has_regret,
            "packages": self.packages,
            "checkpoints": self.checkpoints,
            "game": self.game,
            "settings": self.settings,
            "schedule": self.schedule,
        }
        write_json(folder / FILE_NAME, content)

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Read a folder's manifest, and raise `DamagedFileError` if it is damaged or was edited."""
        path = folder / FILE_NAME
        content = read_json(path, FORMAT, FORMAT_VERSION)
        try:
            teams = [
                TeamEntry(**team | {"definition": TeamDefinition(**team["definition"])})
                for team in migration.manifest(content)["teams"]
            ]
            manifest = cls(
                content["game"],
                content["checkpoints"],
                content["first_seed"],
                content["has_regret"],
                teams,
                content["packages"],
                str(content.get("settings", "")),
                _checked_schedule(**content["schedule"]) if content.get("schedule") else {},
            )
            is_contained = all(re.fullmatch(r"[\w=][\w=.-]*", team.folder) for team in teams)
            if is_contained and manifest.identity == content["identity"]:
                return manifest
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        raise DamagedFileError(f"{path} is damaged, or has been edited.")


def _checked_schedule(switches: Any, swing: Any, own_changes: Any) -> dict[str, Any]:
    series = [[int(count), int(period)] for count, period in switches]
    return {"switches": series, "swing": float(swing), "own_changes": list(map(int, own_changes))}


def first_difference(key: str, stored: Any, wanted: Any) -> str | None:
    """Describe the first difference between two JSON values named `key`, or return None.

    >>> first_difference("game", {"eta": 0.3}, {"eta": 0.5})
    'game.eta is 0.3 there and 0.5 here'
    >>> first_difference("reward", {"kind": "switches", "period": 5}, {"kind": "tables"})
    "reward.kind is 'switches' there and 'tables' here"
    """
    if stored == wanted:
        return None
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for name in stored:
            if name in wanted and stored[name] != wanted[name]:
                return first_difference(f"{key}.{name}", stored[name], wanted[name])
        stored, wanted = list(stored), list(wanted)
    elif isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        index = next(index for index, item in enumerate(stored) if item != wanted[index])
        return first_difference(f"{key}[{index}]", stored[index], wanted[index])
    return f"{key} is {_short_repr(stored)} there and {_short_repr(wanted)} here"


def _short_repr(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 90 else f"{text[:40]} ... {text[-40:]}"


@functools.cache
def _package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # run from a checkout
            versions[package] = "not installed"
    return versions
