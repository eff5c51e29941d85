"""Converting a game to and from JSON data, for the manifest of a results folder."""

import json
from typing import Any, NoReturn

from dag_env.compute.jit import Ints
from dag_env.errors import UsageError
from dag_env.game import Game
from dag_env.games.changing import with_switches
from dag_env.graph import Graph
from dag_env.rewards.adversary import AdversaryReward
from dag_env.rewards.base import ProgressCallback, RewardModel, Scope
from dag_env.rewards.economy import checked_economy
from dag_env.rewards.function import FunctionReward
from dag_env.rewards.tables import TableReward
from dag_env.rewards.taxation import TaxationReward
from dag_env.rewards.term import Term, checked_tables


def game_to_record(game: Game) -> dict[str, Any]:
    """Return everything that defines the game. Of a reward function, only the name is kept."""
    record = {"name": game.name, "players": game.graph.to_dict(), "reward": game.reward.describe()}
    return json.loads(json.dumps(record))  # tuples become lists, as they do in a file


def game_from_record(record: dict[str, Any]) -> Game:
    """Rebuild a game without executing any code."""
    graph = Graph(record["players"])
    reward = dict(record["reward"])
    kind = reward.pop("kind")
    model: RewardModel
    if kind == "tables":
        model = _table_reward(graph, reward["terms"])
    elif kind == "switches":
        before = game_from_record(record | {"reward": reward["of"]})
        model = with_switches(before, reward["switches"], reward["period"]).reward
    elif kind == "taxation":
        model = TaxationReward(graph, checked_economy(**reward))
    elif kind == "adversary":
        model = _AbsentAdversary(graph, record["reward"])
    else:
        model = _AbsentFunction(graph, record["reward"])
    return Game(graph, model, name=record["name"])


def _table_reward(graph: Graph, records: list[dict[str, Any]]) -> TableReward:
    """Rebuild a table reward from the terms that its `describe` returned."""
    terms = []
    for record in records:
        changes = {change["round"]: change["means"] for change in record["changes"]}
        terms.append(Term(**{**record, "changes": changes}))
    return TableReward(graph, checked_tables(graph, terms))


class _AbsentFunction(RewardModel):
    """A placeholder for a reward function, whose code is not stored. It cannot be played."""

    _why_no_tables = FunctionReward._why_no_tables

    def __init__(self, graph: Graph, description: dict[str, Any]) -> None:
        self.graph = graph
        self._description = description
        self.scopes = (Scope(graph.players, 1.0),)
        if description["terms"]:
            self._mean_tables = _table_reward(graph, description["terms"])
            self.scopes = self._mean_tables.scopes

    def _rebuilt(self, graph: Graph) -> "_AbsentFunction":
        return type(self)(graph, self._description)

    def start(self, seed: int) -> NoReturn:
        raise UsageError(
            f"This game's reward needs the Python function {self._description['name']!r}, and "
            "results store no code. Build the Game again from that function."
        )

    def hindsight(self, horizons: Ints, report_progress: ProgressCallback) -> NoReturn:
        self.start(0)

    def check_hindsight(self, rounds: int) -> NoReturn:
        self.start(0)

    def describe(self) -> dict[str, Any]:
        return self._description


class _AbsentAdversary(_AbsentFunction):
    """A placeholder for an adversary. Its terms give the scopes, but not the means."""

    is_adaptive = True
    _why_no_tables = AdversaryReward._why_no_tables

    def __init__(self, graph: Graph, description: dict[str, Any]) -> None:
        super().__init__(graph, description)
        self._mean_tables = None
