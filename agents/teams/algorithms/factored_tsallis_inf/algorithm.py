"""Factored Tsallis-INF: follow the regularized leader on the marginals q of a junction tree.

docs/theory/factored-tsallis-inf.md states the algorithm, with the names used here, and proves its
bound. Loss estimates collect in u during an *epoch*, and q is solved for only when one ends.

`state` has the scalar rows below, then the arrays that `cell_arrays` returns. `policy` has a row
for each player, to which `choose` writes that player's action, and then one for each bag, with the
cell that was played there, counted within the bag. `parameters` is the tree's `layout`.
"""

import math
from collections.abc import Callable

import numpy as np

from agents.junction_tree import (
    BAGS,
    CELLS,
    LINK,
    OWN,
    OWN_END,
    PARENT,
    PLAYERS,
    RANGE,
    bag_cells,
    field,
)
from agents.rules.base import Rule
from agents.teams.algorithms.factored_tsallis_inf.solver import BARRIER, solve
from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import uniform

ROUNDS = 0  # the rounds learned from, which is equal in all lanes
ALPHA = 1
BASELINE = 2  # b - 1/2, so that it starts at 0
LARGEST_U = 3  # the largest |u(x)| of this epoch so far
_RESIDUAL = 4  # this round's r
SCALARS, ARRAYS = 5, 4

_EPOCH_END = 0.25  # the |u(x)| that ends an epoch
_BASELINE_ROUNDS = 32.0


