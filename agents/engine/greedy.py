"""What a team has learned: its greedy actions, and their exact reward at each checkpoint."""

import contextlib
import functools
import itertools
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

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

MAX_GREEDY_CONTEXTS = 100_000  # of all a team's players, for its tables to be made
_ENTRIES_AT_ONCE = 1_000_000


def context_counts(graph: Graph) -> list[int]:
    """Return each player's number of contexts."""
    return [graph.joint_actions(graph.parents[player]) for player in graph.players]


def all_contexts(graph: Graph, player: str) -> Ints:
    """Return the parents' actions in each of a player's contexts, as (contexts, parents)."""
    sizes = graph.sizes(graph.parents[player])
    return np.array(list(itertools.product(*map(range, sizes))), np.int64)


class Greedy(NamedTuple):
    """How to find a team's greedy actions.

    Attributes:
        team: The players, or the learner.
        ask: Takes `team`, a player's name, and its parents' actions of shape (lanes, n, parents).
            It returns that player's greedy actions, of shape (lanes, n).
        is_users: Whether `team` is the user's code. It is then asked in a copy, so that asking
            changes no action.
        play_round: If the team has one, a faster way to play a whole greedy round without chance
            nodes. It takes `team`, and returns actions of shape (players, lanes).
    """

    team: Any
    ask: Callable[[Any, str, Ints], Ints]
    is_users: bool = False
    play_round: Callable[[Any], Ints] | None = None


class GreedyRecorder:
    """Finds the test return at each checkpoint, and the greedy tables after the last.

    It gives up on a team whose `strategy` fails, since a method of that name may have another use.

    Attributes:
        learned: Whichever of `test_return` and `greedy` are known, as in `Curves`.
    """

    def __init__(self, game: Game, seeds: Sequence[int], greedy: Greedy | None) -> None:
        self._game, self._seeds, self._greedy = game, seeds, greedy
        self._has_tables = sum(context_counts(game.graph)) <= MAX_GREEDY_CONTEXTS
        self._returns: list[Floats] = []
        self._waiting: list[dict[str, Ints]] = []  # under chance nodes, tables to value together
        self.learned: dict[str, NDArray[Any]] = {}

    def checkpoint(self, played: int, state: RewardState | BatchRewardState, is_last: bool) -> None:
        """Note what the team would earn in the next round."""
        game, has_chance = self._game, self._game.graph.chance_nodes
        if self._greedy is None or (has_chance and not self._has_tables):
            return
        needs_tables = self._has_tables and (has_chance or is_last)
        greedy = self._greedy
        try:
            with contextlib.ExitStack() as modes:
                if greedy.is_users:
                    modes.enter_context(seeded(self._seeds))
                    modes.enter_context(evaluating_shared_modules())
                    greedy = greedy._replace(team=in_evaluation_mode(isolated(greedy.team)))
                tables = self._tables(greedy) if needs_tables else {}
                path = None if has_chance else self._path(greedy)
        except Exception as error:
            if not greedy.is_users:
                raise
            if isinstance(error, UsageError):  # so it did return something
                message = f"A team gets no test return, since after round {played:,}, {error}"
                warnings.warn(message, stacklevel=1)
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
            self.learned["greedy"] = np.hstack([own.astype(kind) for own in tables.values()])
        if is_last and not np.isnan(returns := np.array(self._returns).T).any():
            self.learned["test_return"] = returns

    def _path(self, greedy: Greedy) -> Ints:
        """Play one greedy round of a game without chance nodes, and return (players, lanes)."""
        if greedy.play_round:
            return greedy.play_round(greedy.team)
        graph = self._game.graph
        actions = np.zeros((len(graph.players), len(self._seeds)), np.int64)
        for seat, player in enumerate(graph.players):
            seen = actions[list(map(graph.position, graph.parents[player]))]
            actions[seat] = greedy.ask(greedy.team, player, seen.T[:, None])[:, 0]
        return actions

    def _tables(self, greedy: Greedy) -> dict[str, Ints]:
        return {name: greedy.ask(greedy.team, name, own) for name, own in self._contexts.items()}

    @functools.cached_property
    def _contexts(self) -> dict[str, Ints]:
        """Each player's contexts, as its parents' actions of shape (lanes, contexts, parents)."""
        graph, contexts = self._game.graph, {}
        for player in graph.players:
            seen = all_contexts(graph, player)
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


