"""The report's tables, as plain-text cells that both the terminal and the HTML page display."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents import bounds
from agents.analysis.dynamic_best import changes_until
from agents.analysis.labels import graph_text
from agents.analysis.measures import RECENT_REWARD, REGRET_UNKNOWN, REWARD_PER_ROUND, Measure
from agents.analysis.record import Record
from agents.analysis.statistics import Estimate, Interval, estimate
from dag_env import Game
from dag_env.errors import count_text, list_text

_TEXT_LIMITS, _PAGE_LIMITS = (40, 8), (2000, 200)  # the most rows, and the most names in a cell
_CHECKPOINTS_FOR_RECOVERY = 5  # after the last change
_MAX_PAIRS = 28  # all pairs of eight teams


class Table(NamedTuple):
    """A table of text cells.

    Attributes:
        headings: The heading of each column.
        rows: The cells of each row.
        alignment: One character per column: "l" for left-aligned, or "r" for right-aligned.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    alignment: str


def number(value: float, measure: Measure | None = None, beside: float | None = None) -> str:
    """Format a number with decimals that suit its size, or the size of `beside` if given.

    The value of a measure that is an average per round gets four decimals or more.

    >>> number(1234.56), number(12.345), number(-0.001)
    ('1,235', '12.3', '0.00')
    """
    if abs(value) >= 1e15:
        return f"{value:.3g}"
    size = abs(value if beside is None else beside)
    if measure and measure.is_per_round:
        decimals = 4 if size < 1e-12 else max(4, 2 - math.floor(math.log10(size)))
    elif size >= 100:
        decimals = 0
    elif size >= 10:
        decimals = 1
    else:
        decimals = 2
    return f"{value:z,.{decimals}f}"


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 seed" or "1,000 seeds"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def interval(summary: Estimate | Interval, measure: Measure | None = None) -> str:
    """Format a 95% interval, or "n/a" if there is none because only one seed was run."""
    if math.isnan(summary.ci_low):
        return "n/a"
    return f"{number(summary.ci_low, measure)} to {number(summary.ci_high, measure)}"


def heading(*results: Record) -> str:
    """Return a title for results on one game: its name, the seeds and rounds, and its graph."""
    game = results[0].game
    return f"{game.name}: {extent(results)} (graph: {graph_text(game.graph)})"


def extent(results: Sequence[Record]) -> str:
    """Say how much was run, as in "10 seeds of 1,000 rounds"."""
    seed_counts = [len(team.seeds) for record in results for team in record.values()]
    least = min(seed_counts, default=0)
    most = max(seed_counts, default=0)
    seeds = counted(most, "seed")
    if least < most:
        seeds = f"{least:,} to {seeds}"
    return f"{seeds} of {counted(results[0].rounds, 'round')}"


def ranking(results: Record, measures: Sequence[Measure]) -> Table:
    """Rank the teams by the first measure, and flag any whose regret exceeds the stated bound."""
    first, *others = measures
    above = _above_bound(results)
    rows = []
    places: dict[float, int] = {}
    for place, (label, *_) in enumerate(results.ranking(first.name), start=1):
        team = results[label]
        main, *rest, reward = (
            estimate(measure.finals(team, results.checkpoints))
            for measure in (first, *others, REWARD_PER_ROUND)
        )
        row = [str(places.setdefault(main.mean, place)), label]  # tied teams share a place
        row += [number(main.mean, first), interval(main, first)]
        row += [number(each.mean, measure) for each, measure in zip(rest, others, strict=True)]
        rows.append([*row, f"{reward.mean:.4f}", team.engine, "EXCEEDS BOUND" * (label in above)])
    headings = ["#", "Team", first.label + first.window(results.checkpoints), "95% interval"]
    headings += [each.label for each in others]
    headings += ["Reward/round", "Engine", ""]
    shown = slice(None if above else -1)
    alignment = f"rlrr{'r' * len(others)}rll"
    return Table(headings[shown], [row[shown] for row in rows], alignment[shown])


def _above_bound(results: Record) -> list[str]:
    return [standing.label for standing in results.ranking() if standing.exceeds_bound]


def ranking_notes(results: Record, *, is_page: bool = False) -> list[str]:
    """Return the notes below the ranking: the best joint action first, and then the bounds."""
    game = results.game
    if not results.has_regret:
        return [REGRET_UNKNOWN]
    best = "each seed has its own, on the tables that the adversary chose for it"
    if results.best_actions is not None:
        best = joint_action(game, list(results.best_actions.values()), is_page=is_page)
    notes = [f"Best constant joint action: {best}", bound_note(game, results.rounds)]
    if above := _above_bound(results):
        notes.append(f"Mean regret exceeds that bound for: {list_text(above, most=len(above))}")
    for label, curve in results.proved_bounds.items():
        notes.append(f"The proved bound, for {label} alone: {number(curve[-1])}")
    return notes


def changes_note(results: Record, most_marked: int) -> str:
    """Say how often the game changes, and whether the checkpoints can show it. Empty if never."""
    changes = changes_until(results.game, results.rounds)
    if not len(changes):
        return ""
    note = f"The game's tables change {counted(len(changes), 'time')}."
    if len(changes) <= most_marked:
        note += " A dotted vertical line marks each change."
    if np.count_nonzero(results.checkpoints >= changes[-1]) < _CHECKPOINTS_FOR_RECOVERY:
        note += " To see the recoveries, run with more checkpoints, such as --checkpoints 200."
    return note


