"""The built-in games of a planner and its workers: the paper's, and the textbook model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dag_env.errors import UsageError, real_number, whole_number
from dag_env.game import Game
from dag_env.games.modifiers import parents_from
from dag_env.graph import Graph
from dag_env.rewards.economy import (
    MAX_WORKERS,
    PLANNER,
    Economy,
    Taxpayers,
    checked_brackets,
    checked_numbers,
    checked_rates,
    checked_skills,
    policy_labels,
)
from dag_env.rewards.optimal_tax import checked_labour_economy, welfare_reward
from dag_env.rewards.taxation import TaxationReward

MAX_WORKER_ACTIONS = 100


def taxation(
    *,
    workers: int | None = None,
    skills: Sequence[float] | None = None,
    brackets: Sequence[float] = (14,),
    rates: Sequence[float] | Sequence[Sequence[float]] = (0.1, 0.3, 0.5),
    incomes: Sequence[float] = (5, 10, 15),
    labour: Sequence[float] | None = None,
    eta: float = 0.3,
    utility_weight: float | None = None,
    tax_weight: float | None = None,
    observes: str | Mapping[str, Sequence[str]] = "all",
) -> Game:
    """The paper's experiment: a planner sets tax rates, then workers choose how much to earn.

    The game is from Östman, Gattami and Gillblad (2023), https://arxiv.org/abs/2301.11802. The
    `planner` picks a marginal tax rate for each income bracket. Its action indexes the product of
    the brackets' rates, with the first bracket varying slowest: by default 0 is (0.1, 0.1), 1 is
    (0.1, 0.3) and 8 is (0.5, 0.5). Then each of the M workers picks an income.

    A worker with cumulative net income z and cumulative labour l has the utility
    `(z**(1 - eta) - 1) / (1 - eta) - l`. In each round:

    1. Each worker's utility is min-max scaled over its own actions, given this round's rates and
       its history.
    2. The total tax is min-max scaled between what the lowest and the highest rates would collect
       on the chosen incomes.
    3. A scale whose minimum equals its maximum, but for rounding errors, gives 1.
    4. The reward is `(w * sum of scaled utilities + w_p * scaled tax) / (M + 1)`, without noise.

    Rewards depend on history. So the comparator for regret at round t is the best constant joint
    action as played from round 1 to t, and it can change with t.

    Args:
        workers: The number of workers, M. By default 3, or as many as there are `skills`.
        skills: The divisor of each worker's labour. By default 1, 2, ..., M.
        brackets: The incomes at which one bracket ends and the next begins.
        rates: The marginal rates on offer: one list for all brackets, or a list for each. So
            `[0.1, 0.3]` offers both rates in every bracket, and `[[0.1], [0.3]]` fixes one in each.
        incomes: The gross income of each of a worker's actions.
        labour: The labour of each of a worker's actions. By default 1, 2, 3, and so on.
        eta: The curvature of the utility. At 1 it is logarithmic.
        utility_weight: The paper's w. By default 1 / M. If only one of the two weights is given,
            the other follows from `M * w + w_p = M + 1`.
        tax_weight: The paper's w_p. By default M.
        observes: Whom a worker observes: `"all"` players before it, the `"planner"`, the
            `"previous"` player, or `"none"`. Or a mapping from players to their parents, in which a
            player that is left out observes nobody.

    Returns:
        A game of the players `planner` and `worker_1` to `worker_M`.
    """
    if workers is not None:
        workers = whole_number("workers", workers, 1, MAX_WORKERS)
    if skills is None:
        skills = range(1, (workers or 3) + 1)
    skills = checked_skills("skills", skills, workers)
    brackets = checked_brackets(brackets)
    incomes = checked_numbers("incomes", incomes, MAX_WORKER_ACTIONS)
    whole_number("The number of incomes", len(incomes), 1, MAX_WORKER_ACTIONS)
    if labour is None:
        labour = range(1, len(incomes) + 1)
    labour = checked_numbers("labour", labour, MAX_WORKER_ACTIONS)
    if len(labour) != len(incomes):
        raise UsageError(f"labour must hold {len(incomes)} numbers, one for each of the incomes.")

    economy = Economy(
        skills,
        brackets,
        checked_rates(rates, len(brackets) + 1),
        incomes,
        labour,
        real_number("eta", eta, least=0),
        *_checked_weights(utility_weight, tax_weight, len(skills)),
    )
    if economy.eta >= 1 and (economy.tax(economy.policies) >= incomes).any():
        raise UsageError(
            "With eta >= 1 the utility of no income is minus infinity. Keep the incomes above 0 "
            "and the rates below 1, or lower eta."
        )
    graph = _tax_graph(economy, [f"earn {income:.10g}" for income in economy.incomes], observes)
    return Game(graph, TaxationReward(graph, economy), name="taxation")


def _checked_weights(utility: Any, tax: Any, workers: int) -> tuple[float, float]:
    """Return the paper's w and w_p, which satisfy M w + w_p = M + 1."""
    total = workers + 1
    if utility is None and tax is None:
        tax = workers
    if tax is not None:
        tax = real_number("tax_weight", tax, 0, total)
    if utility is None:
        utility = (total - tax) / workers
    utility = real_number("utility_weight", utility, 0, total / workers)
    if tax is None:
        tax = max(total - workers * utility, 0.0)
    if not math.isclose(workers * utility + tax, total, rel_tol=1e-9):
        raise UsageError(
            f"The weights must satisfy {workers} * utility_weight + tax_weight = {total}, which "
            "keeps rewards in [0, 1]. Give one of them, and the other follows."
        )
    return utility, tax


