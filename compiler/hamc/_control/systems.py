"""The two models that a control problem gives: its Hamiltonian system, and its controlled one.

In both, each integral of the cost or of a limit is one more state, of order 1. So the cost and the
limits are terms g(t, x, u), and H = sum(adjoint * rate) + sum(multiplier * term). The multiplier of
a term at the final time is an impulse there. For the cost, that impulse has the size 1.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise, starmap

import sympy

from .._base.errors import InputError
from .._compiled import Compiled
from .._ir.adjoint import gradient
from .._ir.integral_form import lower_to_integral_form
from .._ir.nodes import Delayed, Node, Stage, reachable
from .._ir.program import Program, build_program
from .._language.equations import Equation
from .._language.functions import Expr, calls_in, is_call
from .._language.statements import Statement
from .._language.system import System
from .._language.tokens import Token
from .._runtime.library import Library

_ZERO = "0"  # no name of the user's can start with a digit, or hold a dot


class Hamiltonian:
    """Its components are the states, the integrals, the controls, the adjoints and the multipliers.

    A state's rate is its own. A control's rate is dH/du, an adjoint's is dH/dx, and a multiplier's
    is its term. The slices of `program`'s components have the same names.
    """

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.system = compiled, compiled.program.system
        self.goal = goal = self.system.goal
        self.lines = [_check_system(self.system), *(limit.statement for limit in goal.limits)]
        calls = (x for line in self.lines for x in calls_in(line.value, "integral", "at"))
        self.wholes = sorted(set(calls), key=str)
        if not self.lines[0].value.has(*self.wholes):
            problem, fix = "this cost is a constant", "Give it an integral or a final value."
            raise self.system.source.error(self.lines[0].subject, problem, fix)
        self.integrals = integrals = [whole for whole in self.wholes if is_call(whole, "integral")]
        self.integrands = {f"integral.{k}": x.args[0] for k, x in enumerate(integrals)}
        self._plain = {whole: whole.args[0] for whole in self.wholes}
        self._plain |= zip(integrals, map(sympy.Symbol, self.integrands), strict=True)
        self.terms = {f"term.{k}": self.plain(x.value) for k, x in enumerate(self.lines)}
        self.is_final = [line.value.has(*self.wholes) for line in self.lines]
        self.names = [control.name for control in goal.controls]

        adjoints = [f"adjoint.{name}" for name in (*self.system.states, *self.integrands)]
        counts = accumulate(map(len, (adjoints, self.names, adjoints, self.terms)), initial=0)
        self.states, self.controls, self.adjoints, self.multipliers = starmap(
            slice, pairwise(counts)
        )
        inputs = dict.fromkeys((*self.names, *adjoints), sympy.S.Zero)
        program = build_program(self.extended(inputs | self.terms))
        self.program = self._with_adjoint_rates(program)
        self.form = lower_to_integral_form(self.program)
        self._check_rates()

    def plain(self, value: Expr) -> Expr:
        """In terms of the states, at the final time."""
        return value.xreplace(self._plain)

    def extended(self, rates: Mapping[str, Expr]) -> System:
        """The model less its controls. The integrals and these are added as states, from 0."""
        system, lines = self.system, dict(zip(self.terms, self.lines, strict=True))
        added = (
            Equation(name, sympy.S.One, rate, (_ZERO,), self.defining(name, rate, lines.get(name)))
            for name, rate in {**self.integrands, **rates}.items()
        )
        zero = replace(self.defining(_ZERO, sympy.S.Zero), kind="initial")
        parameters, definitions = (
            {name: line for name, line in part.items() if name not in self.names}
            for part in (system.parameters, {_ZERO: zero, **system.definitions})
        )
        return replace(
            system,
            equations=(*system.equations, *added),
            parameters=parameters,
            definitions=definitions,
            invariants=(),
        )

    def defining(self, name: str, value: Expr, origin: Statement | None = None) -> Statement:
        """An error in it is laid at the line of `origin`, or else of the cost."""
        origin = origin or self.lines[0]
        line = origin.line._replace(right=origin.line.left, text=name)
        return replace(origin, kind="definition", name=name, value=value, uses=(), line=line)

    @cached_property
    def library(self) -> Library:
        from .._codegen.render import render_open_part
        from .._compiled import open_core

        code, _ = render_open_part(self.program)
        return open_core("control/all.c", code, (), "control/collocation.h")

    @cached_property
    def is_linear(self) -> list[bool]:
        """For each control, whether H is linear in it."""
        pairs = zip(self.names, self.program.rates[self.controls], strict=True)
        return [self.program.named[name] not in reachable([slope]) for name, slope in pairs]

    @cached_property
    def is_implicit(self) -> list[bool]:
        """For each state and integral, whether the rate of a state uses it."""
        used = set(reachable(self.program.rates[: len(self.system.states)]))
        return [node in used for node in self.nodes[self.states]]

    @cached_property
    def nodes(self) -> list[Node]:
        return [self.program.named[name] for name in self.program.system.states]

    def _with_adjoint_rates(self, program: Program) -> Program:
        nodes, rates = [program.named[name] for name in program.system.states], list(program.rates)
        weighted = [
            *zip(nodes[self.adjoints], rates[self.states], strict=True),
            *zip(nodes[self.multipliers], rates[self.multipliers], strict=True),
        ]
        slopes = gradient(program.graph, weighted, nodes[: self.controls.stop])
        rates[self.adjoints], rates[self.controls] = slopes[self.states], slopes[self.controls]
        return replace(program, rates=tuple(rates))

    def _check_rates(self) -> None:
        source = self.system.source
        if any(isinstance(node, Delayed) for node in reachable(self.program.rates)):
            raise InputError(
                f"{source.name}: hamc does not find optimal controls for a model with delays. "
                "Put a chain of compartments in place of the delay."
            )
        for switch in self.form.switches:
            if not switch.is_kink and switch.level.stage == Stage.STATE:
                raise InputError(
                    f"{source.name}: {switch.text} may jump with the states or the controls, and "
                    "the adjoint equations do not hold across such a jump. Write a kink with min "
                    "or max, or smooth the jump with tanh."
                )
        controls = set(self.nodes[self.controls])
        for line, rate, is_final in zip(
            self.lines, self.program.rates[self.multipliers], self.is_final, strict=True
        ):
            if is_final and not controls.isdisjoint(reachable([rate])):
                problem = "this uses a control's value at the final time, which is one instant"
                raise source.error(line.subject, problem, "Put the control under an integral.")


hamiltonian_of = lru_cache(maxsize=8)(Hamiltonian)


def _check_system(system: System) -> Statement:
    """Returns the cost."""
    source, goal = system.source, system.goal
    if not goal.controls or not goal.cost:
        missing = "minimise integral(I + u^2, 0, T)" if goal.controls else "control 0 <= u <= 1"
        what = "cost" if goal.controls else "control"
        raise InputError(f"{source.name} has no {what}. Add a line such as `{missing}`.")

    def refuse(places: Iterable[Token], what: str, fix: str) -> None:
        for at in places:
            raise source.error(at, f"hamc does not find optimal controls with {what}", fix)

    fix = "Write a change at a known time with step(t - 30), or with a table."
    refuse((event.assignments[0].at for event in system.events), "events", fix)
    mixed = {lower.state for lower in system.lower_derivatives}
    high = (e.statement.subject for e in system.equations if e.initial[1:] or e.state in mixed)
    fix = "Give each derivative a state of its own, as in x' = v and v' = u."
    refuse(high, "orders above 1, or with two derivatives of one state", fix)
    return goal.cost
