"""State that outlives a seed gives one warning, and programs without any give none."""

import collections
import copy
import functools
import itertools
import logging
import random
import sys
import threading
import types
import warnings

import numba
import numpy as np
import pytest

import agents
import dag_env
from dag_env.user_code.sharing import watch_for_changes
from examples.hysteretic import hysteretic
from tests.helpers import PAIR

TABLE, VALUES, CALLS = {}, [0.0], 0
GENERATOR = np.random.default_rng(0)


def warnings_of(game, team, seeds=2):
    with warnings.catch_warnings(record=True) as noted:
        warnings.simplefilter("always")
        agents.compare(game, {"mine": team}, 5, seeds, workers=1)
    return [str(warning.message) for warning in noted]


def as_team(step):
    """Return a factory whose leader calls `step` on each turn."""

    def leader(observation):
        step()
        return 0

    return lambda game, seed: {"leader": leader, "follower": 0}


# Each program returns a function to be called in every round.


def global_dict():
    return lambda: TABLE.update(visits=TABLE.get("visits", 0) + 1)


def global_list():
    def step():
        VALUES[0] += 0.5

    return step


def global_number():
    def step():
        global CALLS
        CALLS += 1

    return step


def global_generator():
    return lambda: GENERATOR.random()


def class_attribute():
    class Learner:
        visits = 0

        def learn(self):
            Learner.visits += 1

    return lambda: Learner().learn()


def module_attribute():
    settings = types.ModuleType("my_settings")
    settings.history = []
    return lambda: settings.history.append(1)


def closure():
    table = collections.defaultdict(float)

    def step():
        table[0, 1] += 1

    return step


def mutable_default():
    return lambda history=[]: history.append(1)


def numpy_array():
    counts = np.zeros((3, 3), int)
    return lambda: np.add(counts, 1, out=counts)


def python_generator():
    own = random.Random(0)
    return lambda: own.random()


def torch_network():
    network = pytest.importorskip("torch").nn.Linear(2, 2)
    return lambda: network.weight.data.add_(1)


def beside_what_cannot_be_pickled():
    held = types.SimpleNamespace(lock=threading.Lock(), lazy=(n for n in [1]), out=sys.stdout, q=[])
    return lambda: held.q.append(1)


def beside_a_data_set():
    held = [list(range(300_000)), np.zeros(5_000_000), {"q": []}]
    return lambda: held[2]["q"].append(1)


def one_cell_of_a_large_table():
    table = np.zeros(3_000_000)
    return lambda: table.put(1_234_567, 1)


GLOBAL = [global_dict, global_list, global_number, global_generator, class_attribute]
ENCLOSED = [closure, mutable_default, numpy_array, python_generator, torch_network]
AWKWARD = [
    module_attribute,
    beside_what_cannot_be_pickled,
    beside_a_data_set,
    one_cell_of_a_large_table,
]


@pytest.mark.parametrize("program", GLOBAL + ENCLOSED + AWKWARD)
def test_a_teams_shared_state_gives_one_warning(program):
    (message,) = warnings_of("climbing", as_team(program()))
    assert message.startswith("'mine' changed something")


@pytest.mark.parametrize("program", GLOBAL)
def test_a_rewards_shared_state_gives_one_warning_and_the_team_is_not_blamed(program):
    step = program()

    def reward(round_number, actions, rng):
        step()
        return 1

    game = dag_env.Game(PAIR, reward)
    (message,) = warnings_of(game, lambda _, seed: agents.make_team("exp3", game, seed))
    assert message.startswith("The reward function changed")


def test_players_that_a_factory_hands_out_again_give_one_warning():
    single = agents.make_team("exp3", "climbing")
    batch = agents.make_team("exp3", "climbing", seeds=2)
    loop = agents.online(lambda game, seed: agents.play(dag_env.env(game, 5), single))
    for team in (lambda game, seed: single), agents.batched(lambda game, seeds: batch), loop:
        (message,) = warnings_of("climbing", team)
        assert "each seed affects the next" in message


