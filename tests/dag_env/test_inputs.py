"""Games from the forms in which researchers have them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from dag_env import Game, Graph, Streams, Term, UsageError, load_game
from dag_env.games.record import game_to_record

TABLE = pd.DataFrame([[0.5, 0.25, 0], [0, 1, 0.75]], ["up", "down"], ["left", "stay", "right"])

pytestmark = pytest.mark.filterwarnings("error")


def game(table, rows=TABLE.index, columns=TABLE.columns, **term):
    players = {"a": {"actions": rows}, "b": {"actions": columns, "observes": pd.Index(["a"])}}
    return game_to_record(Game(players, [Term(pd.Index(["a", "b"]), table, **term)]))


EXPECTED = game(TABLE.to_numpy().tolist(), ["up", "down"], ["left", "stay", "right"])


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.astype("Float64"),
        TABLE.iloc[::-1, [2, 0, 1]],
        pd.DataFrame(TABLE.to_numpy()),
        TABLE.iloc[:, ::-1].rename(columns=" {}".format).set_axis([7, 3]),
        TABLE.to_numpy(np.float32),
        [row for _, row in TABLE.astype(np.float32).iterrows()],
    ],
    ids=["frame", "nullable", "shuffled", "unlabelled", "padded", "float32", "rows"],
)
def test_any_table_gives_the_same_game(table):
    assert game(table, pd.Series(TABLE.index), np.array(TABLE.columns)) == EXPECTED


@pytest.mark.parametrize(
    ("labels", "index", "best"),
    [
        ([2, 0, 1], None, "2"),
        ([0.1, 0.2, 0.3], ["0.30", "0.10", "0.20"], "0.3"),
        (np.float32([0.1, 0.2, 0.3]), pd.Index(np.float32([0.3, 0.1, 0.2])), "0.3"),
        (days := pd.date_range("2020-01-01", periods=3), days[::-1], "2020-01-03"),
    ],
)
def test_a_series_is_matched_by_its_labels_if_it_has_any(labels, index, best):
    found = Game({"a": {"actions": labels}}, Term(["a"], pd.Series([0.9, 0.1, 0.5], index)))
    assert found.graph.label("a", found.best_joint_action(1).actions["a"]).startswith(best)


def test_row_labels_that_were_read_as_a_column_are_named():
    with pytest.raises(UsageError, match="index_col=0"):
        game(TABLE.reset_index())


def test_numbers_that_are_other_labels_are_refused():
    with pytest.raises(UsageError, match="labelled 30, 15"):
        Game({"a": {"actions": [10, 30]}}, Term(["a"], pd.Series([0, 1], [30, 15])))


def test_tensors_are_taken():
    torch = pytest.importorskip("torch")
    table = torch.tensor(TABLE.to_numpy(), dtype=torch.bfloat16, requires_grad=True)
    assert game(table * 4, range=torch.tensor([0, 4]), weight=torch.tensor(1)) == EXPECTED
    assert Graph({"a": {"actions": torch.tensor([0.1, 2])}}).label("a", 0) == "0.1"
    assert load_game("taxation", incomes=torch.tensor([1, 2])).reward.economy.incomes == (1, 2)
    weights = torch.eye(2, requires_grad=True)
    assert Streams(2, "a").choice(weights).tolist() == [0, 1]
    assert Streams(2, "a").normal(weights, 0, size=[2]).tolist() == weights.tolist()


def test_float32_may_touch_its_range():
    table = np.float32([[0.3, 0.1, 0.1], [0.1, 0.1, 0.1]])
    for ends in [(0.1, 0.3), (table.min(), table.max())]:
        assert game(table, range=ends)["reward"]["terms"][0]["means"][0][0] == 1
    economy = load_game("taxation", rates=pd.Series([0.25, 0.5], dtype=np.float32)).reward.economy
    assert economy.rates == ((0.25, 0.5),) * 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.T, "Transpose"),
        (TABLE.rename(index={"down": "Down"}), "labelled up, Down"),
        (TABLE.rename(columns=str.title), "labelled Left"),
        (TABLE.rename_axis(index="b"), "Transpose"),
        (TABLE.replace(1, np.nan), r"\[1\]\[1\] is nan"),
        (TABLE.astype(str), "must be a finite number"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, message):
    with pytest.raises(UsageError, match=message):
        game(table)


def test_a_graph_goes_through_graphml(tmp_path):
    graph = Graph({"b": {"actions": ['"x", да', "2"]}, "a": {"actions": 3, "observes": ["b"]}})
    nx.write_graphml(graph.to_networkx(), tmp_path / "graph.graphml")
    assert Graph(nx.read_graphml(tmp_path / "graph.graphml")) == graph
    assert graph.to_networkx().nodes["b"]["actions"] == ['"x", да', "2"]


def test_a_graphs_real_fault_is_named():
    with pytest.raises(UsageError, match=r"undirected.*DiGraph"):
        Graph(nx.path_graph(2))
    with pytest.raises(UsageError, match=r"node 0 has no `actions`.*set_node_attributes"):
        Graph(nx.DiGraph([(0, 1)]))


@pytest.mark.parametrize(
    ("suffix", "way_in"),
    [
        ("CSV", "read_csv"),
        ("npy", "numpy.load"),
        ("nfg", "pygambit"),
        ("graphml", "read_graphml"),
        ("dot", "read_dot"),
    ],
)
def test_another_kind_of_file_is_shown_the_way_in(suffix, way_in, tmp_path):
    (tmp_path / f"game.{suffix}").write_bytes(b"\x93NUMPY 1,2")
    with pytest.raises(UsageError, match=f"{suffix} file, and a game file is TOML.*{way_in}"):
        load_game(tmp_path / f"game.{suffix}")


def test_names_as_people_type_them():
    assert load_game("Late_Bloomer", Change=5).name == "late-bloomer"
