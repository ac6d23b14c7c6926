"""The options that commands share, and how their text is read."""

from __future__ import annotations

import argparse
import math
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from .._base import limits
from .._base.errors import InputError, warn
from .._base.names import canonical, split_names
from .._compare.cases import scenarios_of
from .._loading import load
from .._model import Model, compiled_of, solver_of
from .._runtime.library import Array
from .._runtime.parameters import Elements
from .._runtime.series_form import METHODS
from .._runtime.solver import ATOL
from .._series.convergence import Series
from .parser import OptionParser, set_aside
from .presenting import say

if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[OptionParser]
else:
    Commands = Any

_BY_STATE = "; for a boundary-value problem, write STATE=FORMULA"


def number(text: str) -> float:
    """A decimal, or a quotient of two."""
    above, slash, below = text.replace("−", "-").partition("/")
    try:
        value = float(above) / (float(below) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number such as 0.01 or 1/7")
    return value


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def orders(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def span(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW:HIGH, such as 0.1:2")
    low, high = map(number, text.split(":"))
    return low, high


def setting(text: str) -> float | Elements:
    """A number, or the elements of an array."""
    return Elements(numbers(re.sub(r"[][]", "", text))) if "," in text else number(text)


def names(text: str) -> list[str]:
    return split_names(text)


def named(read: Callable[[str], Any]) -> Callable[[str], tuple[str, Any]]:
    """Reads NAME=VALUE."""

    def assignment(text: str) -> tuple[str, Any]:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
        try:
            return name.strip(), read(value)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentTypeError(f"{name.strip()}: {error}") from None

    return assignment


def _formula(text: str) -> str | dict[str, str]:
    """For all equations, or as STATE=FORMULA for one."""
    found = re.fullmatch(r"\s*([^=(<>!]+?)\s*=(?!=|[\d.]+:)(.*)", text)
    return {found[1]: found[2]} if found else text


def _operator(text: str) -> str | dict[str, str] | list[float]:
    found = _formula(text)
    return found if isinstance(found, dict) or "'" in canonical(text) else numbers(text)


def numbers_or(*words: str) -> Callable[[str], str | list[float]]:
    return lambda text: text if text in words else numbers(text)


def add_command(
    commands: Commands,
    name: str,
    run: Callable[[Namespace], int | None],
    out: bool = True,
    aliases: Sequence[str] = (),
    models: str | None = None,
) -> ArgumentParser:
    """A command on a model file. `run`'s docstring describes it."""
    parser = commands.add_parser(name, aliases=aliases, description=run.__doc__, allow_abbrev=False)
    parser.set_defaults(run=run)
    parser.add_argument("model", nargs=models, metavar="MODEL", help="a .ham or SBML file")
    add_repeatable(
        parser,
        "--set",
        setting,
        "NAME=VALUE",
        "set a parameter (beta=0.3), an initial value ('S(0)=990') or an array (g=1,2)",
    )
    add_names(parser, "--scenario", "use the values of a scenario in the model file", "NAME")
    if out:
        parser.add_argument("--out", metavar="FILE", help="write the output to this file")
    return parser


def add_repeatable(
    parser: ArgumentParser,
    flag: str,
    read: Callable[[str], Any],
    form: str,
    purpose: str,
    action: str = "assign",
) -> None:
    parser.add_argument(
        flag,
        type=named(read),
        action=action,
        default=[],
        metavar=form,
        help=f"{purpose}; repeatable",
    )


def add_names(parser: ArgumentParser, flag: str, purpose: str, form: str = "A,B") -> None:
    parser.add_argument(flag, type=names, action="extend", metavar=form, help=purpose)


def add_infection(parser: ArgumentParser) -> None:
    purpose = "the infected states (default: inferred from the equations)"
    add_names(parser, "--infected", purpose, "E,I")
    purpose = "the rate of new infections in a state"
    add_repeatable(parser, "--new-infections", str, "STATE=RATE", purpose)


def add_times(parser: ArgumentParser, required: bool = True) -> None:
    which = parser.add_mutually_exclusive_group(required=required)
    which.add_argument(
        "--to", type=number, metavar="T", help="use the times from the start up to and including T"
    )
    which.add_argument(
        "--at", type=numbers, action="extend", metavar="T1,T2", help="use only these times"
    )
    parser.add_argument("--step", type=number, help="the spacing of the times of --to (default 1)")


def add_series(parser: ArgumentParser, order: int | None = None, pade: bool = True) -> None:
    parser.add_argument(
        "--order",
        type=int,
        required=order is None,
        default=order,
        metavar="M",
        help="the order of the series, which has the terms 0 to M",
    )
    parser.add_argument(
        "--method", default="ham", metavar="NAME", help=f"one of {', '.join(METHODS)} (default ham)"
    )
    parser.add_argument(
        "--operator",
        type=_operator,
        metavar="V",
        help="use D^V as HAM's auxiliary operator; V1,V2,... gives one for each equation"
        + _BY_STATE,
    )
    parser.add_argument(
        "--auxiliary",
        type=_formula,
        metavar="H",
        help="HAM's auxiliary function, a sum of powers of t (default 1)" + _BY_STATE,
    )
    add_repeatable(
        parser,
        "--guess",
        str,
        "STATE=SUM",
        "the first term of a state's series, a sum of powers of t",
    )
    parser.set_defaults(pade=False)
    if pade:
        parser.add_argument(
            "--pade", action="store_true", help="use Pade's approximant, which usually holds longer"
        )


def add_guess(parser: ArgumentParser) -> None:
    """For a command that solves."""
    add_repeatable(
        parser,
        "--guess",
        str,
        "STATE=FORMULA",
        "choose among the solutions of a boundary-value problem",
    )
    parser.set_defaults(is_solving=True)


def add_tolerances(parser: ArgumentParser, rtol: str = "1e-10") -> None:
    parser.add_argument(
        "--rtol", type=number, default=rtol, help=f"the relative tolerance (default {rtol})"
    )
    parser.add_argument(
        "--atol", type=number, default=ATOL, help="the absolute tolerance (default 0)"
    )
    parser.add_argument(
        "--max-step", type=number, metavar="H", help="the longest step that the solver may take"
    )


def add_workers(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--threads", type=int, metavar="N", help="default: one for each processor")
    add("--scheduler", metavar="ADDRESS", help="run the sets on this Dask cluster")
    add(
        "--in-flight",
        type=int,
        default=limits.IN_FLIGHT,
        metavar="N",
        help="parts on it at once (default 32)",
    )


def add_file_form(parser: ArgumentParser) -> None:
    parser.add_argument("--decimal", metavar="MARK", help=". or , where the numbers leave it open")
    parser.add_argument("--encoding", metavar="NAME", help="a code page other than cp1252")


def loaded(args: Namespace, order: str | None = None) -> Model:
    """A report reads the model once for all its commands."""
    model: Model = args.loaded if hasattr(args, "loaded") else load(args.model, order=order)
    if getattr(args, "is_solving", False) and args.guess:
        if hasattr(model, "with_guess"):
            return cast(Model, model.with_guess(dict(args.guess)))
        set_aside(args, "--guess", "in solving an initial-value problem")
    return model


def model_of(args: Namespace, order: str | None = None) -> Model:
    """For a command that takes one scenario, whose values are added to those of --set."""
    model = loaded(args, order)
    params, *others = scenarios_of(model, args.scenario, dict(args.set)).values()
    if others:
        raise InputError("this command takes one scenario. For several, use solve or compare.")
    args.set = list(params.items())
    return model


def freedoms(args: Namespace) -> dict[str, Any]:
    return {
        "operator": args.operator,
        "auxiliary": args.auxiliary,
        "guess": dict(args.guess),
        "pade": args.pade,
    }


def say_choices(model: Model, args: Namespace) -> None:
    """The operators and guesses that hamc has chosen for a boundary-value problem."""
    compiled, given = compiled_of(model), freedoms(args)
    lines, changed = compiled.description["choices"], {n: x for n, x in args.set if "(" in n}
    if lines and (changed or any(given[kind] for kind in ("operator", "guess"))):
        lines = model.choices(changed, operator=given["operator"], guess=given["guess"])  # type: ignore[attr-defined]
    if own := [line for line, is_ours in lines.items() if is_ours]:
        (warn if hasattr(args, "presented") else say)(f"chose {'; '.join(own)}")


def series_of(model: Model, args: Namespace) -> Series:
    series = model.series(args.order, args.method, **freedoms(args))
    say_choices(model, args)
    return series


def given_times(args: Namespace, model: Model) -> Array | None:
    """None if there are none, as for R0."""
    if args.to is None and args.at is None:
        set_aside(args, "--step", "without --to")
        return None
    return times_of(args, model)


def times_of(args: Namespace, model: Model) -> Array:
    if args.at is not None:
        if args.step is not None:
            raise InputError("--step goes with --to, not with --at.")
        return np.array(args.at)
    if args.to < (start := model.start):
        what = "too early" if start else "negative"
        raise InputError(
            f"--to {args.to:g} is {what}. The model starts at "
            f"{solver_of(model).signature.variable} = {start:.12g}."
        )
    if args.step is not None and args.step <= 0:
        raise InputError(f"--step must be above 0, not {args.step:g}.")
    # In the decimals that were typed, so that 3 steps of 0.1 are 0.3.
    step = Fraction(repr(args.step or 1))
    count = math.ceil(
        (Fraction(repr(args.to)) - Fraction(repr(start))) / step * (1 - Fraction(1, 10**13))
    )
    if count >= limits.TABLE_ROWS:
        raise InputError(f"that passes the limit of {limits.TABLE_ROWS:,} times. Raise --step.")
    scale = float(step.denominator) if step.denominator < 2**53 else 1.0
    times = (start * scale + np.arange(count) * float(step * Fraction(scale))) / scale
    times[:1] = start
    return np.append(times, args.to)
