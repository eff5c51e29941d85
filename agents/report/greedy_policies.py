"""What the teams of a comparison have learned: best policies found, cross-play and conventions."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from agents.analysis.learned import contexts_met, cross_play
from agents.analysis.measures import TEST_RETURN
from agents.analysis.record import best_policy_value, missing_notes, standings
from agents.engine.greedy import context_counts
from agents.report.parts import Section, Table, best_policy_seeds, interval, number
from agents.report.tables import FOUND_NOTE, context_text, meaning
from dag_env.display.style import PALETTE

if TYPE_CHECKING:
    from agents.experiment.results import Results

_LEAST_PAIRED, _MOST_PAIRED = 20, 200  # seeds
_MAX_PAIRED_WORK = 40_000_000  # pairs, times the joint values of all nodes
_DRAWN_SEEDS = 4
_MAX_DRAWN_CONTEXTS = 40
_CROSS_PLAY_NOTE = (
    "Self-play and cross-play are exact means over {}. In cross-play, the first player comes from "
    "one seed and the others from another. It falls short of self-play where seeds have learned "
    "different conventions."
)


class PolicyGrid(NamedTuple):
    """The greedy policies of a team's first seeds, with a column for each seed.

    A row has a player, what it observes, and each seed's action with its colour.
    """

    label: str
    seeds: range
    test_returns: list[str]
    rows: list[tuple[str, str, list[tuple[str, str]]]]


def summary(results: Results) -> Section:
    """Rank the teams by test return, with the seeds that found a best policy, and cross-play."""
    game, best, rows = results.game, best_policy_value(results), []
    outcomes = game.graph.joint_actions(game.graph.nodes)
    paired = min(math.isqrt(_MAX_PAIRED_WORK // outcomes), _MOST_PAIRED)
    has_pairs = best is not None and paired >= _LEAST_PAIRED and len(game.players) > 1
    for standing in standings(results, TEST_RETURN):
        team, value, pairs = results[standing.label], standing.value, ["", ""]
        assert value is not None
        finals = TEST_RETURN.finals(team, results.checkpoints)
        if has_pairs and team.greedy and len(team.seeds) > 1:
            pairs = _self_and_cross_play(results, team.label, paired)
        row = [team.label, number(value.mean, TEST_RETURN), interval(value, TEST_RETURN)]
        rows.append([*row, "" if best is None else best_policy_seeds(finals, best), *pairs])
    headings = ["Team", TEST_RETURN.label, "95% interval", "Found a best policy"]
    table = Table([*headings, "Self-play", "Cross-play"], rows, "lrrrrr").without_empty_columns()
    notes = [meaning(TEST_RETURN, [results])]
    if rows and best is not None:
        notes.append(f"{FOUND_NOTE} That value is {number(best, TEST_RETURN)}.")
    if "Cross-play" in table.headings:
        is_cut = any(len(team.seeds) > paired for team in results.values())
        notes.append(
            _CROSS_PLAY_NOTE.format(f"the first {paired} seeds" if is_cut else "all seeds")
        )
    notes += missing_notes([results], TEST_RETURN)
    return Section("What the teams have learned", table, notes)


def _self_and_cross_play(results: Results, label: str, paired: int) -> list[str]:
    """Format the mean of the diagonal of the first seeds' cross-play, and that of the rest."""
    values = cross_play(results, label, label, seats=None, most_seeds=paired)
    is_own = np.eye(len(values), dtype=bool)
    return [number(values[part].mean(), TEST_RETURN) for part in (is_own, ~is_own)]


def grids(results: Results) -> list[PolicyGrid]:
    """Lay out each team's greedy policies in the contexts that they meet, if the game is small."""
    graph, found = results.game.graph, list[PolicyGrid]()
    if sum(context_counts(graph)) > _MAX_DRAWN_CONTEXTS:
        return found
    for label, team in results.items():
        if team.greedy is None or team.test_return is None:
            continue
        seeds = team.seeds[:_DRAWN_SEEDS]
        policies = [{name: own[n] for name, own in team.greedy.items()} for n in range(len(seeds))]
        met = [contexts_met(graph, policy) for policy in policies]
        rows = []
        for player in graph.players:
            for context in sorted({context for own in met for context in own.get(player, ())}):
                cells = [("", "none")] * len(seeds)
                for column, policy in enumerate(policies):
                    if context in met[column].get(player, ()):
                        action = int(policy[player][context])
                        tint = PALETTE[action % len(PALETTE)] + "55"
                        cells[column] = graph.label(player, action), tint
                rows.append((player, context_text(graph, player, context, 8), cells))
        finals = [number(value, TEST_RETURN) for value in team.test_return[: len(seeds), -1]]
        found.append(PolicyGrid(label, seeds, finals, rows))
    return found
