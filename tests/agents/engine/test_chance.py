"""Chance nodes in every engine: the same luck, exact regret, and no leak."""

import loky
import numpy as np
import pytest

import agents
import dag_env
from agents.learners.batched.engine import METHODS
from dag_env import Game, Term, UsageError
from tests.helpers.engines import assert_same
from tests.helpers.games import clinic

GAME = clinic()
BEST = GAME.best_policy().actions
BANDITS = ["tsallis-inf", "independent-ucb", "centralized-thompson", "hierarchical-ucb", "random"]
# The player must name a coin that it does not see. It sees another, which tells it nothing.
BLIND = Game(
    {"guesser": {"actions": 2, "observes": ["other"]}},
    Term(["coin", "guesser"], np.eye(2)),
    chance={"coin": {"values": 2}, "other": {"values": 2}},
)


def best_team(game, seed):
    return {player: table.__getitem__ for player, table in BEST.items()}


class BestLearner(agents.TeamLearner):
    every = 7

    def act(self, player, observations):
        return BEST[player][observations]

    def learn(self, rollout):
        observations, actions, rewards = rollout
        assert list(actions) == list(observations) == ["doctor", "nurse"]
        chance = rollout.chance
        assert (observations["doctor"] == 2 * chance["season"] + chance["test"]).all()
        assert ((rewards > 0.5) == chance["outcome"]).all()


@agents.online
def best_loop(game, seed):
    while True:
        agents.play(dag_env.env(game, 11, observation="context"), best_team(game, seed))


@agents.online
def best_vector_loop(game, seed):
    env = dag_env.batch(game, 3, 11, observation="context")
    env.reset()  # whose draws are abandoned
    while True:
        agents.play(env, best_team(game, seed))


def test_the_best_policy_has_no_regret_in_any_seed_or_engine_and_meets_the_same_luck():
    teams = {"single": best_team, "batched": agents.batched(best_team), "rollout": BestLearner}
    teams |= {"online": best_loop, "vector": best_vector_loop}
    results = agents.compare(GAME, teams, 150, 3, observation="context", workers=1)
    for label, team in results.items():
        assert not team.regret.any()
        assert (label == "vector") != np.array_equal(team.reward, results["single"].reward)


def test_regret_is_the_best_policys_mean_reward_on_the_same_draws_minus_that_played():
    results = agents.compare(GAME, {"ucb": "ucb", "best": best_team}, 300, 2, observation="context")
    played, best = (results.trajectory(label, 1) for label in results)
    assert list(played)[1:-2] == list(GAME.graph.nodes)
    assert played["illness"].equals(best["illness"])
    means = [
        (own["outcome"].cat.codes * 2 + (own["illness"] == own["doctor"])) / 3
        for own in (best, played)
    ]
    expected = (means[0] - means[1]).cumsum().to_numpy()[results.checkpoints - 1]
    np.testing.assert_allclose(results["ucb"].regret[1], expected, atol=1e-9)
    assert results.bound is None
    assert results["ucb"].final_actions.shape == (2, 2)


@pytest.mark.parametrize("name", BANDITS)
def test_a_bandit_team_plays_alike_in_every_engine_and_goes_on_from_there(name):
    batched = agents.batched(lambda game, seeds: agents.make_team(name, game, seeds=seeds))
    results = agents.compare(GAME, {"compiled": name, "batched": batched}, 300, 5)
    assert_same(*results.values())
    assert_same(
        results["compiled"], agents.compare(GAME, [name], 300, 5, engine="environment")[name]
    )
    own = agents.make_team(name, GAME, 4)
    agents.play(dag_env.env(GAME, 300), own, 4)
    rewards = [agents.play(dag_env.env(GAME, 50), t, 9) for t in (own, results.team("compiled", 4))]
    np.testing.assert_array_equal(*rewards)


def test_no_team_learns_a_node_that_it_does_not_observe():
    results = agents.compare(BLIND, [*BANDITS, *METHODS], 3000, 4)
    for team in results.values():
        assert team.reward[:, -1].mean() / 3000 == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("name", ["tsallis-inf", "ucb", *METHODS])
