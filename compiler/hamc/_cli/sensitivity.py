"""The command sensitivity."""

from __future__ import annotations

from argparse import Namespace

from .._output.report import Report
from . import options
from .parser import set_aside
from .presenting import present
from .sweep import dask_client


def sensitivity(args: Namespace) -> None:
    """derivatives by parameters, or PRCC and Sobol indices over their ranges"""
    model = options.model_of(args)
    if args.by:
        set_aside(args, "--seed --threads --in-flight", "with --by, which draws no samples")
    with dask_client(args) as client:
        found = model.sensitivity(
            options.given_times(args, model),
            args.by,
            dict(args.set),
            show=args.show,
            method=args.method,
            ranges=dict(args.range) or None,
            samples=args.samples,
            seed=args.seed,
            rtol=args.rtol,
            atol=args.atol,
            max_step=args.max_step,
            threads=args.threads,
            executor=client,
            in_flight=args.in_flight,
        )
    from .._sensitivity.result import table_of

    present(args, Report([[table_of(found)]], figures={"plot": found.plot}), is_formula=True)


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "sensitivity", sensitivity)
    options.add_times(parser, required=False)
    add = parser.add_argument
    options.add_names(parser, "--show", "states, expressions, or quantities such as R0 and peak(I)")
    options.add_names(parser, "--by", "the derivatives by these parameters", "P,Q")
    add("--method", metavar="NAME", help="prcc or sobol, over the ranges")
    options.add_repeatable(parser, "--range", options.span, "NAME=LOW:HIGH", "drawn from evenly")
    add("--samples", type=int, metavar="N", help="default: 1000 for prcc, and 1024 for sobol")
    add("--seed", type=int, default=0, help="of the samples (default 0)")
    options.add_tolerances(parser)
    parser.set_defaults(rtol=None, atol=None)  # derivatives have their own
    options.add_guess(parser)
    options.add_workers(parser)
    add("--latex", action="store_true", help="print LaTeX")
    add("--plot", metavar="FILE", help="draw them: .png, .svg or .pdf")
