"""Default task names, which must differ because BenchMARL merges results that share a name."""

import contextlib
import hashlib
import json

import numpy as np

from dag_env.game import MAX_ROUNDS, Game
from dag_env.games import BUILT_IN
from dag_env.games.serialization import game_to_record
from dag_env.user_code.seeding import seeded

_SAMPLED_ROUNDS = 500  # the number of initial rounds sampled, and the limit on later ones
_LAST_SAMPLED_ROUND = 10**6


def task_name(game: Game, max_cycles: int) -> str:
    """Return a built-in game's own name, or for any other task a name that ends in a digest.

    The digest depends on the game's content alone, so it is the same in every process.
    """
    game = game.unmetered
    record = game_to_record(game)
    name = folder_safe(game.name[:40])
    is_built_in = game.name in BUILT_IN and record == game_to_record(BUILT_IN[game.name]())
    if is_built_in and max_cycles == MAX_ROUNDS:
        return name
    content = [record, max_cycles]
    if not game.reward.is_built_in:  # the record holds only the name of a Python reward
        with seeded([0]):
            content.append(_sample_payouts(game, max_cycles))
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    return f"{name}_{digest[:10]}"


def folder_safe(name: str) -> str:
    """Replace everything but letters and digits with underscores."""
    return "".join(letter if letter.isalnum() else "_" for letter in name)


def _sample_payouts(game: Game, max_cycles: int) -> list[list[float]]:
    """Return the realised and expected rewards of a fixed sequence of random joint actions."""
    later = np.geomspace(_SAMPLED_ROUNDS + 1, _LAST_SAMPLED_ROUND, _SAMPLED_ROUNDS).round()
    rounds = [*range(1, _SAMPLED_ROUNDS + 1), *later.astype(int).tolist()]
    rng = np.random.RandomState(0)  # NumPy's legacy generator is frozen, so names stay the same
    sizes = game.graph.sizes(game.players)
    reward_state = game.reward.start(0)
    payouts = []
    with contextlib.suppress(Exception):  # the function need not be defined for so many rounds
        for round_number in rounds:
            if round_number > max_cycles:
                break
            reward_state.pay(round_number, rng.randint(sizes).tolist())
            payouts.append(reward_state.payout.ravel().round(9).tolist())
    return payouts
