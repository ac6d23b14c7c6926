"""The diagram of a model's compartments and flows, as a figure or as TikZ."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy

from .._base.errors import InputError
from .._base.names import latex_name
from .._files.reading import StrPath
from .._ir.program import Program
from .._language.functions import Expr
from .._language.printing import to_latex, to_text
from .._output import canvas
from .._runtime.library import Array
from .budget import attempt
from .field import Field
from .groups import infer_infected, siphons
from .infection import Infection, infer_gains, sources
from .layout import Link, Route, lay_out
from .naming import with_own_names
from .report import readable
from .transfers import arrows_of, rate_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BOXES = 60  # more cannot be read on one page
_POINTS, _BOX_POINTS = 10, 12  # the sizes of the type
_INCH = 2.54
_PAGE = 12.0  # the width of LaTeX's narrowest standard page, in centimetres
_FILLS = {False: "DCEBF5", True: "F9E0CF"}  # by whether the state is infected


class _Drawing(NamedTuple):
    states: tuple[str, ...]
    is_infected: list[bool]
    centres: Array
    boxes: Array  # half the width and half the height of each
    links: list[Link]
    routes: list[Route]
    labels: list[tuple[str, str]]  # for LaTeX, and for matplotlib

    def corners(self) -> Array:
        parts = [self.centres - self.boxes, self.centres + self.boxes]
        for link, (curve, label) in zip(self.links, self.routes, strict=True):
            parts += [label - link.label, label + link.label, curve[::2], [0.25, 0.5, 0.25] @ curve]
        points = np.vstack(parts)
        return np.array([points.min(axis=0) - 0.2, points.max(axis=0) + 0.2])


def diagram_figure(
    program: Program, params: Mapping[str, float], path: StrPath | None = None
) -> Figure:
    figure, ((axes,),) = canvas.panels(1)
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
    from matplotlib.path import Path

    drawing = _drawing(program, params)
    low, high = drawing.corners()
    figure.set_layout_engine("none")
    figure.set_size_inches(*(high - low) / _INCH)
    axes.set(position=(0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    for name, is_infected, centre, half in zip(*drawing[:4], strict=True):
        shape, fill = "round,pad=0,rounding_size=0.1", f"#{_FILLS[is_infected]}"
        axes.add_patch(
            FancyBboxPatch(centre - half, 2 * half[0], 2 * half[1], boxstyle=shape, fc=fill, lw=0.8)
        )
        axes.text(
            centre[0], centre[1], canvas.symbol(name), size=_BOX_POINTS, ha="center", va="center"
        )
    for link, (curve, place), (_, label) in zip(*drawing[4:], strict=True):
        way = Path(curve, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        dashes = "-" if link.is_transfer else "--"
        axes.add_patch(
            FancyArrowPatch(
                path=way, arrowstyle="-|>", mutation_scale=11, color="k", lw=0.8, ls=dashes
            )
        )
        axes.text(place[0], place[1], label, size=_POINTS, ha="center", va="center")
    return canvas.finish(figure, path)


def diagram_tikz(program: Program, params: Mapping[str, float]) -> str:
    """It needs the packages tikz and amsmath, and is scaled down if it is wider than a page."""
    drawing = _drawing(program, params)

    def at(point: Array) -> str:
        return "({:.2f}, {:.2f})".format(*point.round(2) + 0)

    scale = min(1, _PAGE / np.ptp(drawing.corners()[:, 0]))
    lines = [
        rf"\definecolor{{{name}}}{{HTML}}{{{_FILLS[is_infected]}}}"
        for is_infected, name in ((False, "uninfected"), (True, "infected"))
    ]
    for name, is_infected, centre, half in zip(*drawing[:4], strict=True):
        size = "minimum width={:.2f}cm, minimum height={:.2f}cm".format(*2 * half)
        style = f"draw, rounded corners=2pt, fill={'un' * (not is_infected)}infected, {size}"
        lines.append(rf"\node[{style}] at {at(centre)} {{${latex_name(name)}$}};")
    for link, (curve, place), (label, _) in zip(*drawing[4:], strict=True):
        first, second = map(at, (curve[::2] + 2 * curve[1]) / 3)  # the same curve as a cubic
        way = f"{at(curve[0])} .. controls {first} and {second} .. {at(curve[2])}"
        lines.append(rf"\draw[->{', dashed' * (not link.is_transfer)}] {way};")
        lines.append(rf"\node at {at(place)} {{${label}$}};")
    start = rf"\begin{{tikzpicture}}[>=stealth, scale={scale:.2f}, transform shape]"
    return "\n  ".join([start, *lines]) + "\n\\end{tikzpicture}"


@np.errstate(all="ignore")
def _drawing(program: Program, params: Mapping[str, float]) -> _Drawing:
    if len(program.system.states) > _MOST_BOXES:
        raise InputError(f"a diagram has room for {_MOST_BOXES} states. Draw fewer groups.")
    program.check(params)
    field = Field(with_own_names(program), params)
    if any(node.name not in field.states for node in field.unknowns):
        raise InputError(
            "the rates use derivatives of the states, so they cannot be drawn as flows."
        )
    guess, arrows = infer_infected(field, siphons(field)), arrows_of(field)
    rates = attempt(lambda: [rate_of(field, arrow.terms) for arrow in arrows])
    if rates is None:
        raise InputError("the rates are too long for a diagram. Give their parts names.")
    written = ((_label(field, rate), to_text(readable(rate))) for rate in rates)
    labels = [(latex, canvas.typeset(latex, text)) for latex, text in written]
    links = [
        Link(arrow.source, arrow.target, _half_size(label, _POINTS), arrow.is_transfer)
        for arrow, (_, label) in zip(arrows, labels, strict=True)
    ]
    names = [_half_size(canvas.symbol(name), _BOX_POINTS) for name in field.states]
    boxes = np.maximum(np.add(names, 0.15), [0.5, 0.4])
    is_infected = np.isin(range(len(field)), guess.infected) & (not guess.is_doubtful)
    hosts = sources(field, Infection(guess.infected, infer_gains(field, guess.infected)))
    is_born = np.isin(range(len(field)), [one.target or 0 for one in links if one.source is None])
    first = np.lexsort((-field.initial[0], ~is_born, is_infected, ~hosts.any(axis=0)))
    centres, routes = lay_out(boxes, links, first.tolist())
    return _Drawing(field.states, is_infected.tolist(), centres, boxes, links, routes, labels)


def _label(field: Field, rate: Expr) -> str:
    """The parameters stand before the states, as in papers: beta S I, and not I S beta."""

    def place(factor: Expr) -> int:
        states = [field.states.index(x.name) for x in factor.free_symbols if x.name in field.states]
        return max(states, default=-1 - factor.is_Number)

    def product(side: Expr) -> str:
        factors = sorted(sympy.Mul.make_args(side), key=place)
        return r"\,".join(
            (r"\left({}\right)" if x.is_Add and len(factors) > 1 else "{}").format(
                " + ".join(_label(field, term) for term in x.args)
                if x.is_Add and not any(term.could_extract_minus_sign() for term in x.args)
                else to_latex(readable(x))
            )
            for x in factors
        )

    number, rest = rate.as_coeff_Mul()
    above, below = sympy.fraction(rest)
    top = product(
        sympy.Mul(
            abs(number), *sympy.Mul.make_args(above), evaluate=not above.is_Add or abs(number) == 1
        )
    )
    return "-" * bool(number < 0) + (top if below == 1 else rf"\dfrac{{{top}}}{{{product(below)}}}")


def _half_size(label: str, points: float) -> Array:
    """With a tenth to spare, since LaTeX's type is not matplotlib's."""
    canvas.check_target(None)
    from matplotlib.textpath import TextPath

    size = TextPath((0, 0), label, size=points).get_extents().size
    return np.asarray(np.maximum(np.multiply(1.1, size), points) * _INCH / 72 / 2)
