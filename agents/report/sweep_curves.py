"""Plotting a sweep's results at the last round against one of its keys, on given axes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from agents.analysis.labels import point_label, value_label
from agents.analysis.measures import Measure
from agents.analysis.points import GAME_KEY, Point, is_team_key
from agents.analysis.statistics import Interval, summarize
from agents.analysis.suite import Suite
from agents.analysis.tuning import is_number
from agents.report import curves
from agents.report.line_styles import NONE, nth_marker
from dag_env.compute.jit import Floats
from dag_env.display.style import shorten_distinctly

if TYPE_CHECKING:
    from agents.experiment.results import Results

Points = Sequence[tuple[Point, "Results"]]

_TICK_CHARACTERS = 48  # for all the labels of an axis together
_MAX_VALUE_TICKS = 8
_LOG_RATIO = 10  # if one game's results are this many times another's, the y axis is logarithmic
_SLANT: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
_BOUND_MARKERS = "_x+1234|"
_FILLS: Any = ("full", "none", "left", "right", "bottom", "top")


class Series(NamedTuple):
    """One team's results along the x axis, with the sweep's other keys fixed.

    Attributes:
        label: The team's label.
        game: The fixed keys that choose the game, as text.
        case: Those, and the team's own fixed keys, as text.
        finals: The result at each value of the key, by that value's index. It is NaN where the
            team diverged, which leaves a gap.
        is_flat: Whether the key sets only other teams' parameters, so that all results are one run.
    """

    label: str
    game: str
    case: str
    finals: dict[int, Interval]
    is_flat: bool


class Panel(NamedTuple):
    """Some points of a sweep, the key for their x axis, and the series to plot, by name."""

    points: Points
    key: str
    series: Mapping[str, Series]
    title: str = ""


def main_key(suite: Suite) -> str:
    """Return the x axis's key: the grid's first that varies, else the game, else a tuned one."""
    keys = _varying_keys(suite.points) or suite.tuned_keys or suite.keys
    return next((key for key in keys if key != GAME_KEY), GAME_KEY)


def final_series(suite: Suite, points: Points, key: str, statistic: str) -> dict[str, Series]:
    """Return a series for each team, game and setting of the team's own other keys, by its name.

    The other keys of `tune` make no series. They are at their best for each value.
    """
    indices = _indices(points, key)
    varying = [k for k in _varying_keys(points) if k != key and k not in suite.tuned_keys]
    series: dict[str, Series] = {}
    candidates: dict[tuple[str, int], list[Floats]] = {}  # by the series' name and the index
    for point, record in points:
        others = point.only(varying)
        for label in record.definitions:
            own = suite.setting(point, label)
            setting = {**others.game, **others.only(own)}
            case = point_label({k.removeprefix(f"{label}."): v for k, v in setting.items()})
            name = f"{label}, {case}" if case else label
            is_flat = is_team_key(key) and key not in own
            series.setdefault(name, Series(label, point_label(others.game), case, {}, is_flat))
            for index in _indices_at(point, key, indices):
                candidates.setdefault((name, index), []).append(suite.finals(point, label))
    for (name, index), found in candidates.items():
        losses = [suite.measure.sign * finals.mean() for finals in found]
        best = found[np.argsort(losses, kind="stable")[0]]  # NaN is sorted last
        series[name].finals[index] = summarize(best, statistic)
    return series


def case_markers(panels: Iterable[Panel]) -> dict[str, str]:
    """Return the marker of each `Series.case` in some panels. A team keeps its colour in all."""
    cases = dict.fromkeys(each.case for panel in panels for each in panel.series.values())
    return {case: nth_marker(index) for index, case in enumerate(cases)} if any(cases) else {}


def draw_final_values(
    axes: Axes,
    panel: Panel,
    measure: Measure,
    bound: bool,
    styler: curves.LineStyler,
    markers: Mapping[str, str],
) -> list[Line2D]:
    """Plot values at the last round against a key of the sweep, with 95% intervals.

    Args:
        axes: Where to plot.
        panel: What to plot, with series from `final_series`.
        measure: What the series hold.
        bound: Whether to plot the regret bounds too, at the points where they apply.
        styler: Styles each team's line.
        markers: From `case_markers`.

    Returns:
        The lines for a legend: one for each team, then for each marker, then the bounds' lines.
    """
    points, key, series, _ = panel
    values = _values_of(points, key)
    is_numeric = all(map(is_number, values))
    if is_numeric:
        positions = np.array(values, float)
        _set_numeric_x_axis(axes, values)
        axes.update_datalim(np.c_[positions, positions], updatey=False)  # a gap may be at an end
    else:
        positions = np.arange(len(values), dtype=float)
        _set_categorical_x_axis(axes, key, values)
    _set_y_axis(axes, series, is_each_value_a_game=not is_numeric and not is_team_key(key))

    models = _team_models(axes, series.values(), len(values), is_numeric, styler)
    if markers:  # these now show the cases, so teams that share a colour differ by their fill
        colours = [model.get_color() for model in models.values()]
        for index, model in enumerate(models.values()):
            fill = _FILLS[colours[:index].count(colours[index]) % len(_FILLS)]
            model.set(marker="o", fillstyle=fill, markevery=None)
    side_by_side = sorted(series, key=lambda name: list(markers or [""]).index(series[name].case))
    for name, found in series.items():
        rows = sorted((positions[index], *final) for index, final in found.finals.items())
        x, middle, low, high = np.array(rows).T
        is_level = found.is_flat and len(values) > 1
        if not is_numeric and not is_level:
            x = x + 0.6 * ((side_by_side.index(name) + 0.5) / len(series) - 0.5)
        (line,) = axes.plot(x, middle, color=models[found.label].get_color())
        line.update_from(models[found.label])
        line.set(label=name, marker=markers.get(found.case, line.get_marker()))
        if is_level:
            curves.draw_band(axes, line, low, high)
        else:
            axes.vlines(x, low, high, color=line.get_color())
    lines = list(models.values())
    for case in filter(None, markers):
        lines.append(Line2D([], [], color="grey", ls=NONE, marker=markers[case], label=case))
    if bound and np.isfinite(axes.dataLim.y1):
        lines += _draw_bounds(axes, points, key, measure, positions, is_numeric)

    axes.set_xlabel("" if key == GAME_KEY else key, parse_math=False, usetex=False)
    _, record = points[0]
    when = measure.window(record.checkpoints).replace(" ", "\n", 1)
    axes.set_ylabel(measure.label + (when or f" at round {record.rounds:,}"))
    return lines


def _team_models(
    axes: Axes, series: Iterable[Series], count: int, is_numeric: bool, styler: curves.LineStyler
) -> dict[str, Line2D]:
    """Return an empty line for each team, whose look all its series take. `count` is of values."""
    models = {}
    for label, is_flat in {each.label: each.is_flat for each in series}.items():
        style: dict[str, Any] = {"markersize": 4.5}
        if not (is_flat and count > 1):
            style |= {"marker": "o"} if is_numeric else {"marker": "o", "linestyle": NONE}
        (models[label],) = axes.plot([], [], label=label, **style)
        styler(axes, models[label])
    for model in models.values():
        model.remove()
    return models


def has_slanted_ticks(panel: Panel) -> bool:
    """Say whether a panel's x axis has slanted labels, which need more room below it."""
    values = _values_of(panel.points, panel.key)
    return not all(map(is_number, values)) and _are_crowded(_category_labels(panel.key, values))


