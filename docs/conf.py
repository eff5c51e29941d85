"""Sphinx settings for `make docs`. Neither the build nor the site uses the network."""

import sys
import tomllib
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).parent
sys.path[:0] = [str(DOCS / "_ext"), str(DOCS.parent)]

project = "dag-bandit"
release = tomllib.loads((DOCS.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    # These are in _ext/.
    "api_reference",
    "command_reference",
    "docstrings",
    "game_gallery",
    "notebook_cells",
]

# The pages are ordinary Markdown, which also reads well in the repository.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

default_role = "literal"  # single backticks in a docstring are code, as in Markdown
add_module_names = False
# With these mocked, the build needs no torch.
autodoc_mock_imports = [
    "benchmarl",
    "sb3_contrib",
    "stable_baselines3",
    "tensordict",
    "torch",
    "torchrl",
]
autodoc_typehints = "none"  # _ext/docstrings.py puts them beside the descriptions
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_numpy_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_search_scorer = str(DOCS / "_ext" / "search_scorer.js")
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"  # Pygments' prompts and output


def setup(app: Sphinx) -> None:
    """Draw formulas as SVG, which `site.css` can shrink. This overrides the extension."""
    app.config.mathjax_path = "mathjax/tex-svg.js"
