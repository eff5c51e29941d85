"""A Stable-Baselines3 `VecEnv` in which one policy plays every seat."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pettingzoo import AECEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from dag_env.adapters.base import SingleCopyError, as_aec, as_batch
from dag_env.compute.rng import checked_seed, stream_keys
from dag_env.envs.batch_env import checked_actions
from dag_env.errors import whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.observations.encodings import action_mask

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
    (see `dag_env.DagEnv`), followed by a one-hot id of that player. Use a policy without memory: a
    recurrent one, or `VecFrameStack`, would carry what one player observes to the next.

    **Rewards.** Zero until the last player's turn, which gets the round's reward.

    **Episode end.** Stable-Baselines3 sees one *round* as an episode, so an action's return is the
    reward of its own round. The game's history continues across these episodes, and restarts
    only if you set `max_cycles`.

    **Seeding.** After `seed(n)`, the next `reset` gives each copy a seed that is hashed from `n`
    and its index, so that runs with different seeds share no noise.

    The copies run as one batch, so they cannot be changed, stepped or reset one by one. The
    wrappers of Stable-Baselines3 and MaskablePPO work with this environment. The `"human"` render
    mode shows the first copy.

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
        first_player = self.game.players[0]
        padded_space: Any = self._batch.observation_space(first_player)
        action_space: Any = copy.copy(self._batch.action_space(first_player))
        super().__init__(copies, padded_space["observation"], action_space)
        self._action_space_size = int(action_space.n)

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
        self._batch.reset(self._seeds)
        self._reset_seeds()
        return self._observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        """Validate and store the actions that `step_wait` will play.

        Args:
            actions: Integers of shape `(num_envs,)`, for the player whose turn it is in each copy.

        Raises:
            UsageError: If the shape is wrong or an action is invalid.
        """
        player = self._batch.agent_selection
        self._actions = checked_actions(player, actions, self._action_space_size, self.num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        """Play one turn in every copy, with the actions from `step_async`.

        Returns:
            `(observations, rewards, dones, infos)`, with one entry for each copy. The observation
            is the next player's. Where a round has ended, `dones` is true, the reward is the
            round's, and the info has `"terminal_observation"` and `"TimeLimit.truncated": False`.
            The terminal observation is constant, and shows no action or chance node.
        """
        batch = self._batch
        is_done = batch.agent_selection == self.game.players[-1]
        batch.step(self._actions)
        rewards = (batch.reward * is_done).astype(np.float32)
        if batch.truncated:
            batch.reset()
        infos: list[dict[str, Any]] = [{} for _ in rewards]
        if is_done:
            blank: Any = batch._encoding.encode_all([], batch.actions, 0)
            for info, observation in zip(infos, blank["observation"], strict=True):
                info |= {"terminal_observation": observation, "TimeLimit.truncated": False}
        return self._observe(), rewards, np.full(self.num_envs, is_done), infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Return the action masks of the players whose turn it is, for `MaskablePPO`.

        Returns:
            A bool array of shape `(num_envs, action_space.n)`, which is false for padding actions.
        """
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
        return [self._batch.render(index) for index in range(self.num_envs)]

    def has_attr(self, attr_name: str) -> bool:
        """Check whether the copies have an attribute.

        Args:
            attr_name: The attribute's name.

        Returns:
            True for `"action_masks"`, and for any name that `get_attr` can read.
        """
        return attr_name == "action_masks" or super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Get an attribute that the copies have in common.

        Args:
            attr_name: `"game"`, `"max_cycles"`, `"render_mode"` or `"rounds_played"`.
            indices: The index or indices of the copies. By default, all of them.

        Returns:
            The value, once for each selected copy.

        Raises:
            UsageError: For any other name. The error is an `AttributeError` too.
        """
        if attr_name not in _COMMON_ATTRIBUTES:
            raise _single_copy_error(f"ask each for its {attr_name!r}")
        return [getattr(self._batch, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse to set an attribute. Give options to the constructor instead.

        Args:
            attr_name: The attribute's name.
            value: Its value.
            indices: The index or indices of the copies.

        Raises:
            UsageError: Always.
        """
        raise _single_copy_error(f"set their {attr_name!r}")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """Return each copy's action mask, or its `DagEnv.readings`.

        Args:
            method_name: `"action_masks"` or `"readings"`.
            *arguments: Unused, since neither method takes any.
            indices: The index or indices of the copies. By default, all of them.
            **keywords: Also unused.

        Returns:
            One result for each selected copy.

        Raises:
            UsageError: For any other method.
        """
        selected = list(self._get_indices(indices))
        if method_name == "action_masks":
            return list(self.action_masks()[selected])
        if method_name == "readings":
            readings = self._batch.readings()
            return [{name: own[index] for name, own in readings.items()} for index in selected]
        raise _single_copy_error(f"call {method_name!r} on each")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Check whether the copies have a Gymnasium wrapper, which they never do.

        Args:
            wrapper_class: The wrapper's class.
            indices: The index or indices of the copies. By default, all of them.

        Returns:
            False for each selected copy.
        """
        return [False for _ in self._get_indices(indices)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if vars(self).pop("envs", None):  # an earlier release played on in these, past the batch
            self._batch.agents = []  # so a reset must come first

    def _observe(self) -> NDArray[np.float32]:
        padded: Any = self._batch.observe(self._batch.agent_selection)
        return padded["observation"]


def _single_copy_error(wish: str) -> SingleCopyError:
    return SingleCopyError(
        f"SharedPolicyVecEnv steps its copies as one batch, so it cannot {wish}. Give options to "
        "its constructor, and make one SharedPolicyVecEnv for each copy that must differ."
    )
