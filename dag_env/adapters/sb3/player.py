"""A trained model as a player."""

import copy
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm

from dag_env.compute.jit import Floats
from dag_env.errors import UsageError
from dag_env.games import GameLike, load_game
from dag_env.observations import (
    ObservationReader,
    OneHot,
    ParentActions,
    action_mask,
    padded_observation,
)
from dag_env.players import RandomPlayer

_MEMO_ENTRIES = 100_000


class ModelPlayer(RandomPlayer):
    """Plays one seat with a copy of a model's policy as it is now, and does not learn.

    It takes observations in any encoding, and shows the model the one that it was trained on. A
    padding action means a uniformly random real one, as it did in training.

    Args:
        model: Trained on `SharedPolicyVecEnv`, or on `SingleSeatEnv` for this seat.
        game: The game.
        seat: The player's name.
        deterministic: Play the likeliest action. Otherwise sample, from a stream that `reseed`
            sets. DQN is always greedy.
    """

    def __init__(
        self, model: BaseAlgorithm, game: GameLike, seat: str, *, deterministic: bool = True
    ) -> None:
        graph = load_game(game).graph
        graph.position(seat)  # refuses an unknown seat, naming the nearest
        super().__init__(seat, graph.action_counts[seat])
        self._reader, self._one_hot = ObservationReader(graph), OneHot(graph)
        self._deterministic = deterministic
        self._policy = _frozen(model.policy)
        self._memo: dict[tuple[int, ...], Floats] = {}
        self._width = int(getattr(model.action_space, "n", 0))
        is_fit = self._width in (self._count, max(graph.action_counts.values()))
        if not is_fit or self._shown(dict.fromkeys(graph.parents[seat], 0)) is None:
            raise UsageError(
                f"The model, trained on {model.observation_space} and {model.action_space}, does "
                f"not fit {seat!r}. Give the game and seat that it was trained for."
            )

    def strategy(self, observation: Any) -> Floats:
        """Return the probability of each action."""
        parents = self._reader.read(self.name, observation)
        found = self._memo.get(context := tuple(parents.values()))
        if found is None:
            padded = self._probabilities(self._shown(parents))
            found = padded[: self._count] + padded[self._count :].sum() / self._count
            if len(self._memo) < _MEMO_ENTRIES:
                self._memo[context] = found
        return found.copy()

    def act(self, observation: Any) -> int:
        cumulative = self.strategy(observation).cumsum()
        return int(cumulative.searchsorted(self._uniform() * cumulative[-1]))

    def __deepcopy__(self, memo: dict[int, Any]) -> "ModelPlayer":
        twin = copy.copy(self)
        twin._memo = self._memo  # the policy never changes, so copies share it and its answers
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memo": {}}

    def _shown(self, parents: Mapping[str, int]) -> Any:
        """Encode the parents' actions for the model; None if it reads no encoding of this game."""
        graph, space = self._reader.graph, self._policy.observation_space
        actions = {graph.position(name): action for name, action in parents.items()}
        plain = self._one_hot.encode(list(actions), actions)
        padded = padded_observation(plain, graph, self.name, self._width)
        candidates = [plain, padded["observation"], padded]
        if isinstance(space, spaces.MultiDiscrete):
            candidates = [ParentActions(graph).encode(list(actions), actions)]
        return next((candidate for candidate in candidates if space.contains(candidate)), None)

    def _probabilities(self, observation: Any) -> Floats:
        policy = self._policy
        is_maskable = "Maskable" in type(getattr(policy, "action_dist", None)).__name__
        masks = {"action_masks": action_mask(self._count, self._width)} if is_maskable else {}
        if self._deterministic or not hasattr(policy, "get_distribution"):
            action, _ = policy.predict(observation, deterministic=True, **masks)
            return (np.arange(self._width) == action).astype(np.float64)
        with torch.no_grad():
            found = policy.get_distribution(policy.obs_to_tensor(observation)[0], **masks)
        probabilities = found.distribution.probs[0].double().numpy()
        return probabilities / probabilities.sum()


def model_team(
    models: BaseAlgorithm | Mapping[str, BaseAlgorithm],
    game: GameLike,
    *,
    deterministic: bool = True,
) -> dict[str, Any]:
    """Return a team of `ModelPlayer`s, from one shared model or from a model per seat."""
    game = load_game(game)
    per_seat = models if isinstance(models, Mapping) else dict.fromkeys(game.players, models)
    return {s: ModelPlayer(m, game, s, deterministic=deterministic) for s, m in per_seat.items()}


def _frozen(policy: Any) -> Any:
    """Copy a policy to the CPU. `deepcopy` fails on the tensors that training leaves in it."""
    buffer = io.BytesIO()
    policy.save(buffer)
    buffer.seek(0)
    with torch.random.fork_rng(devices=[]):  # building a network draws from the global generator
        return type(policy).load(buffer, device="cpu")
