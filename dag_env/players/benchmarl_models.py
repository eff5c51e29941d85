"""Reading one seat's action probabilities from a BenchMARL policy trained on a `DagTask`.

BenchMARL is optional, so policies are recognized by their attributes. Its own dependencies, torch,
TensorDict and TorchRL, are imported only once there is such a policy, which has loaded them.
"""

import copy
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dag_env.compute.jit import Floats
from dag_env.errors import UsageError
from dag_env.graph import Graph
from dag_env.observations.encodings import OneHot, action_mask
from dag_env.observations.reader import ObservationReader

GROUP = "seats"  # the one agent group of a `DagTask`
_OBSERVATION = (GROUP, "observation")
_MASK = (GROUP, "action_mask")
_ACTION = (GROUP, "action")


def is_benchmarl_model(value: Any) -> bool:
    """Return whether `value` is a BenchMARL experiment or policy."""
    return _network(getattr(value, "policy", value)) is not None


class BenchMarlSeat:
    """A BenchMARL policy, as it plays one seat.

    The policy takes the observations of all seats at once. A seated player knows only its own, so
    the others are left blank, and a policy that reads them is refused.

    Args:
        model: An `Experiment`, or its `policy`.
        reader: The observation reader of the game that it was trained on.
        seat: The name of the player that it plays as.

    Raises:
        UsageError: If the policy does not fit the game, or cannot be played as it was trained.
    """

    def __init__(self, model: Any, reader: ObservationReader, seat: str) -> None:
        graph = reader.graph
        self._policy = getattr(model, "policy", model)
        self._reader = reader
        self._seat = seat
        self._position = graph.position(seat)
        self._count = graph.action_counts[seat]
        self._one_hot = OneHot(graph)
        self._seats = len(graph.players)
        self._width = max(graph.action_counts.values())
        self._check_inputs()
        if hasattr(model, "task"):
            self._check_experiment(model)
        self._check_decentralized()

    def freeze(self) -> None:
        """Switch to a copy of the policy, which further training does not affect."""
        self._policy = copy.deepcopy(self._policy)

    def reply(self, parents: Mapping[str, int], deterministic: bool) -> Floats:
        """Return the probability of each action, given the parents' actions."""
        output = self._run(self._observations(parents))
        if deterministic or "logits" not in output:
            return (np.arange(self._count) == output["action"].item()).astype(np.float64)
        return output["logits"][: self._count].double().softmax(dim=0).numpy()

    def greedy_reply(self, observation: Any) -> Floats:
        """Return probability 1 for the best action, given an observation in any encoding."""
        return self.reply(self._reader.read(self._seat, observation), deterministic=True)

    def _observations(self, parents: Mapping[str, int]) -> NDArray[np.float32]:
        """Return a row for each seat. This seat's is what `MarlEnv` shows it on its turn."""
        actions = {self._reader.graph.position(name): action for name, action in parents.items()}
        seat_id = np.arange(self._seats) == self._position  # which also says whose turn it is
        own = np.concatenate([self._one_hot.encode(list(actions), actions), seat_id, seat_id])
        observations = np.zeros((self._seats, len(own)), np.float32)
        observations[self._position] = own
        return observations

    def _run(self, observations: NDArray[np.float32]) -> dict[str, Any]:
        """Run the policy without exploration, and return this seat's tensors by name."""
        torch = importlib.import_module("torch")
        tensordict = importlib.import_module("tensordict")
        envs = importlib.import_module("torchrl.envs")
        masks = np.tile(action_mask(self._count, self._width), (self._seats, 1))
        inputs = {"observation": observations[None], "action_mask": masks[None]}
        device = next(self._policy.parameters()).device
        seats = tensordict.TensorDict(inputs, [1, self._seats], device=device)
        greedy = envs.set_exploration_type(envs.ExplorationType.DETERMINISTIC)
        was_training = self._policy.training
        self._policy.eval()  # no dropout or the like, though the policy may still be training
        try:
            with torch.no_grad(), torch.autocast(device.type, enabled=False), greedy:
                output = self._policy(tensordict.TensorDict({GROUP: seats}, [1], device=device))
        finally:
            self._policy.train(was_training)
        return {name: tensor[0, self._position].cpu() for name, tensor in output[GROUP].items()}

    def _check_inputs(self) -> None:
        """Refuse a policy that needs other inputs than this game's `DagTask` gives."""
        policy = self._policy
        if "is_init" in policy.in_keys:
            raise UsageError(
                "A recurrent BenchMARL policy cannot be seated: in training its state followed "
                "every turn of the round, and a seated player sees only its own. Train with a "
                "feed-forward policy, such as MlpConfig. The critic may be recurrent."
            )
        if set(policy.in_keys) != {_OBSERVATION, _MASK} or _ACTION not in policy.out_keys:
            raise UsageError(
                f"The BenchMARL policy reads {policy.in_keys} and writes {policy.out_keys}, unlike "
                "the policy of an experiment on a DagTask. Give that experiment, or its policy."
            )
        network = _network(policy)
        trained = (*network.input_spec[_OBSERVATION].shape, network.action_spec[_ACTION].space.n)
        needed = (*self._observations({}).shape, self._width)
        if trained != needed:
            raise UsageError(
                f"The BenchMARL policy was trained on another game: its seats, observation size "
                f"and actions are {trained}, and this game's are {needed}. Give the game that it "
                "was trained on."
            )

    def _check_experiment(self, experiment: Any) -> None:
        """Refuse what only the experiment shows: another graph, or changed observations."""
        game = getattr(experiment.task, "game", None)
        if game is not None and _structure(game.graph) != _structure(self._reader.graph):
            raise UsageError(
                f"The BenchMARL experiment was trained on another game, {game.name!r}, whose "
                "players, actions or graph differ from this one's. Give experiment.task.game."
            )
        for transform in experiment.task.get_env_transforms(experiment.test_env):
            changed = [*(transform.out_keys or ()), *(transform.in_keys_inv or ())]
            if {_OBSERVATION, _MASK, _ACTION}.intersection(changed):
                raise UsageError(
                    f"The BenchMARL policy was trained behind {type(transform).__name__}. Put a "
                    "function of the observation in the team instead, which applies the same "
                    "change and calls the policy."
                )

    def _check_decentralized(self) -> None:
        """Refuse a policy whose output for this seat changes with the other seats' inputs."""
        blank = self._observations(dict.fromkeys(self._reader.graph.parents[self._seat], 0))
        filled = np.ones_like(blank)
        filled[self._position] = blank[self._position]
        first, second = self._run(blank), self._run(filled)
        for name in first.keys() & {"logits", "action_value"}:
            if not np.allclose(first[name].numpy(), second[name].numpy(), atol=1e-6):
                raise UsageError(
                    f"The BenchMARL policy of {self._seat!r} reads the other seats' observations, "
                    "which a seated player does not get. Use such a model for the critic only, or "
                    "give a GnnConfig topology='empty'."
                )


def _structure(graph: Graph) -> list[tuple[object, ...]]:
    """Return what a policy's inputs and outputs mean: a graph without nature's probabilities."""
    return [(node, graph.labels(node), graph.parents[node]) for node in graph.positions]


def _network(policy: Any) -> Any:
    """Return the outermost BenchMARL `Model` in a policy, or None if it is no such policy."""
    if not (hasattr(policy, "in_keys") and hasattr(policy, "modules")):
        return None
    return next((module for module in policy.modules() if hasattr(module, "agent_group")), None)
