"""Sphinx settings. The reference comes from the installed package."""

import scipy_nmls

project = "scipy-nmls"
release = scipy_nmls.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
autodoc_typehints = "none"
myst_heading_anchors = 3
