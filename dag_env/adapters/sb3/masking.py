"""Policies for `SharedPolicyVecEnv` that never choose a padding action.

The environment plays a padding action as a random real one. A learner that could choose it would
explore for free, and so beat the algorithm that it stands for. These policies read the seat from
the observation, so `predict`, `save` and `load` need no masks from the caller.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from dag_env.errors import UsageError

_MASKED_SCORE = -1e8  # finite, so that an entropy is never NaN


def with_masks(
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
