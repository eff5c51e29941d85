import itertools
import math

import numpy as np
import pytest

import agents
import dag_env
from dag_env import UsageError
from tests.helpers import DATA, actions_played, joint_actions

PAPER = {
    "skills": [1, 2, 3],
    "brackets": [14],
    "rates": [[0.1, 0.3, 0.5]] * 2,
    "incomes": [5, 10, 15],
    "labour": [1, 2, 3],
    "eta": 0.3,
    "tax_weight": 3,
}
ECONOMIES = [
    PAPER,
    PAPER | {"eta": 1, "skills": [5, 0.7], "tax_weight": 0.5},
    PAPER | {"eta": 2.5, "brackets": [6, 12], "rates": [[0, 0.4], [0.2], [0.9, 0.1]]},
    PAPER | {"incomes": [0, 20], "labour": [0, 9], "skills": [1, 2, 3, 4], "tax_weight": 1},
    PAPER | {"brackets": [], "rates": [[0.25]], "incomes": [3], "labour": [1]},
]


def reference(economy, plays):
    """The rules as the paper and `taxation`'s docstring state them, in plain Python."""
    policies, eta = list(itertools.product(*economy["rates"])), economy["eta"]
    edges, workers = [0, *economy["brackets"], math.inf], len(economy["skills"])

    def tax(income, rates):
        spans = (max(0, min(income, high) - low) for low, high in itertools.pairwise(edges))
        return sum(rate * span for rate, span in zip(rates, spans, strict=True))

    def utility(net, labour):
        return (math.log(net) if eta == 1 else (net ** (1 - eta) - 1) / (1 - eta)) - labour

    def scaled(value, low, high):
        return 1 if low == high else (value - low) / (high - low)

    net, labour, paid, rewards = [0] * workers, [0] * workers, [0] * workers, []
    for policy, *choices in plays:
        rates, total = policies[policy], 0
        for j, choice in enumerate(choices):
            after = [
                (net[j] + x - tax(x, rates), labour[j] + cost / economy["skills"][j])
                for x, cost in zip(economy["incomes"], economy["labour"], strict=True)
            ]
            options = [utility(*option) for option in after]
            total += scaled(options[choice], min(options), max(options))
            net[j], labour[j] = after[choice]
            paid[j] += tax(economy["incomes"][choice], rates)
        ends = [[pick(row) for row in economy["rates"]] for pick in (min, max)]
        taxes = [sum(tax(economy["incomes"][c], r) for c in choices) for r in (rates, *ends)]
        w = (workers + 1 - economy["tax_weight"]) / workers
        rewards.append((w * total + economy["tax_weight"] * scaled(*taxes)) / (workers + 1))
    income, utilities = np.add(net, paid), list(map(utility, net, labour))
    return rewards, {"income": income, "tax": paid, "labour": labour, "utility": utilities}


def replay(env, plays):
    env.reset()
    for play in plays:
        for action in play:
            env.step(action)
        yield env.rewards["planner"]


def test_rewards_match_the_authors_program():
    data = np.loadtxt(DATA / "taxation_rewards.csv", delimiter=",", skiprows=1)
    rewards = list(replay(dag_env.env("taxation"), data[:, 1:5].astype(int)))
    assert rewards == pytest.approx(data[:, 5], abs=1e-9, rel=0)


@pytest.mark.parametrize("economy", ECONOMIES)
def test_rewards_and_readings_follow_the_rules(economy):
    game = dag_env.load_game("taxation", **economy)
    plays, env = actions_played(game, agents.make_team("random", game), 200), dag_env.env(game)
    rewards, readings = reference(economy, plays)
    assert list(replay(env, plays)) == pytest.approx(rewards, abs=1e-9)
    assert env.readings() == {name: pytest.approx(values) for name, values in readings.items()}


@pytest.mark.parametrize("economy", ECONOMIES)
def test_hindsight_matches_replaying_every_joint_action(economy):
    game = dag_env.load_game("taxation", **economy)
    totals = {
        joint: np.cumsum(reference(economy, [joint] * 40)[0])
        for joint in (tuple(actions.values()) for actions in joint_actions(game))
    }
    results = agents.compare(game, ["random"], 40, 1)
    best = np.max(list(totals.values()), axis=0)
    assert results.best_totals == pytest.approx(best[results.checkpoints - 1], abs=1e-9)
    assert totals[tuple(results.best_actions.values())][-1] == pytest.approx(best[-1], abs=1e-9)


@pytest.mark.parametrize(
    ("rounds", "actions", "total"),
    [
        (10, [8, 1, 2, 2], 9.676580654483),
        (100, [8, 0, 1, 2], 95.403712830455),
        (1000, [8, 0, 0, 0], 965),
        (10**6, [8, 0, 0, 0], 999_965),
    ],
)
def test_the_papers_best_joint_actions(rounds, actions, total):
    best = dag_env.load_game("taxation").best_joint_action(rounds)
    assert list(best.actions.values()) == actions
    assert best.total == pytest.approx(total, abs=1e-9)


def test_the_order_of_play_does_not_change_the_economy():
    backwards = {"planner": ["worker_1"], "worker_1": ["worker_2"], "worker_2": ["worker_3"]}
    game = dag_env.load_game("taxation", observes=backwards)
    assert game.players == ("worker_3", "worker_2", "worker_1", "planner")
    assert game.best_joint_action(100) == dag_env.load_game("taxation").best_joint_action(100)
    assert game.cliques is None


def test_thirty_workers_need_no_enumeration():
    game = dag_env.load_game("taxation", workers=30, observes="planner")
    actions, total = game.best_joint_action(50)
    assert agents.play(dag_env.env(game, 50), actions).sum() == pytest.approx(total)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"workers": 0}, "at least 1"),
        ({"workers": 2, "skills": [1, 2, 3]}, "for each worker"),
        ({"brackets": [14, 7]}, "increasing"),
        ({"rates": [10, 30]}, r"\[0, 1\]"),
        ({"rates": [[0.1]]}, "each of the 2 brackets"),
        ({"labour": [1]}, "one for each of the incomes"),
        ({"eta": 1, "incomes": [0, 5]}, "minus infinity"),
        ({"utility_weight": 1, "tax_weight": 3}, "must satisfy"),
        ({"observes": "planer"}, "Did you mean 'planner'"),
    ],
)
def test_mistakes_are_named(parameters, message):
    with pytest.raises(UsageError, match=message):
        dag_env.load_game("taxation", **parameters)


@pytest.mark.parametrize(
    "setting",
    [
        {},
        {"workers": 1},
        {"workers": 6},
        {"eta": 1},
        {"rates": [0, 0.4, 0.9]},
        {"tax_weight": 0.5},
    ],
)
def test_the_top_rate_is_best_because_the_tax_is_scaled_on_the_incomes_chosen(setting):
    game = dag_env.load_game("taxation", **setting)
    actions, economy = game.best_joint_action(10_000).actions, game.reward.economy
    incomes = [actions[worker] for worker in economy.workers]
    taxes = economy.tax(economy.policies)[:, incomes].sum(axis=1)
    assert taxes[actions["planner"]] == taxes.max()
