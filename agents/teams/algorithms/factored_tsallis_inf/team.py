"""The catalogue's entry for `factored-tsallis-inf`: its one bandit, and its player's policy."""

import functools
from collections.abc import Iterable, Mapping

from agents import bounds
from agents.junction_tree import Bag, junction_tree
from agents.rules.base import Rule
from agents.teams import costs
from agents.teams.algorithms.factored_tsallis_inf import algorithm, layout
from agents.teams.algorithms.factored_tsallis_inf.algorithm import RULE
from agents.teams.algorithms.factored_tsallis_inf.inference import marginal
from agents.teams.kind import TeamKind
from agents.teams.plan import BanditSpec
from agents.teams.policies.private_copy import PrivateCopyPolicy
from agents.teams.structure import Structure
from dag_env.compute.jit import Floats


def _bandits(rule: Rule, structure: Structure, parameters: Mapping[str, float]) -> list[BanditSpec]:
    """Return the one bandit, which decides for all players and has no context."""
    graph, bags = structure.graph, junction_tree(structure.graph, structure.scopes)
    tree = layout.layout(graph.sizes(graph.players), bags)
    cells = int(tree[layout.CELLS])
    spec = BanditSpec(
        members=graph.players,
        context=(),
        parameters=tree,
        state_rows=algorithm.SCALARS + algorithm.ARRAYS * cells,
        policy_rows=len(graph.players) + len(bags),
        scratch=3 * cells + int(tree[layout.SOLVER_FLOATS]),
        is_factored=True,
    )
    return [spec]


class _MarginalPolicy(PrivateCopyPolicy):
    """Shows the distribution from which the team draws, rather than its next draw."""

    @functools.cached_property
    def _bags(self) -> list[Bag]:
        return junction_tree(self._plan.graph, self._plan.structure.scopes)

    def replies(self, cases: Iterable[Mapping[str, int]]) -> list[Floats]:
        graph, bandit = self._plan.graph, self._after_next_choice()
        sizes, bags = graph.sizes(graph.players), self._bags
        *_, conditional = algorithm.cell_arrays.py_func(bandit.state(()), bandit.parameters)
        by_position = ({graph.position(name): seen[name] for name in seen} for seen in cases)
        return [marginal(sizes, bags, conditional[:, 0], self._row, seen) for seen in by_position]


FACTORED_TSALLIS_INF = TeamKind(
    RULE,
    _bandits,
    RULE.summary,
    _MarginalPolicy.for_team,
    proved_bound=bounds.factored_bound,
    seconds=costs.by_cells,
)
