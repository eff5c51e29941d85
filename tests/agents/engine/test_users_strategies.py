"""What is read from a user's `strategy`, however that is written."""

import numpy as np
import pytest

import agents
import dag_env
from dag_env import UsageError


class Echo:
    """Repeats its context, and writes each strategy into the same array."""

    def __init__(self, *lanes):
        self.probabilities = np.zeros((*lanes, 3))

    def strategy(self, context):
        self.probabilities[:] = np.eye(3)[context]
        return self.probabilities

    def act(self, context):
        return context

    def update(self, reward):
        pass


def echo(game, seed):
    return {player: Echo() for player in game.players}


@agents.batched
def batched_echo(game, seeds):
    return {player: Echo(len(seeds)) for player in game.players}


@pytest.mark.parametrize("team", [echo, batched_echo])
def test_a_strategy_may_reuse_its_array(team):
    results = agents.compare("signaling", {"echo": team}, 10, 2, observation="context")
    assert results["echo"].test_return == pytest.approx(1)
    assert results["echo"].greedy["receiver"].tolist() == [[0, 1, 2]] * 2
    with pytest.raises(UsageError, match="Unknown player 0"):
        results.cross_play("echo", seats=0)


class Uniform(agents.TeamLearner):
    every = 5
    total = 1

    def act(self, player, observations):
        return observations

    def strategy(self, player, observations):
        return np.full((*observations.shape, 3), self.total / 3, np.float16)

    def learn(self, rollout):
        self.total = 1


def test_half_precision_will_do():
    results = agents.compare("signaling", [Uniform], 10, 2)
    assert results["Uniform"].test_return is not None
    table = agents.policy_table("signaling", results.team("Uniform"), "sender")
    assert table.to_numpy() == pytest.approx(1 / 3, abs=1e-3)


def test_a_strategy_that_fails_only_at_first_says_why_there_is_no_test_return():
    class Late(Uniform):
        total = np.nan

    with pytest.warns(UserWarning, match=r"after round 1, strategy returned \[nan nan nan\]"):
        assert agents.compare("signaling", [Late], 10, 2)["Late"].test_return is None


def test_a_policy_table_has_no_dropout():
    torch = pytest.importorskip("torch")

    class Dropping(Echo):
        def __init__(self):
            self.dropout = torch.nn.Dropout(0.9)

        def strategy(self, context):
            return self.dropout(100 * torch.eye(3)[context]).softmax(-1)

    player = Dropping()
    table = agents.policy_table("signaling", {"sender": player}, "sender", observation="context")
    assert table.to_numpy() == pytest.approx(np.eye(3))
    assert player.dropout.training


def test_a_network_outside_the_learner_has_dropout_only_in_training():
    torch = pytest.importorskip("torch")

    class Shared(Uniform):
        dropout = torch.nn.Dropout(0.9)

        def strategy(self, player, observations):
            return self.dropout(100 * torch.eye(3)[torch.tensor(observations)]).softmax(-1)

        def metrics(self):
            return {"is_training": np.full(4, self.dropout.training)}

    results = agents.compare("signaling", [Shared], 10, 4)
    assert results["Shared"].test_return == pytest.approx(1)
    assert results["Shared"].metrics["is_training"].all()
    team = results.team("Shared")
    assert agents.play(dag_env.env("signaling", 30), team, seed=0).all()
    assert agents.policy_table("signaling", team, "sender").to_numpy() == pytest.approx(np.eye(3))
    assert Shared.dropout.training


def test_save_team_names_its_arguments_if_they_are_swapped(tmp_path):
    with pytest.raises(UsageError, match="players and then a path"):
        agents.save_team(tmp_path / "team.npz", agents.make_team("ucb", "signaling"))
