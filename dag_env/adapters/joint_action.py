"""The Gymnasium adapter in which one centralized agent chooses the joint action."""

from __future__ import annotations

import copy
import functools
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from pettingzoo import AECEnv

from dag_env.adapters.base import RoundEnv
from dag_env.envs.aec_env import has_ended, take_dead_steps
from dag_env.envs.base import checked_action
from dag_env.errors import UsageError, count_text, unknown_name_error
from dag_env.games import GameLike
from dag_env.observations.encodings import joint_parts

MAX_DISCRETE_ACTIONS = 1_000_000


class JointActionEnv(RoundEnv):
    """A Gymnasium environment in which one centralized agent chooses every player's action.

    A step is one round of the game, so train with a discount of 0. The Gymnasium id is
    `"dag_env/JointAction-v0"`, and `gymnasium.make_vec` runs its copies as one batch.

    **Action space.** `MultiDiscrete` with one entry per player, or `Discrete` over joint actions.

    **Observation space.** A float32 `Box`. It is laid out as `DagEnv.state`, and shows only the
    coming round's `Graph.public_nodes`, the chance nodes that every player observes. Without any,
    it is constant. So the agent may earn less than a team whose players have private information.

    **Rewards.** The round's shared reward, in [0, 1].

    **Episode end.** Truncated after `max_cycles` rounds. Only a wrapper can terminate an episode.

    **Seeding.** `reset(seed=n)` makes the reward noise and nature's draws reproducible, in that
    episode and in the unseeded episodes after it.

    Args:
        env: An environment from `dag_env.env`, which may be wrapped, or a game to build one from:
            a `Game`, the name of a built-in game, or the path of a game file.
        actions: `"multi-discrete"` for one entry per player, in the order of play, or `"discrete"`
            for one index of the joint action, in which the first player varies slowest.
        render_mode: `"ansi"`, `"rgb_array"` or `"human"`. By default, that of `env`.
        **options: If `env` is a game, the options of `dag_env.env`, such as `max_cycles`, and the
            parameters of a built-in game.

    Attributes:
        game: The `Game` being played.
        aec_env: The underlying AEC environment. It is a copy of `env` if another open Gymnasium
            adapter already uses that.
        action_space: The space of joint actions.
        observation_space: The space of the observations.
        render_mode: The render mode, or None.

    Raises:
        UsageError: If an argument is invalid, if `options` come with an environment that is
            already built, or if `"discrete"` would need more than a million actions.

    Example:
        >>> JointActionEnv("taxation", actions="discrete").action_space
        Discrete(243)
        >>> env = JointActionEnv("climbing", noise="none")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0, 0])
        >>> reward
        1.0
    """

    def __init__(
        self,
        env: AECEnv | GameLike = "taxation",
        actions: str = "multi-discrete",
        *,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(env, render_mode, **options)
        if actions not in ("multi-discrete", "discrete"):
            raise unknown_name_error("kind of actions", actions, ["multi-discrete", "discrete"])
        self._sizes = self.game.graph.sizes(self.game.players)
        count = self.game.graph.joint_actions(self.game.players)
        if actions == "discrete" and count > MAX_DISCRETE_ACTIONS:
            raise UsageError(
                f"The joint action space is too large for Discrete: {count_text(count)} actions, "
                f"above the limit of {MAX_DISCRETE_ACTIONS:,}. Use actions='multi-discrete'."
            )
        if actions == "discrete":
            self.action_space = spaces.Discrete(count)
        else:
            self.action_space = spaces.MultiDiscrete(self._sizes)
        self.observation_space = copy.deepcopy(self.aec_env.unwrapped.state_space)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start a new episode at round 1.

        Args:
            seed: Seeds the reward noise and `np_random`. If None, the episode's seed is drawn from
                `np_random`.
            options: Ignored. It is part of Gymnasium's interface.

        Returns:
            `(observation, info)`: the observation for round 1, and an empty dict.
        """
        self._begin_episode(seed)
        return self._observe(), {}

    def step(
        self, action: ArrayLike
    ) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Play one round.

        Args:
            action: Integers of shape `(players,)`, or one integer with `actions="discrete"`.

        Returns:
            `(observation, reward, terminated, truncated, info)`. The reward is this round's. The
            observation is for the next round or, once the episode has ended, for the final one.
            The info is empty.

        Raises:
            UsageError: If no episode is running, or if the action is invalid. In that case no
                player has acted.
        """
        player_actions = self._split_action(action)
        with self._playing_round():
            for player_action in player_actions:
                player = self.aec_env.agent_selection
                self.aec_env.step(player_action)
                if has_ended(self.aec_env):
                    break
            reward = self.aec_env.rewards[player]
            self._end_flags = take_dead_steps(self.aec_env)
        return self._observe(), reward, *self._end_flags, {}

    @functools.cached_property
    def _public_positions(self) -> list[int]:
        return list(map(self.game.graph.position, self.game.graph.public_nodes))

    def _observe(self) -> NDArray[np.float32]:
        env = self.aec_env.unwrapped
        return env._state_encoding.encode(self._public_positions, env._actions)

    def _split_action(self, action: Any) -> list[int]:
        """Validate a joint action, and return each player's action in the order of play."""
        if isinstance(self.action_space, spaces.Discrete):
            index = checked_action("the team", action, int(self.action_space.n))
            return joint_parts(index, self._sizes)
        if np.shape(action) != (len(self._sizes),):
            raise UsageError(
                f"A joint action has one entry for each of {len(self._sizes)} players, unlike "
                f"{action!r}. To number the joint actions instead, use actions='discrete'."
            )
        return list(map(checked_action, self.game.players, action, self._sizes))
