"""What a team has learned: its greedy actions, and their exact reward at each checkpoint."""

import contextlib
import functools
import itertools
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from agents.teams.greedy import most_probable
from agents.teams.players.base import BuiltInPlayer
from dag_env import Game, Graph, UsageError
from dag_env.compute.jit import Floats, Ints, Keys
from dag_env.compute.rng import player_keys
from dag_env.inputs import as_numpy
from dag_env.observations.encodings import encoding_named
from dag_env.players.seating import FixedPolicy
from dag_env.rewards.base import BatchRewardState, RewardState
from dag_env.user_code.copying import isolated, parts_of
from dag_env.user_code.seeding import seeded

MAX_CONTEXTS = 100_000  # of all a team's players, for its tables to be made
_ENTRIES_AT_ONCE = 1_000_000

Greedy: TypeAlias = Callable[[str, Ints], Ints]
"""Gives a player's (lanes, n) greedy actions, for its parents' actions of (lanes, n, parents)."""


def context_counts(graph: Graph) -> list[int]:
    """Return each player's number of contexts."""
    return [graph.joint_actions(graph.parents[player]) for player in graph.players]


class UsersTeam(NamedTuple):
    """A team with code of the user's. It is asked in a copy, so that asking changes no action.

    Attributes:
        team: The players, or the learner.
        ask: Finds greedy actions, given a copy of `team` before the arguments of `Greedy`.
    """

    team: Any
    ask: Callable[[Any, str, Ints], Ints]

    @contextlib.contextmanager
    def copied(self, seeds: Sequence[int]) -> Iterator[Greedy]:
        """Yield the greedy actions of the team as it is now."""
        with seeded(seeds):
            twin = in_evaluation_mode(isolated(self.team))
            yield lambda player, seen: self.ask(twin, player, seen)


class GreedyRecorder:
    """Finds the test return at each checkpoint, and the greedy tables after the last.

    It gives up on a team whose `strategy` fails, since a method of that name may have another use.
    """

    def __init__(self, game: Game, seeds: Sequence[int], greedy: Greedy | UsersTeam | None) -> None:
        self._game, self._seeds, self._greedy = game, seeds, greedy
        self._has_tables = sum(context_counts(game.graph)) <= MAX_CONTEXTS
        self._returns: list[Floats] = []
        self._waiting: list[dict[str, Ints]] = []  # under chance nodes, tables to value together
        self._learned: dict[str, NDArray[Any]] = {}

    def checkpoint(self, played: int, state: RewardState | BatchRewardState, is_last: bool) -> None:
        """Note what the team would earn in the next round."""
        game, has_chance = self._game, self._game.graph.chance_nodes
        if self._greedy is None or (has_chance and not self._has_tables):
            return
        needs_tables = self._has_tables and (has_chance or is_last)
        try:
            with self._asking() as greedy:
                tables = self._tables(greedy) if needs_tables else {}
                path = None if has_chance else self._path(greedy)
        except Exception:
            if not isinstance(self._greedy, UsersTeam):
                raise
            self._greedy = None
            return
        if path is not None:
            self._returns.append(state.expected(played + 1, path))
        else:
            self._waiting.append(tables)
            entries = len(self._waiting) * sum(table.size for table in tables.values())
            if is_last or entries > _ENTRIES_AT_ONCE or len(game.reward.change_rounds()):
                self._value_waiting(played + 1)
        if is_last and tables:
            kind = np.min_scalar_type(max(game.graph.action_counts.values()))
            self._learned["greedy"] = np.hstack([own.astype(kind) for own in tables.values()])
        if is_last and not np.isnan(returns := np.array(self._returns).T).any():
            self._learned["test_return"] = returns

    def learned(self) -> dict[str, NDArray[Any]]:
        """Return whichever of `test_return` and `greedy` are known, as `Curves.learned`."""
        return self._learned

    def _asking(self) -> contextlib.AbstractContextManager[Any]:
        if isinstance(self._greedy, UsersTeam):
            return self._greedy.copied(self._seeds)
        return contextlib.nullcontext(self._greedy)

    def _path(self, greedy: Greedy) -> Ints:
        """Play one greedy round of a game without chance nodes, and return (players, lanes)."""
        graph = self._game.graph
        actions = np.zeros((len(graph.players), len(self._seeds)), np.int64)
        for seat, player in enumerate(graph.players):
            seen = actions[list(map(graph.position, graph.parents[player]))]
            actions[seat] = greedy(player, seen.T[:, None])[:, 0]
        return actions

    def _tables(self, greedy: Greedy) -> dict[str, Ints]:
        return {player: greedy(player, seen) for player, seen in self._all_contexts.items()}

    @functools.cached_property
    def _all_contexts(self) -> dict[str, Ints]:
        """Each player's contexts, as its parents' actions of shape (lanes, contexts, parents)."""
        graph, contexts = self._game.graph, {}
        for player in graph.players:
            sizes = graph.sizes(graph.parents[player])
            seen = np.array(list(itertools.product(*map(range, sizes))), np.int64)
            contexts[player] = np.broadcast_to(seen, (len(self._seeds), *seen.shape))
        return contexts

    def _value_waiting(self, round_number: int) -> None:
        policies = {
            name: np.array([own[name] for own in self._waiting], np.int64)
            for name in self._game.players
        }
        values = np.full((len(self._waiting), len(self._seeds)), np.nan)
        with contextlib.suppress(UsageError):  # the means are unknown, or too costly to sum
            values = self._game.reward.mean_tables().policy_values(policies, round_number)
        self._returns += list(values)
        self._waiting = []


