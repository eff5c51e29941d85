"""Trained Stable-Baselines3 and BenchMARL models as players. Neither library is imported."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dag_env.compute.jit import Floats
from dag_env.errors import UsageError
from dag_env.game import Game
from dag_env.games import GameLike, load_game
from dag_env.graph import Graph
from dag_env.observations.reader import ObservationReader
from dag_env.players.base import RandomPlayer
from dag_env.players.benchmarl_models import BenchMarlSeat, is_benchmarl_model
from dag_env.players.sb3_models import Sb3Seat, is_sb3_model
from dag_env.players.seat import Seat, checked_seat

_MAX_CACHED_CONTEXTS = 100_000


def is_model(value: Any) -> bool:
    """Return whether `value` is a trained model that `LiveModel` knows how to play."""
    return is_sb3_model(value) or is_benchmarl_model(value)


class LiveModel(RandomPlayer):
    """The player for a model that is put directly into a team.

    It acts greedily with the model's current weights, so further training changes how it plays.
    It inherits its random stream from `RandomPlayer`.

    Args:
        model: A Stable-Baselines3 model, a BenchMARL experiment, or the policy of either.
        game: The game that it was trained on.
        seat: The name of the player that it plays as.
    """

    def __init__(self, model: Any, game: Game, seat: str) -> None:
        graph = game.graph
        super().__init__(seat, graph.action_counts[checked_seat(graph, seat)])
        self._reader = ObservationReader(graph)
        self._model: Sb3Seat | BenchMarlSeat
        if is_sb3_model(model):
            self._model = Sb3Seat(model, self._reader, seat)
        elif is_benchmarl_model(model):
            self._model = BenchMarlSeat(model, self._reader, seat)
        else:
            raise UsageError(
                f"A {type(model).__name__} is not a model that can play as {seat!r}. Give a "
                "Stable-Baselines3 model, a BenchMARL experiment, or the policy of either. For "
                "any other model, put a function of the observation in the team."
            )

    def strategy(self, observation: Any) -> Floats:
        """Return the probability of each action.

        Args:
            observation: This seat's observation, in any encoding.

        Returns:
            Probabilities of shape `(actions,)`.
        """
        return self._model.greedy_reply(observation)

    def act(self, observation: Any) -> int:
        """Sample an action from `strategy(observation)`.

        Args:
            observation: This seat's observation, in any encoding.

        Returns:
            The index of the action.
        """
        return self._sample(self.strategy(observation))

    def check_seat(self, graph: Graph, seat: str, observation: str | None = None) -> None:
        """Check that the player can take a seat. Whatever seats a team calls this.

        Args:
            graph: The graph of the game to be played.
            seat: The name of the seat.
            observation: The encoding that it will be shown, if known. It must not misread that.

        Raises:
            UsageError: If the seat's or its parents' actions differ from those of its own game in
                their number, or if a label has another place. Labels that only replace others get
                a warning.
        """
        Seat(self._reader.graph, self.name).check(graph, seat, observation)

    def __deepcopy__(self, memo: dict[int, Any]) -> LiveModel:
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))  # playing changes no policy, so copies share it
        return clone


class ModelPlayer(LiveModel):
    """A player that fills one seat with a frozen copy of a Stable-Baselines3 or BenchMARL policy.

    The copy is in evaluation mode. It does not learn, and further training of the model does not
    affect it. The player accepts observations in any encoding, and converts them to the one that
    the model was trained on.

    You can also put a model directly into a team, as in `team | {"planner": model}`. It is then
    not copied, and plays greedily with its current weights.

    **Stable-Baselines3.** The policy is copied to the CPU. The player applies the model's
    `VecNormalize` statistics and action mask, so load a saved model with `env=` its `VecNormalize`.
    A padding action stands for a uniformly random real action, as it did in training. A bare
    `model.policy`, or a DQN loaded with another `env=`, keeps no record of its wrappers and is
    played without them.

    **BenchMARL.** The policy may share its parameters between seats or not. These are refused:

    - A recurrent policy. In training its state followed every turn of the round, and a seated
      player sees only its own.
    - A policy that reads other seats' observations, such as a fully connected GNN.
    - A game with other players, actions or graph than in training. Other payoffs, and other
      probabilities of chance nodes, are allowed.
    - A task whose transforms change observations or actions, since the player does not apply them.

    Give the experiment if you have it: a bare `experiment.policy` keeps no record of its game's
    graph or its task's transforms, so only its sizes can be checked.

    Args:
        model: A Stable-Baselines3 model trained on `SharedPolicyVecEnv`, or on a `SingleSeatEnv`
            for this seat; a BenchMARL `Experiment` on a `DagTask`; or the `policy` of either.
        game: A `Game`, the name of a built-in game, or the path of a game file.
        seat: The name of the player that the model plays as.
        deterministic: If True, play the most probable action. Otherwise sample one, from a random
            stream that `reseed` sets. A Q-learner, such as DQN, VDN or QMIX, is always greedy.

    Attributes:
        name: The name of the seat.
        learns: Always False.

    Raises:
        UsageError: If the seat is unknown, or the model does not fit it. Also if the model is
            recurrent, reads other seats' observations, or was trained with a custom action mask or
            behind a wrapper other than `VecNormalize` that changes observations or actions.
    """

    def __init__(
        self, model: Any, game: GameLike, seat: str, *, deterministic: bool = True
    ) -> None:
        super().__init__(model, load_game(game), seat)
        self._model.freeze()
        self._deterministic = deterministic
        self._memo: dict[tuple[int, ...], Floats] = {}

    def strategy(self, observation: Any) -> Floats:
        """Return the probability of each action.

        Args:
            observation: This seat's observation, in any encoding.

        Returns:
            Probabilities of shape `(actions,)`, without padding actions.

        Raises:
            UsageError: If the observation is not one that this seat can receive.
        """
        parents = self._reader.read(self.name, observation)
        context = tuple(parents.values())
        probabilities = self._memo.get(context)
        if probabilities is None:
            probabilities = self._model.reply(parents, self._deterministic)
            if len(self._memo) < _MAX_CACHED_CONTEXTS:
                self._memo[context] = probabilities
        return probabilities.copy()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memo": {}}


def model_team(
    models: Any, game: GameLike, *, deterministic: bool = True
) -> dict[str, ModelPlayer]:
    """Build a team of frozen copies of trained Stable-Baselines3 or BenchMARL models.

    Args:
        models: One model for all seats, such as a BenchMARL `Experiment` or what `train_shared`
            returns; or a mapping from seats to models, as `train_per_seat` returns.
        game: A `Game`, the name of a built-in game, or the path of a game file.
        deterministic: If True, play the most probable actions. Otherwise sample them.

    Returns:
        A `ModelPlayer` for each seat that has a model, keyed by the player's name.

    Raises:
        UsageError: If `ModelPlayer` rejects a model.
    """
    game = load_game(game)
    per_seat = models if isinstance(models, Mapping) else dict.fromkeys(game.players, models)
    return {
        seat: ModelPlayer(model, game, seat, deterministic=deterministic)
        for seat, model in per_seat.items()
    }
