"""The options, spaces, seeding and rendering that the AEC and the batched environment share."""

from __future__ import annotations

import operator
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from gymnasium import logger, spaces
from numpy.typing import NDArray

from dag_env.compute.jit import kernel
from dag_env.compute.rng import checked_seed, stream_keys, uniform
from dag_env.errors import UsageError, list_text, unknown_name_error, whole_number
from dag_env.game import MAX_ROUNDS, Game
from dag_env.nature import Draws
from dag_env.observations.encodings import Encoding, OneHot, Padded, encoding_named

RENDER_MODES = ["ansi", "human", "rgb_array"]
DEFAULT_CYCLES = 1000

Observation: TypeAlias = NDArray[Any] | np.int64 | dict[str, NDArray[Any]]
"""An array in the "one-hot" and "actions" encodings, an integer in "context", a dict if padded."""

Rendering: TypeAlias = str | NDArray[np.uint8] | None
"""Text in the "ansi" render mode, an image in "rgb_array", and otherwise None."""


class BaseEnv:
    """The base class of `DagEnv` and `BatchEnv`. `dag_env.env` documents the arguments."""

    _is_length_given = True  # as it is in older pickles
    _nature: Draws | None = None  # in a game with chance nodes, once an episode has begun

    def __init__(
        self,
        game: Game,
        max_cycles: int | None,
        observation: str,
        padded: bool,
        render_mode: str | None,
    ) -> None:
        if padded and observation != "one-hot":
            raise UsageError(
                "The padded mode is always one-hot. Leave out observation= or padded=."
            )
        graph = game.graph
        self.game = game
        self.observation = observation
        self.padded = padded
        if max_cycles is None:
            self._is_length_given = False
            max_cycles = DEFAULT_CYCLES
        self.max_cycles = whole_number("max_cycles", max_cycles, 1, MAX_ROUNDS)
        self.render_mode = checked_render_mode(render_mode)
        self.possible_agents = list(graph.players)
        self.rounds_played = 0

        self._players = graph.players
        self._parent_positions = {
            player: [graph.position(parent) for parent in graph.parents[player]]
            for player in graph.players
        }
        self._action_counts = graph.sizes(graph.positions)  # of the chance nodes too
        self._action_space_sizes = graph.sizes(graph.players)
        self._encoding: Encoding
        if padded:
            self._action_space_sizes = (max(self._action_space_sizes),) * len(self._players)
            self._encoding = Padded(graph)
        else:
            self._encoding = encoding_named(observation)(graph)
        self._state_encoding = OneHot(graph)

        self.state_space = self._state_encoding.space(range(len(self._action_counts)))
        self.observation_spaces = {
            player: self._encoding.space(parents)
            for player, parents in self._parent_positions.items()
        }
        self.action_spaces = {
            player: spaces.Discrete(size)
            for player, size in zip(self._players, self._action_space_sizes, strict=True)
        }

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return a player's observation space.

        Args:
            agent: The player's name.

        Returns:
            The space of a single observation, also in a batched environment. It is a `Box`, a
            `MultiDiscrete`, a `Discrete` or a `Dict`, depending on the encoding.

        Raises:
            UsageError: If the game has no such player.
        """
        return self.observation_spaces[self._players[self._seat(agent)]]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Return a player's action space.

        Args:
            agent: The player's name.

        Returns:
            `Discrete(n)`, the space of a single action, also in a batched environment. `n` is the
            player's number of actions or, in the padded mode, the largest number of any player.

        Raises:
            UsageError: If the game has no such player.
        """
        return self.action_spaces[self._players[self._seat(agent)]]

    def close(self) -> None:
        """Close the environment. This does nothing, because it holds no resources."""

    def _seat(self, agent: str) -> int:
        """Return a player's position, and refuse any other name, a chance node's too."""
        if agent not in self._parent_positions:
            raise unknown_name_error("player", agent, self._players)
        return self.game.graph.position(agent)

    def _episode_seed(self, given: int | None, last: int | None) -> int:
        """Return the given seed, else one derived from the last episode's, else a random one."""
        if given is not None:
            return checked_seed(given)
        if last is not None:
            return stream_keys([last], "next episode").item()
        return self.game.reward.fresh_seed()

    def _rendered(self, joint: Sequence[int], reward: float | None = None) -> Rendering:
        """Render the round in progress or, given its reward, the last one."""
        if reward is None:
            heading = f"{self.game.name}, round {self.rounds_played + 1}"
        else:
            heading = f"{self.game.name}, round {self.rounds_played}: reward {reward:.3f}"
        moves = zip(self.game.graph.positions, joint, self._action_counts, strict=True)
        actions = {node: action for node, action, count in moves if action < count}
        if self.render_mode == "rgb_array":
            from dag_env.display import drawing  # matplotlib is slow to import

            return drawing.pixels(drawing.draw_game(self.game, actions, heading))
        text = _as_text(self.game, actions, heading)
        if self.render_mode == "ansi":
            return text
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # which may lack some letters
        print(text.encode(encoding, "backslashreplace").decode(encoding))
        return None


