"""The reward as a sum of small tables, and the joint action that maximizes such a sum.

Kernels get their constants as one array of floats, so `layout` writes the model as one:

1. The header, whose entries are named below.
2. Each player's action count, in the order of play.
3. A record for each table: its first cell, and where its list of players begins and ends.
4. A record for each step of variable elimination: the player that it eliminates, and where its
   list of input tables begins and ends.
5. Those lists.

The model's own tables come first. After them, each step has a table for its result.
"""

import math
from collections.abc import Sequence

from agents.teams.structure import Structure
from dag_env import UsageError
from dag_env.compute.jit import Floats, kernel
from dag_env.errors import count_text
from dag_env.rewards.elimination import elimination_order, elimination_steps

MAX_CELLS = 4_096  # of all tables: the posterior takes memory in their square and time in the cube
MAX_ELIMINATION_ENTRIES = 1_000_000  # of all steps, which every decision goes through

# The header. FEATURES counts the cells of the model's tables and one constant, which comes last.
# ALL_CELLS also counts the cells of the steps' results.
PLAYERS, TABLES, STEPS, FEATURES, ALL_CELLS, _ACTION_COUNTS = range(6)
_RECORD = 3  # the numbers in the record of a table or a step


def is_paired(structure: Structure, scope: Sequence[str], max_cells: float) -> bool:
    """Say whether a scope is too large for one table, so that pairs of its players stand in."""
    return len(scope) > 2 and structure.graph.joint_actions(scope) > max_cells


def model_tables(structure: Structure, max_cells: float) -> list[tuple[int, ...]]:
    """Return the positions of the players of each table in the model.

    Each distinct scope of the reward gets a table. A scope that `is_paired` gets one for its first
    player with each other player instead.
    """
    graph = structure.graph
    tables: list[tuple[int, ...]] = []
    for scope in structure.scopes:
        positions = tuple(graph.position(player) for player in scope)
        if is_paired(structure, scope, max_cells):
            tables += [(positions[0], other) for other in positions[1:]]
        else:
            tables.append(positions)
    return list(dict.fromkeys(tables))


def layout(sizes: Sequence[int], tables: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """Write a model as the module's docstring describes.

    Args:
        sizes: Each player's action count.
        tables: The positions of each table's players, in increasing order.

    Raises:
        UsageError: The tables have too many cells, or overlap too widely.
    """
    cells = [math.prod(sizes[player] for player in table) for table in tables]
    if sum(cells) > MAX_CELLS:
        count = count_text(sum(cells))
        raise _refusal(f"its tables have {count} cells, above the limit of {MAX_CELLS:,}", tables)
    try:
        order, entries = elimination_order(sizes, tables)
    except UsageError:
        entries = MAX_ELIMINATION_ENTRIES + 1
    if entries > MAX_ELIMINATION_ENTRIES:
        problem = (
            "its tables overlap so widely that variable elimination needs more than the limit of "
            f"{MAX_ELIMINATION_ENTRIES:,} entries"
        )
        raise _refusal(problem, tables)
    steps = elimination_steps(tables, order)

    features = sum(cells) + 1
    heads, first_cell = [], 0
    for number, table in enumerate([*tables, *(step.others for step in steps)]):
        if number == len(tables):
            first_cell = features
        heads.append((first_cell, table))
        first_cell += math.prod(sizes[player] for player in table)
    heads += [(step.variable, step.inputs) for step in steps]

    records: list[int] = []
    lists: list[int] = []
    lists_begin = _ACTION_COUNTS + len(sizes) + _RECORD * len(heads)
    for head, items in heads:
        begin = lists_begin + len(lists)
        records += [head, begin, begin + len(items)]
        lists += items
    return (len(sizes), len(tables), len(steps), features, first_cell, *sizes, *records, *lists)


def _refusal(problem: str, tables: Sequence[tuple[int, ...]]) -> UsageError:
    if any(len(table) > 2 for table in tables):
        fix = "Lower max_cells, which replaces large tables by pairs of players, or use"
    else:
        fix = "No value of max_cells helps, as no table has over two players. Use"
    return UsageError(
        f"The game is too large for factored-thompson, with or without restarts: {problem}. {fix} "
        "another team, such as 'tsallis-inf'."
    )


@kernel
def action_count(model: Floats, player: int) -> int:
    """Return a player's number of actions."""
    return int(model[_ACTION_COUNTS + player])


@kernel
def _record(model: Floats, number: int) -> tuple[int, int, int]:
    start = _ACTION_COUNTS + int(model[PLAYERS]) + _RECORD * number
    return int(model[start]), int(model[start + 1]), int(model[start + 2])


@kernel
def selected_cell(model: Floats, table: int, joint: Floats) -> int:
    """Return the cell that a joint action selects in a table, counted over all tables."""
    first_cell, begin, end = _record(model, table)
    index = 0
    for place in range(begin, end):
        player = int(model[place])
        index = index * action_count(model, player) + int(joint[player])
    return first_cell + index


@kernel
def maximize(model: Floats, values: Floats, joint: Floats) -> None:
    """Write to `joint` the joint action with the largest sum of cells, by variable elimination.

    `values` holds a number for each feature, followed by room for the steps' results. A player
    that is in no table gets action 0.
    """
    tables, steps = int(model[TABLES]), int(model[STEPS])
    joint[:] = 0.0
    for step in range(steps):
        cell, begin, end = _record(model, tables + step)
        for place in range(begin, end):
            joint[int(model[place])] = 0.0
        has_more = True
        while has_more:
            values[cell] = _best_reply(model, step, values, joint)
            cell += 1
            has_more = _next_joint_action(model, begin, end, joint)
    for step in range(steps - 1, -1, -1):
        _best_reply(model, step, values, joint)


@kernel
def _best_reply(model: Floats, step: int, values: Floats, joint: Floats) -> float:
    """Give the step's player its best action against the others', and return that action's sum."""
    player, begin, end = _record(model, int(model[TABLES] + model[STEPS]) + step)
    best_sum, best_action = -math.inf, 0
    for action in range(action_count(model, player)):
        joint[player] = action
        total = 0.0
        for place in range(begin, end):
            total += values[selected_cell(model, int(model[place]), joint)]
        if total > best_sum:
            best_sum, best_action = total, action
    joint[player] = best_action
    return best_sum


@kernel
def _next_joint_action(model: Floats, begin: int, end: int, joint: Floats) -> bool:
    """Count on through the joint actions of a list of players. Return False after the last."""
    for place in range(end - 1, begin - 1, -1):
        player = int(model[place])
        joint[player] += 1.0
        if joint[player] < action_count(model, player):
            return True
        joint[player] = 0.0
    return False