def optimal_tax(
    *,
    workers: int | None = None,
    skills: Sequence[float] | None = None,
    brackets: Sequence[float] = (40,),
    rates: Sequence[float] | Sequence[Sequence[float]] = (0, 0.2, 0.4, 0.6, 0.8),
    hours: Sequence[float] | None = None,
    elasticity: float = 0.5,
    aversion: float = 1,
    shock: int | None = None,
    later_skills: Sequence[float] | None = None,
    noise: str = "none",
) -> Game:
    """A planner trades equality against output, since selfish workers work less when taxed.

    This is the model of an optimal income tax of Mirrlees (1971) and Saez (2001). The `planner`
    picks a marginal rate for each bracket, as in `taxation`. Each worker sees only that, and picks
    its hours h. With the skill s it earns `s * h`, pays the tax T on that, and has the utility
    `u = s * h - T - s * h**(1 + 1/e) / (1 + 1/e)`. All tax is handed back in equal shares. A
    worker's welfare weight g is `s**-aversion`, scaled so that the weights' mean is 1. Social
    welfare is the sum of `g * u + T` over the workers.

    Workers who shared that reward would work for the common good, and a tax would deter nothing.
    So a worker's table is `g * u + min(T, T*)`, where `T*` is the tax on the hours that maximize
    its own u, and on a tie the largest such tax. Each row then peaks at the worker's selfish
    choice, so the best joint action is the Stackelberg equilibrium. This device is this library's
    own. The reward is the tables' sum, rescaled to [0, 1] by the sums of their least and greatest
    entries. If all the tables are constant, it is 1.

    Args:
        workers: The number of workers, at most 1,000. By default 4, or as many as there are
            `skills`.
        skills: Each worker's income for one unit of hours. By default `50 * exp(0.7 * z)`, where
            worker j's z is the normal quantile of `(j - 1/2) / workers`.
        brackets: The incomes at which one bracket ends and the next begins. `[]` is a flat tax.
        rates: The marginal rates on offer, from -1 to 1: one list for all brackets, or a list for
            each. They may make 100,000 policies, and the tables may hold 10,000,000 means.
        hours: The hours of each of a worker's actions. An untaxed worker would choose 1. By default
            they are 0.4, 0.5, ..., 1. They are 0, 0.1, ..., 1 wherever that changes the best
            policy, as at high elasticities: a tax cannot deter a worker who is at the fewest hours.
        elasticity: The e above, which is above 0. At the flat rate t, a worker would choose the
            hours `(1 - t)**e`.
        aversion: The planner's aversion to inequality. At 0, all workers have the same weight.
        shock: The round from which the workers have `later_skills`. By default there is none.
        later_skills: Each worker's skill from round `shock` on. The welfare weights follow them.
        noise: `"none"` or `"bernoulli"`.

    Returns:
        A game of the players `planner`, `worker_1`, `worker_2` and so on.
    """
    economy = checked_labour_economy(
        skills, brackets, rates, hours, elasticity, aversion, shock, later_skills, workers
    )
    graph = _tax_graph(economy, [f"work {each:.10g}" for each in economy.hours], PLANNER)
    return Game(graph, welfare_reward(graph, economy, noise), name="optimal-tax")


def _tax_graph(economy: Taxpayers, worker_labels: list[str], observes: object) -> Graph:
    """Return the graph of a planner and its workers, whose actions have these labels."""
    names = (PLANNER, *economy.workers)
    parents = parents_from(observes, names)
    planner_labels = policy_labels(economy.policies)
    players = {}
    for name in names:
        labels = planner_labels if name == PLANNER else worker_labels
        are_distinct = len(set(labels)) == len(labels)  # a value may be given twice
        players[name] = {
            "actions": labels if are_distinct else len(labels),
            "observes": parents.get(name, ()),
        }
    return Graph(players)
