"""Drawings of games: boxes for a small one, and the whole network for a large one."""

import networkx as nx
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection
from scipy.spatial.distance import pdist

import dag_env
from dag_env import Game
from dag_env.display.drawing import draw_game, drawing_bytes
from dag_env.display.network_layout import network_layout

GRAPHS = {
    "chain": nx.path_graph(17),
    "ring": nx.cycle_graph(50),
    "tree": nx.balanced_tree(3, 4),
    "star": nx.star_graph(40),
    "grid": nx.grid_2d_graph(7, 9),
    "complete": nx.complete_graph(30),
    "twins": nx.complete_bipartite_graph(2, 30),
    "several components": nx.gnp_random_graph(80, 0.02, seed=0),
    "no edges": nx.empty_graph(20),
}


def game_on(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    players = {
        f"player_{node}": {
            "actions": 2,
            "observes": [f"player_{n}" for n in graph[node] if n < node],
        }
        for node in graph
    }
    return Game(players, lambda *_: 0)


def collection(figure, kind):
    (found,) = (c for c in figure.axes[0].collections if isinstance(c, kind))
    return found


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_a_large_game_is_drawn_whole(graph):
    game = game_on(graph)
    figure = draw_game(game)
    dots = np.asarray(collection(figure, PathCollection).get_offsets())
    assert len(dots) == len(graph)
    assert pdist(dots).min() > 2  # points
    assert all(figure.bbox.contains(*xy) for xy in figure.axes[0].transData.transform(dots))

    expected = [(p, player) for player in game.players for p in game.graph.parents[player]]
    segments = collection(figure, LineCollection).get_segments()
    for (start, end), (parent, player) in zip(segments, expected, strict=True):
        source, target = dots[game.graph.position(parent)], dots[game.graph.position(player)]
        assert start == pytest.approx(source)
        assert np.linalg.norm(end - target) < 20  # a dot's radius and an arrowhead


@pytest.mark.parametrize("name", ["chain", "ring", "grid"])
def test_the_closest_players_are_neighbours(name):
    points, edges = network_layout(game_on(GRAPHS[name]).graph)
    distances = abs(points[:, None] - points) + np.diag(np.full(len(points), np.inf))
    assert distances[tuple(edges.T)].max() < 1.3 * distances.min()


def test_a_drawing_is_reproducible():
    first = drawing_bytes(game_on(GRAPHS["several components"]), "svg")
    network_layout.cache_clear()
    assert drawing_bytes(game_on(GRAPHS["several components"]), "svg") == first


def test_very_many_edges_give_a_small_file():
    drawing = drawing_bytes(game_on(nx.complete_graph(230)), "svg")
    assert b"230 players, 26,335 edges" in drawing
    assert len(drawing) < 1_000_000


def test_a_small_game_has_a_labelled_box_for_each_player():
    game = game_on(nx.path_graph(16))
    texts = [text.get_text() for text in draw_game(game).axes[0].texts]
    assert texts[1:] == [f"{player}\n2 actions" for player in game.players]


def test_frames_keep_one_size_and_show_every_players_action():
    env = dag_env.env(dag_env.load_game("0101-chain", players=18), 2, render_mode="rgb_array")
    env.reset(seed=0)
    frames = [env.render()]
    for seat in range(18):
        env.step(seat % 2)
        if seat >= 15:
            frames.append(env.render())
    assert len({frame.shape for frame in frames}) == 1
    assert len({frame.tobytes() for frame in frames}) == 4
