"""Settings of the site that ``make docs`` builds with Sphinx.

The source folder is the repository, so a link between two Markdown files works in both places.
"""

import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

import eegtorch

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

# The sidebar. A page that is not listed fails the build.
CONTENTS = {
    "Tutorials": "tutorials/README tutorials/epochs tutorials/own-network tutorials/night "
    "tutorials/new-person tutorials/pretraining tutorials/sweep tutorials/head-model",
    "Data": "data formats channels",
    "Training": "training models frames pretraining lightning sweeps scaling gpu",
    "Prediction": "prediction deployment",
    "Applications": "paradigms transfer studies seizures "
    "../eegtorch/models/builtin/seizure_v2/README ../eegtorch/models/builtin/seizure/README "
    "quantitative",
    "Methods": "operators filters spectral heads fmri methods",
    "Measurements": "speed accuracy real-eeg",
    "Reference": "api/README bibliography",
    "Development": "../CONTRIBUTING development kernels",
}

project = html_title = "eegtorch"
release = eegtorch.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "eegtorch/models/builtin/**"]
exclude_patterns = [".*", "build", "runs", "tests"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "api_pages",
    "plain_links",
]

myst_heading_anchors = 4
highlight_language = "text"
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True  # keeps the underscore of scikit-learn's `classes_`
add_module_names = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a page opened from disk may not fetch the others
html_static_path = ["static"]
html_css_files = ["site.css"]


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Give the first page the sidebar's trees, which would clutter it as Markdown."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            listed = "\n".join(f"docs/{name}" for name in pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Put the first page where a browser looks for it."""
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    """Called by Sphinx."""
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
