"""The command analyse."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from .._base.errors import InputError
from .._loading import load
from . import options

if TYPE_CHECKING:
    from .._analyse.result import Analysis


def analyse(args: Namespace) -> None:
    """R0, its indices, the equilibria, their stability and their bifurcations"""
    if args.show and not (args.along and args.plot):
        raise InputError(
            "--show picks the states of a diagram, so it goes with --along and --plot."
        )
    model = load(args.model)
    analyses = [
        model.analyse(
            dict(args.set),
            infected=args.infected,
            new_infections=dict(args.new_infections) or None,
            along=pair and dict([pair]),
        )
        for pair in args.along or [None]
    ]
    first, *later = analyses
    if args.json:
        options.write_json(args, [one.to_dict() for one in analyses] if later else first.to_dict())
    else:
        parts = [first, *(_added_by(one, first) for one in later)]
        with options.output(args) as file:
            print("\n\n".join(one.latex() if args.latex else str(one) for one in parts), file=file)
    if args.plot and args.along:
        from .._analyse.plots import diagram

        diagram(analyses, args.plot, args.show)
    elif args.plot:
        first.plot(args.plot)


def _added_by(found: Analysis, first: Analysis) -> Analysis:
    """Only the bifurcations and the new notes, since R0 and the equilibria are the same."""
    from .._analyse.result import Analysis

    notes = [note for note in found.notes if note not in first.notes]
    return Analysis(found.states, along=found.along, bifurcations=found.bifurcations, notes=notes)


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "analyse", analyse, aliases=["analyze"])
    add = parser.add_argument
    options.add_names(parser, "--infected", "the infected states, if not inferred", "E,I")
    options.add_repeatable(
        parser, "--new-infections", str, "STATE=RATE", "the rate of new infections in a state"
    )
    purpose = "follow the equilibria along a parameter"
    options.add_repeatable(parser, "--along", options.span, "NAME=LOW:HIGH", purpose, "append")
    add("--plot", metavar="FILE", help="the indices and eigenvalues; with --along, the diagram")
    options.add_names(parser, "--show", "the diagram's states (default: the infected)")
    which = parser.add_mutually_exclusive_group().add_argument
    which("--json", action="store_true", help="print JSON")
    which("--latex", action="store_true", help="print LaTeX")
