"""Making environments: `env`, `batch`, and the ids that PettingZoo and Gymnasium know."""

from collections.abc import Iterable
from typing import Any

import gymnasium
import pettingzoo
from gymnasium.envs.registration import EnvSpec

from dag_env.compute.rng import checked_seeds
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.batch_env import BatchEnv
from dag_env.games import BUILT_IN, GameLike, load_game


def env(
    game: GameLike = "taxation",
    max_cycles: int | None = None,
    *,
    observation: str = "one-hot",
    padded: bool = False,
    render_mode: str | None = None,
    **parameters: Any,
) -> DagEnv:
    """Create the PettingZoo AEC environment of a game.

    `DagEnv` describes the spaces, rewards, episode end and seeding. After `import dag_env`,
    `pettingzoo.make("aec", "dag_env/taxation-v0")` calls this function too. Every built-in game
    has such an id, and `"dag_env/game-v0"` takes any game as `game=`.

    Args:
        game: A `Game`, the name of a built-in game (see `list_games`), or the path of a game file.
        max_cycles: The number of rounds in an episode, after which all players are truncated.
            By default 1,000. If the game's tables change later than that, an unseeded reset after
            such an episode is refused, since training would never meet the change.
        observation: How the parents' actions are encoded. `"one-hot"` is one `Box` for all
            players, which suits neural networks but grows with the whole game. `"actions"` is a
            `MultiDiscrete` with an entry per parent, which suits large graphs. `"context"` is a
            `Discrete` index of the parents' joint action, which suits tabular methods.
        padded: Whether all players get the same spaces, for parameter sharing. An observation is
            then a dict with a player id and an action mask. Requires the one-hot encoding.
        render_mode: `"ansi"` for text, `"rgb_array"` for images, `"human"` to print the text after
            every step, or None.
        **parameters: The parameters of a built-in game, such as `workers=2` for `"taxation"`.

    Returns:
        The environment, without wrappers. Call its `reset` before the first step.

    Raises:
        UsageError: If the game cannot be loaded, or an option or parameter is invalid.

    Example:
        >>> climbing = env("climbing", observation="actions", noise="none")
        >>> climbing.reset(seed=0)
        >>> climbing.step(1)  # the leader's turn
        >>> climbing.observe("follower")
        array([1])
        >>> climbing.step(1)  # the follower's turn ends the round
        >>> round(climbing.rewards["leader"], 2)
        0.9
    """
    return DagEnv(load_game(game, **parameters), max_cycles, observation, render_mode, padded)


def batch(
    game: GameLike = "taxation",
    seeds: Iterable[int] | int = 1,
    max_cycles: int | None = None,
    *,
    observation: str = "one-hot",
    padded: bool = False,
    render_mode: str | None = None,
    **parameters: Any,
) -> BatchEnv:
    """Create a batched environment: one copy of a game for each seed, stepped with arrays.

    Copy `i` gives exactly the results of `dag_env.env` reset with `seeds[i]`. `BatchEnv` describes
    the interface.

    Args:
        game: A `Game`, the name of a built-in game (see `list_games`), or the path of a game file.
        seeds: The seed of each copy, or a count `n` for the seeds 0 to `n - 1`. The limit is
            10,000,000 seeds.
        max_cycles: The number of rounds in an episode, with the default of `dag_env.env`.
        observation: The encoding, as for `dag_env.env`: `"one-hot"`, `"actions"` or `"context"`.
        padded: Whether all players get the same spaces, with a player id and an action mask.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None, as for `dag_env.env`.
        **parameters: The parameters of a built-in game, such as `workers=2` for `"taxation"`.

    Returns:
        The batched environment. Call its `reset` before the first step.

    Raises:
        UsageError: If the game cannot be loaded, or a seed, option or parameter is invalid.

    Example:
        >>> copies = batch("climbing", seeds=range(3), observation="context", noise="none")
        >>> copies.reset()
        >>> copies.step([0, 1, 2])  # the leader's action in each copy
        >>> copies.step(copies.observe("follower"))  # the follower repeats it
        >>> copies.reward.round(2)
        array([1.  , 0.9 , 0.85])
    """
    game = load_game(game, **parameters)
    return BatchEnv(game, checked_seeds(seeds), max_cycles, observation, padded, render_mode)


def register() -> None:
    """Make the environments known to `pettingzoo.make`, `gymnasium.make` and `make_vec`."""
    for kind, entry_point in (("aec", "dag_env:env"), ("parallel", "dag_env.adapters:MarlEnv")):
        for name in BUILT_IN:
            pettingzoo.register(kind, f"dag_env/{name}-v0", entry_point, kwargs={"game": name})
        pettingzoo.register(kind, "dag_env/game-v0", entry_point)
    for adapter, vector in (("SingleSeat", "single_seats"), ("JointAction", "joint_actions")):
        gymnasium.register(
            f"dag_env/{adapter}-v0",
            f"dag_env.adapters:{adapter}Env",
            vector_entry_point=f"dag_env.adapters.vector:{vector}",
        )


_Spec = EnvSpec  # the name of a vector environment's spec in pickles of release 0.5 and earlier


class _SpecArguments(dict[str, Any]):
    """The `kwargs` of a copied spec in those pickles."""
