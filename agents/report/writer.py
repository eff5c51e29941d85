"""Writing the CSV files, figures and HTML report of a results folder."""

from __future__ import annotations

import base64
import functools
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from matplotlib.figure import Figure

from agents import files
from agents.analysis import measures, record
from agents.analysis.dynamic_best import changes_until
from agents.analysis.measures import MEASURES, RECENT_REWARD, REGRET, REWARD, TEST_RETURN, Measure
from agents.analysis.points import GAME_KEY, point_name, point_text
from agents.analysis.record import is_known, metric_names, records_of
from agents.analysis.suite import Suite, final_table
from agents.report import (
    changes,
    figures,
    games,
    greedy_policies,
    rendering,
    sweep_figures,
    sweep_tables,
    tables,
)
from agents.report.parts import Drawing
from agents.store.folder import locked
from agents.store.outputs import PAGE, Outputs
from agents.store.sweeps import SweepIndex, point_folder, point_of
from dag_env.display.drawing import draw_game
from dag_env.display.style import figure_bytes, style
from dag_env.errors import list_text

if TYPE_CHECKING:
    from agents.experiment.results import Results

logger = logging.getLogger("dag_bandit")

_FIGURE_SUFFIXES = ("png", "pdf")
_MAX_PANELS = 12  # in the page's figure of a sweep's learning curves
_PHONE_COLUMNS = 2  # of those panels, on a narrow screen
_MAX_DRAWN_METRICS = 12


def write_sweep_report(
    points: Sequence[tuple[dict[str, Any], Results]], path: Path, quantity: str | None
) -> None:
    """Write every file of a sweep's folder, and each point's files, as `write_outputs` does."""
    has_pages = SweepIndex.read(path).has_pages
    # A point without outputs does not remember the sweep's quantity.
    remembered = _reported(records_of(points), Outputs(path), quantity)[0].name
    for point, results in points:
        with locked(folder := path / point_folder(point)):
            own = quantity if Outputs(folder).names else remembered
            write_outputs(results, folder, own, every_figure=True, has_page=has_pages)
    write_sweep_outputs(points, path, quantity, every_figure=True)


def write_outputs(
    results: Results,
    folder: Path,
    quantity: str | None = None,
    *,
    every_figure: bool,
    has_page: bool = True,
) -> None:
    """Write the CSV files, the page, and either the default figures or all of them.

    Without `has_page`, the folder is one of a sweep's many points, and drawing them all would take
    minutes. It is written only for `every_figure`, or if earlier files would otherwise go stale.
    Unless it already has figures as files, it gets none, and a brief page.
    """
    game, outputs = results.game, Outputs(folder)
    if not (has_page or every_figure or outputs.names):
        return
    is_brief = not (has_page or any(name.endswith(_FIGURE_SUFFIXES) for name in outputs.names))
    reported = _reported([results], outputs, quantity)
    if not results:  # every team diverged
        outputs.remove(outputs.names - {PAGE})
        _write_results_page(results, outputs, reported, [], {})
        return
    # A user's code may change its rewards without saying so.
    may_change = game.reward.is_adaptive or not game.reward.is_built_in
    may_change |= len(changes_until(game, results.rounds)) > 0
    wanted = [*reported, REWARD, RECENT_REWARD] if may_change else [*reported, REWARD]
    written = _to_write([results], [*wanted, TEST_RETURN], outputs, lambda each: each.column)
    contents: dict[str, tuple[Sequence[str], list[Any]]]
    contents = {
        each.column: (each.table_columns, record.curve_rows(results, each)) for each in written
    }
    if (names := metric_names(results)) or "metrics.csv" in outputs.names:
        metrics = map(measures.metric_measure, names)
        rows = [(each.name, *row) for each in metrics for row in record.curve_rows(results, each)]
        contents["metrics"] = ("metric", *REWARD.table_columns), rows
    for section in games.sections_for(game):
        contents |= section.csv_files(results)
    outputs.write({f"{name}.csv": files.csv_text(*table) for name, table in contents.items()})

    shown = tables.drawn_players(results)
    labels = (game.graph.label(p, a) for p in shown for a in range(game.graph.action_counts[p]))
    plotted = list(dict.fromkeys(measure.plotted for measure in written))
    if is_brief:
        plotted, every_figure = plotted[:1], False
    images, saved = defaultdict(list), dict[str, bytes]()
    with style([game.name, *results.definitions, *shown, *labels, *names]):
        for part, drawing in _figures(results, plotted, reported[0], is_brief):
            saved |= _figure_files(drawing, outputs, every_figure)
            if part:
                images[part].append(_image(drawing))
    outputs.write(saved)
    _write_results_page(results, outputs, reported, plotted, images)


