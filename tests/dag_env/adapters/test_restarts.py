"""The default length of an episode never keeps training from a change of the rewards."""

import contextlib

import gymnasium
import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError
from dag_env.adapters import JointActionEnv, MarlEnv, SingleSeatEnv


def paying_from(round_number):
    changes = {500: [0.5, 0.5], round_number: [1, 1]}
    return Game({"p": {"actions": 2}}, [Term(["p"], [0, 0], changes=changes)])


def vector(name, mode):
    def make(game, **options):
        return gymnasium.make_vec(f"dag_env/{name}-v0", 1, mode, env=game, **options)

    return make


ROUTES = {
    "aec": (dag_env.env, 0),
    "batch": (dag_env.batch, [0]),
    "seat": (SingleSeatEnv, 0),
    "joint": (JointActionEnv, [0]),
    "seats": (vector("SingleSeat", None), [0]),
    "joints": (vector("JointAction", None), [[0]]),
    "sync": (vector("SingleSeat", "sync"), [0]),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("change", "options", "is_refused"),
    [(1001, {}, True), (1000, {}, False), (1001, {"max_cycles": 1000}, False)],
)
def test_a_restart_that_hides_a_change_must_be_asked_for(route, change, options, is_refused):
    make, action = ROUTES[route]
    env = make(paying_from(change), **options)
    env.reset()
    for _ in range(1000):
        env.step(action)
    refusal = pytest.raises(UsageError, match=r"round 1,001.*max_cycles")
    with refusal if is_refused else contextlib.nullcontext():
        env.reset()


def test_a_seeded_episode_can_be_played_again():
    env = dag_env.env(paying_from(1001))
    assert [agents.play(env, {"p": 0}, seed).sum() for seed in (0, 1)] == [250.5] * 2


def test_a_metered_game_goes_on_through_episodes_of_the_default_length():
    @agents.online
    def train(game, seed):
        env = dag_env.env(game)
        while True:
            agents.play(env, {"p": 0})

    assert agents.compare(paying_from(1001), [train], 1100, 1)["train"].reward[0, -1] == 350.5


def test_marl_env_does_not_restart_an_environment_of_the_default_length():
    env = MarlEnv(dag_env.env(paying_from(1001)))
    for _ in range(1001):
        env.reset()
        rewards = env.step({"seat_0": 0})[1]
    assert rewards == {"seat_0": 1}
