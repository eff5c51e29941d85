"""Where a block of seeds keeps the state of every context that a bandit has seen.

A rule's kernels work on the *live* state, which has a column for each lane's current context. The
states of the other contexts are stored in a pool. A lane swaps its column only when its context
changes, which is rare once the parents have converged. A bandit with few contexts has a place in
the pool for each. Any other gets a place, through a hash table, when a context first occurs.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents import memory
from agents.teams.plan import BanditSpec, Plan
from dag_env import Graph
from dag_env.compute.jit import Floats, Ints, kernel, lane_zeros
from dag_env.compute.rng import random_bits

_DENSE_FLOATS = 1024  # per bandit and lane
_MAX_ADDRESS, _MAX_CODE = 2**40, 2**62
_TABLE_BYTES_PER_ENTRY = 96  # three integers, in a table that is a quarter to half full

_FIRST_EDGE, _END_EDGE, _BASE = range(3)  # the columns of Contexts.bandits
_PARENT, _RADIX, _SHRINK = range(3)  # of Contexts.edges
_OWNER, _CODE, _ADDRESS = range(3)  # of Contexts.table, where address 0 marks a free row
_FLOATS, _ENTRIES = range(2)  # of Contexts.used and Contexts.per_round
_HASHED = -1
_GROWING = threading.Lock()  # or two blocks would each count on the same free memory


class Contexts(NamedTuple):
    """The stored states of all contexts, for all bandits and lanes of a block."""

    bandits: Ints  # a row per bandit: its edges, and its place in the pool or _HASHED
    edges: Ints  # a row per parent in a bandit's context
    live: Ints  # (bandits, lanes): the address of the context in each live column
    codes: Ints  # (lanes,): scratch space
    pool: Floats  # the states, one after another; an address is an index into it
    table: Ints  # the hash table, from a bandit and a context's code to an address
    used: Ints  # how much of the pool and of the table is taken
    per_round: Ints  # the most that one round can add to `used`

    @classmethod
    def empty(
        cls, graph: Graph, specs: Sequence[BanditSpec], lanes: int, row: Callable[[str], int]
    ) -> "Contexts":
        """Return the contexts of a block that has not begun. `row` finds a player's actions."""
        bandits = []
        edges: list[tuple[int, int, int]] = []
        # The first swap of each column writes its unused state to address 0, which stays blank.
        used = 1 + max(spec.state_rows for spec in specs)
        per_round = np.zeros(2, np.int64)
        for spec in specs:
            own = _edges(graph, spec, lanes, row)
            dense = _dense_floats(graph, spec)
            bandits.append((len(edges), len(edges) + len(own), used if dense else _HASHED))
            edges += own
            used += dense * lanes
            if not dense:
                shrinks = sum(edge[_SHRINK] for edge in own)
                per_round += lanes * np.array([spec.state_rows + shrinks, 1 + shrinks])
        return cls(
            np.array(bandits, np.int64),
            np.array(edges, np.int64).reshape(-1, 3),
            lane_zeros(len(bandits), lanes, np.int64),
            lane_zeros(1, lanes, np.int64)[0],
            np.zeros(used),
            np.zeros((1, 3), np.int64),
            np.array([used, 0], np.int64),
            per_round,
        )

    def grown(self) -> "Contexts":
        """Return the same contexts with room for another round at least."""
        floats, entries = (self.used + self.per_round).tolist()
        pool, table = self.pool, self.table
        with _GROWING:
            if floats > len(pool):
                memory.require(2 * floats * pool.itemsize)
                pool = np.zeros(2 * floats)
                pool[: len(self.pool)] = self.pool
            if 2 * entries > len(table):
                rows = 1 << (2 * entries).bit_length()
                memory.require(rows * table[0].nbytes)
                table = np.zeros((rows, 3), np.int64)
                _rehash(self.table, table)
        return self._replace(pool=pool, table=table)

    def states_at(
        self, bandit: int, state: Floats, seen: Ints, columns: Sequence[int]
    ) -> tuple[Floats, Ints]:
        """Look up a bandit's contexts, and add none. One that was never met has a blank state.

        Args:
            bandit: The bandit's number.
            state: Its live state.
            seen: Actions, of shape (lanes, n, nodes).
            columns: The places of the bandit's context along the last axis of `seen`.

        Returns:
            States, of shape (rows, states), and the column in those of each of the (lanes, n).
        """
        if not columns:
            return state, np.arange(len(seen))[:, None]
        found = np.empty(seen.shape[:2], np.int64)
        _find(self, bandit, state, seen, np.array(columns), found)
        is_met = found > 0
        addresses, places = np.unique(found[is_met], return_inverse=True)
        found[is_met] = 1 + places
        return self.pool[np.append(0, addresses) + np.arange(len(state))[:, None]], found

    def contents(self, bandit: int, state: Floats) -> Iterator[tuple[int, tuple[int, ...], Floats]]:
        """Yield each lane, context and state that a bandit has, given its live `state`."""
        first, end, base = self.bandits[bandit].tolist()
        rows, lanes = state.shape
        is_own = np.isin(self.table[:, _OWNER], [bandit, *range(-end, -first)])  # or its edges'
        edges, entries = self.edges[first:end].tolist(), self.table[is_own].tolist()
        codes = {address: code for _, code, address in entries}
        if base == _HASHED:
            places = [(at, code) for owner, code, at in entries if at and owner == bandit]
        else:
            count = lanes * math.prod(edge[_RADIX] for edge in edges)
            places = [(base + code * rows, code) for code in range(count)]
        for address, code in places:
            context = []
            for _, radix, shrink in reversed(edges):
                code, action = divmod(code, radix)
                code = codes[code] if shrink else code
                context.append(action)
            lane = code  # what `load_context` began with
            is_live = not edges or self.live[bandit, lane] == address
            own = state[:, lane] if is_live else self.pool[address : address + rows]
            yield lane, tuple(reversed(context)), own


