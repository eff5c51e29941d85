"""The tables and notes that describe a game, and a comparison of teams on it."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agents import bounds
from agents.analysis.dynamic_best import MAX_MARKED_CHANGES, changes_until
from agents.analysis.learned import contexts_met
from agents.analysis.measures import RECENT_REWARD, REGRET, REGRET_UNKNOWN, Measure
from agents.analysis.points import graph_text
from agents.analysis.record import (
    change_notes,
    chosen_measure,
    has_best_policy,
    metric_names,
    missing_notes,
    standings,
)
from agents.analysis.statistics import estimate
from agents.analysis.suite import DIVERGED
from agents.report.games import action_notes
from agents.report.parts import (
    MISSING,
    Section,
    Table,
    counted,
    interval,
    is_shown_negative,
    median_and_worst,
    number,
)
from dag_env import Game, Graph
from dag_env.errors import count_text, list_text

if TYPE_CHECKING:
    from agents.experiment.results import Results

NEGATIVE_REGRET = (
    "A negative regret means that a team earned more than any constant joint action would have. "
    "That is possible because the best joint action changes during play."
)
LUCKY_REGRET = (
    "With chance nodes, a negative regret is luck: the best policy earns the most on average, but "
    "not on every run of nature's draws."
)
FOUND_NOTE = (
    "A seed has found a best policy if its test return at the last round is the best policy's "
    "value, up to rounding."
)
_POLICY_REGRET = (
    "With chance nodes, regret is the total expected reward lost, compared with the best policy on "
    "the same draws of nature. Lower is better."
)
_TEXT_LIMITS, _PAGE_LIMITS = (40, 8), (2000, 200)  # the most rows, and the most names in a cell
_CHECKPOINTS_FOR_RECOVERY = 5  # after the last change
_LEAST_VISIBLE = 0.02  # of a figure's height
_MAX_DRAWN_PLAYERS = 8
_MAX_PAIRS = 28  # all pairs of eight teams


def heading(*results: Results) -> str:
    """Return a title for results on one game: its name, the seeds and rounds, and its graph."""
    game = results[0].game
    return f"{game.name}: {extent(results)} (graph: {graph_text(game.graph)})"


def extent(results: Sequence[Results]) -> str:
    """Say how much was run, as in "10 seeds of 1,000 rounds", and the first seed unless it is 0."""
    seed_counts = [len(team.seeds) for record in results for team in record.values()]
    rounds = counted(results[0].rounds, "round")
    if not seed_counts:  # every team diverged
        return rounds
    least, most = min(seed_counts), max(seed_counts)
    seeds = counted(most, "seed") if least == most else f"{least:,} to {counted(most, 'seed')}"
    first = min(team.seeds.start for record in results for team in record.values())
    return f"{seeds} of {rounds}" + (f", from seed {first}" if first else "")


def meaning(measure: Measure, records: Sequence[Results]) -> str:
    """Define a measure for a reader of these results."""
    with_policy = list(map(has_best_policy, records))
    if measure is not REGRET or not any(with_policy):
        return " ".join([measure.meaning, *change_notes(records, measure)])
    return _POLICY_REGRET if all(with_policy) else f"{measure.meaning} {_POLICY_REGRET}"


def ranking(results: Results, measures: Sequence[Measure]) -> Table:
    """Rank the teams by the first measure, and flag any whose regret exceeds the stated bound."""
    first, *others = measures
    headings = ["#", "Team", first.label + first.window(results.checkpoints), "95% interval"]
    headings += ["Median", "Worst seed", *(each.label for each in others), "Reward/round", ""]
    above = _above_bound(results)
    rows = []
    places: dict[float, int] = {}
    ranked = [standing.label for standing in standings(results, first)]
    for place, label in enumerate(dict.fromkeys([*ranked, *results]), start=1):
        team, row = results[label], ["", label, MISSING, "", "", ""]
        if label in ranked:
            finals = first.finals(team, results.checkpoints)
            main = estimate(finals)
            shared_place = places.setdefault(first.loss(main.mean, results.rounds), place)
            row = [str(shared_place), label]
            row += [number(main.mean, first), interval(main, first)]
            row += median_and_worst(finals, first)
        row += [mean_text(results, label, each) for each in others]
        row.append(f"{team.reward[:, -1].mean() / results.rounds:.4f}")
        rows.append([*row, "EXCEEDS BOUND" if team.label in above else ""])
    rows += [["", label, DIVERGED, *[""] * (len(headings) - 3)] for label in results.diverged]
    return Table(headings, rows, f"rl{'r' * (len(headings) - 3)}l").without_empty_columns()


def mean_text(results: Results, label: str, measure: Measure) -> str:
    """Format a team's mean at the last round, or say that it has none."""
    if measure.totals(results[label]) is None:
        return MISSING
    return number(results._finals(label, measure).mean(), measure)


