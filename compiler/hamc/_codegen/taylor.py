"""The bodies of the C functions that expand a small, smooth model for Taylor's method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

from .._ir.differentiation import differentiate
from .._ir.lowering import Lowering
from .._ir.nodes import (
    Call,
    Change,
    Choice,
    Guarded,
    Node,
    Number,
    Parameter,
    Product,
    Quotient,
    Root,
    Stage,
    State,
    Sum,
    TimePower,
    reachable,
    varies,
)
from .layout import Layout, constants_in
from .writer import CLine, Text, Writer, function_call, product, shared, signed_sum

_MOST_OPERATIONS = 150  # past this, the first compile takes noticeably longer
_TIME_POWERS = range(1, 9)  # a higher one has narrow features, and a broken one has no series at 0
# A pulse that is made of these shows in an exponential, a power or a denominator.
_SMOOTH = ("exp", "log", "sqrt", "pow", "sin", "cos")


@dataclass(frozen=True)
class TaylorCode:
    rows: list[str]
    unknowns: int
    watched: int
    constants: list[CLine]
    products: dict[str, str]  # the two rows of each inner sum, by its name
    recurrences: list[CLine]


def write_taylor(layout: Layout, with_changes: bool) -> dict[str, TaylorCode]:
    """By field of the model's table. It is empty where the method could not be used, or not pay."""
    if not _is_suited(layout):
        return {}
    form, graph = layout.form, layout.form.graph.fork()
    names = [component.name for component in form.components]
    states: list[Node] = [graph.node(State, Stage.STATE, (), name) for name in names]
    roots = _with_fewer_rows(graph, form.rates)
    rates = dict(zip(states, roots, strict=True))
    if not _can_expand(graph, roots):
        return {}
    systems = {"taylor_states": _write_system(layout, graph, rates, {})}
    if with_changes:
        moving = [node for node in reachable(roots) if isinstance(node, Parameter)]
        seeds: dict[Node, Node] = {
            node: graph.node(Change, node.stage, (), name)
            for node, name in (*zip(states, names, strict=True), *((p, p.name) for p in moving))
        }
        changes = differentiate(graph, roots, seeds).of_roots
        rates |= {seeds[state]: change for state, change in zip(states, changes, strict=True)}
        known = {seeds[node]: f"dc[{layout.slot_names[node]}]" for node in moving}
        if _can_expand(graph, changes):
            systems["taylor_tangents"] = _write_system(layout, graph, rates, known)
    return systems


def _is_suited(layout: Layout) -> bool:
    form = layout.form
    if form.events or form.switches or layout.delayed or len(form.rates) > _MOST_OPERATIONS:
        return False
    if any(c.leap or (isinstance(c.order, Number) and c.order.value != 1) for c in form.components):
        return False
    if any(isinstance(watch.value, Product) for watch in form.watches):  # of a high degree
        return False
    nodes = list(filter(varies, reachable(form.rates)))
    return len(nodes) <= _MOST_OPERATIONS and all(map(_has_recurrence, nodes))


def _with_fewer_rows(graph: Lowering, roots: list[Node]) -> list[Node]:
    """Takes constant factors out of convolutions, and multiplies x*(y + z) out if x*y and x*z are
    needed anyway, as where a vaccine leaks."""
    nodes = list(filter(varies, reachable(roots)))
    products = [node for node in nodes if isinstance(node, Product) and _is_convolution(node)]
    needed = [{_factors(x)[0] for x in node.args} for node in products]
    new: dict[Node, Node] = {}

    def times(one: Node, other: Node) -> Node:
        (a, *scales), (b, *more) = _factors(one), _factors(other)
        for x, y in ((a, b), (b, a)):
            if isinstance(y, Sum) and all({x, _factors(z)[0]} in needed for z in y.args):
                terms = zip(y.signs, (times(x, z) for z in y.args), strict=True)
                return reduce(graph.times, scales + more, graph.sum(terms))
        return reduce(graph.times, scales + more, graph.times(new[a], new[b]))

    for node in nodes:
        args = tuple(new.get(arg, arg) for arg in node.args)
        new[node] = times(*node.args) if node in products else graph.rebuilt(node, args)
    return [new.get(root, root) for root in roots]


def _factors(node: Node) -> list[Node]:
    """What varies, and then the constants that multiply it."""
    if not isinstance(node, Product) or _is_convolution(node):
        return [node]
    constant, rest = sorted(node.args, key=varies)
    return [*_factors(rest), constant]


def _can_expand(graph: Lowering, roots: list[Node]) -> bool:
    """Finds the slopes of their functions, which need recurrences too."""
    graph.differentiate(roots)
    return all(map(_has_recurrence, filter(varies, reachable(roots, graph.slopes))))


def _has_recurrence(node: Node) -> bool:
    match node:
        case TimePower(args=(power,)):
            return isinstance(power, Number) and power.value in _TIME_POWERS
        case Call():
            return node.function in _SMOOTH
        case Choice():
            return not varies(node.args[0])
    return isinstance(node, State | Change | Sum | Product | Guarded | Quotient | Root)


