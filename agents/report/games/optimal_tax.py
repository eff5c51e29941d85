"""What play in `optimal-tax` means for its economy, as a DataFrame and a section of the report."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.analysis.points import all_keys
from agents.analysis.record import Row, pandas
from agents.report.games import taxation
from agents.report.parts import Drawing, GameSection, Section, Table, number
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.rewards.economy import PLANNER, policy_labels
from dag_env.rewards.jam import JamReward
from dag_env.rewards.optimal_tax import TIE, LabourEconomy, OptimalTaxReward

if TYPE_CHECKING:
    from pandas import DataFrame

    from agents.experiment.results import Results
    from agents.experiment.sweeps.results import Sweep

OPTIMUM, NO_TAX = "(optimum)", "(no tax)"
Outcomes = dict[str, Floats]
"""The columns of `tax_outcomes`, each with a value for every seed or policy."""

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


def tax_outcomes(results: Results | Sweep) -> DataFrame:
    """Tabulate the economy that each team has reached in the game `optimal-tax`.

    Each seed is measured by the joint action of its last round, and the table gives the means over
    the seeds. So exploration counts as often as a team still explores. Amounts are per round, with
    the skills of the last round. The relabelling of `switches` is undone. Noise, `swing` and `jam`
    change what a team is paid, and do not enter these amounts.

    Args:
        results: A `Results`, or a `Sweep`, whose points of other games are left out.

    Returns:
        A row for each team. Two more, `"(optimum)"` and `"(no tax)"`, have all workers at their own
        best choice, under the first of the best policies on offer and under rates of 0. A sweep has
        these rows for each point, and begins with a column for each key of its grid.

        - `agent`: the team's label.
        - `rate_1`, `rate_2` and so on: the marginal rate of each bracket, lowest bracket first.
        - `output` and `revenue`: the workers' total gross income, and the total tax.
        - `welfare`: the weighted sum of the workers' utilities, after the tax is handed back.
        - `welfare_share`: 0 at the welfare of no tax, and 1 at that of the optimum. It is NaN if
          the optimum is no better than no tax. It can exceed 1 if workers work more than suits
          them, and so pay more tax.
        - `credited_welfare` and `credited_share`: the same without that extra tax, which the game's
          reward does not count. This share is at most 1, so compare teams by it.
        - `gini_before` and `gini_after`: the Gini coefficient of gross income, and that of income
          after tax and transfers. With n workers and no negative income, it is at most `1 - 1/n`.
        - `best_choice_share`: the share of workers whose hours maximize their own utility under
          the policy that was played.

    Raises:
        UsageError: If there are no results of `optimal-tax`.
        ImportError: If pandas is not installed.

    Example:
        >>> import agents
        >>> results = agents.compare("optimal-tax", ["random"], rounds=10, seeds=2)
        >>> agents.tax_outcomes(results).set_index("agent").loc["(optimum)", "rate_1"].item()
        0.4
    """
    points = getattr(results, "points", [({}, results)])
    keys = dict.fromkeys(all_keys(point for point, _ in points))  # `tune` leaves some out
    rows = [
        keys | point | row
        for point, record in points
        if hasattr(record, "game") and tax_reward(record.game)
        for row in mean_rows(final_outcomes(record))
    ]
    if not rows:
        raise UsageError("tax_outcomes needs the Results or the Sweep of the game 'optimal-tax'.")
    return pandas().DataFrame(rows)


def tax_reward(game: Game) -> OptimalTaxReward | None:
    """Return a game's reward without any jammer, or None unless it is that of `optimal-tax`."""
    reward = game.reward.terms if isinstance(game.reward, JamReward) else game.reward
    return reward if isinstance(reward, OptimalTaxReward) else None


def mean_rows(outcomes: list[tuple[str, Outcomes]]) -> list[dict[str, Any]]:
    """Return the rows of `tax_outcomes` for one comparison."""
    return [
        {"agent": label} | {column: values.mean().item() for column, values in own.items()}
        for label, own in outcomes
    ]


def final_outcomes(results: Results) -> list[tuple[str, Outcomes]]:
    """Return each team's outcomes in the last round, then the optimum's and those of no tax."""
    reward = tax_reward(results.game)
    assert reward is not None
    economy, graph = reward.economy.in_round(results.rounds), reward.graph
    policies, players = economy.policies, (PLANNER, *economy.workers)
    found = []
    for label, team in results.items():
        played = team.final_actions[:, [graph.position(name) for name in players]]
        meant = (played - reward.shift(results.rounds)) % graph.sizes(players)
        found.append((label, outcomes_of(economy, policies[meant[:, 0]], meant[:, 1:])))

    untaxed = outcomes_of(economy, np.zeros_like(policies[:1]))
    offered = outcomes_of(economy, policies)
    rounding = TIE * offered["output"].max()
    best = np.argmax(offered["welfare"] >= offered["welfare"].max() - rounding)
    found += [(OPTIMUM, outcomes_of(economy, policies[[best]])), (NO_TAX, untaxed)]
    gain = offered["welfare"][best] - untaxed["welfare"].item()
    gain = gain if gain > rounding else np.nan
    for _, own in found:
        own["welfare_share"] = (own["welfare"] - untaxed["welfare"]) / gain
        own["credited_share"] = (own["credited_welfare"] - untaxed["welfare"]) / gain
    return found


def outcomes_of(economy: LabourEconomy, policies: Floats, hours: Ints | None = None) -> Outcomes:
    """Measure some joint actions, in all columns but the shares of welfare.

    `policies` holds rates, of shape (n, brackets). `hours` holds the workers' actions, of shape
    (n, workers). By default they make their own best choices.
    """
    distinct, rows = np.unique(policies, axis=0, return_inverse=True)  # many seeds share a policy
    rows, workers = rows.ravel(), []
    for worker, own in enumerate(economy.choices(distinct)):
        cells = rows, own.reply[rows] if hours is None else hours[:, worker]
        amounts = own.income, own.tax, own.welfare, own.credited, own.is_best
        workers.append([each[cells] for each in amounts])
    income, tax, welfare, credited, is_best = np.stack(workers, axis=-1)
    return {f"rate_{number}": rates for number, rates in enumerate(policies.T, start=1)} | {
        "output": income.sum(axis=1),
        "revenue": tax.sum(axis=1),
        "welfare": welfare.sum(axis=1),
        "credited_welfare": credited.sum(axis=1),
        "gini_before": gini(income),
        "gini_after": gini(income - tax + tax.mean(axis=1, keepdims=True)),
        "best_choice_share": is_best.mean(axis=1),
    }


def gini(incomes: Floats) -> Floats:
    """Return the Gini coefficient of each row of incomes. It is 0 if nobody earns anything."""
    count, totals = incomes.shape[1], incomes.sum(axis=1)
    gaps = np.sort(incomes) @ np.arange(1 - count, count, 2)  # the sum of all pairs' differences
    return gaps / np.where(totals > 0, count * totals, np.inf)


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

    figure, (axes,) = layout.panels(["Final marginal rates: mean and range of seeds"], 2.2)
    edges = [f"{edge:g}" for edge in (0, *economy.brackets)]
    places, width = np.arange(len(edges)), 0.8 / len(results)
    *teams, best, _ = (
        np.array([own[f"rate_{place + 1}"] for place in places])
        for _, own in final_outcomes(results)
    )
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
