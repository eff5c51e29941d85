"""Deciding which teams the keys `team.KEY` and `LABEL.KEY` of a sweep's grid apply to.

That is decided here alone. The analysis reads the decision back with `Point.setting`.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from agents.analysis.points import TEAM_PREFIX, Point, is_team_key
from agents.experiment.experiment import Experiment, RunOptions
from agents.experiment.run_spec import RunSpec
from agents.experiment.team_arguments import ParsedTeam, Teams, parse_teams
from dag_env import Game, UsageError
from dag_env.errors import list_text, unknown_name_error
from dag_env.inputs import canonical_name, normalized_name


class SweptTeam(NamedTuple):
    """A team of a sweep, with the key that sets each of its swept parameters."""

    parsed: ParsedTeam
    keys: dict[str, str]


def swept_teams(game: Game, teams: Teams, keys: Iterable[str]) -> dict[str, SweptTeam]:
    """Return a sweep's teams by their labels, each with those of the keys that apply to it."""
    parsed = parse_teams(teams, game)
    own = _assign_keys(filter(is_team_key, keys), {team.label: team for team in parsed})
    return {team.label: SweptTeam(team, own[team.label]) for team in parsed}


def tuned_experiment(
    game: Game, teams: list[SweptTeam], point: Point, values: Mapping[str, Any], options: RunOptions
) -> Experiment:
    """Return the experiment at a point, with each team's swept parameters set.

    Args:
        game: The point's game.
        teams: The teams that run at the point.
        point: The point.
        values: Its values as the user gave them, which are what the teams get.
        options: How the teams are run.
    """
    tuned: list[Any] = []
    for team, keys in teams:
        swept = {name: values[key] for name, key in keys.items()}
        tuned.append(team._replace(parameters=team.parameters | swept))
    experiment = Experiment(game, tuned, options)
    experiment.specs = [
        _with_setting(spec, point, team.keys.values())
        for spec, team in zip(experiment.specs, teams, strict=True)
    ]
    return experiment


def _with_setting(spec: RunSpec, point: Point, keys: Iterable[str]) -> RunSpec:
    """Record which keys tune a team. Its definition lists them only if it does not imply them."""
    setting = point.only(keys)
    definition = spec.definition
    if point.setting(spec.label, definition) != setting:
        definition = dataclasses.replace(definition, swept=list(setting))
    return dataclasses.replace(spec, definition=definition, setting=setting)


def _assign_keys(keys: Iterable[str], teams: Mapping[str, ParsedTeam]) -> dict[str, dict[str, str]]:
    """Return, for each team's label, the key of the grid that sets each of its swept parameters.

    Raises:
        UsageError: If a key applies to no team, could mean several, or sets a parameter that
            another key sets.
    """
    assigned: dict[str, dict[str, str]] = {label: {} for label in teams}
    for key in keys:
        target, _, name = key.rpartition(".")
        matches = _matching_labels(target, list(teams))
        if f"{target}." == TEAM_PREFIX or (key.startswith(TEAM_PREFIX) and not matches):
            name = key.removeprefix(TEAM_PREFIX)
            labels = _teams_with_parameter(name, teams)
        elif matches:
            labels = [_one_team(key, name, {label: teams[label] for label in matches})]
        else:
            raise UsageError(
                f"Cannot sweep {key}. {unknown_name_error('team label', target, teams)} "
                f"Or write {TEAM_PREFIX}{name}, for every team that has this parameter."
            )
        for label in labels:
            if name in assigned[label]:
                raise UsageError(
                    f"Both {assigned[label][name]} and {key} sweep {name} of {label!r}. Keep one, "
                    "or give each team a key with its own label."
                )
            assigned[label][name] = key
    return assigned


def _matching_labels(target: str, labels: Sequence[str]) -> list[str]:
    """Return the label that `target` is, or else those that it abbreviates.

    `ucb` abbreviates `ucb:c=2`, and `Mine` abbreviates `module:Mine`, also if the module is `mine`.
    """
    label = canonical_name(target, labels)
    if label in labels:
        return [label]
    imported = [label for label in labels if label.split(":")[1:2] == [target]]
    if imported and not any(label.startswith(f"{target}:") for label in labels):
        return imported
    prefix = normalized_name(target) + ":"
    return [label for label in labels if normalized_name(label).startswith(prefix)]


def _teams_with_parameter(name: str, teams: Mapping[str, ParsedTeam]) -> list[str]:
    """Return the labels of the teams that take a parameter and do not pin it."""
    accepting = {label: team for label, team in teams.items() if team.accepts(name)}
    if not accepting:
        raise UsageError(
            f"No team takes the parameter {name}. `dag-bandit list` shows those of "
            "the built-in teams, and a factory's are its keyword arguments."
        )
    return _unpinned(name, accepting)


def _one_team(key: str, name: str, candidates: Mapping[str, ParsedTeam]) -> str:
    """Return the label of the only candidate whose parameter `name` a key can sweep."""
    accepting = {label: team for label, team in candidates.items() if team.accepts(name)}
    if not accepting:
        label, team = next(iter(candidates.items()))
        error = unknown_name_error(f"{label} parameter", name, team.parameter_names())
        raise UsageError(f"Cannot sweep {key}. {error}")
    labels = _unpinned(name, accepting)
    if len(labels) > 1:
        raise UsageError(
            f"{key} could mean any of the teams {list_text(map(repr, labels))}. Write the whole "
            f"label, as in {labels[0]}.{name}, or {TEAM_PREFIX}{name} for all of them."
        )
    return labels[0]


def _unpinned(name: str, teams: Mapping[str, ParsedTeam]) -> list[str]:
    """Return the labels of the teams that leave a parameter free. There must be at least one."""
    labels = [label for label, team in teams.items() if not team.pins(name)]
    if not labels:
        raise UsageError(
            f"{name} is both set, for {list_text(map(repr, teams))}, and swept. Keep one of the "
            "two, or add the same team without that setting."
        )
    return labels
