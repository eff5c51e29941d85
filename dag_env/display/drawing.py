"""A picture of a game's graph: a disc for each player, a square for each chance node, and arrows.

Lengths are in points, of which an inch has 72. A position is a complex number, x + iy.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dag_env.display.style import GREY, PALETTE, figure_bytes, shortened, style
from dag_env.graph import Graph

if TYPE_CHECKING:  # `Game` draws itself
    from dag_env.game import Game

_MAX_DETAILED = 16  # players; with more, a disc has only a short name
_MAX_LAYERS = 6  # and as many players in a layer
_MAX_SPRINGS = 4_000  # players times the diameter; beyond, Kamada and Kawai's layout is slow
_MAX_SPECTRAL = 499  # players; beyond, networkx's spectral layout is slow, and starts at random
_DENSE_DEGREE = 6  # with more neighbours than this on average, players go on a circle
_MAX_ARROWS = 600  # more edges are plain lines, which are much faster to draw
_MAX_LINES = 20_000  # of more edges, an evenly spaced sample is drawn
_SPACING = 84  # between the closest players, where there is room
_MAX_EXTENT = 540
_MIN_FONT_SIZE = 4


def draw_game(
    game: Game, actions: Mapping[str, int] | None = None, title: str | None = None
) -> Figure:
    """Draw a game's graph. The figure's size depends only on the graph.

    Args:
        game: The game.
        actions: The action or value of each node that has moved, to show a round of play.
        title: The title. By default, the game's name.

    Returns:
        A new figure, which pyplot does not manage.
    """
    title = shortened(title or game.name, 48)
    digraph, positions, radius = _layout(game.graph)
    cliques = {p: n for n, clique in enumerate(game.cliques or ()) for p in clique.players}
    colours, meaning = _colours(game.graph, cliques, actions)
    if len(digraph) <= _MAX_DETAILED:
        labels = {player: _details(game.graph, player, cliques, actions) for player in digraph}
    else:
        labels = _short_names(game.graph)
    edges = list(digraph.edges)
    drawn = edges[:: len(edges) // _MAX_LINES + 1]
    caption = f"Colours show {meaning}."
    if game.graph.chance_nodes:
        caption += "\nSquares are chance nodes, whose values nature draws."
    if len(drawn) < len(edges):
        caption += f" {len(drawn):,} of the {len(edges):,} edges are drawn."

    right, top = np.max(list(positions.values()), axis=0) + radius
    right, top = max(right + 12, 175), top + 56  # with room for curved arrows and for the title
    with style([title, *labels.values()]):
        figure = Figure(figsize=(2 * right / 72, (2 * top - 44) / 72), dpi=100)
        axes = figure.add_axes((0, 0, 1, 1), frameon=False)
        axes.text(0, top - 20, title, ha="center", size=11)
        axes.text(0, top - 28.5, caption, ha="center", va="top", size=8.5, color="#555555")
        for nodes, shape, width in (game.players, "o", 2), (game.graph.chance_nodes, "s", 1.8):
            own = np.reshape([to_rgb(colours.get(node, GREY)) for node in nodes], (-1, 3))
            shapes = nx.draw_networkx_nodes(
                digraph,
                positions,
                nodes,
                (width * radius) ** 2,
                1 - 0.35 * (1 - own),
                shape,
                ax=axes,
            )
            shapes.set(edgecolor=own, linewidth=radius / 18, zorder=0)  # beneath the arrows
        _draw_edges(axes, digraph, drawn, positions, radius)
        for player, label in labels.items():
            size = min(3 * radius / max(3, *map(len, label.splitlines())), 8.5)
            if size >= _MIN_FONT_SIZE:
                x, y = positions[player]
                axes.text(x, y, label, ha="center", va="center", size=size)
        axes.set(xlim=(-right, right), ylim=(44 - top, top))
    return figure


def drawing_bytes(game: Game, suffix: str) -> bytes:
    """Return the drawing as the bytes of a file in the format `suffix`, such as "png"."""
    with style([]):
        return figure_bytes(draw_game(game), suffix)


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """Return a figure as an RGB image, of shape (height, width, 3)."""
    canvas = FigureCanvasAgg(figure)
    with style([]):
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


@functools.lru_cache(maxsize=2)  # every frame of an episode has the same layout
def _layout(graph: Graph) -> tuple[nx.DiGraph, dict[str, Any], float]:
    """Return the graph, each player's position around the centre (0, 0), and a disc's radius."""
    digraph = graph.to_networkx()
    points = _points(digraph)
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    gap = _gap(points)
    scale = min(_SPACING / gap, _MAX_EXTENT / max(np.ptp(points), gap))
    radius = max(0.34 * gap * scale, 1)
    return digraph, dict(zip(digraph, scale * points, strict=True)), radius


def _points(digraph: nx.DiGraph) -> NDArray[np.float64]:
    """Place the players in a few layers, or by their distances in the graph, or on a circle."""
    layers = dict(enumerate(nx.topological_generations(digraph)))
    if (
        len(digraph) <= _MAX_DETAILED
        and max(len(layers), *map(len, layers.values())) <= _MAX_LAYERS
    ):
        in_layers = nx.multipartite_layout(digraph, layers, align="horizontal")
        return np.array([in_layers[player] * (1, -1) for player in digraph])  # from the top down
    circle = nx.circular_layout(digraph)
    clockwise = np.array(list(circle.values()))[:, ::-1]  # from the top
    if len(digraph) > _MAX_SPECTRAL or 2 * digraph.size() > _DENSE_DEGREE * len(digraph):
        return clockwise
    linked = nx.Graph(digraph.edges)
    nx.add_star(linked, [min(part) for part in nx.weakly_connected_components(digraph)], weight=2)
    if len(linked) * nx.diameter(linked) <= _MAX_SPRINGS:
        by_distance = nx.kamada_kawai_layout(linked, pos=circle)
    else:
        by_distance = nx.spectral_layout(linked)
    spread = np.array([by_distance[player] for player in digraph])
    return spread if _gap(spread) > 0.7 * _gap(clockwise) else clockwise


def _gap(points: NDArray[np.float64]) -> float:
    """Return the distance between the closest two points, but at most 2, a layout's extent."""
    distances, _ = KDTree(points).query(points, k=2)
    return min(distances[:, 1].min(), 2)


