"""Nature: the checked probabilities of chance nodes, and the kernels that draw their values.

A node's value is the inverse of its distribution at one uniform number, which depends only on the
seed, the node's name and the round. So all teams meet the same luck.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from dag_env.compute.jit import Floats, Ints, Keys, kernel
from dag_env.compute.rng import stream_keys, uniform
from dag_env.graph import Graph

# The columns of `Nature.nodes`: a node's position, its number of values, where its rows of `given`
# begin and end, and where its bounds begin.
_POSITION, _VALUES, _GIVEN, _GIVEN_END, _BOUNDS = range(5)


class Draws(Protocol):
    """What an environment asks for nature's moves."""

    def draw(self, turn: int, round_number: int, actions: Ints) -> None:
        """Write to `actions`, of shape (nodes, lanes), the nodes that come just before a turn.

        The turn after the last player's stands for the end of the round.
        """


class Nature(NamedTuple):
    """A graph's chance nodes under some seeds, as arrays for kernels.

    Attributes:
        turns: The nodes from `turns[t]` to `turns[t + 1]` come just before player t.
        nodes: A row for each chance node, in order.
        given: The position and the size of each node that a chance node depends on.
        bounds: The nodes' cumulative probabilities.
        keys: Each node's random stream, of shape (chance nodes, lanes).
    """

    turns: Ints
    nodes: Ints
    given: Ints
    bounds: Floats
    keys: Keys

    @classmethod
    def of(cls, graph: Graph, seeds: Sequence[int]) -> Nature:
        """Return the nature of a graph, which may have no chance nodes."""
        nodes: list[tuple[int, ...]] = []
        given: list[tuple[int, int]] = []
        turns, bounds, used = [0], [np.zeros(0)], 0
        for name in graph.nodes:
            if name in graph.action_counts:
                turns.append(len(nodes))
                continue
            parents, probabilities = graph.distribution(name)
            links = len(given), len(given) + len(parents)
            nodes.append((graph.position(name), probabilities.shape[-1], *links, used))
            given += zip(map(graph.position, parents), graph.sizes(parents), strict=True)
            cumulative = probabilities.cumsum(axis=-1)
            bounds.append((cumulative / cumulative[..., -1:]).ravel())
            used += probabilities.size
        keys = [stream_keys(seeds, f"chance/{name}") for name in graph.chance_nodes]
        return cls(
            np.array([*turns, len(nodes)]),
            np.array(nodes, np.int64).reshape(-1, 5),
            np.array(given, np.int64).reshape(-1, 2),
            np.concatenate(bounds),
            np.array(keys, np.uint64).reshape(len(keys), len(seeds)),
        )

    def draw(self, turn: int, round_number: int, actions: Ints) -> None:
        """Draw the nodes that come just before a turn, in every lane."""
        if self.turns[turn] < self.turns[turn + 1]:
            draw_lanes(*self, turn, round_number, actions)

    def draw_rollout(self, turn: int, played: int, actions: Ints) -> None:
        """Do the same for the rounds after `played`, given actions of (lanes, nodes, rounds)."""
        if self.turns[turn] < self.turns[turn + 1]:
            _draw_rollout(self, turn, played, actions)

    def __reduce__(self) -> tuple[object, ...]:
        return _owning, tuple(self)


def _owning(*arrays: Any) -> Nature:
    """Unpickle a `Nature` with arrays of its own, since loaded ones may be read-only."""
    return Nature(*map(np.array, arrays))


@kernel
def draw_lanes(
    turns: Ints,
    nodes: Ints,
    given: Ints,
    bounds: Floats,
    keys: Keys,
    turn: int,
    round_number: int,
    actions: Ints,
) -> None:
    """Draw the nodes before a turn in one round, given actions of shape (nodes, lanes)."""
    for node in range(turns[turn], turns[turn + 1]):
        values = actions[nodes[node, _POSITION]]
        joint_indices(given[nodes[node, _GIVEN] : nodes[node, _GIVEN_END]], actions, values)
        for lane in range(len(values)):
            number = uniform(keys[node, lane], round_number)
            values[lane] = _inverse(nodes[node], bounds, values[lane], number)


@kernel
def draw_rounds(nature: Nature, turn: int, lane: int, played: int, actions: Ints) -> None:
    """Draw the nodes before a turn in one lane, given actions of shape (nodes, rounds)."""
    turns, nodes, given, bounds, keys = nature
    for node in range(turns[turn], turns[turn + 1]):
        values = actions[nodes[node, _POSITION]]
        joint_indices(given[nodes[node, _GIVEN] : nodes[node, _GIVEN_END]], actions, values)
        for index in range(len(values)):
            number = uniform(keys[node, lane], played + index + 1)
            values[index] = _inverse(nodes[node], bounds, values[index], number)


@kernel
def _draw_rollout(nature: Nature, turn: int, played: int, actions: Ints) -> None:
    for lane in range(len(actions)):
        draw_rounds(nature, turn, lane, played, actions[lane])


@kernel
def joint_indices(links: Ints, actions: Ints, indices: Ints) -> None:
    """Number some nodes' joint action in each column, given a position and a size for each node."""
    for column in range(len(indices)):
        indices[column] = 0
    for link in range(len(links)):
        seen, size = actions[links[link, 0]], links[link, 1]
        for column in range(len(indices)):
            indices[column] = indices[column] * size + seen[column]


@kernel
def _inverse(node: Ints, bounds: Floats, row: int, number: float) -> int:
    """Return the first value whose cumulative probability exceeds a number, by bisection."""
    start, left = node[_BOUNDS] + row * node[_VALUES], node[_VALUES]
    value = 0
    while left > 1:
        half = left // 2
        value += half * (bounds[np.uint64(start + value + half - 1)] <= number)
        left -= half
    return value
