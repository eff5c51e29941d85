"""The vector environments that `gymnasium.make_vec` builds for the two Gymnasium adapters.

They give the same results as Gymnasium's sync mode (`SyncVectorEnv`), but step all copies as one
`BatchEnv`. The sync mode is the fallback for whatever a batch cannot do.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import ArrayLike, NDArray

from dag_env.adapters.base import RoundEnv, as_batch, next_seed
from dag_env.adapters.joint_action import JointActionEnv
from dag_env.adapters.single_seat import SingleSeatEnv
from dag_env.adapters.unbatching import copy_progress
from dag_env.compute.rng import MAX_SEEDS
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.base import Observation, check_restart, not_running_error
from dag_env.envs.batch_env import checked_actions
from dag_env.errors import UsageError, limited_list, whole_number
from dag_env.observations.encodings import ParentActions, joint_parts
from dag_env.players.base import learning_seats, reseed

# Arguments that `gymnasium.make` handles itself, by adding or leaving out wrappers.
_MAKE_ARGUMENTS = {"max_episode_steps", "disable_env_checker"}
# These are equal in all copies, so reading them does not need separate environments.
_COMMON_ATTRIBUTES = (
    "action_masks",
    "game",
    "seat",
    "keep_learning",
    "render",
    "render_mode",
    "metadata",
)


def single_seats(num_envs: int = 1, **arguments: Any) -> VectorEnv[Any, Any, Any]:
    """Create a vector of `SingleSeatEnv`. This is the vector entry point of its Gymnasium id.

    Args:
        num_envs: The number of copies.
        **arguments: The arguments of `SingleSeatEnv` and of `gymnasium.make`.

    Returns:
        A batched vector environment if the other players are built-in, random or constant, and
        there is no wrapper or render mode. Otherwise a `SyncVectorEnv`.
    """
    return _make_vector_env(_SingleSeatVectorEnv, SingleSeatEnv, num_envs, arguments)


def joint_actions(num_envs: int = 1, **arguments: Any) -> VectorEnv[Any, Any, Any]:
    """Create a vector of `JointActionEnv`. This is the vector entry point of its Gymnasium id.

    Args:
        num_envs: The number of copies.
        **arguments: The arguments of `JointActionEnv` and of `gymnasium.make`.

    Returns:
        A batched vector environment, or a `SyncVectorEnv` if there is a wrapper or render mode.
    """
    return _make_vector_env(_JointActionVectorEnv, JointActionEnv, num_envs, arguments)


def _make_vector_env(
    batched_class: type[_BatchedVectorEnv],
    single_class: Callable[..., RoundEnv],
    copies: int,
    arguments: dict[str, Any],
) -> VectorEnv[Any, Any, Any]:
    """Return a `batched_class` if the arguments allow batching, and otherwise a sync vector."""
    name = single_class.__name__.removesuffix("Env")

    def make_sync(**changes: Any) -> VectorEnv[Any, Any, Any]:
        return gymnasium.make_vec(f"dag_env/{name}-v0", copies, "sync", **arguments | changes)

    copies = whole_number("num_envs", copies, 1)
    if _MAKE_ARGUMENTS.isdisjoint(arguments) and _can_continue_in_sync_mode():
        template = single_class(**arguments)
        if _can_be_batched(template):
            return batched_class(template, copies, make_sync)
        template.close()
    return make_sync()


def _can_be_batched(env: RoundEnv) -> bool:
    """Return whether `env` has no wrapper or render mode, and its players have batched forms."""
    if type(env.aec_env) is not DagEnv or env.render_mode is not None:
        return False
    others = getattr(env, "others", {})
    return None not in _batched_team(others, 1).values()


def _can_continue_in_sync_mode() -> bool:
    """Return whether `SyncVectorEnv` has the private attributes that a switch to it must set."""
    sync = gymnasium.vector.SyncVectorEnv([_EmptyEnv])
    has_observations = isinstance(getattr(sync, "_env_obs", None), list)
    return has_observations and isinstance(getattr(sync, "_autoreset_envs", None), np.ndarray)


class _EmptyEnv(gymnasium.Env[Any, Any]):
    """A minimal environment, from which a `SyncVectorEnv` can be built for inspection."""

    def __init__(self) -> None:
        self.metadata = {}
        self.observation_space = self.action_space = spaces.Discrete(1)


def _batched_team(team: dict[str, Any], copies: int) -> dict[str, Any]:
    """Return each player's batched form with this many copies, or None where it has none."""
    memo: dict[int, Any] = {}
    return {
        name: player.replicated(copies, memo) if hasattr(player, "replicated") else None
        for name, player in team.items()
    }


