"""Writing the CSV files, figures and HTML report of a results folder."""

import base64
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from matplotlib.figure import Figure

from agents import files
from agents.analysis.dynamic_best import changes_until
from agents.analysis.labels import point_label
from agents.analysis.measures import MEASURES, RECENT_REWARD, REGRET, REWARD, Measure, measure_named
from agents.analysis.points import GAME_KEY, point_text
from agents.analysis.record import (
    Record,
    chosen_measure,
    is_known,
    reported_measures,
    table_columns,
)
from agents.analysis.suite import Suite
from agents.analysis.sweep_record import SweepRecord, records_of
from agents.report import figures, pages, sweep_tables, tables, taxation
from agents.store.folder import holds_sweep, locked, read_record, require_results
from agents.store.outputs import PAGE, Outputs
from agents.store.sweeps import point_folder, point_of, read_points
from dag_env.display.drawing import draw_game
from dag_env.display.style import figure_bytes, style
from dag_env.inputs import user_path
from dag_env.rewards.taxation import PLANNER, TaxationReward

logger = logging.getLogger("dag_bandit")

# Every run writes these as PNG files. The others appear only in the page until `write_report` runs.
_DEFAULT_FIGURES = ("regret_linear", "regret_log", "utility")
# The paper's regret figures are not in the page, which shows the cumulative regret instead.
_FILE_ONLY_FIGURES = ("regret_linear", "regret_log")


def write_report(path: str | os.PathLike[str], *, quantity: str | None = None) -> Path:
    """Rebuild the report of a results or sweep folder from the results stored there.

    This rewrites the CSV files and `report.html`, a single page that works offline, and saves
    every figure as both PNG and PDF. For a sweep it does the same in each point's folder. No seed
    is run again, and no file of your own is replaced. The command `dag-bandit report DIR` calls
    this function.

    In the PNG and PDF files, characters that no installed font covers appear as boxes. Action
    counts are plotted for the first eight players.

    Args:
        path: A folder that was given as `out` to `compare` or `sweep`.
        quantity: What the page ranks by, from those that `Results` lists. It also gets a CSV file
            and a figure. By default regret, or the total reward if regret is unknown.

    Returns:
        The path of `report.html`.

    Raises:
        UsageError: If the folder holds no readable results, another run is writing to it, or the
            quantity is unknown.
        OSError: If a file cannot be written.
    """
    path = user_path(path)
    if not holds_sweep(path):
        require_results(path)  # before a lock file is created in it
        with locked(path):
            write_outputs(read_record(path, Record), path, quantity, every_figure=True)
        return path / PAGE
    sweep = SweepRecord(read_points(path, Record))
    chosen_measure(records_of(sweep), quantity)  # refuse before anything is written
    with locked(path):
        for point, results in sweep.points:
            with locked(folder := path / point_folder(point)):
                write_outputs(results, folder, quantity, every_figure=True)
        write_sweep_outputs(sweep, path, quantity, every_figure=True)
    return path / PAGE


def write_outputs(
    results: Record, folder: Path, quantity: str | None = None, *, every_figure: bool
) -> None:
    """Write the CSV files, the page, and either the default figures or all of them."""
    game = results.game
    outputs = Outputs(folder)
    reported = reported_measures([results], quantity)
    earlier = [each for each in MEASURES.values() if f"{each.column}.csv" in outputs.names]
    may_change = len(changes_until(game, results.rounds)) > 0 or not game.reward.is_built_in
    rewards = [REWARD, RECENT_REWARD] if may_change else [REWARD]
    measures = _known([results], [*reported, *rewards, *earlier])  # no earlier file may go stale
    outputs.write(
        {
            f"{each.column}.csv": files.csv_text(table_columns(each), results.rows(each.name))
            for each in measures
        }
    )

    shown = list(next(iter(results.values())).action_counts)[: figures.MAX_SHARE_PLAYERS]
    labels = (game.graph.label(p, a) for p in shown for a in range(game.graph.action_counts[p]))
    plotted = list(dict.fromkeys(measure.plotted for measure in measures))
    with style([game.name, *results, *shown, *labels]):
        images = {}
        for name, figure in _figures(results, plotted, reported[0]):
            _write_figure(figure, outputs, name, name in _DEFAULT_FIGURES, every_figure)
            if name not in _FILE_ONLY_FIGURES:
                images[name] = _data_url(figure)
    _write_results_page(results, outputs, reported, plotted, images)


