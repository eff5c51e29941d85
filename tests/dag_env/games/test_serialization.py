"""The table of reward kinds: what each needs to be stored, and how a new one fits in."""

import pickle

import pytest

from dag_env import Game, Term, UsageError, load_game
from dag_env.games import serialization
from dag_env.games.serialization import game_from_record, game_to_record
from dag_env.rewards.tables import TableReward
from tests.helpers import PAIR
from tests.helpers.rewards import coin

GAUSSIAN = Term(["leader"], [0.1, 0.2, 0.3], noise="gaussian", sd=0.1)
PLAIN = Term(["leader"], [0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("game", "may_change"),
    [
        (load_game("climbing"), False),
        (load_game("climbing", switches=1, period=99), True),
        (load_game("climbing", switches=1, period=100), False),
        (load_game("climbing", switches=1001, period=1), True),
        (load_game("climbing", jam=0.5), True),
        (load_game("taxation"), True),
        (Game(PAIR, GAUSSIAN), False),
        (Game(PAIR, coin), True),
        (Game(PAIR, coin, means=GAUSSIAN), False),
        (Game(PAIR, PLAIN, adversary=lambda *_: [[0] * 3]), True),
    ],
)
def test_each_kind_is_rebuilt_and_knows_its_changes(game, may_change):
    record = game_to_record(game)
    rebuilt = game_from_record(record)
    assert game_to_record(rebuilt) == record
    assert game.reward.may_change(100) == rebuilt.reward.may_change(100) == may_change
    assert not game.reward.may_change(1)


def test_an_unknown_kind_is_named():
    record = game_to_record(load_game("climbing")) | {"reward": {"kind": "auction"}}
    with pytest.raises(UsageError, match=r"kind 'auction'.*Upgrade"):
        game_from_record(record)


class Sourced(TableReward):
    """Tables that carry a further parameter."""

    def __init__(self, graph, tables, source, recipe=None, switches=(), swing=0, own_changes=()):
        super().__init__(graph, tables, recipe, switches, swing, own_changes)
        self.source = source

    def describe(self):
        return self.recipe or super().describe() | {"kind": "sourced", "source": self.source}


@pytest.mark.parametrize(
    "modifiers",
    [{"observes": "none"}, {"switches": 2}, {"switches": 1001}, {"swing": 0.5}, {"jam": 1}],
)
def test_a_kind_of_tables_keeps_its_own_parameters(modifiers, monkeypatch):
    def build(graph, own):
        return Sourced(
            graph, serialization._table_reward(graph, own["terms"]).tables, own["source"]
        )

    monkeypatch.setitem(serialization.KINDS, "sourced", build)
    plain = Game(PAIR, PLAIN)
    game = Game(plain.graph, Sourced(plain.graph, plain.reward.tables, "census"))
    game = load_game(game, **modifiers)
    record = game_to_record(game)
    for twin in (game, game_from_record(record), pickle.loads(pickle.dumps(game))):
        assert game_to_record(twin) == record
