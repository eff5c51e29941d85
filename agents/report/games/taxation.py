"""The report's section on the taxation game."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from agents.report.parts import Drawing, GameSection, Section, Table, number
from dag_env import Game
from dag_env.rewards.economy import PLANNER, Economy, Taxpayers
from dag_env.rewards.taxation import TaxationReward, utilities

if TYPE_CHECKING:
    from agents.experiment.results import Results

_MAX_SKILLS, MAX_DRAWN_BRACKETS, _MAX_WORKERS = 6, 6, 40
_HOUSE_INCOME, _HOUSE_LABOUR = 10.0, 1.0  # as in the paper's figure
_LABELS_NOTE = (
    "The planner's action lists the marginal tax rate of each income bracket, lowest bracket first."
)
_WORKERS_NOTE = (
    "Totals after the last round, averaged over seeds. Utility falls below zero once labour "
    "outweighs the utility of income. The reward normalizes it separately in each round."
)


def _economy(game: Game) -> Economy:
    assert isinstance(game.reward, TaxationReward)
    return game.reward.economy


def _figures(results: Results) -> Iterator[Drawing]:
    economy = _economy(results.game)
    if has_planner_counts(results):
        yield tax_rates(results, economy)
    yield _worker_outcomes(results, economy)
    yield _utility_curves(economy)


def _utility_curves(economy: Economy) -> Drawing:
    """Plot a worker's utility against the houses built, as in the paper's Figure 4."""
    from agents.report import layout

    skills = sorted(set(economy.skills))[:_MAX_SKILLS]
    figure, (axes,) = layout.panels([f"The utility function, η = {economy.eta:g}"], 2.7)
    houses = np.geomspace(1, 50_000, 300)
    for index, skill in enumerate(skills):
        curve = utilities(houses * _HOUSE_INCOME, houses * _HOUSE_LABOUR / skill, economy.eta)
        axes.plot(houses, curve, label=f"skill {skill:g}", **layout.line_style(index))
    peak = max(axes.dataLim.y1, 1.0)
    axes.set(xscale="log", xlim=houses[[0, -1]], ylim=(-0.1 * peak, 1.08 * peak))
    axes.set_xlabel("Houses built, each for an income of 10 and a labour of 1")
    axes.set_ylabel("Worker utility")
    layout.shorten_ticks(axes.xaxis)
    layout.legend_below(figure, axes.lines)
    return Drawing("utility", "The utility function at each skill", figure, is_always_saved=True)


def has_planner_counts(results: Results) -> bool:
    """Say whether the planner's actions were counted, which `tax_rates` needs."""
    return PLANNER in next(iter(results.values())).action_counts


def bracket_names(economy: Taxpayers) -> tuple[str, ...]:
    """Name the incomes in each of the brackets that are drawn, as in "from 0 to 40"."""
    edges = [0.0, *economy.brackets, np.inf][: MAX_DRAWN_BRACKETS + 1]
    return tuple(
        f"above {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        for low, high in itertools.pairwise(edges)
    )


def tax_rates(
    results: Results, economy: Taxpayers, shift: Callable[[int], int] = lambda _: 0
) -> Drawing:
    """Plot the mean tax rate that the planner chose in each bracket, between checkpoints.

    In a round, action a is the policy `a - shift(round)`. Between two checkpoints where that
    changes, the counts do not say which policies were played, and the lines have a gap.
    """
    from agents.report import layout

    spans = itertools.pairwise([0, *results.checkpoints.tolist()])
    first, last = np.array([[shift(before + 1), shift(end)] for before, end in spans]).T
    policies = economy.policies
    meant = (np.arange(len(policies)) - last[:, None]) % len(policies)
    titles = [f"Mean tax rate on income {name}" for name in bracket_names(economy)]
    figure, stack = layout.panels(titles, 1.15)
    for bracket, axes in enumerate(stack):
        lines = []
        for index, (label, team) in enumerate(results.items()):
            shares = team._action_shares(PLANNER, results.checkpoints)
            rates = np.where(first == last, (shares * policies[meant, bracket]).sum(axis=1), np.nan)
            lines += axes.plot(results.checkpoints, rates, label=label, **layout.line_style(index))
        layout.set_round_axis(axes, results, "Round" if axes is stack[-1] else "")
        axes.set_ylim(min(economy.rates[bracket]) - 0.03, max(economy.rates[bracket]) + 0.03)
        axes.yaxis.set_major_formatter("{x:z.0%}")
    layout.legend_below(figure, lines)
    return Drawing("tax_rates", "The tax rates chosen over time", figure)


def _worker_outcomes(results: Results, economy: Economy) -> Drawing:
    """Plot each worker's gross income per round and final utility, averaged over seeds."""
    from agents.report import layout

    figure, stack = layout.panels(["Gross income per round", "Final utility"], 1.15)
    numbers, width = np.arange(1, len(economy.workers) + 1), 0.8 / len(results)
    for axes, quantity, divisor in [(stack[0], "income", results.rounds), (stack[1], "utility", 1)]:
        for index, (label, team) in enumerate(results.items()):
            heights = team.readings[quantity][:, -1].mean(axis=0) / divisor
            positions = numbers + (index + 0.5) * width - 0.4
            axes.bar(positions, heights, width, **layout.bar_style(index)).set_label(label)
        axes.locator_params("x", integer=True, min_n_ticks=1)
        layout.shorten_ticks(axes.yaxis)
    axes.set_xlabel("Worker")
    layout.legend_below(figure, axes.containers)
    return Drawing("workers", "Each worker's income and utility", figure)


def _tables(results: Results) -> list[Section]:
    """Give each worker's totals at the end of the game, averaged over seeds."""
    rows, quantities = [], ("income", "tax", "labour", "utility")
    for label, team in results.items():
        for index, name in enumerate(_economy(results.game).workers[:_MAX_WORKERS]):
            totals = [number(team.readings[each][:, -1, index].mean()) for each in quantities]
            rows.append(["" if index else label, name, *totals])
    table = Table(["Team", "Worker", "Gross income", "Tax", "Labour", "Utility"], rows, "llrrrr")
    return [Section("The workers", table, [_WORKERS_NOTE])]


SECTION = GameSection(
    "Taxation",
    lambda game: isinstance(game.reward, TaxationReward),
    _figures,
    _tables,
    action_notes=lambda game: [_LABELS_NOTE],
)
