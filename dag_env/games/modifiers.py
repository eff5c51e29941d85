"""The parameters that modify a game once it is built: `observes`, `switches`, `swing` and `jam`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError, real_number, unknown_name_error, whole_number
from dag_env.game import MAX_ROUNDS, Game
from dag_env.graph import MAX_EDGES, Graph, graph_parents, refuse_chance
from dag_env.rewards.economy import PLANNER
from dag_env.rewards.jam import JamReward, unjammed
from dag_env.rewards.table_search import phases_at
from dag_env.rewards.tables import TableReward
from dag_env.rewards.term import Table, check_table_size

OBSERVES = "observes"
MODIFIERS = (OBSERVES, "switches", "period", "swing", "jam", "memory")
"""The parameters that modify a game after it is built. All but the first need a game of tables."""

DEFAULT_PERIOD = 20_000
_PATTERNS = {  # which of the players before it a player observes
    "all": slice(None),
    PLANNER: slice(1),  # only in a game that begins with the planner
    "previous": slice(-1, None),
    "none": slice(0),
}
# Beyond it, results store the switches in place of every table. It is part of the stored format.
_MAX_LISTED_CHANGES = 1_000


def modified(game: Game, modifiers: dict[str, Any]) -> Game:
    """Apply the given `MODIFIERS` to a game."""
    if OBSERVES in modifiers:
        game = with_parents(game, modifiers[OBSERVES])
    if "swing" in modifiers:
        game = with_swing(game, modifiers["swing"])
    if "switches" in modifiers:
        game = with_switches(game, modifiers["switches"], modifiers.get("period", DEFAULT_PERIOD))
    elif "period" in modifiers:
        raise UsageError("period is the number of rounds between switches. Set switches too.")
    if "jam" in modifiers:
        game = with_jam(game, modifiers["jam"], modifiers.get("memory", 1))
    elif "memory" in modifiers:
        raise UsageError("memory is the number of rounds that the jammer remembers. Set jam too.")
    return game


def with_switches(game: Game, switches: int, period: int) -> Game:
    """Return the game in which all payoffs move on by one action after each `period` rounds."""
    fixed = _fixed_tables(game, "switches")
    tables = fixed.tables
    period = whole_number("period", period, 1, MAX_ROUNDS)
    switches = whole_number("switches", switches, 0, MAX_ROUNDS // period)
    check_table_size((switches + 1) * sum(table.means[0].size for table in tables), "switches")

    def rolled(means: Floats, shifts: Ints) -> Floats:
        for axis, count in enumerate(means.shape[1:], start=1):
            sources = (np.arange(count) - shifts[:, None]) % count
            others = tuple(other for other in range(1, means.ndim) if other != axis)
            means = np.take_along_axis(means, np.expand_dims(sources, others), axis)
        return means

    changed = _changed(tables, "switches", np.arange(switches + 1) * period + 1, rolled)
    recipe = None
    if switches * len(tables) > _MAX_LISTED_CHANGES:
        before = fixed.describe()
        recipe = {"kind": "switches", "switches": switches, "period": period, "of": before}
    series = [*fixed.switches, [switches, period]]
    return _with_changes(game, fixed, tables=changed, recipe=recipe, switches=series)


def with_swing(game: Game, swing: float) -> Game:
    """Return the game whose means are all high and all low in turn, in ever longer phases."""
    fixed = _fixed_tables(game, "swing")
    swing = real_number("swing", swing, 0, 1)

    def swung(means: Floats, phases: Ints) -> Floats:
        means = (1 - swing) * means
        means[phases % 2 == 0] += swing
        return means

    changed = _changed(fixed.tables, "swing", np.array(growing_phases() if swing else [1]), swung)
    total = swing + (1 - swing) * fixed.swing
    return _with_changes(game, fixed, tables=changed, recipe=None, swing=total)


def with_jam(game: Game, jam: float, memory: float) -> Game:
    """Return the game with this jammer, in place of any that it has. With `jam=0` it has none."""
    fixed = _fixed_tables(game, "jam")
    jam, memory = real_number("jam", jam, 0, 1), real_number("memory", memory, 1, MAX_ROUNDS)
    reward = JamReward(game.graph, fixed, jam, memory) if jam else fixed
    return Game(game.graph, reward, name=game.name)


def has_tables(game: Game) -> bool:
    """Return whether a game takes `switches`, `swing` and `jam`."""
    return isinstance(unjammed(game.reward), TableReward) and not game.graph.chance_nodes


class ChangeRounds(NamedTuple):
    """The rounds in which tables change, by cause. Several causes may share a round."""

    switches: Ints
    swings: Ints
    others: Ints


def switch_rounds(tables: TableReward) -> Ints:
    """Return the rounds of the switches, without reading the tables."""
    series = (np.arange(1, count + 1) * period + 1 for count, period in tables.switches)
    return np.unique(np.hstack([np.zeros(0, np.int64), *series]))


def change_rounds(tables: TableReward) -> ChangeRounds:
    """Return the rounds of the switches, of the swings, and of the tables' own changes."""
    switches = switch_rounds(tables)
    swings = np.array(growing_phases()[1:] if tables.swing else [], np.int64)
    others = np.setdiff1d(tables.change_rounds(), np.union1d(switches, swings))
    return ChangeRounds(
        switches, swings, np.union1d(others, np.array(tables.own_changes, np.int64))
    )


