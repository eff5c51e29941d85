"""A VecEnv in which one policy plays every seat."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pettingzoo import AECEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from dag_env.adapters.base import CopyView, as_aec, as_batch
from dag_env.errors import UsageError, whole_number
from dag_env.games import GameLike
from dag_env.lockstep import checked_actions
from dag_env.observations import action_mask


class SharedPolicyVecEnv(VecEnv):
    """Copies of a game, in each of which the policy takes the players' turns one after another.

    To Stable-Baselines3 an episode is one *round*: a step per seat, with the round's reward at the
    end. So every action's return is its own round's reward, and no other's. The game itself runs on
    for `max_cycles` rounds. Spaces are the padded mode's, with the mask in `action_masks()`.

    The learner has to use that whole return, because a seat's next observation is another seat's
    and may not show its action. Give PPO `gamma=1, gae_lambda=1`, and DQN `gamma=1,
    n_steps=len(game.players)`. `train_shared` does so.

    Args:
        env: An unwrapped AEC environment, or a game to build one from with `**options`.
        n_envs: The number of copies.
    """

    def __init__(
        self, env: AECEnv | GameLike = "taxation", n_envs: int = 8, **options: Any
    ) -> None:
        copies, given = whole_number("n_envs", n_envs, 1), as_aec(env, **options)
        padded = {"observation": "one-hot", "padded": True}
        self._batch = as_batch(given, copies, "SharedPolicyVecEnv", **padded)
        self.game, self.envs = given.game, [CopyView(self._batch, index) for index in range(copies)]
        seen: Any = self._batch.observation_space(self.game.players[0])
        actions: Any = copy.copy(self._batch.action_space(self.game.players[0]))
        super().__init__(copies, seen["observation"], actions)
        self._actions, self._width = np.zeros(copies, np.int64), int(actions.n)

    def reset(self) -> NDArray[np.float32]:
        self._batch.reset(self._seeds)
        self._reset_seeds()
        return self._observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        checked_actions(self._batch.agent_selection, actions, self._width, self._actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self._batch
        is_done = batch.agent_selection == self.game.players[-1]
        batch.step(self._actions)
        rewards = (batch.reward * is_done).astype(np.float32)
        if batch.truncated:
            batch.reset()
        observations = self._observe()
        infos = [
            {"terminal_observation": observation, "TimeLimit.truncated": False} if is_done else {}
            for observation in observations.copy()
        ]
        return observations, rewards, np.full(self.num_envs, is_done), infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Return, for each copy, which actions are real for the player whose turn it is."""
        count = self.game.graph.action_counts[self._batch.agent_selection]
        return np.tile(action_mask(count, self._width), (self.num_envs, 1))

    def close(self) -> None:
        pass

    def get_images(self) -> Sequence[Any]:
        return [env.render() for env in self.envs]

    def has_attr(self, attr_name: str) -> bool:
        return attr_name == "action_masks" or super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        chosen = list(self._get_indices(indices))
        if hasattr(self._batch, attr_name) and len(set(chosen)) < self.num_envs:
            raise UsageError(f"The copies share one {attr_name}. Leave out indices= to set it.")
        for index in chosen:
            setattr(self.envs[index], attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        return [method(*arguments, **keywords) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _observe(self) -> NDArray[np.float32]:
        return self._batch.observe(self._batch.agent_selection)["observation"]
