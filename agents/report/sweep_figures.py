"""A sweep's figures: its final results against one of its keys, and its learning curves.

`plot` and `draw_curves` draw in the style that is in force, which may be the user's own.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from agents.analysis.measures import Measure
from agents.analysis.points import GAME_KEY, Point, is_team_key, point_label, value_label
from agents.analysis.statistics import Interval, summarize
from agents.analysis.suite import Suite
from agents.analysis.tuning import is_number
from agents.report import figures, layout
from dag_env.display.style import shorten_distinctly, shortened
from dag_env.games import OBSERVES

if TYPE_CHECKING:
    from agents.analysis.suite import Points

_TICK_CHARACTERS = 48  # for all the labels of an axis together
_MAX_VALUE_TICKS = 8
_LOG_RATIO = 10  # if one game's results are this many times another's, the y axis is logarithmic
_SLANT: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
_BOUND_MARKERS = "x+1234|"
_FILLS = ("full", "none", "left", "right", "bottom", "top")
_MAX_COLUMNS = 4


class Series(NamedTuple):
    """One team's results along the x axis, with the sweep's other keys fixed.

    Attributes:
        label: The team's label.
        game: The fixed keys that choose the game.
        case: Those, and the team's own fixed keys, as text.
        is_flat: Whether the key sets only other teams' parameters, so that all results are one run.
    """

    label: str
    game: Point
    case: str
    is_flat: bool


class Panel(NamedTuple):
    """Some points of a sweep, the key for their x axis, and each series' results by its values.

    A result is NaN where the team diverged, which leaves a gap.
    """

    points: Points
    key: str
    series: dict[Series, dict[Point, Interval]]
    title: str = "Mean and 95% interval"


def plot(axes: Axes, suite: Suite, statistic: str, bound: bool) -> list[Line2D]:
    """Plot the final results against the sweep's main key. Return the lines for a legend."""
    panel = _panel(suite, suite.points, _main_key(suite), statistic)
    lines = _draw_finals([axes], [panel], suite)
    if bound and np.isfinite(axes.dataLim.y1):
        lines += _draw_bounds(axes, panel, suite)
    return lines


def final_against_parameter(suite: Suite) -> Figure:
    """Plot final results for the report, with a panel for each setting of the game."""
    panels = list(_report_panels(suite))
    figure, stack = layout.panels(shorten_distinctly([each.title for each in panels], 56), 2.6)
    figure.set_layout_engine("constrained")  # the labels of the x axes may be slanted
    entries = _draw_finals(stack, panels, suite)
    if suite.measure.kind == "reward":  # with the best policy's value, if there is one
        for axes, panel in zip(stack, panels, strict=True):
            best = _draw_bounds(axes, panel, suite)
            entries += [
                line for line in best if line.get_label() not in map(Line2D.get_label, entries)
            ]
    layout.legend_below(figure, entries)
    return figure


def _report_panels(suite: Suite) -> Iterator[Panel]:
    """Yield each panel of the report's figure.

    When the x axis is a team's parameter, teams that are tuned by other keys get further panels.
    Under `tune` there is a panel for each tuned key instead, with its teams on all games.
    """
    if suite.tuned_keys:
        for key in suite.tuned_keys:
            yield _panel(suite, [each for each in suite.points if key in each[0]], key)
        return
    main_key, games = _main_key(suite), defaultdict(list)
    for point, record in suite.points:
        games[point.without(main_key).game].append((point, record))
    for game, points in games.items():
        point, record = points[0]
        x_keys = {}  # for each tuned team, the first of its own keys
        for label in suite.labels(record):
            if is_team_key(main_key) and (own := suite.setting(point, label)):
                x_keys[label] = main_key if main_key in own else next(iter(own))
        for key in dict.fromkeys([main_key, *x_keys.values()]):
            panel = _panel(suite, points, key)
            shown = {s: at for s, at in panel.series.items() if x_keys.get(s.label, key) == key}
            if shown:  # the key may tune only a team that lacks the measure
                yield Panel(points, key, shown, point_label(game) or panel.title)


def _main_key(suite: Suite) -> str:
    """Return the x axis's key: the grid's first that varies, else the game, else a tuned one."""
    keys = _varying_keys(suite.points) or suite.tuned_keys or suite.keys
    return next((key for key in keys if key != GAME_KEY), GAME_KEY)


def _panel(suite: Suite, points: Points, key: str, statistic: str = "mean") -> Panel:
    """Collect a series for each team, game and setting of the team's own other keys.

    The other keys of `tune` make no series. They are at their best for each value.
    """
    values = _values(points, key)
    varying = [k for k in _varying_keys(points) if k != key and k not in suite.tuned_keys]
    candidates = defaultdict(list)
    for point, record in points:
        others = point.only(varying)
        for label in suite.labels(record):
            own = suite.setting(point, label)
            setting = {**others.game, **others.only(own)}
            case = point_label({k.removeprefix(f"{label}."): v for k, v in setting.items()})
            is_flat = is_team_key(key) and key not in own and len(values) > 1
            for value in [point.only([key])] if key in point else values:
                candidates[Series(label, others.game, case, is_flat), value].append(point)
    panel = Panel(points, key, defaultdict(dict))
    for (series, value), found in candidates.items():
        panel.series[series][value] = summarize(suite.best_finals(found, series.label), statistic)
    return panel


