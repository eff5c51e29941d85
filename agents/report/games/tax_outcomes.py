"""What the teams' play in `optimal-tax` means for output, revenue, welfare and inequality."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from agents.analysis.points import all_keys
from agents.analysis.record import pandas
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.rewards.economy import PLANNER
from dag_env.rewards.jam import JamReward
from dag_env.rewards.optimal_tax import TIE, LabourEconomy, OptimalTaxReward

if TYPE_CHECKING:
    from pandas import DataFrame

    from agents.experiment.results import Results
    from agents.experiment.sweeps.results import Sweep

OPTIMUM, NO_TAX = "(optimum)", "(no tax)"
Outcomes = dict[str, Floats]
"""The columns of `tax_outcomes`, each with a value for every seed or policy."""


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
