"""Newton's method for the q that minimizes sum_x L(x) q(x) - 2 alpha sqrt(q(x)) - 1.5 ln q(x).

There is a constraint for each group of each bag: its mass equals that of the parent's cells which
agree with it, or 1 in a root. The Hessian is diagonal, so a step solves a linear system for the
constraints' multipliers alone. A cell is in the constraints of its own bag and of that bag's
children. So eliminating the multipliers from the leaves up needs only a small dense system for each
bag: a row for each unknown, of which the upper triangle is used, and the right side as last column.

These kernels work on one lane, whose `losses` and `q` have an entry for each cell.
"""

import math

from agents.junction_tree import (
    BAGS,
    CELLS,
    CHILDREN,
    CHILDREN_END,
    GROUPS,
    LINK,
    PARENT,
    SLOT,
    SOLVER_FLOATS,
    SYSTEM,
    UNKNOWNS,
    bag_cells,
    field,
)
from dag_env.compute.jit import Floats, kernel

BARRIER = 1.5  # the weight of -ln q
_TOLERANCE = 1e-5  # on the last step's relative change, which leaves an error of about its square
_LARGEST_CHANGE = 0.5  # of any q(x) in one step, relative to it
_MAX_STEPS = 200  # a solve takes about five


@kernel
def solve(tree: Floats, losses: Floats, alpha: float, q: Floats, scratch: Floats) -> int:
    """Move `q` to the minimum, and return the number of steps.

    The multipliers are added to `losses`. That leaves the minimum in place, and keeps the losses
    of likely cells small. `scratch` holds a float for each cell, and then the linear systems.
    """
    cells, bags = int(tree[CELLS]), int(tree[BAGS])
    change, systems = scratch[:cells], scratch[cells : cells + int(tree[SOLVER_FLOATS])]
    for steps in range(1, _MAX_STEPS + 1):
        systems[:] = 0.0
        for bag in range(bags - 1, -1, -1):
            _add_cells(tree, bag, losses, alpha, q, systems)
            _eliminate_children(tree, bag, systems)
        for bag in range(bags):
            _substitute(tree, bag, systems)
            _add_multipliers(tree, bag, systems, losses)

        largest = 0.0
        for cell in range(cells):
            change[cell], _ = _free_step(losses[cell], alpha, q[cell])
            largest = max(largest, abs(change[cell]) / q[cell])
        length = _LARGEST_CHANGE / max(largest, _LARGEST_CHANGE)
        for cell in range(cells):
            q[cell] += length * change[cell]
        if largest < _TOLERANCE:
            return steps
    return _MAX_STEPS


@kernel
def _free_step(loss: float, alpha: float, q: float) -> tuple[float, float]:
    """Return a cell's Newton step without constraints, and the inverse of its second derivative."""
    entropy = alpha * math.sqrt(q)
    scale = q / (0.5 * entropy + BARRIER)
    return scale * (entropy + BARRIER - loss * q), scale * q


@kernel
def _system(tree: Floats, bag: int, systems: Floats) -> tuple[Floats, int]:
    """Return a bag's system, row after row, and its number of unknowns."""
    start, unknowns = field(tree, bag, SYSTEM), field(tree, bag, UNKNOWNS)
    return systems[start : start + unknowns * (unknowns + 1)], unknowns


@kernel
def _child_unknown(tree: Floats, place: int, index: int) -> int:
    """Return the unknown of a child's group that agrees with the parent's `index`-th cell."""
    child = int(tree[place])
    return field(tree, child, SLOT) + int(tree[field(tree, child, LINK) + index])


@kernel
def _add_cells(
    tree: Floats, bag: int, losses: Floats, alpha: float, q: Floats, systems: Floats
) -> None:
    """Add a bag's cells to its system. They count for its own groups, and against a child's."""
    first, groups, size = bag_cells(tree, bag)
    system, unknowns = _system(tree, bag, systems)
    width, end = unknowns + 1, field(tree, bag, CHILDREN_END)
    for group in range(groups):
        own = unknowns - groups + group
        for index in range(group * size, (group + 1) * size):
            step, weight = _free_step(losses[first + index], alpha, q[first + index])
            mass = q[first + index] + step
            system[own * width + own] += weight
            system[own * width + unknowns] += mass
            for place in range(field(tree, bag, CHILDREN), end):
                row = _child_unknown(tree, place, index) * width
                for later in range(place, end):
                    system[row + _child_unknown(tree, later, index)] += weight
                system[row + own] -= weight
                system[row + unknowns] -= mass


@kernel
def _eliminate_children(tree: Floats, bag: int, systems: Floats) -> None:
    """Eliminate the children's unknowns, and add what remains to the parent's system."""
    system, unknowns = _system(tree, bag, systems)
    width, groups = unknowns + 1, field(tree, bag, GROUPS)
    first_own = unknowns - groups
    for pivot in range(first_own):
        for row in range(pivot + 1, unknowns):
            if system[pivot * width + row] != 0.0:
                multiple = system[pivot * width + row] / system[pivot * width + pivot]
                source = system[pivot * width + row : (pivot + 1) * width]
                target = system[row * width + row : (row + 1) * width]
                for column in range(len(target)):
                    target[column] -= multiple * source[column]

    if field(tree, bag, PARENT) < 0:
        return
    parent, parent_unknowns = _system(tree, field(tree, bag, PARENT), systems)
    slot = field(tree, bag, SLOT)
    for group in range(groups):
        row, parent_row = (first_own + group) * width, (slot + group) * (parent_unknowns + 1)
        for other in range(group, groups):
            parent[parent_row + slot + other] += system[row + first_own + other]
        parent[parent_row + parent_unknowns] += system[row + unknowns]


@kernel
def _substitute(tree: Floats, bag: int, systems: Floats) -> None:
    """Replace a bag's right side by its multipliers. Its parent's must be there already."""
    system, unknowns = _system(tree, bag, systems)
    width, groups = unknowns + 1, field(tree, bag, GROUPS)
    first_own = unknowns - groups
    if field(tree, bag, PARENT) < 0:
        system[-1] = (system[-1] - 1.0) / system[-2]  # the one group has the mass 1
    else:
        parent, parent_unknowns = _system(tree, field(tree, bag, PARENT), systems)
        for group in range(groups):
            parent_row = (field(tree, bag, SLOT) + group) * (parent_unknowns + 1)
            system[(first_own + group) * width + unknowns] = parent[parent_row + parent_unknowns]
    for row in range(first_own - 1, -1, -1):
        rest = system[row * width + unknowns]
        for column in range(row + 1, unknowns):
            rest -= system[row * width + column] * system[column * width + unknowns]
        system[row * width + unknowns] = rest / system[row * width + row]


@kernel
def _add_multipliers(tree: Floats, bag: int, systems: Floats, losses: Floats) -> None:
    """Add to each cell's loss the multiplier of its own group, less those of the children's."""
    first, groups, size = bag_cells(tree, bag)
    system, unknowns = _system(tree, bag, systems)
    width = unknowns + 1
    for group in range(groups):
        for index in range(group * size, (group + 1) * size):
            price = system[(unknowns - groups + group) * width + unknowns]
            for place in range(field(tree, bag, CHILDREN), field(tree, bag, CHILDREN_END)):
                price -= system[_child_unknown(tree, place, index) * width + unknowns]
            losses[first + index] += price
