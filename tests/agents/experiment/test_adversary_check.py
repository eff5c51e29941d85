"""Telling adversaries apart by playing fixed episodes, in merges and in resumed runs."""

import dataclasses
import itertools
import json
import random
import warnings
from pathlib import Path

import numpy as np
import pytest

import agents
from agents.experiment.adversary_check import adversary_check
from agents.store.manifest import Manifest
from dag_env import Game, Term, UsageError, load_game

pytestmark = pytest.mark.usefixtures("computed")
CALLS = itertools.count()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def jammed(adversary):
    return Game({"radio": {"actions": 3}}, Term(["radio"], np.zeros(3)), adversary=adversary)


def means(previous=None):
    """The table in which the previous action, if one is given, is jammed."""
    return [np.array([0.9, 0.6, 0.6]) * (np.arange(3) != (previous or {}).get("radio"))]


@dataclasses.dataclass
class Sometimes:
    probability: float
    is_present: bool = False

    def __call__(self, round_number, previous, rng):
        if round_number == 1:
            self.is_present = rng.random() < self.probability
        return means(self.is_present and previous)


@dataclasses.dataclass(slots=True)
class Patient:
    patience: int
    last: dict | None = None
    repeats: int = 0

    def jam(self, round_number, previous, rng):
        self.repeats, self.last = (self.repeats + 1) * (previous == self.last), previous
        return means(self.repeats > self.patience and previous)


@dataclasses.dataclass
class Counting:
    start: str
    calls: int = 0

    def __call__(self, round_number, previous, rng):
        self.calls += 1
        assert self.calls == round_number
        return means(self.calls > int(self.start) and previous)


def late(start):
    return lambda round_number, previous, rng: means(round_number > start and previous)


def from_global_generator(probability):
    return lambda round_number, previous, rng: means(random.random() < probability and previous)


def is_told_apart(one, other, rounds=10**6):
    stored = Manifest({}, [rounds], 0, adversary_check=adversary_check(jammed(one), rounds))
    return stored.has_other_adversary(adversary_check(jammed(other), rounds))


@pytest.mark.parametrize(
    ("make", "one", "other"),
    [
        (Sometimes, 0.1, 0.2),
        (lambda patience: Patient(patience).jam, 100, 101),
        (Counting, "3000", "4000"),
        (late, 999_000, 10**6),
        (from_global_generator, 0.5, 0.6),
    ],
)
def test_only_different_adversaries_are_told_apart(make, one, other):
    assert is_told_apart(make(one), make(other))
    assert not is_told_apart(make(one), make(one))


def test_rounding_and_rounds_beyond_the_horizon_make_no_difference():
    assert not is_told_apart(lambda *_: means(), lambda *_: [means()[0].astype(np.float32)], 50)
    assert not is_told_apart(late(50), late(60), 50)


def holding(generator):
    return lambda *_: [generator.random(3)]


@pytest.mark.parametrize(
    "adversary",
    [
        lambda *_: [np.random.default_rng().random(3)],
        lambda *_: [np.full(3, 1 / (1 + next(CALLS)))],
        holding(np.random.default_rng()),
    ],
)
def test_an_adversary_that_may_not_repeat_has_no_check(adversary):
    assert adversary_check(jammed(adversary), 20) == {}


def test_other_games_have_no_check():
    assert adversary_check(load_game("climbing", jam=0.5), 20) == {}
    assert adversary_check(Game({"a": {"actions": 2}}, lambda t, actions, rng: 0.5), 20) == {}


def run(probability, out, seed=0, **options):
    game = jammed(Sometimes(probability))
    with warnings.catch_warnings(action="ignore"):  # that the argument has another value
        results = agents.compare(game, "ucb", 20, 8, seed=seed, out=out, workers=1, **options)
    return results["ucb"].reward.tolist()


def test_resuming_recomputes_unless_it_is_told_to_trust():
    before, after = run(0.1, "out", trust=True), run(0.5, None)
    assert before[0] == after[0]  # so a replay of the first seed shows nothing
    assert run(0.1, "out") == run(0.5, "out", trust=True) == before != after
    assert not Path("out/set-aside").exists()
    assert run(0.5, "out") == run(0.5, "out") == after
    assert run(0.1, "out", fresh=True) == run(0.1, "out") == before
    assert sorted(path.name for path in Path("out/set-aside").iterdir()) == ["1", "2"]


def test_a_merge_keeps_the_check_and_accepts_a_folder_without_one():
    for job, probability in enumerate([0.1, 0.1, 0.2]):
        run(probability, f"job{job}", seed=8 * job)
    path = Path("job0/manifest.json")
    manifest = json.loads(path.read_text())
    del manifest["adversary_check"]
    path.write_text(json.dumps(manifest))
    assert len(agents.merge(["job0", "job1"], "both")["ucb"].seeds) == 16
    with pytest.raises(UsageError, match="the adversary plays differently"):
        agents.merge(["both", "job2"], "all")


@pytest.mark.filterwarnings("ignore:Since the stored seeds")
def test_a_sweep_drops_the_points_of_another_adversary_and_evaluates():
    def sweep(probability, values):
        game = jammed(Sometimes(probability))
        return agents.sweep(game, {"ucb.c": values}, "ucb", 20, 2, out="out", workers=1)

    sweep(0.1, [1, 2])
    sweep(0.1, [3])
    assert len(agents.load_sweep("out").points) == 3
    tuned = sweep(0.2, [3, 4])
    assert [point["ucb.c"] for point, _ in agents.load_sweep("out").points] == [3, 4]
    for _ in range(2):
        tuned.evaluate(seeds=2, out="fresh", workers=1)
    assert not list(Path("fresh").glob("*/set-aside"))
