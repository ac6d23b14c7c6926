"""The command line: reads the arguments, runs one command, and words what goes wrong."""

from __future__ import annotations

import atexit
import gc
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from .._base.errors import HamcError, HamcWarning, InputError
from .._files.reading import guarding_inputs
from .._version import __version__
from . import analyse, evaluate, export, fit, hbar, importing, sensitivity, sweep, symbolic
from .parser import OptionParser, with_negatives_joined
from .presenting import check_outputs, outputs_of, say
from .streams import discard_output, prepare_streams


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
        epilog="`hamc COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"hamc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")
    for module in (symbolic, evaluate, hbar, sweep, analyse, sensitivity, fit, export, importing):
        module.add_commands(commands)
    return parser
