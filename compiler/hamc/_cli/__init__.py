"""The command line: reads the arguments, runs one command, and words what goes wrong."""

from __future__ import annotations

import atexit
import gc
import signal
import sys
import warnings
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from textwrap import fill
from typing import TYPE_CHECKING, Any

from .._base.errors import HamcError, HamcWarning, InputError
from .._files.reading import StrPath, guarding_inputs
from .._model import Model, compiled_of
from .._version import __version__
from . import (
    analyse,
    compare,
    control,
    convergence,
    evaluate,
    export,
    fit,
    hbar,
    importing,
    reporting,
    sensitivity,
    sweep,
    symbolic,
)
from .parser import OptionParser, parsed_quietly, with_negatives_joined
from .presenting import check_outputs, outputs_of, say
from .streams import discard_output, prepare_streams

if TYPE_CHECKING:
    from .._report.document import Document

_JOBS = {
    "Read a model": "check import",
    "Solve it": "solve sweep",
    "Find its series": "terms series hbar reach convergence",
    "Study it": "analyse sensitivity control",
    "Work with data, or with several models": "fit compare",
    "Share the results": "report export",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 1 if the computation failed, and 2 for bad input.

    Without `argv` this is the program, and Ctrl-C ends the process. With it, Ctrl-C returns 130.
    """
    gc.set_threshold(100_000)  # importing sympy makes many objects, and little garbage
    has_stdout = sys.stdout is not None
    prepare_streams(is_program=argv is None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", HamcWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            words = sys.argv[1:] if argv is None else argv
            args = _parser().parse_args(with_negatives_joined(words))
            with guarding_inputs(outputs_of(args)):
                check_outputs(args, has_stdout)
                status: int = args.run(args) or 0
    except HamcError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        say("error: out of memory. Ask for fewer times, sets or terms.")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        if argv is None:
            _die_of_interrupt()
        return 130
    except OSError as error:
        if argv is None:
            discard_output()
        if isinstance(error, BrokenPipeError):
            return 0  # the reader has all that it wants
        say(f"error: {error}")
        return 1
    if argv is None:
        gc.freeze()  # or the exit would search all of sympy for garbage
    return status


def report(model: Model, out: StrPath | None = None, **options: Any) -> Document:
    """Makes an article on the model, and saves it if `out` names a .tex or an .html file.

    The options are those of `hamc report`, such as `to=100`. They take the command's text, or the
    values that the model's methods take, such as `params={"beta": 2}`, `ranges={"beta": (1, 2)}` or
    `observe={"I": "in_bed"}`. `data` must be the path of a file.

    >>> article = hamc.report(hamc.parse("x' = -x; x(0) = 1"), "decay.html", to=1)
    """
    words = ["report", compiled_of(model).label, "--out=-"]
    for name, given in options.items():
        flag = "--at" if name == "t" else f"--{name.replace('_', '-')}"
        words += [f"{flag}={value}" for value in reporting.as_typed(name, given)]
    args = parsed_quietly(_parser(), words)
    args.loaded = model
    document = reporting.document_of(args)
    if out is not None:
        document.save(out)
    return document


def _die_of_interrupt() -> None:
    """A shell stops its loop for a program that died of SIGINT, not for one that returned 130."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C need not wait
    atexit._run_exitfuncs()
    with suppress(OSError):
        sys.stdout.flush()
    if sys.platform != "win32":
        signal.raise_signal(signal.SIGINT)


def _parser() -> OptionParser:
    parser = OptionParser(
        prog="hamc",
        description="Series solutions of fractional and ordinary differential equations.",
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hamc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", help="one of those below")
    for module in (
        symbolic,
        evaluate,
        hbar,
        convergence,
        sweep,
        analyse,
        sensitivity,
        fit,
        compare,
        control,
        export,
        importing,
    ):
        module.add_commands(commands)
    reporting.add_commands(commands)  # last, since it takes options from the others
    for command in commands.choices.values():
        command.accept_aliases()
    parser.epilog = _by_job(commands.choices) + "`hamc COMMAND --help` lists a command's options."
    return parser


def _by_job(commands: Mapping[str, ArgumentParser]) -> str:
    """Each command, with the first line of its description."""
    lines = []
    for job, names in _JOBS.items():
        lines.append(f"{job}:")
        for name in names.split():
            summary = (commands[name].description or "").partition("\n")[0]
            lines.append(fill(f"  {name:13}{summary}", 79, subsequent_indent=" " * 15))
        lines.append("")
    return "\n".join([*lines, ""])
