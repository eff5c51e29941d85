"""Stable-Baselines3 training, set up to credit each action with its own round's reward.

A shared policy never chooses a padding action. The environment plays one as a random real action,
so a learner that could choose it would explore for free, and beat the algorithm that it stands for.
The masked policies read the seat from the observation, so `predict`, `save` and `load` need no
masks from the caller.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from pettingzoo import AECEnv
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.vec_env import VecMonitor
from stable_baselines3.dqn.policies import DQNPolicy

from dag_env.adapters.base import as_aec
from dag_env.adapters.sb3.vec_env import SharedPolicyVecEnv
from dag_env.adapters.single_seat import SingleSeatEnv
from dag_env.compute.rng import stream_keys
from dag_env.errors import UsageError, whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.players.base import random_team
from dag_env.players.models import ModelPlayer

# DQN's own defaults suit millions of steps. In a run of thousands, it would stop exploring before
# it had learned.
_DQN_DEFAULTS: dict[str, Any] = {"learning_rate": 1e-3, "exploration_fraction": 0.7}
_DEFAULT_N_ENVS = 8
_MASKED_SCORE = -1e8  # finite, so that an entropy is never NaN


def train_shared(
    env: AECEnv | GameLike,
    algorithm: type[BaseAlgorithm] = PPO,
    rounds: int = 10_000,
    *,
    n_envs: int | None = None,
    seed: int = 0,
    callback: MaybeCallback = None,
    **settings: Any,
) -> BaseAlgorithm:
    """Train one Stable-Baselines3 model to play every seat (parameter sharing).

    It trains on `SharedPolicyVecEnv`, with defaults that credit each action with its own round's
    reward. All algorithms get `policy="MlpPolicy"` and `gamma=1`. On-policy ones get `gae_lambda=1`
    and rollouts of 32 rounds per copy, or at least 256 in all. DQN gets `learning_rate=1e-3`,
    `exploration_fraction=0.7`, and the number of players as `n_steps`, `train_freq` and
    `gradient_steps`.

    If the players have different numbers of actions, the model never chooses a padding action.

    Args:
        env: A `Game`, the name of a built-in game, the path of a game file, or an unwrapped
            environment from `dag_env.env`. A copy's history never restarts, unless you pass an
            environment whose `max_cycles` you have set.
        algorithm: The algorithm's class: `PPO`, `MaskablePPO`, `A2C` or `DQN`.
        rounds: The least number of rounds to train for, summed over the copies.
        n_envs: The number of copies of the game, each with its own history. By default 8, or 1 if
            the rewards may change, so that training meets every change within `rounds`. Above 8,
            the default batch size grows in proportion, so that the number of gradient steps per
            rollout stays the same.
        seed: The seed of the model and the environments.
        callback: A Stable-Baselines3 callback, which is passed to the model's `learn`.
        **settings: Hyperparameters for the algorithm's constructor. They override the defaults.

    Returns:
        The trained model. `model_team(model, game)` turns it into a team.

    Raises:
        UsageError: If `rounds` or `n_envs` is not a positive integer, `env` is invalid, or padding
            actions cannot be masked for this algorithm and policy.
    """
    rounds = whole_number("rounds", rounds, 1)
    env = as_aec(env)
    if n_envs is None:
        n_envs = 1 if env.unwrapped.game.reward.may_change(rounds) else _DEFAULT_N_ENVS
    model, seats = shared_model(env, algorithm, n_envs, seed, settings)
    return model.learn(rounds * seats, callback=callback)


def shared_model(
    env: AECEnv | GameLike,
    algorithm: type[BaseAlgorithm],
    n_envs: int,
    seed: int,
    settings: dict[str, Any],
) -> tuple[Any, int]:
    """Return the untrained model of `train_shared`, and the number of seats."""
    venv = SharedPolicyVecEnv(env, n_envs)
    seats = len(venv.game.players)
    defaults: dict[str, Any] = {"policy": "MlpPolicy", "gamma": 1.0}
    if issubclass(algorithm, OffPolicyAlgorithm):
        defaults |= _DQN_DEFAULTS
        defaults |= {"n_steps": seats, "train_freq": seats, "gradient_steps": seats}
    else:
        rounds_per_copy = max(32, math.ceil(256 / venv.num_envs))
        defaults |= {"gae_lambda": 1.0, "n_steps": rounds_per_copy * seats}
    batch_size = inspect.signature(algorithm).parameters.get("batch_size")
    if batch_size and isinstance(batch_size.default, int):
        scaled_batch_size = batch_size.default * venv.num_envs // _DEFAULT_N_ENVS
        defaults["batch_size"] = max(batch_size.default, scaled_batch_size)
    action_counts = venv.game.graph.sizes(venv.game.players)
    algorithm, settings = _with_masks(algorithm, defaults | settings, action_counts)
    return algorithm(env=VecMonitor(venv), seed=seed, **settings), seats


def train_per_seat(
    env: AECEnv | GameLike,
    algorithm: type[BaseAlgorithm] = PPO,
    rounds: int = 5_000,
    *,
    sweeps: int = 2,
    seed: int = 0,
    **settings: Any,
) -> dict[str, BaseAlgorithm]:
    """Train a separate Stable-Baselines3 model for each seat, one seat at a time.

    In each sweep, every seat trains on `SingleSeatEnv` while the other seats' policies are frozen.
    Seats train in reverse order of play, and untrained seats play at random. A follower therefore
    learns a response to every action of its parents before they learn which action to choose.
    Each seat's training starts the game at round 1, and plays one history of `rounds` rounds.

    All algorithms get `gamma=0` by default, because a step is a round. On-policy ones get
    `n_steps=256`, and DQN gets `learning_rate=1e-3` and `exploration_fraction=0.7`.

    Args:
        env: A `Game`, the name of a built-in game, the path of a game file, or an environment from
            `dag_env.env`.
        algorithm: The algorithm's class, such as `PPO`, `MaskablePPO` or `DQN`.
        rounds: The least number of rounds for which each seat trains in each sweep.
        sweeps: The number of passes over the seats.
        seed: The seed from which those of the models and the environments are derived.
        **settings: Hyperparameters for the algorithm's constructor. They override the defaults.

    Returns:
        The trained models, by player name. `model_team(models, game)` turns them into a team.

    Raises:
        UsageError: If `rounds` or `sweeps` is not a positive integer, or `env` is invalid.
    """
    rounds = whole_number("rounds", rounds, 1)
    aec_env = as_aec(env) if isinstance(env, AECEnv) else as_aec(env, max_cycles=MAX_ROUNDS)
    game = aec_env.unwrapped.game
    team = random_team(game.graph)
    defaults: dict[str, Any] = {"gamma": 0.0}  # a step is a round
    if issubclass(algorithm, OffPolicyAlgorithm):
        defaults |= _DQN_DEFAULTS
    else:
        defaults["n_steps"] = 256
    models: dict[str, BaseAlgorithm] = {}
    training_order = game.players[::-1] * whole_number("sweeps", sweeps, 1)
    for stage, seat in enumerate(training_order):
        seat_env = SingleSeatEnv(aec_env, seat, team)
        stage_seed = stream_keys([seed], f"stage/{stage}").item() % 2**32  # NumPy's limit
        if seat in models:
            models[seat].set_env(seat_env)
            models[seat].set_random_seed(stage_seed)
        else:
            is_dict = isinstance(seat_env.observation_space, spaces.Dict)
            defaults["policy"] = "MultiInputPolicy" if is_dict else "MlpPolicy"
            models[seat] = algorithm(env=seat_env, seed=stage_seed, **defaults | settings)
        models[seat].learn(rounds)
        team[seat] = ModelPlayer(models[seat], game, seat, deterministic=False)
        seat_env.close()
    return {seat: models[seat] for seat in game.players}


def _with_masks(
    algorithm: type[BaseAlgorithm], settings: dict[str, Any], action_counts: Sequence[int]
) -> tuple[type[BaseAlgorithm], dict[str, Any]]:
    """Return an algorithm and settings like these, with which no seat plays a padding action."""
    policy = algorithm.policy_aliases.get(settings["policy"], settings["policy"])
    is_maskable = isinstance(policy, type) and issubclass(policy, MaskableActorCriticPolicy)
    if is_maskable or len(set(action_counts)) == 1:
        return algorithm, settings
    if policy is ActorCriticPolicy:
        policy = MaskedActorCriticPolicy
    elif policy is DQNPolicy and algorithm is DQN:
        algorithm, policy = MaskedDQN, MaskedDQNPolicy
    else:
        raise UsageError(
            f"The players have different numbers of actions, and {algorithm.__name__} with the "
            f"policy {settings['policy']!r} cannot mask the padding actions. Use MaskablePPO, or "
            "'MlpPolicy' with PPO, A2C or DQN, or train_per_seat, which needs no padding."
        )
    arguments = {**(settings.get("policy_kwargs") or {}), "action_counts": list(action_counts)}
    return algorithm, settings | {"policy": policy, "policy_kwargs": arguments}


class _MaskedPolicy(BasePolicy):
    """The base of the policies that know each seat's number of actions, in the order of play."""

    def __init__(self, *arguments: Any, action_counts: list[int], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.action_counts = action_counts

    def counts(self, observations: Any) -> torch.Tensor:
        """Return the acting seat's number of actions, from the id that ends each observation."""
        seats = observations[:, -len(self.action_counts) :].argmax(dim=1)
        return torch.tensor(self.action_counts, device=seats.device)[seats]

    def masked(self, scores: torch.Tensor, observations: Any) -> torch.Tensor:
        """Rule out the padding actions among logits or Q-values, of shape (batch, actions)."""
        actions = torch.arange(scores.shape[1], device=scores.device)
        return scores.masked_fill(actions >= self.counts(observations)[:, None], _MASKED_SCORE)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"action_counts": self.action_counts}


