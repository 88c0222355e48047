"""The site's settings. Build it with `./run sphinx-build -W docs build/site`."""

import sys
from pathlib import Path

import bayescate

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "bayescate"
release = bayescate.__version__
html_title = f"bayescate {release}"
html_show_copyright = html_show_sourcelink = False

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinxarg.ext",
    "api_pages",
    "mathml",
    "navigation",
    "outside_pages",
]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_math_renderer = "mathml"
# Or the hyphens of flags and the quotes of strings would be set as typography.
smartquotes = False

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autosummary_generate = numpydoc_show_class_members = numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 7, "show_toc_level": 2, "footer_start": [], "footer_end": []}
html_sidebars = {"index": [], "generated/0_tutorial": [], "generated/changelog": []}
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
