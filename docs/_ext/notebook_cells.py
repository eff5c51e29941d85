"""The `notebook` directive: a Jupyter notebook's text and code, for a reader without Jupyter."""

import json
import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective


class Notebook(SphinxDirective):
    """The cells of the notebook whose path is given, from the page's folder."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Write the cells in Markdown, and parse that. Their headings become bold lines."""
        _, path = self.env.relfn2path(self.arguments[0])
        self.env.note_dependency(path)
        parts = []
        for cell in json.loads(Path(path).read_text("utf-8"))["cells"]:
            source = "".join(cell["source"])
            if cell["cell_type"] == "code":
                parts.append(f"```python\n{source}\n```")
            else:
                parts.append(re.sub(r"^#+ (.*)", r"**\1**\n", source, flags=re.M))
        return self.parse_text_to_nodes("\n\n".join(parts))


def setup(app: Sphinx) -> None:
    """Register the extension."""
    app.add_directive("notebook", Notebook)
