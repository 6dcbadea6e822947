"""Sphinx renders these pages and the docstrings: ``make docs``."""

project = "sosmodel"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
root_doc = "contents"
default_role = "literal"
myst_heading_anchors = 3
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
autodoc_preserve_defaults = True
html_sidebars = {"**": ["navigation.html", "searchfield.html"]}
