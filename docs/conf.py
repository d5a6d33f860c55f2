"""Sphinx settings for the manual."""

import pymanopt_psd

project = "pymanopt_psd"
release = pymanopt_psd.__version__
copyright = "2026, the pymanopt_psd developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px"}