def schedule_of(game: Game) -> dict[str, Any]:
    """Return what `switches` and `swing` did to a game, which its stored tables do not show."""
    tables = unjammed(game.reward)
    if isinstance(tables, TableReward) and (tables.switches or tables.swing):
        return {name: getattr(tables, name) for name in ("switches", "swing", "own_changes")}
    return {}


def with_schedule(game: Game, schedule: dict[str, Any]) -> Game:
    """Return a game that was rebuilt from its stored tables, with its `schedule_of` again."""
    return _with_changes(game, _fixed_tables(game, "switches"), **schedule) if schedule else game


def growing_phases() -> list[int]:
    """Return the first rounds of phases that are each 1.6 times as long as the one before."""
    starts = [1]
    length = 1.0
    while starts[-1] < MAX_ROUNDS:
        starts.append(starts[-1] + round(length))
        length *= 1.6
    return starts


def _changed(
    tables: list[Table], key: str, starts: Ints, change: Callable[[Floats, Ints], Floats]
) -> list[Table]:
    """Return the tables with a further sequence of phases, which begin at `starts`.

    `change(means, phases)` gets a term's means from each round in which either they or the phase
    change, and that round's phase, from 0. It returns the new means.
    """
    check_table_size(
        sum(len(np.union1d(table.starts, starts)) * table.means[0].size for table in tables), key
    )
    changed = []
    for table in tables:
        rounds = np.union1d(table.starts, starts)
        means = change(table.means[phases_at(table.starts, rounds)], phases_at(starts, rounds))
        changed.append(dataclasses.replace(table, starts=rounds, means=means))
    return changed


def _fixed_tables(game: Game, key: str) -> TableReward:
    """Return a game's tables, as they are without its jammer."""
    refuse_chance(game.graph, key)
    if not isinstance(tables := unjammed(game.reward), TableReward):
        raise UsageError(
            f"{key} changes tables of payoffs that are fixed in advance, and the reward of "
            f"{game.name!r} is not made of those. Leave it out, or use a game of Terms, such as "
            "'seven-player'. A Python reward or an adversary can read the round number instead."
        )
    return tables


def _with_changes(game: Game, fixed: TableReward, **changes: Any) -> Game:
    """Return the game with other arguments for its tables, under the same jammer."""
    if "own_changes" not in changes:
        changes["own_changes"] = change_rounds(fixed).others.tolist()
    tables = fixed.replaced(**changes)
    reward = game.reward.replaced(terms=tables) if isinstance(game.reward, JamReward) else tables
    return Game(game.graph, reward, name=game.name)


def with_parents(game: Game, observes: object) -> Game:
    """Return the game on the graph that `observes` describes. Payoffs follow the players' names."""
    parents = parents_from(observes, game.players, game.graph.chance_nodes)
    players, chance = game.graph.to_dict(), game.graph.chance_nodes
    for name in game.players:  # what a player sees of nature stays
        private = [node for node in players[name]["observes"] if node in chance]
        given = parents.get(name, ())
        if private and isinstance(given, Iterable) and not isinstance(given, str):
            given = list(dict.fromkeys([*given, *private]))
        players[name]["observes"] = given
    return Game(players, game.reward, name=game.name)


def parents_from(
    observes: object, players: Sequence[str], chance_nodes: Sequence[str] = ()
) -> Mapping[str, Sequence[str]]:
    """Return the parents that `observes` gives to players who act in this order.

    A player that is missing from the result observes nobody.
    """
    if isinstance(observes, str):
        return _pattern(observes, players)
    if isinstance(observes, Graph | nx.Graph):
        observes = graph_parents(observes)
    if not isinstance(observes, Mapping):
        raise UsageError(
            "observes must be 'none', 'previous', 'all', a mapping from players to those that they "
            f"observe, or a networkx.DiGraph, not {observes!r}. "
            "Omit it for the game's own graph."
        )
    known = {*players, *chance_nodes}  # a whole graph lists its chance nodes too
    for name in observes:
        if name not in known:
            raise UsageError(f"observes: {unknown_name_error('player', name, players)}")
    return observes


def _pattern(name: str, players: Sequence[str]) -> dict[str, Sequence[str]]:
    known = [pattern for pattern in _PATTERNS if pattern != PLANNER or players[0] == PLANNER]
    if name not in known:
        raise UsageError(
            f"{unknown_name_error('value of observes', name, known)} Or give a mapping, which in "
            'the command is JSON with its quotes: {"follower": ["leader"]}.'
        )
    if name == "all":  # before the edges are listed, which could fill the memory
        whole_number("The number of edges", len(players) * (len(players) - 1) // 2, most=MAX_EDGES)
    return {player: players[:index][_PATTERNS[name]] for index, player in enumerate(players)}
