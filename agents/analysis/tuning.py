"""Choosing each team's best hyperparameter setting from a sweep's results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.analysis.points import Point, point_text
from agents.analysis.statistics import Estimate, estimate, mean_ranks
from agents.analysis.suite import Suite, Variant, stacked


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
        candidates: How many settings it was chosen from.
        edges: A phrase for each of its values that lies on the grid's edge.
    """

    best: Best
    candidates: int
    edges: list[str]


def choices_per_game(suite: Suite) -> list[Choice]:
    """Choose a setting for each game and each tuned team that has a result there."""
    return [
        choice
        for index, game in enumerate(suite.games)
        for label in suite.tuned_teams()
        if (choice := _choose(suite, label, [index], dict(game)))
    ]


def choices_across_games(suite: Suite) -> list[Choice]:
    """Choose one setting for each tuned team that has a setting with results on all its games."""
    return [
        choice
        for label in suite.tuned_teams()
        if (choice := _choose(suite, label, games_of(suite, label), {}))
    ]


def games_of(suite: Suite, label: str) -> list[int]:
    """Return the games on which a team was run, with any setting."""
    return sorted({game for variant in suite.teams[label] for game in variant.finals})


def divergence_notes(suite: Suite, across_games: bool) -> list[str]:
    """Say which tuned teams have no best setting, on a game or across them, since all diverged."""
    notes = []
    for label in suite.tuned_teams():
        games = games_of(suite, label)
        for group in [games] if across_games else [[game] for game in games]:
            tried = suite.variants(label, group)
            if tried and not _survivors(tried, group):
                where = suite.game_name(group[0]) if len(group) == 1 else "some game"
                notes.append(
                    f"Every setting of {label!r} diverged on {where}, so it has no best setting "
                    f"{'there' if len(group) == 1 else 'across games'}. Try other values."
                )
    return notes


def _survivors(variants: Sequence[Variant], games: Sequence[int]) -> list[Variant]:
    return [each for each in variants if all(game in each.runs for game in games)]


def _choose(
    suite: Suite, label: str, games: Sequence[int], game_keys: dict[str, Any]
) -> Choice | None:
    """Choose the best mean rank over these games. Ties go to the least loss summed over them."""
    tried = suite.variants(label, games)
    candidates = _survivors(tried, games)
    if not candidates:
        return None
    losses = suite.losses(candidates, games)
    winner = candidates[np.lexsort([losses.sum(axis=1), mean_ranks(losses)])[0]]
    final = estimate(stacked(winner, games).mean(axis=0))
    best = Best(game_keys, winner.label, winner.setting, final)
    return Choice(best, len(candidates), _edges(winner, tried))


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
