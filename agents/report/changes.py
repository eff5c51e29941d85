"""A sentence on each thing that changes a game's rewards during a run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from agents.analysis.dynamic_best import scheduled_tables
from agents.analysis.points import Point, point_label
from agents.analysis.suite import Suite
from agents.report.parts import counted
from dag_env.compute.jit import Ints
from dag_env.errors import list_text
from dag_env.games.modifiers import change_rounds
from dag_env.rewards.jam import JamReward
from dag_env.rewards.optimal_tax import OptimalTaxReward
from dag_env.rewards.tables import TableReward
from dag_env.rewards.taxation import TaxationReward

if TYPE_CHECKING:
    from agents.experiment.results import Results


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
    switches, swings, others = change_rounds(tables)
    found = []
    if len(switches):
        found.append(
            "At a switch, the payoffs of each player's actions move on to its next action, and "
            f"those of the last to the first. {_met(switches, last_round, 'switches')}"
        )
    if len(swings := swings[swings <= last_round]):
        found.append(
            f"In a swing, all means rise or fall together, by {tables.swing:.3g} on a scale from 0 "
            f"to 1. The run met {counted(len(swings), 'swing')}, {_in_rounds(swings)}."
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
