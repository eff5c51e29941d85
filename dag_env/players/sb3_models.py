"""Reading one seat's action probabilities from a trained Stable-Baselines3 model.

Stable-Baselines3 is optional, so models are recognized by their attributes and it is never
imported at run time.
"""

import contextlib
import copy
import importlib
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence

from dag_env.compute.jit import Floats
from dag_env.errors import UsageError
from dag_env.game import Game
from dag_env.observations.encodings import ENCODINGS, Padded, action_mask
from dag_env.observations.reader import ObservationReader
from dag_env.players.seat import Seat
from dag_env.user_code.copying import isolated

_NORMALIZE_ADVICE = "Load it as load(path, env=VecNormalize.load(statistics, venv))."
_WRAPPER_ADVICE = (
    "Put a function of the observation in the team instead, which applies the same change and "
    "calls model.predict."
)


def is_sb3_model(value: Any) -> bool:
    """Return whether `value` is a Stable-Baselines3 model or policy."""
    return hasattr(value, "predict") and hasattr(getattr(value, "policy", value), "obs_to_tensor")


def recurrent_model_error() -> UsageError:
    """Return the error to raise for a recurrent model."""
    return UsageError(
        "A recurrent model cannot be seated: its state would be lost between turns. Write a player "
        "whose act() passes the state from one model.predict(observation, state) to the next."
    )


