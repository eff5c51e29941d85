import copy
import functools
import logging
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError
from dag_env.adapters import JointActionEnv, SingleSeatEnv
from tests.helpers import PAIR

TABLE = np.arange(9).reshape(3, 3) / 10
LOG = []
STILL = {"leader": 1, "follower": 2}


def mean(round_number, actions):
    return TABLE[actions["leader"], actions["follower"]]


def noisy(round_number, actions, rng):
    return rng.random() < mean(round_number, actions)


class Tiring:
    calls = 0

    def __call__(self, round_number, actions, rng):
        self.calls += 1
        return 1 / self.calls


def test_regret_is_unknown_without_means():
    results = agents.compare(Game(PAIR, noisy), ["random"], 50, 2)
    assert results["random"].regret is None
    assert results["random"].reward.shape == (2, len(results.checkpoints))
    assert "Regret is unknown" in str(results)


@pytest.mark.parametrize("means", [mean, [Term(["leader", "follower"], TABLE)]])
def test_means_give_exact_regret(means):
    results = agents.compare(Game(PAIR, noisy, means=means), {"still": STILL}, 50, 2)
    assert results["still"].regret[1] == pytest.approx(0.3 * results.checkpoints)
    assert results.best_actions == {"leader": 2, "follower": 2}


def test_a_function_can_see_past_joint_actions():
    def repeated(round_number, actions, rng, history):
        assert len(history) == round_number - 1
        return float(actions in history[-1:])

    moves = iter([0, 0, 1, 1, 0])
    team = {"leader": lambda _: next(moves), "follower": 0}
    assert agents.play(dag_env.env(Game(PAIR, repeated), 5), team).tolist() == [0, 1, 0, 1, 0]


def test_an_objects_state_begins_afresh_and_is_copied_with_the_environment():
    env = dag_env.env(Game(PAIR, Tiring()), 4)
    for _ in range(2):
        assert agents.play(env, STILL, rounds=2).tolist() == [1, 1 / 2]
    for twin in (copy.deepcopy(env), env):
        assert agents.play(twin, STILL, reset=False).tolist() == [1 / 3, 1 / 4]


@pytest.mark.parametrize("wrap", [lambda f: f, functools.partial, lambda f: lambda *a: f(*a)])
def test_a_closures_state_does_not_pass_between_seeds(wrap):
    calls = 0

    def count():
        nonlocal calls
        calls += 1

    def tiring(round_number, actions, rng):
        count()
        return 1 / calls

    game = Game(PAIR, wrap(tiring))
    assert agents.compare(game, ["random"], 2, 3)["random"].reward[:, -1].tolist() == [1.5] * 3
    with ProcessPoolExecutor(1) as executor:
        remote = agents.compare(game, ["random"], 2, 3, executor=executor)
    assert remote["random"].reward[:, -1].tolist() == [1.5] * 3


def tiring_game(kind):
    calls = []

    def pay():
        calls.append(None)
        return 1 / len(calls)

    if kind == "function":
        return Game(PAIR, lambda round_number, actions, rng: pay())
    return Game(PAIR, Term(["leader"], [0] * 3), adversary=lambda *_: [[pay()] * 3])


@pytest.mark.parametrize("kind", ["function", "adversary"])
def test_a_closure_begins_afresh_in_every_episode_and_environment(kind):
    game = tiring_game(kind)
    first, second, batch = dag_env.env(game, 4), dag_env.env(game, 4), dag_env.batch(game, 2, 4)
    for env in (first, second, first, batch, batch):
        assert (agents.play(env, STILL, rounds=2) == [1, 1 / 2]).all()
    for env in (first, second, batch):
        for twin in (copy.deepcopy(env), env):
            assert (agents.play(twin, STILL, reset=False) == [1 / 3, 1 / 4]).all()
    for adapter in (JointActionEnv(game), SingleSeatEnv(game, "leader", {"follower": 0})):
        for _ in range(2):
            adapter.reset(seed=0)
            action = adapter.action_space.sample()
            assert [each.step(action)[1] for each in (copy.deepcopy(adapter), adapter)] == [1, 1]


def with_a_default(round_number, actions, rng, calls=[]):  # noqa: B006
    calls.append(None)
    return 1 / len(calls)


def test_plain_pickle_keeps_an_episodes_copy_of_a_named_function():
    env = dag_env.env(Game(PAIR, with_a_default), 4)
    agents.play(env, STILL, rounds=2)
    twin = pickle.loads(pickle.dumps(env))
    assert agents.play(twin, STILL, reset=False).tolist() == [1 / 3, 1 / 4]