def bound_note(game: Game, rounds: int) -> str:
    """Return a line with the paper's stated bound, or with the reason that there is none."""
    if game.cliques is None:
        return f"No bound is stated. The game is outside the paper's model: {game.outside_model()}."
    note = f"The paper's stated bound: {number(bounds.stated_bound(game, rounds))}"
    if len(game.cliques) > 1:
        note += f" (unweighted sum over cliques: {number(bounds.unweighted_bound(game, rounds))})"
    return note


def joint_action(game: Game, actions: Sequence[int], *, is_page: bool = False) -> str:
    """Format a joint action by names and labels. Only a page, which can fold it, gets all of it."""
    pairs = zip(game.players, actions, strict=True)
    return list_text(
        (f"{player} = {game.graph.label(player, a)}" for player, a in pairs),
        most=len(actions) if is_page else 12,
    )


def differences(results: Record, measure: Measure) -> Table:
    """Tabulate the differences between teams, paired by seed.

    If there are too many pairs, each team is compared only with the best and with its neighbours.
    """
    labels = [standing.label for standing in results.ranking(measure.name)]
    pairs = list(itertools.combinations(labels, 2))
    if len(pairs) > _MAX_PAIRS:
        pairs = [
            (a, b) for a, b in pairs if a == labels[0] or labels.index(b) == labels.index(a) + 1
        ]
    rows = []
    for better, worse in pairs:
        gap = results.difference(worse, better, quantity=measure.name)
        verdict = "clear" if gap.ci_low > 0 or gap.ci_high < 0 else "not clear"
        rows.append([worse, better, number(gap.mean, measure), interval(gap, measure), verdict])
    return Table(["Team", "Behind", "By", "95% interval", "Difference"], rows, "llrrl")


def robust_statistics(results: Record, measure: Measure) -> Table:
    """Tabulate each team's median, interquartile mean and worst seed."""
    medians = results.summary("median", quantity=measure.name)
    iqms = results.summary("iqm", quantity=measure.name)
    rows = []
    for label, *_ in results.ranking(measure.name):
        row = [label]
        for summary in (medians[label], iqms[label]):
            row += [number(summary.value, measure), interval(summary, measure)]
        finals = measure.finals(results[label], results.checkpoints)
        rows.append([*row, number(finals[np.argmax(measure.sign * finals)], measure)])
    headings = [
        "Team",
        "Median",
        "95% interval",
        "Interquartile mean",
        "95% interval",
        "Worst seed",
    ]
    return Table(headings, rows, "lrrrrr")


def final_actions(results: Record) -> Table:
    """List each team's most common joint actions in the last round, with their recent reward."""
    best = None if results.best_actions is None else list(results.best_actions.values())
    rows = []
    for label, team in results.items():
        recent_rewards = RECENT_REWARD.finals(team, results.checkpoints)
        common = Counter(map(tuple, team.final_actions.tolist())).most_common(3)
        for index, (actions, count) in enumerate(common):
            earned = recent_rewards[(team.final_actions == actions).all(axis=1)].mean()
            wrong = "n/a" if best is None else f"{np.not_equal(actions, best).sum()}"
            cells = [f"{count} of {len(team.seeds)}", f"{earned:.4f}", wrong]
            rows.append(
                ["" if index else label, *cells, joint_action(results.game, actions, is_page=True)]
            )
    return Table(["Team", "Seeds", "Late reward", "Off the best", "Joint action"], rows, "lrrrl")


def workers(results: Record, names: Sequence[str]) -> Table:
    """Give each worker's totals at the end of a taxation game, averaged over seeds."""
    quantities = ("income", "tax", "labour", "utility")
    rows = [
        [
            "" if index else label,
            name,
            *(number(team.readings[quantity][:, -1, index].mean()) for quantity in quantities),
        ]
        for label, team in results.items()
        for index, name in enumerate(names[: _TEXT_LIMITS[0]])
    ]
    return Table(["Team", "Worker", "Gross income", "Tax", "Labour", "Utility"], rows, "llrrrr")


def players(game: Game, *, is_page: bool = False) -> Table:
    """List the players in the order of play, with their actions, contexts and parents."""
    graph = game.graph
    most_rows, most_names = _PAGE_LIMITS if is_page else _TEXT_LIMITS
    rows = []
    for place, player in enumerate(game.players[:most_rows], start=1):
        parents = graph.parents[player]
        count = graph.action_counts[player]
        contexts = count_text(graph.joint_actions(parents))
        rows.append(
            [str(place), player, f"{count:,}", contexts, list_text(parents, most_names) or "nobody"]
        )
    if len(game.players) > most_rows:
        rows.append(["", f"and {len(game.players) - most_rows:,} more", "", "", ""])
    return Table(["Order", "Player", "Actions", "Contexts", "Observes"], rows, "rlrrl")


def terms(game: Game, *, is_page: bool = False) -> Table:
    """List the reward's terms, and whether the players of each are a clique."""
    scopes = game.reward.scopes
    most_rows, most_names = _PAGE_LIMITS if is_page else _TEXT_LIMITS
    rows = []
    for index, (members, weight) in enumerate(scopes[:most_rows], start=1):
        clique = "yes" if game.graph.is_clique(members) else "no"
        rows.append([str(index), f"{weight:.3g}", clique, list_text(members, most_names)])
    if len(scopes) > most_rows:
        rows.append(["", "", "", f"and {len(scopes) - most_rows:,} more terms"])
    return Table(["Term", "Weight", "Clique", "Players"], rows, "rrll")
