"""The command report."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError
from .._model import Model, solver_of
from .._output import canvas
from .._output.report import Report
from . import options
from .parser import is_repeatable, parsed_quietly

if TYPE_CHECKING:
    from .._report.document import Document

# The options that are handed on as they were typed. None stands for all that read or fit data.
_PASSED = {
    "analyse": ("--infected", "--new-infections", "--along"),
    "sensitivity": ("--ranges",),
    "fit": None,
}


def report(args: Namespace) -> None:
    """write an article on the model, as LaTeX or HTML"""
    from .._report.document import check_form

    check_form(args.out)
    document_of(args).save(args.out)


def document_of(args: Namespace) -> Document:
    from .._report.chapters import Author, Brief
    from .._report.document import Document

    canvas.check_target(None)
    settings = ["--scenario", ",".join(args.scenario)] if args.scenario else []
    for name, value in args.set:
        settings += ["--set", f"{name}={','.join(map(repr, np.ravel(value).tolist()))}"]
    model = options.model_of(args)
    times = options.times_of(args, model)
    if not times.max() > model.start:
        raise InputError("a report needs a time after the start.")
    passed = {name: _handed_on(args, flags) for name, flags in args.passed.items()}
    if args.data or passed["fit"]:
        if not (args.data and {"--fit", "--observe"} <= args.given.keys()):
            raise InputError("a fit in a report needs all of --data, --observe and --fit.")
        passed["fit"].insert(0, args.data)
    params = solver_of(model).signature.numbers(dict(args.set))
    run = partial(_presented, args.parsers, model)
    brief = Brief(model, args.model, params, settings, times, args.order, args.show, passed, run)
    first = model.text.lstrip().partition("\n")[0]
    title = first.lstrip("# ").partition(". ")[0].removesuffix(".") if first.startswith("#") else ""
    return Document(title or Path(args.model).stem, list(Author(brief).chapters()))


def as_typed(keyword: str, given: Any) -> list[str]:
    """A value from Python, as the texts of an option that is given once for each of them."""
    if not isinstance(given, Mapping):
        return [] if given is None else list(map(str, np.ravel(np.array(given, object))))
    texts = []
    for name, value in given.items():
        parts = ["" if x is None else str(x) for x in np.ravel(np.array(value, object))]
        if keyword != "where":  # whose values are alternatives
            parts = [("," if keyword in ("params", "set") else ":").join(parts)]
        texts += [str(name) if value is None else f"{name}={part}" for part in parts]
    return texts


def _handed_on(args: Namespace, flags: Sequence[str]) -> list[str]:
    values = {flag: getattr(args, args.given[flag].dest) for flag in flags if flag in args.given}
    pairs = ((flag, one) for flag, value in values.items() for one in np.ravel(value).tolist())
    return [word for pair in pairs for word in pair]


def _presented(parsers: Mapping[str, ArgumentParser], model: Model, words: Sequence[str]) -> Report:
    """What a command would print and draw."""
    args = parsed_quietly(parsers[words[0]], words[1:])
    args.loaded, args.presented = model, []
    args.run(args)
    found: Report = args.presented[0]
    return found


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "report", report, out=False)
    options.add_times(parser)
    add = parser.add_argument
    add(
        "--out", required=True, metavar="FILE", help="the article to write: a .tex or an .html file"
    )
    add("--order", type=int, default=10, metavar="M", help="the order of the series (default 10)")
    options.add_names(
        parser, "--show", "states, expressions or quantities to show (default: all states)"
    )
    add("--data", metavar="FILE", help="add a fit to these data, with --observe and --fit")
    skipped = {"--rtol", "--atol", "--max-step", *parser._option_string_actions}
    passed: dict[str, list[str]] = {name: [] for name in _PASSED}
    for name, flags in _PASSED.items():
        add = parser.add_argument_group(f"options that are passed to `hamc {name}`").add_argument
        for flag, action in commands.choices[name]._option_string_actions.items():
            is_output = "plot" in flag or "save" in flag or action.nargs == 0
            if flag in flags if flags else not (flag in skipped or is_output):
                kind = "append" if is_repeatable(action) else "store"
                add(flag, action=kind, metavar=action.metavar, help=action.help)
                passed[name].append(flag)
    parser.set_defaults(passed=passed, parsers=commands.choices)
