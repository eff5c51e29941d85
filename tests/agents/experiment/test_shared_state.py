"""Every seed runs its own copy of a user's code, so nothing passes between them."""

import collections
import copy
import dataclasses
import enum
import functools
import logging
import pickle
import random
import sys
import threading
import types
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest

import agents
import dag_env
from dag_env import Game, Term, UsageError
from tests.helpers import PAIR, run_python

TABLE, VALUES, CALLS = {}, [0], 0
COUNTER = Game({"p": {"actions": 10}}, [Term(["p"], np.zeros(10))])


def as_team(step):
    return lambda game, seed: {"p": lambda observation: int(step())}


def last_actions(team, game=COUNTER, rounds=3, **options):
    results = agents.compare(game, {"mine": team}, rounds, 3, workers=1, **options)
    return results["mine"].final_actions[:, 0].tolist()


# Each program returns a function that counts its calls.


def global_dict():
    return lambda: TABLE.update(visits=TABLE.get("visits", 0) + 1) or TABLE["visits"]


def global_number():
    def step():
        global CALLS
        CALLS += 1
        return CALLS

    return step


class Base:
    visits = 0
    seen = []  # noqa: RUF012

    def count(self):
        type(self).visits += 1
        Base.seen.append(1)
        return len(self.seen)


class Derived(Base):
    def count(self):
        return min(super().count(), self.visits)


def class_attributes():
    return lambda: Derived().count()


def attribute_that_play_adds():
    class Learner:
        pass

    def step():
        Learner.visits = getattr(Learner, "visits", 0) + 1
        return Learner.visits

    return step


def module_attribute():
    world = types.ModuleType("my_world")
    exec("calls = 0\ndef read(): return calls", vars(world))

    def step():
        world.calls += 1
        return world.read()  # which sees the same namespace

    return step


def closure():
    table = collections.defaultdict(int)

    def step():
        table[0, 1] += 1
        return table[0, 1]

    return step


def mutable_default():
    return lambda history=[]: history.append(1) or len(history)


def partial_argument():
    return functools.partial(lambda history: history.append(1) or len(history), [])


def cache():
    store = functools.cache(lambda: [])
    return lambda: store().append(1) or len(store())


def array_and_its_view():
    counts = np.zeros((3, 3), int)
    column = counts[::-1, 1]
    return lambda: np.add(counts, 1, out=counts) is None or column[0]


def tensor_and_its_view():
    weights = pytest.importorskip("torch").zeros(4)
    part = weights[2:]
    return lambda: weights.add_(1) is None or part[0].item()


PROGRAMS = [
    *(global_dict, global_number, class_attributes, attribute_that_play_adds, module_attribute),
    *(closure, mutable_default, partial_argument, cache, array_and_its_view, tensor_and_its_view),
]


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_seed_of_a_team_counts_from_the_start(program):
    step = program()
    loop = agents.online(lambda game, seed: agents.play(dag_env.env(game), as_team(step)(game, 0)))
    for team in as_team(step), {"p": lambda observation: int(step())}, loop:
        assert last_actions(team) == [3, 3, 3]
    assert (TABLE, CALLS, Base.seen, Derived.visits) == ({}, 0, [], 0)
    assert "visits" not in vars(Derived)


class Still(agents.TeamLearner):
    every = 2

    def act(self, player, observations):
        return np.zeros_like(observations)

    def learn(self, rollout):
        pass


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_seed_of_a_reward_or_an_adversary_counts_from_the_start(program):
    step, graph = program(), COUNTER.graph
    teams = {"ucb": "ucb", "still": Still, "batched": agents.batched(lambda game, seeds: {"p": 0})}
    for game in (
        Game(graph, lambda *_: step() / 10),
        Game(graph, COUNTER.reward, adversary=lambda *_: [np.full(10, step() / 10)]),
    ):
        for team in agents.compare(game, teams, 3, 3, workers=1).values():
            assert team.reward[:, -1] == pytest.approx([0.6] * 3)


@pytest.mark.parametrize("program", [global_number, class_attributes, cache])
def test_seeds_on_one_worker_share_nothing(program):
    with ProcessPoolExecutor(1) as pool:
        assert last_actions(as_team(program()), executor=pool) == [3, 3, 3]


def test_blocks_of_a_team_learner_share_nothing():
    class Counting(Still):
        def act(self, player, observations):
            VALUES[0] += 1
            return np.full_like(observations, VALUES[0])

    results = agents.compare(COUNTER, [Counting], 4, 130, workers=1)
    assert set(results["Counting"].final_actions[:, 0]) == {2}


def test_a_module_that_a_function_imports_is_copied_too(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "__init__.py").write_text("")
    (tmp_path / "lab" / "state.py").write_text("calls = []")
    (tmp_path / "lab" / "late.py").write_text("calls = []")
    code = """
import agents
from lab.state import calls
def team(game, seed):
    import lab
    import lab.late
    from lab import state
    state.calls.append(seed), lab.late.calls.append(seed)
    return {"leader": len(calls), "follower": len(lab.late.calls)}
print(agents.compare("climbing", [team], 1, 3, workers=1)["team"].final_actions.tolist(), calls)
"""
    assert run_python(["-c", code], tmp_path) == "[[1, 1], [1, 1], [1, 1]] []\n"