def _write_results_page(
    results: Record,
    outputs: Outputs,
    reported: Sequence[Measure],
    plotted: Sequence[Measure],
    images: dict[str, str],
) -> None:
    """Write a comparison's page, which tabulates the `reported` measures and ranks by the first."""
    game = results.game
    point = point_of(outputs.path)
    workers = None
    if isinstance(game.reward, TaxationReward):
        workers = tables.workers(results, game.reward.economy.workers)
    shown = min(len(next(iter(results.values())).action_counts), figures.MAX_SHARE_PLAYERS)
    _write_page(
        outputs,
        "results.html",
        title=tables.heading(results),
        point="" if point is None else point_label(point),
        images=images,
        reported=reported,
        curves=[(each, images[_curves_name(each)]) for each in plotted],
        ranking=tables.ranking(results, reported),
        notes=tables.ranking_notes(results, is_page=True),
        changes=tables.changes_note(results, figures.MAX_MARKED_CHANGES),
        has_regret=results.has_regret,
        differences=tables.differences(results, reported[0]),
        robust_statistics=tables.robust_statistics(results, reported[0]),
        has_stated_bound=results.bound is not None,
        has_proved_bound=bool(results.proved_bounds),
        problems=results._problems,
        players=tables.players(game, is_page=True),
        terms=tables.terms(game, is_page=True),
        shares=[(label, images[_shares_name(label)]) for label in results if shown],
        omitted_players=len(game.players) - shown,
        final_actions=tables.final_actions(results),
        workers=workers,
    )


def write_sweep_outputs(
    sweep: SweepRecord[Any], folder: Path, quantity: str | None = None, *, every_figure: bool
) -> None:
    """Write a sweep's page, and a table and a figure for each measure."""
    outputs = Outputs(folder)
    records = records_of(sweep)
    if quantity is not None and not is_known(records, measure_named(quantity)):
        logger.warning("%s is unknown at earlier points, so the sweep's page lacks it.", quantity)
        quantity = None
    reported = reported_measures(records, quantity)
    earlier = [each for each in MEASURES.values() if f"sweep_{each.column}.csv" in outputs.names]
    images = []
    with style(text for point, results in sweep.points for text in [point_text(point), *results]):
        for measure in _known(records, [*reported, *earlier]):  # no earlier file may go stale
            table = files.csv_text(*sweep.table(measure.name))
            figure = figures.final_against_parameter(Suite(sweep.points, measure.plotted))
            names = ["sweep"] if measure.name == sweep.quantity else []
            if not names or measure in earlier:
                names.append(f"sweep_{measure.column}")
            for name in names:
                outputs.write({f"{name}.csv": table})
                _write_figure(figure, outputs, name, True, every_figure)
            if measure in reported:
                images.append((measure.plotted.label, _data_url(figure)))
    points = [
        (point_label(point), f"./{quote(point_folder(point))}/{PAGE}") for point, _ in sweep.points
    ]
    point, results = sweep.points[0]
    title = f"{reported[0].label} against {', '.join(point)}"
    if GAME_KEY not in point:
        title = f"{results.game.name}: {title[0].lower()}{title[1:]}"
    sections = sweep_tables.sections(sweep, reported)
    aggregates = sweep_tables.aggregate_sections(Suite(sweep.points, reported[0]))
    sections[len(reported) : len(reported)] = aggregates  # after the summaries
    _write_page(outputs, "sweep.html", title=title, images=images, points=points, sections=sections)


def _known(records: Sequence[Record], measures: Sequence[Measure]) -> list[Measure]:
    """Return those of the measures that the records have, each once."""
    return [measure for measure in dict.fromkeys(measures) if is_known(records, measure)]


def _figures(
    results: Record, plotted: Sequence[Measure], ranked_by: Measure
) -> Iterator[tuple[str, Figure]]:
    """Yield each figure that applies to these results, with the stem of its file name."""
    yield "graph", draw_game(results.game)
    for measure in plotted:
        yield _curves_name(measure), figures.learning_curves(results, measure)
    if results.has_regret:
        yield "regret_linear", figures.regret(results, logarithmic=False)
        yield "regret_log", figures.regret(results, logarithmic=True)
    yield "spread", figures.seed_distribution(results, ranked_by)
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


def _curves_name(measure: Measure) -> str:
    """Return the name of the figure of a measure's learning curves."""
    return {REGRET: "regret_cumulative", REWARD.plotted: "reward"}.get(measure, measure.column)


def _shares_name(label: str) -> str:
    """Return the name of a team's action-share figure. The digest keeps similar labels apart."""
    return f"actions_{files.slug(label)}_{files.digest(label)[:4]}"


def _write_figure(
    figure: Figure, outputs: Outputs, name: str, is_default: bool, every_figure: bool
) -> None:
    """Write those of the figure's files that are asked for, or that would otherwise go stale."""
    for suffix in ("png", "pdf"):
        file = f"{name}.{suffix}"
        if every_figure or (is_default and suffix == "png") or file in outputs.names:
            outputs.write({file: figure_bytes(figure, suffix)})


def _data_url(figure: Figure) -> str:
    """Return a figure as a data URL, to embed in a page."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure_bytes(figure, "svg")).decode()


def _write_page(outputs: Outputs, template: str, **values: Any) -> None:
    links = {
        kind: [(name, quote(name)) for name in sorted(outputs.names) if name.endswith(suffixes)]
        for kind, suffixes in [("Tables", (".csv",)), ("Figures", (".png", ".pdf"))]
    }
    outputs.write({PAGE: pages.render(template, links=links, **values)})