def _write_results_page(
    results: Results,
    outputs: Outputs,
    reported: Sequence[Measure],
    plotted: Sequence[Measure],
    images: Mapping[str, list[tuple[str, str]]],
) -> None:
    """Write a comparison's page, which tabulates the `reported` measures and ranks by the first."""
    values = {"results": results, "reported": reported, "plotted": plotted, "images": images}
    found = point_of(outputs.path)
    point = "" if found is None else point_name(found)
    modules = {"tables": tables, "games": games, "record": record, "greedy": greedy_policies}
    values["changes"] = changes.sentences(results)
    values["team_settings"] = (
        sweep_tables.hyperparameters(Suite([({}, results)], REWARD)) if results else []
    )
    _write_page(outputs, "results.html", point=point, **modules, **values)


def write_sweep_outputs(
    points: Sequence[tuple[dict[str, Any], Results]],
    folder: Path,
    quantity: str | None = None,
    *,
    every_figure: bool,
) -> None:
    """Write a sweep's page, and a table and a figure for each measure."""
    outputs, records = Outputs(folder), records_of(points)
    reported = _reported(records, outputs, quantity)
    suite_of = functools.cache(functools.partial(Suite, points, chosen_by=reported))
    images, saved = [], dict[str, bytes | str]()
    with style(
        text for point, results in points for text in [point_text(point), *results.definitions]
    ):
        for measure in _to_write(records, reported, outputs, lambda each: f"sweep_{each.column}"):
            figure = sweep_figures.final_against_parameter(suite_of(measure.plotted))
            names = ["sweep"] if measure == record.chosen_measure(records, None) else []
            if not names or _has_files(outputs, f"sweep_{measure.column}"):
                names.append(f"sweep_{measure.column}")
            for name in names:
                drawing = Drawing(name, measure.plotted.label, figure, is_always_saved=True)
                saved[f"{name}.csv"] = files.csv_text(*final_table(suite_of(measure)))
                saved |= _figure_files(drawing, outputs, every_figure)
            if measure in reported:
                images.append(_image(drawing))
        whole = suite_of(record.chosen_measure(records, None))  # every game has this measure
        drawings, game_tables = games.sweep_parts(whole)
        for drawing in drawings:
            saved |= _figure_files(drawing, outputs, every_figure)
        game_images = list(map(_image, drawings))
        suite, curves, narrow_curves = suite_of(reported[0]), None, None
        is_small = len(suite.games) <= _MAX_PANELS
        if is_small or _has_files(outputs, "sweep_curves"):
            drawing = _sweep_curves(suite)
            saved |= _figure_files(drawing, outputs, every_figure)
            curves = _image(drawing) if is_small else None
        if is_small and sweep_figures.panels_in_a_row(suite) > _PHONE_COLUMNS:
            narrow_curves, _ = _image(_sweep_curves(suite, _PHONE_COLUMNS))
    outputs.write(saved)
    addresses = [(point_name(point), f"{point_folder(point)}/{PAGE}") for point, _ in points]
    links = [(name, f"./{quote(page)}") for name, page in addresses if outputs.has(page)]
    title = f"{reported[0].label} against {', '.join(suite.keys)}"
    if suite.keys == [GAME_KEY]:
        title = f"{reported[0].label} on {list_text(map(suite.game_name, suite.indices), most=3)}"
    elif GAME_KEY not in suite.keys:
        title = f"{records[0].game.name}: {title[0].lower()}{title[1:]}"
    tabulated, further = reported, sweep_tables.aggregate_sections(suite)
    if is_known(records, TEST_RETURN):
        tabulated = list(dict.fromkeys([*reported, TEST_RETURN]))
        further += sweep_tables.best_policy_sections(suite_of(TEST_RETURN))
    sections = sweep_tables.sections([suite_of(measure) for measure in tabulated], further)
    values: dict[str, Any] = {"suite": suite, "curves": curves, "images": images, "links": links}
    values |= {"game_images": game_images, "game_tables": game_tables}
    values |= {"metrics": metric_names(*records), "narrow_curves": narrow_curves}
    values |= {"changes": changes.sweep_sentences(whole)}
    _write_page(outputs, "sweep.html", title=title, sections=sections, **values)


