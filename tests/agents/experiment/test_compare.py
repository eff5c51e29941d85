from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import agents
import dag_env
from agents.engine.recording import checkpoints_up_to
from dag_env import UsageError
from tests.helpers import Spy, run_python

SCRIPT = """
import functools, os, numpy as np, agents, dag_env
from helper import BONUS

@functools.cache
def arms(n): return n if n > 1 else arms(n + 1)

class Mine:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        open(f"pid-{os.getpid()}", "w").close()
    def act(self, observation): return self.rng.integers(arms(0))
    def update(self, reward): pass

def mine(game, seed):
    return {name: Mine(seed) for name in game.players}

game = dag_env.Game({"a": {"actions": 2}}, lambda t, a, rng: rng.random() * a["a"] * BONUS)
agents.compare(game, [mine], 10, 1)
import agents.experiment.workers.executors as executors
executors._TURNS_WORTH_A_PROCESS = 0
for workers in (1, 2):
    print(agents.compare(game, [mine, "exp3"], 500, 6, workers=workers).rows("reward"))
"""


@pytest.mark.parametrize("rounds", [1, 2, 999, 1000, 123_456, 10**9])
def test_checkpoints_hold_every_power_of_ten_and_the_last_round(rounds):
    marks = checkpoints_up_to(rounds).tolist()
    assert marks == sorted(set(marks))
    assert {rounds, *(10**power for power in range(len(str(rounds))))} <= set(marks)
    assert marks[-1] == rounds


def test_a_seed_is_what_play_gives():
    results = agents.compare("taxation", ["exp3"], 100, 3, seed=10)
    rewards = agents.play(
        dag_env.env("taxation", 100), agents.make_team("exp3", "taxation", 12), 12
    )
    assert results["exp3"].reward[2] == pytest.approx(rewards.cumsum()[results.checkpoints - 1])


def test_statistics_match_scipy():
    results = agents.compare("climbing", ["exp3", "ucb:c=0.5"], 300, 7)
    first, second = (team.regret[:, -1] for team in results.values())
    row = results.to_dataframe().set_index(["agent", "round"]).loc["exp3", 300]
    interval = stats.ttest_1samp(first, 0).confidence_interval()
    assert row.tolist()[:4] == pytest.approx([first.mean(), stats.tstd(first), *interval])
    paired = stats.ttest_rel(first, second).confidence_interval()
    assert results.difference("exp3", "ucb:c=0.5")[2:] == pytest.approx(paired)
    frame = results.to_dataframe(per_seed=True)
    assert frame.query("agent == 'exp3' and round == 300").regret.tolist() == first.tolist()


def test_teams_come_in_every_form_and_say_which_engine_ran_them():
    def factory(game, seed):
        return agents.make_team("exp3", game, seed)

    teams = {"name": "exp3", "factory": factory, "team": factory("climbing", 99)}
    results = agents.compare("climbing", teams, 100, 3)
    assert [team.engine for team in results.values()] == ["compiled", "environment", "environment"]
    for team in results.values():
        np.testing.assert_array_equal(team.regret, results["name"].regret)


def test_a_scripts_own_players_and_rewards_run_in_other_processes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text("BONUS = 0.5")
    alone, parallel = run_python(["script.py"], tmp_path).splitlines()
    assert alone == parallel
    assert len(list(tmp_path.glob("pid-*"))) > 1


def test_any_executor_gives_the_same_results():
    with ThreadPoolExecutor(3) as executor:
        given = agents.compare("taxation", ["ucb"], 200, 20, executor=executor, workers=3)
    assert given.rows() == agents.compare("taxation", ["ucb"], 200, 20).rows()


def test_a_players_error_reaches_the_caller():
    with pytest.raises(UsageError, match="action 7 is out of range for 'leader'"):
        agents.compare("climbing", [{"leader": Spy(7), "follower": 0}], 10, 2)


def test_data_that_runs_out_does_not_end_an_episode_quietly():
    moves = iter([0, 1])
    with pytest.raises(RuntimeError, match="StopIteration"):
        agents.play(dag_env.env("climbing", 5), {"leader": lambda _: next(moves), "follower": 0})


def test_a_callable_in_a_seat_begins_afresh_under_each_seed():
    class Late:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            return int(self.calls <= 10)

    results = agents.compare("climbing", {"late": {"leader": Late(), "follower": 0}}, 10, 3)
    assert results["late"].regret[:, -1].tolist() == [10] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"teams": []}, "no team"),
        ({"teams": ["exp3", "exp3"]}, "twice"),
        ({"teams": {"leader": 0, "follower": 0}}, "single team"),
        ({"teams": [lambda game: None]}, r"factory\(game, seed"),
        ({"teams": ["no_such_module:team"]}, "Cannot import"),
        ({"teams": [{"leader": 0, "follower": 0}], "engine": "compiled"}, "built-in teams"),
        ({"rounds": 0}, "rounds must be"),
        ({"seeds": 1.5}, "seeds must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"executor": "tcp"}, "executor must be"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        agents.compare("climbing", **{"rounds": 10, "out": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()
