import collections
import contextlib
import dataclasses
import multiprocessing
import tempfile

import pytest
import torch
from benchmarl.experiment import Experiment
from torchrl.envs import check_env_specs

import agents
from agents.learners.benchmarl import experiment
from dag_env import BatchEnv, Game, Term, UsageError, load_game
from dag_env.adapters.benchmarl import DagTask, preserved_start_method
from tests.helpers import PAIR, RELAY, run_python
from tests.helpers.learners import hyperparameters

pytestmark = pytest.mark.filterwarnings("ignore")
NOISE = Game(PAIR, lambda t, actions, rng: rng.random())


@pytest.mark.parametrize("game", ["taxation", Game({"a/b": {"actions": 1}}, lambda *_: 1)], ids=str)
def test_the_batched_environment_meets_its_specs(game):
    env = DagTask(game, name="task").get_env_fun(5, False, 0, "cpu")()
    check_env_specs(env)
    turns = env.rollout(12, break_when_any_done=False)
    assert turns["seats", "action_mask"].gather(-1, turns["seats", "action"][..., None]).all()
    paid, ends = turns["next", "seats", "reward"].sum(-2), turns["next", "terminated"]
    assert paid[~ends].sum() == 0 < paid[ends].sum()


def test_evaluation_spends_no_rounds_and_any_game_is_taken(tmp_path):
    def train(game, seed):
        usual = experiment("ippo", game, 128, seed, hyperparameters("ippo"), tmp_path)
        config = dataclasses.replace(
            usual.config, evaluation=True, create_json=True, evaluation_interval=128
        )
        running = Experiment(
            DagTask(game, name="a/b"), usual.algorithm_config, usual.model_config, seed, config
        )
        running.run()
        played = running.test_env.view.batch.rounds_played
        (tmp_path / "frames").write_text(f"{running.total_frames} {played}")

    game = Game(
        PAIR,
        lambda t, actions, rng: actions["leader"] / 2,
        name="a/b",
        means=Term(["leader"], [0, 0.5, 1]),
    )
    agents.compare(game, [agents.online(train)], 128, 1)
    assert (tmp_path / "frames").read_text() == "256 2"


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


def constant(value, until=10**9):
    return Game(PAIR, lambda t, actions, rng: value if t < until else 0.0)


def test_variants_of_a_task_have_their_own_names():
    tasks = [
        DagTask("taxation"),
        DagTask("taxation", workers=1),
        DagTask("taxation", observes="none"),
        DagTask("taxation", max_cycles=10),
        DagTask(load_game("taxation", workers=2)),
        DagTask("climbing", noise="none"),
        DagTask(RELAY),
        *(DagTask(Game(PAIR, Term(["leader"], [0, 0, x]), name="climbing")) for x in (0.5, 1)),
        *(DagTask(Game(PAIR, Term(["leader"], [0, 0, 1]), name=x)) for x in ("a/b", "a:b", "A:b")),
    ]
    names = {task.name.lower() for task in tasks}  # as BenchMARL uses them
    assert len(names) == len(tasks)
    assert all(name.isidentifier() for name in names)


def test_the_same_game_has_the_same_name():
    assert DagTask("late-bloomer").name == "late_bloomer"
    assert DagTask("taxation", workers=3).name == DagTask(load_game("taxation")).name == "taxation"
    assert DagTask("penalty", k=-5).name == DagTask(load_game("penalty", k=-5.0)).name
    assert DagTask("penalty", k=-5, name="mild/penalty").name == "mild_penalty"


def test_a_task_with_python_code_must_be_named():
    with pytest.raises(UsageError, match="name="):
        DagTask(NOISE)


def test_a_new_process_gives_the_same_names_and_keeps_its_start_method_unset(tmp_path):
    script = """
import multiprocessing, agents, dag_env
agents.compare("climbing", ["ippo"], 64, 1)
from dag_env.adapters.benchmarl import DagTask
print(multiprocessing.get_start_method(allow_none=True))
print(DagTask("penalty", k=-5).name)
"""
    name = DagTask("penalty", k=-5).name
    assert run_python(["-c", script], tmp_path).split() == ["None", name]


@pytest.mark.parametrize("method", [None, *multiprocessing.get_all_start_methods()[:2]])
def test_training_leaves_the_start_method_alone(method):
    with preserved_start_method():
        multiprocessing.set_start_method(method, force=True)
        agents.compare("climbing", ["ippo"], 64, 1)
        assert multiprocessing.get_start_method(allow_none=True) == method


@pytest.mark.parametrize(
    ("game", "options", "changes"),
    [
        ("late-bloomer", {}, True),
        ("taxation", {"workers": 1}, True),
        (constant(0.5, until=10), {}, True),
        ("late-bloomer", {"max_cycles": 100}, False),
        ("climbing", {}, False),
        (Game(PAIR, lambda *_: 1, means=Term(["leader"], [1, 1, 1])), {}, False),
    ],
    ids=str,
)
def test_evaluation_and_reloading_are_refused_if_rewards_change(game, options, changes, tmp_path):
    def outcome(cause):
        return pytest.raises(UsageError, match=cause) if changes else contextlib.nullcontext()

    running, checkpoint = checkpointed(DagTask(game, name="task", **options), tmp_path)
    with outcome("checkpoint"):
        assert Experiment.reload_from_file(str(checkpoint)).total_frames == running.total_frames
    for _ in range(2):
        with outcome("evaluation=False"):
            running.evaluate()


def test_a_checkpoint_without_a_collector_is_refused_but_gives_its_weights(tmp_path):
    task = DagTask("late-bloomer")
    trained, checkpoint = checkpointed(task, tmp_path, collect_with_grad=True)
    with pytest.raises(UsageError, match="loss_seats"):
        Experiment.reload_from_file(str(checkpoint))
    new = Experiment(task, trained.algorithm_config, trained.model_config, 1, trained.config)
    new.losses["seats"].load_state_dict(torch.load(checkpoint)["loss_seats"])
    assert all(map(torch.equal, new.policy.parameters(), trained.policy.parameters()))


def checkpointed(task, folder, **settings):
    """Train briefly, and return the experiment and the path of its checkpoint."""
    parameters = hyperparameters("ippo")
    usual = experiment("ippo", task.game, 64, 0, parameters, str(folder))
    config = dataclasses.replace(usual.config, checkpoint_at_end=True, **settings)
    running = Experiment(task, usual.algorithm_config, usual.model_config, 0, config)
    running.run()
    (checkpoint,) = folder.glob("*/checkpoints/*.pt")
    return running, checkpoint


@pytest.mark.parametrize("name", ["ppo", "dqn", "ippo", "mappo", "vdn", "qmix"])
def test_no_named_learner_plays_a_padding_action(name, monkeypatch):
    step, largest = BatchEnv.step, collections.Counter()

    def watched(self, actions):
        player = self.agent_selection
        largest[player] = max(largest[player], int(max(actions)) + 1)
        step(self, actions)

    monkeypatch.setattr(BatchEnv, "step", watched)
    agents.compare(RELAY, [name], 192, 1, workers=1)
    assert largest == load_game(RELAY).graph.action_counts
