"""What the adapters share: building their environments, and the Gymnasium base class."""

from __future__ import annotations

import contextlib
import dataclasses
import weakref
from collections.abc import Iterator
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from pettingzoo import AECEnv

from dag_env.envs import registry
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.base import (
    Rendering,
    check_restart,
    checked_render_mode,
    has_default_length,
)
from dag_env.envs.batch_env import BatchEnv
from dag_env.errors import UsageError, list_text
from dag_env.games import GameLike
from dag_env.user_code.copying import isolated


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
        episode_seed = next_seed(self.np_random) if seed is None else seed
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


def next_seed(generator: np.random.Generator) -> int:
    """Return the seed of a Gymnasium environment's next unseeded episode."""
    return int(generator.integers(2**63))
