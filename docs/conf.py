"""Sphinx's settings for the manual. The pages are Markdown, and the reference is the docstrings."""

import re

from docutils import nodes

from qpm_lab.runner.book import as_mathml

project = "qpm-core"
html_title = "qpm-core: spectra without pollution"
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"  # so that the site needs no network
html_static_path = ["site.css"]
html_css_files = ["site.css"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
templates_path = ["templates"]
exclude_patterns = ["templates"]


def _escape_formulas(app, what, name, obj, options, lines):
    """Escape the bars and stars of a docstring's formulas, which Sphinx would take for markup."""
    for i, line in enumerate(lines):
        if line.startswith(">>>"):  # the examples come last
            break
        line = re.sub(r"(?<!\\)\|", r"\\|", line)
        lines[i] = re.sub(r"(?<=[A-Z)])\*(?!\*)", r"\\*", line)


def _writer(display):
    def write(translator, node):
        translator.body.append(as_mathml(node.astext(), display))
        raise nodes.SkipNode

    return write, None


def setup(app):
    """Register the two additions with Sphinx."""
    app.add_html_math_renderer("mathml", _writer("inline"), _writer("block"))
    # Before Napoleon, whose priority is 500, adds stars of its own.
    app.connect("autodoc-process-docstring", _escape_formulas, priority=400)
