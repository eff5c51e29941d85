"""A VecEnv in which one policy plays every seat."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pettingzoo import AECEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from dag_env.adapters.base import as_aec
from dag_env.aec import checked_action
from dag_env.errors import UsageError, whole_number
from dag_env.games import GameLike
from dag_env.padded import PaddedEnv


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
        given = as_aec(env, **options)
        if given is not given.unwrapped:
            raise UsageError("SharedPolicyVecEnv takes an unwrapped environment. Wrap it instead.")
        self.game = given.game
        self.envs = [
            PaddedEnv(given.game, given.max_cycles, given.render_mode)
            for _ in range(whole_number("n_envs", n_envs, 1))
        ]
        first, player = self.envs[0], self.game.players[0]
        seen: Any = first.observation_space(player)
        super().__init__(len(self.envs), seen["observation"], copy.copy(first.action_space(player)))
        self._width = max(self.game.graph.action_counts.values())

    def reset(self) -> NDArray[np.float32]:
        for env, seed in zip(self.envs, self._seeds, strict=True):
            env.reset(seed=seed)
        self._reset_seeds()
        return self._observe("observation")

    def step_async(self, actions: NDArray[Any]) -> None:
        pairs = zip(self.envs, actions, strict=True)
        self._actions = [checked_action(env.agent_selection, a, self._width) for env, a in pairs]

    def step_wait(self) -> VecEnvStepReturn:
        last = self.game.players[-1]
        dones = np.array([env.agent_selection == last for env in self.envs])
        rewards = np.zeros(self.num_envs, np.float32)
        for index, (env, action) in enumerate(zip(self.envs, self._actions, strict=True)):
            env.step(action)
            rewards[index] = env.rewards[last]
            if env.truncations[last]:
                env.reset()
        observations = self._observe("observation")
        infos = [
            {"terminal_observation": observation.copy(), "TimeLimit.truncated": False}
            if done
            else {}
            for observation, done in zip(observations, dones, strict=True)
        ]
        return observations, rewards, dones, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Return, for each copy, which actions are real for the player whose turn it is."""
        return self._observe("action_mask").astype(bool)

    def close(self) -> None:
        pass

    def get_images(self) -> Sequence[Any]:
        return [env.render() for env in self.envs]

    def has_attr(self, attr_name: str) -> bool:
        return attr_name == "action_masks" or super().has_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for index in self._get_indices(indices):
            setattr(self.envs[index], attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        return [method(*arguments, **keywords) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _observe(self, part: str) -> NDArray[Any]:
        return np.stack([env.observe(env.agent_selection)[part] for env in self.envs])
