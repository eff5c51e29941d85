"""The vector environments that `gymnasium.make_vec` builds for the two Gymnasium adapters."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NoReturn

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from dag_env.adapters.base import RoundEnv, SingleCopyError, as_batch, next_seed
from dag_env.adapters.joint_action import JointActionEnv
from dag_env.adapters.single_seat import SingleSeatEnv
from dag_env.compute.rng import MAX_SEEDS
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.base import Observation, check_restart, not_running_error
from dag_env.envs.batch_env import checked_actions
from dag_env.errors import UsageError, limited_list, whole_number
from dag_env.observations.encodings import ParentActions, joint_parts
from dag_env.players.base import learning_seats, reseed

# Arguments that `gymnasium.make` handles itself, by adding or leaving out wrappers.
_MAKE_ARGUMENTS = {"max_episode_steps", "disable_env_checker"}
# Besides the spaces, what all copies in a vector have in common.
_COMMON = ("action_masks", "game", "seat", "keep_learning", "render", "render_mode", "metadata")


class _RoundVectorEnv(VectorEnv[Any, Any, Any], ABC):
    """Copies of a `RoundEnv`, stepped as one `BatchEnv` with the results of Gymnasium's sync mode.

    After an episode's last round, the next step resets all copies (next-step autoreset).

    Args:
        template: A single environment, which supplies the game, the spaces and the other players.
        copies: The number of copies.
    """

    autoreset_mode = AutoresetMode.NEXT_STEP
    _single: type[RoundEnv]

    def __init__(self, template: RoundEnv, copies: int) -> None:
        self.metadata = {**template.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = copies
        self.game = template.game
        self.single_observation_space = template.observation_space
        self.single_action_space = template.action_space
        self.observation_space = batch_space(template.observation_space, copies)
        self.action_space = batch_space(copy.deepcopy(template.action_space), copies)
        self._template: Any = template
        self._batch = as_batch(template.aec_env, copies, "make_vec", default_cycles=None)
        self._generators = self._generator_seeds = (None,) * copies
        self._is_running = False

    @classmethod
    def make(cls, num_envs: int = 1, **arguments: Any) -> VectorEnv[Any, Any, Any]:
        """Return the vector for `make_vec`: a batch if the arguments allow it, else a sync one."""
        copies = whole_number("num_envs", num_envs, 1)
        if _MAKE_ARGUMENTS.isdisjoint(arguments):
            template = cls._single(**arguments)
            others = _batched_team(getattr(template, "others", {}), 1)
            is_plain = type(template.aec_env) is DagEnv and template.render_mode is None
            if is_plain and None not in others.values():
                return cls(template, copies)
            template.close()
        name = cls._single.__name__.removesuffix("Env")
        return gymnasium.make_vec(f"dag_env/{name}-v0", copies, "sync", **arguments)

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
            options: The single environment's options.

        Returns:
            `(observations, infos)`. Axis 0 of the observations is the copy.

        Raises:
            UsageError: If only some of the copies are to be seeded or reset.
        """
        seeds = self._seed_per_copy(seed)
        if not np.all((options or {}).get("reset_mask", True)):
            raise _single_copy_error("reset only some of them")
        is_seeded = seeds[0] is not None
        if is_seeded:
            self._seed_generators(seeds)
        else:
            check_restart(self._batch)
            if self._generators[0] is None:
                self._seed_generators([self.game.reward.fresh_seed() for _ in seeds])
            seeds = list(map(next_seed, self.np_random))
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
        return tuple(self._generators)

    @property
    def np_random_seed(self) -> Any:
        """A tuple of the seeds of those generators."""
        return tuple(self._generator_seeds)

    @property
    def envs(self) -> NoReturn:
        """Refused, because the copies are not separate environments."""
        raise _single_copy_error("list them as envs")

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Return, once for each copy, an attribute or a method's result that all have in common."""
        if name not in _COMMON and not name.endswith("_space"):
            raise _single_copy_error(f"ask each for its {name!r}")
        value = getattr(self._template, name)
        if callable(value):
            value = value(*arguments, **keywords)
        return (value,) * self.num_envs

    get_attr = call  # as in the sync mode

    def set_attr(self, name: str, values: Any) -> NoReturn:
        """Refuse to set an attribute, because the copies are not separate environments."""
        raise _single_copy_error(f"set their {name!r}")

    def render(self) -> tuple[Any, ...]:
        """Return None for each copy, since a batch has no render mode."""
        return self.call("render")

    def close_extras(self, **_: Any) -> None:
        """Release the other players. Gymnasium's `close` calls this."""
        self._template.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if vars(self).pop("_sync", None):  # an earlier release played on in this, past the batch
            self._is_running = False  # so a reset must come first

    def _seed_generators(self, seeds: list[int]) -> None:
        self._generators, self._generator_seeds = zip(*map(np_random, seeds), strict=True)

    def _seed_per_copy(self, seed: int | Sequence[int | None] | None) -> list[Any]:
        """Expand the `seed` of a reset to a list of a seed for each copy, or of None for each."""
        if seed is None:
            return [None] * self.num_envs
        given = range(seed, seed + self.num_envs) if isinstance(seed, int) else seed
        seeds = limited_list("seeds", given, MAX_SEEDS)
        if len(seeds) != self.num_envs:
            raise UsageError(f"reset() takes one seed, or one for each of {self.num_envs} copies.")
        if 0 < seeds.count(None) < len(seeds):
            raise _single_copy_error("seed only some of them")
        return seeds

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