def of_learner(learner: Any, graph: Graph, seeds: Sequence[int]) -> UsersTeam | None:
    """Return the greedy actions of a `TeamLearner`, if it has a `strategy`."""

    def ask(twin: Any, player: str, seen: Ints) -> Ints:
        returned = twin.strategy(player, encode(player, seen))
        return _most_probable(returned, seen, graph.action_counts[player], keys[player])

    encode = _encoder(graph, learner.observation)
    keys = {player: player_keys(seeds, player) for player in graph.players}
    return UsersTeam(learner, ask) if hasattr(learner, "strategy") else None


def of_players(
    players: Mapping[str, Any],
    graph: Graph,
    seeds: Sequence[int],
    observation: str,
    is_batched: bool,
) -> Greedy | UsersTeam | None:
    """Return the greedy actions of a team, if each player is ours, constant or has a `strategy`."""
    encode = _encoder(graph, observation)
    built_in = {name: own for name, own in players.items() if isinstance(own, BuiltInPlayer)}
    constant = {name: own.policy for name, own in players.items() if _is_constant(own)}
    ours = built_in.keys() | constant.keys()
    users = {name: own for name, own in players.items() if name not in ours}
    keys = {player: player_keys(seeds, player) for player in users}

    def ask(twins: Mapping[str, Any], player: str, seen: Ints) -> Ints:
        if player in built_in:
            return built_in[player]._greedy(seen, graph.parents[player])
        if player in constant:
            return np.full(seen.shape[:2], constant[player])
        shown = encode(player, seen).swapaxes(0, 1) if is_batched else encode(player, seen)[0]
        found = np.array([as_numpy(twins[player].strategy(own)) for own in shown])
        found = found.swapaxes(0, 1) if is_batched else found[None]
        return _most_probable(found, seen, graph.action_counts[player], keys[player])

    if not users:
        return lambda player, seen: ask({}, player, seen)
    return (
        UsersTeam(users, ask) if all(hasattr(own, "strategy") for own in users.values()) else None
    )


def _is_constant(player: Any) -> bool:
    return isinstance(player, FixedPolicy) and isinstance(player.policy, Integral)


def _encoder(graph: Graph, observation: str) -> Callable[[str, Ints], NDArray[Any]]:
    """Return a function that turns parents' actions, (lanes, n, parents), into observations."""
    encoding: Any = encoding_named(observation)(graph)

    def encode(player: str, seen: Ints) -> NDArray[Any]:
        visible, (lanes, count, _) = list(map(graph.position, graph.parents[player])), seen.shape
        actions = np.zeros((len(graph.nodes), lanes * count), np.int64)
        actions[visible] = seen.reshape(lanes * count, len(visible)).T
        shown = encoding.encode_all(visible, actions)
        return shown.reshape(lanes, count, *shown.shape[1:])

    return encode


def _most_probable(returned: Any, seen: Ints, actions: int, keys: Keys) -> Ints:
    probabilities = np.asarray(as_numpy(returned), np.float64)
    if probabilities.shape != (*seen.shape[:2], actions):
        raise UsageError("strategy has not returned a probability for each action.")
    if not (abs(probabilities.sum(axis=2) - 1) < 1e-3).all():
        raise UsageError("strategy has not returned probabilities.")
    return most_probable(probabilities, keys)


def in_evaluation_mode(team: Any) -> Any:
    """Turn off dropout and batch statistics in all the torch modules that an object holds."""
    if torch := sys.modules.get("torch"):
        for part in [team, *parts_of(getattr(team, "__dict__", team))]:
            for module in part.modules() if isinstance(part, torch.nn.Module) else ():
                module.training = False
    return team
