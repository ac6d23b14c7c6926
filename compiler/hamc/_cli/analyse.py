"""The command analyse."""

from __future__ import annotations

from argparse import Namespace

from .._errors import InputError
from .._loading import load
from . import options


def analyse(args: Namespace) -> None:
    """R0, its indices, the equilibria, their stability and their bifurcations"""
    if args.show and not (args.along and args.plot):
        raise InputError(
            "--show picks the states of a diagram, so it goes with --along and --plot."
        )
    found = load(args.model).analyse(
        dict(args.set),
        infected=args.infected,
        new_infections=dict(args.new_infections) or None,
        along=dict([args.along]) if args.along else None,
    )
    if args.json:
        options.write_json(args, found.to_dict())
    else:
        with options.output(args) as file:
            print(found.latex() if args.latex else found, file=file)
    if args.plot:
        found.plot(args.plot, args.show)


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "analyse", analyse, aliases=["analyze"])
    add = parser.add_argument
    add(
        "--infected", type=options.names, metavar="E,I", help="the infected states, if not inferred"
    )
    options.add_repeatable(
        parser, "--new-infections", str, "STATE=RATE", "the rate of new infections in a state"
    )
    add(
        "--along",
        type=options.named(options.span),
        metavar="NAME=LOW:HIGH",
        help="follow the equilibria along a parameter",
    )
    add("--plot", metavar="FILE", help="the indices and eigenvalues; with --along, the diagram")
    add("--show", metavar="A,B", help="the diagram's states (default: the infected)")
    which = parser.add_mutually_exclusive_group().add_argument
    which("--json", action="store_true", help="print JSON")
    which("--latex", action="store_true", help="print LaTeX")
