"""The look that all figures share. They never touch pyplot, so they need no display."""

import contextlib
import functools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager

# Okabe and Ito's palette, which stays distinct under colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
GREY = "#BBBBBB"

_FONT = "DejaVu Sans"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as $x$ stays text
    "text.usetex": False,
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "savefig.dpi": 150,
    "svg.fonttype": "none",
    "svg.hashsalt": "dag-bandit",
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def style(names: Iterable[str]) -> Iterator[None]:
    """Build and save figures inside this. `names` is the users' text that they will show."""
    letters = frozenset(letter for name in names for letter in name if not letter.isascii())
    with mpl.rc_context({**_STYLE, "font.family": _fonts(letters)}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # no installed font has it
        yield


def shortened(text: str, most: int) -> str:
    """Cut a long name in the middle, which keeps both its stem and its suffix."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


@functools.lru_cache(maxsize=8)
def _fonts(letters: frozenset[str]) -> list[str]:
    """Return the default font, and installed ones for the letters that it lacks."""
    families, missing = [], set(map(ord, letters))
    regular = [
        f for f in font_manager.fontManager.ttflist if f.weight == 400 and f.style == "normal"
    ]
    for font in sorted(regular, key=lambda f: (f.name != _FONT, "Sans" not in f.name, f.name)):
        if not missing:
            break
        with contextlib.suppress(OSError, RuntimeError):
            covered = missing.intersection(font_manager.get_font(font.fname).get_charmap())
            if covered and "Last Resort" not in font.name:
                families.append(font.name)
                missing -= covered
    return list(dict.fromkeys([_FONT, *families, "sans-serif"]))
