"""Sends a command's report to the writer, the stream and the files that the options name."""

from __future__ import annotations

import io
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .._base.errors import InputError, printable
from .._files.writing import check_writable, is_stream, writing
from .._output import canvas
from .._output.latex import as_latex, table_lines
from .._output.records import as_json, csv_lines
from .._output.report import Report
from .._output.text import text_lines
from .streams import Printable, discard_output


def present(args: Namespace, report: Report, is_formula: bool = False) -> None:
    """A single table is CSV, except on a terminal. With `is_formula`, its LaTeX is mathematics."""
    if hasattr(args, "presented"):  # the command runs for `hamc report`
        args.presented.append(report)
        return
    table = report.table
    with _output(args) as file:
        lines: Iterable[str] = text_lines(report.sections)
        if getattr(args, "json", False):
            lines = [as_json(report.record())]
        elif getattr(args, "latex", False):
            lines = table_lines(table) if table and not is_formula else [as_latex(*report.sections)]
        elif table and not (args.out is None and file.isatty()):
            lines = csv_lines(table)
        for text in lines:
            file.write(text + "\n")
            if isinstance(report.sections, Iterator):
                file.flush()
    for option, draw in report.figures.items():
        if path := getattr(args, option):
            draw(path)


def print_text(args: Namespace, text: str, end: str = "\n") -> None:
    """What is no report, such as a model."""
    with _output(args) as file:
        file.write(text + end)


def outputs_of(args: Namespace) -> dict[str, str]:
    """The files to be written, by option. Such an option is --out, --save... or --...plot."""
    return {
        "--" + name.replace("_", "-"): path
        for name, path in vars(args).items()
        if path is not None and re.fullmatch("out|save.*|.*plot", name)
    }


def check_outputs(args: Namespace, has_stdout: bool) -> None:
    """No output takes the place of another, and each can be written."""
    outputs, prints = outputs_of(args), getattr(args, "out", "") is None
    if prints and not has_stdout and not outputs:
        raise InputError("standard output is closed. Name a file for the result with --out.")
    taken = {"standard output": "/dev/stdout"} if prints else {}
    for option, path in outputs.items():
        check_writable(path)
        for other in taken:
            if _clash(path, taken[other]):
                raise InputError(
                    f"{option} {path} would overwrite the file of {other}. Choose another path."
                )
        if option.endswith("plot") and not wants_tikz(args):
            canvas.check_target(path)
        taken[option] = path


def wants_tikz(args: Namespace) -> bool:
    """Only the diagram of `check` can be written so."""
    return getattr(args, "has_tikz", False) and (args.plot or "").lower().endswith(
        (".tex", ".tikz")
    )


def _clash(path: str, other: str) -> bool:
    is_shared = is_stream(path) and is_stream(other)
    return not is_shared and os.path.realpath(path) == os.path.realpath(other)


def say(message: str) -> None:
    print(f"hamc: {printable(message)}", file=sys.stderr)


@contextmanager
def _output(args: Namespace) -> Iterator[Printable]:
    """If the reader leaves, as `head` does, the block ends and the command goes on to its files."""
    if args.out is not None:
        with (
            writing(args.out) as file,
            io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="") as text,
        ):
            yield Printable(text)
        return
    try:
        yield Printable(sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:
        discard_output()
