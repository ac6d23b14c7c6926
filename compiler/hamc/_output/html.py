"""Writes an article as one HTML file. Formulas are MathML and figures are embedded, so it needs no
network and no script."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from html import escape, unescape
from itertools import count, groupby

from . import canvas
from .article import Chapter, Passage
from .breaking import pieces
from .latex import cell_parts, fitted, heading_parts
from .report import Block, Formula, Identity, Note, Part, ResultTable, TextLine

_ROOM = 38.0  # em
_STYLE = """body{font:17px/1.5 Georgia,serif;color:#111;background:#fff;max-width:50em;margin:auto;padding:1em}
h2{margin-top:1.8em;border-bottom:1px solid #ccc} p{margin:.4em 0} math{margin:.15em 0}
.command{font:13px monospace;background:#f3f3f3;padding:.4em;overflow-wrap:anywhere;margin:1em 0}
.warning{border-left:4px solid #D55E00;padding-left:.6em} .scroll{overflow-x:auto}
table{border-collapse:collapse;margin:1em auto} td,th{padding:.1em .6em;text-align:right}
.data{border-block:1px solid} th{border-bottom:1px solid;font-weight:normal} .left{text-align:left}
.equations td{padding:.2em .15em;vertical-align:baseline} caption{padding:.3em;white-space:nowrap}
figure{margin:1.5em 0;text-align:center} img{max-width:100%} nav a{margin-right:1em}"""  # noqa: E501


def article_html(title: str, chapters: Sequence[Chapter]) -> Iterator[str]:
    yield '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{escape(title)}</title>\n<style>\n{_STYLE}\n</style>\n</head>\n<body>"
    yield f"<h1>{escape(title)}</h1>"
    shown = list(enumerate((chapter for chapter in chapters if chapter.passages), 1))
    links = (f'<a href="#part{k}">{k}.&nbsp;{escape(one.title)}</a>' for k, one in shown)
    yield f"<nav>{' '.join(links)}</nav>"
    tables, figures = count(1), count(1)
    for k, chapter in shown:
        yield f'<h2 id="part{k}">{k}. {escape(chapter.title)}</h2>'
        for passage in chapter.passages:
            yield from _passage(passage, tables, figures)
    if omitted := [chapter for chapter in chapters if chapter.omission]:
        yield "<h2>Left out</h2>"
        yield from (_remark(f"{one.title}.", one.omission) for one in omitted)
    yield "</body>\n</html>"


def _passage(passage: Passage, tables: Iterator[int], figures: Iterator[int]) -> Iterator[str]:
    yield f'<p class="command">{escape(passage.command)}</p>'
    caption = passage.caption
    for section in passage.sections:
        has_table = any(isinstance(block, ResultTable) for block in section)
        title = f"Table {next(tables)}: {caption}" if has_table and caption else ""
        yield from section_html(section, title)
        caption = "" if has_table else caption
    yield from (_remark("Warning:", warning, "warning") for warning in passage.warnings)
    for _, figure, caption in passage.pictures:
        data, words = b64encode(canvas.rendered(figure, "svg")).decode(), escape(caption)
        yield f'<figure><img alt="{words}" src="data:image/svg+xml;base64,{data}">'
        yield f"<figcaption>Figure {next(figures)}: {words}</figcaption></figure>"


def section_html(section: Iterable[Block], caption: str = "") -> Iterator[str]:
    """The caption is that of its first table."""
    for is_aligned, blocks in groupby(section, lambda block: isinstance(block, Identity)):
        yield '<table class="equations">' if is_aligned else '<div class="scroll">'
        for block in (part for whole in blocks for part in fitted(whole, _ROOM)):
            if isinstance(block, ResultTable):
                yield from _table(block, caption)
                caption = ""
            else:
                yield _block(block)
        yield "</table>" if is_aligned else "</div><br>"


def _block(block: Block) -> str:
    if isinstance(block, Identity):
        left, right = math_html(block.left.latex), math_html(f"= {block.right.latex}")
        return f'<tr><td>&nbsp;{left}</td><td class="left">{right}&nbsp;</td></tr>'
    if isinstance(block, Note):
        return _remark("Note:", block.text)
    assert isinstance(block, TextLine)
    return f'<p style="margin-left:{block.indent / 2:g}em">{_parts(block.parts)}</p>'


def _table(table: ResultTable, caption: str) -> Iterator[str]:
    def row(tag: str, cells: Iterable[list[Part]]) -> str:
        opened = (tag + ' class="left"' * (k in table.left) for k in count())
        written = (f"<{next(opened)}>{_parts(cell)}</{tag}>" for cell in cells)
        return f"<tr>{''.join(written)}</tr>"

    yield '<table class="data">' + f"<caption>{escape(caption)}</caption>" * bool(caption)
    yield row("th", map(heading_parts, table.header))
    yield from (row("td", (cell_parts(x, table.digits) for x in cells)) for cells in table.rows)
    yield "</table>"


def _remark(label: str, text: str, kind: str = "") -> str:
    words = re.sub("`([^`]*)`", r"<code>\1</code>", escape(text))
    return f'<p class="{kind}"><b>{escape(label)}</b> {words}</p>'


def _parts(parts: Iterable[Part]) -> str:
    return "".join(math_html(x.latex) if isinstance(x, Formula) else escape(x) for x in parts)


def to_mathml(latex: str, display: str = "inline") -> str:
    """With Greek capitals such as Γ upright, as TeX sets them."""
    from latex2mathml.converter import convert

    written = convert(latex, display=display)
    return re.sub("<mi>(?=&#x003(9.|A.);)", '<mi mathvariant="normal">', written)


def math_html(latex: str) -> str:
    """In pieces, since a browser breaks no line within a formula."""
    found: list[str] = []
    for piece in pieces(latex, _ROOM):
        is_joined = piece.startswith("=") or (bool(found) and piece.startswith(("+", "-")))
        written = to_mathml(r"\hspace{0em}x" * is_joined + piece.replace(r"\text{", r"\textrm{"))
        written = written.replace('<mspace width="0em" /><mi>x</mi>', "<mi></mi>", is_joined)
        found.append(re.sub(' xmlns="[^"]*" display="inline"', ' displaystyle="true"', written))
    # The converter leaves the marks in a text as they are.
    return re.sub(
        "(?<=<mtext>).*?(?=</mtext>)", lambda text: escape(unescape(text[0])), "<wbr>".join(found)
    )