def ranking_sections(results: Results, measures: Sequence[Measure] = ()) -> list[Section]:
    """Return the ranking, and any best policy. Several measures are each explained."""
    meanings = [meaning(measure, [results]) for measure in measures if len(measures) > 1]
    meanings += [note for measure in measures for note in missing_notes([results], measure)]
    table = ranking(results, measures or [chosen_measure([results], None)])
    section = Section(heading(results), table, [*meanings, *ranking_notes(results)])
    return [section, best_policy(results.game)] if has_best_policy(results) else [section]


def _above_bound(results: Results) -> list[str]:
    return [standing.label for standing in results.ranking() if standing.exceeds_bound]


def ranking_notes(results: Results, *, is_page: bool = False) -> list[str]:
    """Return the notes below the ranking: any errors, the best play, and the bounds."""
    game = results.game
    notes = [f"{label} diverged: {message}" for label, message in results.diverged.items()]
    if not results:
        return notes
    if not results.has_regret:
        return [*notes, REGRET_UNKNOWN]
    best = "each seed has its own, on the tables that the adversary chose for it"
    if results.best_actions is not None:
        best = joint_action(game, list(results.best_actions.values()), is_page=is_page)
    if game.graph.chance_nodes:
        notes.append(f"Regret is against the best policy, which earns {best_value(game)} a round.")
    else:
        notes += [f"Best constant joint action: {best}", *action_notes(game)]
    if where_regret_is_negative(results) == "ranking":
        notes.append(negative_regret_note(results))
    notes.append(bound_note(game, results.rounds))
    if above := _above_bound(results):
        notes.append(f"Mean regret exceeds that bound for: {list_text(above, most=len(above))}")
    for label, curve in results.proved_bounds.items():
        notes.append(f"The proved bound, for {label} alone: {number(curve[-1])}")
    return notes


def negative_regret_note(results: Results) -> str:
    """Explain how a regret on this game can be negative."""
    return LUCKY_REGRET if has_best_policy(results) else NEGATIVE_REGRET


def where_regret_is_negative(results: Results) -> str | None:
    """Name the first part of a page that shows a negative regret: its ranking, curves or spread."""
    if not results.has_regret:
        return None
    regrets = [REGRET.values(team, results.checkpoints) for team in results.values()]
    means = np.array([each.mean(axis=0) for each in regrets])
    if is_shown_negative(means[:, -1].min(), REGRET):
        return "ranking"
    if is_shown_negative(means.min(), REGRET) and -means.min() > _LEAST_VISIBLE * np.ptp(means):
        return "curves"
    return "spread" if is_shown_negative(min(r[:, -1].min() for r in regrets), REGRET) else None


def marks_note(results: Results) -> str:
    """Say how the curves show the game's changes, and whether the checkpoints suffice for that."""
    changes, notes = changes_until(results.game, results.rounds), []
    if 0 < len(changes) <= MAX_MARKED_CHANGES:
        notes.append("A dotted vertical line marks each scheduled change of the game's tables.")
    if len(changes) and (results.checkpoints >= changes[-1]).sum() < _CHECKPOINTS_FOR_RECOVERY:
        notes.append("To see the recoveries, run with more checkpoints, such as --checkpoints 200.")
    return " ".join(notes)


def bound_note(game: Game, rounds: int) -> str:
    """Return a line with the paper's stated bound, or with the reason that there is none."""
    if game.cliques is None:
        return f"No bound is stated. The game is outside the paper's model: {game.outside_model()}."
    note = f"The paper's stated bound: {number(bounds.stated_bound(game, rounds))}"
    if len(game.cliques) > 1:
        note += f" (unweighted sum over cliques: {number(bounds.unweighted_bound(game, rounds))})"
    return f"{note}. It is no guarantee."


def joint_action(game: Game, actions: Sequence[int], *, is_page: bool = False) -> str:
    """Format a joint action by names and labels. Only a page, which can fold it, gets all of it."""
    pairs = zip(game.players, map(game.graph.label, game.players, actions), strict=True)
    return list_text(map(" = ".join, pairs), most=len(actions) if is_page else 12)


def best_value(game: Game) -> str:
    """Format the mean reward of a round under the best policy."""
    return number(game.best_policy().value, RECENT_REWARD)


def best_policy(game: Game, *, is_page: bool = False) -> Section:
    """List each player's action under the best policy, in the contexts that the policy meets."""
    graph, best = game.graph, game.best_policy()
    most_rows, most_names = _PAGE_LIMITS if is_page else _TEXT_LIMITS
    met = contexts_met(graph, best.actions)
    cases = ((player, context) for player in met for context in met[player])
    rows = []
    for player, context in itertools.islice(cases, most_rows):
        action = graph.label(player, best.actions[player][context])
        rows.append([player, context_text(graph, player, context, most_names), action])
    notes = ["Other policies may be as good. Contexts that this one never meets are left out."]
    if next(cases, None) or len(met) < len(game.players):
        notes.append("The table is cut short. In Python, game.best_policy() gives all of it.")
    title = f"The best policy, which earns {best_value(game)} a round"
    return Section(title, Table(["Player", "Observes", "Action"], rows, "lll"), notes)


