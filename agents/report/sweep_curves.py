"""Plotting a sweep's results at the last round against one of its keys, on given axes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from agents.analysis.labels import point_label, value_label
from agents.analysis.measures import Measure
from agents.analysis.points import GAME_KEY, Point, is_team_key
from agents.analysis.record import Record
from agents.analysis.statistics import Interval, summarize
from agents.analysis.suite import Suite
from agents.report import curves
from agents.report.line_styles import NONE
from dag_env.display.style import shorten_distinctly

Points = Sequence[tuple[Point, Record]]

_TICK_CHARACTERS = 48  # for all the labels of an axis together
_MAX_VALUE_TICKS = 8
_LOG_RATIO = 10  # if one game's results are this many times another's, the y axis is logarithmic
_SLANT: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
_BOUND_MARKERS = "_x+1234|"


class Series(NamedTuple):
    """One team's results along the x axis, with the sweep's other keys fixed.

    Attributes:
        label: The team's label.
        game: The fixed keys that choose the game, as text.
        finals: The result at each value of the key, by that value's index.
        is_flat: Whether the key sets only other teams' parameters, so that all results are one run.
    """

    label: str
    game: str
    finals: dict[int, Interval]
    is_flat: bool


class Panel(NamedTuple):
    """Some points of a sweep, the key for their x axis, and the series to plot, by name."""

    points: Points
    key: str
    series: Mapping[str, Series]
    title: str = ""


def main_key(points: Points) -> str:
    """Return the key for the x axis: the first parameter that varies, or else the game."""
    first, _ = points[0]
    varying = [key for key in first if len(_values_of(points, key)) > 1] or list(first)
    return next((key for key in varying if key != GAME_KEY), GAME_KEY)


def final_series(suite: Suite, points: Points, key: str, statistic: str) -> dict[str, Series]:
    """Return a series for each team, game and setting of the team's own other keys, by its name."""
    indices = _indices(points, key)
    varying = _other_varying_keys(points, key)
    series: dict[str, Series] = {}
    for point, record in points:
        others = point.only(varying)
        index = indices[point.only([key])]
        for label in record:
            own = suite.setting(point, label)
            setting = {**others.game, **others.only(own)}
            setting = {name.removeprefix(f"{label}."): value for name, value in setting.items()}
            name = f"{label}, {point_label(setting)}" if setting else label
            is_flat = is_team_key(key) and key not in own
            found = series.setdefault(name, Series(label, point_label(others.game), {}, is_flat))
            if index not in found.finals:
                found.finals[index] = summarize(suite.finals(point, label), statistic)
    return series


def draw_final_values(
    axes: Axes, panel: Panel, measure: Measure, bound: bool, styler: curves.LineStyler
) -> list[Line2D]:
    """Plot values at the last round against a key of the sweep, with 95% intervals.

    Args:
        axes: Where to plot.
        panel: What to plot, with series from `final_series`.
        measure: What the series hold.
        bound: Whether to plot the regret bounds too, at the points where they apply.
        styler: Styles each series' line.

    Returns:
        The teams' lines, followed by the bounds' lines.
    """
    points, key, series, _ = panel
    values = _values_of(points, key)
    is_numeric = _are_numbers(values)
    if is_numeric:
        positions = np.array(values, float)
        _set_numeric_x_axis(axes, values)
    else:
        positions = np.arange(len(values), dtype=float)
        _set_categorical_x_axis(axes, key, values)
    _set_y_axis(axes, series, is_each_value_a_game=not is_numeric and not is_team_key(key))

    lines = []
    for number, (name, found) in enumerate(series.items()):
        rows = sorted((positions[index], *final) for index, final in found.finals.items())
        x, middle, low, high = np.array(rows).T
        is_level = found.is_flat and len(x) > 1
        style: dict[str, Any] = {} if is_level else {"marker": "o", "markersize": 4.5}
        if not is_numeric and not is_level:
            style["linestyle"] = NONE
            x = x + 0.6 * ((number + 0.5) / len(series) - 0.5)  # put the series side by side
        (line,) = axes.plot(x, middle, label=name, **style)
        styler(axes, line)
        if is_level:
            curves.draw_band(axes, line, low, high)
        else:
            axes.vlines(x, low, high, color=line.get_color())
        lines.append(line)
    if bound:
        lines += _draw_bounds(axes, points, key, measure, positions, is_numeric)

    axes.set_xlabel("" if key == GAME_KEY else key, parse_math=False, usetex=False)
    _, record = points[0]
    when = measure.window(record.checkpoints).replace(" ", "\n", 1)
    axes.set_ylabel(measure.label + (when or f" at round {record.rounds:,}"))
    return lines


