"""The matplotlib style that all figures share. Figures avoid pyplot, so they need no display."""

import contextlib
import functools
import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from matplotlib import font_manager
from matplotlib import style as styles
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which stays distinct under colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
GREY = "#BBBBBB"

_FONT = "DejaVu Sans"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as $x$ stays text
    "text.usetex": False,
    "font.size": 10,
    "axes.prop_cycle": cycler(color=[*PALETTE[:-1], "#666666"]),  # yellow is too faint for a line
    "axes.formatter.useoffset": False,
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
_METADATA_WITHOUT_DATE: dict[str, dict[str, Any]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


@contextlib.contextmanager
def style(names: Iterable[str]) -> Iterator[None]:
    """Apply the style within a `with` block, whatever the user's own matplotlib settings are.

    Both build and save a figure inside the block.

    Args:
        names: The users' text that the figure will show, for which fonts are chosen.
    """
    letters = frozenset(letter for name in names for letter in name if not letter.isascii())
    settings = {**_STYLE, "font.family": _fonts(letters)}
    with styles.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # no installed font has it
        yield


def shortened(text: str, most: int) -> str:
    """Shorten a name to `most` characters by cutting out its middle."""
    if len(text) <= most:
        return text
    return f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def shorten_distinctly(texts: Sequence[str], most: int) -> list[str]:
    """Shorten names to about `most` characters, so that different names stay different.

    If cutting out the middle would make two names equal, the part where they first differ is kept
    instead. Any that are still equal get a number.

    >>> labels = ["my_module:team:rate=1,decay=0.5", "my_module:team:rate=2,decay=0.5"]
    >>> shorten_distinctly(labels, 16)
    ['…rate=1,decay=0…', '…rate=2,decay=0…']
    """
    cuts = [shortened(text, most) for text in texts]
    for cut in set(cuts):
        alike = [index for index, other in enumerate(cuts) if other == cut]
        if len({texts[index] for index in alike}) > 1:
            shared = os.path.commonprefix([texts[i] for i in alike])  # noqa: RUF071 - not paths
            start = max(len(shared) - most // 3, 0)
            for index in alike:
                rest = f"…{texts[index][start:]}" if start > 0 else texts[index]
                cuts[index] = rest if len(rest) <= most else f"{rest[: most - 1]}…"
    meanings = {cut: {t for t, c in zip(texts, cuts, strict=True) if c == cut} for cut in cuts}
    return [
        f"{cut} ({n})" if len(meanings[cut]) > 1 else cut for n, cut in enumerate(cuts, start=1)
    ]


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """Render a figure, without a date, so that equal results give equal files."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix, metadata=_METADATA_WITHOUT_DATE.get(suffix))
    return buffer.getvalue()


@functools.lru_cache(maxsize=8)
def _fonts(letters: frozenset[str]) -> list[str]:
    """Return the default font, and installed ones for the letters that it lacks."""
    families = []
    missing = set(map(ord, letters))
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
