"""`DagTask`, which implements BenchMARL's task interface for any game."""

from __future__ import annotations

import copy
import functools
import pickle
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import cloudpickle
from benchmarl.environments import TaskClass
from torchrl.data import Composite
from torchrl.envs import EnvBase, Transform

from dag_env.adapters.benchmarl.naming import folder_safe, task_name
from dag_env.adapters.benchmarl.restarts import RefuseCheckpoint
from dag_env.adapters.benchmarl.torchrl_env import TorchBatch
from dag_env.errors import checked_name, whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike, load_game
from dag_env.players.benchmarl_models import GROUP

if TYPE_CHECKING:
    import torch


class DagTask(TaskClass):
    """A game as the `task` of a BenchMARL `Experiment`.

    Its environments are a batched form of `dag_env.adapters.MarlEnv`, which describes the spaces
    and rewards. All seats are in one group, `"seats"`. A frame is one turn and an episode is one
    round, so **set** `gamma=1`, **and** `lmbda=1` **for IPPO and MAPPO**. Collect whole rounds:
    make the frames per batch a multiple of the number of copies times the number of seats. Under
    `agents.online`, evaluation episodes do not count towards the budget of rounds.

    Evaluation plays its own history from round 1, and so does a reloaded checkpoint. Both raise
    `UsageError` if the game's rewards can change with the round or with earlier actions: in
    taxation, in tables with `changes`, and with a Python reward unless its `means` are constant
    tables. On such a game, set `evaluation=False`, train in one run, and report the training return
    or the regret under `agents.online`.

    BenchMARL names folders after a task, and merges the results of tasks with the same name. So by
    default only a built-in game with default settings keeps its name. Any other task gets the
    game's name and a digest of its graph, payoffs and `max_cycles`, which is the same in every
    process. For a Python reward, the digest covers the results of up to 1,000 calls to a copy of
    the function, with fixed joint actions in rounds up to a million. Pass `name` if those calls are
    costly, if two variants rarely differ, or if the function uses an unseeded random generator of
    its own.

    Args:
        game: A `Game`, the name of a built-in game, or the path of a game file.
        max_cycles: The number of rounds after which the game's history restarts. By default it
            never does.
        name: The task's name in BenchMARL's folders and results. Characters other than letters and
            digits become underscores.
        **parameters: The parameters of a built-in game, such as `workers=2` for `"taxation"`.

    Attributes:
        game: The `Game` being played.
        name: The task's name.
        config: `max_cycles` and the game's parameters, which BenchMARL logs.

    Raises:
        UsageError: If the game cannot be loaded, or an argument is invalid.

    Example:
        >>> DagTask("taxation").name, DagTask("taxation", workers=2).name
        ('taxation', 'taxation_7feef94a09')
    """

    def __init__(
        self,
        game: GameLike = "taxation",
        *,
        max_cycles: int = MAX_ROUNDS,
        name: str | None = None,
        **parameters: Any,
    ) -> None:
        self.game = load_game(game, **parameters)
        max_cycles = whole_number("max_cycles", max_cycles, 1, MAX_ROUNDS)
        self._options = {"max_cycles": max_cycles}
        if name is None:
            name = task_name(self.game, max_cycles)
        super().__init__(folder_safe(checked_name("name", name)), self._options | parameters)

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: torch.device | str
    ) -> Callable[[], EnvBase]:
        """Return a function that builds the task's batched TorchRL environment.

        Args:
            num_envs: The number of copies, which is the environment's batch size.
            continuous_actions: Ignored, because actions are always discrete.
            seed: The seed from which each copy's seed is derived, or None for random seeds.
            device: The device of the environment's tensors.

        Returns:
            A function without arguments that returns a new environment.
        """
        return functools.partial(TorchBatch, self.game, num_envs, seed, device, self._options)

    def max_steps(self, env: EnvBase) -> int:
        """Return the length of an episode, and mark `env` as the evaluation environment.

        BenchMARL calls this only with its evaluation environment, and identifies that environment
        in no other way. Once marked, it has different noise from training, and uses none of the
        rounds of a metered game.

        Args:
            env: The evaluation environment, from `get_env_fun`.

        Returns:
            The number of players, since each takes one turn per round.
        """
        env.use_for_evaluation()
        return len(self.game.players)

    def get_env_transforms(self, env: EnvBase) -> list[Transform]:
        """Return the transforms that BenchMARL adds to the environment.

        Args:
            env: An environment from `get_env_fun`.

        Returns:
            If the game's rewards can change over time, one transform that refuses to be loaded
            from a checkpoint. Otherwise an empty list.
        """
        if self.game.reward.may_change(self._options["max_cycles"]):
            return [RefuseCheckpoint(self.game.name)]
        return []

    def get_replay_buffer_transforms(self, env: EnvBase, group: str) -> list[Transform]:
        """Return the transforms that BenchMARL adds to the replay buffer.

        Args:
            env: An environment from `get_env_fun`.
            group: The name of the agent group.

        Returns:
            The refusal of checkpoints, as from `get_env_transforms`. With `collect_with_grad`, a
            checkpoint holds the buffer but no environment.
        """
        return DagTask.get_env_transforms(self, env)  # without a subclass's own transforms

    def supports_continuous_actions(self) -> bool:
        """Tell BenchMARL whether the task has continuous actions.

        Returns:
            False.
        """
        return False

    def supports_discrete_actions(self) -> bool:
        """Tell BenchMARL whether the task has discrete actions.

        Returns:
            True.
        """
        return True

    def has_render(self, env: EnvBase) -> bool:
        """Tell BenchMARL whether it can record videos of the environment.

        Args:
            env: An environment from `get_env_fun`.

        Returns:
            False.
        """
        return False

    def group_map(self, env: EnvBase) -> dict[str, list[str]]:
        """Return the agent groups.

        Args:
            env: An environment from `get_env_fun`.

        Returns:
            One group with every seat: `{"seats": ["seat_0", "seat_1", ...]}`.
        """
        return {GROUP: list(env.view.seats)}

    def observation_spec(self, env: EnvBase) -> Composite:
        """Return the spec of one copy's observations.

        Args:
            env: An environment from `get_env_fun`.

        Returns:
            A spec with the key `("seats", "observation")`, of shape `(seats, observation size)`.
        """
        return _observation_spec_without(env, "state", (GROUP, "action_mask"))

    def action_mask_spec(self, env: EnvBase) -> Composite:
        """Return the spec of one copy's action masks.

        Args:
            env: An environment from `get_env_fun`.

        Returns:
            A spec with the key `("seats", "action_mask")`, of shape `(seats, actions)`.
        """
        return _observation_spec_without(env, "state", (GROUP, "observation"))

    def state_spec(self, env: EnvBase) -> Composite:
        """Return the spec of one copy's global state, for centralized critics and mixers.

        Args:
            env: An environment from `get_env_fun`.

        Returns:
            A spec with the key `"state"`, of shape `(state size,)`.
        """
        return _observation_spec_without(env, GROUP)

    def action_spec(self, env: EnvBase) -> Composite:
        """Return the spec of one copy's actions.

        Args:
            env: An environment from `get_env_fun`.

        Returns:
            A spec with the categorical key `("seats", "action")`, of shape `(seats,)`.
        """
        return env.full_action_spec_unbatched

    def info_spec(self, env: EnvBase) -> None:
        """Return None, because the environment has no infos.

        Args:
            env: An environment from `get_env_fun`.
        """
        return None

    @staticmethod
    def env_name() -> str:
        """Return the name under which BenchMARL groups these tasks.

        Returns:
            `"dag_env"`.
        """
        return "dag_env"

    def __deepcopy__(self, memo: dict[int, Any]) -> DagTask:
        return copy.copy(self)

    def __copy__(self) -> DagTask:
        duplicate = object.__new__(type(self))
        duplicate.__dict__.update(vars(self))
        return duplicate

    def __getstate__(self) -> dict[str, Any]:
        """Return a state that BenchMARL can store with plain `pickle`.

        That cannot store a lambda or a metered game, so the unmetered game is cloudpickled first.
        """
        return vars(self) | {"game": cloudpickle.dumps(self.game.unmetered)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, game=pickle.loads(state["game"]))


def _observation_spec_without(env: EnvBase, *keys: Any) -> Composite:
    """Return one copy's full observation spec with these keys removed."""
    spec = env.full_observation_spec_unbatched.clone()
    for key in keys:
        del spec[key]
    return spec