class _JointActionVectorEnv(_RoundVectorEnv):
    """The batched form of `JointActionEnv`."""

    _single = JointActionEnv

    def _checked_actions(self, actions: Any) -> Any:
        players = self.game.players
        sizes = self.game.graph.sizes(players)
        space = self.single_action_space
        if isinstance(space, spaces.Discrete):
            indices = checked_actions("the team", actions, int(space.n), self.num_envs)
            return joint_parts(indices, sizes)
        if np.shape(actions) != (self.num_envs, len(sizes)):
            raise UsageError(
                f"The actions have the shape {np.shape(actions)}. Give one for each copy and "
                f"player: the shape {(self.num_envs, len(sizes))}."
            )
        columns = zip(players, np.asarray(actions).T, sizes, strict=True)
        return [checked_actions(*column, self.num_envs) for column in columns]

    def _play_round(self, actions: Any) -> None:
        for player_actions in actions:
            self._batch.step(player_actions)

    def _observe(self) -> Any:
        batch = self._batch
        return batch._state_encoding.encode_all(self._template._public_positions, batch.actions)


class _SingleSeatVectorEnv(_RoundVectorEnv):
    """The batched form of `SingleSeatEnv`.

    Batched copies of the other players choose the actions. The caller's original players also see
    copy 0's observations and rewards, so that they learn in place as they do in the sync mode.
    """

    _single = SingleSeatEnv

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        is_seeded = self._seed_per_copy(seed)[0] is not None
        self._template._teammates.check_reset(is_seeded, options, self._template.keep_learning)
        return super().reset(seed=seed, options=options)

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
        count = int(self._template.action_space.n)
        return checked_actions(self._template.seat, actions, count, self.num_envs)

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

    def _play_others(self, until: str) -> None:
        """Let the other players act until it is the turn of `until`."""
        batch = self._batch
        while batch.agent_selection != until:
            name = batch.agent_selection
            observations = self._encoding.encode_all(batch._parent_positions[name], batch.actions)
            if name in self._original_learners:
                self._original_learners[name].act(observations[0])
            batch.step(self._others[name].act(observations))


def _batched_team(team: dict[str, Any], copies: int) -> dict[str, Any]:
    """Return each player's batched form with this many copies, or None where it has none."""
    memo: dict[int, Any] = {}
    return {
        name: player.replicated(copies, memo) if hasattr(player, "replicated") else None
        for name, player in team.items()
    }


def _single_copy_error(wish: str) -> SingleCopyError:
    return SingleCopyError(
        f"This vector steps its copies as one batch, so it cannot {wish}. For separate "
        'environments with the same results, give make_vec vectorization_mode="sync".'
    )


# The vector entry points of the Gymnasium ids. Pickled specs name them.
joint_actions = _JointActionVectorEnv.make
single_seats = _SingleSeatVectorEnv.make
