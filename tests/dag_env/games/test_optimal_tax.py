"""`optimal-tax` against the textbook's formula, brute force and exact arithmetic."""

import hashlib
import itertools
import json
import pickle
from statistics import NormalDist

import numpy as np
import pytest
from scipy import stats

import dag_env
from dag_env import Game, UsageError, load_game
from dag_env.games.serialization import game_from_record, game_to_record
from tests.helpers.optimal_tax import equilibrium, random_economy, worker_outcome


def game(**parameters):
    return load_game("optimal-tax", **parameters)


def best_labels(game):
    actions = game.best_joint_action(1).actions
    return [game.graph.labels(name)[action] for name, action in actions.items()]


def table_bytes(game):
    reward = getattr(game.reward, "terms", None)
    tables = (game.reward if callable(reward) else reward).tables
    return b"".join(np.append(t.means, t.weight).astype("<f8").tobytes() for t in tables)


def test_the_defaults():
    default = game()
    assert best_labels(default) == ["40%/40%", *["work 0.8"] * 4]
    assert default.best_joint_action(1).total == pytest.approx(0.78264, abs=5e-6)
    assert set(default.graph.parents.values()) == {(), ("planner",)}
    skills = 50 * np.exp(0.7 * stats.norm.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8]))
    assert default.reward.economy.skills == pytest.approx(skills, rel=1e-8)


@pytest.mark.parametrize(
    ("elasticity", "aversion"), [(0.25, 1), (0.5, 1), (1, 1), (0.5, 0), (0.5, 2)]
)
def test_the_best_flat_rate_follows_the_formula(elasticity, aversion):
    rates, hours = np.arange(101) / 100, np.linspace(0, 1, 5001)
    flat = game(brackets=[], rates=rates, hours=hours, elasticity=elasticity, aversion=aversion)
    skills = np.array(flat.reward.economy.skills)
    weights = skills**-aversion / np.mean(skills**-aversion)
    gap = 1 - weights @ skills / skills.sum()
    best = rates[flat.best_joint_action(1).actions["planner"]]
    assert best == pytest.approx(gap / (gap + elasticity), abs=0.01)


@pytest.mark.parametrize("seed", range(25))
def test_the_best_joint_action_is_the_stackelberg_equilibrium(seed):
    economy = random_economy(seed)
    policies = list(itertools.product(*economy["rates"]))
    planner, *hours = game(**economy).best_joint_action(1).actions.values()
    replies, welfare = equilibrium(economy, policies[planner])
    assert [economy["hours"][action] for action in hours] == replies
    assert welfare == pytest.approx(max(equilibrium(economy, each)[1] for each in policies))


@pytest.mark.parametrize("seed", range(5))
def test_the_reward_is_the_sum_of_the_tables_rescaled_over_both_phases(seed):
    before = random_economy(seed)
    after = before | {"skills": [3 * skill + 1 for skill in reversed(before["skills"])]}
    policies, workers = list(itertools.product(*before["rates"])), range(len(before["skills"]))

    def entry(economy, worker, policy, hours):
        _, tax, utility, weight = worker_outcome(economy, worker, policy, hours)
        reply = equilibrium(economy, policy)[0][worker]
        return weight * utility + min(tax, worker_outcome(economy, worker, policy, reply)[1])

    tables = np.array(
        [
            [[[entry(e, w, p, h) for h in e["hours"]] for p in policies] for w in workers]
            for e in (before, after)
        ]
    )
    low, high = tables.min(axis=(0, 2, 3)).sum(), tables.max(axis=(0, 2, 3)).sum()
    state = game(**before, shock=6, later_skills=after["skills"]).reward.start(0)
    rng = np.random.default_rng(seed)
    for number in range(1, 11):
        policy, hours = rng.integers(len(policies)), rng.integers(4, size=len(workers))
        total = tables[int(number >= 6), workers, policy, hours].sum()
        assert state.pay(number, [policy, *hours]) == pytest.approx((total - low) / (high - low))


@pytest.mark.parametrize("skill", [0.1, 1 / 3, 7, 49, 50, 1e9 / 7])
@pytest.mark.parametrize(("rate", "hours"), [(0.25, [0.7, 0.8]), (0.55, [0.4, 0.5])])
def test_an_indifferent_worker_pays_the_larger_tax(skill, rate, hours):
    # At an elasticity of 1, the ideal hours are 1 - rate, which is halfway between these two.
    tied = game(skills=[skill], brackets=[], rates=[rate], hours=hours, elasticity=1)
    assert tied.reward.tables[0].means.ravel().tolist() == [0, 1]


def test_constant_tables_pay_one_and_otherwise_have_no_weight():
    assert game(hours=[0.7], aversion=0).reward.start(0).pay(1, [7, 0, 0, 0, 0]) == 1
    assert game(workers=1, rates=[0.3], hours=[1]).best_joint_action(5).total == 5
    mixed = game(skills=[10, 15, 30], aversion=0, hours=[0])
    assert mixed.best_joint_action(1).total == pytest.approx(1)
    average = game(skills=[2, 3, 6], hours=[1])  # the second has the weight 1, whatever its tax
    assert [scope.weight > 0 for scope in average.reward.scopes] == [True, False, True]


def best_policies(economy, hours):
    policies = list(itertools.product(*economy["rates"]))
    values = np.array([equilibrium(economy | {"hours": hours}, each)[1] for each in policies])
    return np.flatnonzero(values > values.max() - 1e-9).tolist()


