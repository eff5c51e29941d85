"""Choosing each team's best hyperparameter setting from a sweep's results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.analysis.points import point_text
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
    """Choose a setting for each game and each tuned team."""
    return [
        _choose(suite, candidates, [index], dict(game))
        for index, game in enumerate(suite.games)
        for label in suite.tuned_teams()
        if (candidates := suite.variants(label, [index]))
    ]


def choices_across_games(suite: Suite) -> list[Choice]:
    """Choose one setting for each tuned team that has a setting which ran on all its games."""
    choices = []
    for label in suite.tuned_teams():
        games = sorted({game for variant in suite.teams[label] for game in variant.finals})
        candidates = suite.variants(label, games)
        if candidates:
            choices.append(_choose(suite, candidates, games, {}))
    return choices


def _choose(
    suite: Suite, candidates: Sequence[Variant], games: Sequence[int], game_keys: dict[str, Any]
) -> Choice:
    """Choose the best mean rank over these games. Ties go to the least loss summed over them."""
    losses = suite.losses(candidates, games)
    winner = candidates[np.lexsort([losses.sum(axis=1), mean_ranks(losses)])[0]]
    final = estimate(stacked(winner, games).mean(axis=0))
    best = Best(game_keys, winner.label, winner.setting, final)
    return Choice(best, len(candidates), _edges(winner, candidates))


def _edges(winner: Variant, candidates: Sequence[Variant]) -> list[str]:
    """Describe each of the winner's numeric values that is the smallest or largest one tried."""
    phrases = []
    for key, value in winner.setting.items():
        tried = {each.setting[key] for each in candidates if _is_number(each.setting.get(key))}
        if _is_number(value) and len(tried) > 1 and value in (min(tried), max(tried)):
            end = "smallest" if value == min(tried) else "largest"
            phrases.append(f"{point_text({key: value})} is the {end} tried")
    return phrases


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
