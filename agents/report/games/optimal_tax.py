"""The reports' section on `optimal-tax`, for one comparison and for a sweep."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.analysis.points import GAME_KEY, point_label
from agents.analysis.record import Row
from agents.analysis.suite import DIVERGED, Suite
from agents.analysis.tax_outcomes import (
    OPTIMUM,
    Outcomes,
    final_economy,
    final_outcomes,
    mean_rows,
    outcomes_of,
    rates_of,
    tax_reward,
    worker_outcomes,
)
from agents.report.games import taxation
from agents.report.parts import Drawing, GameSection, Section, Table, number, tuned_note
from dag_env.rewards.economy import policy_labels
from dag_env.rewards.optimal_tax import LabourEconomy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from agents.experiment.results import Results

_MAX_WORKERS = 8  # in the page's table
_MAX_SWEEP_FIGURES = 6
_OPTIMUM_STYLE: dict[str, Any] = {
    "color": "black",
    "linewidth": 1,
    "marker": "o",
    "markersize": 10,
    "fillstyle": "none",
}
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {  # the heading and the format of each
    "rates": ("Rates", str),
    "credited_share": ("Credited gain", "{:z,.0%}".format),
    "welfare_share": ("Welfare gain", "{:z,.0%}".format),
    "best_choice_share": ("Best choice", "{:.0%}".format),
    "output": ("Output", number),
    "revenue": ("Revenue", number),
    "gini_before": ("Gini before", "{:z.3f}".format),
    "gini_after": ("Gini after", "{:z.3f}".format),
}
_WORKER_HEADINGS = {
    "utility_change": "Utility gain",
    "skill": "Skill",
    "income": "Income",
    "tax": "Tax",
    "transfer": "Transfer",
}
# The page folds a long note away, so each of these is short.
_CREDITED_NOTE = (
    "Compare teams by the credited gain. It is the share of the way from the welfare of no tax to "
    "that of the optimum, or n/a if the optimum is no better than no tax."
)
_END_NOTE = (
    "Each seed is measured in its last round, with that round's skills, and the table gives the "
    "means. So exploration counts as often as a team still explores."
)
_OPTIMUM_NOTE = (
    "The optimum is the best policy on offer, when all workers make their own best choice. Others "
    "can tie with it, as when no income reaches a bracket."
)
_WELFARE_NOTES = (
    _CREDITED_NOTE,
    "Welfare gain also counts the tax that workers pay by working more than suits them, which the "
    "reward does not credit. So it can exceed 100%. Best choice is the share of workers whose "
    "hours maximize their own utility.",
    _END_NOTE,
    _OPTIMUM_NOTE,
    "The relabelling of switches is undone. Noise, swing and jam change what a team is paid, and "
    "do not enter these amounts.",
    "Under a flat tax, the curves jump where workers step down to fewer hours, and rise again once "
    "they work the fewest on offer.",
    f"The rates over time are drawn for up to {taxation.MAX_DRAWN_BRACKETS} brackets, unless the "
    "planner has too many policies to count. They have a gap where a switch falls between two "
    "checkpoints.",
)
_WORKERS_NOTE = (
    "Utility gain is the change in a worker's utility from its best choice under no tax, in units "
    "of income. It counts the tax, the transfer (an equal share of all tax), and the cost of work."
)
_GINI_NOTE = "The Gini coefficients are of income before and after tax and transfers."


def _figures(results: Results) -> Iterator[Drawing]:
    reward = tax_reward(results.game)
    assert reward is not None
    yield _schedules(results, reward.economy)
    if taxation.has_planner_counts(results):
        yield taxation.tax_rates(results, reward.economy, reward.shift)
    yield _laffer_curve(final_economy(results))


def _schedules(results: Results, economy: LabourEconomy) -> Drawing:
    """Plot each team's last rates as bars, with their range over the seeds, and the optimum."""
    from agents.report import layout

    figure, (axes,) = layout.panels(["Final marginal rates: mean and range of seeds"], 2.2)
    edges = [f"{edge:g}" for edge in (0, *economy.brackets)]
    places, width = np.arange(len(edges)), 0.8 / len(results)
    *teams, best, _ = (rates_of(own) for _, own in final_outcomes(results))
    for index, (label, rates) in enumerate(zip(results, teams, strict=True)):
        middles = places + 0.1 + (index + 0.5) * width
        axes.bar(middles, rates.mean(axis=1), width, **layout.bar_style(index)).set_label(label)
        axes.vlines(middles, rates.min(axis=1), rates.max(axis=1), "#333333", linewidth=0.8)
    optimum = axes.hlines(best[:, 0], places, places + 1, "black", "dashed", label="optimum")
    step = len(edges) // 10 + 1
    axes.set_xticks(places[::step], edges[::step])
    axes.set(xlim=(0, len(edges)), xlabel="Income at which the bracket begins")
    axes.yaxis.set_major_formatter("{x:z.0%}")
    layout.legend_below(figure, [*axes.containers, optimum])
    return Drawing("tax_schedule", "Each team's tax schedule, and the optimal one", figure)


