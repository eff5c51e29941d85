"""The `games` directive: each built-in game's docstring, defaults and graph."""

import inspect
import os
import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import dag_env
from dag_env.display.drawing import drawing_bytes
from dag_env.games import BUILT_IN


class Games(SphinxDirective):
    """A summary table, and a section for each built-in game."""

    def run(self) -> list[nodes.Node]:
        """Write the page in reStructuredText, and parse it."""
        lines = [".. list-table::", ""]
        for name, summary in dag_env.list_games().items():
            lines += [f"   * - `{name}`_", f"     - {summary}"]
        for name in BUILT_IN:
            lines += ["", *self._section(name)]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)

    def _section(self, name: str) -> list[str]:
        docstring = inspect.getdoc(BUILT_IN[name]) or ""
        description, _, sections = docstring.partition("\nArgs:\n")
        summary, _, details = description.partition("\n")
        return [
            name,
            "-" * len(name),
            "",
            summary,
            "",
            f".. image:: /{self._draw(name)}",
            f"   :alt: The graph of {name}, with its default parameters",
            "",
            details,
            *_parameter_list(name, sections),
        ]

    def _draw(self, name: str) -> str:
        """Draw a game into the build folder, and return the file's path from docs/."""
        path = Path(self.env.doctreedir) / f"{name}.svg"
        path.write_bytes(drawing_bytes(dag_env.load_game(name), "svg"))
        return Path(os.path.relpath(path, self.env.srcdir)).as_posix()


def _parameter_list(name: str, sections: str) -> list[str]:
    """List a game's parameters and defaults. `sections` is its docstring after the line "Args:".

    A table of them would be too wide for a phone.
    """
    meanings = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", sections, re.M))
    lines = ["", ".. rubric:: Parameters, with their defaults", ""]
    for key, parameter in inspect.signature(BUILT_IN[name]).parameters.items():
        lines += [f"`{key}={parameter.default!r}`", f"   {' '.join(meanings[key].split())}", ""]
    return lines


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.add_directive("games", Games)