def _draw_finals(stack: Sequence[Axes], panels: Sequence[Panel], suite: Suite) -> list[Line2D]:
    """Plot each panel's series. Return a legend's lines: one for each team, then for each case.

    Markers tell the cases apart, and then teams differ by their fill. Without cases, each team has
    a marker of its own.
    """
    numbers, checkpoints = (
        layout.team_numbers(stack[0], suite.all_labels),
        suite.records[0].checkpoints,
    )
    cases = list(dict.fromkeys(series.case for panel in panels for series in panel.series))
    when = suite.window.replace(" ", "\n", 1) or f" at round {checkpoints[-1]:,}"
    entries = {}
    for axes, panel in zip(stack, panels, strict=True):
        places, is_numeric = _places(panel)
        side_by_side = sorted(panel.series, key=lambda series: cases.index(series.case))
        _set_scales(axes, panel)
        for series, finals in panel.series.items():
            label, index = series.label, numbers[series.label]
            x, middle, low, high = np.array(sorted((places[v], *finals[v]) for v in finals)).T
            style = layout.line_style(index)
            style.update(markersize=5.5, markevery=None)
            style["marker"] = layout.nth_marker(0 if any(cases) else index)
            style["fillstyle"] = _FILLS[index % len(_FILLS) if any(cases) else 0]
            if not is_numeric and not series.is_flat:
                x = x + 0.6 * ((side_by_side.index(series) + 0.5) / len(side_by_side) - 0.5)
                style["linestyle"] = "none"
            entries[label] = Line2D([], [], label=label, **style)
            if any(cases):
                style["marker"] = layout.nth_marker(cases.index(series.case))
            (line,) = axes.plot(
                x, middle, label=f"{label}, {series.case}".removesuffix(", "), **style
            )
            if series.is_flat:
                figures.draw_band(axes, line, low, high)
            else:
                axes.vlines(x, low, high, color=line.get_color())
        axes.set_xlabel("" if panel.key == GAME_KEY else panel.key, **layout.AS_TEXT)
        axes.set_ylabel(suite.measure.label + when)
        layout.shorten_ticks(axes.xaxis)
        layout.shorten_ticks(axes.yaxis)
    return [entries[label] for label in suite.teams if label in entries] + [
        Line2D([], [], color="grey", linestyle="none", marker=layout.nth_marker(index), label=case)
        for index, case in enumerate(cases)
        if case
    ]


def _draw_bounds(axes: Axes, panel: Panel, suite: Suite) -> list[Line2D]:
    """Plot each game's bounds, with a gap at each value where a bound does not apply."""
    places, is_numeric = _places(panel)
    varying = [key for key in _varying_keys(panel.points) if key != panel.key]
    bounds: dict[tuple[str, str], dict[Point, float]] = defaultdict(dict)  # by name and game
    for point, record in panel.points:
        for name, curve in figures.bound_curves(record, suite.measure).items():
            values = [point.only([panel.key])] if panel.key in point else list(places)
            bounds[name, point_label(point.only(varying).game)] |= dict.fromkeys(values, curve[-1])
    ceiling, lines = figures.bound_ceiling(axes), []
    for index, ((name, game), finals) in enumerate(bounds.items()):
        x, y = np.array(sorted((at, finals.get(value, np.nan)) for value, at in places.items())).T
        line = figures.draw_bound(axes, name, x, y, y[~np.isnan(y)], ceiling)
        line.set_label(f"{line.get_label()}, {game}".removesuffix(", "))
        line.set_marker(_BOUND_MARKERS[index % len(_BOUND_MARKERS)])
        if not is_numeric:
            line.set_linestyle("none")
        lines.append(line)
    return lines


def _values(points: Points, key: str) -> list[Point]:
    """Return the different values of a key in the grid's order, each as a point of that key."""
    return list(dict.fromkeys(point.only([key]) for point, _ in points if key in point))


def _varying_keys(points: Points) -> list[str]:
    """Return the keys that all the points have, with several values."""
    shared = [key for key in points[0][0] if all(key in point for point, _ in points)]
    return [key for key in shared if len(_values(points, key)) > 1]


def _places(panel: Panel) -> tuple[dict[Point, float], bool]:
    """Return each value's place on the x axis, and whether that is the value itself."""
    values = _values(panel.points, panel.key)
    if all(is_number(value[panel.key]) for value in values):
        return {value: value[panel.key] for value in values}, True
    return {value: index for index, value in enumerate(values)}, False


