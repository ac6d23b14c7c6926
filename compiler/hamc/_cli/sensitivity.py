"""The command sensitivity."""

from __future__ import annotations

from argparse import Namespace

from .._output.report import Report
from . import options
from .parser import set_aside
from .presenting import present
from .sweep import dask_client


def sensitivity(args: Namespace) -> None:
    """measure how the solution depends on the parameters: derivatives, PRCC or Sobol indices"""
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
            ranges=dict(args.ranges) or None,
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
    options.add_names(parser, "--by", "differentiate by these parameters", "P,Q")
    add(
        "--method",
        metavar="NAME",
        help="prcc (partial rank correlations) or sobol (shares of variance); needs --ranges",
    )
    options.add_repeatable(
        parser,
        "--ranges",
        options.span,
        "NAME=LOW:HIGH",
        "draw this parameter uniformly from this range",
    )
    add(
        "--samples",
        type=int,
        metavar="N",
        help="the sample size (default: 1000 for prcc, and 1024 for sobol)",
    )
    add("--seed", type=int, default=0, help="the seed of the random samples (default 0)")
    options.add_tolerances(parser)
    parser.set_defaults(rtol=None, atol=None)  # derivatives have their own
    options.add_guess(parser)
    options.add_workers(parser)
    add("--latex", action="store_true", help="print LaTeX")
    add("--plot", metavar="FILE", help="draw the results in a .png, .svg or .pdf file")
