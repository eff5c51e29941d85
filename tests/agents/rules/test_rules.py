import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import agents
from agents.rules import RULES, draw, favour_least, normalise, register_rule, tsallis_inf
from agents.rules.thompson import gamma
from agents.teams.catalogue import catalogue
from dag_env import Game, Term, UsageError
from dag_env.compute.rng import stream_keys, uniform
from tests.helpers.references import by_bracketing
from tests.helpers.teams import solo


def solved(losses, visits, root=0.0):
    policy, work = np.zeros((len(losses), 1)), np.full((6, 1), float(visits))
    tsallis_inf.solve(np.array(losses, float)[:, None].copy(), np.array([root]), policy, work)
    return policy[:, 0]


@pytest.mark.parametrize("arms", [1, 2, 9, 243, 10_000])
@pytest.mark.parametrize("visits", [1, 4, 1000, 10**9])
def test_the_solver_agrees_with_scipy_from_any_start(arms, visits):
    rng = np.random.default_rng(0)
    for scale in (0, 1, 1e3, 1e6, 1e12):
        spread, crowd = rng.random(arms) * scale, np.r_[0, np.full(arms - 1, scale)]
        for losses in (spread, crowd, 1e12 - spread, spread * rng.random(arms) ** 9):
            expected = by_bracketing(losses, visits)
            for root in (0.0, math.sqrt(arms), 1e3):
                np.testing.assert_allclose(
                    solved(losses, visits, root), expected, rtol=1e-9, atol=0
                )


def test_the_case_on_which_the_printed_newton_step_diverges():
    assert solved([1000, 1000], 4, root=1002 / 2) == pytest.approx([0.5, 0.5], abs=1e-12)


@pytest.mark.parametrize("name", ["tsallis-inf", "tsallis-inf-rv", "exp3"])
def test_adversarial_rules_follow_their_formulas(name):
    player, losses, rng = solo(name), np.zeros(4), np.random.default_rng(0)
    for n in range(1, 300):
        expected = {
            "tsallis-inf": by_bracketing(losses, n),
            "tsallis-inf-rv": by_bracketing(losses, 4 / (4 / math.sqrt(n)) ** 2),
            "exp3": special.softmax(-math.sqrt(math.log(4) / (4 * n)) * losses),
        }[name]
        assert player.strategy() == pytest.approx(expected, abs=1e-8)
        arm = player.act(None)
        player.update(reward := rng.random() * (arm + 1) / 4)
        baseline = 0.5 * (expected >= 16 / n) * name.endswith("rv")
        losses += (np.arange(4) == arm) * (1 - reward - baseline) / expected + baseline


def test_exp3_cannot_overflow():
    player = solo("exp3")
    player._policy.bandit.state(())[:, 0] = [1e9, 1e300, 1e12, 1e12 + 1e9, 1e15]
    assert player.strategy() == pytest.approx([0, 1, 0, 0])


def test_ucb_plays_the_highest_index():
    player, pulls, totals, rng = (
        solo("ucb:c=0.7"),
        np.zeros(4),
        np.zeros(4),
        np.random.default_rng(0),
    )
    for played in range(200):
        arm = player.act(None)
        if played < 4:
            assert pulls[arm] == 0
        else:
            assert arm == np.argmax(totals / pulls + 0.7 * np.sqrt(2 * np.log(played) / pulls))
        player.update(reward := rng.random())
        pulls[arm] += 1
        totals[arm] += reward


@pytest.mark.parametrize("shape", [1, 2, 50, 10**6])
def test_gamma_draws(shape):
    draws = [gamma(float(shape), key) for key in stream_keys(range(4000), "test")]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.001


def test_thompson_plays_an_arm_as_often_as_it_is_best():
    player, counts = solo("thompson", arms=2), np.ones((2, 2))
    for reward in (1, 0, 0, 1, 1, 0, 1):
        counts[player.act(None), 1 - reward] += 1
        player.update(reward)
    first, second = (stats.beta(*row) for row in counts)
    chance = integrate.quad(lambda x: first.pdf(x) * second.cdf(x), 0, 1)[0]
    assert player.strategy()[0] == pytest.approx(chance, abs=0.03)


@pytest.mark.parametrize("name", list(RULES))
def test_every_rule_draws_from_its_strategy(name):
    player = solo(name)
    for _ in range(30):
        player.update(player.act(None) / 3)
    shares = np.bincount([player.act(None) for _ in range(4000)], minlength=4) / 4000
    assert shares == pytest.approx(player.strategy(), abs=0.04)


@pytest.mark.parametrize("noise", ["none", "bernoulli"])
@pytest.mark.parametrize("name", list(RULES))
def test_every_rule_learns_within_theorem_1(name, noise):
    game = Game({"p": {"actions": 5}}, [Term(["p"], [0.2, 0.5, 0.8, 0.5, 0.4], noise=noise)])
    results = agents.compare(game, [name], 20_000, 8)
    exploring = RULES[name].parameters.get("gamma", 0) * 0.32 * 20_000  # 0.32 is the mean gap
    assert results[name].regret[:, -1].mean() < results.bound[-1] / 2 + exploring


def test_an_impossible_arm_is_never_drawn():
    policy, action = np.tile([[0], [0.3], [0], [0.3], [0]], 999), np.zeros(999, np.int64)
    draw(policy, np.zeros((1, 999)), stream_keys(range(999), "test")[None], 1, action)
    assert set(action) == {1, 3}


def test_a_rule_cannot_take_a_built_in_name():
    for name in catalogue():
        with pytest.raises(UsageError, match="already"):
            register_rule(dataclasses.replace(tsallis_inf.RULE, name=name))


@pytest.mark.parametrize("lanes", [1, 7, 64, 65, 200])
@pytest.mark.parametrize("rows", [slice(None), slice(2, None), slice(1), slice(-1, None)])
def test_the_helpers_match_numpy_and_leave_the_scratch_rows_alone(lanes, rows):
    rng = np.random.default_rng(lanes)
    work, scores = rng.random((6, lanes)), rng.integers(1, 4, (5, lanes)) / 7
    kept, keys, action = work.copy(), stream_keys(range(lanes), "test"), np.zeros(lanes, np.int64)

    favour_least(greedy := scores.copy(), work[rows])
    is_least = scores == scores.min(axis=0)
    np.testing.assert_array_equal(greedy, is_least / is_least.sum(axis=0))

    normalise(policy := scores.copy(), work[rows])
    np.testing.assert_array_equal(policy, scores * (1 / scores.cumsum(axis=0)[-1]))

    draw(policy, work[rows], keys[None], 3, action)
    numbers = [uniform(key, 3) for key in keys]
    np.testing.assert_array_equal(action, (policy.cumsum(axis=0) < numbers).sum(axis=0))
    np.testing.assert_array_equal(work, kept)
