"""The command line: reads the arguments, runs one command, and words what goes wrong."""

from __future__ import annotations

import argparse
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from .._errors import HamcError, HamcWarning, InputError
from .._version import __version__
from . import evaluate, export, fit, hbar, sweep, symbolic
from .options import check_outputs


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 1 if the computation failed, and 2 for bad input."""
    gc.set_threshold(100_000)  # importing sympy makes many objects, and little garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(_with_negatives_joined(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", HamcWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            check_outputs(args)
            status: int = args.run(args) or 0
        sys.stdout.flush()
    except HamcError as error:
        _say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _say("error: out of memory. Ask for fewer times, sets or terms.")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the flush at exit fails again
        if isinstance(error, BrokenPipeError):
            return 0  # the reader has all that it wants
        _say(f"error: {error}")
        return 1
    return status


def _say(message: str) -> None:
    print(f"hamc: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hamc",
        description="Series solutions of fractional and ordinary differential equations.",
        epilog="`hamc COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"hamc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")
    for module in (symbolic, evaluate, hbar, sweep, fit, export):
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