def test_a_team_still_sees_what_its_own_reward_writes():
    game = Game(COUNTER.graph, lambda number, actions, rng: TABLE.update(last=number) or 0)
    assert last_actions(as_team(lambda: TABLE.get("last", 0)), game) == [2, 2, 2]


def test_evaluation_in_a_loop_leaves_the_scored_episode_alone():
    step = global_number()

    @agents.online
    def train(game, seed):
        while True:
            agents.play(dag_env.env(game.unmetered, 2), {"p": 0})
            agents.play(dag_env.env(game, 1), {"p": 0})

    game = Game(COUNTER.graph, lambda *_: step() / 10)
    assert agents.compare(game, [train], 3, 1)["train"].reward[0, -1] == pytest.approx(0.6)


class Plain:
    def act(self, observation):
        pickle.dumps(self)  # as a checkpoint would
        return 1

    def update(self, reward):
        self.reward = reward


class Pooling:
    rounds = 0

    def act(self, observation):
        return Pooling.rounds

    def update(self, reward):
        Pooling.rounds += 1


def test_trained_players_are_of_the_users_class_and_keep_what_a_class_has_learned():
    teams = {own.__name__: lambda game, seed, own=own: {"p": own()} for own in (Plain, Pooling)}
    results = agents.compare(COUNTER, teams, 3, 2, workers=1)
    assert type(pickle.loads(pickle.dumps(results.team("Plain")["p"]))) is Plain
    assert results.team("Pooling", 1)["p"].act(None) == 3
    assert Pooling.rounds == 0


def test_a_users_exception_is_raised_as_it_is_and_classes_are_restored():
    class OwnError(Exception):
        pass

    def fails():
        Pooling.rounds = 5
        raise OwnError

    with pytest.raises(OwnError):
        last_actions(as_team(fails))
    assert Pooling.rounds == 0


def test_a_player_that_a_factory_hands_out_again_is_reseeded():
    single, batch = (agents.make_team("exp3", "climbing", **s) for s in ({}, {"seeds": 4}))
    teams = ["exp3", lambda game, seed: single, agents.batched(lambda game, seeds: batch)]
    first, *others = agents.compare("climbing", teams, 50, 4, seed=3).values()
    assert all(np.array_equal(first.reward, other.reward) for other in others)


@pytest.mark.parametrize(
    "make",
    [
        np.random.default_rng,
        np.random.RandomState,
        random.Random,
        lambda seed: dag_env.Streams([seed], "mine"),
        lambda seed: pytest.importorskip("torch").Generator(),
    ],
)
def test_a_generator_that_every_seed_would_copy_is_refused(make, tmp_path):
    noise = make(0)
    game = Game(COUNTER.graph, lambda *_: noise and 0)
    for played, team in [(COUNTER, as_team(lambda: noise and 0)), (game, "ucb")]:
        with pytest.raises(UsageError, match=r"random generator .* in 'noise'.*rng.*seed.*Streams"):
            last_actions(team, played, out=tmp_path / "out")
    for env in dag_env.env(game), dag_env.batch(game, 2):
        with pytest.raises(UsageError, match="random generator"):
            env.reset()
    assert not (tmp_path / "out").exists()


def test_what_cannot_be_pickled_is_named(tmp_path):
    with (tmp_path / "log").open("w") as log:
        held = types.SimpleNamespace(guard=threading.Lock())
        for step, name in [(lambda: log, "'log'"), (lambda: held, "lock in 'guard'")]:
            with pytest.raises(
                UsageError, match=f"team 'mine' holds .*{name}.*inside your function"
            ):
                last_actions(as_team(step))


# Each of these programs has something that is awkward to copy.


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


def dataclass_and_enum():
    class Mode(enum.Enum):
        FAST = 1

    @dataclasses.dataclass(frozen=True, slots=True)
    class Settings:
        mode: Mode = Mode.FAST
        rates: list = dataclasses.field(default_factory=list)

    point = collections.namedtuple("Point", "x")
    return lambda: dataclasses.replace(Settings()).rates.append(point(Mode.FAST).x.value)


def recursive_kernel():
    scope = {"__name__": __name__, "numba": numba}
    exec("@numba.njit\ndef depth(n): return 0 if n == 0 else 1 + depth(n - 1)", scope)
    depth = scope["depth"]
    return lambda: depth(3)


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
        dataclass_and_enum,
        recursive_kernel,
        first_copy_of_a_class,
        frozen_built_in_player,
        frozen_network,
    ],
)
def test_an_ordinary_program_runs(program):
    step = program()
    assert last_actions(as_team(lambda: [step(), 4][1])) == [4, 4, 4]


def test_imported_functions_of_the_global_generators_differ_between_seeds():
    for draw in random.randrange, np.random.randint:
        results = agents.compare(COUNTER, [as_team(functools.partial(draw, 10))], 50, 4)
        assert len(np.unique(results["team-1"].action_counts["p"][:, -1], axis=0)) == 4


def test_each_seed_trains_its_own_copy_of_a_model():
    ppo = pytest.importorskip("stable_baselines3").PPO
    from dag_env.adapters.sb3 import SharedPolicyVecEnv

    model = ppo("MlpPolicy", SharedPolicyVecEnv("climbing"), n_steps=4, batch_size=4)
    teams = [dict.fromkeys(PAIR, model), lambda game, seed: dict.fromkeys(PAIR, model.learn(4))]
    assert len(agents.compare("climbing", teams, 5, 2)) == 2
    assert model.num_timesteps == 0
