"""The parameters that make any game of tables change: `switches`, `swing` and `jam`."""

import dataclasses
from collections.abc import Callable

import numpy as np

from dag_env.compute.jit import Floats, Ints
from dag_env.errors import UsageError, real_number, whole_number
from dag_env.game import MAX_ROUNDS, Game
from dag_env.rewards.jam import JamReward
from dag_env.rewards.table_search import phases_at
from dag_env.rewards.tables import TableReward
from dag_env.rewards.term import Table, check_table_size

DEFAULT_PERIOD = 20_000
# Beyond it, results store the switches in place of every table. It is part of the stored format.
_MAX_LISTED_CHANGES = 1_000


def with_switches(game: Game, switches: int, period: int = DEFAULT_PERIOD) -> Game:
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
    return _with_tables(game, fixed.replaced(tables=changed, recipe=recipe, switches=series))


def with_swing(game: Game, swing: float) -> Game:
    """Return the game whose means are all high and all low in turn, in ever longer phases."""
    fixed = _fixed_tables(game, "swing")
    swing = real_number("swing", swing, 0, 1)

    def swung(means: Floats, phases: Ints) -> Floats:
        means = (1 - swing) * means
        means[phases % 2 == 0] += swing
        return means

    changed = _changed(fixed.tables, "swing", np.array(growing_phases() if swing else [1]), swung)
    return _with_tables(game, fixed.replaced(tables=changed, recipe=None))


def with_jam(game: Game, jam: float, memory: float = 1) -> Game:
    """Return the game with this jammer, in place of any that it has. With `jam=0` it has none."""
    fixed = _fixed_tables(game, "jam")
    jam, memory = real_number("jam", jam, 0, 1), real_number("memory", memory, 1, MAX_ROUNDS)
    reward = JamReward(game.graph, fixed, jam, memory) if jam else fixed
    return Game(game.graph, reward, name=game.name)


def has_tables(game: Game) -> bool:
    """Return whether a game takes the parameters of this module."""
    return isinstance(game.reward, TableReward | JamReward)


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
    if isinstance(game.reward, JamReward):
        return game.reward.terms
    if not isinstance(game.reward, TableReward):
        raise UsageError(
            f"{key} changes tables of payoffs that are fixed in advance, and the reward of "
            f"{game.name!r} is not made of those. Leave it out, or use a game of Terms, such as "
            "'seven-player'. A Python reward or an adversary can read the round number instead."
        )
    return game.reward


def _with_tables(game: Game, tables: TableReward) -> Game:
    """Return the game with other tables, under the same jammer."""
    reward = game.reward.replaced(terms=tables) if isinstance(game.reward, JamReward) else tables
    return Game(game.graph, reward, name=game.name)
