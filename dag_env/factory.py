"""`env`, the one way to build an environment, and the registrations that lead to it."""

from typing import Any

import gymnasium
import pettingzoo

from dag_env.aec import DagEnv
from dag_env.errors import UsageError
from dag_env.games import BUILT_IN, GameLike, load_game
from dag_env.padded import PaddedEnv


def env(
    game: GameLike = "taxation",
    max_cycles: int = 1000,
    *,
    observation: str = "one-hot",
    padded: bool = False,
    render_mode: str | None = None,
    **parameters: Any,
) -> DagEnv:
    """Return the PettingZoo AEC environment of a game.

    Args:
        game: A `Game`, a built-in game's name or a game file's path.
        max_cycles: The rounds in an episode.
        observation: `"one-hot"`, one Box for all players, or `"actions"`, a MultiDiscrete over a
            player's parents alone, which suits large graphs.
        padded: Give all players the same spaces, with a player id and an action mask.
        render_mode: `"ansi"`, `"rgb_array"`, or `"human"` to print the text after every step.
        **parameters: A built-in game's parameters.
    """
    game = load_game(game, **parameters)
    if not padded:
        return DagEnv(game, max_cycles, observation, render_mode)
    if observation != "one-hot":
        raise UsageError("The padded mode is always one-hot. Leave out observation= or padded=.")
    return PaddedEnv(game, max_cycles, render_mode)


def register() -> None:
    """Make the environments known to `pettingzoo.make` and `gymnasium.make`."""
    for name in BUILT_IN:
        pettingzoo.register("aec", f"dag_env/{name}-v0", "dag_env:env", kwargs={"game": name})
    pettingzoo.register("aec", "dag_env/game-v0", "dag_env:env")
    gymnasium.register("dag_env/SingleSeat-v0", "dag_env.adapters:SingleSeatEnv")
    gymnasium.register("dag_env/JointAction-v0", "dag_env.adapters:JointActionEnv")