def of_learner(learner: Any, graph: Graph, seeds: Sequence[int]) -> Greedy | None:
    """Return the greedy actions of a `TeamLearner`, if it has a `strategy`."""

    def ask(twin: Any, player: str, seen: Ints) -> Ints:
        returned = twin.strategy(player, encode(player, seen))
        return _most_probable(returned, seen, graph, player, keys[player])

    encode = _encoder(graph, learner.observation)
    keys = {player: player_keys(seeds, player) for player in graph.players}
    return Greedy(learner, ask, is_users=True) if hasattr(learner, "strategy") else None


def of_players(
    players: Mapping[str, Any],
    graph: Graph,
    seeds: Sequence[int],
    observation: str,
    is_batched: bool,
) -> Greedy | None:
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
        # Each is copied at once, since a player may write the next into the same array.
        found = np.array([np.array(as_numpy(twins[player].strategy(own))) for own in shown])
        found = found.swapaxes(0, 1) if is_batched else found[None]
        return _most_probable(found, seen, graph, player, keys[player])

    has_strategies = all(hasattr(own, "strategy") for own in users.values())
    return Greedy(users, ask, is_users=bool(users)) if has_strategies else None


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


def _most_probable(returned: Any, seen: Ints, graph: Graph, player: str, keys: Keys) -> Ints:
    shape = (*seen.shape[:2], graph.action_counts[player])
    # Only the largest probability matters here, so the sum may be rougher.
    return most_probable(checked_strategy(returned, shape, player, tolerance=1e-3), keys)


def checked_strategy(
    returned: Any,
    shape: tuple[int, ...],
    player: str,
    part: Any = slice(None),
    tolerance: float = 1e-4,
) -> Floats:
    """Copy a part of what a user's `strategy` gave, if that is probabilities of this shape."""
    is_half = "float16" in str(getattr(returned, "dtype", ""))  # or bfloat16, with three digits
    tolerance = 1e-2 if is_half else tolerance
    found = np.array(as_numpy(returned), np.float64)
    if found.shape != shape:
        problem = f"the shape {found.shape}"
    else:
        found = found[part]
        is_valid = (found.min(axis=-1) >= 0) & (abs(found.sum(axis=-1) - 1) < tolerance)
        if is_valid.all():
            return found / found.sum(axis=-1, keepdims=True) if is_half else found
        problem = str(found[~is_valid][0])
    raise UsageError(
        f"strategy returned {problem} for {player!r}. It must return probabilities that sum to 1, "
        f"in the shape {shape}, whose last axis is the action."
    )


def in_evaluation_mode(team: Any) -> Any:
    """Turn off dropout and batch statistics in all the torch modules that an object holds."""
    if torch := sys.modules.get("torch"):
        for part in [team, *parts_of(getattr(team, "__dict__", team))]:
            for module in part.modules() if isinstance(part, torch.nn.Module) else ():
                module.training = False
    return team


@contextlib.contextmanager
def evaluating_shared_modules() -> Iterator[None]:
    """Put each torch module that this thread calls into evaluation mode, until the block ends.

    This reaches those in global variables and class attributes, which a copy does not hold.
    """
    thread = threading.get_ident()

    def before_forward(module: Any, inputs: Any) -> None:
        if module.training and threading.get_ident() == thread:
            module.training = False
            undo.callback(setattr, module, "training", True)

    with contextlib.ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            hook = torch.nn.modules.module.register_module_forward_pre_hook(before_forward)
            undo.callback(hook.remove)
        yield
