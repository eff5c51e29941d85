"""A results folder's `manifest.json`: what was run there, and how a new request differs from it."""

import functools
import platform
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from agents.analysis.definition import TeamDefinition
from agents.engine.recording import evenly_spaced_count
from agents.files import DamagedFileError, digest, read_json, slug, write_json
from dag_env.games import serialization

FORMAT = "dag-bandit results"
FORMAT_VERSION = 1
METRICS_VERSION = 3  # of a shard that holds metrics, and of its folder's manifest
LATEST_VERSION = max(METRICS_VERSION, serialization.LATEST_VERSION)
FILE_NAME = "manifest.json"

_PACKAGES = ("dag-bandit", "numpy", "numba", "llvmlite", "scipy", "pettingzoo", "gymnasium")
# Stands for an argument that is neither a number nor an array. Release 0.4 put a digest after it.
OBJECT_MARK = "object "
_PAYOUT_TOLERANCE = 1e-6  # machines may round differently, in single precision too


@dataclass
class TeamEntry:
    """A team's entry in a manifest.

    Attributes:
        label: The team's label.
        definition: What the team is, such as a built-in team's name and parameters.
        engine: The engine that ran it.
        seeds: How many seeds the folder holds for it once it is complete.
        argument_digests: For the user's own function, a digest of each argument that the
            definition leaves out. None for any other team, and where a release stored none.
    """

    label: str
    definition: TeamDefinition
    engine: str
    seeds: int
    argument_digests: dict[str, str] | None = None

    @property
    def key(self) -> str:
        """The name of the team's folder under `curves/`."""
        return f"{slug(self.label)}-{digest([self.label, self.definition.to_json()])[:8]}"

    def difference(self, wanted: "TeamEntry") -> str | None:
        """Describe how `wanted` is a different team. Other code or arguments only edit this one."""
        # Releases up to 0.3 did not list a swept key whose values the definition leaves out.
        lists_keys = not (self.argument_digests or wanted.argument_digests)

        def compared(definition: TeamDefinition) -> dict[str, Any]:
            swept = definition.swept if lists_keys else None
            swept = swept and sorted(swept)
            return replace(definition, code=None, arguments=None, swept=swept).to_json()

        mine, theirs = compared(self.definition), compared(wanted.definition)
        return first_difference(f"the team {self.label!r}", mine, theirs)

    def argument_difference(self, wanted: "TeamEntry") -> str | None:
        """Describe how `wanted` gives the user's function other arguments, as far as both tell."""
        if self.definition.code or wanted.definition.code:  # such a definition has no arguments
            return None
        old, new = self.definition.arguments or {}, wanted.definition.arguments or {}
        if old != new:
            return f"the team {self.label!r} has the arguments {old} there and {new} here"
        if self.argument_digests is None or wanted.argument_digests is None:
            return None
        for name in self.argument_digests | wanted.argument_digests:
            pair = self.argument_digests.get(name, ""), wanted.argument_digests.get(name, "")
            if pair[0] != pair[1] and not any(own.startswith(OBJECT_MARK) for own in pair):
                return f"the team {self.label!r} has another value of its argument {name}"
        return None

    def to_json(self) -> dict[str, Any]:
        """Return the entry as a manifest lists it. Its digests are stored apart."""
        definition = self.definition.to_json()
        return {
            "label": self.label,
            "definition": definition,
            "engine": self.engine,
            "seeds": self.seeds,
        }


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
        reward_digests: A digest of each number and array that is bound to the reward's functions.
        adversary_check: What the user's adversary paid in some fixed episodes, by their names.
        least_version: The version that the folder has had so far, or that its shards need.
        settings: The parameters that the game was given, as text. Only the report uses them.
    """

    game: dict[str, Any]
    checkpoints: list[int]
    first_seed: int
    has_regret: bool = False
    teams: list[TeamEntry] = field(default_factory=list)
    packages: list[dict[str, str]] = field(default_factory=list)
    reward_digests: dict[str, str] = field(default_factory=dict)
    adversary_check: dict[str, float] = field(default_factory=dict)
    least_version: int = FORMAT_VERSION
    settings: str = ""

    @functools.cached_property
    def identity(self) -> str:
        """A digest of the experiment. Each shard stores it, so that a misplaced one is noticed."""
        return digest([self.game, self.checkpoints, self.first_seed])

    @property
    def version(self) -> int:
        """The lowest version of the format whose readers understand the game and the shards."""
        return max(serialization.format_version(self.game), self.least_version)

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

    def reward_difference(self, wanted: "Manifest") -> str:
        """Name the reward's arguments that have other values in `wanted`. There may be none."""
        mine, theirs = self.reward_digests, wanted.reward_digests
        names = [name for name in mine if name in theirs and mine[name] != theirs[name]]
        return ", and ".join(f"{name} has another value" for name in names)

    def has_other_adversary(self, check: dict[str, float]) -> bool:
        """Say whether an adversary paid otherwise in any episodes that both checks have."""
        own = self.adversary_check
        return any(abs(own[name] - check[name]) > _PAYOUT_TOLERANCE for name in own.keys() & check)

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
            "version": self.version,
            "identity": self.identity,
            "rounds": self.checkpoints[-1],
            "first_seed": self.first_seed,
            "teams": [team.to_json() for team in self.teams],
            "has_regret": self.has_regret,
            "packages": self.packages,
            "checkpoints": self.checkpoints,
            "game": self.game,
        }
        # These are not in the teams' entries, where earlier releases accept no further key.
        digests = {
            t.label: t.argument_digests for t in self.teams if t.argument_digests is not None
        }
        optional = {
            "argument_digests": digests,
            "reward_digests": self.reward_digests,
            "adversary_check": self.adversary_check,
            "settings": self.settings,
        }
        write_json(folder / FILE_NAME, content | {key: own for key, own in optional.items() if own})

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        """Read a folder's manifest, and raise `DamagedFileError` if it is damaged or was edited."""
        path = folder / FILE_NAME
        content = read_json(path, FORMAT, LATEST_VERSION)
        try:
            digests = content.get("argument_digests", {})
            teams = [
                TeamEntry(
                    **team | {"definition": TeamDefinition(**team["definition"])},
                    argument_digests=digests.get(team["label"]),
                )
                for team in content["teams"]
            ]
            manifest = cls(
                content["game"],
                content["checkpoints"],
                content["first_seed"],
                content["has_regret"],
                teams,
                content["packages"],
                content.get("reward_digests", {}),
                content.get("adversary_check", {}),
                content["version"],
                str(content.get("settings", "")),
            )
            if manifest.identity == content["identity"]:
                return manifest
        except (AttributeError, KeyError, TypeError):
            pass
        raise DamagedFileError(f"{path} is damaged, or has been edited.")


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
    """Drop the digest of a reward's code, which only release 0.1.0 wrote."""
    return game | {"reward": {k: v for k, v in game["reward"].items() if k != "code"}}


@functools.cache
def _package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # run from a checkout
            versions[package] = "not installed"
    return versions