def _laffer_curve(economy: LabourEconomy) -> Drawing:
    """Plot welfare and revenue against a flat rate, when the workers make their best choices."""
    from agents.report import layout

    rates = np.linspace(min(0, *map(min, economy.rates)), 1, 201)
    stepped = outcomes_of(dataclasses.replace(economy, brackets=()), rates[:, None])
    hours, skills = (1 - rates) ** economy.elasticity, np.array(economy.skills)
    revenue = rates * hours * skills.sum()
    utility = (1 - rates) * hours / (1 + economy.elasticity)  # for each unit of skill
    smooth = {"welfare": utility * (economy.weights @ skills) + revenue, "revenue": revenue}

    titles = [f"{name.title()} under a flat tax, with selfish workers" for name in smooth]
    figure, stack = layout.panels(titles, 1.4)
    for axes, (name, curve) in zip(stack, smooth.items(), strict=True):
        axes.plot(rates, stepped[name], "k", label="with the game's hours")
        axes.plot(rates, curve, "k:", label="if any hours could be chosen")
        axes.xaxis.set_major_formatter("{x:z.0%}")
    axes.set_xlabel("Flat tax rate")
    layout.legend_below(figure, axes.lines)
    return Drawing("laffer_curve", "Welfare and revenue against a flat tax rate", figure)


def _tables(results: Results) -> list[Section]:
    outcomes = final_outcomes(results)

    def table(columns: Sequence[str]) -> Table:
        rows = [[label, *(_cell(own, column) for column in columns)] for label, own in outcomes]
        headings = [_COLUMNS[column][0] for column in columns]
        return Table(["Team", *headings], rows, "l" + "r" * len(columns))

    welfare = table(["rates", "credited_share", "welfare_share", "best_choice_share"])
    output = table(["output", "revenue", "gini_before", "gini_after"])
    return [
        Section("Rates and welfare at the end", welfare, [*_WELFARE_NOTES]),
        _who_gained(results),
        Section("Output and inequality", output, [_GINI_NOTE]),
    ]


def _cell(outcomes: Outcomes, column: str) -> str:
    """Format the seeds' mean in one of `_COLUMNS`."""
    if column == "rates":
        return policy_labels(rates_of(outcomes).mean(axis=1)[None].round(3) + 0.0)[0]
    mean = outcomes[column].mean()
    return "n/a" if np.isnan(mean) else _COLUMNS[column][1](mean)


def _who_gained(results: Results) -> Section:
    """Tabulate the workers in order of skill. Of many, show some at evenly spaced ranks."""
    economy, rows, notes = final_economy(results), [], [_WORKERS_NOTE]
    ranks = np.linspace(0, len(economy.skills) - 1, min(len(economy.skills), _MAX_WORKERS))
    shown = np.argsort(economy.skills, kind="stable")[ranks.round().astype(int)]
    for label, own in worker_outcomes(results):
        for worker in shown:
            amounts = [number(own[column][worker]) for column in _WORKER_HEADINGS]
            rows.append([label if worker == shown[0] else "", economy.workers[worker], *amounts])
    if len(shown) < len(economy.skills):
        notes.append(
            f"These are {len(shown)} of the {len(economy.skills):,} workers, from the least "
            "skilled to the most. tax_workers.csv has them all."
        )
    table = Table(["Team", "Worker", *_WORKER_HEADINGS.values()], rows, "llrrrrr")
    return Section("Who gained", table, notes)


def _csv_files(results: Results) -> Mapping[str, tuple[list[str], list[Row]]]:
    rows, workers = mean_rows(final_outcomes(results)), worker_outcomes(results)
    names, worker_rows = final_economy(results).workers, list[Row]()
    for label, own in workers:
        columns = (values.tolist() for values in own.values())
        worker_rows += [(label, *row) for row in zip(names, *columns, strict=True)]
    return {
        "tax_outcomes": (list(rows[0]), [tuple(row.values()) for row in rows]),
        "tax_workers": (["agent", "worker", *workers[0][1]], worker_rows),
    }


