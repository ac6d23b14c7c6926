"""The body of the C function that runs a model's coefficient recurrences, and its tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from .._base import limits
from .._ir.expansion import Expansion, expansion_of
from .._ir.nodes import (
    Call,
    Choice,
    Node,
    Number,
    Product,
    Quotient,
    Slopes,
    State,
    Sum,
    TimePower,
    reachable,
    varies,
)
from .._ir.program import Program
from .layout import Layout
from .loops import is_long, renamed
from .writer import CLine, Text, Writer, function_call, shared, signed_sum

_POWER_ROWS = 7  # x^2 to x^8, for a parameter as the power of a series that starts at 0
_FEW_ROWS = 40  # with more, a call for each term costs little, and a second copy compiles slowly


@dataclass(frozen=True)
class SeriesCode:
    assignments: list[CLine]
    rows: list[tuple[str, int]]
    row_indices: dict[str, int]  # in a long body, which reads its rows by index so that it can loop
    counts: dict[str, int]  # by field of the table
    obstacles: list[tuple[int, str]]
    no_recurrence: str
    # The rest are indices into the array of constants.
    time_powers: list[str]
    exponents: list[str]
    auxiliary: list[tuple[str, str]]
    guess: list[tuple[str, str, str]]
    forms: list[tuple[str, ...]]
    lowers: list[tuple[str, str, str, bool]]

    @property
    def is_small(self) -> bool:
        return len(self.rows) <= _FEW_ROWS


def series_constants(program: Program) -> tuple[list[Node], list[Node]]:
    """Those that the series' tables point to, and the operations whose constants it also needs."""
    expansion = expansion_of(program)
    powers = [*expansion.auxiliary, *(power for guess in expansion.guess for power in guess)]
    slopes = [slope for pairs in expansion_of(program).slopes.values() for _, slope in pairs]
    tabled = [*_exponents(expansion), *(power.coefficient for power in powers)]
    return tabled, [*expansion.rates, *slopes]


def _exponents(expansion: Expansion) -> list[Node]:
    """The constants that a plan depends on, beside the orders."""
    powers = [*expansion.auxiliary, *(power for guess in expansion.guess for power in guess)]
    found = [*expansion.powers, *(power.exponent for power in powers)]
    found += [node for form in expansion.forms for node in form[1:]]
    return [*found, *(lower.order for lower in expansion.lowers)]


def write_series(layout: Layout) -> SeriesCode:
    program, expansion, slots = layout.program, expansion_of(layout.program), layout.slot_names
    states, lowers = program.system.states, expansion.lowers
    writer = RowWriter(
        layout, expansion.rates, expansion.slopes, [*states, *(x.name for x in lowers)]
    )
    for equation, rate in zip(program.system.equations, expansion.rates, strict=True):
        writer.assign(f"f_{layout.words[equation.state]}[k]", rate, equation.statement.text)
    rows = [(layout.variable(node), row) for node, row in writer.rows.items()]
    rows += [
        (f"f_{layout.words[s]}", row) for row, s in enumerate(states, len(states) + len(lowers))
    ]
    singular = [
        n for n in reachable(expansion.rates) if isinstance(n, Call | Quotient) and n in writer.rows
    ]
    guess = [
        (s, power) for s, powers in zip(states, expansion.guess, strict=True) for power in powers
    ]
    exponents = {*program.orders, *_exponents(expansion)}
    steps = (2 * len(states) * len(expansion.auxiliary) + 1) * (len(lowers) + 1)
    rises = {
        (order, form.shift, e.operator)
        for order, form, e in zip(
            program.orders, expansion.forms, program.system.equations, strict=True
        )
    }

    indices = {f"ROW_{name}": row for name, row in rows if is_long(writer.lines)}
    pointers = {name: f"(rows + ROW_{name} * stride)" for name, _ in rows if indices}

    def describe(node: Node) -> str:
        return program.describe(expansion.sources.get(node, node))

    return SeriesCode(
        assignments=[renamed(line, pointers) for line in writer.lines],
        row_indices=indices,
        rows=sorted(rows, key=lambda named: named[1]),
        counts={
            "level_limit": limits.SERIES_LEVELS,
            "term_limit": limits.SERIES_TERMS,
            "generator_limit": min(1 + steps * (len(expansion.powers) + 1), limits.TIME_POWERS),
            "rows": writer.row_count,
            "distinct_orders": len(rises),
            "degree": -1 if program.degree is None else program.degree,
            "is_standard": int(expansion.is_standard),
            "is_endless": int(expansion.is_endless),
            "time_powers": len(expansion.powers),
            "exponents": len(exponents),
            "auxiliary_terms": len(expansion.auxiliary),
            "guess_terms": len(guess),
            "lowers": len(lowers),
            "obstacles": len(singular),
        },
        obstacles=[(writer.rows[node], describe(node)) for node in singular],
        no_recurrence=describe(expansion.obstacle) if expansion.obstacle else "",
        forms=[tuple(slots[node] for node in form[1:]) for form in expansion.forms],
        lowers=[
            (layout.index(x.name), layout.index(x.state), slots[x.order], x.is_in_rates)
            for x in lowers
        ],
        time_powers=[slots[node] for node in expansion.powers],
        exponents=sorted(slots[node] for node in exponents),
        auxiliary=[(slots[c], slots[p]) for c, p in expansion.auxiliary],
        guess=[(layout.index(s), slots[c], slots[p]) for s, (c, p) in guess],
    )


