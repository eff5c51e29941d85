"""Checking that a player's actions mean the same in a game as where it learned them."""

import warnings
from collections.abc import Mapping, Sequence

from dag_env.errors import UsageError, list_text, unknown_name_error
from dag_env.graph import Graph, are_same_actions
from dag_env.rewards.labels import has_moved_label

_ADVICE = "Play it on the game that it was trained on, such as results.game, or train a new one."


def checked_seat(graph: Graph, name: str) -> str:
    """Return the name of a player, after refusing a chance node or an unknown name."""
    if name in graph.chance_nodes:
        raise UsageError(
            f"{name!r} is a chance node, which only nature plays. Choose one of the players: "
            f"{list_text(graph.players)}."
        )
    if name not in graph.action_counts:
        raise unknown_name_error("player", name, graph.players)
    return name


class Seat:
    """The seat for which a player was made.

    A player may move to any seat, in any game, that has the same actions and whose parents do.
    It is refused where a label that it knows has another place. Where new labels only replace old
    ones, such as another top tax rate, it plays with a warning.

    Args:
        graph: The graph of the game that it was made for.
        name: Its name in that game.
        needs_parents: Whether it must observe its parents in order to act. If not, only the
            parents that it still has in another game are compared.

    Attributes:
        labels: The labels that it has learned in place of the graph's, by player.
    """

    _offered: Mapping[str, Sequence[str]] = {}  # names for actions that it knows only by number

    def __init__(self, graph: Graph, name: str, *, needs_parents: bool = True) -> None:
        self._graph, self._name, self._needs_parents = graph, name, needs_parents
        self.labels: Mapping[str, Sequence[str]] = {}

    def check(
        self,
        graph: Graph,
        seat: str,
        observation: str | None = None,
        *,
        has_learned: bool = True,
        ignores_parents: bool = False,
    ) -> None:
        """Refuse a seat whose own or parents' actions differ in number, or have a moved label.

        A player that has learned nothing needs only as many actions, and takes on their labels.
        Given the encoding that it will be shown, this also refuses a seat that it would misread.
        """
        self._offered = {}
        if graph is self._graph and seat == self._name and not self.labels:
            return
        counterparts = {self._name: seat}
        if not ignores_parents:
            counterparts |= self._match_parents(graph, seat)
        relabelled, named = {}, {}
        for own, player in counterparts.items():
            made_for, labels = self._graph.labels(own), graph.labels(player)
            known = tuple(self.labels.get(own, made_for))
            if len(known) != len(labels) or (has_learned and has_moved_label(known, labels)):
                raise UsageError(
                    f"The player of {seat!r} was made for another game, in which {own!r} has the "
                    f"{len(known):,} actions {list_text(known)}. Here {player!r} has the "
                    f"{len(labels):,} actions {list_text(labels)}. {_ADVICE}"
                )
            if has_learned and not are_same_actions(known, labels):
                warnings.warn(
                    f"A player was trained on another game, in which {own!r} has the actions "
                    f"{list_text(known)}. Here they are {list_text(labels)}. It will treat each "
                    "action as the one that had its place in that list.",
                    stacklevel=1,
                )
            if labels != made_for:
                relabelled[own] = labels
                if known == tuple(map(str, range(len(known)))):
                    named[own] = labels
        if not ignores_parents and self._misreads(graph, seat, counterparts, observation):
            raise UsageError(
                f"The player of {seat!r} was made for a game with another order of play or other "
                f"edges, so it would misread a {observation!r} observation here. If it has the "
                f"same parents, give observation='actions'. {_ADVICE}"
            )
        self._offered = named
        if not has_learned:
            self.labels = relabelled

    def learn_labels(self) -> None:
        """Note that the player learns in its latest seat, which may name its numbered actions."""
        if self._offered:
            self.labels, self._offered = {**self.labels, **self._offered}, {}

    def _misreads(
        self, graph: Graph, seat: str, counterparts: Mapping[str, str], observation: str | None
    ) -> bool:
        """Say whether the parents' actions have other places in an encoding than it knows."""
        own = self._graph.parents[self._name]
        if observation == "context" and own:
            return tuple(map(counterparts.get, own)) != graph.parents[seat]
        return observation == "one-hot" and any(
            self._graph._one_hot_starts[name] != graph._one_hot_starts[counterparts[name]]
            for name in own
            if name in counterparts
        )

    def _match_parents(self, graph: Graph, seat: str) -> dict[str, str]:
        """Return the player of `graph` whose action stands for each parent's."""
        own, parents = self._graph.parents[self._name], graph.parents[seat]
        kept = set(own).intersection(parents)
        if not self._needs_parents:
            return {name: name for name in own if name in kept}
        if len(kept) < len(own) == len(parents):  # the players have other names
            return dict(zip(own, parents, strict=True))
        # A one-hot observation can show further parents, if the old ones keep their places in it.
        is_in_order = own == tuple(name for name in parents if name in kept)
        if own == parents or (
            is_in_order and all(graph.position(name) == self._graph.position(name) for name in own)
        ):
            return {name: name for name in own}
        raise UsageError(
            f"The player of {seat!r} was made for another game, in which it observes "
            f"{list_text(own)}. Here it observes {list_text(parents) or 'nobody'}. {_ADVICE}"
        )