def _as_text(game: Game, actions: dict[str, int], heading: str) -> str:
    """Return the heading, and a line per node with its action and parents. Nature's is in [ ]."""
    graph = game.graph
    names = {node: node if node in graph.action_counts else f"[{node}]" for node in graph.nodes}
    width = max(map(len, names.values()))
    lines = [heading]
    for node, parents in graph.parents.items():
        label = graph.label(node, actions[node]) if node in actions else "..."
        observed = f"  <- {list_text(parents)}" if parents else ""
        lines.append(f"  {names[node]:<{width}}  {label:<10}{observed}".rstrip())
    return "\n".join(lines)


def nothing_to_render() -> Any:
    """Warn that `render` was called without a render mode, and return None."""
    logger.warn("render() has nothing to show: pass render_mode to dag_env.env.")


def has_default_length(env: BaseEnv) -> bool:
    """Return whether the user has left `max_cycles` unset."""
    return not env._is_length_given and env.max_cycles == DEFAULT_CYCLES


def check_restart(env: BaseEnv) -> None:
    """Refuse to follow one episode of the default length by another, if both miss a change."""
    if not has_default_length(env) or env.rounds_played < env.max_cycles:
        return
    changes = env.game.reward.change_rounds()
    missed = changes[changes > env.max_cycles]
    if len(missed) and env.game.unmetered is env.game:  # a metered game never restarts
        raise UsageError(
            f"The rewards of {env.game.name!r} change in round {missed[0]:,}, which play would "
            f"never reach: by default the game restarts every {DEFAULT_CYCLES:,} rounds. Set "
            f"max_cycles to the length of the run, or to {DEFAULT_CYCLES} if you want the restarts."
        )


def checked_render_mode(mode: str | None) -> str | None:
    """Return `mode` if it is one of `RENDER_MODES` or None, and otherwise raise `UsageError`."""
    if mode is not None and mode not in RENDER_MODES:
        raise unknown_name_error("render mode", mode, RENDER_MODES)
    return mode


def not_running_error(has_begun: bool) -> UsageError:
    """Return the error for a call made before the first reset, or after the episode has ended."""
    if has_begun:
        return UsageError("The episode is over. Call reset() to begin another.")
    return UsageError("The environment has not begun. Call reset() first.")


def checked_action(player: str, action: Any, count: int) -> int:
    """Return an action as an int below `count`. NumPy integers and 0-d arrays are accepted."""
    try:
        index = operator.index(action)
    except TypeError:
        pass
    else:
        if 0 <= index < count:
            return index
    raise UsageError(
        f"The action {action!r} is out of range for {player!r}. Give an integer from 0 to "
        f"{count - 1}."
    )


@kernel
def real_action(key: np.uint64, turns_played: int, action: int, count: int) -> int:
    """Return `action` if it is below `count`, and otherwise a uniformly random action that is.

    Args:
        key: The key of the episode's random stream for padding actions.
        turns_played: The number of turns so far in the episode, which indexes that stream.
        action: An action in the padded action space.
        count: The player's number of real actions.
    """
    return action if action < count else int(uniform(key, turns_played) * count)
