"""The report's section on `optimal-tax`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from agents.analysis.record import Row
from agents.report.games import taxation
from agents.report.games.section import Drawing, GameSection
from agents.report.games.tax_outcomes import final_outcomes, mean_rows, outcomes_of, tax_reward
from agents.report.table import Section, Table, number
from dag_env.rewards.economy import policy_labels
from dag_env.rewards.optimal_tax import LabourEconomy

if TYPE_CHECKING:
    from agents.experiment.results import Results

_COLUMNS = {  # the heading and the format of each
    "credited_share": ("Credited gain", "{:z,.0%}".format),
    "welfare_share": ("Welfare gain", "{:z,.0%}".format),
    "output": ("Output", number),
    "revenue": ("Revenue", number),
    "gini_before": ("Gini before", "{:z.3f}".format),
    "gini_after": ("Gini after", "{:z.3f}".format),
    "best_choice_share": ("Best choice", "{:.0%}".format),
}
_NOTES = (
    "The end is each seed's last round, with that round's skills. The table gives means over the "
    "seeds, so exploration counts as often as a team still explores. The relabelling of switches "
    "is undone. Noise, swing and jam change what a team is paid, and do not enter these amounts.",
    "Welfare gain is the share of the way from no tax to the optimum, or n/a if the optimum is no "
    "better than no tax. It can exceed 100% if workers work more than suits them. Credited gain "
    "leaves out the tax on that work, as the reward does, so compare teams by it.",
    "The Gini coefficients are of income before and after tax and transfers. Best choice is the "
    "share of workers whose hours maximize their own utility.",
    "The optimum is the best policy on offer, when all workers make their own best choice. Others "
    "can tie with it, as when no income reaches a bracket. Under a flat tax, the curves jump "
    "where workers step down to fewer hours, and rise again once they work the fewest on offer.",
    f"The rates over time are drawn for up to {taxation.MAX_BRACKETS} brackets, unless the planner "
    "has too many policies to count. They have a gap where a switch falls between two checkpoints.",
)


def _figures(results: Results) -> Iterator[Drawing]:
    reward = tax_reward(results.game)
    assert reward is not None
    yield _schedules(results, reward.economy)
    if taxation.has_planner_counts(results):
        yield taxation.tax_rates(results, reward.economy, reward.shift)
    yield _laffer_curve(reward.economy.in_round(results.rounds))


def _schedules(results: Results, economy: LabourEconomy) -> Drawing:
    """Plot each team's last rates as bars, with their range over the seeds, and the optimum."""
    from agents.report import layout

    labels = [*results, "optimum"]
    figure, (axes,) = layout.stacked_panels(1, 2.2, labels)
    edges = [f"{edge:g}" for edge in (0, *economy.brackets)]
    places, width = np.arange(len(edges)), 0.8 / len(results)
    *teams, best, _ = (
        np.array([own[f"rate_{place + 1}"] for place in places])
        for _, own in final_outcomes(results)
    )
    for index, rates in enumerate(teams):
        middles = places + 0.1 + (index + 0.5) * width
        axes.bar(middles, rates.mean(axis=1), width, **layout.bar_style(index))
        axes.vlines(middles, rates.min(axis=1), rates.max(axis=1), "#333333", linewidth=0.8)
    optimum = axes.hlines(best[:, 0], places, places + 1, "black", "dashed", linewidth=1.5)
    step = len(edges) // 10 + 1
    axes.set_xticks(places[::step], edges[::step])
    axes.set(xlim=(0, len(edges)), xlabel="Income at which the bracket begins")
    layout.set_y_ticks(axes)
    axes.yaxis.set_major_formatter("{x:z.0%}")
    axes.locator_params("y", steps=[1, 2, 5, 10])
    layout.set_title(axes, "Last round's marginal rates: mean and range of seeds", size=10)
    layout.add_legend(figure, [*axes.patches[:: len(edges)], optimum], labels)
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

    labels = ["with the game's hours", "if any hours could be chosen"]
    figure, panels = layout.stacked_panels(2, 1.4, labels)
    for axes, (name, curve) in zip(panels, smooth.items(), strict=True):
        handles = axes.plot(rates, stepped[name], "black", rates, curve, "k:", linewidth=1.2)
        layout.set_y_ticks(axes)
        axes.xaxis.set_major_formatter("{x:z.0%}")
        layout.set_title(axes, f"{name.title()} under a flat tax, with selfish workers", size=10)
    panels[-1].set_xlabel("Flat tax rate")
    layout.add_legend(figure, handles, labels)
    return Drawing("laffer_curve", "Welfare and revenue against a flat tax rate", figure)


def _tables(results: Results) -> list[Section]:
    rows = []
    for row in mean_rows(final_outcomes(results)):
        rates = np.round([[value for key, value in row.items() if key.startswith("rate_")]], 3)
        cells = [
            "n/a" if np.isnan(row[key]) else text(row[key]) for key, (_, text) in _COLUMNS.items()
        ]
        rows.append([row["agent"], *policy_labels(rates + 0.0), *cells])
    table = Table(
        ["Team", "Rates", *(heading for heading, _ in _COLUMNS.values())], rows, "llrrrrrrr"
    )
    return [Section("The economy at the end", table, [*_NOTES])]


def _csv_files(results: Results) -> Mapping[str, tuple[list[str], list[Row]]]:
    rows = mean_rows(final_outcomes(results))
    return {"tax_outcomes": (list(rows[0]), [tuple(row.values()) for row in rows])}


SECTION = GameSection(
    "Taxation",
    lambda game: tax_reward(game) is not None,
    _figures,
    _tables,
    _csv_files,
    taxation.SECTION.action_notes,
)
