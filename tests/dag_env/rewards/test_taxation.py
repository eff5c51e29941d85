import decimal
import itertools
from decimal import Decimal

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


def as_decimal(value):
    """Return the numbers as they were typed, so that 0.1 is one tenth."""
    return list(map(as_decimal, value)) if isinstance(value, list) else Decimal(str(value))


def reference(economy, plays, digits=40):
    """The rules as the paper and `taxation`'s docstring state them, in decimal arithmetic."""
    with decimal.localcontext(prec=digits):
        exact = {name: as_decimal(value) for name, value in economy.items()}
        rewards, readings = follow_rules(exact, plays)
    return np.array(rewards, float), {name: np.array(row, float) for name, row in readings.items()}


def follow_rules(economy, plays):
    """Return the rewards and the readings, in the arithmetic of the economy's own numbers."""
    policies, eta = list(itertools.product(*economy["rates"])), economy["eta"]
    edges, workers = [0, *economy["brackets"], Decimal("inf")], len(economy["skills"])

    def tax(income, rates):
        spans = (max(0, min(income, high) - low) for low, high in itertools.pairwise(edges))
        return sum(rate * span for rate, span in zip(rates, spans, strict=True))

    def utility(net, labour):
        if eta == 1:
            return type(net)(Decimal(net).ln()) - labour
        return (net ** (1 - eta) - 1) / (1 - eta) - labour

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


def random_economy(seed):
    rng = np.random.default_rng(seed)
    near_one = 1 + rng.choice([-1, 1]) * 10.0 ** -rng.integers(3, 16)
    scale, effort = 10.0 ** rng.integers(-4, 10), rng.choice([0, 1e-12, 1])
    return {
        "skills": rng.uniform(0.5, 3, 2).tolist(),
        "brackets": [scale * 4],
        "rates": rng.uniform(0, 0.95, (2, 2)).tolist(),
        "incomes": (scale * rng.uniform(1, 9, 3)).tolist(),
        "labour": (effort * rng.integers(1, 3, 3)).tolist(),
        "eta": float(rng.choice([near_one, near_one, 1, 2, 4, 7.5])),
        "tax_weight": 0.5,
    }


NO_LABOUR = PAPER | {"skills": [1], "labour": [0, 0, 0], "tax_weight": 0.5}
DELICATE_ECONOMIES = [
    PAPER | {"eta": 0.9999999999999999, "skills": [1, 5]},
    PAPER | {"eta": 1.0000000000000002, "skills": [1, 5]},
    NO_LABOUR | {"eta": 4, "incomes": [30_000, 45_000, 60_000]},
    NO_LABOUR | {"eta": 4, "incomes": [30_000, 45_000, 60_000], "labour": [1, 1, 1]},
    NO_LABOUR | {"eta": 20, "incomes": [1e20, 2e20, 1.01e20]},  # the powers underflow
    NO_LABOUR | {"eta": 0, "rates": [[0.3, 0.5], [0.3]], "labour": [3.5, 7, 10.5]},
    NO_LABOUR | {"brackets": [0.7], "rates": [[0.1, 0.3], [1]], "labour": [2, 2, 2]},
    NO_LABOUR | {"eta": 0.9, "brackets": [0.2], "rates": [[1], [1]], "incomes": [0.9, 0.1, 5]},
    # The tax scale is a tiny part of the tax.
    PAPER | {"skills": [1, 2], "rates": [[0.1, 0.2, 0.5], [0.3]], "incomes": [5, 1e11, 3e13]},
    NO_LABOUR | {"rates": [[0.1, 0.2, 0.5], [0.3]], "incomes": [5, 1e17, 3e17]},
    PAPER | {"skills": [1, 2], "brackets": [1e-11], "rates": [[0.1, 0.2, 0.5], [0.3]]},
    *map(random_economy, range(12)),
]


@pytest.mark.parametrize("economy", DELICATE_ECONOMIES)
def test_rounding_errors_are_not_magnified(economy):
    game = dag_env.load_game("taxation", **economy)
    plays, env = actions_played(game, agents.make_team("random", game), 40), dag_env.env(game)
    digits = 40 + int(max(economy["eta"] - 1, 0) * np.log10(40 + 40 * max(economy["incomes"])))
    rewards, readings = reference(economy, plays, digits)
    assert list(replay(env, plays)) == pytest.approx(rewards, abs=2e-9)
    assert env.readings()["utility"] == pytest.approx(readings["utility"], rel=1e-9)
    joints = [tuple(actions.values()) for actions in joint_actions(game)]
    best = max(reference(economy, [joint] * 2, digits)[0].sum() for joint in joints)
    assert game.best_joint_action(2).total == pytest.approx(best, abs=4e-9)


@pytest.mark.parametrize(
    "economy",
    [
        NO_LABOUR | {"eta": 3},
        NO_LABOUR | {"eta": 0, "rates": [[0.3]] * 2, "labour": [3.5, 7, 10.5]},
    ],
)
def test_a_long_history_does_not_magnify_rounding_errors(economy):
    game, joint = dag_env.load_game("taxation", **economy), (0, 1)
    rewards = list(replay(dag_env.env(game, 5000), [joint] * 5000))
    assert rewards == pytest.approx(reference(economy, [joint] * 5000)[0], abs=2e-9)


def test_rates_that_differ_only_by_rounding_leave_the_tax_scale_empty():
    game = dag_env.load_game("taxation", workers=1, rates=[0.3, 0.1 + 0.2], utility_weight=0)
    plays = [tuple(actions.values()) for actions in joint_actions(game)]
    assert set(replay(dag_env.env(game), plays)) == {1}


def test_an_income_that_only_rounding_sets_above_a_bracket_leaves_the_tax_scale_empty():
    economy = {"incomes": [0.1 + 0.2], "brackets": [0.3], "rates": [[0.1], [0.1, 0.5]]}
    game = dag_env.load_game("taxation", workers=1, utility_weight=0, **economy)
    assert set(replay(dag_env.env(game), [(0, 0), (1, 0)])) == {1}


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
        joint: np.cumsum(follow_rules(economy, [joint] * 40)[0])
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
        ({"brackets": range(1, 7), "rates": np.arange(7) / 10}, "one rate for each, nest them"),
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
