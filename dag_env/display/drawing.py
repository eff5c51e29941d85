"""A picture of a game's graph, with its cliques coloured."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import networkx as nx
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from numpy.typing import NDArray

from dag_env.display.displayable import Displayable
from dag_env.display.network import draw_network
from dag_env.display.style import GREY, PALETTE, figure_bytes, shortened, style

_MAX_BOXES = 16  # a game with more players is drawn as a network of dots
_MAX_LAYERS = 6
_MAX_LAYER_WIDTH = 6  # players
_COLUMN_WIDTH = 1.45  # inches
_ROW_HEIGHT = 0.85  # inches

_Positions: TypeAlias = dict[str, tuple[float, float]]  # each player's (x, y), in inches


def draw_game(
    game: Displayable, actions: Mapping[str, int] | None = None, title: str | None = None
) -> Figure:
    """Draw a game's graph.

    An arrow points to the player that observes. In a small game each player is a labelled box, and
    players of one clique share a colour and a number. In a large game each player is a dot.

    Args:
        game: The game.
        actions: The action of each player that has acted, to show a round of play.
        title: The title. By default, the game's name.

    Returns:
        A new figure, which pyplot does not manage.
    """
    title = shortened(title or game.name, 48)
    if len(game.graph.players) > _MAX_BOXES:
        return draw_network(game, actions, title)
    return _draw_boxes(game, actions, title)


def _draw_boxes(game: Displayable, actions: Mapping[str, int] | None, title: str) -> Figure:
    """Draw a box for each player, with its name and either its action or its number of actions."""
    players = game.graph.players
    labels = {p: game.graph.label(p, action) for p, action in (actions or {}).items()}
    digraph = game.graph.to_networkx()
    positions, is_layered = _layout(digraph)
    cliques = {p: n for n, clique in enumerate(game.cliques or ()) for p in clique.players}

    xs, ys = np.array(list(positions.values())).T
    width = max(np.ptp(xs) + 2.8, 4.8)
    height = np.ptp(ys) + 1.5
    middle = (xs.min() + xs.max()) / 2
    with style([title, *players, *labels.values()]):
        figure = Figure(figsize=(width, height), dpi=100)
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set(xlim=(middle - width / 2, middle + width / 2), ylim=(ys.min() - 0.5, ys.max() + 1))
        axes.set_axis_off()
        axes.text(middle, ys.max() + 0.65, title, ha="center", va="center", size=11)
        boxes = {}
        for player, position in positions.items():
            count = game.graph.action_counts[player]
            if actions is None:
                detail = "1 action" if count == 1 else f"{count} actions"
            else:
                detail = labels.get(player, "…")
            text = f"{shortened(player, 16)}\n{shortened(detail, 16)}"
            colour = GREY
            if player in cliques:
                text += f"\nclique {cliques[player] + 1}"
                colour = PALETTE[cliques[player] % len(PALETTE)]
            box = {"boxstyle": "round,pad=0.35", "fc": colour + "40", "ec": colour, "lw": 1.5}
            boxes[player] = axes.text(*position, text, ha="center", va="center", size=8.5, bbox=box)
        for parent, player in digraph.edges:
            curvature = _arrow_curvature(positions, parent, player) if is_layered else 0
            arrow = FancyArrowPatch(
                positions[parent],
                positions[player],
                patchA=boxes[parent].get_bbox_patch(),
                patchB=boxes[player].get_bbox_patch(),
                connectionstyle=f"arc3,rad={curvature}",
                arrowstyle="-|>",
                mutation_scale=11,
                color="#444444",
                zorder=4,  # drawn after the boxes, whose sizes it needs
            )
            axes.add_artist(arrow)
    return figure


def drawing_bytes(game: Displayable, suffix: str) -> bytes:
    """Return the drawing as the bytes of a file in the format `suffix`, such as "png"."""
    with style([]):
        return figure_bytes(draw_game(game), suffix)


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """Return a figure as an RGB image, of shape (height, width, 3)."""
    canvas = FigureCanvasAgg(figure)
    with style([]):
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _arrow_curvature(positions: _Positions, parent: str, player: str) -> float:
    """Return the smallest curvature with which an arrow crosses the fewest other players."""
    # Points are complex numbers, x + iy.
    start, end = complex(*positions[parent]), complex(*positions[player])
    others = np.array([complex(*xy) for p, xy in positions.items() if p not in (parent, player)])
    t = np.linspace(0, 1, 30)[:, None]

    def collisions(curvature: float) -> int:
        # This is the quadratic Bezier curve that matplotlib's "arc3" draws.
        control = (start + end) / 2 - 1j * curvature * (end - start)
        gaps = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end - others
        is_near = (abs(gaps.real) < 0.38 * _COLUMN_WIDTH) & (abs(gaps.imag) < 0.36 * _ROW_HEIGHT)
        return int(is_near.sum())

    # Arrows that span odd and even numbers of rows prefer opposite sides, so they overlap less.
    side = (-1) ** round((start.imag - end.imag) / _ROW_HEIGHT)
    candidates = [side * sign * size for size in (0, 0.2, 0.4, 0.6, 0.8) for sign in (1, -1)]
    return min(candidates, key=collisions)


def _layout(digraph: nx.DiGraph) -> tuple[_Positions, bool]:
    """Place the players in layers if those are few and narrow, and otherwise on a circle.

    Returns:
        The positions, and whether they are in layers.
    """
    layers = list(nx.topological_generations(digraph))
    if len(layers) > _MAX_LAYERS or max(map(len, layers)) > _MAX_LAYER_WIDTH:
        return _circular_layout(digraph), False
    return _layered_layout(digraph, layers), True


def _circular_layout(digraph: nx.DiGraph) -> _Positions:
    """Place the players clockwise from the top, in the order of play."""
    radius = len(digraph) * 1.25 / math.tau
    step = math.tau / len(digraph)
    return {
        player: (radius * math.sin(index * step), radius * math.cos(index * step))
        for index, player in enumerate(digraph)
    }


def _layered_layout(digraph: nx.DiGraph, layers: list[list[str]]) -> _Positions:
    """Place the layers from the top down, with each player close to its parents."""
    order = {player: index for index, player in enumerate(digraph)}
    positions: _Positions = {}
    for depth, layer in enumerate(layers):
        parents_x = {p: np.mean([positions[q][0] for q in digraph.pred[p]] or [0.0]) for p in layer}
        centre = round(2 * float(np.mean(list(parents_x.values()))) / _COLUMN_WIDTH) / 2
        left_to_right = sorted((parents_x[player], order[player], player) for player in layer)
        for column, (_, _, player) in enumerate(left_to_right):
            x = (centre + column - (len(layer) - 1) / 2) * _COLUMN_WIDTH
            positions[player] = (x, -depth * _ROW_HEIGHT)
    return positions
