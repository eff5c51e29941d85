"""The adapter for standard multi-agent algorithms: identical agents, and one episode per round."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, SupportsIndex

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from pettingzoo import AECEnv, ParallelEnv

from dag_env.adapters.base import as_aec, as_batch
from dag_env.envs.aec_env import DagEnv
from dag_env.envs.base import Rendering, checked_action, not_running_error
from dag_env.errors import UsageError
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.observations.encodings import OneHot, action_mask


class MarlBatch:
    """The logic of `MarlEnv` for many copies, on arrays with the axes (copy, seat, ...).

    Args:
        game: A game, or an unwrapped AEC environment.
        copies: The number of copies.
        **options: The options of `dag_env.env`. By default `max_cycles` is as large as possible.

    Attributes:
        batch: The underlying `BatchEnv`, in the padded mode.
        seats: The agents' names, `"seat_0"`, `"seat_1"` and so on.
        turn: The position of the seat that acts next, or the number of seats once all have acted.
        width: The size of every seat's action space: the largest number of actions.
        state_size: The length of a state vector.
        observation_size: The length of an observation vector.
    """

    def __init__(self, game: AECEnv | GameLike, copies: int, **options: Any) -> None:
        env = as_aec(game, **options)
        self.batch = as_batch(
            env, copies, "MarlEnv", MAX_ROUNDS, observation="one-hot", padded=True
        )
        graph = self.batch.game.graph
        self.seats = [f"seat_{position}" for position in range(len(graph.players))]
        self.turn = 0
        self._action_counts = graph.sizes(graph.players)
        self._one_hot = OneHot(graph)
        self.width = max(self._action_counts)
        self.state_size = self._one_hot.size + len(self.seats)
        self.observation_size = self.state_size + len(self.seats)
        self._has_begun = False

    @property
    def is_done(self) -> bool:
        """Whether the round has ended."""
        return self.turn == len(self.seats)

    def reset(self, seeds: Sequence[int] | None = None) -> None:
        """Start the next round. Given `seeds`, or after `max_cycles` rounds, restart at round 1."""
        if seeds is not None or not self.batch.agents:
            self.batch.reset(seeds)
        self.batch.begin_round()
        self.turn = 0
        self._has_begun = True

    def step(self, actions: ArrayLike) -> NDArray[np.float64]:
        """Play the acting seat's turn in every copy.

        Args:
            actions: That seat's actions, of shape `(copies,)`.

        Returns:
            Rewards of shape `(copies,)`, which are zero unless this turn ends the round.
        """
        self.require_running()
        self.batch.step(actions)
        self.turn += 1
        return self.batch.reward * self.is_done

    def require_running(self) -> None:
        """Raise `UsageError` unless a round is in progress."""
        if self.is_done or not self._has_begun:
            raise not_running_error(self._has_begun)

    def observations(self) -> NDArray[np.float32]:
        """Return every seat's observation, of shape `(copies, seats, observation_size)`."""
        is_shown, rest = self._views
        observations = self._state(self.observation_size)[:, None] * is_shown
        observations += rest
        return observations

    @functools.cached_property
    def _views(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """For each seat, a 1 at each entry of the state that it sees, and the rest of what it sees.

        It sees its parents' actions, its own, and whose turn it is. The rest is "unseen" for the
        other nodes, and its id.
        """
        graph, seats = self.batch.game.graph, len(self.seats)
        nodes = np.eye(seats, len(graph.nodes))
        for seat, player in enumerate(graph.players):
            nodes[seat, list(map(graph.position, graph.parents[player]))] = 1
        slots = nodes.repeat(np.add(graph.sizes(graph.positions), 1), axis=1)
        unseen, ids = (1 - slots) * self._one_hot.encode([], []), np.eye(seats)
        is_shown = np.hstack([slots, np.ones_like(ids), np.zeros_like(ids)], dtype=np.float32)
        return is_shown, np.hstack([unseen, np.zeros_like(ids), ids], dtype=np.float32)

    def masks(self) -> NDArray[np.bool_]:
        """Return the action masks, of shape `(copies, seats, width)`.

        The acting seat may play any of its real actions, and an idle seat only action 0.
        """
        masks = np.zeros((self.batch.num_envs, len(self.seats), self.width), bool)
        masks[..., 0] = True
        if not self.is_done:
            masks[:, self.turn] = action_mask(self._action_counts[self.turn], self.width)
        return masks

    def state(self) -> NDArray[np.float32]:
        """Return the moves so far, nature's too, and whose turn it is: `(copies, state_size)`."""
        return self._state(self.state_size)

    def _state(self, size: int) -> NDArray[np.float32]:
        """Return the state, followed by zeros up to this size."""
        actions = self.batch.last_actions if self.is_done else self.batch.actions
        state = np.zeros((self.batch.num_envs, size), np.float32)
        state[np.arange(len(state))[:, None], actions.T + self._one_hot.starts] = 1
        if not self.is_done:
            state[:, self._one_hot.size + self.turn] = 1
        return state


class MarlEnv(ParallelEnv):
    """A PettingZoo `ParallelEnv` for standard algorithms such as IPPO, MAPPO, VDN and QMIX.

    A step is one seat's turn and an episode is one round, so that each action is credited with the
    reward of its own round. **Train with a discount (gamma) of 1 and a GAE lambda of 1.**
    `pettingzoo.make("parallel", "dag_env/taxation-v0")` builds this environment too.

    **Agents.** `"seat_0"`, `"seat_1"` and so on, in the order of play. They have identical spaces,
    and libraries that group agents by name put them in one group, as parameter sharing and value
    mixing need. `players` maps them to the game's own names.

    **Action space.** `Discrete(n)`, where `n` is the largest number of actions of any player. Only
    the acting seat's action is played. If it is a padding action, which the mask rules out, a
    uniformly random real action is played instead.

    **Observation space.** A `Dict` of two vectors:

    - `"observation"`: float32, of shape `(A + 3 * P,)` for `P` players with `A` actions in total.
      First come `A + P` entries in the one-hot encoding of `dag_env.DagEnv`, which show the
      parents' actions and the seat's own once it has acted. Then come a one-hot vector of whose
      turn it is, and a one-hot id of the seat. Seeing its own action lets a value-based learner
      carry the reward back to that action. A chance node adds a block to the first part, with an
      entry for each value and one for "unseen". It is no agent.
    - `"action_mask"`: int8, of shape `(n,)`. The acting seat may play any of its real actions, and
      an idle seat only action 0, so no gradient or exploration goes to actions that are ignored.

    **Rewards.** Zero until the last turn, when every seat gets the round's reward, in [0, 1].

    **Episode end.** All seats are terminated after the last turn of the round, and never truncated.

    **Seeding.** The game's history (its round number, noise, nature's draws and any state of the
    reward) continues across `reset()`. It restarts at round 1 on `reset(seed=n)`, so seed only the
    first reset: with the same seed at every reset, nature would draw the same values every time.

    Note:
        EPyMARL's PettingZoo wrapper sets the reward of an episode's last step to zero, and that is
        the only step with a reward here. Remove that from the wrapper before you train.

    Args:
        game: A `Game`, the name of a built-in game, the path of a game file, or an unwrapped
            environment from `dag_env.env`, whose game, `max_cycles` and render mode are used.
        **options: Unless `game` is an environment: `render_mode`, the parameters of a built-in
            game, and `max_cycles`, the number of rounds after which the game's history restarts.
            By default it never does.

    Attributes:
        game: The `Game` being played.
        players: The game's name for each seat, such as `{"seat_0": "leader", ...}`.
        possible_agents: The names of all seats, in the order of play.
        agents: The same names during a round, and otherwise empty.
        observation_spaces: Each seat's observation space, by name.
        action_spaces: Each seat's action space, by name.
        state_space: The float32 `Box` of `state`.
        render_mode: The render mode, or None.
        metadata: PettingZoo's metadata: the name, the render modes and the frame rate.

    Raises:
        UsageError: If the game or an option is invalid, or the environment is wrapped or is of a
            subclass of `DagEnv`, whose methods would be bypassed.

    Example:
        >>> env = MarlEnv("climbing", noise="none")
        >>> observations, infos = env.reset(seed=0)
        >>> while env.agents:
        ...     actions = dict.fromkeys(env.agents, 0)
        ...     observations, rewards, terminations, truncations, infos = env.step(actions)
        ...     print(rewards)
        {'seat_0': 0.0, 'seat_1': 0.0}
        {'seat_0': 1.0, 'seat_1': 1.0}
    """

    metadata = DagEnv.metadata | {"name": "dag_marl_env_v0", "is_parallelizable": True}

    def __init__(self, game: AECEnv | GameLike = "taxation", **options: Any) -> None:
        marl_batch = MarlBatch(game, 1, **options)
        self._marl_batch = marl_batch
        self.game = marl_batch.batch.game
        self.render_mode = marl_batch.batch.render_mode
        self.possible_agents = list(marl_batch.seats)
        self.agents: list[str] = []
        self.players = dict(zip(marl_batch.seats, self.game.players, strict=True))
        self.state_space = spaces.Box(0, 1, (marl_batch.state_size,), np.float32)
        self.action_spaces = {seat: spaces.Discrete(marl_batch.width) for seat in marl_batch.seats}
        observation_space = spaces.Dict(
            observation=spaces.Box(0, 1, (marl_batch.observation_size,), np.float32),
            action_mask=spaces.Box(0, 1, (marl_batch.width,), np.int8),
        )
        self.observation_spaces = dict.fromkeys(marl_batch.seats, observation_space)

    def observation_space(self, agent: str) -> spaces.Dict:
        """Return a seat's observation space, which is the same for all seats.

        Args:
            agent: The seat's name, such as `"seat_0"`.

        Returns:
            A `Dict` of `"observation"` and `"action_mask"`.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Discrete:
        """Return a seat's action space, which has the same size for all seats.

        Args:
            agent: The seat's name, such as `"seat_0"`.

        Returns:
            `Discrete(n)`, where `n` is the largest number of actions of any player.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, dict[str, NDArray[Any]]], dict[str, dict[str, int]]]:
        """Start an episode, which is the game's next round.

        An unfinished round begins again with the same luck, so a reset cannot avoid a bad draw.

        Args:
            seed: If given, the game restarts at round 1 with this seed for nature and the noise.
            options: Ignored. It is part of PettingZoo's interface.

        Returns:
            `(observations, infos)`, each by seat. An info is `{"active": 1}` for the seat whose
            turn it is, and `{"active": 0}` for the others.
        """
        self._marl_batch.reset(None if seed is None else [seed])
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos()

    def step(self, actions: Mapping[str, SupportsIndex]) -> tuple[dict[str, Any], ...]:
        """Play the acting seat's turn.

        Args:
            actions: Actions by seat. Only the acting seat's is needed, and the rest are ignored.

        Returns:
            `(observations, rewards, terminations, truncations, infos)`, each by seat. The infos
            mark the seat that acts next.

        Raises:
            UsageError: If no round is in progress, or the acting seat has no valid action.
        """
        marl_batch = self._marl_batch
        marl_batch.require_running()
        seat = marl_batch.seats[marl_batch.turn]
        if seat not in actions:
            raise UsageError(
                f"It is the turn of {seat!r} ({self.players[seat]}). Give it an action."
            )
        action = checked_action(seat, actions[seat], marl_batch.width)
        reward = marl_batch.step(np.array([action])).item()
        if marl_batch.is_done:
            self.agents = []
        rewards = dict.fromkeys(marl_batch.seats, reward)
        terminations = dict.fromkeys(marl_batch.seats, marl_batch.is_done)
        truncations = dict.fromkeys(marl_batch.seats, False)
        return self._observations(), rewards, terminations, truncations, self._infos()

    def state(self) -> NDArray[np.float32]:
        """Return the global state, for a centralized critic or a mixing network.

        Returns:
            A float32 vector of shape `(A + 2 * P,)` for `P` players with `A` actions in total: all
            actions so far in the round, one-hot encoded, then a one-hot vector of whose turn it is.
            The first part also has a block for each chance node, hidden ones too. So never give
            the state to an actor.
        """
        return self._marl_batch.state()[0]

    def render(self) -> Rendering:
        """Render the game, as `DagEnv.render` does.

        Returns:
            Text in the `"ansi"` mode, a uint8 image of shape `(height, width, 3)` in the
            `"rgb_array"` mode, and otherwise None.
        """
        return self._marl_batch.batch.render()

    def _observations(self) -> dict[str, dict[str, NDArray[Any]]]:
        observations = self._marl_batch.observations()[0]
        masks = self._marl_batch.masks()[0].astype(np.int8)
        return {
            seat: {"observation": observations[position], "action_mask": masks[position]}
            for position, seat in enumerate(self._marl_batch.seats)
        }

    def _infos(self) -> dict[str, dict[str, int]]:
        return {
            seat: {"active": int(position == self._marl_batch.turn)}
            for position, seat in enumerate(self._marl_batch.seats)
        }
