"""The PettingZoo AEC environment."""

from __future__ import annotations

from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray
from pettingzoo import AECEnv

from dag_env.compute.rng import stream_keys
from dag_env.envs.base import (
    RENDER_MODES,
    BaseEnv,
    Observation,
    Rendering,
    check_restart,
    checked_action,
    not_running_error,
    nothing_to_render,
    real_action,
)
from dag_env.errors import UsageError
from dag_env.game import Game


class DagEnv(BaseEnv, AECEnv):
    """A cooperative bandit game on a DAG, as a PettingZoo AEC environment.

    Build one with `dag_env.env`. In each round (one AEC cycle) the players act once each, in
    topological order. A player observes only its parents' actions, and all players get the same
    reward at the end of the round. Among the players that are free to act, the name that sorts
    first goes first (`p2` before `p10`).

    **Action space.** `Discrete(n)` for a player with `n` actions. In the padded mode every player
    has the largest `n`, and a padding action is played as a uniformly random real action.

    **Observation space.** An observation holds the actions of the player's parents in the current
    round, and nothing else. A parent that has not acted yet is "unseen". Infos are empty.

    - `"one-hot"`: a float32 `Box`, the same for all players. It has a block for each player in the
      order of play, with one slot per action and a last slot for "unseen". The observer and the
      players that are not its parents are always unseen.
    - `"actions"`: a `MultiDiscrete` with one entry per parent, in the order of play. Unseen is the
      parent's number of actions. A player without parents observes `[0]`.
    - `"context"`: a `Discrete` index of the parents' joint action, in which the first parent varies
      slowest. Unseen counts as action 0, and a player without parents observes 0. The limit is
      `2**63 - 1` contexts.
    - Padded mode: a `Dict`, the same for all players. `"observation"` is the one-hot vector
      followed by a one-hot player id, and `"action_mask"` is an int8 vector with 1 for each real
      action.

    **Rewards.** The last player's step puts the round's reward, a float in [0, 1], in `rewards` for
    every player. `last` reports it on a player's turn in the *next* round, and reports the final
    round's reward together with `truncated=True`. `agents.collect` pairs each action with the
    reward of its own round.

    **Episode end.** All players are truncated after `max_cycles` rounds, and each must then step
    once with None. No player is ever terminated.

    **Seeding.** `reset(seed=n)` makes the reward noise reproducible, in that episode and in the
    unseeded episodes after it. No global random generator is involved.

    A step that raises leaves the environment unchanged. The environment can be deep-copied or
    pickled in the middle of a round. PettingZoo's `aec_to_parallel` refuses it, because
    simultaneous moves would hide the parents' actions: use `dag_env.adapters.MarlEnv` instead.

    Args:
        game: The game to play.
        max_cycles: The number of rounds in an episode, or None for the default of `dag_env.env`.
        observation: The observation encoding: `"one-hot"`, `"actions"` or `"context"`.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None. See `render`.
        padded: Whether all players get the same spaces. Requires the one-hot encoding.

    Attributes:
        game: The `Game` being played.
        max_cycles: The number of rounds in an episode.
        observation: The name of the observation encoding.
        padded: Whether the environment is in the padded mode.
        render_mode: The render mode, or None.
        metadata: PettingZoo's metadata: the name, the render modes and the frame rate.
        possible_agents: The names of all players, in the order of play.
        agents: The players that are still in the episode. Empty before the first reset.
        agent_selection: The player whose turn it is.
        observation_spaces: Each player's observation space, by name.
        action_spaces: Each player's action space, by name.
        state_space: The float32 `Box` of `state`.
        rewards: Each player's reward from the latest step: 0 unless that step ended a round.
        terminations: Each player's termination flag, which only a wrapper ever sets.
        truncations: Each player's truncation flag, which is true after the last round.
        infos: An empty dict for each player.
        rounds_played: The number of rounds completed in this episode.
        episode: The reward's state in this episode: its noise stream, and any history that the
            reward depends on. `reset` creates it, and `readings` reports from it.

    Raises:
        UsageError: If an option is invalid.

    Example:
        >>> import dag_env
        >>> env = dag_env.env("climbing", max_cycles=2, noise="none")
        >>> env.reset(seed=0)
        >>> for agent in env.agent_iter():
        ...     observation, reward, terminated, truncated, info = env.last()
        ...     print(agent, reward, truncated)
        ...     env.step(None if terminated or truncated else 0)
        leader 0.0 False
        follower 0.0 False
        leader 1.0 False
        follower 1.0 False
        leader 1.0 True
        follower 1.0 True
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "dag_env_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 2,
        "is_parallelizable": False,  # simultaneous moves would hide the parents' actions
    }

    def __init__(
        self,
        game: Game,
        max_cycles: int | None,
        observation: str,
        render_mode: str | None,
        padded: bool = False,
    ) -> None:
        super().__init__(game, max_cycles, observation, padded, render_mode)
        self.agents: list[str] = []
        self._seed: int | None = None

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start a new episode at round 1. Call `last` for the first observation.

        Args:
            seed: A non-negative integer that determines the reward noise. If None, the seed is
                derived from the previous episode's, or is random in the first episode.
            options: Ignored. It is part of PettingZoo's interface.

        Raises:
            UsageError: If the seed is invalid, or the default `max_cycles` would hide a change of
                the rewards. See `dag_env.env`.
        """
        if seed is None:
            check_restart(self)
        seed = self._episode_seed(seed, self._seed)
        self.episode = self.game.reward.start(seed)
        if self.game.graph.chance_nodes:
            self._nature = self.game.reward.nature(self.episode, [seed])
        self._seed = seed
        self._padding_key = stream_keys([seed], "padding")[0] if self.padded else None
        self.rounds_played = 0
        self._turn = 0
        self._actions = self._after_nature(0, list(self._action_counts))  # a count means "unseen"
        self._last_round: tuple[list[int], float] | None = None
        self.agents = list(self._players)
        self.agent_selection = self.agents[0]
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}

    def observe(self, agent: str) -> Observation:
        """Return what a player observes: its parents' actions in the current round.

        It may be called out of turn, when parents that have not acted yet are "unseen". After the
        episode has ended, it shows the final round.

        Args:
            agent: The player's name.

        Returns:
            An element of `observation_space(agent)`. `dag_env.ObservationReader` decodes it.

        Raises:
            UsageError: If the game has no such player, or `reset` has not been called.
        """
        self._require_reset()
        seat = self._seat(agent)
        return self._encoding.encode(self._parent_positions[agent], self._actions, seat)

    def state(self) -> NDArray[np.float32]:
        """Return the global state, for a centralized critic: all actions so far in this round.

        Returns:
            A float32 vector of shape `(total number of actions + number of players,)`. It is laid
            out like a one-hot observation in which every player is visible.

        Raises:
            UsageError: If `reset` has not been called.
        """
        self._require_reset()
        return self._state_encoding.encode(range(len(self._action_counts)), self._actions)

    def last(
        self, observe: bool = True
    ) -> tuple[Observation | None, float, bool, bool, dict[str, Any]]:
        """Return the observation, reward and flags of the player whose turn it is.

        Args:
            observe: Whether to compute the observation. If false, it is None.

        Returns:
            `(observation, reward, terminated, truncated, info)`. The reward is that of the
            *previous* round, and is 0 in the first round. The info is empty.

        Raises:
            UsageError: If no episode is running.
        """
        self._require_agents()
        return super().last(observe)

    def step(self, action: SupportsIndex | None) -> None:
        """Play the action of `agent_selection`, and pass the turn to the next player.

        The last player's step ends the round and sets `rewards`.

        Args:
            action: An integer in the player's action space: a Python or NumPy integer, or a 0-d
                array. It must be None once the player is truncated or terminated.

        Raises:
            UsageError: If the action is invalid, no episode is running, or a Python reward
                function returns a value outside [0, 1]. The environment is left unchanged.
        """
        self._require_agents()
        agent = self.agent_selection
        if self.truncations[agent] or self.terminations[agent]:  # only a wrapper terminates
            self._dead_step(agent, action)
            return
        turn = self._turn
        chosen = checked_action(agent, action, self._action_space_sizes[turn])
        if chosen >= self._action_counts[turn]:
            turns_played = self.rounds_played * len(self._players) + turn
            chosen = real_action(self._padding_key, turns_played, chosen, self._action_counts[turn])
        if turn + 1 == len(self._players):
            actions = self._actions.copy()  # so that an error in the reward changes nothing
            actions[turn] = chosen
            self._finish_round(self._after_nature(turn + 1, actions))
        else:
            # Clearing the rewards on every turn would make a round quadratic in the players.
            if turn == 0:
                self.rewards = dict.fromkeys(self.agents, 0.0)
            self._actions[turn] = chosen
            if self._nature:
                self._actions = self._after_nature(turn + 1, self._actions)
            self._cumulative_rewards[agent] = 0.0
            self._turn = turn + 1
        self.agent_selection = self._players[self._turn]
        if self.render_mode == "human":
            self.render()

    def readings(self) -> dict[str, NDArray[np.float64]]:
        """Return the quantities behind the reward, for analysis. Players never observe them.

        Returns:
            Arrays by name. The taxation game gives each worker's cumulative `"income"`, `"tax"`
            and `"labour"` and its current `"utility"`, each of shape `(workers,)`. A game with
            an adversary or `jam` gives `"best_total"`, the best expected total of a constant joint
            action on the tables so far. Other games give an empty dict.

        Raises:
            UsageError: If `reset` has not been called.
        """
        self._require_reset()
        return {name: values[..., 0] for name, values in self.episode.readings().items()}

    def render(self) -> Rendering:
        """Render the graph with this round's actions or, between rounds, the last round's.

        Returns:
            Text in the `"ansi"` mode, and a uint8 image of shape `(height, width, 3)` in the
            `"rgb_array"` mode. The `"human"` mode prints the text and returns None. Without a
            render mode, it warns and returns None.

        Raises:
            UsageError: If there is a render mode and `reset` has not been called.
        """
        if self.render_mode is None:
            return nothing_to_render()
        self._require_reset()
        if self._turn == 0 and self._last_round:
            return self._rendered(*self._last_round)
        return self._rendered(self._actions)

    @property
    def last_actions(self) -> list[int]:
        """The last round's actions and chance nodes, by `Graph.positions`. Empty in round 1."""
        return self._last_round[0] if self._last_round else []

    def _after_nature(self, turn: int, actions: list[int]) -> list[int]:
        """Return the actions so far, with the values of the chance nodes just before a turn."""
        if not self._nature:
            return actions
        column = np.array(actions, np.int64)
        self._nature.draw(turn, self.rounds_played + 1, column.reshape(-1, 1))
        return column.tolist()

    def _finish_round(self, actions: list[int]) -> None:
        """Pay for a joint action, then start the next round or truncate the episode."""
        reward = self.episode.pay(self.rounds_played + 1, actions)
        self.rounds_played += 1
        self._turn = 0
        self._last_round = actions, reward
        self.rewards = dict.fromkeys(self.agents, reward)
        self._cumulative_rewards = dict(self.rewards)  # everyone has acted since the last reward
        if self.rounds_played < self.max_cycles:
            self._actions = self._after_nature(0, list(self._action_counts))
        else:  # the final observations keep the final round's actions
            self._actions = actions
            self.truncations = dict.fromkeys(self.agents, True)

    def _dead_step(self, agent: str, action: Any) -> None:
        """Remove a finished player, like PettingZoo's `_was_dead_step` but without its loop."""
        if action is not None:
            raise UsageError(f"The episode is over, so {agent!r} must step with None.")
        if len(self.agents) == len(self._players):
            self.rewards = dict.fromkeys(self.agents, 0.0)
        self.agents.remove(agent)
        del self.rewards[agent], self._cumulative_rewards[agent], self.infos[agent]
        del self.terminations[agent], self.truncations[agent]
        if self.agents:
            self.agent_selection = self.agents[0]

    def _require_reset(self) -> None:
        if self._seed is None:
            raise not_running_error(has_begun=False)

    def _require_agents(self) -> None:
        if not self.agents:
            raise not_running_error(has_begun=self._seed is not None)


def has_ended(env: AECEnv) -> bool:
    """Return whether the current player is terminated or truncated, by the game or a wrapper."""
    agent = env.agent_selection
    return env.truncations[agent] or env.terminations[agent]


def take_dead_steps(env: AECEnv) -> tuple[bool, bool]:
    """Step every terminated or truncated player with None, as PettingZoo requires.

    Args:
        env: An AEC environment, which may be wrapped.

    Returns:
        `(terminated, truncated)`. Both are false if play continues. That includes the case in
        which those steps make a wrapper, such as `MultiEpisodeEnv`, start another episode.
    """
    agent = env.agent_selection
    terminated = bool(env.terminations[agent])
    truncated = bool(env.truncations[agent])
    if not (terminated or truncated):
        return False, False
    while env.agents and has_ended(env):
        env.step(None)
    if len(env.agents) == len(env.possible_agents):  # a wrapper has started another episode
        return False, False
    return terminated, truncated