def context_text(graph: Graph, player: str, context: int, most_names: int) -> str:
    """Say what a player observes in a context."""
    parents = graph.parents[player]
    values = np.unravel_index(context, graph.sizes(parents))
    seen = [f"{p} = {graph.label(p, int(v))}" for p, v in zip(parents, values, strict=True)]
    return list_text(seen, most_names) or "nothing"


def differences(results: Results, measure: Measure) -> Table:
    """Tabulate the differences between teams, paired by seed.

    If there are too many pairs, each team is compared only with the best and with its neighbours.
    """
    labels = [standing.label for standing in standings(results, measure)]
    pairs = list(itertools.combinations(labels, 2))
    if len(pairs) > _MAX_PAIRS:
        pairs = [*pairs[: len(labels) - 1], *itertools.pairwise(labels[1:])]
    rows = []
    for better, worse in pairs:
        gap = results.difference(worse, better, quantity=measure.name)
        by = number(gap.mean, measure)
        verdict = "clear" if gap.ci_low > 0 or gap.ci_high < 0 else "not clear"
        if abs(gap.mean) <= measure.rounding(results.rounds):
            by, verdict = "tied", "none"
        elif by == number(0, measure):
            by = f"{gap.mean:.1g}"
        rows.append([worse, better, by, interval(gap, measure), verdict])
    return Table(["Team", "Against", "Behind by", "95% interval", "Difference"], rows, "llrrl")


def final_actions(results: Results) -> Section:
    """List each team's most common joint actions in the last round, with their recent reward."""
    game = results.game
    rows = []
    for label, team in results.items():
        recent_rewards = RECENT_REWARD.finals(team, results.checkpoints)
        common = Counter(map(tuple, team.final_actions.tolist())).most_common(3)
        for index, (actions, count) in enumerate(common):
            earned = recent_rewards[(team.final_actions == actions).all(axis=1)].mean()
            row = ["" if index else label, f"{count} of {len(team.seeds)}", f"{earned:.4f}"]
            rows.append([*row, joint_action(game, actions, is_page=True)])
    window = RECENT_REWARD.window(results.checkpoints)
    notes = [f"“Late reward” is what those seeds earned per round{window}.", *action_notes(game)]
    table = Table(["Team", "Seeds", "Late reward", "Joint action"], rows, "lrrl")
    return Section("Final joint actions", table, notes)


def final_metrics(results: Results) -> Table:
    """List each metric's mean at the last round, for each team that has it."""
    rows = []
    for name, (label, team) in itertools.product(metric_names(results), results.items()):
        if name in team.metrics:
            mean, std, _, _ = estimate(team.metrics[name][:, -1])
            # Either one may be only what rounding leaves of zero, beside the other.
            shown = [0 if abs(x) < 1e-12 * np.fmax(abs(mean), std) else x for x in (mean, std)]
            rows.append([name, label, *("n/a" if np.isnan(x) else f"{x:z.4g}" for x in shown)])
    return Table(["Metric", "Team", "Mean", "Standard deviation"], rows, "llrr")


def drawn_players(results: Results) -> list[str]:
    """Return the players whose action shares the report draws."""
    return list(next(iter(results.values())).action_counts)[:_MAX_DRAWN_PLAYERS]


def players(game: Game, *, is_page: bool = False) -> Table:
    """List the players in the order of play, with their actions, contexts and parents."""
    graph = game.graph
    most_rows, most_names = _PAGE_LIMITS if is_page else _TEXT_LIMITS
    rows = []
    for place, player in enumerate(game.players[:most_rows], start=1):
        parents = graph.parents[player]
        contexts = count_text(graph.joint_actions(parents))
        observed = list_text(parents, most_names) or "nobody"
        rows.append([str(place), player, f"{graph.action_counts[player]:,}", contexts, observed])
    if len(game.players) > most_rows:
        rows.append(["", f"and {len(game.players) - most_rows:,} more", "", "", ""])
    return Table(["Order", "Player", "Actions", "Contexts", "Observes"], rows, "rlrrl")


def chance_nodes(game: Game, *, is_page: bool = False) -> Table:
    """List the chance nodes in order, with their values and the nodes that they depend on."""
    graph = game.graph
    most_rows, most_names = _PAGE_LIMITS if is_page else _TEXT_LIMITS
    rows = []
    for node in graph.chance_nodes[:most_rows]:
        values = list_text(graph.labels(node), most_names)
        rows.append([node, values, list_text(graph.parents[node], most_names) or "nothing"])
    if len(graph.chance_nodes) > most_rows:
        rows.append([f"and {len(graph.chance_nodes) - most_rows:,} more", "", ""])
    return Table(["Chance node", "Values", "Depends on"], rows, "lll")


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
    if game.graph.chance_nodes:  # cliques matter only to the paper's model
        return Table(["Term", "Weight", "", "Nodes"], rows, "rrll").only([0, 1, 3])
    return Table(["Term", "Weight", "Clique", "Players"], rows, "rrll")
