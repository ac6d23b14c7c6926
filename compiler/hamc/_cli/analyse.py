"""The command analyse."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial

from .._base.errors import InputError
from .._output.report import Report
from . import options
from .presenting import present


def analyse(args: Namespace) -> None:
    """find R0, the equilibria, their stability and their bifurcations"""
    if args.show and not (args.along and args.plot):
        raise InputError(
            "--show chooses the states of the bifurcation diagram, so it needs --along and --plot."
        )
    if args.axis and not (args.along and args.plot):
        raise InputError(
            "--axis sets the axis of the bifurcation diagram, so it needs --along and --plot."
        )
    model = options.model_of(args)
    analyses = [
        model.analyse(
            dict(args.set),
            infected=args.infected,
            new_infections=dict(args.new_infections) or None,
            along=pair and dict([pair]),
            full=args.full,
        )
        for pair in args.along or [None]
    ]
    from .._analyse.plots import diagram
    from .._analyse.report import record_of, sections_of

    first, *later = analyses
    sections = sections_of(first)
    for one in later:  # only the bifurcations and the new notes, since the rest is the same
        notes = [note for note in one.notes if note not in first.notes]
        sections += sections_of(replace(one, notes=notes))[-2:]
    draw = partial(diagram, analyses, show=args.show, axis=args.axis) if args.along else first.plot

    def record() -> object:
        return list(map(record_of, analyses)) if later else record_of(first)

    present(args, Report(sections, record, {"plot": draw}))


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "analyse", analyse, aliases=["analyze"])
    add = parser.add_argument
    options.add_infection(parser)
    purpose = "find the bifurcations in this range of a parameter"
    options.add_repeatable(parser, "--along", options.span, "NAME=LOW:HIGH", purpose, "append")
    add(
        "--plot",
        metavar="FILE",
        help="draw the indices of R0 and the eigenvalues; with --along, the bifurcation diagram",
    )
    options.add_names(
        parser, "--show", "the states in the bifurcation diagram (default: the infected)"
    )
    add("--axis", metavar="R0", help="draw the bifurcation diagram against R0, not the parameter")
    add(
        "--full",
        action="store_true",
        help="add the Jacobian matrix, and the sensitivity indices of each equilibrium",
    )
    which = parser.add_mutually_exclusive_group().add_argument
    which("--json", action="store_true", help="print JSON")
    which("--latex", action="store_true", help="print LaTeX")
