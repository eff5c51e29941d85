"""Warning of `switches` that a run never meets, or that change no payoff."""

import functools

import numpy as np

from agents.experiment.context import RunContext
from dag_env import Game
from dag_env.compute.jit import Ints
from dag_env.rewards.jam import JamReward
from dag_env.rewards.tables import TableReward
from dag_env.rewards.term import Table


def warn_of_idle_switches(game: Game, rounds: int, context: RunContext) -> None:
    """Warn if a run would be steadier than its user asked for. Other kinds of change are let be."""
    fixed = game.reward.terms if isinstance(game.reward, JamReward) else game.reward
    if not isinstance(fixed, TableReward):
        return
    switches = functools.reduce(np.intersect1d, map(_switch_rounds, fixed.tables))
    changes = np.intersect1d(switches, fixed.change_rounds())
    if len(switches) and not len(changes):
        context.warn_once(
            f"The switches of {game.name!r} change nothing, because its payoffs are the same when "
            "every player's actions move on by one. Use another game, or leave the switches out."
        )
    elif len(switches) and switches[-1] > rounds:
        context.warn_once(
            f"The run ends in round {rounds:,}, so it misses {(switches > rounds).sum():,} of the "
            f"{len(switches):,} switches of {game.name!r}. To meet them all, play at least "
            f"{switches[-1]:,} rounds, or set a shorter period (--set period=N).",
            topic="late switches",
        )


def _switch_rounds(table: Table) -> Ints:
    """Return the rounds in which a table's means move on by one action of each player."""
    axes = tuple(range(1, table.means.ndim))
    return table.starts[1:][(np.roll(table.means[:-1], 1, axes) == table.means[1:]).all(axes)]