@kernel
def cell_arrays(state: Floats, tree: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return L, u, q, and each cell's probability given its separator, q(x) / q(s)."""
    cells, rest = int(tree[CELLS]), state[SCALARS:]
    return rest[:cells], rest[cells : 2 * cells], rest[2 * cells : 3 * cells], rest[3 * cells :]


@kernel
def _start(state: Floats, tree: Floats) -> None:
    """Make q uniform."""
    _, _, q, conditional = cell_arrays(state, tree)
    for bag in range(int(tree[BAGS])):
        first, groups, size = bag_cells(tree, bag)
        q[first : first + groups * size] = 1.0 / (groups * size)
        conditional[first : first + groups * size] = 1.0 / size


@kernel
def _end_epoch(state: Floats, tree: Floats, lane: int, scratch: Floats) -> None:
    """Raise alpha, add the epoch's estimates to L, and solve for q."""
    losses, u, q, conditional = cell_arrays(state, tree)
    cells, alpha = len(q), state[ALPHA, lane]
    own_losses, own_q = scratch[:cells], scratch[cells : 2 * cells]  # contiguous, so faster
    delta = 0.0
    for cell in range(cells):
        estimate, own_q[cell] = u[cell, lane], q[cell, lane]
        delta += estimate * estimate / (alpha * math.sqrt(own_q[cell]) + BARRIER + estimate)
        own_losses[cell] = losses[cell, lane] + estimate / own_q[cell]
        u[cell, lane] = 0.0
    state[ALPHA, lane] += delta / tree[RANGE]
    state[LARGEST_U, lane] = 0.0

    solve(tree, own_losses, state[ALPHA, lane], own_q, scratch[2 * cells :])
    for bag in range(int(tree[BAGS])):
        first, groups, size = bag_cells(tree, bag)
        for start in range(first, first + groups * size, size):
            mass = 0.0
            for cell in range(start, start + size):
                mass += own_q[cell]
            for cell in range(start, start + size):
                losses[cell, lane], q[cell, lane] = own_losses[cell], own_q[cell]
                conditional[cell, lane] = own_q[cell] / mass


@kernel
def _played_group(tree: Floats, bag: int, played: Floats, lane: int) -> int:
    """Return the group of a bag that agrees with the cell played in its parent."""
    parent = field(tree, bag, PARENT)
    if parent < 0:
        return 0
    return int(tree[np.uint64(field(tree, bag, LINK) + int(played[parent, lane]))])


@kernel
def _draw(state: Floats, policy: Floats, work: Floats, tree: Floats, keys: Keys) -> None:
    """Draw each bag's cell given its separator, from the roots down, and write the actions."""
    conditional, played = cell_arrays(state, tree)[3], policy[int(tree[PLAYERS]) :]
    numbers, choice, lanes = work[0], work[1], policy.shape[1]
    for bag in range(len(played)):
        first, _, size = bag_cells(tree, bag)
        turn = int(state[ROUNDS, 0]) * len(played) + bag
        for lane in range(lanes):
            numbers[lane] = uniform(keys[0, lane], turn)
        for lane in range(lanes):
            start = _played_group(tree, bag, played, lane) * size
            left, passed = numbers[lane], 0
            for cell in range(first + start, first + start + size - 1):
                left -= conditional[np.uint64(cell), lane]
                passed += left > 0.0
            choice[lane], played[bag, lane] = passed, start + passed

        for place in range(field(tree, bag, OWN), field(tree, bag, OWN_END), 2):
            action, count = policy[int(tree[place])], tree[place + 1]
            for lane in range(lanes):
                quotient = np.floor(choice[lane] / count)
                action[lane], choice[lane] = choice[lane] - quotient * count, quotient


@kernel
def _choose(
    state: Floats,
    policy: Floats,
    work: Floats,
    parameters: Floats,
    keys: Keys,
    turn: int,
    action: Ints,
) -> None:
    if state[ROUNDS, 0] == 0.0:
        _start(state, parameters)
    for lane in range(len(action)):
        if state[LARGEST_U, lane] >= _EPOCH_END:  # this waits for `choose`, which has scratch space
            _end_epoch(state, parameters, lane, work.reshape(work.size))
    _draw(state, policy, work, parameters, keys)


@kernel
def _learn(state: Floats, policy: Floats, parameters: Floats, action: Ints, reward: Floats) -> None:
    _, u, _, conditional = cell_arrays(state, parameters)
    played, residual = policy[int(parameters[PLAYERS]) :], state[_RESIDUAL]
    for lane in range(len(reward)):
        loss = 1.0 - np.float64(np.float32(reward[lane]))  # copies agree in either precision
        residual[lane] = loss - (0.5 + state[BASELINE, lane])
        state[ROUNDS, lane] += 1.0
        state[BASELINE, lane] += residual[lane] / min(state[ROUNDS, lane], _BASELINE_ROUNDS)

    for bag in range(len(played)):
        first, _, size = bag_cells(parameters, bag)
        for lane in range(len(reward)):
            start = first + _played_group(parameters, bag, played, lane) * size
            chosen, largest = first + int(played[bag, lane]), state[LARGEST_U, lane]
            for cell in range(start, start + size):
                row = np.uint64(cell)
                u[row, lane] += residual[lane] * (1.0 * (cell == chosen) - conditional[row, lane])
                largest = max(largest, abs(u[row, lane]))
            state[LARGEST_U, lane] = largest


def greedy(state: Floats, tree: Floats, nudges: Callable[[int], Floats]) -> Floats:
    """Return each player's part of the most probable joint action, using up what `choose` left.

    Max-product messages pass up the tree. Each group's best cell gets all its probability, so that
    a draw then finds the maximum.
    """
    conditional, lanes = cell_arrays.py_func(state, tree)[3], state.shape[1]
    conditional += nudges(len(conditional))
    cells = [bag_cells(tree, bag) for bag in range(int(tree[BAGS]))]
    tables = [conditional[first : first + groups * size] for first, groups, size in cells]
    for bag, (_, groups, size) in reversed(list(enumerate(cells))):
        table = tables[bag].reshape(groups, size, lanes)
        if (parent := field(tree, bag, PARENT)) >= 0:
            link = tree[field(tree, bag, LINK) :][: len(tables[parent])].astype(np.int64)
            tables[parent] *= (table.max(axis=1) / table.max(axis=(0, 1)))[link]
        table[:] = np.arange(size)[:, None] == table.argmax(axis=1, keepdims=True)
    policy = np.zeros((int(tree[PLAYERS]) + len(cells), lanes))
    _draw(state, policy, np.zeros((2, lanes)), tree, np.ones((1, lanes), np.uint64))
    return policy[: int(tree[PLAYERS])]


RULE = Rule(
    name="factored-tsallis-inf",
    summary="Tsallis-INF on a junction tree of the reward's tables, with an adversarial bound",
    choose=_choose,
    learn=_learn,
    scalars=0,
    per_arm=0,
)
