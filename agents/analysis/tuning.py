"""Choosing each team's best hyperparameter setting from a sweep's results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.analysis.points import Point, point_text
from agents.analysis.statistics import Estimate, estimate, mean_ranks
from agents.analysis.suite import Suite, Variant


class Best(NamedTuple):
    """One team's best hyperparameter setting, as `Sweep.best` gives it.

    Attributes:
        game: The keys of the point that choose the game, such as `{"workers": 2}`. Empty if only
            the teams' parameters were swept, or if the setting was chosen across all games.
        label: The team's label.
        setting: The best values of the team's swept parameters, such as `{"team.c": 0.5}`.
        estimate: The final value, with that setting, of the quantity that chose it. Across games,
            each seed's result is first averaged over the games. It is optimistic, since it comes
            from the seeds that chose the setting.
    """

    game: dict[str, Any]
    label: str
    setting: dict[str, Any]
    estimate: Estimate


class Choice(NamedTuple):
    """A `Best`, with what is known about the grid that it was chosen from.

    Attributes:
        best: The chosen setting.
        on: The name of the game that it was chosen on, or which games, as in "all games".
        candidates: How many settings it was chosen from.
        edges: A phrase for each of its values that lies on the grid's edge.
    """

    best: Best
    on: str
    candidates: int
    edges: list[str]


def choices(suite: Suite, across_games: bool) -> tuple[list[Choice], list[str]]:
    """Choose each tuned team's setting, on each game or once for all the games that it played.

    Returns:
        The choices, and a note for each one that cannot be made, since every setting diverged.
    """
    teams, found, notes = suite.tuned_teams(), [], []
    cases = [(label, games_of(suite, label)) for label in teams]
    if not across_games:
        cases = [(label, [game]) for game in suite.indices for label in teams]
    for label, games in cases:
        tried = suite.variants(label, games)
        if candidates := [each for each in tried if all(game in each.runs for game in games)]:
            losses = suite.losses(candidates, games)
            # The best mean rank wins. A tie goes to the least loss summed over the games.
            winner = candidates[np.lexsort([losses.sum(axis=1), mean_ranks(losses)])[0]]
            seeds = min(len(winner.finals[game]) for game in games)
            final = estimate(np.mean([winner.finals[game][:seeds] for game in games], axis=0))
            keys = {} if across_games else dict(suite.games[games[0]])
            on = suite.game_name(games[0])
            if across_games:
                on = "all games" if len(games) == len(suite.games) else f"{len(games)} of the games"
            best = Best(keys, label, winner.setting, final)
            found.append(Choice(best, on, len(candidates), _edges(winner, tried)))
        elif tried:
            where = suite.game_name(games[0]) if len(games) == 1 else "some game"
            notes.append(
                f"Every setting of {label!r} diverged on {where}, so it has no best setting "
                f"{'there' if len(games) == 1 else 'across games'}. Try other values."
            )
    return found, notes


def games_of(suite: Suite, label: str) -> list[int]:
    """Return the games on which a team was run, with any setting."""
    return sorted({game for variant in suite.teams[label] for game in variant.finals})


def _edges(winner: Variant, candidates: Sequence[Variant]) -> list[str]:
    """Describe each of the winner's numeric values that is the smallest or largest one tried."""
    return [
        f"{point_text({key: value})} is the {end} tried"
        for key, value in winner.setting.items()
        if (end := edge(value, [each.setting.get(key) for each in candidates]))
    ]


def edge(value: Any, tried: Iterable[Any]) -> str:
    """Return "smallest" or "largest" if a value is that among several numbers, or else ""."""
    numbers = set(filter(is_number, tried))
    if not is_number(value) or len(numbers) < 2:
        return ""
    return {min(numbers): "smallest", max(numbers): "largest"}.get(value, "")


def profile(suite: Suite, label: str, key: str) -> list[Variant]:
    """Return a team at each value of one of its keys, with its other keys at their best.

    Numbers are in ascending order.
    """
    groups: dict[Point, list[Variant]] = {}
    for variant in suite.teams[label]:
        groups.setdefault(Point(variant.setting).only([key]), []).append(variant)
    found = [suite.best_of(group)._replace(setting=dict(at)) for at, group in groups.items() if at]
    if all(is_number(each.setting[key]) for each in found):
        found.sort(key=lambda each: each.setting[key])
    return found


def is_number(value: object) -> bool:
    """Say whether a swept value is a number, which True and False are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)
