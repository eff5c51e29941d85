"""What the adapters share: building their environments, and the Gymnasium base classes."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NoReturn

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray
from pettingzoo import AECEnv

from dag_env.compute.rng import MAX_SEEDS
from dag_env.envs import registry
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.base import (
    Observation,
    Rendering,
    check_restart,
    checked_render_mode,
    has_default_length,
    not_running_error,
)
from dag_env.envs.batch_env import BatchEnv, checked_actions
from dag_env.errors import UsageError, limited_list, list_text, whole_number
from dag_env.games import GameLike
from dag_env.user_code.copying import isolated

# Arguments that `gymnasium.make` handles itself, by adding or leaving out wrappers.
_MAKE_ARGUMENTS = {"max_episode_steps", "disable_env_checker"}
# Besides the spaces, what all copies in a vector have in common.
_COMMON = ("action_masks", "game", "seat", "keep_learning", "render", "render_mode", "metadata")


class SingleCopyError(UsageError, AttributeError):
    """A batch was asked about its copies one by one. `hasattr` takes this error for a no."""


def as_aec(env: AECEnv | GameLike, **options: Any) -> AECEnv:
    """Return an AEC environment as it is, or build one from a game and `dag_env.env` options."""
    if not isinstance(env, AECEnv):
        return registry.env(env, **options)
    if not isinstance(env.unwrapped, DagEnv):
        raise UsageError(f"{env} is not one of dag_env's environments. Build one with dag_env.env.")
    if options:
        raise UsageError(
            f"The environment is already built. Pass {list_text(options)} to dag_env.env."
        )
    return env


def as_batch(
    env: AECEnv, copies: int, caller: str, default_cycles: int | None, **changes: Any
) -> BatchEnv:
    """Return a batch of unseeded copies of an AEC environment.

    Args:
        env: An unwrapped `DagEnv`, of which only the game and the options are used.
        copies: The number of copies.
        caller: The adapter's name, for errors.
        default_cycles: The batch's `max_cycles`, unless the user chose that of `env`.
        **changes: Options that replace those of `env`.
    """
    if env is not env.unwrapped:
        raise UsageError(f"{caller} takes an unwrapped environment. Wrap {caller} instead.")
    if type(env) is not DagEnv:
        raise UsageError(
            f"{caller} would play only the game of this {type(env).__name__}, and bypass its "
            "methods. To change the rewards, give the Game a reward function. Or use "
            "SingleSeatEnv or JointActionEnv, which step the environment itself."
        )
    max_cycles = default_cycles if has_default_length(env) else env.max_cycles
    options = {name: getattr(env, name) for name in ("observation", "padded", "render_mode")}
    return BatchEnv(env.game, [None] * copies, max_cycles, **options | changes)


class RoundEnv(gymnasium.Env[Any, Any]):
    """The base class of the Gymnasium adapters, in which a step is one round of the game."""

    metadata = {key: DagEnv.metadata[key] for key in ("render_modes", "render_fps")}  # noqa: RUF012
    _open_envs: ClassVar[weakref.WeakSet[RoundEnv]] = weakref.WeakSet()
    _spec: EnvSpec | None = None
    _has_begun = False

    def __init__(self, env: AECEnv | GameLike, render_mode: str | None, **options: Any) -> None:
        self._claimed: list[Any] = []
        self._open_envs.add(self)
        env = as_aec(env, **options)
        self.aec_env = self._claim_or_copy(env, [env.unwrapped])
        if render_mode is not None:
            self.aec_env.unwrapped.render_mode = checked_render_mode(render_mode)
        self.render_mode = self.aec_env.unwrapped.render_mode
        self.game = self.aec_env.unwrapped.game
        self._is_running = False
        self._end_flags = (False, False)  # terminated, truncated

    @property
    def spec(self) -> EnvSpec | None:
        """The spec that `gymnasium.make` gave this environment, without its vector entry point.

        Wrappers record themselves in the spec, and `gymnasium.make_vec` refuses a spec that has
        both wrappers and a vector entry point.
        """
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if isinstance(spec, EnvSpec) and spec.vector_entry_point is not None:
            spec = dataclasses.replace(spec, vector_entry_point=None)
        self._spec = spec

    def render(self) -> Rendering:
        """Render the game, as `DagEnv.render` does.

        Returns:
            Text in the `"ansi"` mode, a uint8 image of shape `(height, width, 3)` in the
            `"rgb_array"` mode, and otherwise None.
        """
        return self.aec_env.render()

    def close(self) -> None:
        """Close the environment, so that another can use its AEC environment and its players."""
        self._open_envs.discard(self)
        self.aec_env.close()

    def _claim_or_copy(self, value: Any, parts: list[Any]) -> Any:
        """Claim `parts` and return `value`, or return a copy if another environment has a part.

        Vectorized environments build all their members from the same arguments. Without the copy,
        the members would step the same AEC environment and the same players.

        Args:
            value: An AEC environment or a team.
            parts: The stateful objects in it, which two open environments must not share.
        """
        taken = {id(part) for other in self._open_envs for part in other._claimed}
        if any(id(part) in taken for part in parts):
            return isolated(value, closures=False)
        self._claimed += parts
        return value

    def _begin_episode(self, seed: int | None) -> int:
        """Reset the game, and return the episode's seed."""
        if seed is None:
            check_restart(self.aec_env.unwrapped)
        has_generator = self._has_begun or self.np_random_seed == -1  # the user has assigned one
        is_fresh = seed is None and not has_generator
        super().reset(seed=self.game.reward.fresh_seed() if is_fresh else seed)
        self._has_begun = True
        episode_seed = _next_seed(self.np_random) if seed is None else seed
        self.aec_env.reset(seed=episode_seed)
        self._is_running = True
        self._end_flags = (False, False)
        return episode_seed

    @contextlib.contextmanager
    def _playing_round(self) -> Iterator[None]:
        """Require a running episode, and end it if the block raises.

        The turns that were played before the error cannot be undone, so a reset must follow.
        """
        if not self._is_running:
            raise UsageError("No episode is running. Call reset() first.")
        self._is_running = False
        yield
        self._is_running = not any(self._end_flags)


