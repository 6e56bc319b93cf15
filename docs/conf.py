"""Settings of the site that `make docs` builds.

Its root is the repository's, so that a link works alike in both. docs/architecture.md says how to
add a page.
"""

import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "docs" / "site")]

project = "fluidswitch"
release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
    "menu",
    "reference",
]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "docs/site/*.rst", "examples/*.ipynb"]
exclude_patterns = [".*", "build", "runs"]

myst_heading_anchors = 6
smartquotes = False  # they would turn --jobs into a dash
highlight_language = "text"
nb_execution_mode = "off"  # training takes minutes, so `make tutorial` stores the outputs

autodoc_inherit_docstrings = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_use_param = False  # arguments that share a description stay on one line
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_extra_path = ["site/index.html"]
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"  # prompts and what is printed