def test_a_finished_team_is_copied_but_its_class_is_not():
    class Counting:
        total = 0

        def __init__(self, is_shared):
            self.is_shared, self.own = is_shared, []

        def act(self, observation):
            return 0

        def update(self, reward):
            self.own.append(reward)
            Counting.total += self.is_shared

    assert warnings_of("climbing", {"leader": Counting(False), "follower": 0}) == []
    assert len(warnings_of("climbing", {"leader": Counting(True), "follower": 0})) == 1


def cached_function():
    square, counter = functools.lru_cache(lambda n: n * n), functools.cache(lambda: 1)
    return lambda: square(random.random()) + counter()


def cached_property():
    class Settings:
        @functools.cached_property
        def rate(self):
            return 0.1

    settings = Settings()
    return lambda: settings.rate


def lazily_compiled():
    double, halve = numba.njit(lambda n: 2 * n), numba.vectorize(lambda n: n / 2)
    return lambda: double(1) + halve(1.0)


def logger_and_stream():
    logger, out = logging.getLogger("my.experiment"), sys.stdout
    return lambda: (logger.info("a turn"), print("a turn", file=out))


def seeded_generators():
    draws = random.random, np.random.rand
    return lambda: [draw() for draw in draws]


def first_copy_of_a_class():
    class Table:
        pass

    return lambda: (copy.deepcopy(Table()), Table.__annotations__)


def frozen_built_in_player():
    follower = agents.make_team("tsallis-inf", "climbing")["follower"]
    return lambda: follower.strategy(np.int64(1))


def frozen_network():
    torch = pytest.importorskip("torch")
    network = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.BatchNorm1d(2))
    return lambda: network.eval()(torch.rand(1, 2))


@pytest.mark.parametrize(
    "program",
    [
        cached_function,
        cached_property,
        lazily_compiled,
        logger_and_stream,
        seeded_generators,
        first_copy_of_a_class,
        frozen_built_in_player,
        frozen_network,
    ],
)
def test_a_clean_program_gives_no_warning(program):
    assert warnings_of("climbing", as_team(program())) == []


@pytest.mark.parametrize("name", ["tsallis-inf", "synchronized", "certified-tsallis-inf"])
def test_built_in_teams_give_no_warning(name):
    game = dag_env.load_game("climbing")
    assert warnings_of(game, lambda _, seed: agents.make_team(name, game, seed)) == []
    assert warnings_of(game, agents.make_team(name, game)) == []


def test_the_batched_example_gives_no_warning():
    assert warnings_of("climbing", hysteretic) == []


def test_a_seated_model_gives_a_warning_only_if_it_is_trained_further():
    ppo = pytest.importorskip("stable_baselines3").PPO
    from dag_env.adapters.sb3 import SharedPolicyVecEnv, model_team

    model = ppo("MlpPolicy", SharedPolicyVecEnv("climbing"), n_steps=4, batch_size=4)
    live, frozen = dict.fromkeys(PAIR, model), model_team(model, "climbing", deterministic=False)
    for team in live, frozen, (lambda game, seed: live), (lambda game, seed: frozen):
        assert warnings_of("climbing", team) == []
    training = lambda game, seed: dict.fromkeys(PAIR, model.learn(4))  # noqa: E731
    assert len(warnings_of("climbing", training)) == 1


def test_the_check_ends_on_endless_deep_and_circular_structures():
    class Endless:
        def __reduce__(self):
            return Endless, (Endless(),), None, itertools.repeat(0)

    deep = functools.reduce(lambda inner, _: [inner], range(5000), [])
    circular = [Endless(), deep]
    circular.append(circular)
    has_changed = watch_for_changes(circular)
    assert not has_changed()
    circular.append(1)
    assert has_changed()