class _BatchedVectorEnv(VectorEnv[Any, Any, Any], ABC):
    """A Gymnasium vector environment in which a step is one round in every copy of a batch.

    After an episode's last round, the next step resets all copies (next-step autoreset).

    Accessing or resetting individual copies, as `envs`, `set_attr` and a `"reset_mask"` do,
    switches permanently to a `SyncVectorEnv` that continues from the current state. The results
    stay the same, but steps are slower.

    Args:
        template: A single environment, which supplies the game, the spaces and the other players.
        copies: The number of copies.
        make_sync: Builds the equivalent `SyncVectorEnv`. Keywords replace the original arguments.
    """

    # The public attributes of SyncVectorEnv, with its defaults.
    autoreset_mode = AutoresetMode.NEXT_STEP
    copy = True
    observation_mode = "same"

    def __init__(self, template: RoundEnv, copies: int, make_sync: Callable[..., Any]) -> None:
        self.metadata = {**template.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = copies
        self.game = template.game
        self.single_observation_space = template.observation_space
        self.single_action_space = template.action_space
        self.observation_space = batch_space(template.observation_space, copies)
        self.action_space = batch_space(copy.deepcopy(template.action_space), copies)
        self._template: Any = template
        self._batch = as_batch(template.aec_env, copies, "make_vec", default_cycles=None)
        self._generator_seeds: list[Any] = [None] * copies
        self._generators: list[Any] = [None] * copies
        self._make_sync = make_sync
        self._sync: Any = None  # the SyncVectorEnv, after a switch to the sync mode
        self._is_running = False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Start a new episode in every copy.

        Args:
            seed: One seed for each copy, or an integer `n` for the seeds `n`, `n + 1` and so on.
                If None, each copy draws its episode's seed from its own generator.
            options: The single environment's options, and Gymnasium's `"reset_mask"`.

        Returns:
            `(observations, infos)`. Axis 0 of the observations is the copy.

        Raises:
            UsageError: If the number of seeds differs from the number of copies.
        """
        seeds = self._seed_per_copy(seed)
        resets_only_some = not np.all((options or {}).get("reset_mask", True))
        seeds_only_some = 0 < seeds.count(None) < len(seeds)
        if self._sync or resets_only_some or seeds_only_some:
            return self._switch_to_sync_mode().reset(seed=seed, options=options)
        is_seeded = seeds[0] is not None
        self._check_reset(is_seeded, options)
        if is_seeded:
            self._seed_generators(seeds)
        else:
            if self._generators[0] is None:
                self._seed_generators([self.game.reward.fresh_seed() for _ in seeds])
            seeds = [next_seed(generator) for generator in self._generators]
        self._batch.reset(seeds)
        self._begin_episode(seeds, is_seeded, options)
        self._is_running = True
        return self._observe(), {}

    def step(
        self, actions: ArrayLike
    ) -> tuple[Observation, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        """Play one round in every copy or, after an episode's last round, reset them all.

        Args:
            actions: An element of `action_space`, whose axis 0 is the copy. A step that resets
                ignores it.

        Returns:
            `(observations, rewards, terminations, truncations, infos)`. The rewards and flags
            have the shape `(num_envs,)`.

        Raises:
            UsageError: If an action is invalid, or no episode is running.
        """
        if self._sync:
            return self._sync.step(actions)
        if not self._is_running:
            raise not_running_error(has_begun=False)
        if self._batch.truncated:
            self.reset()
        else:
            checked = self._checked_actions(actions)
            self._is_running = False  # if the round raises midway, a reset must follow
            self._play_round(checked)
            self._is_running = True
        terminations = np.zeros(self.num_envs, bool)
        truncations = np.full(self.num_envs, self._batch.truncated)
        return self._observe(), self._batch.reward.copy(), terminations, truncations, {}

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        """A tuple of each copy's random generator."""
        return self._sync.np_random if self._sync else tuple(self._generators)

    @property
    def np_random_seed(self) -> Any:
        """A tuple of the seeds of those generators."""
        return self._sync.np_random_seed if self._sync else tuple(self._generator_seeds)

    @property
    def envs(self) -> list[gymnasium.Env[Any, Any]]:
        """The copies as separate environments. Reading this switches to the sync mode."""
        return self._switch_to_sync_mode().envs

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Call a method of each copy, or get an attribute that is not callable.

        This switches to the sync mode, unless the value is one that all copies have in common.

        Args:
            name: The name of the method or attribute.
            *arguments: The method's positional arguments.
            **keywords: The method's keyword arguments.

        Returns:
            One result for each copy.
        """
        is_common = name in _COMMON_ATTRIBUTES or name.endswith("_space")
        if self._sync or not is_common:
            return self._switch_to_sync_mode().call(name, *arguments, **keywords)
        value = getattr(self._template, name)
        if callable(value):
            value = value(*arguments, **keywords)
        return (value,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Get an attribute of each copy, as `call` does.

        Args:
            name: The attribute's name.

        Returns:
            One value for each copy.
        """
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an attribute of each copy. This switches to the sync mode.

        Args:
            name: The attribute's name.
            values: A list or tuple with one value for each copy, or one value for all.
        """
        self._switch_to_sync_mode().set_attr(name, values)

    def render(self) -> tuple[Any, ...]:
        """Render each copy.

        Returns:
            One result for each copy. They are None unless the copies have a render mode.
        """
        return self.call("render")

    def close_extras(self, **_: Any) -> None:
        """Close the underlying environments. Gymnasium's `close` calls this."""
        (self._sync or self._template).close()

    def _seed_per_copy(self, seed: int | Sequence[int | None] | None) -> list[Any]:
        """Expand the `seed` of a reset to a list with one seed, or None, for each copy."""
        if seed is None:
            return [None] * self.num_envs
        given = range(seed, seed + self.num_envs) if isinstance(seed, int) else seed
        seeds = limited_list("seeds", given, MAX_SEEDS)
        if len(seeds) != self.num_envs:
            raise UsageError(f"reset() takes one seed, or one for each of {self.num_envs} copies.")
        return seeds

    def _seed_generators(self, seeds: list[int]) -> None:
        """Give each copy the generator that a single environment has after a seeded reset."""
        self._generator_seeds = seeds
        self._generators = [np_random(seed)[0] for seed in seeds]

    def _switch_to_sync_mode(self) -> Any:
        """Return the `SyncVectorEnv` that replaces the batch, building it on the first call."""
        if self._sync is None:
            self._template.close()
            has_begun = self._generators[0] is not None
            self._sync = self._continue_in_sync_mode() if has_begun else self._make_sync()
        return self._sync

    def _continue_in_sync_mode(self, **changes: Any) -> Any:
        """Return a `SyncVectorEnv` in the state that it would have had it run from the start."""
        sync = self._make_sync(**changes)
        # This reset sets np_random_seed. The state of the games and players is replaced below.
        sync.reset(seed=self._generator_seeds)
        for index, env in enumerate(sync.envs):
            adapter = env.unwrapped
            copy_progress(adapter.aec_env.unwrapped, self._batch, index)
            adapter._is_running = self._is_running and not self._batch.truncated
            adapter.np_random.bit_generator.state = self._generators[index].bit_generator.state
        sync._env_obs = list(iterate(self.observation_space, self._observe()))
        sync._autoreset_envs[:] = self._batch.truncated
        return sync

    def _check_reset(self, is_seeded: bool, options: dict[str, Any] | None) -> None:
        """Refuse what a single environment's reset would, before anything is changed."""
        if not is_seeded:
            check_restart(self._batch)

    @abstractmethod
    def _begin_episode(
        self, seeds: list[int], is_seeded: bool, options: dict[str, Any] | None
    ) -> None:
        """Prepare for the first step, after the batch has been reset with `seeds`."""

    @abstractmethod
    def _checked_actions(self, actions: Any) -> Any:
        """Validate a step's actions, and return them in the form that `_play_round` takes."""

    @abstractmethod
    def _play_round(self, actions: Any) -> None:
        """Play one round in every copy."""

    @abstractmethod
    def _observe(self) -> Observation:
        """Return the agent's observation in every copy."""

    def _checked_player_actions(self, player: str, actions: Any, count: int) -> Any:
        """Validate one player's action in every copy, and return them as a new int64 array."""
        return checked_actions(player, actions, count, np.empty(self.num_envs, np.int64))


class _JointActionVectorEnv(_BatchedVectorEnv):
    """The batched form of `JointActionEnv`."""

    def _begin_episode(
        self, seeds: list[int], is_seeded: bool, options: dict[str, Any] | None
    ) -> None:
        self._observation = self._batch.state()

    def _checked_actions(self, actions: Any) -> Any:
        players = self.game.players
        sizes = self.game.graph.sizes(players)
        space = self.single_action_space
        if isinstance(space, spaces.Discrete):
            indices = self._checked_player_actions("the team", actions, int(space.n))
            return joint_parts(indices, sizes)
        if np.shape(actions) != (self.num_envs, len(sizes)):
            raise UsageError(
                f"The actions have the shape {np.shape(actions)}. Give one for each copy and "
                f"player: the shape {(self.num_envs, len(sizes))}."
            )
        return list(map(self._checked_player_actions, players, np.asarray(actions).T, sizes))

    def _play_round(self, actions: Any) -> None:
        for player_actions in actions:
            self._batch.step(player_actions)

    def _observe(self) -> Any:
        return self._observation.copy()


class _SingleSeatVectorEnv(_BatchedVectorEnv):
    """The batched form of `SingleSeatEnv`.

    Batched copies of the other players choose the actions. The caller's original players also see
    copy 0's observations and rewards, so that they learn in place as they do in the sync mode.
    """

    def _check_reset(self, is_seeded: bool, options: dict[str, Any] | None) -> None:
        super()._check_reset(is_seeded, options)
        self._template._teammates.check_reset(is_seeded, options, self._template.keep_learning)

    def _begin_episode(
        self, seeds: list[int], is_seeded: bool, options: dict[str, Any] | None
    ) -> None:
        template = self._template
        is_restored = template._teammates.restore(is_seeded, options, template.keep_learning)
        if is_restored:
            self._others = _batched_team(template.others, self.num_envs)
            self._original_learners = {
                name: template.others[name] for name in learning_seats(template.others)
            }
            self._encoding = ParentActions(self.game.graph)
        if is_restored or is_seeded:
            reseed(self._others, seeds)
            reseed(template.others, seeds[0])
        self._play_others(until=template.seat)

    def _checked_actions(self, actions: Any) -> Any:
        return self._checked_player_actions(
            self._template.seat, actions, int(self._template.action_space.n)
        )

    def _play_round(self, actions: Any) -> None:
        batch = self._batch
        batch.step(actions)
        self._play_others(until=self.game.players[0])
        reward = batch.reward
        for player in self._others.values():
            player.update(reward)
        for player in self._original_learners.values():
            player.update(reward.item(0))
        self._template._teammates.rounds += 1
        if not batch.truncated:
            self._play_others(until=self._template.seat)

    def _observe(self) -> Any:
        return self._batch.observe(self._template.seat)

    def _continue_in_sync_mode(self, **changes: Any) -> Any:
        sync = super()._continue_in_sync_mode(others=self._template.others)
        adapters = [env.unwrapped for env in sync.envs]
        for name, player in self._others.items():
            if hasattr(player, "unbatch_into"):  # a constant action has no state
                player.unbatch_into([adapter.others[name] for adapter in adapters])
        for adapter in adapters:
            adapter._teammates = copy.copy(self._template._teammates)
            adapter._teammates.players = adapter.others
        return sync

    def _play_others(self, until: str) -> None:
        """Let the other players act until it is the turn of `until`."""
        batch = self._batch
        while batch.agent_selection != until:
            name = batch.agent_selection
            observations = self._encoding.encode_all(batch._parent_positions[name], batch.actions)
            if name in self._original_learners:
                self._original_learners[name].act(observations[0])
            batch.step(self._others[name].act(observations))