def test_a_log_in_a_global_a_file_or_a_logger_gets_every_round(tmp_path, caplog):
    logger, start = logging.getLogger("mine"), len(LOG)
    with (tmp_path / "log").open("w") as file:

        def reward(round_number, actions, rng):
            LOG.append(round_number)
            file.write(str(round_number))
            logger.warning("%d", round_number)
            return 1

        agents.play(dag_env.env(Game(PAIR, reward), 3), STILL)
    assert LOG[start:] == [1, 2, 3]
    assert (tmp_path / "log").read_text() == "".join(caplog.messages) == "123"


@pytest.mark.parametrize("bad", [np.nan, -0.1, 1.5, np.inf, None, "1", np.array([0.1, 0.2])])
def test_a_bad_reward_is_refused_and_changes_nothing(bad):
    def reward(round_number, actions, rng):
        value = rng.random()
        return bad if actions["follower"] == 1 else value

    env = dag_env.env(Game(PAIR, reward))
    env.reset(seed=0)
    env.step(0)
    untouched = copy.deepcopy(env)
    with pytest.raises(UsageError, match=r"In round 1, .* must be a number in \[0, 1\]"):
        env.step(1)
    env.step(0)
    untouched.step(0)
    assert (env.rewards, env.rounds_played) == (untouched.rewards, 1)


def test_a_wrong_signature_is_refused_at_once():
    with pytest.raises(UsageError, match=r"takes \(round, actions, rng\)"):
        Game(PAIR, mean)


@pytest.mark.parametrize(
    ("means", "message"),
    [
        (lambda round_number, actions, history: 0.5, "no history"),
        (lambda round_number, actions, history=(): 0.5, "no history"),
        (lambda round_number, actions, rng: 0.5, "no rng"),
        (lambda actions: 0.5, r"takes \(round, actions\); .* takes \(actions\)"),
    ],
)
def test_a_means_function_with_another_signature_is_refused(means, message):
    with pytest.raises(UsageError, match=message):
        Game(PAIR, noisy, means=means)


class Fading:
    """Counts its calls. After `patience` of them, the means halve."""

    def __init__(self, patience):
        self.patience, self.calls = patience, np.zeros(1)

    def means(self, round_number, actions):
        return mean(round_number, actions) / (1 + (self.calls[0] > self.patience))

    def __call__(self, round_number, actions, rng):
        self.calls += 1
        return self.means(round_number, actions)


def through_a_global(fading):
    scope = {"__name__": __name__, "fading": fading}
    exec("def helper(*a): return fading.means(*a)\ndef means(r, a): return helper(r, a)", scope)
    return fading, scope["means"]


def through_a_view(fading):
    calls = fading.calls.ravel()
    return fading, lambda r, a: mean(r, a) / (1 + (calls[0] > fading.patience))


SHARING = {
    "method": lambda fading: (fading, fading.means),
    "closure": lambda fading: (fading, lambda r, a: fading.means(r, a)),
    "closures": lambda fading: (lambda r, a, rng: fading(r, a, rng), lambda *a: fading.means(*a)),
    "partial": lambda fading: (fading.__call__, functools.partial(Fading.means, fading)),
    "global": through_a_global,
    "view": through_a_view,
}


@pytest.mark.parametrize("team", [STILL, agents.batched(lambda game, seeds: STILL)])
@pytest.mark.parametrize("share", SHARING.values(), ids=SHARING)
def test_means_are_refused_if_they_read_state_that_play_changes(share, team):
    reward, means = share(Fading(patience=30))
    game = dag_env.load_game(Game(PAIR, reward, means=means), observes="none")
    with pytest.raises(UsageError, match=r"reads state .* round 32.*adversary="):
        agents.compare(game, {"still": team}, 40, 2, workers=1)
    results = agents.compare(game, {"still": team}, 30, 2, workers=1)  # the count alone is harmless
    assert results["still"].regret[:, -1] == pytest.approx([9, 9])


def test_means_are_refused_if_they_read_a_global_that_play_changes():
    def logs(round_number, actions, rng):
        LOG.append(round_number)
        return 1

    game = Game(PAIR, logs, means=lambda round_number, actions: len(LOG) % 2)
    with pytest.raises(UsageError, match="reads state"):
        agents.compare(game, ["random"], 5, 1, workers=1)
