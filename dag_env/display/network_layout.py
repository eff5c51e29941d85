"""Where to place the players of a large game. No random numbers are used."""

import functools
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_matrix

from dag_env.graph import Graph

Points: TypeAlias = NDArray[np.complex128]  # a point is a complex number, x + iy

_DENSE_DEGREE = 8  # with more neighbours than this on average, players go on a circle
_PIVOTS = 40
_MAX_STRESS_PLAYERS = 1000  # each step of stress majorization takes time quadratic in the players
_STRESS_STEPS = 60


@functools.lru_cache(maxsize=2)  # every frame of an episode has the same layout
def network_layout(graph: Graph) -> tuple[Points, NDArray[np.int64]]:
    """Lay out each connected component by its shape, and pack the components in rows.

    Returns:
        Each player's position, in the order of play, at a scale where neighbours are about 1 apart;
        and the seats of each edge's parent and observer, with shape (edges, 2).
    """
    seats = {player: seat for seat, player in enumerate(graph.players)}
    parents = [seats[parent] for player in seats for parent in graph.parents[player]]
    observers = np.repeat(range(len(seats)), [len(graph.parents[player]) for player in seats])
    edges = np.column_stack([parents, observers]).astype(np.int64)
    directed = csr_matrix((np.ones(len(edges)), tuple(edges.T)), shape=(len(seats), len(seats)))
    adjacency = directed + directed.T

    count, component_of = csgraph.connected_components(adjacency, directed=False)
    components = [np.flatnonzero(component_of == index) for index in range(count)]
    components.sort(key=len, reverse=True)
    shapes = [_component(adjacency, members) for members in components]
    points = np.empty(len(seats), complex)
    points[np.concatenate(components)] = np.concatenate(_packed(shapes))
    return points, edges


def _component(adjacency: csr_matrix, members: NDArray[np.intp]) -> Points:
    """Place the players of one connected component."""
    size = len(members)
    if size == 1:
        return np.zeros(1, complex)
    adjacency = adjacency[members][:, members]
    degrees = np.diff(adjacency.indptr)
    is_tree = degrees.sum() == 2 * (size - 1)
    if degrees.max() <= 2:  # a chain or a ring
        walk, _ = csgraph.depth_first_order(adjacency, degrees.argmin())
        shape = _winding_rows(size) if is_tree else _circle(size)
        return shape[np.argsort(walk)]
    if is_tree:
        return _radial_tree(adjacency)
    if degrees.mean() > _DENSE_DEGREE:
        return _circle(size)
    points = _pivot_scaling(adjacency)
    if size <= _MAX_STRESS_PLAYERS:
        points = _with_less_stress(points, csgraph.shortest_path(adjacency, unweighted=True))
    return _upright(points, adjacency)


def _circle(size: int) -> Points:
    """Return points that run clockwise from the top of a circle."""
    radius = 0.5 / math.sin(math.pi / size)
    return 1j * radius * np.exp(-1j * math.tau * np.arange(size) / size)


def _winding_rows(size: int) -> Points:
    """Return points in rows that run to the right and to the left in turn."""
    width = math.ceil(math.sqrt(1.5 * size))
    rows, columns = np.divmod(np.arange(size), width)
    return np.where(rows % 2, width - 1 - columns, columns) - 1j * rows


def _radial_tree(adjacency: csr_matrix) -> Points:
    """Put the first player in the centre, and give each subtree a wedge as wide as its leaves."""
    walk, parents = csgraph.depth_first_order(adjacency, 0)
    leaves = np.zeros(len(walk))
    for player in walk[:0:-1]:
        leaves[player] = max(leaves[player], 1)
        leaves[parents[player]] += leaves[player]
    depths, middles, next_free = np.zeros((3, len(walk)))
    for player in walk[1:]:
        parent = parents[player]
        depths[player] = depths[parent] + 1
        next_free[player] = next_free[parent]
        middles[player] = next_free[parent] + leaves[player] / 2
        next_free[parent] += leaves[player]
    ring_gap = max(1, leaves[0] / math.tau / depths.max())
    return 1j * ring_gap * depths * np.exp(-1j * math.tau * middles / leaves[0])


def _pivot_scaling(adjacency: csr_matrix) -> Points:
    """Place players by multidimensional scaling of their distances to a few far-apart pivots."""
    size = adjacency.shape[0]
    distances = [csgraph.shortest_path(adjacency, unweighted=True, indices=0)]
    for _ in range(min(size, _PIVOTS) - 1):
        farthest = np.min(distances, axis=0).argmax()
        distances.append(csgraph.shortest_path(adjacency, unweighted=True, indices=farthest))
    squares = np.square(distances).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    x, y = (vectors[:, :2] * np.sqrt(strengths[:2])).T
    points = x + 1j * y
    starts, ends = adjacency.nonzero()
    points /= abs(points[starts] - points[ends]).mean()
    # Players with the same neighbours would coincide, so move each a little in its own direction.
    return np.asarray(points + 0.05 * np.exp(2.4j * np.arange(size)))


def _with_less_stress(points: Points, distances: NDArray[np.float64]) -> Points:
    """Bring distances in the plane closer to those in the graph, by stress majorization."""
    np.fill_diagonal(distances, np.inf)
    weights = distances**-2
    laplacian = np.diag(weights.sum(axis=1)) - weights
    inverse = np.linalg.inv(laplacian + 1 / len(points))  # the constant fixes the centre at 0
    for _ in range(_STRESS_STEPS):
        pulls = 1 / (distances * np.maximum(abs(points[:, None] - points), 1e-9))
        points = inverse @ (pulls.sum(axis=1) * points - pulls @ points)
    return points


def _upright(points: Points, adjacency: csr_matrix) -> Points:
    """Turn a layout so that its edges follow the axes, with the first player at the top left."""
    starts, ends = adjacency.nonzero()
    # The fourth power makes directions that differ by a right angle equal.
    tilt = np.angle(np.sum((points[starts] - points[ends]) ** 4)) / 4
    points = (points - points.mean()) * np.exp(-1j * tilt)
    x, y = points.real, points.imag
    if np.ptp(y) > 1.1 * np.ptp(x):
        x, y = y, x
    return np.asarray(x * math.copysign(1, -x[0]) + 1j * y * math.copysign(1, y[0]))


def _packed(shapes: list[Points]) -> list[Points]:
    """Move the shapes into rows, from the top left, so that they fill a rough rectangle."""
    widths = [np.ptp(shape.real) + 1 for shape in shapes]
    heights = [np.ptp(shape.imag) + 1 for shape in shapes]
    row_width = max(*widths, math.ceil(math.sqrt(1.5 * np.dot(widths, heights))))
    left = top = bottom = 0.0
    moved = []
    for shape, width, height in zip(shapes, widths, heights, strict=True):
        if left + width > row_width:
            left, top = 0.0, bottom
        moved.append(shape + complex(left - shape.real.min(), top - shape.imag.max()))
        left += width
        bottom = min(bottom, top - height)
    return moved
