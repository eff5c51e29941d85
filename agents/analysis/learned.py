"""What follows from tables of actions: fixed players, cross-play, and the contexts met."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from agents.engine.greedy import MAX_GREEDY_CONTEXTS, context_counts
from dag_env import Game, Graph, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import count_text, unknown_name_error
from dag_env.players.translating import TranslatingPlayer

if TYPE_CHECKING:
    from agents.experiment.results import Results

_MAX_CASES = 100_000


class TablePlayer:
    """A player that looks its action up by its context, and never learns."""

    learns = False

    def __init__(self, table: Ints, actions: int) -> None:
        self.table, self._actions = table, actions

    def act(self, context: int) -> int:
        """Return the table's action."""
        return int(self.table[context])

    def update(self, reward: float) -> None:
        """Ignore the reward."""

    def strategy(self, context: int) -> Floats:
        """Return a probability of 1 for the table's action."""
        return 1.0 * (np.arange(self._actions) == self.table[context])

    def __repr__(self) -> str:
        return f"<greedy table of {len(self.table):,} contexts>"


def why_game_lacks(game: Game, what: str) -> str | None:
    """Say why no team has a `"test return"` or `"greedy tables"` on a game, if that is so."""
    contexts, is_return = sum(context_counts(game.graph)), what == "test return"
    if contexts > MAX_GREEDY_CONTEXTS and (game.graph.chance_nodes or not is_return):
        return (
            f"The players of {game.name!r} have {count_text(contexts)} contexts, and a team's "
            f"{what} needs at most {MAX_GREEDY_CONTEXTS:,}."
        )
    if is_return and game.reward.is_adaptive and not game.reward.is_built_in:
        return f"{game.name!r} has no test return, since its adversary chooses the means in play."
    if is_return and not game.reward.knows_means:
        return f"{game.name!r} has no test return, since its reward function has no means=."
    return None


def why_missing(results: Results, label: str, what: str) -> str:
    """Say why a team has no `"test return"`, or no `"greedy tables"`."""
    if reason := why_game_lacks(results.game, what):
        return reason
    team, cause = results[label], "some of its seeds were stored by a release before 0.6"
    if team.greedy is not None:
        return f"{label!r} has no {what}, since the mean rewards are unknown or too costly to sum."
    if "python" not in results.definitions[team.label]:
        return f"{label!r} has no {what}, since {cause}. Run it again with --fresh (fresh=True)."
    if team.engine == "online":
        return f"{label!r} has no {what}, since only its own training loop has its model."
    return (
        f"{label!r} has no {what}. Its learner, or each of its players, needs a strategy method "
        f"that returns probabilities from the first round on: agents.policy_table shows most "
        f"errors in it. Or else {cause}."
    )


def greedy_tables(results: Results, label: str) -> dict[str, Ints]:
    """Return a team's greedy tables, or raise with the reason that it has none."""
    if (tables := results[label].greedy) is None:
        raise UsageError(why_missing(results, label, "greedy tables"))
    return tables


def greedy_team(results: Results, label: str, row: int) -> dict[str, Any]:
    """Return fixed players from one row of a team's tables. They read any encoding."""
    graph, team = results.game.graph, {}
    for name, tables in greedy_tables(results, label).items():
        player = TablePlayer(tables[row].copy(), graph.action_counts[name])
        team[name] = TranslatingPlayer(player, graph, name, "context")
    return team


def cross_play(
    results: Results, a: str, b: str, seats: Iterable[str] | None, most_seeds: int | None = None
) -> Floats:
    """Value every pairing of `seats` from a seed of `a` with the other players from one of `b`."""
    game = results.game
    seats = game.players[:1] if seats is None else seats
    seats = [seats] if isinstance(seats, str) or not isinstance(seats, Iterable) else list(seats)
    for seat in seats:
        if seat not in game.players:
            raise unknown_name_error("player", seat, game.players)
    tables = game.reward.mean_tables("Cross-play")
    first, second = greedy_tables(results, a), greedy_tables(results, b)
    policy = {
        name: first[name][:most_seeds, None] if name in seats else second[name][None, :most_seeds]
        for name in first
    }
    shape = [len(results[label].seeds[:most_seeds]) for label in (a, b)]
    return np.broadcast_to(tables.policy_values(policy), shape).copy()


def contexts_met(graph: Graph, actions: Mapping[str, Ints]) -> dict[str, Ints]:
    """Return the contexts that have a probability above 0, by player in the order of play.

    It follows every *case*: a possible combination of the values that later nodes need. If there
    are too many, it stops, and the later players are left out.

    Args:
        graph: The game's graph.
        actions: Each player's action in each of its contexts.
    """
    needs = nx.DiGraph({node: graph.parents[node] for node in graph.positions})
    order = list(nx.dfs_postorder_nodes(needs))  # nature moves only when a player needs it
    last_use = {parent: step for step, node in enumerate(order) for parent in needs[node]}
    cases, size, met = dict[str, Ints](), 1, {}
    for step, node in enumerate(order):
        given = graph.parents[node] if node in actions else graph.distribution(node)[0]
        contexts = np.zeros(size, np.int64)
        for parent, count in zip(given, graph.sizes(given), strict=True):
            contexts = contexts * count + cases[parent]
        if node in actions:
            met[node] = np.unique(contexts)
            rows, values = np.arange(size), actions[node][contexts]
        elif size * (count := graph.joint_actions([node])) > _MAX_CASES:
            break
        else:
            rows, values = graph.distribution(node)[1].reshape(-1, count)[contexts].nonzero()
        kept = {name: own[rows] for name, own in cases.items() if last_use.get(name, 0) > step}
        distinct = np.unique([*kept.values(), values], axis=1)
        cases, size = dict(zip([*kept, node], distinct, strict=True)), distinct.shape[1]
    return met
