"""A huge range is refused without being read."""

import itertools

import pandas as pd
import pytest

import agents
import dag_env
from dag_env import Game, Graph, Term, UsageError

ONE = {"a": {"actions": 2}}
USES = {
    "batch": lambda many: dag_env.batch("climbing", many),
    "BatchEnv": lambda many: dag_env.BatchEnv(dag_env.load_game("climbing"), many, 1),
    "reset": lambda many: dag_env.batch("climbing", 2).reset(many),
    "Streams": lambda many: dag_env.Streams(many, "a"),
    "make_team": lambda many: agents.make_team("exp3", "climbing", seeds=many),
    "actions": lambda many: Graph({"a": {"actions": many}}),
    "observes": lambda many: Graph({"a": {"actions": 2, "observes": many}}),
    "players": lambda many: Game(ONE, Term(many, [0, 1])),
    "means": lambda many: Game(ONE, Term(["a"], many)),
    "range": lambda many: Game(ONE, Term(["a"], [0, 1], range=many)),
    "rates-per-bracket": lambda many: dag_env.load_game("taxation", rates=[many, many]),
    **{
        name: lambda many, name=name: dag_env.load_game("taxation", **{name: many})
        for name in ("skills", "brackets", "rates", "incomes", "labour")
    },
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_huge_range_is_refused(use):
    for many in (range(1, 10**15), range(1, 10**30), pd.RangeIndex(1, 10**15)):
        with pytest.raises(UsageError, match="above the limit"):
            use(many)


def test_an_endless_iterator_is_refused():
    with pytest.raises(UsageError, match="above the limit"):
        USES["observes"](itertools.repeat("a"))


def test_labels_are_counted_player_by_player(monkeypatch):
    monkeypatch.setattr("dag_env.graph.MAX_ACTIONS", 100)
    with pytest.raises(UsageError, match="at least 120 actions"):
        Graph({f"p{number}": {"actions": range(60)} for number in range(1000)})