def _draw_edges(
    axes: Axes, digraph: nx.DiGraph, edges: list[Any], positions: dict[str, Any], radius: float
) -> None:
    """Draw the edges as arrows or, if there are many, as faint lines."""
    opacity = float(np.clip(3 * len(digraph) / (digraph.size() + 1), 0.02, 0.9))
    draw = functools.partial(
        nx.draw_networkx_edges, digraph, positions, ax=axes, edge_color="#333333", alpha=opacity
    )
    if len(edges) > _MAX_ARROWS:
        draw(edges, arrows=False, width=0.5).set(zorder=-1, rasterized=True)  # for a small SVG
        return
    at = {player: complex(*position) for player, position in positions.items()}
    points = np.array(list(at.values()))
    curvatures = [_curvature(at[parent], at[player], points, radius) for parent, player in edges]
    for curvature in sorted(set(curvatures)):
        draw(
            [edge for edge, own in zip(edges, curvatures, strict=True) if own == curvature],
            connectionstyle=f"arc3,rad={curvature}",
            node_size=(2 * radius) ** 2,
            arrowsize=min(radius + 1, 11),
            width=min(radius / 12, 1),
        )


def _curvature(start: complex, end: complex, points: NDArray[Any], radius: float) -> float:
    """Return 0, or a curvature that bends an arrow away from the discs that would hide it."""
    relative = (points - start) / (end - start)  # the arrow goes from 0 to 1
    is_between = (relative.real > 0.01) & (relative.real < 0.99)
    offsets = relative.imag[is_between] * abs(end - start)
    in_the_way = offsets[abs(offsets) < 1.1 * radius]
    if not len(in_the_way):
        return 0
    return -0.45 if in_the_way.mean() < -0.01 else 0.45


def _colours(
    graph: Graph, cliques: Mapping[str, int], actions: Mapping[str, int] | None
) -> tuple[dict[str, Any], str]:
    """Return the colour of each node that is not grey, and what the colours show."""
    gradient, players = colormaps["viridis"], graph.players
    colours: dict[str, Any]
    if actions is not None:
        last = max(max(graph.sizes(graph.nodes)) - 1, 1)
        colours = {player: gradient(action / last) for player, action in actions.items()}
        meaning = "the actions, from purple (the first) to yellow"
    elif 1 < len(set(cliques.values())) < len(cliques):
        colours = {player: PALETTE[number % len(PALETTE)] for player, number in cliques.items()}
        meaning = "the cliques" + (", and repeat" if max(cliques.values()) >= len(PALETTE) else "")
    else:
        colours = dict(zip(players, gradient(np.linspace(0, 1, len(players))), strict=True))
        meaning = "the order of play, from purple to yellow"
    return colours, meaning


def _details(
    graph: Graph, player: str, cliques: Mapping[str, int], actions: Mapping[str, int] | None
) -> str:
    """Return a node's name, its action or else its number of actions, and its clique."""
    count = graph.joint_actions([player])
    if actions is None:
        noun = "action" if player in graph.action_counts else "value"
        detail = f"1 {noun}" if count == 1 else f"{count} {noun}s"
    else:
        detail = graph.label(player, actions[player]) if player in actions else "…"
    clique = f"\nclique {cliques[player] + 1}" if player in cliques else ""
    return f"{shortened(player, 14)}\n{shortened(detail, 14)}{clique}"


def _short_names(graph: Graph) -> dict[str, str]:
    """Return a short name for each node, such as w12 for worker_12."""
    names = [re.sub(r"^(\D)\D+(?=\d)", r"\1", node) for node in graph.nodes]
    if len(set(names)) < len(names):
        names = list(graph.nodes)
    return {node: shortened(name, 7) for node, name in zip(graph.nodes, names, strict=True)}
