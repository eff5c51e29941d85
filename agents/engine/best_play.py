"""The comparator of regret under chance nodes: the best policy, on each seed's own draws.

So the best policy has a regret of exactly 0 in every seed. Its value times the rounds would add
noise of the order of their square root.
"""

from collections.abc import Sequence

import numpy as np

from dag_env import Game
from dag_env.compute.arithmetic import accumulate
from dag_env.compute.jit import Floats, Ints, Kernel, kernel, lane_zeros, with_kernels
from dag_env.nature import Nature, draw_lanes, joint_indices
from dag_env.rewards.base import EXPECTED, PAY_SIGNATURE, RewardArrays

_ROUNDS_AT_ONCE = 100_000


class BestPlay:
    """Plays a game's best policy beside a block of seeds, and totals its mean reward.

    Raises:
        UsageError: If the best policy is unknown, or too costly to find.
    """

    def __init__(self, game: Game, seeds: Sequence[int]) -> None:
        graph, policy = game.graph, game.best_policy().actions
        links: list[tuple[int, int]] = []
        players, used = [], 0
        for player in graph.players:
            parents = graph.parents[player]
            players.append((len(links), len(links) + len(parents), used))
            links += zip(map(graph.position, parents), graph.sizes(parents), strict=True)
            used += len(policy[player])
        tables, self._sums = game.reward.mean_tables(), lane_zeros(4, len(seeds))
        self._arrays = (
            Nature.of(graph, seeds),
            np.array(players),
            np.array(links, np.int64).reshape(-1, 2),
            np.concatenate([policy[player] for player in graph.players], dtype=np.int64),
            tables.arrays(seeds),
            lane_zeros(len(graph.nodes), len(seeds), np.int64),
            self._sums,
        )
        signatures = {type(tables).pay: PAY_SIGNATURE}
        self._play = with_kernels(_play, signatures, *self._arrays, np.zeros(1, np.int64))

    def add(self, rounds: Sequence[int]) -> Floats:
        """Play with nature's draws for these rounds, and return each seed's total so far."""
        for start in range(0, len(rounds), _ROUNDS_AT_ONCE):
            part = rounds[start : start + _ROUNDS_AT_ONCE]
            numbers = (
                np.arange(part.start, part.stop) if isinstance(part, range) else np.array(part)
            )
            self._play(*self._arrays, numbers)
        return self._sums[EXPECTED].copy()


@kernel
def _play(
    pay: Kernel,
    nature: Nature,
    players: Ints,
    links: Ints,
    policy: Ints,
    reward_arrays: RewardArrays,
    actions: Ints,
    sums: Floats,
    rounds: Ints,
) -> None:
    """Add the rounds' payouts to the first two rows of `sums`. The others hold rounding errors."""
    turns, nodes, given, bounds, nature_keys = nature
    layout, values, history, indices, keys, payout = reward_arrays
    for number in rounds:
        for turn in range(len(players) + 1):
            draw_lanes(turns, nodes, given, bounds, nature_keys, turn, number, actions)
            if turn < len(players):
                own, (first, end, table) = actions[turn], players[turn]
                joint_indices(links[first:end], actions, own)
                for lane in range(len(own)):
                    own[lane] = policy[np.uint64(table + own[lane])]
        pay(layout, values, history, indices, keys, payout, number, actions)
        accumulate(sums[:2], sums[2:], payout)
