"""Keeping lines distinct in the user's own matplotlib style, however few colours it has."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, Final, NamedTuple

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

STATED_BOUND = "stated bound"
NONE: Final = "None"  # what matplotlib reports for a line without dashes, or without markers

_BOUND_DASHES = {STATED_BOUND: "--", "proved: certified": ":"}
_SPARSE_DOTS = (0, (1, 4))  # for any other team's proved bound
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvP*X<>"
# The distances in RGB below which two colours are hard to tell apart. Greys need a greater one.
_COLOUR_DISTANCE, _GREY_DISTANCE = 0.25, 0.75


class Look(NamedTuple):
    """What tells one line from another. The fields are properties of `Line2D`."""

    color: Any
    linestyle: Any
    marker: Any


def bound_style(axes: Axes, name: str) -> dict[str, Any]:
    """Return a bound's line style. It uses the text colour, which is visible on any background."""
    dashes = _BOUND_DASHES.get(name, _SPARSE_DOTS)
    return {"color": axes.xaxis.label.get_color(), "linestyle": dashes, "linewidth": 1.2}


def nth_marker(index: int) -> str:
    """Return a different marker for each index: first shapes, and then numbers."""
    return _MARKERS[index] if index < len(_MARKERS) else f"${index - len(_MARKERS) + 1}$"


def make_distinct(axes: Axes, line: Line2D) -> None:
    """Restyle a line that was just drawn with the axes' property cycle, if that is necessary.

    The line takes the look of one with the same label in another panel of the figure. Otherwise it
    keeps its own, unless that resembles a bound or another labelled line of the figure.
    """
    own = look(line)
    taken = [Look(bound_style(axes, n)["color"], d, NONE) for n, d in _BOUND_DASHES.items()]
    taken += [look(other) for other in axes.lines if other is not line]
    elsewhere = [other for panel in axes.figure.axes if panel is not axes for other in panel.lines]
    label = line.get_label()
    namesakes = [other for other in elsewhere if other.get_label() == label]
    # A sweep's lines have the game or the setting after the team's label.
    namesakes += [other for other in elsewhere if str(other.get_label()).startswith(f"{label}, ")]
    preferred = [_adapted(look(other), own) for other in namesakes]
    chosen = _first_free(preferred, taken)
    if chosen is None:
        lines = (other for panel in axes.figure.axes for other in panel.lines if other is not line)
        # matplotlib labels a line "_child0", "_child1" and so on if the user gives no label.
        taken += [look(other) for other in lines if not str(other.get_label()).startswith("_child")]
        chosen = _first_free(_variations(own), taken)
    assert chosen is not None  # there is no end to the variations
    # Set only what differs, because matplotlib reports any custom dash pattern as "--".
    pairs = zip(own._fields, chosen, own, strict=True)
    line.set(**{key: new for key, new, old in pairs if new is not old})
    if own.marker == NONE and chosen.marker != NONE:
        line.set(markevery=0.15, markersize=4.5)


def look(line: Line2D) -> Look:
    """Return a line's colour, dashes and marker."""
    return Look(line.get_color(), line.get_linestyle(), line.get_marker())


def _adapted(model: Look, own: Look) -> Look:
    """Return the look `model`, for a series that may be unjoined points, or may need a marker."""
    is_either_unjoined = NONE in (model.linestyle, own.linestyle)
    linestyle = own.linestyle if is_either_unjoined else model.linestyle
    return Look(model.color, linestyle, own.marker if model.marker == NONE else model.marker)


def _variations(own: Look) -> Iterator[Look]:
    """Yield looks without end, from `own` to other colours, then dashes, and then markers."""
    colours = [own.color]
    style_colours = rcParams["axes.prop_cycle"].by_key().get("color", [])
    if to_rgb(own.color) in map(to_rgb, style_colours):  # else the axes have a cycle of their own
        colours += style_colours
    dashes = [NONE] if own.linestyle == NONE else [own.linestyle, *_DASHES]
    for marker in itertools.chain([own.marker], map(nth_marker, itertools.count())):
        for dash, colour in itertools.product(dashes, colours):
            yield Look(colour, dash, marker)


def _first_free(candidates: Iterable[Look], taken: list[Look]) -> Look | None:
    """Return the first candidate that resembles none of the looks that are taken."""
    for new in candidates:
        rivals = (t for t in taken if (t.linestyle, t.marker) == (new.linestyle, new.marker))
        if not any(_are_colours_alike(new.color, rival.color) for rival in rivals):
            return new
    return None


def _are_colours_alike(first: Any, second: Any) -> bool:
    colours = to_rgb(first), to_rgb(second)
    are_grey = all(max(rgb) - min(rgb) < 0.05 for rgb in colours)
    return math.dist(*colours) < (_GREY_DISTANCE if are_grey else _COLOUR_DISTANCE)