class MaskedActorCriticPolicy(_MaskedPolicy, ActorCriticPolicy):
    """The `"MlpPolicy"` of PPO and A2C, in which padding actions have probability 0."""

    def get_distribution(self, obs: Any) -> Distribution:
        """Return the distribution over the acting seat's real actions."""
        unmasked: Any = super().get_distribution(obs)
        return unmasked.proba_distribution(self.masked(unmasked.distribution.logits, obs))

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Any, Any, Any]:
        """Choose actions, and return them with the values and their log-probabilities."""
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[Any, Any, Any]:
        """Return the values, the actions' log-probabilities and the entropies."""
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()


class MaskedDQNPolicy(_MaskedPolicy, DQNPolicy):
    """The `"MlpPolicy"` of DQN, whose greedy action is never a padding action.

    The targets need no mask, since they are the whole return of a round, with no bootstrapping.
    """

    def _predict(self, obs: Any, deterministic: bool = True) -> torch.Tensor:
        return self.masked(self.q_net(obs), obs).argmax(dim=1)


class MaskedDQN(DQN):
    """DQN that explores uniformly among the acting seat's real actions."""

    policy: MaskedDQNPolicy

    def _sample_action(self, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        actions, _ = super()._sample_action(*arguments, **keywords)
        counts = self.policy.counts(torch.as_tensor(self._last_obs)).numpy()
        real = np.random.randint(counts)  # noqa: NPY002 - the generator that the model seeds
        actions = np.where(actions < counts, actions, real)
        return actions, actions