def _is_convolution(node: Node) -> bool:
    if isinstance(node, Product | Guarded):
        return all(map(varies, node.args))
    return isinstance(node, Quotient) and varies(node.args[1])


def _write_system(
    layout: Layout, graph: Lowering, rates: Mapping[Node, Node], known: Mapping[Node, str]
) -> TaylorCode:
    """`rates` is by unknown. `known` is at hand, beside the constants."""
    nodes = list(filter(varies, reachable(rates.values(), graph.slopes)))
    divisors = [n.args[1] for n in nodes if isinstance(n, Quotient) and varies(n.args[1])]
    inverses: dict[Node, Node] = {
        x: graph.node(Quotient, x.stage, (graph.number(1), x)) for x in divisors
    }
    steep = [node for node in nodes if isinstance(node, Call) and node.function in ("exp", "pow")]
    watched = [*inverses.values(), *steep]
    roots = [*inverses.values(), *rates.values()]
    nodes = list(filter(varies, reachable(roots, graph.slopes)))

    kept = [*rates, *watched]  # those that others look back on
    for node in nodes:
        if isinstance(node, Call) or _is_convolution(node):
            is_quotient = isinstance(node, Quotient)
            kept += filter(varies, node.args[is_quotient:])
            kept += [node] * (is_quotient or isinstance(node, Call))
            kept += [slope for _, slope in graph.slopes.get(node, ())]
    rows = {node: layout.variable(node) for node in kept}

    given = {**layout.constants, **known}
    needed = reachable([*roots, *nodes], known=given)
    fixed = constants_in([*roots, *nodes]).intersection(needed)
    targets = {node: CLine(layout.variable(node), "", True) for node in needed if node in fixed}
    constants = Writer(given, targets, layout.indices)
    constants.compute(targets)
    given |= {node: line.target for node, line in targets.items()}
    given |= {node: f"{rows[node]}[k]" for node in rates}

    twice = shared(nodes, roots)
    targets = {node: CLine(layout.variable(node), "", True) for node in nodes if node in twice}
    targets |= {node: CLine(f"{row}[k]", "", False) for node, row in rows.items()}
    writer = _CoefficientWriter(given, targets, rows, inverses, graph)
    writer.compute(roots)
    for unknown, rate in rates.items():
        writer.integrate(unknown, rate)
    return TaylorCode(
        list(rows.values()),
        len(rates),
        len(watched),
        constants.lines,
        writer.products,
        writer.lines,
    )


class _CoefficientWriter(Writer):
    """Here the text of an operation that varies is its coefficient k."""

    def __init__(
        self,
        known: Mapping[Node, str],
        targets: Mapping[Node, CLine],
        rows: Mapping[Node, str],
        inverses: Mapping[Node, Node],
        graph: Lowering,
    ) -> None:
        super().__init__(known, targets)
        self._rows, self._inverses, self._slopes = rows, inverses, graph.slopes
        self.products: dict[str, str] = {}

    def integrate(self, unknown: Node, rate: Node) -> None:
        value = product(Text("integral"), self._result(rate))
        self.lines.append(CLine(f"{self._rows[unknown]}[k + 1]", value.code, False))

    def _needs(self, roots: Iterable[Node]) -> list[Node]:
        return reachable(roots, self._slopes, self.texts)

    def _result(self, root: Node) -> Text:
        text = self.texts[root]
        return text if varies(root) else Text(f"taylor_constant(k, {text.vector})")

    def _convolution(self, a: Node, b: Node) -> str:
        """The arguments that stand for the product of two rows."""
        inner = f"inner{len(self.products)}"
        self.products[inner] = f"{self._rows[a]}, {self._rows[b]}"
        return f"{inner}, {self.products[inner]}"

    def _spell(self, node: Node) -> Text:
        rows = self._rows
        match node:
            case _ if not varies(node):
                return super()._spell(node)
            case Sum():
                return signed_sum(node.signs, list(map(self._result, node.args)))
            case Choice(args=(holds, *branches)):
                yes, no = map(self._result, branches)
                return Text(f"vec_choose({self.texts[holds].vector}, {yes.code}, {no.code})")
            case TimePower(args=(Number(value=power),)):
                return Text(f"taylor_time(k, at, {power})")
            case Quotient(args=(above, below)) if varies(below):
                series = f"{self._convolution(node, below)}, {rows[self._inverses[below]]}"
                return Text(f"taylor_quotient(k, {self._result(above).code}, {series})")
            case Product() | Guarded() if _is_convolution(node):
                return Text(f"taylor_product(k, {self._convolution(*node.args)})")
            case Call():
                firsts = [Text(f"{rows[x]}[0]") if varies(x) else self.texts[x] for x in node.args]
                later = (f"taylor_chain(k, {rows[x]}, {rows[y]})" for x, y in self._slopes[node])
                return Text(
                    f"k ? {' + '.join(later)} : {function_call(node.function, firsts).code}"
                )
        return super()._spell(node)