def _is_linear(node: Node) -> bool:
    return isinstance(node, Sum) or (isinstance(node, Product) and not varies(node.args[0]))


class RowWriter(Writer):
    """Here an operation's text is its coefficient k. Those that others look back on get a row."""

    def __init__(
        self, layout: Layout, rates: Sequence[Node], slopes: Slopes, unknowns: Sequence[str]
    ) -> None:
        self._layout, self._slopes = layout, slopes
        nodes = [node for node in reachable(rates, slopes) if varies(node)]
        kept = shared(nodes, rates) | layout.names.keys()
        for node in nodes:
            if not _is_linear(node):
                kept.update(node.args, (slope for _, slope in slopes.get(node, ())))
            if isinstance(node, Call | Quotient | State):
                kept.add(node)
        self.rows: dict[Node, int] = {}
        self.row_count = len(unknowns) + len(rates)
        state_rows = {name: row for row, name in enumerate(unknowns)}
        for node in filter(kept.__contains__, nodes):
            self.rows[node] = (
                state_rows[node.name] if isinstance(node, State) else self._new_rows(1)
            )
        places = {node: f"{layout.variable(node)}[k]" for node in self.rows}
        known = {node: place for node, place in places.items() if isinstance(node, State)}
        targets = {n: CLine(place, "", False, layout.note(n)) for n, place in places.items()}
        super().__init__(layout.constants | known, targets, self._table_names())

    def _table_names(self) -> Mapping[Node, str]:
        """A series at the start has no tables left in it."""
        return {}

    def _new_rows(self, count: int) -> int:
        self.row_count += count
        return self.row_count - count

    def _needs(self, roots: Iterable[Node]) -> list[Node]:
        return reachable(roots, self._slopes, self.texts)

    def _result(self, root: Node) -> Text:
        text = self.texts[root]
        return text if varies(root) else Text(f"row_constant(at, {text.vector})")

    def _spell(self, node: Node) -> Text:
        row = self._layout.variable
        match node:
            case Sum() if varies(node):
                return signed_sum(node.signs, [self._result(arg) for arg in node.args])
            case _ if not varies(node) or _is_linear(node):
                return super()._spell(node)
            case TimePower():
                return Text(f"row_time_power(at, {self.texts[node.args[0]].vector})")
            case Product():
                return Text(f"row_product(at, {row(node.args[0])}, {row(node.args[1])})")
            case Quotient():
                above, below = self._result(node.args[0]).code, row(node.args[1])
                return Text(f"row_quotient(at, {above}, {below}, {row(node)})")
            case Choice():
                holds, yes, no = node.args
                first = f"{row(holds)}[0]" if varies(holds) else self.texts[holds].vector
                return Text(
                    f"vec_choose({first}, {self._result(yes).code}, {self._result(no).code})"
                )
            case Call():
                return self._call(node)
        raise TypeError(node)

    def _call(self, node: Call) -> Text:
        row = self._layout.variable
        firsts = [Text(f"{row(arg)}[0]") if varies(arg) else self.texts[arg] for arg in node.args]
        slopes = self._slopes[node]
        later = " + ".join(f"row_chain(at, {row(x)}, {row(slope)})" for x, slope in slopes)
        code = f"k ? {later or 'splat(0)'} : {function_call(node.function, firsts).code}"
        base, power = node.args[0], node.args[-1]
        if node.function == "pow" and not varies(power) and not isinstance(power, Number):
            spare = f"rows + {self._new_rows(_POWER_ROWS)} * stride, {_POWER_ROWS}"
            code = (
                f"row_power(at, {code}, {row(base)}, {self.texts[power].vector}, {spare}, stride)"
            )
        return Text(code)
