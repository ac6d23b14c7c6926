"""An article: chapters of results with their figures. This module writes one for LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from .._base.names import latex_text
from .latex import formula_rows, table_lines
from .report import Block, Identity, Note, ResultTable, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROOM = 44.0  # em: the width of the text on A4, within the margins below
_INCHES = 6.2  # the same
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{amsmath,graphicx,float}
\allowdisplaybreaks
\raggedbottom
\renewcommand{\arraystretch}{1.2}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
% The command that makes a part. To hide them all, let this macro do nothing.
\newcommand{\madeby}[1]{{\raggedright\footnotesize\ttfamily #1\par}\nobreak}
\newcommand{\remark}[2]{{\raggedright\textbf{#1} #2\par}}
\makeatletter
\newcommand{\tablecaption}[1]{\def\@captype{table}\caption{#1}\medskip}
\makeatother"""


class Picture(NamedTuple):
    name: str  # for its file
    figure: Figure
    caption: str


class Passage(NamedTuple):
    """What one command gives."""

    command: str
    sections: Sequence[Section] = ()
    caption: str = ""  # of its first table
    pictures: Sequence[Picture] = ()
    warnings: Sequence[str] = ()


class Chapter(NamedTuple):
    title: str
    passages: Sequence[Passage]
    omission: str = ""  # why it, or the rest of it, is left out


def article_latex(title: str, chapters: Sequence[Chapter], prefix: str) -> Iterator[str]:
    """The figures are in the files `prefix`NAME.pdf."""
    yield from (_PREAMBLE, rf"\title{{{latex_text(title)}}}", r"\author{}\date{}")
    yield from (r"\begin{document}", r"\maketitle")
    for chapter in (chapter for chapter in chapters if chapter.passages):
        yield f"\n\\section{{{latex_text(chapter.title)}}}"
        for passage in chapter.passages:
            yield from _passage(passage, prefix)
    if omitted := [chapter for chapter in chapters if chapter.omission]:
        yield "\n\\section*{Left out}"
        yield from (_remark(f"{one.title}.", one.omission) for one in omitted)
    yield r"\end{document}"


def _passage(passage: Passage, prefix: str) -> Iterator[str]:
    # A list breaks at its commas, a long path anywhere, and two hyphens stay two.
    words = (
        r"\allowbreak{}".join(map(latex_text, re.findall("[^,]{1,16},?|,", word)))
        for word in passage.command.split(" ")
    )
    typed = " ".join(words).replace("--", "-{}-").replace("'", r"\char13{}")
    yield "\n\\madeby{" + typed.replace(r"\_", r"\char95{}") + "}"
    caption = passage.caption
    for section in passage.sections:
        for kind, group in groupby(section, _kind):
            blocks = list(group)
            if kind in ("align*", "flalign*"):
                rows = (row + " &&" * (kind == "flalign*") for row in formula_rows(blocks, _ROOM))
                yield from (rf"\begin{{{kind}}}", " \\\\\n".join(rows), rf"\end{{{kind}}}")
            for block in blocks:
                if isinstance(block, Note):
                    yield _remark("Note:", block.text)
                elif isinstance(block, ResultTable):
                    yield from _table(block, caption)
                    caption = ""
    yield from (_remark("Warning:", warning) for warning in passage.warnings)
    for name, figure, caption in passage.pictures:
        across, down = figure.get_size_inches()
        share = min(0.72 * across / _INCHES, 1, 8 * across / down / _INCHES)
        yield "\\begin{figure}[H]\n\\centering"
        yield rf"\includegraphics[width={share:.2f}\textwidth]{{{prefix}{name}.pdf}}"
        yield f"\\caption{{{latex_text(caption)}}}\n\\end{{figure}}"


def _kind(block: Block) -> str:
    if isinstance(block, Note | ResultTable):
        return "text"
    return "align*" if isinstance(block, Identity) else "flalign*"


def _table(table: ResultTable, caption: str) -> Iterator[str]:
    """A box keeps the caption with the first part of the table."""
    lines = "\n".join(table_lines(table, room=_ROOM, digits=table.digits))
    first, end, rest = lines.partition(r"\end{tabular}")
    yield r"{\centering\begin{minipage}{\textwidth}\centering"
    yield from [rf"\tablecaption{{{latex_text(caption)}}}"] * bool(caption)
    yield rf"{first}{end}\end{{minipage}}{rest}\par}}\medskip"


def _remark(label: str, text: str) -> str:
    words = re.sub(r"`([^`]*)`", r"\\texttt{\1}", latex_text(text)).replace("--", "-{}-")
    words = re.sub("'{2,}", r"\\ensuremath{\g<0>}", words)  # or f'' would end a quotation
    return rf"\remark{{{latex_text(label)}}}{{{words}}}"
