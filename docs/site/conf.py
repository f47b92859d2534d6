"""The site that `make docs` builds from the checkout's own pages, whose links therefore work on a git host too."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

import censar

HERE = Path(__file__).parent

project = "censar"
release = censar.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "docs/site/api.rst", "notebooks/*.ipynb", "reports/**.md"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]

smartquotes_action = "D"  # dashes only, since an apostrophe may be a transpose
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]  # an entry may have several names
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 100

html_theme = "furo"
html_title = f"censar {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Give the README the site's table of contents, which a git host could not show."""
    if name == root_doc:
        source[0] += "\n" + (HERE / "contents.txt").read_text("utf-8")


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", write_index)
