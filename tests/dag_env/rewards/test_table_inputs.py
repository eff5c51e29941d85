"""Games from the forms in which researchers have them."""

import io
import itertools
from collections import UserDict, UserList

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from dag_env import Game, Graph, Streams, Term, UsageError, env, load_game
from dag_env.games.serialization import game_to_record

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
        TABLE.iloc[:, ::-1].rename(columns=" {}".format).set_axis([3, 7]),
        TABLE.to_numpy(np.float32),
        [row for _, row in TABLE.astype(np.float32).iterrows()],
        [row.iloc[::-1] for _, row in TABLE.iterrows()],
        pd.read_csv(io.StringIO(pd.DataFrame(TABLE.to_numpy()).to_csv()), index_col=0),
        UserList(map(UserList, TABLE.to_numpy().tolist())),
    ],
    ids=[
        "frame",
        "nullable",
        "shuffled",
        "unlabelled",
        "padded",
        "float32",
        "rows",
        "shuffled-rows",
        "unlabelled-csv",
        "sequences",
    ],
)
def test_any_table_gives_the_same_game(table):
    assert game(table, pd.Series(TABLE.index), np.array(TABLE.columns)) == EXPECTED


@pytest.mark.parametrize(
    ("labels", "index", "best"),
    [
        ([2, 0, 1], pd.RangeIndex(3, name="arm"), "0"),
        ([1, 3, 5], pd.RangeIndex(5, 0, -2), "5"),
        ([3, 1, 2], pd.RangeIndex(1, 4), "1"),
        (3, pd.RangeIndex(2, -1, -1), "2"),
        ([10, 20, 30], None, "10"),
        ([0.1, 0.2, 0.3], ["0.30", "0.10", "0.20"], "0.3"),
        (np.float32([0.1, 0.2, 0.3]), pd.Index(np.float32([0.3, 0.1, 0.2])), "0.3"),
        (days := pd.date_range("2020-01-01", periods=3), days[::-1], "2020-01-03"),
    ],
)
def test_a_series_is_matched_by_its_labels_if_it_has_any(labels, index, best):
    found = Game({"a": {"actions": labels}}, Term(["a"], pd.Series([0.9, 0.1, 0.5], index)))
    assert found.graph.label("a", found.best_joint_action(1).actions["a"]).startswith(best)


def read(text):
    return pd.read_csv(io.StringIO(text), index_col=0)


def means(record):
    return record["reward"]["terms"][0]["means"]


def test_csv_rows_labelled_from_zero_are_labels():
    table = read("on,x,y\n0,1,0\n1,0,0.5\n")
    record = game(table, [1, 0], ["x", "y"], changes={5: table / 2})
    assert means(record) == [[0, 0.5], [1, 0]]
    assert record["reward"]["terms"][0]["changes"][0]["means"] == [[0, 0.25], [0.5, 0]]
    assert means(game(table.T, ["x", "y"], [1, 0])) == [[0, 1], [0.5, 0]]


def as_xarray(frame):
    return pytest.importorskip("xarray").DataArray(frame)


@pytest.mark.parametrize("convert", [pd.DataFrame, as_xarray])
@pytest.mark.parametrize(
    ("actions", "index"),
    [
        (["2", "1", "0"], [0, 1, 2]),
        ([2.0, 0.0, 1.0], ["0", "1", "2"]),
        ([2, 1, 0], [1, 2, 0]),
        ([2, 1, 0], pd.RangeIndex(3, name="index")),
        (["x", "y", "z"], [2, 1, 0]),
        (["x", "y", "z"], pd.Index([2, 1, 0], name="rank")),
        (["x", "y", "z"], [7, 3, 4]),
        (["x", "y", "z"], [0, 1, 0]),
        (3, [7, 3, 4]),
        (3, ["7", "3", "4"]),
        (3, pd.MultiIndex.from_product([["pay"], [2, 1, 0]])),
        (3, pd.MultiIndex.from_tuples([("y", 0), ("x", 0), ("y", 1)])),
    ],
)
def test_row_numbers_that_may_mean_two_things_are_refused(actions, index, convert):
    frame = pd.DataFrame(np.arange(6).reshape(3, 2) / 8, index, ["up", "down"])
    for table, axes in [(frame, (actions, frame.columns)), (frame.T, (frame.columns, actions))]:
        with pytest.raises(UsageError, match=r"(row or column numbers|is numbered).*to_numpy"):
            game(convert(table), *axes)
        assert means(game(table.to_numpy(), *axes)) == table.to_numpy().tolist()


