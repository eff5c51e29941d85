"""Arguments of a team that JSON cannot hold, in merges and in resumed runs."""

import argparse
import dataclasses
import functools
import json
import logging
import math
import threading
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from agents.experiment.argument_digests import argument_digest

import agents
from dag_env import Game, UsageError, load_game

pytestmark = pytest.mark.usefixtures("computed")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@dataclasses.dataclass
class Settings:
    rate: float

    def __post_init__(self):
        self.itself = self

    def schedule(self):
        return self.rate


def by_keyword(game, seed, value=None):
    return dict.fromkeys(game.players, 0)


def by_position(value, game, seed):
    return by_keyword(game, seed)


def job(out, team, seed=0, **options):
    agents.compare("climbing", {"mine": team}, 5, 1, seed=seed, out=out, workers=1, **options)
    return out


MAKERS = {
    "array": lambda n: np.array([0, n]),
    "long array": lambda n: np.where(np.arange(9999) == 5000, n, 0.5),
    "shape": lambda n: np.zeros(6).reshape(n, -1),
    "scalar": np.int64,
    "nested": lambda n: [1, np.array([n])],
    "nan": lambda n: [math.nan, n],
    "labels": lambda n: pd.Series([0.5], index=[f"row {n}"]),
}
OTHER_OBJECTS = {
    "namespace": lambda n: argparse.Namespace(job=n),
    "logger": lambda n: logging.getLogger(f"job {n}"),
    "distribution": lambda n: scipy.stats.norm(0, 1),
    "lock": lambda n: [threading.Lock(), n],
    "dict": lambda n: {"job": n, "log": Path("log")},
    "set": lambda n: {"a", "b", str(n)},
    "object": Settings,
    "method": lambda n: Settings(n).schedule,
    "partial": lambda n: functools.partial(max, n),
    "function": lambda n: [np.sin, np.cos][n - 1],
    "path": lambda n: Path(f"model-{n}"),
    "graph": nx.path_graph,
    "game": lambda n: load_game("penalty", k=-n),
    "generator": np.random.default_rng,
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_digest_follows_the_content(make):
    assert argument_digest(make(1)) == argument_digest(make(1)) != argument_digest(make(2))


def test_a_digest_ignores_what_is_not_content():
    table = np.arange(6).reshape(2, 3)
    assert argument_digest(np.asfortranarray(table, np.int32)) == argument_digest(table)
    assert argument_digest([table, table]) == argument_digest([table, table.copy()])


def test_digests_are_those_that_release_0_4_stored():
    values = [2, 0.5, np.int32(3), np.eye(2), (1, [np.ones(2)]), pd.Series([0.5], index=["a"])]
    assert list(map(argument_digest, values)) == [
        "d4735e3a265e16ee",
        "d2cbad71ff333de6",
        "9d8c07584c4f1f3d",
        "9a112680b42eb76b",
        "62d67907ad329e19",
        "c6a4c936d28c3c82",
    ]


@pytest.mark.parametrize(
    ("team", "name"),
    [
        (lambda n: functools.partial(by_keyword, value=np.array([n])), "value"),
        (lambda n: functools.partial(by_position, n), "1"),
        (
            lambda n: functools.partial(by_keyword, value=np.ones(1)) if n == 1 else by_keyword,
            "value",
        ),
    ],
)
def test_a_merge_needs_equal_arguments(team, name):
    first = job("a", team(1))
    assert len(agents.merge([first, job("b", team(1), seed=1)], "ab")["mine"].seeds) == 2
    with pytest.raises(UsageError, match=f"another value of its argument {name}"):
        agents.merge(["ab", job("c", team(2), seed=2)], "abc")


@pytest.mark.parametrize("make", OTHER_OBJECTS.values(), ids=OTHER_OBJECTS)
def test_a_merge_does_not_compare_other_objects(make):
    jobs = [job(f"j{n}", functools.partial(by_keyword, value=make(n)), seed=n) for n in (1, 2)]
    assert len(agents.merge(jobs, "all")["mine"].seeds) == 2


@pytest.mark.parametrize(
    "stored", ["object 0123456789abcdef", "object path 0123", "0123456789abcdef"]
)
def test_release_0_4s_digest_of_an_object_is_not_compared(stored):
    team = functools.partial(by_keyword, value={1})
    path = Path(job("old", team), "manifest.json")
    manifest = json.loads(path.read_text()) | {"argument_digests": {"mine": {"value": stored}}}
    path.write_text(json.dumps(manifest))
    job("old", team)
    assert not Path("old/set-aside").exists()
    assert len(agents.merge(["old", job("new", team, seed=1)], "all")["mine"].seeds) == 2


@pytest.mark.parametrize("kind", [float, np.array])
def test_another_argument_of_the_reward_is_named_in_a_warning(kind):
    def reward(round_number, actions, rng, job, log):
        return 0.5

    def run(out, seed, number):
        bound = functools.partial(reward, job=kind(number), log=f"{seed}.log")
        agents.compare(Game({"a": {"actions": 2}}, bound), "ucb", 5, 1, seed=seed, out=out)

    with warnings.catch_warnings(action="error"):
        for seed, number in enumerate([1, 1, 9]):
            run(f"j{seed}", seed, number)
        agents.merge(["j0", "j1"], "both")
    message = "the argument job of the reward has another value"
    with pytest.warns(UserWarning, match=message):
        assert len(agents.merge(["both", "j2"], "all")["ucb"].seeds) == 3
    for _ in range(2):  # the first time does not overwrite the stored digest
        with pytest.warns(UserWarning, match=message):
            run("j0", 0, 9)
    assert not Path("j0/set-aside").exists()


def test_other_data_is_computed_again_and_another_object_is_left_to_the_replay():
    for value in (np.zeros(1), np.zeros(1), np.ones(1)):
        job("data", functools.partial(by_keyword, value=value), trust=True)
    assert [path.name for path in Path("data/set-aside").iterdir()] == ["1"]
    for rate in (1, 2):
        job("object", functools.partial(by_keyword, value=Settings(rate)))
    assert not Path("object/set-aside").exists()


def test_a_folder_without_digests_resumes_and_merges():
    team = functools.partial(by_keyword, value=np.zeros(2))
    path = Path(job("old", team), "manifest.json")
    manifest = json.loads(path.read_text())
    del manifest["argument_digests"]
    path.write_text(json.dumps(manifest))
    job("old", team)
    assert not Path("old/set-aside").exists()
    assert len(agents.merge(["old", job("new", team, seed=1)], "all")["mine"].seeds) == 2