class Sb3Seat:
    """A Stable-Baselines3 policy, as it plays one seat.

    Args:
        model: A model, or its policy.
        reader: The observation reader of the game that it was trained on.
        seat: The name of the player that it plays as.

    Raises:
        UsageError: If the model does not fit the seat, or cannot be played as it was trained.
    """

    def __init__(self, model: Any, reader: ObservationReader, seat: str) -> None:
        graph = reader.graph
        self._seat = seat
        self._count = graph.action_counts[seat]
        self._policy = getattr(model, "policy", model)
        if hasattr(self._policy, "lstm_actor"):
            raise recurrent_model_error()
        self._reader = reader
        self._visible = [graph.position(parent) for parent in graph.parents[seat]]
        # The size of the model's action space, which padding can make larger than the seat's.
        self._width = int(getattr(model.action_space, "n", 0))
        if self._width not in (self._count, max(graph.action_counts.values())):
            raise self._mismatch_error()
        self._encoding, self._part = self._trained_encoding()
        self._normalizers = _normalizers(model)
        self._check_training(model)
        self._check_actions(model)

    def freeze(self) -> None:
        """Switch to a copy of the policy on the CPU, which further training does not affect."""
        if self._encoding is None:
            raise self._mismatch_error()
        self._normalizers = copy.deepcopy(self._normalizers)
        self._policy = isolated(self._policy).to("cpu")
        self._policy.optimizer = None
        self._policy.set_training_mode(False)  # no dropout, and batch norm's running statistics

    def reply(self, parents: Mapping[str, int], deterministic: bool) -> Floats:
        """Return the probability of each action, given the parents' actions."""
        return self._probabilities(self._encoded(parents), deterministic)

    def greedy_reply(self, observation: Any) -> Floats:
        """Return probability 1 for the best action, given an observation in any encoding."""
        # An observation that already fits is passed on unchanged: wrappers may have produced it.
        if self._matches_model_space(observation):
            return self._probabilities(observation, deterministic=True)
        return self.reply(self._reader.read(self._seat, observation), deterministic=True)

    def _trained_encoding(self) -> tuple[Any, str | None]:
        """Find the observation encoding that the model was trained on, from its space.

        Returns:
            The encoding, or None if none matches; and the key of the one entry that the model
            takes from a dict observation, or None if it takes the whole observation.
        """
        graph, space = self._reader.graph, self._policy.observation_space
        padded = Padded(graph)
        if space == padded.space(self._visible)["observation"]:
            return padded, "observation"
        for encoding in [padded, *(kind(graph) for kind in ENCODINGS.values())]:
            with contextlib.suppress(UsageError):  # the game is too large for this one
                if encoding.space(self._visible) == space:
                    return encoding, None
        return None, None

    def _matches_model_space(self, observation: Any) -> bool:
        space = self._policy.observation_space
        if isinstance(space, spaces.Dict) or isinstance(observation, Mapping):
            return isinstance(space, spaces.Dict) and isinstance(observation, Mapping)
        return np.shape(observation) == space.shape

    def _encoded(self, parents: Mapping[str, int]) -> Any:
        """Encode the parents' actions as the model saw them in training."""
        if self._encoding is None:
            raise self._mismatch_error()
        actions = dict(zip(self._visible, parents.values(), strict=True))
        seat = self._reader.graph.position(self._seat)
        encoded = self._encoding.encode(self._visible, actions, seat)
        return encoded[self._part] if self._part else encoded

    def _probabilities(self, observation: Any, deterministic: bool) -> Floats:
        """Run the policy on an encoded observation, with its action mask and normalization."""
        policy = self._policy
        masks = {}
        if "Maskable" in type(getattr(policy, "action_dist", None)).__name__:
            given = observation.get("action_mask") if isinstance(observation, Mapping) else None
            mask = action_mask(self._count, self._width) if given is None else given
            masks = {"action_masks": np.asarray(mask, bool)}
        for kind, state in self._normalizers:
            normalizer: Any = object.__new__(kind)
            normalizer.__dict__.update(state)
            observation = normalizer.normalize_obs(observation)
        torch = importlib.import_module("torch")
        with torch.no_grad(), torch.autocast(policy.device.type, enabled=False):
            if deterministic or not hasattr(policy, "get_distribution"):
                action, _ = policy.predict(observation, deterministic=True, **masks)
                padded = (np.arange(self._width) == action).astype(np.float64)
            else:
                found = policy.get_distribution(policy.obs_to_tensor(observation)[0], **masks)
                padded = found.distribution.probs[0].double().numpy()
                padded = padded / padded.sum()
        # A padding action stands for a uniformly random real action.
        return padded[: self._count] + padded[self._count :].sum() / self._count

    def _check_training(self, model: Any) -> None:
        """Reject a model trained with wrappers or masks that this player cannot reproduce."""
        # A saved model keeps no wrappers, but it does keep its last observation.
        last = getattr(model, "_last_obs", None)
        original = getattr(model, "_last_original_obs", None)  # before VecNormalize
        if self._normalizers:
            last = original
        elif last is None and original is not None and not hasattr(model, "replay_buffer"):
            raise UsageError(f"The model was trained behind VecNormalize. {_NORMALIZE_ADVICE}")
        if self._encoding and last is not None and not self._is_from_game(last):
            raise UsageError(
                f"The model was trained on changed observations. If by VecNormalize: "
                f"{_NORMALIZE_ADVICE} If by another wrapper: {_WRAPPER_ADVICE}"
            )
        for wrapper in _wrappers(getattr(model, "env", None)):
            if not self._is_transparent(wrapper):
                raise UsageError(
                    f"The model was trained behind {type(wrapper).__name__}. {_WRAPPER_ADVICE}"
                )
            if isinstance(wrapper, gymnasium.Wrapper) and hasattr(wrapper, "action_masks"):
                mask = action_mask(self._count, self._width)
                if not np.array_equal(wrapper.action_masks(), mask):
                    raise UsageError(
                        f"The model was trained with a mask of your own. {_WRAPPER_ADVICE}"
                    )

    def _check_actions(self, model: Any) -> None:
        """Reject a model whose environment, if it still has one, is a game of other actions."""
        for env in _wrappers(getattr(model, "env", None)):
            game, name = vars(env).get("game"), vars(env).get("seat", self._seat)
            if isinstance(game, Game) and name in game.players:
                Seat(game.graph, name, needs_parents=False).check(self._reader.graph, self._seat)

    def _is_from_game(self, observations: Any) -> bool:
        """Return whether the first observation of a batch is one that the game can produce."""
        graph = self._reader.graph
        first = _observation_array(observations)[0]
        for position, seat in enumerate(graph.players):
            with contextlib.suppress(UsageError):
                actions = {graph.position(p): a for p, a in self._reader.read(seat, first).items()}
                encoded = self._encoding.encode(list(actions), actions, position)
                if np.array_equal(_observation_array(encoded), first):
                    return True
        return False

    def _is_transparent(self, wrapper: Any) -> bool:
        """Return whether a wrapper appears to leave actions and observations unchanged."""
        if isinstance(wrapper, gymnasium.ActionWrapper):
            return all(wrapper.action(action) == action for action in range(self._width))
        if not isinstance(wrapper, gymnasium.ObservationWrapper):
            return True
        if wrapper.observation_space != wrapper.env.observation_space:
            return False
        space = copy.deepcopy(wrapper.observation_space)
        space.seed(0)
        sample = space.sample()
        return data_equivalence(wrapper.observation(copy.deepcopy(sample)), sample)

    def _mismatch_error(self) -> UsageError:
        policy = self._policy
        return UsageError(
            f"The model, trained on {policy.observation_space} and {policy.action_space}, does "
            f"not fit {self._seat!r}. Give the game and seat that it was trained for."
        )


def _observation_array(observation: Any) -> Any:
    """Return an observation without its action mask, if it has one."""
    return observation["observation"] if isinstance(observation, Mapping) else observation


def _wrappers(env: Any) -> Iterator[Any]:
    """Yield a vectorized environment's wrappers, outermost first, then those of its first copy."""
    while env is not None:
        yield env
        attributes = vars(env)
        env = next((attributes[key] for key in ("venv", "env") if key in attributes), None)
        if env is None and "envs" in attributes:
            env = attributes["envs"][0]


def _normalizers(model: Any) -> list[tuple[type, dict[str, Any]]]:
    """Return the class and statistics of each `VecNormalize`, from the inside out."""
    wrappers = _wrappers(getattr(model, "env", None))
    found = [wrapper for wrapper in wrappers if hasattr(type(wrapper), "normalize_obs")]
    return [(type(wrapper), wrapper.__getstate__()) for wrapper in reversed(found)]
