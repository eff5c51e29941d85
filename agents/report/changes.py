"""A sentence on each thing that changes a game's rewards during a run.

A results folder stores the tables that `switches` and `swing` made, and not those parameters. So
both are read from the tables, which also describes a schedule of the user's own.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agents.analysis.dynamic_best import scheduled_tables
from agents.analysis.points import Point, point_label
from agents.analysis.suite import Suite
from agents.report.parts import counted
from dag_env.compute.jit import Floats, Ints
from dag_env.errors import list_text
from dag_env.rewards.jam import JamReward
from dag_env.rewards.optimal_tax import OptimalTaxReward
from dag_env.rewards.table_search import phases_at
from dag_env.rewards.tables import TableReward
from dag_env.rewards.taxation import TaxationReward

if TYPE_CHECKING:
    from agents.experiment.results import Results

_ROUNDING = 1e-12  # of a mean in [0, 1]


def sentences(results: Results) -> list[str]:
    """Describe whatever changes the game of these results. A stationary game gets no sentence."""
    tables = scheduled_tables(results.game)
    return [*_reactions(results), *(_schedule(tables, results.rounds) if tables else ())]


def sweep_sentences(suite: Suite) -> list[str]:
    """Give each sentence on a sweep's games once, and say which games it is about."""
    games = defaultdict(list)
    for game, record in zip(suite.games, suite.records, strict=True):
        for sentence in sentences(record):
            games[sentence].append(game)
    return [_which(own, suite.games) + sentence for sentence, own in games.items()]


def _which(games: Sequence[Point], everyone: Sequence[Point]) -> str:
    """Introduce some of a sweep's games, by the values of as few keys as set them apart."""
    others = set(everyone) - set(games)
    if not others:
        return ""
    keys = list(dict.fromkeys(key for game in everyone for key in game))
    for key in keys[::-1]:
        fewer = [each for each in keys if each != key]
        if {game.only(fewer) for game in games}.isdisjoint(game.only(fewer) for game in others):
            keys = fewer
    return f"With {' or '.join(dict.fromkeys(point_label(game.only(keys)) for game in games))}: "


def _reactions(results: Results) -> list[str]:
    """Describe what reacts to play, or is the user's code. Neither has a schedule to list."""
    reward = results.game.reward
    if isinstance(reward, JamReward):
        cells = f"each cell of a table that was played in the last round by {100 * reward.jam:g}%"
        if reward.memory > 1:
            cells = (
                f"each cell of a table by {100 * reward.jam:g}% times the share of about the last "
                f"{reward.memory:,.10g} rounds in which it was played"
            )
        return [f"A jammer reacts to each seed's play: it lowers the mean of {cells}."]
    if isinstance(reward, TaxationReward):
        return ["A worker's utility depends on its income so far, so rewards follow earlier play."]
    if reward.is_built_in:
        return []
    name = reward.describe().get("name", type(reward).__name__)
    if reward.is_adaptive:
        return [
            f"The adversary {name} chooses each round's means, knowing that seed's play so far."
        ]
    if scheduled_tables(results.game):
        return [f"The Python function {name} pays the rewards, and tables give their means."]
    if results.has_regret:
        return [
            f"The Python function {name} pays the rewards, and a means function gives their "
            "expected values. Those may change with the round, which this report cannot mark."
        ]
    return [f"The Python function {name} pays the rewards, which may follow the round or the play."]


def _schedule(tables: TableReward, last_round: int) -> list[str]:
    """Describe the changes that are fixed in advance, and say which of them the run met."""
    switches, swings, rises = _switches_and_swings(tables)
    others = np.setdiff1d(tables.change_rounds(), np.union1d(switches, swings))
    for count, period in tables.switches:  # another change in the same round would hide one
        switches = np.union1d(switches, np.arange(1, count + 1) * period + 1)
    found = []
    if len(switches):
        found.append(
            "At a switch, the payoffs of each player's actions move on to its next action, and "
            f"those of the last to the first. {_met(switches, last_round, 'switches')}"
        )
    if len(sizes := np.abs(rises[swings <= last_round])):
        size = f"{sizes.max():.3g}" if np.ptp(sizes) < _ROUNDING else f"up to {sizes.max():.3g}"
        found.append(
            f"In a swing, all means rise or fall together, by {size} on a scale from 0 to 1. The "
            f"run met {counted(len(sizes), 'swing')}, {_in_rounds(swings[: len(sizes)])}."
        )
    if isinstance(tables, OptimalTaxReward) and (shock := tables.economy.shock):
        economy, others = tables.economy, others[others != shock]
        before, after = (
            list_text(f"{skill:.3g}" for skill in own or ())
            for own in (economy.skills, economy.later_skills)
        )
        found.append(
            f"A shock in round {shock:,} changes the workers' skills from ({before}) to ({after}). "
            + ("The run met it." if shock <= last_round else "The run ended before it.")
        )
    if len(others):
        met = _met(others, last_round, "changes")
        found.append(f"At a scheduled change, new means replace those of a table. {met}")
    return found


def _met(rounds: Ints, last_round: int, plural: str) -> str:
    """Say how many of a game's changes of one kind came by the last round, and when."""
    met = rounds[rounds <= last_round]
    if len(rounds) == 1:
        outcome = "met it" if len(met) else "ended before it"
        return f"The game has one, {_in_rounds(rounds)}, and the run {outcome}."
    when = _in_rounds(met) if len(met) else f"since the first is in round {rounds[0]:,}"
    return f"The run met {len(met):,} of the game's {len(rounds):,} {plural}, {when}."


def _in_rounds(rounds: Ints) -> str:
    if len(rounds) > 2:
        return f"from round {rounds[0]:,} to round {rounds[-1]:,}"
    return "in " + " and ".join(f"round {each:,}" for each in rounds)


def _switches_and_swings(reward: TableReward) -> tuple[Ints, Ints, Floats]:
    """Return the rounds of the switches, those of the swings, and how far each swing rises.

    Both change all tables at once, and they may come in the same round.
    """
    tables = [table for table in reward.tables if table.weight > 0]
    rounds = functools.reduce(np.intersect1d, [t.starts for t in tables], reward.change_rounds())
    if not len(rounds):
        return rounds, rounds, np.zeros(0)
    plain, shifted = [], []  # how each cell changes, and how it does beyond a switch
    for table in tables:
        before, after = (table.means[phases_at(table.starts, at)] for at in (rounds - 1, rounds))
        rolled = np.roll(before, 1, axis=tuple(range(1, before.ndim)))
        plain.append((after - before).reshape(len(rounds), -1))
        shifted.append((after - rolled).reshape(len(rounds), -1))
    is_level = np.ptp(np.hstack(plain), axis=1) < _ROUNDING
    is_switch = (np.ptp(np.hstack(shifted), axis=1) < _ROUNDING) & ~is_level
    rises = np.hstack(plain).mean(axis=1)
    is_swing = (is_level | is_switch) & (np.abs(rises) > _ROUNDING)
    return rounds[is_switch], rounds[is_swing], rises[is_swing]
