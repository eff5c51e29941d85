"""A user's own files in a results or sweep folder are never replaced."""

import json
import re
import shutil

import pytest

import agents
from agents.store.outputs import LIST_FILE, RESERVED, Outputs
from dag_env import UsageError
from tests.helpers import DATA

MINE = b"my own file"


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    monkeypatch.setattr("agents.report.writer.figure_bytes", lambda figure, suffix: b"figure")


def compare(out, seeds=2):
    agents.compare("taxation", ["random"], 5, seeds, out=out, workers=1)


def sweep(out, seeds=2):
    agents.sweep("penalty", {"k": [0]}, ["random"], 5, seeds, out=out, workers=1)


def visible_files(folder):
    return {path.name for path in folder.glob("[!.]*") if path.is_file()}


@pytest.mark.parametrize("run", [compare, sweep])
def test_every_file_that_is_written_is_guarded(run, tmp_path, caplog):
    run(tmp_path / "ours")
    agents.write_report(tmp_path / "ours")
    shared = tmp_path / "shared"
    shared.mkdir()
    for name in visible_files(tmp_path / "ours"):
        (shared / name).write_bytes(MINE)
    while refused := [n for n in visible_files(shared) if n in RESERVED or n[-4:] in "json.npz"]:
        with pytest.raises(UsageError) as error:
            run(shared)
        (name,) = (name for name in refused if name in str(error.value))
        assert (shared / name).read_bytes() == MINE
        (shared / name).unlink()
    mine = visible_files(shared)
    run(shared)
    run(shared, seeds=3)
    agents.write_report(shared)
    assert {(shared / name).read_bytes() for name in mine} == {MINE}
    assert "did not write it" in caplog.text


def test_a_file_added_to_an_older_releases_folder_is_kept(tmp_path):
    shutil.copytree(DATA / "results-v1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "report.html").write_text("the old page")
    (tmp_path / "graph.png").write_bytes(MINE)
    agents.write_report(tmp_path)
    assert (tmp_path / "graph.png").read_bytes() == MINE
    assert "Ranking" in (tmp_path / "report.html").read_text()


def test_a_file_added_to_an_older_releases_sweep_is_kept(tmp_path):
    sweep(tmp_path)
    (tmp_path / LIST_FILE).unlink()
    (tmp_path / "sweep.pdf").write_bytes(MINE)
    sweep(tmp_path, seeds=3)
    assert (tmp_path / "sweep.pdf").read_bytes() == MINE


@pytest.mark.parametrize("has_list", [True, False])
def test_earlier_figures_do_not_go_stale(tmp_path, has_list):
    compare(tmp_path)
    agents.write_report(tmp_path)
    if not has_list:
        for path in [tmp_path / LIST_FILE, *tmp_path.glob("test_return.*")]:
            path.unlink()  # the release without lists wrote none of these
    figures = [*tmp_path.glob("*.png"), *tmp_path.glob("*.pdf")]
    for path in figures:
        path.write_bytes(b"stale")
    compare(tmp_path, seeds=3)
    assert {path.read_bytes() for path in figures} == {b"figure"}


@pytest.mark.parametrize("run", [compare, sweep])
@pytest.mark.parametrize("every_figure", [True, False])
def test_without_the_list_a_file_is_rewritten_or_named(run, every_figure, tmp_path, caplog):
    run(tmp_path)
    agents.write_report(tmp_path, quantity="recent-reward")
    if not every_figure:
        for path in tmp_path.glob("*.pdf"):
            path.unlink()
    (tmp_path / LIST_FILE).unlink()
    outputs = [path for path in tmp_path.iterdir() if path.suffix in (".csv", ".png", ".pdf")]
    for path in outputs:
        path.write_bytes(b"stale")
    run(tmp_path, seeds=3)
    stale = [path.name for path in outputs if path.read_bytes() == b"stale"]
    assert stale
    assert set(stale) <= set(re.findall(r"[\w-]+\.\w+", caplog.text))


@pytest.mark.parametrize(
    "damage",
    [{"names": each} for each in (None, 3, "graph.png", [["a"]], {"graph.png": 1})]
    + [{"version": None}, {"format": []}, {"quantity": ["reward"]}, {"quantity": "unheard-of"}],
    ids=str,
)
def test_a_damaged_list_is_written_again(damage, tmp_path):
    (tmp_path / "graph.png").write_bytes(MINE)
    compare(tmp_path)
    whole = json.loads((tmp_path / LIST_FILE).read_text())
    (tmp_path / LIST_FILE).write_text(json.dumps(whole | damage))
    (tmp_path / "test_return.csv").unlink()  # which only the list can tell from a user's file
    compare(tmp_path, seeds=3)
    assert json.loads((tmp_path / LIST_FILE).read_text()) == whole
    assert (tmp_path / "graph.png").read_bytes() == MINE


def test_the_list_is_written_only_when_it_changes(tmp_path, monkeypatch):
    compare(tmp_path)
    monkeypatch.delattr("agents.files.write_json")
    Outputs(tmp_path).write({"regret.csv": "new"})
    assert (tmp_path / "regret.csv").read_text() == "new"


@pytest.mark.parametrize("run", [compare, sweep])
def test_a_folder_remembers_what_its_page_ranks_by(run, tmp_path):
    def are_pages_recent():
        return {"reward in rounds" in page.read_text() for page in tmp_path.rglob("report.html")}

    run(tmp_path)
    agents.write_report(tmp_path, quantity="Recent_reward")
    run(tmp_path, seeds=3)
    agents.write_report(tmp_path)
    assert are_pages_recent() == {True}
    assert {Outputs(p.parent).measure.name for p in tmp_path.rglob("*.html")} == {"recent-reward"}
    agents.write_report(tmp_path, quantity="regret")
    assert "reward in rounds" not in (tmp_path / "report.html").read_text()