def test_each_fix_for_such_row_numbers_gives_its_own_reading():
    def read_as(actions, table):
        return means(game_to_record(Game({"a": {"actions": actions}}, Term(["a"], table))))

    series = pd.Series([0.75, 0.5, 0.25])
    for actions, table in [([2, 1, 0], series), (["x", "y", "z"], series.sort_values())]:
        with pytest.raises(UsageError, match="to_numpy"):
            read_as(actions, table)
    assert read_as([2, 1, 0], series.rename_axis("arm")) == [0.25, 0.5, 0.75]
    assert read_as([2, 1, 0], series.loc[[2, 1, 0]]) == [0.25, 0.5, 0.75]
    assert read_as(["x", "y", "z"], series.sort_values().sort_index()) == [0.75, 0.5, 0.25]
    for index in (
        pd.Index([30, 10, 20], name="price"),
        pd.MultiIndex.from_tuples([("y", 0), ("y", 1), ("x", 0)]),
    ):
        assert read_as(3, series.set_axis(index)) == [0.75, 0.5, 0.25]


@pytest.mark.parametrize("rows", [None, [1, 0], [1, 2], ["0", "x"], [0.5, 0.25]])
@pytest.mark.parametrize("columns", [None, [1, 0], [1, 2], ["x", "y"]])
def test_what_to_csv_writes_is_read_as_the_docs_say(rows, columns):
    values = [[0, 1], [0.25, 0.5]]
    table = read(pd.DataFrame(values, rows, columns).to_csv())
    assert means(game(table, table.index, table.columns)) == values


@pytest.mark.parametrize(
    ("actions", "index"),
    [
        ([1, 2, 3], None),
        ([1, 2, 3], ["0", "1", "2"]),
        ([0, 0.5, 1], None),
        (["none", "2", "4"], [1, 3, 4]),
        (["2", "none", "4"], [1, 2, 3]),
        (3, pd.RangeIndex(1, 4)),
        (3, ["1", "2", "3"]),
        (3, [0, 2, 5]),
    ],
)
def test_row_numbers_go_by_position(actions, index):
    table = pd.DataFrame(np.arange(9).reshape(3, 3) / 8, index, index)
    assert means(game(table, actions, actions)) == table.to_numpy().tolist()


@pytest.mark.parametrize(("actions", "index"), [([1, 2, 3], [2, 3, 4]), (3, [3, 2, 1])])
def test_labels_that_contradict_positions_are_refused(actions, index):
    with pytest.raises(UsageError, match=r"is labelled.*to_numpy"):
        Game({"a": {"actions": actions}}, Term(["a"], pd.Series([0.9, 0.1, 0.5], index)))


def test_tables_must_agree_on_the_labels_of_counted_actions():
    assert means(game(TABLE, 2, 3, changes={5: TABLE / 2})) == means(EXPECTED)
    with pytest.raises(UsageError, match="as down, up, and an earlier table as up, down"):
        game(TABLE, 2, 3, changes={5: TABLE.iloc[::-1]})
    square = TABLE.iloc[:, :2]
    with pytest.raises(UsageError, match="Transpose"):
        game(square, 2, 2, changes={5: square.T})


