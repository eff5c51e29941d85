"""The jammer: a compiled adversary that lowers the means of the cells that were played lately."""

from typing import Any

import numpy as np

from dag_env.compute.arithmetic import accumulate, clipped_mean
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.graph import Graph
from dag_env.rewards.base import CompiledReward, RewardModel
from dag_env.rewards.tables import (
    SCRATCH_ROWS,
    AdaptiveTables,
    TableReward,
    add_term,
    find_cells,
)

# A smaller share becomes 0, before it decays to the subnormal numbers, which are slow. It is far
# too small to change the last bit of a mean, or of the share after the cell is next played.
_LEAST_SHARE = 1e-100

# After the scratch rows, the kernel's `state` has these blocks, each with a row for every cell:
# - its share of the recent rounds
# - its total expected payoff so far, and that total's rounding error
# - its expected payoff in this round
_SHARES, _TOTALS, _ERRORS, _EXPECTED, _BLOCKS = range(5)


@kernel
def _pay(
    layout: Ints,
    values: Floats,
    state: Floats,
    indices: Ints,
    keys: Keys,
    payout: Floats,
    round_number: int,
    actions: Ints,
) -> None:
    """Write each lane's reward to `payout`, add the round's tables to the totals, and jam."""
    lanes, terms, jam, memory = len(keys), layout[0], values[-2], values[-1]
    played, mean, unclipped = indices[0], state[0], state[1]
    all_cells = (len(state) - SCRATCH_ROWS) // _BLOCKS
    blocks = state[SCRATCH_ROWS:]
    payout[:] = 0.0
    cursor, first_row = 1, 0
    for term in range(terms):
        cursor, cells, noise, expected_at, means_at = find_cells(
            layout, cursor, round_number, actions, played
        )
        shares = blocks[_SHARES * all_cells + first_row :]
        expected = blocks[_EXPECTED * all_cells + first_row :]
        first_row += cells
        for cell in range(cells):
            steady = values[means_at + cell]
            for lane in range(lanes):
                expected[cell, lane] = steady * (1.0 - jam * shares[cell, lane])
            for lane in range(lanes):
                share = shares[cell, lane]
                share += (1.0 * (played[lane] == cell) - share) / memory
                shares[cell, lane] = share * (share >= _LEAST_SHARE)
        for lane in range(lanes):
            mean[lane] = unclipped[lane] = expected[np.uint64(played[lane]), lane]
        if expected_at != means_at:  # the noise is Gaussian
            _clip(expected[:cells], values[means_at:], values[expected_at:], values[terms + term])
            for lane in range(lanes):
                mean[lane] = expected[np.uint64(played[lane]), lane]
        add_term(values, terms, term, noise, mean, unclipped, keys, round_number, payout)
    totals, errors = blocks[_TOTALS * all_cells :], blocks[_ERRORS * all_cells :]
    accumulate(totals, errors, blocks[_EXPECTED * all_cells :])


@kernel
def _clip(means: Floats, steady: Floats, steady_clipped: Floats, sd: float) -> None:
    """Replace each mean by its clipped mean. That is costly, but is known for an unjammed cell."""
    for cell in range(means.shape[0]):
        for lane in range(means.shape[1]):
            if means[cell, lane] == steady[cell]:
                means[cell, lane] = steady_clipped[cell]
            else:
                means[cell, lane] = clipped_mean(means[cell, lane], sd)


class JamReward(AdaptiveTables, CompiledReward):
    """A sum of tables under attack. `dag_env.load_game` defines `jam` and `memory`.

    The kernel's `layout` is that of `terms`, and its `values` are theirs followed by `jam` and
    `memory`. A round takes time in proportion to the tables' cells, since each has its own total.
    """

    pay = _pay
    _why_no_tables = "jam makes the tables depend on play. Only regret is known"

    def __init__(self, graph: Graph, terms: TableReward, jam: float, memory: float) -> None:
        self.graph, self.terms, self.jam, self.memory = graph, terms.on_graph(graph), jam, memory
        self.scopes = self.terms.scopes
        self._layout = self.terms._layout
        self._values = np.append(self.terms._values, [jam, memory])
        self._cells = sum(table.means[0].size for table in terms.tables)
        self._state_rows = SCRATCH_ROWS + _BLOCKS * self._cells

    def readings(self, state: Floats) -> dict[str, Floats]:
        """Return each lane's best total of a constant joint action, on the tables that it met."""
        return self.terms.best_total(state[SCRATCH_ROWS + _TOTALS * self._cells :][: self._cells])

    def describe(self) -> dict[str, Any]:
        """Return the jammer's parameters and the unjammed tables as JSON data."""
        return {"kind": "jam", "jam": self.jam, "memory": self.memory, "of": self.terms.describe()}


def unjammed(reward: RewardModel) -> RewardModel:
    """Return a reward as it is without its jammer, if it has one."""
    return reward.terms if isinstance(reward, JamReward) else reward