def test_a_team_learns_to_use_what_it_observes(name):
    run = agents.compare(GAME, [name, "independent-ucb"], 10_000, 6)
    learned, blind = (np.median(team.regret[:, -1] - team.regret[:, -2]) for team in run.values())
    assert learned < 0.2 * blind


def test_a_centralized_team_sees_only_what_all_players_see():
    def late_reward(observers):
        players = {
            name: {"actions": 2, "observes": ["coin"] * (name in observers)} for name in "ab"
        }
        game = Game(players, Term(["coin", "a"], np.eye(2)), chance={"coin": {"values": 2}})
        return agents.compare(game, "centralized-ucb", 3000, 4).summary(quantity="recent-reward")

    assert late_reward("ab")["centralized-ucb"].value > 0.95
    assert late_reward("a")["centralized-ucb"].value < 0.55


@pytest.mark.parametrize("name", ["batched-mappo", "batched-happo", "batched-vdn", "batched-qmix"])
def test_critics_and_mixers_know_the_state(name):
    game = Game({"p": {"actions": 2}}, Term(["luck"], [0, 1]), chance={"luck": {"values": 2}})
    local = "batched-ippo" if "ppo" in name else "batched-iql"
    results = agents.compare(game, [name, local], 5000, 2)
    assert results[name].metrics["value_loss"][:, -1].max() < 0.01
    assert results[local].metrics["value_loss"][:, -1].min() > 0.2


def test_a_critic_that_explains_the_whole_reward_does_not_throw_the_policy_away():
    game = dag_env.load_game("sensors", observes="none")
    regret = agents.compare(game, "batched-mappo", 60_000, 16)["batched-mappo"].regret[:, -1]
    assert regret.mean() < 400


@pytest.mark.parametrize(
    "name",
    [
        "synchronized",
        "certified-tsallis-inf",
        "optimistic-tsallis-inf",
        "factored-thompson",
        "factored-thompson-restart",
        "factored-tsallis-inf",
    ],
)
def test_teams_that_must_work_out_each_others_actions_refuse(name):
    with pytest.raises(UsageError, match="work out each other's actions"):
        agents.compare(GAME, [name], 10, 1)


def test_workers_resuming_merging_and_saving(tmp_path, computed):
    teams = ["ucb", "batched-qmix"]
    whole = agents.compare(GAME, teams, 200, 4)
    agents.compare(GAME, teams, 200, 1, out=tmp_path / "a", rewards_only=True)
    agents.compare(GAME, teams, 200, 2, out=tmp_path / "a")
    with loky.ProcessPoolExecutor(1) as executor:
        agents.compare(GAME, teams, 200, 2, seed=2, out=tmp_path / "b", executor=executor)
    agents.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "all")
    loaded = agents.load_results(tmp_path / "all")
    for label in teams:
        assert_same(loaded[label], whole[label])
        agents.save_team(team := loaded.team(label, 3), tmp_path / "team.npz")
        saved = agents.load_team(tmp_path / "team.npz")
        np.testing.assert_array_equal(
            *(agents.play(dag_env.env(GAME, 30), t, 0) for t in (team, saved))
        )


def test_a_python_reward_has_regret_from_its_terms_which_are_checked():
    def paying(scale):
        return clinic(reward=lambda t, actions, rng: scale * actions["outcome"], means=terms)

    terms = [Term(["outcome"], [0, 1])]
    ours, tables = (
        agents.compare(g, "ucb", 200, 2)["ucb"] for g in (paying(1), clinic(reward=terms))
    )
    np.testing.assert_array_equal(ours.regret, tables.regret)
    with pytest.raises(UsageError, match="do not match"):
        agents.compare(paying(0.2), "ucb", 200, 2)


def test_changing_tables_have_rewards_but_no_regret():
    game = clinic(reward=Term(["outcome"], [0, 1], changes={5: [1, 0]}))
    with pytest.raises(UsageError, match="--rewards-only"):
        agents.compare(game, "ucb", 10, 1)
    assert agents.compare(game, "ucb", 10, 1, rewards_only=True)["ucb"].regret is None
