"""Sphinx's settings. They make a site of pages that are written to be read as plain files."""

import re
from pathlib import Path

from docutils.nodes import SkipNode
from pygments.lexer import RegexLexer
from pygments.lexers.special import TextLexer
from pygments.token import Comment, Keyword, Number, String, Text

import hamc
from hamc._output.html import to_mathml

project, release = "hamc", hamc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
smartquotes = False  # which would make a dash of an option's two hyphens

default_role = "literal"
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "no-value": True,
    "inherited-members": "dict, BaseException",
    "special-members": "__call__, __getitem__",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False

html_theme, html_title = "furo", f"hamc {release}"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


class ModelLexer(RegexLexer):
    _WORDS = (
        "auxiliary|control|every|guess|index|m(ax|in)imi[sz]e|operator|origin|scenario|subject to"
        "|unknown|variable|when"
    )
    tokens = {  # noqa: RUF012
        "root": [
            (r"#.*", Comment),
            (r'"[^"]*"', String),
            (rf"^({_WORDS})(?= [^=])", Keyword),
            (r"\d+\.?\d*(e[-+]?\d+)?", Number),
            (r"\w+|.|\n", Text),
        ]
    }


def as_mathml(writer, node):
    """MathML needs no script and no network."""
    is_block = node.tagname == "math_block"
    formula = to_mathml(node.astext(), "block" if is_block else "inline")
    block = '<div class="math-wrapper" style="padding: 0.5em 0">{}</div>'
    writer.body.append(block.format(formula) if is_block else formula)
    raise SkipNode


def with_readme(app, name, source):
    """The README is the first page."""
    source[0] = re.sub(r"(?<=\]\()((?:\.\./)*)\.\./README\.md", r"\1index.md", source[0])
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text()
        readme = re.sub(r'(\]\(|src=")(?!https?:|#)', r"\1../", readme).replace("../docs/", "")
        source[0] = readme + source[0]


def without_constructor(app, kind, name, member, options, signature, returns):
    """Users construct no class themselves."""
    return ("", None) if kind == "class" else None


def without_aliases(app, function, is_bound):
    """`with_alias` adds them to the signature."""
    if hasattr(function, "__wrapped__"):
        vars(function).pop("__signature__", None)


def setup(app):
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("autodoc-before-process-signature", without_aliases)
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("source-read", with_readme)
    app.add_lexer("ham", ModelLexer)
    for name in ("csv", "output"):
        app.add_lexer(name, TextLexer)
