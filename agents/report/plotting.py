"""The plots of `Results` and `Sweep`. matplotlib is imported only when one is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from agents.analysis.record import chosen_measure, records_of
from agents.analysis.suite import Suite

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from agents.experiment.results import Results


def plot(
    shown: Results | list[tuple[dict[str, Any], Results]],
    ax: Axes | None,
    bound: bool,
    quantity: str | None,
    statistic: str,
    legend: bool,
    metric: str | None = None,
) -> Axes:
    """Draw a comparison's curves, or a sweep's final values."""
    from agents.report import curves, sweep_curves
    from agents.report.line_styles import make_distinct

    measure = chosen_measure(
        records_of(shown) if isinstance(shown, list) else [shown], quantity, metric
    ).plotted
    own_figure = None
    if ax is None:
        from matplotlib import pyplot

        own_figure, ax = pyplot.subplots(layout="constrained")
    if not isinstance(shown, list):
        lines = curves.draw_curves(ax, shown, measure, bound, statistic, make_distinct)
    else:
        suite = Suite(shown, measure)
        key = sweep_curves.main_key(suite)
        series = sweep_curves.final_series(suite, suite.points, key, statistic)
        panel = sweep_curves.Panel(suite.points, key, series)
        markers = sweep_curves.case_markers([panel])
        lines = sweep_curves.draw_final_values(ax, panel, measure, bound, make_distinct, markers)
    if legend and own_figure:
        curves.fit_legend(own_figure, ax, lines)
    elif legend:
        curves.add_legend(ax, lines)
    return ax


def plot_curves(suite: Suite, statistic: str) -> Figure:
    """Draw a sweep's learning curves on a new figure."""
    from matplotlib import pyplot

    from agents.report.line_styles import make_distinct
    from agents.report.panels import draw_panels

    figure = pyplot.figure(layout="constrained")
    draw_panels(figure, suite, statistic, make_distinct)
    return figure
