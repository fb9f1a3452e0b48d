"""Sphinx's settings for the manual. Neither the build nor the built site may use the network."""

import sys
from pathlib import Path

import ecodiffuse

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "ecodiffuse"
release = ecodiffuse.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "mathml"]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath"]
# Headings get the same anchors as on GitHub, and a link to a missing one is a warning.
myst_heading_anchors = 4
# Typographic quotation marks would spoil the primes of derivatives in docstrings.
smartquotes_action = "De"

# The excluded methods are those by which the solver, and not the user, reads a habitat or a raster.
autodoc_default_options = {"members": True, "exclude-members": "share, sampler"}
autodoc_member_order = "bysource"
# Annotations name internal aliases, and overloads would hide the real signatures with their defaults.
autodoc_typehints = "none"
# A built-in law would otherwise repeat the documentation of every method of Law.
autodoc_inherit_docstrings = False
napoleon_numpy_docstring = False
# As a list of fields, a class's attributes cannot clash with members of the same names.
napoleon_use_ivar = True
# In docstrings, as in Markdown, single backticks mark code.
default_role = "literal"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ecodiffuse {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