def test_a_list_of_frames_is_matched_by_labels():
    players = {"a": {"actions": TABLE.index}, "b": {"actions": TABLE.columns}, "c": {"actions": 2}}
    found = Game(players, Term(["c", "a", "b"], [TABLE, TABLE.iloc[::-1, ::-1]]))
    assert means(game_to_record(found)) == [means(EXPECTED)] * 2


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("\u22120.5", "u2212.*minus sign"),
        ("\u20131", "u2013.*minus sign"),
        ('"0,5"', "decimal commas"),
    ],
)
def test_the_cell_that_turned_a_csv_column_into_text_is_named(cell, message):
    table = read(f"on,x,y\nup,1,0\ndown,{cell},0\n")
    with pytest.raises(UsageError, match=rf"means\[1\]\[0\].*{message}"):
        game(table, table.index, table.columns, range=(-1, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("on,x,y\nNone,1,0\nsome,0,1\n", "keep_default_na"),
        ("on,x,y\nup,1,\ndown,0,1\n", r"\[0\]\[1\] is nan, as an empty cell"),
        ("on;x;y\nup;1;0\n", "separator"),
    ],
)
def test_a_csv_file_that_pandas_misreads_is_refused(text, message):
    table = read(text)
    with pytest.raises(UsageError, match=message):
        game(table, table.index, table.columns)


@pytest.mark.parametrize("label", ["None", "NA", "null"])
@pytest.mark.parametrize("options", [{}, {"dtype_backend": "numpy_nullable"}])
def test_a_label_that_pandas_reads_as_missing_is_named(label, options):
    text, actions = f",{label},low\n{label},0,1\nlow,0,0\n", ["low", label]
    table = pd.read_csv(io.StringIO(text), index_col=0, **options)
    for given in (table, table.T):
        with pytest.raises(UsageError, match="keep_default_na=False"):
            game(given, actions, actions)
    table = pd.read_csv(io.StringIO(text), index_col=0, keep_default_na=False)
    assert means(game(table, actions, actions)) == [[0, 0], [1, 0]]


@pytest.mark.parametrize("separator", ["\t", ";"])
@pytest.mark.parametrize("options", [{}, {"index_col": 0}, {"header": None}])
def test_a_table_that_was_read_as_one_column_is_named(separator, options):
    with pytest.raises(UsageError, match=r"one column.*sep="):
        game(pd.read_csv(io.StringIO(TABLE.to_csv(sep=separator)), **options))


@pytest.mark.parametrize(
    "row",
    [
        pd.array([0.5, None], "Float64"),
        pd.array([1, None], "Int64"),
        pd.array([True, None], "boolean"),
        pd.Series([0.5, None], dtype="Float64"),
        pd.Series(["0.5", ""]),
        np.ma.array([0.5, 1], mask=[False, True]),
        [0.5, pd.NA],
        [0.5, None],
    ],
)
def test_a_missing_payoff_is_named(row):
    with pytest.raises(UsageError, match=r"means\[1\] is .* missing"):
        Game({"a": {"actions": 2}}, Term(["a"], row))


@pytest.fixture(params=[("polars", "DataFrame"), ("pyarrow", "table")], ids=["polars", "arrow"])
def from_columns(request):
    return getattr(pytest.importorskip(request.param[0]), request.param[1])


def test_a_table_of_columns_is_matched_by_label(from_columns):
    columns = TABLE.iloc[:, ::-1].to_dict("list")
    assert game(from_columns(columns)) == EXPECTED
    assert game(from_columns(TABLE.iloc[::-1, ::-1].reset_index().to_dict("list"))) == EXPECTED
    assert (
        game(from_columns(TABLE.set_axis(range(3), axis=1).add_prefix("column_").to_dict("list")))
        == EXPECTED
    )
    for table, message in [
        (TABLE.T.to_dict("list"), "Transpose"),
        (TABLE.rename(columns=str.title).to_dict("list"), "labelled Left"),
        (columns | {"stay": [0.5, None]}, r"\[1\]\[1\] is .* missing"),
        ({"left;stay;right": ["1;0;0", "0;0;1"]}, "separator"),
    ]:
        with pytest.raises(UsageError, match=message):
            game(from_columns(table))