class RoundVectorEnv(VectorEnv[Any, Any, Any], ABC):
    """Copies of a `RoundEnv`, stepped as one `BatchEnv` with the results of Gymnasium's sync mode.

    After an episode's last round, the next step resets all copies (next-step autoreset).

    Args:
        template: A single environment, which supplies the game, the spaces and the other players.
        copies: The number of copies.
    """

    autoreset_mode = AutoresetMode.NEXT_STEP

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
        self._generators: list[Any] = [(None, None)] * copies  # each copy's, with its seed
        self._is_running = False

    @classmethod
    def make(
        cls, single_class: Callable[..., RoundEnv], num_envs: int = 1, **arguments: Any
    ) -> VectorEnv[Any, Any, Any]:
        """Return the vector for `make_vec`: a batch if the arguments allow it, else a sync one."""
        copies = whole_number("num_envs", num_envs, 1)
        if _MAKE_ARGUMENTS.isdisjoint(arguments):
            template = single_class(**arguments)
            if cls._can_batch(template):
                return cls(template, copies)
            template.close()
        name = single_class.__name__.removesuffix("Env")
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
        self._check_reset(is_seeded, options)
        if is_seeded:
            self._generators = list(map(np_random, seeds))
        else:
            if self.np_random[0] is None:
                self._generators = [np_random(self.game.reward.fresh_seed()) for _ in seeds]
            seeds = list(map(_next_seed, self.np_random))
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
        return tuple(generator for generator, _ in self._generators)

    @property
    def np_random_seed(self) -> Any:
        """A tuple of the seeds of those generators."""
        return tuple(seed for _, seed in self._generators)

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

    @classmethod
    def _can_batch(cls, template: Any) -> bool:
        """Return whether a batch can stand in for copies of this environment."""
        return type(template.aec_env) is DagEnv and template.render_mode is None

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


def _single_copy_error(wish: str) -> SingleCopyError:
    return SingleCopyError(
        f"This vector steps its copies as one batch, so it cannot {wish}. For separate "
        'environments with the same results, give make_vec vectorization_mode="sync".'
    )


def _next_seed(generator: np.random.Generator) -> int:
    """Return the seed of a Gymnasium environment's next unseeded episode."""
    return int(generator.integers(2**63))
