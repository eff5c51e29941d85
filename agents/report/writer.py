"""Writing the CSV files, figures and HTML report of a results folder."""

import base64
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from matplotlib.figure import Figure

from agents import files
from agents.analysis.labels import point_label
from agents.analysis.points import GAME_KEY, point_folder, point_text
from agents.analysis.record import COLUMNS, Record
from agents.analysis.sweep_record import SweepRecord
from agents.report import figures, pages, sweep_tables, tables, taxation
from agents.store.folder import SWEEP_FILE, locked, read_record
from agents.store.outputs import PAGE, Outputs
from agents.store.sweeps import read_points
from dag_env.display.drawing import draw_game
from dag_env.display.style import figure_bytes, style
from dag_env.inputs import user_path
from dag_env.rewards.taxation import PLANNER, TaxationReward

# Every run writes these as PNG files. The others appear only in the page until `write_report` runs.
_DEFAULT_FIGURES = ("regret_linear", "regret_log", "utility", "sweep")
# The paper's regret figures are not in the page, which shows the cumulative regret instead.
_FILE_ONLY_FIGURES = ("regret_linear", "regret_log")


def write_report(path: str | os.PathLike[str]) -> Path:
    """Rebuild the report of a results or sweep folder from the results stored there.

    This rewrites the CSV files and `report.html`, a single page that works offline, and saves
    every figure as both PNG and PDF. For a sweep it does the same in each point's folder. No seed
    is run again. The command `dag-bandit report DIR` calls this function.

    In the PNG and PDF files, characters that no installed font covers appear as boxes. Action
    counts are plotted for the first eight players.

    Args:
        path: A folder that was given as `out` to `compare` or `sweep`.

    Returns:
        The path of `report.html`.

    Raises:
        UsageError: If the folder holds no readable results, or another run is writing to it.
        OSError: If a file cannot be written.
    """
    path = user_path(path)
    if (path / SWEEP_FILE).is_file():
        sweep = SweepRecord(read_points(path, Record))
        with locked(path):
            for point, _ in sweep.points:
                write_report(path / point_folder(point))
            write_sweep_outputs(sweep, path, every_figure=True)
    else:
        read_record(path, Record)  # validate the folder before creating a lock file in it
        with locked(path):
            write_outputs(read_record(path, Record), path, every_figure=True)
    return path / PAGE


def write_outputs(results: Record, folder: Path, every_figure: bool) -> None:
    """Write the CSV files, the page, and either the default figures or all of them."""
    game = results.game
    outputs = Outputs(folder)
    if results.best_totals is not None:
        outputs.write({"regret.csv": files.csv_text(COLUMNS, results.rows("regret"))})
    outputs.write({"reward.csv": files.csv_text(COLUMNS[:-1], results.rows("reward"))})

    shown = list(next(iter(results.values())).action_counts)[: figures.MAX_SHARE_PLAYERS]
    labels = (game.graph.label(p, a) for p in shown for a in range(game.graph.action_counts[p]))
    with style([game.name, *results, *shown, *labels]):
        images = {}
        for name, figure in _figures(results):
            _write_files(figure, outputs, name, every_figure)
            if name not in _FILE_ONLY_FIGURES:
                images[name] = _data_url(figure)
    _write_results_page(results, outputs, images, len(shown))


def _write_results_page(
    results: Record, outputs: Outputs, images: dict[str, str], shown: int
) -> None:
    """Write a comparison's page. `shown` is the number of players in the action-share figures."""
    game = results.game
    workers = None
    if isinstance(game.reward, TaxationReward):
        workers = tables.workers(results, game.reward.economy.workers)
    _write_page(
        outputs,
        "results.html",
        title=tables.heading(results),
        images=images,
        ranking=tables.ranking(results),
        notes=tables.ranking_notes(results),
        has_regret=results.best_totals is not None,
        differences=tables.differences(results),
        robust_statistics=tables.robust_statistics(results),
        has_stated_bound=results.bound is not None,
        has_proved_bound=results.proved_bound is not None,
        players=tables.players(game),
        terms=tables.terms(game),
        shares=[(label, images[_shares_name(label)]) for label in results if shown],
        omitted_players=len(game.players) - shown,
        final_actions=tables.final_actions(results),
        workers=workers,
    )


def write_sweep_outputs(sweep: SweepRecord, folder: Path, every_figure: bool) -> None:
    """Write a sweep's table, figure and page."""
    outputs = Outputs(folder)
    outputs.write({"sweep.csv": files.csv_text(*sweep.table())})
    with style(text for point, results in sweep.points for text in [point_text(point), *results]):
        figure = figures.final_against_parameter(sweep)
        _write_files(figure, outputs, "sweep", every_figure)
        image = _data_url(figure)
    points = [
        (point_label(point), f"./{quote(point_folder(point))}/report.html")
        for point, _ in sweep.points
    ]
    point, results = sweep.points[0]
    keys = ", ".join(point)
    if GAME_KEY in point:
        title = f"{sweep.quantity.capitalize()} against {keys}"
    else:
        title = f"{results.game.name}: {sweep.quantity} against {keys}"
    _write_page(
        outputs,
        "sweep.html",
        title=title,
        image=image,
        points=points,
        sections=sweep_tables.sections(sweep),
    )


def _figures(results: Record) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that applies to these results, with the stem of its file name."""
    yield "graph", draw_game(results.game)
    if results.best_totals is not None:
        yield "regret_cumulative", figures.cumulative_regret(results)
        yield "regret_linear", figures.regret(results, logarithmic=False)
        yield "regret_log", figures.regret(results, logarithmic=True)
    yield "reward", figures.reward(results)
    yield "spread", figures.seed_distribution(results)
    counted = next(iter(results.values())).action_counts
    if counted:
        for label, team in results.items():
            yield _shares_name(label), figures.action_shares(results, team)
    reward = results.game.reward
    if isinstance(reward, TaxationReward):
        yield "utility", taxation.utility_curves(reward.economy)
        yield "workers", taxation.worker_outcomes(results, reward.economy)
        if PLANNER in counted:
            yield "tax_rates", taxation.tax_rates(results, reward.economy)


def _shares_name(label: str) -> str:
    """Return the name of a team's action-share figure. The digest keeps similar labels apart."""
    return f"actions_{files.slug(label)}_{files.digest(label)[:4]}"


def _write_files(figure: Figure, outputs: Outputs, name: str, every_figure: bool) -> None:
    """Write those of the figure's files that are asked for, or that exist already."""
    for suffix in ("png", "pdf"):
        file = f"{name}.{suffix}"
        is_default = suffix == "png" and name in _DEFAULT_FIGURES
        if (
            every_figure or is_default or file in outputs.names
        ):  # an existing file must not go stale
            outputs.write({file: figure_bytes(figure, suffix)})


def _data_url(figure: Figure) -> str:
    """Return a figure as a data URL, to embed in a page."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def _write_page(outputs: Outputs, template: str, **values: Any) -> None:
    outputs.write({PAGE: pages.render(template, **values)})
