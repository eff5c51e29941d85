"""The textbook model of an optimal income tax, as a game of tables."""

from collections.abc import Sequence

from dag_env.game import Game
from dag_env.games.taxation import tax_graph
from dag_env.rewards.optimal_tax import checked_labour_economy, welfare_reward
from dag_env.rewards.tax_schedule import PLANNER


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
    graph = tax_graph(economy, [f"work {each:.10g}" for each in economy.hours], PLANNER)
    return Game(graph, welfare_reward(graph, economy, noise), name="optimal-tax")
