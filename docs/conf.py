"""Sphinx settings for the manual. `python3 run.py docs` builds it."""

import sys
from pathlib import Path

import ldpde

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = "ldpde"
release = ldpde.__version__
copyright = "2026, the ldpde developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "included_pages",
]
exclude_patterns = ["_templates", "benchmarks/*", "search.md"]  # other pages include these texts
templates_path = ["_templates"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the -- of a flag into a dash

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"ldpde {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
