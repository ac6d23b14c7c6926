"""The command import."""

from __future__ import annotations

from argparse import Namespace

from . import options
from .presenting import print_text


def import_model(args: Namespace) -> None:
    """write an SBML model as a .ham file"""
    model = options.model_of(args, args.order)
    text = (model.with_params(dict(args.set)) if args.set else model).text
    print_text(args, text, end="")


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "import", import_model)
    parser.add_argument(
        "--order",
        metavar="NAME",
        help="make every equation fractional; its order is a new parameter NAME, equal to 1",
    )