def test_a_table_of_columns_is_refused_if_its_numbers_may_mean_two_things(from_columns):
    for columns, actions in [
        ({"0": [1, 0], "1": [0, 0]}, (2, [1, 0])),
        ({"column_1": [1, 0], "column_0": [0, 0]}, (2, ["x", "y"])),
        ({"column_2": [1, 0], "column_1": [0, 0]}, (2, 2)),
        ({"": [0, 1], "x": [1, 0], "y": [0, 0]}, ([1, 0], 2)),
        ({"": [1, 0], "x": [1, 0], "y": [0, 0]}, (["up", "down"], 2)),
    ]:
        with pytest.raises(UsageError, match="to_numpy"):
            game(from_columns(columns), *actions)
    assert means(game(from_columns({"column_1": [1], "column_0": [0]}), 1, 2)) == [[0, 1]]


def test_a_data_array_is_matched_by_its_dimensions_and_coordinates():
    xarray = pytest.importorskip("xarray")
    labels = {"a": ["x", "y"], "b": [1, 0], "c": ["p", "q"]}
    values = np.arange(8).reshape(2, 2, 2) / 8
    array = xarray.DataArray(values, labels, list(labels))

    def read_as(table):
        players = {name: {"actions": actions} for name, actions in labels.items()}
        return means(game_to_record(Game(players, Term(list(labels), values, changes={1: table}))))

    for order in itertools.permutations(labels):
        shuffled = array.isel(b=[1, 0], c=[1, 0]).transpose(*order)
        assert read_as(shuffled) == values.tolist()
        assert read_as([shuffled.sel(a=label) for label in labels["a"]]) == values.tolist()
        assert read_as(array.drop_vars(list(labels)).transpose(*order)) == values.tolist()
    assert read_as(xarray.DataArray(values)) == values.tolist()
    with pytest.raises(UsageError, match="labelled p, r"):
        read_as(array.assign_coords(c=["p", "r"]))
    with pytest.raises(UsageError, match="Transpose"):
        read_as(array.transpose("c", "b", "a").rename(a="first", c="third"))


@pytest.mark.parametrize("stack", [lambda table: [table], lambda table: table.expand_dims("term")])
def test_an_adversarys_table_is_matched_by_label(stack):
    table = pytest.importorskip("xarray").DataArray([0.25, 1], {"a": ["y", "x"]})
    players, term = {"a": {"actions": ["x", "y"]}}, Term(["a"], [0, 0])
    played = env(Game(players, [term], adversary=lambda round_number, previous, rng: stack(table)))
    played.reset()
    played.step(0)
    assert played.rewards["a"] == 1


def as_abstract(value):
    if isinstance(value, dict):
        return UserDict({key: as_abstract(item) for key, item in value.items()})
    return UserList(map(as_abstract, value)) if isinstance(value, list) else value


def as_omegaconf(value):
    return pytest.importorskip("omegaconf").OmegaConf.create(value)


@pytest.mark.parametrize("convert", [as_abstract, as_omegaconf])
def test_any_sequence_or_mapping_is_taken(convert):
    def record(config):
        term = Term(**config["term"])
        return game_to_record(Game(config["players"], UserList([term])))

    config = {
        "players": {"a": {"actions": ["x", "y"]}, "b": {"actions": 2, "observes": ["a"]}},
        "term": {
            "players": ["b", "a"],
            "means": [[1, 2], [3, 4]],
            "range": [0, 4],
            "changes": {5: [[4, 3], [2, 1]]},
        },
    }
    assert record(convert(config)) == record(config)
    assert means(record(config)) == [[0.25, 0.5], [0.75, 1]]
    taxation = load_game("taxation", **convert({"rates": [[0.1], [0.2, 0.3]], "skills": [1, 2]}))
    assert taxation.reward.economy.rates == ((0.1,), (0.2, 0.3))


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


@pytest.mark.parametrize("suffix", ["CSV", "npy", "graphml"])
def test_another_kind_of_file_is_shown_the_way_in(suffix, tmp_path):
    (tmp_path / f"game.{suffix}").write_bytes(b"\x93NUMPY 1,2")
    with pytest.raises(UsageError, match=r"A game file is TOML.*read_csv.*read_graphml"):
        load_game(tmp_path / f"game.{suffix}")


def test_names_as_people_type_them():
    assert load_game("Late_Bloomer", Change=5).name == "late-bloomer"
