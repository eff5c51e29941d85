"""`DagTask`, which implements BenchMARL's task interface for any game, and its environment."""

from __future__ import annotations

import copy
import functools
import hashlib
import json
import pickle
from collections.abc import Callable
from typing import Any, NoReturn

import cloudpickle
import torch
from benchmarl.environments import TaskClass
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Binary, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, Transform

from dag_env.adapters.marl import MarlBatch
from dag_env.compute.rng import stream_keys
from dag_env.errors import UsageError, checked_name, whole_number
from dag_env.game import MAX_ROUNDS, Game
from dag_env.games import BUILT_IN, GameLike, load_game
from dag_env.games.serialization import game_to_record
from dag_env.players.benchmarl_models import GROUP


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
    process. No digest can cover code, so a game with a Python reward or an adversary needs `name`.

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
        UsageError: If the game cannot be loaded, an argument is invalid, or `name` is needed.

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
            name = _task_name(self.game, max_cycles)
        super().__init__(_folder_safe(checked_name("name", name)), self._options | parameters)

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
        return functools.partial(_TorchBatch, self.game, num_envs, seed, device, self._options)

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
            return [_RefuseCheckpoint(self.game.name)]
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


def _task_name(game: Game, max_cycles: int) -> str:
    """Return a built-in game's own name, or for any other task a name that ends in a digest.

    The digest depends on the game's content alone, so it is the same in every process.
    """
    game = game.unmetered
    if not game.reward.is_built_in:
        raise UsageError(
            f"BenchMARL merges the results of tasks that share a name, and nothing tells the "
            f"Python code of {game.name!r} from another version of it. Name the task yourself, as "
            'in DagTask(game, name="my_game_v1").'
        )
    record = game_to_record(game)
    name = _folder_safe(game.name[:40])
    is_built_in = game.name in BUILT_IN and record == game_to_record(BUILT_IN[game.name]())
    if is_built_in and max_cycles == MAX_ROUNDS:
        return name
    digest = hashlib.sha256(json.dumps([record, max_cycles], sort_keys=True).encode()).hexdigest()
    return f"{name}_{digest[:10]}"


def _folder_safe(name: str) -> str:
    """Replace everything but letters and digits with underscores."""
    return "".join(letter if letter.isalnum() else "_" for letter in name)


class _RefuseCheckpoint(Transform):
    """A transform that changes nothing, and raises when it is loaded from a checkpoint.

    It is a transform because transforms are the only part of an environment that BenchMARL loads.
    """

    def __init__(self, game_name: str) -> None:
        super().__init__()
        self.game_name = game_name
        self.register_load_state_dict_post_hook(_refuse_checkpoint)


def _refuse_checkpoint(transform: _RefuseCheckpoint, _keys: Any) -> NoReturn:
    raise UsageError(
        f"The rewards of {transform.game_name!r} can change with the round or with earlier "
        "actions, and a BenchMARL checkpoint does not hold the game's history, so training would "
        "go on from round 1. Train in one run. To get only the weights, build the experiment anew "
        "and call experiment.losses['seats'].load_state_dict(torch.load(path)['loss_seats'])."
    )