def test_the_default_hours_reach_zero_exactly_where_their_floor_would_decide_the_policy():
    full, floors = [tenths / 10 for tenths in range(11)], set()
    for seed in range(40):
        economy = random_economy(seed) | {"hours": None}
        best, built = best_policies(economy, full), game(**economy)
        assert built.best_joint_action(1).actions["planner"] in best
        expected = full[4:] if best_policies(economy, full[4:]) == best else full
        assert list(built.reward.economy.hours) == expected
        floors.add(expected[0])
    assert floors == {0, 0.4}


@pytest.mark.parametrize(
    ("hours", "policy"), [(None, "20%/20%"), (np.arange(4, 11) / 10, "80%/20%")]
)
def test_elastic_work_is_taxed_lightly_unless_the_given_hours_forbid_less_work(hours, policy):
    built = game(elasticity=1.5, hours=hours)
    stored = game_from_record(game_to_record(built))
    for each in (built, stored, pickle.loads(pickle.dumps(built))):
        assert each.graph.label("planner", each.best_joint_action(1).actions["planner"]) == policy


@pytest.mark.parametrize("seed", range(12))
def test_the_default_hours_decide_no_policy_around_a_shock(seed):
    skills, later = np.random.default_rng(seed).uniform(10, 100, (2, 3))
    economy = {"skills": skills, "later_skills": later, "shock": 11, "elasticity": 1.5}
    economy |= {"brackets": [], "rates": np.arange(20) / 20}
    default, full = game(**economy), game(**economy, hours=np.arange(11) / 10)
    for rounds in (10, 20, 40, 10**6):
        policies = [each.best_joint_action(rounds).actions["planner"] for each in (default, full)]
        assert policies[0] == policies[1]


def test_one_worker_is_best_left_untaxed():
    alone = game(workers=1, brackets=[], rates=[-1, 0, 0.5], hours=[0.7, 1, 1.4])
    assert best_labels(alone) == ["0%", "work 1"]


def test_a_shock_in_round_one_replaces_the_skills():
    shocked = game(skills=[1, 2], shock=1, later_skills=[30, 90])
    assert table_bytes(shocked) == table_bytes(game(skills=[30, 90]))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"brackets": range(1, 9)}, "number of tax policies"),
        ({"workers": 1000, "brackets": range(1, 7)}, "tables would hold"),
        ({"elasticity": 0}, "elasticity must be above 0"),
        ({"elasticity": -1}, "elasticity must be above 0"),
        ({"elasticity": 0.001, "hours": [40]}, "shares of full time"),
        ({"shock": 5, "later_skills": [1, 2]}, "later_skills must hold .* 4 in all"),
        ({"shock": 5}, "Give both"),
        ({"later_skills": [1, 2, 3, 4]}, "Give both"),
        ({"workers": 3, "skills": [1, 2]}, "for each worker"),
        ({"skills": [0, 1]}, "above 0"),
        ({"rates": [-1.5]}, "Each of rates"),
        ({"hours": []}, "values in hours"),
        ({"aversion": -1}, "aversion"),
        ({"noise": "pink"}, "Unknown noise"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(UsageError, match=message):
        game(**parameters)


@pytest.mark.parametrize(
    "parameters",
    [
        {"noise": "bernoulli", "shock": 3, "later_skills": [9, 8, 7, 6]},
        {"observes": {"planner": ["worker_2"]}},
        {"switches": 2, "period": 5},
        {"switches": 300, "period": 5},
        {"swing": 0.5},
        {"jam": 0.5, "switches": 1},
    ],
)
def test_a_stored_or_pickled_game_has_the_same_tables_and_economy(parameters):
    original = game(**parameters)
    record = game_to_record(original)
    for twin in (game_from_record(record), pickle.loads(pickle.dumps(original))):
        assert game_to_record(twin) == record
        assert table_bytes(twin) == table_bytes(original)


def test_an_adversary_on_these_tables_can_be_stored():
    plain = game()
    attacked = Game(plain.graph, plain.reward, adversary=lambda round, previous, rng: [])
    assert game_from_record(game_to_record(attacked)).reward.scopes == plain.reward.scopes


def test_a_thousand_workers_play_and_are_stored_without_their_tables():
    large = game(workers=1000)
    assert len(json.dumps(game_to_record(large)["reward"])) < 30_000
    best = large.best_joint_action(1)
    assert large.reward.start(0).pay(1, list(best.actions.values())) == pytest.approx(best.total)
    assert len(dag_env.env(large, 1).possible_agents) == 1001


def test_the_tables_never_change_by_a_bit():
    """Stored results rebuild their tables, so this digest holds on every machine and release."""
    rates = [[-0.3, 0.1], *[[0.07 * bracket] for bracket in range(1, 12)]]
    pinned = game(workers=30, brackets=range(7, 84, 7), rates=rates, elasticity=0.37, aversion=1.3)
    assert hashlib.sha256(table_bytes(pinned)).hexdigest()[:16] == "d84b0256356cca9c"


def test_no_default_skill_depends_on_the_last_bits_of_a_quantile():
    shares = {(index + 0.5) / count for count in range(1, 1001) for index in range(count)}
    quantiles = np.array([NormalDist().inv_cdf(share) for share in shares])
    assert (np.round(quantiles * (1 - 4e-15), 8) == np.round(quantiles * (1 + 4e-15), 8)).all()
