"""The site and the reports in Chromium, with its scrollbars shown. Run `make test-browser`."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import agents
from tests.helpers import ROOT

DOCS, SITE = ROOT / "docs", ROOT / "build" / "docs"
PAGES = sorted(path.relative_to(DOCS).with_suffix(".html") for path in DOCS.rglob("*.md"))
FIND_FAULTS = Path(__file__).with_name("faults.js").read_text(encoding="utf-8")
WIDTHS = (360, 1280)
OFF_THE_NETWORK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def tab():
    chromium = shutil.which("chromium")
    assert chromium, "There is no chromium on PATH. On Debian, run: apt-get install chromium"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium,
            args=["--disable-gpu", *OFF_THE_NETWORK],
            ignore_default_args=["--hide-scrollbars"],
        )
        yield browser.new_page(offline=True, permissions=["clipboard-read", "clipboard-write"])
        browser.close()


def faults(tab, path):
    tab.goto(path.as_uri())
    found = []
    for width in WIDTHS:
        tab.set_viewport_size({"width": width, "height": 800})
        found += [f"At {width} px, {fault}." for fault in tab.evaluate(FIND_FAULTS)]
    return "\n".join(found)


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_a_page_of_the_site_fits(tab, page):
    assert faults(tab, SITE / page) == ""


def test_a_results_report_fits(tab, tmp_path):
    agents.compare("taxation", ["tsallis-inf", "independent-tsallis-inf-rv"], 100, 3, out=tmp_path)
    assert faults(tab, tmp_path / "report.html") == ""


def test_a_sweep_report_fits(tab, tmp_path):
    teams = ["certified-tsallis-inf", "ucb", "random"]
    agents.sweep(["climbing", "needle"], {"ucb.c": [0.5, 1]}, teams, 100, 3, out=tmp_path)
    for report in tmp_path.rglob("report.html"):
        assert faults(tab, report) == ""


def test_a_rows_graph_and_team_stay_in_view_on_a_phone(tab, tmp_path):
    teams, grid = ["independent-tsallis-inf-rv", "random"], {"observes": ["none", "all"]}
    agents.sweep(["climbing", "penalty"], grid, teams, 100, 3, out=tmp_path)
    tab.set_viewport_size({"width": WIDTHS[0], "height": 800})
    tab.goto((tmp_path / "report.html").as_uri())
    table = tab.locator(".scroll", has_text="IQM")
    table.evaluate("box => box.scrollLeft = box.scrollWidth")
    assert table.evaluate("box => box.scrollLeft") > 0
    graph, team, *_, last = (cell.bounding_box() for cell in table.locator("th").all())
    assert graph["x"] == pytest.approx(table.bounding_box()["x"], abs=1)
    assert team["x"] == pytest.approx(graph["x"] + graph["width"], abs=1)
    assert team["x"] + team["width"] <= last["x"]


@pytest.mark.parametrize("values", [[-5], [-5, -10, -20, -40]])
def test_a_sweeps_curves_and_their_legend_fit_a_phone(tab, tmp_path, values):
    agents.sweep(["penalty"], {"k": values}, ["ucb", "random"], 100, 3, out=tmp_path)
    tab.set_viewport_size({"width": WIDTHS[0], "height": 800})
    tab.goto((tmp_path / "report.html").as_uri())
    curves = tab.get_by_alt_text("on each game")
    box = curves.bounding_box()
    assert box["x"] + box["width"] <= WIDTHS[0]
    assert box["width"] > 0.55 * curves.evaluate("image => image.naturalWidth")  # it stays legible


def test_nothing_in_the_gallery_scrolls_on_a_phone(tab):
    tab.set_viewport_size({"width": WIDTHS[0], "height": 800})
    tab.goto((SITE / "reference" / "gallery.html").as_uri())
    boxes = tab.locator("article :is(.table-wrapper, dl)")
    assert boxes.count() > 1
    assert not boxes.evaluate_all("all => all.some(box => box.scrollWidth > box.clientWidth)")


TOPICS = {
    "tutorial": ["tutorial"],
    "games": ["games", "custom game"],
    "private-information": ["private information", "chance nodes"],
    "changing-rewards": ["changing rewards", "non-stationary", "adversarial"],
    "taxation": ["taxation", "income tax"],
    "environments": ["environments", "RL tools", "PettingZoo"],
    "teams": ["teams", "rankings"],
    "deep-learners": ["deep learners", "MAPPO", "QMIX"],
    "experiments": ["experiments", "sweeps", "cross-play", "test return"],
    "tuning": ["tuning", "figures", "hyperparameters"],
    "own-algorithm": ["own algorithm"],
    "benchmarks": ["benchmarks", "speed"],
    "paper": ["paper"],
    "architecture": ["architecture"],
}


@pytest.mark.parametrize(
    ("guide", "topic"), [(guide, topic) for guide, own in TOPICS.items() for topic in own]
)
def test_a_search_for_a_topic_finds_its_guide_first(tab, guide, topic):
    tab.goto(f"{(SITE / 'search.html').as_uri()}?q={topic}")
    first = tab.locator("ul.search li a").first.get_attribute("href")
    assert first.partition("#")[0].endswith(f"{guide}.html"), first


def test_the_keyboard_shows_a_copy_button(tab):
    tab.goto((SITE / "tuning.html").as_uri())
    button = tab.locator(".copybtn").first
    button.focus()
    tab.keyboard.press("Shift+Tab")
    expect(button).to_have_css("opacity", "0")
    tab.keyboard.press("Tab")
    expect(button).to_have_css("opacity", "1")
    expect(button).to_have_css("outline-style", "solid")


def test_the_examples_page_has_every_example_and_the_notebooks_code(tab):
    tab.goto((SITE / "own-algorithm.html").as_uri())
    linked = set(tab.locator("a.download").all_inner_texts())
    examples = (ROOT / "examples").rglob("*.*")
    assert linked == {path.name for path in examples if path.suffix != ".pyc"}
    assert "pd.DataFrame(" in tab.locator("article").inner_text()


def test_faults_are_found_with_scrollbars_shown(tab, tmp_path):
    (tmp_path / "page.html").write_text(
        '<!doctype html><h1 style="width: 350px; height: 2000px">Fits without a scrollbar</h1>'
        '<div class="math" style="overflow: auto"><mjx-container><svg width="400"></svg>x'
    )
    assert faults(tab, tmp_path / "page.html").splitlines() == [
        "At 360 px, <html> scrolls sideways, by 13 px.",
        "At 360 px, the formula x is clipped, or has a scrollbar.",
    ]


def test_a_copy_button_leaves_out_prompts_and_output(tab):
    tab.goto((SITE / "reference" / "agents.html").as_uri())
    block = tab.locator(".highlight", has_text="[{'team.c': 0.5}, {'team.c': 1}]").first
    block.locator(".copybtn").click()
    copied = tab.evaluate("navigator.clipboard.readText()")
    assert copied.startswith("import agents\nsweep = agents.sweep(")
    assert copied.strip().endswith("[point for point, results in sweep.points]")
