"""The paper's taxation game."""

from collections.abc import Mapping, Sequence

from dag_env.game import Game
from dag_env.games.observes import parents_from
from dag_env.graph import Graph
from dag_env.rewards.economy import checked_economy
from dag_env.rewards.tax_schedule import PLANNER, Taxpayers, policy_labels
from dag_env.rewards.taxation import TaxationReward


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
    economy = checked_economy(
        workers=workers,
        skills=skills,
        brackets=brackets,
        rates=rates,
        incomes=incomes,
        labour=labour,
        eta=eta,
        utility_weight=utility_weight,
        tax_weight=tax_weight,
    )
    graph = tax_graph(economy, [f"earn {income:.10g}" for income in economy.incomes], observes)
    return Game(graph, TaxationReward(graph, economy), name="taxation")


def tax_graph(economy: Taxpayers, worker_labels: list[str], observes: object) -> Graph:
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