def most_bytes_per_lane(plan: Plan, rounds: int) -> int:
    """Return an upper bound on the memory that one seed's bandits can need."""
    total = 0
    for spec in plan.bandits:
        contexts = min(plan.graph.joint_actions(spec.context), rounds)
        total += contexts * (16 * spec.state_rows + _TABLE_BYTES_PER_ENTRY)
        total += 8 * spec.policy_rows
    return total


def _dense_floats(graph: Graph, spec: BanditSpec) -> int:
    """Return the pool floats per lane for all of a bandit's contexts; 0 if they are hashed."""
    if not spec.context:
        return 1  # it never swaps
    floats = graph.joint_actions(spec.context) * spec.state_rows
    return floats if floats <= _DENSE_FLOATS else 0


def _edges(
    graph: Graph, spec: BanditSpec, lanes: int, row: Callable[[str], int]
) -> list[tuple[int, int, int]]:
    """Return the rows of `Contexts.edges` for a bandit.

    A context's code is a mixed-radix number, with the lane as its first digit. Where the next digit
    would overflow it, the code so far is first replaced by a small id from the hash table.
    """
    edges, bound = [], lanes
    for parent in spec.context:
        radix = graph.joint_actions([parent])
        shrink = bound * radix > _MAX_CODE
        bound = (_MAX_ADDRESS if shrink else bound) * radix
        edges.append((row(parent), radix, int(shrink)))
    return edges


@kernel
def has_room(contexts: Contexts) -> bool:
    """Say whether another round fits, whichever contexts it brings."""
    floats = contexts.used[_FLOATS] + contexts.per_round[_FLOATS]
    entries = contexts.used[_ENTRIES] + contexts.per_round[_ENTRIES]
    return floats <= len(contexts.pool) and 2 * entries <= len(contexts.table)


@kernel
def load_context(contexts: Contexts, bandit: int, actions: Ints, state: Floats) -> None:
    """Bring the context that `actions` gives each lane into that lane's column of `state`."""
    rows, lanes = state.shape
    first, end, base = contexts.bandits[bandit]
    if first == end:
        return
    codes, live, pool = contexts.codes, contexts.live[bandit], contexts.pool
    for lane in range(lanes):
        codes[lane] = lane
    for edge in range(first, end):
        parent, radix, shrink = contexts.edges[edge]
        if shrink:
            _look_up(contexts, np.int64(-1 - edge), np.int64(1))
        chosen = actions[parent]
        for lane in range(lanes):
            codes[lane] = codes[lane] * radix + chosen[lane]
    if base == _HASHED:
        _look_up(contexts, bandit, rows)
    else:
        for lane in range(lanes):
            codes[lane] = base + codes[lane] * rows

    for lane in range(lanes):
        old, new = live[lane], codes[lane]
        if old != new:
            live[lane] = new
            for row in range(rows):
                pool[np.uint64(old + row)] = state[row, lane]
                state[row, lane] = pool[np.uint64(new + row)]


@kernel
def _find(
    contexts: Contexts, bandit: int, state: Floats, seen: Ints, columns: Ints, found: Ints
) -> None:
    """Write each context's address to `found`, or 0 if it has none, and store the live states."""
    first, end, base = contexts.bandits[bandit]
    table, edges = contexts.table, contexts.edges
    for lane in range(len(found)):
        for row in range(len(state)):
            contexts.pool[contexts.live[bandit, lane] + row] = state[row, lane]
        for case in range(found.shape[1]):
            code = lane
            for edge in range(first, end):
                if edges[edge, _SHRINK]:
                    code = table[_row(table, -1 - edge, code), _ADDRESS]
                code = code * edges[edge, _RADIX] + seen[lane, case, columns[edge - first]]
            if base == _HASHED:
                found[lane, case] = table[_row(table, bandit, code), _ADDRESS]
            else:
                found[lane, case] = base + code * len(state)


@kernel
def _look_up(contexts: Contexts, owner: int, floats: int) -> None:
    """Replace each code by its address, giving `floats` of the pool to a new one."""
    codes, table, used = contexts.codes, contexts.table, contexts.used
    for lane in range(len(codes)):
        entry = table[_row(table, owner, codes[lane])]
        if entry[_ADDRESS] == 0:
            entry[_OWNER], entry[_CODE], entry[_ADDRESS] = owner, codes[lane], used[_FLOATS]
            used[_FLOATS] += floats
            used[_ENTRIES] += 1
        codes[lane] = entry[_ADDRESS]


@kernel
def _row(table: Ints, owner: int, code: int) -> int:
    """Return the row that holds a key, or the free row where it belongs, by linear probing."""
    mask = len(table) - 1
    row = int(np.int64(random_bits(np.uint64(code), owner))) & mask
    while table[row, _ADDRESS] != 0 and (table[row, _CODE] != code or table[row, _OWNER] != owner):
        row = (row + 1) & mask
    return row


@kernel
def _rehash(old: Ints, new: Ints) -> None:
    for source in range(len(old)):
        if old[source, _ADDRESS] != 0:
            target = _row(new, old[source, _OWNER], old[source, _CODE])
            for column in range(3):
                new[target, column] = old[source, column]