def _sweep_curves(suite: Suite, columns: int | None = None) -> Drawing:
    figure, measure = Figure(layout="constrained"), suite.measure.plotted
    sweep_figures.draw_curves(figure, suite, measure, "mean", [*suite.teams], columns)
    return Drawing("sweep_curves", f"{measure.curve_label} on each game", figure)


def _reported(records: Sequence[Results], outputs: Outputs, quantity: str | None) -> list[Measure]:
    """Return a page's measures, first the one that is asked for now or that was asked for last."""
    asked = outputs.measure if quantity is None else measures.measure_named(quantity)
    if asked and not is_known(records, asked):
        logger.warning("%s is unknown in some results, so the page lacks it.", asked.name)
        asked = None
    outputs.measure = asked
    return record.reported_measures(records, asked.name if asked else None)


def _to_write(
    records: Sequence[Results],
    wanted: Sequence[Measure],
    outputs: Outputs,
    stem: Callable[[Measure], str],
) -> list[Measure]:
    """Return the measures that are wanted, and any others whose files would otherwise go stale.

    The files of a measure that is no longer known are removed.
    """
    earlier = [each for each in MEASURES.values() if _has_files(outputs, stem(each))]
    for lost in (each for each in earlier if not is_known(records, each)):
        outputs.remove(_file_names(stem(lost)))
    return [each for each in dict.fromkeys([*wanted, *earlier]) if is_known(records, each)]


def _has_files(outputs: Outputs, stem: str) -> bool:
    return outputs.has(*_file_names(stem))


def _file_names(stem: str) -> set[str]:
    return {f"{stem}.{suffix}" for suffix in ("csv", *_FIGURE_SUFFIXES)}


def _figures(
    results: Results, plotted: Sequence[Measure], ranked_by: Measure, is_brief: bool
) -> Iterator[tuple[str | None, Drawing]]:
    """Yield each figure of these results, after the part of the page that shows it, if any."""
    for each in plotted:
        name = {REGRET: "regret_cumulative", REWARD.plotted: "reward"}.get(each, each.column)
        yield "curves", Drawing(name, each.curve_label, figures.learning_curves(results, each))
    for number, name in enumerate(metric_names(results)[:_MAX_DRAWN_METRICS], start=1):
        figure = figures.learning_curves(results, measures.metric_measure(name))
        yield "metrics", Drawing(f"metric_{number}", name, figure)  # a user's name is no file name
    if is_brief:
        return
    yield "graph", Drawing("graph", "The graph of who observes whom", draw_game(results.game))
    if results.has_regret:  # the paper's figures; the page shows the cumulative regret instead
        yield None, Drawing("regret_linear", "", figures.regret(results, logarithmic=False), True)
        yield None, Drawing("regret_log", "", figures.regret(results, logarithmic=True), True)
    spread = figures.seed_distribution(results, ranked_by)
    yield "spread", Drawing("spread", "The final result of every seed", spread)
    if players := tables.drawn_players(results):
        for label, team in results.items():
            name = f"actions_{files.slug(label)}_{files.digest(label)[:4]}"  # slugs may be alike
            yield "shares", Drawing(name, label, figures.action_shares(results, team, players))
    for section in games.sections_for(results.game):
        yield from ((section.title, drawing) for drawing in section.figures(results))


def _figure_files(drawing: Drawing, outputs: Outputs, every_figure: bool) -> dict[str, bytes]:
    """Render those of a figure's files that are asked for, or that would otherwise go stale."""
    contents = {}
    for suffix in _FIGURE_SUFFIXES:
        name = f"{drawing.name}.{suffix}"
        if every_figure or (drawing.is_always_saved and suffix == "png") or outputs.has(name):
            contents[name] = figure_bytes(drawing.figure, suffix)
    return contents


def _image(drawing: Drawing) -> tuple[str, str]:
    """Return a figure as a data URL to embed in a page, with its description."""
    svg = base64.b64encode(figure_bytes(drawing.figure, "svg")).decode()
    return f"data:image/svg+xml;base64,{svg}", drawing.description


def _write_page(outputs: Outputs, template: str, **values: Any) -> None:
    outputs.write({PAGE: rendering.html(template, files=sorted(outputs.names), **values)})
