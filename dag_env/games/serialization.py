"""Converting a game to and from JSON data, for the manifest of a results folder.

A reward is stored as what its `describe` returns, whose `kind` names a row of `KINDS`.
"""

import json
from collections.abc import Callable
from typing import Any, NoReturn, Self

from dag_env.compute.jit import Ints
from dag_env.errors import UsageError, list_text
from dag_env.game import Game
from dag_env.games.modifiers import with_jam, with_switches
from dag_env.games.tax_games import taxation
from dag_env.graph import Graph
from dag_env.rewards.adversary import AdversaryReward
from dag_env.rewards.base import ProgressCallback, RewardModel, Scope
from dag_env.rewards.function import FunctionReward
from dag_env.rewards.optimal_tax import OptimalTaxReward, checked_labour_economy, welfare_reward
from dag_env.rewards.tables import TableReward
from dag_env.rewards.term import Term, checked_tables

# For each kind, what rebuilds the model from the graph and its description, without `kind`.
KINDS: dict[str, Callable[[Graph, dict[str, Any]], RewardModel]] = {
    "tables": lambda graph, own: _table_reward(graph, own["terms"]),
    "taxation": lambda graph, own: taxation(**own, observes="none").reward._rebuilt(graph),
    "python": lambda graph, own: _AbsentFunction(graph, {"kind": "python", **own}),
    "adversary": lambda graph, own: _AbsentAdversary(graph, {"kind": "adversary", **own}),
    "switches": lambda graph, own: _modified(with_switches, graph, **own),
    "jam": lambda graph, own: _modified(with_jam, graph, **own),
    "optimal-tax": lambda graph, own: _optimal_tax(graph, own),
}


def game_to_record(game: Game) -> dict[str, Any]:
    """Return everything that defines the game. Of a reward function, only the name is kept."""
    record = {"name": game.name, "players": game.graph.to_dict(), "reward": game.reward.describe()}
    return json.loads(json.dumps(record))  # tuples become lists, as they do in a file


def game_from_record(record: dict[str, Any]) -> Game:
    """Rebuild a game without executing any code."""
    graph = Graph(record["players"])
    return Game(graph, _reward_model(graph, record["reward"]), name=record["name"])


def has_users_reward(record: dict[str, Any]) -> bool:
    """Say whether a stored game's reward is the user's own code."""
    return record["reward"]["kind"] not in KINDS.keys() - {"python", "adversary"}


def _reward_model(graph: Graph, description: dict[str, Any]) -> RewardModel:
    own = dict(description)
    kind = own.pop("kind")
    if kind not in KINDS:
        raise UsageError(
            f"The stored game has a reward of the kind {kind!r}, and this release reads only "
            f"{list_text(KINDS)}. Upgrade dag-bandit. If you are adding that kind, give it a row "
            "in dag_env.games.serialization.KINDS."
        )
    return KINDS[kind](graph, own)


def _modified(
    modify: Callable[..., Game], graph: Graph, of: dict[str, Any], **parameters: Any
) -> RewardModel:
    """Rebuild the reward that `of` describes, and apply a function of `modifiers` to it."""
    return modify(Game(graph, _reward_model(graph, of)), **parameters).reward


def _table_reward(graph: Graph, records: list[dict[str, Any]]) -> TableReward:
    """Rebuild a table reward from the terms that its `describe` returned."""
    terms = []
    for record in records:
        changes = {change["round"]: change["means"] for change in record["changes"]}
        terms.append(Term(**{**record, "changes": changes}))
    return TableReward(graph, checked_tables(graph, terms))


def _optimal_tax(graph: Graph, own: dict[str, Any]) -> OptimalTaxReward:
    """Rebuild the tables from the economy, unless they were changed, and so were stored."""
    economy = checked_labour_economy(**own["economy"])
    if "terms" not in own:
        return welfare_reward(graph, economy, own["noise"])
    tables = _table_reward(graph, own["terms"]).tables
    return OptimalTaxReward(graph, tables, economy, switches=own["switches"])


class _AbsentFunction(RewardModel):
    """A placeholder for a reward function, whose code is not stored. It cannot be played."""

    _why_no_tables = FunctionReward._why_no_tables

    def __init__(self, graph: Graph, description: dict[str, Any]) -> None:
        self.graph = graph
        self._description = description
        self.scopes = (Scope(graph.nodes, 1.0),)
        if description["terms"]:
            self._mean_tables = _table_reward(graph, description["terms"])
            self.scopes = self._mean_tables.scopes

    def _rebuilt(self, graph: Graph) -> Self:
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
