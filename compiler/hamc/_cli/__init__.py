"""The command line: reads the arguments, runs one command, and words what goes wrong."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from .._errors import HamcError, HamcWarning, InputError
from .._version import __version__
from . import analyse, evaluate, export, fit, hbar, importing, sensitivity, sweep, symbolic
from .options import check_outputs, say


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 1 if the computation failed, and 2 for bad input.

    Without `argv` this is the program, and Ctrl-C ends the process. With it, Ctrl-C returns 130.
    """
    gc.set_threshold(100_000)  # importing sympy makes many objects, and little garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(_with_negatives_joined(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", HamcWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            check_outputs(args)
            status: int = args.run(args) or 0
        sys.stdout.flush()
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
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the flush at exit fails again
        if isinstance(error, BrokenPipeError):
            return 0  # the reader has all that it wants
        say(f"error: {error}")
        return 1
    if argv is None:
        gc.freeze()  # or the exit would search all of sympy for garbage
    return status


def _die_of_interrupt() -> None:
    """A shell stops its loop for a program that died of SIGINT, not for one that returned 130."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C need not wait
    atexit._run_exitfuncs()
    with suppress(OSError):
        sys.stdout.flush()
    if sys.platform != "win32":
        signal.raise_signal(signal.SIGINT)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hamc",
        description="Series solutions of fractional and ordinary differential equations.",
        epilog="`hamc COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"hamc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")
    for module in (symbolic, evaluate, hbar, sweep, analyse, sensitivity, fit, export, importing):
        module.add_commands(commands)
    return parser


def _with_negatives_joined(words: Sequence[str]) -> list[str]:
    """`--hbar -1,-0.9` as `--hbar=-1,-0.9`, which argparse does not take for an option."""
    joined: list[str] = []
    for word in words:
        word = word.replace("−", "-") if word.startswith("−") else word
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(?!-|h$).", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
