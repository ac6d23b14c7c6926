"""What `hamc.report` returns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from .._base.errors import InputError
from .._files.reading import StrPath
from .._files.writing import writing
from .._output import canvas
from .._output.article import Chapter, article_latex
from .._output.html import article_html


def check_form(path: StrPath) -> None:
    if Path(path).suffix.lower() not in (".tex", ".html", ".htm"):
        raise InputError(f"cannot tell the format of {path}. End its name in .tex or .html.")


@dataclass(frozen=True, repr=False)
class Document:
    """An article on a model. Jupyter shows it as a page."""

    title: str
    chapters: Sequence[Chapter]

    def __repr__(self) -> str:
        parts = (
            one.title + f" (left out: {one.omission})" * bool(one.omission) for one in self.chapters
        )
        return "\n  ".join([f"A report on {self.title}:", *parts])

    def _repr_html_(self) -> str:
        """In a frame, so that its style does not change the notebook's."""
        page = escape("\n".join(article_html(self.title, self.chapters)))
        return f'<iframe srcdoc="{page}" style="width:100%;height:80vh;border:0"></iframe>'

    def save(self, path: StrPath) -> None:
        """Writes one .html file, or a .tex file with its figures as PDF files beside it.

        >>> hamc.report(hamc.parse("x' = -x; x(0) = 1"), to=1).save("decay.tex")
        """
        check_form(path)
        lines, path = article_html(self.title, self.chapters), Path(path)
        if path.suffix.lower() == ".tex":
            prefix = re.sub(r"[^-\w]", lambda x: f"{ord(x[0]):x}", path.stem, flags=re.ASCII) + "-"
            lines = article_latex(self.title, self.chapters, prefix)
            passages = (passage for chapter in self.chapters for passage in chapter.passages)
            for name, figure, _ in (picture for one in passages for picture in one.pictures):
                with writing(path.with_name(f"{prefix}{name}.pdf")) as file:
                    file.write(canvas.rendered(figure, "pdf"))
        with writing(path) as file:
            file.write("".join(f"{text}\n" for text in lines).encode(errors="backslashreplace"))
