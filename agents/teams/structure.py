"""All that a built-in team may know of a game: who observes and affects whom, never the payoffs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dag_env import Game, Graph, UsageError
from dag_env.graph import why_not_disjoint_cliques

_COVER_JOINT_ACTIONS = 4096  # a guessed clique stops growing here, since each costs time per round


@dataclass(frozen=True)
class Structure:
    """A game without its payoffs. Each tuple of players is in the order of play.

    Attributes:
        graph: The players, their actions, and who observes whom.
        cliques: A partition of the players into cliques.
        scopes: The players of each term of the reward. They may overlap.
    """

    graph: Graph
    cliques: tuple[tuple[str, ...], ...]
    scopes: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, game: Game) -> "Structure":
        """Return a game's structure."""
        return cls._with_cliques(game.graph, tuple(scope.players for scope in game.reward.scopes))

    @classmethod
    def of_graph(cls, graph: Graph, scopes: Iterable[Iterable[str]] | None) -> "Structure":
        """Return the structure that a user describes. By default, one term has all players."""
        if scopes is None:
            return cls._with_cliques(graph, (graph.players,))
        checked = [graph.in_order(set(map(str, _listed(scope)))) for scope in _listed(scopes)]
        if isinstance(scopes, set | frozenset):  # whose order differs between processes
            checked.sort()
        return cls._with_cliques(graph, tuple(checked))

    @classmethod
    def _with_cliques(cls, graph: Graph, scopes: tuple[tuple[str, ...], ...]) -> "Structure":
        """Take the scopes as the cliques. Outside the paper's model, use a greedy cover."""
        if why_not_disjoint_cliques(graph, scopes):
            return cls(graph, _greedy_cover(graph), scopes)
        covered = {player for scope in scopes for player in scope}
        alone = tuple((player,) for player in graph.players if player not in covered)
        return cls(graph, scopes + alone, scopes)


def _listed(part: Any) -> list[Any]:
    """Return the user's `scopes`, or one of them, as a list that is not empty."""
    items = list(part) if isinstance(part, Iterable) and not isinstance(part, str) else []
    if not items:
        raise UsageError(
            "scopes must list the players of each reward term, as in [['a', 'b'], ['b', 'c']]. "
            f"{part!r} is empty, or is not a list."
        )
    return items


def _greedy_cover(graph: Graph) -> tuple[tuple[str, ...], ...]:
    """Put each player, in turn, into the largest clique so far whose members it all observes."""
    led_by: dict[str, list[str]] = {}
    for player in graph.players:
        parents = graph.parents[player]
        observed = set(parents)
        open_cliques = [
            clique
            for clique in (led_by[parent] for parent in parents if parent in led_by)
            if observed.issuperset(clique)
            and graph.joint_actions([*clique, player]) <= _COVER_JOINT_ACTIONS
        ]
        if open_cliques:
            max(open_cliques, key=len).append(player)
        else:
            led_by[player] = [player]
    return tuple(tuple(clique) for clique in led_by.values())
