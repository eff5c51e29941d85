"""What play in `optimal-tax` means for its economy, and for each worker."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.analysis.points import all_keys
from agents.analysis.record import pandas
from agents.analysis.team_result import TeamResult
from dag_env import Game, UsageError
from dag_env.compute.jit import Floats, Ints
from dag_env.rewards.economy import PLANNER
from dag_env.rewards.jam import unjammed
from dag_env.rewards.optimal_tax import TIE, LabourEconomy, OptimalTaxReward

if TYPE_CHECKING:
    from pandas import DataFrame

    from agents.experiment.results import Results
    from agents.experiment.sweeps.results import Sweep

OPTIMUM, NO_TAX = "(optimum)", "(no tax)"
Outcomes = dict[str, Floats]
"""Columns of numbers by name, each with a value for every seed, policy or worker."""
Play = tuple[Floats, Ints | None]
"""Joint actions: rates of shape (n, brackets), and the workers' actions, of shape (n, workers).

Without the latter, the workers make their own best choices.
"""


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
    reward = unjammed(game.reward)
    return reward if isinstance(reward, OptimalTaxReward) else None


def mean_rows(outcomes: list[tuple[str, Outcomes]]) -> list[dict[str, Any]]:
    """Return the rows of `tax_outcomes` for one comparison."""
    return [
        {"agent": label} | {column: values.mean().item() for column, values in own.items()}
        for label, own in outcomes
    ]


def final_economy(results: Results) -> LabourEconomy:
    """Return the economy with the skills of the last round."""
    reward = tax_reward(results.game)
    assert reward is not None
    return reward.economy.in_round(results.rounds)


def _final_play(results: Results, teams: Mapping[str, TeamResult]) -> list[tuple[str, Play]]:
    """Return what each team played in the last round, then the optimum, and then no tax."""
    reward, economy = tax_reward(results.game), final_economy(results)
    assert reward is not None
    graph, policies, players = reward.graph, economy.policies, (PLANNER, *economy.workers)
    found: list[tuple[str, Play]] = []
    for label, team in teams.items():
        played = team.final_actions[:, [graph.position(name) for name in players]]
        meant = (played - reward.shift(results.rounds)) % graph.sizes(players)
        found.append((label, (policies[meant[:, 0]], meant[:, 1:])))
    offered = outcomes_of(economy, policies)
    rounding = TIE * offered["output"].max()
    best = np.argmax(offered["welfare"] >= offered["welfare"].max() - rounding)
    optimum, untaxed = policies[[best]], np.zeros_like(policies[:1])
    return [*found, (OPTIMUM, (optimum, None)), (NO_TAX, (untaxed, None))]


def final_outcomes(
    results: Results, teams: Mapping[str, TeamResult] | None = None
) -> list[tuple[str, Outcomes]]:
    """Return each team's outcomes in the last round, then the optimum's and those of no tax.

    `teams` are runs on the same game, to measure in place of the results' own.
    """
    economy, plays = final_economy(results), _final_play(results, teams or results)
    found = [(label, outcomes_of(economy, *play)) for label, play in plays]
    (_, best), (_, untaxed) = found[-2:]
    gain = (best["welfare"] - untaxed["welfare"]).item()
    gain = gain if gain > TIE * max(best["output"].item(), untaxed["output"].item()) else np.nan
    for _, own in found:
        own["welfare_share"] = (own["welfare"] - untaxed["welfare"]) / gain
        own["credited_share"] = (own["credited_welfare"] - untaxed["welfare"]) / gain
    return found


def worker_outcomes(results: Results) -> list[tuple[str, Outcomes]]:
    """Return the workers' mean amounts in the last round, under each team and then the optimum.

    The change in utility counts the transfer, and is from the worker's best choice under no tax.
    """
    economy, found = final_economy(results), []
    *plays, (_, no_tax) = _final_play(results, results)
    untaxed = _amounts(economy, *no_tax)["utility"][0]
    for label, play in plays:
        means = {name: each.mean(axis=0) for name, each in _amounts(economy, *play).items()}
        transfer = np.full_like(untaxed, means["tax"].mean())
        own = {"skill": np.array(economy.skills), "income": means["income"], "tax": means["tax"]}
        own |= {"transfer": transfer, "utility_change": means["utility"] + transfer - untaxed}
        found.append((label, own))
    return found


def _amounts(economy: LabourEconomy, policies: Floats, hours: Ints | None) -> dict[str, Floats]:
    """Return what a `Play` brings each worker, by the names in `Choices`, as (n, workers)."""
    names = "income", "tax", "utility", "welfare", "credited", "is_best"
    distinct, rows = np.unique(policies, axis=0, return_inverse=True)  # many seeds share a policy
    rows, workers = rows.ravel(), []
    for worker, own in enumerate(economy.choices(distinct)):
        cells = rows, own.reply[rows] if hours is None else hours[:, worker]
        workers.append([getattr(own, name)[cells] for name in names])
    return dict(zip(names, np.stack(workers, axis=-1), strict=True))


def outcomes_of(economy: LabourEconomy, policies: Floats, hours: Ints | None = None) -> Outcomes:
    """Measure the joint actions of a `Play`, in all columns but the shares of welfare."""
    amounts = _amounts(economy, policies, hours)
    income, tax = amounts["income"], amounts["tax"]
    return {f"rate_{number}": rates for number, rates in enumerate(policies.T, start=1)} | {
        "output": income.sum(axis=1),
        "revenue": tax.sum(axis=1),
        "welfare": amounts["welfare"].sum(axis=1),
        "credited_welfare": amounts["credited"].sum(axis=1),
        "gini_before": gini(income),
        "gini_after": gini(income - tax + tax.mean(axis=1, keepdims=True)),
        "best_choice_share": amounts["is_best"].mean(axis=1),
    }


def rates_of(outcomes: Outcomes) -> Floats:
    """Return the marginal rates among some outcomes, in the shape (brackets, n)."""
    return np.array([values for name, values in outcomes.items() if name.startswith("rate_")])


def gini(incomes: Floats) -> Floats:
    """Return the Gini coefficient of each row of incomes. It is 0 if nobody earns anything."""
    count, totals = incomes.shape[1], incomes.sum(axis=1)
    gaps = np.sort(incomes) @ np.arange(1 - count, count, 2)  # the sum of all pairs' differences
    return gaps / np.where(totals > 0, count * totals, np.inf)
