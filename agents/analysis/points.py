"""A point of a sweep's grid: which keys choose the game or tune a team, and its name."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from agents import files
from dag_env.inputs import canonical_name

GAME_KEY = "game"  # the key of a point that names its game, in a sweep over several
TEAM_PREFIX = "team."  # begins a key that sets a parameter of every team that has it

# A team's definition lists the keys that tune it under this name, if they cannot be inferred: when
# the team pins a parameter that `team.KEY` sweeps, or when a key abbreviates the team's label.
SWEPT_KEYS = "swept"


def is_team_key(key: str) -> bool:
    """Say whether a key sets a team's parameter, as `team.KEY` and `LABEL.KEY` do."""
    return "." in key


def game_part(point: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a point that choose the game."""
    return {key: value for key, value in point.items() if not is_team_key(key)}


def team_part(
    point: Mapping[str, Any], label: str, definition: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keys of a point that set parameters of the team with this label and definition."""
    return {key: value for key, value in point.items() if _tunes(key, label, definition)}


def _tunes(key: str, label: str, definition: Mapping[str, Any]) -> bool:
    """Say whether a key of the grid sets one of this team's parameters."""
    if SWEPT_KEYS in definition:
        return key in definition[SWEPT_KEYS]
    if not key.startswith(TEAM_PREFIX):
        return is_team_key(key) and key.rpartition(".")[0] == label
    name = key.removeprefix(TEAM_PREFIX)
    parameters = definition.get("parameters", ())  # of a built-in team or a deep learner
    arguments = definition.get("arguments", ())  # of a user's factory, which must match exactly
    return name in arguments or is_parameter(name, parameters)


def is_parameter(name: str, parameters: Collection[str]) -> bool:
    """Say whether a swept name means one of these parameters, in any case and with `_` for `-`."""
    return canonical_name(name, parameters) in parameters


def point_text(point: Mapping[str, Any]) -> str:
    """Return a point as `key=value` text."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in point.items())


def value_text(value: Any) -> str:
    """Return a point's value as text, without a float's rounding error."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def point_folder(point: Mapping[str, Any]) -> str:
    """Return the name of a point's results folder."""
    exact = ", ".join(f"{key}={value}" for key, value in point.items())
    return f"{files.slug(exact)}-{files.digest(point)[:6]}"
