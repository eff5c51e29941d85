"""The batched environment: many copies of a game, stepped together with arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dag_env.compute.arithmetic import first_outside
from dag_env.compute.definitions import OwnsArrays
from dag_env.compute.jit import Floats, Ints, Keys, kernel, lane_zeros
from dag_env.compute.rng import MAX_SEEDS, stream_keys
from dag_env.envs.base import (
    BaseEnv,
    Observation,
    Rendering,
    check_restart,
    checked_action,
    not_running_error,
    nothing_to_render,
    real_action,
)
from dag_env.errors import UsageError, check_length, limited_list
from dag_env.game import Game
from dag_env.inputs import as_numpy
from dag_env.rewards.base import REALISED


class BatchEnv(BaseEnv, OwnsArrays):
    """Many copies of a game, stepped together with arrays. Build one with `dag_env.batch`.

    A step is one player's turn in every copy, and axis 0 of observations, actions and rewards is
    the copy. The rules, encodings and spaces are those of `DagEnv`, and the spaces describe a
    single copy. It is not a PettingZoo or Gymnasium environment: `reset` and `step` return nothing.

    **Rewards.** The last player's step ends the round and sets `reward`.

    **Episode end.** After `max_cycles` rounds `truncated` is true. There is no automatic reset.

    **Seeding.** Copy `i` gives bit for bit the same results as a `DagEnv` reset with `seeds[i]`,
    in that episode and in the unseeded episodes after it.

    A step that raises leaves the environment unchanged. A Python reward function is called once per
    copy, and each copy has its own copy of the function's state, as `Game` describes.

    Args:
        game: The game to play.
        seeds: The seed of each copy's first episode. None stands for a random seed.
        max_cycles: The number of rounds in an episode, or None for the default of `dag_env.env`.
        observation: The observation encoding: `"one-hot"`, `"actions"` or `"context"`.
        padded: Whether all players get the same spaces. Requires the one-hot encoding.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None.

    Attributes:
        game: The `Game` being played.
        num_envs: The number of copies.
        seeds: Each copy's seed in the current episode.
        max_cycles: The number of rounds in an episode.
        observation: The name of the observation encoding.
        padded: Whether the environment is in the padded mode.
        render_mode: The render mode, or None.
        possible_agents: The names of all players, in the order of play.
        agents: The same names while an episode is running, and otherwise empty.
        agent_selection: The player whose turn it is, in every copy.
        observation_spaces: Each player's observation space in a single copy, by name.
        action_spaces: Each player's action space in a single copy, by name.
        state_space: The space of a single copy's `state`.
        reward: Each copy's reward in the last completed round, of shape `(num_envs,)`. It is zero
            until the first round ends.
        last_actions: The actions played in that round, of shape `(nodes, num_envs)`. The array
            is reused, so copy it to keep it.
        rounds_played: The number of rounds completed in this episode.
        truncated: Whether `max_cycles` rounds have been played.
        episode: The reward's state in this episode, for all copies: their noise streams, and any
            history that the reward depends on. `reset` creates it, and `readings` reports from it.

    Raises:
        UsageError: If an option is invalid, or there are too many seeds.
    """

    def __init__(
        self,
        game: Game,
        seeds: Sequence[int | None],
        max_cycles: int | None,
        observation: str = "one-hot",
        padded: bool = False,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(game, max_cycles, observation, padded, render_mode)
        self.seeds = limited_list("seeds", seeds, MAX_SEEDS)
        self.num_envs = len(self.seeds)
        self.agents: list[str] = []
        self.agent_selection = self._players[0]
        self._has_begun = False
        self._turn = 0
        self._unseen_actions = np.array(self._action_counts)[:, None]

    def reset(self, seeds: Sequence[int | None] | None = None) -> None:
        """Start a new episode at round 1 in every copy.

        Args:
            seeds: One seed for each copy. By default the first reset uses the constructor's seeds,
                and a later one derives new seeds from the previous episode's. An entry of None is
                derived from that copy's previous seed.

        Raises:
            UsageError: If there is not exactly one seed for each copy, a seed is invalid, or the
                default `max_cycles` would hide a change of the rewards. See `dag_env.env`.
        """
        check_length("seeds", seeds, MAX_SEEDS)
        if seeds is None:
            check_restart(self)
            seeds = [None] * self.num_envs if self._has_begun else self.seeds
        elif np.shape(np.array(seeds, object)) != (self.num_envs,):
            raise UsageError(f"reset() takes a seed for each of {self.num_envs} copies, or none.")
        episode_seeds = list(map(self._episode_seed, seeds, self.seeds))
        self.episode = self.game.reward.start_all(episode_seeds)
        if self.game.graph.chance_nodes:
            self._nature = self.game.reward.nature(self.episode, episode_seeds)
        self.seeds = list(episode_seeds)
        self._has_begun = True
        self._padding_keys = stream_keys(episode_seeds if self.padded else [], "padding")
        self._actions = lane_zeros(len(self._action_counts), self.num_envs, np.int64)
        self.last_actions = lane_zeros(len(self._action_counts), self.num_envs, np.int64)
        self.rounds_played = 0
        self.truncated = False
        self.reward: Floats = np.zeros(self.num_envs)
        self.agents = list(self._players)
        self.begin_round()

    def observe(self, agent: str) -> Observation:
        """Return what a player observes in each copy: its parents' actions in the current round.

        Args:
            agent: The player's name.

        Returns:
            An array of shape `(num_envs, *observation_space(agent).shape)`. In the padded mode, a
            dict of two arrays whose axis 0 is the copy: `"observation"` and `"action_mask"`.

        Raises:
            UsageError: If the game has no such player, or `reset` has not been called.
        """
        seat = self._seat(agent)
        return self._encoding.encode_all(self._parent_positions[agent], self.actions, seat)

    def state(self) -> NDArray[np.float32]:
        """Return each copy's global state: all actions so far in this round, one-hot encoded.

        Returns:
            A float32 array of shape `(num_envs, *state_space.shape)`.

        Raises:
            UsageError: If `reset` has not been called.
        """
        return self._state_encoding.encode_all(range(len(self._action_counts)), self.actions)

    def step(self, actions: ArrayLike) -> None:
        """Play the turn of `agent_selection` in every copy, and pass it to the next player.

        The last player's step ends the round and sets `reward`.

        Args:
            actions: Integers of shape `(num_envs,)`, as an array, a list or a tensor.

        Raises:
            UsageError: If no episode is running, the shape is wrong, or an action is a float or is
                out of range. The environment is left unchanged.
        """
        if not self.agents:
            raise not_running_error(self._has_begun)
        turn = self._turn
        count = self._action_counts[turn]
        space_size = self._action_space_sizes[turn]
        chosen = checked_actions(self.agent_selection, actions, space_size, self.num_envs)
        if space_size > count:
            turns_played = self.rounds_played * len(self._players) + turn
            _replace_padding_actions(chosen, self._padding_keys, turns_played, count)
        self._actions[turn] = chosen
        if self._nature:
            self._nature.draw(turn + 1, self.rounds_played + 1, self._actions)
        if turn + 1 < len(self._players):
            self._turn = turn + 1
            self.agent_selection = self._players[self._turn]
        else:
            self._finish_round()
        if self.render_mode == "human":
            self.render()

    def readings(self) -> dict[str, Floats]:
        """Return the quantities behind the reward, for analysis. Players never observe them.

        Returns:
            The arrays of `DagEnv.readings`, with the copy as a new axis 0. In the taxation game
            each has the shape `(num_envs, workers)`.

        Raises:
            UsageError: If `reset` has not been called.
        """
        if not self._has_begun:
            raise not_running_error(has_begun=False)
        return {name: np.moveaxis(each, -1, 0) for name, each in self.episode.readings().items()}

    def render(self, copy: int = 0) -> Rendering:
        """Render one copy, as `DagEnv.render` does.

        Args:
            copy: The index of the copy.

        Returns:
            Text in the `"ansi"` mode, a uint8 image of shape `(height, width, 3)` in the
            `"rgb_array"` mode, and otherwise None.
        """
        if self.render_mode is None:
            return nothing_to_render()
        if self._turn == 0 and self.rounds_played:
            return self._rendered(self.last_actions[:, copy].tolist(), self.reward[copy])
        return self._rendered(self.actions[:, copy].tolist())

    @property
    def actions(self) -> Ints:
        """The actions so far in this round, of shape `(nodes, num_envs)`.

        A player that has not acted yet has its number of actions, which means "unseen". This is
        the environment's own array, so do not modify it.
        """
        if not self._has_begun:
            raise not_running_error(has_begun=False)
        return self._actions

    def begin_round(self) -> None:
        """Restart the current round: discard its actions, and give the first player the turn."""
        self._actions[:] = self._unseen_actions
        if self._nature and self.rounds_played < self.max_cycles:
            self._nature.draw(0, self.rounds_played + 1, self._actions)
        self._turn = 0
        self.agent_selection = self._players[0]

    def _finish_round(self) -> None:
        """Compute the rewards, then start the next round or truncate the episode."""
        try:
            self.episode.pay_all(self.rounds_played + 1, self._actions)
        except BaseException:
            graph = self.game.graph  # undo the last player's turn, and nature's after it
            later = list(map(graph.position, graph.nodes[graph.nodes.index(self._players[-1]) :]))
            self._actions[later] = self._unseen_actions[later]
            raise
        self.rounds_played += 1
        self.reward = self.episode.payout[REALISED].copy()
        self.last_actions, self._actions = self._actions, self.last_actions
        self.begin_round()
        if self.rounds_played >= self.max_cycles:  # the final observations keep the final actions
            self._actions[:] = self.last_actions
            self.truncated = True
            self.agents = []


def checked_actions(player: str, actions: Any, count: int, copies: int) -> Ints:
    """Return one player's action in every copy as a new int64 array, or name the copy at fault.

    Args:
        player: The name to use in an error message.
        actions: The caller's actions, in any array-like form.
        count: The size of the action space.
        copies: The number of copies.
    """
    if type(actions) is not np.ndarray:
        actions = as_numpy(actions)
        if not isinstance(actions, np.ndarray):
            actions = np.array(actions, object)
    if actions.shape != (copies,):
        raise UsageError(
            f"The actions of {player!r} have the shape {actions.shape}. Give one for each copy, "
            f"from 0 to {copies - 1}: the shape {(copies,)}."
        )
    if actions.dtype.kind in "iu" and first_outside(chosen := actions.astype(np.int64), count) < 0:
        return chosen
    checked = []
    # tolist() would turn a NumPy bool into a Python bool, which passes for an integer.
    for index, action in enumerate(actions if actions.dtype == bool else actions.tolist()):
        try:
            checked.append(checked_action(player, action, count))
        except UsageError as error:
            raise UsageError(f"In copy {index}: {error}") from None
    return np.array(checked, np.int64)


@kernel
def _replace_padding_actions(actions: Ints, keys: Keys, turns_played: int, count: int) -> None:
    """Replace each lane's padding action, in place, with a uniformly random real action."""
    for lane in range(len(actions)):
        actions[lane] = real_action(keys[lane], turns_played, actions[lane], count)
