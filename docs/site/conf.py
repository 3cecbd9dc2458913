"""Sphinx's settings. `sources.py` has the navigation."""

from sphinx.application import Sphinx

from docs.site.docstrings import as_rst
from noma_gym import __version__

project = "noma-gym"
release = __version__
# The last holds a copy of MathJax, which GitHub uses too, so that equations need no network.
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]

# Markdown as GitHub reads it.
myst_enable_extensions = ["dollarmath", "strikethrough"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # "$5 or $6" is no equation
myst_dmath_double_inline = True
myst_heading_anchors = 6
smartquotes = False  # it would turn --flag into a dash

default_role = "code"
highlight_language = "text"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False


def setup(app: Sphinx) -> None:
    def convert(_app: Sphinx, *details: object) -> None:
        lines = details[-1]
        assert isinstance(lines, list)
        lines[:] = as_rst(lines)

    app.connect("autodoc-process-docstring", convert)
