"""The commands that need no C compiler: check and terms."""

from __future__ import annotations

from argparse import Namespace

from .._base.errors import InputError
from .._files.writing import writing
from .._output.report import Report
from . import options
from .parser import set_aside
from .presenting import present, print_text, say, wants_tikz


def check(args: Namespace) -> None:
    """show how a model was read, and test its invariants"""
    model = options.model_of(args)
    summary = model.check(dict(args.set))
    if args.latex and args.set:
        model = model.with_params(dict(args.set))
    text = model.latex() if args.latex else summary
    if wants_tikz(args):
        picture = model.tikz(dict(args.set))
        with writing(args.plot) as file:
            file.write(f"{picture}\n".encode())
    elif args.plot:
        model.diagram(args.plot, dict(args.set))
        text += f"\n\n{model.tikz()}" if args.latex else ""
    print_text(args, text)


def terms(args: Namespace) -> None:
    """print the terms of the series as formulas"""
    model = options.model_of(args)
    values = {
        "params": dict(args.set),
        "numbers": args.numbers,
        "keep": args.keep or (),
        "digits": args.digits,
    }
    if args.adomian and (args.pade or args.named):
        raise InputError("--adomian prints polynomials, so it does not go with --pade or --named.")
    if args.pade:
        set_aside(args, "--expanded", "with --pade, whose coefficients are always named")
    if args.adomian:
        flags = "--hbar --operator --auxiliary --guess --degree" + " --method" * (
            args.method != "adm"
        )
        set_aside(args, flags, "with --adomian, whose polynomials depend only on the equations")
        found = model.adomian(args.order, **values)
    else:
        options.say_choices(model, args)
        found = model.terms(
            args.order,
            args.method,
            hbar=args.hbar,
            transform=args.transform,
            degree=args.degree,
            named=args.named,
            **values,
            **options.freedoms(args),
        )
    if found.definitions and args.named is None and not args.pade:
        say(
            "the expanded terms would be longer than a page, so the coefficients are named. "
            "Use --expanded to see them in full."
        )
    from .._terms.sheet import identities_of

    present(args, Report([identities_of(found)]))


def add_commands(commands: options.Commands) -> None:
    parser = options.add_command(commands, "check", check)
    parser.set_defaults(has_tikz=True)
    add = parser.add_argument
    add("--latex", action="store_true", help="print the model as LaTeX, and its diagram as TikZ")
    add("--plot", metavar="FILE", help="draw the compartments and flows; a .tex file gets TikZ")

    parser = options.add_command(commands, "terms", terms)
    options.add_series(parser)
    add = parser.add_argument
    add(
        "--hbar",
        type=options.numbers_or("each"),
        help="a value, or H1,H2,... for the equations, or `each` for a symbol in each equation "
        "(default: one symbol)",
    )
    add("--numbers", action="store_true", help="replace the parameters by their values")
    options.add_names(parser, "--keep", "keep these parameters or initial values as symbols")
    add(
        "--degree",
        type=options.number,
        help="the highest power of t to keep, where a function such as cos(t) is expanded",
    )
    add("--digits", type=int, metavar="N", help="round the numbers to N significant digits")
    add("--latex", action="store_true", help="print the terms as LaTeX")
    form = parser.add_mutually_exclusive_group().add_argument
    form(
        "--named",
        action="store_true",
        default=None,
        help="give each coefficient a name (the default if the terms are longer than a page)",
    )
    form(
        "--expanded",
        action="store_false",
        dest="named",
        default=None,
        help="never name the coefficients",
    )
    which = parser.add_mutually_exclusive_group().add_argument
    which(
        "--transform",
        action="store_true",
        help="with --method ladm, print the terms' Laplace transforms",
    )
    which(
        "--adomian", action="store_true", help="print the Adomian polynomials instead of the terms"
    )
