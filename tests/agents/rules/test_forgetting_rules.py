"""The two rules that forget."""

import numpy as np
import pytest

import agents
from dag_env import Game, Term
from tests.helpers.teams import solo


@pytest.mark.parametrize(("gamma", "alpha"), [(0.1, 1e-5), (0.6, 0.01), (0.3, 0), (1, 0.2)])
def test_exp3s_follows_the_papers_formulas(gamma, alpha):
    player, weights = solo(f"exp3s:gamma={gamma},alpha={alpha}"), np.ones(4)
    rng = np.random.default_rng(0)
    for played in range(400):
        policy = (1 - gamma) * weights / weights.sum() + gamma / 4
        assert player.strategy() == pytest.approx(policy, rel=1e-10)
        arm = player.act(None)
        player.update(reward := rng.random() * ((arm + played // 100) % 4) / 3)
        estimates = (np.arange(4) == arm) * reward / policy
        weights = weights * np.exp(gamma * estimates / 4) + np.e * alpha / 4 * weights.sum()


@pytest.mark.parametrize(("discount", "xi"), [(0.999, 0.03), (0.9, 0.6), (1, 0.5), (0.8, 0)])
def test_discounted_ucb_follows_the_papers_formulas(discount, xi):
    player, rng = solo(f"discounted-ucb:discount={discount},xi={xi}"), np.random.default_rng(0)
    arms, rewards = [], []
    for played in range(400):
        arm = player.act(None)
        if played < 4:
            assert arm not in arms
        else:
            weights = float(discount) ** np.arange(played)[::-1]
            pulls, totals = np.bincount(arms, weights), np.bincount(arms, weights * rewards)
            assert arm == np.argmax(totals / pulls + 2 * np.sqrt(xi * np.log(pulls.sum()) / pulls))
        arms.append(arm)
        rewards.append(rng.random() * ((arm + played // 100) % 4 + 1) / 4)
        player.update(rewards[-1])


def test_they_follow_a_switch_that_the_other_rules_miss():
    term = Term(["p"], [0.9, 0.5, 0.1], noise="bernoulli", changes={10_001: [0.4, 0.5, 0.9]})
    teams = ["exp3s", "discounted-ucb", "exp3"]
    results = agents.compare(Game({"p": {"actions": 3}}, [term]), teams, 13_000, 4)
    pulls = {team: results[team].action_counts["p"][:, -1, 2].mean() for team in teams}
    assert min(pulls["exp3s"], pulls["discounted-ucb"]) > 2000 > 200 > pulls["exp3"]


@pytest.mark.parametrize(
    "name",
    [
        *(f"exp3s:gamma={g},alpha={a}" for g in (0, 0.9, 1) for a in (0, 1e-300, 1)),
        *(f"discounted-ucb:discount={d},xi={xi}" for d in (0, 0.5, 1) for xi in (0, 1e6)),
    ],
)
@pytest.mark.parametrize("first", [[1, 0, 0], [0.5, 0.5, 0.5]], ids=["one arm pays", "then none"])
def test_no_state_overflows_or_becomes_subnormal(name, first):
    changes = {} if first[1] == 0 else {100: [0, 0, 0]}
    game = Game({"p": {"actions": 3}}, [Term(["p"], first, changes=changes)])
    player = agents.compare(game, [name], 20_000, 1).team(name, 0)["p"]
    state = player._policy.bandit.state(())
    assert ((state == 0) | ((state > 1e-200) & (state < 1e5))).all()
    assert player.strategy().sum() == pytest.approx(1)