def _draw_bounds(
    axes: Axes, points: Points, key: str, measure: Measure, positions: Any, is_numeric: bool
) -> list[Line2D]:
    """Plot each game's bounds, with a gap at each value where a bound does not apply."""
    values = _indices(points, key)
    varying = [other for other in _varying_keys(points) if other != key]
    bounds: dict[tuple[str, str], Any] = {}  # by name and game
    for point, record in points:
        game = point_label(point.only(varying).game)
        for name, curve in curves.bound_curves(record, measure).items():
            finals = bounds.setdefault((name, game), np.full(len(values), np.nan))
            finals[_indices_at(point, key, values)] = curve[-1]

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
    values = dict.fromkeys(point.only([key]) for point, _ in points if key in point)
    return {value: index for index, value in enumerate(values)}


def _indices_at(point: Point, key: str, indices: Mapping[Point, int]) -> list[int]:
    """Return the index of a point's value. If it lacks a tuned key, it stands for every value."""
    return [indices[point.only([key])]] if key in point else list(indices.values())


def _values_of(points: Points, key: str) -> list[Any]:
    return [value[key] for value in _indices(points, key)]


def _varying_keys(points: Points) -> list[str]:
    """Return the keys that all the points have, with several values."""
    shared = [key for key in points[0][0] if all(key in point for point, _ in points)]
    return [key for key in shared if len(_indices(points, key)) > 1]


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
            scales[game] = np.fmax(scales.get(game, 0), abs(final.value))
    smallest = min(filter(None, scales.values()), default=np.inf)
    if max(scales.values()) < _LOG_RATIO * smallest:
        axes.yaxis.set_major_formatter(curves.ShortTicks())
    elif not any(final.value <= 0 for found in series.values() for final in found.finals.values()):
        axes.set_yscale("log")
    else:  # linear near zero, so that zero and negative regret still show
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