def has_slanted_ticks(panel: Panel) -> bool:
    """Say whether a panel's x axis has slanted labels, which need more room below it."""
    values = _values_of(panel.points, panel.key)
    return not _are_numbers(values) and _are_crowded(_category_labels(panel.key, values))


def _draw_bounds(
    axes: Axes, points: Points, key: str, measure: Measure, positions: Any, is_numeric: bool
) -> list[Line2D]:
    """Plot each game's bounds, with a gap at each value where a bound does not apply."""
    values = _indices(points, key)
    varying = _other_varying_keys(points, key)
    bounds: dict[tuple[str, str], Any] = {}  # by name and game
    for point, record in points:
        game = point_label(point.only(varying).game)
        for name, curve in curves.bound_curves(record, measure).items():
            finals = bounds.setdefault((name, game), np.full(len(values), np.nan))
            finals[values[point.only([key])]] = curve[-1]

    order = np.argsort(positions)
    x, ceiling = positions[order], curves.bound_ceiling(axes)
    lines = []
    for number, ((name, game), finals) in enumerate(bounds.items()):
        applies = ~np.isnan(finals)
        line = curves.draw_bound(axes, name, x, finals[order], finals[applies], ceiling)
        if game:
            line.set_label(f"{line.get_label()}, {game}")
        if not is_numeric:
            line.set_linestyle(NONE)
        if game or not is_numeric or not applies.all() or len(values) == 1:
            markers = _BOUND_MARKERS[1:] if is_numeric else _BOUND_MARKERS  # a line hides "_"
            marker = markers[number % len(markers)]
            line.set(marker=marker, markersize=14 if marker == "_" else 7)
        lines.append(line)
    return lines


def _indices(points: Points, key: str) -> dict[Point, int]:
    """Number the different values of a key in the grid's order. Each is a point of that key."""
    values = dict.fromkeys(point.only([key]) for point, _ in points)
    return {value: index for index, value in enumerate(values)}


def _values_of(points: Points, key: str) -> list[Any]:
    return [value[key] for value in _indices(points, key)]


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _other_varying_keys(points: Points, key: str) -> list[str]:
    first, _ = points[0]
    return [other for other in first if other != key and len(_values_of(points, other)) > 1]


def _set_numeric_x_axis(axes: Axes, values: list[Any]) -> None:
    """Choose the scale that spreads the values most evenly, and tick them if they are few."""
    spread = np.sort(values).astype(float)
    if spread[0] > 0 and spread[-1] >= 8 * spread[0]:
        logarithms = np.log(spread)
        if len(values) > 2 and _smallest_gap(logarithms) > _smallest_gap(spread):
            spread = logarithms
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            axes.xaxis.set_minor_locator(ticker.NullLocator())
    if len(values) == 1 or (len(values) <= _MAX_VALUE_TICKS and _smallest_gap(spread) > 0.09):
        axes.set_xticks(values, [f"{value:g}" for value in values])
    elif axes.get_xscale() == "log":
        is_short = max(values) < 300 * min(values)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_short else (1,)))
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _smallest_gap(ascending: Any) -> float:
    """Return the smallest gap between sorted numbers, as a share of their range."""
    return float(np.diff(ascending).min() / (np.ptp(ascending) or 1))


def _set_categorical_x_axis(axes: Axes, key: str, values: list[Any]) -> None:
    """Put the values at 0, 1, 2 and so on, with slanted labels if level ones would be crowded."""
    texts = _category_labels(key, values)
    slant = _SLANT if _are_crowded(texts) else {}
    axes.set_xticks(range(len(values)), texts, parse_math=False, usetex=False, **slant)
    margin = 1.5 if len(values) == 1 else 0.5  # a single value's markers stay near its tick
    axes.set_xlim(-margin, len(values) - 1 + margin)


def _category_labels(key: str, values: list[Any]) -> list[str]:
    most = max(20, _TICK_CHARACTERS // len(values))
    return shorten_distinctly([value_label(key, value) for value in values], most)


def _are_crowded(labels: list[str]) -> bool:
    return len(labels) * max(map(len, labels)) > _TICK_CHARACTERS


def _set_y_axis(axes: Axes, series: Mapping[str, Series], is_each_value_a_game: bool) -> None:
    """Make the y axis logarithmic if a linear one would flatten the results of some game."""
    scales: dict[Any, float] = {}  # each game's largest result
    for found in series.values():
        for index, final in found.finals.items():
            game = (found.game, index if is_each_value_a_game else None)
            scales[game] = max(scales.get(game, 0), abs(final.value))
    smallest = min(filter(None, scales.values()), default=np.inf)
    if max(scales.values()) < _LOG_RATIO * smallest:
        axes.yaxis.set_major_formatter(curves.ShortTicks())
    elif all(final.value > 0 for found in series.values() for final in found.finals.values()):
        axes.set_yscale("log")
    else:  # linear near zero, so that zero and negative regret still show
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