def set_x_axis(axes: Axes, panel: Panel) -> tuple[dict[Point, float], bool]:
    """Give the x axis the scale and ticks of the panel's key, and return `_places`."""
    places, is_numeric = _places(panel)
    if is_numeric:
        _set_numeric_x_axis(axes, sorted(places.values()))
    else:
        texts = [value_label(panel.key, value[panel.key]) for value in places]
        texts = shorten_distinctly(texts, max(20, _TICK_CHARACTERS // len(texts)))
        slant = _SLANT if len(texts) * max(map(len, texts)) > _TICK_CHARACTERS else {}
        axes.set_xticks(range(len(texts)), texts, **layout.AS_TEXT, **slant)
        margin = 1.5 if len(texts) == 1 else 0.5  # a single value's markers stay near its tick
        axes.set_xlim(-margin, len(texts) - 1 + margin)
    return places, is_numeric


def _set_scales(axes: Axes, panel: Panel) -> None:
    """Set up the x axis. Make the y axis logarithmic if a linear one would flatten some game."""
    _, is_numeric = set_x_axis(axes, panel)
    sizes: dict[Any, float] = defaultdict(float)  # each game's largest result
    for series, finals in panel.series.items():
        for value, final in finals.items():
            game = series.game, None if is_numeric else value.game
            sizes[game] = np.fmax(sizes[game], abs(final.value))
    smallest = min(filter(None, sizes.values()), default=np.inf)
    if max(sizes.values()) < _LOG_RATIO * smallest:
        return
    if any(final.value <= 0 for finals in panel.series.values() for final in finals.values()):
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
    else:
        axes.set_yscale("log")


def _set_numeric_x_axis(axes: Axes, values: list[float]) -> None:
    """Choose the scale that spreads sorted values most evenly, and tick them if they are few."""
    spread = np.array(values, float)
    axes.update_datalim(np.c_[spread, spread], updatey=False)  # a gap may be at an end
    if 0 < 8 * spread[0] <= spread[-1] and _smallest_gap(np.log(spread)) > _smallest_gap(spread):
        spread = np.log(spread)
        axes.set_xscale("log")
        axes.tick_params("x", which="minor", bottom=False, labelbottom=False)
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if len(values) == 1 or (len(values) <= _MAX_VALUE_TICKS and _smallest_gap(spread) > 0.09):
        axes.set_xticks(values, [f"{value:g}" for value in values])


def _smallest_gap(ascending: Any) -> float:
    """Return the smallest gap between sorted numbers, as a share of their range."""
    return float(np.diff(ascending).min() / (np.ptp(ascending) or 1))


def draw_curves(
    figure: Figure,
    suite: Suite,
    measure: Measure,
    statistic: str,
    labels: Sequence[str],
    columns: int | None = None,
) -> Figure:
    """Fill and size an empty figure with a panel for each game, with these teams' curves.

    A team is at the suite's best setting, whichever measure is drawn.
    """
    columns = columns or panels_in_a_row(suite)
    rows = math.ceil(len(suite.games) / columns)
    figure.set_size_inches(max(2.8 * columns, layout.WIDTH), max(2.3 * rows, 3.2))
    names = shorten_distinctly([suite.game_name(game) for game in suite.indices], 56)
    winners = [suite.best_of(suite.teams[label]) for label in labels]
    entries, first_panels = dict[Any, Line2D](), dict[Point, Axes]()
    for game in suite.indices:
        payoffs, record = suite.games[game].without(OBSERVES), suite.records[game]
        axes = figure.add_subplot(rows, columns, game + 1, sharey=first_panels.get(payoffs))
        first_panels.setdefault(payoffs, axes)
        teams = {each.label: each.runs.get(game) for each in winners if game in each.finals}
        lines = figures.draw_curves(axes, teams, record, measure, statistic, suite.all_labels)
        if measure.kind == "reward" and lines:
            lines += figures.draw_bounds(axes, record, measure, ceiling=1.0)
        entries |= {line.get_label(): line for line in lines}
        title = "\n".join(shortened(line, 32) for line in names[game].split(", ", 1))
        axes.set_title(title, size="medium", y=1.0, **layout.AS_TEXT)
        if game % columns:
            axes.set_ylabel("")
        if game + columns < len(suite.games):
            axes.set_xlabel("")
    layout.legend_below(figure, list(entries.values()))
    return figure


def panels_in_a_row(suite: Suite) -> int:
    """Return the panels in a row. Where they fit, each value of the first key has its own row."""
    count = len(suite.games)
    rows = len({game.only(list(game)[:1]) for game in suite.games})
    if not rows < count <= rows * _MAX_COLUMNS:
        rows = math.ceil(count / _MAX_COLUMNS)
    return math.ceil(count / rows)