def _sweep_outcomes(suite: Suite, games: Sequence[int]) -> dict[int, dict[str, Outcomes]]:
    """Return the outcomes on each game: the optimum's, then each team's at its best setting."""
    found, winners = {}, suite.winners()
    for game in games:
        runs = {each.label: each.runs[game] for each in winners if game in each.runs}
        *teams, best, _ = final_outcomes(suite.records[game], runs)
        found[game] = dict([best, *teams])
    return found


def _sweep_tables(suite: Suite, games: Sequence[int]) -> list[Section]:
    outcomes, winners = _sweep_outcomes(suite, games), suite.winners()

    def table(column: str) -> Table:
        rows = []
        for game, found in outcomes.items():
            cells = {each.label: DIVERGED if game in each.diverged else "" for each in winners}
            cells |= {label: _cell(own, column) for label, own in found.items()}
            rows.append([suite.game_name(game), cells.pop(OPTIMUM), *cells.values()])
        return Table(["Game", OPTIMUM, *suite.teams], rows, "lr" + "r" * len(winners))

    notes = ["Each entry lists the marginal rates, lowest bracket first.", _END_NOTE, _OPTIMUM_NOTE]
    if suite.tuned_teams():
        notes.append(tuned_note(suite))
    return [
        Section("Learned and optimal rates", table("rates"), notes),
        Section("Credited gain", table("credited_share"), [_CREDITED_NOTE]),
    ]


def _sweep_figures(suite: Suite, games: Sequence[int]) -> Iterator[Drawing]:
    """Plot the rates against the first key that varies, in a figure for each case of the others."""
    points = [suite.games[game].without(GAME_KEY) for game in games]
    varying = [key for key in points[0] if len({each.only([key]) for each in points}) > 1]
    if not varying:
        return
    cases: dict[str, list[int]] = defaultdict(list)
    for game in games:
        cases[point_label(suite.games[game].without(varying[0]))].append(game)
    for count, (case, own) in enumerate(list(cases.items())[:_MAX_SWEEP_FIGURES], start=1):
        description = f"Learned and optimal rates against {varying[0]}, {case}".removesuffix(", ")
        figure = _rates_against(suite, own, varying[0], case)
        yield Drawing(f"sweep_tax_rates_{count}", description, figure, is_always_saved=True)


def _rates_against(suite: Suite, games: Sequence[int], key: str, case: str) -> Figure:
    """Plot the mean rate in each bracket, with its range over the seeds, and the optimal rate."""
    from agents.report import layout, sweep_figures

    outcomes = _sweep_outcomes(suite, games)
    names = {taxation.bracket_names(final_economy(suite.records[game])) for game in games}
    titles = [f"Final rate on income {name}" for name in max(names, key=len)]
    if len(names) > 1:
        titles = [f"Final rate in bracket {place + 1}" for place in range(len(titles))]
    figure, stack = layout.panels([f"{title}, {case}".removesuffix(", ") for title in titles], 1.6)
    figure.set_layout_engine("constrained")  # the labels of the x axes may be slanted
    numbers, lines = layout.team_numbers(stack[0], suite.teams), {}
    panel = sweep_figures.Panel([(suite.games[g], suite.records[g]) for g in games], key, {})
    for bracket, axes in enumerate(stack, start=1):
        places, _ = sweep_figures.set_x_axis(axes, panel)
        for label in [*suite.teams, OPTIMUM]:
            rows = []
            for game, found in outcomes.items():
                seeds = found.get(label, {}).get(f"rate_{bracket}", np.array([np.nan]))
                place = places[suite.games[game].only([key])]
                rows.append((place, seeds.mean(), seeds.min(), seeds.max()))
            x, mean, low, high = np.array(sorted(rows)).T
            style = _OPTIMUM_STYLE if label == OPTIMUM else layout.line_style(numbers[label])
            (lines[label],) = axes.plot(x, mean, label=label, **style)
            lines[label].set_markevery(None)
            axes.vlines(x, low, high, style["color"], alpha=0.5)
        axes.yaxis.set_major_formatter("{x:z.0%}")
    axes.set_xlabel(f"{key} (bars give the range of the seeds)")
    layout.legend_below(figure, list(lines.values()))
    return figure


SECTION = GameSection(
    "Taxation",
    lambda game: tax_reward(game) is not None,
    _figures,
    _tables,
    _csv_files,
    taxation.SECTION.action_notes,
    _sweep_figures,
    _sweep_tables,
)
