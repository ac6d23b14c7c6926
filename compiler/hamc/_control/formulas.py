"""The conditions of optimality as formulas: the Hamiltonian, the adjoint system and the controls.

They are written from the operations that are compiled, so the page shows what is solved.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import sympy

from .._analyse.algebra import expressions
from .._analyse.field import Field
from .._analyse.naming import shown_names
from .._base.names import latex_name
from .._ir.adjoint import gradient
from .._ir.nodes import Node, Stage, reachable
from .._language.controls import Control
from .._language.functions import Expr, call
from .._language.printing import Typeset
from .._language.typesetting import with_tables
from .._output.report import Block, Formula, Identity, Section, line, symbol
from .problem import ControlProblem

_H, _INFINITY = r"\mathcal{H}", r"\infty"


def optimality_of(problem: ControlProblem) -> list[Section]:
    conditions = _Conditions(problem)
    parts = conditions.hamiltonian(), conditions.adjoints(), conditions.controls()
    return list(map(list, parts))


def _math(latex: str) -> Formula:
    return symbol(latex, latex)


def _equation(left: str, right: str) -> Identity:
    return Identity(_math(left), _math(right))


def _sum(terms: Sequence[str]) -> str:
    return " + ".join(term for term in terms if term != "0").replace("+ -", "-") or "0"


def _gathered(product: Expr) -> Expr:
    """With the common factors out of its sums, and with -(1 - u) in place of (u - 1)."""
    parts = (sympy.factor_terms(x, fraction=False) if x.is_Add else x for x in product.args)
    sign, factors = 1, []
    for x in (factor for part in parts for factor in sympy.Mul.make_args(part)):
        is_negative = x.is_Add and (
            x.as_coeff_Add()[0] < 0 or all(term.as_coeff_Mul()[0] < 0 for term in x.args)
        )
        sign *= -1 if is_negative else 1
        factors.append(-x if is_negative else x)
    return sympy.Mul(sign, *factors)


class _Conditions:
    def __init__(self, problem: ControlProblem) -> None:
        self._problem, self._rows = problem, (rows := problem.hamiltonian)
        program, states = rows.program, rows.system.states
        self._field, self._graph = Field(program, {}), program.graph
        letter = self._free_letter("lambda", "psi", "xi", "p")
        self._adjoints = [Typeset(f"{letter}_{{{latex_name(name)}}}") for name in states]
        letter = self._free_letter("nu", "eta", "zeta", "kappa")
        self._multipliers = [Typeset(f"{letter}_{{{k}}}") for k in range(1, len(rows.terms))]
        last = (x.args[-1] for x in rows.wholes if rows.lines[0].value.has(x))
        self._end = self._latex(next(last))
        self._definitions: list[Block] = []

        self._given: dict[Node, Expr] = {  # a table is many operations, but one formula
            node: origin for node, origin in self._graph.origin.items() if node.stage == Stage.TIME
            if not origin.atoms(sympy.Dummy)
        }  # fmt: skip
        self._given |= {node: sympy.Symbol(name) for node, name in shown_names(program).items()}
        self._given |= zip(rows.nodes[rows.adjoints], self._adjoints, strict=False)
        weights = [sympy.S.One, *self._multipliers]
        self._given |= zip(rows.nodes[rows.multipliers], weights, strict=True)
        terms = list(
            zip(rows.nodes[rows.multipliers], program.rates[rows.multipliers], strict=True)
        )
        final = [term for term, is_final in zip(terms, rows.is_final, strict=True) if is_final]
        self._path = [term for term in terms if term not in final]
        self._name_integrals(gradient(self._graph, final, rows.nodes[rows.states]))
        self._given |= {multiplier: sympy.S.Zero for multiplier, _ in final}

    def hamiltonian(self) -> Iterator[Block]:
        rows, count = self._rows, len(self._adjoints)
        pairs = list(zip(rows.nodes[rows.adjoints], rows.program.rates[rows.states], strict=True))
        weighted = (self._formulas(pair) for pair in (*pairs[count:], *pairs[:count], *self._path))
        terms = [
            self._latex(x) if weight == 1 else rf"{self._factor(weight)} \, {self._factor(x)}"
            for weight, x in weighted
        ]
        yield line("The Hamiltonian is")
        yield _equation(_H, _sum(terms))
        yield from self._definitions
        for limit, multiplier, is_final in zip(
            rows.goal.limits, self._multipliers, rows.is_final[1:], strict=True
        ):
            name = multiplier.name + "(t)" * (not is_final)
            sign, rule = " = " if limit.is_equality else r" \le ", "."
            stated = _math(sign.join(map(self._latex, (limit.smaller, limit.larger))))
            if not limit.is_equality:
                name += r" \ge 0" if rows.goal.sense > 0 else r" \le 0"
                rule += " It is 0 unless that limit is reached."
            yield line(_math(name), " is the multiplier of ", stated, rule)

    def adjoints(self) -> Iterator[Block]:
        rows, end = self._rows, self._end
        slopes = self._formulas(rows.program.rates[rows.adjoints])
        equations, conditions, kinds = list[Block](), list[Block](), set[str]()
        for equation, adjoint, rate, final in zip(
            rows.system.equations, self._adjoints, slopes, self._finals, strict=False
        ):
            p, a, slope = adjoint.name, self._latex(equation.order), self._latex(rate)
            by = rf"\frac{{\partial {_H}}}{{\partial {latex_name(equation.state)}}}"
            target, rest = self._at_end(final), self._factor(1 - equation.order)
            kinds.add(kind := "1" if equation.order == 1 else equation.operator)
            if kind == "1":
                equations.append(_equation(f"{p}'", f"-{by} = {self._latex(-rate)}"))
                conditions.append(_equation(f"{p}({end})", target))
            elif kind == "D":
                equations.append(
                    _equation(rf"{{}}_{{t}}D_{{{end}}}^{{{a}}} {p}", f"{by} = {slope}")
                )
                left = rf"{{}}_{{t}}I_{{{end}}}^{{{self._latex(1 - equation.order)}}} {p}"
                conditions.append(_equation(f"{left if final != 0 else p}({end})", target))
            else:
                order, factor = (a if kind == "D_AB" else "1"), self._factor(equation.order)
                terms = [rf"{rest} {by}", rf"{factor} \; {{}}_{{t}}I_{{{end}}}^{{{order}}} {by}"]
                if final != 0:
                    tail = rf"\frac{{({end} - t)^{{{a} - 1}}}}{{\Gamma({a})}}" * (kind == "D_AB")
                    kernel = rf"{factor} {tail} + {rest} \, \delta(t - {end})"
                    terms.append(rf"\left({kernel}\right) \left({target}\right)")
                if kind == "D_CF0":
                    start = f"{self._problem.start:g}"
                    total = _sum([rf"\int_{{{start}}}^{{{end}}} {by} \, dt", target])
                    terms.append(rf"-{rest} \, \delta(t - {start}) \left({total}\right)")
                equations += [_equation(p, _sum(terms)), _equation(by, slope)]
                if all(x == 0 for x in self._finals):
                    at_end = rf"{rest} \left. {by} \right|_{{t = {end}}}"
                    conditions.append(_equation(f"{p}({end})", at_end))
        yield from (line("The adjoint equations are"), *equations)
        if conditions:
            yield from (line("and their conditions at the final time are"), *conditions)
        if kinds != {"1"}:
            right = rf"\frac{{1}}{{\Gamma(a)}} \int_{{t}}^{{{end}}} (s - t)^{{a - 1}} g(s) \, ds"
            yield line("Here ", _math(rf"{{}}_{{t}}I_{{{end}}}^{{a}} g = {right}"), ".")
        if "D" in kinds:
            right = rf"-\frac{{d}}{{dt}} \, {{}}_{{t}}I_{{{end}}}^{{1 - a}} g"
            definition = _math(rf"{{}}_{{t}}D_{{{end}}}^{{a}} g = {right}")
            yield line(definition, " is the right Riemann-Liouville derivative.")

    def controls(self) -> Iterator[Block]:
        rows = self._rows
        controls = set(rows.nodes[rows.controls])
        # A name must not hide a control, if the slope is to be solved for it.
        plain = {n: x for n, x in self._given.items() if controls.isdisjoint(reachable([n]))}
        slopes = self._formulas(rows.program.rates[rows.controls], plain)
        best = "minimise" if rows.goal.sense > 0 else "maximise"
        yield line(f"At each time the optimal controls {best} ", _math(_H), ":")
        for control, slope, is_linear in zip(
            rows.goal.controls, slopes, rows.is_linear, strict=True
        ):
            yield from self._control(control, slope, is_linear)

    def _control(self, control: Control, slope: Expr, is_linear: bool) -> Iterator[Block]:
        u, name = sympy.Symbol(control.name), latex_name(control.name)
        low, high = (None if x is None else self._latex(x) for x in (control.low, control.high))
        by, star = rf"\frac{{\partial {_H}}}{{\partial {name}}}", f"{{{name}}}^{{*}}"
        sense, curvature = self._rows.goal.sense, slope.diff(u)
        above, below = (">", "<")[::sense]
        if is_linear:
            switching = rf"\Phi_{{{name}}}"
            cases = [
                rf"{low or '-' + _INFINITY} & {switching} {above} 0",
                rf"\text{{singular}} & {switching} = 0",
                rf"{high or _INFINITY} & {switching} {below} 0",
            ]
            yield line(_math(_H), " is linear in ", _math(name), ". Its switching function is")
            yield _equation(switching, f"{by} = {self._latex(slope)}")
            yield _equation(star, r"\begin{cases} " + r" \\ ".join(cases) + r" \end{cases}")
            return
        is_known = not curvature.has(u) and curvature != 0
        names = {x.name for x in curvature.free_symbols}
        is_constant = is_known and names <= {*self._rows.system.parameters} - {*self._rows.names}
        if not is_known or (is_constant and sense * self._problem.constant(curvature) <= 0):
            yield _equation(by, self._latex(slope))
            yield line(_math(star), " is a bound, or a value at which ", _math(f"{by} = 0"), ".")
            return
        pull = sympy.factor_terms(-slope.xreplace({u: sympy.S.Zero}))
        value = rf"\frac{{{self._latex(pull)}}}{{{self._latex(curvature)}}}"
        value = self._latex(pull / curvature) if abs(curvature) == 1 else value
        yield _equation(by, self._latex(slope))
        for function, bound in (("max", low), ("min", high)):
            value = rf"\{function}\left({bound}, {value}\right)" if bound else value
        yield _equation(star, value)
        if not is_constant:
            yield line("where ", _math(f"{self._latex(curvature)} {above} 0"), ".", indent=4)

    def _name_integrals(self, finals: list[Node]) -> None:
        """An integral's adjoint is constant. It gets a name if it depends on the solution."""
        rows, count = self._rows, len(self._adjoints)
        letter = self._free_letter("w", "omega", "theta")
        for node, whole in zip(rows.nodes[count:], rows.integrals, strict=False):
            self._given[node] = Typeset(rf"\left({self._latex(whole)}\right)")
        self._finals, moving = self._formulas(finals), set(rows.nodes[rows.states])
        for k, adjoint in enumerate(rows.nodes[rows.adjoints][count:], count):
            self._given[adjoint] = self._finals[k]
            if not moving.isdisjoint(reachable([finals[k]])):
                self._given[adjoint] = name = Typeset(f"{letter}_{{{k - count + 1}}}")
                self._definitions.append(_equation(name.name, self._at_end(self._finals[k])))
        del self._finals[count:]

    def _at_end(self, value: Expr) -> str:
        fixed = self._rows.system.parameters
        is_plain = all(isinstance(x, Typeset) or x.name in fixed for x in value.free_symbols)
        latex = self._latex(value)
        return latex if is_plain else rf"\left[{latex}\right]_{{t = {self._end}}}"

    def _free_letter(self, *letters: str) -> str:
        """The first that no name of the model has, with or without a subscript."""
        taken = {latex_name(name).partition("_")[0].strip("{") for name in self._rows.program.named}
        return next(
            (x for x in map(latex_name, letters) if x not in taken), rf"\hat{{{letters[0][0]}}}"
        )

    def _formulas(
        self, roots: Sequence[Node], given: Mapping[Node, Expr] | None = None
    ) -> list[Expr]:
        found = expressions(self._field, roots, given or self._given, is_verbatim=True)
        plain = (x.replace(sympy.Function("side"), lambda x: call("step", x)) for x in found)
        return [x.replace(lambda part: part.is_Mul, _gathered) for x in plain]

    def _latex(self, value: Expr) -> str:
        return with_tables(self._rows.system.scope, value)

    def _factor(self, value: Expr) -> str:
        latex = self._latex(value)
        return rf"\left({latex}\right)" if value.is_Add or latex.startswith("-") else latex
