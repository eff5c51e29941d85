"""Stored seeds of a user's code are reused only after one of them has been played again."""

import functools
import os
import shutil

import numpy as np
import pytest

import agents
from dag_env import Game, UsageError
from tests.helpers import DATA, PAIR, run_python


def from_variable(game, seed):
    return {"leader": int(os.environ["ARM"]), "follower": 0}


def leaders(results, label):
    return results[label].final_actions[:, 0].tolist()


@pytest.fixture
def run(tmp_path, computed, monkeypatch):
    def call(arm, teams=(from_variable, "exp3"), game="climbing", seeds=3, **options):
        monkeypatch.setenv("ARM", str(arm))
        computed.clear()
        return agents.compare(game, teams, 20, seeds, out=tmp_path, **options)

    return call


def test_unchanged_code_replays_one_seed_and_a_built_in_team_none(run, computed, tmp_path):
    run(1)
    assert leaders(run(1), "from_variable") == [1, 1, 1]
    assert computed == [("from_variable", 0)]
    assert not (tmp_path / "set-aside").exists()


def test_changed_code_is_recomputed_and_the_old_results_still_open(run, computed, tmp_path, caplog):
    for arm in (0, 1, 2):
        caplog.clear()
        assert leaders(run(arm), "from_variable") == [arm] * 3
    assert {label for label, _ in computed} == {"from_variable"}
    (line,) = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert "Recomputing 'from_variable': a replay differs" in line
    assert list(agents.load_results(tmp_path)) == ["from_variable", "exp3"]
    for arm, place in enumerate(["set-aside/1", "set-aside/2", "."]):
        assert leaders(agents.load_results(tmp_path / place), "from_variable") == [arm] * 3


def test_old_seeds_beyond_those_asked_for_go_too(run, tmp_path):
    run(0, seeds=5)
    run(1, seeds=2)
    assert leaders(agents.load_results(tmp_path), "from_variable") == [1, 1]


def test_trust_skips_the_replay_and_fresh_recomputes_all(run, computed, tmp_path):
    run(0)
    assert leaders(run(1, trust=True), "from_variable") == [0, 0, 0]
    assert not computed
    run(0, fresh=True)
    assert len(computed) == 6
    assert len(agents.load_results(tmp_path / "set-aside" / "1")) == 2
    with pytest.raises(UsageError, match="Give one"):
        run(0, fresh=True, trust=True)


def test_other_arguments_need_no_replay_to_be_noticed(run):
    def late(game, seed, arm):
        return {"leader": arm if seed else 0, "follower": 0}

    for arm in (1, 2):
        assert leaders(run(0, [functools.partial(late, arm=arm)]), "late") == [0, arm, arm]


def own_game():
    return Game(PAIR, lambda t, actions, rng: (int(os.environ["ARM"]) + 1) / 4)


@pytest.mark.parametrize("second", [["random"], ["exp3"]])
def test_a_changed_reward_sets_every_team_aside(run, tmp_path, second):
    run(0, ["random", "ucb"], own_game())
    assert run(1, second, own_game())[second[0]].reward[:, -1].tolist() == [10] * 3
    assert list(agents.load_results(tmp_path)) == second
    assert list(agents.load_results(tmp_path / "set-aside" / "1")) == ["random", "ucb"]


def test_a_built_in_team_shows_that_the_reward_is_not_what_changed(run, computed):
    game = Game(PAIR, lambda t, actions, rng: rng.random())
    run(0, game=game)
    run(1, game=game)
    assert [seed for label, seed in computed if label == "exp3"] == [0]


def test_means_that_change_where_no_seed_goes_are_noticed(run):
    def means(round_number, actions):
        return int(os.environ["ARM"]) / 2 * (actions["leader"] == 2)

    game, still = Game(PAIR, lambda *_: 0, means=means), {"still": dict.fromkeys(PAIR, 0)}
    for arm in (1, 2):
        assert run(arm, still, game)["still"].regret[:, -1].tolist() == [10 * arm] * 3


RULE = """
import sys, numba, agents, settings
from agents.rules import Rule, kernel, register_rule

@kernel
def helper():
    return ARM + settings.SHIFT

@kernel
def choose(state, policy, work, parameters, keys, turn, action):
    action[:] = helper()

@kernel
def learn(state, policy, parameters, action, reward):
    pass

register_rule(Rule(name="fixed", summary="", choose=choose, learn=learn, scalars=0, per_arm=1))
for ARM in map(int, sys.argv[1:]):
    for name, engine in [("fixed", "auto"), ("centralized-fixed", "environment")]:
        try:
            results = agents.compare("climbing", [name], 5, 1, engine=engine, out="out")
            print(results[name].final_actions[0, 1], end=" ")
        except ValueError as error:
            print("refused" if "out of range" in str(error) else error, end=" ")
"""


def test_a_users_kernel_runs_as_written_and_within_range(tmp_path):
    (tmp_path / "script.py").write_text(
        "import agents.report.writer as w; w.write_outputs = lambda *_, **__: None" + RULE
    )
    (tmp_path / "settings.py").write_text("SHIFT = 0")
    assert run_python(["-B", "script.py"], tmp_path, "0", "1") == "0 0 1 1 "
    (tmp_path / "settings.py").write_text("SHIFT = 1")
    assert run_python(["-B", "script.py"], tmp_path, "1", "8", "-2") == "2 2 " + "refused " * 4


def test_a_folder_that_knows_code_by_its_digest_resumes(tmp_path, computed):
    def matching(round_number, actions):
        return 0.25 + 0.5 * (actions["leader"] == actions["follower"])

    def noisy(round_number, actions, rng):
        return float(rng.random() < matching(round_number, actions))

    def mine(game, seed):
        return agents.make_team("ucb", game, seed) | {"leader": 1}

    game, old = Game(PAIR, noisy, means=matching), DATA / "results-v1-own-code"
    shutil.copytree(old, tmp_path / "out")
    grown = agents.compare(game, [mine, "exp3"], 50, 3, out=tmp_path / "out")
    assert sorted(computed) == [("exp3", 0), ("exp3", 2), ("mine", 0), ("mine", 2)]
    assert agents.load_results(tmp_path / "out").rows() == grown.rows()
    np.testing.assert_array_equal(grown["mine"].regret[:2], agents.load_results(old)["mine"].regret)
