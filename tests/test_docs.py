"""The examples, and the code in the README and the docs, run as written."""

import ast
import re
import shutil

import pytest

import agents
import dag_env
from tests.helpers import ROOT, blocks, run_python

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = {
    "aec_loop": r"5000 rounds; mean reward of the last 500: 0\.9",
    "batched_ppo": "batched_ppo +[0-9]",
    "hysteretic": "hysteretic +[0-9]",
    "own_game": r"(?s)tables.*Regret +95%.*function.*Regret +95%.*Regret is unknown",
    "own_player": "greedy_follower +[0-9]",
    "own_rule": "synchronized-greedy +[0-9]",
    "ppo_planner": r"The planner chose 50%.*\nMean reward: 0\.9",
    "shared_ppo": "shared_ppo +[0-9]",
    "spectrum": r"(?s)random: mean reward 0\.6.*2250: mean reward 0\.9.*4500: mean reward 0\.9",
}


def page_id(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def downloads(page):
    """Return the files of examples/ that a page links, which the site offers for download."""
    links = re.findall(r"\]\(([./]*examples/[^)]+)", page.read_text(encoding="utf-8"))
    return {(page.parent / link).resolve() for link in links}


def needs(example):
    """Return the other files of examples/ that an example reads or imports."""
    code = example.read_text(encoding="utf-8")
    return {
        other
        for other in (ROOT / "examples").rglob("*.*")
        if re.search(rf'{other.name}\\?"|^(from|import) {other.stem}\b', code, re.M)
    }


@pytest.mark.parametrize("page", [page for page in PAGES if downloads(page)], ids=page_id)
def test_a_download_names_and_links_what_it_needs(page):
    for example in downloads(page):
        for other in needs(example):
            assert other in downloads(page)
            assert other.name in ast.get_docstring(ast.parse(example.read_text(encoding="utf-8")))


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "examples").glob("*.py")))
def test_an_example_runs_alone(name, tmp_path):
    script = shutil.copy(ROOT / "examples" / f"{name}.py", tmp_path)
    assert re.search(EXAMPLES[name], run_python([script], tmp_path))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=page_id)
def test_a_pages_code_runs_with_the_files_that_it_links(page, tmp_path):
    for example in downloads(page):
        copy = tmp_path / example.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(example, copy)
    (tmp_path / "page.py").write_text("\n".join([*blocks(page, "python"), "print('end')"]))
    assert run_python(["page.py"], tmp_path).endswith("end\n")


def notebook_outputs(name, folder):
    from nbclient import NotebookClient  # which the other tools' environments lack
    from nbformat import read

    notebook = read(ROOT / "examples" / name, 4)
    NotebookClient(notebook).execute(cwd=folder)
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def test_the_notebook_on_cross_play_runs_alone(tmp_path):
    outputs = notebook_outputs("cross_play.ipynb", tmp_path)
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert (kinds.count("text/html"), kinds.count("image/png")) == (2, 2)
    assert (tmp_path / "test_return.pdf").stat().st_size


def test_the_notebook_runs_alone(tmp_path):
    outputs = notebook_outputs("paper_figure.ipynb", tmp_path)
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert (kinds.count("text/html"), kinds.count("image/png")) == (4, 3)
    assert any(r"\toprule" in output.get("text", "") for output in outputs)
    assert (tmp_path / "curves.pdf").stat().st_size


def test_the_documented_game_files_load(tmp_path):
    texts = [text for page in PAGES for text in blocks(page, "toml")]
    assert texts
    for text in texts:
        (tmp_path / "game.toml").write_text(text, encoding="utf-8")
        assert dag_env.load_game(tmp_path / "game.toml").players


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("package", [agents, dag_env])
def test_every_public_name_exists_and_has_a_docstring(package):
    assert [name for name in package.__all__ if not getattr(package, name).__doc__] == []
