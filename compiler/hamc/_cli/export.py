"""The command export."""

from __future__ import annotations

from argparse import Namespace

from . import options
from .parser import set_aside
from .presenting import say


def export(args: Namespace) -> None:
    """write the model's C, also for Python, MATLAB or a web page"""
    if args.only == "solve":
        set_aside(
            args, "--order --method --operator --auxiliary --guess --pade", "with --only solve"
        )
    model = options.model_of(args)
    name = (model.with_params(dict(args.set)) if args.set else model).export(
        args.folder,
        args.order,
        args.method,
        only=args.only,
        python=args.python,
        web=args.web,
        matlab=args.matlab,
        name=args.name,
        **options.freedoms(args),
    )
    say(f"exported {name} to {args.folder}; see its README.md")


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "export", export, out=False)
    options.add_series(parser, order=10)
    add = parser.add_argument
    add("--out", dest="folder", required=True, metavar="DIR", help="the folder to write to")
    add("--only", choices=("series", "solve"), help="leave out the other half")
    add("--python", action="store_true", help="make the folder a pip-installable package too")
    add("--web", action="store_true", help="add index.html, a page with sliders that runs the C")
    add("--matlab", action="store_true", help="add functions for MATLAB and Octave")
    add("--name", help="the prefix of every name (default: the model file's stem)")
