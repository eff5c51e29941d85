import dataclasses
import tempfile

import pytest
from benchmarl.experiment import Experiment
from torchrl.envs import check_env_specs

import agents
from agents.learners.benchmarl import experiment
from agents.learners.catalogue import ReadyMade
from dag_env import Game
from dag_env.adapters.benchmarl import DagTask
from tests.helpers import PAIR, RELAY

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("game", ["taxation", Game({"a/b": {"actions": 1}}, lambda *_: 1)], ids=str)
def test_the_batched_environment_meets_its_specs(game):
    env = DagTask(game).get_env_fun(5, False, 0, "cpu")()
    check_env_specs(env)
    turns = env.rollout(12, break_when_any_done=False)
    assert turns["seats", "action_mask"].gather(-1, turns["seats", "action"][..., None]).all()
    paid, ends = turns["next", "seats", "reward"].sum(-2), turns["next", "terminated"]
    assert paid[~ends].sum() == 0 < paid[ends].sum()


def test_evaluation_spends_no_rounds_and_any_game_is_taken(tmp_path):
    frames = []

    def train(game, seed):
        usual = experiment(
            "ippo", game, 128, seed, ReadyMade.named("ippo", {}).parameters, tmp_path
        )
        config = dataclasses.replace(
            usual.config, evaluation=True, create_json=True, evaluation_interval=128
        )
        running = Experiment(
            DagTask(game), usual.algorithm_config, usual.model_config, seed, config
        )
        running.run()
        frames.append((running.total_frames, running.test_env.view.batch.rounds_played))

    game = Game(PAIR, lambda t, actions, rng: actions["leader"] / 2, name="a/b")
    agents.compare(game, [agents.online(train)], 128, 1)
    assert frames == [(256, 2)]


@pytest.mark.parametrize("name", ["ppo", "dqn", "mappo:lr=3e-3", "qmix"])
def test_a_learner_repeats_under_a_seed_and_leaves_no_trace(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    both, second = (agents.compare(RELAY, [name], 130, 2 - n, seed=n)[name] for n in (0, 1))
    assert both.regret[0].tolist() != both.regret[1].tolist() == second.regret[0].tolist()
    assert [path.name for path in tmp_path.iterdir() if "torchinductor" not in path.name] == []
    assert capfd.readouterr() == ("", "")


def test_mappo_learns():
    ours, chance = agents.compare(RELAY, ["mappo", "random"], 2500, 1).values()
    assert ours.regret[0, -1] < chance.regret[0, -1] / 2
