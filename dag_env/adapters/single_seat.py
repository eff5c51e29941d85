"""The Gymnasium adapter in which the agent controls one player."""

from __future__ import annotations

import copy
import warnings
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray
from pettingzoo import AECEnv

from dag_env.adapters.base import RoundEnv
from dag_env.adapters.teammates import Teammates
from dag_env.envs.aec_env import has_ended, take_dead_steps
from dag_env.envs.base import Observation, checked_action
from dag_env.errors import list_text
from dag_env.games import GameLike
from dag_env.observations.encodings import action_mask
from dag_env.players.base import Team, learning_seats, random_team, reseed
from dag_env.players.seat import checked_seat
from dag_env.players.seating import checked_team
from dag_env.user_code.snapshot import refuse_generators


class SingleSeatEnv(RoundEnv):
    """A Gymnasium environment in which you control one player, while the others act and learn.

    A step is one round of the game, so train with a discount of 0. The Gymnasium id is
    `"dag_env/SingleSeat-v0"`. `gymnasium.make_vec` runs its copies as one batch if the other
    players are built-in, random or constant.

    **Spaces.** Those of `seat` in the AEC environment. See `dag_env.DagEnv`.

    **Rewards.** The shared reward of the round in which the action was played, in [0, 1].

    **Episode end.** Truncated after `max_cycles` rounds. Only a wrapper can terminate an episode.

    **Seeding.** `reset(seed=n)` seeds the reward noise, nature and the other players. Once they
    have learned something, a seeded reset must say whether they keep it. See `reset`.

    Args:
        env: An environment from `dag_env.env`, which may be wrapped, or a game to build one from:
            a `Game`, the name of a built-in game, or the path of a game file.
        seat: The name of the player that you control. By default, the first to act.
        others: A mapping from each other player's name to a `Player`, a function of the
            observation, a constant action or a trained model. An entry for `seat` is ignored. The
            players learn in place. If another open environment already uses them, this one plays
            with copies, and warns if they can learn. By default, the other players act uniformly
            at random.
        keep_learning: Whether the other players keep what they have learned at an unseeded reset.
        render_mode: `"ansi"`, `"rgb_array"` or `"human"`. By default, that of `env`.
        **options: If `env` is a game, the options of `dag_env.env`, such as `max_cycles`, and the
            parameters of a built-in game.

    Attributes:
        game: The `Game` being played.
        aec_env: The underlying AEC environment. It is a copy of `env` if another open Gymnasium
            adapter already uses that.
        seat: The name of the player that you control.
        others: The other players that are in play, by name.
        keep_learning: Whether they keep what they have learned at an unseeded reset.
        observation_space: The seat's observation space.
        action_space: The seat's `Discrete` action space.
        render_mode: The render mode, or None.

    Raises:
        UsageError: If the seat is no player, `others` leaves a seat empty, or `options` are invalid
            or come with an environment that is already built.

    Example:
        >>> env = SingleSeatEnv("climbing", "follower", others={"leader": 0}, noise="none")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(0)
        >>> reward
        1.0
    """

    def __init__(
        self,
        env: AECEnv | GameLike = "taxation",
        seat: str | None = None,
        others: Team | None = None,
        *,
        keep_learning: bool = True,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(env, render_mode, **options)
        graph = self.game.graph
        self.seat = graph.players[0] if seat is None else str(checked_seat(graph, seat))
        self.keep_learning = keep_learning
        self.observation_space = copy.deepcopy(self.aec_env.observation_space(self.seat))
        self.action_space = copy.deepcopy(self.aec_env.action_space(self.seat))
        self._action_space_size = int(self.aec_env.action_space(self.seat).n)
        others = random_team(graph) if others is None else others
        other_seats = [name for name in graph.players if name != self.seat]
        observation = self.aec_env.unwrapped.observation
        team = checked_team(others, graph.players, self.game, other_seats, observation)
        self.others = self._claim_or_copy(team, list(team.values()))
        if self.others is not team:
            for name, player in team.items():
                if not hasattr(player, "reseed"):
                    refuse_generators(player, f"The player of {name!r}")
            learning = learning_seats(team)
            if learning:
                warnings.warn(
                    "Another open SingleSeatEnv has these players, so this one plays with copies "
                    f"of {list_text(learning)}, in its .others, and your team will not learn from "
                    "it. To avoid that, close() the other environment first, or make a new team.",
                    stacklevel=2,
                )
        self._teammates = Teammates(self.others)
        self._acted: list[str] = []  # the others that have acted in this round

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start a new episode, and play the other players' turns up to the seat's first.

        What happens to the other players depends on the call:

        - `reset()`: they keep what they have learned if `keep_learning` is true. Otherwise they are
          restored to their state when the environment was built, and reseeded. The first reset
          always reseeds them, so that copies of the environment differ.
        - `reset(seed=n, options={"keep_learning": False})`: they are restored and reseeded, so the
          episode is reproducible. State that a function keeps in its closure is not restored.
        - `reset(seed=n)`: the same, but it is refused if `keep_learning` is true and they have
          learned for more than two rounds, as happens in `PPO.load(...).learn()`.
        - `reset(seed=n, options={"keep_learning": True})`: they are reseeded, and keep what they
          have learned.

        Args:
            seed: Seeds the reward noise, the other players and `np_random`. If None, the episode's
                seed is drawn from `np_random`.
            options: May hold `"keep_learning"`, a bool that decides for this reset whether the
                other players keep what they have learned.

        Returns:
            `(observation, info)`: the seat's observation in round 1, and an empty dict.

        Raises:
            UsageError: If the reset would discard learning unasked, or the default `max_cycles`
                would hide a change of the rewards. See `dag_env.env`.
        """
        is_seeded = seed is not None
        self._teammates.check_reset(is_seeded, options, self.keep_learning)
        episode_seed = self._begin_episode(seed)
        is_restored = self._teammates.restore(is_seeded, options, self.keep_learning)
        if is_restored or is_seeded:
            reseed(self.others, episode_seed)
        self._acted = []
        with self._playing_round():
            self._play_others(until=self.seat)
        return self.aec_env.observe(self.seat), {}

    def step(self, action: SupportsIndex) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play the seat's action, finish the round, and play on to the seat's next turn.

        The other players are updated with the round's reward.

        Args:
            action: An integer in `action_space`.

        Returns:
            `(observation, reward, terminated, truncated, info)`. The reward is this round's. The
            observation is for the next round or, once the episode has ended, shows the final
            round. The info is empty.

        Raises:
            UsageError: If the action is invalid, or no episode is running. If a player or the
                reward raises in the middle of the round, call `reset` before the next step.
        """
        action = checked_action(self.seat, action, self._action_space_size)
        env = self.aec_env
        with self._playing_round():
            if not has_ended(env):  # a wrapper can end an episode before the seat's first turn
                env.step(action)
                self._play_others(until=self.game.players[0])
            reward, final_observation = self._end_round()
            while not any(self._end_flags):
                self._play_others(until=self.seat)
                if not has_ended(env):
                    return env.observe(self.seat), reward, False, False, {}
                # A wrapper has ended the episode before the seat's next turn.
                extra_reward, final_observation = self._end_round()
                reward += extra_reward
        return final_observation, reward, *self._end_flags, {}

    def action_masks(self) -> NDArray[np.bool_]:
        """Return the seat's action mask, for sb3-contrib's `MaskablePPO`.

        Returns:
            A bool array of shape `(action_space.n,)`, which is false only for padding actions.
        """
        return action_mask(self.game.graph.action_counts[self.seat], self._action_space_size)

    def _play_others(self, until: str) -> None:
        """Let the other players act until it is the turn of `until`, or the episode ends."""
        env = self.aec_env
        while env.agent_selection != until and not has_ended(env):
            name = env.agent_selection
            env.step(self.others[name].act(env.observe(name)))
            self._acted.append(name)

    def _end_round(self) -> tuple[float, Any]:
        """Update the other players, and return the seat's reward and final observation.

        The observation is None unless the episode has ended.
        """
        env = self.aec_env
        for name in self._acted:
            self.others[name].update(env.rewards[name])
        self._acted = []
        self._teammates.rounds += 1
        reward = env.rewards[self.seat]
        final_observation = env.observe(self.seat) if has_ended(env) else None
        self._end_flags = take_dead_steps(env)
        return reward, final_observation
