import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agents
import dag_env
from dag_env import UsageError
from dag_env.adapters import JointActionEnv, SingleSeatEnv
from tests.helpers import Spy, run_python

PLAYERS = ["planner", "worker_1", "worker_2", "worker_3"]


def episode(env, seed=None, action=0, **options):
    env.reset(seed=seed, options=options)
    rewards, truncated = [], False
    while not truncated:
        _, reward, _, truncated, _ = env.step(action)
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize("keep_learning", [True, False])
@pytest.mark.parametrize("mode", [{}, {"observation": "actions"}, {"padded": True}], ids=str)
@pytest.mark.parametrize("seat", ["planner", "worker_2"])
def test_a_seat_passes_check_env(seat, mode, keep_learning):
    team = agents.make_team("tsallis-inf", "taxation")
    env = gymnasium.make(
        "dag_env/SingleSeat-v0", seat=seat, others=team, keep_learning=keep_learning, **mode
    )
    check_env(env.unwrapped, skip_render_check=bool(mode) or keep_learning)


@pytest.mark.parametrize("actions", ["discrete", "multi-discrete"])
def test_the_joint_view_passes_check_env(actions):
    check_env(
        gymnasium.make("dag_env/JointAction-v0", env="seven-player", actions=actions).unwrapped
    )


@pytest.mark.filterwarnings("ignore:A player before")
@pytest.mark.parametrize("name", ["tsallis-inf", "centralized", "optimistic-tsallis-inf"])
@pytest.mark.parametrize("seat", PLAYERS)
def test_a_seat_gets_what_it_would_in_the_team(seat, name):
    team = agents.make_team(name, "taxation", seed=3) | {seat: 1}
    expected = agents.play(dag_env.env("taxation", 60), team, seed=3).tolist()
    env = SingleSeatEnv(
        dag_env.env("taxation", 60), seat=seat, others=agents.make_team(name, "taxation")
    )
    assert episode(env, 3, action=1) == expected
    assert episode(env, None, action=1) != expected
    with pytest.raises(UsageError, match=r"discard what .* learnt in 120 rounds"):
        env.reset(seed=3)
    assert episode(env, 3, action=1, keep_learning=False) == expected


@pytest.mark.filterwarnings("error::UserWarning")
def test_nothing_is_warned_of_where_no_learning_is_lost_unasked():
    fixed = agents.make_team("random", "taxation") | {"worker_1": 0}
    views = [SingleSeatEnv(others=fixed, max_cycles=5) for _ in range(2)]
    views.append(SingleSeatEnv(others=agents.make_team("ucb", "taxation"), keep_learning=False))
    for view in views:
        assert episode(view, 0) == episode(view, 0)
    check_env(
        SingleSeatEnv(others=agents.make_team("ucb", "taxation")),
        skip_render_check=True,
        skip_close_check=True,
    )


@pytest.mark.filterwarnings("ignore:Another open")
@pytest.mark.parametrize("mode", ["sync", "async", None])
@pytest.mark.parametrize("team", [None, "exp3"])
def test_unseeded_copies_differ(mode, team):
    others = team and agents.make_team(team, "taxation")
    envs = gymnasium.make_vec("dag_env/SingleSeat-v0", 2, mode, seat="worker_1", others=others)
    envs.reset()
    rewards = np.array([envs.step(np.zeros(2, int))[1] for _ in range(50)])
    envs.close()
    assert (rewards[:, 0] != rewards[:, 1]).any()


def test_a_generator_assigned_before_any_reset_seeds_the_episodes():
    def run(seed):
        env = JointActionEnv("climbing", "discrete", max_cycles=60)
        env.np_random = np.random.default_rng(seed)
        return episode(env, action=4)

    assert run(0) == run(0) != run(1)


def test_copies_that_cannot_be_made_to_differ_are_refused():
    class Dice(Spy):
        def act(self, observation):
            return self.rng.integers(3)

    (dice := Dice()).rng = np.random.default_rng(0)
    with pytest.raises(UsageError, match="'leader' holds a random generator"):
        gymnasium.make_vec(
            "dag_env/SingleSeat-v0", 2, env="climbing", seat="follower", others={"leader": dice}
        )


def test_the_others_get_every_reward_and_the_seat_sees_this_rounds_action():
    env = SingleSeatEnv("climbing", "follower", {"leader": (spy := Spy(2))}, max_cycles=5)
    assert env.reset(seed=0)[0][2] == 1
    assert [env.step(0)[1] for _ in range(5)] == spy.rewards
    with pytest.raises(UsageError, match=r"reset\(\)"):
        env.step(0)


@pytest.mark.parametrize("keep_learning", [True, False])
def test_the_user_chooses_whether_the_others_keep_their_learning(keep_learning):
    team = agents.make_team("tsallis-inf", "climbing")
    env = SingleSeatEnv("climbing", "leader", team, keep_learning=keep_learning, max_cycles=300)
    episode(env, seed=0)
    env.reset(seed=1, options={"keep_learning": True})
    assert team["follower"].strategy([0])[0] > 0.9
    env.reset()
    assert (team["follower"].strategy([0])[0] > 0.9) == keep_learning


def test_views_built_from_the_same_objects_do_not_disturb_each_other():
    aec, team = dag_env.env("taxation", 30), agents.make_team("exp3", "taxation")
    with pytest.warns(UserWarning, match="plays with copies of planner"):
        views = [SingleSeatEnv(aec, "worker_2", team) for _ in range(2)]
    for view in views:
        view.reset(seed=0)
    for _ in range(30):
        assert views[0].step(1)[1] == views[1].step(1)[1]


def test_joint_actions_are_numbered_with_the_first_player_slowest():
    expected = agents.play(
        dag_env.env("taxation", 9), dict(zip(PLAYERS, [8, 0, 1, 2], strict=True))
    )
    flat, multi = (
        JointActionEnv("taxation", kind, max_cycles=9) for kind in ("discrete", "multi-discrete")
    )
    assert (
        episode(flat, 0, 8 * 27 + 5)
        == episode(multi, 0, np.array([8, 0, 1, 2]))
        == expected.tolist()
    )
    multi.reset(seed=0)
    for action in ([8, 0, 1, 3], [8, 0], 5):
        with pytest.raises(UsageError):
            multi.step(action)
    assert multi.step([8, 0, 1, 2])[1] == expected[0]
    with pytest.raises(UsageError, match="too large"):
        JointActionEnv("0101-chain", "discrete", players=40)


def test_without_the_extra_the_error_names_the_install_command(tmp_path):
    code = (
        "import sys; sys.modules['stable_baselines3'] = None\n"
        "try: import dag_env.adapters.sb3\nexcept ImportError as error: print(error)"
    )
    assert 'pip install ".[sb3]"' in run_python(["-c", code], tmp_path)
