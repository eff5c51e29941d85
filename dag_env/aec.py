"""The PettingZoo AEC environment."""

import operator
import secrets
from typing import Any

import numpy as np
from gymnasium import logger, spaces
from numpy.typing import NDArray
from pettingzoo import AECEnv

from dag_env.compute.streams import checked_seed, stream_keys
from dag_env.display import rendering
from dag_env.errors import UsageError, unknown, whole_number
from dag_env.game import MAX_ROUNDS, Game
from dag_env.observations import OneHot, encoding_named


class DagEnv(AECEnv):
    """Players act in topological order and share one reward a round. `dag_env.env` builds it.

    Actions: `Discrete(count)` for each player.
    Observations: the parents' actions of this round, and nothing else. Infos are empty.
    Rewards: the last player's step puts the round's reward in `rewards` for everyone. `last()`
        reports it on a player's next turn, the final round's together with `truncated=True`.
    Episode end: everyone is truncated after `max_cycles` rounds. Nobody terminates.
    Seeding: `reset(seed=n)` fixes this episode's noise and that of later unseeded episodes.

    A step that raises leaves the environment as it was.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "dag_env_v0",
        "render_modes": ["ansi", "human", "rgb_array"],
        "render_fps": 2,
        "is_parallelizable": False,  # simultaneous moves would hide the parents' actions
    }

    def __init__(
        self, game: Game, max_cycles: int, observation: str, render_mode: str | None
    ) -> None:
        super().__init__()
        graph = game.graph
        self.game = game
        self.max_cycles = whole_number("max_cycles", max_cycles, 1, MAX_ROUNDS)
        self.render_mode = self.checked_render_mode(render_mode)
        self.possible_agents = list(graph.players)
        self.agents: list[str] = []
        self.rounds_played = 0

        self._players = graph.players
        self._counts = graph.sizes(graph.players)
        self._positions = {player: position for position, player in enumerate(graph.players)}
        self._visible = {p: [graph.position(q) for q in graph.parents[p]] for p in graph.players}
        self._encoding = encoding_named(observation)(graph)
        self._state_encoding = OneHot(graph)
        self.state_space = self._state_encoding.space(range(len(self._players)))
        self.observation_spaces = {p: self._encoding.space(v) for p, v in self._visible.items()}
        self.action_spaces = {p: spaces.Discrete(n) for p, n in graph.action_counts.items()}
        self._seed: int | None = None

    @classmethod
    def checked_render_mode(cls, mode: str | None) -> str | None:
        """Return `mode` if it is one that the environment has."""
        if mode is not None and mode not in cls.metadata["render_modes"]:
            raise unknown("render mode", mode, cls.metadata["render_modes"])
        return mode

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[self._known(agent)]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        if seed is not None:
            seed = checked_seed(seed)
        elif self._seed is not None:
            seed = stream_keys([self._seed], "next episode").item()
        else:
            seed = secrets.randbits(64)
        self.episode = self.game.reward.start(seed)
        self._seed = seed
        self.rounds_played = 0
        self._turn = 0
        self._actions = list(self._counts)  # everyone is "unseen"
        self._last_round: tuple[list[int], float] | None = None
        self.agents = list(self._players)
        self.agent_selection = self.agents[0]
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}

    def observe(self, agent: str) -> Any:
        self._require_reset()
        visible = self._visible[self._known(agent)]
        return self._encoding.encode(visible, self._actions, self._positions[agent])

    def state(self) -> NDArray[np.float32]:
        """Return the one-hot encoding of every action taken so far in this round."""
        self._require_reset()
        return self._state_encoding.encode(range(len(self._players)), self._actions)

    def last(self, observe: bool = True) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_agents()
        return super().last(observe)

    def step(self, action: Any) -> None:
        self._require_agents()
        agent, turn = self.agent_selection, self._turn
        if self.truncations[agent] or self.terminations[agent]:  # only a wrapper terminates
            self._retire(agent, action)
            return
        chosen = self._checked(agent, action)
        if turn + 1 == len(self._players):
            self._finish_round([*self._actions[:-1], chosen])
        else:
            if turn == 0:  # once a round rather than once a turn, so that time is linear in players
                self.rewards = dict.fromkeys(self.agents, 0.0)
            self._actions[turn] = chosen
            self._cumulative_rewards[agent] = 0.0
            self._turn = turn + 1
        self.agent_selection = self._players[self._turn]
        if self.render_mode == "human":
            self.render()

    def readings(self) -> dict[str, NDArray[np.float64]]:
        """Return the reward's raw quantities, for analysis. Players are never shown them.

        For taxation these are each worker's cumulative `income`, `tax`, `labour` and `utility`.
        """
        self._require_reset()
        return {name: values[..., 0] for name, values in self.episode.readings().items()}

    def render(self) -> str | NDArray[np.uint8] | None:
        """Show the graph with this round's actions, or between rounds with the last round's."""
        if self.render_mode is None:
            logger.warn("render() has nothing to show: pass render_mode to dag_env.env.")
            return None
        self._require_reset()
        if self._turn == 0 and self._last_round:
            frame = rendering.Frame(self.rounds_played, *self._last_round)
        else:
            frame = rendering.Frame(self.rounds_played + 1, self._actions, None)
        if self.render_mode == "rgb_array":
            return rendering.as_image(self.game, frame)
        if self.render_mode == "ansi":
            return rendering.as_text(self.game, frame)
        rendering.show(rendering.as_text(self.game, frame))
        return None

    def close(self) -> None:
        """Do nothing: the environment holds no resources."""

    def _checked(self, agent: str, action: Any) -> int:
        return checked_action(agent, action, self._counts[self._turn])

    def _finish_round(self, actions: list[int]) -> None:
        reward = self.episode.pay(self.rounds_played + 1, actions)
        self.rounds_played += 1
        self._turn = 0
        self._last_round = actions, reward
        self.rewards = dict.fromkeys(self.agents, reward)
        self._cumulative_rewards = dict(self.rewards)  # everyone has acted since the last reward
        if self.rounds_played < self.max_cycles:
            self._actions = list(self._counts)
        else:  # the final observations keep the final round's actions
            self._actions = actions
            self.truncations = dict.fromkeys(self.agents, True)

    def _retire(self, agent: str, action: Any) -> None:
        """Do what PettingZoo's `_was_dead_step` does, without its pass over all the players."""
        if action is not None:
            raise UsageError(f"The episode is over, so {agent!r} must step with None.")
        if len(self.agents) == len(self._players):
            self.rewards = dict.fromkeys(self.agents, 0.0)
        self.agents.remove(agent)
        del self.rewards[agent], self._cumulative_rewards[agent], self.infos[agent]
        del self.terminations[agent], self.truncations[agent]
        if self.agents:
            self.agent_selection = self.agents[0]

    def _known(self, agent: str) -> str:
        if agent not in self._visible:
            raise unknown("player", agent, self._players)
        return agent

    def _require_reset(self) -> None:
        if self._seed is None:
            raise UsageError("The environment has not begun. Call reset() first.")

    def _require_agents(self) -> None:
        if not self.agents:
            self._require_reset()
            raise UsageError("The episode is over. Call reset() to begin another.")


def has_ended(env: AECEnv) -> bool:
    """Say whether the player whose turn it is has been terminated or truncated, by anyone."""
    agent = env.agent_selection
    return env.truncations[agent] or env.terminations[agent]


def settle(env: AECEnv) -> tuple[bool, bool]:
    """Take the dead steps that are due, and return whether play is terminated, and truncated.

    Dead steps can make a wrapper begin another episode, in which play goes on.
    """
    agent = env.agent_selection
    ends = bool(env.terminations[agent]), bool(env.truncations[agent])
    if not any(ends):
        return ends
    while env.agents and has_ended(env):
        env.step(None)
    return (False, False) if len(env.agents) == len(env.possible_agents) else ends


def checked_action(player: str, action: Any, count: int) -> int:
    """Return an action as an int. NumPy integers and 0-d arrays are accepted."""
    try:
        if 0 <= (index := operator.index(action)) < count:
            return index
    except TypeError:
        pass
    raise UsageError(
        f"The action {action!r} is out of range for {player!r}. Give an integer from 0 to "
        f"{count - 1}."
    )
