"""The command sensitivity."""

from __future__ import annotations

from argparse import Namespace

from .._errors import InputError
from .._loading import load
from . import options
from .sweep import dask_client


def sensitivity(args: Namespace) -> None:
    """derivatives by parameters, or PRCC and Sobol indices over their ranges"""
    model = load(args.model)
    if len(ranges := dict(args.range)) < len(args.range):
        raise InputError("a parameter is given twice in --range. Remove one.")
    with dask_client(args.scheduler) as client:
        found = model.sensitivity(
            options.times_of(args, model),
            args.by,
            dict(args.set),
            show=args.show,
            method=args.method,
            ranges=ranges or None,
            samples=args.samples,
            seed=args.seed,
            rtol=args.rtol,
            atol=args.atol,
            max_step=args.max_step,
            threads=args.threads,
            executor=client,
            in_flight=args.in_flight,
        )
    if args.latex:
        with options.output(args) as file:
            print(found.latex(), file=file)
    else:
        options.write_table(args, *found.table())
    if args.plot:
        found.plot(args.plot)


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "sensitivity", sensitivity)
    options.add_times(parser)
    add = parser.add_argument
    add("--show", type=options.names, metavar="A,B", help="these states or named expressions")
    add("--by", type=options.names, metavar="P,Q", help="the derivatives by these parameters")
    add("--method", metavar="NAME", help="prcc or sobol, over the ranges")
    options.add_repeatable(parser, "--range", options.span, "NAME=LOW:HIGH", "drawn from evenly")
    add("--samples", type=int, metavar="N", help="default: 1000 for prcc, and 1024 for sobol")
    add("--seed", type=int, default=0, help="of the samples (default 0)")
    options.add_tolerances(parser)
    parser.set_defaults(rtol=None, atol=None)  # derivatives have their own
    add("--threads", type=int, metavar="N", help="default: one for each processor")
    add("--scheduler", metavar="ADDRESS", help="run the samples on this Dask cluster")
    add("--in-flight", type=int, default=32, metavar="N", help="parts on it at once (default 32)")
    add("--latex", action="store_true", help="print LaTeX")
    add("--plot", metavar="FILE", help="draw them: .png, .svg or .pdf")
