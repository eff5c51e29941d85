"""Playing fixed episodes against a user's adversary, to tell later whether it is the same one.

No digest could show that, and a replay of one seed misses what happens only in other episodes.
Stored checks are compared by the names of their figures, so changed episodes need new names.
"""

import contextlib
import math
import random
import warnings
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from dag_env import Game
from dag_env.rewards.base import BEST_TOTAL, EXPECTED
from dag_env.user_code.copying import holds_generator
from dag_env.user_code.seeding import run_seeded, user_code_lock


class _Episodes(NamedTuple):
    """Episodes under fixed seeds, whose actions are fixed too.

    Attributes:
        number: How many there are.
        consecutive: The rounds that each plays from the first on.
        scattered: The rounds that each then plays from the rest of the horizon, and the last.
        persistence: The probability that a joint action is played again in the next round.
    """

    number: int
    consecutive: int
    scattered: int
    persistence: float


_EPISODES = {
    "short": _Episodes(128, 8, 2, 0.7),  # for what happens only under some seeds
    "steady": _Episodes(8, 200, 10, 1.0),  # only against repeated actions
    "long": _Episodes(1, 5000, 500, 0.98),  # only late
}


def adversary_check(game: Game, rounds: int) -> dict[str, float]:
    """Return the adversary's mean payoffs in the fixed episodes, by name.

    There are none if the game has no adversary of the user's, or if that may not repeat: it plays
    the episodes differently a second time, or holds a generator that each job may seed anew.
    """
    reward = game.reward
    adversary = getattr(reward, "function", None)
    if reward.is_built_in or not reward.is_adaptive or holds_generator(adversary):
        return {}
    with user_code_lock(comparison=game), warnings.catch_warnings(action="ignore"):
        first, second = (
            run_seeded([0], lambda _: _figures(game, rounds), lambda _: None) for _ in range(2)
        )
    if first.keys() == second.keys() and all(abs(first[key] - second[key]) < 1e-7 for key in first):
        return first
    return {}


def _figures(game: Game, rounds: int) -> dict[str, float]:
    """Average each figure over its episodes. One that an episode did not reach is left out."""
    found: dict[str, float] = {}
    for name, episodes in _EPISODES.items():
        figures: dict[str, list[float]] = {}
        for seed in range(episodes.number):
            # An adversary may refuse scattered rounds. The run itself reports any other error.
            with contextlib.suppress(Exception):
                for part, figure in _play(game, rounds, episodes, seed):
                    figures.setdefault(f"{name}, {part}", []).append(figure)
        found |= {key: fmean(own) for key, own in figures.items() if len(own) == episodes.number}
    return found


def _play(game: Game, rounds: int, episodes: _Episodes, seed: int) -> Iterator[tuple[str, float]]:
    """Play one episode, and yield its figures as they become known."""
    draw = random.Random(seed).random  # whose numbers are the same in every Python release
    sizes = game.graph.sizes(game.players)
    actions = [seed % size for size in sizes]
    end = min(episodes.consecutive, rounds)
    later = {end + math.ceil(draw() * (rounds - end)) for _ in range(episodes.scattered)} | {rounds}
    state = game.reward.isolated().start(seed)
    for part, numbers in [("start", range(1, end + 1)), ("later", sorted(later - {end}))]:
        total = 0.0
        for number in numbers:
            state.pay(number, actions)
            total += (0.5 + draw()) * state.payout.item(EXPECTED)  # so differences do not cancel
            if draw() > episodes.persistence:
                actions = [int(draw() * size) for size in sizes]
        yield part, total / max(len(numbers), 1)
    if episodes.number == 1:  # it shows the actions that were not played, but takes a search
        yield "best", state.readings()[BEST_TOTAL].item() / (end + len(later))
