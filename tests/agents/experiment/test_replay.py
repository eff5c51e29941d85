"""Stored seeds of a user's code are reused only after one of them has been played again."""

import contextlib
import dataclasses
import functools
import itertools
import os
import pickle
import shutil
from concurrent.futures import Executor, Future

import numpy as np
import pytest

import agents
import dag_env
from agents.engine.recording import StopPlay
from agents.experiment.options import RunOptions
from agents.experiment.runner import Experiment
from agents.experiment.workers.executors import Workers
from agents.rules import RULES, kernel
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


def edited(kind, log):
    """Return a team that leaves action 0 in round 45 if ARM is set. It logs each round."""

    def arm(rounds):
        with log.open("a") as file:
            file.write(".")
        return int(os.environ["ARM"]) * (next(rounds) >= 45)

    def factory(game, seed):
        rounds = itertools.count(1)
        return {"leader": lambda seen: np.full(np.shape(seed), arm(rounds))[()], "follower": 0}

    def train(game, seed):
        while True:
            with contextlib.suppress(Exception):
                agents.play(dag_env.env(game, 10**6), factory(game, seed))

    if kind == "online":
        return agents.online(train)
    return agents.batched(factory) if kind == "batched" else factory


class Pickling(Executor):
    """Runs work at once, as another process would get it."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


@pytest.mark.parametrize("executor", [None, Pickling()], ids=["here", "worker"])
@pytest.mark.parametrize("kind", ["plain", "batched", "online"])
def test_a_replay_stops_at_the_first_checkpoint_that_differs(
    tmp_path, computed, monkeypatch, kind, executor
):
    def rounds_played(arm, out):
        monkeypatch.setenv("ARM", str(arm))
        log.write_text("")
        teams = {"mine": edited(kind, log)}
        found = agents.compare("climbing", teams, 1000, 2, out=tmp_path / out, executor=executor)
        assert leaders(found, "mine") == [arm] * 2
        return len(log.read_text())

    # The check of a worker plays a prefix of its own, which is not what is counted here.
    monkeypatch.setattr(Workers, "_check_then_play", Workers._play_on_workers)
    log = tmp_path / "log"
    first = rounds_played(0, "out")
    replayed = rounds_played(1, "out") - first
    # To the checkpoint at round 50. A batched team plays one seed, and then its whole block.
    assert replayed == (100 if kind == "batched" else 50)
    rounds_played(1, "out")
    assert len(list((tmp_path / "out" / "set-aside").iterdir())) == 1


def test_a_compiled_replay_stops_early_but_not_for_a_rule_that_draws_from_numpy(
    tmp_path, computed, monkeypatch
):
    @kernel
    def choose(state, policy, work, parameters, keys, turn, action):
        action[0] = np.random.randint(3)  # noqa: NPY002

    rule = dataclasses.replace(RULES["exp3"], name="drawing", choose=choose)
    monkeypatch.setitem(RULES, "drawing", rule)
    for _ in range(2):
        agents.compare("climbing", ["drawing"], 100, 1, out=tmp_path)
    assert not (tmp_path / "set-aside").exists()

    def stop_at_ten(index, latest):
        if index == 7:
            raise StopPlay

    (entry,), played = Experiment("climbing", ["exp3"], RunOptions(1000, 1)).specs, []
    horizon = entry.horizon._replace(on_checkpoint=stop_at_ten)
    with pytest.raises(StopPlay):
        dataclasses.replace(entry, horizon=horizon).run([0], played.append)
    assert sum(played) == 10


def test_replays_mention_trust_once(tmp_path, computed, caplog):
    def constant(game, seed, x):
        return dict.fromkeys(game.players, x)

    caplog.set_level("INFO", "dag_bandit")
    for mentions in (0, 1):
        agents.sweep("climbing", {"team.x": range(3)}, [constant], 5, 1, out=tmp_path)
        assert caplog.text.count("--trust") == mentions


@pytest.mark.parametrize("is_reward_edited", [False, True])
def test_a_stop_at_any_step_of_a_set_aside_loses_nothing(
    tmp_path, computed, monkeypatch, is_reward_edited
):
    def means(round_number, actions):
        return (1 + is_reward_edited * int(os.environ["ARM"])) / 4

    def compare(out, teams=("a", "b")):
        game = Game(PAIR, lambda t, actions, rng: means(t, actions), means=means)
        return agents.compare(game, dict.fromkeys(teams, from_variable), 3, 1, out=out, workers=1)

    def content(results):
        return {
            k: (leaders(results, k), t.reward.tolist(), t.regret.tolist())
            for k, t in results.items()
        }

    def held(folder):
        with contextlib.suppress(UsageError):
            return content(agents.load_results(folder))

    def failing(function):
        def call(*arguments, **keywords):
            if next(steps) >= stop:  # nothing more happens, as after a kill
                raise KeyboardInterrupt
            return function(*arguments, **keywords)

        return call

    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setenv("ARM", "0")
    # A team that is not asked for again must go too, if the reward has changed.
    old = content(compare(tmp_path / "old", "abc" if is_reward_edited else "ab"))
    monkeypatch.setenv("ARM", "1")
    new = content(compare(None))
    for stop in itertools.count():
        out, steps = shutil.copytree(tmp_path / "old", tmp_path / str(stop)), itertools.count()
        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            for name in ("replace", "mkdir", "unlink", "rmdir"):
                patch.setattr(os, name, failing(getattr(os, name)))
            compare(out)
            break
        aside = [held(place) for place in out.glob("set-aside/*")]
        assert held(out) in (old, new, None)
        assert aside == [old] or (not aside and held(out) == old)
        assert content(compare(out)) == held(out) == new
        assert [held(place) for place in out.glob("set-aside/*")] in ([old], [old, old])
        assert not list(out.glob(".set-aside*"))
    assert stop > 20
