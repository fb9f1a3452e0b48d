"""A Sphinx extension that converts LaTeX to MathML at build time, which browsers draw without a script."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.typing import ExtensionMetadata
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)

# The converter spaces a slash and a bar like a plus sign, and slants the Laplacian. TeX does neither.
CORRECTIONS = {
    "<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
    "<mo>&#x0007C;</mo>": '<mo lspace="0" rspace="0" stretchy="false">|</mo>',
    "<mi>&#x00394;</mi>": '<mi mathvariant="normal">Δ</mi>',
}


def to_mathml(node: nodes.Element, display: str) -> str:
    """The node's formula as a <math> element. An unknown command is a warning, and so fails the build."""
    mathml = convert(node.astext(), display=display)
    # The converter copies a command that it does not know into its output.
    if "\\" in mathml:
        logger.warning("this formula has an unknown LaTeX command: %s", node.astext(), location=node)
    for written, corrected in CORRECTIONS.items():
        mathml = mathml.replace(written, corrected)
    return mathml


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(to_mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    opening = translator.starttag(node, "div", CLASS="math")
    translator.body.append(f"{opening}{to_mathml(node, 'block')}</div>\n")
    raise nodes.SkipNode


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
    return {"parallel_read_safe": True, "parallel_write_safe": True}
