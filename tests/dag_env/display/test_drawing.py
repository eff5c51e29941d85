"""Drawings of games: every player and edge can be made out."""

import itertools

import networkx as nx
import numpy as np
import pytest
from matplotlib.path import Path
from scipy.spatial.distance import pdist

import dag_env
from dag_env import Game
from dag_env.display.drawing import _layout, draw_game, drawing_bytes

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


def discs(figure):
    """Return the centres of the players' discs, and their radius, in points."""
    found = figure.axes[0].collections[0]
    return np.asarray(found.get_offsets()), found.get_sizes()[0] ** 0.5 / 2


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_a_large_game_is_drawn_whole(graph):
    game = game_on(graph)
    figure = draw_game(game)
    centres, radius = discs(figure)
    assert pdist(centres).min() > 2 * radius > 8
    assert all(figure.bbox.contains(*xy) for xy in figure.axes[0].transData.transform(centres))
    assert [text.get_text() for text in figure.axes[0].texts[2:]] == [
        player.replace("player_", "p") for player in game.players
    ]
    assert len(figure.axes[0].patches) == graph.size()


@pytest.mark.parametrize("name", dag_env.list_games())
def test_each_arrow_of_a_built_in_game_reaches_its_observer_past_the_other_players(name):
    game = dag_env.load_game(name)
    figure = draw_game(game)
    _, radius = discs(figure)
    centres = np.concatenate([shapes.get_offsets() for shapes in figure.axes[0].collections])
    nodes = list(game.graph.positions)
    figure.set_dpi(72)  # an arrow that has not been drawn takes points for pixels
    joined = []
    for arrow in figure.axes[0].patches:
        curve, _ = next(c for c in arrow.get_path().iter_bezier() if c[1] == Path.CURVE3)
        distances = np.linalg.norm(curve(np.linspace(0, 1, 50))[:, None] - centres, axis=-1)
        assert distances.min() > 0.8 * radius
        joined.append(tuple(nodes[end.argmin()] for end in distances[[0, -1]]))
    assert sorted(joined) == sorted(game.graph.to_networkx().edges)


@pytest.mark.parametrize("name", ["chain", "ring", "grid"])
def test_the_closest_players_are_neighbours(name):
    digraph, positions, _ = _layout(game_on(GRAPHS[name]).graph)
    longest = max(np.linalg.norm(positions[one] - positions[other]) for one, other in digraph.edges)
    assert longest < 1.3 * pdist(list(positions.values())).min()


def test_no_edges_cross_in_a_grid_of_hundreds():
    digraph, positions, _ = _layout(game_on(nx.grid_2d_graph(13, 14)).graph)
    segments = {edge: Path([positions[player] for player in edge]) for edge in digraph.edges}
    for one, other in itertools.combinations(segments, 2):
        assert set(one) & set(other) or not segments[one].intersects_path(segments[other], False)


def test_a_drawing_is_reproducible():
    first = drawing_bytes(game_on(GRAPHS["several components"]), "svg")
    _layout.cache_clear()
    assert drawing_bytes(game_on(GRAPHS["several components"]), "svg") == first


def test_very_many_edges_give_a_small_file():
    drawing = drawing_bytes(game_on(nx.complete_graph(230)), "svg")
    assert b"13,168 of the 26,335 edges are drawn" in drawing
    assert len(drawing) < 2_000_000


def test_a_small_game_has_a_labelled_disc_for_each_player():
    game = game_on(nx.path_graph(16))
    texts = [text.get_text() for text in draw_game(game).axes[0].texts]
    assert texts[2:] == [f"{player}\n2 actions" for player in game.players]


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


@pytest.mark.parametrize("players", [3, 20])
def test_chance_nodes_are_squares_in_drawings_and_bracketed_in_text(players):
    game = dag_env.load_game("sensors", players=players)
    _, positions, _ = _layout(game.graph)
    figure = draw_game(game)
    round_ones, squares = figure.axes[0].collections
    for shapes, nodes in (round_ones, game.players), (squares, game.graph.chance_nodes):
        assert np.allclose(shapes.get_offsets(), [positions[node] for node in nodes])
    assert (abs(squares.get_paths()[0].vertices) == 0.5).all()
    assert len(figure.axes[0].texts[2:]) == len(game.graph.nodes)

    env = dag_env.env(game, render_mode="ansi")
    env.reset(seed=0)
    names = [line.split()[0] for line in env.render().splitlines()[1:]]
    assert names == [node if node in game.players else f"[{node}]" for node in game.graph.nodes]