class _TorchBatch(EnvBase):
    """A batched TorchRL environment with the rules of `MarlEnv`, and all seats in one group.

    Args:
        game: The game to play.
        copies: The number of copies, which is the batch size.
        seed: The seed from which each copy's seed is derived, or None for random seeds.
        device: The device of the tensors.
        options: The options of `dag_env.env`, such as `max_cycles`.

    Attributes:
        view: The `MarlBatch` that plays the game on NumPy arrays.
    """

    def __init__(
        self, game: Game, copies: int, seed: int | None, device: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(device=device, batch_size=torch.Size([copies]))
        self.view = MarlBatch(game, copies, **options)
        self._options = options
        self._purpose = "training"  # or "evaluation"; part of each copy's seed
        self._is_refused = False
        self._set_seed(seed)
        view = self.view
        seats = len(view.seats)

        def grouped(**specs: Any) -> Composite:
            return Composite({GROUP: Composite(specs, shape=(seats,))}, device=self.device)

        observations = grouped(
            observation=Unbounded((seats, view.observation_size)),
            action_mask=Binary(view.width, (seats, view.width), dtype=torch.bool),
        )
        observations["state"] = Unbounded((view.state_size,), device=self.device)
        ends = {end: Binary(1, (1,), dtype=torch.bool) for end in ("done", "terminated")}
        self.full_observation_spec_unbatched = observations
        self.full_action_spec_unbatched = grouped(action=Categorical(view.width, (seats,)))
        self.full_reward_spec_unbatched = grouped(reward=Unbounded((seats, 1)))
        self.full_done_spec_unbatched = Composite(ends, device=self.device)

    def use_for_evaluation(self) -> None:
        """Switch to the unmetered game, with different noise from training's."""
        if self._purpose == "training":
            game = self.view.batch.game.unmetered
            self.view = MarlBatch(game, self.batch_size[0], **self._options)
            self._purpose = "evaluation"
            self._is_refused = game.reward.may_change(self.view.batch.max_cycles)
            self._set_seed(self._given_seed)

    def rand_action(self, tensordict: TensorDictBase | None = None) -> TensorDictBase:
        """Sample random actions that the masks allow. TorchRL's own method ignores the masks.

        Args:
            tensordict: Where to write the actions. By default, a new tensordict.

        Returns:
            The tensordict, with `("seats", "action")` of shape `(copies, seats)`.
        """
        masks = torch.from_numpy(self.view.masks()).float()
        actions = torch.distributions.Categorical(masks).sample().to(self.device)
        drawn = self._tensordict({}, {"action": actions})
        return drawn if tensordict is None else tensordict.update(drawn)

    def _set_seed(self, seed: int | None) -> None:
        """Store a seed for the next reset. Later resets continue the game's history."""
        self._given_seed = seed
        self._is_seed_due = seed is not None

    def _reset(self, tensordict: TensorDictBase | None, **_: Any) -> TensorDictBase:
        reset_mask = None if tensordict is None else tensordict.get("_reset", None)
        if reset_mask is not None and not reset_mask.all():
            raise UsageError("The copies are stepped as one batch. Reset all of them at once.")
        seeds = None
        if self._is_seed_due and self._given_seed is not None:
            seeds = [
                stream_keys([self._given_seed], f"{self._purpose}/{copy}").item()
                for copy in range(self.batch_size[0])
            ]
        self._is_seed_due = False
        self.view.reset(seeds)
        return self._step_output({})

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        self.view.require_running()
        # This waits for a step, because BenchMARL builds the evaluation environment even with
        # evaluation=False.
        if self._is_refused:
            raise UsageError(
                f"The rewards of {self.view.batch.game.name!r} can change with the round or with "
                "earlier actions, and BenchMARL's evaluation would score the policy from round 1, "
                "not in training's round. Set evaluation=False, and report the training return, or "
                "the regret under agents.online."
            )
        actions = tensordict[GROUP, "action"][:, self.view.turn]
        rewards = torch.from_numpy(self.view.step(actions)).float()
        seat_rewards = rewards[:, None, None].repeat(1, len(self.view.seats), 1)
        return self._step_output({"reward": seat_rewards})

    def _step_output(self, grouped: dict[str, Any]) -> TensorDictBase:
        """Return the observations, state and done flags, with extra per-seat entries `grouped`."""
        view = self.view
        done = torch.full((self.batch_size[0], 1), view.is_done)
        shared = {"state": view.state(), "done": done, "terminated": done.clone()}
        per_seat = {"observation": view.observations(), "action_mask": view.masks()}
        return self._tensordict(shared, per_seat | grouped)

    def _tensordict(self, shared: dict[str, Any], grouped: dict[str, Any]) -> TensorDictBase:
        """Return a tensordict with `shared` at the top level and `grouped` under the group."""
        seats = TensorDict(grouped, [*self.batch_size, len(self.view.seats)], device=self.device)
        return TensorDict(shared | {GROUP: seats}, self.batch_size, device=self.device)
