"""A Stable-Baselines3 `VecEnv` in which one policy plays every seat."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pettingzoo import AECEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from dag_env.adapters.base import as_aec, as_batch
from dag_env.adapters.unbatching import unbatch_envs
from dag_env.compute.rng import checked_seed, stream_keys
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.batch_env import checked_actions
from dag_env.errors import whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.observations.encodings import action_mask

# These are immutable and equal in all copies, so reading them does not need separate environments.
_COMMON_ATTRIBUTES = ("game", "max_cycles", "render_mode", "rounds_played")


class SharedPolicyVecEnv(VecEnv):
    """A Stable-Baselines3 `VecEnv` in which one policy plays every seat (parameter sharing).

    In each copy of the game, the policy takes the players' turns one after another. The next
    observation belongs to another seat and may not show the action just taken, so the learner must
    use the whole return without bootstrapping. **Give PPO** `gamma=1, gae_lambda=1`, **and DQN**
    `gamma=1, n_steps=len(game.players)`, as `train_shared` does.

    **Action space.** `Discrete(n)`, where `n` is the largest number of actions of any player. A
    padding action is played as a uniformly random real action, which is free exploration.
    So rule it out with `action_masks`, as MaskablePPO does, or use `train_shared`.

    **Observation space.** A float32 `Box`: the one-hot observation of the player whose turn it is
    (see `dag_env.DagEnv`), followed by a one-hot id of that player.

    **Rewards.** Zero until the last player's turn, which gets the round's reward.

    **Episode end.** Stable-Baselines3 sees one *round* as an episode, so an action's return is the
    reward of its own round. The game's history continues across these episodes, and restarts
    only if you set `max_cycles`.

    **Seeding.** After `seed(n)`, the next `reset` gives each copy a seed that is hashed from `n`
    and its index, so that runs with different seeds share no noise.

    The copies run as one batch. Accessing individual copies with `envs`, `get_attr`, `set_attr` or
    `env_method` switches permanently to separate AEC environments, which can be changed, stepped
    and reset one by one. The results stay the same, but steps are slower. Action masks, rendering,
    and reading `game`, `max_cycles`, `render_mode` or `rounds_played` keep the batch. `VecMonitor`
    and MaskablePPO work with this environment.

    Args:
        env: A `Game`, the name of a built-in game, the path of a game file, or an unwrapped
            environment from `dag_env.env`.
        n_envs: The number of copies.
        **options: If `env` is a game, the options of `dag_env.env`, such as `max_cycles`, and the
            parameters of a built-in game.

    Attributes:
        game: The `Game` being played.
        num_envs: The number of copies.
        observation_space: The observation space of a single copy.
        action_space: The action space of a single copy.

    Raises:
        UsageError: If an argument is invalid, or the environment is wrapped or is of a subclass of
            `DagEnv`, whose methods would be bypassed.

    Example:
        >>> venv = SharedPolicyVecEnv("climbing", n_envs=2, noise="none")
        >>> venv.reset().shape
        (2, 10)
        >>> observations, rewards, dones, infos = venv.step(np.array([0, 0]))  # the leader
        >>> observations, rewards, dones, infos = venv.step(np.array([0, 1]))  # the follower
        >>> rewards.tolist(), dones.tolist()
        ([1.0, 0.0], [True, True])
    """

    def __init__(
        self, env: AECEnv | GameLike = "taxation", n_envs: int = 8, **options: Any
    ) -> None:
        copies = whole_number("n_envs", n_envs, 1)
        aec_env = as_aec(env, **options)
        self._batch = as_batch(
            aec_env, copies, "SharedPolicyVecEnv", MAX_ROUNDS, observation="one-hot", padded=True
        )
        self.game = aec_env.game
        if aec_env.render_mode == "human":  # every copy prints its own steps
            self.envs = unbatch_envs(self._batch)
        first_player = self.game.players[0]
        padded_space: Any = self._batch.observation_space(first_player)
        action_space: Any = copy.copy(self._batch.action_space(first_player))
        super().__init__(copies, padded_space["observation"], action_space)
        self._actions = np.zeros(copies, np.int64)
        self._action_space_size = int(action_space.n)

    @functools.cached_property
    def envs(self) -> list[DagEnv]:
        """The copies as separate, padded AEC environments. Reading this ends batched stepping."""
        return unbatch_envs(self._batch)

    @property
    def _is_batched(self) -> bool:
        return "envs" not in vars(self)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the seeds that the copies get at the next `reset`.

        Args:
            seed: The seed from which they are derived, or None for a random one.

        Returns:
            Each copy's seed.
        """
        seed = self.game.reward.fresh_seed() if seed is None else checked_seed(seed)
        self._seeds = [
            stream_keys([seed], f"copy/{index}").item() for index in range(self.num_envs)
        ]
        return self._seeds

    def reset(self) -> NDArray[np.float32]:
        """Restart every copy at round 1, with the seeds from a preceding call to `seed`, if any.

        Returns:
            The first player's observations, of shape `(num_envs, *observation_space.shape)`.
        """
        if self._is_batched:
            self._batch.reset(self._seeds)
        else:
            for env, seed in zip(self.envs, self._seeds, strict=True):
                env.reset(seed=seed)
        self._reset_seeds()
        return self._observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        """Validate and store the actions that `step_wait` will play.

        Args:
            actions: Integers of shape `(num_envs,)`, for the player whose turn it is in each copy.

        Raises:
            UsageError: If the shape is wrong or an action is invalid.
        """
        # Separate environments may be at different players' turns.
        actor = self._batch.agent_selection if self._is_batched else "the shared policy"
        checked_actions(actor, actions, self._action_space_size, self._actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Play one turn in every copy, with the actions from `step_async`.

        Returns:
            `(observations, rewards, dones, infos)`, with one entry for each copy. The observation
            is the next player's. Where a round has ended, `dones` is true, the reward is the
            round's, and the info has `"terminal_observation"` and `"TimeLimit.truncated": False`.
        """
        rewards, dones = self._step_batch() if self._is_batched else self._step_each()
        observations = self._observe()
        infos = [
            {"terminal_observation": observation, "TimeLimit.truncated": False} if is_done else {}
            for observation, is_done in zip(observations.copy(), dones.tolist(), strict=True)
        ]
        return observations, rewards, dones, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Return the action masks of the players whose turn it is, for `MaskablePPO`.

        Returns:
            A bool array of shape `(num_envs, action_space.n)`, which is false for padding actions.
        """
        if not self._is_batched:
            return self._observe_each("action_mask").astype(bool)
        count = self.game.graph.action_counts[self._batch.agent_selection]
        return np.tile(action_mask(count, self._action_space_size), (self.num_envs, 1))

    def close(self) -> None:
        """Close the environment. This does nothing, because it holds no resources."""

    def get_images(self) -> Sequence[Any]:
        """Render every copy.

        Returns:
            One result of `DagEnv.render` for each copy. In the `"rgb_array"` mode, that is a uint8
            image of shape `(height, width, 3)`.
        """
        if self._is_batched:
            return [self._batch.render(index) for index in range(self.num_envs)]
        return [env.render() for env in self.envs]

    def has_attr(self, attr_name: str) -> bool:
        """Check whether the copies have an attribute.

        Args:
            attr_name: The attribute's name.

        Returns:
            True for `"action_masks"`, and for any name that `get_attr` can read.
        """
        return attr_name == "action_masks" or super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Get an attribute of the copies' AEC environments.

        This ends batched stepping, except for `game`, `max_cycles`, `render_mode` and
        `rounds_played`.

        Args:
            attr_name: The attribute's name.
            indices: The index or indices of the copies. By default, all of them.

        Returns:
            One value for each selected copy.
        """
        if self._is_batched and attr_name in _COMMON_ATTRIBUTES:
            return [getattr(self._batch, attr_name) for _ in self._get_indices(indices)]
        return [getattr(self.envs[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the copies' AEC environments. This ends batched stepping.

        Args:
            attr_name: The attribute's name.
            value: The value that every selected copy gets.
            indices: The index or indices of the copies. By default, all of them.
        """
        for index in self._get_indices(indices):
            setattr(self.envs[index], attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Call a method of the copies' AEC environments.

        This ends batched stepping, except for `"action_masks"`.

        Args:
            method_name: The method's name.
            *arguments: The method's positional arguments.
            indices: The index or indices of the copies. By default, all of them.
            **keywords: The method's keyword arguments.

        Returns:
            One result for each selected copy.
        """
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        return [method(*arguments, **keywords) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Check whether the copies have a Gymnasium wrapper, which they never do.

        Args:
            wrapper_class: The wrapper's class.
            indices: The index or indices of the copies. By default, all of them.

        Returns:
            False for each selected copy.
        """
        return [False for _ in self._get_indices(indices)]

    def _step_batch(self) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """Play one turn in the batch, and return each copy's reward and done flag."""
        batch = self._batch
        is_done = batch.agent_selection == self.game.players[-1]
        batch.step(self._actions)
        rewards = (batch.reward * is_done).astype(np.float32)
        if batch.truncated:
            batch.reset()
        return rewards, np.full(self.num_envs, is_done)

    def _step_each(self) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """Play one turn in each separate environment, and return the rewards and done flags."""
        last = self.game.players[-1]
        rewards = np.zeros(self.num_envs, np.float32)
        dones = np.zeros(self.num_envs, bool)
        for index, env in enumerate(self.envs):
            dones[index] = env.agent_selection == last
            env.step(self._actions.item(index))
            rewards[index] = env.rewards[last]
            if env.truncations[last]:
                env.reset()
        return rewards, dones

    def _observe(self) -> NDArray[np.float32]:
        if not self._is_batched:
            return self._observe_each("observation")
        padded: Any = self._batch.observe(self._batch.agent_selection)
        return padded["observation"]

    def _observe_each(self, key: str) -> NDArray[Any]:
        """Stack one entry of the padded observations of the separate environments."""
        observations: list[Any] = [env.observe(env.agent_selection) for env in self.envs]
        return np.stack([observation[key] for observation in observations])
