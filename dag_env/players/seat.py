"""Checking that a player's actions mean the same in a game as where it learned them."""

import warnings
from collections.abc import Mapping, Sequence

from dag_env.errors import UsageError, list_text
from dag_env.graph import Graph, are_same_actions

_ADVICE = "Play it on the game that it was trained on, such as results.game, or train a new one."


class Seat:
    """The seat for which a player was made.

    A player may move to any seat, in any game, that has the same actions and whose parents do.
    With as many actions under other labels, such as other tax rates, it plays with a warning.

    Args:
        graph: The graph of the game that it was made for.
        name: Its name in that game.
        needs_parents: Whether it must observe its parents in order to act. If not, only the
            parents that it still has in another game are compared.

    Attributes:
        labels: The labels that it has learned in place of the graph's, by player.
    """

    def __init__(self, graph: Graph, name: str, *, needs_parents: bool = True) -> None:
        self._graph, self._name, self._needs_parents = graph, name, needs_parents
        self.labels: Mapping[str, Sequence[str]] = {}

    def check(
        self, graph: Graph, seat: str, *, has_learned: bool = True, ignores_parents: bool = False
    ) -> None:
        """Refuse a seat whose own or parents' actions differ in their number or their order.

        A player that has learned nothing needs only as many actions, and takes on their labels.
        """
        if graph is self._graph and seat == self._name and not self.labels:
            return
        counterparts = {self._name: seat}
        if not ignores_parents:
            counterparts |= self._match_parents(graph, seat)
        relabelled = {}
        for own, player in counterparts.items():
            made_for, labels = self._graph.labels(own), graph.labels(player)
            known = tuple(self.labels.get(own, made_for))
            is_changed = has_learned and not are_same_actions(known, labels)
            if len(known) != len(labels) or (is_changed and set(known) == set(labels)):
                raise UsageError(
                    f"The player of {seat!r} was made for another game, in which {own!r} has the "
                    f"{len(known):,} actions {list_text(known)}. Here {player!r} has the "
                    f"{len(labels):,} actions {list_text(labels)}. {_ADVICE}"
                )
            if is_changed:
                warnings.warn(
                    f"A player was trained on another game, in which {own!r} has the actions "
                    f"{list_text(known)}. Here they are {list_text(labels)}. It will treat each "
                    "action as the one that had its place in that list.",
                    stacklevel=1,
                )
            if labels != made_for:
                relabelled[own] = labels
        if not has_learned:
            self.labels = relabelled

    def _match_parents(self, graph: Graph, seat: str) -> dict[str, str]:
        """Return the player of `graph` whose action stands for each parent's."""
        own, parents = self._graph.parents[self._name], graph.parents[seat]
        kept = set(own).intersection(parents)
        if not self._needs_parents:
            return {name: name for name in own if name in kept}
        if len(kept) < len(own) == len(parents):  # the players have other names
            return dict(zip(own, parents, strict=True))
        # A one-hot observation can show further parents, if the old ones keep their places in it.
        if own == parents or all(
            name in kept and graph.position(name) == self._graph.position(name) for name in own
        ):
            return {name: name for name in own}
        raise UsageError(
            f"The player of {seat!r} was made for another game, in which it observes "
            f"{list_text(own)}. Here it observes {list_text(parents) or 'nobody'}. {_ADVICE}"
        )
